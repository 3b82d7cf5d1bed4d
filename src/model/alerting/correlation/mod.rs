//! A test on a sliding window of matches, for each group.
//!
//! Rules on distinct values and sequences are correlations, and so are Sigma's. An input may be a
//! correlation itself, whose firings are then the outer one's events.

mod words;

use std::collections::HashMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::group::GroupState;
use super::grouping::{FieldReader, MAX_FIELDS, group_terms};
use super::window::{ALLOWED_LATENESS, Firing, MAX_COUNT, Measure, WindowEvent, WindowTest};
use crate::model::access::HostSet;
use crate::model::document::{Document, Position};
use crate::model::error::{Error, Result};
use crate::model::people::{People, PersonNames};
use crate::model::query::both;
use crate::model::time::{Micros, Period};

const MAX_QUERIES: usize = 64;
const MAX_DEPTH: usize = 8;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Correlation {
    pub inputs: Vec<Input>,
    pub window: Period,
    pub test: WindowTest,
}

/// Each input names its own fields, so inputs can be joined on fields with different names.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Input {
    pub source: Source,
    #[serde(default)]
    pub group_by: Vec<String>,
    /// The fields whose values are counted or summed.
    #[serde(default)]
    pub fields: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Query(String),
    Correlation(Box<Correlation>),
}

/// One of a correlation's queries, with what must be read from an entry that matches it.
#[derive(Debug, Clone)]
pub struct Leaf {
    pub query: String,
    /// The inputs that lead to the query, the outermost first.
    path: Vec<InputReader>,
}

#[derive(Debug, Clone)]
struct InputReader {
    input: usize,
    /// Keeps the groups of an inner correlation apart. No group's name has a tab.
    key_prefix: String,
    group_by: FieldReader,
    fields: FieldReader,
}

/// All that a correlation needs of an entry that matched one of its queries.
#[derive(Debug, Clone)]
pub struct Observation {
    pub position: Position,
    pub seen: Micros,
    hosts: HostSet,
    path: Vec<ObservedInput>,
}

#[derive(Debug, Clone)]
struct ObservedInput {
    input: usize,
    key: String,
    values: Vec<String>,
}

impl Leaf {
    /// `seen` is when the entry became known.
    pub fn observe(
        &self,
        document: &Document<'_>,
        position: Position,
        seen: Micros,
    ) -> Observation {
        let read = |reader: &InputReader| ObservedInput {
            input: reader.input,
            key: format!("{}{}", reader.key_prefix, reader.group_by.group(document)),
            values: reader.fields.combinations(document),
        };
        Observation {
            position,
            seen,
            hosts: HostSet::of(document.text(&["host"])),
            path: self.path.iter().map(read).collect(),
        }
    }
}

impl Observation {
    /// Its group in the outermost correlation.
    pub fn group(&self) -> &str {
        self.keys().next().unwrap_or_default()
    }

    /// The keys of the states that adding it may change.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.path.iter().map(|input| input.key.as_str())
    }
}

impl Correlation {
    /// Refuses a correlation that cannot be evaluated, or is past a limit.
    pub fn check(&self) -> Result<()> {
        self.check_at(1).map_err(Error::input)?;
        if self.queries().len() > MAX_QUERIES {
            let message = format!("a correlation can join at most {MAX_QUERIES} rules");
            return Err(Error::input(message));
        }
        self.leaves(&People::default()).map(drop)
    }

    fn check_at(&self, depth: usize) -> Result<(), String> {
        if depth > MAX_DEPTH {
            return Err(format!(
                "correlations can be chained at most {MAX_DEPTH} deep"
            ));
        }
        if self.inputs.is_empty() || self.window.0.is_zero() {
            return Err("a correlation needs a rule and a window".into());
        }
        let largest_count = match &self.test {
            WindowTest::Threshold { bounds, .. } if bounds.is_empty() => {
                return Err("a correlation needs a threshold".into());
            }
            WindowTest::Threshold { measure, .. } if measure.takes_numbers() => 0.0,
            WindowTest::Threshold { bounds, .. } => {
                bounds.iter().map(|bound| bound.value).fold(0.0, f64::max)
            }
            WindowTest::Sequence { counts } => {
                if counts.len() != self.inputs.len() || counts.contains(&0) {
                    return Err("a sequence needs a count of 1 or more for each step".into());
                }
                counts.iter().copied().max().unwrap_or_default().into()
            }
        };
        if largest_count > MAX_COUNT.into() {
            return Err(format!("a correlation can count up to {MAX_COUNT}"));
        }
        let field_counts = match self.test.measure() {
            Some(Measure::Percentile(101..)) => return Err("a percentile is at most 100".into()),
            Some(Measure::Distinct) => 1..=MAX_FIELDS,
            Some(measure) if measure.takes_numbers() => 1..=1,
            _ => 0..=0,
        };
        for input in &self.inputs {
            if !field_counts.contains(&input.fields.len()) {
                let count = input.fields.len();
                return Err(format!(
                    "this kind of correlation cannot measure {count} fields"
                ));
            }
            if input.group_by.len() != self.group_by().len() || input.group_by.len() > MAX_FIELDS {
                return Err(format!(
                    "each input must group by the same number of fields, at most {MAX_FIELDS}"
                ));
            }
            if let Source::Correlation(inner) = &input.source {
                inner.check_at(depth + 1)?;
            }
        }
        Ok(())
    }

    /// The fields that name its groups, as the first input calls them.
    pub fn group_by(&self) -> &[String] {
        self.inputs.first().map_or(&[], |input| &input.group_by)
    }

    pub fn queries(&self) -> Vec<&str> {
        let queries = self.inputs.iter().flat_map(|input| match &input.source {
            Source::Query(query) => vec![query.as_str()],
            Source::Correlation(inner) => inner.queries(),
        });
        queries.collect()
    }

    /// A query for the entries of one group.
    pub fn query_for(&self, group: &str) -> String {
        let terms = |input: &Input| group_terms(&input.group_by, group, true);
        if (self.inputs.iter()).all(|input| input.group_by == self.group_by()) {
            return both(
                &any_of(&self.queries()),
                &group_terms(self.group_by(), group, true),
            );
        }
        let narrowed = self.inputs.iter().map(|input| match &input.source {
            Source::Query(query) => both(query, &terms(input)),
            Source::Correlation(inner) => both(&any_of(&inner.queries()), &terms(input)),
        });
        any_of(&narrowed.collect::<Vec<_>>())
    }

    pub fn leaves(&self, people: &People) -> Result<Vec<Leaf>> {
        self.leaves_under("", &Arc::new(PersonNames::new(people)))
    }

    fn leaves_under(&self, key_prefix: &str, people: &Arc<PersonNames>) -> Result<Vec<Leaf>> {
        let mut leaves = Vec::new();
        for (index, input) in self.inputs.iter().enumerate() {
            let reader = InputReader {
                input: index,
                key_prefix: key_prefix.into(),
                group_by: FieldReader::new(&input.group_by, Some(people))?,
                fields: FieldReader::new(&input.fields, Some(people))?,
            };
            match &input.source {
                Source::Query(query) => leaves.push(Leaf {
                    query: query.clone(),
                    path: vec![reader],
                }),
                Source::Correlation(inner) => {
                    for mut leaf in inner.leaves_under(&format!("{key_prefix}{index}\t"), people)? {
                        leaf.path.insert(0, reader.clone());
                        leaves.push(leaf);
                    }
                }
            }
        }
        Ok(leaves)
    }

    /// Adds what one of its own leaves observed, and returns the windows that now pass.
    pub fn add(
        &self,
        groups: &mut HashMap<String, GroupState>,
        observation: &Observation,
    ) -> Vec<Firing> {
        self.add_along(&observation.path, groups, observation)
    }

    fn add_along(
        &self,
        path: &[ObservedInput],
        groups: &mut HashMap<String, GroupState>,
        observation: &Observation,
    ) -> Vec<Firing> {
        let Some((own, inner_path)) = path.split_first() else {
            return Vec::new();
        };
        let event = WindowEvent {
            position: observation.position,
            seen: observation.seen,
            input: own.input,
            hosts: observation.hosts.clone(),
            ..WindowEvent::default()
        };
        let events = match &self.inputs[own.input].source {
            Source::Query(_) => vec![event],
            Source::Correlation(inner) => {
                let as_event = |firing: Firing| WindowEvent {
                    position: firing.end,
                    from: Some(firing.from),
                    hosts: firing.hosts,
                    ..event.clone()
                };
                let firings = inner.add_along(inner_path, groups, observation);
                firings.into_iter().map(as_event).collect()
            }
        };
        let mut firings = Vec::new();
        for event in &events {
            for event in (own.values.iter()).filter_map(|value| self.with_value(event, value)) {
                let group = groups.entry(own.key.clone()).or_default();
                group.due = group
                    .due
                    .max(Some(event.seen + self.window + ALLOWED_LATENESS));
                firings.extend(group.window.add(&self.test, self.window, event));
            }
        }
        firings
    }

    /// None if the measure takes numbers, and the value is not one.
    fn with_value(&self, event: &WindowEvent, value: &str) -> Option<WindowEvent> {
        let mut event = event.clone();
        if self.test.measure().is_some_and(Measure::takes_numbers) {
            event.number = value
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())?;
        } else {
            event.value = value.into();
        }
        Some(event)
    }
}

/// A query for the entries that match any of these.
pub fn any_of(queries: &[impl AsRef<str>]) -> String {
    if let [query] = queries {
        return query.as_ref().into();
    }
    let bracketed = queries.iter().map(|query| format!("({})", query.as_ref()));
    bracketed.collect::<Vec<_>>().join(" OR ")
}
