//! Operations on exceptions. Each is stored in its rule, so it lasts as long as that does.

mod add;
mod list;
mod remove;
mod resolve_covered;

pub use add::{AddException, AddedException};
pub use list::{ExceptionReport, ListExceptions, may_see_exceptions};
pub use remove::RemoveException;
