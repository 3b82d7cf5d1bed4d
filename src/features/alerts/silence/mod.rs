//! Operations on silences for planned work.

mod add;
mod list;
mod load;
mod remove;

pub use add::AddSilence;
pub use list::{ListSilences, SilenceReport};
pub use load::load_silencer;
pub use remove::RemoveSilence;
