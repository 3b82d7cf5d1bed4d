//! Finding the values of a field in an event.

use super::schema::{Reader, Schema};
use super::{Event, embedded_json};
use crate::model::json::Json;

/// Names a field of the entry, whatever its format: `auditty.actor.name`.
pub(super) const ENTRY_PREFIX: &str = "auditty.";

/// Lists such as `[{"name": "a", "value": 1}]` stand for objects in many logs.
const PAIR_NAMES: [&str; 4] = ["name", "Name", "@Name", "key"];
const PAIR_VALUES: [&str; 6] = [
    "value",
    "Value",
    "#text",
    "boolValue",
    "intValue",
    "multiValue",
];

/// A field that a rule names, with the places where a schema has it.
#[derive(Debug, Clone, PartialEq)]
pub struct EventField {
    pub name: String,
    places: Vec<Place>,
    /// auditd has both `uid` and `UID`. Elsewhere, rules and shippers disagree about case.
    heeds_case: bool,
}

#[derive(Debug, Clone, PartialEq)]
struct Place {
    is_in_entry: bool,
    path: String,
    /// Appended to the value.
    suffix: String,
}

impl Place {
    fn in_record(path: &str) -> Self {
        Self {
            is_in_entry: false,
            path: path.to_owned(),
            suffix: String::new(),
        }
    }

    /// Reads `PATH`, `$PATH` or `PATH + TEXT`.
    fn read(written: &str) -> Self {
        let (path, suffix) = written.split_once(" + ").unwrap_or((written, ""));
        Self {
            is_in_entry: path.starts_with('$'),
            path: path.trim_start_matches('$').to_owned(),
            suffix: suffix.to_owned(),
        }
    }
}

impl Schema {
    pub fn field(&self, name: &str) -> EventField {
        let mut listed = self.fields.iter();
        let places = match listed.find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((_, paths)) => paths.iter().map(|path| Place::read(path)).collect(),
            None if let Some(path) = name.strip_prefix(ENTRY_PREFIX) => vec![Place {
                is_in_entry: true,
                ..Place::in_record(path)
            }],
            None => {
                let shorter =
                    (self.prefixes.iter()).filter_map(|it| name.strip_prefix(it.as_str()));
                let paths = [name].into_iter().chain(shorter);
                paths.map(Place::in_record).collect()
            }
        };
        EventField {
            name: name.to_owned(),
            places,
            heeds_case: self.reader == Reader::Auditd,
        }
    }
}

impl Event<'_> {
    /// Whether `test` holds for any value of the field. An array stands for each of its items,
    /// and an object for its JSON text. Null is no value.
    pub fn any_value(&self, field: &EventField, test: &mut dyn FnMut(&str) -> bool) -> bool {
        self.any_json(field, &mut |value, suffix| match value.text() {
            Some(text) if suffix.is_empty() => test(text),
            Some(text) => test(&format!("{text}{suffix}")),
            None => !value.is_null() && test(&value.to_string()),
        })
    }

    /// Whether the field is there, even if it is null.
    pub fn has(&self, field: &EventField) -> bool {
        self.any_json(field, &mut |_, _| true)
    }

    /// Whether `test` holds for any text of the event, a key or a value.
    pub fn any_text(&self, test: &mut dyn FnMut(&str) -> bool) -> bool {
        any_key_or_value(self.text, test)
    }

    /// Only the first place that has the field counts.
    fn any_json(&self, field: &EventField, test: &mut dyn FnMut(&Json<'_>, &str) -> bool) -> bool {
        for place in &field.places {
            let roots = match place.is_in_entry {
                true => std::slice::from_ref(&self.entry),
                false => self.roots,
            };
            for root in roots {
                let mut is_present = false;
                let mut walk = PathWalk {
                    heeds_case: field.heeds_case,
                    test: &mut |value| {
                        is_present |= !value.is_null();
                        test(value, &place.suffix)
                    },
                };
                if walk.any_at(root, &place.path) {
                    return true;
                }
                if is_present {
                    return false;
                }
            }
        }
        false
    }
}

fn any_key_or_value(value: &Json<'_>, test: &mut dyn FnMut(&str) -> bool) -> bool {
    match value {
        Json::Array(items) => items.iter().any(|item| any_key_or_value(item, test)),
        Json::Object(members) => {
            (members.iter()).any(|(key, value)| test(key) || any_key_or_value(value, test))
        }
        scalar => scalar.text().is_some_and(test),
    }
}

struct PathWalk<'t> {
    heeds_case: bool,
    test: &'t mut dyn FnMut(&Json<'_>) -> bool,
}

impl PathWalk<'_> {
    /// Follows what is left of a dotted path. A key may hold dots itself.
    fn any_at(&mut self, value: &Json<'_>, path: &str) -> bool {
        match value {
            Json::Array(items) if !items.is_empty() => items.iter().any(|item| {
                self.any_at(item, path) || (!path.is_empty() && self.any_in_pair(item, path))
            }),
            _ if path.is_empty() => (self.test)(value),
            Json::Object(members) => members.iter().any(|(key, member)| {
                let rest = self.after(key, path);
                rest.is_some_and(|rest| self.any_at(member, rest))
            }),
            other => embedded_json(other).is_some_and(|inner| self.any_at(&inner, path)),
        }
    }

    fn any_in_pair(&mut self, pair: &Json<'_>, path: &str) -> bool {
        let name = PAIR_NAMES.iter().find_map(|key| pair.get(key)?.text());
        let Some(rest) = name.and_then(|name| self.after(name, path)) else {
            return false;
        };
        let value = PAIR_VALUES.iter().find_map(|key| pair.get(key));
        value.is_some_and(|value| self.any_at(value, rest))
    }

    /// What is left of the path, if it starts with this key.
    fn after<'p>(&self, key: &str, path: &'p str) -> Option<&'p str> {
        let (start, rest) = path.split_at_checked(key.len())?;
        let rest = match rest {
            "" => rest,
            _ => rest.strip_prefix('.')?,
        };
        let is_same = match self.heeds_case {
            true => start == key,
            false => start.eq_ignore_ascii_case(key),
        };
        is_same.then_some(rest)
    }
}
