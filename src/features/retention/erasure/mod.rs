//! Erasing a text, entries or a recording, with every copy that auditty holds.

mod apply;
mod copies;
mod exceptions;
mod find;
mod legal_holds;
mod plan;
mod summary;
mod target;
mod tracer;

pub use apply::Erase;
pub use plan::PlanErasure;
pub use summary::{Erased, describe_earlier_filters};
pub use target::Erasure;
