//! Verifying a log in the database, or an exported chain in a file.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Service;
use super::files::open;
use super::page::Pace;
use crate::domain::chain::Seq;
use crate::domain::delivery::event_types::VERIFY_FAILED;
use crate::domain::entry::MAX_ENTRY_BYTES;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::text::count_of_entries;
use crate::domain::verify::{Cause, Report, Verifier};
use crate::formats::unzipped;

/// Escapes, and an importer's copy of a part, can make a line several times its record's size.
const LONGEST_LINE: u64 = 16 * MAX_ENTRY_BYTES as u64;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub done: u64,
    /// None when it is not known.
    pub total: Option<u64>,
}

impl std::fmt::Display for Progress {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.total {
            // It is not done until the answer comes.
            Some(total) => write!(formatter, "{}%", (self.done * 100 / total.max(1)).min(99)),
            None if self.done == 0 => Ok(()),
            None => formatter.write_str(&count_of_entries(self.done)),
        }
    }
}

impl Service {
    /// With `full`, the search index is rebuilt and compared too: a second pass over the log.
    pub async fn verify(
        &self,
        full: bool,
        progress: &(impl Fn(Progress) + Sync),
    ) -> Result<Report> {
        let mut snapshot = self.store.snapshot(&self.org).await?;
        let length = snapshot.head.seq.0.max(0) as u64;
        let total = Some(if full { length * 2 } else { length });
        progress(Progress { done: 0, total });
        let (mut verifier, mut pace) = (Verifier::up_to(snapshot.head.clone()), Pace::start());
        snapshot
            .walk(Seq::MIN, Seq::MAX, &mut |seq, line, columns| {
                verifier.check_row(seq, line, columns);
                if verifier.checked() % 64 == 0 && pace.is_due() {
                    progress(Progress { done: verifier.checked(), total });
                }
                Ok(())
            })
            .await?;
        let mut report = verifier.finish();
        if full {
            let wrong = snapshot
                .check_index(&mut |seq| {
                    progress(Progress { done: length.saturating_add_signed(seq.0), total })
                })
                .await?;
            wrong.into_iter().for_each(|(first, last)| report.add(first, last, Cause::Index));
        }
        snapshot.close().await?;
        if full {
            self.verify_recordings(&mut report).await?;
        }
        // A damaged log, or a role that may only read, can refuse the entry. The report stands.
        let _ = tokio::time::timeout(Duration::from_secs(10), self.log_failure(&report)).await;
        Ok(report)
    }

    /// The same damage is logged once a day, however often it is found.
    async fn log_failure(&self, report: &Report) -> Result<()> {
        let Some(first) = report.problems.first() else { return Ok(()) };
        let (seq, breaks) = (first.first, report.breaks());
        let same = format!(
            "source:auditty action:{VERIFY_FAILED} metadata.seq:\"{seq}\" metadata.breaks:{breaks} since:24h"
        );
        if self.count(self.parse(&same).await?).await? > 0 {
            return Ok(());
        }
        let details = vec![
            ("outcome", Json::string("failure")),
            (
                "message",
                Json::string(format!(
                    "{}; the first is {} {}",
                    report.verdict(),
                    first.label(),
                    first.kind()
                )),
            ),
            (
                "metadata",
                Json::object([("seq", Json::number(seq)), ("breaks", Json::number(breaks))]),
            ),
        ];
        self.commit_with_entry(self.store.lock_chain(&self.org).await?, VERIFY_FAILED, details)
            .await
    }
}

/// Checks the output of `export --format chain`. Blocks until it is done or `progress` says false.
pub fn verify_file(path: &Path, progress: &mut dyn FnMut(Progress) -> bool) -> Result<Report> {
    let fail = |error| Error::unreadable(path, &error);
    let mut reader =
        BufReader::with_capacity(256 << 10, open(path).and_then(unzipped).map_err(fail)?);
    // What saving a text file may add is no part of a line.
    let mut next_line = || loop {
        let mut line = Vec::new();
        if reader.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line).map_err(fail)? == 0 {
            return Ok::<_, Error>(None);
        }
        let bare = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        if !bare.trim_ascii().is_empty() {
            let bare = bare.strip_suffix(b"\n").unwrap_or(bare);
            return Ok(Some(bare.strip_suffix(b"\r").unwrap_or(bare).to_vec()));
        }
    };
    let (mut verifier, mut pace) = (Verifier::of_excerpt(), Pace::start());
    let mut current = next_line()?;
    if current.is_none() {
        return Err(Error::input(format!("{} is empty, so it proves nothing", path.display())));
    }
    while let Some(line) = current {
        current = next_line()?;
        verifier.check_line(&line, current.as_deref());
        if verifier.checked() % 64 == 0
            && pace.is_due()
            && !progress(Progress { done: verifier.checked(), total: None })
        {
            return Err(Error::OutputClosed);
        }
    }
    if !verifier.has_seen_an_entry() {
        return Err(Error::input(format!(
            "{} is not the output of `auditty export --format chain`",
            path.display()
        )));
    }
    Ok(verifier.finish())
}
