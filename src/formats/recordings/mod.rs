//! Readers and writers of session recordings. A file's format is detected from its content.

mod asciicast;
mod file;
pub mod frames;
pub mod growing;
mod guacamole;
mod json_strings;
mod masking;
#[cfg(test)]
mod masking_tests;
mod read;
mod script;
mod sink;
mod stream;
mod sudo;
#[cfg(test)]
mod tests;
mod tlog;
mod tlog_masking;
mod tlog_order;
#[cfg(test)]
mod tlog_tests;
mod ttyrec;
pub mod write;

use file::{Format, unknown_format};
use sink::Sink;
use stream::{Piece, Stream};

pub use file::{RecordingFile, is_desktop, is_plain};
pub use guacamole::guacamole_date;
pub use masking::{Secrets, find_secrets};
pub use read::read;
pub use sudo::sudo_files;
