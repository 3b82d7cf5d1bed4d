//! Session recordings: sending, importing, listing, playing, searching, exporting and verifying.

mod demo;
mod export;
mod grep;
mod import;
mod list;
mod playback;
mod reel;
mod request;
mod seal;
mod send;
pub mod spool;
mod timeline;
mod verify;

pub use export::RecordingExport;
pub use grep::Hit;
pub use list::{RecordingFilter, Sessions};
pub use playback::{Frame, Playback};
pub use request::{MOST_LISTED, RecordingReply, RecordingRequest, Viewer, Viewing};
pub use timeline::Timeline;
