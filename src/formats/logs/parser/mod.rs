//! Turns one record into its entries. What comes out depends on no other record.
//!
//! `routing` finds what the record is, opening any carriers on the way. `entries` makes an entry of
//! what is innermost.

mod entries;
mod layers;
mod output;
mod routing;
mod usual_names;

use super::released::{self, Former};
use super::{BadRecords, Flow, Format, Note, ReadOptions, Record, csv_columns};
use crate::formats::{carriers, usual};
use crate::model::duplicate::{DupKeys, DupSalt, Fingerprint};
use crate::model::entry::{Entry, MAX_ENTRY_BYTES};
use crate::model::json::Json;
use crate::model::time::TimeHints;

pub use entries::unparsed;

/// What a record gives. Most give one entry.
pub enum Parsed<'a> {
    Entry(ParsedEntry<'a>),
    Rejected(String),
    Note(Note),
}

impl Parsed<'_> {
    pub fn into_owned(self) -> Parsed<'static> {
        match self {
            Self::Entry(parsed) => Parsed::Entry(ParsedEntry {
                entry: Entry {
                    fields: parsed.entry.fields.into_owned(),
                    time: parsed.entry.time,
                },
                identity: parsed.identity,
                fault: parsed.fault,
                takes_last_time: parsed.takes_last_time,
            }),
            Self::Rejected(reason) => Parsed::Rejected(reason),
            Self::Note(note) => Parsed::Note(note),
        }
    }
}

pub struct ParsedEntry<'a> {
    pub entry: Entry<'a>,
    /// None if it gets no duplicate key.
    pub identity: Option<Identity>,
    pub fault: Option<Fault>,
    /// It has no time, and gets that of the record before it.
    pub takes_last_time: bool,
}

/// What is wrong with an entry that can be stored all the same.
pub enum Fault {
    /// A value was moved into the metadata.
    Field(String),
    /// Its time cannot be read. It is kept only if an earlier record's could be.
    Time(String),
    Unparsed(String),
}

/// What an entry's duplicate keys are made from.
#[derive(Clone, Copy)]
pub struct Identity {
    pub fingerprint: Fingerprint,
    pub has_id: bool,
    pub former: Option<Former>,
}

/// Holds only settings and a buffer. Each thread can have its own.
pub struct RecordParser<'o> {
    options: &'o ReadOptions,
    /// The importer or mapping that the user named.
    given: Option<Format<'o>>,
    bad_records: BadRecords,
    keys: Option<DupKeys>,
}

/// The parsing of one record.
struct Parse<'p> {
    options: &'p ReadOptions,
    given: Option<Format<'p>>,
    bad_records: BadRecords,
    keys: Option<&'p mut DupKeys>,
    file: Format<'p>,
    hints: TimeHints,
    /// That of the record as it was cut.
    fingerprint: Option<Fingerprint>,
    former: Option<Former>,
    /// The parts after the first, until they are joined to it.
    later_parts: &'p [Json<'p>],
    /// How many entries the record has given, if it holds a list.
    listed: Option<u64>,
    /// How many more bytes its payloads may expand to.
    decoding_budget: usize,
    take: &'p mut dyn FnMut(Parsed<'_>) -> Flow,
}

impl<'o> RecordParser<'o> {
    /// Without a salt, entries get no identity.
    pub fn new(options: &'o ReadOptions, salt: Option<DupSalt>, bad_records: BadRecords) -> Self {
        Self {
            options,
            given: options.given().filter(|given| given.is_described()),
            bad_records,
            keys: salt.map(DupKeys::new),
        }
    }

    /// `file` is the format of the file that the record was cut from.
    pub fn parse(
        &mut self,
        file: Format<'_>,
        record: Record<'_>,
        take: &mut dyn FnMut(Parsed<'_>) -> Flow,
    ) -> Flow {
        let years = record.years();
        let mut parse = self.begin(file, take);
        let mut released_hints = parse.hints;
        if let Some(years) = years {
            parse.hints.year = Some(years.year);
            released_hints.year = Some(years.released);
        }
        match record {
            Record::Whole(record) | Record::InYear(record, _) => {
                parse.whole(record, &released_hints)
            }
            Record::Broken { reason, text } => {
                let text = text.map(Json::string);
                parse.fingerprint = text.as_ref().and_then(|text| parse.fingerprint_of(text));
                parse.former = parse.fingerprint.map(Former::unparsed);
                parse.broken(reason, text)
            }
        }
    }

    fn begin<'p>(
        &'p mut self,
        file: Format<'p>,
        take: &'p mut dyn FnMut(Parsed<'_>) -> Flow,
    ) -> Parse<'p> {
        Parse {
            options: self.options,
            given: self.given,
            bad_records: self.bad_records,
            keys: self.keys.as_mut(),
            file,
            hints: self.options.hints,
            fingerprint: None,
            former: None,
            later_parts: &[],
            listed: None,
            decoding_budget: MAX_ENTRY_BYTES,
            take,
        }
    }
}

impl Parse<'_> {
    fn fingerprint_of(&mut self, record: &Json<'_>) -> Option<Fingerprint> {
        self.keys.as_mut().map(|keys| keys.fingerprint(record))
    }

    fn whole(mut self, mut record: Json<'_>, released_hints: &TimeHints) -> Flow {
        if matches!(&record, Json::Object(members) if members.is_empty()) {
            return self.reject("the record has no \"action\", nor anything else".into());
        }
        let in_journal = match self.file {
            Format::OtherJson => carriers::journal_record(&record),
            _ => None,
        };
        self.fingerprint = match &in_journal {
            Some(inner) => self.fingerprint_of(inner),
            None => self.fingerprint_of(&record),
        };
        let mut cell_problem = None;
        if matches!(self.file, Format::Csv) {
            record = csv_columns::to_native(record, &mut cell_problem);
        }
        let is_plain = self.given.is_none()
            && !matches!(self.file, Format::Mapped(..))
            && usual::is_plain_native(&record)
            && !released::misread_its_time(&record);
        if is_plain {
            return self.native(record, None, cell_problem);
        }
        if let (Some(fingerprint), Some(keys)) = (self.fingerprint, &mut self.keys) {
            self.former = Some(Former::of(
                &record,
                fingerprint,
                self.file,
                released_hints,
                keys,
            ));
        }
        match &record {
            _ if matches!(self.file, Format::Csv) => self.own(record, cell_problem),
            Json::Array(parts) if !parts.is_empty() => Parse {
                later_parts: &parts[1..],
                keys: self.keys.as_deref_mut(),
                take: &mut *self.take,
                ..self
            }
            .parts(&record),
            _ => self.single(record),
        }
    }
}
