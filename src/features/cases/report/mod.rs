//! A case as a Markdown report, alone or in an evidence bundle.
//!
//! `exhibits` reads what the report shows besides the timeline, `markdown` writes it, and `bundle`
//! adds the entries and clips that back it.

mod bundle;
mod exhibits;
mod export;
mod markdown;
mod parties;

pub use export::{CaseExported, CaseFormat, ExportCase};
