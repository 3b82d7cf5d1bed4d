//! Collecting the entries that go into an evidence bundle.

use std::collections::BTreeSet;
use std::io::Write;

use crate::features::recordings;
use crate::features::search::{run_scan, write_error};
use crate::formats::evidence::MAX_EVIDENCE_ENTRIES;
use crate::formats::export::{ExportFormat, Exporter};
use crate::formats::signed_tar::Part;
use crate::model::chain::{Hash, Seq};
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::query::Query;
use crate::model::text::count_of_entries;
use crate::operation::{CONTINUE, Context};
use crate::storage::{Order, Scan, Snapshot};

/// Which entries go into a bundle.
pub enum Selection {
    /// Those that match, on the caller's hosts.
    Matching(Query),
    /// These, on any host, unless they are erased or purged.
    Numbered(Vec<Seq>),
}

pub(super) struct Matches {
    /// The entries' stored lines.
    pub lines: Part,
    /// The same entries as CSV.
    pub csv: Part,
    /// Each entry's leaf in the Merkle tree.
    pub leaves: Vec<(Seq, Hash)>,
    /// The ids of the recordings that the entries belong to, if they were asked for.
    pub recordings: BTreeSet<String>,
}

/// Reads the matches without the index, which could have been changed to hide some.
pub(super) async fn collect_matches(
    context: &Context,
    snapshot: &mut Snapshot,
    selection: Selection,
    with_recordings: bool,
) -> Result<Matches> {
    let mut lines = Part::new().map_err(write_error)?;
    let mut csv = Part::new().map_err(write_error)?;
    let mut leaves = Vec::new();
    let mut recordings = BTreeSet::new();
    let mut finder = if with_recordings {
        Some(recordings::session_finder(context).await?)
    } else {
        None
    };
    let mut exporter =
        Exporter::start(ExportFormat::Csv, true, &mut csv, false).map_err(write_error)?;
    let mut keep = |document: &Document<'_>| {
        let Some(row) = document.row() else {
            return CONTINUE;
        };
        if leaves.len() == MAX_EVIDENCE_ENTRIES {
            return Err(Error::TooLarge(format!(
                "a bundle can hold {}; narrow the query",
                count_of_entries(MAX_EVIDENCE_ENTRIES as u64)
            )));
        }
        leaves.push((row.position.seq, Hash::of_line(row.line.as_bytes())));
        if let Some(finder) = &mut finder {
            recordings.extend(finder.ids_for(document));
        }
        if document.is_tampered() {
            return Err(Error::Tampered(format!(
                "entry #{} was tampered with, so it cannot be proved; see `auditty verify`, or leave it out with -seq:{0}",
                row.position.seq
            )));
        }
        writeln!(lines, "{}", row.line).map_err(write_error)?;
        exporter.entry(document).map_err(write_error)?;
        CONTINUE
    };
    match selection {
        Selection::Matching(query) => {
            let scan = Scan::without_index(query, Order::OldestFirst);
            run_scan(scan, snapshot, &mut keep).await?;
        }
        Selection::Numbered(seqs) => snapshot.visit_entries(seqs, &mut keep).await?,
    }
    exporter.finish().map_err(write_error)?;
    Ok(Matches {
        lines,
        csv,
        leaves,
        recordings,
    })
}
