//! Retention: removing the oldest entries, recordings and notifications, so that the rest still verifies.

use chrono::Utc;
use serde::{Deserialize, Serialize};

use super::signer::{Declaration, refusal};
use crate::domain::chain::{Hash, LogId, Seq};
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::policy::PolicyKey;
use crate::domain::proof::statement::{Deed, Purge};
use crate::domain::text::{count_of_entries, counted};
use crate::domain::time::{Micros, Time, rfc3339};
use crate::domain::verify::{Columns, Proven, Witness};
use crate::service::Service;
use crate::service::log::resource;
use crate::store::{Snapshot, Transaction};

/// So many recordings go in one signed entry.
const RECORDINGS_AT_ONCE: usize = 500;

/// What a purge would remove.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PurgePlan {
    pub log: LogId,
    pub before: Time,
    /// The entries from `first` through `through`, if any.
    pub first: Seq,
    pub through: Seq,
    pub recordings: u64,
    /// Why older ones stay, if some do.
    pub kept_for: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Purged {
    pub purged: u64,
    pub recordings: u64,
    pub notifications: u64,
    pub kept_for: Option<String>,
    pub archive: Option<String>,
}

impl PurgePlan {
    pub fn entries(&self) -> u64 {
        (self.through.0 - self.first.0 + 1).max(0) as u64
    }

    pub fn question(&self) -> String {
        let (entries, recordings) =
            (count_of_entries(self.entries()), counted(self.recordings, "recording", "recordings"));
        format!(
            "Purge {entries} and {recordings} stored before {}, and the notifications from then? This cannot be undone.",
            rfc3339(self.before)
        )
    }
}

impl std::fmt::Display for Purged {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (recordings, notifications) = (
            counted(self.recordings, "recording", "recordings"),
            counted(self.notifications, "notification", "notifications"),
        );
        write!(
            formatter,
            "Purged {}, {recordings} and {notifications}.",
            count_of_entries(self.purged)
        )?;
        self.kept_for.iter().try_for_each(|why| write!(formatter, " Others stay for {why}."))?;
        self.archive.iter().try_for_each(|path| write!(formatter, " The entries are in {path}."))
    }
}

impl Service {
    /// The first entry that must stay, and why.
    async fn first_needed(
        &self,
        transaction: &mut Transaction,
        locks: bool,
    ) -> Result<Option<(Seq, String)>> {
        let mut needs = Vec::from_iter(
            self.holds()
                .await?
                .into_iter()
                .map(|hold| (hold.from, format!("the legal hold {}", hold.name))),
        );
        for stored in transaction.endpoints().await? {
            let stored = if locks {
                transaction.lock_endpoint(stored.endpoint.id).await?
            } else {
                Some(stored)
            };
            if let Some(stored) = stored.filter(|stored| {
                stored.endpoint.subscription().is_some() && stored.endpoint.disabled.is_none()
            }) {
                let (undelivered, unread) = (
                    transaction.first_undelivered(stored.endpoint.id).await?,
                    stored.standing.cursor.next(),
                );
                needs.push((
                    undelivered.unwrap_or(unread).min(unread),
                    format!("the webhook {}, which has yet to get them", stored.endpoint.name),
                ));
            }
        }
        Ok(needs.into_iter().min())
    }

    pub async fn plan_purge(&self, before: &Time) -> Result<PurgePlan> {
        let mut transaction = self.store.begin(&self.org).await?;
        let needed = self.first_needed(&mut transaction, false).await?;
        transaction.commit().await?;
        let mut snapshot = self.store.snapshot(&self.org).await?;
        let (first, old) =
            (snapshot.first_seq().await?, snapshot.last_recorded_before((*before).into()).await?);
        snapshot.close().await?;
        let needed = needed.filter(|(seq, _)| *seq <= old);
        let through = needed.as_ref().map_or(old, |(seq, _)| seq.previous());
        let recordings = self.recordings_from_before(*before).await?.len() as u64;
        Ok(PurgePlan {
            log: self.org.log.clone(),
            before: *before,
            first,
            through,
            recordings,
            kept_for: needed.map(|(_, why)| why),
        })
    }

    async fn recordings_from_before(&self, before: Time) -> Result<Vec<String>> {
        let held_from = self.holds().await?.first().map_or(Seq::MAX, |hold| hold.from);
        let seals = self.seals_of_kept_recordings().await?.into_iter();
        Ok(seals
            .filter(|seal| seal.sealed_at < before && seal.seq < held_from)
            .map(|seal| seal.recording)
            .collect())
    }

    /// Signing a purge vouches for what it removes, so the whole log is verified first.
    pub(super) async fn verify_before_purge(
        &self,
        snapshot: &mut Snapshot,
        mut witness: Witness,
        through: Seq,
    ) -> Result<Proven> {
        witness.mark(through.0 as u64);
        let (report, proven) = self.verify_whole(snapshot, witness, &mut |_, _| Ok(())).await?;
        self.note_verdict(&report, true).await;
        if report.is_ok() { Ok(proven) } else { Err(refusal(&report)) }
    }

    /// Removes no more than was planned, and fails if the plan no longer holds.
    pub async fn purge(&self, plan: &PurgePlan) -> Result<Purged> {
        let mut purged = Purged {
            recordings: self.purge_recordings(plan.before).await?,
            kept_for: plan.kept_for.clone(),
            ..Purged::default()
        };
        (purged.purged, purged.archive) = self.purge_entries(plan).await?;
        let mut transaction = self.store.begin_forgetting(&self.org).await?;
        if self.holds().await?.is_empty() {
            purged.notifications = transaction.purge_news(plan.before.into()).await?;
        }
        transaction.commit().await.map(|()| purged)
    }

    async fn purge_recordings(&self, before: Time) -> Result<u64> {
        let mut removed = 0;
        while !self.recordings_from_before(before).await?.is_empty() {
            let mut turn = self.take_signing_turn().await?;
            let key = self.signing_key(&mut turn).await?;
            let mut transaction = self.store.begin_forgetting(&self.org).await?;
            let mut ids = self.recordings_from_before(before).await?;
            ids.truncate(RECORDINGS_AT_ONCE);
            transaction.remove_recordings(&ids, false).await?;
            removed += ids.len() as u64;
            let reason = format!(
                "{} stored before {}",
                counted(ids.len() as u64, "recording", "recordings"),
                rfc3339(before)
            );
            let mut chain = transaction.lock_chain().await?;
            self.declare(
                &mut chain,
                &[&key],
                Declaration {
                    action: "recording.purged",
                    deed: Deed::RecordingsRemoved(ids),
                    reason: &reason,
                    details: Vec::new(),
                },
            )
            .await?;
            chain.commit().await?;
            self.catch_up_and_sign(&mut turn, &key).await?;
        }
        Ok(removed)
    }

    async fn purge_entries(&self, plan: &PurgePlan) -> Result<(u64, Option<String>)> {
        if plan.entries() == 0 {
            return Ok((0, None));
        }
        let mut turn = self.take_signing_turn().await?;
        let key = self.signing_key(&mut turn).await?;
        let mut transaction = self.store.begin_forgetting(&self.org).await?;
        self.index_to_the_head().await?;
        let mut snapshot = self.store.snapshot(&self.org).await?;
        let proven = self
            .verify_before_purge(
                &mut snapshot,
                self.witness(Some(&turn.memory), &[])?,
                plan.through,
            )
            .await?;
        let is_as_planned = plan.log == self.org.log
            && snapshot.first_seq().await? == plan.first
            && plan.through <= snapshot.last_recorded_before(plan.before.into()).await?;
        let (tree, hash) = proven
            .marks
            .get(&(plan.through.0 as u64))
            .filter(|_| is_as_planned)
            .ok_or_else(changed_meanwhile)?;
        let archive = match &self.machine.proof.archive {
            Some(folder) => {
                Some(self.archive_in(folder, &mut snapshot, &proven, &key, plan).await?)
            }
            None => None,
        };
        // After a recorded break, the tree's leaf may not be what the next entry follows.
        let (next, mut hash) = (plan.through.next(), *hash);
        let mut read_link = |_, line: &[u8], _: Columns<'_>| {
            let fields = serde_json::from_slice::<serde_json::Value>(line).unwrap_or_default();
            hash = fields["prev"].as_str().and_then(Hash::from_hex).unwrap_or(hash);
            Ok(())
        };
        snapshot.walk(next, next, &mut read_link).await?;
        snapshot.close().await?;
        self.seal_again(plan.through).await?;
        let purged = transaction.purge_entries(plan.through).await?;
        if let Some((_, why)) =
            self.first_needed(&mut transaction, true).await?.filter(|(seq, _)| *seq <= plan.through)
        {
            return Err(Error::input(format!(
                "nothing was purged: the entries are now needed for {why}"
            )));
        }
        // A statement about keys may be from a history that a restore lost, so its number says nothing.
        let carried = proven.statements.iter().filter(|signed| match signed.statement.deed {
            Deed::Keys(_) => true,
            Deed::Break(_) => signed.statement.seq <= plan.through,
            _ => false,
        });
        let deed = Deed::Purged(Purge {
            through: plan.through,
            hash,
            range: tree.hashes(),
            carried: carried.map(|signed| signed.note.clone()).collect(),
        });
        let reason =
            format!("{} recorded before {}", count_of_entries(purged), rfc3339(plan.before));
        let metadata = Json::object([
            ("first", Json::number(plan.first)),
            ("through", Json::number(plan.through)),
        ]);
        // Writers wait only from here on.
        let mut chain = transaction.lock_chain().await?;
        self.declare(
            &mut chain,
            &[&key],
            Declaration {
                action: "log.purged",
                deed,
                reason: &reason,
                details: vec![resource("log", self.org()), ("metadata", metadata)],
            },
        )
        .await?;
        chain.commit().await?;
        self.catch_up_and_sign(&mut turn, &key).await.map(|_| (purged, archive))
    }

    pub(in crate::service) async fn index_to_the_head(&self) -> Result<()> {
        let mut chain = self.store.lock_chain(&self.org).await?;
        chain.index_the_rest().await?;
        chain.commit().await
    }

    /// Whether there is a policy to carry out, and this machine can sign what it removes.
    pub(in crate::service) async fn has_retention_to_do(&self) -> Result<bool> {
        let policy = self.policy().await?;
        let is_on = policy
            .retention(PolicyKey::KeepEntries)?
            .or(policy.retention(PolicyKey::KeepRecordings)?)
            .is_some();
        Ok(is_on
            && self.machine.notary.is_available()
            && self.recall()?.map_or(Ok(true), |memory| self.can_sign(&memory))?)
    }

    pub(in crate::service) async fn apply_retention(&self) -> Result<()> {
        let policy = self.policy().await?;
        let cutoff = |key| {
            Ok::<_, Error>(
                policy.retention(key)?.and_then(|kept| (Micros::from(Utc::now()) - kept).to_time()),
            )
        };
        if let Some(before) = cutoff(PolicyKey::KeepRecordings)? {
            self.purge_recordings(before).await?;
        }
        match cutoff(PolicyKey::KeepEntries)? {
            Some(before) => self.purge_entries(&self.plan_purge(&before).await?).await.map(drop),
            None => Ok(()),
        }
    }
}

pub(super) fn changed_meanwhile() -> Error {
    Error::input("the log has changed since this purge was planned; try again")
}
