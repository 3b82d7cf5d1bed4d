//! A line of syslog or a record of the journal. Rules mostly look for keywords in it.

use super::{Event, EventTest, record_of};
use crate::model::json::{Json, Text};
use crate::model::kernel_audit::fields_in;

pub(super) fn line_event(entry: &Json<'_>, test: EventTest<'_>) -> bool {
    let record = record_of(entry);
    let message = entry.text_at(&["message"]).unwrap_or_default();
    let program = program(entry, message);
    // Keywords may name the program, so the journal's message gets the start of a line.
    let line: Text<'_> = match record.text() {
        Some(line) if line != message => line.into(),
        _ => format!("{}: {message}", program.unwrap_or_default()).into(),
    };
    let mut fields = Json::object([
        ("program", program.into()),
        ("message", Json::string(message)),
        ("host", entry.text_at(&["host"]).into()),
    ]);
    // sudo's command is the rest of the line.
    let (settings, command) = match message.split_once("COMMAND=") {
        Some((settings, command)) => (settings, Some(command)),
        None => (message, None),
    };
    for field in fields_in(settings) {
        fields.push(field.key, Json::string(field.value));
    }
    if command.is_some() {
        fields.push("COMMAND", command.into());
    }
    test(&Event {
        entry,
        roots: &[&fields, record],
        text: &Json::String(line),
    })
}

fn program<'e>(entry: &'e Json<'_>, message: &'e str) -> Option<&'e str> {
    let record = record_of(entry);
    let in_journal = || {
        ["SYSLOG_IDENTIFIER", "_COMM"]
            .iter()
            .find_map(|key| record.text_at(&[key]))
    };
    let in_header = || {
        let header = record.text()?.trim_end().strip_suffix(message)?;
        let tag = header.split_whitespace().next_back()?.strip_suffix(':')?;
        let name = tag.split('[').next()?.rsplit('/').next()?;
        (!name.is_empty()).then_some(name)
    };
    let in_pam_message = || {
        let (_, service) = message.strip_prefix("pam_")?.split_once('(')?;
        service.split(':').next()
    };
    let in_action = || match entry.text_at(&["action"])?.rsplit_once('.')? {
        ("ssh", "login") => Some("sshd"),
        (program, "message" | "command") => Some(program),
        _ => None,
    };
    in_journal()
        .or_else(in_header)
        .or_else(in_pam_message)
        .or_else(in_action)
}
