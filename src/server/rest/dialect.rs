//! Routes that speak another product's protocol. A sender of logs drops its batch unless it knows
//! the status as one to retry, so their errors are reworded.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use prost::Message;
use schemars::JsonSchema;
use serde::Serialize;

use super::json_response;
use crate::formats::OtlpEncoding;
use crate::server::auth::Credential;
use crate::server::error::{ApiError, ErrorBody};

const PROTOBUF: &str = "application/x-protobuf";

/// The protocol of a route.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Own,
    Hec,
    Otlp,
}

impl Dialect {
    /// Also of the start of a request that has not been parsed, such as `POST /v1/logs HT`.
    pub fn of_path(path: &str) -> Self {
        let path = path.strip_prefix("POST ").unwrap_or(path);
        if path.starts_with("/services/collector") {
            Self::Hec
        } else if path.split([' ', '?']).next() == Some("/v1/logs") {
            Self::Otlp
        } else {
            Self::Own
        }
    }

    /// The status that makes this protocol's senders try again, where that can help.
    pub fn status_for(self, status: StatusCode) -> StatusCode {
        match (self, status.as_u16()) {
            (Self::Hec, 408 | 429 | 500) | (Self::Otlp, 408 | 500) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            _ => status,
        }
    }
}

/// An answer of Splunk's HTTP Event Collector.
#[derive(Serialize, JsonSchema)]
pub struct HecReply {
    text: &'static str,
    code: u8,
    /// Only if the request names a channel.
    #[serde(rename = "ackId", skip_serializing_if = "Option::is_none")]
    pub ack_id: Option<u64>,
    /// The reason for an error, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
}

impl HecReply {
    pub const SUCCESS: Self = Self::new(0, "Success");
    pub const BUSY: Self = Self::new(9, "Server is busy");
    pub const HEALTHY: Self = Self::new(17, "HEC is healthy");

    const fn new(code: u8, text: &'static str) -> Self {
        Self {
            text,
            code,
            ack_id: None,
            detail: None,
        }
    }
}

/// Why an OTLP request failed: a `google.rpc.Status`.
#[derive(Clone, Message, Serialize, JsonSchema)]
pub struct OtlpStatus {
    /// As in gRPC.
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
}

pub fn otlp_encoding(headers: &HeaderMap) -> OtlpEncoding {
    let media_type = headers.get(header::CONTENT_TYPE);
    match media_type.and_then(|it| it.to_str().ok()) {
        Some(name) if name.to_ascii_lowercase().contains("protobuf") => OtlpEncoding::Protobuf,
        _ => OtlpEncoding::Json,
    }
}

/// An answer has the encoding of its request.
pub fn otlp_response(
    status: StatusCode,
    encoding: OtlpEncoding,
    message: &(impl Message + Serialize),
) -> Response {
    match encoding {
        OtlpEncoding::Json => json_response(status, message),
        OtlpEncoding::Protobuf => {
            let media_type = [(header::CONTENT_TYPE, PROTOBUF)];
            (status, media_type, message.encode_to_vec()).into_response()
        }
    }
}

/// The layer that turns an `ApiError` into the error of the route's protocol.
pub async fn reword_errors(
    State(dialect): State<Dialect>,
    request: Request,
    next: Next,
) -> Response {
    if dialect == Dialect::Own {
        return next.run(request).await;
    }
    let encoding = otlp_encoding(request.headers());
    let authorization = request.headers().get(header::AUTHORIZATION).cloned();
    let mut response = next.run(request).await;
    let Some(error) = response.extensions_mut().remove::<ErrorBody>() else {
        return response;
    };
    // Neither has a `Retry-After`. It would replace a sender's growing pauses, and so use up its few
    // attempts in the first seconds of an outage.
    let mut reworded = match dialect {
        Dialect::Hec => hec_error(response.status(), error, authorization),
        _ => otlp_error(response.status(), error, encoding),
    };
    if reworded.status() == StatusCode::UNAUTHORIZED {
        let scheme = HeaderValue::from_static("Bearer");
        reworded
            .headers_mut()
            .insert(header::WWW_AUTHENTICATE, scheme);
    }
    *reworded.extensions_mut() = std::mem::take(response.extensions_mut());
    reworded
}

fn hec_error(status: StatusCode, error: ErrorBody, authorization: Option<HeaderValue>) -> Response {
    let sent = Dialect::Hec.status_for(status);
    let (status, reply) = match (error.error, status.as_u16()) {
        (ApiError::UNAUTHORIZED, _) => match authorization.as_ref().map(Credential::of_sender) {
            None => (status, HecReply::new(2, "Token is required")),
            Some(None) => (status, HecReply::new(3, "Invalid authorization")),
            Some(Some(_)) => (StatusCode::FORBIDDEN, HecReply::new(4, "Invalid token")),
        },
        ("no_data", _) => (sent, HecReply::new(5, "No data")),
        (_, 403) => (sent, HecReply::new(4, "Invalid token")),
        (_, 500) => (sent, HecReply::new(8, "Internal server error")),
        _ if sent.is_server_error() => (sent, HecReply::BUSY),
        _ => (sent, HecReply::new(6, "Invalid data format")),
    };
    let detail = Some(error.detail);
    json_response(status, &HecReply { detail, ..reply })
}

fn otlp_error(status: StatusCode, error: ErrorBody, encoding: OtlpEncoding) -> Response {
    const INVALID_ARGUMENT: i32 = 3;
    const PERMISSION_DENIED: i32 = 7;
    const RESOURCE_EXHAUSTED: i32 = 8;
    const UNAVAILABLE: i32 = 14;
    const UNAUTHENTICATED: i32 = 16;

    let status = Dialect::Otlp.status_for(status);
    let code = match status.as_u16() {
        401 => UNAUTHENTICATED,
        403 => PERMISSION_DENIED,
        413 | 429 => RESOURCE_EXHAUSTED,
        500.. => UNAVAILABLE,
        _ => INVALID_ARGUMENT,
    };
    let message = error.detail;
    otlp_response(status, encoding, &OtlpStatus { code, message })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_retry_could_mend_is_a_status_that_senders_retry() {
        let sent = |path, status| {
            let status = StatusCode::from_u16(status).unwrap();
            Dialect::of_path(path).status_for(status).as_u16()
        };
        let statuses = [400, 408, 413, 429, 500, 503];
        for (path, expected) in [
            ("/services/collector/raw", [400, 503, 413, 503, 503, 503]),
            ("POST /v1/logs HTTP/1.1", [400, 503, 413, 429, 503, 503]),
            ("/v1/orgs/default/events", statuses),
        ] {
            assert_eq!(statuses.map(|status| sent(path, status)), expected);
        }
    }
}
