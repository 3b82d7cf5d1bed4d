//! Redaction of an entry: the built-in rules, then what the organisation's policy adds.

use std::collections::{BTreeSet, HashSet};

use regex::Regex;

use super::diff;
use super::entry::{Entry, FIELDS, OWN_SOURCE};
use super::error::{Error, Result};
use super::json::Json;
use super::secrets::{self, MASK};

#[derive(Debug, Clone, Default)]
pub struct Redactor {
    keys: Vec<String>,
    paths: Vec<Vec<String>>,
    patterns: Vec<Regex>,
}

impl Redactor {
    pub fn new(keys: &[String], paths: &[String], patterns: &[String]) -> Result<Self> {
        Ok(Self {
            keys: keys.iter().map(|key| read_key(key)).collect::<Result<_>>()?,
            paths: paths.iter().map(|path| read_path(path)).collect::<Result<_>>()?,
            patterns: patterns
                .iter()
                .map(|pattern| read_pattern(pattern))
                .collect::<Result<_>>()?,
        })
    }

    fn has_policy(&self) -> bool {
        !(self.keys.is_empty() && self.paths.is_empty() && self.patterns.is_empty())
    }

    pub fn redact_entry(&self, entry: &mut Entry<'_>) {
        if entry.may_hold_secret || self.has_policy() {
            self.redact(&mut entry.fields);
        }
    }

    /// Masks the entry's secrets, and notes in `redacted_changed` the changes that this hides.
    pub fn redact(&self, entry: &mut Json<'_>) {
        let has_policy = self.has_policy();
        if !has_policy && !secrets::may_be_in(entry) {
            return;
        }
        let owned = |path: Vec<&str>| path.into_iter().map(str::to_owned).collect();
        let changed: Vec<Vec<String>> =
            diff::changes(entry).into_iter().map(|pair| owned(pair.path)).collect();
        let found = secrets::mask(entry);
        if has_policy {
            self.apply_policy(entry);
        }
        if found || has_policy {
            note_hidden_changes(entry, &changed);
        }
    }

    fn apply_policy(&self, entry: &mut Json<'_>) {
        let is_own = entry.text_at(&["source"]) == Some(OWN_SOURCE);
        let Json::Object(members) = entry else { return };
        let mut hidden_by_path = HashSet::new();
        for (name, value) in members {
            // The log cannot be ordered or explained without these.
            if matches!(name.as_ref(), "time" | "kind" | "redacted_changed")
                || (is_own && matches!(name.as_ref(), "source" | "action"))
            {
                continue;
            }
            for path in self.paths.iter().filter(|path| path[0] == "*" || path[0] == *name) {
                hide_path(value, &path[1..], &mut hidden_by_path);
            }
            if self.is_listed(name) {
                secrets::hide(value);
            } else {
                self.mask_within(value);
            }
        }
        // An importer keeps the original record, where the same values lie at other paths.
        if let Some(raw) = entry.get_mut("metadata").and_then(|metadata| metadata.get_mut("raw")) {
            raw.for_each_scalar(&mut |scalar| {
                if scalar.text().is_some_and(|text| hidden_by_path.contains(text)) {
                    secrets::hide(scalar);
                }
            });
        }
    }

    fn is_listed(&self, key: &str) -> bool {
        self.keys.iter().any(|ending| secrets::ends_with_words(key, ending))
    }

    fn mask_within(&self, value: &mut Json<'_>) -> bool {
        let mut found = false;
        match value {
            Json::Object(members) => {
                let value_is_secret = secrets::pair_names(members).any(|name| self.is_listed(name));
                for (key, value) in members {
                    let hides =
                        self.is_listed(key) || (value_is_secret && secrets::is_value_key(key));
                    found |= if hides { secrets::hide(value) } else { self.mask_within(value) };
                }
            }
            Json::Array(items) => items.iter_mut().for_each(|item| found |= self.mask_within(item)),
            Json::String(text) | Json::Number(text) => {
                if let Some(masked) = self.mask_text(text) {
                    *value = Json::string(masked);
                    found = true;
                }
            }
            Json::Null | Json::Bool(_) => {}
        }
        found
    }

    fn mask_text(&self, text: &str) -> Option<String> {
        let mut masked = match secrets::embedded_json(text) {
            Some(mut inner) => self.mask_within(&mut inner).then(|| inner.to_string()),
            None => secrets::mask_text(text, |key| self.is_listed(key)),
        };
        for pattern in &self.patterns {
            let current = masked.as_deref().unwrap_or(text);
            if pattern.is_match(current) {
                masked = Some(pattern.replace_all(current, MASK).into_owned());
            }
        }
        masked
    }
}

fn hide_path(value: &mut Json<'_>, path: &[String], hidden: &mut HashSet<String>) {
    let Some((step, rest)) = path.split_first() else {
        value.any_text(&mut |text| {
            hidden.insert(text.to_owned());
            false
        });
        secrets::hide(value);
        return;
    };
    match value {
        Json::Array(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                if step == "*" || step.parse() == Ok(index) {
                    hide_path(item, rest, hidden);
                }
                hide_path(item, path, hidden);
            }
        }
        Json::Object(members) => {
            for (key, value) in members {
                // A key may hold dots itself, and then spans several steps.
                let steps = key.split('.').count();
                if step == "*" {
                    hide_path(value, rest, hidden);
                } else if path.iter().take(steps).eq(key.split('.')) {
                    hide_path(value, &path[steps..], hidden);
                }
            }
        }
        _ => {}
    }
}

fn note_hidden_changes(entry: &mut Json<'_>, changed: &[Vec<String>]) {
    // A change inside a masked object is reported at the object, whose keys are secret too.
    let looks_unchanged: HashSet<Vec<&str>> = diff::pairs(entry)
        .into_iter()
        .filter(|pair| !pair.differs())
        .map(|pair| pair.path)
        .collect();
    let mut hidden: BTreeSet<String> = changed
        .iter()
        .filter_map(|path| {
            let path: Vec<&str> = path.iter().map(String::as_str).collect();
            let length =
                (0..=path.len()).find(|length| looks_unchanged.contains(&path[..*length]))?;
            Some(path[..length].join("."))
        })
        .collect();
    let noted = entry.get("redacted_changed").map_or(&[][..], Json::items);
    hidden.extend(noted.iter().filter_map(Json::text).map(str::to_owned));
    if let (Json::Object(members), false) = (entry, hidden.is_empty()) {
        members.retain(|(key, _)| key != "redacted_changed");
        let paths = hidden.into_iter().map(Json::string).collect();
        members.push(("redacted_changed".into(), Json::Array(paths)));
    }
}

fn read_key(key: &str) -> Result<String> {
    let squashed = secrets::squash(key);
    if squashed.is_empty() {
        return Err(Error::input(format!("the key \"{key}\" has no letter or digit")));
    }
    Ok(squashed)
}

fn read_path(path: &str) -> Result<Vec<String>> {
    let steps: Vec<String> = path.split('.').map(str::to_owned).collect();
    let root = steps[0].as_str();
    if matches!(root, "time" | "kind") {
        return Err(Error::input(format!("\"{root}\" cannot be masked: the log is ordered by it")));
    }
    if !(root == "*" || FIELDS.contains(&root)) || steps.iter().any(String::is_empty) {
        return Err(Error::input(format!(
            "\"{path}\" is not a path in an entry; write it like metadata.customer.phone"
        )));
    }
    Ok(steps)
}

fn read_pattern(pattern: &str) -> Result<Regex> {
    match Regex::new(pattern) {
        Ok(regex) if regex.is_match("") => Err(Error::input(format!(
            "the pattern \"{pattern}\" matches empty text, so it would match everywhere"
        ))),
        Ok(regex) => Ok(regex),
        Err(error) => Err(Error::input(format!("invalid pattern: {error}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::json::parse;

    fn redacted(keys: &[&str], paths: &[&str], patterns: &[&str], entry: &str) -> String {
        let own = |list: &[&str]| list.iter().map(ToString::to_string).collect::<Vec<_>>();
        let mut entry = parse(entry).unwrap();
        Redactor::new(&own(keys), &own(paths), &own(patterns)).unwrap().redact(&mut entry);
        entry.to_string()
    }

    #[test]
    fn a_changed_secret_is_noted_without_its_value_or_inner_keys() {
        let entry = r#"{"before":{"token":"a","db":{"secret":{"k":1}},"cookie":"c","n":1},
                        "after":{"token":"b","db":{"secret":{"k":2}},"cookie":"c","n":2}}"#;
        assert!(
            redacted(&[], &[], &[], entry)
                .ends_with(r#""redacted_changed":["db.secret","token"]}"#)
        );
    }

    #[test]
    fn policy_keys_match_as_last_words() {
        assert_eq!(
            redacted(
                &["pin"],
                &[],
                &[],
                r#"{"after":{"cardPIN":1,"spin":2,"m":"pin=3","j":"{\"Pin\":4}"}}"#
            ),
            r#"{"after":{"cardPIN":"***","spin":2,"m":"pin=***","j":"{\"Pin\":\"***\"}"}}"#
        );
    }

    #[test]
    fn a_path_passes_through_arrays_and_reaches_the_original_record() {
        assert_eq!(
            redacted(
                &[],
                &["after.users.phone", "metadata.a.b"],
                &[],
                r#"{"after":{"users":[{"phone":"555"}],"phone":"1"},"metadata":{"a.b":2,"raw":{"tel":"555"}}}"#
            ),
            r#"{"after":{"users":[{"phone":"***"}],"phone":"1"},"metadata":{"a.b":"***","raw":{"tel":"***"}}}"#
        );
    }

    #[test]
    fn patterns_spare_the_time() {
        assert_eq!(
            redacted(
                &[],
                &[],
                &[r"\d{4}"],
                r#"{"time":"2026","message":"card 4111 ok","after":4111}"#
            ),
            r#"{"time":"2026","message":"card *** ok","after":"***"}"#
        );
    }
}
