//! Asking other machines to cosign this log's checkpoints, by C2SP tlog-witness. `cosigning` is the
//! other side.

mod add;
mod ask;
mod check;
mod failures;
mod health;
mod list;
mod prove;
mod remove;
mod request;
mod schedule;
mod witness;

pub use add::AddWitness;
pub use ask::ask_witnesses_before_purge;
pub use health::check_witnesses;
pub use list::ListWitnesses;
pub use remove::RemoveWitness;
pub use schedule::{ask_witness_if_due, due_witnesses, witness_interval};

pub(super) use ask::collect_cosignatures;
pub(super) use check::{WitnessViews, check_given_checkpoints};
pub(super) use list::list_witnesses;
pub(super) use witness::Witness;
