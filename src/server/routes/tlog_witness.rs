//! C2SP tlog-witness. It needs no token: a log's signature is its authentication.
//!
//! `/witness` serves the server's own organisation, and `/orgs/{org}/witness` any other.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::{FromRequestParts, RawPathParams, Request, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::features::cosigning::{self, Refusal};
use crate::model::error::{Error, Result};
use crate::model::proof::add_checkpoint::AddCheckpoint;
use crate::operation::Context;
use crate::server::Server;
use crate::server::error::{ApiError, ApiResult};
use crate::server::rest::body_timed_out;

/// Room for the longest proof, and for a checkpoint with many signatures.
const MAX_BODY_BYTES: usize = 16 << 10;
/// Anyone can ask, so these requests must never hold all the database connections.
const MAX_AT_ONCE: usize = 2;
const MAX_WAIT: Duration = Duration::from_secs(30);

struct Witness {
    server: Arc<Server>,
    slots: Semaphore,
}

pub fn router(server: &Arc<Server>) -> Router {
    let witness = Witness {
        server: Arc::clone(server),
        slots: Semaphore::new(MAX_AT_ONCE),
    };
    let mut router = Router::new();
    for prefix in ["/witness", "/orgs/{org}/witness"] {
        router = router
            .route(&format!("{prefix}/add-checkpoint"), post(add_checkpoint))
            .route(&format!("{prefix}/{{hash}}/checkpoint"), get(checkpoint));
    }
    router.with_state(Arc::new(witness))
}

/// Adds the routes to the `paths` of the OpenAPI document.
pub fn describe(paths: &mut Value) {
    let text = json!({"text/plain": {"schema": {"type": "string"}}});
    let operation = |id: &str, summary: &str| {
        json!({
            "operationId": id,
            "tags": ["witness"],
            "summary": summary,
            "externalDocs": {"url": "https://c2sp.org/tlog-witness"},
            "security": [],
            "responses": {"200": {"description": "Done", "content": text}},
        })
    };
    let mut add = operation("post_witness_add_checkpoint", "Cosign a log's checkpoint");
    // Any type is taken, and generators of clients know no plain text.
    let bytes =
        json!({"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}});
    add["requestBody"] = json!({"required": true, "content": bytes});
    paths["/witness/add-checkpoint"]["post"] = add;
    let mut latest = operation("get_witness_checkpoint", "The latest cosigned checkpoint");
    latest["parameters"] =
        json!([{"name": "hash", "in": "path", "required": true, "schema": {"type": "string"}}]);
    paths["/witness/{hash}/checkpoint"]["get"] = latest;
}

async fn add_checkpoint(
    State(witness): State<Arc<Witness>>,
    request: Request,
) -> ApiResult<Response> {
    let (mut parts, body) = request.into_parts();
    let sender = witness.server.request_info(&parts);
    witness.server.limit_rate_by_address(&sender)?;
    let org = placeholder(&mut parts, "org").await?;
    let request = match read_text(&witness.server, body)
        .await?
        .parse::<AddCheckpoint>()
    {
        Ok(request) => request,
        Err(why) => return Ok(refuse(Refusal::Malformed(why))),
    };
    let answer = witness.in_turn(async {
        match witness.context(org).await? {
            Some(context) => cosigning::add_checkpoint(&context, &request, &sender).await,
            None => Ok(Err(Refusal::unknown_log())),
        }
    });
    Ok(match answer.await? {
        Ok(cosignature) => cosignature.to_string().into_response(),
        Err(refusal) => refuse(refusal),
    })
}

async fn checkpoint(State(witness): State<Arc<Witness>>, request: Request) -> ApiResult<Response> {
    let (mut parts, _) = request.into_parts();
    let sender = witness.server.request_info(&parts);
    witness.server.limit_rate_by_address(&sender)?;
    let org = placeholder(&mut parts, "org").await?;
    let hash = placeholder(&mut parts, "hash").await?.unwrap_or_default();
    let latest = witness.in_turn(async {
        match witness.context(org).await? {
            Some(context) => cosigning::latest_cosigned(&context, &hash).await,
            None => Ok(None),
        }
    });
    Ok(match latest.await? {
        Some(note) => ([(header::CACHE_CONTROL, "no-store")], note.to_string()).into_response(),
        None => refuse(Refusal::UnknownLog(
            "no checkpoint of that log is cosigned here".into(),
        )),
    })
}

impl Witness {
    /// Runs `work` once a slot is free. A stranger is not told why it failed.
    async fn in_turn<T>(&self, work: impl Future<Output = Result<T>>) -> ApiResult<T> {
        let waiting = async {
            let _slot = self.slots.acquire().await;
            work.await
        };
        let outcome = timeout(MAX_WAIT, waiting).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Error::unavailable("the witness is busy")));
        outcome.map_err(|cause| {
            let detail = "the witness cannot answer now; `auditty doctor` there says why";
            ApiError::from(Error::unavailable(detail)).caused_by(&cause)
        })
    }

    /// None if there is no such organisation.
    async fn context(&self, org: Option<String>) -> Result<Option<Context>> {
        let own = &self.server.context;
        match own.in_org(org.as_deref().unwrap_or(own.org())).await {
            Ok(context) => Ok(Some(context)),
            Err(Error::Input(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

async fn placeholder(parts: &mut Parts, wanted: &str) -> Result<Option<String>> {
    let found = RawPathParams::from_request_parts(parts, &()).await;
    let found = found.map_err(Error::input)?;
    let value = found.iter().find(|(name, _)| *name == wanted);
    Ok(value.map(|(_, text)| text.to_owned()))
}

async fn read_text(server: &Server, body: Body) -> ApiResult<String> {
    let reading = timeout(
        server.settings.body_timeout.0,
        to_bytes(body, MAX_BODY_BYTES),
    );
    // The only other failure is a lost connection, which gets no answer anyway.
    let too_large = |_| Error::TooLarge(format!("a body can be {} KiB", MAX_BODY_BYTES >> 10));
    let bytes = reading.await.map_err(|_| body_timed_out())?;
    let text = String::from_utf8(bytes.map_err(too_large)?.to_vec());
    Ok(text.map_err(|_| Error::input("the body is not UTF-8"))?)
}

fn refuse(refusal: Refusal) -> Response {
    let (status, why) = match refusal {
        Refusal::Malformed(why) => (StatusCode::BAD_REQUEST, why),
        Refusal::UnknownLog(why) => (StatusCode::NOT_FOUND, why),
        Refusal::Untrusted(why) => (StatusCode::FORBIDDEN, why),
        Refusal::Inconsistent(why) => (StatusCode::UNPROCESSABLE_ENTITY, why),
        Refusal::WrongOldSize(size) => {
            let media_type = [(header::CONTENT_TYPE, "text/x.tlog.size")];
            return (StatusCode::CONFLICT, media_type, format!("{size}\n")).into_response();
        }
    };
    (status, why + "\n").into_response()
}
