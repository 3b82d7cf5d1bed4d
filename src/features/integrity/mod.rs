//! Proving that the log is unchanged: verification, signed checkpoints, witnesses and evidence bundles.
//!
//! A machine signs only a log that it has verified, and that extends what it verified before.
//! `signing_lock` enforces this, so all signing starts there.

mod checkpoint;
mod evidence;
mod health;
mod keys;
mod publish;
mod record_break;
mod reindex;
mod review_steps;
mod signed_entry;
mod signing_lock;
mod sql;
mod status;
mod trusted_state;
mod verdict;
mod verify;
mod witnesses;

use crate::operation::Registered;

pub use checkpoint::{SignCheckpoint, catch_up_and_sign, sign_if_due, signing_interval};
pub use evidence::{
    Attachment, BundleContents, EvidenceRequest, EvidenceSummary, ExportEvidence, Selection,
    write_bundle,
};
pub use health::check_proof;
pub use keys::{ListKeys, RotateKey, SetKeyTrust, can_sign, is_key_list, signing_key};
pub use record_break::RecordBreak;
pub use reindex::Reindex;
pub use review_steps::{review_step_entries, verify_review_steps};
pub use signed_entry::{SignedEntryDraft, append_signed_entry};
pub use signing_lock::{SigningLock, lock_for_signing};
pub use sql::review_steps::{StepRow, Steps, read_step_rows, save_step_row};
pub use status::{GetIntegrityStatus, IntegrityStatus};
pub use verdict::require_intact;
pub use verify::{Verify, verify, verify_chain, verify_evidence, verify_file, verify_index};
pub use witnesses::{
    AddWitness, ListWitnesses, RemoveWitness, ask_witness_if_due, ask_witnesses_before_purge,
    check_witnesses, due_witnesses, witness_interval,
};

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddWitness>(),
        Registered::streaming::<ExportEvidence>(),
        Registered::of::<GetIntegrityStatus>(),
        Registered::of::<ListKeys>(),
        Registered::of::<ListWitnesses>(),
        Registered::of::<RecordBreak>(),
        Registered::of::<Reindex>(),
        Registered::of::<RemoveWitness>(),
        Registered::of::<RotateKey>(),
        Registered::of::<SetKeyTrust>(),
        Registered::of::<SignCheckpoint>(),
        Registered::streaming::<Verify>(),
    ]
}
