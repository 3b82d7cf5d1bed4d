//! The log's side of `auditty witness`: the witnesses that it asks to cosign.

use clap::Args;
use serde_json::json;

use crate::cli::confirmation::Confirmation;
use crate::cli::output::{note, print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::client::views::WitnessView;
use crate::features::integrity::{AddWitness, RemoveWitness};
use crate::model::error::Result;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::text::visible;
use crate::model::verify::WitnessStatus;

#[derive(Args)]
pub struct AddArgs {
    /// What to call it here
    name: String,
    /// What comes before /add-checkpoint, such as https://witness.example.com/witness
    url: String,
    /// What `auditty witness key` prints on the witness
    witness_key: WitnessKey,
}

pub async fn add(env: &CommandEnv, client: &Client, args: AddArgs) -> Result<Exit> {
    let add = AddWitness {
        name: args.name,
        url: args.url,
        key: args.witness_key.to_string(),
    };
    let witness = client.run(add).await?;
    let name = &witness.name;
    let words = match (witness.vouched, &witness.failure) {
        (Some(vouched), _) => format!(
            "Added {name}. It has cosigned the log through #{}.",
            vouched.through
        ),
        (None, Some(_)) => format!("Added {name}."),
        (None, None) => format!("Added {name}. A worker on a machine that signs will ask it."),
    };
    let exit = print_done(env, &WitnessView::from(&witness), &words)?;
    note_failure(&witness);
    Ok(exit)
}

pub async fn remove(
    env: &CommandEnv,
    client: &Client,
    name: String,
    confirmation: &Confirmation,
) -> Result<Exit> {
    confirmation.require(&format!(
        "Remove the witness {name}? It will see this log go quiet."
    ))?;
    let done = json!({"name": name, "removed": true});
    let words = format!("Removed {name}.");
    client.run(RemoveWitness { name }).await?;
    print_done(env, &done, &words)
}

/// Prints a table, and on stderr what is wrong. Prints nothing if there is no witness.
pub fn print(env: &CommandEnv, witnesses: &[WitnessStatus]) -> Result<Exit> {
    let row = |witness: &WitnessStatus| {
        let vouched = witness.vouched;
        [
            witness.name.clone(),
            witness.state(),
            vouched.map_or("nothing".into(), |vouched| {
                format!("to #{}", vouched.through)
            }),
            vouched
                .map(|vouched| table_time(vouched.at))
                .unwrap_or_default(),
            witness.url.clone(),
        ]
    };
    let header = ["WITNESS", "STATE", "COSIGNED", "AT (UTC)", "URL"];
    let to_json = |witness: &WitnessStatus| json!(WitnessView::from(witness));
    let exit = print_list(env, witnesses, to_json, header, row, "")?;
    if !env.json {
        witnesses.iter().for_each(note_failure);
    }
    Ok(exit)
}

/// It is not wrapped, so that the command in it can be copied.
fn note_failure(witness: &WitnessStatus) {
    if let Some(failure) = witness.failure_in_words() {
        note(visible(&failure));
    }
}
