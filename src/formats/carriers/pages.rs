//! Pages: objects that only hold a list of records, as APIs return them.

use super::query_results::columns_of;
pub use super::query_results::record_of_row;
use crate::formats::usual;
use crate::model::json::{self, Json, Members};

/// Under any other key, a list counts only if its first item is recognised as a record.
const LIST_KEYS: [&str; 11] = [
    "Records", "records", "Events", "events", "entries", "hits", "items", "logs", "results",
    "value", "data",
];
/// The list may lie inside one of these, as in Elasticsearch's `hits.hits`.
const INNER_KEYS: [&str; 4] = ["hits", "data", "result", "response"];

/// Tells a record from other objects.
pub type IsRecord<'f> = &'f dyn Fn(&Json<'_>) -> bool;

/// The start of a page, up to the `[` of its list.
pub struct Opening {
    pub length: usize,
    /// How many brackets are open around the list.
    pub depth: usize,
    /// The names of the cells, if the items are rows.
    pub columns: Vec<String>,
}

/// The records of a page. None if `object` is no page.
pub fn items<'r, 'a>(object: &'r Json<'a>, is_record: IsRecord<'_>) -> Option<&'r [Json<'a>]> {
    let mut is_empty_page = false;
    for (key, value) in object.members() {
        match value {
            Json::Array(list) => match list.first() {
                Some(first) if is_list(object, key, first, is_record) => return Some(list),
                Some(_) => {}
                None => is_empty_page |= LIST_KEYS.contains(&&**key),
            },
            Json::Object(_) if INNER_KEYS.contains(&&**key) => {
                let found = items(value, is_record);
                if found.is_some() && !usual::describes_event(object) {
                    return found;
                }
            }
            _ => {}
        }
    }
    let is_empty_page =
        is_empty_page && !usual::describes_event(object) && !usual::is_dated(object);
    is_empty_page.then_some(&[])
}

fn is_list(page: &Json<'_>, key: &str, first: &Json<'_>, is_record: IsRecord<'_>) -> bool {
    let is_row = |cell: &Json<'_>| cell.get("field").is_some();
    if first.members().is_empty() && !first.items().first().is_some_and(is_row) {
        return false;
    }
    if usual::describes_event(page) {
        return false;
    }
    match (LIST_KEYS.contains(&key), usual::is_dated(page)) {
        (true, false) => true,
        (true, true) | (false, false) => is_record(first),
        (false, true) => false,
    }
}

/// Finds the list of the page that `text` starts with. The page need not be complete, so one of
/// any length can be streamed.
pub fn opening(text: &str, is_record: IsRecord<'_>) -> Option<Opening> {
    let mut rest = text.strip_prefix('{')?;
    let mut depth = 1;
    let mut before = Json::Object(Members::new());
    loop {
        rest = rest.trim_start_matches([',', ' ', '\t', '\r', '\n']);
        let (Json::String(key), length) = json::parse_prefix(rest).ok()? else {
            return None;
        };
        rest = rest[length..].trim_start().strip_prefix(':')?.trim_start();
        if let Some(list) = rest.strip_prefix('[') {
            let first = || Some(json::parse_prefix(list).ok()?.0);
            let columns = columns_of(&before).filter(|_| key == "rows");
            if columns.is_some()
                || first().is_some_and(|first| is_list(&before, &key, &first, is_record))
            {
                return Some(Opening {
                    length: text.len() - list.len(),
                    depth,
                    columns: columns.into_iter().flatten().map(String::from).collect(),
                });
            }
            if key == "tables" {
                rest = list.trim_start().strip_prefix('{')?;
                depth += 2;
                continue;
            }
        }
        match json::parse_prefix(rest) {
            Ok((value, length)) if !is_inner_page(&key, &value, is_record) => {
                rest = &rest[length..];
                if let Json::Object(members) = &mut before {
                    members.push((key, value));
                }
            }
            _ if INNER_KEYS.contains(&&*key) && depth < 4 => {
                rest = rest.strip_prefix('{')?;
                depth += 1;
            }
            _ => return None,
        }
        // No page has this much besides its list.
        if before.members().len() > 64 || usual::describes_event(&before) {
            return None;
        }
    }
}

fn is_inner_page(key: &str, value: &Json<'_>, is_record: IsRecord<'_>) -> bool {
    INNER_KEYS.contains(&key) && items(value, is_record).is_some()
}
