//! A recording at a glance: where it was busy, and its commands, markers and entries.

use serde::{Deserialize, Serialize};

use super::reel::Reel;
use super::seal::field_is;
use crate::domain::document::Document;
use crate::domain::error::Result;
use crate::domain::recording::Moment;
use crate::domain::text::clip;
use crate::replay::caches::{Mark, MarkKind};
use crate::service::go_on_if;

const SLOTS: usize = 1024;
const MOST_MARKS: usize = 20_000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Timeline {
    /// Bytes of output at each moment.
    pub activity: Vec<(Moment, u64)>,
    /// In order of time.
    pub marks: Vec<Mark>,
}

pub(super) async fn of(reel: &Reel) -> Result<Timeline> {
    let slot = reel.recording.totals.duration.0 / SLOTS as i64;
    let mut timeline = Timeline::default();
    reel.outlines(&mut |outline| {
        for (at, bytes) in outline.activity {
            match timeline.activity.last_mut() {
                Some((start, sum)) if at.0.saturating_sub(start.0) < slot => {
                    *sum = sum.saturating_add(bytes)
                }
                _ => timeline.activity.push((at, bytes)),
            }
        }
        timeline.marks.extend(
            outline.marks.into_iter().take(MOST_MARKS.saturating_sub(timeline.marks.len())),
        );
    })
    .await?;
    if let Some(service) = reel.service() {
        let about = &reel.recording.about;
        let mut add_entry = |entry: &Document<'_>| {
            let is_about_the_recording = entry.text(&["resource", "id"]) == Some(&about.id);
            if let Some((seq, time)) =
                entry.seq().zip(entry.time()).filter(|_| !is_about_the_recording)
            {
                let what = [entry.text(&["action"]), entry.resource_label().as_deref()]
                    .into_iter()
                    .flatten()
                    .collect::<Vec<_>>()
                    .join(" ");
                timeline.marks.push(Mark {
                    at: about.moment_of(time),
                    kind: MarkKind::Entry,
                    label: format!("#{seq} {}", clip(&what, 200)),
                });
            }
            go_on_if(timeline.marks.len() < MOST_MARKS * 2)
        };
        service.search(field_is("session", &[&about.id]), &mut add_entry).await?;
    }
    timeline.marks.sort_by_key(|mark| mark.at);
    Ok(timeline)
}
