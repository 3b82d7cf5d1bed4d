//! Cases: timelines of pinned items and notes, and the reports made of them.
//!
//! A case has no table. It is its `case.*` entries, read in order (`step`, `case`), so the chain,
//! erasure, purges and backups cover it as they cover any entry. A pin holds only a reference,
//! which `read` looks up for each reader.

mod case;
mod change;
mod kept;
mod read;
mod reference;
mod report;
mod step;

use crate::operation::Registered;

pub use case::{CaseState, require_case};
pub use change::{
    AddCaseNote, CloseCase, EditCaseNote, MAX_ENTRIES_PER_PIN, OpenCase, PinTarget, PinToCase,
    Pinned, ReopenCase, RetitleCase, UnpinFromCase,
};
pub use kept::{closed_cases_reached, kept_by_open_cases};
pub use read::{
    CaseSummary, CasesOverview, Content, GetCasesOverview, ListCases, PinnedSet, ShowCase,
    Timeline, TimelineItem,
};
pub use reference::Reference;
pub use report::{CaseExported, CaseFormat, ExportCase};
#[cfg(test)]
pub use {case::Written, reference::PinnedQuery, step::Authorship};

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddCaseNote>(),
        Registered::of::<CloseCase>(),
        Registered::of::<EditCaseNote>(),
        Registered::streaming::<ExportCase>(),
        Registered::of::<GetCasesOverview>(),
        Registered::of::<ListCases>(),
        Registered::of::<OpenCase>(),
        Registered::of::<PinToCase>(),
        Registered::of::<ReopenCase>(),
        Registered::of::<RetitleCase>(),
        Registered::of::<ShowCase>(),
        Registered::of::<UnpinFromCase>(),
    ]
}
