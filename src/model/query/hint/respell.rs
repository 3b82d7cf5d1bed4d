//! The ways in which one term can narrowly miss an entry, and how to respell it so that it matches.

use std::ops::Range;

use regex::{Regex, RegexBuilder};

use crate::model::document::Document;
use crate::model::index::TokenQuery;
use crate::model::query::eval::any_searched_text;
use crate::model::query::lex::{TermChar, quote, quote_always, spell};
use crate::model::query::term::Term;
use crate::model::query::{Field, Query, SavedQueries, Test};
use crate::model::tally::Tally;
use crate::model::time::Time;
use crate::model::words::for_each_word;

// Distances: the smaller, the likelier that it is what was meant.
/// Another letter case, or another language's syntax.
pub const NEAREST: u32 = 1;
const WHOLE_WORDS_OF_VALUE: u32 = 2;
const PART_OF_WORD: u32 = 3;
const MISSPELT: u32 = 4;
const IN_ANOTHER_FIELD: u32 = 7;

/// Shorter text occurs inside too many words.
const MIN_PART_CHARS: usize = 3;
/// Shorter text is one typo away from too many words.
const MIN_MISSPELT_CHARS: usize = 4;
const MAX_VALUE_BYTES: usize = 200;
const MAX_VALUES: usize = 8;

pub struct Respelling {
    pub text: String,
    pub distance: u32,
}

/// A term that may be a near miss.
pub struct LooseTerm {
    /// The bytes of the query that hold it.
    pub span: Range<usize>,
    written: String,
    query: Query,
    shape: Shape,
    /// Other readings of the term, which do not depend on any entry.
    readings: Vec<Interpretation>,
}

enum Shape {
    Field {
        name: String,
        prefix: String,
        field: Field,
        values: Vec<ValuePattern>,
    },
    /// Its words, folded. The last may be only a part of one.
    Words(Vec<String>),
}

struct Interpretation {
    text: String,
    query: Query,
    distance: u32,
}

/// One exact value or wildcard of a field.
struct ValuePattern {
    /// The text between its stars; one piece if it has none.
    pieces: Vec<String>,
    /// Finds the pieces in a text, in their order and in any case, with a group for each.
    finder: Regex,
}

impl LooseTerm {
    pub fn new(
        text: &str,
        letters: &[TermChar],
        span: Range<usize>,
        saved: &SavedQueries,
        now: Time,
    ) -> Option<Self> {
        let written = &text[span.clone()];
        if written.starts_with('@') {
            return None;
        }
        let query = Query::parse(written, saved, now).ok()?;
        let (shape, readings) = match (Term::read(letters, span.clone()), &query) {
            (Some(term), Query::Field(field, tests)) => {
                // A valid choice needs no respelling. Nor do the names that the `people` policy
                // adds after the typed ones.
                let is_valid_choice = term.choices().is_some() && !written.contains('"');
                let typed = tests.iter().take(term.values().count());
                let values: Vec<ValuePattern> = typed
                    .filter_map(ValuePattern::new)
                    .take(MAX_VALUES)
                    .collect();
                if is_valid_choice
                    || values.is_empty()
                    || !matches!(field, Field::Paths(_) | Field::Changed)
                {
                    return None;
                }
                let prefix = term.prefix(text).to_owned();
                let readings = readings_of_field(&term, &prefix);
                (
                    Shape::Field {
                        name: term.name,
                        prefix,
                        field: field.clone(),
                        values,
                    },
                    readings,
                )
            }
            (None, Query::Words(_)) if written.len() <= MAX_VALUE_BYTES => {
                let mut words = Vec::new();
                for_each_word(&spell(letters), &mut String::new(), |word| {
                    words.push(word.folded.into())
                });
                (Shape::Words(words), readings_of_words(&spell(letters)))
            }
            _ => return None,
        };
        let parsed = |Respelling { text, distance }| {
            Some(Interpretation {
                query: Query::parse_typed(&text, saved, now).ok()?,
                text,
                distance,
            })
        };
        let readings = readings.into_iter().filter_map(parsed).collect();
        Some(Self {
            span,
            written: written.to_owned(),
            query,
            shape,
            readings,
        })
    }

    /// The nearest spelling that matches the entry. None if it matches as it is, or nothing near does.
    pub fn respell(&self, document: &Document<'_>) -> Option<Respelling> {
        if self.query.matches(document) {
            return None;
        }
        let readings = self
            .readings
            .iter()
            .filter(|reading| reading.query.matches(document));
        let mut found: Vec<Respelling> = readings
            .map(|reading| Respelling {
                text: reading.text.clone(),
                distance: reading.distance,
            })
            .collect();
        match &self.shape {
            Shape::Field {
                prefix,
                field,
                values,
                ..
            } => {
                field.any_value(document, &mut |actual| {
                    found.extend(
                        values
                            .iter()
                            .filter_map(|value| value.respell(prefix, actual)),
                    );
                    false
                });
            }
            Shape::Words(words) => {
                any_searched_text(document, &mut |text| {
                    found.extend(respell_words(words, text));
                    false
                });
            }
        }
        found
            .into_iter()
            .min_by_key(|respelling| respelling.distance)
    }

    /// The term, or anything near it that the index can find.
    pub fn widened(&self) -> Option<String> {
        let mut others: Vec<String> = self
            .readings
            .iter()
            .map(|reading| reading.text.clone())
            .collect();
        if let Shape::Field { values, .. } = &self.shape {
            let longest = values
                .iter()
                .filter_map(|value| value.pieces.iter().max_by_key(|piece| piece.len()));
            others.extend(longest.map(|piece| quote_always(piece)));
        }
        let is_indexed = |text: &String| {
            let query = Query::parse(text, &SavedQueries::default(), Time::default());
            query.is_ok_and(|query| TokenQuery::of(&query).narrows())
        };
        others.retain(is_indexed);
        if others.is_empty() {
            return None;
        }
        // One alternative that the index cannot find would make the search read every entry.
        if TokenQuery::of(&self.query).narrows() {
            others.insert(0, self.written.clone());
        }
        Some(format!("({})", others.join(" OR ")))
    }

    pub fn is_tallied(&self) -> bool {
        matches!(&self.shape, Shape::Field { name, .. } if name == "action" || name == "actor")
    }

    /// The nearest spelling that matches a value in the tally, unless it does so as it is.
    pub fn nearest_in(&self, tally: &Tally) -> Option<String> {
        let (
            Shape::Field {
                name,
                prefix,
                values,
                ..
            },
            Query::Field(_, tests),
        ) = (&self.shape, &self.query)
        else {
            return None;
        };
        let known = match name.as_str() {
            "action" => tally.by_action.ranked(),
            "actor" => [tally.by_actor.ranked(), tally.actor_ids.ranked()].concat(),
            _ => return None,
        };
        if known
            .iter()
            .any(|(actual, _)| tests.iter().any(|test| test.passes(actual)))
        {
            return None;
        }
        let respellings = known.iter().flat_map(|(actual, _)| {
            values
                .iter()
                .filter_map(|value| value.respell(prefix, actual))
        });
        respellings
            .min_by_key(|respelling| respelling.distance)
            .map(|respelling| respelling.text)
    }
}

impl ValuePattern {
    fn new(test: &Test) -> Option<Self> {
        let pieces = match test {
            Test::Equals(text) => vec![text.clone()],
            Test::Wildcard(pieces) => pieces.clone(),
            Test::Numbers(_) | Test::Times(_) | Test::Network(_) | Test::Regex(_) => return None,
        };
        if !(1..=MAX_VALUE_BYTES).contains(&pieces.concat().len()) {
            return None;
        }
        let groups: Vec<String> = pieces
            .iter()
            .map(|piece| format!("({})", regex::escape(piece)))
            .collect();
        let mut builder = RegexBuilder::new(&groups.join(".*?"));
        let finder = builder
            .case_insensitive(true)
            .dot_matches_new_line(true)
            .build()
            .ok()?;
        Some(Self { pieces, finder })
    }

    /// A term that matches `actual`, if that is near this value.
    fn respell(&self, prefix: &str, actual: &str) -> Option<Respelling> {
        let (value, distance) = self
            .found_in(actual)
            .or_else(|| self.misspelling_of(actual))?;
        Some(Respelling {
            text: format!("{prefix}{value}"),
            distance,
        })
    }

    /// The value as `actual` spells it, with a star at each end where `actual` goes on.
    fn found_in(&self, actual: &str) -> Option<(String, u32)> {
        let groups = self.finder.captures(actual)?;
        let whole = groups.get(0)?;
        let mut pieces: Vec<&str> = groups
            .iter()
            .skip(1)
            .flatten()
            .map(|group| group.as_str())
            .collect();
        let mut distance = NEAREST;
        let before = actual[..whole.start()].chars().next_back();
        let after = actual[whole.end()..].chars().next();
        if let (Some(outside), Some(inside)) = (before, pieces.first()?.chars().next()) {
            distance = distance.max(distance_of_cut(inside, outside)?);
            pieces.insert(0, "");
        }
        if let (Some(outside), Some(inside)) = (after, pieces.last()?.chars().next_back()) {
            distance = distance.max(distance_of_cut(inside, outside)?);
            pieces.push("");
        }
        let is_too_short =
            distance == PART_OF_WORD && self.pieces.concat().chars().count() < MIN_PART_CHARS;
        (!is_too_short).then(|| (pattern(&pieces), distance))
    }

    fn misspelling_of(&self, actual: &str) -> Option<(String, u32)> {
        // With a star at one end, the text at the other end is what may be misspelt.
        let (typed, cuts): (&str, Vec<[&str; 2]>) = match self.pieces.as_slice() {
            [whole] => return Some((quote(actual), MISSPELT + edits_between(whole, actual)?)),
            [start, end] if end.is_empty() => (
                start,
                actual
                    .match_indices('.')
                    .map(|(at, _)| [&actual[..=at], ""])
                    .collect(),
            ),
            [start, end] if start.is_empty() => (
                end,
                actual
                    .match_indices('.')
                    .map(|(at, _)| ["", &actual[at..]])
                    .collect(),
            ),
            _ => return None,
        };
        cuts.iter().find_map(|cut| {
            Some((
                pattern(cut),
                MISSPELT + edits_between(typed, &cut.concat())?,
            ))
        })
    }
}

/// How far off it is to end a value between these two characters. `web-1` is not near `web-17`.
fn distance_of_cut(inside: char, outside: char) -> Option<u32> {
    if inside.is_ascii_digit() && outside.is_ascii_digit() {
        None
    } else if inside.is_alphanumeric() && outside.is_alphanumeric() {
        Some(PART_OF_WORD)
    } else {
        Some(WHOLE_WORDS_OF_VALUE)
    }
}

/// The pieces, with a star between each two.
fn pattern(pieces: &[&str]) -> String {
    let piece = |piece: &&str| {
        if piece.is_empty() {
            String::new()
        } else {
            quote(piece)
        }
    };
    pieces.iter().map(piece).collect::<Vec<_>>().join("*")
}

/// The number of typos between `typed` and `actual`, if they are few. A different digit is not a
/// typo: it names another host or address.
fn edits_between(typed: &str, actual: &str) -> Option<u32> {
    if typed.len().abs_diff(actual.len()) > 4 {
        return None;
    }
    let allowed = match typed.chars().count() {
        ..MIN_MISSPELT_CHARS => return None,
        MIN_MISSPELT_CHARS..9 => 1,
        _ => 2,
    };
    if !typed
        .chars()
        .filter(char::is_ascii_digit)
        .eq(actual.chars().filter(char::is_ascii_digit))
    {
        return None;
    }
    let edits = strsim::osa_distance(&typed.to_lowercase(), &actual.to_lowercase());
    (edits <= allowed).then_some(edits as u32)
}

/// Words that `text` holds, if they are these but for one that is cut short or misspelt.
fn respell_words(typed: &[String], text: &str) -> Option<Respelling> {
    let mut words: Vec<String> = Vec::new();
    for_each_word(text, &mut String::new(), |word| {
        words.push(word.folded.into())
    });
    let respellings = words.windows(typed.len()).filter_map(|run| {
        let mut differing = (0..run.len()).filter(|index| run[*index] != typed[*index]);
        let index = differing.next().filter(|_| differing.next().is_none())?;
        let wanted = &typed[index];
        let actual = &run[index];
        let is_part =
            wanted.chars().count() >= MIN_PART_CHARS && wanted.contains(char::is_alphabetic);
        let phrase = |words: &[String]| match words {
            [word] => word.clone(),
            several => quote_always(&several.join(" ")),
        };
        Some(
            if is_part && index + 1 == run.len() && actual.starts_with(wanted.as_str()) {
                Respelling {
                    text: phrase(typed) + "*",
                    distance: WHOLE_WORDS_OF_VALUE,
                }
            } else if is_part && actual.contains(wanted.as_str()) && actual.len() <= MAX_VALUE_BYTES
            {
                Respelling {
                    text: phrase(run),
                    distance: PART_OF_WORD,
                }
            } else {
                let distance = MISSPELT + edits_between(wanted, actual)?;
                Respelling {
                    text: phrase(run),
                    distance,
                }
            },
        )
    });
    respellings.min_by_key(|respelling| respelling.distance)
}

/// Other readings of `field:value`: another language's wildcards and lists, one address among
/// several, and the value in any field.
fn readings_of_field(term: &Term<'_>, prefix: &str) -> Vec<Respelling> {
    let value = spell(term.value);
    let mut values = Vec::new();
    if value.contains('|') {
        values.push(value.split('|').map(quote).collect::<Vec<_>>().join(","));
    }
    let unanchored = value
        .trim_start_matches('^')
        .trim_end_matches(['$', '~', ';']);
    let starred = unanchored.replace(['%', '?'], "*");
    if starred != value || value.ends_with(".*") {
        values.push(pattern(
            &starred.replace(".*", "*").split('*').collect::<Vec<_>>(),
        ));
    }
    if let Some(inner) = value
        .strip_prefix('/')
        .and_then(|rest| rest.strip_suffix('/'))
    {
        values.push(pattern(&["", inner, ""]));
    }
    // A pattern with no text left would match any value at all.
    values.retain(|value| value.contains(char::is_alphanumeric));
    let mut readings: Vec<Respelling> = values
        .iter()
        .map(|value| Respelling {
            text: format!("{prefix}{value}"),
            distance: NEAREST,
        })
        .collect();
    let may_be_elsewhere =
        term.choices().is_none() && !matches!(term.name.as_str(), "action" | "changed" | "source");
    if may_be_elsewhere
        && !value.contains(['*', ','])
        && value.chars().count() >= MIN_MISSPELT_CHARS
    {
        readings.push(Respelling {
            text: quote_always(&value),
            distance: IN_ANOTHER_FIELD,
        });
    }
    readings
}

/// Other readings of a word: Splunk's `name=value`, grep's `a|b`, and values of fields that a word
/// search skips, such as a date or a hash.
fn readings_of_words(text: &str) -> Vec<Respelling> {
    let mut readings = Vec::new();
    if let Some((name, value)) = text.split_once('=').filter(|(_, value)| !value.is_empty()) {
        let lower = name.to_lowercase();
        let fields = [
            Field::alias(&lower).unwrap_or(&lower).to_owned(),
            format!("metadata.{name}"),
        ];
        readings.extend(fields.map(|field| format!("{field}:{}", quote(value))));
    }
    if text.contains('|') {
        readings.push(format!(
            "({})",
            text.split('|')
                .map(quote_always)
                .collect::<Vec<_>>()
                .join(" OR ")
        ));
    }
    if text.parse::<chrono::NaiveDate>().is_ok() {
        readings.push(format!("time:{text}"));
    }
    if text.len() >= 16 && text.chars().all(|c| c.is_ascii_hexdigit() || c == '-') {
        readings.extend([format!("hash:{text}*"), format!("event_id:{text}")]);
    }
    let mut readings: Vec<Respelling> = readings
        .into_iter()
        .map(|text| Respelling {
            text,
            distance: NEAREST,
        })
        .collect();
    if text.chars().all(|c| c.is_alphanumeric() || c == '_') {
        let keys = [format!("changed:{text}"), format!("metadata.{text}:*")];
        readings.extend(keys.map(|text| Respelling {
            text,
            distance: MISSPELT,
        }));
    }
    readings
}
