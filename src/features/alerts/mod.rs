//! Rules, the alerts that they fire, and the inbox.
//!
//! Workers run `evaluation` on new entries and on metrics. What a change to an alert leads to
//! (entries, notifications and messages to channels) is gathered in `effects`.

mod alert;
mod effects;
mod evaluation;
mod exception;
mod inbox;
mod rule;
mod rules_file;
mod silence;
mod sql;

use crate::operation::Registered;

pub use alert::{AlertAction, AlertReport, HandleAlert, ListAlerts, ReceiveAlerts, ShowAlert};
pub use alert::{BuiltInAlert, replace_built_in_alerts};
pub use effects::alert_thread;
pub use evaluation::{RuleCache, evaluate_metrics, evaluate_new_entries};
pub use exception::{
    AddException, AddedException, ExceptionReport, ListExceptions, RemoveException,
};
pub use inbox::{
    Inbox, MarkRead, ReadInbox, SendNotification, inbox_revision, may_read, notifications_after,
};
pub use rule::{
    AddRule, EditRule, ImportPreview, ImportRules, ImportSummary, ListRules, PreviewRuleImport,
    RemoveRule, RuleImport, RuleReport, RuleTestResult, SetRuleActive, TestRule, list_rules,
};
pub use rules_file::{
    AddStarterRules, AppliedRules, ApplyRules, ExportRules, MAX_RULES_FILE_BYTES, RuleChange,
    STARTER_RULES, starter_rules,
};
pub use silence::{AddSilence, ListSilences, RemoveSilence, SilenceReport};
pub use sql::inbox::InboxFilter;

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddException>(),
        Registered::of::<AddRule>(),
        Registered::of::<AddSilence>(),
        Registered::of::<AddStarterRules>(),
        Registered::of::<ApplyRules>(),
        Registered::of::<EditRule>(),
        Registered::of::<ExportRules>(),
        Registered::of::<HandleAlert>(),
        Registered::of::<ImportRules>(),
        Registered::of::<ListAlerts>(),
        Registered::of::<ListExceptions>(),
        Registered::of::<ListRules>(),
        Registered::of::<ListSilences>(),
        Registered::of::<MarkRead>(),
        Registered::of::<PreviewRuleImport>(),
        Registered::of::<ReadInbox>(),
        Registered::of::<ReceiveAlerts>(),
        Registered::of::<RemoveException>(),
        Registered::of::<RemoveRule>(),
        Registered::of::<RemoveSilence>(),
        Registered::of::<SendNotification>(),
        Registered::of::<SetRuleActive>(),
        Registered::of::<ShowAlert>(),
        Registered::of::<TestRule>(),
    ]
}
