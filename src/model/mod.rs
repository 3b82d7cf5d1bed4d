//! What entries, the chain, queries, alerts and deliveries are, and the rules that they follow.
//! Nothing here does I/O.

pub mod access;
pub mod alerting;
pub mod blob;
pub mod chain;
pub mod change;
pub mod choice;
pub mod delivery;
pub mod diff;
pub mod document;
pub mod draft;
pub mod duplicate;
pub mod entry;
pub mod erasure;
pub mod error;
pub mod group;
pub mod health;
pub mod index;
pub mod json;
pub mod kernel_audit;
pub mod lock;
pub mod people;
pub mod policy;
pub mod proof;
pub mod query;
pub mod recording;
pub mod redact;
pub mod secrets;
pub mod source;
pub mod summary;
pub mod tally;
pub mod text;
pub mod time;
pub mod validation;
mod varint;
pub mod verify;
mod words;
