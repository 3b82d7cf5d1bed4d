//! Matches many queries against one entry, without evaluating most of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::sigma::TermIndex;
use super::{Field, Query, Test};
use crate::model::document::Document;

#[derive(Default)]
pub struct QuerySet {
    /// What is left to test of each query, once it has been proposed.
    remainders: Vec<Query>,
    /// For each field and value, the queries that can match only if the field has that value.
    by_value: Vec<(Field, HashMap<String, Vec<usize>>)>,
    /// The queries that need a `sigma:` term, by its schema.
    by_schema: Vec<TermIndex>,
    unindexed: Vec<usize>,
}

impl QuerySet {
    pub fn new(queries: Vec<Query>) -> Self {
        let mut set = Self::default();
        let mut terms = BTreeMap::new();
        for (number, query) in queries.into_iter().enumerate() {
            let mut conditions: Vec<Query> = query.into_conditions().collect();
            let is_sigma = |condition: &Query| matches!(condition, Query::Sigma(_));
            let place = conditions.iter().position(is_sigma);
            match place.map(|place| conditions.remove(place)) {
                Some(Query::Sigma(term)) => {
                    let schema = term.schema;
                    let (_, of_schema) = terms.entry(&schema.name).or_insert((schema, Vec::new()));
                    of_schema.push((number, Arc::clone(&term)));
                }
                _ => set.index_by_value(number, &conditions),
            }
            set.remainders.push(Query::All(conditions));
        }
        let indexes = terms
            .into_values()
            .map(|(schema, it)| TermIndex::new(schema, it));
        set.by_schema = indexes.collect();
        set
    }

    /// The numbers of the queries that the entry matches, in ascending order.
    pub fn matching(&self, document: &Document<'_>) -> Vec<usize> {
        let mut numbers = Vec::new();
        for (field, by_value) in &self.by_value {
            field.any_value(document, &mut |value| {
                numbers.extend(by_value.get(value).into_iter().flatten());
                false
            });
        }
        for index in &self.by_schema {
            index.add_matching(document, &mut numbers);
        }
        numbers.sort_unstable();
        numbers.dedup();
        let passes = |number: &usize| self.remainders[*number].matches(document);
        numbers.retain(passes);
        numbers.extend(self.unindexed.iter().copied().filter(passes));
        numbers.sort_unstable();
        numbers
    }

    fn index_by_value(&mut self, number: usize, conditions: &[Query]) {
        let Some((field, values)) = required_values(conditions) else {
            return self.unindexed.push(number);
        };
        let known = self.by_value.iter().position(|(known, _)| known == field);
        let place = known.unwrap_or_else(|| {
            self.by_value.push((field.clone(), HashMap::default()));
            self.by_value.len() - 1
        });
        let (_, by_value) = &mut self.by_value[place];
        for value in values {
            by_value.entry(value.into()).or_default().push(number);
        }
    }
}

/// The last field that must equal one of some values; people write the narrowest term last.
fn required_values(conditions: &[Query]) -> Option<(&Field, Vec<&str>)> {
    conditions.iter().rev().find_map(|condition| {
        let Query::Field(field, tests) = condition else {
            return None;
        };
        let values = tests.iter().map(|test| match test {
            Test::Equals(value) => Some(value.as_str()),
            _ => None,
        });
        Some((field, values.collect::<Option<_>>()?))
    })
}
