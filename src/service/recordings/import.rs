//! Importing a recording. It is one transaction, so a file that turns out damaged leaves nothing.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::domain::error::{Error, Result};
use crate::domain::recording::chunk::{Encoder, events, pieces};
use crate::domain::recording::seal::{Part, Salt, write_manifest};
use crate::domain::recording::{About, Kind, Moment, Recording, State};
use crate::domain::secrets::Rules;
use crate::formats::recordings::{self, RecordingFile};
use crate::replay::caches::{Caches, Indexer};
use crate::service::Service;
use crate::store::{Packed, StoredRecording};

const ORIGINAL_PIECE: usize = 1 << 20;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Imported {
    pub recording: Recording,
    pub warnings: Vec<String>,
    /// The same file was imported before, and this is that recording.
    pub duplicate: bool,
}

impl Imported {
    pub fn headline(&self) -> String {
        let Recording { about, totals, .. } = &self.recording;
        let verb = if self.duplicate { "Already imported as" } else { "Imported" };
        format!("{verb} {} ({}, {})", about.id, about.format, totals.duration)
    }
}

/// Reads a file, and gives `take` each chunk with its start, its caches, and how many bytes of the
/// file have gone into chunks so far. Also returns warnings.
pub(super) fn cut_into_chunks(
    file: &RecordingFile,
    take: &mut impl FnMut(Moment, &[u8], Caches, u64) -> Result<()>,
) -> Result<(Recording, Vec<String>)> {
    let mut indexer =
        Indexer::new(if recordings::is_desktop(file)? { Kind::Desktop } else { Kind::Terminal });
    let (mut encoder, mut chunk) = (Encoder::default(), Vec::new());
    let consumed = Rc::new(Cell::new(0));
    let mut close = |chunk: &mut Vec<u8>| {
        let Some((start, _)) = events(chunk).next() else { return Ok(()) };
        take(start, chunk, indexer.index(chunk), consumed.get()).map(|()| chunk.clear())
    };
    let findings = recordings::read(file, &consumed, &mut |at, event| {
        pieces(event).try_for_each(|piece| {
            if encoder.write(at, piece, &mut chunk) { close(&mut chunk) } else { Ok(()) }
        })
    })?;
    close(&mut chunk)?;
    let state = if findings.is_cut { State::Interrupted } else { State::Finished };
    Ok((
        Recording { about: findings.about, totals: indexer.machine.totals, state },
        findings.warnings,
    ))
}

/// The file as it is, from byte `skip` on; or a tar archive of several.
fn write_original(file: &RecordingFile, skip: u64, out: &mut dyn Write) -> io::Result<()> {
    let paths = match &file.timing {
        _ if file.path.is_dir() => recordings::sudo_files(&file.path),
        Some(timing) => vec![file.path.clone(), timing.clone()],
        None => {
            let mut single = File::open(&file.path)?;
            return single
                .seek(SeekFrom::Start(skip))
                .and_then(|_| io::copy(&mut single, out))
                .map(drop);
        }
    };
    let mut archive = tar::Builder::new(out);
    for path in paths {
        let (mut content, mut size): (Box<dyn Read>, _) =
            (Box::new(File::open(&path)?), path.metadata()?.len());
        // sudo writes the command's whole environment there.
        if path.ends_with("log.json")
            && let Some(masked) =
                Rules::default().mask_text(&String::from_utf8_lossy(&std::fs::read(&path)?))
        {
            (size, content) = (masked.len() as u64, Box::new(io::Cursor::new(masked)));
        }
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(0o600);
        archive.append_data(
            &mut header,
            path.file_name().map_or(path.as_path(), Path::new),
            content.take(size),
        )?;
    }
    archive.finish()
}

/// Cuts what is written to it into pieces.
struct Pieces<F>(Vec<u8>, F);

impl<F: FnMut(&[u8]) -> io::Result<()>> Write for Pieces<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = bytes.len().min(ORIGINAL_PIECE - self.0.len());
        self.0.extend_from_slice(&bytes[..length]);
        if self.0.len() == ORIGINAL_PIECE {
            self.flush()?;
        }
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.0.is_empty() { Ok(()) } else { (self.1)(&std::mem::take(&mut self.0)) }
    }
}

fn in_pieces(
    file: &RecordingFile,
    skip: u64,
    take: impl FnMut(&[u8]) -> io::Result<()>,
) -> Result<()> {
    let mut pieces = Pieces(Vec::new(), take);
    write_original(file, skip, &mut pieces)
        .and_then(|()| pieces.flush())
        .map_err(|error| Error::unreadable(&file.path, &error))
}

/// Sends the file's events, and the file itself, ready to be stored.
fn pack_file(
    file: &RecordingFile,
    salt: Salt,
    send: &dyn Fn(Packed) -> io::Result<()>,
) -> Result<(Recording, Vec<String>)> {
    let fail = |error| Error::unreadable(&file.path, &error);
    // Only of one plain file is it known which bytes went into which chunk.
    let mut plain =
        recordings::is_plain(file).then(|| File::open(&file.path)).transpose().map_err(fail)?;
    let (mut chunks, mut pieces, mut kept) = (0, 0, 0);
    let read = cut_into_chunks(file, &mut |start, chunk, caches, consumed| {
        send(Packed::events(salt, chunks, start, chunk, &caches)).map_err(fail)?;
        if let Some(plain) = &mut plain {
            let mut piece = Vec::new();
            kept += plain
                .take(consumed.saturating_sub(kept).min(ORIGINAL_PIECE as u64))
                .read_to_end(&mut piece)
                .map_err(fail)? as u64;
            send(Packed::original(salt, pieces, &piece, Some((chunks, chunk)))).map_err(fail)?;
            pieces += 1;
        }
        chunks += 1;
        Ok(())
    })?;
    let send_rest =
        |piece: &[u8]| send(Packed::original(salt, pieces, piece, None)).map(|()| pieces += 1);
    in_pieces(file, kept, send_rest).map(|()| read)
}

impl Service {
    pub async fn import_recording(
        &self,
        file: RecordingFile,
        progress: &(impl Fn(Moment) + Sync),
    ) -> Result<Imported> {
        self.import_recording_as(file, None, progress).await
    }

    /// With `name` in place of its path.
    pub(super) async fn import_recording_as(
        &self,
        file: RecordingFile,
        name: Option<&str>,
        progress: &(impl Fn(Moment) + Sync),
    ) -> Result<Imported> {
        // Both the events and the original are read from it, one after the other.
        if file.path.as_os_str() == "-"
            || file.path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
        {
            return Err(Error::input(format!(
                "{} is a pipe or a device; save the recording to a file first",
                file.path.display()
            )));
        }
        let digest = self.source_digest(file.clone()).await?;
        if self.store.was_erased(&self.org, &digest).await? {
            return Err(Error::input(
                "this very recording was erased, and cannot be imported again",
            ));
        }
        if let Some(id) = self.store.recording_from_source(&self.org, &digest).await?
            && let Some(stored) = self.store.recording(&self.org, &id).await?
        {
            return Ok(Imported {
                recording: stored.recording,
                warnings: Vec::new(),
                duplicate: true,
            });
        }
        let (id, salt) = (About::new_id(), Salt(rand::random()));
        let (sender, mut chunks) = tokio::sync::mpsc::channel(4);
        let reader = tokio::task::spawn_blocking(move || {
            pack_file(&file, salt, &|packed| {
                sender.blocking_send(packed).or(Err(io::ErrorKind::BrokenPipe.into()))
            })
        });
        let (mut transaction, mut manifest) = (self.store.begin(&self.org).await?, Vec::new());
        while let Some(chunk) = chunks.recv().await {
            manifest.push(chunk.listed);
            if chunk.listed.part == Part::Events {
                progress(Moment(chunk.listed.start));
            }
            transaction.put_chunk(&id, chunk).await?;
        }
        let (mut recording, warnings) = reader.await.map_err(Error::unavailable)??;
        manifest.sort_by_key(|chunk| chunk.part);
        let source_path = name.map(String::from).or(recording.about.source_path.take());
        recording.about = self.redacted(About { id, source_path, ..recording.about }).await?;
        let stored = StoredRecording::new(recording, salt, Some(write_manifest(&manifest)));
        self.commit_sealed(transaction, &stored, Some(&digest)).await?;
        Ok(Imported { recording: stored.recording, warnings, duplicate: false })
    }

    /// The same bytes with the same options give the same digest.
    async fn source_digest(&self, file: RecordingFile) -> Result<Vec<u8>> {
        let options = serde_json::to_vec(&(&file.host, &file.user, file.size, &file.rec))
            .map_err(Error::unavailable)?;
        let mut digest = Sha256::new().chain_update(self.org.dup_salt.0).chain_update(options);
        let hashing = tokio::task::spawn_blocking(move || {
            let add = |piece: &[u8]| {
                digest.update(piece);
                Ok(())
            };
            in_pieces(&file, 0, add).map(|()| digest.finalize().to_vec())
        });
        hashing.await.map_err(Error::unavailable)?
    }
}
