//! Connections to PostgreSQL: the URL, TLS, the choice among several hosts, the pool, commits that
//! wait for a standby, and what happens when something stalls.

mod address;
mod commit;
mod executor;
mod host;
mod host_list;
mod host_state;
mod listener;
mod monitor;
mod parameters;
mod pool;
mod selection;
mod session;
mod suspension;
mod tls;
mod tunnel;

pub use address::ServerAddress;
pub use commit::{HAS_STANDBY, commit_writes, wait_for_standby};
pub use listener::Listener;
pub use pool::{ConnectionPool, PoolSize, PooledConnection};
pub use suspension::was_suspended;
