//! Importing files. Each batch is one transaction, so a killed import leaves a valid chain, and
//! running it again adds only what is missing.

pub mod batcher;
pub mod copies;
pub mod dry_run;
mod indexing;
pub mod pipeline;
pub mod plan;
pub mod retry;
pub mod upload;
