//! What the dashboard's background tasks run against.

use crate::client::Client;
use crate::features::recordings::Viewer;
use crate::features::search::{AskQuestion, Update};
use crate::model::error::{Error, Result};
use crate::model::question::Table;
use crate::operation::{Operation, StreamingOperation};

#[derive(Clone)]
pub enum Backend {
    Log(Client),
    /// One recording in a file, with no database.
    File(Viewer),
    /// Fixed answers, for unit tests.
    #[cfg(test)]
    Stub(super::tests::Stub),
}

impl Backend {
    pub(super) fn client(&self) -> Result<&Client> {
        match self {
            Self::Log(client) => Ok(client),
            _ => Err(Error::input(
                "that needs a database, and only a file is open",
            )),
        }
    }

    /// Empty when only a file is open.
    pub(super) fn org(&self) -> &str {
        self.client().map_or("", Client::org)
    }

    pub(super) async fn run<O: Operation>(&self, operation: O) -> Result<O::Output> {
        match self {
            #[cfg(test)]
            Self::Stub(stub) => stub.answer(operation).await,
            _ => self.client()?.run(operation).await,
        }
    }

    pub(super) async fn ask(
        &self,
        ask: AskQuestion,
        report: &(impl Fn(Update) + Sync),
    ) -> Result<Table> {
        match self {
            #[cfg(test)]
            Self::Stub(stub) => stub.ask(ask, report).await,
            _ => self.client()?.ask(ask, report).await,
        }
    }

    pub(super) async fn run_with_progress<O: StreamingOperation>(
        &self,
        operation: O,
        report: &(impl Fn(O::Item) + Sync),
    ) -> Result<O::Output> {
        match self {
            #[cfg(test)]
            Self::Stub(stub) => stub.answer(operation).await,
            _ => self.client()?.run_with_progress(operation, report).await,
        }
    }
}
