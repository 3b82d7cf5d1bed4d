//! Decides whether a record with no id is a duplicate, when another stream has the same record.
//!
//! It is a duplicate only if its stream is a copy of the other. In doubt it is kept. `is_copy`
//! weighs the evidence, and may change between releases. The keys may not.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::DupKey;
use super::stream::{RecordStream, StreamKind, StreamTag};
use crate::model::draft::Draft;

/// A shared run of this many different events proves a copy. Two servers may log the same thing in
/// the same second, but not so many different things in a row.
const CONVINCING_RUN: usize = 10;
/// While it is unclear whether a file is a copy, up to this much is held back until more has been
/// read.
const MAX_HELD_RECORDS: usize = 1000;
const MAX_HELD_BYTES: usize = 4 << 20;

/// An entry on its way to the log, or to a search's results.
pub trait Keyed {
    fn key(&self) -> Option<DupKey>;
    fn set_key(&mut self, key: DupKey);
    /// Its fields as JSON, without the braces.
    fn body(&self) -> &str;

    /// The key that an earlier release gave the same record.
    fn former_key(&self) -> Option<DupKey> {
        None
    }

    /// The keys that an earlier release may have stored it under: as it read it, or unparsed.
    fn former_keys(&self) -> impl Iterator<Item = DupKey> {
        let dated = self.former_key().filter(|key| key.second() != 0);
        let undated = self.former_key().map(DupKey::undated);
        dated.into_iter().chain(undated)
    }

    /// Every key that `KnownStreams` has to know about.
    fn keys_to_look_up(&self) -> impl Iterator<Item = DupKey> {
        self.key_in_stream().into_iter().chain(self.former_keys())
    }

    /// Its key, if it has no id. A record with an id is the same record in any stream.
    fn key_in_stream(&self) -> Option<DupKey> {
        let id = without_time(self.body()).strip_prefix("\"id\":\"");
        self.key()
            .filter(|_| id.is_none_or(|id| id.starts_with('"')))
    }
}

impl Keyed for Draft {
    fn key(&self) -> Option<DupKey> {
        self.dup
    }

    fn set_key(&mut self, key: DupKey) {
        self.dup = Some(key);
    }

    fn former_key(&self) -> Option<DupKey> {
        self.former_dup
    }

    fn body(&self) -> &str {
        &self.body
    }
}

/// The body after its time. A body begins with the time and then the id, where it has them.
fn without_time(body: &str) -> &str {
    let rest = body
        .strip_prefix("\"time\":")
        .and_then(|rest| rest.split_once(','));
    rest.map_or(body, |(_, rest)| rest)
}

/// A readable record with no id. Only these count as evidence of a copy.
struct RecordSample<'a> {
    key: DupKey,
    /// The key is one that an earlier release gave it.
    is_former: bool,
    /// What happened, apart from when.
    event: &'a str,
}

/// `former` gives the former key of a record, if it is stored under one.
fn samples<T: Keyed>(
    records: &[T],
    former: impl Fn(&T) -> Option<DupKey>,
) -> Vec<RecordSample<'_>> {
    records
        .iter()
        .filter_map(|record| {
            let key = record.key_in_stream().filter(|key| key.second() != 0)?;
            let former = former(record);
            Some(RecordSample {
                key: former.unwrap_or(key),
                is_former: former.is_some(),
                event: without_time(record.body()),
            })
        })
        .collect()
}

/// One pass over a stream.
pub struct StreamCursor {
    pub stream: RecordStream,
    /// How many samples have been decided on.
    position: u64,
}

/// Whether the last records of a batch may be held back until more arrive.
#[derive(Clone, Copy, PartialEq)]
pub enum Lookahead {
    /// More of the file is about to come.
    Wait,
    DecideNow,
}

/// What the log already knows about the records of one batch, and about their streams.
#[derive(Default)]
pub struct KnownStreams {
    pub stored: BTreeSet<DupKey>,
    pub erased: BTreeSet<DupKey>,
    /// Tagged keys whose record is stored untagged, from before there were streams.
    pub claimed: BTreeSet<DupKey>,
    pub streams: BTreeMap<StreamTag, RecordStream>,
    /// What has yet to be saved.
    pub new_claims: Vec<DupKey>,
    pub changed_streams: BTreeSet<StreamTag>,
}

impl KnownStreams {
    /// The streams that hold a record, by its untagged key.
    pub fn holders(&self, key: DupKey) -> impl Iterator<Item = StreamTag> {
        let stored = self.stored.range(key.in_any_stream());
        let claims = self.claimed.range(key.in_any_stream());
        stored
            .map(move |held| {
                if *held == key {
                    StreamTag::UNTAGGED
                } else {
                    held.tag()
                }
            })
            .chain(
                claims
                    .filter(move |_| self.stored.contains(&key))
                    .map(|claim| claim.tag()),
            )
    }

    /// Starts a pass over a stream, continuing from its stored state if there is any.
    pub fn begin(&self, found: RecordStream) -> StreamCursor {
        let earlier = self
            .streams
            .get(&found.tag)
            .filter(|earlier| earlier.name == found.name);
        let stream = match earlier {
            Some(earlier) => RecordStream {
                file: found.file,
                ..earlier.clone()
            },
            None => found,
        };
        let position = if stream.kind == StreamKind::Followed {
            stream.records
        } else {
            0
        };
        StreamCursor { stream, position }
    }

    /// Tags the new records and moves them from `window` to `new`. Returns how many duplicates it
    /// dropped. What stays in `window` must be passed again, followed by the next records.
    pub fn drop_copies<T: Keyed>(
        &mut self,
        cursor: &mut StreamCursor,
        window: &mut Vec<T>,
        lookahead: Lookahead,
        new: &mut Vec<T>,
    ) -> u64 {
        let is_in_doubt = self.link_copies(cursor, &samples(window, |it| self.former_in_use(it)));
        let held = if is_in_doubt && lookahead == Lookahead::Wait {
            held_back(window)
        } else {
            0
        };
        let decided = window.len() - held;
        cursor.advance(&samples(&window[..decided], |_| None));
        let mut duplicates = 0;
        for mut record in window.drain(..decided) {
            if let Some(key) = record.key_in_stream() {
                let stream = &cursor.stream;
                let was_stored = record.former_keys().any(|key| self.holds(stream, key));
                if was_stored || !self.admit(stream, key) {
                    duplicates += 1;
                    continue;
                }
                record.set_key(key.tagged(cursor.stream.tag));
            }
            new.push(record);
        }
        let stream = &cursor.stream;
        if self.streams.get(&stream.tag) != Some(stream) {
            self.streams.insert(stream.tag, stream.clone());
            self.changed_streams.insert(stream.tag);
        }
        duplicates
    }

    fn is_same_log(&self, stream: &RecordStream, other: StreamTag) -> bool {
        other == stream.tag
            || stream.copy_of.contains(&other)
            || self
                .streams
                .get(&other)
                .is_some_and(|other| other.copy_of.contains(&stream.tag))
    }

    /// The former key of a record, if any stream has stored or erased it under one.
    fn former_in_use(&self, record: &impl Keyed) -> Option<DupKey> {
        record.former_keys().find(|key| {
            let mut stored = self.stored.range(key.in_any_stream());
            stored.next().is_some() || self.erased.range(key.in_any_stream()).next().is_some()
        })
    }

    /// Drops the records with an id that an earlier release stored, and returns their number. Such
    /// a record is the same in any stream.
    pub fn drop_formerly_stored(&self, records: &mut Vec<impl Keyed>) -> u64 {
        let offered = records.len();
        if !self.stored.is_empty() || !self.erased.is_empty() {
            records.retain(|it| self.former_in_use(it).is_none() || it.key_in_stream().is_some());
        }
        (offered - records.len()) as u64
    }

    /// Whether the record is new. If so, it counts as stored from now on.
    fn admit(&mut self, stream: &RecordStream, key: DupKey) -> bool {
        !self.holds(stream, key) && self.stored.insert(key.tagged(stream.tag))
    }

    /// Whether the stream's log has a record with this key. One that belongs to no stream yet is
    /// claimed for this one.
    fn holds(&mut self, stream: &RecordStream, key: DupKey) -> bool {
        let is_erased = self.erased.range(key.in_any_stream()).next().is_some();
        if is_erased
            || self
                .holders(key)
                .any(|holder| self.is_same_log(stream, holder))
        {
            return true;
        }
        let tagged = key.tagged(stream.tag);
        if self.stored.contains(&key) && self.claimed.range(key.in_any_stream()).next().is_none() {
            self.claimed.insert(tagged);
            self.new_claims.push(tagged);
            return true;
        }
        false
    }

    /// Records which streams this one is a copy of. Returns true if it also shares records with
    /// other streams, so that the question is still open.
    fn link_copies(&self, cursor: &mut StreamCursor, samples: &[RecordSample<'_>]) -> bool {
        let own = cursor.stream.tag;
        let mut shared = BTreeMap::<StreamTag, Vec<usize>>::new();
        let mut kept_apart = BTreeSet::new();
        for (index, sample) in samples.iter().enumerate() {
            if self.holders(sample.key).any(|holder| holder == own) {
                kept_apart.extend(self.holders(sample.key));
            } else {
                self.holders(sample.key)
                    .for_each(|tag| shared.entry(tag).or_default().push(index));
            }
        }
        for tag in shared.keys() {
            if self.is_same_log(&cursor.stream, *tag) {
                continue;
            }
            // What the other stream skipped as duplicates is part of it too.
            let other = self.streams.get(tag);
            let originals = other.into_iter().flat_map(|other| &other.copy_of);
            let tags: Vec<StreamTag> = originals
                .chain([tag])
                .filter(|tag| shared.contains_key(tag))
                .copied()
                .collect();
            let mut indexes: Vec<usize> =
                tags.iter().flat_map(|tag| &shared[tag]).copied().collect();
            indexes.sort_unstable();
            indexes.dedup();
            let overlap = Overlap {
                samples,
                indexes,
                position: cursor.position,
                was_kept_apart: kept_apart.contains(tag),
            };
            if overlap.is_copy(&cursor.stream, other) {
                cursor.stream.copy_of.extend(tags);
            }
        }
        shared
            .keys()
            .any(|tag| !self.is_same_log(&cursor.stream, *tag))
    }
}

/// How many records at the end of the window can wait.
fn held_back(window: &[impl Keyed]) -> usize {
    let mut bytes = 0;
    let last = window.iter().rev().take(MAX_HELD_RECORDS);
    last.take_while(|record| {
        bytes += record.body().len();
        bytes <= MAX_HELD_BYTES
    })
    .count()
}

impl StreamCursor {
    fn advance(&mut self, decided: &[RecordSample<'_>]) {
        let (Some(first), Some(last)) = (decided.first(), decided.last()) else {
            return;
        };
        self.stream.first.get_or_insert(first.key);
        self.position += decided.len() as u64;
        if self.position >= self.stream.records {
            self.stream.records = self.position;
            self.stream.last = Some(last.key);
        }
    }
}

/// The records of a window that one other stream holds.
struct Overlap<'a> {
    samples: &'a [RecordSample<'a>],
    /// Their indexes in `samples`, in order. Never empty.
    indexes: Vec<usize>,
    /// The position of the window in its stream.
    position: u64,
    /// Both streams hold some record, each as an entry of its own.
    was_kept_apart: bool,
}

impl Overlap<'_> {
    fn is_copy(&self, stream: &RecordStream, other: Option<&RecordStream>) -> bool {
        let Some(other) = other else {
            return self.has_convincing_run();
        };
        if stream.kind == StreamKind::Followed && other.kind == StreamKind::Followed {
            // Two followed files are two logs, unless one's host or path was renamed.
            self.starts_inside() && self.has_convincing_run()
        } else if stream.is_named_like(other) {
            // What is remembered of the other's first record may be under a former key too.
            self.shared().any(|sample| sample.is_former)
                || self.fits_by_name(other)
                || self.has_convincing_run()
        } else {
            // Names such as web1.log and web2.log suggest two servers.
            (stream.pattern != other.pattern && self.extends(other)) || self.has_convincing_run()
        }
    }

    fn shared(&self) -> impl DoubleEndedIterator<Item = &RecordSample<'_>> {
        self.indexes.iter().map(|index| &self.samples[*index])
    }

    fn first_key(&self) -> Option<DupKey> {
        self.shared().next().map(|sample| sample.key)
    }

    fn starts_inside(&self) -> bool {
        self.position == 0 && self.indexes.first() == Some(&0)
    }

    fn holds_all_of(&self, other: &RecordStream) -> bool {
        self.indexes.len() as u64 >= other.records
    }

    fn spans_seconds(&self) -> bool {
        let first = self.first_key().map(DupKey::second);
        self.shared()
            .any(|sample| Some(sample.key.second()) != first)
    }

    fn has_convincing_run(&self) -> bool {
        self.indexes
            .chunk_by(|index, next| index + 1 == *next)
            .any(|run| {
                let mut events = HashSet::new();
                run.iter().any(|index| {
                    events.insert(self.samples[*index].event);
                    events.len() >= CONVINCING_RUN
                })
            })
    }

    /// Whether two streams with related names are one log. One must begin within the other. Sharing
    /// a single second is not enough: identical lines may lie on both sides of a rotation.
    fn fits_by_name(&self, other: &RecordStream) -> bool {
        let has_its_start = self.shared().any(|sample| Some(sample.key) == other.first);
        let starts_alike = self.starts_inside() && self.first_key() == other.first;
        let is_followed_already = self.starts_inside() && other.kind == StreamKind::Followed;
        starts_alike
            || is_followed_already
            || (has_its_start && self.holds_all_of(other))
            || ((has_its_start || self.starts_inside()) && self.spans_seconds())
    }

    /// Whether this stream holds all of the other and more, or one of the two continues the other.
    fn extends(&self, other: &RecordStream) -> bool {
        let first_event = self.shared().next().map(|sample| sample.event);
        let is_varied = self.spans_seconds()
            || self
                .shared()
                .any(|sample| Some(sample.event) != first_event);
        let has_more = self.position > 0 || self.indexes.len() < self.samples.len();
        let is_unbroken = self.indexes.windows(2).all(|pair| pair[0] + 1 == pair[1]);
        let last_key = self.shared().next_back().map(|sample| sample.key);
        let ends_inside = self.indexes.last().map(|index| index + 1) == Some(self.samples.len());
        let follows_it = self.starts_inside() && last_key == other.last;
        let precedes_it = ends_inside && self.first_key() == other.first;
        is_varied
            && has_more
            && !self.was_kept_apart
            && (self.holds_all_of(other) || (is_unbroken && (follows_it || precedes_it)))
    }
}
