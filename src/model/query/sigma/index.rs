//! Tries many terms of one schema on an entry. Each field of an event is searched once, for all
//! the texts that any term needs in it. Only a term that finds what it needs is then evaluated.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use smallvec::{SmallVec, smallvec};

use super::glob::folded;
use super::{Condition, SigmaTerm, Subject};
use crate::model::document::Document;
use crate::model::event::{Event, Schema};

/// One bit for each of a term's needs.
type NeedBits = u8;
const MAX_NEEDS: usize = NeedBits::BITS as usize;
/// The start of a longer text rules out nearly as much, and keeps the automaton small.
const MAX_TEXT_BYTES: usize = 32;
/// A need for any further field is left to the evaluator.
const MAX_SEARCHES: usize = 500;
/// For up to so many texts, aho-corasick chooses a DFA. That takes up to 1 kB for each of their
/// bytes, so those are limited for all fields together.
const MAX_DFA_TEXTS: usize = 100;
const MAX_DFA_TEXT_BYTES: usize = 32 << 10;

/// An event that meets a condition has at least one of these texts in its subject.
type Need<'c> = Vec<(&'c Subject, &'c str)>;

pub struct TermIndex {
    schema: &'static Schema,
    terms: Vec<IndexedTerm>,
    searches: Vec<Search>,
}

struct IndexedTerm {
    /// The caller's number for it.
    number: usize,
    term: Arc<SigmaTerm>,
    needs: NeedBits,
}

struct Search {
    subject: Subject,
    texts: AhoCorasick,
    /// For each text, the needs that it meets.
    meets: Vec<Vec<MetNeed>>,
}

#[derive(Clone, Copy)]
struct MetNeed {
    term: usize,
    bit: NeedBits,
}

impl TermIndex {
    pub fn new(schema: &'static Schema, numbered: Vec<(usize, Arc<SigmaTerm>)>) -> Self {
        type Texts = BTreeMap<String, Vec<MetNeed>>;
        let mut by_field: BTreeMap<Option<&str>, (&Subject, Texts)> = BTreeMap::new();
        let mut terms = Vec::new();
        for (place, (number, term)) in numbered.iter().enumerate() {
            let mut needs = 0;
            for (index, need) in term.condition.needs().into_iter().enumerate() {
                let names: BTreeSet<Option<&str>> = need.iter().map(|it| it.0.name()).collect();
                let new_names = names.iter().filter(|name| !by_field.contains_key(*name));
                if by_field.len() + new_names.count() > MAX_SEARCHES {
                    continue;
                }
                let bit = 1 << index;
                needs |= bit;
                for (subject, text) in need {
                    let name = subject.name();
                    let (_, texts) = by_field.entry(name).or_insert((subject, Texts::new()));
                    let start = &text[..text.floor_char_boundary(MAX_TEXT_BYTES)];
                    let meets = texts.entry(folded(start).into_owned()).or_default();
                    meets.push(MetNeed { term: place, bit });
                }
            }
            terms.push(IndexedTerm {
                number: *number,
                term: Arc::clone(term),
                needs,
            });
        }
        let mut dfa_text_bytes = 0;
        let searches = by_field.into_values().map(|(subject, texts)| {
            let mut builder = AhoCorasick::builder();
            builder.ascii_case_insensitive(true);
            if texts.len() <= MAX_DFA_TEXTS {
                dfa_text_bytes += texts.keys().map(String::len).sum::<usize>();
                if dfa_text_bytes > MAX_DFA_TEXT_BYTES {
                    builder.kind(Some(AhoCorasickKind::ContiguousNFA));
                }
            }
            let automaton = builder.build(texts.keys());
            Search {
                subject: subject.clone(),
                texts: automaton.expect("an automaton can have billions of states"),
                meets: texts.into_values().collect(),
            }
        });
        Self {
            schema,
            terms,
            searches: searches.collect(),
        }
    }

    /// Adds the number of each term that the entry matches, once for each event that meets it.
    pub fn add_matching(&self, document: &Document<'_>, numbers: &mut Vec<usize>) {
        self.schema.any_event(document, &mut |event| {
            let mut met: SmallVec<[NeedBits; 256]> = smallvec![0; self.terms.len()];
            for search in &self.searches {
                search.mark(event, &mut met);
            }
            for (indexed, met) in self.terms.iter().zip(&met) {
                if *met == indexed.needs && indexed.term.condition.holds(event) {
                    numbers.push(indexed.number);
                }
            }
            false
        });
    }
}

impl Search {
    fn mark(&self, event: &Event<'_>, met: &mut [NeedBits]) {
        self.subject.any_value(event, &mut |value| {
            // The automaton ignores the case of ASCII only.
            let value = if value.is_ascii() {
                value.into()
            } else {
                folded(value)
            };
            for found in self.texts.find_overlapping_iter(value.as_bytes()) {
                for need in &self.meets[found.pattern().as_usize()] {
                    met[need.term] |= need.bit;
                }
            }
            false
        });
    }
}

impl Condition {
    /// An event that meets the condition meets all of these.
    fn needs(&self) -> Vec<Need<'_>> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::needs).take(MAX_NEEDS).collect(),
            Self::Any(parts) => {
                let each: Vec<Vec<Need<'_>>> = parts.iter().map(Self::needs).collect();
                if each.iter().any(Vec::is_empty) {
                    return Vec::new();
                }
                // Any choice of one need from each alternative is a need of the whole.
                let count = each.iter().map(Vec::len).max().unwrap_or(0);
                let choice = |index: usize| {
                    let chosen = each.iter().flat_map(|needs| &needs[index % needs.len()]);
                    chosen.copied().collect()
                };
                (0..count).map(choice).collect()
            }
            Self::Not(_) | Self::Exists(_) => Vec::new(),
            Self::Values(subject, tests) => {
                let texts = tests.iter().map(|test| Some((subject, test.literal()?)));
                texts.collect::<Option<Need<'_>>>().into_iter().collect()
            }
        }
    }
}
