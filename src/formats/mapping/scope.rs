//! What rules can refer to: names while they are compiled, and values while a record is read.

use std::borrow::Cow;
use std::cell::{Cell, OnceCell};
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::path::Path;
use super::rule::Rule;
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::Json;
use crate::model::time::TimeHints;

/// Variables can double a text again and again, and a client can send a server any mapping.
const MAX_BUILT_BYTES: usize = 4 * MAX_ENTRY_BYTES;

/// A part of the record, or something that was made of it.
pub type Found<'s, 'a> = Cow<'s, Json<'a>>;
/// Its keys are in lower case.
pub type LookupTable = HashMap<String, String>;

#[derive(Default)]
pub struct Names {
    pub variables: Vec<String>,
    pub tables: BTreeMap<String, Arc<LookupTable>>,
    /// The variables that were referred to, for finding one that depends on itself.
    pub used: Vec<usize>,
}

pub struct Scope<'s, 'a> {
    pub record: &'s Json<'a>,
    pub hints: &'s TimeHints,
    /// Texts that stand for no value.
    pub empty: &'s [String],
    pub variables: &'s [Rule],
    /// Each variable is worked out when it is first needed.
    pub values: &'s [OnceCell<Option<Found<'s, 'a>>>],
    pub built_bytes: Cell<usize>,
}

impl<'s, 'a> Scope<'s, 'a> {
    pub fn find(&self, path: &Path) -> Option<&'s Json<'a>> {
        let root = match path.variable {
            Some(place) => self.variable(place)?,
            None => self.record,
        };
        path.find(root).filter(|value| !self.stands_for_none(value))
    }

    fn variable(&self, place: usize) -> Option<&'s Json<'a>> {
        let (values, variables) = (self.values, self.variables);
        let work_out = || variables[place].first(self, |_| true);
        values[place].get_or_init(work_out).as_deref()
    }

    pub fn stands_for_none(&self, value: &Json<'_>) -> bool {
        let text = value.text();
        text.is_some_and(|text| self.empty.iter().any(|empty| empty == text))
    }

    /// Counts text that is about to be built. False once there is too much.
    pub fn may_build(&self, bytes: usize) -> bool {
        self.built_bytes.set(self.built_bytes.get() + bytes);
        self.built_bytes.get() <= MAX_BUILT_BYTES
    }
}

pub fn is_blank(value: &Json<'_>) -> bool {
    match value {
        Json::Null => true,
        Json::String(text) => text.is_empty(),
        Json::Array(items) => items.is_empty(),
        Json::Object(members) => members.is_empty(),
        Json::Bool(_) | Json::Number(_) => false,
    }
}
