//! Where each field of an entry is found in a record.

mod compile;
mod target;

use std::cell::{Cell, OnceCell};

use super::condition::Condition;
use super::path::Path;
use super::rule::Rule;
use super::scope::Scope;
use crate::formats::importers::Fields;
use crate::model::entry::OUTCOMES;
use crate::model::json::Json;
use crate::model::time::TimeHints;
use target::Target;

pub struct Layout {
    /// Every field that any rule gives, a whole field before its parts.
    targets: Vec<Target>,
    rules: Rules,
    /// The first whose condition holds replaces the rules that it has.
    cases: Vec<(Condition, Rules)>,
    variables: Vec<Rule>,
    /// Each of the record's words for an outcome, with ours.
    outcomes: Vec<(String, &'static str)>,
    empty: Vec<String>,
}

/// In the order of `Layout::targets`.
type Rules = Vec<Option<Rule>>;

impl Layout {
    pub fn fields<'a>(&self, record: &Json<'a>, hints: &TimeHints) -> Result<Fields<'a>, String> {
        let values: Vec<_> = self.variables.iter().map(|_| OnceCell::new()).collect();
        let scope = Scope {
            record,
            hints,
            empty: &self.empty,
            variables: &self.variables,
            values: &values,
            built_bytes: Cell::new(0),
        };
        let mut cases = self.cases.iter();
        let case = cases.find(|(condition, _)| condition.holds(&|path| scope.find(path)));
        let mut fields = Fields::with_capacity(16);
        for (place, target) in self.targets.iter().enumerate() {
            let rule = case.and_then(|(_, rules)| rules[place].as_ref());
            let rule = rule.or(self.rules[place].as_ref());
            let value = rule.and_then(|rule| rule.first(&scope, |value| target.accepts(value)));
            match (target.root, value) {
                ("outcome", Some(value)) => target.put(self.outcome(&value), &mut fields),
                (_, Some(value)) if !value.is_null() => target.put(value.into_owned(), &mut fields),
                ("action", _) => return Err(lack_of("action", rule, record)),
                _ => {}
            }
        }
        Ok(fields)
    }

    fn outcome(&self, value: &Json<'_>) -> Json<'static> {
        let theirs = value.text().unwrap_or_default();
        let listed = self.outcomes.iter().map(|(word, ours)| (&**word, *ours));
        let mut words = listed.chain(OUTCOMES.iter().map(|ours| (*ours, *ours)));
        let found = words.find(|(word, _)| word.eq_ignore_ascii_case(theirs));
        Json::string(found.map_or("unknown", |(_, ours)| ours))
    }

    fn rule_of(&self, root: &str) -> Option<&Rule> {
        let place = self.targets.iter().position(|it| it.root == root)?;
        self.rules[place].as_ref()
    }

    /// Fails if the time's rule reads a path that the record lacks.
    pub fn require_time(&self, record: &Json<'_>) -> Result<(), String> {
        match self.rule_of("time") {
            Some(rule) => Err(lack_of("time", Some(rule), record)),
            None => Ok(()),
        }
    }

    /// Whether the action's and the time's paths are there. None if neither reads any.
    fn has_key_paths(&self, is_there: impl Fn(&Path) -> bool) -> Option<bool> {
        let rules = ["action", "time"].map(|root| self.rule_of(root));
        let each = rules.into_iter().flatten().filter_map(|rule| {
            let choices = rule.paths();
            let choices = choices.map(|paths| paths.into_iter().all(&is_there));
            choices.reduce(|one, other| one || other)
        });
        each.reduce(|action, time| action && time)
    }

    /// How a mapping with no `match` knows its records.
    pub fn fits(&self, record: &Json<'_>) -> bool {
        self.has_key_paths(|path| path.find(record).is_some()) == Some(true)
    }

    /// How a mapping with no `match` knows its table.
    pub fn fits_table(&self, columns: &[String]) -> bool {
        let is_there = |path: &Path| path.is_among(columns);
        self.has_key_paths(is_there).unwrap_or_else(|| {
            let rules = self.rules.iter().flatten();
            rules.flat_map(Rule::paths).flatten().any(is_there)
        })
    }
}

/// Why a record gives no value for a field.
fn lack_of(field: &str, rule: Option<&Rule>, record: &Json<'_>) -> String {
    let mut paths = rule.into_iter().flat_map(Rule::paths).flatten();
    match paths.find(|path| path.find(record).is_none_or(Json::is_null)) {
        Some(path) => format!("the record has no \"{path}\""),
        None => format!("the record has nothing that gives its {field}"),
    }
}
