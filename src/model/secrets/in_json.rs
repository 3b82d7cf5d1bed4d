//! Secrets in a JSON value: known by their keys, by their neighbours, or inside its strings.

use std::cell::RefCell;

use super::arguments::{self, is_arguments_key, plain_text};
use super::clean_cache::CleanCache;
use super::keys::is_secret_key;
use super::names::{self, NAMES, NameKind};
use super::{MASK, Rules, hide, masked, merged};
use crate::model::json::{self, Json, Members};

/// JSON in a string in JSON… is opened this many times. Each time doubles its backslashes.
const MAX_EMBEDDINGS: u8 = 3;

thread_local! {
    static CLEAN_KEYS: RefCell<CleanCache> = RefCell::default();
    static CLEAN_VALUES: RefCell<CleanCache> = RefCell::default();
}

/// Who wrote an entry.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Author {
    /// In auditty's own entries, `tokens` and the like hold names. So only the frozen list of keys
    /// applies.
    Auditty,
    #[default]
    Other,
}

/// What surrounds a value, as far as that decides whether it is a secret.
#[derive(Clone, Copy, Default)]
struct Surroundings {
    /// Inside a Kubernetes Secret, or a record of something done to one.
    in_secret: bool,
    /// Under a key such as `credentials`, where any string is a secret unless it is a label.
    in_group: bool,
    author: Author,
    embeddings: u8,
}

/// A quick check. If it returns false, the built-in rules would find nothing.
pub fn may_be_in(value: &Json<'_>) -> bool {
    match value {
        Json::String(text) => {
            !super::is_short_word(text)
                && CLEAN_VALUES.with_borrow_mut(|cache| cache.check(text, may_be_in_text))
        }
        Json::Array(items) => {
            is_header_pair(items)
                || items
                    .iter()
                    .any(|item| may_be_in(item) || arguments::may_lead_to_secret(item))
                || value
                    .as_bytes_text()
                    .is_some_and(|text| may_be_in_text(&text))
        }
        Json::Object(members) => members.iter().any(|(key, value)| {
            CLEAN_KEYS.with_borrow_mut(|cache| cache.check(key, is_suspect_key)) || may_be_in(value)
        }),
        _ => false,
    }
}

fn is_suspect_key(key: &str) -> bool {
    names::kind(key).is_some()
        || is_value_key(key)
        || is_data_key(key)
        || is_arguments_key(key)
        || arguments::argument_number(key).is_some()
        || may_be_in_text(key)
}

fn may_be_in_text(text: &str) -> bool {
    !super::is_short_word(text)
        && (text.trim_start().starts_with(['{', '[']) || !Rules::default().find(text, 0).is_empty())
}

pub fn is_value_key(key: &str) -> bool {
    ["value", "parameterValue", "oldValue", "newValue"]
        .iter()
        .any(|own| key.eq_ignore_ascii_case(own))
}

pub fn is_data_key(key: &str) -> bool {
    matches!(key, "data" | "stringData")
}

/// `["Authorization", "Bearer …"]`
fn is_header_pair(items: &[Json<'_>]) -> bool {
    let [Json::String(name), _] = items else {
        return false;
    };
    let is_header = names::is_header_name(name) || name.starts_with("X-") || name.starts_with("x-");
    is_header && !name.contains([' ', '=']) && names::kind(name) == Some(NameKind::Secret)
}

fn is_about_a_secret(object: &Json<'_>) -> bool {
    matches!(object.text_at(&["kind"]), Some("Secret" | "SecretList"))
        || [["objectRef", "resource"], ["resource", "type"]]
            .iter()
            .any(|path| matches!(object.text_at(path), Some("secrets" | "secret" | "Secret")))
}

/// Whether `value` only refers to a secret, under a key that would otherwise be masked. A pod's
/// volumes name the secret that they mount, and Vault names a lease or lists its mounts.
fn is_reference(key: &str, value: &Json<'_>) -> bool {
    let parts: &[&str] = match key {
        "secret" => &[
            "secretName",
            "lease_id",
            "name",
            "items",
            "optional",
            "defaultMode",
        ],
        "serviceAccountToken" => &["audience", "expirationSeconds", "path"],
        _ => return false,
    };
    let is_known = |part: &str| parts.contains(&part) || (key == "secret" && part.ends_with('/'));
    matches!(value, Json::Object(_)) && value.members().iter().all(|(part, _)| is_known(part))
}

/// Whether all of `value` is a secret, under a `key` of that kind.
fn is_secret(kind: NameKind, key: &str, value: &Json<'_>) -> bool {
    match value {
        Json::String(text) | Json::Number(text) => kind.holds_secret(key, text),
        // Web frameworks give each field of a form as a list.
        Json::Array(items) if matches!(kind, NameKind::Password | NameKind::Code) => {
            matches!(&items[..], [Json::String(text)] if kind.holds_secret(key, text))
        }
        _ => kind == NameKind::Secret && !is_reference(key, value),
    }
}

impl Rules {
    /// Masks every secret in an entry, and says whether there was one.
    pub fn mask(&self, entry: &mut Json<'_>, author: Author) -> bool {
        self.mask_joined_command(entry)
            | self.mask_bare_title(entry)
            | self.mask_at(
                entry,
                Surroundings {
                    author,
                    ..Surroundings::default()
                },
            )
    }

    /// Masks the `value` of `{"name": "DB_PASSWORD", "value": …}`, or of a patch with such a `path`.
    pub fn mask_pair(&self, members: &mut Members<'_>) -> bool {
        if !members.iter().any(|(key, _)| is_value_key(key)) {
            return false;
        }
        let named = members.iter().find_map(|(key, name)| {
            let is_name = [
                "name",
                "key",
                "path",
                "parameterKey",
                "parameterName",
                "displayName",
            ]
            .iter()
            .any(|own| key.eq_ignore_ascii_case(own));
            let name = name.text().filter(|_| is_name)?;
            Some((self.name_kind(name)?, name.to_owned()))
        });
        let Some((kind, name)) = named else {
            return false;
        };
        let secrets = members
            .iter_mut()
            .filter(|(key, value)| is_value_key(key) && is_secret(kind, &name, value));
        secrets.fold(false, |found, (_, value)| hide(value) | found)
    }

    fn mask_at(&self, value: &mut Json<'_>, surroundings: Surroundings) -> bool {
        let surroundings = Surroundings {
            in_secret: surroundings.in_secret || is_about_a_secret(value),
            ..surroundings
        };
        if let Some(masked) = value
            .as_bytes_text()
            .and_then(|text| self.mask_string(&text, surroundings))
        {
            *value = Json::string(masked);
            return true;
        }
        match value {
            Json::Object(members) => self.mask_members(members, surroundings),
            Json::Array(items) => self.mask_items(&[], items, surroundings),
            Json::String(text)
                if surroundings.in_group && NameKind::Group.holds_secret("", text) =>
            {
                hide(value)
            }
            Json::String(text) | Json::Number(text) => self
                .mask_string(text, surroundings)
                .map(|masked| *value = Json::string(masked))
                .is_some(),
            Json::Null | Json::Bool(_) => false,
        }
    }

    fn mask_members(&self, members: &mut Members<'_>, surroundings: Surroundings) -> bool {
        let mut found = self.mask_pair(members) | self.mask_numbered_arguments(members);
        let program = arguments::program_in(members);
        for (key, value) in members {
            found |= match value {
                Json::Array(items) if is_arguments_key(key) && self.name_kind(key).is_none() => {
                    self.mask_items(&program, items, surroundings)
                }
                _ => self.mask_member(key, value, surroundings),
            };
            // A URL or a token can be a key too.
            if let Some(masked) = masked(key, &merged(self.find(key, 0))) {
                *key = masked.into();
                found = true;
            }
        }
        found
    }

    fn mask_member(&self, key: &str, value: &mut Json<'_>, surroundings: Surroundings) -> bool {
        let kind = self
            .name_kind(key)
            .filter(|_| surroundings.author == Author::Other || is_secret_key(key));
        // In a Secret, `value` is the payload of a JSON patch.
        if kind.is_some_and(|kind| is_secret(kind, key, value))
            || (surroundings.in_secret && is_value_key(key))
        {
            return hide(value);
        }
        let mut found = false;
        if surroundings.in_secret && is_data_key(key) {
            value.for_each_scalar(&mut |scalar| found |= hide(scalar));
            return found;
        }
        if let (Some(NameKind::Auth), Json::Object(members)) = (kind, &mut *value) {
            for (part, value) in members {
                if NAMES.auth_parts.has_in_any_case(part) && is_secret(NameKind::Auth, part, value)
                {
                    found |= hide(value);
                }
            }
        }
        let in_group =
            kind == Some(NameKind::Group) || (surroundings.in_group && !names::is_label(key));
        self.mask_at(
            value,
            Surroundings {
                in_group,
                ..surroundings
            },
        ) | found
    }

    fn mask_items(
        &self,
        program: &[String],
        items: &mut [Json<'_>],
        surroundings: Surroundings,
    ) -> bool {
        let mut found = is_header_pair(items) && hide(&mut items[1]);
        for item in items
            .iter_mut()
            .filter(|item| surroundings.in_group || plain_text(item).is_none())
        {
            found |= self.mask_at(item, surroundings);
        }
        let has_text = items.iter().any(|item| plain_text(item).is_some());
        (has_text && self.mask_arguments(program, items)) | found
    }

    fn mask_string(&self, text: &str, surroundings: Surroundings) -> Option<String> {
        let is_bracketed = text.trim_start().starts_with(['{', '[']);
        let Some(Ok(mut inner)) = is_bracketed.then(|| json::parse(text)) else {
            return self.mask_text(text);
        };
        if surroundings.embeddings == MAX_EMBEDDINGS {
            // Backslashes here could be still more layers, which nothing would look into.
            return if text.contains('\\') {
                Some(MASK.into())
            } else {
                self.mask_text(text)
            };
        }
        let inside = Surroundings {
            embeddings: surroundings.embeddings + 1,
            ..surroundings
        };
        let rewritten = self.mask_at(&mut inner, inside).then(|| inner.to_string());
        let current = rewritten.as_deref().unwrap_or(text);
        masked(current, &merged(self.policy_matches(current).collect())).or(rewritten)
    }
}
