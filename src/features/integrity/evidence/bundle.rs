//! Making an evidence bundle. One pass verifies the log, counts its coverage, and collects the
//! proofs.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};

use chrono::{SubsecRound, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::matches::{Selection, collect_matches};
use crate::features::integrity::checkpoint::sign;
use crate::features::integrity::keys::signing_key;
use crate::features::integrity::signing_lock::lock_for_signing;
use crate::features::integrity::trusted_state::save_trusted_state;
use crate::features::integrity::verdict::require_intact;
use crate::features::integrity::verify::{LineObserver, verify_chain, verify_index};
use crate::features::integrity::witnesses::collect_cosignatures;
use crate::features::search::{ChunkWriter, ExportTarget, write_error};
use crate::features::{recordings, trust};
use crate::formats::evidence::{
    Bundle, CHECKPOINT, Coverage, ENTRIES, EvidenceManifest, Inclusion, PROOFS,
};
use crate::formats::signed_tar::Part;
use crate::model::blob::Blob;
use crate::model::chain::{Hash, Seq};
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::json::{self, Json};
use crate::model::query::{Query, without_free_text};
use crate::model::recording::RecordingKind;
use crate::model::text::{count_of_entries, counted};
use crate::model::time::Micros;
use crate::model::verify::{VerifiedFacts, recorded_at_of};
use crate::operation::{CONTINUE, Context, Stream, resource};

/// What goes into a bundle.
pub struct BundleContents {
    pub selection: Selection,
    /// The selection as it was typed. Empty if it is no query.
    pub query: String,
    pub query_spelled_out: String,
    /// What the bundle is about, if that is more than a query, such as `the case web-7`.
    pub subject: Option<String>,
    /// Add the whole recordings of the entries' sessions.
    pub with_recordings: bool,
    pub attachments: Vec<Attachment>,
}

/// A file that the manifest signs along with the entries, such as a report.
pub struct Attachment {
    /// Its path in the bundle, of at most 100 bytes.
    pub name: String,
    pub content: Part,
}

impl Attachment {
    pub fn of_bytes(name: &str, bytes: &[u8]) -> Result<Self> {
        let mut content = Part::new().map_err(write_error)?;
        content.write_all(bytes).map_err(write_error)?;
        Ok(Self {
            name: name.into(),
            content,
        })
    }
}

/// What an evidence bundle holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EvidenceSummary {
    pub entries: u64,
    pub recordings: u64,
    /// How many entries of the log its checkpoint covers.
    pub checkpoint: u64,
    /// Of the bundle's file.
    pub sha256: Hash,
    /// The public key that verifies it.
    pub key: String,
    /// For each witness that has not cosigned its checkpoint, a sentence that says why.
    pub warnings: Vec<String>,
}

impl EvidenceSummary {
    pub fn in_words(&self, destination: impl fmt::Display) -> String {
        let recordings = if self.recordings == 0 {
            String::new()
        } else {
            format!(
                " and {}",
                counted(self.recordings, "recording", "recordings")
            )
        };
        format!(
            "Wrote {}{recordings} to {destination}.\n{}",
            count_of_entries(self.entries),
            self.handover_in_words()
        )
    }

    /// What to know before giving the bundle to an auditor.
    pub fn handover_in_words(&self) -> String {
        let warnings = self.warnings.iter();
        let warnings: String = warnings.map(|text| format!("Warning: {text}\n")).collect();
        format!(
            "{warnings}Give the auditor this key by another way:\n{}",
            self.key
        )
    }
}

/// Streams a signed bundle. The caller has checked that its user may export the contents.
pub async fn write_bundle(
    context: &Context,
    contents: BundleContents,
    target: &ExportTarget,
    stream: Stream<'_, Blob>,
) -> Result<EvidenceSummary> {
    if target.is_terminal {
        return Err(Error::input("a bundle is no text; give --output FILE"));
    }
    let now = Utc::now().trunc_subsecs(3);
    let bounds = match &contents.selection {
        Selection::Matching(query) => query.bounds(),
        Selection::Numbered(_) => Query::EVERYTHING.bounds(),
    };

    let mut lock = lock_for_signing(context).await?;
    let key = signing_key(context, &mut lock).await?;
    let mut proof_verifier = trust::proof_verifier(context, Some(&lock.state), &[]).await?;
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let head = snapshot.head.seq;
    let matches = collect_matches(
        context,
        &mut snapshot,
        contents.selection,
        contents.with_recordings,
    )
    .await?;

    proof_verifier.prove(matches.leaves.iter().map(|(seq, _)| *seq));
    let mut coverage = Coverage::default();
    let mut count = count_coverage(context, &mut coverage);
    let (mut report, facts) = verify_chain(&mut snapshot, proof_verifier, &mut count).await?;
    drop(count);
    // Recordings are found through their rows. Their seals, and what a report is made of, are
    // found through the index.
    if (contents.with_recordings || contents.subject.is_some()) && report.is_ok() {
        verify_index(context, &mut snapshot, &mut report).await?;
        recordings::quick_check_recordings(context, &mut report, &facts).await?;
        report.excuse_recorded(&facts.statements);
    }
    context.store.wait_until_replicated(&mut snapshot).await?;
    snapshot.close().await?;
    require_intact(context, &report).await?;

    lock.state = save_trusted_state(context, Some(lock.state), &report, &facts)?;
    let checkpoint = sign(context, &mut lock, &key).await?;
    let cosigned = collect_cosignatures(context, &checkpoint, &key).await?;
    let keys = lock.state.key_notes.clone();
    drop(lock);

    let mut summary = EvidenceSummary {
        sha256: Hash::ZERO,
        entries: matches.leaves.len() as u64,
        recordings: matches.recordings.len() as u64,
        checkpoint: facts.tree.end(),
        key: key.public().to_string(),
        warnings: cosigned.missing,
    };
    let proofs = write_inclusion_proofs(&matches.leaves, &facts)?;
    let mut logged = Json::object([
        ("query", Json::string(without_free_text(&contents.query))),
        ("subject", contents.subject.clone().into()),
        ("with_recordings", Json::Bool(contents.with_recordings)),
        ("head", Json::number(head)),
    ]);
    let manifest = EvidenceManifest {
        org: context.org().into(),
        log: context.org.log.clone(),
        created_at: now,
        created_by: context.caller.user.clone(),
        query: contents.query,
        query_spelled_out: contents.query_spelled_out,
        subject: contents.subject,
        entries: summary.entries,
        recordings: summary.recordings,
        keys,
        files: Default::default(),
    };
    // It is made in a temporary file, so that its hash is in the log before any of it leaves.
    let mut file = tempfile::tempfile().map_err(write_error)?;
    let mut bundle = Bundle::new(BufWriter::new(&file), manifest);
    let (coverage_csv, coverage_text) = coverage
        .sheets(bounds.earliest, bounds.latest, &facts.statements, now)
        .map_err(write_error)?;
    for (name, part) in [
        (ENTRIES, matches.lines),
        ("entries.csv", matches.csv),
        (PROOFS, proofs),
    ] {
        bundle.files.add(name, part).map_err(write_error)?;
    }
    for (name, bytes) in [
        (CHECKPOINT, cosigned.note.to_string().as_bytes()),
        ("coverage.csv", &coverage_csv),
        ("coverage.txt", coverage_text.as_bytes()),
    ] {
        bundle.files.add_bytes(name, bytes).map_err(write_error)?;
    }
    for id in &matches.recordings {
        let (name, part) = export_recording_file(context, id, target).await?;
        bundle.files.add(&name, part).map_err(write_error)?;
    }
    for Attachment { name, content } in contents.attachments {
        bundle.files.add(&name, content).map_err(write_error)?;
    }
    let written = bundle.finish(&key).and_then(|mut output| output.flush());
    written.map_err(write_error)?;

    summary.sha256 = sha256_of(&mut file).map_err(write_error)?;
    logged.push("sha256", Json::string(summary.sha256.to_string()));
    logged.push("entries", Json::number(summary.entries));
    logged.push("recordings", Json::number(summary.recordings));
    let chain = context.store.lock_chain(&context.org).await?;
    let details = vec![resource("log", context.org()), ("metadata", logged)];
    context
        .commit_with_entry(chain, "evidence.created", details)
        .await?;

    let mut emit = stream.emitter();
    let mut output = ChunkWriter::buffered(|bytes| emit(bytes).map(drop));
    file.rewind().map_err(write_error)?;
    io::copy(&mut file, &mut output).map_err(write_error)?;
    output.flush().map_err(write_error)?;
    Ok(summary)
}

fn sha256_of(file: &mut File) -> io::Result<Hash> {
    file.rewind()?;
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; 256 << 10];
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(Hash(hasher.finalize().into())),
            length => hasher.update(&buffer[..length]),
        }
    }
}

/// An observer that counts each entry which the caller may see, unless it is erased.
fn count_coverage(context: &Context, coverage: &mut Coverage) -> impl LineObserver {
    let sees_everything = context.org.reader_limit().is_none();
    let is_visible = move |line: &[u8]| {
        let line = String::from_utf8_lossy(line);
        json::parse_stored(&line)
            .is_ok_and(|fields| context.may_see_entry(&Document::unstored(fields)))
    };
    move |line: &[u8], time: Option<Micros>| {
        if let Some(time) = time.filter(|_| sees_everything || is_visible(line)) {
            coverage.add(line, time, recorded_at_of(line).unwrap_or(time));
        }
        Ok(())
    }
}

/// One line of JSON for each entry, with the Merkle path from its leaf to the checkpoint's root.
fn write_inclusion_proofs(leaves: &[(Seq, Hash)], facts: &VerifiedFacts) -> Result<Part> {
    let mut proofs = Part::new().map_err(write_error)?;
    let size = facts.tree.end();
    for &(seq, hash) in leaves {
        let path = facts
            .prover
            .path(seq.previous().0 as u64, &facts.tree)
            .ok_or_else(|| Error::Tampered(format!("entry #{seq} has no place in the log")))?;
        let proof = Inclusion {
            seq,
            hash,
            size,
            path,
        };
        let line = serde_json::to_string(&proof).map_err(Error::unavailable)?;
        writeln!(proofs, "{line}").map_err(write_error)?;
    }
    Ok(proofs)
}

/// Returns the recording's name in the bundle, and its content.
async fn export_recording_file(
    context: &Context,
    id: &str,
    target: &ExportTarget,
) -> Result<(String, Part)> {
    let mut part = Part::new().map_err(write_error)?;
    let mut write = |Blob(bytes)| part.write_all(&bytes).map_err(write_error).and(CONTINUE);
    let export = recordings::ExportRecording {
        id: id.into(),
        format: None,
        from: None,
        to: None,
        target: target.clone(),
    };
    recordings::export_recording(context, &export, &mut write).await?;
    let stored = context.store.recording(&context.org, id).await?;
    let is_desktop =
        stored.is_some_and(|stored| stored.recording.about.kind == RecordingKind::Desktop);
    let extension = if is_desktop { "guac" } else { "cast" };
    Ok((format!("recordings/{id}.{extension}"), part))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_summary_mentions_recordings_only_if_there_are_any() {
        let mut summary = EvidenceSummary {
            entries: 3,
            recordings: 0,
            checkpoint: 9,
            sha256: Hash::ZERO,
            key: "KEY".into(),
            warnings: Vec::new(),
        };
        assert!(
            summary
                .in_words("a.tar")
                .starts_with("Wrote 3 entries to a.tar.")
        );
        summary.recordings = 1;
        assert!(
            summary
                .in_words("a.tar")
                .starts_with("Wrote 3 entries and 1 recording to a.tar.")
        );
    }
}
