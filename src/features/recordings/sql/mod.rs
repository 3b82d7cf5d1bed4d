//! The SQL for recordings and their chunks.

pub mod chunks;
mod completeness;
pub mod desktop_files;
pub mod recordings;
