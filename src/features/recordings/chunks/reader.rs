//! Reads a recording's chunks, from the database or from a file.

use std::sync::Arc;

use super::cache_check::{Cache, CacheCheck};
use super::temporary::TemporaryChunks;
use crate::features::recordings::import::chunking::{FileContents, cut_into_chunks};
use crate::features::recordings::live::masking::OPEN_CHUNKS;
use crate::features::recordings::sealing::seal::{Seal, SealsByRecording, find_seals};
use crate::features::recordings::sql::chunks::{ChunkHead, Fetched};
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::formats::recordings::RecordingFile;
use crate::model::error::{Error, Result};
use crate::model::recording::chunk::{dictionary, events};
use crate::model::recording::seal::{ChunkPart, ManifestLine, Salt, read_manifest};
use crate::model::recording::{Event, Moment, Recording, RecordingKind};
use crate::operation::Context;
use crate::replay::Emulator;
use crate::replay::caches::{Outline, may_hold};
use crate::replay::mask::Masks;

/// Reads the chunks of one recording. Those of a sealed recording are checked against its seal.
#[derive(Clone)]
pub struct ChunkReader {
    pub recording: Recording,
    /// Why the recording as a whole may have been tampered with.
    pub alarm: Option<String>,
    /// The chunks of events, in order.
    pub contents: Vec<ChunkInfo>,
    /// The pieces of the original file, if it was imported.
    pub original: Vec<ManifestLine>,
    source: Source,
    cache_check: CacheCheck,
}

/// One chunk of events.
#[derive(Clone, PartialEq)]
pub struct ChunkInfo {
    pub start: Moment,
    pub has_keyframe: bool,
    pub hash: Vec<u8>,
}

impl From<ChunkHead> for ChunkInfo {
    fn from(head: ChunkHead) -> Self {
        Self {
            start: head.start,
            has_keyframe: head.has_keyframe,
            hash: head.hash,
        }
    }
}

#[derive(Clone)]
enum Source {
    /// In the database. A sealed recording has the salt of its chunks' hashes.
    Stored(Box<Context>, Option<Salt>),
    File(Arc<TemporaryChunks>),
}

/// A chunk, or what is wrong with it.
pub type CheckedChunk = std::result::Result<Vec<u8>, String>;

impl ChunkReader {
    /// Opens a stored recording. One on a host that the caller may not see is reported as not
    /// found.
    pub async fn stored(context: &Context, id: &str) -> Result<Self> {
        let stored = context.store.recording(&context.org, id).await?;
        let is_hidden = !context.may_see_host(
            stored
                .as_ref()
                .and_then(|stored| stored.recording.about.host.as_deref()),
        );
        let (stored, seals) = if is_hidden {
            (None, Vec::new())
        } else {
            (stored, find_seals(context, Some(id)).await?)
        };
        let Some(mut stored) = stored else {
            return Err(Error::NotFound(match seals.first() {
                Some(seal) => format!(
                    "the recording {id}, which entry #{} seals, is gone; `auditty verify --full` fails unless it was erased or purged",
                    seal.seq
                ),
                None => format!(
                    "there is no recording \"{id}\"; `auditty recording list` shows their ids"
                ),
            }));
        };
        if seals.iter().any(|seal| !seal.vouches_for(&stored)) {
            // It may have been sealed or resealed between the two queries.
            stored = context
                .store
                .recording(&context.org, id)
                .await?
                .unwrap_or(stored);
        }
        Self::with_seals(context, stored, &seals).await
    }

    /// As `stored`, but with seals that were loaded for many recordings at once, and with no check
    /// of the host. None if the recording is gone.
    pub async fn with_loaded_seals(
        context: &Context,
        id: &str,
        seals: &SealsByRecording,
    ) -> Result<Option<Self>> {
        let Some(stored) = context.store.recording(&context.org, id).await? else {
            return Ok(None);
        };
        let seals = seals.get(id).map_or(&[][..], Vec::as_slice);
        let reader = Self::with_seals(context, stored.clone(), seals).await?;
        if reader.alarm.is_none() {
            return Ok(Some(reader));
        }
        // It may have been sealed or resealed since the seals were loaded.
        Self::with_seals(context, stored, &find_seals(context, Some(id)).await?)
            .await
            .map(Some)
    }

    async fn with_seals(
        context: &Context,
        stored: StoredRecording,
        seals: &[Seal],
    ) -> Result<Self> {
        let id = &stored.recording.about.id;
        // Every seal must match. Otherwise a seal that was added later could vouch for other
        // content.
        let alarm = match seals.iter().rfind(|seal| !seal.vouches_for(&stored)) {
            Some(seal) => Some(format!("it is not what entry #{} sealed", seal.seq)),
            None if seals.is_empty()
                && (stored.manifest.is_some() || stored.recording.state.is_sealed()) =>
            {
                Some("no entry seals it".into())
            }
            None => None,
        };
        let heads = context.store.chunk_heads(&context.org, id, 0).await?;
        let cache_check = CacheCheck::new(stored.salt, &heads, seals);
        let has_keyframe = |number| {
            heads
                .binary_search_by_key(&number, |head| head.number)
                .is_ok_and(|at| heads[at].has_keyframe)
        };
        let manifest_of =
            |part| read_manifest(stored.manifest.as_deref().unwrap_or_default(), part);
        let sealed = manifest_of(ChunkPart::Events).into_iter().enumerate();
        let contents = match stored.manifest {
            Some(_) => sealed
                .map(|(number, chunk)| ChunkInfo {
                    start: Moment(chunk.start),
                    has_keyframe: has_keyframe(number),
                    hash: chunk.hash.into(),
                })
                .collect(),
            None => heads.into_iter().map(ChunkInfo::from).collect(),
        };
        let original = manifest_of(ChunkPart::Original);
        let source = Source::Stored(
            Box::new(context.clone()),
            stored.manifest.is_some().then_some(stored.salt),
        );
        Ok(Self {
            recording: stored.recording,
            alarm,
            contents,
            original,
            source,
            cache_check,
        })
    }

    /// Opens a file without importing it, and returns its warnings. Reads all of it, which blocks.
    pub fn of_file(file: &RecordingFile) -> Result<(Self, Vec<String>)> {
        let mut temporary = TemporaryChunks::new()?;
        let mut contents = Vec::new();
        let FileContents {
            recording,
            warnings,
            ..
        } = cut_into_chunks(file, &Masks::default(), &mut |start, chunk, caches, _| {
            contents.push(ChunkInfo {
                start,
                has_keyframe: caches.keyframe.is_some(),
                hash: Vec::new(),
            });
            temporary.push(chunk, caches)
        })?;
        let reader = Self {
            recording,
            alarm: None,
            contents,
            original: Vec::new(),
            source: Source::File(temporary.into()),
            cache_check: CacheCheck::None,
        };
        Ok((reader, warnings))
    }

    /// None for a file.
    pub fn context(&self) -> Option<&Context> {
        if let Source::Stored(context, _) = &self.source {
            Some(context)
        } else {
            None
        }
    }

    /// Loads the new chunks of a live recording.
    pub async fn refresh(&mut self) -> Result<()> {
        let Source::Stored(context, None) = &self.source else {
            return Ok(());
        };
        let id = &self.recording.about.id;
        match context.store.recording(&context.org, id).await? {
            Some(stored) if stored.manifest.is_none() => {
                let from = self.contents.len().saturating_sub(OPEN_CHUNKS);
                let heads = context.store.chunk_heads(&context.org, id, from).await?;
                self.contents.truncate(from);
                self.contents.extend(heads.into_iter().map(ChunkInfo::from));
                self.recording = stored.recording;
            }
            _ => *self = Self::stored(context, id).await?,
        }
        Ok(())
    }

    /// Reloads the recording if an erasure has rewritten it, and says whether it did.
    pub async fn reload_if_rewritten(&mut self) -> Result<bool> {
        let Source::Stored(context, Some(salt)) = &self.source else {
            return Ok(false);
        };
        let id = &self.recording.about.id;
        if context
            .store
            .recording(&context.org, id)
            .await?
            .is_none_or(|current| current.salt == *salt)
        {
            return Ok(false);
        }
        *self = Self::stored(context, id).await?;
        Ok(true)
    }

    pub async fn chunk(&self, number: usize) -> Result<CheckedChunk> {
        let ChunkInfo { start, hash, .. } = &self.contents[number];
        let checked = self.read(ChunkPart::Events, number, hash, &[]).await?;
        Ok(checked.map_err(|fault| format!("chunk {number} (from {start}) {fault}")))
    }

    /// A followed desktop has no stored original, since its output is the file.
    fn is_its_own_original(&self) -> bool {
        self.original.is_empty() && self.recording.about.kind == RecordingKind::Desktop
    }

    /// The number of pieces of the file that the recording was made from, if any.
    pub fn file_pieces(&self) -> usize {
        if self.is_its_own_original() {
            self.contents.len()
        } else {
            self.original.len()
        }
    }

    pub async fn file_piece(&self, number: usize) -> Result<CheckedChunk> {
        if !self.is_its_own_original() {
            return self.original_piece(number).await;
        }
        Ok(self.chunk(number).await?.map(|chunk| {
            let mut piece = Vec::new();
            for (_, event) in events(&chunk) {
                if let Event::Output(bytes) = event {
                    piece.extend_from_slice(bytes);
                }
            }
            piece
        }))
    }

    /// A piece may be compressed against a chunk, which must then be intact too.
    pub async fn original_piece(&self, number: usize) -> Result<CheckedChunk> {
        let ManifestLine { start, hash, .. } = &self.original[number];
        let base_chunk = (*start as usize)
            .checked_sub(1)
            .filter(|chunk| *chunk < self.contents.len());
        let dictionary = match base_chunk {
            Some(chunk) => self.chunk(chunk).await?.map(|chunk| dictionary(&chunk)),
            None => Ok(Vec::new()),
        };
        let Ok(dictionary) = dictionary else {
            return Ok(dictionary);
        };
        let checked = self
            .read(ChunkPart::Original, number, hash, &dictionary)
            .await?;
        Ok(checked.map_err(|fault| format!("piece {number} of the original file {fault}")))
    }

    async fn read(
        &self,
        part: ChunkPart,
        number: usize,
        hash: &[u8],
        dictionary: &[u8],
    ) -> Result<CheckedChunk> {
        let (context, salt) = match &self.source {
            Source::File(temporary) => return temporary.chunk(number).map(Ok),
            Source::Stored(context, salt) => (context, salt),
        };
        let id = &self.recording.about.id;
        let fetched = context
            .store
            .chunk(&context.org, id, part, number, dictionary)
            .await?;
        Ok(match fetched {
            Fetched::Found(Some(bytes)) if salt.is_none_or(|salt| salt.hash(&bytes) == hash) => {
                Ok(bytes)
            }
            Fetched::Found(_) => Err("was altered".into()),
            Fetched::Missing => Err("is missing".into()),
        })
    }

    /// The emulator as it was before a chunk. None unless the chunk has a valid keyframe.
    async fn emulator_from_keyframe(&self, number: usize) -> Result<Option<Emulator>> {
        let keyframe = match &self.source {
            // The start needs no cache, so playing from it relies on sealed bytes alone.
            _ if number == 0 => return Ok(Some(Emulator::new(self.recording.about.kind))),
            Source::Stored(context, _) => {
                context
                    .store
                    .caches(&context.org, &self.recording.about.id, number)
                    .await?
                    .keyframe
            }
            Source::File(temporary) => Some(temporary.keyframe(number)?),
        };
        let keyframe =
            keyframe.filter(|bytes| self.cache_check.passes(number, Cache::Keyframe, bytes));
        Ok(keyframe.as_deref().and_then(Emulator::restore))
    }

    /// The last chunk up to `number` that has a valid keyframe, and the emulator before that chunk.
    pub async fn last_keyframe(&self, mut number: usize) -> Result<(usize, Emulator)> {
        loop {
            if let Some(emulator) = self.emulator_from_keyframe(number).await? {
                return Ok((number, emulator));
            }
            number -= 1;
        }
    }

    /// Visits the valid outlines, in order.
    pub async fn outlines(&self, visit: &mut (impl FnMut(Outline) + Send)) -> Result<()> {
        match &self.source {
            Source::Stored(context, _) => {
                let mut visit_valid = |number, outline: Outline| {
                    if self
                        .cache_check
                        .passes(number, Cache::Outline, &outline.to_json())
                    {
                        visit(outline);
                    }
                };
                context
                    .store
                    .outlines(&context.org, &self.recording.about.id, &mut visit_valid)
                    .await
            }
            Source::File(temporary) => {
                temporary.outlines.iter().cloned().for_each(visit);
                Ok(())
            }
        }
    }

    /// The numbers of the chunks that may have shown the folded text. The trigrams rule out the
    /// rest.
    pub async fn chunks_to_search(&self, folded: &str) -> Result<Vec<usize>> {
        let ruled_out = match self.context() {
            Some(context) => {
                context
                    .store
                    .chunks_ruled_out(
                        &context.org,
                        &self.recording.about.id,
                        |number, trigrams| {
                            !may_hold(trigrams, folded)
                                && self.cache_check.passes(number, Cache::Trigrams, trigrams)
                        },
                    )
                    .await?
            }
            None => Vec::new(),
        };
        Ok((0..self.contents.len())
            .filter(|number| ruled_out.binary_search(number).is_err())
            .collect())
    }

    /// The error for an export, which must never pass altered bytes off as the recording.
    pub fn tampered_error(&self, alarm: &str) -> Error {
        Error::Tampered(format!(
            "the recording {} was tampered with: {alarm}",
            self.recording.about.id
        ))
    }
}
