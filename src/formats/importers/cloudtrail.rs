//! AWS CloudTrail records.

use std::sync::LazyLock;

use regex::Regex;

use super::{Fields, Importer, Layout, actor_with_email, first_text, flag, ip, required, text};
use crate::model::json::{Json, Text};
use crate::model::time::TimeHints;

pub static IMPORTER: Importer = Importer {
    name: "cloudtrail",
    layout: Layout::Json {
        recognises,
        list: Some(&RECORDS),
    },
    fields,
};

static RECORDS: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"^\{\s*"Records"\s*:\s*\["#).expect("the pattern is valid"));

/// Most records have no `resources`. These parameters then name one, each with its type.
const NAMING_PARAMETERS: [(&str, &str); 12] = [
    ("bucketName", "AWS::S3::Bucket"),
    ("userName", "AWS::IAM::User"),
    ("roleName", "AWS::IAM::Role"),
    ("roleArn", "AWS::IAM::Role"),
    ("policyArn", "AWS::IAM::Policy"),
    ("secretId", "AWS::SecretsManager::Secret"),
    ("keyId", "AWS::KMS::Key"),
    ("groupId", "AWS::EC2::SecurityGroup"),
    ("instanceId", "AWS::EC2::Instance"),
    ("functionName", "AWS::Lambda::Function"),
    ("dBInstanceIdentifier", "AWS::RDS::DBInstance"),
    ("trailName", "AWS::CloudTrail::Trail"),
];
/// The columns of the console's CSV download, each with its key in a record.
const CONSOLE_COLUMNS: [(&str, &str); 9] = [
    ("Event time", "eventTime"),
    ("Event source", "eventSource"),
    ("Event name", "eventName"),
    ("Source IP address", "sourceIPAddress"),
    ("User agent", "userAgent"),
    ("Error code", "errorCode"),
    ("Request ID", "requestID"),
    ("Event ID", "eventID"),
    ("Read-only", "readOnly"),
];

fn recognises(record: &Json<'_>) -> bool {
    (record.get("eventVersion").is_some() && record.get("eventTime").is_some())
        || is_digest(record)
        || is_console_row(record)
}

fn is_console_row(record: &Json<'_>) -> bool {
    let source = record.text_at(&["Event source"]);
    source.is_some_and(|source| source.ends_with(".amazonaws.com"))
        && record.get("Event name").is_some()
}

/// The record that a row of the console's CSV download was made from, as far as the row tells.
fn record_of_row<'a>(row: &Json<'a>) -> Json<'a> {
    let cell = |column| Json::from(text(row, &[column]));
    let mut record = Json::object(CONSOLE_COLUMNS.map(|(column, key)| (key, cell(column))));
    let identity = Json::object([
        ("type", Json::string("Unknown")),
        ("principalId", cell("User name")),
        ("userName", cell("User name")),
        ("accessKeyId", cell("AWS access key")),
    ]);
    record.push("userIdentity", identity);
    record
}

/// CloudTrail writes digest files into the same bucket as the logs.
fn is_digest(record: &Json<'_>) -> bool {
    record.get("digestEndTime").is_some()
}

fn fields<'a>(record: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    if is_console_row(record) {
        return fields_of_record(&record_of_row(record));
    }
    fields_of_record(record)
}

fn fields_of_record<'a>(record: &Json<'a>) -> Result<Fields<'a>, String> {
    let (action, outcome) = match text(record, &["eventName"]) {
        Some(name) => {
            let service = record
                .text_at(&["eventSource"])
                .and_then(|source| source.split('.').next());
            (
                format!("{}.{name}", service.unwrap_or("cloudtrail")),
                outcome(record, &name),
            )
        }
        None if is_digest(record) => ("cloudtrail.digest".into(), "unknown"),
        None if record.get("insightDetails").is_some() => ("cloudtrail.insight".into(), "unknown"),
        None => return Err("the record has no \"eventName\"".into()),
    };
    let time = required(
        record,
        if is_digest(record) {
            "digestEndTime"
        } else {
            "eventTime"
        },
    )?;
    let error = record.text_at(&["errorCode"]).unwrap_or_default();
    let metadata = Json::object([
        ("dry_run", flag(error.ends_with("DryRunOperation"))),
        (
            "read_only",
            flag(record.text_at(&["readOnly"]) == Some("true")),
        ),
    ]);
    let mut after = record.get("responseElements").cloned().unwrap_or_default();
    if let Json::Object(members) = &mut after {
        members.retain(|(key, _)| key != "credentials");
    }
    Ok(vec![
        ("id", text(record, &["eventID"]).into()),
        ("time", Json::String(time)),
        ("action", Json::string(action)),
        ("actor", actor(record)),
        ("resource", resource(record)),
        ("ip", ip(text(record, &["sourceIPAddress"]))),
        ("user_agent", text(record, &["userAgent"]).into()),
        (
            "request_id",
            first_text(record, &["requestID", "requestId"]).into(),
        ),
        (
            "session",
            text(record, &["userIdentity", "accessKeyId"]).into(),
        ),
        ("outcome", Json::string(outcome)),
        (
            "message",
            first_text(record, &["errorMessage", "errorCode"]).into(),
        ),
        ("after", after),
        ("metadata", metadata),
    ])
}

fn resource<'a>(record: &Json<'a>) -> Json<'a> {
    if let Some(first) = record.get("resources").and_then(|all| all.items().first()) {
        return Json::object([
            ("type", text(first, &["type"]).into()),
            ("id", first_text(first, &["ARN", "arn", "ARNPrefix"]).into()),
        ]);
    }
    let Some(parameters) = record.get("requestParameters") else {
        return Json::Null;
    };
    let instance = || {
        let first = parameters.at(&["instancesSet", "items"])?.items().first()?;
        Some(("AWS::EC2::Instance", text(first, &["instanceId"])?))
    };
    let trail = || {
        let is_cloudtrail = record.text_at(&["eventSource"])?.starts_with("cloudtrail.");
        Some((
            "AWS::CloudTrail::Trail",
            text(parameters, &["name"]).filter(|_| is_cloudtrail)?,
        ))
    };
    let named = NAMING_PARAMETERS
        .into_iter()
        .find_map(|(key, kind)| Some((kind, text(parameters, &[key])?)));
    let found = named.or_else(instance).or_else(trail);
    found.map_or(Json::Null, |(kind, id)| super::resource(kind, Some(id)))
}

fn actor<'a>(record: &Json<'a>) -> Json<'a> {
    let identity = record.get("userIdentity").unwrap_or(&Json::Null);
    let given_type = identity.text_at(&["type"]);
    let arn = identity.text_at(&["arn"]).unwrap_or_default();
    let name = text(identity, &["userName"]).or_else(|| match given_type? {
        "Root" => Some("root".into()),
        "AssumedRole" | "FederatedUser" => Some(Text::Owned(arn.rsplit_once('/')?.1.into())),
        // Identity Center names the user only when they sign in.
        _ => text(record, &["additionalEventData", "UserName"]),
    });
    let shown = name.as_deref().unwrap_or_default();
    let is_workload = shown.starts_with("system:serviceaccount:") || shown.starts_with("repo:");
    let kind = match given_type {
        None | Some("AWSService") => "system",
        // Only people take the roles of Identity Center.
        Some("AssumedRole") if !shown.contains('@') && !arn.contains("/AWSReservedSSO_") => "token",
        Some("WebIdentityUser") if is_workload => "agent",
        Some(_) => "user",
    };
    let id = text(identity, &["arn"])
        .or_else(|| text(identity, &["onBehalfOf", "userId"]))
        .or_else(|| first_text(identity, &["principalId", "invokedBy", "accountId"]));
    actor_with_email(kind, id, name)
}

/// Sign-ins have no error code. They state their result under the event's own name.
fn outcome(record: &Json<'_>, name: &str) -> &'static str {
    if let Some(code) = text(record, &["errorCode"]) {
        let signs = ["AccessDenied", "Unauthorized", "Forbidden"];
        let is_denied = signs.iter().any(|sign| code.contains(sign));
        return if is_denied { "denied" } else { "failure" };
    }
    let stated = ["responseElements", "serviceEventDetails"]
        .into_iter()
        .find_map(|part| record.text_at(&[part, name]));
    match stated {
        Some("Failure") => "failure",
        None if text(record, &["errorMessage"]).is_some() => "failure",
        _ => "success",
    }
}
