//! An organisation's policy: what must be the same for every process that works on its log.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::json::Json;
use super::people::People;
use super::redact::Redactor;
use super::text::closest;
use super::time::{Period, refuse_minutes};
use super::validation::parsed;

const FOREVER: &str = "forever";

/// The shortest retention of entries and recordings. They are evidence, so a mistyped unit must not
/// purge them at once.
const MIN_RETENTION: Period = Period::days(1);

/// Flags changes to tokens, roles, secrets, webhooks, policy, holds, keys, witnesses and witnessed
/// logs; purges and erasures; and a failed verification. A log's first key is created automatically,
/// and is not flagged.
const FLAGGED_BY_DEFAULT: &str = "action:token.*,role.*,secret.*,webhook.*,retention.* \
    -action:*.read,*.get,*.list,*.watch,*.view*,*.access*,*.use,*.used,*.received,*.delivered \
    OR action:purge,*.purge,*.purged,*.erased,hold.released,key.retired,break.recorded,verify.failed \
    OR action:policy.updated changed:retention.*,flagged \
    OR source:auditty action:witness.allowed,witness.disallowed,witness.reset,witness.key_replaced \
    OR source:auditty action:witness.added,witness.removed \
    OR source:auditty action:policy.*,hold.*,key.*,recording.rewritten -metadata.first_key:true";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum PolicyKey {
    Keys,
    Paths,
    Patterns,
    People,
    Flagged,
    KeepEntries,
    KeepRecordings,
    KeepDeliveries,
    KeepNotifications,
    TellOfExhaustion,
    SilentAfter,
}

impl PolicyKey {
    pub const ALL: [Self; 11] = [
        Self::Keys,
        Self::Paths,
        Self::Patterns,
        Self::People,
        Self::Flagged,
        Self::KeepEntries,
        Self::KeepRecordings,
        Self::KeepDeliveries,
        Self::KeepNotifications,
        Self::TellOfExhaustion,
        Self::SilentAfter,
    ];

    pub const RETENTIONS: [Self; 4] = [
        Self::KeepEntries,
        Self::KeepRecordings,
        Self::KeepDeliveries,
        Self::KeepNotifications,
    ];

    /// Whether this key makes a worker purge evidence.
    pub fn purges_evidence(self) -> bool {
        matches!(self, Self::KeepEntries | Self::KeepRecordings)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Keys => "redact.keys",
            Self::Paths => "redact.paths",
            Self::Patterns => "redact.patterns",
            Self::People => "people",
            Self::Flagged => "flagged",
            Self::KeepEntries => "retention.entries",
            Self::KeepRecordings => "retention.recordings",
            Self::KeepDeliveries => "retention.deliveries",
            Self::KeepNotifications => "retention.notifications",
            Self::TellOfExhaustion => "notify.exhausted",
            Self::SilentAfter => "hosts.silent_after",
        }
    }

    pub fn example(self) -> &'static str {
        match self {
            Self::Keys => "ssn,card_number",
            Self::Paths => "metadata.customer.phone,after.*.pin",
            Self::Patterns => "ghp_[A-Za-z0-9]{36}",
            Self::People => "dba dba@example.com; ops ops@example.com",
            Self::Flagged => "a query; empty flags nothing",
            Self::KeepEntries
            | Self::KeepRecordings
            | Self::KeepDeliveries
            | Self::KeepNotifications => "30d, 6mo, or forever",
            Self::TellOfExhaustion => "channels; empty is every email channel",
            Self::SilentAfter => "30m, 2h, or never",
        }
    }

    /// The default value. A key that has one holds a single text, and the others hold a list.
    fn default(self) -> Option<&'static str> {
        match self {
            Self::Flagged => Some(FLAGGED_BY_DEFAULT),
            Self::KeepEntries | Self::KeepRecordings => Some(FOREVER),
            Self::KeepDeliveries => Some("30d"),
            Self::KeepNotifications => Some("90d"),
            // An idle host still logs its hourly cron job.
            Self::SilentAfter => Some("2h"),
            Self::Keys | Self::Paths | Self::Patterns | Self::People | Self::TellOfExhaustion => {
                None
            }
        }
    }

    fn separator(self) -> &'static str {
        if self == Self::People { ";" } else { "," }
    }

    pub fn parse(name: &str) -> Result<Self> {
        let names = Self::ALL.map(Self::name);
        Self::ALL
            .into_iter()
            .find(|key| key.name() == name)
            .ok_or_else(|| {
                let hint = closest(name, names).map(|key| format!("did you mean {key}? "));
                Error::input(format!(
                    "unknown policy key \"{name}\": {}the keys are {}",
                    hint.unwrap_or_default(),
                    names.join(", ")
                ))
            })
    }

    /// Reads a value as it is typed. A list is a JSON array, or else items between commas; a
    /// pattern may hold commas, so it is never split.
    pub fn read(self, typed: &[String]) -> Vec<String> {
        if self.default().is_some() {
            return vec![typed.join(" ").trim().into()];
        }
        let items = typed
            .iter()
            .flat_map(|text| match serde_json::from_str(text) {
                Ok(list) => list,
                Err(_) if self == Self::Patterns => vec![text.clone()],
                Err(_) => text
                    .split(self.separator())
                    .map(|item| item.trim().to_owned())
                    .collect(),
            });
        items.filter(|item| !item.is_empty()).collect()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Policy(pub BTreeMap<String, Vec<String>>);

impl Policy {
    pub fn get(&self, key: PolicyKey) -> &[String] {
        self.0.get(key.name()).map_or(&[], Vec::as_slice)
    }

    /// The value of a key that holds one text.
    pub fn text(&self, key: PolicyKey) -> Option<&str> {
        key.default()
            .map(|default| self.get(key).first().map_or(default, String::as_str))
    }

    /// The value as `PolicyKey::read` reads it back.
    pub fn spell(&self, key: PolicyKey) -> String {
        let plain = self.get(key).join(key.separator());
        match self.text(key) {
            Some(text) => text.into(),
            None if key.read(std::slice::from_ref(&plain)) == self.get(key) => plain,
            None => serde_json::Value::from(self.get(key)).to_string(),
        }
    }

    pub fn to_json(&self, keys: &[PolicyKey]) -> Json<'_> {
        Json::object(keys.iter().map(|key| {
            let list = || Json::Array(self.get(*key).iter().map(Json::string).collect());
            (key.name(), self.text(*key).map_or_else(list, Json::string))
        }))
    }

    /// How long to keep things; None is for ever. A stored period that is too short is not applied.
    pub fn retention(&self, key: PolicyKey) -> Result<Option<Period>> {
        let period = self.written_retention(key)?;
        Ok(period.filter(|period| !key.purges_evidence() || *period >= MIN_RETENTION))
    }

    fn written_retention(&self, key: PolicyKey) -> Result<Option<Period>> {
        self.text(key)
            .filter(|text| *text != FOREVER)
            .map(|text| parsed(key.name(), text))
            .transpose()
    }

    /// Refuses a retention whose unit was probably mistyped.
    pub fn check_retention(&self, key: PolicyKey) -> Result<()> {
        let text = self.text(key).unwrap_or_default();
        if self.written_retention(key)? != self.retention(key)? {
            let advice = "m means minutes, and mo months, as in 6mo";
            return Err(Error::field(
                key.name(),
                format!("{text} is under a day; {advice}"),
            ));
        }
        if key.purges_evidence() {
            return Ok(());
        }
        refuse_minutes(text).map_err(|mistake| Error::field(key.name(), mistake))
    }

    /// How long a host may send nothing before it counts as offline. None is for ever.
    pub fn silent_after(&self) -> Result<Option<Period>> {
        let key = PolicyKey::SilentAfter;
        let text = self.text(key).filter(|text| *text != "never");
        let period: Option<Period> = text.map(|text| parsed(key.name(), text)).transpose()?;
        if period.is_some_and(|period| period.0.is_zero()) {
            return Err(Error::field(key.name(), "give more than zero, or never"));
        }
        Ok(period)
    }

    /// The query for entries to flag, unless that is switched off.
    pub fn flagged(&self) -> Option<&str> {
        self.text(PolicyKey::Flagged)
            .filter(|query| !query.is_empty())
    }

    pub fn people(&self) -> Result<People> {
        People::read(self.get(PolicyKey::People))
    }

    /// The redactor for this policy. It fails if a key, path or pattern is invalid.
    pub fn redactor(&self) -> Result<Redactor> {
        Redactor::new(
            self.get(PolicyKey::Keys),
            self.get(PolicyKey::Paths),
            self.get(PolicyKey::Patterns),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(key: PolicyKey, text: &str) -> Policy {
        Policy([(key.name().into(), vec![text.into()])].into())
    }

    #[test]
    fn twelve_months_are_a_year() {
        let kept = with(PolicyKey::KeepEntries, "12mo").retention(PolicyKey::KeepEntries);
        assert_eq!(kept, Ok(Some(Period::days(365))));
    }

    #[test]
    fn minutes_are_refused_for_every_retention() {
        for key in PolicyKey::RETENTIONS {
            let error = with(key, "6m").check_retention(key).unwrap_err();
            assert!(error.to_string().contains("6mo"), "{error}");
            assert_eq!(with(key, "1d").check_retention(key), Ok(()));
        }
    }

    #[test]
    fn a_stored_retention_under_a_day_purges_nothing() {
        let key = PolicyKey::KeepRecordings;
        assert_eq!(with(key, "23h").retention(key), Ok(None));
    }
}
