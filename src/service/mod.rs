//! The use cases. Commands and the dashboard go through this one door, and every change to
//! auditty itself is logged in the transaction that makes it.

pub mod alerting;
mod batcher;
mod database;
pub mod deliveries;
pub mod demo;
mod demo_alerting;
mod export;
pub mod files;
mod health;
mod import;
mod live;
mod log;
mod machine;
mod orgs;
mod output;
mod page;
pub mod recordings;
mod request;
mod search;
mod settings;
mod upkeep;
mod verify;
mod vocabulary;

use std::sync::Arc;

use nix::unistd::{Uid, User};

use crate::domain::chain::Via;
use crate::domain::error::Result;
use crate::store::{Org, Store};

pub use crate::outbound::prometheus::Prometheus;
pub use crate::store::cluster::{Cluster, Throwaway, create_data_dir};
pub use crate::store::{Order, OrgSummary, Topic, WorkerCard, WorkerId};
pub use database::{Database, DatabaseStatus};
pub use export::ExportRequest;
pub use health::{Check, Grade};
pub use import::{Complaint, ImportProgress, ImportSummary};
pub use live::Pulse;
pub use log::NewEntry;
pub use machine::Machine;
pub use output::Destination;
pub use page::{Page, PageRequest};
pub use request::{Reply, Request};
pub use search::{GO_ON, go_on_if};
pub use upkeep::Job;
pub use verify::{Progress, verify_file};
pub use vocabulary::Vocabulary;

pub const DEFAULT_ORG: &str = "default";

/// An environment variable. One that is set but empty counts as unset.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Who is acting.
#[derive(Debug, Clone)]
pub struct Caller {
    pub user: String,
    pub sudo_user: Option<String>,
    /// The recorded session that this process runs in.
    pub session: Option<String>,
}

impl Caller {
    /// The Unix user of this process. `$USER` is not believed, since anyone can set it.
    pub fn of_this_process() -> Self {
        let uid = Uid::current();
        Self {
            user: User::from_uid(uid)
                .ok()
                .flatten()
                .map_or_else(|| format!("uid:{uid}"), |user| user.name),
            sudo_user: variable("SUDO_USER"),
            session: variable("AUDITTY_SESSION"),
        }
    }

    fn via(&self, how: &str) -> Via {
        Via {
            how: how.into(),
            user: self.user.clone(),
            sudo_user: self.sudo_user.clone(),
            quiet: false,
        }
    }
}

/// One caller's access to one organisation.
#[derive(Clone)]
pub struct Service {
    store: Store,
    database: Database,
    org: Org,
    caller: Caller,
    viewer: recordings::Viewer,
    machine: Arc<Machine>,
}

impl Service {
    pub async fn open(database: Database, org: &str, caller: Caller) -> Result<Self> {
        let store = database.open().await?;
        let org = orgs::find(&store, org).await?;
        Ok(Self {
            store,
            database,
            org,
            caller,
            viewer: recordings::Viewer::default(),
            machine: Arc::default(),
        })
    }

    /// The same, with a key for secrets and leave to send.
    pub fn on(self, machine: Machine) -> Self {
        Self { machine: machine.into(), ..self }
    }

    pub fn org(&self) -> &str {
        &self.org.slug
    }
}
