//! Rules, the alerts that they fire, and the inbox.
//!
//! Workers run `evaluation` on new entries and on metrics. What a change to an alert leads to
//! (entries, notifications and messages to channels) is gathered in `effects`.

mod alert;
mod effects;
mod evaluation;
mod inbox;
mod rule;
mod sql;

use crate::operation::Registered;

pub use alert::{AlertAction, HandleAlert, ListAlerts, ReceiveAlerts};
pub use alert::{BuiltInAlert, replace_built_in_alerts};
pub use effects::alert_thread;
pub use evaluation::{RuleCache, evaluate_metrics, evaluate_new_entries};
pub use inbox::{
    Inbox, MarkRead, ReadInbox, SendNotification, inbox_revision, may_read, notifications_after,
};
pub use rule::{
    AddRule, EditRule, ListRules, RemoveRule, RuleReport, RuleTestResult, SetRuleActive, TestRule,
    list_rules,
};
pub use sql::inbox::InboxFilter;

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddRule>(),
        Registered::of::<EditRule>(),
        Registered::of::<HandleAlert>(),
        Registered::of::<ListAlerts>(),
        Registered::of::<ListRules>(),
        Registered::of::<MarkRead>(),
        Registered::of::<ReadInbox>(),
        Registered::of::<ReceiveAlerts>(),
        Registered::of::<RemoveRule>(),
        Registered::of::<SendNotification>(),
        Registered::of::<SetRuleActive>(),
        Registered::of::<TestRule>(),
    ]
}
