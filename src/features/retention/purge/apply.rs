//! Removing the oldest entries, recordings and notifications in one transaction, so that the rest
//! still verifies.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::archive::archive_to_folder;
use super::plan::{PurgePlan, describe_closed_cases};
use super::scope::first_needed_entry;
use super::verify::verify_before_purge;
use crate::features::integrity::{self, SignedEntryDraft};
use crate::features::retention::sql::Reimport;
use crate::features::{cases, recordings, reviews};
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::note::SecretKey;
use crate::model::proof::statement::{self, StatementKind};
use crate::model::text::{count_of_entries, counted};
use crate::model::time::rfc3339;
use crate::operation::{Context, Operation, Spec, resource};
use crate::storage::{LockedChain, Transaction};

const RECORDINGS_PER_SIGNED_ENTRY: usize = 500;

/// Removes the oldest entries, recordings and notifications: all that was planned, or nothing.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Purge {
    /// As `plan_purge` returned it. It is refused if it no longer fits the log.
    pub plan: PurgePlan,
}

impl Operation for Purge {
    type Output = Purged;
    const SPEC: Spec = Spec::change("purge", &[Permission::Purge]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        purge(context, &self.plan).await
    }
}

/// What a purge removed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Purged {
    /// How many entries.
    pub purged: u64,
    pub recordings: u64,
    pub notifications: u64,
    /// Why some old entries or recordings stay, if any do.
    pub kept_for: Option<String>,
    /// The closed cases that lost steps or items.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub closed_cases: Vec<String>,
    /// The path of the archive, if the config asks for one.
    pub archive: Option<String>,
}

impl fmt::Display for Purged {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let recordings = counted(self.recordings, "recording", "recordings");
        let notifications = counted(self.notifications, "notification", "notifications");
        write!(
            formatter,
            "Purged {}, {recordings} and {notifications}.",
            count_of_entries(self.purged)
        )?;
        if let Some(cases) = describe_closed_cases(&self.closed_cases) {
            write!(formatter, " That took all or a part of {cases}.")?;
        }
        if let Some(why) = &self.kept_for {
            write!(formatter, " Others stay for {why}.")?;
        }
        if let Some(path) = &self.archive {
            write!(formatter, " The archive is {path}.")?;
        }
        Ok(())
    }
}

/// The work of `Purge`, which the retention job does too, with no check of permissions.
pub async fn purge(context: &Context, plan: &PurgePlan) -> Result<Purged> {
    let mut purged = Purged {
        kept_for: plan.kept_for.clone(),
        closed_cases: plan.closed_cases.clone(),
        ..Purged::default()
    };
    if plan.is_empty() {
        return Ok(purged);
    }
    let mut lock = integrity::lock_for_signing(context).await?;
    let key = integrity::signing_key(context, &mut lock).await?;
    if plan.entries() > 0 {
        integrity::ask_witnesses_before_purge(context, &mut lock).await?;
    }
    let mut transaction = context.store.begin_with_removal_lock(&context.org).await?;
    context.store.index_to_head(&context.org).await?;
    let mut verified = verify_before_purge(context, &lock, plan).await?;
    let statement = verified.statement(plan).await?;
    if let Some(folder) = &context.instance.proof.archive {
        purged.archive = Some(archive_to_folder(context, folder, &mut verified, &key, plan).await?);
    }
    verified.snapshot.close().await?;

    transaction
        .remove_recordings(&plan.recordings, Reimport::Allowed)
        .await?;
    purged.recordings = plan.recordings.len() as u64;
    let mut review_steps = Vec::new();
    if statement.is_some() {
        review_steps = reviews::steps_to_renew(context, &mut transaction, plan.through).await?;
        recordings::renew_seals(context, plan.through, &plan.recording_ids()).await?;
        purged.purged = transaction.purge_entries(plan.through).await?;
        check_entries_not_needed(context, &mut transaction, plan).await?;
    }
    if let Some(before) = plan.cutoffs.news {
        let pinned = cases::kept_by_open_cases(context).await?.alerts;
        purged.notifications = transaction.purge_inbox(before.into(), &pinned).await?;
    }

    // Writers wait only from here on.
    let mut chain = transaction.lock_chain().await?;
    log_purge(context, &mut chain, &key, plan, statement).await?;
    reviews::renew_steps(context, &mut chain, &key, &review_steps).await?;
    chain.commit().await?;
    integrity::catch_up_and_sign(context, &mut lock, &key).await?;
    Ok(purged)
}

/// Fails if a hold, a case or a webhook has come to need the entries since the plan. It locks the
/// endpoints, so that none can come to need them before the commit.
async fn check_entries_not_needed(
    context: &Context,
    transaction: &mut Transaction,
    plan: &PurgePlan,
) -> Result<()> {
    for stored in transaction.endpoints().await? {
        transaction.lock_endpoint(stored.endpoint.id).await?;
    }
    match first_needed_entry(context, transaction).await? {
        Some(needed) if needed.seq <= plan.through => Err(Error::input(format!(
            "nothing was purged: the entries are now needed for {}",
            needed.why
        ))),
        _ => Ok(()),
    }
}

/// Appends the signed entries that account for the removed recordings and entries.
async fn log_purge(
    context: &Context,
    chain: &mut LockedChain,
    key: &SecretKey,
    plan: &PurgePlan,
    statement: Option<statement::Purge>,
) -> Result<()> {
    for ids in plan.recordings.chunks(RECORDINGS_PER_SIGNED_ENTRY) {
        let reason = format!(
            "{} stored before {}",
            counted(ids.len() as u64, "recording", "recordings"),
            rfc3339(plan.cutoffs.recordings.unwrap_or_default())
        );
        let draft = SignedEntryDraft {
            action: "recording.purged",
            kind: StatementKind::RecordingsRemoved(ids.into()),
            reason: &reason,
            details: Vec::new(),
        };
        integrity::append_signed_entry(context, chain, &[key], draft).await?;
    }
    let Some(statement) = statement else {
        return Ok(());
    };
    let reason = format!(
        "{} recorded before {}",
        count_of_entries(plan.entries()),
        rfc3339(plan.cutoffs.entries.unwrap_or_default())
    );
    let metadata = Json::object([
        ("first", Json::number(plan.first)),
        ("through", Json::number(plan.through)),
    ]);
    let draft = SignedEntryDraft {
        action: "log.purged",
        kind: StatementKind::Purged(statement),
        reason: &reason,
        details: vec![resource("log", context.org()), ("metadata", metadata)],
    };
    integrity::append_signed_entry(context, chain, &[key], draft).await?;
    Ok(())
}
