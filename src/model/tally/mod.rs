//! Counting entries: by field, and over time.

mod timeline;

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::{Document, actor_identity, actor_label};
use super::error::{Error, Result};
use super::json::Json;
use super::text::thousands;

pub use timeline::{Bar, Timeline};

/// So many values take about 200 MB by the time that they are printed.
const MAX_DISTINCT_VALUES: u64 = 1_000_000;

/// How often each value occurred.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Counts(HashMap<String, u64>);

impl Counts {
    pub fn add(&mut self, value: &str, count: u64) {
        match self.0.get_mut(value) {
            Some(sum) => *sum += count,
            None => drop(self.0.insert(value.to_owned(), count)),
        }
    }

    pub fn distinct(&self) -> u64 {
        self.0.len() as u64
    }

    /// Refuses to count further than fits in memory.
    pub fn check_size(&self) -> Result<()> {
        if self.distinct() <= MAX_DISTINCT_VALUES {
            return Ok(());
        }
        Err(Error::TooLarge(format!(
            "the field has more than {} different values; narrow the query",
            thousands(MAX_DISTINCT_VALUES)
        )))
    }

    /// The most frequent first.
    pub fn ranked(&self) -> Vec<(&str, u64)> {
        let mut ranked: Vec<_> = self
            .0
            .iter()
            .map(|(value, count)| (value.as_str(), *count))
            .collect();
        ranked.sort_unstable_by_key(|(value, count)| (std::cmp::Reverse(*count), *value));
        ranked
    }

    fn merge(&mut self, other: &Self) {
        other
            .0
            .iter()
            .for_each(|(value, count)| self.add(value, *count));
    }
}

/// Counts of some entries: in all, by field, and over time.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Tally {
    pub total: u64,
    /// Those with a status of 400 or more.
    pub errors: u64,
    pub by_action: Counts,
    pub by_resource: Counts,
    /// By the name that people know.
    pub by_actor: Counts,
    /// By id, since two actors may share a name.
    pub actor_ids: Counts,
    pub timeline: Timeline,
}

/// The values by which an entry is counted.
pub struct TallyValues<'a> {
    pub values: [Option<&'a str>; 4],
    pub failed: bool,
    pub is_error: bool,
}

impl<'a> TallyValues<'a> {
    pub fn of(fields: &'a Json<'_>) -> Self {
        Self {
            values: [
                fields.text_at(&["action"]),
                fields.text_at(&["resource", "type"]),
                actor_label(fields),
                actor_identity(fields),
            ],
            failed: matches!(fields.text_at(&["outcome"]), Some("failure" | "denied")),
            is_error: fields
                .text_at(&["status"])
                .and_then(|status| status.parse().ok())
                >= Some(400_u16),
        }
    }
}

impl Tally {
    /// What `add` reads of an entry.
    pub const PATHS: [&str; 5] = ["action", "resource", "actor", "outcome", "status"];

    pub fn add(&mut self, document: &Document<'_>) {
        let values = TallyValues::of(&document.fields);
        self.total += 1;
        self.add_values(&values, 1);
        if let Some(row) = document.row() {
            self.timeline.add(
                row.position.time,
                Bar {
                    all: 1,
                    failed: values.failed.into(),
                },
            );
        }
    }

    /// Counts the values that are there. The total and the timeline are left to the caller.
    pub fn add_values(&mut self, values: &TallyValues<'_>, count: u64) {
        if values.is_error {
            self.errors += count;
        }
        for (counts, value) in self.columns().into_iter().zip(values.values) {
            if let Some(value) = value {
                counts.add(value, count);
            }
        }
    }

    /// In the order of `TallyValues::values`.
    pub fn columns(&mut self) -> [&mut Counts; 4] {
        [
            &mut self.by_action,
            &mut self.by_resource,
            &mut self.by_actor,
            &mut self.actor_ids,
        ]
    }

    pub fn merge(&mut self, other: &Self) {
        self.total += other.total;
        self.errors += other.errors;
        self.by_action.merge(&other.by_action);
        self.by_resource.merge(&other.by_resource);
        self.by_actor.merge(&other.by_actor);
        self.actor_ids.merge(&other.actor_ids);
        self.timeline.merge(&other.timeline);
    }
}
