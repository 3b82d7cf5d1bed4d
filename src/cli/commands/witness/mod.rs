//! `auditty witness`: other servers that cosign this log, and the logs that this server cosigns.

mod cosigned;

use clap::Subcommand;

use crate::cli::confirmation::Confirmation;
use crate::cli::output::note;
use crate::cli::{CommandEnv, Exit};
use crate::features::cosigning::ListWitnessedLogs;
use crate::model::error::Result;

#[derive(Subcommand)]
pub enum WitnessCommand {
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
        WitnessCommand::Key(args) => cosigned::key(env, &client, args).await,
        WitnessCommand::Allow(args) => cosigned::allow(env, &client, args).await,
        WitnessCommand::Reset(args) => cosigned::reset(env, &client, args).await,
        WitnessCommand::List => {
            let logs = client.run(ListWitnessedLogs {}).await?;
            if logs.is_empty() && !env.json {
                note("This server witnesses no log.");
            }
            cosigned::print(env, &logs)
        }
        WitnessCommand::Remove { name, confirmation } => {
            cosigned::remove(env, &client, name, &confirmation).await
        }
    }
}
