//! Notifications in the inbox: which entries raise one without a rule, and how similar ones fold
//! into one line.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, VariantNames};

use super::Severity;
use crate::model::access::HostSet;
use crate::model::chain::Seq;
use crate::model::delivery::DeliveryId;
use crate::model::delivery::event_types::{
    EXHAUSTED, FLAGGED, VERIFY_FAILED, WITNESS_CONFLICT, WITNESS_REFUSED,
};
use crate::model::document::Document;
use crate::model::query::exact_term;
use crate::model::source::GAP;
use crate::model::text::{clip, thousands, visible};
use crate::model::time::{Micros, Period};

/// A notification folds into an earlier one of its kind if that is at most this old.
pub const FOLD_WITHIN: Period = Period::minutes(5);
/// The prefix of `kind` for a notification that a person sent.
pub const SENT_BY_USER_PREFIX: &str = "sent ";
/// The prefix of `kind` for a flagged entry. The action follows, so that different actions never
/// fold together.
const FLAGGED_KIND: &str = "flagged ";
/// This many different lines of one kind count as a storm, and fold into one.
const STORM_THRESHOLD: usize = 5;

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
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
pub enum Category {
    Job,
    Deployment,
    Alert,
    Security,
    System,
}

/// What a notification links to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum NotificationTarget {
    Entry(Seq),
    Alert(i64),
    Delivery(DeliveryId),
    Recording(String),
}

/// One line in the inbox. This is its stored form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Notification {
    /// Zero until it is stored.
    pub id: i64,
    /// Grows across the inbox with every change, in the order of commits. Zero until stored.
    pub revision: i64,
    /// The recipient. None means everyone.
    pub to: Option<String>,
    pub category: Category,
    pub severity: Severity,
    /// Title, body and link are those of the latest that folded into it.
    pub title: String,
    pub body: String,
    pub link: Option<NotificationTarget>,
    /// Only notifications of one kind fold together.
    pub kind: String,
    pub count: u64,
    pub is_storm: bool,
    /// The entry behind the first that folded into it.
    pub first_entry: Option<Seq>,
    pub first_at: Micros,
    pub last_at: Micros,
    /// A user who is limited to some hosts sees it only if all of these are theirs.
    #[serde(default)]
    pub hosts: HostSet,
    /// Who wrote the rule whose alert this is about.
    #[serde(default)]
    pub author: Option<String>,
}

impl Notification {
    pub fn new(
        kind: &str,
        category: Category,
        severity: Severity,
        title: String,
        now: Micros,
    ) -> Self {
        Self {
            id: 0,
            revision: 0,
            to: None,
            category,
            severity,
            title,
            body: String::new(),
            link: None,
            kind: visible(&clip(kind, 300)).into_owned(),
            count: 1,
            is_storm: false,
            first_entry: None,
            first_at: now,
            last_at: now,
            hosts: HostSet::default(),
            author: None,
        }
    }

    /// The notification that an entry raises with no rule, if any.
    pub fn of_entry(document: &Document<'_>, is_flagged: bool, now: Micros) -> Option<Self> {
        use {Category::*, Severity::*};
        let action = document.text(&["action"])?;
        let is_by_the_worker =
            || document.is_own(action) && document.text(&["actor", "type"]) == Some("system");
        let delivery = || {
            document
                .text(&["metadata", "delivery"])?
                .parse()
                .ok()
                .map(NotificationTarget::Delivery)
        };
        let flagged_kind = format!("{FLAGGED_KIND}{action}");
        let (kind, category, severity, headline, link) = match action {
            "job.failed" => (action, Job, High, "Job failed", None),
            "deployment.failed" => (action, Deployment, High, "Deployment failed", None),
            "host.offline" => (action, System, High, "Host offline", None),
            "source.rejected" if document.is_own(action) => {
                (action, System, High, "Records rejected", None)
            }
            GAP if document.is_own(action) => (action, System, High, "Records may be lost", None),
            EXHAUSTED if document.is_own(action) => {
                (action, System, High, "Retries exhausted", delivery())
            }
            "webhook.disabled" if is_by_the_worker() => {
                (action, System, High, "Webhook disabled", delivery())
            }
            VERIFY_FAILED if document.is_own(action) => {
                (action, Security, Critical, "Verification failed", None)
            }
            WITNESS_CONFLICT if document.is_own(action) => (
                action,
                Security,
                Critical,
                "Witness holds another history",
                None,
            ),
            WITNESS_REFUSED if document.is_own(action) => {
                (action, Security, High, "Witness does not cosign", None)
            }
            "session.ended"
                if document.is_own(action)
                    && document.text(&["metadata", "interrupted"]) == Some("true") =>
            {
                let recording = document
                    .text(&["session"])
                    .map(|id| NotificationTarget::Recording(id.into()));
                (action, Security, Low, "Recording interrupted", recording)
            }
            _ if is_flagged => (flagged_kind.as_str(), Security, Medium, "Flagged", None),
            _ => return None,
        };
        let subject = match kind {
            _ if kind == flagged_kind => Some(document.headline()),
            _ => document
                .resource_identity()
                .or(document.text(&["host"]))
                .map(|name| clip(name, 200).into()),
        };
        let title = subject.map_or(headline.into(), |subject| format!("{headline}: {subject}"));
        Some(Self {
            body: clip(document.quotable_message().unwrap_or_default(), 1000).into(),
            first_entry: document.seq(),
            hosts: HostSet::of(document.text(&["host"])),
            link: link.or(document.seq().map(NotificationTarget::Entry)),
            ..Self::new(kind, category, severity, title, now)
        })
    }

    /// Whether a person sent it. If so, it reveals nothing from the log.
    pub fn is_sent_by_user(&self) -> bool {
        self.kind.starts_with(SENT_BY_USER_PREFIX)
    }

    /// The title, with the count if more than one folded into it.
    pub fn headline(&self) -> String {
        match self.count {
            ..2 => self.title.clone(),
            count if self.is_storm => format!("{} like this: {}", thousands(count), self.title),
            count => format!("{}× {}", thousands(count), self.title),
        }
    }

    /// A query for the entries that folded into it, if there are several.
    pub fn folded_entries_query(&self) -> Option<String> {
        let (Some(first), Some(NotificationTarget::Entry(last)), 2..) =
            (self.first_entry, &self.link, self.count)
        else {
            return None;
        };
        Some(match self.kind.as_str() {
            kind if let Some(action) = kind.strip_prefix(FLAGGED_KIND) => {
                let action = exact_term("metadata.action", action);
                format!("action:{FLAGGED} {action} metadata.seq:{first}..{last}")
            }
            // Earlier releases stored one kind for all actions.
            "flagged" => format!("action:{FLAGGED} metadata.seq:{first}..{last}"),
            action => format!("action:{action} seq:{first}..{last} -via.quiet:true"),
        })
    }

    fn absorb(&mut self, later: Self) {
        *self = Self {
            id: self.id,
            revision: 0,
            count: self.count + later.count,
            is_storm: self.is_storm,
            first_entry: self.first_entry.min(later.first_entry),
            first_at: self.first_at.min(later.first_at),
            severity: self.severity.min(later.severity),
            hosts: std::mem::take(&mut self.hosts).merged(&later.hosts),
            ..later
        };
    }

    /// Adds this to `recent`, which is oldest first, folding where it can. A line that changes gets
    /// revision zero.
    pub fn fold_into(self, recent: &mut Vec<Self>) {
        let is_same_kind = |other: &Self| other.kind == self.kind && other.to == self.to;
        let same =
            |other: &Self| is_same_kind(other) && (other.is_storm || other.title == self.title);
        let line = match recent.iter().position(same) {
            Some(index) => Some(recent.remove(index)),
            None if recent.iter().filter(|other| is_same_kind(other)).count() + 1
                >= STORM_THRESHOLD =>
            {
                recent
                    .extract_if(.., |other| is_same_kind(other))
                    .reduce(|mut storm, later| {
                        storm.absorb(later);
                        Self {
                            is_storm: true,
                            ..storm
                        }
                    })
            }
            None => None,
        };
        recent.push(match line {
            Some(mut line) => {
                line.absorb(self);
                line
            }
            None => self,
        });
    }
}
