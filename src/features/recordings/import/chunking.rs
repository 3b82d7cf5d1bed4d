//! Cuts a recording file into chunks. All of this blocks.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::rc::Rc;

use super::original::{self, PIECE_BYTES};
use crate::features::recordings::sql::chunks::CompressedChunk;
use crate::formats::recordings::{self, RecordingFile, Secrets};
use crate::model::error::{Error, Result};
use crate::model::recording::chunk::{Encoder, events, pieces};
use crate::model::recording::seal::Salt;
use crate::model::recording::{Moment, Recording, RecordingKind, RecordingState, Size};
use crate::replay::caches::{Caches, FoundCommand, Indexer};
use crate::replay::mask::{Masks, Position};

/// One import logs at most so many commands, with at most so much text.
const MAX_COMMANDS: usize = 100_000;
const MAX_COMMAND_BYTES: usize = 64 << 20;

/// What a recording file holds, besides its chunks.
pub struct FileContents {
    pub recording: Recording,
    pub warnings: Vec<String>,
    pub commands: Vec<FoundCommand>,
    /// The first command past the limits. It and all later ones are left out.
    pub commands_end_at: Option<Moment>,
}

/// Reads a file, and calls `take` with each chunk: its start, its bytes, its caches, and how many
/// of the file's bytes have been consumed so far.
pub fn cut_into_chunks(
    file: &RecordingFile,
    masks: &Masks,
    take: &mut impl FnMut(Moment, &[u8], Caches, u64) -> Result<()>,
) -> Result<FileContents> {
    let mut indexer = Indexer::new(if recordings::is_desktop(file)? {
        RecordingKind::Desktop
    } else {
        RecordingKind::Terminal
    });
    indexer.emulator.watch_commands();
    let mut commands = Vec::new();
    let mut command_bytes = 0;
    let mut commands_end_at = None;
    let mut encoder = Encoder::default();
    let mut chunk = Vec::new();
    let consumed = Rc::new(Cell::new(0));
    let mut close = |chunk: &mut Vec<u8>| {
        let Some((start, _)) = events(chunk).next() else {
            return Ok(());
        };
        let caches = indexer.index(chunk);
        if indexer.emulator.has_skipped_drawing() {
            return Err(too_much_drawing(file, start, &indexer));
        }
        for found in indexer.commands.drain(..) {
            command_bytes += found.command.text.len();
            if commands.len() < MAX_COMMANDS && command_bytes <= MAX_COMMAND_BYTES {
                commands.push(found);
            } else {
                commands_end_at.get_or_insert(found.command.at);
            }
        }
        take(start, chunk, caches, consumed.get()).map(|()| chunk.clear())
    };
    let mut position = Position::default();
    let findings = recordings::read(file, &consumed, &mut |at, event| {
        masks.with_masked(&mut position, event, |event| {
            pieces(event).try_for_each(|piece| {
                if encoder.write(at, piece, &mut chunk) {
                    close(&mut chunk)
                } else {
                    Ok(())
                }
            })
        })
    })?;
    close(&mut chunk)?;
    let state = if findings.is_cut {
        RecordingState::Interrupted
    } else {
        RecordingState::Finished
    };
    Ok(FileContents {
        recording: Recording {
            about: findings.about,
            totals: indexer.emulator.totals,
            state,
        },
        warnings: findings.warnings,
        commands,
        commands_end_at,
    })
}

fn too_much_drawing(file: &RecordingFile, start: Moment, indexer: &Indexer) -> Error {
    let Size { cols, rows } = indexer.emulator.terminal_size().unwrap_or(Size::USUAL);
    Error::input(format!(
        "{}: from {start} on it clears, fills or resizes its screen of {cols}x{rows} too often to be played. If that size is wrong, give the real one with --size",
        file.path.display()
    ))
}

/// Sends the file's events and the original file, both masked and compressed.
pub fn compress_file(
    file: &RecordingFile,
    secrets: &Secrets,
    salt: Salt,
    send: &dyn Fn(CompressedChunk) -> io::Result<()>,
) -> Result<FileContents> {
    let fail = |error| Error::unreadable(&file.path, &error);
    let masked_file = secrets.copy.as_ref().map_or(file, |copy| &copy.file);
    // Only for a single plain file do we know which bytes went into which chunk. Each piece is then
    // compressed against its chunk, which holds nearly the same text.
    let mut plain = recordings::is_plain(file)
        .then(|| File::open(&masked_file.path))
        .transpose()
        .map_err(fail)?;
    let mut chunks = 0;
    let mut pieces = 0;
    let mut bytes_sent = 0;
    let read = cut_into_chunks(
        file,
        &secrets.masks,
        &mut |start, chunk, caches, consumed| {
            send(CompressedChunk::events(salt, chunks, start, chunk, &caches)).map_err(fail)?;
            if let Some(plain) = &mut plain {
                let mut piece = Vec::new();
                bytes_sent += plain
                    .take(consumed.saturating_sub(bytes_sent).min(PIECE_BYTES as u64))
                    .read_to_end(&mut piece)
                    .map_err(fail)? as u64;
                send(CompressedChunk::original(
                    salt,
                    pieces,
                    &piece,
                    Some((chunks, chunk)),
                ))
                .map_err(fail)?;
                pieces += 1;
            }
            chunks += 1;
            Ok(())
        },
    )?;
    let send_rest = |piece: &[u8]| {
        send(CompressedChunk::original(salt, pieces, piece, None)).map(|()| pieces += 1)
    };
    original::in_pieces(masked_file, bytes_sent, send_rest).map(|()| read)
}
