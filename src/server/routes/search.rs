//! Routes that read one entry, count entries or export them. The paged lists are in `lists`.

use std::collections::BTreeMap;

use axum::response::Response;
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::lists::{EntryEvent, EntryFilter};
use super::window::WindowParameters;
use crate::client::views;
use crate::features::search::{
    ComputeStats, ExportEntries, ExportSpec, ExportTarget, GetEntry, SearchEntries,
};
use crate::formats::export::ExportFormat;
use crate::model::blob::Blob;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Error;
use crate::model::query::{Field, both};
use crate::operation::{CONTINUE, Operation, StreamingOperation};
use crate::server::connection::send_blocking;
use crate::server::error::ApiResult;
use crate::server::rest::{
    Authenticated, BodyHandling, ChunkSender, Flag, JSON_LINES, Json, Limit, Path, Query, RawJson,
    Route, attachment, choice, download,
};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/audit/{seq}", GetEntry::SPEC, entry).summary("One entry, whole"),
        Route::get("/audit/recent", SearchEntries::SPEC, recent).summary("The latest entries"),
        Route::get("/audit/stats", ComputeStats::SPEC, stats)
            .summary("Count entries by action, resource type and actor"),
        Route::get("/audit/export", ExportEntries::SPEC, export)
            .summary("Stream entries, oldest first, with no cap")
            .traffic(BodyHandling::Streaming)
            .returns(JSON_LINES, SchemaGenerator::subschema_for::<WholeEntry>)
            .returns_text("text/csv")
            .returns_text("text/markdown")
            .returns_json::<Vec<WholeEntry>>(),
    ]
}

/// An entry with all of its fields. Only a few of them are fixed.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct WholeEntry {
    seq: Seq,
    time: String,
    action: String,
    #[serde(flatten)]
    others: Map<String, Value>,
}

/// The path gives its `seq`, or its event id, which is the log's id and then the `seq`.
async fn entry(caller: Authenticated, Path(given): Path<String>) -> ApiResult<RawJson<WholeEntry>> {
    let first_event_id = caller.context.event_id(Seq(0));
    let event_id_prefix = first_event_id.trim_end_matches('0');
    let seq = given
        .strip_prefix(event_id_prefix)
        .unwrap_or(&given)
        .parse();
    let seq = seq.map_err(|_| Error::NotFound("there is nothing with that seq".into()))?;
    let entry = caller.run(GetEntry { seq: Seq(seq) }).await?;
    let document = Document::of_row(caller.context.org(), entry.row());
    Ok(RawJson::new(&document.to_output()))
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct RecentParameters {
    /// 10 by default, and 50 at most.
    limit: Limit,
}

#[derive(Serialize, JsonSchema)]
struct RecentEntries {
    events: Vec<EntryEvent>,
}

async fn recent(
    caller: Authenticated,
    Query(query): Query<RecentParameters>,
) -> ApiResult<Json<RecentEntries>> {
    let mut events = Vec::new();
    let mut keep = |document: &Document<'_>| {
        events.push(EntryEvent::of(document));
        CONTINUE
    };
    let limit = query.limit.or(10, 50);
    caller
        .client()
        .search(SearchEntries::newest("kind:activity", limit), &mut keep)
        .await?;
    Ok(Json(RecentEntries { events }))
}

#[derive(Deserialize, JsonSchema)]
struct StatsParameters {
    /// A query. Only activity is counted, unless it names a kind.
    q: Option<String>,
    /// A further field to count by. Its counts are in `by_FIELD`.
    by: Option<String>,
    #[serde(flatten)]
    window: WindowParameters,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct Stats {
    total: u64,
    unique_actors: u64,
    by_action: BTreeMap<String, u64>,
    by_resource: BTreeMap<String, u64>,
    by_actor: BTreeMap<String, u64>,
}

async fn stats(
    caller: Authenticated,
    Query(parameters): Query<StatsParameters>,
) -> ApiResult<RawJson<Stats>> {
    let StatsParameters { q, by, window } = parameters;
    let q = q.unwrap_or_default();
    let names_kind = caller
        .context
        .parse_query(&q)
        .await?
        .mentions(&Field::path("kind"));
    let kind = if names_kind { "" } else { "kind:activity" };
    let compute = ComputeStats {
        query: both(&both(&q, kind), &window.strict()?.to_query()),
        everywhere: false,
        by: by.clone(),
        only_by: false,
    };
    let (tally, counts) = caller.client().run_with_progress(compute, &|_| {}).await?;
    let charts = views::charts(&tally, by.as_deref(), &counts);
    Ok(RawJson::new(&views::stats(&tally, &charts)))
}

#[derive(Deserialize, JsonSchema)]
struct ExportParameters {
    /// `jsonl` (the default), `json`, `csv`, `markdown` or `chain`.
    format: Option<String>,
    /// As `--full` of `auditty export`.
    #[serde(default)]
    full: Flag,
    #[serde(flatten)]
    window: WindowParameters,
    #[serde(flatten)]
    filter: EntryFilter,
}

/// Where an export's own entry says that it went.
pub fn http_target() -> ExportTarget {
    ExportTarget {
        name: "HTTP".into(),
        is_terminal: false,
    }
}

pub fn media_type(format: ExportFormat) -> &'static str {
    match format {
        ExportFormat::Csv => "text/csv; charset=utf-8",
        ExportFormat::Markdown => "text/markdown; charset=utf-8",
        ExportFormat::Json => "application/json",
        ExportFormat::Jsonl | ExportFormat::Chain => JSON_LINES,
    }
}

async fn export(
    caller: Authenticated,
    Query(query): Query<ExportParameters>,
) -> ApiResult<Response> {
    let format: ExportFormat = choice("format", query.format.as_deref().unwrap_or("jsonl"))?;
    let file_name = format!("audit-{}.{}", caller.context.org(), format.extension());
    let export = ExportEntries {
        spec: ExportSpec {
            query: both(&query.filter.to_query(), &query.window.strict()?.to_query()),
            format,
            full: query.full.0,
        },
        target: http_target(),
    };
    let client = caller.client();
    let produce = |chunks: ChunkSender| async move {
        let mut send = |(Blob(bytes), _)| send_blocking(&chunks, Ok(bytes)).and(CONTINUE);
        client.stream(export, &mut send).await.map(drop)
    };
    Ok(attachment(
        media_type(format),
        &file_name,
        download(caller, produce).await?,
    ))
}
