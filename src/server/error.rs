//! Why a request failed: an HTTP status, and the `{"error", "detail"}` that the caller gets.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Serialize;

use super::rest::json_response;
use crate::model::error::{Error, FailureKind};

/// The usual status for a caller that left before its answer. It is only ever logged.
pub const CANCELLED: u16 = 499;

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Debug)]
pub struct ApiError {
    pub status: StatusCode,
    pub code: &'static str,
    pub detail: String,
    /// What lies behind `detail`. It is for the server's stderr, and never for the caller.
    cause: Option<String>,
    /// What this was made from. The WebSocket sends that, so that the client gets its exit code.
    original: Option<Box<Error>>,
}

/// Why a request failed.
#[derive(Clone, Serialize, JsonSchema)]
pub struct ErrorBody {
    /// A fixed code, such as `forbidden`.
    pub error: &'static str,
    /// The reason, in words.
    pub detail: String,
}

/// Goes with a 5xx response to the layer that logs it.
#[derive(Clone)]
pub struct Cause(pub String);

impl ApiError {
    pub const UNAUTHORIZED: &str = "unauthorized";

    pub fn new(status: StatusCode, code: &'static str, detail: impl ToString) -> Self {
        Self {
            status,
            code,
            detail: detail.to_string(),
            cause: None,
            original: None,
        }
    }

    pub fn bad_request(code: &'static str, detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, detail)
    }

    pub fn invalid_field(detail: impl ToString) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "invalid_field", detail)
    }

    pub fn rate_limited(detail: impl ToString) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", detail)
    }

    /// The answer after a panic.
    pub fn internal() -> Self {
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal",
            "a fault in auditty",
        )
    }

    pub fn caused_by(self, cause: &Error) -> Self {
        Self {
            cause: Some(cause.to_string()),
            ..self
        }
    }

    /// What to write to stderr about it.
    pub fn cause(&self) -> &str {
        self.cause.as_ref().unwrap_or(&self.detail)
    }

    /// Its status in the request log.
    pub fn logged_status(&self) -> u16 {
        match self.original.as_deref() {
            Some(Error::OutputClosed | Error::StoppedEarly) => CANCELLED,
            _ => self.status.as_u16(),
        }
    }

    pub fn body(&self) -> ErrorBody {
        ErrorBody {
            error: self.code,
            detail: self.detail.clone(),
        }
    }

    pub fn into_error(self) -> Error {
        match self.original {
            Some(error) => *error,
            None => Error::unavailable(self.detail),
        }
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let (status, code) = match error {
            Error::Input(_) => (StatusCode::BAD_REQUEST, "bad_request"),
            Error::Query(_) => (StatusCode::BAD_REQUEST, "bad_query"),
            Error::Unauthorized(_) => (StatusCode::UNAUTHORIZED, Self::UNAUTHORIZED),
            Error::Denied(_) => (StatusCode::FORBIDDEN, "forbidden"),
            Error::NotFound(_) => (StatusCode::NOT_FOUND, "not_found"),
            Error::Taken { .. } => (StatusCode::CONFLICT, "name_taken"),
            Error::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Error::Field { .. } => (StatusCode::UNPROCESSABLE_ENTITY, "invalid_field"),
            Error::Tampered(_) => (StatusCode::INTERNAL_SERVER_ERROR, "tampered"),
            _ if error.failure_kind() == Some(FailureKind::Permanent) => {
                (StatusCode::INTERNAL_SERVER_ERROR, "internal")
            }
            Error::Unavailable(_)
            | Error::PostgresMissing { .. }
            | Error::OutputClosed
            | Error::StoppedEarly => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
        };
        let mut api_error = Self::new(status, code, &error);
        api_error.original = Some(Box::new(error));
        api_error
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut response = json_response(self.status, &self.body());
        let headers = response.headers_mut();
        match self.status {
            StatusCode::UNAUTHORIZED => {
                headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
            }
            _ => {}
        }
        // For the layer that rewords it in another protocol.
        response.extensions_mut().insert(self.body());
        if self.status.is_server_error() {
            response.extensions_mut().insert(Cause(self.cause().into()));
        }
        response
    }
}
