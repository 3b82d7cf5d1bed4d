//! `auditty key`: prints or changes the keys that verify the log's signatures.

use clap::{Args, Subcommand};
use serde_json::json;

use super::witness::origin_in;
use crate::cli::output::{note, print_done};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::features::integrity::{GetIntegrityStatus, ListKeys, RotateKey, SetKeyTrust};
use crate::model::error::Result;
use crate::model::proof::note::PublicKey;

#[derive(Args)]
pub struct KeyArgs {
    #[command(subcommand)]
    command: Option<KeyCommand>,
}

#[derive(Subcommand)]
pub enum KeyCommand {
    /// Replace this machine's key; the old and the new both sign the change
    Rotate,
    /// Let another machine sign; `auditty checkpoint` there names its key
    Add { vkey: PublicKey },
    /// Stop trusting another machine's key from now on
    Retire { vkey: PublicKey },
}

pub async fn run(env: &CommandEnv, KeyArgs { command }: KeyArgs) -> Result<Exit> {
    let client = env.client().await?;
    let keys = match &command {
        None => client.run(ListKeys {}).await?,
        Some(KeyCommand::Rotate) => {
            let key = client.run(RotateKey {}).await?;
            remind_of_witnesses(&client, &key).await;
            vec![key]
        }
        Some(KeyCommand::Add { vkey } | KeyCommand::Retire { vkey }) => {
            let trusted = matches!(command, Some(KeyCommand::Add { .. }));
            client
                .run(SetKeyTrust {
                    key: vkey.clone(),
                    trusted,
                })
                .await?;
            if trusted {
                remind_of_witnesses(&client, vkey).await;
            }
            return print_done(
                env,
                &json!({"key": vkey, "active": trusted}),
                &format!(
                    "{} {}.",
                    if trusted { "Added" } else { "Retired" },
                    vkey.label()
                ),
            );
        }
    };
    // One key is enough for a verifier: it vouches for the others.
    print_done(
        env,
        &json!({"key": keys.first(), "keys": keys}),
        &keys.first().map(ToString::to_string).unwrap_or_default(),
    )
}

/// A witness refuses a key that it has not been told of.
async fn remind_of_witnesses(client: &Client, key: &PublicKey) {
    let status = match client.run(GetIntegrityStatus {}).await {
        Ok(status) if status.witnesses.is_empty() => return,
        Ok(status) => status,
        Err(error) => return tracing::debug!(%error, "cannot tell whether the log has witnesses"),
    };
    let origin = origin_in(&status);
    note(format_args!(
        "Run this on each witness:\nauditty witness allow {origin} {key}"
    ));
}
