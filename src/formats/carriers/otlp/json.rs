//! Decodes OTLP's JSON, in which each value is wrapped in an object that names its type.

use std::iter::{empty, from_fn, once};
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use regex::Regex;

use super::record::{self, LogRecord, bytes_as_text};
use super::{Field, Messages, RESOURCE_LOGS, skim};
use crate::model::json::{self, Json, JsonProblem, Members, Text};

/// The start of an attribute, up to its value.
static KEY_AND_TYPE: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#""key"\s*:\s*("(?:[^"\\]|\\.)*")\s*,\s*"value"\s*:\s*(?:\{\s*"\w+"\s*:)?"#;
    Regex::new(pattern).expect("the pattern is valid")
});

/// Whether a text starts as a request does, such as a line of the Collector's file exporter.
pub fn starts_request(text: &str) -> bool {
    let key = text
        .strip_prefix('{')
        .and_then(|rest| rest.trim_ascii_start().strip_prefix('"'));
    key.is_some_and(|key| RESOURCE_LOGS.names.iter().any(|name| key.starts_with(name)))
}

/// Those of all the requests in a body.
pub fn resource_logs<'a>(body: &'a [u8]) -> Messages<'a> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let mut rest = body.trim_ascii_start();
    let requests = from_fn(move || match rest.first()? {
        b'{' => Some(skim::take_value(&mut rest)),
        _ => Some(std::mem::take(&mut rest)),
    });
    Box::new(requests.flat_map(|request| -> Messages<'a> {
        // Unknown keys are ignored, but a sender of something else must not be told that all is well.
        let mut keys = skim::members(request).flatten().peekable();
        if keys.peek().is_some() && !keys.any(|(key, _)| is_named(&RESOURCE_LOGS, key)) {
            return Box::new(once(Err("it has no \"resourceLogs\"".to_owned())));
        }
        messages(request, &RESOURCE_LOGS)
    }))
}

fn is_named(field: &Field, key: &[u8]) -> bool {
    field.names.iter().any(|name| name.as_bytes() == key)
}

pub fn messages<'a>(parent: &'a [u8], field: &'static Field) -> Messages<'a> {
    Box::new(
        skim::members(parent).flat_map(move |member| -> Messages<'a> {
            match member {
                Ok((key, value)) if !is_named(field, key) || value == b"null" => Box::new(empty()),
                Ok((_, list @ [b'[', ..])) => Box::new(skim::items(list)),
                Ok((_, message)) => Box::new(once(Ok(message))),
                Err(reason) => Box::new(once(Err(reason))),
            }
        }),
    )
}

pub fn resource(message: &[u8]) -> Result<Json<'static>, String> {
    let text = String::from_utf8_lossy(message);
    let resource = json::parse(&text).map_err(|error| error.to_string())?;
    Ok(Json::Object(key_values(resource.get("attributes"))))
}

pub fn scope(message: &[u8]) -> Result<Json<'static>, String> {
    let text = String::from_utf8_lossy(message);
    let scope = json::parse(&text).map_err(|error| error.to_string())?;
    Ok(record::scope(
        text_of(&scope, &["name"]),
        text_of(&scope, &["version"]),
        key_values(scope.get("attributes")),
    ))
}

/// A record that does not parse is its own body. The error is why none of it is kept.
pub fn record(message: &[u8]) -> Result<LogRecord<'static>, String> {
    let text = String::from_utf8_lossy(message);
    let unparsed = |reason: String| LogRecord {
        // With each key beside its value, a secret is masked as in any JSON.
        body: Json::string(KEY_AND_TYPE.replace_all(&text, "$1:").into_owned()),
        problem: Some(reason),
        ..LogRecord::default()
    };
    let record = match json::parse(&text) {
        Ok(record @ Json::Object(_)) => record,
        Ok(_) => return Ok(unparsed("a record must be a JSON object".into())),
        Err(error) if error.problem == JsonProblem::TooWide => return Err(error.to_string()),
        Err(error) => return Ok(unparsed(error.to_string())),
    };
    // A 64-bit number may be text, and some senders write it as a double.
    let number = |names: &[&str]| {
        let text = text_of(&record, names);
        let whole = text.parse::<u64>().ok();
        whole
            .or_else(|| Some(text.parse::<f64>().ok()? as u64))
            .unwrap_or(0)
    };
    Ok(LogRecord {
        time: number(&["timeUnixNano", "time_unix_nano"]),
        observed_time: number(&["observedTimeUnixNano", "observed_time_unix_nano"]),
        severity_number: number(&["severityNumber", "severity_number"]),
        severity_text: text_of(&record, &["severityText", "severity_text"]),
        event_name: text_of(&record, &["eventName", "event_name"]),
        trace_id: text_of(&record, &["traceId", "trace_id"]),
        span_id: text_of(&record, &["spanId", "span_id"]),
        body: record.get("body").map_or(Json::Null, any_value),
        attributes: key_values(record.get("attributes")),
        problem: None,
    })
}

fn text_of(message: &Json<'_>, names: &[&str]) -> Text<'static> {
    let text = names.iter().find_map(|name| message.text_at(&[name]));
    text.unwrap_or_default().to_owned().into()
}

/// A plain object in place of the list is taken as it is.
fn key_values(list: Option<&Json<'_>>) -> Members<'static> {
    let member = |pair: &Json<'_>| match pair.get("key") {
        Some(_) => {
            let value = pair.get("value").map_or(Json::Null, any_value);
            (text_of(pair, &["key"]), value)
        }
        None => (Text::default(), pair.clone().into_owned()),
    };
    let plain =
        |(key, value): &(Text<'_>, Json<'_>)| (Text::Owned(key.to_string()), any_value(value));
    match list {
        Some(Json::Object(members)) => members.iter().map(plain).collect(),
        Some(list) => list.items().iter().map(member).collect(),
        None => Members::new(),
    }
}

/// A value that is not wrapped, or not in a known type, is taken as it is.
fn any_value(wrapped: &Json<'_>) -> Json<'static> {
    let unwrapped = wrapped.members().iter().find_map(|(kind, value)| {
        let values = value.get("values");
        Some(match &**kind {
            _ if value.is_null() => return None,
            "stringValue" | "string_value" | "boolValue" | "bool_value" => {
                value.clone().into_owned()
            }
            "intValue" | "int_value" | "doubleValue" | "double_value" => {
                match value.text().map(json::parse) {
                    Some(Ok(number @ Json::Number(_))) => number.into_owned(),
                    _ => value.clone().into_owned(),
                }
            }
            "arrayValue" | "array_value" => {
                let items = values.map_or(&[][..], Json::items);
                Json::Array(items.iter().map(any_value).collect())
            }
            "kvlistValue" | "kvlist_value" => Json::Object(key_values(values)),
            "bytesValue" | "bytes_value" => {
                let bytes = STANDARD.decode(value.text()?).ok()?;
                Json::string(bytes_as_text(&bytes).into_owned())
            }
            _ => return None,
        })
    });
    unwrapped.unwrap_or_else(|| match wrapped {
        Json::Object(members) if members.is_empty() => Json::Null,
        plain => plain.clone().into_owned(),
    })
}
