//! Legal holds, which keep entries from being purged or erased.
//!
//! This feature only stores them. `retention` checks them before it removes anything.

mod add;
mod hold;
mod list;
mod release;
mod sql;

use crate::operation::Registered;

pub use add::{AddHold, find_first_entry};
pub use hold::Hold;
pub use list::{ListHolds, first_held_seq, list_holds};
pub use release::ReleaseHold;

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddHold>(),
        Registered::of::<ListHolds>(),
        Registered::of::<ReleaseHold>(),
    ]
}
