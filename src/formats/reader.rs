//! Turns the records that were cut from a file into entries.

use super::format::{Format, ReadOptions};
use super::importers::Fields;
use super::{Flow, Item, Record, csv_columns};
use crate::domain::duplicate::{DupKeys, DupSalt};
use crate::domain::entry::Entry;
use crate::domain::json::Json;
use crate::domain::time::{Time, TimeHints, rfc3339};

pub struct Reader<'r> {
    hints: TimeHints,
    keys: Option<DupKeys>,
    last_time: Option<Time>,
    take: &'r mut dyn FnMut(Item<'_>) -> Flow,
}

impl<'r> Reader<'r> {
    pub fn new(
        options: &ReadOptions,
        salt: Option<DupSalt>,
        take: &'r mut dyn FnMut(Item<'_>) -> Flow,
    ) -> Self {
        Self { hints: options.hints, keys: salt.map(DupKeys::new), last_time: None, take }
    }

    /// For the next record, whose identical forerunners were counted elsewhere.
    pub fn assume_twins(&mut self, twins: u32) {
        self.keys.iter_mut().for_each(|keys| keys.assume_twins(twins));
    }

    pub fn take_record(&mut self, line: u64, format: Format<'_>, record: Record<'_>) -> Flow {
        let (record, hints) = match record {
            Record::Whole(record) => (record, self.hints),
            Record::InYear(record, year) => (record, TimeHints { year: Some(year), ..self.hints }),
            Record::Broken { reason, text: Some(text) }
                if !matches!(format, Format::Native | Format::Csv) =>
            {
                return self.keep_unparsed(line, format.name(), reason, Json::string(text));
            }
            Record::Broken { reason, .. } => return (self.take)(Item::Rejected { line, reason }),
        };
        let fingerprint = self.keys.as_mut().map(|keys| keys.fingerprint(&record));
        let fields = match format {
            Format::Foreign(importer) => Some((importer.fields)(&record, &hints)),
            Format::Mapped(_, mapping) => Some(mapping.fields(&record)),
            Format::Native | Format::Csv => None,
        };
        let entry = match (fields.map(|fields| entry_of(fields?, format, &hints)), format) {
            (Some(Ok(entry)), _) => Ok(with_original(entry, record)),
            (Some(Err(reason)), _) => {
                return self.keep_unparsed(line, format.name(), reason, record);
            }
            (None, Format::Csv) => {
                csv_columns::to_native(record).and_then(|native| Entry::from_native(native, &hints))
            }
            (None, _) => Entry::from_native(record, &hints),
        };
        match entry {
            Ok(entry) => {
                let dup = self
                    .keys
                    .as_mut()
                    .zip(fingerprint)
                    .and_then(|(keys, print)| keys.key(print, entry.has_id(), entry.time));
                self.last_time = entry.time.or(self.last_time);
                (self.take)(Item::Entry(entry, dup))
            }
            Err(reason) => (self.take)(Item::Rejected { line, reason }),
        }
    }

    fn keep_unparsed(&mut self, line: u64, format: &str, reason: String, raw: Json<'_>) -> Flow {
        // Its time is borrowed, so its key has none: a repaired neighbour must not make it new.
        let dup = self.keys.as_mut().and_then(|keys| {
            let print = keys.fingerprint(&raw);
            keys.key(print, false, Some(Time::UNIX_EPOCH))
        });
        (self.take)(Item::Unparsed { line, reason })?;
        (self.take)(Item::Entry(unparsed(format, raw, self.last_time), dup))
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

/// Keeps what cannot be read, where nobody can send it again.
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
