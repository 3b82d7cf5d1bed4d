//! Checking the log and the plan before a purge or its archive.

use std::collections::HashSet;

use super::plan::PurgePlan;
use super::scope::{Cutoffs, check_not_in_future, entries_before, recordings_before};
use crate::features::integrity::{self, SigningLock};
use crate::features::{holds, trust};
use crate::model::chain::Hash;
use crate::model::error::{Error, Result};
use crate::model::proof::merkle::Range;
use crate::model::proof::statement::{self, StatementKind};
use crate::model::verify::{VerifiedFacts, VerifyReport};
use crate::operation::Context;
use crate::storage::Snapshot;

/// A verified snapshot of the log, which a purge's plan still fits.
pub struct VerifiedPurge {
    pub snapshot: Snapshot,
    pub report: VerifyReport,
    pub facts: VerifiedFacts,
}

impl VerifiedPurge {
    /// The Merkle tree up to the last entry that is purged, and that entry's hash.
    pub fn tree_through(&self, plan: &PurgePlan) -> Result<&(Range, Hash)> {
        self.facts
            .marks
            .get(&(plan.through.0 as u64))
            .ok_or_else(outdated_plan)
    }

    /// The statement to sign for the purged entries, or None if there are none.
    pub async fn statement(&mut self, plan: &PurgePlan) -> Result<Option<statement::Purge>> {
        if plan.entries() == 0 {
            return Ok(None);
        }
        // After a recorded break, the next entry's `prev` may differ from the tree's leaf.
        let next = self.snapshot.entry(plan.through.next()).await?;
        let next_prev = next.and_then(|entry| {
            let fields: serde_json::Value = serde_json::from_str(&entry.line).ok()?;
            Hash::from_hex(fields["prev"].as_str()?)
        });
        // The purge carries the statements that verification still needs. It takes every list of
        // keys: one may be from a history that a restore lost, so its number says nothing.
        let carried =
            self.facts
                .statements
                .iter()
                .filter(|signed| match signed.statement.payload {
                    StatementKind::Keys(_) => true,
                    StatementKind::Break(_) => signed.statement.seq <= plan.through,
                    _ => false,
                });
        let (tree, leaf) = self.tree_through(plan)?;
        Ok(Some(statement::Purge {
            through: plan.through,
            hash: next_prev.unwrap_or(*leaf),
            range: tree.hashes(),
            carried: carried.map(|signed| signed.note.clone()).collect(),
        }))
    }
}

/// Signing a purge vouches for what it removes, so the whole log is verified first. The plan
/// may come from a client, so it is checked too.
pub async fn verify_before_purge(
    context: &Context,
    lock: &SigningLock,
    plan: &PurgePlan,
) -> Result<VerifiedPurge> {
    let Cutoffs {
        entries,
        recordings,
        news,
    } = plan.cutoffs;
    [entries, recordings, news]
        .into_iter()
        .flatten()
        .try_for_each(check_not_in_future)?;
    let (_, last_old) = entries_before(context, entries).await?;
    let old_recordings = recordings_before(context, recordings).await?;
    let old_recordings: HashSet<&String> = old_recordings.ids.iter().collect();
    let is_inbox_held = news.is_some() && !holds::list_holds(context).await?.is_empty();

    let mut proof_verifier = trust::proof_verifier(context, Some(&lock.state), &[]).await?;
    proof_verifier.mark(plan.through.0 as u64);
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let (mut report, facts) =
        integrity::verify_chain(&mut snapshot, proof_verifier, &mut |_, _| Ok(())).await?;
    // A changed index could hide a seal, which would then be purged while its recording stays.
    if report.is_ok() {
        integrity::verify_index(context, &mut snapshot, &mut report).await?;
    }
    // Once a step's entry is purged, nothing would show that its row had been deleted.
    if report.is_ok() {
        integrity::verify_review_steps(context, &mut snapshot, &facts, &mut report).await?;
        report.excuse_recorded(&facts.statements);
    }
    integrity::require_intact(context, &report).await?;
    context.store.wait_until_replicated(&mut snapshot).await?;

    let is_as_planned = plan.log == context.org.log
        && plan.first == snapshot.first_seq().await?
        && plan.through <= last_old
        && plan.recording_ids().is_subset(&old_recordings)
        && !is_inbox_held;
    if !is_as_planned {
        return Err(outdated_plan());
    }
    Ok(VerifiedPurge {
        snapshot,
        report,
        facts,
    })
}

pub fn outdated_plan() -> Error {
    Error::input("nothing was purged: the log has changed since this was planned; try again")
}
