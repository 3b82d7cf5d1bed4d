//! Reading a log file into entries, in three steps.
//!
//! 1. `read` detects the format and cuts the file into records, with `json_records`, `csv_rows` or
//!    `text_records`. `join` puts together those that are parts of one.
//! 2. `parser` turns one record into its entries. It depends on no other record, so any thread can
//!    do it.
//! 3. `reader` adds what depends on the order: duplicate keys, missing times, and notes.
//!
//! A follower runs the first step beside the file, and the others where the log is. Syslog
//! from the network has no file, and goes through `messages`.

mod carried_zones;
#[cfg(test)]
mod carrier_tests;
mod csv_columns;
mod csv_rows;
mod detect;
mod format;
pub mod input;
mod join;
pub mod json_records;
pub mod lines;
pub mod messages;
mod parallel;
mod parser;
mod protocol;
#[cfg(test)]
pub mod protocol_tests;
pub mod read;
mod reader;
mod record;
mod released;
#[cfg(test)]
mod tests;
mod text_records;
pub mod twins;

pub use carried_zones::CarriedZones;
pub use format::{Format, ReadOptions, built_in_formats, is_reserved_name};
pub use join::END_PARTIAL_AFTER;
pub use parallel::{EntryWork, ParallelItem, Reading, read_in_parallel};
pub use parser::unparsed;
pub use protocol::Protocol;
pub use read::{cut, read_with};
pub use reader::Reader;
pub use record::{BadRecords, Flow, Item, Note, Record, Years};
