//! Rules, the alerts that they fire, and notifications.

pub mod alert;
pub mod correlation;
pub mod exception;
pub mod explanation;
pub mod first_seen;
pub mod group;
pub mod grouping;
pub mod notification;
pub mod reason;
pub mod rule;
pub mod ruleset;
pub mod silence;
#[cfg(test)]
mod tests;
pub mod tracker;
pub mod window;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, VariantNames};

/// How serious an alert or a notification is, the most serious first.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
    Display,
    VariantNames,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Severity {
    Critical,
    High,
    Medium,
    Low,
    Info,
}
