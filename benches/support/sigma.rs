//! 300 made-up Sigma rules, with the log sources and the shapes of the public ones. A few of them
//! match some of `foreign`'s records.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::Result;

/// Writes them to a new folder in `parent`.
pub fn write_rules(parent: &Path) -> Result<PathBuf> {
    let folder = parent.join("rules");
    fs::create_dir(&folder)?;
    for number in 0..300 {
        let (logsource, detection) = logsource_and_detection(number);
        let rule = json!({
            "title": format!("Rule {number}"), "id": format!("00000000-0000-4000-8000-{number:012}"),
            "author": "The benchmark", "level": "high", "logsource": logsource, "detection": detection,
        });
        fs::write(folder.join(format!("{number}.yml")), rule.to_string())?;
    }
    Ok(folder)
}

fn logsource_and_detection(n: usize) -> (Value, Value) {
    let several = |start: &str| -> Vec<String> {
        (0..1 + n % 6).map(|k| format!("{start}{n}x{k}")).collect()
    };
    let only = |selection: Value| json!({"selection": selection, "condition": "selection"});
    let cloudtrail = json!({"product": "aws", "service": "cloudtrail"});
    let kubernetes = json!({"product": "kubernetes", "service": "audit"});
    let github = json!({"product": "github", "service": "audit"});
    let auditd = json!({"product": "linux", "service": "auditd"});
    let process = json!({"product": "linux", "category": "process_creation"});
    let linux = json!({"product": "linux"});
    match n {
        0 => (
            cloudtrail,
            only(json!({"eventName": "GetBucketPolicy", "requestParameters|contains": "logs-77"})),
        ),
        1..12 => (
            cloudtrail,
            only(json!({"eventSource": "s3.amazonaws.com", "userAgent|contains": several("tool")})),
        ),
        12..55 => (
            cloudtrail,
            json!({
                "selection": {"eventSource": "s3.amazonaws.com", "eventName": several("PutBucket")},
                "filter": {"userIdentity.type": "AWSService", "errorCode": null},
                "condition": "selection and not filter",
            }),
        ),
        55 => (
            kubernetes,
            only(json!({"verb": "get", "requestURI|endswith": "/web-77"})),
        ),
        56..70 => (
            kubernetes,
            only(json!({"verb": ["get", "create"], "objectRef.resource": several("pods")})),
        ),
        70 => (
            github,
            only(json!({"action": "repo.add_member", "repo|endswith": "-77"})),
        ),
        71..85 => (github, only(json!({"action": several("repo.")}))),
        85 => (auditd, only(json!({"type": "EXECVE", "a1|endswith": "77"}))),
        86..115 => (
            auditd,
            only(json!({"type": "EXECVE", "a0": "cat", "a1|contains": several("-")})),
        ),
        115..132 => (
            auditd,
            only(json!({"type": "PATH", "name|startswith": several("/etc/")})),
        ),
        132..138 => (
            auditd,
            json!({"selection": {"type": "EXECVE"}, "words": several("of="), "condition": "selection and words"}),
        ),
        138..146 => (
            process,
            only(json!({"CommandLine|re": format!(r"\s-[a-z]{{1,4}}\s+{n}\b")})),
        ),
        146..176 => (
            process,
            only(json!({"Image|endswith": "/cat", "CommandLine|contains|all": several(" --")})),
        ),
        176..278 => (
            process,
            json!({
                "selection_program": {"Image|endswith": several("/tool")},
                "selection_command": [{"CommandLine|contains": several("/tmp/")}, {"CommandLine|endswith": several(".")}],
                "condition": "all of selection_*",
            }),
        ),
        278 => (linux, only(json!(["Removed session 77"]))),
        _ => (linux, only(json!(several("error in ")))),
    }
}
