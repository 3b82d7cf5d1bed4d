//! Carriers that put some text before each line.

use super::{Continuation, Details, Envelope, Evidence, Split};
use crate::model::json::Json;

/// How gzip begins in base64.
const ZIPPED_BASE64: &str = "H4sI";

/// A line of a Kubernetes node's container log: `TIME STREAM P|F TEXT`.
pub fn cri(line: &str) -> Option<Envelope<'_>> {
    let (time, rest) = after_time(line)?;
    let (stream, rest) = rest.split_once(' ')?;
    let (tags, text) = rest.split_once(' ').unwrap_or((rest, ""));
    let continuation = match (stream, tags.split(':').next()) {
        ("stdout" | "stderr", Some("F")) => Continuation::None,
        ("stdout" | "stderr", Some("P")) => Continuation::Follows,
        _ => return None,
    };
    Some(Envelope {
        evidence: Evidence::Certain,
        split: Some(Split {
            stream: stream.into(),
            continuation,
        }),
        ..envelope("cri", line, text, Some(time))
    })
}

/// Any other prefix. Plain text may look the same, so the payload has to prove it.
pub fn open(line: &str) -> Option<Envelope<'_>> {
    if let Some((time, rest)) = after_time(line) {
        return Some(match rest.split_once('\t') {
            // Fluentd's files have the tag between tabs.
            Some((tag, record)) if record.starts_with('{') && !tag.contains(' ') => {
                envelope("fluent", line, record, Some(time))
            }
            // CloudWatch's export to S3, and `--timestamps` of kubectl and docker.
            _ => envelope("text", line, rest, Some(time)),
        });
    }
    let (first, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    if first == "EVENTS" {
        aws_text_output(rest)
    } else if first.starts_with("[pod/") && first.ends_with(']') {
        Some(envelope("text", line, rest, None))
    } else if let Some(text) = rest.trim_start().strip_prefix("| ") {
        // docker compose names the service.
        Some(envelope("docker", line, text, None))
    } else if first.ends_with(':') && rest.starts_with('[') {
        // Fluent Bit's files: `TAG: [TIME, RECORD]`.
        let (time, record) = rest[1..].strip_suffix(']')?.split_once(", ")?;
        Some(Envelope {
            details: Details::Header(first),
            ..envelope("fluent", line, record, Some(time))
        })
    } else if first.starts_with(ZIPPED_BASE64) && rest.is_empty() {
        Some(Envelope {
            is_encoded: true,
            ..envelope("text", line, line, None)
        })
    } else {
        // rsyslog's mark of JSON, or a priority with no header after it.
        let after_priority = || {
            let (digits, text) = line.strip_prefix('<')?.split_once('>')?;
            digits.parse::<u8>().is_ok().then_some(text)
        };
        let text = line.strip_prefix("@cee:").or_else(after_priority)?;
        Some(envelope("syslog", line, text, None))
    }
}

/// A line of `aws logs tail`: `TIME STREAM TEXT`.
pub fn aws_tail(line: &str) -> Option<Envelope<'_>> {
    let (time, rest) = after_time(line)?;
    let (_stream, text) = rest.split_once(' ')?;
    Some(envelope("cloudwatch", line, text, Some(time)))
}

/// With `--output text`, the message comes last but for its time.
fn aws_text_output(cells: &str) -> Option<Envelope<'_>> {
    let (rest, time) = cells.rsplit_once('\t')?;
    let (before, message) = rest.rsplit_once('\t')?;
    Some(Envelope {
        details: Details::Header(before),
        ..envelope("cloudwatch", message, message, Some(time))
    })
}

/// Splits a line that starts with an RFC 3339 time.
fn after_time(line: &str) -> Option<(&str, &str)> {
    let [b'1' | b'2', _, _, _, b'-', _, _, b'-', _, _, b'T', ..] = line.as_bytes() else {
        return None;
    };
    line.split_once([' ', '\t'])
}

/// `text` is the end of `line`.
fn envelope<'a>(
    name: &'static str,
    line: &'a str,
    text: &'a str,
    time: Option<&'a str>,
) -> Envelope<'a> {
    let header = line.strip_suffix(text).filter(|header| !header.is_empty());
    Envelope {
        name,
        payload: Json::string(text),
        time: time.map(Into::into),
        evidence: Evidence::Possible,
        details: header.map_or(Details::None, Details::Header),
        ..Envelope::default()
    }
}
