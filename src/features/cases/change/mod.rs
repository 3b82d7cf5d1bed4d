//! The operations that change a case. Each appends steps through an `Editor`.

mod close;
mod editor;
mod note;
mod open;
mod pin;
mod pinned_query;
mod target;
mod unpin;

pub use close::{CloseCase, ReopenCase};
pub use note::{AddCaseNote, EditCaseNote};
pub use open::{OpenCase, RetitleCase};
pub use pin::{PinToCase, Pinned};
pub use target::{MAX_ENTRIES_PER_PIN, PinTarget};
pub use unpin::UnpinFromCase;
