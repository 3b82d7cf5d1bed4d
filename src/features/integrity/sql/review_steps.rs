//! The `review_steps` table, which keeps each step's signed note through purges.

use sqlx::PgConnection;

use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::proof::note::Note;
use crate::model::review::ReviewStep;
use crate::storage::OrgId;

/// A row as it is stored. Nothing in it is trusted yet.
#[derive(Debug, Clone, PartialEq)]
pub struct StepRow {
    pub review: Seq,
    pub number: i64,
    pub note: String,
}

#[derive(Clone, Copy)]
pub enum Steps {
    All,
    LastOfEach,
    OfReview(Seq),
}

/// By review, and then by number.
pub async fn read_step_rows(
    connection: &mut PgConnection,
    org: OrgId,
    which: Steps,
) -> Result<Vec<StepRow>> {
    let query = match which {
        Steps::All => sqlx::query_as(
            "SELECT review, number, note FROM auditty.review_steps WHERE org_id = $1 ORDER BY review, number",
        )
        .bind(org),
        Steps::LastOfEach => sqlx::query_as(
            "SELECT DISTINCT ON (review) review, number, note FROM auditty.review_steps WHERE org_id = $1
             ORDER BY review, number DESC",
        )
        .bind(org),
        Steps::OfReview(review) => sqlx::query_as(
            "SELECT review, number, note FROM auditty.review_steps WHERE org_id = $1 AND review = $2 ORDER BY number",
        )
        .bind(org)
        .bind(review),
    };
    let rows: Vec<(Seq, i64, String)> = query.fetch_all(connection).await?;
    let named = |(review, number, note)| StepRow {
        review,
        number,
        note,
    };
    Ok(rows.into_iter().map(named).collect())
}

/// Adds the step's row, or replaces it.
pub async fn save_step_row(
    connection: &mut PgConnection,
    org: OrgId,
    step: &ReviewStep,
    note: &Note,
) -> Result<()> {
    sqlx::query(
        "INSERT INTO auditty.review_steps VALUES ($1, $2, $3, $4)
         ON CONFLICT (org_id, review, number) DO UPDATE SET note = excluded.note",
    )
    .bind(org)
    .bind(step.review.id)
    .bind(step.number)
    .bind(note.to_string())
    .execute(connection)
    .await?;
    Ok(())
}

pub async fn delete_step_row(
    connection: &mut PgConnection,
    org: OrgId,
    row: &StepRow,
) -> Result<()> {
    sqlx::query(
        "DELETE FROM auditty.review_steps WHERE org_id = $1 AND review = $2 AND number = $3",
    )
    .bind(org)
    .bind(row.review)
    .bind(row.number)
    .execute(connection)
    .await?;
    Ok(())
}
