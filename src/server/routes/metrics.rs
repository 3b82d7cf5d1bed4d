//! `/metrics`. It needs no token, and without one it names no organisation or host.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::witness_metrics::{register_witnesses, visible_witnesses};
use crate::features::health::{self, in_time};
use crate::features::ingest::ListSources;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::source::Source;
use crate::model::time::Period;
use crate::operation::{Caller, Context};
use crate::server::Server;
use crate::server::auth::Credential;
use crate::server::connection::Peer;
use crate::server::error::ApiResult;

const READ_TIMEOUT: Period = Period::seconds(3);

pub(super) type Labels = Vec<(&'static str, String)>;
/// Without a token the origin is left out, so several sources can have the same labels.
type LabelledSources = BTreeMap<Labels, Vec<Source>>;

pub async fn metrics(State(server): State<Arc<Server>>, request: Parts) -> ApiResult<Response> {
    let caller = identify_scraper(&server, &request).await?;
    let (witnesses, sources, load) = tokio::join!(
        in_time(
            READ_TIMEOUT,
            visible_witnesses(&server, &request, caller.clone())
        ),
        in_time(READ_TIMEOUT, visible_sources(&server, &request, caller)),
        in_time(READ_TIMEOUT, health::worker_load(&server.context))
    );
    let sources = or_warn(&server, sources).unwrap_or_default();
    let load = or_warn(&server, load);

    let mut registry = server.metrics.registry();
    let database_up = ConstGauge::new(i64::from(load.is_some()));
    registry.register("database_up", "Whether the database answers", database_up);
    if let Some(load) = load {
        registry.register(
            "workers",
            "Live workers, on all instances",
            ConstGauge::new(load.workers),
        );
        registry.register(
            "deliveries_waiting",
            "Unfinished deliveries",
            ConstGauge::new(load.deliveries),
        );
        let oldest = ConstGauge::new(load.oldest.0.as_secs_f64());
        registry.register(
            "deliveries_oldest_seconds",
            "The age of the oldest of them",
            oldest,
        );
    }
    register_sources(&mut registry, &sources);
    register_witnesses(
        &mut registry,
        &or_warn(&server, witnesses).unwrap_or_default(),
    );

    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).map_err(Error::unavailable)?;
    Ok((
        [(header::CONTENT_TYPE, prometheus_text::CONTENT_TYPE)],
        text,
    )
        .into_response())
}

/// Who scrapes, if they say. While the database is unreachable, everyone is anonymous.
async fn identify_scraper(server: &Server, request: &Parts) -> ApiResult<Option<Caller>> {
    let Some(credential) = Credential::of(request) else {
        return Ok(None);
    };
    let info = server.request_info(request);
    let principal = match in_time(READ_TIMEOUT, server.identify(&credential)).await {
        Ok(principal) => principal,
        Err(Error::Unauthorized(reason)) => {
            return Err(server.refuse_login(None, &info, reason).await);
        }
        Err(error) => return Ok(or_warn(server, Err(error))),
    };
    let own_org = principal
        .grants
        .first()
        .map_or(server.context.org(), |grant| &grant.org);
    let tenant = or_warn(server, in_time(READ_TIMEOUT, server.tenant(own_org)).await);
    let caller = Caller::of_principal(principal, info);
    if let Some(tenant) = tenant {
        server.limit_rate(&tenant, &caller)?;
    }
    Ok(Some(caller))
}

/// A scrape does not fail with the database, since that is when the rest is needed most.
fn or_warn<T>(server: &Server, result: Result<T>) -> Option<T> {
    let supervisor = server.context.supervisor();
    let warn = |error: &Error| supervisor.warn_once(format!("/metrics is incomplete: {error}"));
    result.inspect_err(warn).ok()
}

/// The sources that the caller may monitor. Without a token, a scraper on this machine gets those
/// of the server's own organisation, by name only.
async fn visible_sources(
    server: &Server,
    request: &Parts,
    caller: Option<Caller>,
) -> Result<LabelledSources> {
    let mut sources = LabelledSources::new();
    if let Some(caller) = &caller {
        for context in monitored_orgs(server, caller).await? {
            for source in context.run(ListSources {}).await? {
                let labels = vec![
                    ("org", context.org().to_owned()),
                    ("source", source.name.clone()),
                    ("origin", source.origin.clone()),
                ];
                sources.entry(labels).or_default().push(source);
            }
        }
    } else if is_anonymous_and_local(request) {
        for source in server.context.run(ListSources {}).await? {
            let labels = vec![("source", source.name.clone())];
            sources.entry(labels).or_default().push(source);
        }
    }
    Ok(sources)
}

/// The caller, in each organisation that they may monitor.
pub(super) async fn monitored_orgs(server: &Server, caller: &Caller) -> Result<Vec<Context>> {
    let grants = caller
        .remote
        .iter()
        .flat_map(|(principal, _)| &principal.grants);
    let monitored = grants.filter(|grant| grant.permissions.contains(&Permission::Monitor));
    let orgs: Vec<&str> = monitored.map(|grant| grant.org.as_str()).collect();
    let mut contexts = Vec::new();
    for org in orgs {
        contexts.push(server.context.in_org(org).await?.called_by(caller.clone()));
    }
    Ok(contexts)
}

pub(super) fn is_anonymous_and_local(request: &Parts) -> bool {
    let is_loopback = matches!(
        Peer::of(request),
        Some(Peer::Network(address)) if address.to_canonical().is_loopback()
    );
    let is_proxied = ["x-forwarded-for", "forwarded", "x-real-ip"]
        .iter()
        .any(|name| request.headers.contains_key(*name));
    Credential::of(request).is_none() && is_loopback && !is_proxied
}

fn register_sources(registry: &mut Registry, sources: &LabelledSources) {
    let last_entry = Family::<Labels, Gauge<f64, AtomicU64>>::default();
    let lag = Family::<Labels, Gauge<f64, AtomicU64>>::default();
    let rejected = Family::<Labels, Counter>::default();
    let up = Family::<Labels, Gauge>::default();
    for (labels, sources) in sources {
        if let Some(time) = sources.iter().filter_map(|source| source.last_entry).max() {
            last_entry.get_or_create(labels).set(time.0 as f64 / 1e6);
        }
        if let Some(longest) = sources
            .iter()
            .filter_map(|source| Some(source.lag()?.0))
            .max()
        {
            lag.get_or_create(labels).set(longest.as_secs_f64());
        }
        let count = sources.iter().map(|source| source.rejected).sum();
        rejected.get_or_create(labels).inc_by(count);
        if let Some(are_all_up) = sources.iter().filter_map(|source| source.is_online()).min() {
            up.get_or_create(labels).set(are_all_up.into());
        }
    }
    registry.register(
        "source_last_entry_timestamp_seconds",
        "The time of a source's newest entry",
        last_entry,
    );
    registry.register("source_lag_seconds", "How late that entry arrived", lag);
    registry.register(
        "source_rejected",
        "Its records that could not be read",
        rejected,
    );
    registry.register(
        "source_up",
        "Whether its follower or host is heard from",
        up,
    );
}
