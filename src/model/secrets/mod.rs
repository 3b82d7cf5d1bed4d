//! Finds and masks secrets, in JSON and in text. What they look like is data, in `assets/secrets`.
//!
//! Masking destroys evidence for good. So it takes the secret and nothing else: prose stays, and so
//! does a command that is written to look like part of a secret (see `values`).

mod arguments;
mod assignments;
mod blocks;
mod clean_cache;
mod copies;
mod encodings;
mod flags;
mod hints;
mod in_json;
mod keys;
mod names;
mod patterns;
mod programs;
#[cfg(test)]
mod tests;
mod titles;
mod urls;
mod values;
mod words;

use std::borrow::Cow;
use std::ops::Range;

use regex::Regex;
use serde::de::DeserializeOwned;

use super::json::Json;
use names::NameKind;

pub use copies::MaskedValues;
pub use in_json::{Author, may_be_in};
pub use keys::{is_secret_key, squash};
pub use urls::mask_database_url;

pub const MASK: &str = "***";
/// Text in hex, in percent-encoding or behind backslashes is decoded this many times over.
const MAX_DECODINGS: u8 = 3;
/// No token that is known by its shape is shorter.
const MIN_TOKEN_BYTES: usize = 16;

/// Byte ranges of a text.
type Ranges = Vec<Range<usize>>;

/// The built-in rules, and what a policy adds to them.
#[derive(Debug, Clone, Default)]
pub struct Rules {
    /// Further names of secrets, each normalised by `squash`.
    pub keys: Vec<String>,
    pub patterns: Vec<Regex>,
}

impl Rules {
    /// The sorted, disjoint byte ranges of the secrets in plain text.
    pub fn secret_ranges(&self, text: &str) -> Ranges {
        let mut found = self.find(text, 0);
        found.extend(self.policy_matches(text));
        merged(found)
    }

    /// The text with its secrets masked, if it had any.
    pub fn mask_text(&self, text: &str) -> Option<String> {
        masked(text, &self.secret_ranges(text))
    }

    fn name_kind(&self, key: &str) -> Option<NameKind> {
        if self
            .keys
            .iter()
            .any(|ending| keys::ends_with_words(key, ending))
        {
            return Some(NameKind::Secret);
        }
        names::kind(key)
    }

    fn policy_matches(&self, text: &str) -> impl Iterator<Item = Range<usize>> {
        self.patterns
            .iter()
            .flat_map(|pattern| pattern.find_iter(text))
            .map(|found| found.range())
    }

    /// The secrets in `text`, in no order, without the policy's patterns unless they match in an
    /// encoded part. NULs around words mark them as the arguments of a command.
    fn find(&self, text: &str, decodings: u8) -> Ranges {
        let mut found = Ranges::new();
        if is_short_word(text) {
            return found;
        }
        assignments::find(text, self, &mut found);
        urls::find(text, &mut found);
        let mut known = Ranges::new();
        hints::find(text, &mut known);
        let known = merged(known);
        flags::find(text, self, &known, &mut found);
        found.extend(known);
        if decodings == MAX_DECODINGS {
            return found;
        }
        let mut decoded_finds = Ranges::new();
        let mut commands = Ranges::new();
        for decoded in encodings::decode(text) {
            let mut secrets = self.find(&decoded.text, decodings + 1);
            secrets.extend(self.policy_matches(&spaced(&decoded.text)));
            decoded_finds.extend(
                merged(secrets)
                    .iter()
                    .flat_map(|secret| decoded.sources(secret)),
            );
            commands.extend(decoded.replaces);
        }
        let commands = merged(commands);
        found.retain(|secret| !is_inside(&commands, secret.start));
        found.append(&mut decoded_finds);
        found
    }
}

/// Replaces a value with the mask. Null and booleans hide nothing, and
/// `automountServiceAccountToken: false` is worth keeping.
pub fn hide(value: &mut Json<'_>) -> bool {
    let hides = !matches!(value, Json::Null | Json::Bool(_));
    if hides {
        *value = Json::string(MASK);
    }
    hides
}

/// Most values in a log are such words, and no built-in rule can match one.
fn is_short_word(text: &str) -> bool {
    text.len() < MIN_TOKEN_BYTES
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_./@".contains(&byte))
}

/// Arguments as a command line, with every offset unchanged.
fn spaced(text: &str) -> Cow<'_, str> {
    if text.contains('\0') {
        text.replace('\0', " ").into()
    } else {
        text.into()
    }
}

fn merged(mut ranges: Ranges) -> Ranges {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    ranges
}

fn is_inside(merged: &[Range<usize>], at: usize) -> bool {
    let next = merged.partition_point(|range| range.end <= at);
    merged.get(next).is_some_and(|range| range.contains(&at))
}

/// The text with a mask in place of each range, unless that changes nothing.
fn masked(text: &str, secrets: &[Range<usize>]) -> Option<String> {
    if secrets.iter().all(|secret| &text[secret.clone()] == MASK) {
        return None;
    }
    let mut masked = String::with_capacity(text.len());
    let mut copied = 0;
    for secret in secrets {
        masked.extend([&text[copied..secret.start], MASK]);
        copied = secret.end;
    }
    Some(masked + &text[copied..])
}

/// Where `part`, which is a slice of `text`, lies in it.
fn range_of(part: &str, text: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}

fn built_in_regex(source: &str) -> Regex {
    Regex::new(source).expect("a built-in expression is valid")
}

fn built_in_data<T: DeserializeOwned>(source: &str) -> T {
    toml::from_str(source).expect("the files in assets/secrets are valid")
}
