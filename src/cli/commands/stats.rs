//! `auditty stats`: counts matching entries by action, resource type, actor or any field.

use clap::Args;

use crate::cli::answer::AnswerPrinter;
use crate::cli::flags::{QueryWords, ZoneArg};
use crate::cli::hint::hint_if_empty;
use crate::cli::output::{print, print_aligned};
use crate::cli::question::{AnswerOutput, ask_log, row_limit, saved_queries_for, with_stages};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::views;
use crate::features::search::ComputeStats;
use crate::model::error::{Error, Result};
use crate::model::tally::{Counts, Tally};
use crate::model::text::{count_of_entries, counted, thousands};

const ROWS_PER_CHART: usize = 15;

#[derive(Args)]
pub struct StatsArgs {
    #[command(flatten)]
    query: QueryWords,
    /// Count by this field too, such as host or metadata.ticket
    #[arg(long, value_name = "FIELD")]
    by: Option<String>,
    #[command(flatten)]
    zone: ZoneArg,
}

pub async fn run(env: &CommandEnv, args: StatsArgs) -> Result<Exit> {
    let client = env.client().await?;
    let text = args.query.text_in(args.zone.timezone);
    let saved = saved_queries_for(&text, &client).await?;
    if let Some(question) = with_stages(&text, &saved.queries)? {
        if args.by.is_some() {
            return Err(Error::input(
                "with stages, write | stats count by FIELD instead of --by",
            ));
        }
        let printer = AnswerPrinter::new(env, &question, Default::default())?;
        let output = AnswerOutput::Print(printer.into());
        return ask_log(env, &client, &text, row_limit(None, &question), output).await;
    } else if args.zone.timezone.is_some() && matches!(args.by.as_deref(), Some("hour" | "weekday"))
    {
        return Err(Error::input(
            "--by counts in UTC; for another zone, write | stats count by hour",
        ));
    }
    let bar = progress::of_entries("Counting", false);
    let is_extra_chart = args.by.as_deref().is_some_and(views::is_extra_chart);
    let operation = ComputeStats {
        query: text.clone(),
        everywhere: env.all_orgs,
        by: args.by.clone(),
        only_by: !env.json && is_extra_chart,
    };
    let (tally, by_field) = client
        .run_with_progress(operation, &|step| bar.set_position(step.done))
        .await?;
    bar.finish_and_clear();
    let charts = views::charts(&tally, args.by.as_deref(), &by_field);
    if env.json {
        print(views::stats(&tally, &charts))?;
    } else {
        print_charts(&tally, &charts, args.by.as_deref())?;
    }
    hint_if_empty(env, &client, &text, tally.total).await;
    Ok(Exit::Success)
}

/// With `only`, prints just that chart, with all of its rows.
fn print_charts(tally: &Tally, charts: &[(&str, &Counts)], only: Option<&str>) -> Result<()> {
    print(format_args!(
        "{} by {}",
        count_of_entries(tally.total),
        counted(tally.actor_ids.distinct(), "actor", "actors")
    ))?;
    for (name, counts) in charts
        .iter()
        .filter(|(name, counts)| only.is_none_or(|only| only == *name) && counts.distinct() > 0)
    {
        let ranked = counts.ranked();
        let max_rows = if only.is_some() {
            usize::MAX
        } else {
            ROWS_PER_CHART
        };
        let shown = &ranked[..ranked.len().min(max_rows)];
        let digits = thousands(ranked[0].1).len();
        print(format_args!(
            "\nby {}",
            if *name == "resource" {
                "resource type"
            } else {
                name
            }
        ))?;
        print_aligned(
            shown.iter().map(|(value, count)| {
                [format!("  {:>digits$}", thousands(*count)), (*value).into()]
            }),
        )?;
        if shown.len() < ranked.len() {
            print(format_args!(
                "  and {} more; --by {name} lists all",
                thousands((ranked.len() - shown.len()) as u64)
            ))?;
        }
    }
    Ok(())
}
