//! Reading the body of a request. Its protocol says how it is cut, and which carrier each record is in.

use std::io::Cursor;
use std::sync::atomic::AtomicBool;

use super::detect::{Syntax, detect};
use super::input::Input;
use super::join::Joiner;
use super::{
    BadRecords, Flow, Format, Item, ReadOptions, Reader, Record, json_records, read_with,
    text_records,
};
use crate::formats::carriers::{hec, otlp};
use crate::model::duplicate::DupSalt;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::source::ReaderState;

/// How a body was sent.
#[derive(Debug, Clone)]
pub enum Protocol {
    /// Any file, as it is.
    Http,
    HecEvents(hec::Defaults),
    /// Lines or JSON, with nothing around them.
    HecRaw(hec::Defaults),
    Otlp(otlp::Encoding),
}

impl Protocol {
    /// As `via.how` has it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::HecEvents(_) | Self::HecRaw(_) => "hec",
            Self::Otlp(_) => "otlp",
        }
    }

    /// The text at `key` in this protocol's carrier, as the entry keeps it in its metadata.
    pub fn carrier_text<'e>(&self, entry: &'e Entry<'_>, key: &str) -> Option<&'e str> {
        // The details have the first name if the record has a `carrier` of its own.
        ["_carrier", "carrier"].into_iter().find_map(|details| {
            entry
                .fields
                .text_at(&["metadata", details, self.name(), key])
        })
    }

    /// Whether a carrier's time is that of its own record, and not one for the whole body.
    pub fn dates_each_record(&self) -> bool {
        match self {
            Self::Http | Self::HecRaw(_) => false,
            Self::HecEvents(defaults) => defaults.time.is_none(),
            Self::Otlp(_) => true,
        }
    }

    /// Roughly the size of a body's records. It refuses a body that must not be read.
    pub fn measure(&self, body: &[u8]) -> Result<usize> {
        let Self::Otlp(encoding) = self else {
            return Ok(body.len());
        };
        match encoding.measure(body) {
            Ok(repeated_bytes) => Ok(body.len() + repeated_bytes),
            Err(refusal @ otlp::Refusal::TooLarge) => Err(Error::TooLarge(refusal.to_string())),
            Err(refusal) => Err(Error::input(refusal)),
        }
    }

    /// Reads a body that was measured, until `take` breaks. Bad records are kept.
    pub fn read(
        &self,
        body: Vec<u8>,
        options: &ReadOptions,
        salt: DupSalt,
        take: &mut dyn FnMut(Item<'_>) -> Flow,
    ) -> Flow {
        let salt = Some(salt);
        if let Self::Http = self {
            return read_with(Cursor::new(body), options, salt, BadRecords::Keep, take);
        }
        let mut reader = Reader::new(options, salt, BadRecords::Keep, take);
        let mut take_record = |line, record: Record<'_>| {
            // The records of a batch are unrelated, so one without a time does not get another's.
            if !matches!(self, Self::HecRaw(_)) {
                let state = reader.state();
                reader.resume(ReaderState {
                    last_time: None,
                    ..state
                });
            }
            reader.take_record(line, Format::OtherJson, record)
        };
        let is_holding = AtomicBool::default();
        let mut joiner = Joiner::new(Format::OtherJson, &is_holding, &mut take_record);
        match self {
            Self::Otlp(encoding) => {
                let mut number = 0;
                encoding.read(&body, &mut |record| {
                    number += 1;
                    joiner.push(number, Record::whole_or_lost(record))
                })?;
            }
            _ => self.cut_text(body, options, &mut |line, record| {
                joiner.push(line, self.as_hec_event(record))
            })?,
        }
        joiner.finish()
    }

    /// It leaves the parts of a record unjoined, since their host is not known yet.
    fn cut_text(
        &self,
        body: Vec<u8>,
        options: &ReadOptions,
        take: &mut dyn FnMut(u64, Record<'_>) -> Flow,
    ) -> Flow {
        let mut input = Input::new(Cursor::new(body));
        let is_holding = AtomicBool::default();
        let mut unjoined = Joiner::new(Format::Native, &is_holding, take);
        let detected = matches!(self, Self::HecRaw(_))
            .then(|| detect(&mut input, options, BadRecords::Keep))
            .map(|detected| (detected.syntax, detected.format));
        let input = &mut input;
        let joiner = &mut unjoined;
        match detected {
            None => json_records::read(input, options, Format::OtherJson, joiner, None),
            Some((Syntax::Json, format)) => {
                json_records::read(input, options, format, joiner, None)
            }
            Some((Syntax::Lines, format)) => text_records::read(input, options, format, joiner),
            // Text in no known format is taken for a table.
            Some((Syntax::Table(_), _)) => {
                text_records::read(input, options, Format::OtherText, joiner)
            }
        }?;
        unjoined.finish()
    }

    fn as_hec_event<'a>(&'a self, record: Record<'a>) -> Record<'a> {
        let years = record.years();
        let event = match (self, record) {
            (Self::HecEvents(defaults), Record::Whole(value)) => defaults.complete(value),
            (Self::HecRaw(defaults), Record::Whole(value) | Record::InYear(value, _)) => {
                defaults.around(value)
            }
            (
                Self::HecEvents(defaults),
                Record::Broken {
                    reason,
                    text: Some(text),
                },
            ) => defaults.around_broken(text, reason),
            (
                Self::HecRaw(defaults),
                Record::Broken {
                    text: Some(text), ..
                },
            ) => defaults.around(Json::string(text)),
            (_, other) => return other,
        };
        Record::new(event, years)
    }
}
