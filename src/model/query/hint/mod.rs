//! Suggests a nearby query that does match, for a query that matches nothing.
//!
//! A [`HintFinder`] is given entries one by one. It respells the query's terms to fit an entry, and
//! keeps the result only if that really matches the entry. So a hint is never a guess, and reveals
//! nothing beyond those entries.

mod rejoin;
mod respell;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use super::lex::{Lexeme, lex};
use super::{Query, SavedQueries, stage_spans};
use crate::model::document::Document;
use crate::model::entry::OWN_SOURCE;
use crate::model::tally::Tally;
use crate::model::time::Time;
use respell::LooseTerm;

/// A query with more terms than this was written with care, and is not respelled.
const MAX_LOOSE_TERMS: usize = 8;
const MAX_CANDIDATES: usize = 256;
/// Stands in for a term that is left out. It is true of every entry, and does not narrow a search.
const ANYTHING: &str = "-seq:0";

pub struct HintFinder {
    text: String,
    saved: SavedQueries,
    now: Time,
    /// In their order in `text`.
    terms: Vec<LooseTerm>,
    /// `text` with some of its required terms joined as alternatives instead.
    rejoined: Option<(String, Query)>,
    /// Each respelled query so far, parsed. None if it is not valid.
    candidates: HashMap<String, Option<Query>>,
    best: Option<Hint>,
}

struct Hint {
    query: String,
    /// How far it is from what was typed.
    distance: u32,
}

impl HintFinder {
    /// None if the query has no term that could be a near miss.
    pub fn new(text: &str, saved: &SavedQueries, now: Time) -> Option<Self> {
        if !stage_spans(text).is_empty() {
            return None;
        }
        let mut terms = loose_terms(text, saved, now)?;
        if terms.len() > MAX_LOOSE_TERMS {
            terms.clear();
        }
        let rejoined = rejoin::rejoined(text).and_then(|text| {
            let query = Query::parse_typed(&text, saved, now).ok()?;
            Some((text, query))
        });
        (!terms.is_empty() || rejoined.is_some()).then(|| Self {
            text: text.to_owned(),
            saved: saved.clone(),
            now,
            terms,
            rejoined,
            candidates: HashMap::new(),
            best: None,
        })
    }

    /// The nearest query so far that matches an entry.
    pub fn hint(&self) -> Option<&str> {
        self.best.as_ref().map(|hint| hint.query.as_str())
    }

    /// Whether no further entry could give a nearer hint.
    pub fn is_settled(&self) -> bool {
        self.best
            .as_ref()
            .is_some_and(|hint| hint.distance <= respell::NEAREST)
    }

    /// Whether `consider` would take a hint from this entry.
    pub fn would_improve_with(&mut self, document: &Document<'_>) -> bool {
        self.nearer_hint(document).is_some()
    }

    pub fn consider(&mut self, document: &Document<'_>) {
        if let Some(hint) = self.nearer_hint(document) {
            self.best = Some(hint);
        }
    }

    fn nearer_hint(&mut self, document: &Document<'_>) -> Option<Hint> {
        if may_quote_a_query(document) {
            return None;
        }
        if let Some((text, query)) = &self.rejoined
            && query.matches(document)
        {
            return Some(Hint {
                query: text.clone(),
                distance: respell::NEAREST,
            });
        }
        let respellings: Vec<_> = self
            .terms
            .iter()
            .map(|term| term.respell(document))
            .collect();
        let distance = respellings
            .iter()
            .flatten()
            .map(|respelling| respelling.distance)
            .sum();
        if distance == 0
            || self
                .best
                .as_ref()
                .is_some_and(|best| best.distance <= distance)
        {
            return None;
        }
        let query = self.rewritten(|index, _| Some(respellings[index].as_ref()?.text.clone()));
        if self.candidates.len() >= MAX_CANDIDATES {
            self.candidates.clear();
        }
        let parsed = self
            .candidates
            .entry(query.clone())
            .or_insert_with(|| Query::parse_typed(&query, &self.saved, self.now).ok());
        parsed
            .as_ref()?
            .matches(document)
            .then_some(Hint { query, distance })
    }

    /// Wider queries whose matches are worth considering, the most promising first.
    pub fn probes(&self) -> Vec<String> {
        let mut probes: Vec<String> = self.rejoined.iter().map(|(text, _)| text.clone()).collect();
        // The index finds a value's words in any case and any place, however old the entry is.
        probes.push(self.rewritten(|_, term| term.widened()));
        for left_out in 0..self.terms.len() {
            probes.push(self.rewritten(|index, _| (index == left_out).then(|| ANYTHING.into())));
        }
        probes.push(self.rewritten(|_, _| Some(ANYTHING.into())));
        probes.dedup();
        probes.retain(|probe| *probe != self.text);
        probes
    }

    /// Whether the query names an action or an actor, all of which a tally lists.
    pub fn can_use_tally(&self) -> bool {
        self.terms.iter().any(LooseTerm::is_tallied)
    }

    /// The query with the nearest actions and actors that the log is known to hold.
    pub fn probe_from_tally(&self, tally: &Tally) -> Option<String> {
        Some(self.rewritten(|_, term| term.nearest_in(tally))).filter(|probe| *probe != self.text)
    }

    /// The query, with each term replaced for which `replace` gives a text.
    fn rewritten(&self, replace: impl Fn(usize, &LooseTerm) -> Option<String>) -> String {
        let mut rewritten = String::new();
        let mut copied = 0;
        for (index, term) in self.terms.iter().enumerate() {
            if let Some(replacement) = replace(index, term) {
                rewritten.extend([&self.text[copied..term.span.start], &replacement]);
                copied = term.span.end;
            }
        }
        rewritten + &self.text[copied..]
    }
}

/// Our own entries about requests and exports may repeat the very words that were mistyped.
fn may_quote_a_query(document: &Document<'_>) -> bool {
    let is_request = document.text(&["kind"]) == Some("request");
    document.text(&["source"]) == Some(OWN_SOURCE)
        && (is_request || document.text(&["metadata", "query"]).is_some())
}

/// The terms that must hold, and that could be spelled a little wrong. Exclusions are left alone.
fn loose_terms(text: &str, saved: &SavedQueries, now: Time) -> Option<Vec<LooseTerm>> {
    let mut terms = Vec::new();
    let mut follows_not = false;
    // For each open parenthesis, whether what it holds is excluded.
    let mut groups = Vec::new();
    for (lexeme, span) in lex(text).ok()? {
        let is_excluded = follows_not || groups.last() == Some(&true);
        follows_not = lexeme == Lexeme::Not;
        match lexeme {
            Lexeme::Open => groups.push(is_excluded),
            Lexeme::Close => groups.truncate(groups.len().saturating_sub(1)),
            Lexeme::Term(letters) if !is_excluded && terms.len() <= MAX_LOOSE_TERMS => {
                terms.extend(LooseTerm::new(text, &letters, span, saved, now));
            }
            _ => {}
        }
    }
    Some(terms)
}
