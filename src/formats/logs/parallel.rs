//! Reading a file of our own JSON lines on all cores.
//!
//! The reading thread only finds where records end. Other threads parse them, and prepare each entry
//! as the caller asks. The results are then put in sequence in the file's order. Any other format
//! has records that depend on their neighbours, and is read on one thread.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::Read;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{Receiver, sync_channel};

use super::input::Input;
use super::join::Joiner;
use super::parser::{Identity, Parsed, RecordParser};
use super::read::cut_or_share;
use super::reader::Sequence;
use super::{BadRecords, Flow, Format, Item, ReadOptions, Record, json_records};
use crate::formats::usual::is_plain_native;
use crate::model::document::Document;
use crate::model::duplicate::{DupSalt, Keys};
use crate::model::entry::Entry;
use crate::model::json::{self, Json};
use crate::model::secondary::may_be_marked;
use crate::model::time::{Time, parse_rfc3339_utc};

/// What reading in parallel yields.
pub enum ParallelItem<'a, T> {
    /// What `prepare` made of an entry.
    Prepared(T, Keys),
    /// Anything that was not prepared, as `read_with` would yield it.
    Other(Item<'a>),
}

/// How a file's records are read.
#[derive(Clone, Copy)]
pub struct Reading<'o> {
    pub options: &'o ReadOptions,
    pub salt: Option<DupSalt>,
    pub bad_records: BadRecords,
}

/// False for a record that is not wanted. It sees the record without its nested fields.
type Screen<'w> = &'w (dyn Fn(&Document<'_>) -> bool + Sync);

/// What the caller wants done on other threads.
pub struct EntryWork<'w, T> {
    /// It only saves time: not every record passes through it.
    pub screen: Option<Screen<'w>>,
    pub prepare: &'w (dyn Fn(Entry<'_>) -> T + Sync),
}

/// What another thread made of one record.
enum Outcome<T> {
    Prepared {
        value: T,
        identity: Option<Identity>,
        time: Option<Time>,
    },
    /// The screen ruled it out. A later record may still take its time.
    Skipped(Time),
    /// It depends on the records before it.
    Deferred(u64, Box<Parsed<'static>>),
}

/// Puts results in sequence, from other threads and from this one.
struct Collector<'t, T> {
    /// The results of the lines that were handed out, the oldest first.
    pending: VecDeque<Receiver<Vec<Outcome<T>>>>,
    sequence: Sequence,
    take: &'t mut dyn FnMut(ParallelItem<'_, T>) -> Flow,
}

/// As `read_with`, but most entries are passed through `work` on another thread.
pub fn read_in_parallel<T: Send>(
    source: impl Read + Send + 'static,
    reading: Reading<'_>,
    work: &EntryWork<'_, T>,
    take: &mut dyn FnMut(ParallelItem<'_, T>) -> Flow,
) -> Flow {
    let collector = RefCell::new(Collector {
        pending: VecDeque::new(),
        sequence: Sequence::default(),
        take,
    });
    let mut parser = reading.parser();
    let mut take_record = |line, format: Format<'_>, record: Record<'_>| {
        let mut collector = collector.borrow_mut();
        collector.wait_until_pending(0)?;
        parser.parse(format, record, &mut |parsed| collector.next(line, parsed))
    };
    rayon::in_place_scope(|scope| {
        let mut share = |first_line, lines: &str| {
            let (sender, receiver) = sync_channel(1);
            let lines = lines.to_owned();
            scope.spawn(move |_| {
                if sender
                    .send(reading.prepare_all(lines, first_line, work))
                    .is_err()
                {
                    tracing::trace!("the reading has stopped");
                }
            });
            let mut collector = collector.borrow_mut();
            collector.pending.push_back(receiver);
            collector.wait_until_pending(2 * rayon::current_num_threads())
        };
        // The entries of a live source must not wait for its next lines.
        let is_live = reading.bad_records == BadRecords::Keep;
        let share: Option<json_records::ShareLines<'_>> = Some(&mut share);
        let share = share.filter(|_| !is_live);
        let Reading {
            options,
            bad_records,
            ..
        } = reading;
        let is_holding = AtomicBool::default();
        cut_or_share(
            source,
            options,
            bad_records,
            &is_holding,
            &mut take_record,
            share,
        )?;
        collector.borrow_mut().wait_until_pending(0)
    })
}

impl<'o> Reading<'o> {
    fn parser(self) -> RecordParser<'o> {
        RecordParser::new(self.options, self.salt, self.bad_records)
    }

    /// `lines` holds one record on each line.
    fn prepare_all<T>(
        self,
        lines: String,
        first_line: u64,
        work: &EntryWork<'_, T>,
    ) -> Vec<Outcome<T>> {
        let mut outcomes = Vec::with_capacity(512);
        let mut parser = self.parser();
        let mut read = |lines: String, first_line, outcomes: &mut Vec<Outcome<T>>| {
            let mut take_record = |line, record: Record<'_>| {
                parser.parse(Format::Native, record, &mut |parsed| {
                    outcomes.push(Outcome::of(line, parsed, work));
                    Flow::Continue(())
                })
            };
            let is_holding = AtomicBool::default();
            let mut joiner = Joiner::new(Format::Native, &is_holding, &mut take_record);
            let mut input = Input::of_lines(lines, first_line);
            let _never_stops =
                json_records::read(&mut input, self.options, Format::Native, &mut joiner, None);
        };
        let Some(screen) = work.screen else {
            read(lines, first_line, &mut outcomes);
            return outcomes;
        };
        let mut start = 0;
        for (number, end) in (first_line..).zip(memchr::memchr_iter(b'\n', lines.as_bytes())) {
            let line = &lines[start..=end];
            start = end + 1;
            match time_if_ruled_out(line, screen) {
                Some(time) => outcomes.push(Outcome::Skipped(time)),
                None => read(line.into(), number, &mut outcomes),
            }
        }
        outcomes
    }
}

/// Only a sound record in our plainest shape can be ruled out, so that a bad one is still reported.
fn time_if_ruled_out(line: &str, screen: Screen<'_>) -> Option<Time> {
    let is_flat = |key: &str| !matches!(key, "before" | "after" | "metadata");
    let record = Document::unstored(json::parse_members(line, is_flat).ok()?);
    if screen(&record) {
        return None;
    }
    let fields = &record.fields;
    let is_short_for_id = |(key, value): &(json::Text<'_>, Json<'_>)| {
        matches!(key.as_ref(), "actor" | "resource") && !matches!(value, Json::Object(_))
    };
    let is_plain = is_plain_native(fields)
        && !may_be_marked(fields)
        && !fields.members().iter().any(is_short_for_id);
    parse_rfc3339_utc(fields.text_at(&["time"]).filter(|_| is_plain)?)
}

impl<T> Outcome<T> {
    fn of(line: u64, parsed: Parsed<'_>, work: &EntryWork<'_, T>) -> Self {
        match parsed {
            Parsed::Entry(parsed)
                if parsed.fault.is_none()
                    && !parsed.takes_last_time
                    && !may_be_marked(&parsed.entry.fields) =>
            {
                Self::Prepared {
                    identity: parsed.identity,
                    time: parsed.entry.time,
                    value: (work.prepare)(parsed.entry),
                }
            }
            other => Self::Deferred(line, Box::new(other.into_owned())),
        }
    }
}

impl<T> Collector<'_, T> {
    fn next(&mut self, line: u64, parsed: Parsed<'_>) -> Flow {
        let mut take = |item: Item<'_>| (self.take)(ParallelItem::Other(item));
        self.sequence.next(line, parsed, &mut take)
    }

    /// Passes results on until no more than `count` are pending.
    fn wait_until_pending(&mut self, count: usize) -> Flow {
        while self.pending.len() > count
            && let Some(oldest) = self.pending.pop_front()
        {
            // Its thread has panicked, and the scope is about to pass that on.
            let Ok(outcomes) = oldest.recv() else {
                return Flow::Break(());
            };
            for outcome in outcomes {
                match outcome {
                    Outcome::Prepared {
                        value,
                        identity,
                        time,
                    } => {
                        let keys = self.sequence.next_sound(identity, time);
                        (self.take)(ParallelItem::Prepared(value, keys))?;
                    }
                    Outcome::Skipped(time) => {
                        self.sequence.next_sound(None, Some(time));
                    }
                    Outcome::Deferred(line, parsed) => self.next(line, *parsed)?,
                }
            }
        }
        Flow::Continue(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use proptest::prelude::*;

    use super::*;
    use crate::formats::logs::read_with;
    use crate::testing::seeded;

    fn describe(item: Item<'_>) -> String {
        match item {
            Item::Entry(entry, keys) => format!("{} {keys:?}", entry.fields),
            Item::Rejected { line, reason } | Item::Unparsed { line, reason } => {
                format!("{line}: {reason}")
            }
            Item::Note { line, note } => format!("{line}: {note}"),
        }
    }

    const ODD_LINES: [&str; 9] = [
        r#"{"action":"a","time":"soon"}"#,
        r#"{"action":"a","x":{"y":1}"#,
        r#"{"action":"a","x":"}"#,
        "{\n \"action\": \"pretty\"\n}",
        "[\n{\"action\":\"a\"}\n{\"action\":\"b\"}\n]",
        r#"{"items":[{"action":"a"},{"action":"b"}]}"#,
        r#"{"ts":1772366400,"event":"login","user":"ada"}"#,
        r#"{"action":"twin","time":1772366400}"#,
        "junk",
    ];

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

        #[test]
        fn all_cores_read_what_one_does(kinds in proptest::collection::vec(0..30_usize, 1..120), end in "\r?\n") {
            let plain = |number| format!(r#"{{"id":{number},"time":1772366400,"action":"a"}}"#);
            let line = |(number, kind): (usize, &usize)| ODD_LINES.get(*kind).map_or(plain(number), |odd| odd.to_string()) + &end;
            let text = plain(0) + &end + &kinds.iter().enumerate().map(line).collect::<String>();
            let options = ReadOptions::default();
            let salt = Some(DupSalt::default());

            let mut by_one = Vec::new();
            let _ = read_with(Cursor::new(text.clone()), &options, salt, BadRecords::Reject, &mut |item| {
                by_one.push(describe(item));
                Flow::Continue(())
            });
            let mut by_all = Vec::new();
            let reading = Reading { options: &options, salt, bad_records: BadRecords::Reject };
            let _ = read_in_parallel(Cursor::new(text), reading, &EntryWork { screen: None, prepare: &|entry| entry.fields.to_string() }, &mut |item| {
                by_all.push(match item {
                    ParallelItem::Prepared(fields, keys) => format!("{fields} {keys:?}"),
                    ParallelItem::Other(item) => describe(item),
                });
                Flow::Continue(())
            });
            prop_assert_eq!(by_all, by_one);
        }
    }
}
