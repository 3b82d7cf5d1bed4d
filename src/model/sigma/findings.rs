//! What a run of rules over a log found.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{RuleInfo, SkippedRule};
use crate::model::time::Time;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Findings {
    /// One for each rule that ran, even with no match. The highest level comes first, and then
    /// the most matches.
    pub findings: Vec<Finding>,
    /// The rules that did not run.
    pub skipped: Vec<SkippedRule>,
    /// How many rules were left out for their level.
    pub below_level: usize,
    /// How many entries the rules were tried on.
    pub entries: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    #[serde(flatten)]
    pub info: RuleInfo,
    /// How many entries matched. For a correlation, how many end a window that meets its condition.
    pub matches: u64,
    pub first: Option<Time>,
    pub last: Option<Time>,
    /// For a correlation, the first few groups for which it fired.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    /// A search for this lists the entries.
    pub query: String,
}
