//! The list of sources: where entries come from, and when each last sent one.

pub mod counts;
pub mod health;
pub mod list;
pub mod remove;
pub mod silence;
