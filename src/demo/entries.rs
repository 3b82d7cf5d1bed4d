//! A made-up organisation for `auditty demo`: a month of routine, one bad night, and a trickle of
//! new entries. Accounts are named by role, and addresses are from the documentation ranges.

use std::net::SocketAddr;
use std::time::Duration;

use chrono::{NaiveTime, SubsecRound, TimeDelta, Timelike, Utc};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::{alerts, case, recordings, sources};
use crate::features::integrity::SignCheckpoint;
use crate::features::settings::{AddOrg, SaveQuery};
use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::redact::Redactor;
use crate::model::time::{Time, TimeHints, rfc3339};
use crate::operation::Context;

const ORG: &str = "acme";
const PEOPLE: [&str; 6] = ["oncall", "oncall", "platform", "dba", "release", "security"];
const SERVICES: [&str; 5] = ["checkout", "search", "billing", "gateway", "mailer"];
/// The accounts that the intruder tries in turn. The last one has a weak password.
const SPRAYED: [&str; 12] = [
    "admin",
    "root",
    "backup",
    "test",
    "support",
    "oncall",
    "dba",
    "release",
    "platform",
    "security",
    "intern",
    "contractor",
];
const GUESSES_PER_ACCOUNT: usize = 5;
const SAVED_QUERIES: [(&str, &str); 5] = [
    ("trouble", "outcome:failure,denied"),
    ("deletions", "action:*.delete"),
    ("incident", "ip:203.0.113.0/24"),
    (
        "guessers",
        "@failed-logins | stats count, dc(actor) as accounts, earliest(time) as first by ip | sort -accounts",
    ),
    ("outcomes", "| timechart count by outcome"),
];

/// Creates the sample organisation, and returns its context.
pub async fn seed(context: &Context, receivers: SocketAddr) -> Result<Context> {
    context
        .run(AddOrg {
            slug: ORG.to_owned(),
            account: None,
        })
        .await?;
    let demo = context.in_org(ORG).await?;
    for (name, query) in SAVED_QUERIES {
        demo.run(SaveQuery {
            name: name.to_owned(),
            query: query.to_owned(),
            layout: Default::default(),
        })
        .await?;
    }
    let now = Utc::now().trunc_subsecs(0);
    let login = break_in_time(now);
    let session = recordings::seed(&demo, login).await?;
    append_samples(&demo, history(now, login, &session), Samples::History).await?;
    sources::seed(&demo, login).await?;
    case::seed(&demo, login).await?;
    alerts::seed(&demo, receivers).await?;
    append_samples(&demo, latest(), Samples::Live).await?;
    super::reviews::seed(&demo, now).await?;
    demo.run(SignCheckpoint {}).await?;
    Ok(demo)
}

/// Adds an entry every few seconds, for as long as it is polled.
pub async fn keep_adding(context: Context) {
    let mut random = StdRng::seed_from_u64(2);
    loop {
        tokio::time::sleep(Duration::from_millis(random.random_range(800..3500))).await;
        let record = routine(&mut random, Utc::now());
        if let Err(error) = append_samples(&context, vec![record], Samples::Live).await {
            // The dashboard reports an outage itself.
            tracing::debug!(%error, "cannot add an entry to the demo");
        }
    }
}

#[derive(PartialEq)]
enum Samples {
    /// Triggers no webhook and no rule.
    History,
    Live,
}

async fn append_samples(context: &Context, records: Vec<Value>, kind: Samples) -> Result<()> {
    let mut chain = context.store.lock_chain(&context.org).await?;
    let redactor = chain.policy().await?.redactor()?;
    let drafts = records
        .iter()
        .map(|record| draft(record, &redactor))
        .collect::<Result<_>>()?;
    let via = Via {
        quiet: kind == Samples::History,
        ..context.caller.via("demo")
    };
    chain.append(drafts, &via).await?;
    chain.commit().await
}

/// When the intruder logs in: yesterday at 02:13 UTC. A week's histogram has its bars' edges on
/// multiples of five minutes, and the break-in lies between two edges, so one bar always holds it.
pub fn break_in_time(now: Time) -> Time {
    let midnight = now.date_naive().and_time(NaiveTime::MIN).and_utc();
    midnight - TimeDelta::days(1) + TimeDelta::hours(2) + TimeDelta::minutes(13)
}

fn draft(record: &Value, redactor: &Redactor) -> Result<Draft> {
    let text = record.to_string();
    let record = json::parse(&text).map_err(Error::input)?;
    Ok(Draft::new(
        Entry::from_native(record, &TimeHints::default()).map_err(Error::Input)?,
        None,
        redactor,
    ))
}

fn history(now: Time, login: Time, session: &str) -> Vec<Value> {
    let mut random = StdRng::seed_from_u64(1);
    let mut records = Vec::new();
    let mut time = now - TimeDelta::days(30);
    let mut incident_at = Some(login);
    while time < now {
        if let Some(start) = incident_at.take_if(|start| *start <= time) {
            records.extend(incident(start, session));
        }
        records.push(routine(&mut random, time));
        let slowness = if (8..18).contains(&time.hour()) { 1 } else { 5 };
        time += TimeDelta::milliseconds(random.random_range(1000..240_000) * slowness);
    }
    records.extend(expired_key(now));
    records.sort_by_key(|record| {
        record["time"]
            .as_str()
            .and_then(|time| time.parse::<Time>().ok())
    });
    records
}

/// A harmless job that fails to log in far more often than the intruder, so that counting is not
/// enough to find them.
fn expired_key(now: Time) -> impl Iterator<Item = Value> {
    (1..=200).map(move |attempt| {
        json!({
            "time": rfc3339(now - TimeDelta::minutes(attempt * 30)), "action": "auth.login", "outcome": "failure",
            "actor": {"type": "system", "id": "report-mailer"}, "ip": "192.0.2.80", "auth_method": "api_key",
            "message": "the key has expired",
        })
    })
}

/// These come after the entries that setting the demo up has logged, and trigger webhooks and rules.
fn latest() -> Vec<Value> {
    let mut random = StdRng::seed_from_u64(3);
    let mut records = vec![
        json!({
            "action": "job.failed", "actor": {"type": "system", "id": "scheduler"}, "outcome": "failure",
            "resource": {"type": "job", "id": "backup-billing"}, "host": "db-1", "message": "no space left on /srv/backups",
        }),
        json!({
            "action": "deployment.failed", "actor": {"type": "workflow", "id": "deploy-bot"}, "outcome": "failure",
            "resource": {"type": "service", "id": "checkout"}, "host": "web-4", "message": "2.41.0 failed its health check",
        }),
        json!({
            "action": "ssh.login", "actor": {"type": "user", "id": "root"}, "outcome": "success", "host": "db-1",
            "ip": "192.0.2.9", "auth_method": "publickey", "message": "Accepted publickey for root from 192.0.2.9",
        }),
    ];
    records.extend((0..24).map(|_| routine(&mut random, Utc::now())));
    records
}

fn person(role: &str) -> Value {
    json!({"type": "user", "id": role, "email": format!("{role}@example.com")})
}

fn routine(random: &mut StdRng, time: Time) -> Value {
    let mut pick = |choices: &[&'static str]| *choices.choose(random).unwrap_or(&"");
    let role = pick(&PEOPLE);
    let service = pick(&SERVICES);
    let path = pick(&["/v1/hosts", "/v1/alerts", "/v1/deployments"]);
    let operation = pick(&["create", "update", "update", "delete"]);
    let host = format!("web-{}", random.random_range(1..13));
    let number = random.random_range(10..99);
    let fails = random.random_ratio(1, 18);
    let bot = json!({"type": "workflow", "id": "deploy-bot"});
    let mut record = match random.random_range(0..100) {
        0..14 => json!({"action": "auth.login", "auth_method": "sso"}),
        14..30 => json!({
            "action": "host.update", "resource": {"type": "host", "id": host}, "host": host, "message": "tuned the disk alert",
            "before": {"warn": 80, "critical": 95, "channels": ["mail"]},
            "after": {"warn": 50 + number % 25, "critical": 95, "channels": ["mail", "push"]},
        }),
        30..46 => json!({
            "action": if fails { "deployment.failed" } else { "deployment.completed" }, "actor": bot,
            "resource": {"type": "service", "id": service}, "host": host, "duration_ms": number * 700,
            "before": {"version": format!("2.{number}.0"), "replicas": 3},
            "after": {"version": format!("2.{number}.1"), "replicas": 3},
            "metadata": {"ticket": format!("OPS-{}", 1000 + number), "pipeline": {"branch": "main", "stages": ["build", "test", "roll out"]}},
        }),
        46..56 => {
            json!({"action": "secret.read", "resource": {"type": "credential", "id": format!("{service}-db")}})
        }
        56..63 => json!({
            "action": "job.completed", "actor": {"type": "system", "id": "scheduler"},
            "resource": {"type": "job", "id": format!("backup-{service}")}, "host": "db-1",
        }),
        63..66 => json!({
            "action": "secret.rotate", "resource": {"type": "credential", "id": format!("{service}-db")},
            "before": {"user": service, "password": "old sample"}, "after": {"user": service, "password": "new sample"},
        }),
        66..68 => {
            json!({"action": "dashboard.delete", "resource": {"type": "dashboard", "id": format!("{service}-scratch")}})
        }
        68..94 => json!({
            "kind": "request", "action": "api.get", "resource": {"id": path}, "auth_method": "api_key",
            "status": if fails { 503 } else { 200 }, "duration_ms": number,
        }),
        _ => json!({
            "kind": "scim", "action": format!("scim.{operation}"), "actor": {"type": "token", "id": "t1", "name": "directory-sync"},
            "resource": {"type": "User", "id": format!("u{number}")}, "status": if fails { 409 } else { 200 }, "duration_ms": number,
        }),
    };
    let place = PEOPLE
        .iter()
        .position(|other| *other == role)
        .unwrap_or_default();
    let common = [
        (
            "time",
            json!(rfc3339(
                time.with_nanosecond(time.nanosecond() / 1_000_000 * 1_000_000)
                    .unwrap_or(time)
            )),
        ),
        ("actor", person(role)),
        ("ip", json!(format!("192.0.2.{}", 10 + place))),
        (
            "request_id",
            json!(format!("{:08x}", random.random::<u32>())),
        ),
        ("outcome", json!(if fails { "failure" } else { "success" })),
    ];
    for (key, value) in common {
        if record[key].is_null() {
            record[key] = value;
        }
    }
    record
}

/// Someone tries a few passwords on many accounts, gets into a contractor's, raises its rights, and deletes a host.
fn incident(login: Time, session: &str) -> Vec<Value> {
    let accounts = SPRAYED
        .iter()
        .cycle()
        .take(SPRAYED.len() * GUESSES_PER_ACCOUNT);
    let guesses = accounts.map(|account| {
        json!({"action": "auth.login", "actor": person(account), "outcome": "denied", "message": "wrong password"})
    });
    let host = json!({"type": "host", "id": "web-7"});
    let actions = [
        json!({"action": "auth.login", "outcome": "success"}),
        json!({"action": "host.delete", "resource": host, "host": "web-7", "outcome": "denied", "message": "viewers may not delete hosts"}),
        json!({
            "action": "role.update", "resource": {"type": "user", "id": "contractor"}, "outcome": "success",
            "before": {"role": "viewer", "mfa": true, "teams": ["search"]},
            "after": {"role": "admin", "mfa": false, "teams": ["search"]},
        }),
        json!({"action": "token.create", "resource": {"type": "token", "id": "t9"}, "outcome": "success",
               "after": {"token_label": "backup", "token": "sample", "expires": null}}),
        json!({"action": "host.delete", "resource": host, "host": "web-7", "outcome": "success",
               "before": {"name": "web-7", "rack": "r4", "tags": ["prod", "checkout"]}}),
    ];
    let steps = guesses.chain(actions).zip(-60..).map(|(mut record, step)| {
        let seconds = if step < 0 { step * 2 } else { step * 9 };
        record["time"] = json!(rfc3339(login + TimeDelta::seconds(seconds)));
        record["session"] = json!((step >= 0).then_some(session));
        if record["actor"].is_null() {
            record["actor"] = person("contractor");
        }
        record["ip"] = json!("203.0.113.66");
        record["auth_method"] = json!("password");
        record
    });
    steps.collect()
}
