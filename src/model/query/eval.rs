//! Whether an entry matches.

use std::collections::BTreeSet;

use super::{Field, Query};
use crate::model::chain::{CHAIN_KEYS, hex};
use crate::model::diff;
use crate::model::document::Document;
use crate::model::json::Json;

impl Query {
    pub fn matches(&self, document: &Document<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.matches(document)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(document)),
            Self::Not(inner) => !inner.matches(document),
            Self::Words(phrase) => {
                let mut scratch = String::new();
                any_searched_text(document, &mut |text| phrase.is_in(text, &mut scratch))
            }
            Self::Substring(wanted) => {
                any_searched_text(document, &mut |text| text.contains(wanted))
            }
            Self::Field(field, tests) => field.any_value(document, &mut |text| {
                tests.iter().any(|test| test.passes(text))
            }),
            Self::Sigma(term) => term.matches(document),
        }
    }

    /// Whether words are looked for under this key of a line. In `time` they would be noise:
    /// `17` would find every seventeenth minute.
    pub fn searches(key: &str) -> bool {
        key != "time" && !CHAIN_KEYS.contains(&key)
    }
}

pub(super) fn any_searched_text(
    document: &Document<'_>,
    test: &mut impl FnMut(&str) -> bool,
) -> bool {
    let mut members = document.fields.members().iter();
    members.any(|(key, value)| Query::searches(key) && value.any_text(&mut |text| test(text)))
}

impl Field {
    /// The distinct values that the entry has in this field.
    pub fn values(&self, document: &Document<'_>) -> BTreeSet<String> {
        let mut values = BTreeSet::new();
        self.any_value(document, &mut |text| {
            values.insert(text.to_owned());
            false
        });
        values
    }

    /// Whether `test` holds for any value that the entry has in this field.
    pub fn any_value(&self, document: &Document<'_>, test: &mut impl FnMut(&str) -> bool) -> bool {
        let fields = &document.fields;
        match self {
            Self::Paths(paths) => paths.iter().any(|path| {
                any_json_at(fields, path, &mut |value, _| match value {
                    // An object has no text, but it is there: `after.limits:*` finds it.
                    Json::Object(_) => test(""),
                    scalar => scalar.text().is_some_and(&mut *test),
                })
            }),
            Self::Changed => changed_keys(fields, test),
            Self::Time => document.text(&["time"]).is_some_and(test),
            Self::RecordedAt => document.text(&["recorded_at"]).is_some_and(test),
            Self::Seq => document
                .seq()
                .is_some_and(|seq| test(itoa::Buffer::new().format(seq.0))),
            Self::EventId => document.event_id().is_some_and(|id| test(&id)),
            Self::Org => document.stored.is_some_and(|(org, _)| test(org)),
            Self::Hash => document.row().is_some_and(|row| test(&hex(row.hash))),
            Self::Clock(clock) => document
                .time()
                .is_some_and(|time| test(clock.value_at(time.into()))),
            Self::Sigma(field) => field.any_value(document, test),
            Self::Column(_) => false,
        }
    }
}

/// Whether `test` holds for any object or scalar at a dotted path. It is also told whether the
/// value is one of an array's several.
pub fn any_json_at<'j, 'a>(
    fields: &'j Json<'a>,
    path: &str,
    test: &mut impl FnMut(&'j Json<'a>, bool) -> bool,
) -> bool {
    any_at(fields, Some(path), false, test)
}

/// Follows what is left of a dotted path. A key may hold dots itself; an array stands for each
/// of its items, and can also be entered by number.
fn any_at<'j, 'a>(
    value: &'j Json<'a>,
    path: Option<&str>,
    in_array: bool,
    test: &mut impl FnMut(&'j Json<'a>, bool) -> bool,
) -> bool {
    match (value, path) {
        (Json::Array(items), _) => {
            let numbered = path.and_then(|path| {
                let (step, rest) = path
                    .split_once('.')
                    .map_or((path, None), |(a, b)| (a, Some(b)));
                Some((items.get(step.parse::<usize>().ok()?)?, rest))
            });
            numbered.is_some_and(|(item, rest)| any_at(item, rest, in_array, test))
                || items.iter().any(|item| any_at(item, path, true, test))
        }
        (Json::Object(members), Some(path)) => {
            members
                .iter()
                .any(|(key, value)| match path.strip_prefix(key.as_ref()) {
                    Some("") => any_at(value, None, in_array, test),
                    Some(rest) => {
                        rest.starts_with('.') && any_at(value, Some(&rest[1..]), in_array, test)
                    }
                    None => false,
                })
        }
        (_, None) => test(value, in_array),
        (_, Some(_)) => false,
    }
}

/// Tests each changed key. A change at `limits.cpu` matches `limits.cpu`, `limits` and `cpu`.
fn changed_keys(fields: &Json<'_>, test: &mut impl FnMut(&str) -> bool) -> bool {
    let mut offer = |path: &[&str]| {
        path.iter().any(|key| test(key)) || (2..=path.len()).any(|end| test(&path[..end].join(".")))
    };
    let hidden = fields.get("redacted_changed").map_or(&[][..], Json::items);
    diff::changes(fields).iter().any(|pair| offer(&pair.path))
        || hidden
            .iter()
            .filter_map(Json::text)
            .any(|path| offer(&path.split('.').collect::<Vec<_>>()))
}
