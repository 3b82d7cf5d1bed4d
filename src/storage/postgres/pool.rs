//! A small pool of connections.
//!
//! sqlx's pool will not do here. It reuses connections in turn, so that one poll a second keeps them
//! all open; it hides why it cannot connect; and tasks that each hold one connection and need
//! another can deadlock in it.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Deserialize;
use sqlx::{Connection as _, PgConnection};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};

use super::address::ServerAddress;
use super::listener::{Listener, SharedListener};
use super::session::{Session, is_temporary, refuse_transaction_pooler};
use super::{monitor, selection, suspension};
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::storage::background::BackgroundTask;
use crate::storage::errors::{cause, wrap_error};
use crate::storage::waits::{self, Wait};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(30);
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// The idle timeout when over half of the server's connections are taken. One connection is exempt.
const CROWDED_IDLE_TIMEOUT: Duration = Duration::from_millis(250);
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// A connection that has been idle for longer is tested before use.
const PING_AFTER: Duration = Duration::from_millis(100);
const PING_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECT_RETRY: Duration = Duration::from_millis(200);

/// The most connections that a pool opens.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "u16")]
pub struct PoolSize(usize);

impl PoolSize {
    /// Connections reserved for tasks that hold one already, and need a second or third.
    const RESERVED: usize = 2;

    /// How many tasks can hold a connection at once.
    pub fn concurrency(self) -> usize {
        self.0 - Self::RESERVED
    }
}

impl Default for PoolSize {
    fn default() -> Self {
        Self(10)
    }
}

impl TryFrom<u16> for PoolSize {
    type Error = &'static str;

    fn try_from(size: u16) -> Result<Self, Self::Error> {
        (size >= 4)
            .then_some(Self(size.into()))
            .ok_or("pool_size must be 4 or more")
    }
}

/// Clones share the same connections.
#[derive(Clone)]
pub struct ConnectionPool {
    shared: Arc<PoolInner>,
    listener: Arc<SharedListener>,
    _maintenance: Arc<[BackgroundTask; 3]>,
}

pub struct PoolInner {
    pub address: Arc<ServerAddress>,
    size: PoolSize,
    first_slots: Arc<Semaphore>,
    second_slot: Arc<Semaphore>,
    last_slot: Arc<Semaphore>,
    state: Mutex<State>,
    returned: Notify,
}

#[derive(Default)]
struct State {
    /// The most recently used is last, and is used next.
    idle: Vec<Idle>,
    in_use: HashMap<u64, InUse>,
    next_id: u64,
    is_server_crowded: bool,
}

struct Idle {
    session: Session,
    since: Instant,
    /// False if a query may still be under way.
    is_clean: bool,
}

pub struct InUse {
    pub backend_pid: i32,
    pub since: Instant,
    task: Option<tokio::task::Id>,
    /// Whether its task may have the last slot.
    has_priority: bool,
}

/// The kinds of slot in the pool. Reserving two prevents deadlock: the task with the last slot
/// needs no other, and so finishes, and the task with the second needs at most the last.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Slot {
    First,
    Second,
    Last,
}

impl ConnectionPool {
    /// Creates the pool, and opens one connection to prove that it can.
    pub async fn connect(address: ServerAddress, size: PoolSize) -> sqlx::Result<Self> {
        let shared = Arc::new(PoolInner {
            address: address.into(),
            size,
            first_slots: Semaphore::new(size.concurrency()).into(),
            second_slot: Semaphore::new(1).into(),
            last_slot: Semaphore::new(1).into(),
            state: Mutex::default(),
            returned: Notify::new(),
        });
        let maintenance = [
            BackgroundTask::spawn(sweep(Arc::clone(&shared))),
            BackgroundTask::spawn(monitor::run(Arc::clone(&shared))),
            BackgroundTask::spawn(selection::follow_promotions(Arc::clone(&shared.address))),
        ];
        let pool = Self {
            shared,
            listener: Arc::default(),
            _maintenance: maintenance.into(),
        };
        pool.acquire().await?.release();
        Ok(pool)
    }

    pub fn address(&self) -> &ServerAddress {
        &self.shared.address
    }

    pub fn size(&self) -> PoolSize {
        self.shared.size
    }

    /// The one connection that listens for notifications. It is not one of the pool's.
    pub async fn listener(&self) -> Result<Listener> {
        self.listener.subscribe(&self.shared.address).await
    }

    /// Takes a connection for single statements. The caller must not wait for anything else while
    /// it holds it.
    pub async fn acquire(&self) -> sqlx::Result<PooledConnection> {
        let slot = if self.shared.next_slot() == Slot::First {
            Slot::First
        } else {
            Slot::Last
        };
        self.acquire_up_to(slot).await
    }

    /// Takes a connection for a transaction. The caller may take further connections meanwhile.
    pub async fn acquire_for_transaction(&self) -> sqlx::Result<PooledConnection> {
        self.acquire_up_to(self.shared.next_slot()).await
    }

    async fn acquire_up_to(&self, highest: Slot) -> sqlx::Result<PooledConnection> {
        let shared = &self.shared;
        let (slot, permit) = shared.take_slot(highest).await?;
        let session = match shared.take_fresh_idle() {
            Some(session) => session,
            // Boxed, because this future is large and every query contains it.
            None => Box::pin(shared.find_session()).await?,
        };
        let mut state = shared.state.locked();
        state.next_id += 1;
        let id = state.next_id;
        let in_use = InUse {
            backend_pid: session.backend_pid,
            since: Instant::now(),
            task: tokio::task::try_id(),
            has_priority: slot > Slot::First,
        };
        state.in_use.insert(id, in_use);
        Ok(PooledConnection {
            session: Some(session),
            id,
            shared: Arc::clone(shared),
            _permit: permit,
        })
    }
}

impl PoolInner {
    fn next_slot(&self) -> Slot {
        let task = tokio::task::try_id();
        let state = self.state.locked();
        let mut own = state.in_use.values().filter(|in_use| in_use.task == task);
        match (own.next(), own.next()) {
            (None, _) => Slot::First,
            (Some(only), None) if !only.has_priority => Slot::Second,
            _ => Slot::Last,
        }
    }

    async fn take_slot(&self, highest: Slot) -> sqlx::Result<(Slot, OwnedSemaphorePermit)> {
        let free = async {
            let permit = |slots: &Arc<Semaphore>| Arc::clone(slots).acquire_owned();
            tokio::select! {
                biased;
                Ok(permit) = permit(&self.first_slots) => (Slot::First, permit),
                Ok(permit) = permit(&self.second_slot), if highest >= Slot::Second => (Slot::Second, permit),
                Ok(permit) = permit(&self.last_slot), if highest == Slot::Last => (Slot::Last, permit),
            }
        };
        let reason = "one of this process's database connections; all are in use";
        timeout(ACQUIRE_TIMEOUT, waits::during(reason, free))
            .await
            .map_err(|_| {
                let others = waits::current().filter(|other| other != reason);
                let advice = others.map_or("raise pool_size under [postgres]".into(), |other| {
                    format!("they wait for {other}")
                });
                wrap_error(Error::unavailable(format!(
                    "the pool of {} database connections has been full for {} s; {advice}",
                    self.size.0,
                    ACQUIRE_TIMEOUT.as_secs()
                )))
            })
    }

    fn take_fresh_idle(&self) -> Option<Session> {
        let is_fresh = |idle: &mut Idle| idle.is_clean && idle.since.elapsed() < PING_AFTER;
        self.state
            .locked()
            .idle
            .pop_if(is_fresh)
            .map(|idle| idle.session)
    }

    /// An idle session that still works, or a new one.
    async fn find_session(&self) -> sqlx::Result<Session> {
        let wait = Wait::begin(format!(
            "a connection to the database at {}",
            self.address.place()
        ));
        let mut last_failure = None;
        let finding = async {
            let mut pause = self.pause_before_growing();
            loop {
                if let Some(session) = self.idle_within(pause).await {
                    return Ok(session);
                }
                // A full pooler keeps a new client waiting, and one of ours may come free first.
                let one_of_ours = async {
                    sleep(Duration::from_secs(1)).await;
                    self.idle_within(ACQUIRE_TIMEOUT).await
                };
                let error = tokio::select! {
                    Some(session) = one_of_ours => return Ok(session),
                    opened = self.open() => match opened {
                        Err(error) if is_temporary(&error) => error,
                        opened => return opened,
                    },
                };
                self.state.locked().is_server_crowded = true;
                wait.set_reason(format!("a connection to the database: {}", cause(&error)));
                last_failure = Some(cause(&error));
                pause = CONNECT_RETRY;
            }
        };
        let found = timeout(ACQUIRE_TIMEOUT, finding).await;
        found.unwrap_or_else(|_| {
            Err(wrap_error(Error::unavailable(format!(
                "the database at {} gave no connection in {} s: {}",
                self.address.place(),
                ACQUIRE_TIMEOUT.as_secs(),
                last_failure.unwrap_or("it does not answer, or its pooler is full".into())
            ))))
        })
    }

    /// How long to wait for an idle connection before opening another. Most queries take less time
    /// than connecting does, so a burst shares a few connections.
    fn pause_before_growing(&self) -> Duration {
        let state = self.state.locked();
        match state.in_use.len() {
            1.. if state.is_server_crowded => Duration::from_millis(100),
            2.. => Duration::from_millis(5),
            _ => Duration::ZERO,
        }
    }

    async fn idle_within(&self, limit: Duration) -> Option<Session> {
        let deadline = tokio::time::Instant::now() + limit;
        loop {
            let mut returned = pin!(self.returned.notified());
            returned.as_mut().enable();
            let idle = self.state.locked().idle.pop();
            let Some(Idle { mut session, .. }) = idle else {
                if limit.is_zero() || tokio::time::timeout_at(deadline, returned).await.is_err() {
                    return None;
                }
                continue;
            };
            match timeout(PING_TIMEOUT, session.connection.ping()).await {
                Ok(Ok(())) => return Some(session),
                Ok(Err(error)) => tracing::debug!(%error, "an idle connection was closed"),
                Err(_) => {
                    tracing::debug!("an idle connection does not answer; closing them all");
                    self.state.locked().idle.clear();
                }
            }
        }
    }

    async fn open(&self) -> sqlx::Result<Session> {
        let (mut connection, host) = self.address.connect().await?;
        if host.needs_pooler_check.load(Relaxed) {
            refuse_transaction_pooler(&mut connection, host).await?;
            host.needs_pooler_check.store(false, Relaxed);
        }
        let mut session = Session::set_up(connection).await?;
        let is_growing = !self.state.locked().in_use.is_empty();
        if is_growing {
            let is_crowded = session.is_server_crowded().await?;
            self.state.locked().is_server_crowded = is_crowded;
        }
        Ok(session)
    }

    /// The backend pids of all connections in use, if any has been in use for `slow` or longer.
    pub fn backends_if_slow(&self, slow: Duration) -> Option<Vec<i32>> {
        let state = self.state.locked();
        let is_slow = state
            .in_use
            .values()
            .any(|in_use| in_use.since.elapsed() >= slow);
        is_slow.then(|| {
            state
                .in_use
                .values()
                .map(|in_use| in_use.backend_pid)
                .collect()
        })
    }
}

/// Closes the connections that have been idle for long.
async fn sweep(shared: Arc<PoolInner>) {
    loop {
        suspension::tick();
        sleep(SWEEP_INTERVAL).await;
        let mut state = shared.state.locked();
        state
            .idle
            .retain(|idle| idle.since.elapsed() < IDLE_TIMEOUT);
        while state.is_server_crowded
            && state.idle.len() > 1
            && state.idle[0].since.elapsed() > CROWDED_IDLE_TIMEOUT
        {
            state.idle.remove(0);
        }
    }
}

/// A connection from the pool. If it is dropped without `release`, it is pinged before its next
/// use.
pub struct PooledConnection {
    session: Option<Session>,
    id: u64,
    shared: Arc<PoolInner>,
    _permit: OwnedSemaphorePermit,
}

impl PooledConnection {
    /// Hands it back, with no query or transaction under way.
    pub fn release(mut self) {
        self.put_back(|session| Idle {
            session,
            since: Instant::now(),
            is_clean: true,
        });
    }

    /// Closes it, which rolls back and stops whatever it is running.
    pub fn close(mut self) {
        self.session = None;
    }

    /// Lets this task take the last slot. For the holder of a lock that other tasks, holding the
    /// other slots, may be waiting for.
    pub fn give_priority(&self) {
        if let Some(in_use) = self.shared.state.locked().in_use.get_mut(&self.id) {
            in_use.has_priority = true;
        }
    }

    fn put_back(&mut self, as_idle: impl FnOnce(Session) -> Idle) {
        let mut state = self.shared.state.locked();
        state.in_use.remove(&self.id);
        if let Some(session) = self.session.take() {
            state.idle.push(as_idle(session));
            self.shared.returned.notify_one();
        }
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        self.put_back(|session| Idle {
            session,
            since: Instant::now(),
            is_clean: false,
        });
    }
}

impl Deref for PooledConnection {
    type Target = PgConnection;

    fn deref(&self) -> &PgConnection {
        &self
            .session
            .as_ref()
            .expect("it is taken only at the end")
            .connection
    }
}

impl DerefMut for PooledConnection {
    fn deref_mut(&mut self) -> &mut PgConnection {
        &mut self
            .session
            .as_mut()
            .expect("it is taken only at the end")
            .connection
    }
}
