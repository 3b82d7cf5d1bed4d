//! The plumbing of the REST API: the router and its layers, extractors, responses and OpenAPI.
//! The routes themselves are in `server::routes`.

mod authenticated;
mod body;
mod dialect;
mod download;
mod extract;
mod interface;
mod middleware;
pub mod openapi;
mod query;
mod response;
mod route;
mod router;

pub use authenticated::Authenticated;
pub use body::{MAX_EVENTS_BYTES, body_timed_out, read_body};
pub use dialect::{Dialect, HecReply, otlp_encoding, otlp_response};
pub use download::{
    ChunkSender, attachment, download, download_output, produce_chunks, while_authorized,
};
pub use extract::{AsTyped, ParentPath, Path, SkipNulls, as_typed, from_json};
pub use interface::{GZIP, JSON_LINES, MARKDOWN};
pub use query::{Flag, Limit, Query, choice};
pub use response::{Created, Json, RawJson, json_response};
pub use route::{BodyHandling, Route};
pub use router::{refuse_parameters, router};
