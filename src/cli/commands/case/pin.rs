//! `auditty case pin`.

use std::ops::RangeInclusive;

use clap::{ArgGroup, Args};
use serde_json::json;

use crate::cli::output::print_done;
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::features::cases::{MAX_ENTRIES_PER_PIN, PinTarget, PinToCase};
use crate::model::chain::Seq;
use crate::model::error::Result;

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)))]
#[command(
    override_usage = "auditty case pin [OPTIONS] <NAME> <SEQ...|--matches FILTER|--recording ID --at TIME|--alert ID|--query QUERY>"
)]
pub struct PinArgs {
    name: String,
    /// Entries' numbers, or ranges such as 120..135
    #[arg(value_name = "SEQ", value_parser = parse_range, group = "target")]
    seqs: Vec<RangeInclusive<i64>>,
    /// Pin each entry that this filter matches, up to 1,000
    #[arg(
        long,
        value_name = "FILTER",
        group = "target",
        allow_hyphen_values = true
    )]
    matches: Option<String>,
    /// Pin a moment of this recording
    #[arg(long, value_name = "ID", group = "target", requires = "at")]
    recording: Option<String>,
    /// The moment: from the recording's start, such as 90 or 1:30, or a date and time
    #[arg(long, value_name = "TIME", conflicts_with_all = ["seqs", "matches", "alert", "query"])]
    at: Option<String>,
    /// Pin this alert
    #[arg(long, value_name = "ID", group = "target")]
    alert: Option<i64>,
    /// Pin a query with its result as it is now; it may have stages
    #[arg(long, group = "target", allow_hyphen_values = true)]
    query: Option<String>,
    /// What it means; on an item that is pinned already, this changes its note
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    note: Option<String>,
}

fn parse_range(text: &str) -> Result<RangeInclusive<i64>, String> {
    let number = |text: &str| text.trim_start_matches('#').parse::<i64>().ok();
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    match (number(first), number(last)) {
        (Some(first), Some(last)) if first <= last => Ok(first..=last),
        _ => Err("write an entry's number, or a range such as 120..135".into()),
    }
}

pub async fn run(env: &CommandEnv, client: &Client, args: PinArgs) -> Result<Exit> {
    let target = if let Some(recording) = args.recording {
        PinTarget::in_recording(recording, &args.at.unwrap_or_default())?
    } else if let Some(id) = args.alert {
        PinTarget::Alert(id)
    } else if let Some(query) = args.query {
        PinTarget::Query(query)
    } else if let Some(filter) = args.matches {
        PinTarget::Matches(filter)
    } else {
        // One too many is enough to have a huge range refused.
        let ranges = args.seqs.into_iter();
        let seqs = ranges.flat_map(|range| range.take(MAX_ENTRIES_PER_PIN + 1));
        PinTarget::Entries(seqs.map(Seq).collect())
    };
    let pin = PinToCase {
        name: args.name.clone(),
        target,
        note: args.note.unwrap_or_default(),
    };
    let pinned = client.run(pin).await?;
    let done = json!({"name": args.name, "items": pinned.items, "already": pinned.already});
    print_done(env, &done, &format!("{}.", pinned.in_words(&args.name)))
}
