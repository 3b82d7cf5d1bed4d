//! A recording on disk, and detecting its format.

use std::fs::File;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Stream, guacamole, script, tlog, ttyrec};
use crate::formats::compression::compression_of_file;
use crate::model::error::{Error, Result};
use crate::model::recording::Size;

/// A recording on disk, and what the user told us about it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RecordingFile {
    pub path: PathBuf,
    /// The timing file of a `script` log.
    pub timing: Option<PathBuf>,
    /// For formats that store no size.
    pub size: Option<Size>,
    /// Which recording, in a tlog export that holds several.
    pub rec: Option<String>,
    pub host: Option<String>,
    pub user: Option<String>,
    /// Its commands are news, for webhooks and rules. Otherwise they are history.
    #[serde(default)]
    pub delivers: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Asciicast,
    Guacamole,
    Script,
    Sudo,
    Tlog,
    Ttyrec,
}

impl Format {
    pub fn of(file: &RecordingFile) -> Result<Self> {
        if file.path.is_dir() {
            return Ok(Self::Sudo);
        }
        let opening = Stream::open(&file.path)?.opening()?;
        let text = String::from_utf8_lossy(&opening);
        let content = text.trim_start_matches(|c: char| c == '\u{feff}' || c.is_whitespace());
        if file.timing.is_some() || script::is_log(&text) {
            Ok(Self::Script)
        } else if ttyrec::is_ttyrec(&opening) {
            Ok(Self::Ttyrec)
        } else if tlog::is_tlog(&text) {
            Ok(Self::Tlog)
        } else if content.starts_with('{') {
            Ok(Self::Asciicast)
        } else if guacamole::is_guacamole(&opening) {
            Ok(Self::Guacamole)
        } else {
            Err(unknown_format(&file.path))
        }
    }
}

/// Whether the file is a desktop recording, which needs another kind of emulator.
pub fn is_desktop(file: &RecordingFile) -> Result<bool> {
    Ok(Format::of(file)? == Format::Guacamole)
}

/// Whether the recording is one file that is not compressed.
pub fn is_plain(file: &RecordingFile) -> bool {
    let compression = File::open(&file.path).and_then(|opened| compression_of_file(&opened));
    file.timing.is_none() && matches!(compression, Ok(None))
}

pub(super) fn unknown_format(path: &Path) -> Error {
    Error::input(format!(
        "{} is not a recording that auditty knows: asciicast, a script log (with --timing), ttyrec, the directory of a sudo I/O log, tlog or Guacamole. Unpack an archive first",
        path.display()
    ))
}
