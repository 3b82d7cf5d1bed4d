//! Archiving all that a purge is about to remove, as one file that verifies by itself.

use std::io::Write;
use std::path::Path;

use chrono::{SubsecRound, Utc};
use flate2::Compression;
use flate2::write::GzEncoder;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::plan::PurgePlan;
use super::scope::inbox_to_purge;
use super::verify::{VerifiedPurge, outdated_plan, verify_before_purge};
use crate::features::search::{self, ChunkWriter, write_error};
use crate::features::{integrity, recordings};
use crate::formats::archive::{self, ArchiveHeader, ArchiveManifest, ArchiveWriter};
use crate::formats::signed_tar::TarWriter;
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::note::SecretKey;
use crate::model::proof::statement::{SignedStatement, StatementKind};
use crate::model::query::{Field, Query, Test};
use crate::model::verify::{Cause, RowColumns};
use crate::operation::{CONTINUE, Context, Emit, Spec, Stream, StreamingOperation};
use crate::storage::{Snapshot, numbered_file_name};

/// Streams an archive of all that a purge would remove.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportArchive {
    /// As `plan_purge` returned it.
    pub plan: PurgePlan,
}

impl StreamingOperation for ExportArchive {
    type Item = Blob;
    type Output = ();
    const SPEC: Spec =
        Spec::change("export_archive", &[Permission::Purge, Permission::Export]).transfer();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let plan = &self.plan;
        if !plan.recordings.is_empty() {
            context.require(&[Permission::Watch])?;
        }
        let range = Test::between(plan.first.0, plan.through.0);
        search::authorize_chain(context, Query::Field(Field::Seq, vec![range])).await?;
        let mut lock = integrity::lock_for_signing(context).await?;
        let key = integrity::signing_key(context, &mut lock).await?;
        let query = format!("seq:{}..{}", plan.first, plan.through);
        let metadata = Json::object([
            ("query", Json::string(query)),
            ("format", Json::string("archive")),
            ("recordings", Json::number(plan.recordings.len())),
        ]);
        search::log_export(context, metadata).await?;
        let mut verified = verify_before_purge(context, &lock, plan).await?;
        drop(lock);
        write_archive(context, &mut verified, &key, plan, &mut stream.emitter()).await?;
        verified.snapshot.close().await?;
        Ok(())
    }
}

/// The archive's file name. Entries alone make a compressed chain; anything more needs a tar.
pub fn archive_name(plan: &PurgePlan) -> String {
    let extension = if plan.has_only_entries() {
        "chain.gz"
    } else {
        "tar.gz"
    };
    numbered_file_name(
        &plan.log,
        &[plan.first.0 as u64, plan.through.0 as u64],
        extension,
    )
}

/// Writes the archive into `folder`, and returns its path.
pub async fn archive_to_folder(
    context: &Context,
    folder: &Path,
    verified: &mut VerifiedPurge,
    key: &SecretKey,
    plan: &PurgePlan,
) -> Result<String> {
    let mut file = ArchiveWriter::new(folder, &archive_name(plan))?;
    let mut write = |Blob(bytes)| file.write(&bytes).and(CONTINUE);
    write_archive(context, verified, key, plan, &mut write).await?;
    file.finish()
}

async fn write_archive(
    context: &Context,
    verified: &mut VerifiedPurge,
    key: &SecretKey,
    plan: &PurgePlan,
    emit: &mut impl Emit<Blob>,
) -> Result<()> {
    let out = ChunkWriter::buffered(|bytes| emit(bytes).map(drop));
    let mut out = if plan.has_only_entries() {
        let mut gzip = GzEncoder::new(out, Compression::new(3));
        let header = header_line(plan, verified, key)?;
        write_chain(&header, &mut verified.snapshot, plan, &mut gzip).await?;
        gzip.finish().map_err(write_error)?
    } else {
        write_tar(context, verified, key, plan, out).await?
    };
    out.flush().map_err(write_error)
}

async fn write_tar<W: Write + Send>(
    context: &Context,
    verified: &mut VerifiedPurge,
    key: &SecretKey,
    plan: &PurgePlan,
    out: W,
) -> Result<W> {
    let created_at = Utc::now().trunc_subsecs(3);
    let mut tar = TarWriter::new(out, created_at);
    if plan.entries() > 0 {
        let header = header_line(plan, verified, key)?;
        let lines_size = verified
            .snapshot
            .size_of_lines(plan.first, plan.through)
            .await?;
        let mut file = tar
            .open(archive::ENTRIES, header.len() as u64 + lines_size)
            .map_err(write_error)?;
        write_chain(&header, &mut verified.snapshot, plan, &mut file).await?;
        file.close().map_err(write_error)?;
    }

    // The manifest vouches for the recordings, so any damage to them must be on record first.
    let seals = recordings::seals_of_kept_recordings(context).await?;
    let planned = plan.recording_ids();
    for seal in seals
        .iter()
        .filter(|seal| planned.contains(&seal.recording))
    {
        for fault in recordings::archive_recording(context, &seal.recording, &mut tar).await? {
            let cause = Cause::Recording(format!("{}: {fault}", seal.recording));
            verified.report.add(seal.seq, seal.seq, cause);
        }
    }
    verified.report.excuse_recorded(&verified.facts.statements);
    integrity::require_intact(context, &verified.report).await?;

    let inbox = inbox_to_purge(context, plan.cutoffs).await?;
    if inbox.notifications.len() as u64 > plan.notifications {
        return Err(outdated_plan());
    }
    for (name, rows) in [
        (archive::NOTIFICATIONS, &inbox.notifications),
        (archive::ALERTS, &inbox.alerts),
    ] {
        let lines: String = rows.iter().flat_map(|row| [row, "\n"]).collect();
        tar.add_bytes(name, lines.as_bytes()).map_err(write_error)?;
    }

    let statements = verified.facts.statements.iter();
    let key_lists = statements.filter(|signed| integrity::is_key_list(signed));
    let manifest = |files| ArchiveManifest {
        org: context.org().into(),
        log: plan.log.clone(),
        created_at,
        entries: plan.entries(),
        recordings: plan.recordings.len() as u64,
        notifications: inbox.notifications.len() as u64,
        alerts: inbox.alerts.len() as u64,
        keys: key_lists.map(|signed| signed.note.clone()).collect(),
        files,
    };
    tar.finish(archive::OPENING, manifest, key)
        .map_err(write_error)
}

/// The chain's first line: a checkpoint of the purged entries, and the statements that verifying
/// them needs.
fn header_line(plan: &PurgePlan, verified: &VerifiedPurge, key: &SecretKey) -> Result<String> {
    let (tree, _) = verified.tree_through(plan)?;
    let checkpoint = Checkpoint {
        log: plan.log.clone(),
        size: tree.end(),
        root: tree.root(),
    };
    let is_needed = |signed: &&SignedStatement| match &signed.statement.payload {
        StatementKind::Keys(_) | StatementKind::Break(_) => true,
        StatementKind::Purged(purge) => purge.through.next() == plan.first,
        StatementKind::Erased(entries) => entries
            .iter()
            .any(|entry| (plan.first..=plan.through).contains(&entry.seq)),
        _ => false,
    };
    let statements = verified.facts.statements.iter().filter(is_needed);
    let header = ArchiveHeader {
        archive: 1,
        checkpoint: checkpoint.sign(key),
        statements: statements.map(|signed| signed.note.clone()).collect(),
    };
    header.to_line().map_err(write_error)
}

async fn write_chain(
    header: &str,
    snapshot: &mut Snapshot,
    plan: &PurgePlan,
    out: &mut (impl Write + Send),
) -> Result<()> {
    out.write_all(header.as_bytes()).map_err(write_error)?;
    let mut write_line = |_, line: &[u8], _: RowColumns<'_>| {
        out.write_all(line).map_err(write_error)?;
        out.write_all(b"\n").map_err(write_error)
    };
    snapshot
        .walk(plan.first, plan.through, &mut write_line)
        .await
}
