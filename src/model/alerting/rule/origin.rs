//! Where a rule came from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::alerting::Severity;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Origin {
    #[default]
    User,
    Starter,
    Sigma(SigmaOrigin),
}

impl Origin {
    pub fn has_sigma_id(&self, id: &str) -> bool {
        self.sigma().is_some_and(|sigma| sigma.id == id)
    }

    pub fn sigma(&self) -> Option<&SigmaOrigin> {
        match self {
            Self::Sigma(sigma) => Some(sigma),
            Self::User | Self::Starter => None,
        }
    }
}

/// A Sigma rule as it was last imported. A setting that differs from this is the user's own, and
/// the next import leaves it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SigmaOrigin {
    pub id: String,
    pub title: String,
    pub severity: Severity,
    pub condition_hash: String,
    #[serde(default)]
    pub description_hash: String,
    /// The names of the channels that imports have given it.
    #[serde(default)]
    pub channels: Vec<String>,
    #[serde(default)]
    pub tags: Vec<String>,
    #[serde(default)]
    pub references: Vec<String>,
}
