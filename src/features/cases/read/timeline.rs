//! A case as one reader sees it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::commands::add_commands;
use super::items::visible_items;
use super::list::CaseSummary;
use crate::features::cases::case::{Case, Written};
use crate::features::cases::reference::Reference;
use crate::features::cases::step::Authorship;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::recording::RecordingInfo;
use crate::model::summary::EntrySummary;
use crate::model::text::counted;
use crate::model::time::Micros;
use crate::operation::Context;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "CaseTimeline")]
pub struct Timeline {
    pub case: CaseSummary,
    pub summary: Option<Written>,
    /// The oldest first.
    pub items: Vec<TimelineItem>,
    /// How many more items it has, which the caller may not see.
    pub hidden: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TimelineItem {
    /// Its number in the case, which never changes.
    pub item: u32,
    /// When it happened. If that is no longer known, when it was pinned.
    pub time: Micros,
    pub reference: Reference,
    pub content: Content,
    /// For a moment: the last command that had been entered by then.
    pub command: Option<String>,
    pub pinned: Authorship,
    pub note: Option<Written>,
}

/// What a reference leads to now.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "CaseContent")]
pub enum Content {
    /// A query or a note, whose reference says it all.
    None,
    /// A pinned entry, or the one that logged an alert's firing.
    Entry(Box<EntrySummary>),
    Recording(Box<RecordingInfo>),
    /// It was erased or purged.
    Gone,
}

impl Timeline {
    pub(in crate::features::cases) async fn of(context: &Context, case: &Case) -> Result<Self> {
        let mut items = visible_items(context, &case.items).await?;
        add_commands(context, &mut items).await?;
        items.sort_by_key(TimelineItem::place);
        let summary = case.summary.clone();
        Ok(Self {
            case: CaseSummary::of(context, case),
            summary: summary.filter(|summary| summary.author.is_readable(context)),
            hidden: case.items.len() - items.len(),
            items,
        })
    }

    /// What a reader must know before relying on it.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.case.is_tampered || self.items.iter().any(TimelineItem::is_tampered) {
            warnings.push("Entries of this case were TAMPERED with; run `auditty verify`.".into());
        }
        if self.case.missing_steps > 0 {
            let steps = counted(self.case.missing_steps.into(), "step", "steps");
            warnings.push(format!(
                "This case has lost {steps} to erasure or purges, so items and notes may be missing or out of date."
            ));
        }
        if self.hidden > 0 {
            let items = counted(self.hidden as u64, "item is", "items are");
            warnings.push(format!("{items} left out, for lack of permission."));
        }
        warnings
    }

    /// The note of the item at `index`, unless it repeats the one above, as in a pinned range.
    pub fn new_note_at(&self, index: usize) -> Option<&Written> {
        let above = index.checked_sub(1).and_then(|above| self.items.get(above));
        let note = self.items.get(index)?.note.as_ref();
        note.filter(|_| above.is_none_or(|above| above.note.as_ref() != note))
    }
}

impl TimelineItem {
    /// At one time, a query comes before its first match, and a moment or a note after its entry.
    fn place(&self) -> (Micros, Seq, u32) {
        let seq = match &self.reference {
            Reference::Query(_) => Seq::MIN,
            other => other.seq().unwrap_or(Seq::MAX),
        };
        (self.time, seq, self.item)
    }

    pub fn entry(&self) -> Option<&EntrySummary> {
        match &self.content {
            Content::Entry(entry) => Some(entry),
            _ => None,
        }
    }

    pub fn is_tampered(&self) -> bool {
        self.entry().is_some_and(|entry| entry.tampered)
    }

    pub fn note_text(&self) -> &str {
        self.note.as_ref().map_or("", |note| &note.text)
    }

    /// What it points at, such as `#11026` or `r-3b72 at 0:07`.
    pub fn label(&self) -> String {
        match &self.reference {
            Reference::Entry { seq } => format!("#{seq}"),
            Reference::Moment { recording, at } => format!("{recording} at {at}"),
            Reference::Alert { alert, .. } => format!("alert {alert}"),
            Reference::Query(query) => counted(query.matches, "match", "matches"),
            Reference::Note { .. } => "note".into(),
        }
    }

    /// What happened, in a line. It is untrusted text.
    pub fn description(&self) -> String {
        match (&self.reference, &self.content) {
            (_, Content::Gone) => "(erased or purged)".into(),
            (Reference::Alert { .. }, Content::Entry(fired)) => fired.message.clone(),
            (_, Content::Entry(entry)) => describe_entry(entry),
            (_, Content::Recording(about)) => {
                let what = match &self.command {
                    Some(command) => format!("$ {command}"),
                    None => about.what().into(),
                };
                format!("{} {what}", about.who()).trim().into()
            }
            (Reference::Query(query), _) if query.query.is_empty() => "(everything)".into(),
            (Reference::Query(query), _) => query.query.clone(),
            (_, Content::None) => String::new(),
        }
    }
}

/// `ops host.delete host/web-7 on db-1 from 192.0.2.4 (denied): its message`, as far as known.
fn describe_entry(entry: &EntrySummary) -> String {
    let outcome = match entry.outcome.as_str() {
        _ if entry.tampered => "TAMPERED",
        "unknown" => "",
        outcome => outcome,
    };
    // sudo's message has the command too.
    let resource = match entry.resource.strip_prefix("command/") {
        Some(command) if entry.message.contains(command) => "",
        _ => entry.resource.as_str(),
    };
    let parts = [
        ("", entry.actor.as_str(), ""),
        (" ", &entry.action, ""),
        (" ", resource, ""),
        (" on ", &entry.host, ""),
        (" from ", &entry.ip, ""),
        (" (", outcome, ")"),
        (": ", &entry.message, ""),
    ];
    let known = parts.into_iter().filter(|(_, text, _)| !text.is_empty());
    let line: String = known.flat_map(<[&str; 3]>::from).collect();
    line.trim_start().into()
}
