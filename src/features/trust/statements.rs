//! Reading signed statements through the index. Anyone who can write to the database can append an
//! entry, so one counts only with the signature of a key that the log trusts.

use super::{load_trusted_state, trusted_keys};
use crate::features::search;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::proof::keys::Trust;
use crate::model::proof::statement::{FIELD, HOW, SignedStatement, StatementKind};
use crate::operation::{CONTINUE, Context};

/// The signed statement in an entry, if it was made for this position in this log.
pub fn statement_of(context: &Context, entry: &Document<'_>) -> Option<SignedStatement> {
    let signed = SignedStatement::of_note(&entry.text(&[FIELD])?.parse().ok()?)?;
    let is_in_place = entry.text(&["via", "how"]) == Some(HOW)
        && entry.seq() == Some(signed.statement.seq)
        && signed.statement.log == context.org.log;
    (is_in_place && !entry.is_tampered()).then_some(signed)
}

/// The keys that this machine trusts, and those that they vouch for in the log.
pub async fn keys_trusted_in_log(context: &Context) -> Result<Trust> {
    let state = load_trusted_state(context)?;
    let mut trust = trusted_keys(context, state.as_ref(), &[])?;
    let about_keys =
        format!("via.how:{HOW} action:key.added,key.retired,log.purged,break.recorded");
    let query = context.parse_query(&about_keys).await?;
    let mut statements = Vec::new();
    search::visit_matches(context, query, &mut |entry: &Document<'_>| {
        if let Some(signed) = statement_of(context, entry) {
            statements.extend(signed.carried());
            statements.push(signed);
        }
        CONTINUE
    })
    .await?;
    statements.sort_by_key(|signed| signed.statement.seq);
    for SignedStatement { statement, note } in &statements {
        if let StatementKind::Keys(keys) = &statement.payload
            && statement.log == context.org.log
        {
            trust.learn(keys, note);
        }
    }
    Ok(trust)
}
