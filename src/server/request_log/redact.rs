//! Keeps free text out of the request log. People search for leaked secrets and erased names, so
//! text that a caller chose is kept only if it names something that exists.

use serde_json::{Map, Value};

use crate::model::query::{
    FIELD_NAMES, OMITTED_TEXT, is_safe_to_log, parse_zone, without_free_text,
};

/// Parameters whose names are kept, but never their values. An unknown name is free text itself.
const FREE_PARAMETERS: &[&str] = &[
    "cursor",
    "actorUserId",
    "resourceType",
    "resourceId",
    "scimTokenLabel",
    "endpointId",
    "host",
    "user",
    "webhook",
    "timeout",
];
/// The values of the parameters that choose from a list.
const CHOICES: &[&str] = &[
    "0",
    "1",
    "true",
    "false",
    "csv",
    "json",
    "jsonl",
    "chain",
    "markdown",
    "evidence",
    "admin",
    "scim",
    "webhooks",
    "pending",
    "delivering",
    "retrying",
    "delivered",
    "failed",
    "gave_up",
    "create",
    "read",
    "list",
    "update",
    "patch",
    "delete",
    "job",
    "deployment",
    "alert",
    "security",
    "system",
];

/// A URL's query string, decoded, such as `q=action:host.delete …&limit=10`.
pub fn query_string(raw: &str) -> String {
    let pairs: Vec<String> = url::form_urlencoded::parse(raw.as_bytes())
        .map(|(name, value)| parameter(&name, &value))
        .collect();
    pairs.join("&")
}

fn parameter(name: &str, value: &str) -> String {
    let is_safe: fn(&str) -> bool = match name {
        "q" => return format!("q={}", without_free_text(value)),
        "from" | "to" | "since" => |value| is_safe_to_log("time", value),
        "limit" | "days" | "skip" | "after" => |value| is_safe_to_log("seq", value),
        "action" | "eventType" | "event_type" => |value| is_safe_to_log("action", value),
        "kind" => |value| is_safe_to_log("kind", value),
        "actorType" => |value| is_safe_to_log("actor.type", value),
        "timezone" => |value| parse_zone(value).is_ok(),
        "by" => |value| FIELD_NAMES.contains(&value),
        "status" | "responseClass" => {
            |value| is_safe_to_log("status", value) || CHOICES.contains(&value)
        }
        "format" | "tab" | "full" | "aggregations" | "open" | "unread" | "category"
        | "send_missed" | "operation" => |value| CHOICES.contains(&value),
        _ if FREE_PARAMETERS.contains(&name) => |_| false,
        _ => return OMITTED_TEXT.into(),
    };
    let values: Vec<&str> = value
        .split(',')
        .map(|value| {
            if value.is_empty() || is_safe(value) {
                value
            } else {
                OMITTED_TEXT
            }
        })
        .collect();
    format!("{name}={}", values.join(","))
}

/// The path of a request that failed. Its names are left out, since they may be free text.
/// `template` is the route's path.
pub fn failed_path(template: &str, path: &str, is_own_org: bool) -> String {
    let segments: Vec<&str> = template
        .split('/')
        .zip(path.split('/'))
        .map(|(expected, given)| match expected {
            "{org}" if is_own_org => given,
            _ if !expected.starts_with('{') || is_short_number(given) => given,
            _ => OMITTED_TEXT,
        })
        .collect();
    segments.join("/")
}

/// Shorter than a card or account number.
fn is_short_number(text: &str) -> bool {
    text.len() < 8 && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// What the log keeps of an operation's input.
#[derive(Clone)]
pub struct LoggedInput {
    pub subject: Option<Subject>,
    /// Whether it reads all of the caller's organisations.
    pub everywhere: bool,
}

impl LoggedInput {
    pub const EVERYWHERE: Self = Self {
        subject: None,
        everywhere: true,
    };

    pub fn of(input: &Map<String, Value>) -> Self {
        Self {
            subject: Subject::of(input),
            everywhere: input.get("everywhere") == Some(&Value::Bool(true)),
        }
    }
}

/// What an operation was about.
#[derive(Clone)]
pub enum Subject {
    /// Without its free text.
    Query(String),
    /// Kept only if the operation succeeds, which shows that it names something.
    Name(String),
}

impl Subject {
    fn of(input: &Map<String, Value>) -> Option<Self> {
        let text = |name: &str| input.get(name).and_then(Value::as_str);
        let nested_query = ["request", "spec", "evidence", "erasure"]
            .into_iter()
            .find_map(|name| input.get(name)?.get("query")?.as_str());
        if let Some(query) = nested_query.or(text("query")) {
            return Some(Self::Query(without_free_text(query)));
        }
        if let Some(name) = text("name").or(text("id")) {
            return Some(Self::Name(name.into()));
        }
        let seq = input.get("seq")?.as_i64()?;
        Some(Self::Query(without_free_text(&format!("seq:{seq}"))))
    }

    pub fn to_logged(&self, has_succeeded: bool) -> &str {
        match self {
            Self::Name(_) if !has_succeeded => OMITTED_TEXT,
            Self::Query(text) | Self::Name(text) => text,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_string_keeps_its_choices_and_no_text() {
        assert_eq!(
            query_string(
                "q=kind%3Ascim+hunter2&limit=5&format=csv&status=4xx,hunter2&from=2026-03-01"
            ),
            "q=kind:scim …&limit=5&format=csv&status=4xx,…&from=2026-03-01"
        );
        assert_eq!(
            query_string("hunter2&resourceId=hunter2&to=hunter2"),
            "…&resourceId=…&to=…"
        );
    }

    #[test]
    fn a_failed_path_keeps_its_route() {
        let template = "/v1/orgs/{org}/audit/{seq}";
        assert_eq!(
            failed_path(template, "/v1/orgs/acme/audit/17", true),
            "/v1/orgs/acme/audit/17"
        );
        assert_eq!(
            failed_path(template, "/v1/orgs/pw/audit/hunter2", false),
            "/v1/orgs/…/audit/…"
        );
    }
}
