//! Sigma's filters, which add a condition to the rules that they name.

use std::cell::{Cell, OnceCell};
use std::collections::HashSet;

use rsigma_parser::{FilterRule, FilterRuleTarget, LogSource};

use super::document::{Body, SigmaDocument, parts_of};
use super::{Refusal, condition};

/// Each filter is tried on each rule.
pub const MAX_FILTERS: usize = 1000;

pub struct Filter<'l> {
    title: &'l str,
    rule: &'l FilterRule,
    /// The ids and names of its rules. None if it is for any.
    names: Option<HashSet<&'l str>>,
    condition: OnceCell<Result<String, Refusal>>,
}

impl<'l> Filter<'l> {
    /// None if the document is not a filter.
    pub fn of(document: &'l SigmaDocument) -> Option<Self> {
        let Ok(Body::Filter(rule)) = &document.body else {
            return None;
        };
        let names = match &rule.rules {
            FilterRuleTarget::Any => None,
            FilterRuleTarget::Specific(names) => Some(names.iter().map(String::as_str).collect()),
        };
        Some(Self {
            title: &document.info.title,
            rule: rule.as_ref(),
            names,
            condition: OnceCell::new(),
        })
    }

    pub fn applies_to(&self, document: &SigmaDocument) -> bool {
        let Ok(Body::Rule(rule)) = &document.body else {
            return false;
        };
        let is_named = self.names.as_ref().is_none_or(|names| {
            names.contains(document.info.id.as_str())
                || document
                    .name
                    .as_deref()
                    .is_some_and(|it| names.contains(it))
        });
        let covers_source = |source: &LogSource| {
            let mut pairs = parts_of(source).into_iter().zip(parts_of(&rule.logsource));
            pairs.all(|(asked, own)| asked.is_none() || asked == own)
        };
        is_named && self.rule.logsource.as_ref().is_none_or(covers_source)
    }

    /// Each use adds to `written`.
    pub fn condition(&self, written: &Cell<usize>) -> Result<String, Refusal> {
        let translate = || condition::translate(&self.rule.detection, written);
        let translated = self.condition.get_or_init(translate).clone();
        let text =
            translated.map_err(|refusal| refusal.within(&format!("its filter {}", self.title)))?;
        written.set(written.get() + text.len());
        Ok(text)
    }
}
