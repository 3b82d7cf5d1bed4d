//! The query language. This one evaluator decides what matches, wherever a query is used.

mod bounds;
mod clock;
mod error;
mod eval;
mod field;
mod free_text;
mod hint;
mod lex;
mod lint;
mod parse;
mod pattern;
mod person;
mod pipes;
mod references;
mod saved;
mod set;
mod sigma;
mod spelling;
mod term;
#[cfg(test)]
mod tests;
mod value;

use std::sync::Arc;

use super::time::Time;
use super::words::Phrase;

pub use bounds::Bounds;
pub use clock::{ClockField, ClockPart, QUARTER_HOUR, WEEKDAYS, in_zone, parse_zone, zone_of};
pub use error::{QueryError, SyntaxError};
pub use eval::any_json_at;
pub use field::{ACTOR_PATHS, FIELD_NAMES, Field};
pub use free_text::{OMITTED_TEXT, TypedPart, has_free_text, is_safe_to_log, without_free_text};
pub use hint::HintFinder;
pub use lex::{exact_term, quote, quote_always, quote_field, quoted, term_end};
pub use lint::{retype, unknown_stage};
pub use parse::{ColumnField, ConditionScope};
pub use pattern::{MAX_PATTERNS, Pattern};
pub use pipes::{MAIN_STAGES, StageKind, leading_word, split_stages, stage_spans};
pub use references::references;
pub use saved::SavedQueries;
pub use set::QuerySet;
pub use sigma::{DASH_SIGN, KEYWORDS, RegexBudget, SigmaField, SigmaTerm};
pub use spelling::expand_query;
pub use value::{Number, Test};

const FILTER_ONLY: &str = "this takes a filter only, with no stages; those work in search, export, \
                           saved queries and the dashboard's filter bar";

/// A parsed query.
#[derive(Debug, Clone, PartialEq)]
pub enum Query {
    All(Vec<Query>),
    Any(Vec<Query>),
    Not(Box<Query>),
    Words(Phrase),
    /// Text with no word in it, such as `***`.
    Substring(String),
    /// Any value of the field passes any of the tests.
    Field(Field, Vec<Test>),
    /// A condition on one event of the entry, with the field names and the rules of Sigma.
    Sigma(Arc<SigmaTerm>),
}

impl Query {
    pub const EVERYTHING: Self = Self::All(Vec::new());

    /// Reads a query that someone has just typed, and refuses one that cannot mean what it says.
    pub fn parse_typed(text: &str, saved: &SavedQueries, now: Time) -> Result<Self, QueryError> {
        if let Some(stage) = stage_spans(text).first() {
            return Err(QueryError {
                message: format!("{FILTER_ONLY}. For the text itself, write \"|\""),
                query: text.to_owned(),
                place: stage.start - 1..text.len(),
            });
        }
        lint::check(text, saved, now)?;
        Self::parse(text, saved, now)
    }

    /// Reads the filter of a `where` stage, in which a name may be a column.
    pub fn parse_condition(text: &str, scope: &ConditionScope<'_>) -> Result<Self, QueryError> {
        lint::check(text, scope.saved, scope.now)?;
        parse::parse_in(text, scope)
    }

    /// Reads a stored query, which must keep its meaning whatever `parse_typed` comes to refuse.
    /// `now` is what `since:24h` counts back from.
    pub fn parse(text: &str, saved: &SavedQueries, now: Time) -> Result<Self, QueryError> {
        parse::parse(text, saved, now)
    }

    /// The entries that have one of these values at a dotted path.
    pub fn field_is<'a>(path: &str, values: impl IntoIterator<Item = &'a str>) -> Self {
        let tests = values.into_iter().map(|value| Test::Equals(value.into()));
        Self::Field(Field::path(path), tests.collect())
    }

    pub fn and(self, other: Self) -> Self {
        Self::All(
            self.into_conditions()
                .chain(other.into_conditions())
                .collect(),
        )
    }

    /// The parts that must all hold.
    pub fn conditions(&self) -> &[Self] {
        match self {
            Self::All(parts) => parts,
            single => std::slice::from_ref(single),
        }
    }

    fn into_conditions(self) -> impl Iterator<Item = Self> {
        match self {
            Self::All(parts) => parts.into_iter(),
            single => vec![single].into_iter(),
        }
    }

    /// The conditions that can be tested before redaction, because masking cannot make them true.
    pub fn before_redaction(&self) -> Self {
        let is_unmasked = |test: &Test| matches!(test, Test::Equals(value) if !value.is_empty() && !value.contains('*'));
        let is_safe = |condition: &&Self| match condition {
            Self::Field(Field::Paths(paths), tests) => {
                tests.iter().all(is_unmasked)
                    && !paths
                        .iter()
                        .any(|path| path.contains('*') || path.starts_with("redacted"))
            }
            other => matches!(other, Self::Field(Field::Time, _)),
        };
        Self::All(self.conditions().iter().filter(is_safe).cloned().collect())
    }

    /// Its terms, without the operators between them.
    pub fn terms(&self) -> Vec<&Self> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::terms).collect(),
            Self::Not(inner) => inner.terms(),
            term => vec![term],
        }
    }

    /// The keys of a line that it reads. None if it may read any.
    pub fn top_level_keys(&self) -> Option<Vec<String>> {
        let mut keys = Vec::new();
        for term in self.terms() {
            match term {
                Self::Field(Field::Seq, _) => {}
                Self::Field(field, _) => keys.extend(field.top_level_keys()?),
                _ => return None,
            }
        }
        Some(keys)
    }

    /// Whether a term on `field` occurs anywhere in the query.
    pub fn mentions(&self, field: &Field) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.mentions(field)),
            Self::Not(inner) => inner.mentions(field),
            Self::Field(own, _) => own == field,
            Self::Words(_) | Self::Substring(_) | Self::Sigma(_) => false,
        }
    }
}

/// Joins two query texts so that both filters must hold. Any stages follow them.
pub fn both(first: &str, second: &str) -> String {
    let (first, first_stages) = split_stages(first);
    let (second, second_stages) = split_stages(second);
    let filter = both_filters(first, second);
    let parts = [&filter, first_stages.trim(), second_stages.trim()];
    let parts: Vec<&str> = parts.into_iter().filter(|part| !part.is_empty()).collect();
    parts.join(" ")
}

fn both_filters(first: &str, second: &str) -> String {
    let parts = [first.trim(), second.trim()]
        .into_iter()
        .filter(|part| !part.is_empty());
    let parts: Vec<&str> = parts.collect();
    let guarded = |part: &&str| {
        if parts.len() > 1 && lex::has_outer_or(part) {
            format!("({part})")
        } else {
            (*part).to_owned()
        }
    };
    let joined = parts.iter().map(guarded).collect::<Vec<_>>().join(" ");
    match parts[..] {
        // A last word such as `not` would look like an operator, once a term follows it.
        [first, second]
            if lint::finds_fault(&joined) && !parts.iter().any(|part| lint::finds_fault(part)) =>
        {
            format!("({first}) ({second})")
        }
        _ => joined,
    }
}
