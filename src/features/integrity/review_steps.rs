//! Checking the stored steps of reviews against their signatures and the log, and restoring them.

use std::collections::{BTreeMap, BTreeSet};

use super::sql::review_steps::{StepRow, Steps, delete_step_row, read_step_rows, save_step_row};
use crate::features::{search, trust};
use crate::model::chain::{LogId, Seq};
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::proof::keys::Trust;
use crate::model::proof::statement::{HOW, SignedStatement, StatementKind};
use crate::model::review::ReviewStep;
use crate::model::verify::{Cause, VerifiedFacts, VerifyReport};
use crate::operation::{CONTINUE, Context};
use crate::storage::Snapshot;

impl StepRow {
    /// Its step, and the entry that logged it. None unless a trusted key signed it for this row.
    pub fn verified(&self, log: &LogId, trust: &Trust) -> Option<(Seq, ReviewStep)> {
        let SignedStatement { statement, note } =
            SignedStatement::of_note(&self.note.parse().ok()?)?;
        let StatementKind::Review(step) = statement.payload else {
            return None;
        };
        let is_genuine = (step.review.id, step.number) == (self.review, self.number)
            && statement.log == *log
            && trust.accepts(&note, statement.seq);
        is_genuine.then_some((statement.seq, *step))
    }
}

/// The filter for the entries that log the steps of reviews.
pub fn review_step_entries() -> String {
    format!("via.how:{HOW} action:review.*")
}

/// The latest statement of each step, by review and number. An erasure signs a step again.
fn latest_statements(
    statements: &[SignedStatement],
) -> BTreeMap<(Seq, i64), (&ReviewStep, &SignedStatement)> {
    let mut in_order: Vec<_> = statements.iter().collect();
    in_order.sort_by_key(|signed| signed.statement.seq);
    let mut latest = BTreeMap::new();
    for signed in in_order {
        if let StatementKind::Review(step) = &signed.statement.payload {
            latest.insert((step.review.id, step.number), (&**step, signed));
        }
    }
    latest
}

/// Reports each row that is forged, each step of the log whose row is missing or another, and each
/// review with a step that is in neither.
pub async fn verify_review_steps(
    context: &Context,
    snapshot: &mut Snapshot,
    facts: &VerifiedFacts,
    report: &mut VerifyReport,
) -> Result<()> {
    let rows = read_step_rows(snapshot.guard.connection(), context.org.id, Steps::All).await?;
    let trust = Trust {
        listed: facts.keys.clone(),
        ..Trust::default()
    };
    let mut in_log = latest_statements(&facts.statements);
    let mut genuine: BTreeSet<(Seq, i64)> = in_log.keys().copied().collect();
    let mut wrong = Vec::new();
    for row in &rows {
        match in_log.remove(&(row.review, row.number)) {
            Some((_, signed)) if signed.note.to_string() == row.note => {}
            Some((_, signed)) => wrong.push(signed.statement.seq),
            None if row.verified(&context.org.log, &trust).is_some() => {
                genuine.insert((row.review, row.number));
            }
            None => wrong.push(row.review),
        }
    }
    wrong.extend(in_log.values().map(|(_, signed)| signed.statement.seq));
    wrong.sort();
    wrong.dedup();
    for seq in wrong {
        report.add(seq, seq, Cause::ReviewStep);
    }
    let mut incomplete = BTreeSet::new();
    for &(review, number) in &genuine {
        if number > 1 && !genuine.contains(&(review, number - 1)) {
            incomplete.insert(review);
        }
    }
    for review in incomplete {
        report.add(review, review, Cause::LostReviewStep);
    }
    Ok(())
}

/// Deletes the forged rows, and stores again every step that the log still has.
pub(super) async fn restore_review_steps(context: &Context) -> Result<()> {
    let mut transaction = context.store.begin_with_removal_lock(&context.org).await?;
    let trust = trust::keys_trusted_in_log(context).await?;
    let mut statements = Vec::new();
    let query = context.parse_query(&review_step_entries()).await?;
    search::visit_matches(context, query, &mut |entry: &Document<'_>| {
        statements.extend(trust::statement_of(context, entry));
        CONTINUE
    })
    .await?;
    statements.retain(|signed| trust.accepts(&signed.note, signed.statement.seq));

    let org = context.org.id;
    let connection = transaction.guard.connection();
    for row in read_step_rows(connection, org, Steps::All).await? {
        if row.verified(&context.org.log, &trust).is_none() {
            delete_step_row(connection, org, &row).await?;
        }
    }
    for (step, signed) in latest_statements(&statements).into_values() {
        save_step_row(connection, org, step, &signed.note).await?;
    }
    transaction.commit().await
}
