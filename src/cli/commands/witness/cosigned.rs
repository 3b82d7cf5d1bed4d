//! The witness's side of `auditty witness`: its key, and the logs that it cosigns.

use clap::Args;
use serde_json::json;

use crate::cli::confirmation::Confirmation;
use crate::cli::output::{note_wrapped, print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::features::cosigning::{
    AllowWitnessedLog, RemoveWitnessedLog, ReplaceWitnessKey, ResetWitnessedLog, ShowWitnessKey,
    WitnessedLogReport,
};
use crate::model::error::Result;
use crate::model::proof::note::PublicKey;
use crate::model::text::{counted, thousands};
use crate::model::time::Period;

#[derive(Args)]
pub struct KeyArgs {
    /// Make a new key, in place of one that was lost or stolen
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    confirmation: Confirmation,
}

#[derive(Args)]
pub struct AllowArgs {
    /// The first line that `auditty checkpoint` prints on the log's machine
    origin: String,
    /// What `auditty key` prints there; leave it out to change only the settings
    vkey: Option<PublicKey>,
    /// Stop accepting the log's other keys
    #[arg(long, requires = "vkey")]
    only: bool,
    /// Alert when the log has not asked for this long; 0 for never [default: 1h]
    #[arg(long, value_name = "DURATION")]
    quiet_after: Option<Period>,
    /// Where its alerts go, besides the inbox [default: every channel]
    #[arg(long = "channel", value_name = "NAME")]
    channels: Vec<String>,
}

#[derive(Args)]
pub struct ResetArgs {
    origin: String,
    /// Why; it stays in the log
    #[arg(long, value_name = "TEXT")]
    reason: String,
    #[command(flatten)]
    confirmation: Confirmation,
}

pub async fn key(env: &CommandEnv, client: &Client, args: KeyArgs) -> Result<Exit> {
    let mut key = client.run(ShowWitnessKey {}).await?;
    if args.replace {
        let question = "Replace the witness's key? Every log must then add this witness again.";
        args.confirmation.require(question)?;
        key = client.run(ReplaceWitnessKey { old: key }).await?;
    }
    print_done(env, &json!({"key": key}), &key.to_string())
}

pub async fn allow(env: &CommandEnv, client: &Client, args: AllowArgs) -> Result<Exit> {
    let allow = AllowWitnessedLog {
        origin: args.origin,
        key: args.vkey,
        only: args.only,
        quiet_after: args.quiet_after,
        channels: (!args.channels.is_empty()).then(|| args.channels.join(",")),
    };
    let log = client.run(allow).await?;
    let keys = counted(log.keys.len() as u64, "key", "keys");
    let words = format!("Allowed {}, with {keys}: {}.", log.origin, log.summary());
    let exit = print_done(env, &to_json(&log), &words)?;
    if log.heard_at.is_none() && !env.json {
        note_wrapped(
            "Keep `auditty serve` running here. On the log's machine, run `auditty witness add` with the key that `auditty witness key` prints here.",
        );
    }
    Ok(exit)
}

pub async fn reset(env: &CommandEnv, client: &Client, args: ResetArgs) -> Result<Exit> {
    let origin = args.origin;
    args.confirmation.require(&format!(
        "Start again with {origin}? Whatever history it shows next is cosigned."
    ))?;
    let done = json!({"origin": origin, "reset": true});
    let words = format!("Reset {origin}. Its next checkpoint will be cosigned.");
    let reason = args.reason;
    client.run(ResetWitnessedLog { origin, reason }).await?;
    print_done(env, &done, &words)
}

pub async fn remove(
    env: &CommandEnv,
    client: &Client,
    origin: String,
    confirmation: &Confirmation,
) -> Result<Exit> {
    confirmation.require(&format!(
        "Stop cosigning {origin}? A rollback of it is then no longer noticed here."
    ))?;
    let done = json!({"name": origin, "removed": true});
    let words = format!("No longer cosigning {origin}.");
    client.run(RemoveWitnessedLog { origin }).await?;
    print_done(env, &done, &words)
}

/// Prints a table, and on stderr what is wrong. Prints nothing if there is no log.
pub fn print(env: &CommandEnv, logs: &[WitnessedLogReport]) -> Result<Exit> {
    let row = |log: &WitnessedLogReport| {
        let heard = log.heard_at.map(|time| table_time(time.into()));
        [
            log.origin.clone(),
            log.state.to_string(),
            thousands(log.size),
            heard.unwrap_or_else(|| "never".into()),
            log.quiet_after_in_words(),
        ]
    };
    let header = [
        "WITNESSED LOG",
        "STATE",
        "SIZE",
        "HEARD (UTC)",
        "QUIET AFTER",
    ];
    let exit = print_list(env, logs, to_json, header, row, "")?;
    for log in logs.iter().filter(|_| !env.json) {
        if let (Some(problem), Some(advice)) = (&log.problem, &log.advice) {
            note_wrapped(&format!("{}: {problem}. {advice}", log.origin));
        }
    }
    Ok(exit)
}

fn to_json(log: &WitnessedLogReport) -> serde_json::Value {
    let mut line = json!(log);
    line["role"] = "log".into();
    line
}
