//! Views of the log's statistics, and of the sources that feed it.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::features::search::Usual;
use crate::model::chain::Seq;
use crate::model::json::Json;
use crate::model::source::Source;
use crate::model::tally::{Counts, Tally};
use crate::model::time::Micros;

const USUAL_CHARTS: [&str; 3] = ["action", "resource", "actor"];

pub fn is_extra_chart(field: &str) -> bool {
    !USUAL_CHARTS.contains(&field)
}

/// The three usual counts, and the one `by` another field if it is not among them.
pub fn charts<'a>(
    tally: &'a Tally,
    by: Option<&'a str>,
    by_field: &'a Counts,
) -> Vec<(&'a str, &'a Counts)> {
    let usual = [&tally.by_action, &tally.by_resource, &tally.by_actor];
    let mut charts: Vec<_> = USUAL_CHARTS.into_iter().zip(usual).collect();
    let extra = by.filter(|by| is_extra_chart(by));
    charts.extend(extra.map(|name| (name, by_field)));
    charts
}

/// This is our own JSON, which keeps each chart's keys in the order of their counts.
pub fn stats<'a>(tally: &Tally, charts: &[(&str, &'a Counts)]) -> Json<'a> {
    let mut members = vec![
        ("total".into(), Json::number(tally.total)),
        (
            "unique_actors".into(),
            Json::number(tally.actor_ids.distinct()),
        ),
    ];
    for (name, counts) in charts {
        let counts = counts.ranked().into_iter();
        let counts = counts.map(|(value, count)| (value, Json::number(count)));
        members.push((format!("by_{name}").into(), Json::object(counts)));
    }
    Json::Object(members)
}

/// How usual an entry is, in one respect.
#[derive(Serialize, JsonSchema)]
pub struct UsualView {
    /// Such as `from this address`.
    what: String,
    first_seen: String,
    first_seq: Seq,
    /// Whether that is this entry.
    is_first: bool,
    count: u64,
    /// The filter that lists them.
    query: String,
}

impl From<&Usual> for UsualView {
    fn from(usual: &Usual) -> Self {
        Self {
            what: usual.what.clone(),
            first_seen: usual.first.time.rfc3339(),
            first_seq: usual.first.seq,
            is_first: usual.is_first,
            count: usual.count,
            query: usual.query.clone(),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct SourceView {
    name: String,
    origin: String,
    state: Option<&'static str>,
    last_entry: Option<String>,
    /// How late that entry arrived, in seconds.
    lag: Option<f64>,
    rejected: u64,
    /// When its follower, or its host, was last heard from.
    last_heartbeat: Option<String>,
}

impl From<&Source> for SourceView {
    fn from(source: &Source) -> Self {
        let sender = source.sender.as_ref().map(|sender| sender.heard_at);
        let heard_at = source.follower.map(|(seen_at, _)| seen_at).or(sender);
        Self {
            name: source.name.clone(),
            origin: source.origin.clone(),
            state: source.state(),
            last_entry: source.last_entry.map(Micros::rfc3339),
            lag: source.lag().map(|lag| lag.0.as_secs_f64()),
            rejected: source.rejected,
            last_heartbeat: heard_at.map(Micros::rfc3339),
        }
    }
}

pub fn source(source: &Source) -> Value {
    json!(SourceView::from(source))
}
