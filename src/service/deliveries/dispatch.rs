//! A worker's turn at one endpoint. Under the endpoint's lock, and in one transaction, it records
//! attempts, claims what is due, and turns new entries into deliveries. Sending comes after.

use std::ops::ControlFlow;
use std::sync::Arc;

use chrono::Utc;

use super::endpoints::about;
use super::packer::{Packed, Packer};
use super::webhooks::is_disabled;
use crate::domain::chain::Seq;
use crate::domain::delivery::endpoint::{EndpointId, Standing};
use crate::domain::delivery::event_types::EXHAUSTED;
use crate::domain::delivery::schedule::{Next, Verdict};
use crate::domain::delivery::{DeliveryId, Status};
use crate::domain::entry::Entry;
use crate::domain::error::Result;
use crate::domain::json::Json;
use crate::domain::query::SavedQueries;
use crate::domain::time::{Micros, Period};
use crate::outbound::{Outcome, Parcel, Route};
use crate::service::Service;
use crate::store::{Claim, Settled, StoredEndpoint, Topic, Transaction, WorkerId};

/// Beyond this many due deliveries, new entries wait in the log, where they cost nothing.
const MOST_PENDING: usize = 1000;
const MOST_READ: i64 = 8192;
const MOST_BYTES: usize = 4 << 20;

/// A claimed delivery, ready to send.
pub struct Errand {
    pub number: i64,
    attempts_before: u32,
    status_before: Option<u16>,
    created_at: Micros,
    parcel: Parcel,
}

impl Errand {
    pub fn bytes(&self) -> usize {
        self.parcel.body.len()
    }
}

#[derive(Clone)]
pub struct Sent {
    pub number: i64,
    attempts: u32,
    status_before: Option<u16>,
    created_at: Micros,
    pub outcome: Outcome,
}

/// What a worker brings to its turn.
#[derive(Default)]
pub struct Report {
    pub sent: Vec<Sent>,
    /// Claims that it gives back.
    pub unsent: Vec<i64>,
    /// Claims that it keeps.
    pub held: Vec<i64>,
    pub renews_lease: bool,
    /// How many more it wants.
    pub room: usize,
    pub is_leaving: bool,
}

/// What it takes away.
#[derive(Default)]
pub struct Orders {
    /// None while nothing may be sent.
    pub route: Option<Arc<Route>>,
    pub errands: Vec<Errand>,
    /// Claims that had lapsed, and are now another's.
    pub lost: Vec<i64>,
    /// There is more to do at once.
    pub has_more: bool,
    /// When something is next due.
    pub due_in: Option<Period>,
    /// Whether a new entry could change anything.
    pub awaits_entries: bool,
    /// A batch is filling, and each turn reads it again.
    pub is_gathering: bool,
}

struct Turn<'a> {
    service: &'a Service,
    transaction: Transaction,
    stored: StoredEndpoint,
    claim: Claim,
    head: Seq,
    now: Micros,
    orders: Orders,
    entries: Vec<Entry<'static>>,
}

impl Service {
    pub fn lease(&self) -> Period {
        self.machine.outbound.settings.lease.max(Period::seconds(1))
    }

    pub async fn run_errand(&self, route: &Route, errand: Errand) -> Sent {
        let Errand { number, attempts_before, status_before, created_at, parcel } = errand;
        Sent {
            number,
            status_before,
            attempts: attempts_before + 1,
            created_at,
            outcome: self.machine.outbound.send(route, parcel).await,
        }
    }

    pub async fn take_turn(
        &self,
        id: EndpointId,
        worker: WorkerId,
        report: &Report,
    ) -> Result<Orders> {
        let mut transaction = self.store.begin(&self.org).await?;
        let Some(stored) = transaction.lock_endpoint(id).await? else {
            return transaction.commit().await.map(|()| Orders::default());
        };
        let (head, now) = transaction.head_and_clock().await?;
        let (before, claim) =
            (stored.standing.clone(), Claim { worker, until: now + self.lease() });
        let (orders, entries) = Default::default();
        let mut turn =
            Turn { service: self, transaction, stored, claim, head, now, orders, entries };
        turn.record(&report.sent).await?;
        turn.move_leases(report).await?;
        let mut failed = 0;
        match (&turn.stored.endpoint.disabled, turn.stored.standing.held_until) {
            (Some(reason), _) => {
                failed = turn.transaction.give_up(id, None, &is_disabled(reason), now).await?
            }
            (_, Some(end)) if end > now => turn.orders.due_in = Some(end - now),
            _ if report.is_leaving => turn.transaction.announce(Topic::Queue).await?,
            _ => turn.find_work(report).await?,
        }
        let Turn { mut transaction, stored, orders, entries, .. } = turn;
        let has_moved =
            report.sent.len() + report.unsent.len() + orders.errands.len() > 0 || failed > 0;
        if has_moved || stored.standing != before {
            transaction.save_standing(id, &stored.standing).await?;
        }
        self.commit_with_entries(transaction, entries).await.map(|()| orders)
    }
}

impl Turn<'_> {
    fn id(&self) -> EndpointId {
        self.stored.endpoint.id
    }

    async fn record(&mut self, sent: &[Sent]) -> Result<()> {
        let (service, now, was_enabled) =
            (self.service, self.now, self.stored.endpoint.disabled.is_none());
        let settings = &service.machine.outbound.settings;
        let mut settled = Vec::with_capacity(sent.len());
        for one in sent {
            let Outcome { attempt, verdict, hold } = &one.outcome;
            let is_stream = self.stored.endpoint.is_stream();
            // A service that is coming back may refuse once what it then takes.
            let is_fluke = *verdict == Verdict::Refused
                && one.attempts > 1
                && one.status_before != attempt.status;
            let next = settings.next(
                if is_fluke { Verdict::Unavailable } else { *verdict },
                one.attempts,
                is_stream,
                rand::random(),
            );
            let standing = &mut self.stored.standing;
            standing.held_until = standing.held_until.max(hold.map(|hold| now + hold));
            let (status, due_at) = match next {
                Next::Delivered => (Status::Delivered, None),
                Next::Failed => (Status::Failed, None),
                Next::Retry(wait) | Next::Persist(wait) => {
                    (Status::Retrying, standing.held_until.max(Some(now + wait)))
                }
            };
            settled.push(Settled { number: one.number, attempt, status, due_at });
            if next == Next::Delivered {
                (standing.failing_since, standing.delivered_at, standing.has_gap) =
                    (None, Some(now), false);
                continue;
            }
            let failing_for = now - *standing.failing_since.get_or_insert(now);
            let is_exhausted = matches!(next, Next::Failed | Next::Persist(_));
            // A gap in a stream is news even within an outage that has been reported.
            let opens_gap = is_stream
                && next == Next::Failed
                && !std::mem::replace(&mut standing.has_gap, true);
            if *verdict == Verdict::Gone {
                self.disable(one, "it answered 410 Gone".into());
            } else if opens_gap || is_exhausted && standing.is_news(one.created_at) {
                standing.reported_at = Some(now);
                let message = format!(
                    "attempt {} at {} failed: {}",
                    one.attempts,
                    self.stored.endpoint.address,
                    attempt.error.as_deref().unwrap_or_default()
                );
                self.log(EXHAUSTED, one, message);
            } else if is_exhausted && failing_for >= settings.disable_after {
                self.disable(one, format!("it failed for {}", failing_for.roughly()));
            }
        }
        if was_enabled && self.stored.endpoint.disabled.is_some() {
            self.transaction.save_endpoint(&self.stored).await?;
        }
        self.transaction.settle(self.id(), self.claim.worker, &settled, now).await
    }

    /// A channel is never disabled: nobody would be told.
    fn disable(&mut self, last: &Sent, reason: String) {
        if self.stored.endpoint.disabled.is_none() && self.stored.endpoint.subscription().is_some()
        {
            self.stored.endpoint.disabled = Some(reason.clone());
            self.log("webhook.disabled", last, reason);
        }
    }

    fn log(&mut self, action: &'static str, last: &Sent, message: String) {
        let delivery = DeliveryId { endpoint: self.id(), number: last.number };
        let details = [
            ("resource", about(&self.stored.endpoint).1.into_owned()),
            ("outcome", Json::string("failure")),
            ("message", Json::string(message)),
            ("metadata", Json::object([("delivery", Json::string(delivery.to_string()))])),
        ];
        self.entries.push(Entry::automatic(action, details));
    }

    async fn move_leases(&mut self, report: &Report) -> Result<()> {
        let release = Claim { until: self.now, ..self.claim };
        self.transaction.move_lease(self.id(), &report.unsent, release, true).await?;
        if report.renews_lease {
            let kept =
                self.transaction.move_lease(self.id(), &report.held, self.claim, false).await?;
            self.orders.lost =
                report.held.iter().copied().filter(|number| !kept.contains(number)).collect();
        }
        Ok(())
    }

    async fn find_work(&mut self, report: &Report) -> Result<()> {
        let (id, now, is_stream) = (self.id(), self.now, self.stored.endpoint.is_stream());
        let route =
            Route::new(self.stored.endpoint.clone(), self.service.secrets_of(&self.stored)?);
        let mut waiting = match is_stream {
            true => self.transaction.in_line(id).await?,
            false => self.transaction.due(id, now).await?,
        };
        waiting.retain(|delivery| !report.held.contains(&delivery.number));
        // In a stream, the first that is not due holds up all the rest.
        let due = waiting.iter().take_while(|delivery| delivery.due_at <= now).count();
        let mut bytes = 0;
        let fitting = waiting[..due].iter().take(report.room).take_while(|delivery| {
            bytes += delivery.bytes;
            bytes - delivery.bytes < MOST_BYTES
        });
        let numbers: Vec<i64> = fitting.map(|delivery| delivery.number).collect();
        self.claim(&route, &numbers).await?;
        self.orders.has_more = due > numbers.len();

        let (left, room) = (waiting.len() - numbers.len(), report.room - numbers.len());
        match (is_stream, left) {
            (true, 1..) => {}
            // With no room at all the endpoint is slow, and what waits for it should be seen to.
            (false, _) if report.room == 0 => {
                self.read_log(MOST_PENDING.saturating_sub(left), None).await?
            }
            (_, 0) => self.read_log(room, Some(self.claim)).await?,
            _ => {}
        }
        let next = self.transaction.next_due(id, now).await?.map(|next| next - now);
        self.orders.due_in = next.into_iter().chain(self.orders.due_in).min();
        self.orders.route = Some(route.into());
        Ok(())
    }

    async fn claim(&mut self, route: &Route, numbers: &[i64]) -> Result<()> {
        let claimed = self.transaction.claim(self.id(), numbers, self.claim).await?;
        let seqs: Vec<Seq> = claimed.iter().flat_map(|delivery| delivery.seqs()).copied().collect();
        let entries = self.transaction.entries(&seqs).await?;
        for delivery in claimed {
            let (number, routing_key) = (delivery.id.number, route.secret().unwrap_or_default());
            match self.service.parcel_of(
                &route.endpoint,
                &delivery,
                &entries,
                routing_key,
                self.now,
            ) {
                Ok(parcel) => {
                    let (attempts_before, created_at) =
                        (delivery.attempt_count, delivery.created_at);
                    self.orders.errands.push(Errand {
                        number,
                        attempts_before,
                        status_before: delivery.last_response_status,
                        created_at,
                        parcel,
                    });
                }
                Err(why) => drop(
                    self.transaction
                        .give_up(self.id(), Some(number), &why.to_string(), self.now)
                        .await?,
                ),
            }
        }
        Ok(())
    }

    /// Moves the cursor on, making up to `wanted` deliveries.
    async fn read_log(&mut self, wanted: usize, claim: Option<Claim>) -> Result<()> {
        let (id, start) = (self.id(), self.stored.standing.cursor);
        let Some(subscription) = self.stored.endpoint.subscription() else { return Ok(()) };
        self.orders.awaits_entries = true;
        if start >= self.head {
            return Ok(());
        }
        let uses_saved = SavedQueries::may_matter_to(&subscription.filter);
        let saved =
            if uses_saved { self.transaction.saved_queries().await? } else { Default::default() };
        let interest = subscription.interest(id, &saved, Utc::now())?;
        let mut packer = Packer::new(subscription, self.service.sender(), self.now);
        let is_full = |packer: &Packer<'_>| {
            packer.closed.len() >= wanted || packer.closed_bytes >= MOST_BYTES
        };
        let (mut read, end) = (start, self.head.min(Seq(start.0.saturating_add(MOST_READ))));
        // Rows that are asked for come whether they are needed or not, so ask for few at first.
        let mut span = (wanted * subscription.batch_size()) as i64;
        while read < end && !is_full(&packer) {
            let (first, last) = (read, end.min(Seq(read.0.saturating_add(span))));
            read = last;
            self.transaction
                .read_on(first, last, &mut |document| {
                    if interest.is_live_for(document) {
                        packer.add(document);
                    }
                    if !is_full(&packer) {
                        return ControlFlow::Continue(());
                    }
                    read = document.seq().unwrap_or(read);
                    ControlFlow::Break(())
                })
                .await?;
            span = span.max(16) * 4;
        }
        self.orders.has_more |= read < self.head;
        if let Some(open) = &packer.open {
            let closes_at = open.opened_at + subscription.batch_wait;
            let is_last = read >= self.head && !is_full(&packer);
            if (is_last && closes_at <= self.now) || (!is_last && packer.closed.is_empty()) {
                packer.close();
            } else {
                read = open.seqs.first().map_or(read, |first| first.previous());
                (self.orders.due_in, self.orders.is_gathering) =
                    (Some(closes_at - self.now), is_last);
            }
        }
        let standing: &mut Standing = &mut self.stored.standing;
        standing.cursor = read;
        let new: Vec<_> = packer.closed.iter().map(|packed| packed.to_delivery(standing)).collect();
        self.transaction.enqueue(id, &new, claim, self.now).await?;
        self.orders.has_more |= claim.is_none() && !new.is_empty();
        for (Packed { event_type, body, .. }, delivery) in
            packer.closed.into_iter().zip(new).filter(|_| claim.is_some())
        {
            let number = delivery.number;
            let message_id = DeliveryId { endpoint: id, number }.message_id(&self.service.org.log);
            let parcel = Parcel { message_id, event_type, body };
            self.orders.errands.push(Errand {
                number,
                attempts_before: 0,
                status_before: None,
                created_at: self.now,
                parcel,
            });
        }
        Ok(())
    }
}
