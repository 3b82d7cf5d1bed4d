//! Receiving a desktop recording while guacd writes it.
//!
//! The follower sends the file's bytes, in whole frames, and says which bytes they follow. They are
//! stored only if that is where the recording ends, so a call can be repeated, and any process can
//! take over. The output events, joined, are the file, so no separate original is kept.

pub mod append;
mod chunks;
pub mod known;
pub mod plain_import;
pub mod start;
