//! Being a witness: cosigning other logs' checkpoints, by C2SP tlog-witness.
//!
//! The witness holds one checkpoint of each allowed log, and cosigns only what extends it. `judge`
//! decides what a request means, and `cosign` stores the result.

mod alerts;
mod allow;
mod cosign;
mod health;
mod judge;
mod key;
mod list;
mod quiet;
mod remove;
mod reset;
mod sql;
mod witnessed_log;

use crate::operation::Registered;

pub use allow::AllowWitnessedLog;
pub use cosign::{add_checkpoint, latest_cosigned};
pub use health::check_cosigning;
pub use judge::Refusal;
pub use key::{ReplaceWitnessKey, ShowWitnessKey};
pub use list::{ListWitnessedLogs, WitnessedLogReport};
pub use quiet::watch_for_quiet_logs;
pub use remove::RemoveWitnessedLog;
pub use reset::ResetWitnessedLog;

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AllowWitnessedLog>(),
        Registered::of::<ListWitnessedLogs>(),
        Registered::of::<RemoveWitnessedLog>(),
        Registered::of::<ReplaceWitnessKey>(),
        Registered::of::<ResetWitnessedLog>(),
        Registered::of::<ShowWitnessKey>(),
    ]
}
