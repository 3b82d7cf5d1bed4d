//! A path to a value: `user.name`, `tags.0`, `params[name=role].value`, `$variable.key` or `.`.

use std::fmt;
use std::ops::Range;

use super::Compiled;
use super::scope::Names;
use crate::model::json::Json;
use crate::model::validation::hint;

pub struct Path {
    text: String,
    /// The variable at which it starts, in place of the record.
    pub variable: Option<usize>,
    steps: Vec<Step>,
}

enum Step {
    Keys(Keys),
    /// The first item of a list in which `key` has this value.
    Item {
        key: Keys,
        value: String,
    },
}

/// Keys with dots between them. A key may itself hold dots, so they are tried in every grouping.
struct Keys {
    text: String,
    parts: Vec<Part>,
}

struct Part {
    range: Range<usize>,
    index: Option<usize>,
    /// This part, in lower case and without punctuation.
    loose: Vec<u8>,
    /// The same for this part and all after it.
    loose_rest: Vec<u8>,
}

/// Far more than any record needs. Finding a value recurses once for each.
const MAX_PARTS: usize = 64;

impl Path {
    pub fn compile(text: &str, names: &mut Names) -> Compiled<Self> {
        if text.split('.').count() > MAX_PARTS {
            return Err(format!("a path can have at most {MAX_PARTS} parts"));
        }
        let (variable, mut rest) = split_variable(text, names)?;
        let mut steps = Vec::new();
        while let Some((before, key, value, after)) = split_selector(rest) {
            steps.extend((!before.is_empty()).then(|| Step::Keys(Keys::new(before))));
            steps.push(Step::Item {
                key: Keys::new(key),
                value: value.into(),
            });
            rest = after.strip_prefix('.').unwrap_or(after);
        }
        if rest != "." && (!rest.is_empty() || text.is_empty()) {
            steps.push(Step::Keys(Keys::new(rest)));
        }
        Ok(Self {
            text: text.into(),
            variable,
            steps,
        })
    }

    pub fn find<'r, 'a>(&self, root: &'r Json<'a>) -> Option<&'r Json<'a>> {
        self.steps.iter().try_fold(root, |value, step| match step {
            Step::Keys(keys) => keys.find(value, 0),
            Step::Item { key, value: wanted } => value.items().iter().find(|item| {
                let found = key.find(item, 0).and_then(Json::text);
                found.is_some_and(|found| found.eq_ignore_ascii_case(wanted))
            }),
        })
    }

    pub fn is_among(&self, columns: &[String]) -> bool {
        let loose = loose(&self.text);
        let is_it = |column: &String| *column == self.text || is_loosely(column, &loose);
        columns.iter().any(is_it)
    }
}

impl fmt::Display for Path {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

/// In a mapping without variables, `$time` is a key like any other.
fn split_variable<'t>(text: &'t str, names: &mut Names) -> Compiled<(Option<usize>, &'t str)> {
    let named = text.strip_prefix('$');
    let Some(named) = named.filter(|_| !names.variables.is_empty()) else {
        return Ok((None, text));
    };
    let (name, rest) = named.split_at(named.find(['.', '[']).unwrap_or(named.len()));
    let Some(place) = names.variables.iter().position(|known| known == name) else {
        let hint = hint(name, names.variables.iter().map(String::as_str));
        return Err(format!("there is no let.{name} for ${name}{hint}"));
    };
    names.used.push(place);
    Ok((Some(place), rest.strip_prefix('.').unwrap_or(rest)))
}

/// Splits `before[key=value]after`. Brackets with no `=` are part of a key, as in `Size [kB]`.
fn split_selector(text: &str) -> Option<(&str, &str, &str, &str)> {
    let (before, rest) = text.split_once('[')?;
    let (inside, after) = rest.split_once(']')?;
    let (key, value) = inside.split_once('=')?;
    (!before.ends_with(' ')).then_some((before, key, value, after))
}

impl Keys {
    fn new(text: &str) -> Self {
        let mut start = 0;
        let parts = text.split('.').map(|part| {
            let range = start..start + part.len();
            start = range.end + 1;
            Part {
                index: part.parse().ok(),
                loose: loose(part),
                loose_rest: loose(&text[range.start..]),
                range,
            }
        });
        Self {
            parts: parts.collect(),
            text: text.into(),
        }
    }

    /// The value at the parts from number `from` on.
    fn find<'r, 'a>(&self, value: &'r Json<'a>, from: usize) -> Option<&'r Json<'a>> {
        let Some(first) = self.parts.get(from) else {
            return Some(value);
        };
        if let Json::Array(items) = value {
            return self.find(items.get(first.index?)?, from + 1);
        }
        let start = first.range.start;
        let nested = || {
            (from..self.parts.len() - 1).find_map(|last| {
                let key = &self.text[start..self.parts[last].range.end];
                self.find(value.get(key)?, last + 1)
            })
        };
        value
            .get(&self.text[start..])
            .or_else(nested)
            .or_else(|| self.find_loosely(value, from))
    }

    /// Ignores case and punctuation, in which a service's tables, APIs and tools all differ.
    fn find_loosely<'r, 'a>(&self, value: &'r Json<'a>, from: usize) -> Option<&'r Json<'a>> {
        let part = &self.parts[from];
        let is_last = from + 1 == self.parts.len();
        value.members().iter().find_map(|(key, child)| {
            if is_loosely(key, &part.loose_rest) {
                return Some(child);
            }
            let leads_on =
                !is_last && is_loosely(key, &part.loose) && *key != self.text[part.range.clone()];
            leads_on.then(|| self.find(child, from + 1))?
        })
    }
}

fn loose(text: &str) -> Vec<u8> {
    let kept = |byte: &u8| byte.is_ascii_alphanumeric() || !byte.is_ascii();
    let letters = text.bytes().filter(kept);
    letters.map(|byte| byte.to_ascii_lowercase()).collect()
}

/// A key that is not ASCII matches only exactly.
fn is_loosely(key: &str, loose: &[u8]) -> bool {
    if key.len() < loose.len() {
        return false;
    }
    let mut wanted = loose.iter();
    for byte in key.bytes() {
        let differs = if byte.is_ascii_alphanumeric() {
            wanted.next() != Some(&byte.to_ascii_lowercase())
        } else {
            !byte.is_ascii()
        };
        if differs {
            return false;
        }
    }
    wanted.next().is_none()
}
