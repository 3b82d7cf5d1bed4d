//! Finds the terms that no event can meet. Their silence says nothing about a log.

use super::value::ValueTest;
use super::{Condition, SigmaTerm, Subject};
use crate::model::event::{EventField, Schema};

/// Contradictions are looked for pair by pair, so only among this many parts.
const MAX_COMPARED_PARTS: usize = 50;

enum Verdict {
    /// With the reason.
    Never(String),
    Always(String),
    Sometimes,
}

impl SigmaTerm {
    /// Why it can never match, if that is certain.
    pub fn why_impossible(&self) -> Option<String> {
        match self.condition.verdict(self.schema) {
            Verdict::Never(reason) => Some(reason),
            _ => None,
        }
    }
}

impl Condition {
    fn verdict(&self, schema: &Schema) -> Verdict {
        match self {
            Self::All(parts) if contradict(parts) => {
                Verdict::Never("it asks for something, and for its opposite".into())
            }
            Self::All(parts) => conjunction(parts.iter().map(|part| part.verdict(schema))),
            Self::Any(parts) => {
                conjunction(parts.iter().map(|part| part.verdict(schema).negated())).negated()
            }
            Self::Not(inner) => inner.verdict(schema).negated(),
            Self::Exists(field) => of_field(schema, field, &[]),
            Self::Values(Subject::Field(field), tests) => of_field(schema, field, tests),
            Self::Values(Subject::Keywords, _) => Verdict::Sometimes,
        }
    }
}

impl Verdict {
    fn negated(self) -> Self {
        match self {
            Self::Never(reason) => Self::Always(reason),
            Self::Always(reason) => Self::Never(reason),
            Self::Sometimes => Self::Sometimes,
        }
    }
}

fn conjunction(parts: impl Iterator<Item = Verdict>) -> Verdict {
    let both = |first, second| match (first, second) {
        (never @ Verdict::Never(_), _) | (_, never @ Verdict::Never(_)) => never,
        (always @ Verdict::Always(_), Verdict::Always(_)) => always,
        _ => Verdict::Sometimes,
    };
    parts.reduce(both).unwrap_or(Verdict::Sometimes)
}

fn contradict(parts: &[Condition]) -> bool {
    let parts = &parts[..parts.len().min(MAX_COMPARED_PARTS)];
    let is_opposed = |part: &Condition| matches!(part, Condition::Not(it) if parts.contains(it));
    parts.iter().any(is_opposed)
}

fn of_field(schema: &Schema, field: &EventField, tests: &[ValueTest]) -> Verdict {
    let name = &field.name;
    let has_letters = |test: &ValueTest| {
        test.literal()
            .is_some_and(|text| text.contains(char::is_alphabetic))
    };
    if schema.lacks(name) {
        Verdict::Never(format!(
            "it needs the field {name}, which these logs do not have"
        ))
    } else if schema.holds_only_numbers(name) && !tests.is_empty() && tests.iter().all(has_letters)
    {
        Verdict::Never(format!(
            "it expects a word in {name}, which is always a number"
        ))
    } else {
        Verdict::Sometimes
    }
}
