//! Operations on alerts.

mod alertmanager;
mod built_in;
mod handle;
mod list;
mod show;
mod visibility;

pub use alertmanager::ReceiveAlerts;
pub use built_in::{BuiltInAlert, replace_built_in_alerts};
pub use handle::{AlertAction, HandleAlert};
pub use list::ListAlerts;
pub use show::{AlertReport, ShowAlert};
pub(super) use visibility::as_shown;
