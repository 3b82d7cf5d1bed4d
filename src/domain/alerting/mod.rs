//! Rules, the alerts that they fire, and notifications.

pub mod alert;
pub mod notification;
pub mod rule;
pub mod ruleset;
pub mod tracker;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::{Display, VariantNames};

/// The gravest first.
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
    ValueEnum,
    Display,
    VariantNames,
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

#[cfg(test)]
mod tests;
