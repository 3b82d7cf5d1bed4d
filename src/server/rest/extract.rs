//! Extractors for a request's path and JSON body. Unlike axum's own, they fail with an `ApiError`,
//! and take a body whatever its `Content-Type`.

use std::borrow::Cow;
use std::str::FromStr;

use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::request::Parts;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use super::Json;
use crate::model::error::Error;
use crate::server::error::{ApiError, ApiResult};

/// The last `{placeholder}` of the path. Text that is not a `T` names nothing, so it is a 404.
pub struct Path<T>(pub T);

impl<T: FromStr, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        placeholder(parts, state, 0).await.map(Self)
    }
}

/// As `Path`, for the placeholder before the last.
pub struct ParentPath<T>(pub T);

impl<T: FromStr, S: Send + Sync> FromRequestParts<S> for ParentPath<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        placeholder(parts, state, 1).await.map(Self)
    }
}

async fn placeholder<T: FromStr, S: Send + Sync>(
    parts: &mut Parts,
    state: &S,
    from_end: usize,
) -> ApiResult<T> {
    let parameters = RawPathParams::from_request_parts(parts, state).await;
    let parameters = parameters.map_err(Error::input)?;
    let parameters: Vec<(&str, &str)> = parameters.iter().collect();
    let found = parameters.into_iter().nth_back(from_end);
    let (name, text) = found.ok_or_else(ApiError::internal)?;
    let not_found = |_| Error::NotFound(format!("there is nothing with that {name}"));
    Ok(text.parse().map_err(not_found)?)
}

/// The body must be an object. An empty body is an empty one.
impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Json<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        // The middleware has read it already, within the limits.
        let bytes = axum::body::to_bytes(request.into_body(), usize::MAX).await;
        let bytes = bytes.map_err(Error::input)?;
        let text: &[u8] = if bytes.is_empty() { b"{}" } else { &bytes };
        let value = serde_json::from_slice(text)
            .map_err(|error| Error::input(format!("the body is not JSON: {error}")))?;
        from_json(Value::Object(from_json(value)?)).map(Self)
    }
}

/// Reads a body, or a part of one. A mistake is a 422.
pub fn from_json<T: DeserializeOwned>(value: Value) -> ApiResult<T> {
    serde_json::from_value(value).map_err(ApiError::invalid_field)
}

/// A value as it would be typed after a command's flag.
pub fn as_typed(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Null => String::new(),
        Value::Array(items) => {
            let items: Vec<String> = items.into_iter().map(as_typed).collect();
            items.join(",")
        }
        other => other.to_string(),
    }
}

/// Settings that are read as if they had been typed: numbers and lists become text, and null
/// clears. `headers` is an object, or a list of lines. `correlation` and `false_positives` keep
/// their shape.
pub struct AsTyped<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for AsTyped<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut fields = Map::deserialize(deserializer)?;
        for (key, value) in &mut fields {
            *value = match (key.as_str(), value.take()) {
                ("headers", Value::Object(headers)) => headers
                    .into_iter()
                    .map(|(name, value)| format!("{name}: {}", as_typed(value)))
                    .collect(),
                ("headers" | "correlation" | "false_positives", as_given) => as_given,
                (_, other) => as_typed(other).into(),
            };
        }
        let settings = serde_json::from_value(fields.into());
        settings.map(Self).map_err(D::Error::custom)
    }
}

impl<T: JsonSchema> JsonSchema for AsTyped<T> {
    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn schema_id() -> Cow<'static, str> {
        T::schema_id()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        T::json_schema(generator)
    }
}

/// An object in which null is the same as leaving the key out.
pub struct SkipNulls<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for SkipNulls<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut fields = Map::deserialize(deserializer)?;
        fields.retain(|_, value| !value.is_null());
        let object = serde_json::from_value(fields.into());
        object.map(Self).map_err(D::Error::custom)
    }
}

impl<T: JsonSchema> JsonSchema for SkipNulls<T> {
    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn schema_id() -> Cow<'static, str> {
        T::schema_id()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        T::json_schema(generator)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn settings_become_the_text_that_a_flag_would_take() {
        let body = json!({"count": 2, "events": ["a", "b"], "filter": null, "headers": {"X": 1}});
        let AsTyped::<Value>(typed) = from_json(body).unwrap();
        assert_eq!(
            typed,
            json!({"count": "2", "events": "a,b", "filter": "", "headers": ["X: 1"]})
        );
    }
}
