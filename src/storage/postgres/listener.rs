//! The one connection on which a process listens for notifications, however many tasks want them.

use std::io::ErrorKind;
use std::sync::{Arc, Weak};
use std::time::Duration;

use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::sync::{Mutex, MutexGuard, Notify, broadcast};
use tokio::task::AbortHandle;

use super::address::ServerAddress;
use crate::model::error::Result;
use crate::storage::watch::{CHANNEL, in_time};

const BACKLOG: usize = 1024;
/// Shorter than the timeout of `in_time`, so that a full server is not reported as a silent one.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Default)]
pub struct SharedListener(Mutex<Weak<ListenerState>>);

/// One task's handle on the shared connection, which closes when the last handle is dropped.
pub struct Listener {
    state: Arc<ListenerState>,
    /// The notifications' payloads. It closes when the connection is lost.
    pub payloads: broadcast::Receiver<Arc<str>>,
}

struct ListenerState {
    connection: Arc<Mutex<PgListener>>,
    /// Asks the receiving task to let go of the connection.
    release_request: Arc<Notify>,
    payloads: broadcast::WeakSender<Arc<str>>,
    receiving: AbortHandle,
    _address: Arc<ServerAddress>,
}

impl SharedListener {
    pub async fn subscribe(&self, address: &Arc<ServerAddress>) -> Result<Listener> {
        let mut current = self.0.lock().await;
        if let Some(state) = current.upgrade()
            && let Some(sender) = state.payloads.upgrade()
        {
            return Ok(Listener {
                state,
                payloads: sender.subscribe(),
            });
        }
        let connection = Arc::new(Mutex::new(in_time(listen(address)).await?));
        let release_request = Arc::new(Notify::new());
        let (sender, payloads) = broadcast::channel(BACKLOG);
        let weak_sender = sender.downgrade();
        let receiving = tokio::spawn(receive(
            Arc::clone(&connection),
            Arc::clone(&release_request),
            sender,
        ));
        let state = Arc::new(ListenerState {
            connection,
            release_request,
            payloads: weak_sender,
            receiving: receiving.abort_handle(),
            _address: Arc::clone(address),
        });
        *current = Arc::downgrade(&state);
        Ok(Listener { state, payloads })
    }
}

async fn listen(address: &ServerAddress) -> sqlx::Result<PgListener> {
    let host = address.find_host().await?;
    // sqlx makes a listener only from a pool.
    let pool = PgPoolOptions::new()
        .max_connections(1)
        .acquire_timeout(CONNECT_TIMEOUT)
        .connect_lazy_with(host.options.clone());
    let mut listener = PgListener::connect_with(&pool).await?;
    listener.eager_reconnect(false);
    // Only heartbeats are written here. Each that waited for a lost standby would keep a backend.
    let no_waiting = sqlx::query("SET synchronous_commit = local");
    no_waiting.execute(&mut listener).await?;
    listener.listen(CHANNEL).await?;
    Ok(listener)
}

async fn receive(
    connection: Arc<Mutex<PgListener>>,
    release_request: Arc<Notify>,
    sender: broadcast::Sender<Arc<str>>,
) {
    loop {
        let mut connection = connection.lock().await;
        let received = tokio::select! {
            biased;
            () = release_request.notified() => continue,
            received = connection.try_recv() => received,
        };
        match received {
            Ok(Some(notification)) => {
                if sender.send(notification.payload().into()).is_err() {
                    return;
                }
            }
            Ok(None) => return tracing::debug!("the listening connection was closed"),
            Err(error) => return tracing::debug!(%error, "the listening connection failed"),
        }
    }
}

impl Listener {
    /// Borrows the connection for a query. Notifications are buffered meanwhile.
    pub async fn borrow_connection(&self) -> sqlx::Result<MutexGuard<'_, PgListener>> {
        // The lock is fair, so we queue for it first, and then ask the receiving task to let go.
        let asking = async { self.state.release_request.notify_one() };
        let (connection, ()) = tokio::join!(biased; self.state.connection.lock(), asking);
        // The connection is lost. sqlx would reconnect, but no task would receive from it.
        if self.state.payloads.strong_count() == 0 {
            return Err(std::io::Error::from(ErrorKind::UnexpectedEof).into());
        }
        Ok(connection)
    }

    /// Closes the connection, for all tasks that share it.
    pub fn disconnect(&self) {
        self.state.receiving.abort();
    }
}

impl Drop for ListenerState {
    fn drop(&mut self) {
        self.receiving.abort();
    }
}
