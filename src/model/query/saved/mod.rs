//! What an organisation's queries can refer to: saved queries, and people's other names.

mod built_in;

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::people::People;
use built_in::BUILT_IN;

/// It dereferences to a map from each name to its query.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SavedQueries {
    queries: BTreeMap<String, String>,
    pub people: People,
}

impl SavedQueries {
    /// Whether the query could refer to a saved query or a person. If not, they need not be loaded.
    pub fn may_be_used_by(query: &str) -> bool {
        query.contains('@') || query.contains("actor") || query.contains("person")
    }

    /// The built-in queries, overridden by an organisation's own. An empty query removes one.
    pub fn with_own(own: impl IntoIterator<Item = (String, String)>) -> Self {
        let mut saved = Self::default();
        saved.extend(BUILT_IN.iter().cloned().chain(own));
        saved.retain(|_, query| !query.is_empty());
        saved
    }
}

impl Deref for SavedQueries {
    type Target = BTreeMap<String, String>;

    fn deref(&self) -> &Self::Target {
        &self.queries
    }
}

impl DerefMut for SavedQueries {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.queries
    }
}
