//! All SQL, and the private PostgreSQL cluster.

mod append;
mod candidates;
mod chunks;
pub mod cluster;
mod columns;
mod connect;
mod lease;
mod orgs;
mod recordings;
mod scan;
mod segments;
mod settings;
mod snapshot;
mod watch;

use sqlx::PgPool;

pub use append::LockedChain;
pub use chunks::{ChunkHead, Fetched, Packed};
pub use orgs::{Org, OrgSummary};
pub use recordings::{StoredRecording, Transaction};
pub use scan::{Order, Scan};
pub use snapshot::Snapshot;

#[derive(Clone)]
pub struct Store {
    pool: PgPool,
}
