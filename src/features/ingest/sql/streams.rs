//! The streams that records without an id came from, and which stream holds which record.

use sqlx::types::Uuid;

use crate::model::duplicate::DupKey;
use crate::model::duplicate::copies::KnownStreams;
use crate::model::duplicate::stream::{RecordStream, StreamTag};
use crate::model::error::Result;
use crate::storage::{Transaction, from_json, to_json};

fn uuid(key: &DupKey) -> Uuid {
    Uuid::from_bytes(key.0)
}

impl Transaction {
    /// Adds to `known` at least the stored, erased and claimed keys of these records, in any
    /// stream.
    pub async fn load_keys(&mut self, keys: &[DupKey], known: &mut KnownStreams) -> Result<()> {
        let found = self.find_keys(keys).await?;
        known.stored.extend(found.stored);
        known.erased.extend(found.erased);
        known.claimed.extend(found.claimed);
        Ok(())
    }

    pub async fn streams(&mut self, tags: &[StreamTag]) -> Result<Vec<RecordStream>> {
        let tags: Vec<i64> = tags.iter().map(|tag| tag.0.into()).collect();
        let select = sqlx::query_scalar(
            "SELECT content FROM auditty.streams WHERE org_id = $1 AND tag = ANY($2)",
        );
        let rows: Vec<String> = select
            .bind(self.org.id)
            .bind(tags)
            .fetch_all(self.guard.connection())
            .await?;
        rows.iter().map(|content| from_json(content)).collect()
    }

    /// Saves the changed streams and the new claims, in sorted order so that writers cannot
    /// deadlock.
    pub async fn save_streams(&mut self, known: &KnownStreams) -> Result<()> {
        let changed = known
            .changed_streams
            .iter()
            .filter_map(|tag| known.streams.get(tag));
        let (tags, contents): (Vec<i64>, Vec<String>) = changed
            .map(|stream| (i64::from(stream.tag.0), to_json(stream)))
            .unzip();
        if !tags.is_empty() {
            let save = sqlx::query(
                "INSERT INTO auditty.streams SELECT $1, * FROM unnest($2::bigint[], $3::text[])
                 ON CONFLICT (org_id, tag) DO UPDATE SET content = excluded.content",
            );
            let save = save.bind(self.org.id).bind(tags).bind(contents);
            save.execute(self.guard.connection()).await?;
        }
        if !known.new_claims.is_empty() {
            let claims: Vec<Uuid> = known.new_claims.iter().map(uuid).collect();
            let save = sqlx::query(
                "INSERT INTO auditty.claimed_keys SELECT $1, dup FROM unnest($2::uuid[]) dup
                 ORDER BY dup ON CONFLICT DO NOTHING",
            );
            save.bind(self.org.id)
                .bind(claims)
                .execute(self.guard.connection())
                .await?;
        }
        Ok(())
    }
}
