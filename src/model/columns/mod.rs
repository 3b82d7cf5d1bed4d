//! The columns of a list of entries: which ones suit the rows, how wide each is, and how a value
//! is shortened. The dashboard and the command line both lay their lists out with this.

mod arrange;
mod choice;
mod column;
mod shorten;
#[cfg(test)]
mod tests;

pub use arrange::{Arrangement, GAP, Priorities, Room, Slot};
pub use choice::{ColumnChoice, ListLayout, SavedLayouts};
pub use column::Column;
pub use shorten::Shortener;
