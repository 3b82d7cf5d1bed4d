//! What a log is verified against: trusted keys, checkpoints, and this machine's own record of it.
//!
//! It has no operations. `integrity`, `recordings` and `retention` build their verifiers from it.

mod anchors;
mod keys;
mod local_state;
mod sql;
mod statements;
mod verifier;

pub use anchors::{RequiredWitness, TrustAnchors, add_checkpoint_anchor};
pub use keys::{trust_in, trusted_keys};
pub use local_state::{checkpoint_of, load_receipts, load_trusted_state};
pub use sql::StoredCheckpoint;
pub use statements::{keys_trusted_in_log, statement_of};
pub use verifier::proof_verifier;
