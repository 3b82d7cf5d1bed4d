//! What a server will ask for each action, so that nobody fills in a form only to be refused.

use super::action::{Action, Scope};
use crate::domain::access::Permission;

pub fn needs(action: Action, scope: Scope) -> &'static [Permission] {
    use {Action::*, Permission as P};
    match action {
        Export if matches!(scope, Scope::Sessions | Scope::Player) => &[P::Watch],
        Export | Evidence => &[P::Export],
        Erase => &[P::Purge, P::View],
        Purge | Holds | AddHold => &[P::Purge],
        Grep => &[P::Watch],
        Verify | VerifyFull | Checkpoint | Keys | Stats | SavedQueries => &[P::View],
        EventTypes => &[P::Monitor, P::View],
        Log | Import => &[P::Write],
        Sources => &[P::Monitor],
        RemoveSource => &[P::Monitor, P::Operate],
        ImportRecording => &[P::Record],
        Edit if scope == Scope::Channels => &[P::Operate],
        AddWebhook | AddRule | RuleFromFilter | Edit | Replay | RevealUrl => {
            &[P::Operate, P::Export]
        }
        Test | Toggle | Remove | Rotate | Retry | RetryFailed | Redeliver | Notify
        | Acknowledge | Silence | Resolve | AddChannel => &[P::Operate],
        SaveQuery | RemoveQuery | Users | AddUser | RemoveUser | Tokens | AddToken | AddOrg
        | RemoveOrg | Policy | Reindex | Track | Untrack | ListKey | RecordBreak => {
            &[P::Administer]
        }
        _ => &[],
    }
}
