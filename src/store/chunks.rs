//! The chunks of recordings, and their caches. Compression begins and ends here.

use futures_util::TryStreamExt;
use zstd::bulk::{Compressor, Decompressor};

use super::{Org, Store, Transaction};
use crate::domain::error::Result;
use crate::domain::recording::Moment;
use crate::domain::recording::chunk::{LARGEST_CHUNK, dictionary};
use crate::domain::recording::seal::{Listed, Part, Salt};
use crate::replay::caches::{Caches, Outline};

const LARGEST_KEYFRAME: usize = 256 << 20;
/// Above the default, since a chunk is written once and kept for years.
const LEVEL: i32 = 7;

fn pack(bytes: &[u8]) -> Vec<u8> {
    pack_with(bytes, &[])
}

fn pack_with(bytes: &[u8], dictionary: &[u8]) -> Vec<u8> {
    // A desktop's keyframe is megabytes of pixels, for which the quickest level does.
    let level = if bytes.len() > LARGEST_CHUNK / 4 { 1 } else { LEVEL };
    let compressor = Compressor::with_dictionary(level, dictionary);
    compressor
        .and_then(|mut compressor| compressor.compress(bytes))
        .expect("compressing to memory cannot fail")
}

/// None for damaged bytes, and for more than `limit` of them.
fn unpack(packed: &[u8], dictionary: &[u8], limit: usize) -> Option<Vec<u8>> {
    let size = usize::try_from(zstd::zstd_safe::get_frame_content_size(packed).ok()??).ok();
    Decompressor::with_dictionary(dictionary)
        .ok()?
        .decompress(packed, size.filter(|size| *size <= limit)?)
        .ok()
}

fn unpack_outline(packed: &[u8]) -> Option<Outline> {
    serde_json::from_slice(&unpack(packed, &[], LARGEST_CHUNK)?).ok()
}

/// A chunk that is ready to be stored.
pub struct Packed {
    pub listed: Listed,
    number: i32,
    data: Vec<u8>,
    caches: [Option<Vec<u8>>; 3],
}

fn pack_caches(Caches { keyframe, trigrams, outline }: &Caches) -> [Option<Vec<u8>>; 3] {
    [
        keyframe.as_deref().map(pack),
        Some(trigrams.clone()),
        serde_json::to_vec(outline).ok().as_deref().map(pack),
    ]
}

impl Packed {
    pub fn events(salt: Salt, number: usize, start: Moment, chunk: &[u8], caches: &Caches) -> Self {
        let listed = Listed { part: Part::Events, start: start.0, hash: salt.hash(chunk) };
        Self { listed, number: number as i32, data: pack(chunk), caches: pack_caches(caches) }
    }

    /// `source_of` is the chunk that was made from this piece, with its number.
    pub fn original(
        salt: Salt,
        number: usize,
        piece: &[u8],
        source_of: Option<(usize, &[u8])>,
    ) -> Self {
        let (start, dictionary) = source_of
            .map(|(number, chunk)| (number as i64 + 1, dictionary(chunk)))
            .unwrap_or_default();
        let listed = Listed { part: Part::Original, start, hash: salt.hash(piece) };
        Self {
            listed,
            number: number as i32,
            data: pack_with(piece, &dictionary),
            caches: Default::default(),
        }
    }
}

/// What a table of contents says of one chunk of events.
pub struct ChunkHead {
    pub number: usize,
    pub start: Moment,
    pub has_keyframe: bool,
    /// Changes when a live recording's last chunk grows.
    pub hash: Vec<u8>,
}

pub enum Fetched {
    Missing,
    /// None when it cannot be unpacked.
    Found(Option<Vec<u8>>),
}

impl Store {
    pub async fn chunk_heads(
        &self,
        org: &Org,
        recording: &str,
        from: usize,
    ) -> Result<Vec<ChunkHead>> {
        let rows: Vec<(i32, i64, bool, Vec<u8>)> = sqlx::query_as(
            "SELECT number, start, keyframe IS NOT NULL, hash FROM auditty.chunks
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND number >= $3 ORDER BY number",
        )
        .bind(org.id)
        .bind(recording)
        .bind(from as i32)
        .fetch_all(&self.pool)
        .await?;
        let head = |(number, start, has_keyframe, hash): (i32, i64, bool, Vec<u8>)| ChunkHead {
            number: number as usize,
            start: Moment(start),
            has_keyframe,
            hash,
        };
        Ok(rows.into_iter().map(head).collect())
    }

    pub async fn chunk(
        &self,
        org: &Org,
        recording: &str,
        part: Part,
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
            Fetched::Found(unpack(&data, dictionary, LARGEST_CHUNK))
        }))
    }

    /// What is damaged or absent comes back empty.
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
            keyframe: keyframe.and_then(|packed| unpack(&packed, &[], LARGEST_KEYFRAME)),
            trigrams: trigrams.unwrap_or_default(),
            outline: outline.as_deref().and_then(unpack_outline).unwrap_or_default(),
        })
    }

    pub async fn outlines(
        &self,
        org: &Org,
        recording: &str,
        visit: &mut (impl FnMut(Outline) + Send),
    ) -> Result<()> {
        let mut rows = sqlx::query_scalar::<_, Vec<u8>>(
            "SELECT outline FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND outline IS NOT NULL ORDER BY number",
        )
        .bind(org.id)
        .bind(recording)
        .fetch(&self.pool);
        while let Some(packed) = rows.try_next().await? {
            unpack_outline(&packed).into_iter().for_each(&mut *visit);
        }
        Ok(())
    }

    /// The numbers of the chunks that `rules_out` says cannot hold a text.
    pub async fn chunks_ruled_out(
        &self,
        org: &Org,
        recording: &str,
        rules_out: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<usize>> {
        let mut rows = sqlx::query_as::<_, (i32, Vec<u8>)>(
            "SELECT number, trigrams FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 AND trigrams IS NOT NULL ORDER BY number",
        )
        .bind(org.id)
        .bind(recording)
        .fetch(&self.pool);
        let mut numbers = Vec::new();
        while let Some((number, trigrams)) = rows.try_next().await? {
            numbers.extend(rules_out(&trigrams).then_some(number as usize));
        }
        Ok(numbers)
    }

    pub async fn replace_caches(
        &self,
        org: &Org,
        recording: &str,
        number: usize,
        caches: &Caches,
    ) -> Result<()> {
        let [keyframe, trigrams, outline] = pack_caches(caches);
        sqlx::query(
            "UPDATE auditty.chunks SET keyframe = $4, trigrams = $5, outline = $6
             WHERE org_id = $1 AND recording = $2 AND part = 0 AND number = $3",
        )
        .bind(org.id)
        .bind(recording)
        .bind(number as i32)
        .bind(keyframe)
        .bind(trigrams)
        .bind(outline)
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}

impl Transaction {
    /// Its number and its events.
    pub async fn newest_chunk(&mut self, recording: &str) -> Result<Option<(usize, Vec<u8>)>> {
        let row = sqlx::query_as(
            "SELECT number, data FROM auditty.chunks WHERE org_id = $1 AND recording = $2 AND part = 0 ORDER BY number DESC LIMIT 1",
        );
        let row: Option<(i32, Vec<u8>)> =
            row.bind(self.org.id).bind(recording).fetch_optional(self.lease.connection()).await?;
        Ok(row.map(|(number, data)| {
            (number as usize, unpack(&data, &[], LARGEST_CHUNK).unwrap_or_default())
        }))
    }

    /// Adds a chunk, or replaces the one that was still growing.
    pub async fn put_chunk(&mut self, recording: &str, chunk: Packed) -> Result<()> {
        let [keyframe, trigrams, outline] = chunk.caches;
        sqlx::query(
            "INSERT INTO auditty.chunks VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
             ON CONFLICT (org_id, recording, part, number) DO UPDATE
             SET hash = excluded.hash, data = excluded.data, trigrams = excluded.trigrams, outline = excluded.outline",
        )
        .bind(self.org.id)
        .bind(recording)
        .bind(chunk.listed.part as i16)
        .bind(chunk.number)
        .bind(chunk.listed.start)
        .bind(chunk.listed.hash)
        .bind(chunk.data)
        .bind(keyframe)
        .bind(trigrams)
        .bind(outline)
        .execute(self.lease.connection())
        .await?;
        Ok(())
    }
}
