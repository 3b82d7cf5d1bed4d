//! Who is acting, how they are known, and managing who else may.

mod caller;
mod gate;
mod members;

pub use caller::{Caller, Pass, Visit};
pub use gate::Gate;
pub use members::{NewMember, NewToken};
