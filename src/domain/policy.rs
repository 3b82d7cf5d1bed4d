//! An organisation's policy: what must be the same for every process that writes its log.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::json::Json;
use super::redact::Redactor;
use super::text::closest;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PolicyKey {
    Keys,
    Paths,
    Patterns,
}

impl PolicyKey {
    pub const ALL: [Self; 3] = [Self::Keys, Self::Paths, Self::Patterns];

    pub fn name(self) -> &'static str {
        match self {
            Self::Keys => "redact.keys",
            Self::Paths => "redact.paths",
            Self::Patterns => "redact.patterns",
        }
    }

    pub fn example(self) -> &'static str {
        match self {
            Self::Keys => "ssn,card_number",
            Self::Paths => "metadata.customer.phone,after.*.pin",
            Self::Patterns => "ghp_[A-Za-z0-9]{36}",
        }
    }

    /// Writes a list so that `parse_list` reads it back.
    pub fn spell_list(self, list: &[String]) -> String {
        let plain = list.join(",");
        if self.parse_list(std::slice::from_ref(&plain)) == list {
            plain
        } else {
            serde_json::Value::from(list).to_string()
        }
    }

    pub fn parse(name: &str) -> Result<Self> {
        let names = Self::ALL.map(Self::name);
        Self::ALL.into_iter().find(|key| key.name() == name).ok_or_else(|| {
            let hint = closest(name, names).map(|key| format!("did you mean {key}? "));
            Error::input(format!(
                "unknown policy key \"{name}\": {}the keys are {}",
                hint.unwrap_or_default(),
                names.join(", ")
            ))
        })
    }

    /// Reads a list as it is typed: a JSON array, or else items between commas. A pattern may
    /// hold commas, so it is never split.
    pub fn parse_list(self, typed: &[String]) -> Vec<String> {
        let items = typed.iter().flat_map(|text| match serde_json::from_str(text) {
            Ok(list) => list,
            Err(_) if self == Self::Patterns => vec![text.clone()],
            Err(_) => text.split(',').map(|item| item.trim().to_owned()).collect(),
        });
        items.filter(|item| !item.is_empty()).collect()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Policy(pub BTreeMap<String, Vec<String>>);

impl Policy {
    pub fn get(&self, key: PolicyKey) -> &[String] {
        self.0.get(key.name()).map_or(&[], Vec::as_slice)
    }

    pub fn to_json(&self, keys: &[PolicyKey]) -> Json<'_> {
        Json::object(keys.iter().map(|key| {
            (key.name(), Json::Array(self.get(*key).iter().map(Json::string).collect()))
        }))
    }

    /// Fails when a path or a pattern makes no sense.
    pub fn redactor(&self) -> Result<Redactor> {
        Redactor::new(
            self.get(PolicyKey::Keys),
            self.get(PolicyKey::Paths),
            self.get(PolicyKey::Patterns),
        )
    }
}
