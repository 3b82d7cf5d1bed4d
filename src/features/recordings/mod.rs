//! Session recordings: receiving, importing, listing, playing, searching, exporting and verifying.

mod blocking;
mod chunks;
mod commands;
mod entries;
mod erase;
mod export;
mod follow;
mod import;
mod live;
mod lookup;
mod playback;
mod redaction;
mod sealing;
mod search;
mod spool;
mod sql;

use crate::operation::Registered;

pub use commands::commands_of;
pub use erase::find::{has_recorded_text, recordings_holding};
pub use erase::rewrite::erase_text_in_recording;
pub use export::archive::archive_recording;
pub use export::file::{ExportRecording, export_recording};
pub use follow::append::{AppendDesktop, DesktopEnd};
pub use follow::known::{DesktopFolder, FindDesktops, GetDesktopFolder, KnownDesktop, KnownState};
pub use follow::start::StartDesktop;
pub use import::file::{ImportedRecording, import_recording};
pub use import::upload::{MAX_RECORDING_UPLOAD_BYTES, UploadRecording, archive_of, import_copy};
pub use live::end::EndRecording;
pub use live::masking::OPEN_CHUNKS;
pub use live::store_chunks::StoreChunks;
pub use live::unrecorded::{NoteSession, StopReason};
pub use live::vanished::note_vanished_recorders;
pub use lookup::find::{
    CheckRecordingExists, GetRecording, check_recording_exists, find_recording,
};
pub use lookup::list::{ListRecordings, RecordingFilter};
pub use lookup::sessions::{FindSessions, Sessions, session_finder};
pub use lookup::watchers::{ListWatchers, Watcher, Watchers};
pub use playback::frame::GetFrame;
pub use playback::player::Frame;
pub use playback::screen::{ExportScreen, ScreenDestination, save_screen};
pub use playback::timeline::{GetTimeline, RecordingTimeline};
pub use playback::viewer::Viewer;
pub use sealing::quick_check::{note_unsealed_recordings, quick_check_recordings};
pub use sealing::renew::renew_seals;
pub use sealing::seal::{find_seals, seals_of_kept_recordings};
pub use sealing::verify::{reindex_recordings, verify_recordings};
pub use search::find::FindInRecording;
pub use search::grep::GrepRecordings;
pub use search::scan::TextMatch;
pub use spool::folder::{SessionPurpose, Spool, SpoolInfo};
pub use spool::reader::SpoolReader;
pub use spool::writer::SpoolWriter;

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AppendDesktop>(),
        Registered::of::<CheckRecordingExists>(),
        Registered::of::<EndRecording>(),
        Registered::streaming::<ExportRecording>(),
        Registered::of::<ExportScreen>(),
        Registered::of::<FindDesktops>(),
        Registered::streaming::<FindInRecording>(),
        Registered::of::<FindSessions>(),
        Registered::of::<GetDesktopFolder>(),
        Registered::of::<GetFrame>(),
        Registered::of::<GetRecording>(),
        Registered::of::<GetTimeline>(),
        Registered::streaming::<GrepRecordings>(),
        Registered::of::<ListRecordings>(),
        Registered::of::<ListWatchers>(),
        Registered::of::<NoteSession>(),
        Registered::of::<StartDesktop>(),
        Registered::of::<StoreChunks>(),
        Registered::streaming::<UploadRecording>(),
    ]
}
