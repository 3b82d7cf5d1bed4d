//! Erasing entries together with what auditty made of them: flags, alerts, notifications,
//! deliveries and sources.

use std::collections::{BTreeMap, BTreeSet};

use super::legal_holds::refuse_held_copies;
use super::tracer::{RuleGroups, Tracer};
use crate::features::retention::sql::ERASED;
use crate::features::{alerts, holds, search};
use crate::model::alerting::alert::Alert;
use crate::model::alerting::notification::NotificationTarget;
use crate::model::alerting::rule::Rule;
use crate::model::alerting::tracker::OVERFLOW;
use crate::model::chain::{Hash, Seq};
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::proof::statement::Tombstone;
use crate::model::query::Query;
use crate::operation::{CONTINUE, Context};
use crate::storage::Transaction;

pub const ENTRIES_PER_READ: usize = 256;

/// The result of erasing some entries.
#[derive(Default)]
pub struct ErasedEntries {
    /// For the entries, and for auditty's own entries that repeated a part of them.
    pub tombstones: Vec<Tombstone>,
    /// The webhooks and channels that have been sent any of it.
    pub sent_to: BTreeSet<String>,
}

type Tombstones = BTreeMap<Seq, Tombstone>;

/// Replaces the entries with tombstones, and erases or blanks everything that repeats a part of
/// them.
pub async fn erase_with_copies(
    context: &Context,
    transaction: &mut Transaction,
    seqs: &BTreeSet<Seq>,
) -> Result<ErasedEntries> {
    let Some(first) = seqs.first() else {
        return Ok(ErasedEntries::default());
    };
    let saved = transaction.saved_queries().await?;
    let rules = transaction.rules().await?;
    let endpoints = transaction.endpoints().await?;
    let policy = transaction.policy().await?;
    let mut tracer = Tracer::new(&rules, &endpoints, &saved, &policy)?;

    let mut entries = Tombstones::new();
    let mut sources = BTreeMap::<String, u64>::new();
    let seqs: Vec<Seq> = seqs.iter().copied().collect();
    for batch in seqs.chunks(ENTRIES_PER_READ) {
        for entry in transaction.entries(batch).await? {
            let document = Document::of_row(context.org(), entry.row());
            entries.insert(entry.seq, tombstone_of(&document)?);
            *sources
                .entry(document.text(&["source"]).unwrap_or_default().into())
                .or_default() += 1;
            tracer.trace(&document);
        }
    }
    remove_emptied_sources(context, transaction, &sources).await?;

    let mut alerts = Vec::new();
    let mut other_alerts = transaction.all_alerts().await?;
    let own_entries = format!("source:auditty action:audit.flagged,alert.* seq:>{first}");
    let own_entries = context.parse_query(&own_entries).await?;
    let first_held = holds::first_held_seq(context).await?;
    // A copy may have raised an alert of its own, so this repeats until it finds no more.
    loop {
        let is_copy = |alert: &mut Alert| alert_is_copy(alert, &entries, &tracer.groups, &rules);
        alerts.extend(other_alerts.extract_if(.., is_copy));
        let mut copies = Tombstones::new();
        let mut keep_copy = |document: &Document<'_>| {
            let seq = document.seq().unwrap_or_default();
            if !entries.contains_key(&seq) && entry_is_copy(document, &entries, &alerts) {
                copies.insert(seq, tombstone_of(document)?);
                tracer.trace(document);
            }
            CONTINUE
        };
        search::visit_matches(context, own_entries.clone(), &mut keep_copy).await?;
        refuse_held_copies(copies.keys().copied(), first_held)?;
        if copies.is_empty() {
            break;
        }
        entries.extend(copies);
    }

    let mut sent_to = tracer.sent_to;
    let (seqs, tombstones): (Vec<Seq>, Vec<Tombstone>) = entries.iter().unzip();
    transaction.erase_entries(&tombstones).await?;
    let threads: Vec<String> = alerts
        .iter()
        .map(|alert| alerts::alert_thread(context, alert.id))
        .collect();
    for stored in &endpoints {
        transaction.lock_endpoint(stored.endpoint.id).await?;
        if transaction
            .erase_from_deliveries(stored.endpoint.id, &seqs, &threads)
            .await?
        {
            sent_to.insert(stored.endpoint.name.clone());
        }
    }
    transaction
        .erase_notifications(|notification| match notification.link {
            Some(NotificationTarget::Entry(seq)) => entries.contains_key(&seq),
            Some(NotificationTarget::Alert(id)) => alerts.iter().any(|alert| alert.id == id),
            _ => notification
                .first_entry
                .is_some_and(|seq| entries.contains_key(&seq)),
        })
        .await?;
    let is_erased = |seq| entries.contains_key(&seq);
    transaction.erase_from_rule_groups(is_erased).await?;
    blank_alerts(transaction, alerts, tracer.groups).await?;
    Ok(ErasedEntries {
        tombstones,
        sent_to,
    })
}

/// Refuses an entry that was tampered with, since its tombstone would hide that.
fn tombstone_of(document: &Document<'_>) -> Result<Tombstone> {
    let read = || {
        Some(Tombstone {
            seq: document.seq()?,
            prev: Hash::from_hex(document.text(&["prev"])?)?,
            hash: Hash(document.row()?.hash.try_into().ok()?),
        })
    };
    let tampered = || {
        Error::Tampered(format!(
            "entry #{} was tampered with, and erasing it would hide that; see `auditty verify`",
            document.seq().unwrap_or_default()
        ))
    };
    read()
        .filter(|_| !document.is_tampered())
        .ok_or_else(tampered)
}

/// Whether an alert repeats a part of these entries.
fn alert_is_copy(alert: &Alert, entries: &Tombstones, groups: &RuleGroups, rules: &[Rule]) -> bool {
    let is_of_their_group = groups.contains(&(alert.rule_id, alert.group.clone()));
    // An alert that lists values quotes any of the entries that it counted, not only its own.
    let lists_values = (alert.reason.as_ref()).is_some_and(|reason| !reason.values.is_empty());
    let is_mixed = alert.group.is_empty() || alert.group == OVERFLOW;
    // Once its rule has changed, nothing can tell which entries were in its group.
    let is_its_rule = |rule: &Rule| (rule.id, rule.since) == (alert.rule_id, alert.rule_since);
    match alert.entries {
        None => is_of_their_group,
        Some((first, last)) if lists_values && (is_mixed || !rules.iter().any(is_its_rule)) => {
            let first = alert.counted_from.map_or(first, |from| from.seq);
            is_of_their_group || entries.range(first..=last.max(first)).next().is_some()
        }
        Some((first, last)) if alert.group.is_empty() => {
            entries.range(first..=last.max(first)).next().is_some()
        }
        Some((first, last)) => {
            let listed = alert.counted_entries().iter();
            let mut quoted = listed.filter(|_| lists_values).chain([&first, &last]);
            is_of_their_group || quoted.any(|seq| entries.contains_key(seq))
        }
    }
}

/// Whether one of auditty's own entries repeats a part of these entries or alerts.
fn entry_is_copy(own: &Document<'_>, entries: &Tombstones, alerts: &[Alert]) -> bool {
    let number = |path: &[&str]| own.text(path).and_then(|number| number.parse().ok());
    if own.is_about_an_alert() {
        let has = |key| own.text(&["metadata", key]).is_some();
        (has("group") || has("note"))
            && number(&["resource", "id"])
                .is_some_and(|id| alerts.iter().any(|alert| alert.id == id))
    } else {
        number(&["metadata", "seq"]).is_some_and(|seq| entries.contains_key(&Seq(seq)))
    }
}

/// Removes each source that has no entries left. `erased_counts` is by the source's name.
async fn remove_emptied_sources(
    context: &Context,
    transaction: &mut Transaction,
    erased_counts: &BTreeMap<String, u64>,
) -> Result<()> {
    for source in context.store.sources(&context.org).await? {
        let Some(erased) = erased_counts.get(&source.name) else {
            continue;
        };
        let query = Query::field_is("source", [source.name.as_str()]);
        if search::count_matches(context, query).await? <= *erased {
            transaction.remove_source_name(&source.name).await?;
        }
    }
    Ok(())
}

/// Blanks the alerts' details and group names, and drops the rules' counts for those groups.
async fn blank_alerts(
    transaction: &mut Transaction,
    mut alerts: Vec<Alert>,
    mut groups: RuleGroups,
) -> Result<()> {
    for alert in &mut alerts {
        alert.detail = ERASED.into();
        if let Some(reason) = &mut alert.reason {
            reason.values.clear();
        }
        // People quote an alert in their notes on it.
        for note in &mut alert.notes {
            note.text = ERASED.into();
        }
        if !alert.group.is_empty() {
            let group = std::mem::replace(&mut alert.group, ERASED.into());
            groups.insert((alert.rule_id, group));
            alert.query.clear();
        }
    }
    let groups: Vec<_> = groups
        .iter()
        .map(|(rule, group)| (*rule, group.as_str()))
        .collect();
    transaction.replace_groups(&groups, &[]).await?;
    transaction.save_alerts(alerts.iter_mut().collect()).await
}
