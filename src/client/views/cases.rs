//! Views of cases and their timelines.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::features::cases::{CaseState, CaseSummary, Content, Reference, Timeline, TimelineItem};
use crate::model::chain::Seq;

#[derive(Serialize, JsonSchema)]
pub struct CaseHeadView {
    name: String,
    title: Option<String>,
    state: CaseState,
    opened_by: String,
    opened_at: String,
    closed_by: Option<String>,
    closed_at: Option<String>,
    changed_at: String,
    /// Whether one of its steps fails its hash.
    tampered: bool,
    /// How many of its steps were erased or purged.
    missing_steps: u32,
}

#[derive(Serialize, JsonSchema)]
pub struct ListedCaseView {
    #[serde(flatten)]
    head: CaseHeadView,
    /// How many it has.
    items: usize,
}

#[derive(Serialize, JsonSchema)]
pub struct CaseView {
    #[serde(flatten)]
    head: CaseHeadView,
    summary: Option<String>,
    /// The oldest first.
    items: Vec<CaseItemView>,
    /// How many more items it has, which the caller may not see.
    hidden: usize,
}

#[derive(Serialize, JsonSchema)]
struct CaseItemView {
    item: u32,
    /// `entry`, `moment`, `alert`, `query` or `note`.
    kind: &'static str,
    time: String,
    /// An entry's number. For an alert, that of the entry which logged its firing.
    seq: Option<Seq>,
    note: Option<String>,
    /// Who added the item.
    by: String,
    added_at: String,
    /// Who wrote the note as it is now.
    note_by: Option<String>,
    edited: bool,
    /// What happened, in a line.
    description: String,
    /// Whether it has been erased or purged.
    gone: bool,
    tampered: bool,
    recording: Option<String>,
    /// Seconds from the recording's start.
    at: Option<f64>,
    alert: Option<i64>,
    /// It gives the result as it was pinned.
    query: Option<String>,
    /// How many entries the query matched when it was pinned.
    count: Option<u64>,
}

impl From<&CaseSummary> for CaseHeadView {
    fn from(case: &CaseSummary) -> Self {
        Self {
            name: case.name.clone(),
            title: Some(case.title.clone()).filter(|title| !title.is_empty()),
            state: case.state,
            opened_by: case.opened.by.clone(),
            opened_at: case.opened.at.rfc3339(),
            closed_by: case.closed.as_ref().map(|step| step.by.clone()),
            closed_at: case.closed.as_ref().map(|step| step.at.rfc3339()),
            changed_at: case.changed_at.rfc3339(),
            tampered: case.is_tampered,
            missing_steps: case.missing_steps,
        }
    }
}

impl From<&CaseSummary> for ListedCaseView {
    fn from(case: &CaseSummary) -> Self {
        Self {
            head: case.into(),
            items: case.items,
        }
    }
}

pub fn listed_case(case: &CaseSummary) -> Value {
    json!(ListedCaseView::from(case))
}

impl From<&Timeline> for CaseView {
    fn from(timeline: &Timeline) -> Self {
        let summary = timeline.summary.as_ref();
        Self {
            head: (&timeline.case).into(),
            summary: summary.map(|summary| summary.text.clone()),
            items: timeline.items.iter().map(CaseItemView::from).collect(),
            hidden: timeline.hidden,
        }
    }
}

impl From<&TimelineItem> for CaseItemView {
    fn from(item: &TimelineItem) -> Self {
        let note = item.note.as_ref();
        let mut view = Self {
            item: item.item,
            kind: item.reference.kind(),
            time: item.time.rfc3339(),
            seq: item.reference.seq(),
            note: note.map(|note| note.text.clone()),
            by: item.pinned.by.clone(),
            added_at: item.pinned.at.rfc3339(),
            note_by: note.map(|note| note.author.by.clone()),
            edited: note.is_some_and(|note| note.is_edited),
            description: item.description(),
            gone: item.content == Content::Gone,
            tampered: item.is_tampered(),
            recording: None,
            at: None,
            alert: None,
            query: None,
            count: None,
        };
        match &item.reference {
            Reference::Moment { recording, at } => {
                view.recording = Some(recording.clone());
                view.at = Some(at.seconds());
            }
            Reference::Alert { alert, .. } => view.alert = Some(*alert),
            Reference::Query(query) => {
                view.query = Some(query.as_pinned());
                view.count = Some(query.matches);
            }
            Reference::Entry { .. } | Reference::Note { .. } => {}
        }
        view
    }
}
