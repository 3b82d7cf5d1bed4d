//! Erasing entries or a recording, with every copy that auditty holds.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;
use serde::{Deserialize, Serialize};

use super::signer::Declaration;
use crate::domain::alerting::notification::Link;
use crate::domain::alerting::ruleset::Ruleset;
use crate::domain::chain::{Hash, Seq};
use crate::domain::document::Document;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::naming::check_reason;
use crate::domain::policy::PolicyKey;
use crate::domain::proof::statement::{Deed, HOW, Tombstone};
use crate::domain::query::{Field, Query, Test};
use crate::domain::text::{count_of_entries, thousands};
use crate::domain::time::Micros;
use crate::service::log::resource;
use crate::service::{GO_ON, Service};
use crate::store::{Counter, ERASED, Transaction};

const MOST_ERASED: usize = 100_000;
/// So many go in one signed entry.
const AT_ONCE: usize = 1000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Erasure {
    /// It may spell the secret out, so it is logged nowhere.
    pub query: String,
    pub recording: Option<String>,
    pub reason: String,
    /// Later entries are left alone: nobody was asked about them.
    pub up_to: Option<Seq>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Erased {
    pub erased: u64,
    pub recording: Option<String>,
    /// auditty's own entries that repeated a part of them.
    pub copies: u64,
    /// The webhooks and channels that have been sent any of it.
    pub webhooks: Vec<String>,
}

impl std::fmt::Display for Erased {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "Erased {}",
            self.recording
                .as_ref()
                .map_or_else(|| count_of_entries(self.erased), |id| format!("the recording {id}"))
        )?;
        if self.copies > 0 {
            write!(
                formatter,
                ", and {} of auditty's own that repeated a part",
                thousands(self.copies)
            )?;
        }
        match self.webhooks.join(", ") {
            names if names.is_empty() => formatter.write_str("."),
            names => write!(formatter, ". Already sent to, and to be removed there: {names}."),
        }
    }
}

type Victims = BTreeMap<Seq, Tombstone>;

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
    read().filter(|_| !document.is_tampered()).ok_or_else(tampered)
}

impl Service {
    /// What to ask before erasing, and the request that then erases just that.
    pub async fn plan_erasure(&self, erasure: &Erasure) -> Result<(String, Erasure)> {
        let (head, mut shown) = (self.head().await?, Vec::new());
        let erasure = Erasure { up_to: Some(head), ..erasure.clone() };
        let victims = self
            .find_victims(&erasure, &mut |document| {
                shown.extend((shown.len() < 5).then(|| {
                    format!("\n  #{} {}", document.seq().unwrap_or_default(), document.headline())
                }));
            })
            .await?;
        let count = victims.len();
        let what = erasure
            .recording
            .as_ref()
            .map_or_else(|| count_of_entries(count as u64), |id| format!("the recording {id}"));
        let list = shown.concat() + if count > shown.len() { "\n  …" } else { "" };
        Ok((format!("This erases {what}, for good.{list}\nErase?"), erasure))
    }

    async fn find_victims(
        &self,
        erasure: &Erasure,
        visit: &mut (impl FnMut(&Document<'_>) + Send),
    ) -> Result<Victims> {
        check_reason(&erasure.reason)?;
        let (hold, seals, mut victims) = (
            self.holds().await?.into_iter().next(),
            self.seals_of_kept_recordings().await?,
            Victims::new(),
        );
        let check_hold = |seq: Seq| match &hold {
            Some(hold) if hold.from <= seq => Err(Error::Denied(format!(
                "the legal hold {} keeps entry #{seq}, so nothing was erased",
                hold.name
            ))),
            _ => Ok(()),
        };
        let query = match (&erasure.recording, self.parse(&erasure.query).await?) {
            (Some(id), query) if query == Query::EVERYTHING => {
                self.check_recording_exists(id).await?;
                let seal = seals
                    .iter()
                    .find(|seal| seal.recording == *id)
                    .ok_or_else(|| Error::input(format!("the recording {id} has not ended yet")))?;
                return check_hold(seal.seq).map(|()| victims);
            }
            (None, query) if query != Query::EVERYTHING => query,
            _ => {
                return Err(Error::field(
                    "query",
                    "say what to erase: a query, or else one recording",
                ));
            }
        };
        let query = query.and(Query::Field(
            Field::Seq,
            vec![Test::between(1, erasure.up_to.unwrap_or(Seq::MAX).0)],
        ));
        let mut keep = |document: &Document<'_>| {
            // The proof stands on these, and they hold nothing of any other entry.
            if document.text(&["via", "how"]) == Some(HOW) {
                return GO_ON;
            }
            let tombstone = tombstone_of(document)?;
            check_hold(tombstone.seq)?;
            if let Some(seal) = seals.iter().find(|seal| seal.seq == tombstone.seq) {
                return Err(Error::input(format!(
                    "entry #{} seals a recording; erase that first, with --recording {}",
                    seal.seq, seal.recording
                )));
            } else if victims.len() == MOST_ERASED {
                return Err(Error::TooLarge(format!(
                    "one erasure can take {}; narrow the query",
                    count_of_entries(MOST_ERASED as u64)
                )));
            }
            victims.insert(tombstone.seq, tombstone);
            visit(document);
            GO_ON
        };
        self.search(query, &mut keep).await?;
        if victims.is_empty() {
            Err(Error::NotFound("no entry that can be erased matches".into()))
        } else {
            Ok(victims)
        }
    }

    pub async fn erase(&self, erasure: &Erasure) -> Result<Erased> {
        // A mistake is refused before anything is signed.
        self.find_victims(erasure, &mut |_| {}).await?;
        let mut turn = self.take_signing_turn().await?;
        let key = self.signing_key(&mut turn).await?;
        let mut transaction = self.store.begin_forgetting(&self.org).await?;
        // With rules at rest, no new copy appears.
        transaction.advance(Counter::Reacted, 0).await?;
        self.index_to_the_head().await?;
        let (mut erased, victims) = self.erase_with_copies(&mut transaction, erasure).await?;
        if let Some(id) = &erasure.recording {
            transaction.remove_recordings(std::slice::from_ref(id), true).await?;
            transaction
                .erase_notifications(
                    |line| matches!(&line.link, Some(Link::Recording(own)) if own == id),
                )
                .await?;
        }
        let (mut chain, reason) = (transaction.lock_chain().await?, erasure.reason.trim());
        if let Some(id) = &erasure.recording {
            let (deed, details) =
                (Deed::RecordingsRemoved(vec![id.clone()]), vec![resource("recording", id)]);
            self.declare(
                &mut chain,
                &[&key],
                Declaration { action: "recording.erased", deed, reason, details },
            )
            .await?;
        }
        for some in victims.chunks(AT_ONCE) {
            let seqs = Json::Array(some.iter().map(|entry| Json::number(entry.seq)).collect());
            let details = vec![
                resource("log", self.org()),
                (
                    "metadata",
                    Json::object([("seq", seqs), ("webhooks", Json::of(&erased.webhooks))]),
                ),
            ];
            self.declare(
                &mut chain,
                &[&key],
                Declaration {
                    action: "entry.erased",
                    deed: Deed::Erased(some.into()),
                    reason,
                    details,
                },
            )
            .await?;
        }
        chain.commit().await?;
        erased.recording = erasure.recording.clone();
        self.catch_up_and_sign(&mut turn, &key).await.map(|_| erased)
    }

    /// Removes each source whose entries all go; `going` counts those by name.
    async fn forget_sources(
        &self,
        transaction: &mut Transaction,
        going: &BTreeMap<String, u64>,
    ) -> Result<()> {
        for source in self.store.sources(&self.org).await? {
            let Some(going) = going.get(&source.name) else { continue };
            let query = Query::Field(
                Field::path("source"),
                vec![Test::Equals(source.name.as_str().into())],
            );
            if self.count(query).await? <= *going {
                transaction.remove_source_name(&source.name).await?;
            }
        }
        Ok(())
    }

    async fn erase_with_copies(
        &self,
        transaction: &mut Transaction,
        erasure: &Erasure,
    ) -> Result<(Erased, Vec<Tombstone>)> {
        let (saved, rules, endpoints) = (
            transaction.saved_queries().await?,
            transaction.rules().await?,
            transaction.endpoints().await?,
        );
        let mut ruleset = Ruleset::default();
        rules
            .iter()
            .enumerate()
            .for_each(|(place, rule)| drop(ruleset.add(place, rule, &saved, Utc::now())));
        let interests = Vec::from_iter(endpoints.iter().filter_map(|stored| {
            Some((
                stored,
                stored
                    .endpoint
                    .subscription()?
                    .interest(stored.endpoint.id, &saved, Utc::now())
                    .ok()?,
            ))
        }));
        let forgotten_before = transaction
            .policy()
            .await?
            .retention(PolicyKey::KeepDeliveries)?
            .map(|kept| Micros::now() - kept);
        let (mut groups, mut told) = (BTreeSet::new(), BTreeSet::new());
        let mut trace = |document: &Document<'_>, groups: &mut BTreeSet<_>| {
            ruleset.try_on(document, Micros::now, |place, hit| {
                groups.extend((!hit.group.is_empty()).then_some((rules[place].id, hit.group)))
            });
            // Where the history of deliveries no longer reaches, the subscription tells.
            let seq = document
                .seq()
                .filter(|_| document.recorded_at() < forgotten_before)
                .unwrap_or_default();
            let got_it = interests.iter().filter(|(stored, interest)| {
                stored.endpoint.id.0 < seq.0
                    && seq <= stored.standing.cursor
                    && interest.is_live_for(document)
            });
            told.extend(got_it.map(|(stored, _)| stored.endpoint.name.clone()));
        };
        let mut sources = BTreeMap::<String, u64>::new();
        let mut see_victim = |document: &Document<'_>| {
            *sources.entry(document.text(&["source"]).unwrap_or_default().into()).or_default() += 1;
            trace(document, &mut groups)
        };
        let mut victims = self.find_victims(erasure, &mut see_victim).await?;
        let (asked_for, Some(first)) = (victims.len(), victims.keys().next().copied()) else {
            return Ok(Default::default());
        };
        self.forget_sources(transaction, &sources).await?;

        let (mut alerts, mut untainted) = (Vec::new(), transaction.all_alerts().await?);
        let own = self
            .parse(&format!("source:auditty action:audit.flagged,alert.* seq:>{first}"))
            .await?;
        // A hold keeps all that comes after its first entry, copies too.
        let held_from = self.holds().await?.first().map_or(Seq::MAX, |hold| hold.from);
        // A copy may have raised an alert of its own.
        loop {
            alerts.extend(untainted.extract_if(.., |alert| {
                let is_of_their_group = groups.contains(&(alert.rule_id, alert.group.clone()));
                match alert.entries {
                    None => is_of_their_group,
                    Some((first, last)) if alert.group.is_empty() => {
                        victims.range(first..=last.max(first)).next().is_some()
                    }
                    Some((first, last)) => {
                        is_of_their_group
                            || victims.contains_key(&first)
                            || victims.contains_key(&last)
                    }
                }
            }));
            let mut copies = Victims::new();
            let mut keep_copy = |document: &Document<'_>| {
                let number =
                    |path: &[&str]| document.text(path).and_then(|number| number.parse().ok());
                let is_copy = match document.is_about_an_alert() {
                    true => {
                        document.text(&["metadata", "group"]).is_some()
                            && number(&["resource", "id"])
                                .is_some_and(|id| alerts.iter().any(|alert| alert.id == id))
                    }
                    false => number(&["metadata", "seq"])
                        .is_some_and(|seq| victims.contains_key(&Seq(seq))),
                };
                if is_copy && !document.seq().is_some_and(|seq| victims.contains_key(&seq)) {
                    tombstone_of(document)
                        .map(|tombstone| copies.insert(tombstone.seq, tombstone))?;
                    trace(document, &mut groups);
                }
                GO_ON
            };
            self.search(own.clone(), &mut keep_copy).await?;
            if let Some((seq, _)) = copies.range(held_from..).next() {
                return Err(Error::Denied(format!(
                    "a legal hold keeps entry #{seq}, which repeats a part of these, so nothing was erased"
                )));
            } else if copies.is_empty() {
                break;
            }
            victims.extend(copies);
        }
        let is_tainted = |id: i64| alerts.iter().any(|alert| alert.id == id);

        let (seqs, tombstones): (Vec<Seq>, Vec<Tombstone>) = victims.iter().unzip();
        transaction.erase_entries(&tombstones).await?;
        let threads = Vec::from_iter(alerts.iter().map(|alert| self.alert_thread(alert.id)));
        for stored in &endpoints {
            transaction.lock_endpoint(stored.endpoint.id).await?;
            if transaction.erase_from_deliveries(stored.endpoint.id, &seqs, &threads).await? {
                told.insert(stored.endpoint.name.clone());
            }
        }
        transaction
            .erase_notifications(|line| match line.link {
                Some(Link::Entry(seq)) => victims.contains_key(&seq),
                Some(Link::Alert(id)) => is_tainted(id),
                _ => line.first_entry.is_some_and(|seq| victims.contains_key(&seq)),
            })
            .await?;
        for alert in &mut alerts {
            alert.detail = ERASED.into();
            if !alert.group.is_empty() {
                groups.insert((alert.rule_id, std::mem::replace(&mut alert.group, ERASED.into())));
                alert.query.clear();
            }
        }
        transaction
            .replace_groups(
                &Vec::from_iter(groups.iter().map(|(rule, group)| (*rule, group.as_str()))),
                &[],
            )
            .await?;
        transaction.save_alerts(alerts.iter_mut().collect()).await?;
        Ok((
            Erased {
                erased: asked_for as u64,
                recording: None,
                copies: (victims.len() - asked_for) as u64,
                webhooks: told.into_iter().collect(),
            },
            tombstones,
        ))
    }
}
