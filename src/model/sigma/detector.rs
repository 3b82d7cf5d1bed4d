//! Runs many rules over entries in one pass. The entries may come in any order, on any thread.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use indexmap::IndexSet;

use super::{Finding, Findings, LoadedRules, Logic, Refusal, SigmaRule, SkipKind};
use crate::model::alerting::correlation::{Correlation, Leaf, Observation, any_of};
use crate::model::document::{Document, Position};
use crate::model::error::{Error, Result};
use crate::model::event::Schema;
use crate::model::query::{Query, QuerySet, RegexBudget, SavedQueries, both};
use crate::model::text::{clip, thousands};
use crate::model::time::{Micros, Time};

const MAX_QUERIES: usize = 20_000;
/// A client loads the rules itself, so a server cannot rely on the limits of that.
const MAX_QUERY_BYTES: usize = 16 << 20;
/// Saved queries make many terms of a short text.
const MAX_TERMS: usize = 200_000;
/// Correlations need their entries in the order of time, so these are kept until the end.
const MAX_OBSERVATIONS: usize = 1_000_000;
const MAX_LISTED_GROUPS: usize = 10;

pub struct Detector {
    loaded: LoadedRules,
    queries: QuerySet,
    /// What each of the queries is for.
    uses: Vec<QueryUse>,
    /// For each rule, the schemas that it reads. None if it may match any entry.
    schemas: Vec<Option<Vec<&'static Schema>>>,
    /// Whether each separate log, such as Sysmon's, has had an event. Their queries follow those
    /// of the rules.
    has_seen_log: Vec<AtomicBool>,
    /// The separate log of each rule that reads one.
    log_of_rule: HashMap<usize, usize>,
}

struct QueryUse {
    rule: usize,
    /// If the rule is a correlation.
    leaf: Option<Leaf>,
}

/// What has been found in some of the entries.
#[derive(Default)]
pub struct Hits {
    pub entries: u64,
    counts: HashMap<usize, Count>,
    observations: Vec<(usize, Observation)>,
}

#[derive(Clone, Copy, Default)]
struct Count {
    matches: u64,
    /// The times of the first and the last.
    span: Option<(Micros, Micros)>,
}

impl Count {
    fn at(time: Micros) -> Self {
        Self {
            matches: 1,
            span: Some((time, time)),
        }
    }

    fn add(&mut self, other: Self) {
        self.matches += other.matches;
        let spans = self.span.into_iter().chain(other.span);
        self.span = spans.reduce(|one, two| (one.0.min(two.0), one.1.max(two.1)));
    }
}

impl Hits {
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.entries += other.entries;
        for (rule, count) in other.counts {
            self.counts.entry(rule).or_default().add(count);
        }
        self.observations.extend(other.observations);
        self.check_size()
    }

    pub fn check_size(&self) -> Result<()> {
        if self.observations.len() <= MAX_OBSERVATIONS {
            return Ok(());
        }
        Err(Error::input(format!(
            "more than {} entries take part in correlations; narrow the query, as with since:7d",
            thousands(MAX_OBSERVATIONS as u64)
        )))
    }
}

impl Detector {
    pub fn new(loaded: LoadedRules, saved: &SavedQueries, now: Time) -> Result<Self> {
        let mut regexes = RegexBudget::new(RegexBudget::OF_ALL_RULES);
        let mut queries = Vec::new();
        let mut uses = Vec::new();
        let mut schemas = Vec::new();
        let mut logs = IndexSet::new();
        let mut log_of_rule = HashMap::new();
        let mut query_bytes = 0;
        let mut terms = 0;
        for (index, rule) in loaded.rules.iter().enumerate() {
            let in_rule =
                |error: Error| Error::input(format!("{}: {error}", clip(&rule.info.title, 100)));
            let first = queries.len();
            for (text, leaf) in queries_of(rule, saved).map_err(in_rule)? {
                query_bytes += text.len();
                if query_bytes > MAX_QUERY_BYTES || terms > MAX_TERMS {
                    return Err(Error::input(
                        "these rules are too large together; run fewer at once",
                    ));
                }
                let query = Query::parse(&text, saved, now).map_err(|it| in_rule(it.into()))?;
                terms += query.terms().len();
                regexes.spend_on(&query).map_err(Error::input)?;
                queries.push(query);
                uses.push(QueryUse { rule: index, leaf });
            }
            if queries.len() > MAX_QUERIES {
                let limit = thousands(MAX_QUERIES as u64);
                return Err(Error::input(format!(
                    "at most {limit} rules can run at once"
                )));
            }
            schemas.push(queries[first..].iter().map(schema_of).collect());
            if let Logic::Match { query } = &rule.logic
                && let Some(schema) = schema_of(&queries[first])
                && let Some(log) = schema.separate_log_of(query)
            {
                log_of_rule.insert(index, logs.insert_full(log).0);
            }
        }
        for log in &logs {
            queries.push(Query::parse(log, saved, now)?);
        }
        Ok(Self {
            loaded,
            queries: QuerySet::new(queries),
            uses,
            schemas,
            has_seen_log: logs.iter().map(|_| false.into()).collect(),
            log_of_rule,
        })
    }

    /// The schemas that the rules read, each once.
    pub fn schemas(&self) -> Vec<&'static Schema> {
        let used = self.schemas.iter().flatten().flatten();
        let mut schemas: Vec<&'static Schema> = used.copied().collect();
        schemas.sort_by_key(|schema| &schema.name);
        schemas.dedup();
        schemas
    }

    /// No other entry can match a rule.
    pub fn scope(&self) -> Query {
        if self.schemas.iter().any(Option::is_none) {
            return Query::EVERYTHING;
        }
        Query::Any(self.schemas().iter().map(|it| it.entries.clone()).collect())
    }

    pub fn finds_anything_in(&self, document: &Document<'_>) -> bool {
        !self.matching(document).is_empty()
    }

    /// The numbers of the rules' queries that the entry matches.
    fn matching(&self, document: &Document<'_>) -> Vec<usize> {
        let mut numbers = self.queries.matching(document);
        while let Some(number) = numbers.pop_if(|number| *number >= self.uses.len()) {
            self.has_seen_log[number - self.uses.len()].store(true, Relaxed);
        }
        numbers
    }

    /// Why the rule had nothing to look at.
    fn lack_of_events(&self, rule: usize, present: &[&Schema]) -> Option<String> {
        let mut schemas = self.schemas[rule].iter().flatten();
        if let Some(absent) = schemas.find(|schema| !present.contains(schema)) {
            return Some(format!("there are no {} events", absent.name));
        }
        let has_seen = self.has_seen_log[*self.log_of_rule.get(&rule)?].load(Relaxed);
        (!has_seen).then(|| "there are no events of its service or category".into())
    }

    pub fn add(&self, hits: &mut Hits, document: &Document<'_>, position: Position) {
        hits.entries += 1;
        for number in self.matching(document) {
            let QueryUse { rule, leaf } = &self.uses[number];
            match leaf {
                None => hits
                    .counts
                    .entry(*rule)
                    .or_default()
                    .add(Count::at(position.time)),
                // `check_size` ends the run, but only after a whole batch of entries.
                Some(_) if hits.observations.len() > MAX_OBSERVATIONS => {}
                Some(leaf) => {
                    let observation = leaf.observe(document, position, position.time);
                    hits.observations.push((*rule, observation));
                }
            }
        }
    }

    /// `present` are the schemas of which the log has entries, whether or not they pass `filter`.
    pub fn findings(&self, mut hits: Hits, present: &[&Schema], filter: &str) -> Findings {
        hits.observations
            .sort_by_key(|(rule, observation)| (*rule, observation.position));
        let mut result = Findings {
            findings: Vec::new(),
            skipped: self.loaded.skipped.clone(),
            below_level: self.loaded.below_level,
            entries: hits.entries,
        };
        for (index, rule) in self.loaded.rules.iter().enumerate() {
            let (count, groups) = match &rule.logic {
                Logic::Match { .. } => (hits.counts.remove(&index).unwrap_or_default(), Vec::new()),
                Logic::Correlation(correlation) => {
                    let start = hits.observations.partition_point(|(of, _)| *of < index);
                    let own = hits.observations[start..]
                        .iter()
                        .take_while(|(of, _)| *of == index);
                    firings(correlation, own.map(|(_, observation)| observation))
                }
            };
            match self.lack_of_events(index, present) {
                Some(reason) if count.matches == 0 => {
                    let refusal = Refusal::new(SkipKind::NoEntries, reason);
                    result.skipped.push(rule.info.skipped(refusal));
                }
                _ => result.findings.push(finding(rule, count, groups, filter)),
            }
        }
        result
            .findings
            .sort_by_key(|it| Reverse((it.info.level, it.matches)));
        result
    }
}

fn queries_of(rule: &SigmaRule, saved: &SavedQueries) -> Result<Vec<(String, Option<Leaf>)>> {
    match &rule.logic {
        Logic::Match { query } => Ok(vec![(query.clone(), None)]),
        Logic::Correlation(correlation) => {
            correlation.check()?;
            let leaves = correlation.leaves(&saved.people)?.into_iter();
            Ok(leaves
                .map(|leaf| (leaf.query.clone(), Some(leaf)))
                .collect())
        }
    }
}

fn schema_of(query: &Query) -> Option<&'static Schema> {
    query.conditions().iter().find_map(|it| match it {
        Query::Sigma(term) => Some(term.schema),
        _ => None,
    })
}

/// How often the correlation fired, and for which groups.
fn firings<'o>(
    correlation: &Correlation,
    observations: impl Iterator<Item = &'o Observation>,
) -> (Count, Vec<String>) {
    let mut states = HashMap::new();
    let mut count = Count::default();
    let mut groups = IndexSet::new();
    for observation in observations {
        for firing in correlation.add(&mut states, observation) {
            count.add(Count::at(firing.end.time));
            groups.insert(observation.group());
        }
    }
    (count, groups.into_iter().map(String::from).collect())
}

fn finding(rule: &SigmaRule, count: Count, mut groups: Vec<String>, filter: &str) -> Finding {
    let query = match &rule.logic {
        Logic::Correlation(correlation) if (1..=MAX_LISTED_GROUPS).contains(&groups.len()) => {
            let each: Vec<String> = groups.iter().map(|it| correlation.query_for(it)).collect();
            any_of(&each)
        }
        logic => logic.query(),
    };
    groups.retain(|group| !group.is_empty());
    groups.truncate(MAX_LISTED_GROUPS);
    Finding {
        info: rule.info.clone(),
        matches: count.matches,
        first: count.span.and_then(|(first, _)| first.to_time()),
        last: count.span.and_then(|(_, last)| last.to_time()),
        groups,
        query: both(filter, &query),
    }
}
