//! `auditty search`: lists matching entries or answers a question, in the log or in files.

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use chrono::Utc;
use clap::Args;

use crate::cli::answer::AnswerPrinter;
use crate::cli::around::{AroundArgs, print_around};
use crate::cli::entry_list::EntryList;
use crate::cli::env::supervisor_of;
use crate::cli::flags::{QueryWords, ReadArgs, or_all};
use crate::cli::hint::hint_if_empty;
use crate::cli::layout_args::LayoutArgs;
use crate::cli::output::{note, print_count};
use crate::cli::question::{
    AnswerOutput, DEFAULT_LIMIT, ask_files, ask_log, row_limit, saved_queries_for, with_files,
    with_stages,
};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::features::health::LiveEvent;
use crate::features::ingest::{FileSearch, InputFiles, KeptMatches};
use crate::features::search::{CountEntries, SearchEntries, SearchNewEntries};
use crate::model::chain::Seq;
use crate::model::columns::ColumnChoice;
use crate::model::document::{Document, StoredEntry};
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::query::SavedQueries;
use crate::model::question::{Question, Shape};
use crate::operation::CONTINUE;

#[derive(Args)]
pub struct SearchArgs {
    #[command(flatten)]
    query: QueryWords,
    /// At most this many entries or rows; 0 is all [default: 50 entries, or every row of an answer]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print only how many match, or how many rows the stages give
    #[arg(long)]
    count: bool,
    /// Print the latest matches, oldest first, and then each new one as it arrives
    #[arg(long, conflicts_with_all = ["count", "file"])]
    follow: bool,
    #[command(flatten)]
    layout: LayoutArgs,
    #[command(flatten)]
    context: AroundArgs,
    /// Search these files, with no database
    #[arg(long, num_args = 1.., value_name = "FILE")]
    file: Vec<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

pub async fn run(env: &CommandEnv, args: SearchArgs) -> Result<Exit> {
    let text = args.query.text_in(args.read.timezone);
    let limit = args.limit.map_or(DEFAULT_LIMIT, or_all);
    if !args.file.is_empty() {
        return search_files(env, &args, &text, limit);
    }
    let client = env.client().await?;
    let saved = saved_queries_for(&text, &client).await?;
    let layout = args.layout.layout_for(&text, &saved.layouts);
    if let Some(question) = with_stages(&text, &saved.queries)? {
        let (limit, output) = answer_output(env, &args, &question, layout.columns)?;
        return ask_log(env, &client, &text, limit, output).await;
    }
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
    let mut list = EntryList::new(env.json, env.all_orgs, layout.columns)?;
    if let Some(seq) = args.context.around {
        if env.all_orgs {
            return Err(Error::input(
                "--around looks in one organisation; choose it with --org",
            ));
        }
        print_around(&client, &text, Seq(seq), args.context.same, limit, list).await?;
        return Ok(Exit::Success);
    }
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

/// How many rows of an answer are wanted, and where they go.
fn answer_output(
    env: &CommandEnv,
    args: &SearchArgs,
    question: &Question,
    columns: ColumnChoice,
) -> Result<(usize, AnswerOutput)> {
    if args.follow {
        return Err(Error::input("--follow takes a filter only, with no stages"));
    } else if args.context.around.is_some() {
        return Err(Error::input("--around takes a filter only, with no stages"));
    } else if args.layout.layout().oldest_first {
        return Err(Error::input(
            "stages decide the order; instead of --oldest-first, add | sort time",
        ));
    } else if question.shape() != Shape::Entries
        && args.layout.layout().columns != ColumnChoice::default()
    {
        return Err(Error::input(
            "these stages decide the columns; instead of --columns, add | fields",
        ));
    } else if args.count {
        return Ok((usize::MAX, AnswerOutput::Count(0)));
    }
    let printer = AnswerPrinter::new(env, question, columns)?;
    Ok((
        row_limit(args.limit, question),
        AnswerOutput::Print(printer.into()),
    ))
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

fn search_files(env: &CommandEnv, args: &SearchArgs, text: &str, limit: usize) -> Result<Exit> {
    let layout = args.layout.layout();
    let question = Question::parse(text, &SavedQueries::with_own([]), Utc::now())?;
    if question.has_stages() {
        let (limit, output) = answer_output(env, args, &question, layout.columns)?;
        return ask_files(env, &args.file, &args.read, text, &question, limit, output);
    }
    let mut list = EntryList::new(env.json, false, layout.columns)?;
    let keep = KeptMatches {
        count: if args.count { 0 } else { limit },
        oldest_first: layout.oldest_first,
    };
    let find = |sources: InputFiles, search: FileSearch<'_>| {
        Ok(sources.search(&question.filter, keep, search))
    };
    with_files(env, &args.file, &args.read, text, find, |found| {
        if args.count {
            return print_count(env, found.count).map(|()| found.count);
        }
        for entry in &found.kept {
            let fields = json::parse_stored(entry).map_err(Error::unavailable)?;
            list.push(&Document::unstored(fields))?;
        }
        finish(env, list, limit, layout.oldest_first).map(|()| found.count)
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
