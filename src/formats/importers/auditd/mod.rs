//! Linux's audit log, raw or as `ausearch -i` prints it.

mod meaning;

use super::{Fields, Importer, Layout};
use crate::model::json::Json;
use crate::model::kernel_audit::AuditLine;
use crate::model::time::{TimeHints, rfc3339};

pub(super) use meaning::AuditEvent;

pub static IMPORTER: Importer = Importer {
    name: "auditd",
    layout: Layout::Lines {
        recognises: is_line,
    },
    fields,
};

pub fn is_line(text: &str) -> bool {
    AuditLine::read(text).is_some()
}

fn fields<'a>(record: &Json<'a>, hints: &TimeHints) -> Result<Fields<'a>, String> {
    let texts = record.items().iter().filter_map(Json::text);
    let lines: Vec<_> = texts.filter_map(AuditLine::read).collect();
    let first = lines.first().ok_or("the line has no audit stamp")?;
    let time = first.time(hints)?;
    let event = AuditEvent::new(&lines);
    let mut fields = event.fields();
    fields.extend([
        ("time", Json::string(rfc3339(time))),
        ("host", first.node.map(String::from).into()),
        ("message", event.title().into()),
    ]);
    Ok(fields)
}
