//! The Common Event Format: `CEF:0|vendor|product|version|event|name|severity|key=value …`.

use foldhash::HashMap;

use super::{find_unescaped, is_full, unescape};
use crate::model::json::{Json, Members, Text};

const HEADER: [&str; 7] = [
    "version",
    "vendor",
    "product",
    "product_version",
    "event",
    "name",
    "severity",
];

/// The header's parts go under `cef`, and the extension's pairs beside it.
pub fn parse(line: &str) -> Option<Json<'_>> {
    let (header, extension) = split_header(line.trim_ascii_start().strip_prefix("CEF:")?, &HEADER)?;
    let mut members = vec![("cef".into(), header)];
    add_spaced_pairs(extension, &mut members)?;
    Some(Json::Object(with_labels(members)))
}

/// An object of the parts between bars, and what follows them. The last bar may be missing.
pub(super) fn split_header<'a>(text: &'a str, names: &[&'a str]) -> Option<(Json<'a>, &'a str)> {
    let mut header = Members::new();
    let mut rest = text;
    for name in names {
        let is_last = header.len() + 1 == names.len();
        let end = find_unescaped(rest, b'|').or(is_last.then_some(rest.len()))?;
        let part = unescape(rest[..end].trim_ascii(), |c| {
            matches!(c, '|' | '\\').then_some(c)
        });
        header.push(((*name).into(), Json::String(part)));
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    let version = header.first()?.1.text()?;
    let is_version = version.starts_with(|c: char| c.is_ascii_digit());
    is_version.then_some((Json::Object(header), rest))
}

/// Reads pairs whose values may hold spaces: each runs up to the next key. None if there are too
/// many.
pub(super) fn add_spaced_pairs<'a>(text: &'a str, members: &mut Members<'a>) -> Option<()> {
    // Some devices start with prose.
    let mut key = "_words";
    let mut value_start = 0;
    for equals in memchr::memchr_iter(b'=', text.as_bytes()) {
        let before = text[..equals].trim_end_matches(is_in_key);
        let starts_word = before.is_empty() || before.ends_with([' ', '\t']);
        if before.len() == equals || !starts_word {
            continue;
        }
        if is_full(members) {
            return None;
        }
        add_pair(key, &text[value_start..before.len()], members);
        key = &text[before.len()..equals];
        value_start = equals + 1;
    }
    add_pair(key, &text[value_start..], members);
    Some(())
}

pub(super) fn is_in_key(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '.' | '-' | '[' | ']')
}

fn add_pair<'a>(key: &'a str, value: &'a str, members: &mut Members<'a>) {
    let value = value.trim_ascii();
    if value.is_empty() && key == "_words" {
        return;
    }
    // In `CORP\rita`, the device forgot to escape the backslash: no name holds a line break.
    let is_name = key.ends_with("user") || key == "usrName";
    let value = unescape(value, |escaped| match escaped {
        '=' | '\\' | '|' => Some(escaped),
        'n' if !is_name => Some('\n'),
        'r' if !is_name => Some('\r'),
        _ => None,
    });
    members.push((key.into(), Json::String(value)));
}

/// Joins `cs1Label=Password cs1=x` into a name and a value under `cs1`. Apart, nothing would tell
/// that the value is a secret.
fn with_labels(members: Members<'_>) -> Members<'_> {
    if !members.iter().any(|(key, _)| key.ends_with("Label")) {
        return members;
    }
    let places: HashMap<Text<'_>, usize> = members
        .iter()
        .enumerate()
        .map(|(place, (key, _))| (key.clone(), place))
        .collect();
    let mut members = members;
    for place in 0..members.len() {
        let labelled = members[place].0.strip_suffix("Label");
        let Some(&labelled) = labelled.and_then(|key| places.get(key)) else {
            continue;
        };
        if matches!(members[labelled].1, Json::String(_)) {
            let name = std::mem::take(&mut members[place].1);
            let value = std::mem::take(&mut members[labelled].1);
            members[labelled].1 = Json::object([("name", name), ("value", value)]);
        }
    }
    members.retain(|(_, value)| !value.is_null());
    members
}
