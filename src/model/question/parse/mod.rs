//! Reading a question: its filter, the stages of a saved query that it names, and its own stages.

mod aggregates;
mod condition;
mod cursor;
mod functions;
mod planner;
mod stages;

use std::ops::Range;

use chrono_tz::Tz;

use super::Question;
use crate::model::query::{
    Query, QueryError, SavedQueries, SyntaxError, expand_query, references, split_stages,
    stage_spans, zone_of,
};
use crate::model::time::Time;
use planner::Planner;

pub use functions::{FUNCTIONS, is_keyword};

const MAX_STAGES: usize = 32;
/// How deep saved queries with stages can build on each other. It also ends a cycle.
const MAX_SAVED_DEPTH: usize = 16;

/// Whether a filter that parses is refused for looking like a mistake.
#[derive(Clone, Copy, PartialEq)]
pub enum Checks {
    Typed,
    Stored,
}

pub fn parse(
    text: &str,
    saved: &SavedQueries,
    now: Time,
    checks: Checks,
) -> Result<Question, QueryError> {
    Ok(plan(text, saved, now, checks)?.finish())
}

/// As `expand_query`, for a text that may have stages, or name a saved query that has.
pub fn spell_out(text: &str, saved: &SavedQueries, now: Time) -> Result<String, QueryError> {
    let (filter, _) = split_stages(text);
    let (filter, mut parts) = match inherit(filter, saved, 0) {
        Ok(Some(inherited)) => (inherited.filter, inherited.stages),
        Ok(None) => (filter.to_owned(), Vec::new()),
        Err(error) => return Err(error.in_query(text)),
    };
    parts.insert(0, expand_query(&filter, saved, now));
    parts.extend(stage_spans(text).into_iter().map(|at| text[at].to_owned()));
    let parts: Vec<&str> = parts.iter().map(|part| part.trim()).collect();
    Ok(parts.join(" | ").trim().to_owned())
}

/// The columns that a stage after `text` can name, and whether it can name an entry's fields too.
pub fn names_after(text: &str, saved: &SavedQueries, now: Time) -> Option<(Vec<String>, bool)> {
    let text = if text.trim() == "*" { "" } else { text };
    let planner = plan(text, saved, now, Checks::Stored).ok()?;
    Some((planner.column_names(), planner.has_entry_fields()))
}

fn plan<'a>(
    text: &str,
    saved: &'a SavedQueries,
    now: Time,
    checks: Checks,
) -> Result<Planner<'a>, QueryError> {
    let (filter_text, _) = split_stages(text);
    let inherited = inherit(filter_text, saved, 0).map_err(|error| error.in_query(text))?;
    // The filter is the start of the text, so an error's place is the same in both.
    let in_text = |error: QueryError| QueryError {
        query: text.to_owned(),
        ..error
    };
    let parse_filter = match checks {
        Checks::Typed => Query::parse_typed,
        Checks::Stored => Query::parse,
    };
    let (filter, spelled_filter) = match &inherited {
        None => (
            parse_filter(filter_text, saved, now).map_err(in_text)?,
            filter_text,
        ),
        Some(inherited) => {
            // The user's own terms first, so that a mistake in them is pointed at.
            let mut without_stages = saved.clone();
            without_stages.insert(inherited.name.clone(), String::new());
            parse_filter(filter_text, &without_stages, now).map_err(in_text)?;
            let filter = Query::parse(&inherited.filter, saved, now);
            let filter = filter.map_err(|error| inherited.blame(&error.message).in_query(text))?;
            (filter, inherited.filter.as_str())
        }
    };

    let zone = zone_of(spelled_filter).unwrap_or(Tz::UTC);
    let mut planner = Planner::new(filter, spelled_filter, saved, now, zone);
    if let Some(inherited) = &inherited {
        for stage in &inherited.stages {
            let added = planner.add_stage(stage);
            added.map_err(|error| inherited.blame(&error.message).in_query(text))?;
        }
    }
    for span in stage_spans(text) {
        planner
            .add_stage(&text[span.clone()])
            .map_err(|mut error| {
                error.span = span.start + error.span.start..span.start + error.span.end;
                error.in_query(text)
            })?;
    }
    Ok(planner)
}

/// What a filter gets from the one saved query with stages that it may name.
struct Inherited {
    name: String,
    /// Of `@name`.
    span: Range<usize>,
    /// The whole filter, with the saved query's own filter in place of `@name`.
    filter: String,
    stages: Vec<String>,
}

impl Inherited {
    fn blame(&self, message: &str) -> SyntaxError {
        SyntaxError {
            message: format!("in @{}: {message}", self.name),
            span: self.span.clone(),
        }
    }
}

fn inherit(
    filter: &str,
    saved: &SavedQueries,
    depth: usize,
) -> Result<Option<Inherited>, SyntaxError> {
    let mut found: Option<Inherited> = None;
    for reference in references(filter) {
        let name = reference.name;
        let span = reference.span;
        if !has_stages(&name, saved) {
            continue;
        }
        let problem = match &found {
            _ if depth > MAX_SAVED_DEPTH => Some(format!("@{name} refers to itself")),
            Some(first) => Some(format!(
                "@{} and @{name} both have stages; use one",
                first.name
            )),
            None if !reference.is_required => Some(format!(
                "@{name} has stages, so it cannot be excluded, or be an alternative"
            )),
            None => None,
        };
        if let Some(problem) = problem {
            return SyntaxError::at(span, problem);
        }
        let text = &saved[&name];
        let (own_filter, _) = split_stages(text);
        let inner = inherit(own_filter, saved, depth + 1)
            .or_else(|error| SyntaxError::at(span.clone(), error.message))?;
        let (own_filter, mut stages) = match inner {
            Some(inner) => (inner.filter, inner.stages),
            None => (own_filter.to_owned(), Vec::new()),
        };
        stages.extend(stage_spans(text).into_iter().map(|at| text[at].to_owned()));
        let [before, after] = [&filter[..span.start], &filter[span.end..]];
        let is_alone = before.trim().is_empty() && after.trim().is_empty();
        let filter = match own_filter.trim() {
            own if is_alone => own.to_owned(),
            // It matches every entry, and keeps an AND or parentheses around it whole.
            "" => format!("{before}-seq:0{after}"),
            own => format!("{before}({own}){after}"),
        };
        found = Some(Inherited {
            name,
            span,
            filter,
            stages,
        });
    }
    Ok(found)
}

/// Whether the saved query has stages, or names one that has.
fn has_stages(name: &str, saved: &SavedQueries) -> bool {
    let mut seen = std::collections::BTreeSet::new();
    let mut waiting = vec![name.to_owned()];
    while let Some(name) = waiting.pop() {
        let Some(text) = saved.get(&name).filter(|_| seen.insert(name)) else {
            continue;
        };
        if !stage_spans(text).is_empty() {
            return true;
        }
        if text.contains('@') {
            waiting.extend(references(text).into_iter().map(|it| it.name));
        }
    }
    false
}
