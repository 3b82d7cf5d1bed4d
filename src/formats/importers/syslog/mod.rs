//! Syslog lines. `header` takes a line apart, and `messages` knows what its message means.

mod header;
mod messages;
#[cfg(test)]
mod tests;
pub mod years;

use std::borrow::Cow;

use super::{Fields, Importer, Layout, owned};
use crate::model::json::Json;
use crate::model::time::{TimeHints, rfc3339};
use years::Stamp;

pub use header::{Header, Timestamp, without_colours};
pub use messages::Message;

pub static IMPORTER: Importer = Importer {
    name: "syslog",
    layout: Layout::Lines { recognises },
    fields,
};

fn recognises(line: &str) -> bool {
    Header::parse(&without_colours(line)).is_some_and(|header| match header.timestamp {
        // An ambiguous zone is reported for each line, with what to do about it.
        Timestamp::Whole(_) => !header
            .time(&TimeHints::default())
            .is_err_and(|mistake| !mistake.contains("--timezone")),
        _ => true,
    })
}

/// The line's stamp, if it has one without a year.
pub fn stamp_of(line: &str) -> Option<Stamp> {
    match header::timestamp_of(&without_colours(line))? {
        Timestamp::Yearless(stamp) => Some(stamp),
        _ => None,
    }
}

fn fields<'a>(record: &Json<'a>, hints: &TimeHints) -> Result<Fields<'a>, String> {
    if let Json::String(Cow::Borrowed(line)) = record
        && memchr::memchr2(b'\x1b', b'\n', line.as_bytes()).is_none()
    {
        return fields_of(line, hints);
    }
    // sudo wraps its lines at spaces.
    let text = without_colours(record.text().unwrap_or_default());
    let pieces: Vec<&str> = text.lines().map(str::trim).collect();
    Ok(owned(fields_of(&pieces.join(" "), hints)?))
}

fn fields_of<'a>(line: &'a str, hints: &TimeHints) -> Result<Fields<'a>, String> {
    let header = Header::parse(line).ok_or("the line does not start with a syslog time")?;
    let time = header.time(hints)?;
    let mut fields = message_fields(header.program, header.pid, header.host, header.message);
    fields.push(("time", time.map(rfc3339).into()));
    fields.retain(|(_, value)| !value.is_null());
    Ok(fields)
}

/// All fields but the time, for a message whose header has been taken apart. A part that is
/// missing is empty.
pub fn message_fields<'a>(
    program: &'a str,
    pid: &'a str,
    host: &'a str,
    text: &'a str,
) -> Fields<'a> {
    let message = Message { program, pid, text };
    let session = (message.is_from_sshd() && !pid.is_empty()).then(|| [host, "/", pid].concat());
    let mut fields = message.meaning().fields;
    fields.extend([
        ("host", Some(host).filter(|host| !host.is_empty()).into()),
        ("session", session.into()),
        ("message", Some(text).filter(|text| !text.is_empty()).into()),
    ]);
    fields
}
