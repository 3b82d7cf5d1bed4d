//! The journal's records, from `journalctl -o json`, Vector or Fluent Bit.

use super::syslog::Message;
use super::{Fields, Importer, Layout, actor, owned, resource};
use crate::model::json::{Json, Text};
use crate::model::kernel_audit::AuditLine;
use crate::model::time::{Time, TimeHints, parse_time, rfc3339};

pub static IMPORTER: Importer = Importer {
    name: "journald",
    layout: Layout::Json {
        recognises,
        list: None,
    },
    fields,
};

/// Shippers drop `__REALTIME_TIMESTAMP`, but keep some of these.
const OWN_KEYS: [&str; 5] = [
    "SYSLOG_IDENTIFIER",
    "_TRANSPORT",
    "_BOOT_ID",
    "BOOT_ID",
    "_SYSTEMD_UNIT",
];
/// Where shippers put the time.
const SHIPPER_TIMES: [&str; 4] = ["timestamp", "date", "@timestamp", "time"];

fn recognises(record: &Json<'_>) -> bool {
    let has = |key: &str| record.get(key).is_some();
    has("__REALTIME_TIMESTAMP")
        || (!has("action") && (has("MESSAGE") || has("message")) && OWN_KEYS.into_iter().any(has))
}

/// journalctl writes null for a field of over 4,096 bytes, unless it is given `--all`.
pub(super) fn warning(record: &Json<'_>) -> Option<&'static str> {
    let is_left_out = |(key, value): &(Text<'_>, Json<'_>)| key == "MESSAGE" && value.is_null();
    (record.members().iter().any(is_left_out))
        .then_some("journalctl left this message out for its length; run it with --all")
}

/// A field's text. An array holds either the bytes of a binary value, or the values of a field
/// that was set twice.
fn field_text<'a>(value: &Json<'a>) -> Option<Text<'a>> {
    match value {
        Json::Array(values) => value
            .as_bytes_text()
            .map(Text::Owned)
            .or_else(|| values.iter().find_map(field_text)),
        plain => super::text(plain, &[]),
    }
}

/// A field's text, also where a shipper has renamed it or stripped its underscores.
pub fn field<'a>(record: &Json<'a>, key: &str) -> Option<Text<'a>> {
    let renamed = match key {
        "MESSAGE" => "message",
        "_HOSTNAME" => "host",
        _ => key,
    };
    let names = [key, key.trim_start_matches('_'), renamed];
    field_text(names.into_iter().find_map(|name| record.get(name))?)
}

pub fn time(record: &Json<'_>) -> Option<Time> {
    let micros = |key| Time::from_timestamp_micros(field(record, key)?.parse().ok()?);
    if record.get("__REALTIME_TIMESTAMP").is_some() {
        return micros("__REALTIME_TIMESTAMP");
    }
    micros("_SOURCE_REALTIME_TIMESTAMP").or_else(|| {
        let text = super::first_text(record, &SHIPPER_TIMES)?;
        parse_time(&text, &TimeHints::default()).ok()
    })
}

/// A record that the kernel's audit system sent to the journal, as auditd would have written it.
pub fn audit_line(record: &Json<'_>) -> Option<String> {
    let serial = field(record, "_AUDIT_ID")?;
    let message = field(record, "MESSAGE")?;
    let kind = AuditLine::from_journal(&message)?.kind;
    let body = message.split_once(' ').unwrap_or_default().1;
    // The lines of one event share the kernel's time, but not the journal's.
    let micros: i64 = field(record, "_SOURCE_REALTIME_TIMESTAMP")
        .and_then(|micros| micros.parse().ok())
        .or_else(|| Some(time(record)?.timestamp_micros()))?;
    let node = field(record, "_HOSTNAME").map_or(String::new(), |host| format!("node={host} "));
    let stamp = format!(
        "{}.{:03}:{serial}",
        micros / 1_000_000,
        micros / 1000 % 1000
    );
    Some(format!("{node}type={kind} msg=audit({stamp}): {body}"))
}

fn fields<'a>(record: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    let field = |key| field(record, key);
    let time = time(record).ok_or("the record has no \"__REALTIME_TIMESTAMP\" in microseconds")?;
    let program = field("SYSLOG_IDENTIFIER").or_else(|| field("_COMM"));
    let pid = field("SYSLOG_PID").or_else(|| field("_PID"));
    let text = field("MESSAGE");
    let message = Message {
        program: program.as_deref().unwrap_or_default(),
        pid: pid.as_deref().unwrap_or_default(),
        text: text.as_deref().unwrap_or_default().trim(),
    };
    let meaning = message.meaning();
    let login_uid = field("_AUDIT_LOGINUID").filter(|uid| uid != "4294967295");
    let mut fields = owned(meaning.fields);
    // useradd and its kin do not say who ran them, but the journal knows.
    if let Some(uid) = login_uid.filter(|_| meaning.lacks_actor) {
        fields.retain(|(key, _)| *key != "actor");
        fields.push(("actor", actor("user", Some(uid), None)));
    }
    for (key, value) in [
        ("resource", resource("unit", field("_SYSTEMD_UNIT"))),
        ("session", field("_AUDIT_SESSION").into()),
    ] {
        if !fields
            .iter()
            .any(|(name, value)| *name == key && !value.is_null())
        {
            fields.push((key, value));
        }
    }
    fields.extend([
        ("id", field("__CURSOR").into()),
        ("time", Json::string(rfc3339(time))),
        ("host", field("_HOSTNAME").into()),
        ("message", text.into()),
    ]);
    Ok(fields)
}
