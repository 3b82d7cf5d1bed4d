//! The built-in rules for what is a secret.
//!
//! Frozen: duplicate keys are computed with exactly these masked. New rules belong in `redact`.

mod in_text;
mod keys;

use super::json::{self, Json, Members};

pub use keys::{ends_with_words, is_secret_key, squash};

pub const MASK: &str = "***";

/// Masks every secret in `value`, and says whether there was one.
pub fn mask(value: &mut Json<'_>) -> bool {
    may_be_in(value) && mask_within(value, false)
}

/// A quick look that is never wrong when it says no. Most records stop here.
pub fn may_be_in(value: &Json<'_>) -> bool {
    match value {
        Json::String(text) => in_text::may_hold_secret(text) || text.starts_with("--"),
        Json::Array(items) => items.iter().any(may_be_in),
        Json::Object(members) => members.iter().any(|(key, value)| {
            is_secret_key(key) || is_value_key(key) || is_data_key(key) || may_be_in(value)
        }),
        _ => false,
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

pub fn is_value_key(key: &str) -> bool {
    key.eq_ignore_ascii_case("value")
}

/// The `DB_PASSWORD` of `{"name": "DB_PASSWORD", "value": ..}`.
pub fn pair_names<'m>(members: &'m Members<'_>) -> impl Iterator<Item = &'m str> {
    let is_name_key = |key: &str| ["name", "key"].iter().any(|name| key.eq_ignore_ascii_case(name));
    members.iter().filter(move |(key, _)| is_name_key(key)).filter_map(|(_, name)| name.text())
}

fn is_data_key(key: &str) -> bool {
    matches!(key, "data" | "stringData")
}

/// Whether this object is a Kubernetes Secret, or a record of something done to one.
fn is_about_a_secret(object: &Json<'_>) -> bool {
    matches!(object.text_at(&["kind"]), Some("Secret" | "SecretList"))
        || [["objectRef", "resource"], ["resource", "type"]]
            .iter()
            .any(|path| matches!(object.text_at(path), Some("secrets" | "secret" | "Secret")))
}

fn mask_within(value: &mut Json<'_>, in_secret: bool) -> bool {
    let in_secret = in_secret || is_about_a_secret(value);
    match value {
        Json::Object(members) => mask_members(members, in_secret),
        Json::Array(items) => mask_items(items, in_secret),
        Json::String(text) => match mask_string(text, in_secret) {
            Some(masked) => {
                *text = masked.into();
                true
            }
            None => false,
        },
        _ => false,
    }
}

fn mask_members(members: &mut Members<'_>, in_secret: bool) -> bool {
    // In a Secret, `value` is the payload of a JSON patch.
    let value_is_secret = in_secret || pair_names(members).any(is_secret_key);
    let mut found = false;
    for (key, value) in members {
        // A pod's volume names its Secret under the key `secret`.
        let is_reference = key == "secret" && value.get("secretName").is_some();
        if (is_secret_key(key) && !is_reference) || (value_is_secret && is_value_key(key)) {
            found |= hide(value);
        } else if in_secret && is_data_key(key) {
            value.for_each_scalar(&mut |scalar| found |= hide(scalar));
        } else {
            found |= mask_within(value, in_secret);
        }
    }
    found
}

fn mask_items(items: &mut [Json<'_>], in_secret: bool) -> bool {
    let mut found = false;
    let mut after_secret_flag = false;
    for item in items {
        let flag = item.text().and_then(|text| text.strip_prefix("--"));
        let is_argument = after_secret_flag && flag.is_none();
        after_secret_flag =
            flag.is_some_and(|flag| !flag.contains(['=', ' ']) && is_secret_key(flag));
        found |= if is_argument { hide(item) } else { mask_within(item, in_secret) };
    }
    found
}

fn mask_string(text: &str, in_secret: bool) -> Option<String> {
    match embedded_json(text) {
        Some(mut inner) => mask_within(&mut inner, in_secret).then(|| inner.to_string()),
        None => in_text::mask(text, is_secret_key),
    }
}

/// The object or array that a string holds as JSON text.
pub fn embedded_json(text: &str) -> Option<Json<'_>> {
    text.trim_start().starts_with(['{', '[']).then(|| json::parse(text).ok())?
}

/// Masks what follows `key=` or `"key":` in running text, for keys that `is_secret` accepts.
pub fn mask_text(text: &str, is_secret: impl Fn(&str) -> bool) -> Option<String> {
    in_text::mask(text, is_secret)
}

#[cfg(test)]
mod tests;
