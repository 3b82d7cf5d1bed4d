//! The chunks of recordings, and their caches. They are compressed on the way in, and decompressed
//! on the way out.

use futures_util::TryStreamExt;
use zstd::bulk::{Compressor, Decompressor};

use crate::model::error::{Error, Result};
use crate::model::recording::Moment;
use crate::model::recording::chunk::{MAX_CHUNK_BYTES, dictionary};
use crate::model::recording::seal::{ChunkPart, ManifestLine, Salt};
use crate::replay::caches::{CacheHashes, Caches, Outline, caches_digest};
use crate::storage::{Org, Store, Transaction};

const MAX_KEYFRAME_BYTES: usize = 256 << 20;
/// The zstd level. It is above the default, since a chunk is written once and kept for years.
const COMPRESSION_LEVEL: i32 = 7;

fn compress(bytes: &[u8]) -> Vec<u8> {
    compress_with(bytes, &[])
}

fn compress_with(bytes: &[u8], dictionary: &[u8]) -> Vec<u8> {
    // A desktop's keyframe is megabytes of pixels, so it gets the fastest level.
    let level = if bytes.len() > MAX_CHUNK_BYTES / 4 {
        1
    } else {
        COMPRESSION_LEVEL
    };
    let compressor = Compressor::with_dictionary(level, dictionary);
    compressor
        .and_then(|mut compressor| compressor.compress(bytes))
        .expect("compressing to memory cannot fail")
}

/// None if the bytes are damaged, or would decompress to more than `limit`.
fn decompress(compressed: &[u8], dictionary: &[u8], limit: usize) -> Option<Vec<u8>> {
    let size = usize::try_from(zstd::zstd_safe::get_frame_content_size(compressed).ok()??).ok();
    Decompressor::with_dictionary(dictionary)
        .ok()?
        .decompress(compressed, size.filter(|size| *size <= limit)?)
        .ok()
}

fn decompress_outline(compressed: &[u8]) -> Option<Outline> {
    serde_json::from_slice(&decompress(compressed, &[], MAX_CHUNK_BYTES)?).ok()
}

/// A chunk of events or a piece of an original, ready to be stored.
pub struct CompressedChunk {
    /// Its line in the recording's manifest.
    pub manifest_line: ManifestLine,
    number: i32,
    data: Vec<u8>,
    caches: [Option<Vec<u8>>; 3],
    cache_hashes: Option<CacheHashes>,
}

/// The keyframe, trigrams and outline columns.
fn compress_caches(caches: &Caches) -> [Option<Vec<u8>>; 3] {
    let Caches {
        keyframe,
        trigrams,
        outline,
    } = caches;
    [
        keyframe.as_deref().map(compress),
        Some(trigrams.clone()),
        Some(compress(&outline.to_json())),
    ]
}

impl CompressedChunk {
    pub fn events(salt: Salt, number: usize, start: Moment, chunk: &[u8], caches: &Caches) -> Self {
        let manifest_line = ManifestLine {
            part: ChunkPart::Events,
            start: start.0,
            hash: salt.hash(chunk),
        };
        Self {
            manifest_line,
            number: number as i32,
            data: compress(chunk),
            caches: compress_caches(caches),
            cache_hashes: Some(caches.hashes(salt)),
        }
    }

    /// `base_chunk` is the chunk that was made from this piece, with its number. The piece is
    /// compressed against it.
    pub fn original(
        salt: Salt,
        number: usize,
        piece: &[u8],
        base_chunk: Option<(usize, &[u8])>,
    ) -> Self {
        let (start, dictionary) = base_chunk
            .map(|(number, chunk)| (number as i64 + 1, dictionary(chunk)))
            .unwrap_or_default();
        let manifest_line = ManifestLine {
            part: ChunkPart::Original,
            start,
            hash: salt.hash(piece),
        };
        Self {
            manifest_line,
            number: number as i32,
            data: compress_with(piece, &dictionary),
            caches: Default::default(),
            cache_hashes: None,
        }
    }
}

/// A chunk's row, without its content.
pub struct ChunkHead {
    pub number: usize,
    pub start: Moment,
    pub has_keyframe: bool,
    /// Changes when a live recording's last chunk grows.
    pub hash: Vec<u8>,
    pub cache_hashes: Option<CacheHashes>,
}

/// One of the last chunks of a live recording.
pub struct StoredChunk {
    pub number: usize,
    pub events: Vec<u8>,
    pub keyframe: Option<Vec<u8>>,
}

/// None if the column is null or has the wrong length.
fn read_cache_hashes(column: Option<Vec<u8>>) -> Option<CacheHashes> {
    column?.as_chunks().0.try_into().ok()
}

pub enum Fetched {
    Missing,
    /// None if it cannot be decompressed.
    Found(Option<Vec<u8>>),
}

impl Store {
    pub async fn chunk_heads(
        &self,
        org: &Org,
        recording: &str,
        from: usize,
    ) -> Result<Vec<ChunkHead>> {
        type Row = (i32, i64, bool, Vec<u8>, Option<Vec<u8>>);
        let rows: Vec<Row> = sqlx::query_as(
            "SELECT number, start, keyframe IS NOT NULL, hash, cache_hashes FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND number >= $3 ORDER BY number",
        )
        .bind(org.id)
        .bind(recording)
        .bind(from as i32)
        .fetch_all(&self.pool)
        .await?;
        let head = |(number, start, has_keyframe, hash, cache_hashes): Row| ChunkHead {
            number: number as usize,
            start: Moment(start),
            has_keyframe,
            hash,
            cache_hashes: read_cache_hashes(cache_hashes),
        };
        Ok(rows.into_iter().map(head).collect())
    }

    pub async fn chunk(
        &self,
        org: &Org,
        recording: &str,
        part: ChunkPart,
        number: usize,
        dictionary: &[u8],
    ) -> Result<Fetched> {
        let data: Option<Vec<u8>> =
            sqlx::query_scalar("SELECT data FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = $3 AND number = $4")
                .bind(org.id)
                .bind(recording)
                .bind(part as i16)
                .bind(number as i32)
                .fetch_optional(&self.pool)
                .await?;
        Ok(data.map_or(Fetched::Missing, |data| {
            Fetched::Found(decompress(&data, dictionary, MAX_CHUNK_BYTES))
        }))
    }

    /// A cache that is damaged or absent comes back empty.
    pub async fn caches(&self, org: &Org, recording: &str, number: usize) -> Result<Caches> {
        type Column = Option<Vec<u8>>;
        let row: Option<(Column, Column, Column)> = sqlx::query_as(
            "SELECT keyframe, trigrams, outline FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND number = $3",
        )
        .bind(org.id)
        .bind(recording)
        .bind(number as i32)
        .fetch_optional(&self.pool)
        .await?;
        let (keyframe, trigrams, outline) = row.unwrap_or_default();
        Ok(Caches {
            keyframe: keyframe
                .and_then(|compressed| decompress(&compressed, &[], MAX_KEYFRAME_BYTES)),
            trigrams: trigrams.unwrap_or_default(),
            outline: outline
                .as_deref()
                .and_then(decompress_outline)
                .unwrap_or_default(),
        })
    }

    pub async fn outlines(
        &self,
        org: &Org,
        recording: &str,
        visit: &mut (impl FnMut(usize, Outline) + Send),
    ) -> Result<()> {
        let mut rows = sqlx::query_as::<_, (i32, Vec<u8>)>(
            "SELECT number, outline FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND outline IS NOT NULL ORDER BY number",
        )
        .bind(org.id)
        .bind(recording)
        .fetch(&self.pool);
        while let Some((number, compressed)) = rows.try_next().await? {
            decompress_outline(&compressed)
                .into_iter()
                .for_each(|outline| visit(number as usize, outline));
        }
        Ok(())
    }

    /// The numbers of the chunks that `rules_out` says cannot hold a text.
    pub async fn chunks_ruled_out(
        &self,
        org: &Org,
        recording: &str,
        rules_out: impl Fn(usize, &[u8]) -> bool,
    ) -> Result<Vec<usize>> {
        let mut rows = sqlx::query_as::<_, (i32, Vec<u8>)>(
            "SELECT number, trigrams FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND trigrams IS NOT NULL ORDER BY number",
        )
        .bind(org.id)
        .bind(recording)
        .fetch(&self.pool);
        let mut numbers = Vec::new();
        while let Some((number, trigrams)) = rows.try_next().await? {
            numbers.extend(rules_out(number as usize, &trigrams).then_some(number as usize));
        }
        Ok(numbers)
    }

    pub async fn replace_caches(
        &self,
        org: &Org,
        recording: &str,
        number: usize,
        caches: &Caches,
        salt: Salt,
    ) -> Result<()> {
        let [keyframe, trigrams, outline] = compress_caches(caches);
        sqlx::query(
            "UPDATE auditty.chunks SET keyframe = $4, trigrams = $5, outline = $6, cache_hashes = $7
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND number = $3",
        )
        .bind(org.id)
        .bind(recording)
        .bind(number as i32)
        .bind(keyframe)
        .bind(trigrams)
        .bind(outline)
        .bind(caches.hashes(salt).concat())
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}

impl Transaction {
    /// The last `count` chunks, in order. One that cannot be decompressed comes back empty.
    pub async fn last_chunks(&mut self, recording: &str, count: usize) -> Result<Vec<StoredChunk>> {
        let rows: Vec<(i32, Vec<u8>, Option<Vec<u8>>)> = sqlx::query_as(
            "SELECT number, data, keyframe FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 ORDER BY number DESC LIMIT $3",
        )
        .bind(self.org.id)
        .bind(recording)
        .bind(count as i64)
        .fetch_all(self.guard.connection())
        .await?;
        let chunks = rows
            .into_iter()
            .rev()
            .map(|(number, data, keyframe)| StoredChunk {
                number: number as usize,
                events: decompress(&data, &[], MAX_CHUNK_BYTES).unwrap_or_default(),
                keyframe: keyframe
                    .and_then(|compressed| decompress(&compressed, &[], MAX_KEYFRAME_BYTES)),
            });
        Ok(chunks.collect())
    }

    /// The number and the events of the last chunk.
    pub async fn last_chunk(&mut self, recording: &str) -> Result<Option<(usize, Vec<u8>)>> {
        let row: Option<(i32, Vec<u8>)> = sqlx::query_as(
            "SELECT number, data FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 ORDER BY number DESC LIMIT 1",
        )
        .bind(self.org.id)
        .bind(recording)
        .fetch_optional(self.guard.connection())
        .await?;
        let Some((number, data)) = row else {
            return Ok(None);
        };
        let events = decompress(&data, &[], MAX_CHUNK_BYTES).ok_or_else(|| {
            Error::Tampered(format!(
                "chunk {number} of the recording {recording} was altered"
            ))
        })?;
        Ok(Some((number as usize, events)))
    }

    /// The events of the last chunk that has a keyframe, and of those after it.
    pub async fn chunks_since_keyframe(&mut self, recording: &str) -> Result<Vec<Vec<u8>>> {
        let rows: Vec<Vec<u8>> = sqlx::query_scalar(
            "SELECT data FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND number >= (
                 SELECT max(number) FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND keyframe IS NOT NULL)
             ORDER BY number",
        )
        .bind(self.org.id)
        .bind(recording)
        .fetch_all(self.guard.connection())
        .await?;
        let events = |data: Vec<u8>| decompress(&data, &[], MAX_CHUNK_BYTES).unwrap_or_default();
        Ok(rows.into_iter().map(events).collect())
    }

    pub async fn last_keyframe(&mut self, recording: &str) -> Result<Option<Vec<u8>>> {
        let compressed: Option<Vec<u8>> = sqlx::query_scalar(
            "SELECT keyframe FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND keyframe IS NOT NULL ORDER BY number DESC LIMIT 1",
        )
        .bind(self.org.id)
        .bind(recording)
        .fetch_optional(self.guard.connection())
        .await?;
        Ok(compressed.and_then(|compressed| decompress(&compressed, &[], MAX_KEYFRAME_BYTES)))
    }

    /// Replaces a chunk of events by a longer one. Its keyframe, and the hash of that, are kept.
    pub async fn grow_chunk(&mut self, recording: &str, chunk: CompressedChunk) -> Result<()> {
        let [_, trigrams, outline] = chunk.caches;
        sqlx::query(
            "UPDATE auditty.chunks
             SET hash = $4, data = $5, trigrams = $6, outline = $7, cache_hashes = substring(cache_hashes FOR 32) || $8
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND number = $3",
        )
        .bind(self.org.id)
        .bind(recording)
        .bind(chunk.number)
        .bind(chunk.manifest_line.hash)
        .bind(chunk.data)
        .bind(trigrams)
        .bind(outline)
        .bind(chunk.cache_hashes.map(|hashes| hashes[1..].concat()))
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }

    /// The manifest of a live recording. A chunk that was deleted meanwhile still gets a line, so
    /// that it shows as missing.
    pub async fn manifest_of_events(&mut self, recording: &str) -> Result<Vec<ManifestLine>> {
        let rows: Vec<(i32, i64, Vec<u8>)> = sqlx::query_as(
            "SELECT number, start, hash FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND number >= 0 ORDER BY number",
        )
        .bind(self.org.id)
        .bind(recording)
        .fetch_all(self.guard.connection())
        .await?;
        let mut manifest = Vec::new();
        for (number, start, hash) in rows {
            let line = ManifestLine {
                part: ChunkPart::Events,
                start,
                hash: hash.try_into().unwrap_or_default(),
            };
            manifest.resize(number as usize + 1, line);
        }
        Ok(manifest)
    }

    pub async fn caches_digest(&mut self, recording: &str, salt: Salt) -> Result<Option<String>> {
        let columns: Vec<Option<Vec<u8>>> = sqlx::query_scalar(
            "SELECT cache_hashes FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 ORDER BY number",
        )
        .bind(self.org.id)
        .bind(recording)
        .fetch_all(self.guard.connection())
        .await?;
        Ok(caches_digest(
            salt,
            columns.into_iter().map(read_cache_hashes),
        ))
    }

    /// Adds a chunk, or replaces one of a recording that is not sealed.
    pub async fn put_chunk(&mut self, recording: &str, chunk: CompressedChunk) -> Result<()> {
        let [keyframe, trigrams, outline] = chunk.caches;
        sqlx::query(
            "INSERT INTO auditty.chunks VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
             ON CONFLICT (org_id, recording, part, number) DO UPDATE
             SET hash = excluded.hash, data = excluded.data, keyframe = excluded.keyframe, trigrams = excluded.trigrams,
                 outline = excluded.outline, cache_hashes = excluded.cache_hashes",
        )
        .bind(self.org.id)
        .bind(recording)
        .bind(chunk.manifest_line.part as i16)
        .bind(chunk.number)
        .bind(chunk.manifest_line.start)
        .bind(chunk.manifest_line.hash)
        .bind(chunk.data)
        .bind(keyframe)
        .bind(trigrams)
        .bind(outline)
        .bind(chunk.cache_hashes.map(|hashes| hashes.concat()))
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }
}
