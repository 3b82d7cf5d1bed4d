//! What follows a field's colon: exact values, wildcards, patterns, comparisons and networks.

use std::cmp::Ordering;
use std::ops::{Bound, RangeBounds};

use chrono::TimeDelta;
use ipnet::IpNet;

use super::lex::{TermChar, spell};
use super::{Field, MAX_PATTERNS, Pattern};
use crate::model::address;
use crate::model::time::{Time, named_day, parse_bound, parse_rfc3339_utc};

type Interval<T> = (Bound<T>, Bound<T>);

/// A condition on one value of a field.
#[derive(Debug, Clone, PartialEq)]
pub enum Test {
    Equals(String),
    /// The pieces between the stars; there are at least two.
    Wildcard(Vec<String>),
    Numbers(Interval<Number>),
    Times(Interval<Time>),
    /// One address is a network of its own, so that it matches in any spelling.
    Network(IpNet),
    Regex(Pattern),
}

/// Whole numbers compare exactly, however long they are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number {
    pub whole: Option<i128>,
    pub approximate: f64,
}

impl Number {
    pub fn parse(text: &str) -> Option<Self> {
        let approximate = text
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())?;
        Some(Self {
            whole: text.parse().ok(),
            approximate,
        })
    }

    fn of(whole: i64) -> Self {
        Self {
            whole: Some(whole.into()),
            approximate: whole as f64,
        }
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self.whole, other.whole) {
            (Some(a), Some(b)) => Some(a.cmp(&b)),
            _ => self.approximate.partial_cmp(&other.approximate),
        }
    }
}

impl Test {
    /// From `first` to `last`, both included.
    pub fn between(first: i64, last: i64) -> Self {
        Self::Numbers((
            Bound::Included(Number::of(first)),
            Bound::Included(Number::of(last)),
        ))
    }

    /// Text in which `*` stands for any text.
    pub fn of_pattern(pattern: &str) -> Self {
        match pattern.contains('*') {
            true => Self::Wildcard(pattern.split('*').map(String::from).collect()),
            false => Self::Equals(pattern.into()),
        }
    }

    pub fn passes(&self, text: &str) -> bool {
        match self {
            Self::Equals(wanted) => text == wanted,
            Self::Wildcard(pieces) => fits(pieces, text),
            Self::Numbers(interval) => {
                Number::parse(text).is_some_and(|number| interval.contains(&number))
            }
            Self::Times(interval) => {
                parse_rfc3339_utc(text).is_some_and(|time| interval.contains(&time))
            }
            Self::Network(network) => {
                address::all_in(text).any(|address| network.contains(&address))
            }
            Self::Regex(Pattern(regex)) => regex.is_match(text),
        }
    }
}

fn fits(pieces: &[String], text: &str) -> bool {
    let [first, middle @ .., last] = pieces else {
        return false;
    };
    let inside = text
        .strip_prefix(first.as_str())
        .and_then(|rest| rest.strip_suffix(last.as_str()));
    inside.is_some_and(|inside| {
        let skip = |rest: usize, piece: &String| {
            Some(rest + inside[rest..].find(piece.as_str())? + piece.len())
        };
        middle.iter().try_fold(0, skip).is_some()
    })
}

/// Parses a field's values into tests. `written` is the value as it stands in the query, with its
/// quotes.
pub fn tests(
    name: &str,
    field: &Field,
    letters: &[TermChar],
    written: &str,
    now: Time,
) -> Result<Vec<Test>, String> {
    let bound = || parse_bound(&spell(letters), now);
    match name {
        "since" => {
            return Ok(vec![Test::Times((
                Bound::Included(bound()?),
                Bound::Unbounded,
            ))]);
        }
        "until" => {
            return Ok(vec![Test::Times((
                Bound::Unbounded,
                Bound::Excluded(bound()?),
            ))]);
        }
        _ if written.starts_with('(') => {
            return Err(format!("for any of several values, write {name}:a,b"));
        }
        _ => {}
    }
    let mut tests = Vec::new();
    let mut patterns = 0;
    for value in letters.split(|letter| letter.is_bare(',')) {
        match (field, value) {
            (_, []) if !written.contains("\"\"") => {
                return Err("a value must stand on each side of a comma".into());
            }
            _ if let Some(source) = regex_source(value) => {
                patterns += 1;
                if patterns > MAX_PATTERNS {
                    return Err(Pattern::too_many());
                }
                tests.push(Test::Regex(Pattern::new(&source)?));
            }
            _ if value.iter().any(|letter| letter.is_bare('*')) => {
                let pieces = value.split(|letter| letter.is_bare('*'));
                tests.push(Test::Wildcard(pieces.map(spell).collect()));
            }
            (Field::Time | Field::RecordedAt, _) => tests.push(times(value, now)?),
            (Field::Clock(clock), _) => tests.extend(clock.tests(&spell(value))?),
            _ => tests.push(other(name, value)?),
        }
    }
    Ok(tests)
}

/// What stands between the quotes of `~"…"`. Without quotes, `~/notes` is a value like any other.
pub fn regex_source(letters: &[TermChar]) -> Option<String> {
    let (tilde, source) = letters.split_first()?;
    (tilde.is_bare('~') && !source.is_empty() && source.iter().all(|letter| letter.quoted))
        .then(|| spell(source))
}

/// The ends of `>a`, `<=b`, `a..b` or `a..`, if that is what the letters say.
fn interval(letters: &[TermChar]) -> Option<Interval<String>> {
    use Bound::{Excluded, Included, Unbounded};
    let bare = |at: usize, character| {
        letters
            .get(at)
            .is_some_and(|letter| letter.is_bare(character))
    };
    let from = |at: usize| spell(&letters[at..]);
    let end = |part: &[TermChar]| {
        if part.is_empty() {
            Unbounded
        } else {
            Included(spell(part))
        }
    };
    Some(match () {
        () if bare(0, '>') && bare(1, '=') => (Included(from(2)), Unbounded),
        () if bare(0, '<') && bare(1, '=') => (Unbounded, Included(from(2))),
        () if bare(0, '>') => (Excluded(from(1)), Unbounded),
        () if bare(0, '<') => (Unbounded, Excluded(from(1))),
        () if letters.len() < 3 => return None,
        () => {
            let dots = (0..letters.len()).find(|at| bare(*at, '.') && bare(at + 1, '.'))?;
            (end(&letters[..dots]), end(&letters[dots + 2..]))
        }
    })
}

fn read_ends<T, E>(
    interval: Interval<String>,
    read: impl Fn(&str) -> Result<T, E>,
) -> Result<Interval<T>, E> {
    let read_end = |end: Bound<String>| match end {
        Bound::Included(text) => read(&text).map(Bound::Included),
        Bound::Excluded(text) => read(&text).map(Bound::Excluded),
        Bound::Unbounded => Ok(Bound::Unbounded),
    };
    Ok((read_end(interval.0)?, read_end(interval.1)?))
}

fn times(letters: &[TermChar], now: Time) -> Result<Test, String> {
    let text = spell(letters);
    let (start, end) =
        interval(letters).unwrap_or_else(|| (Bound::Included(text.clone()), Bound::Included(text)));
    // A date with no time of day stands for the whole day.
    let read = |text: &str| {
        let is_date = text.parse::<chrono::NaiveDate>().is_ok() || named_day(text, now).is_some();
        let length = if is_date {
            TimeDelta::days(1) - TimeDelta::nanoseconds(1)
        } else {
            TimeDelta::zero()
        };
        parse_bound(text, now).map(|first| (first, first + length))
    };
    let (start, end) = read_ends((start, end), read)?;
    Ok(Test::Times((
        match start {
            Bound::Excluded((_, last)) => Bound::Excluded(last),
            start => start.map(|(first, _)| first),
        },
        match end {
            Bound::Excluded((first, _)) => Bound::Excluded(first),
            end => end.map(|(_, last)| last),
        },
    )))
}

fn other(name: &str, letters: &[TermChar]) -> Result<Test, String> {
    let text = spell(letters);
    let is_numeric = matches!(name, "status" | "duration_ms" | "seq");
    let is_bare = letters.iter().all(|letter| !letter.quoted);
    let number =
        |text: &str| Number::parse(text).ok_or_else(|| format!("\"{text}\" is not a number"));
    match interval(letters).map(|ends| read_ends(ends, number)) {
        Some(Ok(numbers)) => return Ok(Test::Numbers(numbers)),
        Some(Err(message)) if is_numeric => return Err(message),
        Some(Err(message)) if text.starts_with(['<', '>']) => {
            return Err(format!("{message}; to match this text, put it in quotes"));
        }
        _ => {}
    }
    match (name, text.to_ascii_lowercase().as_bytes()) {
        ("status", [class @ b'1'..=b'9', b'x', b'x']) => {
            let first = i64::from(class - b'0') * 100;
            Ok(Test::between(first, first + 99))
        }
        ("ip", _) if let Some(address) = address::parse(&text) => Ok(Test::Network(address.into())),
        ("ip", _) if is_bare && text.contains('/') => text
            .parse()
            .map(Test::Network)
            .map_err(|_| format!("\"{text}\" is not a network; write it like 192.0.2.0/24")),
        _ if is_numeric => number(&text)
            .map(|exact| Test::Numbers((Bound::Included(exact), Bound::Included(exact)))),
        _ => Ok(Test::Equals(text)),
    }
}
