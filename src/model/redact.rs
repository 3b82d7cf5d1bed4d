//! Redaction of an entry: the built-in rules, then what the organisation's policy adds.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use regex::Regex;

use super::diff;
use super::entry::{FIELDS, OWN_SOURCE};
use super::error::{Error, Result};
use super::json::Json;
use super::secrets::{self, Author, MaskedValues, Rules};
use super::text::clip;

/// Keeps `redacted_changed` small, whatever the entry holds.
const MAX_HIDDEN_CHANGES: usize = 200;

/// The log cannot be ordered or explained without these, so no rule sees them.
const NEVER_MASKED: [&str; 3] = ["time", "kind", "redacted_changed"];
const NEVER_MASKED_IN_OWN: [&str; 8] = [
    "time",
    "kind",
    "redacted_changed",
    "source",
    "action",
    "session",
    "seal",
    "signed",
];
/// The keys, at any depth of auditty's own entries, that hold what a person or a client supplied.
const FREE_TEXT: [&str; 17] = [
    "message",
    "ip",
    "user_agent",
    "query",
    "missed_query",
    "filter",
    "pattern",
    "reason",
    "resolution",
    "note",
    "text",
    "title",
    "description",
    "command",
    "group",
    "error",
    "source_path",
];

#[derive(Debug, Clone, Default)]
pub struct Redactor {
    rules: Rules,
    paths: Vec<Vec<String>>,
}

impl Redactor {
    pub fn new(keys: &[String], paths: &[String], patterns: &[String]) -> Result<Self> {
        let rules = Rules {
            keys: keys
                .iter()
                .map(|key| read_key(key))
                .collect::<Result<_>>()?,
            patterns: patterns
                .iter()
                .map(|pattern| read_pattern(pattern))
                .collect::<Result<_>>()?,
        };
        Ok(Self {
            rules,
            paths: paths
                .iter()
                .map(|path| read_path(path))
                .collect::<Result<_>>()?,
        })
    }

    fn has_policy(&self) -> bool {
        !(self.rules.keys.is_empty() && self.rules.patterns.is_empty() && self.paths.is_empty())
    }

    /// The sorted, disjoint byte ranges of the secrets that the log would mask in this plain text.
    pub fn secret_ranges(&self, text: &str) -> Vec<Range<usize>> {
        self.rules.secret_ranges(text)
    }

    pub fn redact_text(&self, text: &mut String) {
        if let Some(masked) = self.rules.mask_text(text) {
            *text = masked;
        }
    }

    /// False if `redact` would surely leave the entry as it is.
    pub fn may_change(&self, entry: &Json<'_>) -> bool {
        self.has_policy() || secrets::may_be_in(entry)
    }

    /// Masks the entry's secrets, and notes in `redacted_changed` the changes that this hides.
    pub fn redact(&self, entry: &mut Json<'_>) {
        if !self.may_change(entry) {
            return;
        }
        let owned = |path: Vec<&str>| {
            path.into_iter()
                .map(|key| clip(key, 200).into_owned())
                .collect()
        };
        let changed: Vec<Vec<String>> = diff::changes(entry)
            .into_iter()
            .map(|pair| owned(pair.path))
            .collect();
        let found = if entry.text_at(&["source"]) == Some(OWN_SOURCE) {
            self.mask_own(entry)
        } else {
            with_fields_spared(&NEVER_MASKED, entry, |entry| self.mask(entry))
        };
        if found {
            note_hidden_changes(entry, &changed);
        }
    }

    fn mask(&self, entry: &mut Json<'_>) -> bool {
        let is_unparsed = entry
            .text_at(&["action"])
            .is_some_and(|action| action.ends_with(".unparsed"));
        if is_unparsed && !self.paths.is_empty() {
            // No path leads into a record that could not be read, so the last step of each is a key.
            let mut rules = self.rules.clone();
            let last_steps = self.paths.iter().filter_map(|path| path.last());
            rules.keys.extend(
                last_steps
                    .map(|step| secrets::squash(step))
                    .filter(|key| !key.is_empty()),
            );
            if let Some(raw) = entry
                .get_mut("metadata")
                .and_then(|metadata| metadata.get_mut("raw"))
            {
                rules.mask(raw, Author::Other);
            }
        }
        let mut originals = MaskedValues::default();
        if let Some(metadata) = entry
            .get("metadata")
            .filter(|_| !self.rules.keys.is_empty())
        {
            originals.add_under_keys(metadata, &self.rules);
        }
        let found = self.hide_paths(entry, &mut originals) | self.rules.mask(entry, Author::Other);
        if !originals.is_empty() {
            originals.hide_in_fields(entry);
        }
        found || !originals.is_empty()
    }

    /// In auditty's own entries, policy reaches only free text. Otherwise whoever sets the policy
    /// could hide who did what, or break signatures, seals and alerts.
    fn mask_own(&self, entry: &mut Json<'_>) -> bool {
        with_fields_spared(&NEVER_MASKED_IN_OWN, entry, |entry| {
            let mut found = Rules::default().mask(entry, Author::Auditty);
            if self.has_policy() {
                let mut masked = entry.clone();
                self.mask(&mut masked);
                found |= copy_free_text(&masked, entry);
            }
            found
        })
    }

    /// Adds to `originals` the values that a reader may have copied into the entry's fields.
    fn hide_paths(&self, entry: &mut Json<'_>, originals: &mut MaskedValues) -> bool {
        let has_raw = entry.at(&["metadata", "raw"]).is_some();
        let mut found = false;
        let mut copied = MaskedValues::default();
        for path in &self.paths {
            let steps: Vec<&str> = path.iter().map(String::as_str).collect();
            let is_field = !["*", "before", "after", "metadata"].contains(&steps[0]);
            // A field of the wrong type is kept in `metadata`, under its own name.
            let may_have_moved = is_field && entry.at(&steps).is_none();
            let mut hidden = HashSet::new();
            hide_path(entry, path, &mut hidden);
            if let Some(metadata) = entry.get_mut("metadata").filter(|_| may_have_moved) {
                hide_path(metadata, path, &mut hidden);
            }
            found |= !hidden.is_empty();
            // Whoever drops the whole original record still wants to know who did what.
            let is_whole = matches!(steps[..], ["metadata"] | ["metadata", "raw" | "*"]);
            let is_original = !is_whole && (has_raw || matches!(steps[0], "metadata" | "*"));
            for text in &hidden {
                if is_original {
                    originals.add(text);
                }
                if has_raw || is_field {
                    copied.add(text);
                }
            }
        }
        // A reader keeps the original record or key, so the same values also lie at other paths.
        if !copied.is_empty() {
            for name in ["before", "after", "metadata"] {
                if let Some(copy) = entry
                    .get_mut(name)
                    .filter(|_| has_raw || name == "metadata")
                {
                    copied.hide_in(copy);
                }
            }
        }
        found
    }
}

/// Runs `mask` while the `spared` fields are out of the entry.
fn with_fields_spared<'a>(
    spared: &[&str],
    entry: &mut Json<'a>,
    mask: impl FnOnce(&mut Json<'a>) -> bool,
) -> bool {
    let set_aside: Vec<_> = spared
        .iter()
        .map(|name| entry.get_mut(name).map(std::mem::take))
        .collect();
    let found = mask(entry);
    for (name, value) in spared.iter().zip(set_aside) {
        if let (Some(field), Some(value)) = (entry.get_mut(name), value) {
            *field = value;
        }
    }
    found
}

/// Takes the free text of `entry` from a masked copy of it, and says whether any differed.
fn copy_free_text<'a>(masked: &Json<'a>, entry: &mut Json<'a>) -> bool {
    // The path of a request is the caller's text.
    let is_route = entry.text_at(&["type"]) == Some("route");
    let mut found = false;
    if let Json::Object(members) = entry {
        for (key, value) in members {
            // If a whole object was masked, each of its members gets the mask.
            let masked = masked.get(key).unwrap_or(masked);
            if !(FREE_TEXT.contains(&key.as_ref()) || is_route && key == "id") {
                found |= copy_free_text(masked, value);
            } else if value != masked {
                *value = masked.clone();
                found = true;
            }
        }
    }
    found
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
        let paths = hidden
            .into_iter()
            .take(MAX_HIDDEN_CHANGES)
            .map(Json::string)
            .collect();
        members.push(("redacted_changed".into(), Json::Array(paths)));
    }
}

fn read_key(key: &str) -> Result<String> {
    let squashed = secrets::squash(key);
    if squashed.is_empty() {
        return Err(Error::input(format!(
            "the key \"{key}\" has no letter or digit"
        )));
    }
    Ok(squashed)
}

fn read_path(path: &str) -> Result<Vec<String>> {
    let steps: Vec<String> = path.split('.').map(str::to_owned).collect();
    let root = steps[0].as_str();
    if matches!(root, "time" | "kind") {
        return Err(Error::input(format!(
            "\"{root}\" cannot be masked: the log is ordered by it"
        )));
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
    use crate::model::json::parse;

    fn redacted(keys: &[&str], paths: &[&str], patterns: &[&str], entry: &str) -> String {
        let own = |list: &[&str]| list.iter().map(ToString::to_string).collect::<Vec<_>>();
        let mut entry = parse(entry).unwrap();
        Redactor::new(&own(keys), &own(paths), &own(patterns))
            .unwrap()
            .redact(&mut entry);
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
                r#"{"after":{"cardPIN":1,"spin":2,"m":"pin=3","j":"{\"Pin\":4}","f":["--pin",5]}}"#
            ),
            r#"{"after":{"cardPIN":"***","spin":2,"m":"pin=***","j":"{\"Pin\":\"***\"}","f":["--pin","***"]}}"#
        );
    }

    #[test]
    fn a_path_passes_through_arrays_and_reaches_the_original_record() {
        assert_eq!(
            redacted(
                &[],
                &["after.users.phone", "metadata.a.b"],
                &[],
                r#"{"after":{"users":[{"phone":"555"}],"phone":"1"},"metadata":{"a.b":2,"raw":{"tel":"555","j":"[\"555\"]"}}}"#
            ),
            r#"{"after":{"users":[{"phone":"***"}],"phone":"1"},"metadata":{"a.b":"***","raw":{"tel":"***","j":"[\"***\"]"}}}"#
        );
    }

    #[test]
    fn a_masked_value_is_masked_in_the_fields_that_were_filled_from_it() {
        let entry = r#"{"actor":{"type":"user","id":"§"},"ip":"¶","message":"by §, not joanna","metadata":{"raw":{"login":"§","client_ip":"¶"}}}"#;
        let clear = entry
            .replace('§', "anna")
            .replacen('¶', "192.0.2.1", 1)
            .replace('¶', "192.0.2.1:22");
        let masked = entry.replace(['§', '¶'], "***");
        assert_eq!(redacted(&["login", "client_ip"], &[], &[], &clear), masked);
        let paths = ["metadata.raw.login", "metadata.raw.client_ip"];
        assert_eq!(redacted(&[], &paths, &[], &clear), masked);
        assert!(redacted(&[], &["metadata.raw"], &[], &clear).contains(r#""id":"anna""#));
    }

    #[test]
    fn a_field_and_its_usual_name_are_masked_together() {
        let entry = r#"{"ip":"§","metadata":{"client_ip":"§"}}"#;
        for path in ["ip", "metadata.client_ip"] {
            let masked = redacted(&[], &[path], &[], &entry.replace('§', "192.0.2.1"));
            assert_eq!(masked, entry.replace('§', "***"));
        }
    }

    #[test]
    fn a_password_that_is_its_users_name_does_not_hide_the_user() {
        let entry =
            r#"{"actor":{"id":"admin"},"metadata":{"password":"admin","q":"password=admin"}}"#;
        assert!(redacted(&["pin"], &[], &[], entry).contains(r#""id":"admin""#));
    }

    #[test]
    fn in_our_own_entries_policy_reaches_only_free_text() {
        let entry = |text: &str| {
            format!(
                r#"{{"action":"a","actor":{{"type":"user","id":"ops"}},"outcome":"success","source":"auditty","resource":{{"type":"role","id":"bob"}},"message":"{text}","after":{{"role":"admin","tokens":["ci"]}},"metadata":{{"seq":7,"query":"{text}"}},"signed":"s"}}"#
            )
        };
        assert_eq!(redacted(&[], &["*"], &[], &entry("x")), entry("***"));
        assert_eq!(redacted(&[], &[], &[".+"], &entry("x")), entry("***"));
        assert_eq!(
            redacted(&["id", "actor", "seq", "role"], &[], &[], &entry("x")),
            entry("x")
        );
        assert_eq!(
            redacted(&["pin"], &[], &[], &entry("pin=1")),
            entry("pin=***")
        );
    }

    #[test]
    fn a_path_reaches_a_field_that_moved_and_a_record_that_was_not_read() {
        for entry in [
            r#"{"actor":{"id":"a"},"metadata":{"actor":{"email":"§"}}}"#,
            r#"{"actor":{"email":"§"},"metadata":{"actor":{"email":"other"}}}"#,
            r#"{"action":"native.unparsed","metadata":{"raw":"{\"actor\":{\"email\":\"§\",\"cut"}}"#,
        ] {
            let masked = redacted(
                &[],
                &["actor.email"],
                &[],
                &entry.replace('§', "a@example.com"),
            );
            assert_eq!(masked, entry.replace('§', "***"));
        }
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
