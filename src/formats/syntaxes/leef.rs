//! The Log Event Extended Format: `LEEF:1.0|vendor|product|version|event|key=value<tab>…`.
//! Version 2.0 may name another delimiter after the event.

use super::cef::{add_spaced_pairs, is_in_key, split_header};
use super::is_full;
use crate::model::json::{Json, Members};

const HEADER: [&str; 5] = ["version", "vendor", "product", "product_version", "event"];
/// A tab, and what becomes of it in rsyslog and in a device's settings.
const TABS: [&str; 3] = ["\t", "#011", "\\t"];

/// The header's parts go under `leef`, and the attributes beside it.
pub fn parse(line: &str) -> Option<Json<'_>> {
    let (header, rest) = split_header(line.trim_ascii_start().strip_prefix("LEEF:")?, &HEADER)?;
    let is_first_version = header.text_at(&["version"])?.starts_with('1');
    let named = named_delimiter(rest).filter(|_| !is_first_version);
    let (delimiter, attributes) = named.unwrap_or(('\t', rest));
    let delimiter = match delimiter {
        ' ' => None,
        // Some devices name a delimiter, and write tabs all the same.
        named if named != '\t' && (attributes.contains(named) || !attributes.contains('\t')) => {
            Some(named.to_string())
        }
        _ => usual_delimiter(attributes).map(String::from),
    };
    let mut members = vec![("leef".into(), header)];
    match delimiter {
        Some(delimiter) => add_delimited_pairs(attributes, &delimiter, &mut members)?,
        None => add_spaced_pairs(attributes, &mut members)?,
    }
    Some(Json::Object(members))
}

/// Reads `^|`, `x5E|`, `0x5E|` or a lone `|`, which means a tab.
fn named_delimiter(text: &str) -> Option<(char, &str)> {
    if let Some(rest) = text.strip_prefix("||") {
        return Some(('|', rest));
    }
    let (name, rest) = text.split_once('|')?;
    let delimiter = match name.strip_prefix("0x").or(name.strip_prefix('x')) {
        Some(hex) => char::from_u32(u32::from_str_radix(hex, 16).ok()?)?,
        None if name.is_empty() || TABS.contains(&name) => '\t',
        None => name.parse().ok()?,
    };
    Some((delimiter, rest))
}

/// Devices that do not write tabs write bars, or else spaces.
fn usual_delimiter(attributes: &str) -> Option<&'static str> {
    TABS.into_iter().chain(["|"]).find(|delimiter| {
        let mut pieces = attributes.split(delimiter).skip(1);
        pieces.any(|piece| split_pair(piece).is_some())
    })
}

fn split_pair(piece: &str) -> Option<(&str, &str)> {
    let (key, value) = piece.trim_ascii().split_once('=')?;
    (!key.is_empty() && key.chars().all(is_in_key)).then_some((key, value))
}

/// A piece that is no pair belongs to the value before it, which held the delimiter.
fn add_delimited_pairs<'a>(
    text: &'a str,
    delimiter: &str,
    members: &mut Members<'a>,
) -> Option<()> {
    for piece in text.split(delimiter) {
        if is_full(members) {
            return None;
        }
        match (split_pair(piece), members.last_mut()) {
            (Some((key, value)), _) => members.push((key.into(), Json::string(value))),
            _ if piece.trim_ascii().is_empty() => {}
            (None, Some((_, Json::String(value)))) => value.to_mut().extend([delimiter, piece]),
            (None, _) => members.push(("_words".into(), Json::string(piece))),
        }
    }
    Some(())
}
