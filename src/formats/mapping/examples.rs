//! The examples in a mapping: records, each with the fields that it must give.

use toml::{Table, Value};

use super::definition::{in_key, items, optional, table, text};
use super::{Compiled, Mapping};
use crate::model::entry::Entry;
use crate::model::json::{self, Json};
use crate::model::time::TimeHints;

pub struct Example<'t> {
    pub record: &'t str,
    /// Each field's dotted name, and its text. An empty text says that the field is absent.
    expected: Vec<(String, String)>,
}

pub fn read(definition: &Table) -> Compiled<Vec<Example<'_>>> {
    let examples = definition.get("examples").map_or(&[][..], items).iter();
    let numbered = examples.enumerate();
    numbered
        .map(|(place, value)| in_key(&format!("example {}", place + 1), example(value)))
        .collect()
}

fn example(value: &Value) -> Compiled<Example<'_>> {
    let example = table(value)?;
    let record = optional(example, "record", text)?;
    let record = record.ok_or("give the record, as in record = '{\"event\":\"login\"}'")?;
    let mut expected = Vec::new();
    for (key, value) in example.iter().filter(|(key, _)| *key != "record") {
        flatten(key.clone(), value, &mut expected);
    }
    Ok(Example {
        record: record.trim(),
        expected,
    })
}

fn flatten(name: String, value: &Value, flat: &mut Vec<(String, String)>) {
    match value {
        Value::Table(parts) => {
            for (part, value) in parts {
                flatten(format!("{name}.{part}"), value, flat);
            }
        }
        Value::String(text) => flat.push((name, text.clone())),
        other => flat.push((name, other.to_string())),
    }
}

pub struct TestReport {
    pub examples: usize,
    pub failures: Vec<String>,
}

impl TestReport {
    pub fn lines(&self) -> Vec<String> {
        match (self.examples, &self.failures[..]) {
            (0, []) => vec!["no examples".into()],
            (1, []) => vec!["1 example passes".into()],
            (count, []) => vec![format!("{count} examples pass")],
            (_, failures) => failures.to_vec(),
        }
    }
}

pub fn run(mapping: &Mapping) -> TestReport {
    let examples = mapping
        .check()
        .and_then(|()| read(mapping.0.definition.whole()));
    let (examples, mut failures) = match examples {
        Ok(examples) => (examples, Vec::new()),
        Err(mistake) => (Vec::new(), vec![mistake]),
    };
    for (place, example) in examples.iter().enumerate() {
        let found = differences(mapping, example).unwrap_or_else(|reason| vec![reason]);
        let numbered = |failure| format!("example {}: {failure}", place + 1);
        failures.extend(found.into_iter().map(numbered));
    }
    TestReport {
        examples: examples.len(),
        failures,
    }
}

fn differences(mapping: &Mapping, example: &Example<'_>) -> Result<Vec<String>, String> {
    let hints = TimeHints::default();
    let record = match json::parse(example.record) {
        Ok(record) if mapping.has_match() && !mapping.recognises(&record) => {
            return Err("match does not hold for the record".into());
        }
        Ok(record) => record,
        Err(_) if mapping.reads_lines() => mapping.record_of_text(example.record)?,
        Err(error) => return Err(format!("the record is not JSON: {error}")),
    };
    let entry = Entry::from_native(Json::object(mapping.fields(&record, &hints)?), &hints)?;
    let difference = |(name, expected): &(String, String)| {
        let path: Vec<&str> = name.splitn(2, '.').collect();
        let found = entry.fields.at(&path).map_or(String::new(), |value| {
            value.text().map_or_else(|| value.to_string(), String::from)
        });
        (found != *expected).then(|| format!("{name} is {found:?}, not {expected:?}"))
    };
    Ok(example.expected.iter().filter_map(difference).collect())
}
