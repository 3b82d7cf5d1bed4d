//! `auditty witness`: other servers that cosign this log, and the logs that this server cosigns.

mod asked;
mod cosigned;

use clap::Subcommand;

use crate::cli::confirmation::Confirmation;
use crate::cli::output::{note, print};
use crate::cli::{CommandEnv, Exit};
use crate::features::cosigning::ListWitnessedLogs;
use crate::features::integrity::{IntegrityStatus, ListWitnesses};
use crate::model::error::Result;
use crate::model::text::visible;

#[derive(Subcommand)]
pub enum WitnessCommand {
    /// On the log: ask a witness to cosign its checkpoints
    Add(asked::AddArgs),
    /// On the witness: print the key that verifies its cosignatures
    Key(cosigned::KeyArgs),
    /// On the witness: cosign a log from now on, or accept its new key
    Allow(cosigned::AllowArgs),
    /// On the witness: start again with a log, after a break was recorded there
    Reset(cosigned::ResetArgs),
    /// List this log's witnesses, and the logs that this server witnesses
    List,
    /// Stop asking a witness, or stop cosigning a log
    Remove {
        #[arg(value_name = "NAME|ORIGIN")]
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

pub async fn run(env: &CommandEnv, command: WitnessCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        WitnessCommand::Add(args) => asked::add(env, &client, args).await,
        WitnessCommand::Key(args) => cosigned::key(env, &client, args).await,
        WitnessCommand::Allow(args) => cosigned::allow(env, &client, args).await,
        WitnessCommand::Reset(args) => cosigned::reset(env, &client, args).await,
        WitnessCommand::List => {
            let logs = client.run(ListWitnessedLogs {}).await?;
            let witnesses = client.run(ListWitnesses {}).await?;
            asked::print(env, &witnesses)?;
            match (witnesses.len(), logs.len()) {
                _ if env.json => {}
                (0, 0) => note("This log has no witness, and this server witnesses no log."),
                (1.., 1..) => print("")?,
                _ => {}
            }
            cosigned::print(env, &logs)
        }
        WitnessCommand::Remove { name, confirmation } => {
            let logs = client.run(ListWitnessedLogs {}).await?;
            if logs.iter().any(|log| log.origin == name.trim()) {
                cosigned::remove(env, &client, name, &confirmation).await
            } else {
                asked::remove(env, &client, name, &confirmation).await
            }
        }
    }
}

/// What witnesses call this log, for a command to run on one of them.
pub fn origin_in(status: &IntegrityStatus) -> String {
    let latest = status.checkpoints.first();
    let origin = latest.and_then(|latest| latest.note.lines().next());
    visible(origin.unwrap_or("ORIGIN")).into_owned()
}
