//! The layer around each handler that needs a token. It finds out who is calling, and hands the request to the
//! pipeline.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::body::Body;
use axum::extract::{FromRequestParts, RawPathParams, Request, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;

use super::body::{MAX_BODY_BYTES, read_body};
use super::query::check_parameters;
use super::route::{BodyHandling, Route};
use super::{Authenticated, Dialect};
use crate::operation::Caller;
use crate::server::auth::Credential;
use crate::server::error::{ApiError, ApiResult};
use crate::server::pipeline::{self, authorize_and_log};
use crate::server::request_log::{LoggedInput, RequestEntry, RequestLog, Resource};
use crate::server::{Server, routes};

#[derive(Clone)]
pub struct RouteState {
    pub server: Arc<Server>,
    pub route: &'static Route,
}

pub async fn authenticate_and_run(
    State(state): State<RouteState>,
    request: Request,
    next: Next,
) -> ApiResult<Response> {
    let RouteState { server, route } = state;
    let (mut parts, body) = request.into_parts();
    let named_org = org_in_path(&mut parts).await;
    let caller = authenticate(server, route, &parts, named_org.as_deref()).await?;
    let log = Arc::clone(&caller.log);
    let request = pipeline::Request {
        spec: route.spec,
        org: named_org
            .as_deref()
            .unwrap_or(log.entry.tenant.context.org()),
        has_upload: false,
        log: &log,
    };
    // A download has sent nothing by then: its body is read only once the response is returned.
    authorize_and_log(
        request,
        Box::pin(run_handler(route, caller, parts, body, next)),
    )
    .await
}

/// None for a route that names no organisation. A path that is not UTF-8 names one that nobody has.
async fn org_in_path(parts: &mut Parts) -> Option<String> {
    let Ok(parameters) = RawPathParams::from_request_parts(parts, &()).await else {
        return Some(String::new());
    };
    let (_, org) = parameters.iter().find(|(name, _)| *name == "org")?;
    Some(org.into())
}

async fn authenticate(
    server: Arc<Server>,
    route: &'static Route,
    parts: &Parts,
    named_org: Option<&str>,
) -> ApiResult<Authenticated> {
    let began = Instant::now();
    let info = server.request_info(parts);
    let credential = match parts.headers.get(header::AUTHORIZATION) {
        Some(header) if route.dialect != Dialect::Own => Credential::of_sender(header),
        _ => Credential::of(parts),
    };
    let refusal = |mut error: ApiError| {
        // HEC would otherwise call too many failed logins a busy server.
        if route.dialect == Dialect::Hec && error.status.is_client_error() {
            error.code = ApiError::UNAUTHORIZED;
        }
        error
    };
    let Some(credential) = credential else {
        let scheme = match route.dialect {
            Dialect::Hec => "Splunk",
            Dialect::Own | Dialect::Otlp => "Bearer",
        };
        let reason = format!("give Authorization: {scheme} TOKEN");
        return Err(refusal(server.refuse_login(named_org, &info, reason).await));
    };
    let principal = server.authenticate(&credential, named_org, &info).await;
    let principal = principal.map_err(refusal)?;

    // A request for somebody else's organisation is logged in the caller's own.
    let granted_org = named_org.filter(|org| principal.grant(org).is_ok());
    let own_org = principal.grants.first().map(|grant| grant.org.as_str());
    let tenant = server
        .tenant(granted_org.or(own_org).unwrap_or_default())
        .await?;
    let context = tenant
        .context
        .called_by(Caller::of_principal(principal, info));

    let action = if route.is_logged_by_name {
        format!("api.{}", route.spec.name)
    } else {
        format!("api.{}", parts.method.as_str().to_lowercase())
    };
    let log = RequestLog::new(RequestEntry {
        server: Arc::clone(&server),
        tenant: Arc::clone(&tenant),
        caller: context.caller().clone(),
        action,
        resource: Resource::Route {
            template: &route.path,
            uri: parts.uri.clone(),
            is_own_org: granted_org.is_some(),
        },
        input: match named_org {
            None if route.dialect == Dialect::Own => LoggedInput::EVERYWHERE.into(),
            _ => OnceLock::new(),
        },
        began,
    });
    Ok(Authenticated {
        server,
        tenant,
        context,
        credential,
        spec: route.spec,
        log: Arc::new(log),
    })
}

async fn run_handler(
    route: &Route,
    caller: Authenticated,
    mut parts: Parts,
    mut body: Body,
    next: Next,
) -> ApiResult<Response> {
    let server = Arc::clone(&caller.server);
    // The body comes first, so that a slow one does not hold a database slot.
    let mut _memory = None;
    if matches!(route.traffic, BodyHandling::Plain | BodyHandling::Streaming) {
        let (bytes, memory) = read_body(&server, &parts.headers, body, MAX_BODY_BYTES).await?;
        body = bytes.into();
        _memory = Some(memory);
    }
    let _slot = match route.traffic {
        BodyHandling::Plain => Some(server.database_slot().await?),
        BodyHandling::Streaming | BodyHandling::Upload | BodyHandling::Events => None,
    };
    if let Err(mistake) = check_parameters(&parts.uri, &route.interface.query) {
        let refusal = ApiError::from(mistake);
        if route.traffic == BodyHandling::Events {
            routes::log_refused_events(&caller, &refusal).await;
        }
        return Err(refusal);
    }
    // The caller was identified before the body came, and can choose how long that takes.
    let has_body = parts.headers.contains_key(header::CONTENT_LENGTH)
        || parts.headers.contains_key(header::TRANSFER_ENCODING);
    if has_body && route.traffic != BodyHandling::Events {
        caller.reauthorize().await?;
    }
    parts.extensions.insert(caller);
    Ok(next.run(Request::from_parts(parts, body)).await)
}
