//! A log's signing keys. The log itself lists them, in signed entries.

mod change;
mod list;
mod own;
mod rotate;
mod set_trust;

pub use change::{KeyChange, append_key_change, is_key_list};
pub use list::ListKeys;
pub use own::{can_sign, listed_key, own_key, signing_key};
pub use rotate::RotateKey;
pub use set_trust::SetKeyTrust;
