//! logfmt: `time=2026-03-02T09:15:10Z user=ops msg="wrong password"`.

use super::{find_unescaped, is_full, unescape};
use crate::model::json::{self, Json, Members, Text};

/// The key under which words that belong to no pair are kept.
const LOOSE_WORDS: &str = "_words";

/// None unless the line starts with a pair, has two or more, and has more pairs than other words.
pub fn parse(line: &str) -> Option<Json<'_>> {
    let mut members = Members::new();
    let mut words = Vec::new();
    let mut rest = line.trim_ascii();
    while !rest.is_empty() {
        if let Some((key, value, after)) = pair(rest) {
            members.push((key.into(), Json::String(value)));
            rest = after;
        } else if members.is_empty() {
            return None;
        } else {
            let (word, after) = split_word(rest);
            words.push(word);
            rest = after;
        }
        if is_full(&members) {
            return None;
        }
        rest = rest.trim_ascii_start();
    }
    if members.len() < 2 || members.len() <= words.len() {
        return None;
    }
    if !words.is_empty() {
        members.push((LOOSE_WORDS.into(), Json::string(words.join(" "))));
    }
    Some(Json::Object(members))
}

/// The pair that `text` starts with, and what follows it.
fn pair(text: &str) -> Option<(&str, Text<'_>, &str)> {
    let is_in_key = |c: char| c.is_alphanumeric() || "_.-@/#".contains(c);
    let (key, rest) = text.split_at(text.find(|c| !is_in_key(c))?);
    let rest = rest.strip_prefix('=').filter(|_| !key.is_empty())?;
    let Some(inside) = rest.strip_prefix('"') else {
        let (value, after) = split_word(rest);
        return Some((key, value.into(), after));
    };
    // A line that was cut off ends inside its last value.
    let Some(end) = find_unescaped(inside, b'"') else {
        return Some((key, inside.into(), ""));
    };
    Some((key, unquote(&rest[..end + 2]), &inside[end + 1..]))
}

fn split_word(text: &str) -> (&str, &str) {
    let end = text.find(|c: char| c.is_ascii_whitespace());
    text.split_at(end.unwrap_or(text.len()))
}

/// Most loggers write JSON's escapes.
fn unquote(quoted: &str) -> Text<'_> {
    match json::parse(quoted) {
        Ok(Json::String(text)) => text,
        _ => unescape(&quoted[1..quoted.len() - 1], |c| {
            matches!(c, '"' | '\\').then_some(c)
        }),
    }
}
