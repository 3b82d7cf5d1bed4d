//! An alert, and when it is due to be announced.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::Severity;
use super::exception::none_of;
use super::explanation::Explanation;
use super::grouping::NO_VALUE;
use super::reason::Reason;
use super::rule::{Rule, RuleId};
use super::silence::SilencedBy;
use crate::model::access::HostSet;
use crate::model::chain::Seq;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::document::Position;
use crate::model::query::both;
use crate::model::time::{Micros, Period};

/// How long an acknowledgement also stands for further matches, where no window ends the alert.
const ACKNOWLEDGEMENT_LASTS: Period = Period::days(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum AlertState {
    Firing,
    Acknowledged,
    Silenced,
    Resolved,
}

/// Something that happened to an alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Display)]
#[strum(serialize_all = "lowercase")]
pub enum AlertTransition {
    Fired,
    /// Its channels were notified for the first time. That happens on firing, unless it is
    /// silenced.
    Announced,
    Repeated,
    Escalated,
    Acknowledged,
    /// It got a note, and nothing else changed.
    Noted,
    Silenced,
    Resolved,
}

/// What somebody wrote while they handled an alert.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AlertNote {
    pub text: String,
    pub by: String,
    pub at: Micros,
}

/// The lowest number and the earliest time among the entries that an alert counted.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CountedFrom {
    pub seq: Seq,
    pub time: Micros,
}

impl CountedFrom {
    pub fn at(Position { time, seq }: Position) -> Self {
        Self { seq, time }
    }

    pub fn min(self, other: Self) -> Self {
        Self {
            seq: self.seq.min(other.seq),
            time: self.time.min(other.time),
        }
    }
}

/// One firing of a rule for one group. This is its stored form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Alert {
    /// Zero until it is stored.
    pub id: i64,
    pub rule_id: RuleId,
    /// The rule's `since` when it fired. If that changes, the condition that fired no longer
    /// exists.
    pub rule_since: Seq,
    /// Identifies an alert that Alertmanager sent. Such an alert has no rule here.
    pub external: Option<String>,
    pub rule: String,
    pub group: String,
    /// The query that finds its entries. Empty for a metric rule.
    pub query: String,
    /// A filter that leaves out what its rule had exceptions for when it fired.
    #[serde(default)]
    pub not_excepted: String,
    pub severity: Severity,
    /// The latest occurrence, in words.
    pub detail: String,
    pub occurrences: u64,
    /// The first and the latest entry that made it occur.
    pub entries: Option<(Seq, Seq)>,
    /// Where its matches begin. For a counting rule, that is earlier than the entry that made it
    /// fire.
    #[serde(default)]
    pub counted_from: Option<CountedFrom>,
    /// It fired on another alert's entry. No rule may match its own entries, or two rules could
    /// trigger each other for ever.
    pub second_hand: bool,
    pub fired_at: Micros,
    pub last_at: Micros,
    pub notified_at: Option<Micros>,
    pub escalated: bool,
    /// The channels that were notified, and so must be notified when it is resolved.
    pub told: Vec<EndpointId>,
    pub acknowledged_by: Option<String>,
    #[serde(default)]
    pub acknowledged_at: Option<Micros>,
    #[serde(default)]
    pub notes: Vec<AlertNote>,
    #[serde(default)]
    pub explanation: Explanation,
    /// The end of a silence of this alert alone.
    pub silenced_until: Option<Micros>,
    /// The silence for planned work that covers it.
    #[serde(default)]
    pub silenced_by: Option<SilencedBy>,
    /// The filters of active silences that, between them, match every entry that it fired on.
    #[serde(default)]
    pub silenced_filters: Vec<String>,
    pub resolved_at: Option<Micros>,
    /// Who or what resolved it.
    pub resolution: Option<String>,
    /// A user who is limited to some hosts sees it only if all of these are theirs.
    #[serde(default)]
    pub hosts: HostSet,
    /// Who wrote the rule. The licence of the public Sigma rules wants this in every message.
    #[serde(default)]
    pub author: Option<String>,
    /// None unless entries made it fire.
    #[serde(default)]
    pub reason: Option<Reason>,
}

impl Alert {
    pub fn new(rule: &Rule, group: String, now: Micros) -> Self {
        let is_per_host = rule.condition.group_by() == Some("host");
        Self {
            id: 0,
            hosts: if is_per_host {
                HostSet::of(Some(&group))
            } else {
                HostSet::default()
            },
            rule_id: rule.id,
            rule_since: rule.since,
            external: None,
            rule: rule.name.clone(),
            query: rule.condition.query_for(&group),
            not_excepted: none_of(rule.exceptions_in_force()),
            group,
            severity: rule.severity,
            detail: String::new(),
            occurrences: 0,
            entries: None,
            counted_from: None,
            second_hand: false,
            fired_at: now,
            last_at: now,
            notified_at: None,
            escalated: false,
            told: Vec::new(),
            acknowledged_by: None,
            acknowledged_at: None,
            notes: Vec::new(),
            explanation: Explanation::of(rule),
            silenced_until: None,
            silenced_by: None,
            silenced_filters: Vec::new(),
            resolved_at: None,
            resolution: None,
            author: rule.author.clone(),
            reason: None,
        }
    }

    pub fn title(&self) -> String {
        let mut values: Vec<&str> = self.group.split(", ").collect();
        if values.len() > 1 {
            values.retain(|value| *value != NO_VALUE);
        }
        match values.join(", ") {
            group if group.is_empty() => self.rule.clone(),
            group => format!("{}: {group}", self.rule),
        }
    }

    /// A query for the matches that made it fire, and those since. It leaves out imported history,
    /// as rules do.
    pub fn matches_query(&self) -> Option<String> {
        let (_, last) = self.entries?;
        let start = match self.counted_from {
            Some(CountedFrom { seq, time }) => {
                format!("seq:{seq}..{last} since:{}", time.rfc3339())
            }
            None => format!("seq:>{} seq:<={last}", self.rule_since),
        };
        let matches = both(&format!("{start} -via.quiet:true"), &self.query);
        Some(both(&matches, &self.not_excepted))
    }

    /// The latest few of the entries that it counted when it last occurred.
    pub fn counted_entries(&self) -> &[Seq] {
        match &self.reason {
            Some(reason) => &reason.entries,
            None => &[],
        }
    }

    /// The alert without any text from entries, for a user who may not read those.
    pub fn without_entry_text(self) -> Self {
        let group = if self.group.is_empty() {
            ""
        } else {
            "(hidden)"
        }
        .into();
        Self {
            group,
            detail: String::new(),
            query: String::new(),
            reason: None,
            notes: Vec::new(),
            silenced_filters: Vec::new(),
            ..self
        }
    }

    pub fn is_open(&self) -> bool {
        self.resolved_at.is_none()
    }

    /// When its own silence and any for planned work have both ended.
    pub fn silence_end(&self) -> Option<Micros> {
        let planned = self.silenced_by.filter(|_| self.is_open());
        self.silenced_until
            .max(planned.map(|silence| silence.until))
    }

    pub fn is_silenced(&self, now: Micros) -> bool {
        self.silence_end() > Some(now)
    }

    /// What has been done about it, in words. `time` spells a time.
    pub fn handling(&self, now: Micros, time: impl Fn(Micros) -> String) -> Vec<String> {
        let mut facts = Vec::new();
        facts.extend(self.escalated.then(|| "escalated".into()));
        let user = self.acknowledged_by.as_ref();
        facts.extend(user.map(|user| format!("acknowledged by {user}")));
        let end = self.silence_end().filter(|end| *end > now);
        facts.extend(end.map(|end| format!("silenced until {}", time(end))));
        let planned = self.silenced_by;
        facts.extend(planned.map(|silence| format!("under silence {}", silence.id)));
        if let (Some(end), Some(how)) = (self.resolved_at, &self.resolution) {
            facts.push(format!("resolved {} ({how})", time(end)));
        }
        facts
    }

    pub fn state(&self, now: Micros) -> AlertState {
        match self.acknowledged_by {
            _ if !self.is_open() => AlertState::Resolved,
            _ if self.is_silenced(now) => AlertState::Silenced,
            Some(_) => AlertState::Acknowledged,
            None => AlertState::Firing,
        }
    }

    pub fn acknowledge(&mut self, user: &str, now: Micros) {
        self.acknowledged_by = Some(user.into());
        self.acknowledged_at = Some(now);
    }

    /// Whether it was acknowledged so long ago that a further match is another incident.
    pub fn is_acknowledgement_stale(&self, now: Micros) -> bool {
        let since = self.acknowledged_at.unwrap_or(self.last_at);
        self.acknowledged_by.is_some() && since + ACKNOWLEDGEMENT_LASTS <= now
    }

    pub fn resolve(&mut self, now: Micros, resolution: impl Into<String>) {
        self.resolved_at = Some(now);
        self.resolution = Some(resolution.into());
    }

    /// When the next notification is due, ignoring any silence.
    fn notification_due(&self, rule: &Rule) -> Option<Micros> {
        match self.notified_at {
            _ if self.acknowledged_by.is_some() => None,
            None => Some(self.fired_at),
            Some(last) => rule
                .renotify
                .filter(|_| self.is_open())
                .map(|interval| last + interval),
        }
    }

    fn should_escalate(&self, rule: &Rule) -> bool {
        !self.escalated
            && rule
                .escalate_after
                .is_some_and(|after| self.occurrences >= after.into())
    }

    pub fn next_announcement(&self, rule: &Rule) -> Option<Micros> {
        let escalation = self.should_escalate(rule).then_some(self.last_at);
        let due = self
            .notification_due(rule)
            .into_iter()
            .chain(escalation)
            .min()?;
        self.is_open()
            .then(|| due.max(self.silence_end().unwrap_or(due)))
    }

    /// Returns the announcements that are due, and records them as made.
    pub fn announce(&mut self, rule: &Rule, now: Micros) -> Vec<AlertTransition> {
        let mut transitions = Vec::new();
        let ended_in_a_silence = !self.is_open() && self.silenced_by.is_some();
        if self.is_silenced(now) || ended_in_a_silence {
            return transitions;
        }
        if self.notification_due(rule).is_some_and(|due| due <= now) {
            transitions.push(if self.notified_at.is_none() {
                AlertTransition::Announced
            } else {
                AlertTransition::Repeated
            });
            self.notified_at = Some(now);
            self.told.extend(&rule.channels);
        }
        if self.should_escalate(rule) {
            transitions.push(AlertTransition::Escalated);
            self.escalated = true;
            self.told.extend(&rule.escalate_to);
        }
        self.told.sort();
        self.told.dedup();
        transitions
    }
}
