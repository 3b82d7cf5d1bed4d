//! Reading the steps of reviews. None is used before its signature is checked.

use crate::features::integrity::{StepRow, Steps, read_step_rows, review_step_entries};
use crate::features::search::run_scan;
use crate::features::trust;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::proof::keys::Trust;
use crate::model::review::ReviewStep;
use crate::model::validation::unknown;
use crate::operation::{CONTINUE, Context};
use crate::storage::{Order, Scan, Snapshot};

pub(super) struct StoredStep {
    /// The entry that logged it.
    pub seq: Seq,
    pub step: ReviewStep,
    pub row: StepRow,
}

/// The reviews and the log, as they were at one moment.
pub(super) struct Reviews {
    pub snapshot: Snapshot,
    /// The last step of each review, removed ones included.
    pub last_steps: Vec<StoredStep>,
    trust: Trust,
}

impl Reviews {
    pub async fn read(context: &Context) -> Result<Self> {
        let mut snapshot = context.store.snapshot(&context.org).await?;
        let connection = snapshot.guard.connection();
        let rows = read_step_rows(connection, context.org.id, Steps::LastOfEach).await?;
        // Read after the rows, so that it has the key of the newest one.
        let trust = trust::keys_trusted_in_log(context).await?;
        Ok(Self {
            snapshot,
            last_steps: verify_rows(context, rows, &trust)?,
            trust,
        })
    }

    /// The last steps of those that are not removed.
    pub fn current(&self) -> impl Iterator<Item = &ReviewStep> {
        let steps = self.last_steps.iter().map(|stored| &stored.step);
        steps.filter(|step| !step.is_removal())
    }

    /// The last step of a review that is not removed.
    pub async fn find(&mut self, context: &Context, name: &str) -> Result<ReviewStep> {
        let step = self.find_even_if_removed(context, name).await?;
        step.filter(|step| !step.is_removal())
            .ok_or_else(|| self.unknown(name))
    }

    /// Fails if the log has a later step than the table, since that would undo a sign-off or a change.
    pub async fn find_even_if_removed(
        &mut self,
        context: &Context,
        name: &str,
    ) -> Result<Option<ReviewStep>> {
        let is_named = |stored: &&StoredStep| stored.step.review.name == name.trim();
        let Some(StoredStep { seq, step, .. }) = self.last_steps.iter().find(is_named) else {
            return Ok(None);
        };
        let later = format!(
            "{} metadata.review:{} metadata.step:>{} seq:>{seq}",
            review_step_entries(),
            step.review.id,
            step.number
        );
        let scan = Scan::new(context.parse_query(&later).await?, Order::OldestFirst, None);
        let trust = &self.trust;
        let mut refuse = |entry: &Document<'_>| match trust::statement_of(context, entry) {
            Some(signed) if trust.accepts(&signed.note, signed.statement.seq) => Err(tampered()),
            _ => CONTINUE,
        };
        run_scan(scan, &mut self.snapshot, &mut refuse).await?;
        Ok(Some(step.clone()))
    }

    pub fn unknown(&self, name: &str) -> Error {
        let names = self.current().map(|step| step.review.name.as_str());
        Error::NotFound(unknown("review", name, names))
    }

    /// Every step of one review, oldest first.
    pub async fn history(&mut self, context: &Context, id: Seq) -> Result<Vec<StoredStep>> {
        let connection = self.snapshot.guard.connection();
        let rows = read_step_rows(connection, context.org.id, Steps::OfReview(id)).await?;
        verify_rows(context, rows, &self.trust)
    }
}

pub(super) fn verify_rows(
    context: &Context,
    rows: Vec<StepRow>,
    trust: &Trust,
) -> Result<Vec<StoredStep>> {
    let verify = |row: StepRow| {
        let (seq, step) = row.verified(&context.org.log, trust).ok_or_else(tampered)?;
        Ok(StoredStep { seq, step, row })
    };
    rows.into_iter().map(verify).collect()
}

fn tampered() -> Error {
    Error::Tampered(
        "a review's stored steps are not those that were signed; see `auditty verify`, and restore them with `auditty db reindex`"
            .into(),
    )
}
