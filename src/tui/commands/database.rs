//! The database's status, compacting it, and rebuilding the search index.

use crate::features::compaction::Compact;
use crate::features::integrity::Reindex;
use crate::model::error::{Error, Result};
use crate::model::text::{count_of_entries, pad};
use crate::operation::{Operation, StreamingOperation};
use crate::storage::DatabaseStatus;
use crate::tui::action::Command;
use crate::tui::backend::Backend;
use crate::tui::effect::Slot;
use crate::tui::job::Job;
use crate::tui::task::Task;
use crate::tui::widgets::dialog::Notice;

pub const STATUS: Command = Command {
    needs: &[],
    run: |app| {
        let task = Task::new(
            |backend, _| read_status(backend),
            |app, result| {
                app.out.open_or_show_error(result.map(status_notice));
            },
        );
        app.out.start(Slot::Lookup, task);
    },
};

pub const COMPACT: Command = Command {
    needs: &[Compact::SPEC],
    run: |app| {
        let job = Job::new(|backend, report| async move {
            let compacted = backend
                .client()?
                .run_with_progress(Compact {}, &report)
                .await?;
            Ok(compacted.to_string().into())
        });
        app.start_job(job.long("Compacting"));
    },
};

pub const REINDEX: Command = Command {
    needs: &[Reindex::SPEC],
    run: |app| {
        let job = Job::run(Reindex {}, |head| {
            format!("Indexed {}", count_of_entries(head.0 as u64))
        });
        app.start_job(job.long("Indexing"));
    },
};

async fn read_status(backend: Backend) -> Result<DatabaseStatus> {
    let client = backend.client()?;
    let Some(context) = client.local() else {
        return Err(Error::Denied(format!(
            "this works through the server at {}, and has no database of its own",
            client.identity()
        )));
    };
    context.database().status().await
}

fn status_notice(status: DatabaseStatus) -> Notice {
    let lines: Vec<String> = status
        .lines()
        .into_iter()
        .map(|(label, value)| pad(label, 11) + &value)
        .collect();
    Notice::value("Database", &lines.join("\n"))
}
