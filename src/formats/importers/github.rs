//! GitHub's audit log, exported, streamed or from its API.

use super::{
    Fields, Importer, Layout, actor, first_text, ip, outcome_of_status, required, resource, text,
};
use crate::model::json::{Json, Members, Text};
use crate::model::time::TimeHints;

pub static IMPORTER: Importer = Importer {
    name: "github",
    layout: Layout::Json {
        recognises,
        list: None,
    },
    fields,
};

const TIMES: [&str; 2] = ["@timestamp", "created_at"];

/// Keys that other logs do not have.
const OWN_KEYS: [&str; 7] = [
    "actor_location",
    "actor_is_bot",
    "hashed_token",
    "programmatic_access_type",
    "public_repo",
    "transport_protocol_name",
    "external_identity_nameid",
];
/// Keys that GitHub never writes. They show an application's own record.
const OTHER_KEYS: [&str; 7] = [
    "time", "outcome", "result", "success", "ip", "resource", "source",
];
/// The starts of actions that speak for GitHub by themselves.
const OWN_CATEGORIES: [&str; 16] = [
    "git.",
    "protected_branch.",
    "pull_request",
    "repository_",
    "required_status_check.",
    "organization_",
    "org_credential_authorization.",
    "integration_installation",
    "members_can_",
    "oauth_a",
    "personal_access_token.",
    "secret_scanning",
    "dependabot_",
    "dependency_graph",
    "codespaces.",
    "workflows.",
];
/// Those that do so only beside the name of an organisation or repository.
const COMMON_CATEGORIES: [&str; 14] = [
    "org.",
    "repo.",
    "team.",
    "business.",
    "enterprise.",
    "hook.",
    "integration.",
    "environment.",
    "packages.",
    "project.",
    "public_key.",
    "issue",
    "billing.",
    "account.plan_change",
];

/// Applications also write a dotted action and a time in milliseconds, so it takes more.
fn recognises(record: &Json<'_>) -> bool {
    let Some(action) = record
        .text_at(&["action"])
        .filter(|action| action.contains('.'))
    else {
        return false;
    };
    let has_any = |keys: &[&str]| keys.iter().any(|key| record.get(key).is_some());
    let is_in = |categories: &[&str]| categories.iter().any(|start| action.starts_with(start));
    let is_milliseconds = |key| {
        let digits = record.text_at(&[key]).unwrap_or_default();
        digits.len() >= 12 && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    if has_any(&["_document_id"]) {
        return true;
    }
    if !TIMES.into_iter().any(is_milliseconds)
        || matches!(record.get("actor"), Some(Json::Object(_)))
    {
        return false;
    }
    let has_own_action = is_in(&OWN_CATEGORIES)
        || (is_in(&COMMON_CATEGORIES) && has_any(&["org", "repo", "business"]));
    has_any(&OWN_KEYS) || (has_own_action && !has_any(&OTHER_KEYS))
}

/// Exports and Enterprise Server keep some of the fields under `data`.
fn detail<'a>(record: &Json<'a>, key: &str) -> Option<Text<'a>> {
    text(record, &[key]).or_else(|| text(record, &["data", key]))
}

fn outcome(action: &str, status: Option<u32>) -> &'static str {
    match action {
        "protected_branch.rejected_ref_update" => "denied",
        _ if action.contains("failed") || action.ends_with("_failure") => "failure",
        _ => status.map_or("success", outcome_of_status),
    }
}

fn fields<'a>(record: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    let action = required(record, "action")?;
    let name = text(record, &["actor"]);
    let time = first_text(record, &TIMES).ok_or("the record has no \"@timestamp\"")?;
    let is_bot = record.text_at(&["actor_is_bot"]) == Some("true")
        || name.as_ref().is_some_and(|name| name.ends_with("[bot]"));
    let target = ["repo", "repository", "team", "user", "org", "business"]
        .into_iter()
        .find_map(|key| Some((key, detail(record, key)?)))
        .map(|(key, id)| (if key == "repository" { "repo" } else { key }, id));
    // Elsewhere a status is that of a hook or a workflow, not of the action.
    let status = text(record, &["status_code"])
        .filter(|_| action == "api.request")
        .and_then(|code| code.parse().ok());
    let outcome = outcome(&action, status);
    let mut before = Members::new();
    let mut after = Members::new();
    for (key, old) in record.members() {
        if let Some(name) = key.strip_prefix("old_").or(key.strip_suffix("_was")) {
            before.push((name.to_owned().into(), old.clone()));
            let new = record
                .get(name)
                .or_else(|| record.get(&format!("new_{name}")));
            after.extend(new.map(|new| (name.to_owned().into(), new.clone())));
        }
    }
    let state = |members: Members<'a>| {
        if members.is_empty() {
            Json::Null
        } else {
            Json::Object(members)
        }
    };
    Ok(vec![
        ("id", text(record, &["_document_id"]).into()),
        ("time", Json::String(time)),
        ("action", Json::String(action)),
        (
            "actor",
            actor(
                if is_bot { "agent" } else { "user" },
                first_text(record, &["actor_id", "actor"]),
                name,
            ),
        ),
        (
            "resource",
            target.map_or(Json::Null, |(kind, id)| resource(kind, Some(id))),
        ),
        ("ip", ip(detail(record, "actor_ip"))),
        ("user_agent", detail(record, "user_agent").into()),
        ("request_id", detail(record, "request_id").into()),
        ("outcome", Json::string(outcome)),
        ("status", status.map_or(Json::Null, Json::number)),
        ("before", state(before)),
        ("after", state(after)),
    ])
}
