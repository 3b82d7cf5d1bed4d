//! Reading from an entry the values that a question's stages use.

use super::{Kind, Value};
use crate::model::address;
use crate::model::document::Document;
use crate::model::people::PersonNames;
use crate::model::query::{ClockField, ClockPart, Field, Query, any_json_at};
use crate::model::time::{Micros, parse_rfc3339_utc};

/// What one place in an entry's row holds.
#[derive(Debug, Clone, PartialEq)]
pub enum Input {
    Field(EntryField),
    /// Whether the entry matches a term of a `where` stage.
    Matches(Query),
    /// A step fills it in.
    Computed,
}

impl Input {
    pub fn read<'a>(
        &self,
        document: &'a Document<'_>,
        time: Micros,
        people: &'a PersonNames,
    ) -> Value<'a> {
        match self {
            Self::Field(field) => field.read(document, time, people),
            Self::Matches(term) => Value::Bool(term.matches(document)),
            Self::Computed => Value::Null,
        }
    }

    /// The paths in the line that it reads, beside the time. None if it needs more than paths.
    pub fn paths(&self) -> Option<Vec<String>> {
        match self {
            Self::Field(field) => match field.as_filter_field() {
                Field::Paths(paths) => Some(paths),
                Field::Time | Field::Clock(_) => Some(Vec::new()),
                _ => None,
            },
            Self::Matches(Query::Field(Field::Paths(paths), _)) => Some(paths.clone()),
            Self::Matches(_) => None,
            Self::Computed => Some(Vec::new()),
        }
    }
}

/// A field, as a stage reads it. A filter tries each of an actor's names, but a stage takes one.
#[derive(Debug, Clone, PartialEq)]
pub enum EntryField {
    Path(String),
    Person,
    /// The id, or else the name.
    Resource,
    /// Each address in `ip`, in its usual spelling. A filter takes all spellings for the same.
    Address,
    Other(Field),
}

impl EntryField {
    /// The error says what may have been meant.
    pub fn named(name: &str) -> Result<Self, String> {
        Ok(match (name, Field::named(name)?) {
            ("actor" | "person", _) => Self::Person,
            ("resource", _) => Self::Resource,
            ("since" | "until", _) => {
                return Err(format!("{name} is a term of a filter; did you mean time?"));
            }
            (_, Field::Paths(_)) => Self::Path(name.into()),
            (_, other) => Self::Other(other),
        })
    }

    pub(super) fn as_filter_field(&self) -> Field {
        let paths = |paths: &[&str]| Field::Paths(paths.iter().map(|it| (*it).into()).collect());
        match self {
            Self::Path(path) => Field::path(path),
            Self::Person => paths(&["actor.id", "actor.name", "actor.email"]),
            Self::Resource => paths(&["resource.id", "resource.name"]),
            Self::Address => Field::path("ip"),
            Self::Other(field) => field.clone(),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Path(path) if path == "status" || path == "duration_ms" => Kind::Number,
            Self::Other(Field::Clock(clock)) if clock.part == ClockPart::Hour => Kind::Number,
            Self::Other(Field::Seq) => Kind::Number,
            Self::Other(Field::Time | Field::RecordedAt) => Kind::Time,
            Self::Other(Field::Changed) => Kind::List,
            _ => Kind::Text,
        }
    }

    /// `time` is the entry's, since a document that stands for a group may lack it.
    pub fn read<'a>(
        &self,
        document: &'a Document<'_>,
        time: Micros,
        people: &'a PersonNames,
    ) -> Value<'a> {
        let text =
            |text: Option<&'a str>| text.map_or(Value::Null, |text| Value::Text(text.into()));
        match self {
            Self::Path(path) => read_path(document, path),
            Self::Person => text(people.of_entry(&document.fields)),
            Self::Resource => text(
                document
                    .text(&["resource", "id"])
                    .or_else(|| document.text(&["resource", "name"])),
            ),
            Self::Address => document.text(&["ip"]).map_or(Value::Null, read_addresses),
            Self::Other(Field::Time) => Value::Time(time),
            Self::Other(Field::RecordedAt) => document
                .text(&["recorded_at"])
                .and_then(parse_rfc3339_utc)
                .map_or(Value::Null, |time| Value::Time(time.into())),
            Self::Other(Field::Clock(clock)) => read_clock(*clock, time),
            Self::Other(Field::Seq) => document.seq().map_or(Value::Null, Value::number),
            Self::Other(field) => {
                let values = field.values(document).into_iter();
                let mut values: Vec<Value<'a>> = values.map(|it| Value::Text(it.into())).collect();
                if *field == Field::Changed && !values.is_empty() {
                    Value::List(values)
                } else {
                    values.pop().unwrap_or_default()
                }
            }
        }
    }
}

/// A text that holds no address, such as a host's name, stays as it is.
fn read_addresses(text: &str) -> Value<'_> {
    if !text.contains([',', ' ']) {
        return Value::Text(address::canonical(text));
    }
    let addresses = address::all_in(text).map(|it| Value::Text(it.to_string().into()));
    let mut addresses: Vec<Value<'_>> = addresses.collect();
    match addresses.len() {
        0 => Value::Text(text.into()),
        1 => addresses.remove(0),
        _ => Value::List(addresses),
    }
}

fn read_clock(clock: ClockField, time: Micros) -> Value<'static> {
    match clock.part {
        ClockPart::Hour => Value::Number(clock.value_at(time).into()),
        ClockPart::Weekday => Value::Weekday(clock.index_at(time) as u8),
    }
}

/// Finds the values that a filter on the path would try. A path through an array gives a list.
fn read_path<'a>(document: &'a Document<'_>, path: &str) -> Value<'a> {
    let mut found = Value::Null;
    any_json_at(&document.fields, path, &mut |json, in_array| {
        match (Value::of_json(json), &mut found) {
            (Value::Null, _) => {}
            (value, Value::List(items)) => items.push(value),
            (value, found @ Value::Null) if !in_array => *found = value,
            (value, found) => {
                let earlier = Some(std::mem::take(found)).filter(|it| !it.is_null());
                *found = Value::List(earlier.into_iter().chain([value]).collect());
            }
        }
        false
    });
    found
}
