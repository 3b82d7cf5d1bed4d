//! Sigma detection rules. They are parsed by `rsigma-parser` and translated into the text of a
//! query, so that whatever takes a query can store, show and run them.

mod checks;
mod condition;
mod correlation;
mod detector;
mod document;
mod filter;
mod findings;
mod load;
mod modifiers;
#[cfg(test)]
mod tests;
mod yaml;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::alerting::correlation::{Correlation, any_of};

pub use detector::{Detector, Hits};
pub use findings::{Finding, Findings};
pub use load::load;
pub use yaml::MAX_FILE_BYTES;

/// How serious a match is, the least serious first.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::Display,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::VariantNames,
    strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Level {
    #[default]
    #[strum(to_string = "informational", serialize = "info")]
    Informational,
    Low,
    Medium,
    High,
    Critical,
}

/// A YAML file of rules, correlations or filters.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RuleFile {
    /// Names the file in messages.
    #[serde(default)]
    pub path: String,
    pub text: String,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct LoadedRules {
    pub rules: Vec<SigmaRule>,
    pub skipped: Vec<SkippedRule>,
    /// How many rules were left out for their level.
    pub below_level: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SigmaRule {
    pub info: RuleInfo,
    pub logic: Logic,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct RuleInfo {
    /// Its `id`, else its `name`, else its title.
    pub id: String,
    pub title: String,
    pub level: Level,
    /// The licence of the public rules asks that every report of a match names the author.
    pub author: Option<String>,
    pub description: Option<String>,
    pub tags: Vec<String>,
    pub references: Vec<String>,
    pub false_positives: Vec<String>,
    /// The file that it came from.
    pub path: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Logic {
    Match { query: String },
    Correlation(Correlation),
}

impl Logic {
    /// The query for every entry that takes part.
    pub fn query(&self) -> String {
        match self {
            Self::Match { query } => query.clone(),
            Self::Correlation(correlation) => any_of(&correlation.queries()),
        }
    }
}

/// A rule that was not run, so that nothing is known of its matches.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SkippedRule {
    pub path: String,
    pub id: Option<String>,
    pub title: Option<String>,
    /// The lowest, if its file could not be read.
    #[serde(default)]
    pub level: Level,
    pub kind: SkipKind,
    pub reason: String,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum SkipKind {
    /// It breaks the specification, or a limit.
    Invalid,
    /// It needs something that auditty cannot give, such as the value of a placeholder.
    Unsupported,
    NeverMatches,
    /// It is for a log that auditty does not read.
    OtherSource,
    /// It could run, but there is no entry of its log source.
    NoEntries,
}

impl SkipKind {
    /// Whether the rule is sound, and only meant for other logs.
    pub fn is_for_other_logs(self) -> bool {
        matches!(self, Self::OtherSource | Self::NoEntries)
    }
}

impl std::fmt::Display for SkippedRule {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let place = [
            self.id
                .as_ref()
                .filter(|id| Some(*id) != self.title.as_ref()),
            Some(&self.path),
        ];
        let place: Vec<&str> = place
            .into_iter()
            .flatten()
            .map(String::as_str)
            .filter(|it| !it.is_empty())
            .collect();
        let place = place.join(", ");
        match &self.title {
            Some(title) if place.is_empty() => write!(formatter, "{title}: {}", self.reason),
            Some(title) => write!(formatter, "{title} ({place}): {}", self.reason),
            None => write!(formatter, "{place}: {}", self.reason),
        }
    }
}

/// Why a rule is skipped.
#[derive(Debug, Clone)]
struct Refusal {
    kind: SkipKind,
    reason: String,
}

impl Refusal {
    fn new(kind: SkipKind, reason: impl ToString) -> Self {
        // A parser's message may quote any amount of the file.
        let reason = super::text::clip(&reason.to_string(), 400).into_owned();
        Self { kind, reason }
    }

    fn invalid(reason: impl ToString) -> Self {
        Self::new(SkipKind::Invalid, reason)
    }

    fn unsupported(reason: impl ToString) -> Self {
        Self::new(SkipKind::Unsupported, reason)
    }

    /// Says in which part the fault lies.
    fn within(self, part: &str) -> Self {
        Self::new(self.kind, format!("{part}: {}", self.reason))
    }
}

impl RuleInfo {
    fn skipped(&self, refusal: Refusal) -> SkippedRule {
        SkippedRule {
            path: self.path.clone(),
            id: Some(self.id.clone()).filter(|id| !id.is_empty()),
            title: Some(self.title.clone()).filter(|title| !title.is_empty()),
            level: self.level,
            kind: refusal.kind,
            reason: refusal.reason,
        }
    }
}
