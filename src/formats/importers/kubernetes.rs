//! Kubernetes audit events.

use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::Regex;

use super::{
    Fields, Importer, Layout, actor, first_text, flag, ip, outcome_of_status, required, text,
};
use crate::model::json::Json;
use crate::model::time::TimeHints;

pub static IMPORTER: Importer = Importer {
    name: "kubernetes",
    layout: Layout::Json {
        recognises,
        list: Some(&EVENT_LIST),
    },
    fields,
};

static EVENT_LIST: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"^\{(?:\s*"(?:kind|apiVersion|metadata)"\s*:\s*(?:"[^"]*"|\{[^{}]*\})\s*,)*\s*"items"\s*:\s*\["#)
        .expect("the pattern is valid")
});

fn recognises(event: &Json<'_>) -> bool {
    event.get("auditID").is_some() && event.get("action").is_none()
}

fn fields<'a>(event: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    let text = |path: &[&str]| text(event, path);
    let audit_id = required(event, "auditID")?;
    let verb = required(event, "verb")?;
    let time = first_text(
        event,
        &["stageTimestamp", "requestReceivedTimestamp", "timestamp"],
    );
    let time = time.ok_or("the record has no timestamp")?;
    let (action, resource) = match text(&["objectRef", "resource"]) {
        Some(kind) => {
            // The server may choose the name of what is created.
            let name = text(&["objectRef", "name"])
                .or_else(|| text(&["responseObject", "metadata", "name"]));
            // A namespace is said to lie in itself.
            let namespace = text(&["objectRef", "namespace"])
                .filter(|_| kind != "namespaces" || name.is_none());
            let id = Some(joined([namespace.as_deref(), name.as_deref()], "/"))
                .filter(|id| !id.is_empty());
            (
                joined(
                    [
                        Some(&kind),
                        text(&["objectRef", "subresource"]).as_deref(),
                        Some(&verb),
                    ],
                    ".",
                ),
                Json::object([
                    ("type", Json::String(kind)),
                    ("id", id.into()),
                    ("name", name.into()),
                ]),
            )
        }
        None => (
            format!("url.{verb}"),
            Json::object([
                ("type", Json::string("url")),
                ("id", text(&["requestURI"]).into()),
            ]),
        ),
    };
    let user = text(&["user", "username"]);
    let kind = match user.as_deref() {
        Some(name) if name.starts_with("system:serviceaccount:") => "agent",
        Some(name) if !name.starts_with("system:") => "user",
        _ => "system",
    };
    let message = text(&["responseStatus", "message"])
        .or_else(|| Some(command(&text(&["requestURI"])?)?.into()));
    // The client can set all but the last, with X-Forwarded-For.
    let address = event
        .get("sourceIPs")
        .and_then(|all| super::text(all.items().last()?, &[]));
    let part = |key| event.get(key).cloned().unwrap_or_default();
    let outcome = outcome(event);
    let is_dry_run = is_dry_run(event);
    let wrote =
        matches!(&*verb, "create" | "update" | "patch") && outcome == "success" && !is_dry_run;
    let is_announcement = event.text_at(&["stage"]) == Some("RequestReceived");
    Ok(vec![
        (
            "id",
            Json::string(joined([Some(&audit_id), text(&["stage"]).as_deref()], "/")),
        ),
        ("time", Json::String(time)),
        ("action", Json::string(action)),
        ("actor", actor(kind, user.clone(), user)),
        ("resource", resource),
        ("ip", ip(address)),
        ("user_agent", text(&["userAgent"]).into()),
        ("request_id", Json::String(audit_id)),
        ("outcome", Json::string(outcome)),
        ("status", status(event).map_or(Json::Null, Json::number)),
        ("message", message.into()),
        (
            "after",
            if wrote {
                part("responseObject")
            } else {
                Json::Null
            },
        ),
        (
            "metadata",
            Json::object([
                ("impersonated", part("impersonatedUser")),
                ("dry_run", flag(is_dry_run)),
                ("secondary", flag(is_announcement)),
            ]),
        ),
    ])
}

/// A deletion asks for a dry run in its body, and other requests in their URI.
fn is_dry_run(event: &Json<'_>) -> bool {
    let uri = event.text_at(&["requestURI"]).unwrap_or_default();
    let options = event.at(&["requestObject", "dryRun"]);
    let mut parameters = uri.split(['?', '&']).skip(1);
    parameters.any(|parameter| parameter == "dryRun=All")
        || (event
            .text_at(&["verb"])
            .is_some_and(|verb| verb.starts_with("delete"))
            && options.is_some_and(|modes| !modes.items().is_empty()))
}

/// What an exec ran, which the event has only inside its URI.
fn command(uri: &str) -> Option<String> {
    let words = uri
        .split_once('?')?
        .1
        .split('&')
        .filter_map(|part| part.strip_prefix("command="));
    let decoded = |word: &str| {
        percent_decode_str(&word.replace('+', " "))
            .decode_utf8_lossy()
            .into_owned()
    };
    words.map(decoded).reduce(|all, word| all + " " + &word)
}

fn joined<const N: usize>(parts: [Option<&str>; N], separator: &str) -> String {
    parts
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(separator)
}

fn status(event: &Json<'_>) -> Option<u32> {
    event.text_at(&["responseStatus", "code"])?.parse().ok()
}

/// The code decides: a request that admission refused still has the annotation `decision: allow`.
fn outcome(event: &Json<'_>) -> &'static str {
    match status(event).map(outcome_of_status) {
        None | Some("success") if event.text_at(&["stage"]) == Some("Panic") => "failure",
        outcome => outcome.unwrap_or("unknown"),
    }
}
