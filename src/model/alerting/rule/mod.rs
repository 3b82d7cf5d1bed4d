//! An alert rule: what it watches for, and which channels it notifies.

mod condition;
mod origin;
mod settings;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Severity;
use super::correlation::Correlation;
use super::exception::Exception;
use crate::model::chain::Seq;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::{Error, Result};
use crate::model::time::Period;
use crate::model::validation::{check_length, check_name, whole_number};
use settings::period;

pub use condition::Condition;
pub use origin::{Origin, SigmaOrigin};
pub use settings::DEFAULT_LEARN;

pub const MAX_DESCRIPTION_CHARS: usize = 10_000;
pub const MAX_AUTHOR_CHARS: usize = 1000;

/// The `seq` of the entry that logged the rule's creation.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
pub struct RuleId(pub i64);

/// An alert rule. This is its stored form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rule {
    pub id: RuleId,
    pub name: String,
    pub condition: Condition,
    pub severity: Severity,
    pub channels: Vec<EndpointId>,
    pub renotify: Option<Period>,
    pub escalate_after: Option<u32>,
    pub escalate_to: Vec<EndpointId>,
    pub active: bool,
    /// The rule sees only entries after this one, where it was last enabled or its condition
    /// changed.
    pub since: Seq,
    #[serde(default)]
    pub description: String,
    /// Who wrote it. Its alerts name them.
    #[serde(default)]
    pub author: Option<String>,
    /// Harmless things that are known to make it fire.
    #[serde(default)]
    pub false_positives: Vec<String>,
    #[serde(default)]
    pub origin: Origin,
    /// The rule ignores the entries that these cover.
    #[serde(default)]
    pub exceptions: Vec<Exception>,
    /// Its condition was set by someone who may not read recorded commands, so it never sees them.
    #[serde(default)]
    pub hides_commands: bool,
}

/// A rule's settings as they are typed. None leaves one as it is, and empty text clears it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RuleChanges {
    pub name: Option<String>,
    pub query: Option<String>,
    pub count: Option<String>,
    pub window: Option<String>,
    pub absent: Option<String>,
    pub group_by: Option<String>,
    pub distinct: Option<String>,
    pub new: Option<String>,
    pub learn: Option<String>,
    pub then: Option<String>,
    pub correlation: Option<Correlation>,
    pub promql: Option<String>,
    #[serde(alias = "for")]
    pub lasting: Option<String>,
    pub severity: Option<Severity>,
    pub channels: Option<String>,
    pub renotify: Option<String>,
    pub escalate_after: Option<String>,
    pub escalate_to: Option<String>,
    pub description: Option<String>,
    pub author: Option<String>,
    pub false_positives: Option<Vec<String>>,
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            id: RuleId::default(),
            name: String::new(),
            condition: Condition::any_match(String::new()),
            severity: Severity::Medium,
            channels: Vec::new(),
            renotify: Some(Period::minutes(240)),
            escalate_after: None,
            escalate_to: Vec::new(),
            active: true,
            since: Seq(0),
            description: String::new(),
            author: None,
            false_positives: Vec::new(),
            origin: Origin::User,
            exceptions: Vec::new(),
            hides_commands: false,
        }
    }
}

impl Rule {
    /// Applies `changes`. `channels` is given a field's name and its text, and looks up the
    /// channels that it lists.
    pub fn change(
        &mut self,
        changes: &RuleChanges,
        channels: impl Fn(&str, &str) -> Result<Vec<EndpointId>>,
    ) -> Result<()> {
        self.name = check_name(changes.name.as_ref().unwrap_or(&self.name))?;
        self.condition = self.condition.changed(changes)?;
        self.severity = changes.severity.unwrap_or(self.severity);
        self.change_notes(changes)?;
        if let Some(names) = &changes.channels {
            self.channels = channels("channels", names)?;
        }
        if let Some(typed) = &changes.renotify {
            let typed = Some(typed.trim()).filter(|typed| !["", "0", "never"].contains(typed));
            self.renotify = period("renotify", typed)?;
        }
        if let Some(typed) = &changes.escalate_after {
            let typed = Some(typed.trim()).filter(|typed| !typed.is_empty());
            self.escalate_after = typed
                .map(|typed| whole_number("escalate after", typed, 1_000_000))
                .transpose()?;
        }
        if let Some(names) = &changes.escalate_to {
            self.escalate_to = channels("escalate to", names)?;
        }
        match (self.escalate_after, self.escalate_to.is_empty()) {
            (Some(_), true) => Err(Error::field(
                "escalate to",
                "name the channels to escalate to",
            )),
            (None, false) => Err(Error::field(
                "escalate after",
                "say after how many occurrences",
            )),
            _ => Ok(()),
        }
    }

    /// Only a rule that fires on entries does. One that waits for them would fire all the more.
    pub fn takes_exceptions(&self) -> bool {
        !matches!(
            self.condition,
            Condition::Absence { .. } | Condition::Metric { .. }
        )
    }

    /// Whether its alerts stay open when its condition changes. A routine import changes a Sigma
    /// rule, and that must not close an alert that only a person would have resolved.
    pub fn alerts_outlive_changes(&self) -> bool {
        self.origin.sigma().is_some() && self.condition.window().is_none()
    }

    /// Its exceptions, or none while its condition is of a kind that takes none.
    pub fn exceptions_in_force(&self) -> &[Exception] {
        if self.takes_exceptions() {
            &self.exceptions
        } else {
            &[]
        }
    }

    /// Applies the changes to what the rule says about itself.
    fn change_notes(&mut self, changes: &RuleChanges) -> Result<()> {
        if let Some(typed) = &changes.description {
            self.description = check_length("description", typed, MAX_DESCRIPTION_CHARS)?;
        }
        if let Some(typed) = &changes.author {
            let author = check_length("author", typed, MAX_AUTHOR_CHARS)?;
            self.author = Some(author).filter(|author| !author.is_empty());
        }
        if let Some(typed) = &changes.false_positives {
            check_length("false positives", &typed.concat(), MAX_DESCRIPTION_CHARS)?;
            self.false_positives.clone_from(typed);
        }
        Ok(())
    }
}
