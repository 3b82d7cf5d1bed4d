//! Translates a Sigma correlation, and those that it builds on.

use indexmap::IndexSet;
use rsigma_parser::{
    ConditionOperator, CorrelationCondition, CorrelationRule, CorrelationType, WindowMode,
};

use super::Refusal;
use super::condition::{MAX_QUERY_BYTES, too_large};
use super::document::{Body, SigmaDocument};
use super::load::{Library, Translated};
use crate::model::alerting::correlation::{Correlation, Input, Source};
use crate::model::alerting::window::{Bound, Comparison, Measure, WindowTest};
use crate::model::event::Schema;
use crate::model::query::Field;
use crate::model::time::Period;

const MAX_TIMESPAN: Period = Period::days(366);
/// Counts each rule as often as it is named, so this also ends a cycle.
const MAX_INPUTS: usize = 64;

struct Translator<'t, 'l> {
    library: &'t mut Library<'l>,
    inputs: usize,
    query_bytes: usize,
    authors: IndexSet<&'l str>,
}

/// Also gives its author, followed by those of the rules that it builds on. Their matches are
/// reported only through it.
pub fn translate<'l>(
    rule: &CorrelationRule,
    author: Option<&'l str>,
    library: &mut Library<'l>,
) -> Result<(Correlation, Option<String>), Refusal> {
    let mut translator = Translator {
        library,
        inputs: 0,
        query_bytes: 0,
        authors: author.into_iter().collect(),
    };
    let (correlation, _) = translator.correlation(rule)?;
    correlation.check().map_err(Refusal::invalid)?;
    let authors = Vec::from_iter(translator.authors).join("; ");
    Ok((correlation, Some(authors).filter(|it| !it.is_empty())))
}

impl Translator<'_, '_> {
    /// Also gives the schema of its first input, by which an outer correlation names its fields.
    fn correlation(
        &mut self,
        rule: &CorrelationRule,
    ) -> Result<(Correlation, &'static Schema), Refusal> {
        let window = Period::seconds(rule.timespan.seconds);
        if window > MAX_TIMESPAN {
            return Err(Refusal::invalid(format!(
                "a timespan can be {MAX_TIMESPAN} at most"
            )));
        }
        if rule.window != WindowMode::Sliding {
            return Err(Refusal::unsupported("auditty's windows always slide"));
        }
        let (test, measured) = window_test(rule)?;
        let mut inputs = Vec::new();
        let mut first_schema = None;
        for reference in &rule.rules {
            let (input, schema) = self.input(rule, reference, measured)?;
            inputs.push(input);
            first_schema.get_or_insert(schema);
        }
        let schema = first_schema.ok_or_else(|| Refusal::invalid("it names no rules"))?;
        Ok((
            Correlation {
                inputs,
                window,
                test,
            },
            schema,
        ))
    }

    fn input(
        &mut self,
        rule: &CorrelationRule,
        reference: &str,
        measured: &[String],
    ) -> Result<(Input, &'static Schema), Refusal> {
        self.inputs += 1;
        if self.inputs > MAX_INPUTS {
            return Err(Refusal::invalid(format!(
                "it builds on itself, or on more than {MAX_INPUTS} rules"
            )));
        }
        let Some((place, document)) = self.library.find(reference) else {
            return Err(Refusal::invalid(format!(
                "it needs the rule {reference}, which is in none of the files"
            )));
        };
        self.authors.extend(document.info.author.as_deref());
        let in_rule = |refusal: Refusal| refusal.within(&format!("its rule {reference}"));
        let mut inner_rule = None;
        let (source, schema) = match &document.body {
            Ok(Body::Correlation(inner)) => {
                inner_rule = Some(inner);
                let (inner, schema) = self.correlation(inner)?;
                (Source::Correlation(Box::new(inner)), schema)
            }
            _ => {
                let Translated { query, schema } =
                    self.library.translated(place).map_err(in_rule)?;
                self.query_bytes += query.len();
                if self.query_bytes > MAX_QUERY_BYTES {
                    return Err(too_large());
                }
                (Source::Query(query), schema)
            }
        };
        let field = |name: &String| {
            let name = aliased(rule, name, document);
            // An inner correlation knows what its own groups are called.
            if let (Some(inner_rule), Source::Correlation(inner)) = (inner_rule, &source)
                && let Some(place) = inner_rule.group_by.iter().position(|it| it == name)
            {
                return Ok(inner.group_by()[place].clone());
            }
            match schema.lacks(name) {
                true => Err(Refusal::new(
                    super::SkipKind::NeverMatches,
                    format!("it needs the field {name}, which these logs do not have"),
                )),
                // Our own `actor` is a person, where a path would give the whole object.
                false if schema.name == "auditty" && Field::named(name).is_ok() => Ok(name.into()),
                false => Ok(format!("sigma.{}.{name}", schema.name)),
            }
        };
        let group_by: Vec<String> = rule.group_by.iter().map(field).collect::<Result<_, _>>()?;
        let fields: Vec<String> = measured.iter().map(field).collect::<Result<_, _>>()?;
        let copied = group_by.iter().chain(&fields).chain(&document.info.author);
        self.library.spend(copied.map(String::len).sum())?;
        Ok((
            Input {
                source,
                group_by,
                fields,
            },
            schema,
        ))
    }
}

/// What the field is called in one of the correlation's rules.
fn aliased<'r>(rule: &'r CorrelationRule, name: &'r str, input: &SigmaDocument) -> &'r str {
    let aliases = rule.aliases.iter().filter(|alias| alias.alias == name);
    let mut names = aliases.flat_map(|alias| &alias.mapping);
    let own = names.find(|(reference, _)| input.is_called(reference));
    own.map_or(name, |(_, name)| name)
}

/// Also gives the fields that it measures.
fn window_test(rule: &CorrelationRule) -> Result<(WindowTest, &[String]), Refusal> {
    let CorrelationCondition::Threshold {
        predicates,
        field,
        percentile,
    } = &rule.condition
    else {
        return Err(Refusal::unsupported(
            "its condition must be a comparison, such as gte: 5",
        ));
    };
    let bounds: Vec<Bound> = predicates
        .iter()
        .map(|(operator, value)| bound(*operator, *value))
        .collect();
    let wants_all = predicates[..] == [(ConditionOperator::Gte, rule.rules.len() as u64)];
    let measure = match rule.correlation_type {
        CorrelationType::TemporalOrdered if wants_all => {
            let counts = vec![1; rule.rules.len()];
            return Ok((WindowTest::Sequence { counts }, &[]));
        }
        CorrelationType::TemporalOrdered => {
            return Err(Refusal::unsupported(
                "temporal_ordered needs all of its rules, and takes no other condition",
            ));
        }
        CorrelationType::Temporal => Measure::Inputs,
        CorrelationType::EventCount => Measure::Count,
        CorrelationType::ValueCount => Measure::Distinct,
        CorrelationType::ValueSum => Measure::Sum,
        CorrelationType::ValueAvg => Measure::Average,
        CorrelationType::ValueMedian => Measure::Percentile(50),
        CorrelationType::ValuePercentile => {
            let percent = percentile.and_then(|percent| u8::try_from(percent).ok());
            Measure::Percentile(percent.ok_or_else(|| {
                Refusal::invalid("its condition needs a percentile, from 0 to 100")
            })?)
        }
    };
    let fields: &[String] = match (measure, field) {
        (Measure::Count | Measure::Inputs, _) => &[],
        (_, Some(fields)) => fields,
        (_, None) => return Err(Refusal::invalid("its condition must name a field")),
    };
    let largest_count = match measure {
        Measure::Inputs => rule.rules.len().max(1) as f64,
        _ => f64::INFINITY,
    };
    if !measure.takes_numbers() && !admits_a_count(&bounds, largest_count) {
        return Err(Refusal::new(
            super::SkipKind::NeverMatches,
            "can never match: no window has a count that meets its condition",
        ));
    }
    Ok((WindowTest::Threshold { measure, bounds }, fields))
}

/// A window ends in a match, so it counts at least 1. The smallest count that passes, if there is
/// one, is that, or is at or right after a bound.
fn admits_a_count(bounds: &[Bound], largest: f64) -> bool {
    let near_bounds = bounds.iter().flat_map(|it| [it.value, it.value + 1.0]);
    let mut counts = near_bounds.chain([1.0]);
    counts.any(|count| (1.0..=largest).contains(&count) && bounds.iter().all(|it| it.admits(count)))
}

fn bound(operator: ConditionOperator, value: u64) -> Bound {
    let comparison = match operator {
        ConditionOperator::Lt => Comparison::Lt,
        ConditionOperator::Lte => Comparison::Lte,
        ConditionOperator::Gt => Comparison::Gt,
        ConditionOperator::Gte => Comparison::Gte,
        ConditionOperator::Eq => Comparison::Eq,
        ConditionOperator::Neq => Comparison::Neq,
    };
    // The parser wraps a negative number around.
    let value = value.cast_signed() as f64;
    Bound { comparison, value }
}
