//! Which entries a Sigma log source stands for, and where their fields are.
//! The table is `assets/sigma.toml`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::{Deserialize, Deserializer};

use crate::model::query::{Query, SavedQueries};
use crate::model::text::{clip, closest};
use crate::model::time::Time;

static SCHEMAS: LazyLock<Vec<Schema>> = LazyLock::new(|| {
    let by_name: BTreeMap<String, Schema> =
        toml::from_str(include_str!("../../../assets/sigma.toml")).expect("the table is valid");
    let named = by_name.into_iter();
    named.map(|(name, it)| Schema { name, ..it }).collect()
});

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Schema {
    #[serde(skip)]
    pub name: String,
    /// The entries that it reads.
    #[serde(deserialize_with = "query")]
    pub entries: Query,
    logsources: Vec<LogSource>,
    #[serde(default)]
    has_separate_logs: bool,
    #[serde(default)]
    pub(super) reader: Reader,
    #[serde(default = "whole_record")]
    pub(super) roots: Vec<String>,
    #[serde(default)]
    pub(super) prefixes: Vec<String>,
    #[serde(default)]
    pub(super) fields: BTreeMap<String, Vec<String>>,
    only: Option<Vec<String>>,
    #[serde(default)]
    absent: Vec<String>,
    #[serde(default)]
    numbers: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Reader {
    #[default]
    Record,
    Entry,
    Auditd,
    Process,
    File,
    Syslog,
    Web,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LogSource {
    product: Option<String>,
    service: Option<String>,
    category: Option<String>,
    /// A further condition on the event, as it is written in a `sigma:` term.
    pub when: Option<String>,
}

fn whole_record() -> Vec<String> {
    vec![String::new()]
}

fn query<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Query, D::Error> {
    let text = String::deserialize(deserializer)?;
    Query::parse(&text, &SavedQueries::default(), Time::default())
        .map_err(|error| serde::de::Error::custom(error.message))
}

impl Schema {
    pub fn all() -> &'static [Self] {
        &SCHEMAS
    }

    /// The error says what may have been meant.
    pub fn named(name: &str) -> Result<&'static Self, String> {
        let found = Self::all().iter().find(|schema| schema.name == name);
        found.ok_or_else(|| {
            let names = || Self::all().iter().map(|schema| schema.name.as_str());
            let hint = match closest(name, names()) {
                Some(meant) => format!("did you mean {meant}?"),
                None => format!("use one of {}", names().collect::<Vec<_>>().join(", ")),
            };
            format!("unknown kind of event \"{}\"; {hint}", clip(name, 40))
        })
    }

    /// The schema that serves a rule's `logsource`.
    pub fn serving(
        product: Option<&str>,
        service: Option<&str>,
        category: Option<&str>,
    ) -> Option<(&'static Self, &'static LogSource)> {
        let is_same = |own: &Option<String>, asked: Option<&str>| {
            let own = own.as_deref().unwrap_or_default();
            own.eq_ignore_ascii_case(asked.unwrap_or_default())
        };
        Self::all().iter().find_map(|schema| {
            let source = schema.logsources.iter().find(|source| {
                is_same(&source.product, product)
                    && is_same(&source.service, service)
                    && is_same(&source.category, category)
            })?;
            Some((schema, source))
        })
    }

    /// The query for the whole log that a translated rule reads, such as one channel of Windows.
    /// None if that is all of the schema's events.
    pub fn separate_log_of(&self, rule_query: &str) -> Option<String> {
        let start = format!("sigma:{}(", self.name);
        let condition = rule_query
            .strip_prefix(&start)
            .filter(|_| self.has_separate_logs)?;
        let whens = self.logsources.iter().filter_map(|it| it.when.as_deref());
        let begins = |when: &&str| {
            condition
                .strip_prefix(when)
                .is_some_and(|rest| rest.starts_with(' '))
        };
        let when = whens.filter(begins).max_by_key(|when| when.len())?;
        Some(format!("{start}{when})"))
    }

    /// Whether no event has this field.
    pub fn lacks(&self, field: &str) -> bool {
        let is_unlisted = |only: &Vec<String>| !lists(only, field);
        !field.starts_with(super::field::ENTRY_PREFIX)
            && (lists(&self.absent, field) || self.only.as_ref().is_some_and(is_unlisted))
    }

    pub fn holds_only_numbers(&self, field: &str) -> bool {
        lists(&self.numbers, field)
    }
}

fn lists(names: &[String], field: &str) -> bool {
    names.iter().any(|name| name.eq_ignore_ascii_case(field))
}

impl PartialEq for Schema {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_log_source_has_one_schema_and_a_condition_that_parses() {
        for schema in Schema::all() {
            for source in &schema.logsources {
                let (found, _) = Schema::serving(
                    source.product.as_deref(),
                    source.service.as_deref(),
                    source.category.as_deref(),
                )
                .unwrap();
                assert_eq!(found.name, schema.name);
                let when = source.when.as_deref().unwrap_or_default();
                let term = format!("sigma:{}({when})", schema.name);
                Query::parse(&term, &SavedQueries::default(), Time::default()).unwrap();
            }
        }
    }
}
