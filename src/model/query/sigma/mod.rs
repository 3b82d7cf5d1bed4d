//! The term `sigma:SCHEMA(CONDITION)`, which a Sigma rule is translated into. An entry matches if
//! any one of its events meets the whole condition.

mod glob;
mod impossible;
mod index;
mod parse;
mod value;

use crate::model::document::Document;
use crate::model::event::{Event, EventField, Schema};

pub use glob::DASH_SIGN;
pub(super) use index::TermIndex;
pub use parse::{KEYWORDS, RegexBudget};

use value::{Candidate, ValueTest};

pub(super) const TERM_PREFIX: &str = "sigma:";

#[derive(Debug, Clone, PartialEq)]
pub struct SigmaTerm {
    pub schema: &'static Schema,
    /// What its regular expressions took from the `RegexBudget`.
    regex_cost: usize,
    condition: Condition,
}

#[derive(Debug, Clone, PartialEq)]
enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Exists(EventField),
    /// Any value of the subject passes any of the tests.
    Values(Subject, Vec<ValueTest>),
}

#[derive(Debug, Clone, PartialEq)]
enum Subject {
    Field(EventField),
    /// Every text of the event.
    Keywords,
}

/// A field of an entry's events, named `sigma.SCHEMA.FIELD`.
#[derive(Debug, Clone, PartialEq)]
pub struct SigmaField {
    schema: &'static Schema,
    field: EventField,
}

impl SigmaTerm {
    pub fn matches(&self, document: &Document<'_>) -> bool {
        (self.schema).any_event(document, &mut |event| self.condition.holds(event))
    }

    /// Whether `test` holds for any text that it looks for.
    pub fn any_literal(&self, test: &impl Fn(&str) -> bool) -> bool {
        self.condition.any_literal(test)
    }
}

impl Condition {
    fn holds(&self, event: &Event<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(event)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(event)),
            Self::Not(inner) => !inner.holds(event),
            Self::Exists(field) => event.has(field),
            Self::Values(subject, tests) => subject.any_value(event, &mut |text| {
                let candidate = Candidate::new(text);
                tests.iter().any(|test| test.passes(&candidate, event))
            }),
        }
    }

    fn any_literal(&self, test: &impl Fn(&str) -> bool) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|it| it.any_literal(test)),
            Self::Not(_) | Self::Exists(_) => false,
            Self::Values(_, tests) => tests.iter().filter_map(ValueTest::literal).any(test),
        }
    }
}

impl Subject {
    /// None for keywords.
    fn name(&self) -> Option<&str> {
        match self {
            Self::Field(field) => Some(field.name.as_str()),
            Self::Keywords => None,
        }
    }

    fn any_value(&self, event: &Event<'_>, test: &mut dyn FnMut(&str) -> bool) -> bool {
        match self {
            Self::Field(field) => event.any_value(field, test),
            Self::Keywords => event.any_text(test),
        }
    }
}

impl SigmaField {
    /// Reads `SCHEMA.FIELD`.
    pub(super) fn named(name: &str) -> Result<Self, String> {
        let (schema, field) = name.split_once('.').unwrap_or((name, ""));
        let schema = Schema::named(schema)?;
        if field.is_empty() {
            return Err(format!("name a field, as in sigma.{}.NAME", schema.name));
        }
        let field = schema.field(field);
        Ok(Self { schema, field })
    }

    pub(super) fn any_value(
        &self,
        document: &Document<'_>,
        test: &mut dyn FnMut(&str) -> bool,
    ) -> bool {
        (self.schema).any_event(document, &mut |event| event.any_value(&self.field, test))
    }
}
