//! The router: every route, inside the layers that they share.

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use tower::ServiceBuilder;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::request_id::{
    MakeRequestId, PropagateRequestIdLayer, RequestId, SetRequestIdLayer,
};

use super::dialect::reword_errors;
use super::middleware::{RouteState, authenticate_and_run};
use super::query::check_parameters;
use super::route::BodyHandling;
use crate::server::auth::{new_request_id, request_id_of};
use crate::server::error::{ApiError, ApiResult, Cause};
use crate::server::{Server, routes};

pub fn router(server: &Arc<Server>) -> Router {
    let public_layers = ServiceBuilder::new()
        .layer(from_fn(trace))
        .layer(CatchPanicLayer::custom(after_panic));
    let mut router = routes::public(server).route_layer(public_layers);

    for route in routes::ROUTES.iter() {
        let state = RouteState {
            server: Arc::clone(server),
            route,
        };
        let layers = ServiceBuilder::new()
            .layer(from_fn_with_state(state.clone(), run_to_the_end))
            .layer(from_fn(trace))
            .layer(from_fn_with_state(route.dialect, reword_errors))
            .layer(CatchPanicLayer::custom(after_panic))
            .layer(from_fn_with_state(state, authenticate_and_run));
        router = router.route(&route.path, route.handler.clone().route_layer(layers));
    }

    let request_ids = ServiceBuilder::new()
        .map_request(without_request_id)
        .layer(SetRequestIdLayer::x_request_id(RandomRequestId))
        .layer(PropagateRequestIdLayer::x_request_id());
    router
        .method_not_allowed_fallback(async || {
            let detail = "/openapi.json lists each route's methods";
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
        })
        .fallback(async || {
            let detail = "there is no such route; /openapi.json lists them";
            ApiError::new(StatusCode::NOT_FOUND, "not_found", detail)
        })
        .layer(request_ids)
}

/// The id goes into the log, so a caller must not be able to choose it.
fn without_request_id(mut request: Request) -> Request {
    request.headers_mut().remove("x-request-id");
    request
}

#[derive(Clone)]
struct RandomRequestId;

impl MakeRequestId for RandomRequestId {
    fn make_request_id<B>(&mut self, _: &Request<B>) -> Option<RequestId> {
        HeaderValue::try_from(new_request_id())
            .ok()
            .map(RequestId::new)
    }
}

/// Runs the request on a task of its own, so that hanging up does not keep it out of the log, and
/// counts it for `/metrics`.
async fn run_to_the_end(State(state): State<RouteState>, request: Request, next: Next) -> Response {
    let RouteState { server, route } = state;
    let answering = async move {
        // A server that is stopping waits until this is dropped.
        let _under_way = server.stopping.subscribe();
        let began = Instant::now();
        let response = next.run(request).await;
        let status = response.status().as_u16();
        server
            .metrics
            .count_request(&route.path, status, began.elapsed());
        response
    };
    if route.traffic == BodyHandling::Events {
        return answering.await;
    }
    tokio::spawn(answering).await.unwrap_or_else(|error| {
        tracing::error!(%error, "a request's task ended early");
        ApiError::internal().into_response()
    })
}

/// Writes each request to stderr at `debug`, and each 5xx with its cause at `error`. It names the
/// route, and never the path or the query, which may hold what someone searched for.
async fn trace(route: MatchedPath, request: Request, next: Next) -> Response {
    let request_id = request_id_of(request.extensions()).to_owned();
    let method = request.method().clone();
    let began = Instant::now();
    let response = next.run(request).await;
    let route = route.as_str();
    let status = response.status().as_u16();
    if let Some(Cause(cause)) = response.extensions().get() {
        tracing::error!(request_id, "{method} {route} answered {status}: {cause}");
    } else {
        let duration_ms = began.elapsed().as_millis();
        tracing::debug!(
            request_id,
            duration_ms,
            "{method} {route} answered {status}"
        );
    }
    response
}

/// A panic's message can quote the text at fault, so it is not used. The panic hook logs its place.
fn after_panic(_: Box<dyn Any + Send>) -> Response {
    ApiError::internal().into_response()
}

pub async fn refuse_parameters(request: Request, next: Next) -> ApiResult<Response> {
    check_parameters(request.uri(), &[])?;
    Ok(next.run(request).await)
}
