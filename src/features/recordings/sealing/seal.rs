//! Finding the seals of recordings in the log.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::reseal::apply_reseals;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::features::search;
use crate::features::trust::statement_of;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::entry::OWN_SOURCE;
use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::recording::seal::{IMPORTED, RECORDED, RESEALED, REWRITTEN};
use crate::model::time::{Micros, Time, parse_rfc3339_utc};
use crate::operation::{CONTINUE, Context};

/// An entry's statement of what one recording contains.
pub struct Seal {
    /// When it was first sealed.
    pub sealed_at: Time,
    pub seq: Seq,
    pub recording: String,
    /// Empty when the entry itself was tampered with.
    pub digest: String,
    /// The digest of its caches. Earlier releases gave none.
    pub caches: Option<String>,
}

pub type SealsByRecording = HashMap<String, Vec<Seal>>;

impl Seal {
    pub fn vouches_for(&self, stored: &StoredRecording) -> bool {
        stored.seal().as_ref() == Some(&self.digest)
    }
}

/// The seals of one recording, or of all with None. A seal that a signed statement has replaced
/// carries the new digest.
pub async fn find_seals(context: &Context, id: Option<&str>) -> Result<Vec<Seal>> {
    let mut query = Query::field_is("source", [OWN_SOURCE]).and(Query::field_is(
        "action",
        [RECORDED, IMPORTED, RESEALED, REWRITTEN],
    ));
    if let Some(id) = id {
        query = query.and(Query::field_is("session", [id]));
    }
    let mut seals = Vec::new();
    let mut statements = Vec::new();
    let mut visit = |entry: &Document<'_>| {
        if entry.text(&["action"]) == Some(REWRITTEN) {
            statements.extend(statement_of(context, entry));
            return CONTINUE;
        }
        let text = |path: &[&str]| entry.text(path).unwrap_or_default().to_owned();
        let digest = if entry.is_tampered() {
            String::new()
        } else {
            text(&["seal"])
        };
        let sealed_at = entry
            .text(&["metadata", "sealed_at"])
            .or(entry.text(&["recorded_at"]))
            .and_then(parse_rfc3339_utc);
        seals.push(Seal {
            sealed_at: sealed_at
                .filter(|_| !digest.is_empty())
                .unwrap_or(Time::MAX_UTC),
            seq: entry.seq().unwrap_or_default(),
            recording: text(&["session"]),
            digest,
            caches: entry.text(&["metadata", "caches"]).map(str::to_owned),
        });
        CONTINUE
    };
    search::visit_matches(&context.on_all_hosts(), query, &mut visit).await?;
    apply_reseals(context, &mut seals, statements).await?;
    Ok(seals)
}

/// Loads all seals at once, for work on many recordings. A search for each would scan the
/// unindexed entries every time.
pub async fn seals_by_recording(context: &Context) -> Result<SealsByRecording> {
    let mut by_recording = SealsByRecording::new();
    for seal in find_seals(context, None).await? {
        by_recording
            .entry(seal.recording.clone())
            .or_default()
            .push(seal);
    }
    Ok(by_recording)
}

/// The seals of the recordings that are still stored, on any host, the latest first.
pub async fn all_seals_of_kept_recordings(context: &Context) -> Result<Vec<Seal>> {
    let mut kept = HashSet::new();
    let mut seals = find_seals(context, None).await?;
    context
        .store
        .recordings(&context.org, Micros::MIN, Micros::MAX, &mut |recording| {
            _ = kept.insert(recording.about.id)
        })
        .await?;
    seals.sort_by_key(|seal| std::cmp::Reverse(seal.seq));
    seals.retain(|seal| kept.contains(&seal.recording));
    Ok(seals)
}

/// The latest seal of each stored recording. It gets the latest `sealed_at` that any of its seals
/// has, so that a forged seal cannot bring a purge forward.
pub async fn seals_of_kept_recordings(context: &Context) -> Result<Vec<Seal>> {
    let mut latest = BTreeMap::<String, Seal>::new();
    for seal in all_seals_of_kept_recordings(context).await? {
        let sealed_at = seal.sealed_at;
        let kept = latest.entry(seal.recording.clone()).or_insert(seal);
        kept.sealed_at = kept.sealed_at.max(sealed_at);
    }
    Ok(latest.into_values().collect())
}
