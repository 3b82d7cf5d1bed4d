//! Refuses what the parser would misread, pass over, or take too long for.

use rsigma_parser::{SigmaParserError, parse_condition};
use yaml_serde::Value;

use super::Refusal;
use super::document::texts;
use crate::model::text::clip;

/// The parser of conditions recurses for each parenthesis and each `not`.
const MAX_CONDITION_DEPTH: usize = 20;
const MAX_NEGATIONS: usize = 200;
/// Each `1 of` in a condition is tried on each selection.
const MAX_CONDITION_BYTES: usize = 10_000;
const MAX_SELECTIONS: usize = 500;
const CORRELATION_KEYS: [&str; 10] = [
    "type",
    "rules",
    "group-by",
    "timespan",
    "timeframe",
    "condition",
    "aliases",
    "generate",
    "window",
    "gap",
];
const THRESHOLD_KEYS: [&str; 8] = ["lt", "lte", "gt", "gte", "eq", "neq", "field", "percentile"];

pub fn check(document: &Value) -> Result<(), Refusal> {
    for section in ["detection", "filter", "correlation"] {
        let conditions = texts(&document[section]["condition"]);
        conditions.iter().try_for_each(|it| check_nesting(it))?;
        if conditions.iter().map(String::len).sum::<usize>() > MAX_CONDITION_BYTES {
            return Err(Refusal::invalid(format!(
                "its condition is too large: it can have {MAX_CONDITION_BYTES} characters"
            )));
        }
        conditions.iter().try_for_each(|it| check_condition(it))?;
    }
    for section in ["detection", "filter"] {
        if let Some(selections) = document[section].as_mapping() {
            if selections.len() > MAX_SELECTIONS {
                return Err(Refusal::invalid(format!(
                    "it can have {MAX_SELECTIONS} selections"
                )));
            }
            selections.values().try_for_each(check_selection)?;
        }
    }
    check_correlation(&document["correlation"])
}

/// Without its `group-by` or one of its rules, a correlation would still run, and count wrongly.
fn check_correlation(correlation: &Value) -> Result<(), Refusal> {
    check_keys(correlation, "correlation", &CORRELATION_KEYS)?;
    check_keys(&correlation["condition"], "condition", &THRESHOLD_KEYS)?;
    for key in ["rules", "group-by"] {
        let has_only_names = match &correlation[key] {
            Value::Sequence(items) => items.iter().all(Value::is_string),
            other => other.is_string() || other.is_null(),
        };
        if !has_only_names {
            return Err(Refusal::invalid(format!(
                "its {key} must be a list of names; put a number in quotes"
            )));
        }
    }
    Ok(())
}

fn check_keys(section: &Value, name: &str, known: &[&str]) -> Result<(), Refusal> {
    let keys = section.as_mapping().into_iter().flat_map(|it| it.keys());
    let mut keys = keys.map(|key| key.as_str().unwrap_or_default());
    match keys.find(|key| !known.iter().any(|it| it == key)) {
        None => Ok(()),
        Some(key) => Err(Refusal::invalid(format!(
            "its {name} has the unknown key \"{}\"; use {}",
            clip(key, 40),
            known.join(", ")
        ))),
    }
}

fn check_nesting(condition: &str) -> Result<(), Refusal> {
    let depths = condition.bytes().scan(0_usize, |depth, byte| {
        *depth = (*depth + usize::from(byte == b'(')).saturating_sub(usize::from(byte == b')'));
        Some(*depth)
    });
    if depths.max() > Some(MAX_CONDITION_DEPTH) || condition.matches("not").count() > MAX_NEGATIONS
    {
        return Err(Refusal::invalid(format!(
            "its condition is nested too deep: the limits are {MAX_CONDITION_DEPTH} parentheses and {MAX_NEGATIONS} times `not`"
        )));
    }
    Ok(())
}

fn check_condition(condition: &str) -> Result<(), Refusal> {
    if condition.contains('|') {
        return Err(Refusal::unsupported(
            "its condition has an aggregation after |, which Sigma has replaced with correlations",
        ));
    }
    parse_condition(condition)
        .map(drop)
        .map_err(|error| match error {
            SigmaParserError::Condition(_, Some(place)) => Refusal::invalid(format!(
                "its condition has a mistake at character {}: {}",
                place.col,
                clip(condition, 200)
            )),
            other => Refusal::invalid(other),
        })
}

/// The parser would take a map or a list in the place of a value as text, which never matches.
fn check_selection(selection: &Value) -> Result<(), Refusal> {
    let is_plain = |value: &Value| {
        !matches!(
            value,
            Value::Mapping(_) | Value::Sequence(_) | Value::Tagged(_)
        )
    };
    match selection {
        Value::Sequence(items) => items.iter().try_for_each(check_selection),
        Value::Mapping(fields) => fields.iter().try_for_each(|(name, value)| {
            let Value::String(name) = name else {
                return Err(Refusal::invalid(
                    "the name of a field must be text; put it in quotes",
                ));
            };
            match value {
                Value::Sequence(items) if items.iter().all(is_plain) => Ok(()),
                _ if is_plain(value) => Ok(()),
                _ => Err(Refusal::invalid(format!(
                    "{name} must have a value or a list of values; name a nested field with dots"
                ))),
            }
        }),
        Value::Tagged(_) => Err(Refusal::invalid("a value that starts with ! needs quotes")),
        _ => Ok(()),
    }
}
