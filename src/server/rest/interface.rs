//! What a route takes and returns, read from the types in its handler's signature. So the OpenAPI
//! document and the check of parameters cannot disagree with the handler.

use axum::Extension;
use axum::body::Body;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::Response;
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::query::{Parameter, parameters_of};
use super::{Authenticated, Created, Json, ParentPath, Path, Query, RawJson};
use crate::server::error::ApiResult;

pub const JSON: &str = "application/json";
pub const JSON_LINES: &str = "application/x-ndjson";
pub const MARKDOWN: &str = "text/markdown; charset=utf-8";
pub const GZIP: &str = "application/gzip";

#[derive(Default)]
pub struct Interface {
    pub query: Vec<Parameter>,
    pub body: Option<Content>,
    /// The status when it succeeds.
    pub status: StatusCode,
    /// Each form that the answer can take.
    pub answers: Vec<Content>,
}

pub struct Content {
    pub media_type: &'static str,
    pub schema: Box<dyn Fn(&mut SchemaGenerator) -> Schema + Send + Sync>,
}

impl Content {
    pub fn of<T: JsonSchema + 'static>(media_type: &'static str) -> Self {
        Self {
            media_type,
            schema: Box::new(SchemaGenerator::subschema_for::<T>),
        }
    }
}

/// An extractor or a response, which adds its part to a route's interface.
pub trait Describe {
    fn describe(_: &mut Interface) {}
}

impl<T: JsonSchema> Describe for Query<T> {
    fn describe(interface: &mut Interface) {
        interface.query = parameters_of::<T>();
    }
}

impl<T: JsonSchema + 'static> Describe for Json<T> {
    fn describe(interface: &mut Interface) {
        interface.body = Some(Content::of::<T>(JSON));
    }
}

impl<T: JsonSchema + 'static> Describe for ApiResult<Json<T>> {
    fn describe(interface: &mut Interface) {
        interface.answers.push(Content::of::<T>(JSON));
    }
}

impl<T: JsonSchema + 'static> Describe for ApiResult<RawJson<T>> {
    fn describe(interface: &mut Interface) {
        interface.answers.push(Content::of::<T>(JSON));
    }
}

impl<T: JsonSchema + 'static> Describe for ApiResult<Created<T>> {
    fn describe(interface: &mut Interface) {
        interface.status = StatusCode::CREATED;
        interface.answers.push(Content::of::<T>(JSON));
    }
}

impl Describe for Result<WebSocketUpgrade, WebSocketUpgradeRejection> {
    fn describe(interface: &mut Interface) {
        interface.status = StatusCode::SWITCHING_PROTOCOLS;
    }
}

// These two say nothing of their content, so their routes state it.
impl Describe for Body {}
impl Describe for ApiResult<Response> {}

impl Describe for Authenticated {}
impl Describe for HeaderMap {}
impl Describe for Uri {}
impl<T> Describe for Extension<T> {}
impl<T> Describe for ParentPath<T> {}
impl<T> Describe for Path<T> {}

/// A handler with these arguments.
pub trait Signature<Arguments> {
    fn interface() -> Interface;
}

macro_rules! impl_signature {
    ($($argument:ident),+) => {
        impl<F, Answer, $($argument: Describe),+> Signature<($($argument,)+)> for F
        where
            F: FnOnce($($argument),+) -> Answer,
            Answer: Future<Output: Describe>,
        {
            fn interface() -> Interface {
                let mut interface = Interface::default();
                $($argument::describe(&mut interface);)+
                Answer::Output::describe(&mut interface);
                interface
            }
        }
    };
}

impl_signature!(A);
impl_signature!(A, B);
impl_signature!(A, B, C);
impl_signature!(A, B, C, D);
