//! Reading a log file into entries, in two steps.
//!
//! First `read` detects the format and cuts the file into records, with `json_records`, `csv_rows`
//! or `lines`. Then `reader` turns each record into an entry with its duplicate key. A follower
//! runs the first step beside the file, and the second where the log is.

mod csv_columns;
mod csv_rows;
mod format;
pub mod input;
pub mod json_records;
pub mod lines;
pub mod read;
mod reader;
mod record;
#[cfg(test)]
mod tests;
pub mod twins;

pub use format::{Format, ReadOptions, built_in_formats};
pub use read::{cut, first_year, read_with};
pub use reader::{MAX_UNPARSED_IN_A_ROW, Reader, unparsed};
pub use record::{BadRecords, Flow, Item, Record};
