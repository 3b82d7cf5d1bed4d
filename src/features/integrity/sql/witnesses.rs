//! The `witnesses` table. Anyone who can write to the database can edit it, so a value that does
//! not parse is no error.

use crate::features::integrity::witnesses::Witness;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::time::Micros;
use crate::storage::{Org, Store, Topic, Transaction, to_json};

type Row = (
    String,
    String,
    String,
    Option<String>,
    Option<String>,
    Option<Micros>,
    Option<Seq>,
    Option<String>,
);

fn witness_of((name, url, key, cosigned, tree, asked_at, asked_size, failure): Row) -> Witness {
    Witness {
        name,
        url,
        key,
        cosigned,
        tree: tree.and_then(|tree| serde_json::from_str(&tree).ok()),
        asked_at,
        asked_size,
        failure: failure.and_then(|failure| serde_json::from_str(&failure).ok()),
    }
}

impl Store {
    pub(in crate::features::integrity) async fn witnesses(
        &self,
        org: &Org,
    ) -> Result<Vec<Witness>> {
        let select = sqlx::query_as(
            "SELECT name, url, key, cosigned, tree, asked_at, asked_size, failure
             FROM auditty.witnesses WHERE org_id = $1 ORDER BY name",
        );
        let rows: Vec<Row> = select.bind(org.id).fetch_all(&self.pool).await?;
        Ok(rows.into_iter().map(witness_of).collect())
    }
}

impl Transaction {
    /// Returns false if its name or its key is taken.
    pub(in crate::features::integrity) async fn add_witness(
        &mut self,
        witness: &Witness,
    ) -> Result<bool> {
        let insert = "INSERT INTO auditty.witnesses VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
        let inserted = sqlx::query(insert)
            .bind(self.org.id)
            .bind(&witness.name)
            .bind(&witness.url)
            .bind(&witness.key)
            .execute(self.guard.connection())
            .await?;
        self.announce(Topic::Proof).await?;
        Ok(inserted.rows_affected() == 1)
    }

    pub(in crate::features::integrity) async fn lock_witness(
        &mut self,
        name: &str,
    ) -> Result<Option<Witness>> {
        let select = sqlx::query_as(
            "SELECT name, url, key, cosigned, tree, asked_at, asked_size, failure
             FROM auditty.witnesses WHERE org_id = $1 AND name = $2 FOR UPDATE",
        );
        let row: Option<Row> = select
            .bind(self.org.id)
            .bind(name)
            .fetch_optional(self.guard.connection())
            .await?;
        Ok(row.map(witness_of))
    }

    /// Stores what came of asking it.
    pub(in crate::features::integrity) async fn update_witness(
        &mut self,
        witness: &Witness,
    ) -> Result<()> {
        let update = sqlx::query(
            "UPDATE auditty.witnesses SET cosigned = $3, tree = $4, asked_at = $5, asked_size = $6, failure = $7
             WHERE org_id = $1 AND name = $2",
        );
        update
            .bind(self.org.id)
            .bind(&witness.name)
            .bind(&witness.cosigned)
            .bind(witness.tree.as_ref().map(to_json))
            .bind(witness.asked_at)
            .bind(witness.asked_size)
            .bind(witness.failure.as_ref().map(to_json))
            .execute(self.guard.connection())
            .await?;
        self.announce(Topic::Proof).await
    }

    pub(in crate::features::integrity) async fn remove_witness(
        &mut self,
        name: &str,
    ) -> Result<()> {
        sqlx::query("DELETE FROM auditty.witnesses WHERE org_id = $1 AND name = $2")
            .bind(self.org.id)
            .bind(name)
            .execute(self.guard.connection())
            .await?;
        self.announce(Topic::Proof).await
    }
}
