//! Reads syslog messages as they arrive from the network, many senders at a time.
//!
//! A message is read as a line of a syslog file is. What differs is that its sender and its time of
//! arrival are known, which stand in for a missing host, time or time zone.

mod frames;
#[cfg(test)]
mod tests;
pub(super) mod zones;

use std::borrow::Cow;
use std::cell::Cell;
use std::net::IpAddr;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use chrono::FixedOffset;

use super::join::{Held, Joiner};
use super::parser::{Parsed, ParsedEntry, RecordParser};
use super::reader::Sequence;
use super::{BadRecords, Flow, Format, ReadOptions, Record};
use crate::formats::importers::syslog::{self, Header};
use crate::model::duplicate::{DupSalt, Keys};
use crate::model::entry::Entry;
use crate::model::json::Json;
use crate::model::time::{Time, rfc3339};
use zones::Zones;

pub use frames::{Framer, Frames};

/// What one sender's messages have left unfinished, such as half an audit event.
pub type Unfinished = Held;

/// What a message gives.
pub enum Received<'a> {
    Entry {
        entry: Entry<'a>,
        /// Only a record with an id has any: a line that comes twice happened twice.
        keys: Keys,
        /// The host in the header, or else the sender's address.
        host: &'a str,
    },
    Rejected(String),
}

/// What to do with unfinished records after the last message.
#[derive(Clone, Copy)]
pub enum Then {
    /// Keep them, since more is on its way.
    Wait,
    /// End those that have waited long enough, by this clock.
    Pause(Duration),
    Finish,
}

/// Some messages of one sender, each with its time of arrival.
pub struct Arrivals<M> {
    pub address: IpAddr,
    pub messages: M,
    pub then: Then,
}

pub struct MessageReader {
    options: ReadOptions,
    salt: DupSalt,
    zones: Zones,
}

impl MessageReader {
    pub fn new(options: ReadOptions, salt: DupSalt) -> Self {
        Self {
            options,
            salt,
            zones: Zones::default(),
        }
    }

    /// Returns what is still unfinished, for the next call on that sender. If `take` breaks, the
    /// rest of that one record is left out.
    pub fn read<'m>(
        &mut self,
        unfinished: Unfinished,
        arrivals: Arrivals<impl Iterator<Item = (&'m str, Time)>>,
        take: &mut dyn FnMut(Received<'_>) -> Flow,
    ) -> Unfinished {
        let format = Format::Foreign(&syslog::IMPORTER);
        let peer = arrivals.address.to_string();
        let arrival = Cell::new(chrono::Utc::now());
        let guesses_zones = self.options.hints.zone.is_none();
        let zones = &mut self.zones;
        let mut parser = RecordParser::new(&self.options, Some(self.salt), BadRecords::Keep);
        let mut sequence = Sequence::default();
        let mut take_record = |_, record: Record<'_>| {
            let header = first_header(&record);
            let host = header.as_ref().map_or("", |header| header.host);
            let host = if host.is_empty() { &peer } else { host }.to_owned();
            let local_time = header
                .filter(|_| guesses_zones)
                .and_then(|header| header.local_time(arrival.get()));
            let offset = local_time
                .and_then(|time| zones.offset_of((arrivals.address, &host), time, arrival.get()));
            let known = Known {
                host: &host,
                arrival: arrival.get(),
                zone: local_time.zip(offset),
            };
            let _only_this_record = parser.parse(format, record, &mut |parsed| match parsed {
                Parsed::Entry(parsed) => take(known.complete(parsed, &mut sequence)),
                Parsed::Rejected(reason) => take(Received::Rejected(reason)),
                Parsed::Note(note) => {
                    tracing::debug!("syslog from {peer}: {note}");
                    Flow::Continue(())
                }
            });
            Flow::Continue(())
        };
        let is_holding = AtomicBool::default();
        let mut joiner = Joiner::new(format, &is_holding, &mut take_record).resume(unfinished);
        for (message, arrived_at) in arrivals.messages {
            arrival.set(arrived_at);
            let line = with_header(message, &peer, arrived_at);
            let _never_stops = joiner.push(0, Record::Whole(Json::string(&*line)));
        }
        let _never_stops = match arrivals.then {
            Then::Wait => Flow::Continue(()),
            Then::Pause(clock) => joiner.pause(clock, false),
            Then::Finish => {
                let _never_stops = joiner.finish();
                return Unfinished::default();
            }
        };
        joiner.suspend()
    }
}

/// What is known of a message, beyond what it says.
struct Known<'a> {
    host: &'a str,
    arrival: Time,
    /// The header's time as if it were UTC, and the offset that it really has.
    zone: Option<(Time, FixedOffset)>,
}

impl<'a> Known<'a> {
    fn complete(&self, parsed: ParsedEntry<'a>, sequence: &mut Sequence) -> Received<'a> {
        let mut entry = parsed.entry;
        let keys = sequence.next_sound(parsed.identity.filter(|it| it.has_id), entry.time);
        match (entry.time, self.zone) {
            (None, _) => entry = entry.at(self.arrival),
            // A payload's own time has its own zone.
            (Some(time), Some((local, offset))) if time == local => {
                to_utc(&mut entry, time, offset)
            }
            _ => {}
        }
        if entry.fields.get("host").is_none() {
            entry.fields.push("host", Json::string(self.host));
        }
        Received::Entry {
            entry,
            keys,
            host: self.host,
        }
    }
}

/// Corrects the entry's time, and says so in its metadata.
pub(super) fn to_utc(entry: &mut Entry<'_>, local: Time, offset: FixedOffset) {
    let time = local - offset;
    entry.time = Some(time);
    if let Some(field) = entry.fields.get_mut("time") {
        *field = Json::string(rfc3339(time));
    }
    if let Some(metadata) = entry.fields.get_mut("metadata") {
        metadata.push("assumed_offset", Json::string(offset.to_string()));
    }
}

fn first_header<'r>(record: &'r Record<'_>) -> Option<Header<'r>> {
    let Record::Whole(value) = record else {
        return None;
    };
    Header::parse(value.items().first().unwrap_or(value).text()?)
}

/// Gives a message without a header the time and the sender's address, as a relay does by RFC 3164.
fn with_header<'m>(message: &'m str, peer: &str, arrival: Time) -> Cow<'m, str> {
    if Header::parse(message).is_some_and(|header| !is_an_applications_line(&header)) {
        return message.into();
    }
    let priority_end = message
        .strip_prefix('<')
        .and_then(|rest| rest.split_once('>'))
        .filter(|(digits, _)| digits.parse::<u8>().is_ok())
        .map_or(0, |(digits, _)| digits.len() + 2);
    let (priority, text) = message.split_at(priority_end);
    let text = text.trim_start();
    let time = rfc3339(arrival);
    if starts_with_a_program(text) {
        format!("{priority}{time} {peer} {text}").into()
    } else {
        format!("{priority}1 {time} {peer} - - - - {text}").into()
    }
}

/// A word before a colon is not enough. If `password: x` or `postgres://a:x@b` lost its start to
/// the program's name, the rest would no longer look like a secret.
fn starts_with_a_program(text: &str) -> bool {
    const WELL_KNOWN: [&str; 5] = ["kernel", "login", "sshd", "su", "sudo"];
    let Some((tag, message)) = text.split_once(": ") else {
        return false;
    };
    let with_pid = tag.strip_suffix(']').and_then(|tag| tag.split_once('['));
    let with_pid = with_pid.filter(|(_, pid)| pid.parse::<u32>().is_ok());
    let name = with_pid.map_or(tag, |(name, _)| name);
    let is_name = name.starts_with(char::is_alphabetic) && !name.contains([' ', ':', '=']);
    let is_record = ["{\"", "@cee:", "CEF:", "LEEF:", "type="]
        .iter()
        .any(|start| message.starts_with(start));
    is_name && (with_pid.is_some() || WELL_KNOWN.contains(&name) || is_record)
}

/// Such a line starts with a date too, but then has a level or a separator in the place of a host.
fn is_an_applications_line(header: &Header<'_>) -> bool {
    const LEVELS: [&str; 8] = [
        "TRACE", "DEBUG", "INFO", "WARN", "WARNING", "ERROR", "FATAL", "CRITICAL",
    ];
    LEVELS.contains(&header.host) || matches!(header.host, "-" | "|")
}
