//! Why an alert fired, in plain words. Commands, the dashboard and channels all show these.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::alert::Alert;
use super::correlation::Correlation;
use super::grouping::split_group;
use super::rule::{Condition, Rule};
use super::window::{Measure, WindowTest};
use crate::model::text::{clip, listed, thousands};

/// A label, and a text that is not empty.
pub type Fact = (&'static str, String);

/// What a rule said about itself when an alert fired. The rule may have changed since.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    /// Completes "Fires when".
    pub fires_when: String,
    pub description: String,
    pub false_positives: Vec<String>,
    /// The fields whose values are the alert's group.
    pub group_fields: Vec<String>,
}

impl Explanation {
    pub fn of(rule: &Rule) -> Self {
        let title = rule.origin.sigma().map(|sigma| sigma.title.as_str());
        let description = match (title, rule.description.trim()) {
            (Some(title), "") => title.into(),
            (Some(title), text) => format!("{}. {text}", title.trim_end_matches('.')),
            (None, text) => text.into(),
        };
        Self {
            fires_when: fires_when(&rule.condition),
            description,
            false_positives: rule.false_positives.clone(),
            group_fields: rule.condition.group_fields(),
        }
    }
}

/// The condition without its queries, which can be long.
fn fires_when(condition: &Condition) -> String {
    let entries = |count: u32| match count {
        1 => "an entry matches".to_owned(),
        count => format!("{} or more entries match", thousands(count.into())),
    };
    let fields = listed(&condition.group_fields());
    let when = match condition {
        Condition::Event {
            count: count @ 2..,
            window: Some(window),
            ..
        } => format!("{} within {window}", entries(*count)),
        // A stand-in for the rule of an alert from elsewhere, such as Alertmanager.
        Condition::Event { query, .. } if query.is_empty() => return String::new(),
        Condition::Event { .. } => entries(1),
        Condition::Absence { absent, .. } => format!("no entry matches for {absent}"),
        Condition::Metric { lasting, .. } if lasting.0.is_zero() => {
            "its PromQL expression returns a series".into()
        }
        Condition::Metric { lasting, .. } => {
            format!("its PromQL expression returns a series for {lasting}")
        }
        Condition::Distinct {
            field,
            count,
            window,
            ..
        } => format!("matching entries have {count} or more values of {field} within {window}"),
        Condition::FirstSeen { learn, .. } => {
            return format!(
                "a matching entry has a value of {fields} that was not seen in the last {learn}"
            );
        }
        Condition::Sequence { count, window, .. } => format!(
            "{} its query, and then one matches its second query, within {window}",
            entries(*count)
        ),
        Condition::Correlation(correlation) => correlation_fires_when(correlation),
    };
    if fields.is_empty() {
        when
    } else {
        format!("{when}, for each {fields}")
    }
}

fn correlation_fires_when(correlation: &Correlation) -> String {
    let Correlation {
        inputs,
        window,
        test,
    } = correlation;
    let WindowTest::Threshold { measure, bounds } = test else {
        return format!("its {} steps happen in order within {window}", inputs.len());
    };
    let fields = inputs.first().map(|input| listed(&input.fields));
    let fields = fields.unwrap_or_default();
    let measured = match measure {
        Measure::Count => "the number of matches".into(),
        Measure::Distinct => format!("the number of values of {fields}"),
        Measure::Inputs => format!("the number of its {} rules that match", inputs.len()),
        Measure::Sum => format!("the sum of {fields}"),
        Measure::Average => format!("the average of {fields}"),
        Measure::Percentile(rank) => format!("percentile {rank} of {fields}"),
    };
    let bounds: Vec<_> = bounds
        .iter()
        .map(|bound| format!("{} {}", bound.comparison, bound.value))
        .collect();
    format!("{measured} within {window} is {}", listed(&bounds))
}

impl Alert {
    /// The group with the names of its fields, such as `actor mira, ip 192.0.2.4`.
    pub fn describe_group(&self) -> String {
        let values = split_group(&self.explanation.group_fields, &self.group);
        if values.is_empty() || self.group.is_empty() {
            return self.group.clone();
        }
        let named = values.iter().map(|(name, value)| format!("{name} {value}"));
        named.collect::<Vec<_>>().join(", ")
    }

    /// What its rule is for, and how it fires. Each text has at most `max_chars` characters.
    pub fn why(&self, max_chars: usize) -> Vec<Fact> {
        let explanation = &self.explanation;
        let facts = [
            ("About", explanation.description.clone()),
            ("Fires when", explanation.fires_when.clone()),
            ("Group", self.describe_group()),
            ("False positives", explanation.false_positives.join("; ")),
        ];
        let clipped = facts.map(|(label, text)| (label, clip(&text, max_chars).into_owned()));
        present(clipped)
    }

    /// The latest entries that it counted, such as `#12, #15`.
    pub fn describe_entries(&self) -> String {
        let counted = self.counted_entries().iter();
        let numbers: Vec<_> = counted.map(|seq| format!("#{seq}")).collect();
        numbers.join(", ")
    }
}

/// The facts that have a text.
pub fn present(facts: impl IntoIterator<Item = Fact>) -> Vec<Fact> {
    let has_text = |(_, text): &Fact| !text.is_empty();
    facts.into_iter().filter(has_text).collect()
}
