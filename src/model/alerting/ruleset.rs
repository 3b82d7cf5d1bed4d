//! Matches many rules against one entry, and reads from it what each matching rule needs.

use std::sync::Arc;

use super::correlation::{Leaf, Observation};
use super::exception::any_of;
use super::first_seen;
use super::grouping::FieldReader;
use super::rule::Rule;
use crate::model::access::HostSet;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::error::Result;
use crate::model::people::PersonNames;
use crate::model::query::{Field, Query, QuerySet, SavedQueries};
use crate::model::time::{Micros, Time};

/// An entry that matched.
#[derive(Debug, Clone)]
pub struct RuleMatch {
    pub group: String,
    pub seq: Seq,
    /// When it happened, which is what windows count by.
    pub time: Micros,
    /// When it became known, which is what timers run by.
    pub seen: Micros,
    pub summary: String,
    pub is_about_an_alert: bool,
    pub hosts: HostSet,
    pub kind: MatchKind,
}

#[derive(Debug, Clone)]
pub enum MatchKind {
    Plain,
    Correlated(Observation),
    /// For a first-seen rule. The group is the value. History only teaches the rule.
    Sighting {
        is_history: bool,
    },
}

impl RuleMatch {
    pub fn position(&self) -> Position {
        Position {
            time: self.time,
            seq: self.seq,
        }
    }

    /// The keys of the groups whose state it may change.
    pub fn keys(&self) -> Vec<String> {
        match &self.kind {
            MatchKind::Plain => vec![self.group.clone()],
            MatchKind::Correlated(observation) => observation.keys().map(String::from).collect(),
            MatchKind::Sighting { .. } => vec![first_seen::key_of(&self.group)],
        }
    }

    /// The match as history, which fires nothing. None unless its rule learns from history.
    pub fn into_history(mut self) -> Option<Self> {
        let MatchKind::Sighting { is_history } = &mut self.kind else {
            return None;
        };
        *is_history = true;
        Some(self)
    }
}

/// What is read from an entry that matches.
enum Reader {
    Group(FieldReader),
    Correlated(Leaf),
    Sighting(FieldReader),
}

/// One of a rule's queries.
struct CompiledInput {
    rule_index: usize,
    rule: Arc<Rule>,
    text: String,
    reader: Reader,
    /// Matches the entries that the rule has an exception for.
    excepted: Query,
}

/// Some inputs, and their queries in the same order.
struct Inputs {
    inputs: Vec<CompiledInput>,
    queries: QuerySet,
}

impl Inputs {
    fn new(compiled: Vec<(CompiledInput, Query)>) -> Self {
        let (inputs, queries) = compiled.into_iter().unzip();
        Self {
            inputs,
            queries: QuerySet::new(queries),
        }
    }

    fn matching(&self, document: &Document<'_>) -> impl Iterator<Item = &CompiledInput> {
        let indexes = self.queries.matching(document).into_iter();
        indexes.map(|index| &self.inputs[index])
    }
}

pub struct Ruleset {
    fixed: Inputs,
    /// The queries that name a time, which may be relative, as in `since:1h`.
    timed: Inputs,
}

impl Ruleset {
    /// Each rule's matches are reported with the index that it is given here. A rule whose query no
    /// longer parses is left out, so that it cannot stop the others. Lists of rules show its error.
    pub fn new<'r>(
        rules: impl IntoIterator<Item = (usize, &'r Rule)>,
        saved: &SavedQueries,
        now: Time,
    ) -> Self {
        let people = Arc::new(PersonNames::new(&saved.people));
        let mut compiled = Vec::new();
        for (index, rule) in rules {
            match compile(index, rule, saved, &people, now) {
                Ok(inputs) => compiled.extend(inputs),
                Err(error) => tracing::debug!(%error, rule = rule.name, "a rule cannot run"),
            }
        }
        let (timed, fixed) = compiled.into_iter().partition(|(_, query)| {
            query.mentions(&Field::Time) || query.mentions(&Field::RecordedAt)
        });
        Self {
            fixed: Inputs::new(fixed),
            timed: Inputs::new(timed),
        }
    }

    /// Makes relative times count back from `now`, for a ruleset that is kept.
    pub fn set_clock(&mut self, saved: &SavedQueries, now: Time) -> Result<()> {
        if !self.timed.inputs.is_empty() {
            let inputs = self.timed.inputs.iter();
            let queries = inputs.map(|input| Query::parse(&input.text, saved, now));
            self.timed.queries = QuerySet::new(queries.collect::<Result<_, _>>()?);
        }
        Ok(())
    }

    /// Calls `found` for each match of the entry. `seen` is when the entry became known.
    pub fn for_each_match(
        &self,
        document: &Document<'_>,
        seen: impl Fn() -> Micros,
        mut found: impl FnMut(usize, RuleMatch),
    ) {
        let Some(position) = document.row().map(|row| row.position) else {
            return;
        };
        let is_about_an_alert = document.is_about_an_alert();
        if is_about_an_alert && document.text(&["metadata", "second_hand"]).is_some() {
            return;
        }
        let matching = self.fixed.matching(document);
        for input in matching.chain(self.timed.matching(document)) {
            let rule = &input.rule;
            let is_its_own = is_about_an_alert
                && document.text(&["metadata", "rule_id"]) == Some(&rule.id.0.to_string());
            let is_hidden = rule.hides_commands && document.is_recorded_command();
            if is_its_own || is_hidden || input.excepted.matches(document) {
                continue;
            }
            let mut report = |group, kind| {
                let matched = RuleMatch {
                    group,
                    seq: position.seq,
                    time: position.time,
                    seen: seen(),
                    summary: document.summary(),
                    is_about_an_alert,
                    hosts: HostSet::of(document.text(&["host"])),
                    kind,
                };
                found(input.rule_index, matched);
            };
            let is_history = position.seq <= rule.since;
            match &input.reader {
                Reader::Sighting(fields) => {
                    for value in fields.combinations(document) {
                        report(value, MatchKind::Sighting { is_history });
                    }
                }
                _ if is_history => {}
                Reader::Group(fields) => report(fields.group(document), MatchKind::Plain),
                Reader::Correlated(leaf) => {
                    let observation = leaf.observe(document, position, seen());
                    let group = observation.group().to_owned();
                    report(group, MatchKind::Correlated(observation));
                }
            }
        }
    }
}

fn compile(
    rule_index: usize,
    rule: &Rule,
    saved: &SavedQueries,
    people: &Arc<PersonNames>,
    now: Time,
) -> Result<Vec<(CompiledInput, Query)>> {
    let condition = &rule.condition;
    let fields = |people| FieldReader::new(&condition.group_fields(), people);
    let readers = match (condition.correlation(), condition.query()) {
        (Some(correlation), _) => {
            let leaves = correlation.leaves(&saved.people)?.into_iter();
            leaves
                .map(|leaf| (leaf.query.clone(), Reader::Correlated(leaf)))
                .collect()
        }
        (None, Some(query)) if condition.learn().is_some() => {
            vec![(query.to_owned(), Reader::Sighting(fields(Some(people))?))]
        }
        (None, Some(query)) => vec![(query.to_owned(), Reader::Group(fields(None)?))],
        (None, None) => Vec::new(),
    };
    let rule = Arc::new(rule.clone());
    let inputs = readers.into_iter().map(|(text, reader)| {
        let query = Query::parse(&text, saved, now)?;
        let input = CompiledInput {
            rule_index,
            rule: rule.clone(),
            text,
            reader,
            excepted: any_of(rule.exceptions_in_force()),
        };
        Ok((input, query))
    });
    inputs.collect()
}
