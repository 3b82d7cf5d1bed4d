//! Makes an entry of a record that has auditty's own fields, or the usual names for them.

use super::layers::{self, Layers};
use super::output::Made;
use super::{BadRecords, Fault, Flow, Format, Note, Parse, Parsed};
use crate::formats::carriers::borrowed;
use crate::formats::logs::csv_columns;
use crate::formats::usual::{self, ActionEvidence, Reading, Setting};
use crate::model::entry::{Entry, SalvagedEntry, UNPARSED_NATIVE};
use crate::model::json::Json;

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
    /// A carrier's payload, with the attributes that were beside it.
    Attributes,
}

impl Parse<'_> {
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
            _ if shape == Shape::Attributes => true,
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
            let carrier = layers::name(outer).filter(|_| shape == Shape::Attributes);
            reading.assume_action(carrier.unwrap_or("log"));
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
}
