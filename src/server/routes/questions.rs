//! Routes that answer a question, list facets, or say how usual an entry is.

use std::io::Write;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use axum::http::header;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::search::media_type;
use super::window::WindowParameters;
use crate::client::views::UsualView;
use crate::features::search::{
    AskQuestion, CheckUsual, ChunkWriter, ComputeFacets, MAX_FACET_VALUES, Update, write_error,
};
use crate::formats::export::ExportFormat;
use crate::formats::table::TableExporter;
use crate::model::blob::Blob;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::query::{both, in_zone, parse_zone};
use crate::model::question::{Column, Question, Table};
use crate::operation::{CONTINUE, Operation, StreamingOperation};
use crate::server::connection::send_blocking;
use crate::server::error::ApiResult;
use crate::server::rest::{
    Authenticated, BodyHandling, ChunkSender, JSON_LINES, Json, Limit, Path, Query, RawJson, Route,
    choice, download,
};

/// For a query that neither groups nor has a `head`. More would be an export.
const DEFAULT_ENTRIES: usize = 1000;

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/query", AskQuestion::SPEC, query)
            .summary("Answer a query with stages, such as `outcome:denied | top actor`")
            .traffic(BodyHandling::Streaming)
            .returns_json::<Answer>()
            .returns(
                JSON_LINES,
                schemars::SchemaGenerator::subschema_for::<Map<String, Value>>,
            )
            .returns_text("text/csv")
            .returns_text("text/markdown"),
        Route::get("/facets", ComputeFacets::SPEC, facets)
            .summary("Every field that the matches have, with its commonest and rarest values"),
        Route::get("/audit/{seq}/usual", CheckUsual::SPEC, usual)
            .summary("When an entry's actor was first seen from its address, and doing its action"),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct QueryParameters {
    /// A filter, and then any stages.
    q: Option<String>,
    /// At most this many rows; 0 is all. In JSON, the default for a list of entries is 1,000.
    limit: Option<Limit>,
    /// `json` (the default), `jsonl`, `csv` or `markdown`.
    format: Option<String>,
    /// The zone of `hour`, `weekday` and bins of days, such as `Europe/Berlin`.
    timezone: Option<String>,
    #[serde(flatten)]
    window: WindowParameters,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct Answer {
    /// Each is keyed by column.
    rows: Vec<Map<String, Value>>,
    columns: Vec<Column>,
    /// How many entries the stages were given.
    matched: u64,
    /// Whether `limit` left rows out.
    truncated: bool,
}

/// The query, with what the other parameters add to it.
fn whole_query(q: &str, timezone: Option<&str>, window: &WindowParameters) -> Result<String> {
    let query = both(q, &window.strict()?.to_query());
    let Some(zone) = timezone else {
        return Ok(query);
    };
    let zone = parse_zone(zone).map_err(|mistake| Error::field("timezone", mistake))?;
    Ok(in_zone(&query, zone))
}

async fn query(
    caller: Authenticated,
    Query(parameters): Query<QueryParameters>,
) -> ApiResult<Response> {
    let format: ExportFormat = choice("format", parameters.format.as_deref().unwrap_or("json"))?;
    if format == ExportFormat::Chain {
        return Err(Error::field("format", "the chain format is only for an export").into());
    }
    // `q` is parsed by itself first, so that an error points into what the caller wrote.
    let q = parameters.q.unwrap_or_default();
    let saved = caller.context.saved_queries().await?;
    let question = Question::parse(&q, &saved, Utc::now()).map_err(Error::from)?;
    let limit = match parameters.limit.map(|limit| limit.0.map(usize::try_from)) {
        Some(Some(Ok(0))) => None,
        Some(Some(Ok(limit))) => Some(limit),
        Some(_) => return Err(Error::field("limit", "use a whole number; 0 is all").into()),
        // Only JSON has a place to say that rows were left out.
        None => (question.lists_all_matches() && format == ExportFormat::Json)
            .then_some(DEFAULT_ENTRIES),
    };
    let operation = AskQuestion {
        query: whole_query(&q, parameters.timezone.as_deref(), &parameters.window)?,
        everywhere: false,
        limit,
    };
    let client = caller.client();
    let produce = move |chunks: ChunkSender| async move {
        let failed = AtomicBool::new(false);
        let mut out = ChunkWriter::buffered(|Blob(bytes)| match failed.load(Relaxed) {
            true => Ok(()),
            false => send_blocking(&chunks, Ok(bytes)),
        });
        // The rows are an array inside an object, which says the rest once that is known.
        let is_wrapped = format == ExportFormat::Json;
        if is_wrapped {
            out.write_all(b"{\"rows\":").map_err(write_error)?;
        }
        let mut exporter = TableExporter::new(format, false, &mut out, false);
        let mut write = |update| match update {
            Update::Rows(batch) => exporter.write(&batch).map_err(write_error).and(CONTINUE),
            Update::Progress(_) | Update::Partial(_) => CONTINUE,
        };
        let last = match client.stream(operation, &mut write).await {
            Ok(last) => last,
            Err(error) => {
                // Dropped, the writers would send what they hold, and the error would come too late.
                failed.store(true, Relaxed);
                return Err(error);
            }
        };
        exporter
            .write(&last)
            .and_then(|()| exporter.finish())
            .map_err(write_error)?;
        if is_wrapped {
            write!(out, ",{}}}", summary_members(&last)).map_err(write_error)?;
        }
        out.flush().map_err(write_error)
    };
    let body = download(caller, produce).await?;
    Ok(([(header::CONTENT_TYPE, media_type(format))], body).into_response())
}

fn summary_members(last: &Table) -> String {
    let summary = json::Json::object([
        ("columns", json::Json::of(&last.columns)),
        ("matched", json::Json::number(last.matched)),
        ("truncated", json::Json::Bool(last.is_cut)),
    ]);
    let mut members = String::new();
    json::write_members(summary.members(), &mut members);
    members
}

#[derive(Deserialize, JsonSchema)]
struct FacetsParameters {
    /// A filter.
    q: Option<String>,
    /// How many of each field's commonest and rarest values: 10 by default, and 1,000 at most.
    #[serde(default)]
    limit: Limit,
    /// The zone of `hour` and `weekday`, such as `Europe/Berlin`.
    timezone: Option<String>,
    #[serde(flatten)]
    window: WindowParameters,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct FacetList {
    matched: u64,
    /// Each has `field`, `distinct`, `top`, `rare`, `present` and `exact`.
    facets: Vec<Map<String, Value>>,
    /// Whether fields were left out, since there were too many.
    truncated: bool,
}

async fn facets(
    caller: Authenticated,
    Query(parameters): Query<FacetsParameters>,
) -> ApiResult<RawJson<FacetList>> {
    let q = parameters.q.unwrap_or_default();
    caller.context.parse_query(&q).await?;
    let operation = ComputeFacets {
        query: whole_query(&q, parameters.timezone.as_deref(), &parameters.window)?,
        everywhere: false,
        values: parameters.limit.or(10, MAX_FACET_VALUES),
    };
    let facets = caller
        .client()
        .run_with_progress(operation, &|_| {})
        .await?;
    let listed = facets.fields.iter().map(|facet| facet.to_json(true));
    Ok(RawJson::new(&json::Json::object([
        ("matched", json::Json::number(facets.matched)),
        ("facets", json::Json::Array(listed.collect())),
        ("truncated", json::Json::Bool(facets.has_more_fields)),
    ])))
}

#[derive(Serialize, JsonSchema)]
struct UsualList {
    usual: Vec<UsualView>,
}

async fn usual(caller: Authenticated, Path(seq): Path<i64>) -> ApiResult<Json<UsualList>> {
    let usual = caller.run(CheckUsual { seq: Seq(seq) }).await?;
    Ok(Json(UsualList {
        usual: usual.iter().map(UsualView::from).collect(),
    }))
}
