//! Turns files into rules that can run. Each of the others is named, with its reason.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use rayon::prelude::*;
use rsigma_parser::LogSource;

use super::condition::{self, MAX_QUERY_BYTES};
use super::document::{Body, SigmaDocument, documents_of, parts_of};
use super::filter::{Filter, MAX_FILTERS};
use super::yaml::TotalSize;
use super::{
    Level, LoadedRules, Logic, Refusal, RuleFile, RuleInfo, SigmaRule, SkipKind, correlation,
};
use crate::model::event::Schema;
use crate::model::query::{RegexBudget, SigmaTerm};

/// Keeps the rules within what a server takes in one request.
const MAX_TOTAL_BYTES: usize = 16 * MAX_QUERY_BYTES;

#[derive(Clone)]
pub struct Translated {
    pub query: String,
    pub schema: &'static Schema,
}

/// All the documents, which can refer to each other.
pub struct Library<'l> {
    documents: &'l [SigmaDocument],
    /// The place of the first document with each id or name.
    places: HashMap<&'l str, usize>,
    filters: Vec<Filter<'l>>,
    translated: HashMap<usize, Result<Translated, Refusal>>,
    regexes: RegexBudget,
    total_bytes: usize,
}

/// Loads the rules from `lowest` up. Filters become part of the rules that they name.
pub fn load(files: &[RuleFile], lowest: Level) -> LoadedRules {
    let documents = match read_documents(files) {
        Ok(documents) => documents,
        Err(reason) => return all_refused(reason),
    };
    let mut library = Library::new(&documents);
    let silent = library.silent_rules();
    let mut loaded = LoadedRules::default();
    let mut paths_by_id: HashMap<&str, &str> = HashMap::new();
    for (place, document) in documents.iter().enumerate() {
        let info = &document.info;
        let translated = match &document.body {
            Err(refusal) => Err(refusal.clone()),
            Ok(Body::Filter(_)) if is_used_filter(document, &documents) => continue,
            Ok(Body::Filter(_)) => Err(Refusal::unsupported(
                "this filter fits none of the rules, by their names and its logsource",
            )),
            _ if silent.contains(&place) => continue,
            _ if info.level < lowest => {
                loaded.below_level += 1;
                continue;
            }
            _ if let Some(path) = paths_by_id.get(info.id.as_str()) => Err(Refusal::invalid(
                format!("a rule in {path} has the same id"),
            )),
            Ok(Body::Correlation(rule)) => {
                correlation::translate(rule, info.author.as_deref(), &mut library)
                    .map(|(it, authors)| (Logic::Correlation(it), authors))
            }
            Ok(Body::Rule(_)) => library
                .translated(place)
                .map(|it| (Logic::Match { query: it.query }, info.author.clone())),
        };
        match translated {
            Ok((logic, author)) => {
                paths_by_id.insert(&info.id, &info.path);
                let info = RuleInfo {
                    author,
                    ..info.clone()
                };
                loaded.rules.push(SigmaRule { info, logic });
            }
            Err(refusal) => loaded.skipped.push(info.skipped(refusal)),
        }
    }
    loaded
}

fn read_documents(files: &[RuleFile]) -> Result<Vec<SigmaDocument>, String> {
    let total = TotalSize::default();
    let documents = files
        .par_iter()
        .flat_map_iter(|file| documents_of(file, &total));
    let documents: Vec<SigmaDocument> = documents.collect();
    total.check()?;
    if documents.iter().filter_map(Filter::of).count() > MAX_FILTERS {
        return Err(format!("they can hold {MAX_FILTERS} filters together"));
    }
    Ok(documents)
}

fn all_refused(reason: String) -> LoadedRules {
    let info = RuleInfo {
        title: "all the files".into(),
        ..RuleInfo::default()
    };
    LoadedRules {
        skipped: vec![info.skipped(Refusal::invalid(reason))],
        ..LoadedRules::default()
    }
}

fn is_used_filter(document: &SigmaDocument, documents: &[SigmaDocument]) -> bool {
    Filter::of(document).is_some_and(|filter| documents.iter().any(|it| filter.applies_to(it)))
}

impl<'l> Library<'l> {
    fn new(documents: &'l [SigmaDocument]) -> Self {
        let mut places = HashMap::new();
        let mut filters = Vec::new();
        for (place, document) in documents.iter().enumerate() {
            if let Some(filter) = Filter::of(document) {
                filters.push(filter);
                continue;
            }
            for name in [Some(&document.info.id), document.name.as_ref()]
                .into_iter()
                .flatten()
            {
                places.entry(name.as_str()).or_insert(place);
            }
        }
        Self {
            documents,
            places,
            filters,
            translated: HashMap::new(),
            regexes: RegexBudget::new(RegexBudget::OF_ALL_RULES),
            total_bytes: 0,
        }
    }

    pub fn find(&self, reference: &str) -> Option<(usize, &'l SigmaDocument)> {
        let place = *self.places.get(reference)?;
        Some((place, &self.documents[place]))
    }

    /// The rules that only feed a correlation.
    fn silent_rules(&self) -> HashSet<usize> {
        let inputs_of = |wants_generated: bool| -> HashSet<usize> {
            let references = self.documents.iter().flat_map(|it| match &it.body {
                Ok(Body::Correlation(rule)) if rule.generate == wants_generated => &rule.rules[..],
                _ => &[],
            });
            references.filter_map(|it| Some(self.find(it)?.0)).collect()
        };
        let mut silent = &inputs_of(false) - &inputs_of(true);
        // Correlations that only feed each other would else go unreported.
        silent.retain(|place| !self.may_be_in_cycle(*place));
        silent
    }

    fn may_be_in_cycle(&self, start: usize) -> bool {
        const MAX_STEPS: usize = 200;
        let mut waiting = vec![start];
        for _ in 0..MAX_STEPS {
            let Some(place) = waiting.pop() else {
                return false;
            };
            if let Ok(Body::Correlation(rule)) = &self.documents[place].body {
                let inputs = rule.rules.iter().take(MAX_STEPS);
                waiting.extend(inputs.filter_map(|it| Some(self.find(it)?.0)));
            }
            if waiting.len() > MAX_STEPS {
                break;
            }
        }
        true
    }

    /// Counts text that the loaded rules keep, or that was written in vain, towards their limit.
    pub fn spend(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.total_bytes += bytes;
        if self.total_bytes <= MAX_TOTAL_BYTES {
            return Ok(());
        }
        let limit = MAX_TOTAL_BYTES / 1_000_000;
        Err(Refusal::invalid(format!(
            "the rules up to it reach the limit of {limit} MB; load fewer at once"
        )))
    }

    /// The query of a plain rule. Each use counts towards the limit on all rules together.
    pub fn translated(&mut self, place: usize) -> Result<Translated, Refusal> {
        self.spend(0)?;
        let written = Cell::new(0);
        if !self.translated.contains_key(&place) {
            let translated = self.translate(&self.documents[place], &written);
            self.translated.insert(place, translated);
        }
        let translated = self.translated[&place].clone();
        self.spend(match &translated {
            Ok(translated) => translated.query.len(),
            Err(_) => written.get(),
        })?;
        translated
    }

    fn translate(
        &mut self,
        document: &SigmaDocument,
        written: &Cell<usize>,
    ) -> Result<Translated, Refusal> {
        let Body::Rule(rule) = document.body.as_ref().map_err(Refusal::clone)? else {
            return Err(Refusal::invalid("this is not a rule"));
        };
        let (schema, when) = schema_for(&rule.logsource)?;
        let own = [
            when.map(Ok),
            Some(condition::translate(&rule.detection, written)),
        ];
        let filters = self.filters.iter().filter(|it| it.applies_to(document));
        let filters = filters.map(|filter| filter.condition(written));
        let condition = condition::all(own.into_iter().flatten().chain(filters))?;
        let query = match condition.starts_with('(') {
            true => format!("sigma:{}{condition}", schema.name),
            false => format!("sigma:{}({condition})", schema.name),
        };
        let term = self
            .regexes
            .for_one_query(|budget| SigmaTerm::parse(&query, budget));
        match term.map_err(Refusal::invalid)?.why_impossible() {
            Some(reason) => Err(Refusal::new(
                SkipKind::NeverMatches,
                format!("can never match: {reason}"),
            )),
            None => Ok(Translated { query, schema }),
        }
    }
}

/// Also gives the log source's further condition on events.
fn schema_for(source: &LogSource) -> Result<(&'static Schema, Option<String>), Refusal> {
    let [product, service, category] = parts_of(source);
    if let Some((schema, served)) = Schema::serving(product, service, category) {
        return Ok((schema, served.when.clone()));
    }
    let named = ["product", "service", "category"]
        .into_iter()
        .zip(parts_of(source));
    let named: Vec<String> = named
        .filter_map(|(key, value)| Some(format!("{key} {}", value?)))
        .collect();
    Err(match named.is_empty() {
        true => Refusal::invalid("it has no logsource; `product: auditty` stands for any entry"),
        false => Refusal::new(
            SkipKind::OtherSource,
            format!("auditty does not read the log source: {}", named.join(", ")),
        ),
    })
}
