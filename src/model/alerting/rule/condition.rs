//! What makes a rule fire.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::alerting::correlation::{Correlation, Input, Source, any_of};
use crate::model::alerting::grouping::{field_names, group_terms, split_group};
use crate::model::alerting::window::{Measure, WindowTest};
use crate::model::query::both;
use crate::model::time::Period;

/// What makes a rule fire. Lists of fields have commas between them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Condition {
    /// Without a window, every match is an occurrence, and only people resolve the alert.
    Event {
        query: String,
        count: u32,
        window: Option<Period>,
        group_by: Option<String>,
    },
    /// Nothing has matched for `absent`.
    #[serde(rename = "silence")]
    Absence {
        query: String,
        absent: Period,
        group_by: Option<String>,
    },
    Metric {
        promql: String,
        lasting: Period,
    },
    /// The matches within a window have `count` different values of `field`.
    Distinct {
        query: String,
        field: String,
        count: u32,
        window: Period,
        group_by: Option<String>,
    },
    /// A match has values in `fields` that no match had in the last `learn`.
    FirstSeen {
        query: String,
        fields: String,
        learn: Period,
    },
    /// `count` matches of `query` and then one of `then`, all within a window.
    Sequence {
        query: String,
        count: u32,
        then: String,
        window: Period,
        group_by: Option<String>,
    },
    /// One of Sigma's correlations.
    Correlation(Correlation),
}

impl Condition {
    /// Fires on each match of the query.
    pub fn any_match(query: String) -> Self {
        Self::Event {
            query,
            count: 1,
            window: None,
            group_by: None,
        }
    }

    /// Its first query. None for a metric rule.
    pub fn query(&self) -> Option<&str> {
        self.queries().first().copied()
    }

    pub fn queries(&self) -> Vec<&str> {
        match self {
            Self::Event { query, .. }
            | Self::Absence { query, .. }
            | Self::Distinct { query, .. }
            | Self::FirstSeen { query, .. } => vec![query],
            Self::Sequence { query, then, .. } => vec![query, then],
            Self::Correlation(correlation) => correlation.queries(),
            Self::Metric { .. } => Vec::new(),
        }
    }

    /// A query for every entry that the rule looks at. None for a metric rule.
    pub fn filter(&self) -> Option<String> {
        let queries = self.queries();
        (!queries.is_empty()).then(|| any_of(&queries))
    }

    /// The setting `group_by`.
    pub fn group_by(&self) -> Option<&str> {
        match self {
            Self::Event { group_by, .. }
            | Self::Absence { group_by, .. }
            | Self::Distinct { group_by, .. }
            | Self::Sequence { group_by, .. } => group_by.as_deref(),
            Self::Metric { .. } | Self::FirstSeen { .. } | Self::Correlation(_) => None,
        }
    }

    /// The fields whose values name an alert's group.
    pub fn group_fields(&self) -> Vec<String> {
        match self {
            Self::FirstSeen { fields, .. } => field_names(fields),
            Self::Correlation(correlation) => correlation.group_by().to_vec(),
            _ => self.group_by().map(field_names).unwrap_or_default(),
        }
    }

    /// Each of those fields, with its value in this group.
    pub fn group_values(&self, group: &str) -> Vec<(String, String)> {
        split_group(&self.group_fields(), group)
    }

    /// An alert resolves after this long without an occurrence.
    pub fn window(&self) -> Option<Period> {
        match self {
            Self::Event { window, .. } => *window,
            Self::Distinct { window, .. } | Self::Sequence { window, .. } => Some(*window),
            Self::Correlation(correlation) => Some(correlation.window),
            Self::Absence { .. } | Self::Metric { .. } | Self::FirstSeen { .. } => None,
        }
    }

    /// How far back a first-seen rule remembers. None for any other kind.
    pub fn learn(&self) -> Option<Period> {
        match self {
            Self::FirstSeen { learn, .. } => Some(*learn),
            _ => None,
        }
    }

    /// The condition as a correlation, for the kinds that are one.
    pub fn correlation(&self) -> Option<Correlation> {
        let input = |query: &String, fields| Input {
            source: Source::Query(query.clone()),
            group_by: self.group_fields(),
            fields,
        };
        match self {
            Self::Distinct {
                query,
                field,
                count,
                window,
                ..
            } => Some(Correlation {
                inputs: vec![input(query, field_names(field))],
                window: *window,
                test: WindowTest::at_least(Measure::Distinct, *count),
            }),
            Self::Sequence {
                query,
                count,
                then,
                window,
                ..
            } => Some(Correlation {
                inputs: vec![input(query, Vec::new()), input(then, Vec::new())],
                window: *window,
                test: WindowTest::Sequence {
                    counts: vec![*count, 1],
                },
            }),
            Self::Correlation(correlation) => Some(correlation.clone()),
            _ => None,
        }
    }

    /// A query for the entries of one group.
    pub fn query_for(&self, group: &str) -> String {
        if let Some(correlation) = self.correlation() {
            return correlation.query_for(group);
        }
        let by_person = self.learn().is_some();
        let terms = group_terms(&self.group_fields(), group, by_person);
        both(self.query().unwrap_or_default(), &terms)
    }

    pub fn describe(&self) -> String {
        let per = self
            .group_by()
            .map(|field| format!(", per {field}"))
            .unwrap_or_default();
        match self {
            Self::Event {
                query,
                count: 1,
                window: Some(window),
                ..
            } => {
                format!("any in {window}{per}: {query}")
            }
            Self::Event {
                query,
                count,
                window: Some(window),
                ..
            } => {
                format!("{count} in {window}{per}: {query}")
            }
            Self::Event { query, .. } => format!("any{per}: {query}"),
            Self::Absence { query, absent, .. } => format!("none for {absent}{per}: {query}"),
            Self::Metric { promql, lasting } if lasting.0.is_zero() => promql.clone(),
            Self::Metric { promql, lasting } => format!("for {lasting}: {promql}"),
            Self::Distinct {
                query,
                field,
                count,
                window,
                ..
            } => format!("{count} distinct {field} in {window}{per}: {query}"),
            Self::FirstSeen {
                query,
                fields,
                learn,
            } => format!("new {fields} in {learn}: {query}"),
            Self::Sequence {
                query,
                count,
                then,
                window,
                ..
            } => format!("{count} then 1 in {window}{per}: {query}, then {then}"),
            Self::Correlation(correlation) => correlation.describe(),
        }
    }
}
