//! What an entry, a chain and a query are. Nothing here does I/O.

pub mod access;
pub mod alerting;
pub mod blob;
pub mod brief;
pub mod chain;
pub mod delivery;
pub mod diff;
pub mod document;
pub mod draft;
pub mod duplicate;
pub mod entry;
pub mod error;
pub mod index;
pub mod json;
pub mod naming;
pub mod policy;
pub mod query;
pub mod recording;
pub mod redact;
pub mod secrets;
pub mod tally;
pub mod text;
pub mod time;
pub mod varint;
pub mod verify;
pub mod words;
