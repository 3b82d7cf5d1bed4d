//! The SQL for sources, record streams, rejections and tracked tables.

pub mod hosts;
pub mod rejections;
mod sources;
mod streams;
mod tracking;
