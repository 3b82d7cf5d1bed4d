//! Searching, counting and exporting entries, and answering questions about them.
//!
//! `scan` has the functions with which every operation, and every other feature, reads the log.

mod across_orgs;
mod ask;
mod bulk;
mod chunk_writer;
mod count;
mod entries;
mod export;
mod export_log;
mod facets;
mod file_hints;
mod get;
mod hint;
mod new_entries;
mod page;
mod progress;
mod scan;
mod stats;
mod tally;
mod usual;
mod vocabulary;

use crate::operation::Registered;

pub use ask::{AskQuestion, Update, answer_stored};
pub use bulk::{authorize_backlog, authorize_bulk_read, authorize_chain};
pub use chunk_writer::{ChunkWriter, write_error};
pub use count::{CountEntries, count_matches};
pub use entries::SearchEntries;
pub use export::{ExportEntries, ExportSpec, ExportTarget};
pub use export_log::{log_export, log_query_export};
pub use facets::{ComputeFacets, MAX_FACET_VALUES};
pub use file_hints::FileHints;
pub use get::{GetEntry, read_entry};
pub use hint::FindHint;
pub use new_entries::SearchNewEntries;
pub use page::{Page, PageRequest, ReadPage};
pub use progress::ProgressTimer;
pub use scan::{EntryVisitor, run_scan, visit_matches, visit_matches_after, visit_new_matches};
pub use stats::ComputeStats;
pub use tally::TallyEntries;
pub use usual::{CheckUsual, Usual};
pub use vocabulary::{GetVocabulary, Vocabulary};

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::streaming::<AskQuestion>(),
        Registered::of::<CheckUsual>(),
        Registered::streaming::<ComputeFacets>(),
        Registered::streaming::<ComputeStats>(),
        Registered::of::<CountEntries>(),
        Registered::streaming::<ExportEntries>(),
        Registered::of::<FindHint>(),
        Registered::of::<GetEntry>(),
        Registered::of::<GetVocabulary>(),
        Registered::streaming::<ReadPage>(),
        Registered::streaming::<SearchEntries>(),
        Registered::streaming::<SearchNewEntries>(),
        Registered::streaming::<TallyEntries>(),
    ]
}
