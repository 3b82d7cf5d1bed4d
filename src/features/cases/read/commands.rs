//! Naming the command that was running at each pinned moment.

use std::collections::{BTreeMap, BTreeSet};

use super::timeline::{Content, TimelineItem};
use crate::features::cases::step::own_entries;
use crate::features::search::visit_matches;
use crate::model::document::{Document, Position};
use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::recording::command;
use crate::model::summary::EntrySummary;
use crate::operation::{CONTINUE, Context};

/// It takes them from the log's entries, so that listing a case opens no recording.
pub async fn add_commands(context: &Context, items: &mut [TimelineItem]) -> Result<()> {
    let recordings: BTreeSet<&str> = items.iter().filter_map(recording_of).collect();
    if recordings.is_empty() {
        return Ok(());
    }
    let query = own_entries([command::ACTION]).and(Query::field_is("session", recordings));
    let mut commands = BTreeMap::<String, BTreeMap<Position, String>>::new();
    let mut keep = |document: &Document<'_>| {
        let recording = document.text(&["session"]).unwrap_or_default();
        let entry = EntrySummary::of(document);
        if !entry.tampered {
            let of_recording = commands.entry(recording.into()).or_default();
            of_recording.insert(entry.position, entry.message);
        }
        CONTINUE
    };
    visit_matches(context, query, &mut keep).await?;
    for item in items {
        let of_recording = recording_of(item).and_then(|id| commands.get(id));
        let mut newest_first = of_recording.into_iter().flatten().rev();
        let latest = newest_first.find(|(position, _)| position.time <= item.time);
        item.command = latest.map(|(_, command)| command.clone());
    }
    Ok(())
}

fn recording_of(item: &TimelineItem) -> Option<&str> {
    match &item.content {
        Content::Recording(about) => Some(&about.id),
        _ => None,
    }
}
