//! The JSON that commands print and routes answer. Scripts rely on these keys.
//!
//! Each view is a struct, which also gives its OpenAPI schema. The function beside it gives the
//! same as a `Value`, with sorted keys, which a command can add to before it prints it.

mod access;
mod alert_handling;
mod alerts;
mod cases;
mod integrity;
mod recordings;
mod search;
mod webhooks;

pub use access::*;
pub use alert_handling::*;
pub use alerts::*;
pub use cases::*;
pub use integrity::*;
pub use recordings::*;
pub use search::*;
pub use webhooks::*;
