//! `auditty rule export`, `apply` and `starter`: rules as a file.

use std::path::PathBuf;

use clap::Subcommand;
use serde_json::json;

use crate::cli::endpoints::warn_if_no_worker;
use crate::cli::output::{note, print, print_json};
use crate::cli::{CommandEnv, Exit};
use crate::client::{Client, Destination, read_rules_file};
use crate::features::alerts::{
    AddStarterRules, AppliedRules, ApplyRules, ExportRules, STARTER_RULES,
};
use crate::model::error::Result;
use crate::model::text::{clip, visible};

#[derive(Subcommand)]
pub enum RuleFileCommand {
    /// Turn on the starter set: quiet rules for root logins, new admins, spraying and more
    Starter {
        /// A channel that they all notify, besides the inbox
        #[arg(long, value_name = "NAME")]
        channel: Vec<String>,
        /// Print it as a rules file, and add nothing
        #[arg(long, conflicts_with = "channel")]
        print: bool,
    },
    /// Write every rule as a TOML file, to keep in git
    Export {
        /// Write to this file [default: standard output]
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Make the rules as a file says: all of them, or none if it has a mistake
    Apply {
        /// A rules file, or - for standard input
        file: PathBuf,
        /// Say what would change, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// Also remove the rules that are not in the file
        #[arg(long)]
        prune: bool,
    },
}

pub async fn run(env: &CommandEnv, client: &Client, command: RuleFileCommand) -> Result<Exit> {
    match command {
        RuleFileCommand::Starter { print: true, .. } if env.json => {
            print_json(&json!({"text": STARTER_RULES}))?;
        }
        RuleFileCommand::Starter { print: true, .. } => print(STARTER_RULES.trim_end())?,
        RuleFileCommand::Starter { channel, .. } => {
            let channels = channel.join(",");
            let applied = client.run(AddStarterRules { channels }).await?;
            print_applied(env, &applied)?;
            if applied.added > 0 && channel.is_empty() {
                note("They notify the inbox. To be paged too, run this again with --channel NAME.");
            }
            warn_if_no_worker(client).await;
        }
        RuleFileCommand::Export { output: None } if env.json => {
            let text = client.run(ExportRules {}).await?;
            print_json(&json!({"text": text}))?;
        }
        RuleFileCommand::Export { output } => {
            let destination = Destination::replacing(output);
            client.export_rules(&destination).await?;
        }
        RuleFileCommand::Apply {
            file,
            dry_run,
            prune,
        } => {
            let apply = ApplyRules {
                text: read_rules_file(&file)?,
                dry_run,
                prune,
            };
            let applied = client.apply_rules(&file, apply).await?;
            print_applied(env, &applied)?;
            if !applied.not_in_file.is_empty() {
                let names = applied.not_in_file.join(", ");
                let names = clip(&names, 300);
                note(format_args!(
                    "Not in the file, and kept without --prune: {}",
                    visible(&names)
                ));
            }
            if applied.added > 0 && !dry_run {
                warn_if_no_worker(client).await;
            }
        }
    }
    Ok(Exit::Success)
}

fn print_applied(env: &CommandEnv, applied: &AppliedRules) -> Result<()> {
    if env.json {
        return print_json(applied);
    }
    for change in &applied.changes {
        print(visible(&change.in_words()))?;
    }
    print(format_args!("{}.", applied.summary()))
}
