//! `auditty case`: timelines of pinned items and notes, and their reports.

mod pin;
mod print;

use std::path::PathBuf;

use chrono::Utc;
use chrono_tz::Tz;
use clap::Subcommand;
use serde_json::json;

use crate::cli::output::{note, print_done, print_json, table_time};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::{Client, Destination, views};
use crate::features::cases::{
    AddCaseNote, CaseFormat, CloseCase, EditCaseNote, ListCases, OpenCase, ReopenCase, RetitleCase,
    ShowCase, UnpinFromCase,
};
use crate::model::error::{Error, Result};
use crate::model::text::visible_lines;
use crate::model::time::parse_recent_time;

#[derive(Subcommand)]
pub enum CaseCommand {
    /// Start a case; while it is open, no purge takes its items
    Open {
        name: String,
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        title: Option<String>,
    },
    /// Add entries, a recording's moment, an alert or a query to a case
    Pin(pin::PinArgs),
    /// Add a note to the timeline
    Note {
        name: String,
        #[arg(allow_hyphen_values = true)]
        text: String,
        /// Its place in the timeline: a time in UTC such as 02:10, a date and time, or an age such as 2h [default: now]
        #[arg(long, value_name = "TIME")]
        at: Option<String>,
    },
    /// Change an item's note or the case's title; the earlier text stays in the log
    #[command(
        override_usage = "auditty case edit [OPTIONS] <NAME> <ITEM --note TEXT|--title TEXT>"
    )]
    Edit {
        name: String,
        /// Its number, as `case show` lists it
        #[arg(requires = "note", required_unless_present = "title")]
        item: Option<u32>,
        /// An empty one removes a pin's note
        #[arg(
            long,
            value_name = "TEXT",
            requires = "item",
            allow_hyphen_values = true
        )]
        note: Option<String>,
        #[arg(
            long,
            value_name = "TEXT",
            conflicts_with = "item",
            allow_hyphen_values = true
        )]
        title: Option<String>,
    },
    /// Take an item out of the timeline
    Unpin {
        name: String,
        /// Its number, as `case show` lists it
        item: u32,
    },
    /// Print a case's timeline, oldest first
    Show { name: String },
    /// List the cases, the open ones first
    List,
    /// Close a case with its conclusion
    Close {
        name: String,
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        summary: String,
    },
    /// Open a closed case again
    Reopen { name: String },
    /// Write a case as a report, or as a bundle that an auditor can check
    Export {
        name: String,
        /// [default: by the output's extension, or else markdown]
        #[arg(long)]
        format: Option<CaseFormat>,
        /// Write this file instead of standard output; it appears only when whole
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

pub async fn run(env: &CommandEnv, command: CaseCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        CaseCommand::Open { name, title } => {
            let title = title.unwrap_or_default();
            let case = client.run(OpenCase { name, title }).await?;
            let words = format!(
                "Opened {}. Add to it with `auditty case pin {} SEQ`.",
                case.name,
                shlex::try_quote(&case.name).unwrap_or_default()
            );
            print_done(env, &views::listed_case(&case), &words)
        }
        CaseCommand::Pin(args) => pin::run(env, &client, args).await,
        CaseCommand::Note { name, text, at } => {
            let at = at.map(|at| parse_recent_time(&at, Utc::now(), Tz::UTC));
            let at = at
                .transpose()
                .map_err(|advice| Error::field("at", advice))?;
            let add = AddCaseNote {
                name: name.clone(),
                text,
                at,
            };
            let item = client.run(add).await?;
            let when = at.map(|at| format!(", at {} UTC", table_time(at.into())));
            let when = when.unwrap_or_default();
            let words = format!("Added the note to {name}, as item {item}{when}.");
            print_done(env, &json!({"name": name, "item": item}), &words)
        }
        CaseCommand::Edit {
            name,
            item: Some(item),
            note,
            ..
        } => {
            let done = json!({"name": name, "item": item, "edited": true});
            let note = note.unwrap_or_default();
            client.run(EditCaseNote { name, item, note }).await?;
            print_done(env, &done, &format!("Saved the note of item {item}."))
        }
        CaseCommand::Edit { name, title, .. } => {
            let done = json!({"name": name, "edited": true});
            let title = title.unwrap_or_default();
            client.run(RetitleCase { name, title }).await?;
            print_done(env, &done, "Saved the title.")
        }
        CaseCommand::Unpin { name, item } => {
            let done = json!({"name": name, "item": item, "unpinned": true});
            client.run(UnpinFromCase { name, item }).await?;
            print_done(env, &done, &format!("Unpinned item {item}."))
        }
        CaseCommand::Show { name } => print::timeline(env, &client.run(ShowCase { name }).await?),
        CaseCommand::List => print::cases(env, &client.run(ListCases {}).await?),
        CaseCommand::Close { name, summary } => {
            let done = json!({"name": name, "state": "closed"});
            let words = format!("Closed {name}. `auditty case export` writes its report.");
            client.run(CloseCase { name, summary }).await?;
            print_done(env, &done, &words)
        }
        CaseCommand::Reopen { name } => {
            let done = json!({"name": name, "state": "open"});
            let words = format!("Reopened {name}.");
            client.run(ReopenCase { name }).await?;
            print_done(env, &done, &words)
        }
        CaseCommand::Export {
            name,
            format,
            output,
        } => {
            let destination = Destination::replacing(output);
            let format = format.or_else(|| destination.report_format());
            let format = format.unwrap_or(CaseFormat::Markdown);
            export(env, &client, &name, format, &destination).await
        }
    }
}

async fn export(
    env: &CommandEnv,
    client: &Client,
    name: &str,
    format: CaseFormat,
    destination: &Destination,
) -> Result<Exit> {
    let bar = (format == CaseFormat::Evidence)
        .then(|| progress::of_work("Verifying the log and collecting proofs"));
    let exporting = client.export_case_to(name, format, destination);
    let exported = progress::unless_interrupted(exporting).await?;
    if let Some(bar) = bar {
        bar.finish_and_clear();
    }
    match (destination, format) {
        (Destination::Stdout, CaseFormat::Markdown) => {}
        (Destination::File { .. }, _) if env.json => print_json(&exported)?,
        _ => note(visible_lines(&exported.in_words(destination))),
    }
    Ok(Exit::Success)
}
