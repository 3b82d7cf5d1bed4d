//! How commands and the dashboard run operations: in this process, or through a server.
//! The rest of this layer joins operations to files on the user's own machine.

mod backup;
mod cases;
mod delivery_csv;
mod erase;
mod evidence;
mod files;
mod find_by_name;
mod follow;
mod output;
pub mod protocol;
mod purge;
mod questions;
mod remote;
mod review_report;
mod revocation;
pub mod rule_files;
mod rules_file;
mod run;
mod send;
pub mod views;

use std::convert::Infallible;

use crate::features::health::{self, LiveEvent};
use crate::features::search::{EntryVisitor, SearchEntries};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::operation::{Caller, Context};
use crate::storage::{Database, FilterHistory};
use remote::Remote;

pub use files::{ExportRequest, RecordingExport, save_screen};
pub use follow::Following;
pub use follow::desktops::{DESKTOP_IDLE_LIMIT, DesktopFollowing};
pub use output::Destination;
pub use remote::Server;
pub use rules_file::read_rules_file;

/// Where the log is.
#[derive(Clone)]
pub enum Target {
    Database(Database),
    Server(Server),
}

impl Target {
    pub async fn open(&self, org: &str) -> Result<Client> {
        match self {
            Self::Database(database) => {
                let caller = Caller::of_this_process();
                let context = Context::open(database.clone(), org, caller).await?;
                Ok(context.into())
            }
            Self::Server(server) => {
                let remote = Remote::connect(server.clone(), org).await?;
                Ok(Connection::Remote(remote).into())
            }
        }
    }

    /// Identifies the database or server. It contains no secret.
    pub fn identity(&self) -> String {
        match self {
            Self::Database(database) => database.identity(),
            Self::Server(server) => server.address.clone(),
        }
    }
}

#[derive(Clone)]
enum Connection {
    Local(Box<Context>),
    Remote(Remote),
}

/// One user's connection to one organisation's log.
#[derive(Clone)]
pub struct Client {
    connection: Connection,

    /// This machine's filter history, if the log is on a server that cannot reach it.
    history: Option<FilterHistory>,
}

impl From<Connection> for Client {
    fn from(connection: Connection) -> Self {
        Self {
            connection,

            history: None,
        }
    }
}

impl From<Context> for Client {
    fn from(context: Context) -> Self {
        Connection::Local(context.into()).into()
    }
}

impl Client {
    pub fn with_history(self, history: Option<FilterHistory>) -> Self {
        Self { history, ..self }
    }

    pub fn local(&self) -> Option<&Context> {
        if let Connection::Local(context) = &self.connection {
            Some(context)
        } else {
            None
        }
    }

    pub fn org(&self) -> &str {
        match &self.connection {
            Connection::Local(context) => context.org(),
            Connection::Remote(remote) => &remote.org,
        }
    }

    /// The same as `Target::identity`.
    pub fn identity(&self) -> String {
        match &self.connection {
            Connection::Local(context) => context.database().identity(),
            Connection::Remote(remote) => remote.server.address.clone(),
        }
    }

    /// The same caller, in another organisation.
    pub async fn in_org(&self, slug: &str) -> Result<Self> {
        match &self.connection {
            _ if slug == self.org() => Ok(self.clone()),
            Connection::Local(context) => Ok(context.in_org(slug).await?.into()),
            Connection::Remote(remote) => {
                let client = Target::Server(remote.server.clone()).open(slug).await?;
                Ok(client.with_history(self.history.clone()))
            }
        }
    }

    /// Marks requests that only refresh a screen. A server logs each such request just once.
    pub fn unprompted(mut self) -> Self {
        if let Connection::Remote(remote) = &mut self.connection {
            remote.is_unprompted = true;
        }
        self
    }

    /// Calls `report` for every change, for as long as it is polled. It survives outages.
    pub async fn watch(&self, report: impl FnMut(LiveEvent) + Send) -> Infallible {
        match &self.connection {
            Connection::Local(context) => health::watch(context, report).await,
            Connection::Remote(remote) => remote.watch(report).await,
        }
    }

    /// Calls `visit` for each match. Returns the head that it saw.
    pub async fn search(
        &self,
        search: SearchEntries,
        visit: &mut impl EntryVisitor,
    ) -> Result<Seq> {
        match &self.connection {
            // In this process, no entry is copied or parsed twice.
            Connection::Local(context) => search.visit(context, visit).await,
            Connection::Remote(_) => {
                self.stream(search, &mut |(org, entry)| {
                    visit(&Document::of_row(&org, entry.row()))
                })
                .await
            }
        }
    }
}
