//! How far the log is verified and signed, for the status line and the Integrity pane.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::StoredVerdict;
use super::witnesses::list_witnesses;
use crate::features::holds::{self, Hold, ListHolds};
use crate::features::search;
use crate::features::trust::StoredCheckpoint;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::proof::statement::SignedStatement;
use crate::model::verify::{RecordedBreak, WitnessStatus};
use crate::operation::{CONTINUE, Context, Operation, Spec};

const MAX_CHECKPOINTS: i64 = 50;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IntegrityStatus {
    pub verdict: StoredVerdict,
    /// The first entry that is kept.
    pub first: Seq,
    /// The latest first.
    pub checkpoints: Vec<StoredCheckpoint>,
    /// Empty unless the caller may list holds.
    pub holds: Vec<Hold>,
    /// As the log's entries state them. Only a verification checks their signatures.
    pub breaks: Vec<RecordedBreak>,
    pub witnesses: Vec<WitnessStatus>,
}

/// Says how far the log is verified and signed.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetIntegrityStatus {}

impl Operation for GetIntegrityStatus {
    type Output = IntegrityStatus;
    const SPEC: Spec = Spec::read("standing", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let may_list_holds = ListHolds::SPEC.check(context).is_ok();
        let context = &context.on_all_hosts();
        let verdict = context.store.verdict(&context.org).await?;
        let checkpoints = context
            .store
            .checkpoints(&context.org, MAX_CHECKPOINTS)
            .await?;
        let breaks = recorded_breaks(context).await?;
        let mut snapshot = context.store.snapshot(&context.org).await?;
        let first = snapshot.first_seq().await?;
        snapshot.close().await?;
        let holds = if may_list_holds {
            holds::list_holds(context).await?
        } else {
            Vec::new()
        };
        Ok(IntegrityStatus {
            verdict,
            first,
            checkpoints,
            holds,
            breaks,
            witnesses: list_witnesses(context).await?,
        })
    }
}

/// The breaks on record, including those whose entries were purged: a purge's entry carries them.
async fn recorded_breaks(context: &Context) -> Result<Vec<RecordedBreak>> {
    let mut breaks = Vec::new();
    let mut has_seen_a_purge = false;
    let mut collect = |document: &Document<'_>| {
        if document.is_own("log.purged") {
            // The latest purge comes first, and carries all that the earlier ones did.
            if has_seen_a_purge {
                return CONTINUE;
            }
            has_seen_a_purge = true;
        }
        if let Some(Ok(signed)) = SignedStatement::of_entry(&document.fields) {
            let statements = signed.carried().chain([signed.clone()]);
            breaks.extend(statements.filter_map(|signed| RecordedBreak::of(&signed.statement)));
        }
        CONTINUE
    };
    let query = context
        .parse_query("source:auditty action:break.recorded,log.purged")
        .await?;
    search::visit_matches(context, query, &mut collect).await?;
    Ok(breaks)
}
