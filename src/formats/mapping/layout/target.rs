//! A field of an entry that a rule can fill.

use crate::formats::importers::Fields;
use crate::formats::mapping::Compiled;
use crate::formats::mapping::definition::HEAD_KEYS;
use crate::model::entry::{ACTOR_TYPES, FIELDS, KINDS};
use crate::model::json::{self, Json};
use crate::model::query::FIELD_NAMES;
use crate::model::validation::hint;

/// The keys of a mapping that are neither `HEAD_KEYS` nor fields.
pub const BODY_KEYS: [&str; 7] = [
    "let", "tables", "cases", "outcomes", "empty", "examples", "fixed",
];

/// The parts of an entry's fields, such as `actor.id`.
fn nested_fields<'a>() -> impl Iterator<Item = &'a str> {
    FIELD_NAMES.iter().copied().filter(|name| {
        name.split_once('.')
            .is_some_and(|(root, _)| matches!(root, "actor" | "resource"))
    })
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub root: &'static str,
    pub part: Option<String>,
}

impl Target {
    pub fn named(name: &str) -> Compiled<Self> {
        let (root, part) = match name.split_once('.') {
            Some((root, part)) => (root, Some(part)),
            None => (name, None),
        };
        let is_known = match root {
            "source" => return Err("the source is the format's name, and cannot be mapped".into()),
            "metadata" => part.is_some_and(|part| part != "raw"),
            "before" | "after" => true,
            _ => part.is_none() || nested_fields().any(|nested| nested == name),
        };
        match FIELDS.into_iter().find(|field| *field == root) {
            Some(root) if is_known => Ok(Self {
                root,
                part: part.map(String::from),
            }),
            _ => {
                let known = FIELDS.into_iter().chain(nested_fields());
                let known = known.chain(HEAD_KEYS).chain(BODY_KEYS);
                let hint = hint(name, known.filter(|known| *known != name));
                Err(format!("an entry has no field \"{name}\"{hint}"))
            }
        }
    }

    /// The words that it can hold, if there is a list of them.
    pub fn choices(&self) -> Option<&'static [&'static str]> {
        match (self.root, self.part.as_deref()) {
            ("actor", Some("type")) => Some(ACTOR_TYPES),
            ("kind", _) => Some(KINDS),
            _ => None,
        }
    }

    /// Whether an entry can hold this value here.
    pub fn accepts(&self, value: &Json<'_>) -> bool {
        match (self.root, value) {
            ("before" | "after" | "metadata", _) | ("outcome", Json::Bool(_)) => true,
            ("actor" | "resource", Json::Object(_)) => self.part.is_none(),
            ("status" | "duration_ms", Json::String(text)) => {
                matches!(json::parse(text), Ok(Json::Number(_)))
            }
            (_, Json::String(text) | Json::Number(text)) => self
                .choices()
                .is_none_or(|words| words.iter().any(|word| word.eq_ignore_ascii_case(text))),
            _ => false,
        }
    }

    /// Targets are filled in their order, so the parts of a field follow each other.
    pub fn put<'a>(&self, value: Json<'a>, fields: &mut Fields<'a>) {
        let Some(part) = &self.part else {
            return fields.push((self.root, value));
        };
        let member = (part.clone().into(), value);
        match fields.last_mut().filter(|(root, _)| *root == self.root) {
            Some((_, Json::Object(members))) => members.push(member),
            Some((_, id)) => *id = Json::Object(vec![("id".into(), std::mem::take(id)), member]),
            None => fields.push((self.root, Json::Object(vec![member]))),
        }
    }
}
