//! Reading cases, as far as the caller may see them.

mod commands;
mod items;
mod list;
mod show;
mod timeline;

pub(super) use items::{find_visible_alert, visible_items};
pub use list::{CaseSummary, CasesOverview, GetCasesOverview, ListCases, PinnedSet};
pub use show::ShowCase;
pub use timeline::{Content, Timeline, TimelineItem};

use crate::model::access::Permission;
use crate::operation::Spec;

const fn read_spec(name: &'static str) -> Spec {
    Spec::read(name, &[Permission::View, Permission::ViewCases]).within_host_limit()
}
