//! The made-up organisation of `auditty demo`: its history, and the tasks that keep it moving.

mod alerts;
mod case;
mod entries;
mod receivers;
mod recordings;
mod reviews;
mod sources;

use std::path::Path;

use crate::features::recordings::Spool;
use crate::model::error::Result;
use crate::operation::Context;
use crate::supervisor::Task;
use receivers::Receivers;

#[cfg(test)]
pub use entries::break_in_time;

/// A running demo. Dropping it stops its tasks.
pub struct Demo {
    /// In the demo's organisation.
    pub context: Context,
    _tasks: [Task; 3],
}

impl Demo {
    /// Fills an empty database, and starts the webhook receivers, new entries and a live session.
    pub async fn start(context: Context, data_dir: &Path) -> Result<Self> {
        let receivers = Receivers::bind()?;
        let address = receivers.address;
        let context = context.on(alerts::instance(data_dir, address));
        let receiving = receivers.serve(context.supervisor());
        let context = entries::seed(&context, address).await?;

        let supervisor = context.supervisor();
        let adding = supervisor.spawn("demo entries", None, {
            let context = context.clone();
            move |_| entries::keep_adding(context.clone())
        });
        let recording = supervisor.spawn("demo session", None, {
            let context = context.clone();
            let spool = Spool::new(data_dir, u64::MAX);
            move |_| recordings::run_live_session(context.clone(), spool.clone())
        });
        Ok(Self {
            context,
            _tasks: [receiving, adding, recording],
        })
    }
}
