//! Facets: every field that some entries have, with its commonest and its rarest values.
//!
//! They are exact while memory lasts. After that, the field that takes the most keeps only its
//! commonest values, and says that it is no longer exact.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::document::Document;
use super::json::Json;
use super::people::{People, PersonNames};
use super::query::{FIELD_NAMES, Field, Query, quote_field};
use super::question::{EntryField, Memory, Value};
use super::time::Micros;

pub const MAX_FIELDS: usize = 2000;
const MAX_PATH_BYTES: usize = 500;
const MAX_BYTES: usize = 96 << 20;
/// What a value takes beside its text, with room for a table that is being doubled.
const VALUE_BYTES: usize = 128;
/// A field that is not exact is cut back to half of this whenever it has passed it.
const INEXACT_BYTES: usize = 256 << 10;
/// An estimate from this many hashes is usually within 3%.
const SKETCH_HASHES: usize = 1024;

/// The fields whose values are those of `stats by`, and not just what the line holds.
static GROUPED_FIELDS: [(&str, EntryField); 3] = [
    ("actor", EntryField::Person),
    ("resource", EntryField::Resource),
    ("ip", EntryField::Address),
];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Facets {
    pub matched: u64,
    /// The usual fields first, and then the others by how many entries have them.
    pub fields: Vec<Facet>,
    /// Whether some were left out, since there were too many or their names too long.
    pub has_more_fields: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Facet {
    /// As it is written in a filter.
    pub field: String,
    /// How many entries have it.
    pub present: u64,
    pub distinct: u64,
    /// If not, `distinct` is an estimate, the counts in `top` may be too low, and `rare` is empty.
    pub is_exact: bool,
    pub top: Vec<FacetValue>,
    pub rare: Vec<FacetValue>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FacetValue {
    pub value: Value<'static>,
    /// How many entries have it.
    pub count: u64,
}

/// Counts entries, each once however often it has the field or the value.
#[derive(Default)]
struct EntryCount {
    entries: u64,
    last_entry: u64,
}

impl EntryCount {
    fn add(&mut self, entry: u64) {
        self.entries += u64::from(self.last_entry != entry);
        self.last_entry = entry;
    }
}

#[derive(Default)]
struct FieldCounts {
    present: EntryCount,
    /// With whether the value was ever text, and not only a number or a boolean.
    values: HashMap<Box<str>, (EntryCount, bool)>,
    bytes: usize,
    /// The smallest hashes of all its values, once some of those have been forgotten.
    sketch: Option<BTreeSet<u64>>,
}

impl FieldCounts {
    fn add(&mut self, text: &str, is_text: bool, entry: u64) {
        self.present.add(entry);
        if let Some((count, was_text)) = self.values.get_mut(text) {
            count.add(entry);
            *was_text |= is_text;
            return;
        }
        let count = EntryCount {
            entries: 1,
            last_entry: entry,
        };
        self.values.insert(text.into(), (count, is_text));
        self.bytes += text.len() + VALUE_BYTES;
        if let Some(sketch) = &mut self.sketch {
            add_to_sketch(sketch, text);
            if self.bytes > INEXACT_BYTES {
                self.keep_commonest(INEXACT_BYTES / 2);
            }
        }
    }

    fn keep_commonest(&mut self, max_bytes: usize) {
        if self.sketch.is_none() {
            let sketch = self.sketch.insert(BTreeSet::new());
            self.values
                .keys()
                .for_each(|text| add_to_sketch(sketch, text));
        }
        let mut values: Vec<_> = std::mem::take(&mut self.values).into_iter().collect();
        values.sort_unstable_by_key(|(_, (count, _))| Reverse((count.entries, count.last_entry)));
        self.bytes = 0;
        for (text, counts) in values {
            if self.bytes + text.len() + VALUE_BYTES <= max_bytes {
                self.bytes += text.len() + VALUE_BYTES;
                self.values.insert(text, counts);
            }
        }
    }

    fn distinct(&self) -> u64 {
        match self
            .sketch
            .as_ref()
            .map(|sketch| (sketch.len(), sketch.last()))
        {
            None => self.values.len() as u64,
            // N different hashes lie about 1 / N of the whole range apart.
            Some((SKETCH_HASHES, Some(largest))) => {
                ((SKETCH_HASHES - 1) as f64 * u64::MAX as f64 / *largest as f64) as u64
            }
            Some((hashes, _)) => hashes as u64,
        }
    }

    /// The first `limit` values, by the smallest `weight` of their count and then by their text.
    fn ranked(&self, limit: usize, weight: impl Fn(u64) -> u64) -> Vec<FacetValue> {
        let mut first = std::collections::BinaryHeap::new();
        for (text, (count, is_text)) in &self.values {
            let candidate = (weight(count.entries), text, count.entries, *is_text);
            if first.len() < limit {
                first.push(candidate);
            } else if let Some(mut last) = first.peek_mut().filter(|last| candidate < **last) {
                *last = candidate;
            }
        }
        let first = first.into_sorted_vec().into_iter();
        let values = first.map(|(_, text, count, is_text)| FacetValue {
            value: match &**text {
                text if is_text => Value::Text(text.to_owned().into()),
                text @ ("true" | "false") => Value::Bool(text == "true"),
                text => Value::number(text),
            },
            count,
        });
        values.collect()
    }
}

fn add_to_sketch(sketch: &mut BTreeSet<u64>, text: &str) {
    let hash = xxh3_64(text.as_bytes());
    if sketch.len() < SKETCH_HASHES {
        sketch.insert(hash);
    } else if sketch.last().is_some_and(|largest| hash < *largest) && sketch.insert(hash) {
        sketch.pop_last();
    }
}

#[derive(Default)]
pub struct FacetCounter {
    people: PersonNames,
    counts: AllCounts,
}

#[derive(Default)]
struct AllCounts {
    matched: u64,
    /// By dotted path.
    fields: HashMap<String, FieldCounts>,
    has_more_fields: bool,
    /// What the values of all fields take.
    bytes: usize,
    memory: Memory,
}

impl FacetCounter {
    /// Says who the actors of the entries from now on are.
    pub fn set_people(&mut self, people: &People) {
        self.people = PersonNames::new(people);
    }

    pub fn add(&mut self, document: &Document<'_>) {
        self.counts.matched += 1;
        for (name, field) in &GROUPED_FIELDS {
            for value in field.read(document, Micros(0), &self.people).items() {
                self.counts
                    .add_value(name, &value.text().unwrap_or_default(), true);
            }
        }
        let mut path = String::new();
        for (key, value) in document.fields.members() {
            // The time and the chain's own fields differ in every entry.
            if (Query::searches(key) && key != "ip") || key == "via" {
                path.replace_range(.., key);
                self.counts.add_json(value, &mut path);
            }
        }
        self.counts.keep_within_memory();
    }

    /// With at most `values` of the commonest and of the rarest values of each field.
    pub fn facets(&self, values: usize) -> Facets {
        let mut fields: Vec<(&String, &FieldCounts)> = self.counts.fields.iter().collect();
        fields.retain(|(path, _)| Field::named(path).is_ok());
        fields.sort_by_cached_key(|(path, counts)| {
            let usual = FIELD_NAMES.iter().position(|name| name == path);
            let is_about_the_log = path.starts_with("via.");
            (
                is_about_the_log,
                usual.unwrap_or(usize::MAX),
                Reverse(counts.present.entries),
                *path,
            )
        });
        let facet = |(path, counts): (&String, &FieldCounts)| Facet {
            field: quote_field(path),
            present: counts.present.entries,
            distinct: counts.distinct(),
            is_exact: counts.sketch.is_none(),
            top: counts.ranked(values, |count| u64::MAX - count),
            rare: counts.ranked(if counts.sketch.is_none() { values } else { 0 }, |count| {
                count
            }),
        };
        Facets {
            matched: self.counts.matched,
            fields: fields.into_iter().map(facet).collect(),
            has_more_fields: self.counts.has_more_fields,
        }
    }
}

impl AllCounts {
    fn add_json(&mut self, value: &Json<'_>, path: &mut String) {
        if let Some(text) = value.text() {
            return self.add_value(path, text, matches!(value, Json::String(_)));
        }
        for item in value.items() {
            self.add_json(item, path);
        }
        let length = path.len();
        for (key, member) in value.members() {
            path.extend([".", key]);
            self.add_json(member, path);
            path.truncate(length);
        }
    }

    fn add_value(&mut self, path: &str, text: &str, is_text: bool) {
        if let Some(counts) = self.fields.get_mut(path) {
            self.bytes -= counts.bytes;
            counts.add(text, is_text, self.matched);
            self.bytes += counts.bytes;
            return;
        }
        // The usual fields always have room.
        let has_room = self.fields.len() < MAX_FIELDS && path.len() <= MAX_PATH_BYTES;
        if has_room || FIELD_NAMES.contains(&path) {
            self.fields.insert(path.to_owned(), FieldCounts::default());
            self.add_value(path, text, is_text);
        } else {
            self.has_more_fields = true;
        }
    }

    fn keep_within_memory(&mut self) {
        self.memory
            .remove(self.memory.used().saturating_sub(self.bytes));
        while self.bytes > MAX_BYTES
            || !self
                .memory
                .try_add(self.bytes.saturating_sub(self.memory.used()))
        {
            let Some(largest) = self.fields.values_mut().max_by_key(|counts| counts.bytes) else {
                return;
            };
            self.bytes -= largest.bytes;
            largest.keep_commonest(INEXACT_BYTES.min(largest.bytes) / 2);
            self.bytes += largest.bytes;
        }
    }
}

impl Facet {
    /// `{"field", "distinct", "top": [{"value", "count"}]}`, and what else there is to know.
    pub fn to_json(&self, with_rare: bool) -> Json<'_> {
        let rare = if with_rare {
            values_json(&self.rare)
        } else {
            Json::Null
        };
        Json::object([
            ("field", Json::string(self.field.as_str())),
            ("distinct", Json::number(self.distinct)),
            ("top", values_json(&self.top)),
            ("rare", rare),
            ("present", Json::number(self.present)),
            ("exact", Json::Bool(self.is_exact)),
        ])
    }
}

fn values_json(values: &[FacetValue]) -> Json<'_> {
    let objects = values.iter().map(|it| {
        Json::object([
            ("value", it.value.to_json()),
            ("count", Json::number(it.count)),
        ])
    });
    Json::Array(objects.collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::json;

    #[test]
    fn an_entry_counts_once_for_each_value_that_it_has() {
        let mut counter = FacetCounter::default();
        for line in [
            r#"{"time":"t","actor":{"id":"u1","name":"ann"},"metadata":{"a b":[1,1,2]}}"#,
            r#"{"metadata":{"a b":2,"gone":null}}"#,
        ] {
            counter.add(&Document::unstored(json::parse(line).unwrap()));
        }
        let facets = counter.facets(1);
        let names: Vec<&str> = facets.fields.iter().map(|it| it.field.as_str()).collect();
        assert_eq!(
            names,
            ["actor", "actor.id", "actor.name", "metadata.\"a b\""]
        );
        assert_eq!(
            facets.fields[3].to_json(true).to_string(),
            r#"{"field":"metadata.\"a b\"","distinct":2,"top":[{"value":2,"count":2}],"rare":[{"value":1,"count":1}],"present":2,"exact":true}"#
        );
    }

    #[test]
    fn a_field_that_was_cut_back_keeps_its_common_values_and_estimates_the_rest() {
        let mut counts = FieldCounts::default();
        for entry in 1..=20_000 {
            counts.add(&entry.to_string(), true, entry);
            counts.add("common", true, entry);
            if entry == 5000 {
                counts.keep_commonest(INEXACT_BYTES / 2);
            }
        }
        assert!(counts.bytes <= INEXACT_BYTES);
        assert!((18_000..22_000).contains(&counts.distinct()));
        assert_eq!(counts.ranked(1, |count| u64::MAX - count)[0].count, 20_000);
    }
}
