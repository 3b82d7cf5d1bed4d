//! Filters, which change a value: `{user | split '@' 0 | lower}`. One that does not fit its input
//! gives no value.

use std::ops::Range;
use std::sync::Arc;

use regex::bytes::Regex;

use super::Compiled;
use super::definition::regex;
use super::path::Path;
use super::scope::{LookupTable, Names, Scope, is_blank};
use super::time_format::TimeFormat;
use crate::model::address;
use crate::model::json::{self, Json, Text};
use crate::model::time::{TimeHints, parse_time, rfc3339};
use crate::model::validation::hint;

/// Each filter's name, and how it is written.
const USAGE: [(&str, &str); 13] = [
    ("lower", "lower"),
    ("snake", "snake"),
    ("split", "split '/' 0, or -1 for the last piece"),
    ("extract", "extract 'user=(\\w+)'"),
    ("lookup", "lookup NAME, for tables.NAME"),
    ("json", "json"),
    ("pairs", "pairs name value"),
    ("ip", "ip"),
    ("email", "email"),
    ("multiply", "multiply 1000"),
    ("time", "time, time '%d.%m.%Y %H:%M' or time ms"),
    ("java_time", "java_time PATH"),
    ("utc", "utc"),
];

pub enum Filter {
    Lower,
    Snake,
    Split {
        separator: String,
        piece: isize,
    },
    Extract(Regex),
    Lookup(Arc<LookupTable>),
    Json,
    Pairs {
        name: Path,
        value: Path,
    },
    Ip,
    Email,
    Multiply(f64),
    Time(Option<TimeFormat>),
    /// The record itself says how its time is written.
    JavaTime(Path),
    Utc,
}

impl Filter {
    pub fn exists(name: &str) -> bool {
        USAGE.iter().any(|(known, _)| *known == name)
    }

    pub fn compile(name: &str, arguments: &[&str], names: &mut Names) -> Compiled<Self> {
        let Some((_, usage)) = USAGE.iter().find(|(known, _)| *known == name) else {
            let known = USAGE.map(|(known, _)| known);
            let hint = Some(hint(name, known)).filter(|hint| !hint.is_empty());
            let hint = hint.unwrap_or_else(|| format!("; use one of {}", known.join(", ")));
            return Err(format!("there is no filter \"{name}\"{hint}"));
        };
        let misuse = || format!("write the filter {name} as: {usage}");
        Ok(match (name, arguments) {
            ("lower", []) => Self::Lower,
            ("snake", []) => Self::Snake,
            ("split", [separator, piece]) if !separator.is_empty() => Self::Split {
                separator: (*separator).into(),
                piece: piece.parse().map_err(|_| misuse())?,
            },
            ("extract", [pattern]) => Self::Extract(regex(pattern)?),
            ("lookup", [table]) => match names.tables.get(*table) {
                Some(table) => Self::Lookup(Arc::clone(table)),
                None => {
                    let hint = hint(table, names.tables.keys().map(String::as_str));
                    return Err(format!("there is no tables.{table} to look up{hint}"));
                }
            },
            ("json", []) => Self::Json,
            ("pairs", [name, value]) => Self::Pairs {
                name: Path::compile(name, &mut Names::default())?,
                value: Path::compile(value, &mut Names::default())?,
            },
            ("ip", []) => Self::Ip,
            ("email", []) => Self::Email,
            ("multiply", [factor]) => Self::Multiply(factor.parse().map_err(|_| misuse())?),
            ("time", []) => Self::Time(None),
            ("time", [format]) => Self::Time(Some(TimeFormat::compile(format)?)),
            ("java_time", [path]) => Self::JavaTime(Path::compile(path, names)?),
            ("utc", []) => Self::Utc,
            _ => return Err(misuse()),
        })
    }

    pub fn apply<'a>(&self, value: &Json<'a>, scope: &Scope<'_, 'a>) -> Option<Json<'a>> {
        let text = || value.text();
        Some(match self {
            Self::Lower => Json::string(text()?.to_lowercase()),
            Self::Snake => Json::string(snake_case(text()?)),
            Self::Split { separator, piece } => slice(value, split(text()?, separator, *piece)?)?,
            Self::Extract(pattern) => slice(value, extract(pattern, text()?)?)?,
            Self::Lookup(table) => Json::string(table.get(&text()?.to_lowercase())?.clone()),
            Self::Json => match value {
                Json::String(Text::Borrowed(text)) => json::parse(text).ok()?,
                Json::String(Text::Owned(text)) => json::parse(text).ok()?.into_owned(),
                parsed => parsed.clone(),
            },
            Self::Pairs { name, value: inner } => pairs(value, name, inner),
            Self::Ip => Json::string(address::parse(text()?)?.to_string()),
            Self::Email => is_email(text()?).then(|| value.clone())?,
            Self::Multiply(factor) => multiply(text()?, *factor)?,
            Self::Time(None) => Json::string(rfc3339(parse_time(text()?, scope.hints).ok()?)),
            Self::Time(Some(format)) => Json::string(rfc3339(format.read(text()?, scope.hints)?)),
            Self::JavaTime(path) => {
                let format = TimeFormat::of_java(scope.find(path)?.text()?)?;
                Json::string(rfc3339(format.read(text()?, scope.hints)?))
            }
            Self::Utc => {
                let hints = TimeHints {
                    zone: None,
                    ..*scope.hints
                };
                // What is no time is passed on, so that the error names it.
                let time = parse_time(text()?, &hints);
                time.map_or_else(|_| value.clone(), |time| Json::string(rfc3339(time)))
            }
        })
    }
}

/// A part of a value's text, which borrows from the file if the value does. A pattern matches
/// bytes, so the range is widened to whole characters.
pub fn slice<'a>(value: &Json<'a>, range: Range<usize>) -> Option<Json<'a>> {
    let whole = value.text()?;
    let range = whole.floor_char_boundary(range.start)..whole.ceil_char_boundary(range.end);
    Some(match value {
        Json::String(Text::Borrowed(text)) => Json::string(&text[range]),
        _ => Json::string(whole[range].to_owned()),
    })
}

/// `Add member to role.` becomes `add_member_to_role`.
fn snake_case(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric());
    let mut joined = String::with_capacity(text.len());
    for word in words.filter(|word| !word.is_empty()) {
        if !joined.is_empty() {
            joined.push('_');
        }
        joined.push_str(word);
    }
    if !joined.is_ascii() {
        return joined.to_lowercase();
    }
    joined.make_ascii_lowercase();
    joined
}

fn split(text: &str, separator: &str, piece: isize) -> Option<Range<usize>> {
    let found = match usize::try_from(piece) {
        Ok(from_start) => text.split(separator).nth(from_start),
        Err(_) => text.rsplit(separator).nth(piece.unsigned_abs() - 1),
    }?;
    let start = found.as_ptr().addr() - text.as_ptr().addr();
    Some(start..start + found.len())
}

/// The first group that took part in the match, or the whole match if the pattern has none.
fn extract(pattern: &Regex, text: &str) -> Option<Range<usize>> {
    let found = match pattern.captures_len() {
        1 => pattern.find(text.as_bytes()),
        _ => {
            let groups = pattern.captures(text.as_bytes())?;
            groups.iter().skip(1).flatten().next()
        }
    };
    Some(found?.range())
}

fn pairs<'a>(list: &Json<'a>, name: &Path, value: &Path) -> Json<'a> {
    let pair = |item: &Json<'a>| match (name.find(item)?, value.find(item)?) {
        (Json::String(name), value) if !is_blank(value) => Some((name.clone(), value.clone())),
        _ => None,
    };
    Json::Object(list.items().iter().filter_map(pair).collect())
}

fn is_email(text: &str) -> bool {
    text.split_once('@').is_some_and(|(name, domain)| {
        !name.is_empty() && domain.contains('.') && !text.contains([' ', ':', '\\', '|'])
    })
}

fn multiply(text: &str, factor: f64) -> Option<Json<'static>> {
    // Rounded to three places, since 1.005 × 1000 is 1004.9999999999999.
    let product = (text.parse::<f64>().ok()? * factor * 1000.0).round() / 1000.0;
    product.is_finite().then(|| Json::number(product))
}
