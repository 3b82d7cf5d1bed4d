//! Asking a question from the command line, of the log or of files.

use std::path::PathBuf;
use std::sync::Arc;

use chrono::Utc;

use super::answer::{AnswerPrinter, terminal_width};
use super::flags::{ReadArgs, or_all};
use super::hint::{hint_if_empty, print_hint};
use super::output::print_count;
use super::{CommandEnv, Exit, progress};
use crate::client::Client;
use crate::features::ingest::{FileSearch, ImportProgress, InputFiles};
use crate::features::search::{AskQuestion, FileHints, Update};
use crate::features::settings::{ListSavedQueries, SavedQueryList};
use crate::model::error::Result;
use crate::model::query::{SavedQueries, references, split_stages};
use crate::model::question::{Question, Table};
use crate::operation::CONTINUE;

/// How many entries are listed unless `--limit` says otherwise.
pub const DEFAULT_LIMIT: usize = 50;

/// The saved queries, if the text names any. The log itself applies the `people` policy.
pub async fn saved_queries_for(text: &str, client: &Client) -> Result<SavedQueryList> {
    let (filter, stages) = split_stages(text);
    if references(filter).is_empty() && !stages.contains('@') {
        return Ok(SavedQueryList::default());
    }
    client.run(ListSavedQueries {}).await
}

/// None for a plain filter. Whoever runs that reports any mistake in it.
pub fn with_stages(text: &str, saved: &SavedQueries) -> Result<Option<Question>> {
    if split_stages(text).1.is_empty() && references(text).is_empty() {
        return Ok(None);
    }
    let question = Question::parse(text, saved, Utc::now())?;
    Ok(question.has_stages().then_some(question))
}

/// Without `--limit` an answer is whole, unless it would pour every match onto a terminal.
pub fn row_limit(flag: Option<usize>, question: &Question) -> usize {
    let floods = question.lists_all_matches() && terminal_width().is_some();
    flag.map_or(if floods { DEFAULT_LIMIT } else { usize::MAX }, or_all)
}

/// Where the rows of an answer go.
pub enum AnswerOutput {
    Print(Box<AnswerPrinter>),
    /// Only their number is printed.
    Count(u64),
}

impl AnswerOutput {
    fn push(&mut self, batch: Table) -> Result<()> {
        match self {
            Self::Print(printer) => return printer.push(batch),
            Self::Count(count) => *count += batch.rows.len() as u64,
        }
        Ok(())
    }

    fn finish(self, env: &CommandEnv, last: Table) -> Result<()> {
        match self {
            Self::Print(printer) => printer.finish(last),
            Self::Count(count) => print_count(env, count + last.rows.len() as u64),
        }
    }
}

pub async fn ask_log(
    env: &CommandEnv,
    client: &Client,
    text: &str,
    limit: usize,
    mut output: AnswerOutput,
) -> Result<Exit> {
    let bar = progress::of_entries("Reading", false);
    let operation = AskQuestion {
        query: text.to_owned(),
        everywhere: env.all_orgs,
        limit: Some(limit).filter(|limit| *limit < usize::MAX),
    };
    let mut show = |update| {
        match update {
            Update::Progress(progress) => bar.set_position(progress.done),
            Update::Partial(_) => {}
            Update::Rows(batch) => {
                bar.finish_and_clear();
                output.push(batch)?;
            }
        }
        CONTINUE
    };
    let last = client.stream(operation, &mut show).await?;
    bar.finish_and_clear();
    let matched = last.matched;
    output.finish(env, last)?;
    hint_if_empty(env, client, text, matched).await;
    Ok(Exit::Success)
}

/// Reads files with a progress bar, and then hands what `search` made of them to `print`. That
/// returns how many entries matched.
pub fn with_files<T>(
    env: &CommandEnv,
    files: &[PathBuf],
    read: &ReadArgs,
    text: &str,
    search: impl FnOnce(InputFiles, FileSearch<'_>) -> Result<T>,
    print: impl FnOnce(T) -> Result<u64>,
) -> Result<Exit> {
    let (filter, stages) = split_stages(text);
    let mut hints = FileHints::new(filter.trim_end(), &SavedQueries::with_own([]));
    let sources = InputFiles::find(files)?;
    let progress = Arc::new(ImportProgress::default());
    let bar = progress::of_reading("Searching", sources.total_bytes, &progress);
    let file_search = FileSearch {
        options: &read.options(env)?,
        progress: &progress,
        on_error: &mut progress::print_errors_above(&bar),
        hints: &mut hints,
    };
    let found = search(sources, file_search);
    bar.finish_and_clear();
    let matched = print(found?)?;
    print_hint(hints.hint().filter(|_| matched == 0), stages);
    Ok(if progress.summary().rejected == 0 {
        Exit::Success
    } else {
        Exit::BadInput
    })
}

pub fn ask_files(
    env: &CommandEnv,
    files: &[PathBuf],
    read: &ReadArgs,
    text: &str,
    question: &Question,
    limit: usize,
    mut output: AnswerOutput,
) -> Result<Exit> {
    let ask = |sources: InputFiles, search: FileSearch<'_>| sources.ask(question, limit, search);
    with_files(env, files, read, text, ask, |mut remaining| {
        loop {
            let batch = remaining.next_batch()?;
            if remaining.is_finished() {
                let matched = batch.matched;
                return output.finish(env, batch).map(|()| matched);
            }
            output.push(batch)?;
        }
    })
}
