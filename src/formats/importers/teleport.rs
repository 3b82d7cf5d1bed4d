//! Teleport's audit events.

use super::{
    Fields, Importer, Layout, actor_with_email, first_text, ip, outcome_of_status, required,
    resource, text,
};
use crate::model::json::Json;
use crate::model::time::TimeHints;

pub static IMPORTER: Importer = Importer {
    name: "teleport",
    layout: Layout::Json {
        recognises,
        list: None,
    },
    fields,
};

/// The keys that name what was used, each with its type of resource.
const TARGETS: [(&str, &str); 5] = [
    ("login", "account"),
    ("request_path", "url"),
    ("db_service", "database"),
    ("app_name", "app"),
    ("desktop_name", "desktop"),
];

fn recognises(record: &Json<'_>) -> bool {
    let is_code = |code: &str| {
        code.starts_with('T')
            && code.contains(|c: char| c.is_ascii_digit())
            && code.ends_with(['I', 'W', 'E'])
    };
    record.get("event").is_some()
        && record.get("time").is_some()
        && (record.get("ei").is_some() || record.text_at(&["code"]).is_some_and(is_code))
}

fn fields<'a>(record: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    let event = required(record, "event")?;
    let user = first_text(record, &["user", "updated_by", "reviewer"])
        .or_else(|| text(record, &["identity", "user"]));
    let id = text(record, &["uid"]).filter(|id| id.contains(|c| c != '0' && c != '-'));
    let is_bot = user.as_ref().is_some_and(|user| user.starts_with("bot-"))
        || text(record, &["bot_name"]).is_some();
    let status = first_text(record, &["response_code", "status_code"])
        .and_then(|code| code.parse().ok())
        .filter(|code| *code >= 100);
    let outcome = outcome(record, &event, status);
    let target = target(record, &event);
    let address =
        text(record, &["addr.remote"]).or_else(|| text(record, &["identity", "client_ip"]));
    Ok(vec![
        ("id", id.into()),
        ("time", Json::String(required(record, "time")?)),
        (
            "action",
            Json::String(if event.contains('.') {
                event
            } else {
                format!("teleport.{event}").into()
            }),
        ),
        (
            "actor",
            actor_with_email(if is_bot { "agent" } else { "user" }, user.clone(), user),
        ),
        ("resource", target),
        (
            "host",
            first_text(record, &["server_hostname", "server_id"]).into(),
        ),
        ("ip", ip(address)),
        ("user_agent", text(record, &["user_agent"]).into()),
        ("session", text(record, &["sid"]).into()),
        ("outcome", Json::string(outcome)),
        ("status", status.map_or(Json::Null, Json::number)),
        (
            "message",
            first_text(record, &["error", "command", "db_query"]).into(),
        ),
        (
            "metadata",
            Json::object([("impersonator", text(record, &["impersonator"]).into())]),
        ),
    ])
}

/// What the event is about. A change to a role or user has the kind in its event, and a `name`.
fn target<'a>(record: &Json<'a>, event: &str) -> Json<'a> {
    let named = TARGETS
        .into_iter()
        .find_map(|(key, kind)| Some(resource(kind, Some(text(record, &[key])?))));
    named.unwrap_or_else(|| match event.split_once('.') {
        Some((kind, _)) => resource(kind.to_owned(), text(record, &["name"])),
        None => Json::Null,
    })
}

fn outcome(record: &Json<'_>, event: &str, status: Option<u32>) -> &'static str {
    let [code, success, error] =
        ["code", "success", "error"].map(|key| record.text_at(&[key]).unwrap_or_default());
    // The code says only that Teleport passed the request on.
    if let Some(status @ 400..) = status {
        outcome_of_status(status)
    } else if success == "false" || code.ends_with(['W', 'E']) {
        let is_denied =
            event == "auth" || error.contains("denied") || error.contains("not allowed");
        if is_denied { "denied" } else { "failure" }
    } else if success == "true" || code.ends_with('I') {
        "success"
    } else {
        "unknown"
    }
}
