//! Choosing among a database's hosts, and moving to another after a failover.
//!
//! A process uses one host at a time, and tries that one first. If it fails, all hosts are asked at
//! once, so that a silent one does not hold up the others.

use std::cmp::Reverse;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use sqlx::PgConnection;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::address::ServerAddress;
use super::host::Host;
use super::host_state::{HostState, timeline_of};
use super::session::{is_full, is_temporary};
use crate::model::lock::Locked;
use crate::storage::errors::cause;

/// How long the host in use may take to answer before the others are asked too.
const HEAD_START: Duration = Duration::from_secs(2);
/// Once a suitable host has answered, how long to wait for a better one, at least.
const MIN_GRACE: Duration = Duration::from_millis(300);
const PROMOTION_CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// A host that suits `target_session_attrs`.
#[derive(Clone, Copy)]
pub struct Choice {
    pub index: usize,
    /// None unless a primary is wanted.
    timeline: Option<u32>,
    is_preferred: bool,
}

struct Candidate {
    choice: Choice,
    connection: PgConnection,
}

/// Why a host cannot be used.
enum Rejection {
    Failed(sqlx::Error),
    Silent,
    WrongState(HostState),
    /// It takes writes, but another host has been promoted since.
    FormerPrimary,
}

type Rejections = Vec<(usize, Rejection)>;

impl From<sqlx::Error> for Rejection {
    fn from(error: sqlx::Error) -> Self {
        Self::Failed(error)
    }
}

impl Choice {
    fn replaces(self, other: Self) -> bool {
        self.index != other.index && self.timeline > other.timeline
    }
}

impl ServerAddress {
    pub(super) fn current(&self) -> Option<Choice> {
        *self.choice.locked()
    }

    /// Connects to the host in use, or else to the best that answers.
    pub(super) async fn connect(&self) -> sqlx::Result<(PgConnection, &Host)> {
        if !self.chooses_host() {
            let host = &self.hosts[0];
            return Ok((host.connect().await?, host));
        }
        let candidate = self.find_candidate().await;
        let Candidate { choice, connection } = candidate.map_err(|all| self.error_of(all))?;
        self.adopt(choice)
            .map_err(|rejection| self.error_of(vec![(choice.index, rejection)]))?;
        Ok((connection, &self.hosts[choice.index]))
    }

    /// The host that `connect` would use.
    pub(super) async fn find_host(&self) -> sqlx::Result<&Host> {
        if !self.chooses_host() {
            return Ok(&self.hosts[0]);
        }
        self.connect().await.map(|(_, host)| host)
    }

    async fn find_candidate(&self) -> Result<Candidate, Rejections> {
        if let Some(Choice { index, .. }) = self.current() {
            match timeout(HEAD_START, self.ask(index)).await {
                Ok(Ok(candidate)) => return Ok(candidate),
                // A full server is still the right one.
                Ok(Err(Rejection::Failed(error))) if is_full(&error) => {
                    return Err(vec![(index, error.into())]);
                }
                // It is asked again below, which reports the cause.
                Ok(Err(_)) | Err(_) => {}
            }
        }
        self.best_of((0..self.hosts.len()).collect()).await
    }

    /// Asks these hosts at once. The latest timeline wins, then the host in use, then the first.
    async fn best_of(&self, indexes: Vec<usize>) -> Result<Candidate, Rejections> {
        let started = Instant::now();
        let mut answers = FuturesUnordered::new();
        for index in indexes {
            answers.push(async move { (index, self.ask(index).await) });
        }
        let mut candidates = Vec::new();
        let mut rejections = Vec::new();
        let mut deadline = None;
        loop {
            let answer = match deadline {
                Some(deadline) => timeout_at(deadline, answers.next()).await.unwrap_or(None),
                None => answers.next().await,
            };
            match answer {
                Some((_, Ok(candidate))) => {
                    // On a slow network or a busy machine, the others need longer too.
                    deadline.get_or_insert(Instant::now() + MIN_GRACE + started.elapsed() * 2);
                    candidates.push(candidate);
                }
                Some((index, Err(rejection))) => rejections.push((index, rejection)),
                None => break,
            }
        }
        let in_use = self.current().map(|current| current.index);
        let rank = |Candidate { choice, .. }: &Candidate| {
            let is_in_use = Some(choice.index) == in_use;
            let order = Reverse(choice.index);
            (choice.is_preferred, choice.timeline, is_in_use, order)
        };
        candidates.into_iter().max_by_key(rank).ok_or(rejections)
    }

    /// Connects to one host, and checks that it suits.
    async fn ask(&self, index: usize) -> Result<Candidate, Rejection> {
        let host = &self.hosts[index];
        let asking = async {
            let mut connection = host.connect().await?;
            let state = HostState::of(&mut connection).await?;
            if !self.wanted.accepts(state) {
                return Err(Rejection::WrongState(state));
            }
            let timeline = if self.wanted.needs_primary() {
                timeline_of(&mut connection).await?
            } else {
                None
            };
            let choice = Choice {
                index,
                timeline,
                is_preferred: self.wanted.prefers(state),
            };
            if self.current().is_some_and(|now| now.replaces(choice)) {
                return Err(Rejection::FormerPrimary);
            }
            Ok(Candidate { choice, connection })
        };
        let answer = timeout(host.connect_timeout, asking).await;
        answer.unwrap_or(Err(Rejection::Silent))
    }

    /// Makes this the host in use, and closes every connection to the one before.
    fn adopt(&self, choice: Choice) -> Result<(), Rejection> {
        let mut current = self.choice.locked();
        // Another task may have found a newer primary meanwhile.
        if current.is_some_and(|now| now.replaces(choice)) {
            return Err(Rejection::FormerPrimary);
        }
        let before = current.replace(choice);
        drop(current);
        if let Some(before) = before.filter(|before| before.index != choice.index) {
            let from = &self.hosts[before.index];
            let to = &self.hosts[choice.index];
            tracing::info!("the database moved from {} to {}", from.place, to.place);
            from.disconnect();
        }
        Ok(())
    }

    /// One error that names each host and its cause. It is `ResourceBusy` if waiting may help.
    fn error_of(&self, mut rejections: Rejections) -> sqlx::Error {
        // A process that has had a host waits out a failover. A new one fails at once, as psql
        // does, since its URL may be wrong.
        let awaits_promotion = self.current().is_some();
        let may_pass = rejections.iter().any(|(_, rejection)| match rejection {
            Rejection::Failed(error) => is_temporary(error),
            Rejection::WrongState(_) => awaits_promotion,
            Rejection::Silent | Rejection::FormerPrimary => false,
        });
        rejections.sort_by_key(|(index, _)| *index);
        let describe = |(index, rejection): (usize, Rejection)| {
            let why = match rejection {
                Rejection::Failed(error) => cause(&error),
                Rejection::Silent => "it does not answer".into(),
                Rejection::WrongState(state) => state.describe().into(),
                Rejection::FormerPrimary => "it is a former primary, on an older timeline".into(),
            };
            format!("{}: {why}", self.hosts[index].place)
        };
        let causes: Vec<_> = rejections.into_iter().map(describe).collect();
        let kind = if may_pass {
            ErrorKind::ResourceBusy
        } else {
            ErrorKind::Other
        };
        io::Error::new(kind, causes.join("; ")).into()
    }
}

/// Moves to another host once it is promoted. This is for an old primary that is frozen, or still
/// running: its connections stay open, so nothing else would look for a new one.
pub async fn follow_promotions(address: Arc<ServerAddress>) {
    while address.has_several_hosts() && address.wanted.needs_primary() {
        sleep(PROMOTION_CHECK_INTERVAL).await;
        let Some(current) = address.current() else {
            continue;
        };
        let others = (0..address.hosts.len()).filter(|index| *index != current.index);
        let others: Vec<_> = others.collect();
        let Ok(Candidate { choice, .. }) = address.best_of(others).await else {
            continue;
        };
        if choice.replaces(current) && address.adopt(choice).is_ok() {
            continue;
        }
        // Both may lead to the same server. Move only if the host in use has stopped working.
        if let Err(error) = address.find_host().await {
            tracing::debug!(%error, "no host of the database can be used");
        }
    }
}
