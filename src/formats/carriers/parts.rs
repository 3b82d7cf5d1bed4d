//! Finds out whether a record is only a part of one: a fragment of a long line, or one line of an
//! audit event. It looks through any carriers to see that.

use super::{Continuation, Envelope, MAX_DEPTH, prefixes};
use crate::formats::importers::auditd;
use crate::formats::importers::syslog::Header;
use crate::model::json::{self, Json, Text};
use crate::model::kernel_audit::AuditLine;
use crate::model::time::TimeHints;

/// How a line of Docker's log file starts, which a shipper may pass on as text.
const DOCKER_LINE: &str = "{\"log\":\"";

/// What a record may have to be joined with.
#[derive(Default)]
pub struct Part {
    pub fragment: Option<FragmentPart>,
    pub audit: Option<AuditPart>,
}

pub struct FragmentPart {
    /// The same for the fragments of one stream.
    pub key: String,
    pub continuation: Continuation,
    /// Docker gives all fragments of a line the same time.
    pub time: String,
}

pub struct AuditPart {
    /// The same for the lines of one event.
    pub key: String,
    /// The line's type, such as `SYSCALL`.
    pub kind: String,
}

enum Step<'s> {
    Carrier(&'s Envelope<'s>),
    AuditLine(&'s str),
}

impl AuditPart {
    /// `host` counts if the line names no node.
    pub fn of(line: &str, host: &str) -> Option<Self> {
        let line = AuditLine::read(line)?;
        Some(Self {
            key: [line.stamp, " ", line.node.unwrap_or(host)].concat(),
            kind: line.kind.into(),
        })
    }
}

impl Part {
    /// A quick test that spares most records the search.
    pub fn is_possible(record: &Json<'_>) -> bool {
        let is_telling = |(key, value): &(Text<'_>, Json<'_>)| match &**key {
            "log" | "logtag" | "CONTAINER_ID" | "_TRANSPORT" | "result" | "_source" => true,
            "properties" => value.get("log").or(value.get("original")).is_some(),
            "event" => value.get("original").is_some() || Self::is_possible(value),
            "otlp" => value.get("body").is_some_and(Self::is_possible),
            _ => value.text().is_some_and(may_hold_part),
        };
        record.text().is_some_and(may_hold_part) || record.members().iter().any(is_telling)
    }

    pub fn of(record: &Json<'_>) -> Self {
        let mut part = Self::default();
        let mut host = String::new();
        walk(record, 0, &mut |step| match step {
            Step::Carrier(envelope) => {
                if let Some(name) = &envelope.host {
                    host = name.to_string();
                }
                if let Some(split) = &envelope.split {
                    part.fragment = Some(FragmentPart {
                        key: [envelope.name, &host, &split.stream].join("\n"),
                        continuation: split.continuation,
                        time: envelope.time.as_deref().unwrap_or_default().into(),
                    });
                }
            }
            Step::AuditLine(line) => part.audit = AuditPart::of(line, &host),
        });
        part
    }
}

fn may_hold_part(text: &str) -> bool {
    text.len() > 24
        && (prefixes::cri(text).is_some()
            || text.starts_with(DOCKER_LINE)
            || text.contains("audit("))
}

/// The fragment of a line that this record holds.
pub fn fragment(record: &Json<'_>) -> Option<String> {
    let mut found = None;
    walk(record, 0, &mut |step| {
        if let Step::Carrier(envelope) = step
            && envelope.split.is_some()
        {
            found = envelope.payload.text().map(String::from);
        }
    });
    found
}

/// The line of the audit log that this record holds.
pub fn audit_line(record: &Json<'_>) -> Option<String> {
    let mut found = None;
    walk(record, 0, &mut |step| {
        if let Step::AuditLine(line) = step {
            found = Some(line.to_owned());
        }
    });
    found
}

/// Visits the carriers of a record from the outside in. It stops at a fragment, which cannot be
/// read by itself.
fn walk(record: &Json<'_>, depth: usize, visit: &mut dyn FnMut(Step<'_>)) {
    let envelope = match record {
        Json::String(text) if auditd::is_line(text.trim()) => {
            // Several lines are a whole event already.
            if !text.trim().contains('\n') {
                visit(Step::AuditLine(text.trim()));
            }
            return;
        }
        Json::String(text) if text.starts_with(DOCKER_LINE) => {
            if let Ok(line) = json::parse(text) {
                walk(&line, depth, visit);
            }
            return;
        }
        Json::String(text) => prefixes::cri(text).or_else(|| around_audit_line(text)),
        Json::Object(_) => Envelope::of_record(record),
        _ => None,
    };
    let Some(envelope) = envelope.filter(|_| depth < MAX_DEPTH) else {
        return;
    };
    visit(Step::Carrier(&envelope));
    let continuation = envelope.split.as_ref().map(|split| split.continuation);
    if continuation != Some(Continuation::Follows) {
        walk(&envelope.payload, depth + 1, visit);
    }
}

fn around_audit_line(line: &str) -> Option<Envelope<'_>> {
    if line.starts_with('{') || !line.contains("audit(") {
        return None;
    }
    let holds_a_line = |envelope: &Envelope<'_>| {
        let text = envelope.payload.text().unwrap_or_default();
        auditd::is_line(text) || Header::parse(text).is_some()
    };
    prefixes::open(line).filter(holds_a_line).or_else(|| {
        let header = Header::parse(line)?;
        Some(Envelope::of_syslog(line, &header, &TimeHints::default()))
    })
}
