//! Searching log files directly, without a database.

use std::borrow::Cow;
use std::collections::{BinaryHeap, HashSet};
use std::sync::Arc;

use chrono::Utc;

use super::input::InputFiles;
use crate::features::ingest::record_error::{RecordError, RecordErrorLimit};
use crate::features::ingest::summary::ImportProgress;
use crate::features::search::FileHints;
use crate::formats::{BadRecords, Flow, ReadOptions};
use crate::model::document::Document;
use crate::model::duplicate::copies::{Keyed, KnownStreams, Lookahead, StreamCursor};
use crate::model::duplicate::stream::RecordStream;
use crate::model::duplicate::{DupKey, DupKeys, DupSalt};
use crate::model::json::{self, Json};
use crate::model::query::Query;
use crate::model::redact::Redactor;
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

/// An entry with an id is the same entry in any carrier, whatever host that adds.
fn without_carrier<'e, 'a>(fields: &'e Json<'a>) -> Cow<'e, Json<'a>> {
    match fields.at(&["metadata", "raw"]) {
        Some(raw) if fields.get("source").is_some() => {
            let part = |key| fields.get(key).cloned().unwrap_or_default();
            Cow::Owned(Json::Array(vec![
                part("id"),
                part("time"),
                part("action"),
                raw.clone(),
            ]))
        }
        _ => Cow::Borrowed(fields),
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
        self.visit_matches(query, search, &mut |time, number, line| {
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

    /// Finds what an import with this query as its filter would store.
    pub(super) fn visit_matches(self, query: &Query, search: FileSearch<'_>, take: TakeMatch<'_>) {
        let FileSearch {
            options,
            progress,
            on_error,
            hints,
        } = search;
        let redactor = Redactor::default();
        let now = Utc::now();
        let salt = DupSalt::default();
        let prefilter = query.before_redaction();
        let mut matches = Matches::default();
        let mut limit = RecordErrorLimit::default();
        let mut record_bad = |error| limit.admit(error).into_iter().for_each(&mut *on_error);
        for file in self.open_each(options, Arc::clone(progress)) {
            let mut origin = Some(file.origin.clone());
            // Only matches need a key.
            let mut keys = DupKeys::new(salt);
            let flow = file.read(
                None,
                BadRecords::Reject,
                progress,
                &mut record_bad,
                &mut |entry, _| {
                    let has_id = entry.has_id();
                    let mut document = Document::unstored(entry.fields);
                    if matches.count == 0 && matches.unchecked.is_empty() {
                        hints.consider(&document);
                    }
                    if !prefilter.matches(&document) {
                        return Flow::Continue(());
                    }
                    let fingerprint = match has_id {
                        true => keys.fingerprint(&without_carrier(&document.fields)),
                        false => keys.fingerprint(&document.fields),
                    };
                    redactor.redact(&mut document.fields);
                    let document = Document::unstored(document.fields);
                    if query.matches(&document) {
                        let key = keys.key(fingerprint, has_id, entry.time);
                        if let Some(origin) = origin.take_if(|_| key.is_some() && !has_id) {
                            let stream = RecordStream::new(&origin, key, salt);
                            matches.cursor = Some(matches.known.begin(stream));
                        }
                        let mut body = String::new();
                        json::write_members(document.fields.members(), &mut body);
                        let time = entry.time.unwrap_or(now);
                        matches.add(Match { time, key, body }, take)?;
                    }
                    Flow::Continue(())
                },
            );
            if flow.is_break() || matches.check(Lookahead::DecideNow, take).is_break() {
                break;
            }
        }
        limit.finish().into_iter().for_each(on_error);
    }
}
