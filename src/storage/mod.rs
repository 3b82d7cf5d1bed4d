//! Where things are kept: the log and its index in PostgreSQL, the connection pool, the private
//! cluster, and the keys and trusted state in the data directory. Each feature keeps its own SQL.

mod background;
mod blocking;
mod cluster;
mod columns;
mod compaction;
mod connect;
mod database;
mod errors;
mod file_lock;
mod files;
mod filter_history;
mod guard;
mod index;
mod jobs;
mod keyring;
mod log;
mod migration_files;
mod migrations;
mod orgs;
mod postgres;
mod receipts;
mod replication;
mod settings;
mod signer_store;
mod snapshot;
mod transaction;
pub mod waits;
mod watch;
mod workers;
mod write_probe;

use std::sync::Arc;

use compaction::{PreparedIndexes, Schedule};
use log::duplicates::KeyTables;
use postgres::ConnectionPool;

pub use blocking::run_blocking;
pub use cluster::{Cluster, TemporaryCluster};
pub use columns::{from_json, to_json};
pub use compaction::{BulkIndexer, Compacted, Effort};
pub use database::{Database, DatabaseStatus};
pub use errors::{cause, is_connection_lost, sql_state};
pub use file_lock::FileLock;
pub use files::{create_data_dir, file_error, write_atomically};
pub use filter_history::FilterHistory;
pub use guard::ConnectionGuard;
pub use index::scan::{Order, Scan};
pub use jobs::{JobClaim, JobRun};
pub use keyring::{EncryptedSecrets, Keyring, SECRETS_KEY_FILE, key_id_of};
pub use log::append::{Appended, LockedChain};
pub use migrations::{migrator, schema_tables, schema_version};
pub use orgs::{Org, OrgId, OrgSummary};
pub use postgres::PoolSize;
pub use receipts::ReceiptWriter;
pub use signer_store::{SignerStore, TrustedState, numbered_file_name};
pub use snapshot::Snapshot;
pub use transaction::{Counter, Transaction};
pub use watch::{CHANNEL, Change, Topic, Watcher, in_time};
pub use workers::{StoppedTask, WorkerId, WorkerInfo, WorkerLoad};

/// An open database. Clones share one pool of connections.
#[derive(Clone)]
pub struct Store {
    pub pool: ConnectionPool,
    shared: Arc<Shared>,
}

/// What a process keeps in memory about one database.
#[derive(Default)]
struct Shared {
    key_tables: KeyTables,
    prepared: PreparedIndexes,
    schedule: Schedule,
}

impl Store {
    fn new(pool: ConnectionPool) -> Self {
        Self {
            pool,
            shared: Arc::default(),
        }
    }
}
