//! The audit log of Vault and OpenBao.

use super::{Fields, Importer, Layout, actor, flag, ip, required, text};
use crate::model::json::{Json, Text};
use crate::model::time::TimeHints;

pub static IMPORTER: Importer = Importer {
    name: "vault",
    layout: Layout::Json {
        recognises,
        list: None,
    },
    fields,
};

/// The methods by which programs log in. A token's display name starts with its method's path.
const MACHINE_METHODS: [&str; 7] = [
    "approle",
    "kubernetes",
    "aws",
    "gcp",
    "azure",
    "alicloud",
    "cert",
];
/// Parts of the paths at which the operation `update` only computes or looks up something.
const READING_STEPS: [&str; 19] = [
    "lookup",
    "lookup-self",
    "lookup-accessor",
    "renew",
    "renew-self",
    "renew-accessor",
    "capabilities",
    "capabilities-self",
    "capabilities-accessor",
    "audit-hash",
    "wrapping",
    "tools",
    "encrypt",
    "decrypt",
    "rewrap",
    "datakey",
    "hmac",
    "sign",
    "verify",
];

fn recognises(record: &Json<'_>) -> bool {
    matches!(record.text_at(&["type"]), Some("request" | "response"))
        && matches!(record.get("request"), Some(Json::Object(_)))
        && record.get("time").is_some()
        && record.get("action").is_none()
}

fn fields<'a>(record: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    let kind = required(record, "type")?;
    let time = required(record, "time")?;
    let request = |key| text(record, &["request", key]);
    // Old versions have a new token only in the response.
    let auth =
        |key| text(record, &["auth", key]).or_else(|| text(record, &["response", "auth", key]));
    let path = request("path");
    let mount_type = request("mount_type");
    // A failed login has only the second, and as a digest.
    let error = text(record, &["error"]).or_else(|| text(record, &["response", "data", "error"]));
    let mount = path
        .as_deref()
        .and_then(|path| path.split('/').find(|part| !part.is_empty()));
    let action = format!(
        "{}.{}",
        mount.unwrap_or("vault"),
        request("operation").as_deref().unwrap_or(&kind)
    );
    let outcome = match &error {
        Some(error)
            if error.contains("permission denied") || error.contains("missing client token") =>
        {
            "denied"
        }
        Some(_) => "failure",
        None if kind == "response" => "success",
        None => "unknown",
    };
    let login = path.as_deref().and_then(Login::of);
    let claimed_user = login.as_ref().and_then(|login| login.user);
    let name = auth("display_name");
    let actor = match (claimed_user, auth("entity_id"), auth("accessor")) {
        (Some(user), entity, accessor)
            if outcome != "success" || (entity.is_none() && accessor.is_none()) =>
        {
            let user = Some(Text::Owned(user.into()));
            actor("user", user.clone(), user)
        }
        (_, Some(entity), _) if name.as_deref().is_some_and(is_machine) => {
            actor("agent", Some(entity), name)
        }
        (_, Some(entity), _) => actor("user", Some(entity), name),
        (_, None, accessor) => actor("token", accessor, name),
    };
    let auth_method = login.map(|login| {
        mount_type
            .clone()
            .unwrap_or_else(|| login.mount.to_owned().into())
    });
    let only_reads = auth_method.is_some()
        || path
            .as_deref()
            .is_some_and(|path| is_reading_path(path, mount_type.as_deref()));
    let metadata = Json::object([
        ("read_only", flag(only_reads)),
        ("secondary", flag(outcome == "unknown")),
    ]);
    let agent = record
        .at(&["request", "headers", "user-agent"])
        .and_then(|all| text(all.items().first().unwrap_or(all), &[]));
    Ok(vec![
        ("id", request("id").map(|id| format!("{id}/{kind}")).into()),
        ("time", Json::String(time)),
        ("action", Json::string(action)),
        ("actor", actor),
        (
            "resource",
            Json::object([("type", mount_type.into()), ("id", path.into())]),
        ),
        ("ip", ip(request("remote_address"))),
        ("user_agent", agent.into()),
        ("request_id", request("id").into()),
        ("session", auth("accessor").into()),
        ("outcome", Json::string(outcome)),
        ("auth_method", auth_method.into()),
        (
            "message",
            error.filter(|error| !error.starts_with("hmac-")).into(),
        ),
        ("metadata", metadata),
    ])
}

/// A path such as `auth/ldap/login/USER`, or `auth/oidc/oidc/callback`.
struct Login<'p> {
    mount: &'p str,
    user: Option<&'p str>,
}

impl<'p> Login<'p> {
    fn of(path: &'p str) -> Option<Self> {
        let path = path.trim_matches('/').strip_prefix("auth/")?;
        if let Some((mount, user)) = path.split_once("/login/") {
            return Some(Self {
                mount,
                user: Some(user),
            });
        }
        let mount = path
            .strip_suffix("/login")
            .or_else(|| path.strip_suffix("/oidc/callback"))?;
        // A role or a user can be called `login`.
        let is_setting = ["/role", "/roles", "/users", "/groups"]
            .iter()
            .any(|end| mount.ends_with(end));
        (!is_setting).then_some(Self { mount, user: None })
    }
}

fn is_machine(display_name: &str) -> bool {
    let method = display_name.split('-').next().unwrap_or_default();
    MACHINE_METHODS.contains(&method)
}

/// The paths of secrets, policies and roles hold names that users chose, so only the step after
/// the mount counts.
fn is_reading_path(path: &str, mount_type: Option<&str>) -> bool {
    let step = ["auth/token/", "sys/leases/", "sys/"]
        .iter()
        .find_map(|mount| path.strip_prefix(mount))
        .or_else(|| {
            let (mount, rest) = path.split_once('/')?;
            (mount_type.unwrap_or(mount) == "transit").then_some(rest)
        });
    let step = step.and_then(|rest| rest.split('/').next());
    step.is_some_and(|step| READING_STEPS.contains(&step))
}
