//! Verifying a log in the database, or an exported chain in a file.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Service;
use super::files::open;
use super::page::Pace;
use crate::domain::chain::Seq;
use crate::domain::delivery::event_types::VERIFY_FAILED;
use crate::domain::entry::LONGEST_LINE;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::proof::checkpoint::Checkpoint;
use crate::domain::proof::keys::Trust;
use crate::domain::proof::note::{Note, PublicKey, SecretKey};
use crate::domain::text::count_of_entries;
use crate::domain::time::{Micros, Time};
use crate::domain::verify::{Anchor, Cause, Columns, Problem, Proven, Report, Verifier, Witness};
use crate::formats::archive::Preface;
use crate::formats::{evidence, unzipped};
use crate::store::{Memory, Snapshot};

/// What the user holds a log to.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Trusted {
    pub checkpoints: Vec<Note>,
    /// With any, no other key is trusted from the start.
    pub keys: Vec<PublicKey>,
}

impl Trusted {
    pub fn read(checkpoints: &[PathBuf], keys: Vec<PublicKey>) -> Result<Self> {
        let read = |path: &PathBuf| {
            let mut text = String::new();
            open(path)
                .and_then(|file| file.take(1 << 20).read_to_string(&mut text))
                .map_err(|error| Error::unreadable(path, &error))?;
            let printed = serde_json::from_str::<serde_json::Value>(&text).unwrap_or_default();
            let note = printed["note"].as_str().unwrap_or(&text).parse().and_then(|note| {
                Checkpoint::of(&note).map(|_| note).ok_or("its first lines are not those of one")
            });
            note.map_err(|why| {
                Error::input(format!("{} is not a checkpoint of auditty's: {why}", path.display()))
            })
        };
        Ok(Self { checkpoints: checkpoints.iter().map(read).collect::<Result<_>>()?, keys })
    }

    fn add_to(&self, witness: &mut Witness) {
        self.checkpoints.iter().for_each(|note| hold_to_note(witness, note, None));
    }
}

fn hold_to_note(witness: &mut Witness, note: &Note, seen_at: Option<Time>) {
    Checkpoint::of(note).into_iter().for_each(|checkpoint| {
        witness.hold_to(Anchor { checkpoint, note: Some(note.clone()), seen_at })
    });
}

fn trust_in(keys: &[PublicKey]) -> Trust {
    Trust {
        given: keys.iter().cloned().collect(),
        listed: Default::default(),
        takes_the_first: keys.is_empty(),
    }
}

/// Sees each line that is verified, with its time unless it is erased.
pub(super) trait Onlooker: FnMut(&[u8], Option<Micros>) -> Result<()> + Send {}
impl<F: FnMut(&[u8], Option<Micros>) -> Result<()> + Send> Onlooker for F {}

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
    /// Only `keys`, if there are any; else this machine's own, and those that it has come to know.
    pub(super) fn trust(&self, known: Option<&Memory>, keys: &[PublicKey]) -> Result<Trust> {
        if !keys.is_empty() {
            return Ok(trust_in(keys));
        }
        let mut trust = trust_in(&self.machine.proof.trusted_keys);
        trust.given.extend(self.machine.notary.keys()?.iter().map(SecretKey::public));
        match known {
            Some(known) if known.log == self.org.log => trust.listed = known.keys.clone(),
            Some(known) => trust.given.extend(known.keys.active.iter().cloned()),
            None => {}
        }
        trust.takes_the_first &= known.is_none_or(|known| known.keys.active.is_empty());
        Ok(trust)
    }

    /// Holds the log to what this machine remembers of it.
    pub(super) fn witness(&self, known: Option<&Memory>, keys: &[PublicKey]) -> Result<Witness> {
        let mut witness = Witness::trusting(self.trust(known, keys)?);
        if let Some(known) = known {
            known
                .signed
                .iter()
                .for_each(|(note, signed_at)| hold_to_note(&mut witness, note, Some(*signed_at)));
            let checkpoint = Checkpoint {
                log: known.log.clone(),
                size: known.tree.end(),
                root: known.tree.root(),
            };
            witness.hold_to(Anchor { checkpoint, note: None, seen_at: Some(known.seen_at) });
        }
        Ok(witness)
    }

    pub(super) async fn walk(
        &self,
        snapshot: &mut Snapshot,
        first: Seq,
        mut verifier: Verifier,
        onlooker: &mut impl Onlooker,
    ) -> Result<(Report, Proven)> {
        let mut check = |seq, line: &[u8], columns: Columns<'_>| {
            verifier.check_row(seq, line, columns);
            onlooker(line, columns.time)
        };
        snapshot.walk(first, Seq::MAX, &mut check).await.map(|()| verifier.finish())
    }

    pub(super) async fn verify_whole(
        &self,
        snapshot: &mut Snapshot,
        witness: Witness,
        onlooker: &mut impl Onlooker,
    ) -> Result<(Report, Proven)> {
        self.walk(snapshot, Seq::MIN, Verifier::up_to(snapshot.head.clone(), witness), onlooker)
            .await
    }

    /// With `full`, the search index is rebuilt and compared too: a second pass over the log.
    pub async fn verify(
        &self,
        full: bool,
        trusted: &Trusted,
        progress: &(impl Fn(Progress) + Sync),
    ) -> Result<Report> {
        // Before the snapshot, or a worker's memory could be ahead of it.
        let known = self.recall()?;
        let mut witness = self.witness(known.as_ref(), &trusted.keys)?;
        trusted.add_to(&mut witness);
        let mut snapshot = self.store.snapshot(&self.org).await?;
        let purged = snapshot.first_seq().await?.previous();
        let length = snapshot.head.seq.0.saturating_sub(purged.0).max(0) as u64;
        let total = Some(if full { length * 2 } else { length });
        progress(Progress { done: 0, total });
        let (mut done, mut pace) = (0, Pace::start());
        let mut count = |_: &[u8], _| {
            done += 1;
            if done % 64 == 0 && pace.is_due() {
                progress(Progress { done, total });
            }
            Ok(())
        };
        let (mut report, proven) = self.verify_whole(&mut snapshot, witness, &mut count).await?;
        if full {
            let wrong = snapshot
                .check_index(&mut |seq| {
                    progress(Progress {
                        done: length.saturating_add_signed(seq.0 - purged.0),
                        total,
                    })
                })
                .await?;
            wrong.into_iter().for_each(|(first, last)| report.add(first, last, Cause::Index));
        }
        snapshot.close().await?;
        if full {
            self.verify_recordings(&mut report, &proven).await?;
            report.excuse_recorded(&proven.statements);
        }
        if report.is_ok() && trusted.keys.is_empty() {
            // The report stands if a signer is at work here, or the folder cannot be written.
            let _ = tokio::time::timeout(
                Duration::from_millis(200),
                self.remember_unless_overtaken(known, &report, &proven),
            )
            .await;
        }
        // A wrong key or a stranger's checkpoint must not raise the alarm.
        let is_theirs = |problem: &Problem| match problem.cause {
            Cause::Forged(_) | Cause::Missing => !trusted.keys.is_empty(),
            _ => problem.cause.is_of_the_whole() && !trusted.checkpoints.is_empty(),
        };
        if !report.problems.iter().any(is_theirs) {
            self.note_verdict(&report, true).await;
        }
        Ok(report)
    }

    /// Only the `whole` log ends an alarm. A damaged log, or a role that may only read, can refuse
    /// all this; the report stands.
    pub(super) async fn note_verdict(&self, report: &Report, is_whole: bool) {
        let note = self.store.change_verdict(&self.org, |verdict| match report.is_ok() {
            true if is_whole => (verdict.verified, verdict.alarm) = (report.last, None),
            true => verdict.verified = report.last,
            false => verdict.alarm = Some(report.summary()),
        });
        let _ = tokio::time::timeout(Duration::from_secs(10), async {
            tokio::join!(note, self.log_failure(report))
        })
        .await;
    }

    /// The same damage is logged once a day, however often it is found.
    async fn log_failure(&self, report: &Report) -> Result<()> {
        let Some(first) = report.problems.first() else { return Ok(()) };
        // Each such entry lengthens the log, and so moves where a cut one ends.
        let (seq, breaks) =
            (if first.cause.is_of_the_whole() { first.last } else { first.first }, report.breaks());
        let same = format!(
            "source:auditty action:{VERIFY_FAILED} metadata.seq:\"{seq}\" metadata.breaks:{breaks} since:24h"
        );
        if self.count(self.parse(&same).await?).await? > 0 {
            return Ok(());
        }
        let details = vec![
            ("outcome", Json::string("failure")),
            ("message", Json::string(report.summary())),
            (
                "metadata",
                Json::object([("seq", Json::number(seq)), ("breaks", Json::number(breaks))]),
            ),
        ];
        self.commit_with_entry(self.store.lock_chain(&self.org).await?, VERIFY_FAILED, details)
            .await
    }
}

pub fn verify_evidence(path: &Path, keys: &[PublicKey]) -> Result<evidence::Checked> {
    Ok(evidence::check(open(path).map_err(|error| Error::unreadable(path, &error))?, keys))
}

/// Checks an archive, or an exported chain. Blocks until it is done or `progress` says false.
pub fn verify_file(
    path: &Path,
    trusted: &Trusted,
    progress: &mut dyn FnMut(Progress) -> bool,
) -> Result<Report> {
    let fail = |error| Error::unreadable(path, &error);
    let mut reader =
        BufReader::with_capacity(256 << 10, open(path).and_then(unzipped).map_err(fail)?);
    // What saving a text file may add is no part of a line.
    let mut next_line = || loop {
        let mut line = Vec::new();
        let damaged = |error: std::io::Error| match error.raw_os_error() {
            None => Error::Tampered(format!("{} is cut off or damaged: {error}", path.display())),
            Some(_) => fail(error),
        };
        if reader.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line).map_err(damaged)? == 0 {
            return Ok::<_, Error>(None);
        }
        let bare = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        if !bare.trim_ascii().is_empty() {
            let bare = bare.strip_suffix(b"\n").unwrap_or(bare);
            return Ok(Some(bare.strip_suffix(b"\r").unwrap_or(bare).to_vec()));
        }
    };
    let (mut witness, mut pace) = (Witness::trusting(trust_in(&trusted.keys)), Pace::start());
    trusted.add_to(&mut witness);
    let mut current = next_line()?;
    let preface = current.as_deref().and_then(Preface::read).transpose()?;
    let sealed = preface.as_ref().and_then(|preface| Checkpoint::of(&preface.checkpoint));
    if let Some(preface) = &preface {
        witness.know(&preface.statements);
        hold_to_note(&mut witness, &preface.checkpoint, None);
        current = next_line()?;
    }
    let mut verifier = match &sealed {
        Some(sealed) => Verifier::of_log(sealed.log.clone(), witness),
        None => Verifier::of_excerpt(witness),
    };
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
    let (mut report, _) = verifier.finish();
    if preface.is_some() {
        report.add(
            Seq(sealed.map_or(0, |sealed| sealed.size as i64)).next(),
            report.last,
            Cause::Extra,
        );
    }
    Ok(report)
}
