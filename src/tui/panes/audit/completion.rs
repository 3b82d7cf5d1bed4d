//! What could follow in a half-typed query.

use super::view::PRESETS;
use crate::features::search::Vocabulary;
use crate::model::entry::{ACTOR_TYPES, KINDS, OUTCOMES};
use crate::model::query::{FIELD_NAMES, Field, SavedQueries, WEEKDAYS, quote};
use crate::model::question::{self, Candidate, Expected};

const MAX_CHOICES: usize = 200;

#[derive(Debug, Default, PartialEq)]
pub struct Completion {
    /// A choice replaces the text from here to the cursor.
    pub start: usize,
    pub choices: Vec<Suggestion>,
    /// Whether to show the choices before Tab is pressed.
    pub is_worth_showing: bool,
}

#[derive(Debug, PartialEq)]
pub struct Suggestion {
    pub text: String,
    pub help: String,
}

impl From<String> for Suggestion {
    fn from(text: String) -> Self {
        Self {
            text,
            help: String::new(),
        }
    }
}

/// `typed` is the query up to the cursor.
pub fn complete(typed: &str, vocabulary: &Vocabulary, saved: &SavedQueries) -> Completion {
    let of_language = question::complete(typed, typed.len(), saved);
    let mut start = of_language.range.start;
    let suggestion = |candidate: Candidate| Suggestion {
        text: candidate.text,
        help: candidate.help.into(),
    };
    let mut choices: Vec<Suggestion> = of_language.candidates.into_iter().map(suggestion).collect();
    let of_data = match of_language.expected {
        Expected::Filter => {
            let (term_start, terms) = complete_term(typed, vocabulary, saved);
            if term_start != start && !terms.is_empty() {
                choices.clear();
                start = term_start;
            }
            terms
        }
        Expected::Field => complete_path(&typed[start..], vocabulary),
        _ => Vec::new(),
    };
    for text in of_data {
        if choices.len() < MAX_CHOICES && choices.iter().all(|choice| choice.text != text) {
            choices.push(text.into());
        }
    }
    choices.retain(|choice| choice.text != typed[start..]);
    let is_between_terms = typed.is_empty() || typed.ends_with([' ', '(']);
    Completion {
        start,
        choices,
        is_worth_showing: of_language.expected != Expected::Filter || !is_between_terms,
    }
}

/// The paths that start with `word`, and then those that contain it: nobody remembers what comes
/// before `namespace`.
fn complete_path(word: &str, vocabulary: &Vocabulary) -> Vec<String> {
    let word = word.to_lowercase();
    let mut paths: Vec<&str> = paths(vocabulary).collect();
    paths.retain(|path| {
        path.to_lowercase().contains(&word) && (word.len() > 2 || path.starts_with(&word))
    });
    paths.sort_by_key(|path| !path.starts_with(&word));
    paths.into_iter().map(String::from).collect()
}

/// Where the last part of a filter's term starts, and what could stand there.
fn complete_term(
    typed: &str,
    vocabulary: &Vocabulary,
    saved: &SavedQueries,
) -> (usize, Vec<String>) {
    let term = typed[after_last(typed, &[' ', '('])..].trim_start_matches('-');
    let (part, options) = match term.split_once(':') {
        _ if term.starts_with('@') => (term, saved.keys().map(|name| format!("@{name}")).collect()),
        Some((field, values)) => (
            &values[after_last(values, &[','])..],
            values_of(field, vocabulary),
        ),
        None => (term, fields(vocabulary)),
    };
    let wanted = part.trim_matches('"').to_lowercase();
    let is_value = part.len() < term.len();
    let rank = |option: &String| {
        let option = option.trim_matches('"').to_lowercase();
        // A bare word is more often a search than the middle of a field's name.
        if option.starts_with(&wanted) {
            Some(0)
        } else {
            (is_value && option.contains(&wanted)).then_some(1)
        }
    };
    let mut choices: Vec<String> = Vec::new();
    for wanted_rank in [0, 1] {
        for option in options
            .iter()
            .filter(|option| rank(option) == Some(wanted_rank) && *option != part)
        {
            if choices.len() < MAX_CHOICES && !choices.contains(option) {
                choices.push(option.clone());
            }
        }
    }
    (typed.len() - part.len(), choices)
}

/// The offset after the last of `separators` that is outside quotes.
fn after_last(text: &str, separators: &[char]) -> usize {
    let mut quoted = false;
    let outside = text.char_indices().filter(|(_, character)| {
        quoted ^= *character == '"';
        !quoted && separators.contains(character)
    });
    outside.last().map_or(0, |(at, _)| at + 1)
}

/// The paths that recent entries have, if they can be typed as they are.
fn paths(vocabulary: &Vocabulary) -> impl Iterator<Item = &str> {
    let paths = vocabulary.0.keys().map(String::as_str);
    paths.filter(|path| quote(path) == *path && !path.contains(':') && Field::named(path).is_ok())
}

fn fields(vocabulary: &Vocabulary) -> Vec<String> {
    FIELD_NAMES
        .iter()
        .copied()
        .chain(paths(vocabulary))
        .map(|name| format!("{name}:"))
        .collect()
}

fn values_of(field: &str, vocabulary: &Vocabulary) -> Vec<String> {
    let fixed: &[&str] = match field {
        "outcome" => OUTCOMES,
        "kind" => KINDS,
        "actor.type" => ACTOR_TYPES,
        "since" | "until" => &PRESETS,
        "weekday" => &WEEKDAYS,
        "status" => &["2xx", "4xx", "5xx"],
        _ => &[],
    };
    let mut seen: Vec<(&str, u64)> = match Field::named(field) {
        Ok(Field::Paths(paths)) => paths
            .iter()
            .filter_map(|path| vocabulary.0.get(path))
            .flat_map(|counts| counts.ranked())
            .collect(),
        Ok(Field::Changed) => vocabulary
            .0
            .keys()
            .filter_map(|path| Some((path.strip_prefix("after.")?, 0)))
            .collect(),
        _ => Vec::new(),
    };
    seen.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    fixed
        .iter()
        .copied()
        .chain(seen.into_iter().map(|(value, _)| value))
        .map(quote)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choices(typed: &str) -> (usize, String) {
        let mut vocabulary = Vocabulary::default();
        for (path, value, count) in [
            ("actor.id", "ops", 1),
            ("actor.name", "Dev Ops", 5),
            ("metadata.ticket", "T-1", 1),
        ] {
            vocabulary
                .0
                .entry(path.into())
                .or_default()
                .add(value, count);
        }
        let completion = complete(
            typed,
            &vocabulary,
            &SavedQueries::with_own([("mine".to_owned(), "x".to_owned())]),
        );
        let texts: Vec<String> = completion
            .choices
            .into_iter()
            .map(|choice| choice.text)
            .collect();
        (completion.start, texts.join(" "))
    }

    #[test]
    fn stages_functions_and_their_fields_complete_too() {
        let first = |typed| choices(typed).1.split([' ', '(']).next().map(String::from);
        assert_eq!(first("a | timec").unwrap(), "timechart");
        assert_eq!(first("| stats count, earl").unwrap(), "earliest");
        assert_eq!(choices("| top tick"), (6, "metadata.ticket".into()));
        assert_eq!(choices("| where outcome:d"), (16, "denied".into()));
    }

    #[test]
    fn fields_values_and_saved_queries_complete_in_place() {
        assert_eq!(choices("a (-meta"), (4, "metadata.ticket:".into()));
        assert_eq!(choices("outcome:success,d"), (16, "denied".into()));
        assert_eq!(choices("actor:op"), (6, "ops \"Dev Ops\"".into()));
        assert_eq!(choices("actor:\"Dev O"), (6, "\"Dev Ops\"".into()));
        assert_eq!(
            choices("@"),
            (
                0,
                "@changes @failed-logins @humans @mine @privileged".into()
            )
        );
    }
}
