//! The part of `/metrics` about the witnesses that a log asks to cosign.

use axum::http::request::Parts;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::metrics::{Labels, is_anonymous_and_local, monitored_orgs};
use crate::features::integrity::ListWitnesses;
use crate::model::error::Result;
use crate::model::verify::WitnessStatus;
use crate::operation::Caller;
use crate::server::Server;

/// The witnesses that the caller may monitor. Without a token, a scraper on this machine gets
/// those of the server's own organisation.
pub async fn visible_witnesses(
    server: &Server,
    request: &Parts,
    caller: Option<Caller>,
) -> Result<Vec<(Labels, WitnessStatus)>> {
    let mut witnesses = Vec::new();
    if let Some(caller) = &caller {
        for context in monitored_orgs(server, caller).await? {
            for status in context.run(ListWitnesses {}).await? {
                let labels = vec![
                    ("org", context.org().to_owned()),
                    ("witness", status.name.clone()),
                ];
                witnesses.push((labels, status));
            }
        }
    } else if is_anonymous_and_local(request) {
        for status in server.context.run(ListWitnesses {}).await? {
            witnesses.push((vec![("witness", status.name.clone())], status));
        }
    }
    Ok(witnesses)
}

pub fn register_witnesses(registry: &mut Registry, witnesses: &[(Labels, WitnessStatus)]) {
    let mut register = |name: &str, help: &str, value: fn(&WitnessStatus) -> Option<i64>| {
        let family = Family::<Labels, Gauge>::default();
        for (labels, status) in witnesses {
            if let Some(value) = value(status) {
                family.get_or_create(labels).set(value);
            }
        }
        registry.register(name, help, family);
    };
    register(
        "witness_up",
        "Whether a witness cosigned when it was last asked",
        |status| Some((status.vouched.is_some() && status.failure.is_none()).into()),
    );
    register(
        "witness_conflict",
        "Whether it holds another history",
        |status| Some(status.has_conflict().into()),
    );
    register(
        "witness_cosigned_size",
        "How many entries it has cosigned",
        |status| Some(status.vouched?.through.0),
    );
    register(
        "witness_cosigned_timestamp_seconds",
        "When it last cosigned",
        |status| Some(status.vouched?.at.0 / 1_000_000),
    );
}
