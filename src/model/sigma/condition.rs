//! Translates a rule's selections and its condition into the inside of a `sigma:` term.

use std::cell::Cell;

use rsigma_parser::{
    ConditionExpr, Detection, DetectionItem, Detections, FieldSpec, Quantifier, SelectorPattern,
};

use super::Refusal;
use super::modifiers::translate_item;
use crate::model::query::Test;

/// A condition can name a long selection many times.
pub const MAX_QUERY_BYTES: usize = 900_000;

/// Adds to `written` the bytes of each selection that it writes out, even if it then fails.
pub fn translate(detections: &Detections, written: &Cell<usize>) -> Result<String, Refusal> {
    let each = (detections.conditions.iter()).map(|it| expression(it, detections, written));
    any(each)
}

fn expression(
    condition: &ConditionExpr,
    detections: &Detections,
    written: &Cell<usize>,
) -> Result<String, Refusal> {
    let translate_part = |part| expression(part, detections, written);
    let counted_selection = |named: &Detection| {
        selection(named).inspect(|text| written.set(written.get() + text.len()))
    };
    match condition {
        ConditionExpr::And(parts) => all(parts.iter().map(translate_part)),
        ConditionExpr::Or(parts) => any(parts.iter().map(translate_part)),
        ConditionExpr::Not(inner) => Ok(not(&expression(inner, detections, written)?)),
        ConditionExpr::Identifier(name) => match detections.named.get(name) {
            Some(named) => counted_selection(named),
            None => Err(Refusal::invalid(format!(
                "its condition names {name}, which is not one of its selections"
            ))),
        },
        ConditionExpr::Selector {
            quantifier,
            pattern,
        } => {
            let named = detections.named.iter();
            let mut chosen: Vec<_> = named.filter(|(name, _)| is_chosen(pattern, name)).collect();
            if chosen.is_empty() {
                return Err(Refusal::invalid(format!(
                    "its condition names {pattern}, which fits none of its selections"
                )));
            }
            // The same rule must always give the same text.
            chosen.sort_by_key(|(name, _)| *name);
            let each = chosen
                .into_iter()
                .map(|(_, named)| counted_selection(named));
            match quantifier {
                Quantifier::Any => any(each),
                Quantifier::All => all(each),
                Quantifier::Count(count) => Err(Refusal::unsupported(format!(
                    "its condition has \"{count} of\"; Sigma has only \"1 of\" and \"all of\""
                ))),
            }
        }
    }
}

fn is_chosen(pattern: &SelectorPattern, name: &str) -> bool {
    match pattern {
        SelectorPattern::Them => !name.starts_with('_'),
        SelectorPattern::Pattern(pattern) => Test::of_pattern(pattern).passes(name),
    }
}

fn selection(detection: &Detection) -> Result<String, Refusal> {
    match detection {
        Detection::AllOf(items) => all(items.iter().map(translate_item)),
        Detection::AnyOf(parts) => any(parts.iter().map(selection)),
        Detection::Keywords(values) => translate_item(&DetectionItem {
            field: FieldSpec::new(None, Vec::new()),
            values: values.clone(),
        }),
        _ => Err(Refusal::unsupported(
            "it looks into arrays as only version 3 of Sigma does",
        )),
    }
}

/// `operand` is one term, or in parentheses, as is all that these functions return.
pub fn not(operand: &str) -> String {
    match operand.strip_prefix('-') {
        Some(positive) => positive.to_owned(),
        None => format!("-{operand}"),
    }
}

pub fn all(operands: impl Iterator<Item = Result<String, Refusal>>) -> Result<String, Refusal> {
    joined(operands, " ")
}

pub fn any(operands: impl Iterator<Item = Result<String, Refusal>>) -> Result<String, Refusal> {
    joined(operands, " OR ")
}

fn joined(
    operands: impl Iterator<Item = Result<String, Refusal>>,
    operator: &str,
) -> Result<String, Refusal> {
    let mut parts = Vec::new();
    let mut bytes = 0;
    for operand in operands {
        let operand = operand?;
        bytes += operand.len() + operator.len();
        if bytes > MAX_QUERY_BYTES {
            return Err(too_large());
        }
        parts.push(operand);
    }
    match parts.len() {
        0 => Err(Refusal::invalid("a selection or its condition is empty")),
        1 => Ok(parts.remove(0)),
        _ => Ok(format!("({})", parts.join(operator))),
    }
}

pub fn too_large() -> Refusal {
    let limit = MAX_QUERY_BYTES / 1000;
    Refusal::invalid(format!(
        "it is too large: written as a query, a rule can have {limit} kB"
    ))
}
