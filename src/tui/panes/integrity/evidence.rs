//! Making and checking an evidence bundle for an auditor.

use std::path::PathBuf;

use super::keys::read_key;
use crate::client::Destination;
use crate::features::integrity::{EvidenceRequest, ExportEvidence, verify_evidence};
use crate::model::error::Error;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::PublicKey;
use crate::model::text::visible_lines;
use crate::model::time::Time;
use crate::operation::StreamingOperation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, file_path, new_file, optional};

pub const EXPORT: Command = Command {
    needs: &[ExportEvidence::SPEC],
    run: |app| app.out.open(export_form(app.audit.query(), app.now)),
};

pub const VERIFY: Command = Command {
    needs: &[],
    run: |app| app.out.open(verify_form()),
};

fn export_form(query: &str, now: Time) -> Form {
    let fields = [
        Field::text(
            "File",
            &now.format("evidence-%Y%m%d-%H%M%S.tar.gz").to_string(),
            "",
        ),
        Field::text("Query", query, "everything"),
        Field::choice("Recordings", &["leave out", "include"]),
    ];
    let introduction = "One archive with the matching entries and their proofs. An auditor checks it with no database.";
    Form::new(
        "Evidence",
        introduction,
        fields,
        |[file, query, recordings], _| {
            let request = EvidenceRequest {
                query: query.into(),
                with_recordings: recordings == "include",
            };
            let destination = new_file(file_path(file)?);
            Ok(Intent::Run(export_job(request, destination)))
        },
    )
}

fn export_job(request: EvidenceRequest, destination: Destination) -> Job {
    let job = Job::new(|backend, _| async move {
        let summary = backend
            .client()?
            .evidence_to(&request, &destination)
            .await?;
        Ok(Outcome::report("Evidence", summary.in_words(destination)))
    });
    job.long("Collecting evidence")
}

fn verify_form() -> Form {
    let fields = [
        Field::text("File", "", "evidence.tar.gz"),
        Field::text("Key", "", "the verifier key, or its file"),
        Field::text("Witness", "", "the key of one that must have cosigned"),
    ];
    let introduction = "Get the key by another way than the archive.";
    Form::new(
        "Verify evidence",
        introduction,
        fields,
        |[file, key, witness], _| {
            let path = file_path(file)?;
            let key = read_key(1, key)?;
            let witness = optional(witness).map(|typed| read_key(2, &typed));
            Ok(Intent::Run(verify_job(path, key, witness.transpose()?)))
        },
    )
}

fn verify_job(path: PathBuf, key: PublicKey, witness: Option<WitnessKey>) -> Job {
    let job = Job::new(|_, _| async move {
        let verifying =
            tokio::task::spawn_blocking(move || verify_evidence(&path, &[key], witness.as_slice()));
        let checked = verifying.await.map_err(Error::unavailable)??;
        Ok(Outcome::report(
            "Evidence",
            visible_lines(&checked.in_words()),
        ))
    });
    job.long("Verifying")
}
