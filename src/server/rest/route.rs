//! How a route is declared:
//!
//! ```text
//! Route::post("/holds", AddHold::SPEC, add).summary("Add a legal hold")
//! ```
//!
//! Its permissions come from the operation, and its parameters and schemas from the handler's types.

use axum::handler::Handler;
use axum::http::Method;
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::Dialect;
use super::interface::{Content, Interface, JSON, Signature};
use crate::operation::{OperationKind, Spec};

const ORG_PREFIX: &str = "/v1/orgs/{org}";

/// Who reads a route's body, and who takes its database slot.
#[derive(Clone, Copy, PartialEq)]
pub enum BodyHandling {
    /// The middleware does both.
    Plain,
    /// The middleware reads the body. The handler takes a slot, which can outlast the handler.
    Streaming,
    /// The handler does both.
    Upload,
    /// As `Upload`. If it succeeds, it is only counted in the request log.
    Events,
}

pub struct Route {
    pub method: Method,
    pub path: String,
    /// With any but our own, the token chooses the organisation.
    pub dialect: Dialect,
    /// What the caller needs, and how the request is logged.
    pub spec: Spec,
    pub traffic: BodyHandling,
    /// Whether its action in the log is `api.` and the operation's name, instead of the method.
    pub is_logged_by_name: bool,
    pub summary: &'static str,
    pub interface: Interface,
    pub handler: MethodRouter,
}

impl Route {
    /// `path` comes after `/v1/orgs/{org}`, unless it starts with `/v1` or is another protocol's.
    fn new<H, T: 'static, A>(method: Method, path: &str, spec: Spec, handler: H) -> Self
    where
        H: Handler<T, ()> + Signature<A>,
    {
        let dialect = Dialect::of_path(path);
        let prefix = if path.starts_with("/v1/") || dialect != Dialect::Own {
            ""
        } else {
            ORG_PREFIX
        };
        let kind = if method == Method::GET {
            OperationKind::Read
        } else {
            OperationKind::Change
        };
        let filter = MethodFilter::try_from(method.clone()).expect("a standard method");
        Self {
            method,
            path: format!("{prefix}{path}"),
            dialect,
            spec: Spec { kind, ..spec },
            traffic: BodyHandling::Plain,
            is_logged_by_name: false,
            summary: "",
            interface: H::interface(),
            handler: on(filter, handler),
        }
    }

    pub fn get<T: 'static, A>(
        path: &str,
        spec: Spec,
        handler: impl Handler<T, ()> + Signature<A>,
    ) -> Self {
        Self::new(Method::GET, path, spec, handler)
    }

    pub fn post<T: 'static, A>(
        path: &str,
        spec: Spec,
        handler: impl Handler<T, ()> + Signature<A>,
    ) -> Self {
        Self::new(Method::POST, path, spec, handler)
    }

    pub fn patch<T: 'static, A>(
        path: &str,
        spec: Spec,
        handler: impl Handler<T, ()> + Signature<A>,
    ) -> Self {
        Self::new(Method::PATCH, path, spec, handler)
    }

    pub fn delete<T: 'static, A>(
        path: &str,
        spec: Spec,
        handler: impl Handler<T, ()> + Signature<A>,
    ) -> Self {
        Self::new(Method::DELETE, path, spec, handler)
    }

    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub fn traffic(mut self, traffic: BodyHandling) -> Self {
        if traffic == BodyHandling::Events {
            self.spec.kind = OperationKind::Ingest;
        }
        Self { traffic, ..self }
    }

    /// Logs it as a call of that operation is logged on the WebSocket.
    pub fn logged_as(self, spec: Spec) -> Self {
        Self {
            spec,
            is_logged_by_name: true,
            ..self
        }
    }

    /// States the body, for a handler whose types do not.
    pub fn takes(
        mut self,
        media_type: &'static str,
        schema: impl Fn(&mut SchemaGenerator) -> Schema + Send + Sync + 'static,
    ) -> Self {
        let schema = Box::new(schema);
        self.interface.body = Some(Content { media_type, schema });
        self
    }

    pub fn takes_file(self) -> Self {
        self.takes("application/octet-stream", binary_schema)
    }

    /// States a form of the answer, for a handler that returns a bare `Response`.
    pub fn returns(
        mut self,
        media_type: &'static str,
        schema: impl Fn(&mut SchemaGenerator) -> Schema + Send + Sync + 'static,
    ) -> Self {
        let schema = Box::new(schema);
        self.interface.answers.push(Content { media_type, schema });
        self
    }

    pub fn returns_json<T: JsonSchema + 'static>(self) -> Self {
        self.returns(JSON, SchemaGenerator::subschema_for::<T>)
    }

    pub fn returns_file(self, media_type: &'static str) -> Self {
        self.returns(media_type, binary_schema)
    }

    pub fn returns_text(self, media_type: &'static str) -> Self {
        self.returns(media_type, SchemaGenerator::subschema_for::<String>)
    }

    /// The path after its prefix, such as `holds/{name}`.
    pub fn short_path(&self) -> &str {
        let path = self.path.strip_prefix(ORG_PREFIX).unwrap_or(&self.path);
        path.trim_start_matches('/')
    }
}

fn binary_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "string", "format": "binary"})
}
