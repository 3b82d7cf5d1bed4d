//! The extractor that gives a handler its caller.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use crate::client::Client;
use crate::features::ingest::ImportSummary;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::operation::{Context, Operation, Spec};
use crate::server::auth::Credential;
use crate::server::error::{ApiError, ApiResult};
use crate::server::request_log::RequestLog;
use crate::server::{Server, Tenant};

/// The caller of a `/v1` route. By the time that a handler runs, they have the route's permissions.
#[derive(Clone)]
pub struct Authenticated {
    pub server: Arc<Server>,
    pub tenant: Arc<Tenant>,
    pub context: Context,
    pub credential: Credential,
    /// What the route needs.
    pub spec: Spec,
    pub log: Arc<RequestLog>,
}

impl<S: Sync> FromRequestParts<S> for Authenticated {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        parts.extensions.remove().ok_or_else(ApiError::internal)
    }
}

impl Authenticated {
    pub async fn run<O: Operation>(&self, operation: O) -> Result<O::Output> {
        self.context.run(operation).await
    }

    /// For streaming operations.
    pub fn client(&self) -> Client {
        self.context.clone().into()
    }

    /// Adds a request that succeeded to the minute's `api.ingest` entry.
    pub fn count_ingest(&self, summary: ImportSummary) {
        let summaries = &self.server.summaries;
        summaries.count_ingest(&self.tenant, self.context.caller(), summary);
    }

    /// Looks the caller up again, and fails if they have lost a right that the request relies on.
    pub async fn reauthorize(&self) -> Result<()> {
        let principal = self.server.identify(&self.credential).await?;
        let grant = principal.grant(self.context.org())?;
        self.spec.check_grant(grant)?;
        if !self.context.org.hides_commands {
            grant.require([Permission::Watch])?;
        }
        if !grant.host_limit().includes(self.context.host_limit()) {
            return Err(Error::Denied(
                "your hosts have just changed; try again".into(),
            ));
        }
        Ok(())
    }
}
