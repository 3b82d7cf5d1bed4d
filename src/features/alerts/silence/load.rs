//! Loading the silences for an evaluation pass.

use chrono::Utc;

use crate::model::alerting::silence::Silencer;
use crate::model::error::Result;
use crate::model::time::{Micros, Period};
use crate::storage::Transaction;

/// A worker that was down reads entries from within silences that have since ended.
const LOOK_BACK: Period = Period::days(1);

pub async fn load_silencer(transaction: &mut Transaction, now: Micros) -> Result<Silencer> {
    let silences = transaction.silences_ending_after(now - LOOK_BACK).await?;
    if silences.is_empty() {
        return Ok(Silencer::default());
    }
    let saved = transaction.saved_queries().await?;
    Ok(Silencer::new(silences, saved, Utc::now()))
}
