//! `auditty facets`: every field that the matching entries have, with its commonest values.

use std::path::PathBuf;

use chrono::Utc;
use clap::Args;
use unicode_width::UnicodeWidthStr;

use crate::cli::answer::{bar, terminal_width};
use crate::cli::flags::{QueryWords, ReadArgs};
use crate::cli::hint::hint_if_empty;
use crate::cli::output::{note, print};
use crate::cli::question::with_files;
use crate::cli::{CommandEnv, Exit, progress};
use crate::features::ingest::{FileSearch, InputFiles};
use crate::features::search::{ComputeFacets, MAX_FACET_VALUES};
use crate::model::error::Result;
use crate::model::facets::{Facet, Facets, MAX_FIELDS};
use crate::model::query::{Query, SavedQueries};
use crate::model::text::{count_of_entries, counted, cut, thousands, visible};

const BAR_WIDTH: usize = 10;

#[derive(Args)]
pub struct FacetsArgs {
    #[command(flatten)]
    query: QueryWords,
    /// List this many values of each field [default: 5, or 10 with --json]
    #[arg(long, alias = "top", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_FACET_VALUES as i64))]
    limit: Option<u16>,
    /// List the rarest values instead of the commonest
    #[arg(long)]
    rare: bool,
    /// Read these files, with no database
    #[arg(long, num_args = 1.., value_name = "FILE")]
    file: Vec<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

pub async fn run(env: &CommandEnv, args: FacetsArgs) -> Result<Exit> {
    let text = args.query.text_in(args.read.timezone);
    let values = args
        .limit
        .map_or(if env.json { 10 } else { 5 }, usize::from);
    if !args.file.is_empty() {
        let query = Query::parse_typed(&text, &SavedQueries::with_own([]), Utc::now())?;
        let count =
            |sources: InputFiles, search: FileSearch<'_>| sources.facets(&query, values, search);
        return with_files(env, &args.file, &args.read, &text, count, |facets| {
            print_facets(env, &facets, args.rare).map(|()| facets.matched)
        });
    }
    let client = env.client().await?;
    let bar = progress::of_entries("Reading", false);
    let operation = ComputeFacets {
        query: text.clone(),
        everywhere: env.all_orgs,
        values,
    };
    let facets = client
        .run_with_progress(operation, &|partial| bar.set_position(partial.matched))
        .await?;
    bar.finish_and_clear();
    print_facets(env, &facets, args.rare)?;
    hint_if_empty(env, &client, &text, facets.matched).await;
    Ok(Exit::Success)
}

fn print_facets(env: &CommandEnv, facets: &Facets, rare: bool) -> Result<()> {
    if env.json {
        facets
            .fields
            .iter()
            .try_for_each(|facet| print(facet.to_json(rare)))?;
    } else {
        let fields = counted(facets.fields.len() as u64, "field", "fields");
        print(format_args!(
            "{} with {fields}",
            count_of_entries(facets.matched)
        ))?;
        facets
            .fields
            .iter()
            .try_for_each(|facet| print_facet(facet, facets.matched, rare))?;
    }
    if facets.has_more_fields {
        note(format_args!(
            "There are more fields: at most {} are listed, and none with a very long name.",
            thousands(MAX_FIELDS as u64)
        ));
    }
    Ok(())
}

fn print_facet(facet: &Facet, matched: u64, rare: bool) -> Result<()> {
    let mut summary = counted(facet.distinct, "value", "values");
    if !facet.is_exact {
        summary = format!("about {summary}");
    }
    if facet.present < matched {
        summary += &format!(" in {}", count_of_entries(facet.present));
    }
    match (facet.is_exact, rare) {
        (true, _) => {}
        (false, true) => summary += "; too many to tell the rarest",
        (false, false) => summary += "; too many to count exactly, so these are lower bounds",
    }
    print(format_args!("\n{}  ({summary})", visible(&facet.field)))?;
    let digits = thousands(matched).len();
    for listed in if rare { &facet.rare } else { &facet.top } {
        let share = bar(listed.count as f64 / matched as f64, BAR_WIDTH);
        let start = format!(
            "  {:>digits$} {share:<BAR_WIDTH$} ",
            thousands(listed.count)
        );
        let text = listed
            .value
            .text()
            .filter(|text| !text.is_empty())
            .unwrap_or("(empty)".into());
        let room = terminal_width().map_or(usize::MAX, |width| width.saturating_sub(start.width()));
        print(format_args!("{start}{}", cut(&text, room)))?;
    }
    Ok(())
}
