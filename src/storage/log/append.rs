//! Appending to a chain. A writer locks the chain's head row first, so entries are numbered with no
//! gap and no fork.

use std::ops::ControlFlow;

use foldhash::HashSet;
use sqlx::Row as _;

use super::copy::{EntryWriter, Form};
use super::duplicates::{FoundKeys, find_keys, seq_of_key};
use super::head::{missing_head, read_head};
use super::read::{self, CONTINUE};
use crate::model::block::MAX_PACKED_LINE_BYTES;
use crate::model::chain::{Hash, Head, Seq, Via};
use crate::model::document::{RawEntry, StoredEntry};
use crate::model::draft::Draft;
use crate::model::duplicate::DupKey;
use crate::model::error::{Error, Result};
use crate::model::index::PieceBuilder;
use crate::model::proof::statement::HOW;
use crate::model::redact::Redactor;
use crate::model::time::Micros;
use crate::storage::compaction::{COMPACT_EVERY_BYTES, COMPACT_EVERY_ENTRIES, PreparedIndex};
use crate::storage::errors::sql_state;
use crate::storage::guard::ConnectionGuard;
use crate::storage::orgs::{Org, OrgId};
use crate::storage::watch::CHANNEL;
use crate::storage::{Store, Transaction};

/// An append of so many entries is written as blocks at once. A smaller one is written as rows.
const MIN_ENTRIES_FOR_BLOCKS: usize = 256;
const UNIQUE_VIOLATION: &str = "23505";

/// A transaction that has locked an organisation's head, and so may append to its log.
pub struct LockedChain {
    pub guard: ConnectionGuard,
    pub org: OrgId,
    store: Store,
    owner: Org,
    pub policy_version: i64,
    head: Head,
    /// The head when the lock was taken.
    start: Head,
    /// The database's clock when the lock was taken.
    pub now: Micros,
    /// The first block that tampering has left past the head.
    stray_block: Option<Seq>,
    unindexed_bytes: i64,
    /// The index of what was written as blocks, so that nobody has to parse that again.
    prepared: Vec<PreparedIndex>,
}

/// What one append did.
#[derive(Clone, Default)]
pub struct Appended {
    pub stored: u64,
    pub duplicates: u64,
    /// The last entry that was stored.
    pub last: Option<StoredEntry>,
}

/// A draft that is no duplicate.
struct NewEntry<'d> {
    draft: &'d Draft,
    via: &'d Via,
}

impl Store {
    pub async fn lock_chain(&self, org: &Org) -> Result<LockedChain> {
        self.begin(org).await?.lock_chain().await
    }

    /// As `lock_chain`, for a writer that does nothing but append, many times a second. Planning its
    /// statements each time would take longer than running them.
    pub async fn lock_chain_to_append(&self, org: &Org) -> Result<LockedChain> {
        let transaction = Transaction {
            guard: ConnectionGuard::for_appending(&self.pool).await?,
            org: org.clone(),
            store: self.clone(),
        };
        transaction.lock_chain().await
    }

    /// Returns at least those of `keys` that are stored already, or were erased.
    pub async fn known_keys(&self, org: &Org, keys: &[DupKey]) -> Result<HashSet<DupKey>> {
        let mut transaction = self.begin(org).await?;
        let found = transaction.find_keys(keys).await?;
        transaction.commit().await.map(|()| found.into_known())
    }
}

impl FoundKeys {
    fn into_known(self) -> HashSet<DupKey> {
        self.stored.into_iter().chain(self.erased).collect()
    }
}

impl Transaction {
    /// Locks the chain in this transaction, so that an entry commits together with what was written
    /// so far.
    pub async fn lock_chain(self) -> Result<LockedChain> {
        let Self {
            mut guard,
            org,
            store,
        } = self;
        let row = sqlx::query(
            "SELECT *, clock_timestamp() AS now, (SELECT log FROM auditty.orgs WHERE id = $1) AS log,
                    (SELECT min(first_seq) FROM auditty.blocks
                     WHERE org_id = $1 AND first_seq > head.seq - 128 AND last_seq > head.seq) AS stray_block
             FROM (SELECT * FROM auditty.heads WHERE org_id = $1 FOR UPDATE) head",
        );
        let row = row.bind(org.id).fetch_optional(guard.connection()).await?;
        let row = row.ok_or_else(|| missing_head(&org))?;
        let head = read_head(&org, &row)?;
        guard.give_priority();
        Ok(LockedChain {
            guard,
            org: org.id,
            store,
            owner: org,
            policy_version: row.try_get("policy_version")?,
            start: head.clone(),
            head,
            now: row.try_get("now")?,
            stray_block: row.try_get("stray_block")?,
            unindexed_bytes: row.try_get("unindexed_bytes")?,
            prepared: Vec::new(),
        })
    }

    pub async fn find_keys(&mut self, keys: &[DupKey]) -> Result<FoundKeys> {
        let tables = &self.store.shared.key_tables;
        find_keys(self.guard.connection(), tables, self.org.id, keys).await
    }
}

impl LockedChain {
    /// The number that the next entry will get.
    pub fn next_seq(&self) -> Seq {
        self.head.seq.next()
    }

    pub fn last_hash(&self) -> Hash {
        self.head.hash
    }

    /// Calls `visit` with each entry after `seq`, until it breaks.
    async fn for_each_after(
        &mut self,
        seq: Seq,
        visit: &mut (impl FnMut(RawEntry<'_>) -> Result<ControlFlow<()>> + Send),
    ) -> Result<()> {
        let connection = self.guard.connection();
        read::for_each_entry(connection, &self.owner, seq.next(), self.head.seq, visit).await
    }

    /// Whether the log has a signed entry after its first `size` entries.
    pub async fn has_signed_after(&mut self, size: u64) -> Result<bool> {
        let marker = format!(r#","via":{{"how":"{HOW}""#);
        let mut found = false;
        let mut look = |entry: RawEntry<'_>| {
            found |= entry.line[..entry.line.floor_char_boundary(320)].contains(&marker);
            CONTINUE
        };
        self.for_each_after(Seq(size as i64), &mut look).await?;
        Ok(found)
    }

    /// The stored hashes of the entries after `seq`, in order.
    pub async fn hashes_after(&mut self, seq: Seq) -> Result<Vec<Hash>> {
        let mut hashes = Vec::new();
        let mut keep = |entry: RawEntry<'_>| {
            let damaged = |_| Error::Tampered(format!("entry #{} has no hash", entry.seq));
            hashes.push(Hash(entry.hash.try_into().map_err(damaged)?));
            CONTINUE
        };
        self.for_each_after(seq, &mut keep).await?;
        Ok(hashes)
    }

    /// Whether the log has an entry with this number and hash.
    pub async fn holds(&mut self, entry: &StoredEntry) -> Result<bool> {
        let stored = read::hash_of(self.guard.connection(), &self.owner, entry.seq).await?;
        Ok(stored.is_some_and(|hash| hash.0[..] == entry.hash))
    }

    pub async fn entry_by_dup_key(&mut self, dup: DupKey) -> Result<Option<StoredEntry>> {
        let connection = self.guard.connection();
        let tables = &self.store.shared.key_tables;
        match seq_of_key(connection, tables, self.org, dup).await? {
            Some(seq) => read::entry(connection, &self.owner, seq).await,
            None => Ok(None),
        }
    }

    /// Applies the current policy to drafts that were made under another. Returns its redactor.
    pub async fn redact_again(&mut self, stale: Vec<&mut Vec<Draft>>) -> Result<Redactor> {
        let redactor = self.policy().await?.redactor()?;
        for draft in stale.into_iter().flatten() {
            draft.redact_again(&redactor);
        }
        Ok(redactor)
    }

    /// Adds the drafts that are not duplicates.
    pub async fn append(&mut self, drafts: Vec<Draft>, via: &Via) -> Result<Appended> {
        self.append_borrowed(&drafts, via).await
    }

    /// As `append`, for a caller that may have to try again.
    pub async fn append_borrowed(&mut self, drafts: &[Draft], via: &Via) -> Result<Appended> {
        let mut appended = self.append_parts(&[(drafts, via)]).await?;
        Ok(appended.pop().unwrap_or_default())
    }

    /// Appends several batches together. Only the last batch that stores anything has `last` set.
    pub async fn append_all(&mut self, parts: Vec<(Vec<Draft>, &Via)>) -> Result<Vec<Appended>> {
        let borrowed: Vec<_> = parts
            .iter()
            .map(|(drafts, via)| (&drafts[..], *via))
            .collect();
        self.append_parts(&borrowed).await
    }

    /// As `append_all`, for a caller that may have to try again.
    pub async fn append_parts(&mut self, parts: &[(&[Draft], &Via)]) -> Result<Vec<Appended>> {
        for (drafts, via) in parts {
            self.owner.hosts.check_drafts(*drafts, via)?;
        }
        let drafts = parts.iter().flat_map(|(drafts, _)| *drafts);
        let keys: Vec<DupKey> = drafts
            .flat_map(|draft| draft.dup.into_iter().chain(draft.former_dup))
            .collect();
        let tables = &self.store.shared.key_tables;
        let found = find_keys(self.guard.connection(), tables, self.org, &keys).await?;
        let mut known = found.into_known();
        known.reserve(keys.len());

        let mut new = Vec::new();
        let mut appended = Vec::new();
        for (drafts, via) in parts {
            let before = new.len();
            let is_new = |draft: &&Draft| {
                draft.former_dup.is_none_or(|key| !known.contains(&key))
                    && draft.dup.is_none_or(|key| known.insert(key))
            };
            new.extend(
                drafts
                    .iter()
                    .filter(is_new)
                    .map(|draft| NewEntry { draft, via }),
            );
            appended.push(Appended {
                stored: (new.len() - before) as u64,
                duplicates: (drafts.len() - (new.len() - before)) as u64,
                last: None,
            });
        }
        if let Some(final_part) = appended.iter_mut().rfind(|part| part.stored > 0) {
            final_part.last = self.write(&new).await?;
        }
        Ok(appended)
    }

    /// Returns the last entry.
    async fn write(&mut self, new: &[NewEntry<'_>]) -> Result<Option<StoredEntry>> {
        let is_bulk = new.len() >= MIN_ENTRIES_FOR_BLOCKS;
        let before = self.head.seq;
        let last = Seq(before.0.saturating_add(new.len() as i64));
        let is_blocked = self.stray_block.is_some_and(|first| first <= last)
            || (is_bulk && self.has_row_up_to(last).await?);
        if is_blocked {
            return Err(cannot_grow(before));
        }
        // Half of the limit leaves ample room for the chain's own fields.
        let form_of = |entry: &NewEntry<'_>| {
            if is_bulk && entry.draft.body.len() <= MAX_PACKED_LINE_BYTES / 2 {
                Form::Blocks
            } else {
                Form::Rows
            }
        };
        let mut index = is_bulk.then(|| PieceBuilder::starting_at(before.next()));
        let mut last_entry = None;
        for run in new.chunk_by(|a, b| form_of(a) == form_of(b)) {
            let written = self.copy_in(run, form_of(&run[0]), index.as_mut()).await;
            last_entry = written.map_err(|error| match sql_state(&error).as_deref() {
                Some(UNIQUE_VIOLATION) => cannot_grow(before),
                _ => error.into(),
            })?;
        }
        self.prepared.extend(index.map(|index| PreparedIndex {
            pieces: index.finish(),
            last: self.head.seq,
            last_hash: self.head.hash,
        }));
        let bytes = new.iter().map(|entry| entry.draft.body.len() as i64);
        self.unindexed_bytes += bytes.sum::<i64>();
        Ok(last_entry)
    }

    /// Whether tampering has left a row between the head and `last`.
    async fn has_row_up_to(&mut self, last: Seq) -> Result<bool> {
        let found = sqlx::query_scalar(
            "SELECT (SELECT seq FROM auditty.entries WHERE org_id = $1 AND seq > $2 AND seq <= $3 ORDER BY seq LIMIT 1) IS NOT NULL",
        );
        let found = found.bind(self.org).bind(self.head.seq).bind(last);
        Ok(found.fetch_one(self.guard.connection()).await?)
    }

    async fn copy_in(
        &mut self,
        new: &[NewEntry<'_>],
        form: Form,
        mut index: Option<&mut PieceBuilder>,
    ) -> sqlx::Result<Option<StoredEntry>> {
        let mut writer = EntryWriter::begin(self.guard.connection(), &self.owner, form).await?;
        let mut last = None;
        for same_sender in new.chunk_by(|a, b| std::ptr::eq(a.via, b.via)) {
            let mut linker = self.head.linker(same_sender[0].via, self.now);
            let mut last_link = None;
            for NewEntry { draft, .. } in same_sender {
                let link = linker.link(draft);
                last_link = Some((link.seq, link.time, link.hash));
                if let Some(index) = &mut index {
                    index.push(link.time, draft.dup, &draft.index);
                }
                let entry = RawEntry {
                    seq: link.seq,
                    time: Some(link.time),
                    dup: draft.dup,
                    hash: &link.hash.0,
                    line: link.line,
                };
                writer.write(&entry).await?;
            }
            last = last_link.map(|(seq, time, hash)| StoredEntry {
                seq,
                time,
                hash: hash.0.into(),
                line: linker.into_last_line(),
            });
        }
        writer.finish().await.map(|_| last)
    }

    /// Commits, and has the log compacted every so many entries or bytes.
    pub async fn commit(self) -> Result<()> {
        let lap = |head: &Head| head.seq.0 / COMPACT_EVERY_ENTRIES;
        let is_due =
            lap(&self.head) != lap(&self.start) || self.unindexed_bytes >= COMPACT_EVERY_BYTES;
        if !is_due {
            return self.commit_only().await;
        }
        let store = self.store.clone();
        let org = self.owner.clone();
        self.commit_without_compacting().await?;
        store.compact_after_append(org).await;
        Ok(())
    }

    /// For a caller that will index what it has appended.
    pub async fn commit_without_compacting(mut self) -> Result<()> {
        self.unindexed_bytes = 0;
        self.commit_only().await
    }

    async fn commit_only(mut self) -> Result<()> {
        sqlx::query(
            "UPDATE auditty.heads
             SET seq = $2, hash = $3, recorded_at = $4, policy_version = $5, unindexed_bytes = $6
             WHERE org_id = $1 RETURNING pg_notify($7, org_id::text)",
        )
        .bind(self.org)
        .bind(self.head.seq)
        .bind(self.head.hash.0)
        .bind(self.head.recorded_at)
        .bind(self.policy_version)
        .bind(self.unindexed_bytes)
        .bind(CHANNEL)
        .execute(self.guard.connection())
        .await?;
        self.guard.commit().await?;
        self.store.shared.prepared.add(self.org, self.prepared);
        if let Some(receipts) = &self.owner.receipts
            && self.head.hash != self.start.hash
        {
            receipts.write_receipt(self.start.hash, &self.head);
        }
        Ok(())
    }
}

fn cannot_grow(head: Seq) -> Error {
    Error::unavailable(format!(
        "the log cannot grow: a row that auditty did not write lies after entry #{head}; run `auditty verify`"
    ))
}
