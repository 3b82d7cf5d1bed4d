//! `auditty evidence`: makes or checks an archive of entries with their proofs.

use std::path::PathBuf;

use clap::Subcommand;
use serde_json::json;

use crate::cli::flags::QueryWords;
use crate::cli::output::{note, print, print_json};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::Destination;
use crate::features::integrity::{EvidenceRequest, verify_evidence};
use crate::model::error::Result;
use crate::model::proof::checkpoint::origin_of;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::PublicKey;
use crate::model::text::visible_lines;

#[derive(Subcommand)]
pub enum EvidenceCommand {
    /// Write the matching entries and their proofs to one archive
    Create {
        #[command(flatten)]
        query: QueryWords,
        /// A .tar.gz; it appears only when whole
        #[arg(long, value_name = "FILE")]
        output: PathBuf,
        /// Add the recordings of the entries' sessions
        #[arg(long)]
        with_recordings: bool,
    },
    /// Check an archive, with no database
    Verify {
        file: PathBuf,
        /// What `auditty key` printed; get it by another way than the archive
        #[arg(long, value_name = "VKEY", required = true)]
        key: Vec<PublicKey>,
        /// Fail unless this witness has cosigned the archive's checkpoint
        #[arg(long, value_name = "WITNESS_KEY")]
        witness: Vec<WitnessKey>,
    },
}

pub async fn run(env: &CommandEnv, command: EvidenceCommand) -> Result<Exit> {
    match command {
        EvidenceCommand::Create {
            query,
            output,
            with_recordings,
        } => {
            let client = env.client().await?;
            let request = EvidenceRequest {
                query: query.text(),
                with_recordings,
            };
            let destination = Destination::replacing(Some(output));
            let bar = progress::of_work("Verifying the log and collecting proofs");
            let bundled =
                progress::unless_interrupted(client.evidence_to(&request, &destination)).await?;
            bar.finish_and_clear();
            match env.json && destination != Destination::Stdout {
                true => print_json(&bundled)?,
                false => note(visible_lines(&bundled.in_words(&destination))),
            }
            Ok(Exit::Success)
        }
        EvidenceCommand::Verify { file, key, witness } => {
            let checked = verify_evidence(&file, &key, &witness)?;
            let ok = checked.problems.is_empty();
            let manifest = checked.manifest.as_ref();
            let cosigned = checked.cosigned.iter();
            let witnesses: Vec<_> = cosigned
                .map(|(key, at)| json!({"key": key, "cosigned_at": at.rfc3339()}))
                .collect();
            let printed = json!({
                "ok": ok, "problems": checked.problems, "entries": manifest.map(|signed| signed.entries), "org": manifest.map(|signed| &signed.org),
                "subject": manifest.and_then(|signed| signed.subject.as_ref()),
                "query": manifest.map(|signed| &signed.query_spelled_out), "created_at": manifest.map(|signed| signed.created_at),
                "origin": manifest.map(|signed| origin_of(&signed.log)), "witnesses": witnesses,
            });
            Exit::of_check(ok).after(if env.json {
                print_json(&printed)
            } else {
                print(visible_lines(&checked.in_words()))
            })
        }
    }
}
