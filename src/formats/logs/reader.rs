//! Turns the records that were cut from a file into entries.

use super::format::{Format, ReadOptions};
use super::twins::TwinCounter;
use super::{BadRecords, Flow, Item, Record, csv_columns};
use crate::formats::importers::Fields;
use crate::model::duplicate::{DupKey, DupKeys, DupSalt, Fingerprint};
use crate::model::entry::{Entry, SalvagedEntry, UNPARSED_NATIVE};
use crate::model::json::Json;
use crate::model::time::{Time, TimeHints, rfc3339};

/// A longer run of unparsed records means that this is the wrong file, not a damaged log. It must
/// not fill an append-only log.
pub const MAX_UNPARSED_IN_A_ROW: usize = 1000;

pub struct Reader<'r> {
    hints: TimeHints,
    bad_records: BadRecords,
    keys: Option<DupKeys>,
    twins: TwinCounter,
    assumed_twins: Option<u32>,
    last_time: Option<Time>,
    unparsed_in_a_row: usize,
    take: &'r mut dyn FnMut(Item<'_>) -> Flow,
}

impl<'r> Reader<'r> {
    pub fn new(
        options: &ReadOptions,
        salt: Option<DupSalt>,
        take: &'r mut dyn FnMut(Item<'_>) -> Flow,
    ) -> Self {
        Self {
            hints: options.hints,
            bad_records: BadRecords::Reject,
            keys: salt.map(DupKeys::new),
            twins: TwinCounter::default(),
            assumed_twins: None,
            last_time: None,
            unparsed_in_a_row: 0,
            take,
        }
    }

    pub fn keeping_bad_records(self) -> Self {
        Self {
            bad_records: BadRecords::Keep,
            ..self
        }
    }

    /// Sets how many identical records came before the next one, as a follower counted them.
    pub fn assume_twins(&mut self, twins: u32) {
        self.assumed_twins = Some(twins);
    }

    pub fn take_record(&mut self, line: u64, format: Format<'_>, record: Record<'_>) -> Flow {
        let is_native = matches!(format, Format::Native | Format::Csv);
        let (record, hints) = match record {
            Record::Whole(record) => (record, self.hints),
            Record::InYear(record, year) => (
                record,
                TimeHints {
                    year: Some(year),
                    ..self.hints
                },
            ),
            Record::Broken {
                reason,
                text: Some(text),
            } if !is_native || self.bad_records == BadRecords::Keep => {
                let source = if is_native { Format::Native } else { format };
                return self.keep_unparsed(line, source.name(), reason, Json::string(text));
            }
            Record::Broken { reason, .. } => return self.reject(line, reason),
        };
        if matches!(&record, Json::Object(members) if members.is_empty()) {
            return self.reject(
                line,
                "the record has no \"action\", nor anything else".into(),
            );
        }
        if let Format::Foreign(importer) = format
            && let Some(warning) = importer.warning(&record)
        {
            (self.take)(Item::Unparsed {
                line,
                reason: warning.into(),
            })?;
        }
        let fields = match format {
            Format::Foreign(importer) => (importer.fields)(&record, &hints),
            Format::Mapped(_, mapping) => mapping.fields(&record, &hints),
            Format::Native | Format::Csv => return self.take_native(line, format, record),
        };
        match fields.and_then(|fields| entry_of(fields, format, &hints)) {
            Ok(entry) => {
                let fingerprint = self.fingerprint(&record);
                self.take_entry(with_original(entry, record), fingerprint)
            }
            Err(reason) => self.keep_unparsed(line, format.name(), reason, record),
        }
    }

    fn take_native(&mut self, line: u64, format: Format<'_>, mut record: Json<'_>) -> Flow {
        let fingerprint = self.fingerprint(&record);
        let mut cell_problem = None;
        if matches!(format, Format::Csv) {
            record = csv_columns::to_native(record, &mut cell_problem);
        }
        let SalvagedEntry { entry, problem } = match Entry::salvage(record, &self.hints) {
            Ok(salvaged) => salvaged,
            Err(reason) => return self.reject(line, reason),
        };
        let Some(reason) = cell_problem.or(problem) else {
            return self.take_entry(entry, fingerprint);
        };
        let is_junk = entry.fields.text_at(&["action"]) == Some(UNPARSED_NATIVE)
            && entry.time.is_none()
            && !entry.has_id();
        if self.bad_records == BadRecords::Reject {
            self.reject(line, reason)
        } else if is_junk {
            self.take_unparsed(line, reason, entry, fingerprint)
        } else {
            (self.take)(Item::Unparsed { line, reason })?;
            self.take_entry(entry, fingerprint)
        }
    }

    fn reject(&mut self, line: u64, reason: String) -> Flow {
        (self.take)(Item::Rejected { line, reason })
    }

    fn fingerprint(&mut self, record: &Json<'_>) -> Option<Fingerprint> {
        self.keys.as_mut().map(|keys| keys.fingerprint(record))
    }

    /// The duplicate key of a record with no id. It includes how many identical ones came before.
    fn counted_key(&mut self, fingerprint: Fingerprint, time: Time) -> DupKey {
        let twins = self
            .assumed_twins
            .unwrap_or_else(|| self.twins.count(fingerprint));
        fingerprint.key(twins, Some(time))
    }

    fn take_entry(&mut self, entry: Entry<'_>, fingerprint: Option<Fingerprint>) -> Flow {
        let dup = match (fingerprint, entry.time) {
            (Some(fingerprint), time) if entry.has_id() => Some(fingerprint.key(0, time)),
            (Some(fingerprint), Some(time)) => Some(self.counted_key(fingerprint, time)),
            _ => None,
        };
        self.last_time = entry.time.or(self.last_time);
        self.unparsed_in_a_row = 0;
        (self.take)(Item::Entry(entry, dup))
    }

    fn keep_unparsed(&mut self, line: u64, format: &str, reason: String, raw: Json<'_>) -> Flow {
        let fingerprint = self.fingerprint(&raw);
        self.take_unparsed(
            line,
            reason,
            unparsed(format, raw, self.last_time),
            fingerprint,
        )
    }

    fn take_unparsed(
        &mut self,
        line: u64,
        reason: String,
        entry: Entry<'_>,
        fingerprint: Option<Fingerprint>,
    ) -> Flow {
        if self.unparsed_in_a_row >= MAX_UNPARSED_IN_A_ROW {
            let limit = format!("only {MAX_UNPARSED_IN_A_ROW} such records in a row are kept");
            return self.reject(line, format!("{reason}; {limit}"));
        }
        self.unparsed_in_a_row += 1;
        // Its time is that of the record before it, so its key leaves the time out. Otherwise,
        // repairing that record would make this one look new.
        let dup = fingerprint.map(|fingerprint| self.counted_key(fingerprint, Time::UNIX_EPOCH));
        (self.take)(Item::Unparsed { line, reason })?;
        (self.take)(Item::Entry(entry, dup))
    }
}

fn entry_of<'a>(
    mut fields: Fields<'a>,
    format: Format<'_>,
    hints: &TimeHints,
) -> Result<Entry<'a>, String> {
    fields.push((
        "source",
        match format {
            Format::Foreign(importer) => Json::string(importer.name),
            other => Json::string(other.name().to_owned()),
        },
    ));
    if !fields.iter().any(|(name, _)| *name == "actor") {
        fields.push(("actor", Json::object([("type", Json::string("system"))])));
    }
    Entry::from_native(Json::object(fields), hints)
}

fn with_original<'a>(mut entry: Entry<'a>, raw: Json<'a>) -> Entry<'a> {
    match entry.fields.get_mut("metadata") {
        Some(metadata) => metadata.push("raw", raw),
        None => entry.fields.push("metadata", Json::object([("raw", raw)])),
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
    with_original(entry.expect("these fields are valid"), raw)
}
