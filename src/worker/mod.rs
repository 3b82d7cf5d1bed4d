//! The background worker: deliveries, rules and housekeeping for every organisation. It keeps no
//! state of its own, so any number can run at once, and any can be killed.

mod chores;
mod lane;

use std::collections::{BTreeSet, HashMap};
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use strum::VariantArray;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;

use crate::domain::delivery::endpoint::EndpointId;
use crate::domain::error::Result;
use crate::domain::lock::Locked;
use crate::service::{Job, Service, Topic, WorkerCard, WorkerId};

/// How often it says that it lives, and looks for what a lost notification hid.
const ROUND: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(500);
/// Transactions at once. The rest of the pool is for the dashboard that it may run in.
const MOST_TRANSACTIONS: usize = 6;

/// What all of a worker's tasks share.
struct Crew {
    id: WorkerId,
    transactions: Semaphore,
    complain: Box<dyn Fn(&str) + Send + Sync>,
    complained: Mutex<HashMap<String, Instant>>,
}

impl Crew {
    /// The same trouble is mentioned once in a while, not at every try.
    fn complain(&self, trouble: impl ToString) {
        let mut complained = self.complained.locked();
        complained.retain(|_, when| when.elapsed() < Duration::from_secs(600));
        complained.entry(trouble.to_string()).or_insert_with_key(|trouble| {
            (self.complain)(trouble);
            Instant::now()
        });
    }
}

/// What a task is told. The numbers only grow.
#[derive(Clone, Copy, Default, PartialEq)]
struct Signals {
    entries: u64,
    other_news: u64,
    /// Finish within this time, and stop.
    leave: Option<Duration>,
}

struct Task {
    signals: watch::Sender<Signals>,
    handle: JoinHandle<()>,
}

impl Task {
    fn spawn<F: Future<Output = ()> + Send + 'static>(
        work: impl FnOnce(watch::Receiver<Signals>) -> F,
    ) -> Self {
        let (signals, receiver) = watch::channel(Signals::default());
        Self { signals, handle: tokio::spawn(work(receiver)) }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.handle.abort();
    }
}

/// One organisation's tasks.
struct Team {
    service: Service,
    lanes: HashMap<EndpointId, Task>,
    chores: Vec<Task>,
}

pub struct Worker {
    service: Service,
    card: WorkerCard,
    crew: Arc<Crew>,
    teams: HashMap<String, Team>,
}

impl Worker {
    /// `role` is the command that it runs in.
    pub fn new(
        service: Service,
        role: &str,
        complain: impl Fn(&str) + Send + Sync + 'static,
    ) -> Self {
        let card = service.worker_card(role);
        let (transactions, complain) = (Semaphore::new(MOST_TRANSACTIONS), Box::new(complain));
        let crew = Crew { id: card.id, transactions, complain, complained: Mutex::default() };
        Self { service, card, crew: crew.into(), teams: HashMap::new() }
    }

    /// Works until `stop` says how long requests under way may still take. Then it hands its
    /// claims back.
    pub async fn run(mut self, stop: impl Future<Output = Duration>) {
        let inboxes =
            Task::spawn(|_| chores::chain_inboxes(self.service.clone(), self.crew.clone()));
        let grace = tokio::select! {
            grace = stop => grace,
            never = self.supervise() => match never {},
        };
        drop(inboxes);
        let mut lanes =
            Vec::from_iter(self.teams.drain().flat_map(|(_, team)| team.lanes.into_values()));
        lanes
            .iter()
            .for_each(|lane| lane.signals.send_modify(|signals| signals.leave = Some(grace)));
        let leaving = async {
            for lane in &mut lanes {
                let _ = (&mut lane.handle).await;
            }
            self.service.end_shift(self.card.id).await
        };
        // With the database away, claims lapse by themselves.
        let _ = tokio::time::timeout(grace + Duration::from_secs(2), leaving).await;
    }

    async fn supervise(&mut self) -> Infallible {
        let mut seen_up = Instant::now();
        loop {
            let Err(error) = self.serve(&mut seen_up).await;
            self.crew.complain(self.service.revive_database(seen_up).await.err().unwrap_or(error));
            tokio::time::sleep(RETRY).await;
        }
    }

    async fn serve(&mut self, seen_up: &mut Instant) -> Result<Infallible> {
        let mut shift = self.service.start_shift().await?;
        loop {
            let duties = self.service.report_in(&mut shift, &mut self.card).await?;
            *seen_up = Instant::now();
            self.teams.retain(|org, _| duties.iter().any(|(open, _)| open == org));
            for (org, duties) in duties {
                duties
                    .refusals
                    .iter()
                    .for_each(|refusal| self.crew.complain(format!("{org}: {refusal}")));
                self.staff(org, &duties.endpoints).await?;
            }
            self.teams.values().for_each(|team| team.tell(Topic::Queue));
            while let Some(left) = ROUND.checked_sub(seen_up.elapsed()) {
                let changes = shift.wait(left).await?;
                let mut needs_a_look = false;
                for change @ (_, topic) in changes {
                    let mut teams =
                        self.teams.values().filter(|team| team.service.hears(change)).peekable();
                    needs_a_look |=
                        topic == Topic::Endpoints || teams.peek().is_none() && topic == Topic::Log;
                    teams.for_each(|team| team.tell(topic));
                }
                if needs_a_look {
                    break;
                }
            }
        }
    }

    async fn staff(&mut self, org: String, endpoints: &[EndpointId]) -> Result<()> {
        let crew = &self.crew;
        let team = match self.teams.remove(&org) {
            Some(team) => team,
            None => {
                let service = self.service.in_org(&org).await?;
                let mut chores = vec![Task::spawn(|signals| {
                    chores::react(service.clone(), crew.clone(), signals)
                })];
                chores.push(Task::spawn(|signals| {
                    chores::watch_over(service.clone(), crew.clone(), signals)
                }));
                chores.extend(Job::VARIANTS.iter().map(|job| {
                    Task::spawn(|_| chores::repeat(*job, service.clone(), crew.clone()))
                }));
                Team { service, lanes: HashMap::new(), chores }
            }
        };
        let Team { service, lanes, .. } = self.teams.entry(org).or_insert(team);
        let wanted = BTreeSet::from_iter(endpoints);
        lanes.retain(|id, lane| wanted.contains(id) && !lane.handle.is_finished());
        for id in endpoints {
            let start =
                || Task::spawn(|signals| lane::run(service.clone(), crew.clone(), *id, signals));
            lanes.entry(*id).or_insert_with(start);
        }
        Ok(())
    }
}

impl Team {
    fn tell(&self, topic: Topic) {
        for task in self.lanes.values().chain(&self.chores) {
            match topic {
                Topic::Log => task.signals.send_modify(|signals| signals.entries += 1),
                Topic::Queue | Topic::Workers => {
                    task.signals.send_modify(|signals| signals.other_news += 1)
                }
                Topic::Endpoints
                | Topic::Deliveries
                | Topic::Alerts
                | Topic::Inbox
                | Topic::Proof
                | Topic::Access => {}
            }
        }
    }
}
