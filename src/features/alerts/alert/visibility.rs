//! Which alerts a caller may see, and how much of each.

use crate::features::alerts::exception::may_see_exceptions;
use crate::model::access::Permission;
use crate::model::alerting::alert::Alert;
use crate::model::error::{Error, Result};
use crate::operation::Context;

pub(super) fn may_see_alert(context: &Context, alert: &Alert) -> bool {
    context.host_limit().covers_all(&alert.hosts)
}

/// The alert that was looked up as `id`. One on other hosts is as missing as one that is not there.
pub(super) fn visible_alert(context: &Context, found: Option<Alert>, id: i64) -> Result<Alert> {
    let visible = found.filter(|alert| may_see_alert(context, alert));
    visible
        .ok_or_else(|| Error::NotFound(format!("there is no alert {id}; see `auditty alert list`")))
}

/// An alert quotes entries. That part is hidden from callers who may not view the log.
pub fn as_shown(context: &Context, mut alert: Alert) -> Alert {
    if !may_see_exceptions(context) {
        alert.not_excepted.clear();
    }
    if context.may(Permission::View) {
        alert
    } else {
        alert.without_entry_text()
    }
}
