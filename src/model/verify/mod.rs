//! Checking a chain in one pass, and naming every entry that is not as it was written.

mod anchors;
mod header;
mod problem;
mod proof;
mod report;
#[cfg(test)]
mod tests;
mod witness;

use std::collections::BTreeSet;

use super::chain::{Hash, Head, LogId, Seq, hex};
use super::duplicate::DupKey;
use super::proof::merkle::Range;
use super::time::Micros;
use header::LineHeader;

pub use anchors::{Anchor, AnchorOrigin};
pub use header::recorded_at_of;
pub use problem::{Cause, Problem};
pub use proof::{ProofVerifier, VerifiedFacts};
pub use report::{RecordedBreak, VerifyReport};
pub use witness::{
    Comparison, CosignedCheckpoint, Vouched, WitnessFailure, WitnessFailureKind, WitnessStatus,
};

/// What a row holds beside its line.
#[derive(Clone, Copy)]
pub struct RowColumns<'a> {
    pub time: Option<Micros>,
    pub dup: Option<DupKey>,
    pub hash: &'a [u8],
    /// The hash that the line has now.
    pub line_hash: Hash,
    pub damage: Option<BlockDamage>,
}

/// What only an entry's block can show to be wrong with it.
#[derive(Clone, Copy, PartialEq)]
pub enum BlockDamage {
    /// Its hash is not the one that the next entry was linked to.
    Rewritten,
    /// The block's columns do not fit together.
    Layout,
}

/// The entry before the one being checked, if it was intact and correctly numbered.
struct Previous {
    seq: Seq,
    hash: Hash,
    recorded_at: Option<Micros>,
}

/// An intact line that is stored under another number than its own.
struct Misplaced {
    at: Seq,
    claims: Seq,
}

/// Checks rows or lines one by one. `finish` gives the report.
pub struct ChainVerifier {
    /// None when checking a file.
    head: Option<Head>,
    log: Option<LogId>,
    expected: Option<Seq>,
    previous: Option<Previous>,
    /// A misplaced line that claims the number of the entry just before it. The next link decides
    /// which is the real one.
    rival: Option<(Seq, Hash)>,
    /// The ranges of numbers whose entry is not there, in order.
    vacant: Vec<(Seq, Seq)>,
    impostors: BTreeSet<Seq>,
    misplaced: Vec<Misplaced>,
    last: Option<(Seq, Hash)>,
    report: VerifyReport,
    proof_verifier: ProofVerifier,
}

impl ChainVerifier {
    /// For a whole log, from 1 to its head.
    pub fn up_to(head: Head, proof_verifier: ProofVerifier) -> Self {
        Self {
            log: Some(head.log.clone()),
            expected: Some(Seq(1)),
            head: Some(head),
            ..Self::of_excerpt(proof_verifier)
        }
    }

    /// For the entries after those of `tree`, the last of which has `hash`.
    pub fn resuming(
        head: Head,
        tree: Range,
        hash: Hash,
        mut proof_verifier: ProofVerifier,
    ) -> Self {
        let seq = Seq(tree.end() as i64);
        proof_verifier.resume(tree);
        Self {
            expected: Some(seq.next()),
            previous: Some(Previous {
                seq,
                hash,
                recorded_at: None,
            }),
            ..Self::up_to(head, proof_verifier)
        }
    }

    /// For lines whose log is known, even if all of them are tombstones.
    pub fn of_log(log: LogId, proof_verifier: ProofVerifier) -> Self {
        Self {
            log: Some(log),
            ..Self::of_excerpt(proof_verifier)
        }
    }

    /// For exported lines, which may start and end anywhere.
    pub fn of_excerpt(proof_verifier: ProofVerifier) -> Self {
        Self {
            head: None,
            log: None,
            expected: None,
            previous: None,
            rival: None,
            vacant: Vec::new(),
            impostors: BTreeSet::new(),
            misplaced: Vec::new(),
            last: None,
            report: VerifyReport::default(),
            proof_verifier,
        }
    }

    pub fn checked(&self) -> u64 {
        self.report.entries
    }

    pub fn has_seen_an_entry(&self) -> bool {
        self.log.is_some()
    }

    /// Checks the next row; rows come in the order of `seq`.
    pub fn check_row(&mut self, at: Seq, line: &[u8], columns: RowColumns<'_>) {
        self.check(at, line, LineHeader::skim(line), Some(columns));
    }

    /// Checks the next line of a file. A file has no numbers but those in its lines, so the
    /// `following` line tells a real gap from one line with a wrong number.
    pub fn check_line(&mut self, line: &[u8], following: Option<&[u8]>) {
        let header = LineHeader::read(line);
        let next = || LineHeader::read(following?).ok();
        let claim = header.as_ref().ok().map(|header| header.seq);
        let Some(expected) = self.expected else {
            self.log = self.log.take().or_else(|| Some(LogId(next()?.log?.into())));
            let at = claim
                .into_iter()
                .chain(next().map(|next| {
                    if claim.is_some() {
                        next.seq
                    } else {
                        next.seq.previous()
                    }
                }))
                .min();
            return self.check(at.unwrap_or(Seq(1)).max(Seq(1)), line, header, None);
        };
        let follows_on = header
            .as_ref()
            .is_ok_and(|header| self.last.is_some_and(|(_, hash)| hash == header.prev));
        let at = match claim {
            Some(claim) if claim == expected || follows_on => expected,
            _ if next().is_some_and(|next| next.seq == expected.next())
                || (claim.is_none() && following.is_none()) =>
            {
                expected
            }
            Some(claim) if claim > expected && next().is_none_or(|next| next.seq > claim) => claim,
            // This line is an extra one, and the next is still the one expected.
            _ => expected.previous(),
        };
        self.check(at, line, header, None);
    }

    fn check(
        &mut self,
        at: Seq,
        line: &[u8],
        header: Result<LineHeader<'_>, Cause>,
        columns: Option<RowColumns<'_>>,
    ) {
        self.report.entries += 1;
        let hash = header
            .as_ref()
            .ok()
            .and_then(|header| header.erased)
            .or(columns.map(|columns| columns.line_hash))
            .unwrap_or_else(|| Hash::of_line(line));
        let is_extra = !self.has_place_for(at);
        if !is_extra {
            self.report.first.get_or_insert(at);
            self.note_gap_before(at);
            self.expected = Some(at.next());
            self.last = Some((at, hash));
            // Where a line and its stored hash differ, the hash is what earlier checkpoints cover.
            let leaf = columns
                .and_then(|columns| columns.hash.try_into().ok())
                .map_or(hash, Hash);
            self.proof_verifier.see(
                at,
                leaf,
                line,
                header.as_ref().ok().filter(|header| header.seq == at),
            );
        }
        let header = match header {
            _ if columns.is_some_and(|columns| columns.hash != hash.0) => {
                self.report.note_altered(at, line);
                Err(Cause::HashMismatch)
            }
            Ok(header)
                if header.log.is_some_and(|log| {
                    self.log.get_or_insert_with(|| LogId(log.into())).0 != log
                }) =>
            {
                Err(Cause::OtherLog)
            }
            header => header,
        };
        if let (Some(rival), Ok(header)) = (self.rival.take(), &header)
            && (header.seq.previous(), header.prev) == rival
        {
            self.impostors.insert(rival.0);
        }
        match header {
            Ok(header) if header.seq != at || (is_extra && self.head.is_none()) => {
                self.note_misplaced(at, &header, hash, is_extra);
            }
            _ if is_extra && self.head.is_none() => self.report.add(at, at, Cause::FollowedByJunk),
            _ if is_extra => self.report.add(at, at, Cause::Extra),
            Ok(header) => self.check_in_place(&header, hash, columns),
            Err(cause) => {
                self.previous = None;
                self.report.add(at, at, cause);
            }
        }
    }

    fn has_place_for(&self, at: Seq) -> bool {
        at >= self.expected.unwrap_or(Seq(1))
            && self.head.as_ref().is_none_or(|head| at <= head.seq)
    }

    fn note_gap_before(&mut self, at: Seq) {
        if let Some(expected) = self.expected.filter(|expected| *expected < at) {
            self.vacant.push((expected, at.previous()));
        }
    }

    fn note_misplaced(&mut self, at: Seq, header: &LineHeader<'_>, hash: Hash, is_extra: bool) {
        if self
            .previous
            .as_ref()
            .is_some_and(|previous| previous.seq == header.seq && previous.hash != hash)
        {
            self.rival = Some((header.seq, hash));
        }
        if !is_extra {
            self.vacant.push((at, at));
        }
        self.misplaced.push(Misplaced {
            at,
            claims: header.seq,
        });
    }

    fn check_in_place(
        &mut self,
        header: &LineHeader<'_>,
        hash: Hash,
        columns: Option<RowColumns<'_>>,
    ) {
        let seq = header.seq;
        let previous = self
            .previous
            .take()
            .filter(|previous| previous.seq.next() == seq && seq > Seq(1));
        let is_linked = previous
            .as_ref()
            .is_some_and(|previous| previous.hash == header.prev);
        if previous.is_some() && !is_linked {
            self.report
                .add(seq.previous(), seq.previous(), Cause::Rewritten);
        }
        let cause = match columns {
            _ if seq == Seq(1) && header.prev != Hash::ZERO => Some(Cause::NotFirst),
            _ if is_linked
                && header.recorded_at.is_some()
                && previous.is_some_and(|previous| previous.recorded_at > header.recorded_at) =>
            {
                Some(Cause::RecordedBackwards)
            }
            Some(columns) if columns.time != header.time => Some(Cause::Column("time".into())),
            Some(columns) if columns.dup != header.dup => Some(Cause::Column("dup".into())),
            Some(columns) => columns.damage.map(|damage| match damage {
                BlockDamage::Rewritten => Cause::Rewritten,
                BlockDamage::Layout => Cause::Column("block".into()),
            }),
            None => None,
        };
        match cause {
            Some(cause) => self.report.add(seq, seq, cause),
            None => {
                self.previous = Some(Previous {
                    seq,
                    hash,
                    recorded_at: header.recorded_at,
                })
            }
        }
    }

    pub fn finish(mut self) -> (VerifyReport, VerifiedFacts) {
        let mut tail = None;
        let is_excerpt = self.head.is_none();
        if let Some(head) = self.head.take() {
            tail = self.expected.filter(|expected| *expected <= head.seq);
            self.note_gap_before(head.seq.next());
            let last = match &self.previous {
                _ if head.seq <= Seq(0) => Some((Hash::ZERO, Some(Micros(0)))),
                Some(last) if last.seq == head.seq => Some((last.hash, last.recorded_at)),
                _ => None,
            };
            if self.rival == Some((head.seq, head.hash)) {
                self.impostors.insert(head.seq);
            } else if last.is_some_and(|last| last != (head.hash, Some(head.recorded_at))) {
                self.report.add(head.seq, head.seq, Cause::NotTheHead);
            }
            self.last = Some((head.seq, head.hash));
        }
        let found = self.report_misplaced(is_excerpt);
        for (first, last) in std::mem::take(&mut self.vacant) {
            let cause = if tail == Some(first) {
                Cause::CutOff
            } else {
                Cause::Missing
            };
            let mut from = first;
            for &elsewhere in found.range(first..=last) {
                self.report.add(from, elsewhere.previous(), cause.clone());
                from = elsewhere.next();
            }
            self.report.add(from, last, cause);
        }
        let (last, hash) = self.last.unwrap_or((Seq(0), Hash::ZERO));
        self.report.last = last;
        self.report.head = hex(&hash.0);
        let proven = self.proof_verifier.finish(
            &self.log.unwrap_or(LogId(String::new())),
            is_excerpt,
            &mut self.report,
        );
        self.report.sort();
        (self.report, proven)
    }

    /// Reports each misplaced line as moved or as a copy. Returns the numbers of the moved ones.
    fn report_misplaced(&mut self, is_excerpt: bool) -> BTreeSet<Seq> {
        self.impostors
            .iter()
            .for_each(|seq| self.report.add(*seq, *seq, Cause::Impostor));
        let mut moved = BTreeSet::new();
        for Misplaced { at, claims } in std::mem::take(&mut self.misplaced) {
            let after = self.vacant.partition_point(|(first, _)| *first <= claims);
            let is_vacant = self.vacant[..after]
                .last()
                .is_some_and(|(_, last)| claims <= *last);
            let is_vacant =
                is_vacant || (is_excerpt && self.report.first.is_some_and(|first| claims < first));
            let offset = at.0.wrapping_sub(claims.0);
            if (is_vacant || self.impostors.contains(&claims)) && moved.insert(claims) {
                self.report.add(claims, claims, Cause::Moved { offset });
            } else {
                self.report.add(at, at, Cause::Copy { offset });
            }
        }
        moved
    }
}
