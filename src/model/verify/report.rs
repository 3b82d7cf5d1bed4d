//! The result of a verification, and its wording.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::{Cause, Problem};
use super::witness::WitnessStatus;
use crate::model::chain::{Hash, Seq};
use crate::model::proof::statement::{SignedStatement, Statement, StatementKind};
use crate::model::text::{count_of_entries, counted, listed};
use crate::model::time::{Micros, Time};

/// Keeps the report small when a whole table is wrong.
const MAX_PROBLEMS: usize = 100_000;

/// A break that someone has put on record.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RecordedBreak {
    pub seq: Seq,
    pub at: Time,
    pub by: String,
    pub reason: String,
    pub found: Vec<String>,
}

impl RecordedBreak {
    pub fn of(statement: &Statement) -> Option<Self> {
        let Statement {
            seq,
            at,
            by,
            reason,
            payload: StatementKind::Break(recorded),
            ..
        } = statement
        else {
            return None;
        };
        Some(Self {
            seq: *seq,
            at: *at,
            by: by.clone(),
            reason: reason.clone(),
            found: recorded.found.clone(),
        })
    }

    pub fn in_words(&self) -> String {
        format!(
            "Break on record as #{} by {}, {}: {} ({})",
            self.seq,
            self.by,
            self.at.format("%F"),
            self.reason,
            self.found.join("; ")
        )
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct VerifyReport {
    /// The rows or lines that were read.
    pub entries: u64,
    pub first: Option<Seq>,
    pub last: Seq,
    /// The hash of the last entry, which covers all earlier ones.
    pub head: String,
    pub problems: Vec<Problem>,
    /// The hashes of the lines that the tree does not cover: edited ones, and unsigned tombstones.
    #[serde(skip)]
    pub altered: BTreeMap<Seq, Hash>,
    /// What a recorded break excuses, though searches show it: such lines, edited columns and added
    /// rows. They are no longer in `altered`.
    #[serde(skip)]
    pub altered_on_record: BTreeSet<Seq>,
    /// Problems beyond those that are listed.
    pub unlisted: u64,
    /// The entries up to here were purged under a trusted signature.
    pub purged: Seq,
    /// How many of the remaining entries were erased under a trusted signature.
    pub erased: u64,
    /// The largest checkpoint, given or remembered, that the log was found to extend.
    pub checkpoint: Option<Seq>,
    /// As `checkpoint`, with those that the database holds.
    pub signed_through: Seq,
    /// What an archive holds besides entries, such as `2 recordings`.
    pub attachments: Vec<String>,
    pub recorded: Vec<RecordedBreak>,
    pub witnesses: Vec<WitnessStatus>,
    pub notes: Vec<String>,
}

impl VerifyReport {
    pub fn has_wrong_index(&self) -> bool {
        let mut problems = self.problems.iter();
        problems.any(|problem| problem.cause == Cause::Index)
    }

    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }

    pub fn breaks(&self) -> u64 {
        self.problems.len() as u64 + self.unlisted
    }

    /// How many of the latest entries no signed checkpoint covers.
    pub fn unsigned(&self) -> u64 {
        let Some(first) = self.first else { return 0 };
        self.last
            .0
            .saturating_sub(self.signed_through.max(first.previous()).0)
            .max(0) as u64
    }

    /// The result in one sentence, without its full stop.
    pub fn verdict(&self) -> String {
        let read = count_of_entries(self.entries);
        let is_of_witness = |problem: &Problem| matches!(problem.cause, Cause::Witness(_));
        let intact = match self.first {
            _ if !self.is_ok() && self.problems.iter().all(is_of_witness) => {
                return format!("a witness does not vouch for the chain of {read}");
            }
            _ if !self.is_ok() => {
                let breaks = counted(self.breaks(), "break", "breaks");
                return format!("the chain is broken: {breaks} in {read}");
            }
            None if self.attachments.is_empty() => {
                return "the log is empty, and no signature says that it always was".into();
            }
            None => return "the archive is intact, and holds no entry".into(),
            _ if !self.recorded.is_empty() => format!(
                "the chain is intact but for {} on record",
                counted(self.recorded.len() as u64, "break", "breaks")
            ),
            Some(Seq(1)) => "the chain is intact".into(),
            Some(first) => format!("the chain is intact from #{first} on"),
        };
        match self.unsigned() {
            0 => format!("{intact}: {read} verified"),
            unsigned => {
                format!(
                    "{intact}: {read} verified; no signature covers {}",
                    count_of_entries(unsigned)
                )
            }
        }
    }

    /// The verdict, and the first thing that is wrong.
    pub fn summary(&self) -> String {
        self.problems.first().map_or(self.verdict(), |first| {
            format!("{}; the first is {}", self.verdict(), first.in_words())
        })
    }

    /// What a reader should know besides the verdict.
    pub fn remarks(&self) -> Vec<String> {
        let remarks = [
            self.checkpoint
                .map(|size| format!("It extends the signed checkpoint of #{size}.")),
            (self.is_ok() && !self.attachments.is_empty())
                .then(|| format!("Also verified: {}.", listed(&self.attachments))),
            (self.purged > Seq(0)).then(|| {
                format!(
                    "The entries through #{} were purged, under signature.",
                    self.purged
                )
            }),
            (self.erased > 0).then(|| {
                format!(
                    "Erased, under signature: {}.",
                    count_of_entries(self.erased)
                )
            }),
        ];
        let now = Micros::now();
        let of_witnesses = self.witnesses.iter().flat_map(|witness| {
            [
                Some(witness.vouched_in_words(now)),
                witness.rest_in_words(self.last),
                witness.failure_in_words(),
            ]
        });
        remarks
            .into_iter()
            .chain(of_witnesses)
            .flatten()
            .chain(self.recorded.iter().map(RecordedBreak::in_words))
            .chain(self.notes.iter().cloned())
            .collect()
    }

    pub(super) fn excuse_purged(&mut self, through: Seq) {
        self.purged = through;
        self.problems.retain_mut(|problem| {
            if problem.cause == Cause::Missing {
                problem.first = problem.first.max(through.next());
            }
            problem.first <= problem.last
        });
    }

    pub(super) fn note_altered(&mut self, seq: Seq, line: &[u8]) {
        if self.altered.len() < MAX_PROBLEMS {
            self.altered.insert(seq, Hash::of_line(line));
        }
    }

    /// Takes out the problems that are on record, and have not changed since.
    pub fn excuse_recorded(&mut self, statements: &[SignedStatement]) {
        let mut damaged = Vec::new();
        let mut lines = HashSet::new();
        let mut recordings = HashSet::new();
        for signed in statements
            .iter()
            .filter(|_| self.altered.len() < MAX_PROBLEMS)
        {
            if let StatementKind::Break(recorded) = &signed.statement.payload {
                damaged.extend_from_slice(&recorded.damaged);
                lines.extend(recorded.lines.iter().copied());
                recordings.extend(recorded.recordings.iter().copied());
            }
        }
        damaged.sort();
        damaged.dedup_by(|later, run| {
            (later.0 <= run.1.next())
                .then(|| run.1 = run.1.max(later.1))
                .is_some()
        });
        let on_record = &mut self.altered_on_record;
        self.altered.retain(|seq, hash| {
            let is_on_record = lines.contains(&(*seq, *hash));
            if is_on_record {
                on_record.insert(*seq);
            }
            !is_on_record
        });
        self.problems.retain(|problem| {
            let before = &damaged[..damaged.partition_point(|(first, _)| *first <= problem.first)];
            let run = problem.first..=problem.last;
            match &problem.cause {
                cause if cause.is_about_whole_log() || cause.kind() == "index" => true,
                Cause::Recording(_) => !recordings.contains(&problem.first),
                _ => {
                    let remains = before.last().is_none_or(|(_, last)| *last < problem.last)
                        || self.altered.range(run).next().is_some();
                    let changes_answers = matches!(problem.cause, Cause::Column(_))
                        || problem.cause.kind() == "inserted";
                    if !remains && changes_answers {
                        self.altered_on_record.insert(problem.first);
                    }
                    remains
                }
            }
        });
    }

    pub fn add(&mut self, first: Seq, last: Seq, cause: Cause) {
        let is_full = self.problems.len() >= MAX_PROBLEMS;
        match self.problems.last_mut() {
            _ if first > last => {}
            Some(run) if run.cause == cause && run.last.next() == first => run.last = last,
            _ if is_full => self.unlisted += 1,
            _ => self.problems.push(Problem { first, last, cause }),
        }
    }

    /// Adds that the log differs from an earlier view of it, unless that is reported already or a
    /// later break explains it.
    pub(super) fn add_difference(&mut self, difference: Problem, seen_at: Option<Time>) {
        let is_on_record = seen_at
            .is_some_and(|seen_at| self.recorded.iter().any(|recorded| recorded.at > seen_at));
        let is_reported = self.problems.iter().any(|reported| {
            (reported.kind() == difference.kind() && reported.cause.is_about_whole_log())
                || (reported.cause == Cause::CutOff && difference.first > self.last)
        });
        if !is_on_record && !is_reported {
            self.add(difference.first, difference.last, difference.cause);
        }
    }

    pub fn sort(&mut self) {
        // A problem with specific entries says more than one with the whole log, so it comes first.
        self.problems
            .sort_by_key(|problem| (problem.cause.is_about_whole_log(), problem.first));
    }
}
