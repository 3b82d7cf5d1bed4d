//! Makes an entry of a record in a known format, of plain text, or of what does not parse.

use chrono::{Datelike, Utc};

use super::layers::{self, Layer, Layers};
use super::output::{Made, with_metadata};
use super::{BadRecords, Fault, Flow, Format, Parse, Parsed};
use crate::formats::carriers::borrowed;
use crate::formats::importers::{Fields, syslog};
use crate::formats::logs::released::{self, Former};
use crate::model::entry::{Entry, SalvagedEntry, UNPARSED_NATIVE};
use crate::model::json::Json;
use crate::model::time::{Time, TimeHints, parse_time, rfc3339};

impl Parse<'_> {
    pub(super) fn reject(&mut self, reason: String) -> Flow {
        (self.take)(Parsed::Rejected(reason))
    }

    /// A record that does not parse. In another system's log it is always kept.
    pub(super) fn broken(&mut self, reason: String, text: Option<Json<'_>>) -> Flow {
        let file = self.file;
        let source = match file {
            Format::Foreign(_) | Format::Mapped(..) | Format::Logfmt => file.name(),
            Format::OtherText => "text",
            _ if self.bad_records == BadRecords::Keep => "native",
            _ => return self.reject(reason),
        };
        match text {
            Some(text) => self.keep_unparsed(source, reason, text, None),
            None => self.reject(reason),
        }
    }

    pub(super) fn keep_unparsed<'a>(
        &mut self,
        source: &str,
        reason: String,
        raw: Json<'a>,
        outer: Layers<'a>,
    ) -> Flow {
        let time = self.carriers_time(outer);
        let made = Made {
            entry: unparsed_from(layers::host(outer), source, raw, time),
            own_fingerprint: None,
            fault: Some(Fault::Unparsed(reason)),
            takes_last_time: time.is_none(),
        };
        self.pass_on(made, outer)
    }

    fn carriers_time(&self, outer: Layers<'_>) -> Option<Time> {
        parse_time(layers::time(outer)?, &self.hints).ok()
    }

    /// The hints, with a year for a syslog timestamp that has none.
    pub(super) fn hints_in(&self, outer: Layers<'_>, line: &str) -> TimeHints {
        let carried = outer.and_then(|_| self.carriers_time(outer));
        let year = match (carried, self.hints.year) {
            (None, Some(year)) => year,
            // A line is carried after it was written.
            (carried, _) => {
                let limit = carried.unwrap_or_else(Utc::now);
                match syslog::stamp_of(line) {
                    Some(stamp) => syslog::years::first_year(std::iter::once(stamp), limit),
                    None => limit.year(),
                }
            }
        };
        TimeHints {
            year: Some(year),
            ..self.hints
        }
    }

    pub(super) fn text_in_format(
        &mut self,
        format: Format<'_>,
        text: &str,
        outer: Layers<'_>,
    ) -> Flow {
        let record = match format {
            Format::Mapped(_, mapping) => mapping.record_of_text(text),
            _ => Ok(Json::string(text)),
        };
        match record {
            Ok(record) => self.in_format(format, record, outer),
            Err(reason) => self.keep_unparsed(format.name(), reason, Json::string(text), outer),
        }
    }

    pub(super) fn in_format<'a>(
        &mut self,
        format: Format<'_>,
        record: Json<'a>,
        outer: Layers<'a>,
    ) -> Flow {
        self.try_format(format, record, outer)
            .unwrap_or_else(|(reason, record)| {
                self.keep_unparsed(format.name(), reason, record, outer)
            })
    }

    /// The error says why the format cannot read the record, and gives it back.
    pub(super) fn try_format<'a>(
        &mut self,
        format: Format<'_>,
        record: Json<'a>,
        outer: Layers<'a>,
    ) -> Result<Flow, (String, Json<'a>)> {
        let hints = record
            .text()
            .map_or(self.hints, |line| self.hints_in(outer, line));
        let (fields, source, warning) = match format {
            Format::Foreign(importer) => (
                (importer.fields)(&record, &hints),
                Json::string(importer.name),
                importer.warning(&record),
            ),
            Format::Mapped(name, mapping) => (
                mapping.fields(&record, &hints),
                Json::string(name.to_owned()),
                None,
            ),
            _ => (Err("the format has no mapping".into()), Json::Null, None),
        };
        let has_id = |fields: &Fields<'_>| {
            let id = fields.iter().find(|(name, _)| *name == "id");
            id.is_some_and(|(_, id)| id.text().is_some_and(|id| !id.is_empty()))
        };
        let is_carried_with_id = outer.is_some() && fields.as_ref().is_ok_and(has_id);
        // Only the user's mapping knows where release 0.1 found the time.
        if outer.is_none()
            && self.options.mappings.contains_key(format.name())
            && let (Ok(fields), Some(fingerprint)) = (&fields, self.fingerprint)
            && let Some((_, time)) = fields.iter().find(|(name, _)| *name == "time")
            && let Some(time) = time.text().and_then(|it| released::misread(it, &hints))
        {
            self.former = Some(Former {
                fingerprint,
                time: Some(time),
                had_id: has_id(fields),
            });
        }
        let salvaged = fields.and_then(|fields| entry_of(fields, source, outer, &hints));
        let SalvagedEntry { entry, problem } = match salvaged {
            Ok(salvaged) => salvaged,
            Err(reason) => return Err((reason, record)),
        };
        // A mapping need not have a time. Then its records are dated when they are stored.
        let is_whole_file = outer.is_none()
            && matches!(self.file, Format::Mapped(name, _) if name == format.name());
        let made = Made {
            own_fingerprint: is_carried_with_id
                .then(|| self.fingerprint_of(&record))
                .flatten(),
            takes_last_time: entry.time.is_none() && !is_whole_file,
            entry: with_metadata(entry, "raw", record),
            fault: warning.map(String::from).or(problem).map(Fault::Field),
        };
        Ok(self.pass_on(made, outer))
    }

    /// The message of a syslog line, which a shipper has taken apart.
    pub(super) fn syslog_message(&mut self, layer: &Layer<'_>, message: &str) -> Flow {
        let envelope = layer.envelope;
        let [program, pid, host] = [&envelope.program, &envelope.pid, &envelope.host]
            .map(|text| text.as_deref().unwrap_or_default());
        let fields = syslog::message_fields(program, pid, host, message);
        self.of_text(fields, "syslog", Json::string(message), Some(layer))
    }

    /// A carrier's payload that says nothing that we understand.
    pub(super) fn plain_message(&mut self, payload: &Json<'_>, outer: Layers<'_>) -> Flow {
        let innermost = outer.map_or("text", |layer| layer.envelope.name);
        let source = layers::name(outer).unwrap_or(innermost);
        let mut fields = vec![
            ("action", Json::string(format!("{source}.message"))),
            ("outcome", Json::string("unknown")),
        ];
        let raw = match payload.text() {
            Some(text) => {
                fields.push(("message", Json::string(text.trim_end())));
                Json::Null
            }
            None => borrowed(payload),
        };
        self.of_text(fields, source, raw, outer)
    }

    fn of_text<'a>(
        &mut self,
        fields: Fields<'a>,
        source: &'a str,
        raw: Json<'a>,
        outer: Layers<'a>,
    ) -> Flow {
        let message = fields.iter().find(|(name, _)| *name == "message");
        let message = message.map(|(_, message)| message.clone());
        match entry_of(fields, Json::string(source), outer, &self.hints) {
            Ok(SalvagedEntry { entry, problem }) => {
                let made = Made {
                    own_fingerprint: None,
                    takes_last_time: entry.time.is_none(),
                    entry: with_metadata(entry, "raw", raw),
                    fault: problem.map(Fault::Field),
                };
                self.pass_on(made, outer)
            }
            Err(reason) => self.keep_unparsed(source, reason, message.unwrap_or(raw), outer),
        }
    }
}

/// An entry of the fields that a format found. It fails without an action or a readable time.
fn entry_of<'a>(
    mut fields: Fields<'a>,
    source: Json<'a>,
    outer: Layers<'a>,
    hints: &TimeHints,
) -> Result<SalvagedEntry<'a>, String> {
    fields.push(("source", source));
    if !fields.iter().any(|(name, _)| *name == "actor") {
        fields.push(("actor", Json::object([("type", Json::string("system"))])));
    }
    let mut record = Json::object(fields);
    layers::fill_in(&mut record, outer);
    let has_time = record
        .get("time")
        .is_some_and(|time| time.text() != Some(""));
    let SalvagedEntry { entry, problem } = Entry::salvage(record, hints)?;
    let has_action = entry.fields.text_at(&["action"]) != Some(UNPARSED_NATIVE);
    match problem {
        Some(reason) if !has_action || (has_time && entry.time.is_none()) => Err(reason),
        problem => Ok(SalvagedEntry { entry, problem }),
    }
}

/// An entry that keeps a record which cannot be parsed, for when nobody can send it again.
pub fn unparsed<'a>(source: &str, raw: Json<'a>, time: Option<Time>) -> Entry<'a> {
    unparsed_from(None, source, raw, time)
}

fn unparsed_from<'a>(
    host: Option<&'a str>,
    source: &str,
    raw: Json<'a>,
    time: Option<Time>,
) -> Entry<'a> {
    let fields = Json::object([
        ("time", time.map(rfc3339).into()),
        ("action", Json::string(format!("{source}.unparsed"))),
        ("actor", Json::object([("type", Json::string("system"))])),
        ("outcome", Json::string("unknown")),
        ("host", host.into()),
        ("source", Json::string(source.to_owned())),
    ]);
    let entry = Entry::from_native(fields, &TimeHints::default());
    with_metadata(entry.expect("these fields are valid"), "raw", raw)
}
