//! Searching log files directly, without a database.

use std::collections::{BTreeSet, BinaryHeap};
use std::sync::Arc;

use chrono::Utc;
use foldhash::HashSet;

use super::input::InputFiles;
use super::matcher::{EntryTest, FoundEntry, Matcher};
use crate::features::ingest::record_error::{RecordError, RecordErrorLimit};
use crate::features::ingest::summary::ImportProgress;
use crate::features::search::FileHints;
use crate::formats::{BadRecords, EntryWork, Flow, ReadOptions};
use crate::model::document::Document;
use crate::model::duplicate::copies::{Keyed, KnownStreams, Lookahead, StreamCursor};
use crate::model::duplicate::stream::RecordStream;
use crate::model::duplicate::{DupKey, DupKeys, DupSalt};
use crate::model::query::Query;
use crate::model::time::Time;

/// Matches are checked for duplicates in batches of this many bytes.
const BATCH_BYTES: usize = 4 << 20;

/// The result of a search in files.
pub struct FileMatches {
    pub count: u64,
    /// As JSON, in the order that was asked for.
    pub kept: Vec<String>,
}

/// Which matches to return: the first `count` in this order.
#[derive(Clone, Copy, Default)]
pub struct KeptMatches {
    pub count: usize,
    pub oldest_first: bool,
}

struct Match {
    time: Time,
    key: Option<DupKey>,
    body: String,
}

impl Keyed for Match {
    fn key(&self) -> Option<DupKey> {
        self.key
    }

    fn set_key(&mut self, key: DupKey) {
        self.key = Some(key);
    }

    fn body(&self) -> &str {
        &self.body
    }
}

/// How files are read, and who is told how that goes.
pub struct FileSearch<'a> {
    pub options: &'a ReadOptions,
    pub progress: &'a Arc<ImportProgress>,
    pub on_error: &'a mut dyn FnMut(RecordError),
    pub hints: &'a mut FileHints,
}

/// Takes a match: its time, its number in the order of reading, and its JSON.
type TakeMatch<'a> = &'a mut dyn FnMut(Time, i64, String) -> Flow;

/// Numbers matches. Duplicates are dropped as an import drops them.
#[derive(Default)]
struct Matches {
    count: i64,
    with_id: HashSet<DupKey>,
    known: KnownStreams,
    /// Where we are in the current record stream.
    cursor: Option<StreamCursor>,
    unchecked: Vec<Match>,
    /// The bytes added to `unchecked` since the last check.
    new_bytes: usize,
}

impl Matches {
    fn add(&mut self, found: Match, take: TakeMatch<'_>) -> Flow {
        self.new_bytes += found.body.len();
        self.unchecked.push(found);
        if self.new_bytes >= BATCH_BYTES {
            self.check(Lookahead::Wait, take)?;
        }
        Flow::Continue(())
    }

    /// Drops the duplicates among the unchecked matches, and hands on the rest.
    fn check(&mut self, lookahead: Lookahead, take: TakeMatch<'_>) -> Flow {
        self.new_bytes = 0;
        let mut new = Vec::new();
        if let Some(cursor) = &mut self.cursor {
            self.known
                .drop_copies(cursor, &mut self.unchecked, lookahead, &mut new);
        } else {
            new.append(&mut self.unchecked);
        }
        for found in new {
            let id_key = found.key.filter(|_| found.key_in_stream().is_none());
            if id_key.is_none_or(|key| self.with_id.insert(key)) {
                self.count += 1;
                take(found.time, self.count, format!("{{{}}}", found.body))?;
            }
        }
        Flow::Continue(())
    }
}

impl InputFiles {
    /// Counts every match, and returns those to `keep`.
    pub fn search(self, query: &Query, keep: KeptMatches, search: FileSearch<'_>) -> FileMatches {
        let mut count = 0;
        // By time and then in the order of reading, negated if the newest come first. So the top
        // of the heap is the first to drop.
        let mut kept = BinaryHeap::new();
        let sign = if keep.oldest_first { 1 } else { -1 };
        self.visit_matches(query, None, None, search, &mut |time, number, line| {
            count += 1;
            kept.push((
                (time - Time::UNIX_EPOCH) * sign,
                number * i64::from(sign),
                line,
            ));
            if kept.len() > keep.count {
                kept.pop();
            }
            Flow::Continue(())
        });
        let kept = kept.into_sorted_vec().into_iter();
        let kept = kept.map(|(_, _, line)| line).collect();
        FileMatches { count, kept }
    }

    /// Finds what an import with this query as its filter would store. With `kept_keys`, a match
    /// may lack any other top-level key.
    pub(super) fn visit_matches(
        self,
        query: &Query,
        further_test: Option<EntryTest<'_>>,
        kept_keys: Option<BTreeSet<String>>,
        search: FileSearch<'_>,
        take: TakeMatch<'_>,
    ) {
        let FileSearch {
            options,
            progress,
            on_error,
            hints,
        } = search;
        let now = Utc::now();
        let salt = DupSalt::default();
        let matcher = Matcher::new(query, further_test, kept_keys, hints);
        let mut matches = Matches::default();
        let mut limit = RecordErrorLimit::default();
        let mut record_bad = |error| limit.admit(error).into_iter().for_each(&mut *on_error);
        for file in self.open_each(options, Arc::clone(progress)) {
            let mut origin = Some(file.origin.clone());
            let mut keys = DupKeys::new(salt);
            let mut add = |found: Option<FoundEntry>, _| {
                let Some(found) = found else {
                    return Flow::Continue(());
                };
                let key = keys.key(found.fingerprint, found.has_id, found.time);
                if let Some(origin) = origin.take_if(|_| key.is_some() && !found.has_id) {
                    let stream = RecordStream::new(&origin, key, salt);
                    matches.cursor = Some(matches.known.begin(stream));
                }
                let found = Match {
                    time: found.time.unwrap_or(now),
                    key,
                    body: found.body,
                };
                matches.add(found, take)
            };
            // No salt, since only the matches need a key.
            let may_match = |record: &Document<'_>| matcher.may_match(record);
            let work = EntryWork {
                screen: matcher.can_screen().then_some(&may_match),
                prepare: &|entry| matcher.find(entry),
            };
            let flow = file.read(
                None,
                BadRecords::Reject,
                progress,
                &mut record_bad,
                work,
                &mut add,
            );
            if flow.is_break() || matches.check(Lookahead::DecideNow, take).is_break() {
                break;
            }
        }
        limit.finish().into_iter().for_each(on_error);
    }
}
