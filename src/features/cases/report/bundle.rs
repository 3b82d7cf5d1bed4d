//! What a case's evidence bundle holds: the report, the clips, and the entries that back them.

use std::collections::BTreeSet;
use std::io::Write;

use super::exhibits::Screen;
use super::markdown::Report;
use crate::features::cases::case::Case;
use crate::features::cases::reference::{PinnedQuery, Reference};
use crate::features::integrity::{Attachment, BundleContents, Selection};
use crate::features::recordings::{self, ExportRecording};
use crate::features::search::{ExportTarget, run_scan, write_error};
use crate::formats::signed_tar::Part;
use crate::model::blob::Blob;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::question::Question;
use crate::model::recording::Moment;
use crate::model::time::Micros;
use crate::operation::{CONTINUE, Context, continue_if};
use crate::storage::{Order, Scan};

pub const MAX_MATCHES_PER_QUERY: usize = 10_000;
/// A clip starts this long before its moment, and ends as long after it.
const CLIP_MARGIN_MICROS: i64 = 30_000_000;

pub fn clip_name(item: u32) -> String {
    format!("clips/item-{item}.cast")
}

pub fn picture_name(item: u32) -> String {
    format!("clips/item-{item}.png")
}

pub async fn bundle_contents(
    context: &Context,
    case: &Case,
    report: &Report<'_>,
    target: &ExportTarget,
) -> Result<BundleContents> {
    let text = report.to_markdown();
    let mut attachments = vec![Attachment::of_bytes("report.md", text.as_bytes())?];
    let mut seqs = Vec::new();
    for step in &case.steps {
        seqs.extend(step.is_readable(context).then_some(step.seq));
    }
    let mut shown_recordings = BTreeSet::new();
    for item in &report.timeline.items {
        seqs.extend(item.reference.seq());
        match (&item.reference, report.exhibits.screens.get(&item.item)) {
            (Reference::Query(query), _) if report.exhibits.has_result(item.item) => {
                seqs.extend(matches_of(context, query, item.pinned.at).await?);
            }
            (Reference::Moment { recording, at }, Some(Screen::Terminal(_))) => {
                shown_recordings.insert(recording);
                attachments.push(Attachment {
                    name: clip_name(item.item),
                    content: clip_around(context, recording, *at, target).await?,
                });
            }
            (Reference::Moment { recording, .. }, Some(Screen::Desktop { png })) => {
                shown_recordings.insert(recording);
                attachments.push(Attachment::of_bytes(&picture_name(item.item), png)?);
            }
            _ => {}
        }
    }
    // A seal shows that the recording is in the log.
    for id in shown_recordings {
        for seal in recordings::find_seals(context, Some(id)).await? {
            seqs.push(seal.seq);
        }
    }
    Ok(BundleContents {
        selection: Selection::Numbered(seqs),
        query: String::new(),
        query_spelled_out: String::new(),
        subject: Some(format!("the case {}", case.name)),
        with_recordings: false,
        attachments,
    })
}

async fn matches_of(context: &Context, query: &PinnedQuery, pinned_at: Micros) -> Result<Vec<Seq>> {
    let asked_at = pinned_at.to_time().unwrap_or_default();
    let saved = context.saved_queries().await?;
    let question = Question::parse_stored(&query.as_pinned(), &saved, asked_at)?;
    let mut seqs = Vec::new();
    let mut keep = |document: &Document<'_>| {
        seqs.extend(document.seq());
        continue_if(seqs.len() < MAX_MATCHES_PER_QUERY)
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let scan = Scan::new(question.filter, Order::OldestFirst, None);
    run_scan(scan, &mut snapshot, &mut keep).await?;
    snapshot.close().await?;
    Ok(seqs)
}

async fn clip_around(
    context: &Context,
    id: &str,
    at: Moment,
    target: &ExportTarget,
) -> Result<Part> {
    let export = ExportRecording {
        id: id.into(),
        format: None,
        from: Some(Moment((at.0 - CLIP_MARGIN_MICROS).max(0))),
        to: Some(Moment(at.0 + CLIP_MARGIN_MICROS)),
        target: target.clone(),
    };
    let mut part = Part::new().map_err(write_error)?;
    let mut write = |Blob(bytes)| part.write_all(&bytes).map_err(write_error).and(CONTINUE);
    recordings::export_recording(context, &export, &mut write).await?;
    Ok(part)
}
