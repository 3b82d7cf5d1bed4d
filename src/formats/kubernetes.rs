//! Kubernetes audit events as entries.

use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::Regex;

use crate::domain::json::Json;
use crate::domain::time::{Time, TimeHints, parse_time, rfc3339};

/// Text by which a file of them is known.
pub const SIGNS: [&str; 3] = ["\"auditID\"", "\"EventList\"", "\"audit.k8s.io/"];

/// An EventList up to its first event, so that a list of any size streams.
pub static LIST_OPENING: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"^\{(?:\s*"(?:kind|apiVersion|metadata)"\s*:\s*(?:"[^"]*"|\{[^{}]*\})\s*,)*\s*"items"\s*:\s*\["#)
        .expect("the pattern is valid")
});

/// On failure, the reason and the event as it came.
pub fn to_native(event: Json<'_>) -> Result<Json<'_>, (String, Json<'_>)> {
    let mut members = match fields(&event) {
        Ok(members) => members,
        Err(reason) => return Err((reason, event)),
    };
    let writes = matches!(event.text_at(&["verb"]), Some("create" | "update" | "patch"));
    let part = |key| event.get(key).cloned().unwrap_or_default();
    if writes && outcome(&event) == "success" {
        members.push(("after", part("responseObject")));
    }
    let impersonated = part("impersonatedUser");
    members.push(("metadata", Json::object([("impersonated", impersonated), ("raw", event)])));
    Ok(Json::object(members))
}

pub fn unparsed(raw: Json<'_>, time: Option<Time>) -> Json<'_> {
    Json::object([
        ("time", time.map(rfc3339).into()),
        ("action", Json::string("kubernetes.unparsed")),
        ("actor", actor(None)),
        ("outcome", Json::string("unknown")),
        ("source", Json::string("kubernetes")),
        ("metadata", Json::object([("raw", raw)])),
    ])
}

fn fields(event: &Json<'_>) -> Result<Vec<(&'static str, Json<'static>)>, String> {
    let text = |path: &[&str]| event.text_at(path).filter(|text| !text.is_empty());
    let owned = |text: Option<&str>| Json::from(text.map(str::to_owned));
    let required = |key| text(&[key]).ok_or_else(|| format!("the event has no \"{key}\""));
    let (audit_id, verb) = (required("auditID")?, required("verb")?);
    let time = ["stageTimestamp", "requestReceivedTimestamp", "timestamp"]
        .iter()
        .find_map(|key| text(&[key]));
    let time = time.ok_or("the event has no timestamp")?;
    parse_time(time, &TimeHints::default())?;

    let (kind, name) = (text(&["objectRef", "resource"]), text(&["objectRef", "name"]));
    let action = [kind.or(Some("url")), kind.and(text(&["objectRef", "subresource"])), Some(verb)];
    let resource = match kind {
        Some(_) => {
            let id =
                name.and_then(|name| joined([text(&["objectRef", "namespace"]), Some(name)], "/"));
            Json::object([("type", owned(kind)), ("id", id.into()), ("name", owned(name))])
        }
        None => Json::object([("type", Json::string("url")), ("id", owned(text(&["requestURI"])))]),
    };
    let message = text(&["responseStatus", "message"])
        .map(str::to_owned)
        .or_else(|| command(text(&["requestURI"])));
    let address = event.get("sourceIPs").and_then(|all| all.items().first()?.text());
    Ok(vec![
        ("id", joined([Some(audit_id), text(&["stage"])], "/").into()),
        ("time", owned(Some(time))),
        ("action", joined(action, ".").into()),
        ("actor", actor(text(&["user", "username"]))),
        ("resource", resource),
        ("ip", owned(address)),
        ("user_agent", owned(text(&["userAgent"]))),
        ("request_id", owned(Some(audit_id))),
        ("outcome", Json::string(outcome(event))),
        ("status", status(event).map_or(Json::Null, Json::number)),
        ("source", Json::string("kubernetes")),
        ("message", message.into()),
    ])
}

/// What an exec ran, which the event has only inside its URI.
fn command(uri: Option<&str>) -> Option<String> {
    let words = uri?.split_once('?')?.1.split('&').filter_map(|part| part.strip_prefix("command="));
    let decoded =
        |word: &str| percent_decode_str(&word.replace('+', " ")).decode_utf8_lossy().into_owned();
    words.map(decoded).reduce(|all, word| all + " " + &word)
}

fn joined<const N: usize>(parts: [Option<&str>; N], separator: &str) -> Option<String> {
    parts.into_iter().flatten().map(str::to_owned).reduce(|all, part| all + separator + &part)
}

fn actor(username: Option<&str>) -> Json<'static> {
    let kind = match username {
        Some(name) if name.starts_with("system:serviceaccount:") => "agent",
        Some(name) if !name.starts_with("system:") => "user",
        _ => "system",
    };
    let name = Json::from(username.map(str::to_owned));
    Json::object([("type", Json::string(kind)), ("id", name.clone()), ("name", name)])
}

fn status(event: &Json<'_>) -> Option<u32> {
    event.text_at(&["responseStatus", "code"])?.parse().ok()
}

/// The code decides: a request that admission refused still has the annotation `decision: allow`.
fn outcome(event: &Json<'_>) -> &'static str {
    match status(event) {
        Some(401 | 403) => "denied",
        Some(400..) => "failure",
        _ if event.text_at(&["stage"]) == Some("Panic") => "failure",
        Some(_) => "success",
        None => "unknown",
    }
}
