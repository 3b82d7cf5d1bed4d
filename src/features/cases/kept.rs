//! What open cases keep from being purged.

use std::collections::BTreeMap;

use super::case::{CaseState, read_cases};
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
