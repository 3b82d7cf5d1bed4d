//! People who go by several names: a Unix user here, an email address or an ARN there.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::actor_label;
use super::error::{Error, Result};
use super::json::Json;
use super::query::Test;

/// Each person's names. A `*` in one stands for any text.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct People(Vec<Vec<String>>);

impl People {
    /// Each text is one person's names, between spaces or commas; a name with those goes in quotes.
    pub fn read(texts: &[String]) -> Result<Self> {
        let mut people = Self::default();
        for text in texts {
            let bad = |why: &str| Error::field("people", format!("in \"{text}\": {why}"));
            if text.matches('"').count() % 2 == 1 {
                return Err(bad("a quote is never closed"));
            }
            let pieces = text.split('"').enumerate().flat_map(|(index, piece)| {
                piece.split(move |c| index % 2 == 0 && (c == ',' || c == ' '))
            });
            let names: Vec<String> = pieces
                .filter(|name| !name.is_empty())
                .map(String::from)
                .collect();
            if names.len() < 2 {
                return Err(bad(
                    "give one person's names between spaces, in one pair of quotes",
                ));
            } else if let Some(name) = names.iter().find(|name| {
                name.trim_matches('*').is_empty()
                    || people.0.iter().flatten().any(|other| other == *name)
            }) {
                return Err(bad(&format!("{name} would be somebody else too")));
            }
            people.0.push(names);
        }
        Ok(people)
    }

    /// Each person's names, as the policy lists them.
    pub fn listed(&self) -> &[Vec<String>] {
        &self.0
    }

    /// Where the person called `name` stands in that list.
    pub fn position_of(&self, name: &str) -> Option<usize> {
        let is_theirs =
            |own: &String| own == name || (own.contains('*') && Test::of_pattern(own).passes(name));
        self.0.iter().position(|names| names.iter().any(is_theirs))
    }

    /// Tests for all the names of the person called `name`. None if that person is not listed.
    pub fn names_of<'p>(&'p self, name: &str) -> impl Iterator<Item = Test> + use<'p> {
        let names = self.position_of(name).map(|position| &self.0[position]);
        names
            .into_iter()
            .flatten()
            .map(|name| Test::of_pattern(name))
    }
}

/// Finds the one name under which an actor is counted, quickly enough to do so for every entry.
#[derive(Debug, Clone, Default)]
pub struct PersonNames {
    /// For each person, the first of their names that has no `*`.
    preferred: Vec<String>,
    exact: foldhash::HashMap<String, usize>,
    patterns: Vec<(Test, usize)>,
}

impl PersonNames {
    pub fn new(people: &People) -> Self {
        let mut index = Self::default();
        for (position, names) in people.0.iter().enumerate() {
            let preferred = names.iter().min_by_key(|name| name.contains('*'));
            index.preferred.push(preferred.cloned().unwrap_or_default());
            for name in names {
                if name.contains('*') {
                    index.patterns.push((Test::of_pattern(name), position));
                } else {
                    index.exact.insert(name.clone(), position);
                }
            }
        }
        index
    }

    fn position_of(&self, name: &str) -> Option<usize> {
        let by_pattern = self.patterns.iter().find(|(test, _)| test.passes(name));
        let by_pattern = by_pattern.map(|(_, position)| *position);
        let exact = self.exact.get(name).copied();
        exact.into_iter().chain(by_pattern).min()
    }

    /// The first listed person who has this name; else the name itself.
    pub fn of_name<'a>(&'a self, name: &'a str) -> &'a str {
        match self.position_of(name) {
            Some(position) => &self.preferred[position],
            None => name,
        }
    }

    /// The first listed person who has any of the actor's names; else its email, name or id.
    pub fn of_entry<'a>(&'a self, fields: &'a Json<'_>) -> Option<&'a str> {
        if self.preferred.is_empty() {
            return actor_label(fields);
        }
        let position_of = |key| self.position_of(fields.text_at(&["actor", key])?);
        match ["id", "name", "email"]
            .into_iter()
            .filter_map(position_of)
            .min()
        {
            Some(position) => Some(&self.preferred[position]),
            None => actor_label(fields),
        }
    }
}
