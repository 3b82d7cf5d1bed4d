//! Looking up what items point at, and leaving out what the caller may not see.

use std::collections::HashMap;

use super::timeline::{Content, TimelineItem};
use crate::features::cases::case::Item;
use crate::features::cases::reference::Reference;
use crate::model::access::Permission;
use crate::model::alerting::alert::Alert;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::summary::EntrySummary;
use crate::model::time::Micros;
use crate::operation::{CONTINUE, Context};

struct FoundEntry {
    summary: EntrySummary,
    is_visible: bool,
}

/// Those of the numbered items that the caller may see, each with its note if they may read that.
pub async fn visible_items<'a>(
    context: &Context,
    items: impl IntoIterator<Item = (&'a u32, &'a Item)>,
) -> Result<Vec<TimelineItem>> {
    let items: Vec<(&u32, &Item)> = items.into_iter().collect();
    let mut seqs = Vec::new();
    for (_, item) in &items {
        seqs.extend(item.reference.seq());
    }
    let mut lookup = Lookup {
        context,
        entries: read_entries(context, seqs).await?,
        recordings: HashMap::new(),
    };
    let saved = context.saved_queries().await?;
    let mut visible = Vec::new();
    for (number, item) in items {
        let Some(content) = lookup.content_of(item).await? else {
            continue;
        };
        let note = item.note.clone();
        let note = note.filter(|note| note.author.is_readable(context));
        if note.is_none() && matches!(item.reference, Reference::Note { .. }) {
            continue;
        }
        let mut reference = item.reference.clone();
        if let Reference::Query(query) = &mut reference {
            query.keep_meaning(&saved, item.pinned.at.to_time().unwrap_or_default());
        }
        visible.push(TimelineItem {
            item: *number,
            time: time_of(&item.reference, &content).unwrap_or(item.pinned.at),
            reference,
            content,
            command: None,
            pinned: item.pinned.clone(),
            note,
        });
    }
    Ok(visible)
}

pub async fn find_visible_alert(context: &Context, id: i64) -> Result<Option<Alert>> {
    let mut transaction = context.store.begin(&context.org).await?;
    let alert = transaction.alert(id).await?;
    transaction.commit().await?;
    Ok(alert.filter(|alert| context.host_limit().covers_all(&alert.hosts)))
}

async fn read_entries(context: &Context, seqs: Vec<Seq>) -> Result<HashMap<Seq, FoundEntry>> {
    let mut entries = HashMap::new();
    let mut keep = |document: &Document<'_>| {
        let found = FoundEntry {
            summary: summary_of(document),
            is_visible: context.may_see_entry(document),
        };
        entries.insert(found.summary.position.seq, found);
        CONTINUE
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    snapshot.visit_entries(seqs, &mut keep).await?;
    snapshot.close().await?;
    Ok(entries)
}

/// A Sigma rule's licence requires its author wherever one of its alerts is shown.
fn summary_of(document: &Document<'_>) -> EntrySummary {
    let mut summary = EntrySummary::of(document);
    if document.is_own("alert.fired")
        && let Some(author) = document.text(&["metadata", "author"])
    {
        summary.message += &format!(" (rule by {author})");
    }
    summary
}

struct Lookup<'a> {
    context: &'a Context,
    entries: HashMap<Seq, FoundEntry>,
    recordings: HashMap<String, Content>,
}

impl Lookup<'_> {
    /// None if the caller may not see the item.
    async fn content_of(&mut self, item: &Item) -> Result<Option<Content>> {
        let context = self.context;
        // What has no host of its own goes by the hosts of whoever pinned it.
        let has_pinners_hosts = item.pinned.is_readable(context);
        let (content, is_visible) = match &item.reference {
            Reference::Entry { seq } => {
                let found = self.entries.get(seq);
                let is_visible = found.map_or(has_pinners_hosts, |found| found.is_visible);
                (self.entry(*seq), is_visible)
            }
            Reference::Alert { alert, seq, .. } => {
                let is_visible = context.may(Permission::Monitor)
                    && (has_pinners_hosts || find_visible_alert(context, *alert).await?.is_some());
                (self.entry(*seq), is_visible)
            }
            Reference::Moment { recording, .. } => {
                let content = self.recording(recording).await?;
                let has_host = match &content {
                    Content::Recording(about) => context.may_see_host(about.host.as_deref()),
                    _ => has_pinners_hosts,
                };
                (content, has_host && context.may(Permission::Watch))
            }
            Reference::Query(_) | Reference::Note { .. } => (Content::None, has_pinners_hosts),
        };
        Ok(is_visible.then_some(content))
    }

    fn entry(&self, seq: Seq) -> Content {
        match self.entries.get(&seq) {
            Some(found) => Content::Entry(found.summary.clone().into()),
            None => Content::Gone,
        }
    }

    async fn recording(&mut self, id: &str) -> Result<Content> {
        if let Some(known) = self.recordings.get(id) {
            return Ok(known.clone());
        }
        let content = match self.context.store.recording(&self.context.org, id).await? {
            Some(stored) => Content::Recording(stored.recording.about.into()),
            None => Content::Gone,
        };
        self.recordings.insert(id.into(), content.clone());
        Ok(content)
    }
}

fn time_of(reference: &Reference, content: &Content) -> Option<Micros> {
    match (reference, content) {
        (_, Content::Entry(entry)) => Some(entry.position.time),
        (Reference::Moment { at, .. }, Content::Recording(about)) => {
            Some(about.time_at(*at).into())
        }
        (Reference::Query(query), _) => query.time.map(Micros::from),
        (Reference::Note { time }, _) => Some((*time).into()),
        _ => None,
    }
}
