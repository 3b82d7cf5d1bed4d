//! Views of session recordings.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::features::recordings::{ImportedRecording, Watcher, Watchers};
use crate::model::recording::{Recording, RecordingKind, RecordingState};
use crate::model::time::rfc3339;

#[derive(Serialize, JsonSchema)]
pub struct RecordingView {
    id: String,
    kind: RecordingKind,
    format: String,
    state: RecordingState,
    active: bool,
    interrupted: bool,
    host: Option<String>,
    user: Option<String>,
    shell: Option<String>,
    command: Option<String>,
    title: Option<String>,
    ip: Option<String>,
    source_path: Option<String>,
    started_at: String,
    ended_at: Option<String>,
    /// In seconds.
    duration: f64,
    bytes_in: u64,
    bytes_out: u64,
    frames: u64,
    exit_code: Option<i32>,
}

impl From<&Recording> for RecordingView {
    fn from(recording: &Recording) -> Self {
        let about = recording.about.clone();
        let totals = &recording.totals;
        let state = recording.state;
        Self {
            id: about.id,
            kind: about.kind,
            format: about.format,
            state,
            active: state == RecordingState::Active,
            interrupted: matches!(state, RecordingState::Interrupted | RecordingState::Silent),
            host: about.host,
            user: about.user,
            shell: about.shell,
            command: about.command,
            title: about.title,
            ip: about.ip,
            source_path: about.source_path,
            started_at: rfc3339(about.started_at),
            ended_at: state.is_sealed().then(|| rfc3339(recording.ended_at())),
            duration: totals.duration.seconds(),
            bytes_in: totals.bytes_in,
            bytes_out: totals.bytes_out,
            frames: totals.frames,
            exit_code: totals.exit_code,
        }
    }
}

pub fn recording(recording: &Recording, watchers: &Watchers) -> Value {
    json!(WatchedRecordingView::new(recording, watchers))
}

#[derive(Serialize, JsonSchema)]
pub struct WatchedRecordingView {
    #[serde(flatten)]
    recording: RecordingView,
    /// The latest first.
    watched_by: Vec<Watcher>,
}

impl WatchedRecordingView {
    pub fn new(recording: &Recording, watchers: &Watchers) -> Self {
        Self {
            recording: RecordingView::from(recording),
            watched_by: watchers.of(&recording.about.id).into(),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ImportedRecordingView {
    #[serde(flatten)]
    recording: RecordingView,
    /// Whether it had been imported before.
    duplicate: bool,
    warnings: Vec<String>,
}

impl From<&ImportedRecording> for ImportedRecordingView {
    fn from(imported: &ImportedRecording) -> Self {
        Self {
            recording: RecordingView::from(&imported.recording),
            duplicate: imported.duplicate,
            warnings: imported.warnings.clone(),
        }
    }
}

pub fn imported(imported: &ImportedRecording) -> Value {
    json!(ImportedRecordingView::from(imported))
}
