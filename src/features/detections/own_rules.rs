//! The organisation's alert rules and the starter set, in the form that `Detect` takes.

use crate::features::alerts::{RuleReport, starter_rules};
use crate::model::alerting::Severity;
use crate::model::alerting::correlation::{Correlation, Input, Source};
use crate::model::alerting::exception::{Exception, without_excepted};
use crate::model::alerting::rule::{Condition, Origin, Rule};
use crate::model::alerting::window::{Measure, WindowTest};
use crate::model::error::Result;
use crate::model::sigma::{Level, LoadedRules, Logic, RuleInfo, SigmaRule, SkipKind, SkippedRule};

/// The enabled rules, from the level `lowest` up. None if no rule is enabled.
pub fn enabled_rules(reports: Vec<RuleReport>, lowest: Level) -> Option<LoadedRules> {
    let enabled = reports.into_iter().filter(|report| report.rule.active);
    let mut enabled = enabled.peekable();
    enabled.peek()?;
    let mut loaded = LoadedRules::default();
    enabled.for_each(|report| add(&mut loaded, &report.rule, report.error, lowest));
    Some(loaded)
}

pub fn starter_set(lowest: Level) -> Result<LoadedRules> {
    let mut loaded = LoadedRules::default();
    for rule in starter_rules()? {
        add(&mut loaded, &rule, None, lowest);
    }
    Ok(loaded)
}

/// `error` says why the rule cannot be evaluated.
fn add(loaded: &mut LoadedRules, rule: &Rule, error: Option<String>, lowest: Level) {
    let info = info_of(rule);
    if info.level < lowest {
        loaded.below_level += 1;
        return;
    }
    let (kind, reason) = match (logic_of(rule), error) {
        (Ok(logic), None) => return loaded.rules.push(SigmaRule { info, logic }),
        (Err(reason), _) => (SkipKind::Unsupported, reason.into()),
        (_, Some(error)) => (SkipKind::Invalid, error),
    };
    loaded.skipped.push(SkippedRule {
        path: String::new(),
        id: Some(info.id),
        title: Some(info.title),
        level: info.level,
        kind,
        reason,
    });
}

fn info_of(rule: &Rule) -> RuleInfo {
    let info = RuleInfo {
        id: rule.name.clone(),
        title: rule.name.clone(),
        level: match rule.severity {
            Severity::Critical => Level::Critical,
            Severity::High => Level::High,
            Severity::Medium => Level::Medium,
            Severity::Low => Level::Low,
            Severity::Info => Level::Informational,
        },
        author: rule.author.clone(),
        description: Some(rule.description.clone()).filter(|text| !text.is_empty()),
        false_positives: rule.false_positives.clone(),
        ..RuleInfo::default()
    };
    match &rule.origin {
        Origin::Sigma(origin) => RuleInfo {
            title: origin.title.clone(),
            tags: origin.tags.clone(),
            references: origin.references.clone(),
            ..info
        },
        _ => info,
    }
}

/// The error says why a pass over the entries cannot tell whether the rule fires.
fn logic_of(rule: &Rule) -> Result<Logic, &'static str> {
    let condition = &rule.condition;
    let mut correlation = match condition {
        Condition::Event {
            query,
            count: count @ 2..,
            window: Some(window),
            ..
        } => Correlation {
            inputs: vec![Input {
                source: Source::Query(query.clone()),
                group_by: condition.group_fields(),
                fields: Vec::new(),
            }],
            window: *window,
            test: WindowTest::at_least(Measure::Count, *count),
        },
        Condition::Event { query, .. } => {
            let query = without_excepted(query, rule.exceptions_in_force());
            return Ok(Logic::Match { query });
        }
        Condition::Metric { .. } => return Err("it watches a metric, not entries"),
        Condition::Absence { .. } => {
            return Err("it waits for entries that do not come; `rule test` tries it");
        }
        _ => condition
            .correlation()
            .ok_or("it must first learn what is usual; `rule test` tries it")?,
    };
    apply_exceptions(&mut correlation, rule.exceptions_in_force());
    Ok(Logic::Correlation(correlation))
}

fn apply_exceptions(correlation: &mut Correlation, exceptions: &[Exception]) {
    for input in &mut correlation.inputs {
        match &mut input.source {
            Source::Query(query) => *query = without_excepted(query, exceptions),
            Source::Correlation(inner) => apply_exceptions(inner, exceptions),
        }
    }
}
