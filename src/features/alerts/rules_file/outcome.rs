//! What loading a rules file did, or would do.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use crate::model::text::counted;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AppliedRules {
    pub added: usize,
    pub updated: usize,
    pub unchanged: usize,
    pub removed: usize,
    pub changes: Vec<RuleChange>,
    /// The rules that are not in the file, and were left as they are.
    pub not_in_file: Vec<String>,
    /// If so, nothing was stored.
    pub dry_run: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RuleChange {
    pub rule: String,
    pub change: ChangeKind,
    /// For an update, the keys that differ.
    pub settings: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum ChangeKind {
    Add,
    Update,
    Remove,
}

impl AppliedRules {
    pub(super) fn record(&mut self, rule: &str, change: ChangeKind, settings: Vec<String>) {
        match change {
            ChangeKind::Add => self.added += 1,
            ChangeKind::Update => self.updated += 1,
            ChangeKind::Remove => self.removed += 1,
        }
        self.changes.push(RuleChange {
            rule: rule.into(),
            change,
            settings,
        });
    }

    pub fn summary(&self) -> String {
        let Self {
            updated,
            removed,
            unchanged,
            ..
        } = self;
        let added = counted(self.added as u64, "rule", "rules");
        if self.dry_run {
            format!(
                "Would add {added}, update {updated} and remove {removed}; {unchanged} unchanged"
            )
        } else {
            format!("Added {added}, updated {updated} and removed {removed}; {unchanged} unchanged")
        }
    }
}

impl RuleChange {
    /// Such as `update failed-logins (count, window)`.
    pub fn in_words(&self) -> String {
        let Self { rule, change, .. } = self;
        match self.settings.join(", ").as_str() {
            "" => format!("{change} {rule}"),
            settings => format!("{change} {rule} ({settings})"),
        }
    }
}
