//! Routes for reviews.

use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Removed;
use super::search::http_target;
use crate::features::reviews::{
    AddReview, EditReview, ExportReviewEvidence, GetReviewReport, GroupReview, ListReviews,
    RemoveReview, ReportFormat, ReviewGroups, ReviewSettings, ReviewStatus, ShowReview, SignReview,
    Signed, to_csv, to_markdown,
};
use crate::model::chain::Seq;
use crate::model::error::Error;
use crate::model::review::ReviewReport;
use crate::operation::{Operation, StreamingOperation};
use crate::server::error::ApiResult;
use crate::server::rest::{
    AsTyped, Authenticated, BodyHandling, Created, GZIP, Json, MARKDOWN, Path, Query, Route,
    SkipNulls, attachment, choice, download_output,
};

const CSV: &str = "text/csv; charset=utf-8";

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/reviews", ListReviews::SPEC, list).summary("List reviews"),
        Route::post("/reviews", AddReview::SPEC, add).summary("Add a review"),
        Route::get("/reviews/{name}", ShowReview::SPEC, show).summary("What waits to be reviewed"),
        Route::patch("/reviews/{name}", EditReview::SPEC, edit).summary("Change a review"),
        Route::delete("/reviews/{name}", RemoveReview::SPEC, remove).summary("End a review"),
        Route::get("/reviews/{name}/groups", GroupReview::SPEC, groups)
            .summary("What waits, by person and action"),
        Route::post("/reviews/{name}/sign", SignReview::SPEC, sign).summary("Sign off a range"),
        Route::get("/reviews/{name}/report", GetReviewReport::SPEC, report)
            .summary("The auditor's report")
            .returns_json::<ReviewReport>()
            .returns_text(MARKDOWN)
            .returns_text(CSV),
        Route::get(
            "/reviews/{name}/evidence",
            ExportReviewEvidence::SPEC,
            evidence,
        )
        .summary("The auditor's report, in an evidence bundle")
        .traffic(BodyHandling::Streaming)
        .returns_file(GZIP),
    ]
}

#[derive(Serialize, JsonSchema)]
struct ReviewList {
    reviews: Vec<ReviewStatus>,
}

async fn list(caller: Authenticated) -> ApiResult<Json<ReviewList>> {
    let reviews = caller.run(ListReviews {}).await?;
    Ok(Json(ReviewList { reviews }))
}

async fn add(
    caller: Authenticated,
    Json(AsTyped(new)): Json<AsTyped<AddReview>>,
) -> ApiResult<Created<ReviewStatus>> {
    Ok(Created(caller.run(new).await?))
}

async fn show(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<ReviewStatus>> {
    Ok(Json(caller.run(ShowReview { name }).await?))
}

async fn edit(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(AsTyped(settings)): Json<AsTyped<ReviewSettings>>,
) -> ApiResult<Json<ReviewStatus>> {
    Ok(Json(caller.run(EditReview { name, settings }).await?))
}

async fn remove(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<Removed>> {
    caller.run(RemoveReview { name: name.clone() }).await?;
    Ok(Json(Removed::new(name)))
}

async fn groups(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<ReviewGroups>> {
    Ok(Json(caller.run(GroupReview { name }).await?))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewSignOff {
    /// The last entry of the range that was reviewed.
    through: Seq,
    /// Sign only if the range has this many matches.
    count: Option<u64>,
    #[serde(default)]
    note: String,
    #[serde(default)]
    cases: Vec<String>,
}

async fn sign(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(SkipNulls(new)): Json<SkipNulls<NewSignOff>>,
) -> ApiResult<Created<Signed>> {
    let sign = SignReview {
        name,
        through: new.through,
        count: new.count,
        note: new.note,
        cases: new.cases,
    };
    Ok(Created(caller.run(sign).await?))
}

#[derive(Deserialize, JsonSchema)]
struct PeriodParameters {
    /// Only the periods that ended at this time or later.
    since: Option<String>,
    /// Only the periods that ended by this time.
    until: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct ReportParameters {
    /// `json`, which is the default, `markdown` or `csv`.
    format: Option<String>,
    #[serde(flatten)]
    periods: PeriodParameters,
}

async fn report(
    caller: Authenticated,
    Path(name): Path<String>,
    Query(query): Query<ReportParameters>,
) -> ApiResult<Response> {
    let format = query.format.as_deref().filter(|format| *format != "json");
    let format = format.map(|text| choice("format", text)).transpose()?;
    let PeriodParameters { since, until } = query.periods;
    let report = caller.run(GetReviewReport { name, since, until }).await?;
    Ok(match format {
        None => Json(report).into_response(),
        Some(ReportFormat::Markdown) => attachment(MARKDOWN, "review.md", to_markdown(&report)),
        Some(ReportFormat::Csv) => attachment(CSV, "review.csv", to_csv(&report)?),
        Some(ReportFormat::Evidence) => {
            let advice = "a bundle is at /reviews/{name}/evidence";
            return Err(Error::field("format", advice).into());
        }
    })
}

async fn evidence(
    caller: Authenticated,
    Path(name): Path<String>,
    Query(PeriodParameters { since, until }): Query<PeriodParameters>,
) -> ApiResult<Response> {
    let export = ExportReviewEvidence {
        report: GetReviewReport { name, since, until },
        target: http_target(),
    };
    let body = download_output(caller, export).await?;
    Ok(attachment(GZIP, "review.tar.gz", body))
}
