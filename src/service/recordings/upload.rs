//! Importing a recording whose files lie on another machine. They travel as a tar archive.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use super::Imported;
use crate::domain::error::{Error, Result};
use crate::formats::recordings::{RecordingFile, sudo_files};
use crate::service::Service;

pub const LARGEST_UPLOAD: u64 = 4 << 30;
const MOST_FILES: usize = 16;
const TIMING: &str = "timing-file";

pub fn archive_of(file: &RecordingFile) -> Result<File> {
    let pack = || {
        let mut archive = tar::Builder::new(tempfile::tempfile()?);
        let own = if file.path.is_dir() { sudo_files(&file.path) } else { vec![file.path.clone()] };
        for path in &own {
            archive.append_file(path.file_name().unwrap_or_default(), &mut File::open(path)?)?;
        }
        file.timing
            .iter()
            .try_for_each(|path| archive.append_file(TIMING, &mut File::open(path)?))?;
        let mut packed = archive.into_inner()?;
        packed.rewind().map(|()| packed)
    };
    pack().map_err(|error| Error::unreadable(&file.path, &error))
}

/// Only the last part of each name is used, and whatever it names becomes a plain file.
fn unpack(upload: impl Read, folder: &Path) -> io::Result<Vec<PathBuf>> {
    let (mut paths, mut room) = (Vec::new(), LARGEST_UPLOAD);
    for entry in tar::Archive::new(upload).entries()?.take(MOST_FILES) {
        let mut entry = entry?;
        room = room
            .checked_sub(entry.size())
            .ok_or_else(|| io::Error::other("it is larger than 4 GiB"))?;
        let path = folder.join(entry.path()?.file_name().ok_or(io::ErrorKind::InvalidFilename)?);
        io::copy(&mut entry, &mut File::create_new(&path)?)?;
        paths.push(path);
    }
    Ok(paths)
}

impl Service {
    /// Of the paths in `file`, which are the sender's, none is opened.
    pub async fn import_archive(
        &self,
        file: &RecordingFile,
        upload: Box<dyn Read + Send>,
    ) -> Result<Imported> {
        self.refuse_files_from_a_peer()?;
        let folder = tempfile::tempdir().map_err(Error::unavailable)?;
        let place = folder.path().to_owned();
        let unpacked = tokio::task::spawn_blocking(move || unpack(upload, &place))
            .await
            .map_err(Error::unavailable)?;
        let mut paths =
            unpacked.map_err(|error| Error::input(format!("cannot take the upload: {error}")))?;
        let timing = paths.pop_if(|path| path.ends_with(TIMING));
        let path = if let [only] = &paths[..] { only.clone() } else { folder.path().into() };
        self.import_copy(
            RecordingFile { path, timing, ..file.clone() },
            &file.path.display().to_string(),
        )
        .await
    }

    /// Imports a temporary copy, and calls it by the `name` that its sender knows.
    pub async fn import_copy(&self, copy: RecordingFile, name: &str) -> Result<Imported> {
        self.refuse_files_from_a_peer()?;
        let temporary = copy.path.display().to_string();
        self.import_recording_as(copy, Some(name), &|_| {}).await.map_err(|error| match error {
            Error::Input(message) => Error::Input(message.replace(&temporary, name)),
            other => other,
        })
    }
}
