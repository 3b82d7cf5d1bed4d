//! Saved queries, which other queries refer to as `@name`.

mod change;
mod list;
mod remove;
mod save;
mod sql;

pub use list::{ListSavedQueries, SavedQueryList};
pub use remove::RemoveQuery;
pub use save::SaveQuery;
