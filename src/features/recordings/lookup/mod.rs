//! Finding recordings: by a filter, by id, or by an entry that belongs to them.

pub mod find;
pub mod list;
pub mod sessions;
pub mod watchers;
