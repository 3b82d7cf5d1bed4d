//! The signed statements that give a recording a new seal. Anyone who can write to the database can
//! append an entry, so one counts only with the signature of a key that the log trusts.

use super::seal::Seal;
use crate::features::trust::keys_trusted_in_log;
use crate::model::error::Result;
use crate::model::proof::statement::{Reseal, SignedStatement, StatementKind};
use crate::operation::Context;

/// Applies the statements that have a trusted signature. Each replaces the seal that it names. It
/// is also a seal itself, because the entry with the old one may have been erased or purged.
pub async fn apply_reseals(
    context: &Context,
    seals: &mut Vec<Seal>,
    mut statements: Vec<SignedStatement>,
) -> Result<()> {
    if statements.is_empty() {
        return Ok(());
    }
    let trust = keys_trusted_in_log(context).await?;
    statements.retain(|signed| trust.accepts(&signed.note, signed.statement.seq));
    statements.sort_by_key(|signed| signed.statement.seq);
    for SignedStatement { statement, .. } in statements {
        let StatementKind::RecordingRewritten(reseal) = statement.payload else {
            continue;
        };
        let Reseal {
            recording,
            old,
            new,
            caches,
            sealed_at,
        } = reseal;
        let is_replaced = |seal: &&mut Seal| seal.recording == recording && seal.digest == old;
        for seal in seals.iter_mut().filter(is_replaced) {
            seal.digest.clone_from(&new);
            seal.caches.clone_from(&caches);
        }
        seals.push(Seal {
            sealed_at,
            seq: statement.seq,
            recording,
            digest: new,
            caches,
        });
    }
    seals.sort_by_key(|seal| std::cmp::Reverse(seal.seq));
    Ok(())
}
