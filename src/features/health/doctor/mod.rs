//! The checks of `auditty doctor`. Each says whether one part is well, and what to do if it is not.

mod background;
mod check_health;
mod database;
mod deliveries;
mod machine;
mod replication;
mod rules;

use crate::model::time::Period;

pub use check_health::CheckHealth;

/// Work that has waited longer than this is late.
const LATE_AFTER: Period = Period::minutes(5);
const START_A_WORKER: &str = "Run `auditty worker`, or keep a dashboard open.";
