//! What open cases keep from being purged, and which closed ones a purge reaches.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::case::{CaseState, Item, read_cases};
use super::reference::Reference;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::operation::Context;

/// Each entry and recording comes with the name of a case that keeps it.
#[derive(Default)]
pub struct Kept {
    /// The oldest of their steps and items. A purge removes only what comes before it.
    pub first_entry: Option<(Seq, String)>,
    pub recordings: BTreeMap<String, String>,
    pub alerts: Vec<i64>,
}

/// Cases change under the removal lock, so the answer stays true while that is held.
pub async fn kept_by_open_cases(context: &Context) -> Result<Kept> {
    let mut kept = Kept::default();
    for (name, case) in read_cases(context).await? {
        if case.state() == CaseState::Closed {
            continue;
        }
        let mut first = case.first_step().seq;
        for item in case.items.into_values() {
            first = first.min(item.reference.first_needed().unwrap_or(first));
            match item.reference {
                Reference::Moment { recording, .. } => {
                    kept.recordings.insert(recording, name.clone());
                }
                Reference::Alert { alert, .. } => kept.alerts.push(alert),
                _ => {}
            }
        }
        kept.first_entry = kept.first_entry.into_iter().chain([(first, name)]).min();
    }
    Ok(kept)
}

/// The names of the closed cases that lose a step or an item with these entries and recordings.
pub async fn closed_cases_reached(
    context: &Context,
    entries: RangeInclusive<Seq>,
    recordings: &[String],
) -> Result<Vec<String>> {
    let is_lost = |item: &Item| match &item.reference {
        Reference::Moment { recording, .. } => recordings.contains(recording),
        other => other
            .first_needed()
            .is_some_and(|seq| entries.contains(&seq)),
    };
    let mut names = Vec::new();
    for (name, case) in read_cases(context).await? {
        let loses_step = case.steps.iter().any(|step| entries.contains(&step.seq));
        let is_reached = loses_step || case.items.values().any(&is_lost);
        if is_reached && case.state() == CaseState::Closed {
            names.push(name);
        }
    }
    Ok(names)
}
