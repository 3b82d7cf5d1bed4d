//! The lock that all signing needs. Taking it verifies the entries that this machine has not seen.

use super::trusted_state::save_trusted_state;
use super::verdict::require_intact;
use super::verify::{verify_chain, verify_from};
use crate::features::trust;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::verify::{ChainVerifier, ProofVerifier};
use crate::operation::Context;
use crate::storage::{FileLock, TrustedState};

/// The right to sign a log that has just been verified. One process on a machine has it at a time.
pub struct SigningLock {
    /// The log as far as it is verified.
    pub state: TrustedState,
    _file_lock: FileLock,
}

/// Takes the lock, and verifies the entries that this machine has not seen. Fails if the log does
/// not extend what it has seen.
pub async fn lock_for_signing(context: &Context) -> Result<SigningLock> {
    let file_lock = context.instance.signer_store.lock(&context.org.log).await?;
    let known = trust::load_trusted_state(context)?;
    Ok(SigningLock {
        state: verify_since(context, known).await?,
        _file_lock: file_lock,
    })
}

impl SigningLock {
    /// Verifies the entries that were appended since the last time.
    pub(super) async fn catch_up(&mut self, context: &Context) -> Result<()> {
        self.state = verify_since(context, Some(self.state.clone())).await?;
        Ok(())
    }
}

/// Verifies the log from `known` on, or all of it if need be. Saves and returns the new state.
async fn verify_since(context: &Context, known: Option<TrustedState>) -> Result<TrustedState> {
    let mut verified = None;
    if let Some(known) = known.as_ref().filter(|known| known.log == context.org.log) {
        let receipts = trust::load_receipts(context)?;
        let mut snapshot = context.store.snapshot(&context.org).await?;
        let last = Seq(known.tree.end() as i64);
        let has_last_seen =
            last == Seq(0) || snapshot.hash_of(last).await? == Some(known.last_hash);
        let is_unchanged = snapshot.head.seq == last
            && snapshot.head.hash == known.last_hash
            && receipts.iter().all(|receipt| receipt.seq <= last);
        if has_last_seen && is_unchanged {
            snapshot.close().await?;
            return Ok(known.clone());
        }
        if has_last_seen && snapshot.head.seq > last {
            let mut proof_verifier =
                ProofVerifier::trusting(trust::trusted_keys(context, Some(known), &[])?);
            proof_verifier.know(&known.key_notes);
            proof_verifier.add_receipts(receipts);
            let head = snapshot.head.clone();
            let verifier =
                ChainVerifier::resuming(head, known.tree.clone(), known.last_hash, proof_verifier);
            let (report, facts) =
                verify_from(&mut snapshot, last.next(), verifier, &mut |_, _| Ok(())).await?;
            if report.is_ok() {
                context.store.wait_until_replicated(&mut snapshot).await?;
                verified = Some((report, facts));
            }
        }
        snapshot.close().await?;
    }
    let (report, facts) = match verified {
        Some(verified) => verified,
        // Only the whole log can tell a purge or a recorded break from tampering.
        None => {
            let proof_verifier = trust::proof_verifier(context, known.as_ref(), &[]).await?;
            let mut snapshot = context.store.snapshot(&context.org).await?;
            let whole = verify_chain(&mut snapshot, proof_verifier, &mut |_, _| Ok(())).await?;
            context.store.wait_until_replicated(&mut snapshot).await?;
            snapshot.close().await?;
            whole
        }
    };
    require_intact(context, &report).await?;
    save_trusted_state(context, known, &report, &facts)
}
