//! The fields that a rule groups or counts by, and the text that names their values.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use crate::model::address;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::people::PersonNames;
use crate::model::query::{Field, exact_term, quote_field};
use crate::model::recording::command;
use crate::model::text::{clip, visible};
use crate::model::validation::list;

/// Stands for a field that an entry lacks.
pub const NO_VALUE: &str = "(none)";
pub const MAX_FIELDS: usize = 8;
const MAX_VALUE_CHARS: usize = 200;
/// A group's name is a key in PostgreSQL, whose indexes take about 2,700 bytes.
const MAX_NAME_BYTES: usize = 2000;
/// How many combinations of values count, of an entry whose fields are arrays.
const MAX_COMBINATIONS: usize = 64;

/// The names in a list such as `actor,ip`.
pub fn field_names(text: &str) -> Vec<String> {
    let names = list(text);
    // A key under `metadata` may have a comma of its own.
    let is_one_name =
        names.iter().any(|name| Field::named(name).is_err()) && Field::named(text).is_ok();
    if is_one_name {
        vec![text.into()]
    } else {
        names
    }
}

/// Checks a typed list of fields, and returns it in its stored form.
pub fn check_fields(setting: &str, text: &str) -> Result<String> {
    let names = list(text);
    if !(1..=MAX_FIELDS).contains(&names.len()) {
        let message = format!("name 1 to {MAX_FIELDS} fields, between commas");
        return Err(Error::field(setting, message));
    }
    for name in &names {
        Field::named(name).map_err(|mistake| Error::field(setting, mistake))?;
    }
    Ok(names.join(","))
}

#[derive(Debug, Clone)]
enum Reader {
    Field(Field),
    Person(Arc<PersonNames>),
    /// `ip`, in one spelling and without a port.
    Address,
}

/// Reads the values of some fields from entries.
#[derive(Debug, Clone, Default)]
pub struct FieldReader(Vec<Reader>);

impl FieldReader {
    /// With `people`, `actor` is the person, as in a question. Without, it is the first of the
    /// actor's id, name and email.
    pub fn new(names: &[String], people: Option<&Arc<PersonNames>>) -> Result<Self> {
        let reader = |name: &String| match people {
            Some(people) if is_person(name) => Ok(Reader::Person(people.clone())),
            _ if name == "ip" => Ok(Reader::Address),
            _ => Field::named(name).map(Reader::Field).map_err(Error::input),
        };
        names.iter().map(reader).collect::<Result<_>>().map(Self)
    }

    /// The name of the entry's group: the first value of each field. Empty without fields.
    pub fn group(&self, document: &Document<'_>) -> String {
        let first = |reader: &Reader| reader.values(document, 1).pop();
        let values: Vec<String> = (self.0.iter())
            .map(|reader| first(reader).unwrap_or_else(|| NO_VALUE.into()))
            .collect();
        join(&values)
    }

    /// The name of each combination of the fields' values. None if the entry lacks a field.
    pub fn combinations(&self, document: &Document<'_>) -> Vec<String> {
        let mut combinations = vec![Vec::new()];
        for reader in &self.0 {
            let values = reader.values(document, MAX_COMBINATIONS);
            let longer = combinations.iter().flat_map(|start: &Vec<String>| {
                (values.iter()).map(move |value| [start, std::slice::from_ref(value)].concat())
            });
            combinations = longer.take(MAX_COMBINATIONS).collect();
        }
        combinations.iter().map(|values| join(values)).collect()
    }
}

impl Reader {
    /// Up to `limit` different values that are not empty.
    fn values(&self, document: &Document<'_>, limit: usize) -> Vec<String> {
        let field = match self {
            Self::Person(people) => {
                return Vec::from_iter(people.of_entry(&document.fields).map(shown));
            }
            Self::Address => {
                let logged = document.text(&["ip"]).filter(|text| !text.is_empty());
                return Vec::from_iter(logged.map(|text| shown(&address::canonical(text))));
            }
            Self::Field(field) => field,
        };
        // The paths of a field such as `resource` are names for one thing.
        let is_one_thing = matches!(field, Field::Paths(paths) if paths.len() > 1);
        let mut values = Vec::new();
        field.any_value(document, &mut |value| {
            let value = shown(document.quotable(value));
            if !value.is_empty() && !values.contains(&value) {
                values.push(value);
            }
            values.len() == if is_one_thing { 1 } else { limit }
        });
        values
    }
}

fn is_person(name: &str) -> bool {
    ["actor", "person"].contains(&name)
}

fn shown(value: &str) -> String {
    visible(&shortened(value)).into_owned()
}

/// A long text ends in its hash, so that two with the same start stay different.
fn shortened(text: &str) -> String {
    match clip(text, MAX_VALUE_CHARS) {
        start if start == text => text.into(),
        start => format!("{start}{:016x}", xxh3_64(text.as_bytes())),
    }
}

/// `alice, 192.0.2.1`. Of several values, one with a comma or a quote is quoted as in CSV.
fn join(values: &[String]) -> String {
    if let [value] = values {
        return value.clone();
    }
    let quoted = |value: &String| match value.contains([',', '"']) {
        true => format!("\"{}\"", value.replace('"', "\"\"")),
        false => value.clone(),
    };
    let name = values.iter().map(quoted).collect::<Vec<_>>().join(", ");
    if name.len() > MAX_NAME_BYTES {
        shortened(&name)
    } else {
        name
    }
}

/// Each field with its value in a group's name. Empty if the name is not one of these fields.
pub fn split_group(names: &[String], group: &str) -> Vec<(String, String)> {
    let mut values = vec![String::new()];
    if names.len() == 1 {
        values[0] = group.into();
    } else {
        let mut is_quoted = false;
        let mut letters = group.chars().peekable();
        while let Some(letter) = letters.next() {
            let last = values.len() - 1;
            match letter {
                '"' if is_quoted && letters.next_if_eq(&'"').is_some() => values[last].push('"'),
                '"' => is_quoted = !is_quoted,
                ',' if !is_quoted && letters.next_if_eq(&' ').is_some() => {
                    values.push(String::new());
                }
                _ => values[last].push(letter),
            }
        }
    }
    if values.len() != names.len() {
        return Vec::new();
    }
    names.iter().cloned().zip(values).collect()
}

/// The terms that find a group's entries, or a few more where a value was shortened or escaped.
pub fn group_terms(names: &[String], group: &str, by_person: bool) -> String {
    let term = |(name, value): (String, String)| {
        let field = match by_person && is_person(&name) {
            true => "person".into(),
            false => quote_field(&name),
        };
        let is_altered = ["…", r"\n", r"\r", r"\t", r"\u"]
            .iter()
            .any(|mark| value.contains(mark));
        match value.as_str() {
            NO_VALUE if field == "person" => Some("-person:*".into()),
            NO_VALUE => Some(format!("(-{field}:* OR {field}:\"\")")),
            _ if is_altered || value.starts_with('(') => None,
            _ if command::is_fingerprint(&value) => {
                let fingerprint = format!("metadata.{}", command::FINGERPRINT);
                Some(exact_term(&fingerprint, &value))
            }
            _ => Some(exact_term(&field, &value)),
        }
    };
    let terms: Vec<_> = split_group(names, group)
        .into_iter()
        .filter_map(term)
        .collect();
    terms.join(" ")
}
