//! Makes an entry of a record: by its format, by the usual names, or as plain text.

use chrono::{Datelike, Utc};

use super::layers::{self, Layer, Layers};
use super::{BadRecords, Fault, Flow, Format, Identity, Note, Parse, Parsed, ParsedEntry};
use crate::formats::carriers::borrowed;
use crate::formats::importers::{Fields, syslog};
use crate::formats::logs::csv_columns;
use crate::formats::logs::released::{self, Former};
use crate::formats::usual::{self, ActionEvidence, Reading, Setting};
use crate::model::duplicate::Fingerprint;
use crate::model::entry::{Entry, SalvagedEntry, UNPARSED_NATIVE};
use crate::model::json::Json;
use crate::model::time::{Time, TimeHints, parse_time, rfc3339};

/// The entries of a list each repeat its carrier's details, unless those are larger than this.
const MAX_REPEATED_DETAILS_BYTES: usize = 4096;
const NO_ACTION: &str = "the record has no \"action\", nor another usual name for what was done";

/// What a record in no known format has to say in order to be read.
#[derive(Clone, Copy, PartialEq)]
pub enum Needed {
    /// What was done.
    Action,
    /// Nothing else could read it better.
    Anything,
}

/// What a record was written as.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Json,
    Row,
    Logfmt,
}

/// An entry that is about to be passed on.
struct Made<'a> {
    entry: Entry<'a>,
    /// The fingerprint of a carried record that has an id, which is the same in any carrier.
    own_fingerprint: Option<Fingerprint>,
    fault: Option<Fault>,
    takes_last_time: bool,
}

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
            entry: unparsed(source, raw, time),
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

    /// A record of our own formats that has other members too, or values in another form.
    pub(super) fn own(&mut self, mut record: Json<'_>, cell_problem: Option<String>) -> Flow {
        let is_row = matches!(self.file, Format::Csv);
        let setting = Setting {
            hints: self.hints,
            is_row,
            guesses_time: is_row,
        };
        let reading = Reading::of(&record, &setting);
        let doubt = reading.doubt.clone();
        if let Some(doubt) = &doubt
            && self.bad_records == BadRecords::Reject
        {
            return self.needs_mapping(&record, Shape::Json, doubt.clone());
        }
        self.apply(reading, &mut record, None)?;
        self.native(record, None, cell_problem.or(doubt))
    }

    pub(super) fn by_usual_names(
        &mut self,
        original: &Json<'_>,
        shape: Shape,
        needed: Needed,
        outer: Layers<'_>,
    ) -> Option<Flow> {
        let mut cell_problem = None;
        let mut record = match shape {
            Shape::Row => csv_columns::to_native(csv_columns::renamed(original), &mut cell_problem),
            _ => borrowed(original),
        };
        let is_own = shape == Shape::Json && record.get("action").is_some();
        let has_carriers_time = layers::time(outer).is_some();
        let setting = Setting {
            hints: self.hints,
            is_row: shape == Shape::Row,
            guesses_time: !is_own && !has_carriers_time,
        };
        let mut reading = Reading::of(&record, &setting);
        let is_dated = reading.has_time || has_carriers_time || reading.doubt.is_some();
        let is_readable = match reading.action {
            // Daemons log pairs such as `event=start`. Those stay the program's messages.
            ActionEvidence::Stated if outer.is_some_and(|it| it.envelope.is_system_log()) => {
                is_own || reading.names_someone
            }
            ActionEvidence::Stated => true,
            _ if needed == Needed::Action => false,
            // Among our own records, one without an action is a mistake.
            _ if outer.is_none() && matches!(self.file, Format::Native) => false,
            ActionEvidence::Vague => is_dated || reading.names_someone,
            ActionEvidence::Missing => {
                let said = [is_dated, reading.names_someone, reading.has_message];
                said.into_iter().filter(|is_said| *is_said).count() >= 2
            }
        };
        if !is_readable {
            return None;
        }
        let doubt = reading.doubt.clone();
        if let Some(doubt) = &doubt
            && self.bad_records == BadRecords::Reject
        {
            return Some(self.needs_mapping(original, shape, doubt.clone()));
        }
        if reading.action == ActionEvidence::Missing {
            reading.assume_action();
        }
        let has_id = record.text_at(&["id"]).is_some_and(|id| !id.is_empty());
        let own_fingerprint = (has_id && outer.is_some()).then(|| self.fingerprint_of(original));
        if self.apply(reading, &mut record, outer).is_break() {
            return Some(Flow::Break(()));
        }
        let source = layers::name(outer).or((shape == Shape::Logfmt).then_some("logfmt"));
        if record.text_at(&["source"]).is_none() && source.is_some() {
            record.push("source", source.into());
        }
        if !is_own && record.get("outcome").is_none() {
            record.push("outcome", Json::string("unknown"));
        }
        layers::fill_in(&mut record, outer);
        let made = self.salvaged(record, cell_problem.or(doubt), is_own);
        Some(match made {
            Ok(made) => {
                // In another system's log, a record without a time is not left without a key.
                let is_stray = outer.is_some() || (self.file.is_described() && !is_own);
                let made = Made {
                    own_fingerprint: own_fingerprint.flatten(),
                    takes_last_time: made.takes_last_time
                        || (is_stray && made.entry.time.is_none()),
                    ..made
                };
                self.pass_on(made, outer)
            }
            Err(reason) => self.reject(reason),
        })
    }

    /// Adds what was found to the record, and tells the user what that assumes.
    fn apply<'a>(
        &mut self,
        mut reading: Reading<'a>,
        record: &mut Json<'a>,
        outer: Layers<'_>,
    ) -> Flow {
        let mut assumed = std::mem::take(&mut reading.assumed);
        let is_dated =
            reading.has_time || layers::time(outer).is_some() || record.get("time").is_some();
        reading.add_to(record);
        if assumed.is_empty() {
            return Flow::Continue(());
        }
        if !is_dated {
            assumed.push("the time of reading, as no time is named".into());
        }
        (self.take)(Parsed::Note(Note::Assumed(assumed)))
    }

    /// A record in which the usual names find too little.
    pub(super) fn without_action(&mut self, record: &Json<'_>, shape: Shape) -> Flow {
        match self.file {
            Format::Native => self.native(borrowed(record), None, None),
            _ if self.bad_records == BadRecords::Reject => {
                self.needs_mapping(record, shape, NO_ACTION.into())
            }
            _ => {
                self.suggest_mapping(record, shape)?;
                self.native(borrowed(record), None, None)
            }
        }
    }

    fn needs_mapping(&mut self, record: &Json<'_>, shape: Shape, reason: String) -> Flow {
        self.reject(reason)?;
        self.suggest_mapping(record, shape)
    }

    fn suggest_mapping(&mut self, record: &Json<'_>, shape: Shape) -> Flow {
        let Some(mut mapping) = usual::mapping_for(record) else {
            return Flow::Continue(());
        };
        if shape == Shape::Logfmt {
            mapping = mapping.replacen('\n', "\nsyntax = \"logfmt\"\n", 1);
        }
        (self.take)(Parsed::Note(Note::Mapping(mapping)))
    }

    /// A record in our own shape. `problem` is one that was found in it already.
    pub(super) fn native(
        &mut self,
        record: Json<'_>,
        outer: Layers<'_>,
        problem: Option<String>,
    ) -> Flow {
        match self.salvaged(record, problem, true) {
            Ok(made) => self.pass_on(made, outer),
            Err(reason) => self.reject(reason),
        }
    }

    /// An odd value moves into the metadata. That is worth a warning only in a record that was
    /// written for auditty, which `is_own` says. The error is why the record is rejected.
    fn salvaged<'a>(
        &self,
        record: Json<'a>,
        known: Option<String>,
        is_own: bool,
    ) -> Result<Made<'a>, String> {
        let time = record
            .get("time")
            .filter(|time| !time.is_null() && time.text() != Some(""));
        let has_time = time.is_some();
        let spells_a_time = time
            .and_then(Json::text)
            .is_some_and(|text| text.contains(|it| matches!(it, '1'..='9')));
        let SalvagedEntry { entry, problem } = Entry::salvage(record, &self.hints)?;
        let can_be_repaired = self.bad_records == BadRecords::Reject;
        let mut takes_last_time = false;
        let fault = match problem {
            None => known.map(Fault::Field),
            Some(reason) if entry.fields.text_at(&["action"]) == Some(UNPARSED_NATIVE) => {
                if can_be_repaired {
                    return Err(reason);
                } else if entry.time.is_none() && !entry.has_id() {
                    Some(Fault::Unparsed(reason))
                } else {
                    Some(Fault::Field(reason))
                }
            }
            Some(reason) if has_time && entry.time.is_none() => {
                // The reason names an option with which the time can be read.
                if can_be_repaired && reason.contains(" --") {
                    return Err(reason);
                }
                takes_last_time = true;
                Some(if can_be_repaired && spells_a_time {
                    Fault::Time(reason)
                } else {
                    Fault::Field(reason)
                })
            }
            Some(reason) if is_own => Some(Fault::Field(reason)),
            Some(_) => known.map(Fault::Field),
        };
        Ok(Made {
            entry,
            own_fingerprint: None,
            fault,
            takes_last_time,
        })
    }

    fn pass_on<'a>(&mut self, made: Made<'a>, outer: Layers<'a>) -> Flow {
        let mut entry = made.entry;
        let is_repeated = self.listed.is_some_and(|earlier| earlier > 0);
        let is_kept = |details: &Json<'_>| {
            !is_repeated || details.to_string().len() <= MAX_REPEATED_DETAILS_BYTES
        };
        if let Some(details) = layers::details(outer).filter(is_kept) {
            entry = with_metadata(entry, "carrier", details);
        }
        let is_undated = made.takes_last_time || matches!(made.fault, Some(Fault::Unparsed(_)));
        let has_id = entry.has_id();
        let fingerprint = match (made.own_fingerprint, self.listed) {
            _ if !has_id && !is_undated && entry.time.is_none() => None,
            (Some(own), _) => Some(own),
            (None, Some(number)) => self.derived_fingerprint(Json::number(number)),
            // Its key must not be that of release 0.1. Otherwise it would keep the same record out
            // when the user imports it again with the right options.
            (None, None) if is_undated && !has_id => self.derived_fingerprint(Json::Null),
            (None, None) => self.fingerprint,
        };
        self.listed = self.listed.map(|earlier| earlier + 1);
        (self.take)(Parsed::Entry(ParsedEntry {
            identity: fingerprint.map(|fingerprint| Identity {
                fingerprint,
                has_id,
                former: self.former,
            }),
            entry,
            fault: made.fault,
            takes_last_time: made.takes_last_time,
        }))
    }

    fn derived_fingerprint(&mut self, mark: Json<'_>) -> Option<Fingerprint> {
        let of_record = faster_hex::hex_string(self.fingerprint?.as_bytes());
        self.fingerprint_of(&Json::Array(vec![mark, Json::string(of_record)]))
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

fn with_metadata<'a>(mut entry: Entry<'a>, key: &'a str, value: Json<'a>) -> Entry<'a> {
    match entry.fields.get_mut("metadata") {
        _ if value.is_null() => {}
        // The record's own member of that name keeps it.
        Some(metadata) if key == "carrier" && metadata.get(key).is_some() => {
            metadata.push("_carrier", value);
        }
        Some(metadata) => metadata.push(key, value),
        None => entry.fields.push("metadata", Json::object([(key, value)])),
    }
    entry
}

/// An entry that keeps a record which cannot be parsed, for when nobody can send it again.
pub fn unparsed<'a>(source: &str, raw: Json<'a>, time: Option<Time>) -> Entry<'a> {
    let fields = Json::object([
        ("time", time.map(rfc3339).into()),
        ("action", Json::string(format!("{source}.unparsed"))),
        ("actor", Json::object([("type", Json::string("system"))])),
        ("outcome", Json::string("unknown")),
        ("source", Json::string(source.to_owned())),
    ]);
    let entry = Entry::from_native(fields, &TimeHints::default());
    with_metadata(entry.expect("these fields are valid"), "raw", raw)
}
