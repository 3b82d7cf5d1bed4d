//! Sending new rows and blocks to PostgreSQL, in the binary format of COPY.

use sqlx::PgConnection;
use sqlx::postgres::PgCopyIn;

use crate::model::block::{Block, BlockBuilder};
use crate::model::document::RawEntry;
use crate::model::time::Micros;
use crate::storage::columns::{TIMESTAMPTZ, timestamp_bytes};
use crate::storage::orgs::{Org, OrgId};

/// Small, so that the database works on one chunk while the next is made.
const CHUNK_BYTES: usize = 64 << 10;
const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const NULL: [u8; 4] = (-1_i32).to_be_bytes();

/// How entries are stored.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Rows,
    Blocks,
}

/// A COPY under way.
pub struct EntryWriter<'c> {
    copy: PgCopyIn<&'c mut PgConnection>,
    org: OrgId,
    /// None when writing rows.
    block: Option<BlockBuilder>,
    chunk: Vec<u8>,
    /// The first entry of each block that was written.
    block_starts: Vec<i64>,
}

impl<'c> EntryWriter<'c> {
    pub async fn begin(
        connection: &'c mut PgConnection,
        org: &Org,
        form: Form,
    ) -> sqlx::Result<Self> {
        let statement = match form {
            Form::Rows => "COPY auditty.entries (seq, time, org_id, dup, hash, line) FROM STDIN (FORMAT binary)",
            Form::Blocks => {
                "COPY auditty.blocks (first_seq, last_seq, org_id, prev, times, hashes, salts, links, keys, lines)
                 FROM STDIN (FORMAT binary)"
            }
        };
        Ok(Self {
            copy: connection.copy_in_raw(statement).await?,
            org: org.id,
            block: (form == Form::Blocks).then(|| BlockBuilder::new(&org.log)),
            chunk: HEADER.to_vec(),
            block_starts: Vec::new(),
        })
    }

    /// For blocks, the caller has checked `BlockBuilder::can_pack`.
    pub async fn write(&mut self, entry: &RawEntry<'_>) -> sqlx::Result<()> {
        if self
            .block
            .as_ref()
            .is_some_and(|block| !block.has_room_for(entry.seq))
        {
            self.end_block();
            self.send_if_full().await?;
        }
        if let Some(block) = &mut self.block {
            block.push(entry);
            return Ok(());
        }
        write_row_start(self.org, entry, &mut self.chunk);
        // Send in slices, so that a huge line is not copied whole two more times.
        for slice in entry.line.as_bytes().chunks(CHUNK_BYTES) {
            self.chunk.extend_from_slice(slice);
            self.send_if_full().await?;
        }
        Ok(())
    }

    /// Returns the first entry of each block that was written.
    pub async fn finish(mut self) -> sqlx::Result<Vec<i64>> {
        self.end_block();
        self.chunk.extend((-1_i16).to_be_bytes());
        self.copy.send(self.chunk).await?;
        self.copy.finish().await?;
        Ok(self.block_starts)
    }

    fn end_block(&mut self) {
        let Some(builder) = &mut self.block else {
            return;
        };
        if let Some(block) = builder.block() {
            write_block(self.org, &block, &mut self.chunk);
            self.block_starts.push(block.first.0);
        }
        builder.clear();
    }

    async fn send_if_full(&mut self) -> sqlx::Result<()> {
        if self.chunk.len() >= CHUNK_BYTES {
            self.copy.send(self.chunk.as_slice()).await?;
            self.chunk.clear();
        }
        Ok(())
    }
}

fn write_value(value: Option<&[u8]>, out: &mut Vec<u8>) {
    out.extend(value.map_or(NULL, |bytes| (bytes.len() as i32).to_be_bytes()));
    out.extend_from_slice(value.unwrap_or_default());
}

/// Writes one row, except for the bytes of its line.
fn write_row_start(org: OrgId, entry: &RawEntry<'_>, out: &mut Vec<u8>) {
    let time = entry.time.map(timestamp_bytes);
    let columns: [Option<&[u8]>; 5] = [
        Some(&entry.seq.0.to_be_bytes()),
        time.as_ref().map(<[u8; 8]>::as_slice),
        Some(&org.0.to_be_bytes()),
        entry.dup.as_ref().map(|key| key.0.as_slice()),
        Some(entry.hash),
    ];
    out.extend((columns.len() as i16 + 1).to_be_bytes());
    columns
        .into_iter()
        .for_each(|value| write_value(value, out));
    out.extend((entry.line.len() as i32).to_be_bytes());
}

fn write_block(org: OrgId, block: &Block<'_>, out: &mut Vec<u8>) {
    let columns: [&[u8]; 10] = [
        &block.first.0.to_be_bytes(),
        &block.last.0.to_be_bytes(),
        &org.0.to_be_bytes(),
        block.prev,
        &time_array(block.times),
        block.hashes,
        block.salts,
        block.links,
        block.keys,
        block.lines.as_bytes(),
    ];
    out.extend((columns.len() as i16).to_be_bytes());
    columns
        .into_iter()
        .for_each(|value| write_value(Some(value), out));
}

fn time_array(times: &[Option<Micros>]) -> Vec<u8> {
    let dimensions = 1;
    let has_nulls = times.contains(&None).into();
    let lower_bound = 1;
    let header = [
        dimensions,
        has_nulls,
        TIMESTAMPTZ,
        times.len() as u32,
        lower_bound,
    ];
    let mut out: Vec<u8> = header.into_iter().flat_map(u32::to_be_bytes).collect();
    for time in times {
        let bytes = time.map(timestamp_bytes);
        write_value(bytes.as_ref().map(<[u8; 8]>::as_slice), &mut out);
    }
    out
}
