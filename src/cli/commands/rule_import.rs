//! `auditty rule import`: makes live rules of Sigma rules.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::Args;

use crate::cli::confirmation::ask;
use crate::cli::endpoints::warn_if_no_worker;
use crate::cli::flags::commas;
use crate::cli::output::{note_wrapped, print, print_done, room_after};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::client::rule_files::load_rules;
use crate::features::alerts::{ImportPreview, ImportRules, PreviewRuleImport, RuleImport};
use crate::model::error::{Error, Result};
use crate::model::sigma::Level;
use crate::model::text::{visible, wrap};
use crate::model::time::Period;

#[derive(Args)]
pub struct ImportRulesArgs {
    /// Sigma files, or folders of them
    #[arg(required = true, value_name = "RULES")]
    rules: Vec<PathBuf>,
    /// The lowest level of rule to add
    #[arg(long, default_value = "high", ignore_case = true)]
    level: Level,
    /// A channel to tell, besides the inbox
    #[arg(long, value_name = "NAME")]
    channel: Vec<String>,
    /// How far back to try the rules first; 0 does not try them
    #[arg(long, value_name = "DURATION", default_value = "7d")]
    since: Period,
    /// Only show what would change, and what would have fired
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first; only a terminal is asked
    #[arg(long, short)]
    yes: bool,
}

pub async fn run(env: &CommandEnv, client: &Client, args: ImportRulesArgs) -> Result<Exit> {
    let loaded = load_rules(&args.rules, Level::Informational)?;
    let channels = commas(args.channel).unwrap_or_default();
    let import = RuleImport::new(loaded, args.level, channels)?;
    let preview = PreviewRuleImport {
        import: import.clone(),
        period: args.since,
    };
    let mut result = client.run(preview).await?;
    for warning in result.summary.warnings() {
        note_wrapped(&warning);
    }
    if !env.json {
        print_preview(&result)?;
    }
    if args.dry_run {
        let words = format!("A dry run; it would be {}.", result.summary.describe());
        return print_done(env, &result, &words);
    }
    let changes_anything = result.summary.changes_anything();
    if changes_anything {
        let is_watched = io::stdin().is_terminal() && io::stdout().is_terminal() && !env.json;
        if is_watched && !args.yes && !ask(&result.summary.question()) {
            return Err(Error::input("nothing was changed"));
        }
        result.summary = client.run(ImportRules { import }).await?;
    }
    print_done(env, &result, &format!("{}.", result.summary.describe()))?;
    if changes_anything {
        warn_if_no_worker(client).await;
    }
    Ok(Exit::Success)
}

/// Names and authors are too long to share a line of a terminal, and neither may be cut.
fn print_preview(preview: &ImportPreview) -> Result<()> {
    let Some(headline) = preview.headline() else {
        return Ok(());
    };
    print(headline)?;
    for rule in preview.noisy() {
        let mut margin = format!("{:>8}×  {:<8}  ", rule.times(), rule.severity.to_string());
        let indent = margin.chars().count();
        let room = room_after(indent);
        let credit = rule.author.as_ref().map(|name| format!("rule by {name}"));
        for text in [&rule.name].into_iter().chain(&credit) {
            for line in wrap(&visible(text), room) {
                print(format_args!(
                    "{:<indent$}{line}",
                    std::mem::take(&mut margin)
                ))?;
            }
        }
    }
    Ok(())
}
