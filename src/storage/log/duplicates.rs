//! Finding which duplicate keys are stored already.
//!
//! Rows and erased keys have a b-tree. For packed entries, each segment has a table of hashes, which
//! says which blocks to read. Rows must be asked before blocks: an entry that is packed in between
//! is then found twice, and never missed.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use futures_util::TryStreamExt;
use sqlx::PgConnection;
use sqlx::types::Uuid;

use super::read::ranges_of;
use crate::model::block::MAX_BLOCK_ENTRIES;
use crate::model::chain::Seq;
use crate::model::duplicate::DupKey;
use crate::model::error::Result;
use crate::model::index::{KeyRange, Part, places_of_key};
use crate::model::lock::Locked;
use crate::storage::orgs::OrgId;

/// Enough for the tables of seven million entries. Only a file in random order needs them all.
const MAX_CACHED_BYTES: usize = 48 << 20;
const MAX_UNUSED_TIME: Duration = Duration::from_secs(3);

/// The keys in one range, up to a limit. Only the index on `dup` gives this order.
macro_rules! keys_in_range {
    ($table:literal) => {
        concat!(
            "ARRAY(SELECT dup FROM auditty.",
            $table,
            " WHERE org_id = $1 AND dup BETWEEN $2 AND $3 ORDER BY dup LIMIT $4)"
        )
    };
}

/// The keys in many ranges, with one index probe for each.
macro_rules! keys_in_each_range {
    ($table:literal) => {
        concat!(
            "SELECT ARRAY(SELECT dup FROM unnest($2::uuid[], $3::uuid[]) wanted (low, high),
             LATERAL (SELECT dup FROM auditty.",
            $table,
            " WHERE org_id = $1 AND dup BETWEEN low AND high ORDER BY dup OFFSET 0) found)"
        )
    };
}

/// The keys that some records have in the database, from any stream. It may hold other keys too.
#[derive(Default)]
pub struct FoundKeys {
    pub stored: Vec<DupKey>,
    pub erased: Vec<DupKey>,
    /// The keys from before there were streams that a stream has claimed.
    pub claimed: Vec<DupKey>,
}

pub async fn find_keys(
    connection: &mut PgConnection,
    tables: &KeyTables,
    org: OrgId,
    keys: &[DupKey],
) -> Result<FoundKeys> {
    let uuid = |key: &DupKey| Uuid::from_bytes(key.0);
    let (lows, highs): (Vec<Uuid>, Vec<Uuid>) = keys
        .iter()
        .map(|key| key.in_any_stream())
        .map(|range| (uuid(range.start()), uuid(range.end())))
        .unzip();
    let (Some(lowest), Some(highest)) = (lows.iter().min(), highs.iter().max()) else {
        return Ok(FoundKeys::default());
    };
    // Keys begin with the time, and one range scan is far cheaper per key than a probe for each.
    // The probes are the fallback for a range that holds too many other keys.
    let limit = keys.len() * 4 + 64;
    let in_range = sqlx::query_as(concat!(
        "SELECT ",
        keys_in_range!("entries"),
        ", ",
        keys_in_range!("erased_keys"),
        ", ",
        keys_in_range!("claimed_keys")
    ));
    let in_range = in_range.bind(org).bind(lowest).bind(highest);
    let (rows, erased, claimed): (Vec<Uuid>, Vec<Uuid>, Vec<Uuid>) = in_range
        .bind(limit as i64)
        .fetch_one(&mut *connection)
        .await?;
    let mut found = FoundKeys::default();
    for (mut uuids, probes, into) in [
        (rows, keys_in_each_range!("entries"), &mut found.stored),
        (
            erased,
            keys_in_each_range!("erased_keys"),
            &mut found.erased,
        ),
        (
            claimed,
            keys_in_each_range!("claimed_keys"),
            &mut found.claimed,
        ),
    ] {
        if uuids.len() >= limit {
            let probes = sqlx::query_scalar(probes)
                .bind(org)
                .bind(&lows)
                .bind(&highs);
            uuids = probes.fetch_one(&mut *connection).await?;
        }
        into.extend(uuids.into_iter().map(|key| DupKey(key.into_bytes())));
    }
    let packed = packed_keys(connection, tables, org, keys).await?;
    found.stored.extend(packed.into_iter().map(|(key, _)| key));
    Ok(found)
}

/// The number of the entry that has exactly this key.
pub async fn seq_of_key(
    connection: &mut PgConnection,
    tables: &KeyTables,
    org: OrgId,
    key: DupKey,
) -> Result<Option<Seq>> {
    let row = sqlx::query_scalar(
        "SELECT seq FROM auditty.entries WHERE org_id = $1 AND dup BETWEEN $2 AND $2 ORDER BY dup LIMIT 1",
    );
    let row = row.bind(org).bind(Uuid::from_bytes(key.0));
    if let Some(seq) = row.fetch_optional(&mut *connection).await? {
        return Ok(Some(seq));
    }
    let mut packed = packed_keys(connection, tables, org, &[key])
        .await?
        .into_iter();
    Ok(packed.find(|(found, _)| *found == key).map(|(_, seq)| seq))
}

/// The packed entries of these records, from any stream.
async fn packed_keys(
    connection: &mut PgConnection,
    tables: &KeyTables,
    org: OrgId,
    keys: &[DupKey],
) -> Result<Vec<(DupKey, Seq)>> {
    let range = keys
        .iter()
        .copied()
        .fold(KeyRange::EMPTY, KeyRange::with_key);
    let (firsts, lasts) = loop {
        if let Some(ranges) = ranges_to_read(connection, tables, org, keys, range).await? {
            break ranges;
        }
    };
    if firsts.is_empty() {
        return Ok(Vec::new());
    }
    let record_of = |key: &DupKey| *key.in_any_stream().start();
    let wanted: HashSet<DupKey> = keys.iter().map(record_of).collect();
    let blocks = sqlx::query_as::<_, (i64, Vec<u8>)>(
        "SELECT block.* FROM unnest($2::bigint[], $3::bigint[]) wanted (low, high), LATERAL (
             SELECT first_seq, keys FROM auditty.blocks
             WHERE org_id = $1 AND first_seq BETWEEN greatest(low, 0) - 127 AND high AND last_seq >= low OFFSET 0) block",
    );
    let mut blocks = blocks.bind(org).bind(firsts).bind(lasts).fetch(connection);
    let mut found = Vec::new();
    while let Some((first, block_keys)) = blocks.try_next().await? {
        for (place, key) in (0..).zip(block_keys.as_chunks().0) {
            let key = DupKey(*key);
            if range.covers(key) && wanted.contains(&record_of(&key)) {
                found.push((key, Seq(first.saturating_add(place))));
            }
        }
    }
    Ok(found)
}

/// The ranges of entries whose blocks may hold any of the keys. None if a segment was merged
/// meanwhile, and the caller must ask again.
async fn ranges_to_read(
    connection: &mut PgConnection,
    tables: &KeyTables,
    org: OrgId,
    keys: &[DupKey],
    range: KeyRange,
) -> Result<Option<(Vec<Seq>, Vec<Seq>)>> {
    let overlapping = sqlx::query_as(
        "SELECT ARRAY(SELECT (first_seq, xmin::text::bigint, first_key_second, last_key_second, has_timeless_keys)
                      FROM auditty.segments
                      WHERE org_id = $1 AND (first_key_second <= $3 AND last_key_second >= $2 OR has_timeless_keys AND $4)),
                indexed,
                coalesce((SELECT last_seq FROM auditty.blocks WHERE org_id = $1 ORDER BY first_seq DESC LIMIT 1), 0)
         FROM coalesce((SELECT last_seq FROM auditty.segments WHERE org_id = $1 ORDER BY first_seq DESC LIMIT 1), 0) indexed",
    );
    let overlapping = overlapping
        .bind(org)
        .bind(range.first_second)
        .bind(range.last_second)
        .bind(range.has_timeless);
    type Listed = (i64, i64, i64, i64, bool);
    let (segments, indexed, packed): (Vec<Listed>, Seq, Seq) =
        overlapping.fetch_one(&mut *connection).await?;
    let mut seqs = Vec::new();
    for (first, version, first_second, last_second, has_timeless) in segments {
        let covered = KeyRange {
            first_second,
            last_second,
            has_timeless,
        };
        let id = TableId {
            org: org.0,
            first,
            version,
        };
        let Some(table) = tables.get(connection, id).await? else {
            return Ok(None);
        };
        let asked = keys.iter().filter(|key| covered.covers(**key));
        let places = asked.flat_map(|key| places_of_key(&table, *key));
        seqs.extend(places.map(|place| Seq(first.saturating_add(place.into()))));
    }
    seqs.sort_unstable();
    let (mut firsts, mut lasts) = ranges_of(&seqs, MAX_BLOCK_ENTRIES as u64);
    if packed > indexed {
        firsts.push(indexed.next());
        lasts.push(packed);
    }
    Ok(Some((firsts, lasts)))
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct TableId {
    org: i32,
    first: i64,
    /// The transaction that wrote the segment. After a merge or a restore it is another.
    version: i64,
}

/// The tables of keys that this process has read lately.
#[derive(Default)]
pub struct KeyTables(Mutex<HashMap<TableId, CachedTable>>);

struct CachedTable {
    bytes: Arc<Vec<u8>>,
    used_at: Instant,
}

impl KeyTables {
    /// None if the segment is gone.
    async fn get(
        &self,
        connection: &mut PgConnection,
        id: TableId,
    ) -> Result<Option<Arc<Vec<u8>>>> {
        if let Some(cached) = self.0.locked().get_mut(&id) {
            cached.used_at = Instant::now();
            return Ok(Some(Arc::clone(&cached.bytes)));
        }
        let table = sqlx::query_scalar(
            "SELECT coalesce(substring(data FROM least(offsets[$4 + 1], length(data)) + 1
                                    FOR greatest(least(offsets[$4 + 2], length(data)) - greatest(offsets[$4 + 1], 0), 0)), '')
             FROM auditty.segments WHERE org_id = $1 AND first_seq = $2 AND xmin::text::bigint = $3",
        );
        let table = table.bind(id.org).bind(id.first).bind(id.version);
        let table = table.bind(Part::Keys.number() as i32);
        let bytes = table.fetch_optional(connection).await?.map(Arc::new);
        if let Some(bytes) = &bytes {
            self.keep_if_room(id, bytes);
        }
        Ok(bytes)
    }

    /// Tables are asked in turn, so evicting one that is in use would only make every one a miss.
    fn keep_if_room(&self, id: TableId, bytes: &Arc<Vec<u8>>) {
        let mut tables = self.0.locked();
        tables.retain(|_, cached| cached.used_at.elapsed() < MAX_UNUSED_TIME);
        let used: usize = tables.values().map(|cached| cached.bytes.len()).sum();
        if used + bytes.len() <= MAX_CACHED_BYTES {
            let cached = CachedTable {
                bytes: Arc::clone(bytes),
                used_at: Instant::now(),
            };
            tables.insert(id, cached);
        }
    }
}
