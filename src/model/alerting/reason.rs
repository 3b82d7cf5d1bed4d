//! What an alert records about why it fired.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::chain::Seq;

pub const MAX_LISTED_VALUES: usize = 10;
pub const MAX_LISTED_ENTRIES: usize = 20;

/// Why an alert last occurred.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Reason {
    /// The rule's condition at the time, in words.
    pub condition: String,
    /// What was found, such as `7 different values of actor within 10m`. Empty for a plain match.
    /// It holds no text from entries.
    pub finding: String,
    /// The latest few of the values that were counted.
    pub values: Vec<String>,
    /// The latest few of the entries that were counted, the oldest first.
    pub entries: Vec<Seq>,
}

impl Reason {
    /// An alert's detail. `latest` is the summary of the entry that made it occur.
    pub fn detail(&self, latest: &str) -> String {
        match (self.finding.as_str(), self.values.join(", ").as_str()) {
            ("", _) => latest.into(),
            (finding, "") => format!("{finding}; the latest: {latest}"),
            (finding, values) => format!("{finding} ({values}); the latest: {latest}"),
        }
    }
}
