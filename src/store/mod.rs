//! All SQL, and the private PostgreSQL cluster.

mod append;
mod candidates;
pub mod cluster;
mod columns;
mod connect;
mod lease;
mod orgs;
mod scan;
mod segments;
mod settings;
mod snapshot;
mod watch;

use sqlx::PgPool;

pub use append::LockedChain;
pub use orgs::{Org, OrgSummary};
pub use scan::{Order, Scan};
pub use snapshot::Snapshot;

#[derive(Clone)]
pub struct Store {
    pool: PgPool,
}
