//! Session recordings: receiving, importing, listing, playing, searching, exporting and verifying.

mod demo;
mod export;
mod grep;
mod import;
mod list;
mod playback;
mod receive;
mod reel;
mod seal;
mod sessions;
pub mod spool;
mod timeline;
mod upload;
mod verify;
mod viewer;

pub use grep::Hit;
pub use import::Imported;
pub use list::RecordingFilter;
pub use playback::{Frame, Playback};
pub use receive::Stop;
pub use sessions::Sessions;
pub use timeline::Timeline;
pub use upload::{LARGEST_UPLOAD, archive_of};
pub use viewer::{Saving, Viewer};
