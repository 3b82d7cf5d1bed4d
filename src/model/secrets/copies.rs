//! Readers copy values from the original record into an entry's fields. What a policy masks under
//! its own key has to be masked in those copies too.

use std::collections::BTreeSet;

use super::{MASK, Rules, hide, keys, masked, merged};
use crate::model::address;
use crate::model::json::{self, Json};

/// The fields of one text that a reader can fill. The others hold words of our own, or numbers.
const TEXT_FIELDS: [&str; 7] = [
    "id",
    "host",
    "ip",
    "user_agent",
    "request_id",
    "session",
    "message",
];
/// A shorter value inside a longer text is likely to be there by chance.
const MIN_PART_BYTES: usize = 4;
/// Each value is one pass over a text.
const MAX_PARTS: usize = 200;

/// The texts that a policy masks in one entry.
#[derive(Default)]
pub struct MaskedValues(BTreeSet<String>);

impl MaskedValues {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, text: &str) {
        if !matches!(text, "" | MASK) {
            // `ip` holds an address without its port.
            self.0.insert(address::canonical(text).into_owned());
            self.0.insert(text.to_owned());
        }
    }

    fn add_all(&mut self, value: &Json<'_>) {
        value.any_text(&mut |text| {
            self.add(text);
            false
        });
    }

    /// Adds what stands under the policy's keys. The built-in ones are left out: a password that
    /// equals its user's name must not hide the user.
    pub fn add_under_keys(&mut self, value: &Json<'_>, rules: &Rules) {
        let is_named = |key: &str| rules.keys.iter().any(|it| keys::ends_with_words(key, it));
        match value {
            Json::Array(items) => {
                for item in items {
                    self.add_under_keys(item, rules);
                }
            }
            Json::Object(members) => {
                let is_named_pair = members.iter().any(|(key, name)| {
                    (key.eq_ignore_ascii_case("name") || key.eq_ignore_ascii_case("key"))
                        && name.text().is_some_and(is_named)
                });
                for (key, value) in members {
                    if is_named(key) || (is_named_pair && super::in_json::is_value_key(key)) {
                        self.add_all(value);
                    } else {
                        self.add_under_keys(value, rules);
                    }
                }
            }
            Json::String(text) if text.contains(['=', ':']) => {
                let named = merged(rules.find(text, 0));
                if named.is_empty() {
                    return;
                }
                let built_in = merged(Rules::default().find(text, 0));
                for range in named {
                    if !super::is_inside(&built_in, range.start) {
                        self.add(&text[range]);
                    }
                }
            }
            _ => {}
        }
    }

    /// Masks the copies in all that a reader fills, which leaves out `metadata.raw`.
    pub fn hide_in_fields(&self, entry: &mut Json<'_>) {
        let has_raw = entry.at(&["metadata", "raw"]).is_some();
        let Json::Object(fields) = entry else { return };
        for (name, field) in fields {
            match (&**name, field) {
                ("actor" | "resource", Json::Object(members)) => {
                    for (_, part) in members.iter_mut().filter(|(key, _)| key != "type") {
                        self.hide_in_text(part);
                    }
                }
                ("metadata", Json::Object(members)) if has_raw => {
                    for (_, part) in members.iter_mut().filter(|(key, _)| key != "raw") {
                        self.hide_in(part);
                    }
                }
                ("before" | "after", field) => self.hide_in(field),
                (name, field) if TEXT_FIELDS.contains(&name) => self.hide_in_text(field),
                _ => {}
            }
        }
    }

    /// Masks each scalar that is one of the values, also in JSON inside a string.
    pub fn hide_in(&self, value: &mut Json<'_>) {
        value.for_each_scalar(&mut |scalar| self.hide_scalar(scalar));
    }

    fn hide_scalar(&self, scalar: &mut Json<'_>) {
        let Some(text) = scalar.text() else { return };
        if self.0.contains(text) {
            hide(scalar);
        } else if text.starts_with(['{', '['])
            && let Ok(mut inner) = json::parse(text)
            && inner.any_text(&mut |text| self.0.contains(text))
        {
            inner.for_each_scalar(&mut |scalar| {
                if scalar.text().is_some_and(|text| self.0.contains(text)) {
                    hide(scalar);
                }
            });
            *scalar = Json::string(inner.to_string());
        }
    }

    /// A reader may have joined the value with others, as in `namespace/name`.
    fn hide_in_text(&self, field: &mut Json<'_>) {
        self.hide_scalar(field);
        let Some(text) = field.text() else { return };
        let values = self.0.iter().filter(|it| it.len() >= MIN_PART_BYTES);
        let words = values
            .take(MAX_PARTS)
            .flat_map(|value| text.match_indices(value.as_str()))
            .map(|(at, value)| at..at + value.len())
            .filter(|range| {
                !text[..range.start].ends_with(char::is_alphanumeric)
                    && !text[range.end..].starts_with(char::is_alphanumeric)
            });
        let words = merged(words.collect());
        if let Some(masked) = masked(text, &words) {
            *field = Json::string(masked);
        }
    }
}
