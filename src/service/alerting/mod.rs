//! Rules, alerts and the inbox.

mod alerts;
mod fallout;
mod inbox;
mod react;
mod request;
mod rules;
mod trial;

pub use crate::store::InboxFilter;
pub use alerts::Handling;
pub use inbox::{Inbox, NewNotification};
pub use request::{AlertingReply, AlertingRequest};
pub use rules::RuleReport;
pub use trial::Trial;
