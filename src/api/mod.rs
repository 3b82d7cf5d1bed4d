//! What auditty serves over HTTP; the only user of axum.

pub mod demo;
