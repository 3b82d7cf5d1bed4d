//! One step of a case, as an entry of the log. See docs/cases.md for the fields.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr, VariantArray};

use super::reference::Reference;
use crate::model::access::HostLimit;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::entry::{Entry, OWN_SOURCE};
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::time::Micros;
use crate::operation::{Context, resource};

/// What people write is a step of its own, so erasing a note or a summary leaves the pin or the
/// closing that came with it.
#[derive(Debug, Clone, Copy, PartialEq, EnumString, IntoStaticStr, VariantArray)]
pub enum StepKind {
    #[strum(serialize = "case.opened")]
    Opened,
    #[strum(serialize = "case.retitled")]
    Retitled,
    #[strum(serialize = "case.pinned")]
    Pinned,
    /// A note that is an item itself.
    #[strum(serialize = "case.noted")]
    Noted,
    /// The note of some items was set or changed.
    #[strum(serialize = "case.annotated")]
    Annotated,
    #[strum(serialize = "case.unpinned")]
    Unpinned,
    #[strum(serialize = "case.summarised")]
    Summarised,
    #[strum(serialize = "case.closed")]
    Closed,
    #[strum(serialize = "case.reopened")]
    Reopened,
}

/// What a step does.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub kind: StepKind,
    /// A title, note or summary. It is the entry's `message`.
    pub text: String,
    /// The items that it adds.
    pub added: Vec<NewItem>,
    /// The numbers of the items that it annotates or removes.
    pub items: Vec<u32>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NewItem {
    pub item: u32,
    #[serde(flatten)]
    pub reference: Reference,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Metadata {
    step: u32,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    added: Vec<NewItem>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    items: Vec<u32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    author_hosts: Vec<String>,
}

/// Who took a step, when, and in which entry.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "CaseAuthorship")]
pub struct Authorship {
    pub by: String,
    pub at: Micros,
    pub seq: Seq,
    /// The author's host limit then. Empty is none.
    #[serde(skip)]
    pub hosts: Vec<String>,
}

/// A step as it was read from the log.
pub struct Step {
    pub case: String,
    /// From 1 within the case, so that a missing step shows. None if its details are unreadable.
    pub number: Option<u32>,
    pub change: Change,
    pub author: Authorship,
    pub is_tampered: bool,
}

impl Change {
    pub fn new(kind: StepKind, text: impl Into<String>) -> Self {
        Self {
            kind,
            text: text.into(),
            added: Vec::new(),
            items: Vec::new(),
        }
    }

    /// Whether the log would mask a part of this field of its entry, which would change what the
    /// step refers to.
    pub async fn loses_part_of(&self, field: &str, context: &Context, case: &str) -> Result<bool> {
        let redactor = context.policy().await?.redactor()?;
        let fields = self.to_entry(context, case, 1).fields;
        let mut masked = fields.clone();
        redactor.redact(&mut masked);
        Ok(masked.get(field) != fields.get(field))
    }

    /// The entry that logs it as the caller's, and as the case's step of this number.
    pub fn to_entry<'a>(&'a self, context: &'a Context, case: &'a str, step: u32) -> Entry<'a> {
        let metadata = Json::of(&Metadata {
            step,
            added: self.added.clone(),
            items: self.items.clone(),
            author_hosts: match context.host_limit() {
                HostLimit::Unlimited => Vec::new(),
                HostLimit::Only(patterns) => patterns.clone(),
            },
        });
        let message = Some(self.text.as_str()).filter(|text| !text.is_empty());
        let mut details = context.caller.fields();
        details.extend([
            resource("case", case),
            ("message", message.into()),
            ("metadata", metadata),
        ]);
        Entry::own(self.kind.into(), &context.caller.user, details)
    }
}

impl Step {
    /// None unless auditty logged it as a step. Nobody can post or import such an entry: auditty
    /// sets `via` itself, and renames a `source` that imitates its own.
    pub fn read(document: &Document<'_>) -> Option<Self> {
        let action = document.text(&["action"])?;
        if !document.is_own(action) || document.text(&["via", "how"]) != Some("auditty") {
            return None;
        }
        let kind = action.parse().ok()?;
        let position = document.row()?.position;
        let metadata = match document.fields.get("metadata") {
            Some(metadata) => serde_json::from_str(&metadata.to_string()),
            None => Ok(Metadata::default()),
        };
        let metadata = metadata.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot read the items of entry #{}", position.seq);
            Metadata::default()
        });
        let user = document.text(&["via", "user"])?;
        Some(Self {
            case: document.text(&["resource", "id"])?.into(),
            number: Some(metadata.step).filter(|number| *number > 0),
            change: Change {
                kind,
                text: document.text(&["message"]).unwrap_or_default().into(),
                added: metadata.added,
                items: metadata.items,
            },
            author: Authorship {
                by: user.into(),
                at: position.time,
                seq: position.seq,
                hosts: metadata.author_hosts,
            },
            is_tampered: document.is_tampered(),
        })
    }
}

impl Authorship {
    /// Whether the caller may read what was written in this step. A text may quote anything that
    /// its author could see, so the caller needs all of the author's hosts.
    pub(super) fn is_readable(&self, context: &Context) -> bool {
        let limit = context.host_limit();
        !limit.is_limited() || limit.includes(&HostLimit::of(&self.hosts))
    }
}

/// auditty's own entries with one of these actions.
pub fn own_entries<'a>(actions: impl IntoIterator<Item = &'a str>) -> Query {
    Query::field_is("source", [OWN_SOURCE]).and(Query::field_is("action", actions))
}

pub fn step_actions<'a>() -> impl Iterator<Item = &'a str> {
    StepKind::VARIANTS
        .iter()
        .map(|kind| -> &'a str { <&'static str>::from(*kind) })
}
