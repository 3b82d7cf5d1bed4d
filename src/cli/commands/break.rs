//! `auditty break`: puts damage or a restore on record.

use clap::Subcommand;
use serde_json::json;

use super::witness::origin_in;
use crate::cli::confirmation::Confirmation;
use crate::cli::output::{note, print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::features::integrity::{GetIntegrityStatus, RecordBreak};
use crate::model::error::Result;
use crate::model::text::visible;
use crate::model::verify::RecordedBreak;

#[derive(Subcommand)]
pub enum BreakCommand {
    /// Accept the log as it is now, after damage or a restore; the break stays visible for good
    Record {
        #[arg(long, value_name = "TEXT")]
        reason: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// List the recorded breaks
    List,
}

pub async fn run(env: &CommandEnv, command: BreakCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        BreakCommand::Record {
            reason,
            confirmation,
        } => {
            confirmation.require("Accept the log as it is now, with all that `auditty verify --full` finds? That stays on record.")?;
            let (seq, found) = client.run(RecordBreak { reason }).await?;
            let exit = print_done(
                env,
                &json!({"seq": seq, "found": found}),
                &format!("On record as #{seq}: {}.", found.join("; ")),
            )?;
            remind_of_resets(&client).await;
            Ok(exit)
        }
        BreakCommand::List => {
            let breaks = client.run(GetIntegrityStatus {}).await?.breaks;
            let header = ["ENTRY", "TIME (UTC)", "BY", "REASON", "FOUND"];
            print_list(
                env,
                &breaks,
                |recorded| json!(recorded),
                header,
                row,
                "No break is on record.",
            )
        }
    }
}

/// A witness refuses the new history until its own operator accepts it.
async fn remind_of_resets(client: &Client) {
    let status = match client.run(GetIntegrityStatus {}).await {
        Ok(status) => status,
        Err(error) => return tracing::debug!(%error, "cannot tell whether the log has witnesses"),
    };
    let origin = origin_in(&status);
    for witness in status.witnesses.iter().filter(|it| it.has_conflict()) {
        note(format_args!(
            "The witness {} still holds the old history. Its operator must run:\n\
             auditty witness reset {origin} --reason TEXT",
            visible(&witness.name)
        ));
    }
}

fn row(recorded: &RecordedBreak) -> [String; 5] {
    [
        format!("#{}", recorded.seq),
        table_time(recorded.at.into()),
        recorded.by.clone(),
        recorded.reason.clone(),
        recorded.found.join("; "),
    ]
}
