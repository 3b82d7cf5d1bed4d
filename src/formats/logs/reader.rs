//! The part of reading that depends on the order of records: it counts identical ones for their
//! duplicate keys, dates those that have no time, and says each note once.

use std::collections::HashSet;

use super::parser::{Fault, Identity, Parsed, ParsedEntry, RecordParser};
use super::twins::TwinCounter;
use super::{BadRecords, Flow, Format, Item, Note, ReadOptions, Record};
use crate::model::duplicate::{DupSalt, Keys};
use crate::model::source::ReaderState;
use crate::model::time::{Micros, Time};

/// A longer run of unparsed records means that this is the wrong file, not a damaged log. It must
/// not fill an append-only log.
const MAX_UNPARSED_IN_A_ROW: usize = 1000;
/// A file whose records all have other keys could otherwise make a note for each.
const MAX_ASSUMPTIONS: usize = 40;

/// Parses records and puts them in sequence, on one thread.
pub struct Reader<'r> {
    parser: RecordParser<'r>,
    sequence: Sequence,
    take: &'r mut dyn FnMut(Item<'_>) -> Flow,
}

impl<'r> Reader<'r> {
    pub fn new(
        options: &'r ReadOptions,
        salt: Option<DupSalt>,
        bad_records: BadRecords,
        take: &'r mut dyn FnMut(Item<'_>) -> Flow,
    ) -> Self {
        Self {
            parser: RecordParser::new(options, salt, bad_records),
            sequence: Sequence::default(),
            take,
        }
    }

    /// Sets how many identical records came before the next one, as a follower counted them.
    pub fn assume_twins(&mut self, twins: u32) {
        self.sequence.assumed_twins = Some(twins);
    }

    /// Goes on from an earlier reader of the same file.
    pub fn resume(&mut self, state: ReaderState) {
        self.sequence.last_time = state.last_time.and_then(Micros::to_time);
        self.sequence.unparsed_in_a_row = state.unparsed_in_a_row;
    }

    pub fn state(&self) -> ReaderState {
        ReaderState {
            last_time: self.sequence.last_time.map(Micros::from),
            unparsed_in_a_row: self.sequence.unparsed_in_a_row,
        }
    }

    pub fn take_record(&mut self, line: u64, format: Format<'_>, record: Record<'_>) -> Flow {
        let mut take = |parsed: Parsed<'_>| self.sequence.next(line, parsed, self.take);
        self.parser.parse(format, record, &mut take)
    }
}

/// What is remembered from one record to the next.
#[derive(Default)]
pub struct Sequence {
    twins: TwinCounter,
    assumed_twins: Option<u32>,
    last_time: Option<Time>,
    unparsed_in_a_row: usize,
    assumed: HashSet<String>,
    has_shown_mapping: bool,
}

type Take<'t> = &'t mut dyn FnMut(Item<'_>) -> Flow;

impl Sequence {
    /// Must get what was parsed in the order of the file.
    pub fn next(&mut self, line: u64, parsed: Parsed<'_>, take: Take<'_>) -> Flow {
        match parsed {
            Parsed::Entry(entry) => self.next_entry(line, entry, take),
            Parsed::Rejected(reason) => take(Item::Rejected { line, reason }),
            Parsed::Note(note) => match self.unsaid(note) {
                Some(note) => take(Item::Note { line, note }),
                None => Flow::Continue(()),
            },
        }
    }

    fn unsaid(&mut self, note: Note) -> Option<Note> {
        match note {
            Note::Assumed(mut phrases) => {
                phrases.retain(|phrase| {
                    !self.assumed.contains(phrase)
                        && self.assumed.len() < MAX_ASSUMPTIONS
                        && self.assumed.insert(phrase.clone())
                });
                (!phrases.is_empty()).then_some(Note::Assumed(phrases))
            }
            mapping => (!std::mem::replace(&mut self.has_shown_mapping, true)).then_some(mapping),
        }
    }

    fn next_entry(&mut self, line: u64, parsed: ParsedEntry<'_>, take: Take<'_>) -> Flow {
        let ParsedEntry {
            mut entry,
            identity,
            fault,
            takes_last_time,
        } = parsed;
        let is_unparsed = matches!(fault, Some(Fault::Unparsed(_)));
        match fault {
            Some(Fault::Unparsed(reason)) if self.unparsed_in_a_row >= MAX_UNPARSED_IN_A_ROW => {
                let limit = format!("only {MAX_UNPARSED_IN_A_ROW} such records in a row are kept");
                let reason = format!("{reason}; {limit}");
                return take(Item::Rejected { line, reason });
            }
            // No record may have a readable time, and the whole file would be dated now.
            Some(Fault::Time(reason)) if self.last_time.is_none() => {
                return take(Item::Rejected { line, reason });
            }
            Some(Fault::Unparsed(reason) | Fault::Time(reason) | Fault::Field(reason)) => {
                take(Item::Unparsed { line, reason })?;
            }
            None => {}
        }
        self.unparsed_in_a_row = if is_unparsed {
            self.unparsed_in_a_row + 1
        } else {
            0
        };
        let keys = identity.map_or(Keys::default(), |it| self.keys(it, entry.time));
        match self.last_time {
            Some(last) if takes_last_time => entry = entry.at(last),
            last => self.last_time = entry.time.or(last),
        }
        take(Item::Entry(entry, keys))
    }

    /// In place of `next`, for an entry with no fault that does not take the last time.
    pub fn next_sound(&mut self, identity: Option<Identity>, time: Option<Time>) -> Keys {
        self.unparsed_in_a_row = 0;
        self.last_time = time.or(self.last_time);
        identity.map_or(Keys::default(), |identity| self.keys(identity, time))
    }

    /// The key of a record with no id includes how many identical ones came before.
    fn keys(&mut self, identity: Identity, own_time: Option<Time>) -> Keys {
        let twins = match self.assumed_twins {
            _ if identity.has_id => 0,
            Some(twins) => twins,
            None => self.twins.count(identity.fingerprint),
        };
        let dup = identity.fingerprint.key(twins, own_time);
        let Some(former) = identity.former else {
            return Keys {
                dup: Some(dup),
                ..Keys::default()
            };
        };
        let key = |time| {
            let twins = if former.had_id { 0 } else { twins };
            former.fingerprint.key(twins, time)
        };
        // If the key has not moved, what is left to rule out is that the record was kept unparsed.
        let dated = key(former.time);
        let has_moved = dated != dup || former.had_id != identity.has_id;
        let is_settled = has_moved || former.time.is_none();
        Keys {
            dup: Some(dup),
            former: Some(if is_settled { dated } else { key(None) }),
            had_id: former.had_id && has_moved,
        }
    }
}
