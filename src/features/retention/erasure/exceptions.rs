//! Erasing the exceptions that repeat a value of erased entries.
//!
//! An exception is removed if one of its values is in the erased entries and in no other. One whose
//! values all stay in the log reveals nothing, and its rule still needs it.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;

use super::copies::ENTRIES_PER_READ;
use super::legal_holds::refuse_held_copies;
use crate::features::{holds, search};
use crate::model::alerting::exception::{Exception, negated};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::{Query, SavedQueries};
use crate::operation::{CONTINUE, Context};
use crate::storage::Transaction;

#[derive(Default)]
pub struct ErasedExceptions {
    /// How many were taken off their rules.
    pub removed: u64,
    /// The entries that logged them, or earlier ones like them. The caller must erase these.
    pub entries: BTreeSet<Seq>,
}

/// `erased` are the entries that are about to be erased.
pub async fn erase_exceptions(
    context: &Context,
    transaction: &mut Transaction,
    erased: &BTreeSet<Seq>,
) -> Result<ErasedExceptions> {
    let rules = transaction.rules().await?;
    let logged = logged_exceptions(context).await?;
    let current = rules.iter().flat_map(|rule| &rule.exceptions);
    let all = current
        .map(Exception::terms)
        .chain(logged.values().cloned());
    let to_erase = with_erased_value(context, transaction, all.collect(), erased).await?;
    if to_erase.is_empty() {
        return Ok(ErasedExceptions::default());
    }

    let logged = logged.into_iter();
    let entries = logged.filter_map(|(seq, terms)| to_erase.contains(&terms).then_some(seq));
    let entries: BTreeSet<Seq> = entries.collect();
    refuse_held_copies(
        entries.iter().copied(),
        holds::first_held_seq(context).await?,
    )?;
    let mut removed = 0;
    for mut rule in rules {
        let is_erased = |exception: &mut Exception| to_erase.contains(&exception.terms());
        let count = rule.exceptions.extract_if(.., is_erased).count();
        if count > 0 {
            removed += count as u64;
            transaction.update_rule(&rule).await?;
        }
    }
    // An alert keeps the exceptions that were in force when it fired.
    let mut alerts = transaction.all_alerts().await?;
    alerts.retain_mut(|alert| {
        let before = alert.not_excepted.len();
        for terms in &to_erase {
            alert.not_excepted = alert
                .not_excepted
                .replace(&negated(terms), "")
                .trim()
                .into();
        }
        alert.not_excepted.len() < before
    });
    transaction.save_alerts(alerts.iter_mut().collect()).await?;
    Ok(ErasedExceptions { removed, entries })
}

/// The terms in each entry that logged an exception.
async fn logged_exceptions(context: &Context) -> Result<BTreeMap<Seq, String>> {
    let query = "source:auditty action:rule.exception_added,rule.exception_removed";
    let mut logged = BTreeMap::new();
    let mut keep = |entry: &Document<'_>| {
        let terms = |side| entry.text(&[side, "exception", "ignores"]);
        let terms = terms("after").or(terms("before")).map(String::from);
        logged.extend(entry.seq().zip(terms));
        CONTINUE
    };
    search::visit_matches(context, context.parse_query(query).await?, &mut keep).await?;
    Ok(logged)
}

/// Those of the exceptions, given as their terms, that have a value which only erased entries have.
async fn with_erased_value(
    context: &Context,
    transaction: &mut Transaction,
    exceptions: BTreeSet<String>,
    erased: &BTreeSet<Seq>,
) -> Result<BTreeSet<String>> {
    // Each exception's terms, one of its values, and how many erased entries have that.
    let mut values = Vec::new();
    for terms in exceptions {
        match Query::parse(&terms, &SavedQueries::default(), Utc::now()) {
            Ok(query) => {
                let conditions = query.conditions().iter().cloned();
                values.extend(conditions.map(|value| (terms.clone(), value, 0)));
            }
            Err(error) => tracing::debug!(%error, "an exception that matches nothing is kept"),
        }
    }
    let mut found = BTreeSet::new();
    if values.is_empty() {
        return Ok(found);
    }
    let seqs: Vec<Seq> = erased.iter().copied().collect();
    for batch in seqs.chunks(ENTRIES_PER_READ) {
        for entry in transaction.entries(batch).await? {
            let document = Document::of_row(context.org(), entry.row());
            for (_, value, count) in &mut values {
                *count += u64::from(value.matches(&document));
            }
        }
    }
    for (terms, value, count) in values {
        if count > 0 && search::count_matches(context, value).await? <= count {
            found.insert(terms);
        }
    }
    Ok(found)
}
