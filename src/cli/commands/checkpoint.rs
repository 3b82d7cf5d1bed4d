//! `auditty checkpoint`: signs the log as it is now, and asks its witnesses to cosign.

use crate::cli::output::{note, print, print_json};
use crate::cli::{CommandEnv, Exit};
use crate::client::views;
use crate::features::integrity::{GetIntegrityStatus, SignCheckpoint};
use crate::model::error::Result;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::Note;
use crate::model::text::visible;
use crate::model::verify::WitnessStatus;

pub async fn run(env: &CommandEnv) -> Result<Exit> {
    let client = env.client().await?;
    let signed = client.run(SignCheckpoint {}).await?;
    let status = client.run(GetIntegrityStatus {}).await?;
    if let Some(why) = status.verdict.unsent {
        note(format_args!("auditty: warning: {why}"));
    }
    for witness in &status.witnesses {
        if let Some(warning) = warning_about(witness, &signed) {
            note(format_args!("auditty: warning: {}", visible(&warning)));
        }
    }
    let has_conflict = status.witnesses.iter().any(WitnessStatus::has_conflict);
    Exit::of_check(!has_conflict).after(if env.json {
        print_json(&views::checkpoint(&signed))
    } else {
        print(signed.to_string().trim_end())
    })
}

/// None if the witness's line is on the checkpoint.
fn warning_about(witness: &WitnessStatus, checkpoint: &Note) -> Option<String> {
    let key = witness.key.parse::<WitnessKey>();
    if key.is_ok_and(|key| key.cosignature_on(checkpoint).is_some()) {
        return None;
    }
    let otherwise = format!(
        "The witness {} has not cosigned it; try again.",
        witness.name
    );
    Some(witness.failure_in_words().unwrap_or(otherwise))
}
