//! `auditty search`: lists or counts matching entries, in the log or in files.

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use clap::Args;

use crate::cli::entry_list::EntryList;
use crate::cli::env::supervisor_of;
use crate::cli::flags::{QueryWords, ReadArgs, or_all};
use crate::cli::hint::{hint_if_empty, print_hint};
use crate::cli::layout_args::LayoutArgs;
use crate::cli::output::{note, print};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::Client;
use crate::features::health::LiveEvent;
use crate::features::ingest::{ImportProgress, InputFiles, KeptMatches};
use crate::features::search::{CountEntries, FileHints, SearchEntries, SearchNewEntries};
use crate::model::document::{Document, StoredEntry};
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::query::{Query, SavedQueries};
use crate::operation::CONTINUE;

#[derive(Args)]
pub struct SearchArgs {
    #[command(flatten)]
    query: QueryWords,
    /// At most this many entries; 0 is all
    #[arg(long, value_name = "N", default_value_t = 50)]
    limit: usize,
    /// Print only how many match
    #[arg(long)]
    count: bool,
    /// Print the latest matches, oldest first, and then each new one as it arrives
    #[arg(long, conflicts_with_all = ["count", "file"])]
    follow: bool,
    #[command(flatten)]
    layout: LayoutArgs,
    /// Search these files, with no database
    #[arg(long, num_args = 1.., value_name = "FILE")]
    file: Vec<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

pub async fn run(env: &CommandEnv, args: SearchArgs) -> Result<Exit> {
    let text = args.query.text();
    let limit = or_all(args.limit);
    if !args.file.is_empty() {
        return search_files(env, &args, limit);
    }
    let client = env.client().await?;
    if args.count {
        let count = client
            .run(CountEntries {
                query: text.clone(),
                everywhere: env.all_orgs,
            })
            .await?;
        print_count(env, count)?;
        hint_if_empty(env, &client, &text, count).await;
        return Ok(Exit::Success);
    }
    let layout = args.layout.layout_for(&text, &client).await?;
    let mut list = EntryList::new(env.json, env.all_orgs, layout.columns)?;
    if args.follow && env.all_orgs {
        return Err(Error::input(
            "--follow follows one organisation; choose it with --org",
        ));
    } else if args.follow {
        return follow(env, client, &text, limit, list).await;
    }
    let mut print_match = |document: &Document<'_>| list.push(document).and(CONTINUE);
    let search = SearchEntries {
        query: text.clone(),
        everywhere: env.all_orgs,
        limit,
        oldest_first: layout.oldest_first,
    };
    client.search(search, &mut print_match).await?;
    let found = list.printed as u64;
    finish(env, list, limit, layout.oldest_first)?;
    hint_if_empty(env, &client, &text, found).await;
    Ok(Exit::Success)
}

fn print_count(env: &CommandEnv, count: u64) -> Result<()> {
    if env.json {
        print(format_args!("{{\"count\":{count}}}"))
    } else {
        print(count)
    }
}

fn finish(env: &CommandEnv, mut list: EntryList, limit: usize, oldest_first: bool) -> Result<()> {
    list.flush()?;
    let end = if oldest_first { "oldest" } else { "newest" };
    match list.printed {
        _ if env.json || !std::io::stdout().is_terminal() => {}
        0 => note("No entry matches."),
        printed if printed == limit => note(format_args!(
            "These are the {end} {printed}; --limit 0 lists all."
        )),
        _ => {}
    }
    Ok(())
}

fn search_files(env: &CommandEnv, args: &SearchArgs, limit: usize) -> Result<Exit> {
    let layout = args.layout.layout();
    let mut list = EntryList::new(env.json, false, layout.columns)?;
    let saved = SavedQueries::with_own([]);
    let query = Query::parse_typed(&args.query.text(), &saved, Utc::now())?;
    let mut hints = FileHints::new(&args.query.text(), &saved);
    let sources = InputFiles::find(&args.file)?;
    let read = Arc::new(ImportProgress::default());
    let bar = progress::of_reading("Searching", sources.total_bytes, &read);
    let keep = KeptMatches {
        count: if args.count { 0 } else { limit },
        oldest_first: layout.oldest_first,
    };
    let found = sources.search(
        &query,
        &args.read.options(env)?,
        keep,
        &read,
        &mut progress::print_errors_above(&bar),
        &mut hints,
    );
    bar.finish_and_clear();
    if args.count {
        print_count(env, found.count)?;
    } else {
        for entry in &found.kept {
            list.push(&Document::unstored(
                json::parse_stored(entry).map_err(Error::unavailable)?,
            ))?;
        }
        finish(env, list, limit, layout.oldest_first)?;
    }
    print_hint(hints.hint().filter(|_| found.count == 0));
    Ok(if read.summary().rejected == 0 {
        Exit::Success
    } else {
        Exit::BadInput
    })
}

/// Prints the latest matches, and then each new one, through outages.
async fn follow(
    env: &CommandEnv,
    client: Client,
    text: &str,
    limit: usize,
    mut list: EntryList,
) -> Result<Exit> {
    let mut latest = Vec::new();
    let mut keep = |document: &Document<'_>| {
        latest.extend(document.row().map(|row| row.to_stored()));
        CONTINUE
    };
    let mut seen = client
        .search(SearchEntries::newest(text, limit), &mut keep)
        .await?;
    hint_if_empty(env, &client, text, latest.len() as u64).await;
    let client = client.unprompted();
    for entry in latest.into_iter().rev() {
        list.push(&Document::of_row(client.org(), entry.row()))?;
    }
    let (event_sender, mut events) = tokio::sync::watch::channel(LiveEvent::Head(seen));
    let watcher = client.clone();
    let _watching = supervisor_of(&client).spawn("watching the log", None, move |_| {
        let watcher = watcher.clone();
        let event_sender = event_sender.clone();
        let forward = move |event| {
            if !matches!(event, LiveEvent::Changed(_)) {
                event_sender.send_replace(event);
            }
        };
        async move { match watcher.watch(forward).await {} }
    });
    // What was printed of a batch that an outage cut short.
    let mut printed = BTreeSet::new();
    let mut was_offline = false;
    loop {
        list.flush()?;
        events.changed().await.map_err(Error::unavailable)?;
        if let LiveEvent::Offline(reason) = &*events.borrow_and_update() {
            if !std::mem::replace(&mut was_offline, true) {
                note(format_args!("auditty: {reason}; waiting for it"));
            }
            continue;
        }
        was_offline = false;
        let mut print_new = |(org, entry): (String, StoredEntry)| {
            if printed.insert(entry.seq) {
                list.push(&Document::of_row(&org, entry.row()))?;
            }
            CONTINUE
        };
        let search = SearchNewEntries {
            query: text.to_owned(),
            seen,
        };
        match client.stream(search, &mut print_new).await {
            Ok(head) => {
                seen = head;
                printed.clear();
            }
            Err(Error::Unavailable(_)) => {
                tokio::time::sleep(Duration::from_secs(1)).await;
                events.mark_changed();
            }
            Err(error) => return Err(error),
        }
    }
}
