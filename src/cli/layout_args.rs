//! The flags that choose the columns and the order of a list of entries.

use clap::Args;

use crate::model::columns::{ColumnChoice, ListLayout, SavedLayouts};

#[derive(Args, Default)]
pub struct LayoutArgs {
    /// Add or remove columns (+ip,-resource), or list them all (time,actor,message); any field can be one
    #[arg(long, value_name = "FIELDS", allow_hyphen_values = true)]
    columns: Option<ColumnChoice>,
    /// List the oldest entries first
    #[arg(long, overrides_with = "newest_first")]
    oldest_first: bool,
    /// List the newest entries first, whatever a saved query says
    #[arg(long)]
    newest_first: bool,
}

impl LayoutArgs {
    /// `base`, with whatever the flags change.
    pub fn over(&self, base: ListLayout) -> ListLayout {
        ListLayout {
            columns: self.columns.clone().unwrap_or(base.columns),
            oldest_first: self.oldest_first || (base.oldest_first && !self.newest_first),
        }
    }

    /// The layout for `query`: that of a saved query in it, with whatever the flags change.
    pub fn layout_for(&self, query: &str, saved: &SavedLayouts) -> ListLayout {
        self.over(saved.of_query(query).cloned().unwrap_or_default())
    }

    /// The layout that the flags alone ask for.
    pub fn layout(&self) -> ListLayout {
        self.over(ListLayout::default())
    }
}
