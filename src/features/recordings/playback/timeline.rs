//! A recording's timeline: when it had output, and its commands, markers and entries.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::viewer::viewer_of;
use crate::features::recordings::chunks::reader::ChunkReader;
use crate::features::search;
use crate::model::access::Permission;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::recording::Moment;
use crate::model::text::clip;
use crate::operation::{Context, Operation, Spec, continue_if};
use crate::replay::caches::{Mark, MarkKind};

/// Activity is summed into about this many periods.
const ACTIVITY_SLOTS: usize = 1024;
/// The most commands and markers. Entries may bring the total to twice this.
const MAX_MARKS: usize = 20_000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RecordingTimeline {
    /// Bytes of output at each moment.
    pub activity: Vec<(Moment, u64)>,
    /// In order of time.
    pub marks: Vec<Mark>,
}

/// Gives a recording's activity, commands and markers.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetTimeline {
    pub id: String,
}

impl Operation for GetTimeline {
    type Output = RecordingTimeline;
    const SPEC: Spec = Spec::read("timeline", &[Permission::Watch]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        viewer_of(context, &self.id).await?.timeline().await
    }
}

pub async fn build_timeline(reader: &ChunkReader) -> Result<RecordingTimeline> {
    let slot = reader.recording.totals.duration.0 / ACTIVITY_SLOTS as i64;
    let mut timeline = RecordingTimeline::default();
    reader
        .outlines(&mut |outline| {
            for (at, bytes) in outline.activity {
                match timeline.activity.last_mut() {
                    Some((start, sum)) if at.0.saturating_sub(start.0) < slot => {
                        *sum = sum.saturating_add(bytes)
                    }
                    _ => timeline.activity.push((at, bytes)),
                }
            }
            timeline.marks.extend(
                outline
                    .marks
                    .into_iter()
                    .take(MAX_MARKS.saturating_sub(timeline.marks.len())),
            );
        })
        .await?;
    if let Some(context) = reader.context() {
        let about = &reader.recording.about;
        let mut add_entry = |entry: &Document<'_>| {
            let is_about_the_recording = entry.text(&["resource", "id"]) == Some(&about.id);
            if let Some((seq, time)) = entry
                .seq()
                .zip(entry.time())
                .filter(|_| !is_about_the_recording)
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
            continue_if(timeline.marks.len() < MAX_MARKS * 2)
        };
        search::visit_matches(
            context,
            Query::field_is("session", [about.id.as_str()]),
            &mut add_entry,
        )
        .await?;
    }
    timeline.marks.sort_by_key(|mark| mark.at);
    Ok(timeline)
}
