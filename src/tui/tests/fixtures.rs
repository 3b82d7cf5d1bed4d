//! Fixed logs for the stub to answer from.

use std::any::Any;

use chrono::TimeDelta;

use super::harness::Answer;
use crate::features::alerts::{Inbox, ReadInbox};
use crate::features::holds::Hold;
use crate::features::integrity::{GetIntegrityStatus, IntegrityStatus, Verify};
use crate::features::recordings::ListRecordings;
use crate::features::search::{GetEntry, Page, ReadPage, TallyEntries};
use crate::features::webhooks::{DeliveryOverview, GetDeliveryOverview};
use crate::model::alerting::Severity;
use crate::model::alerting::notification::{Category, Notification};
use crate::model::chain::Seq;
use crate::model::delivery::endpoint::{
    DeliverySample, Endpoint, EndpointId, EndpointReport, EndpointTarget,
};
use crate::model::delivery::{Delivery, DeliveryContent, DeliveryId, DeliveryStatus};
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::recording::{Moment, Recording, RecordingState};
use crate::model::summary::EntrySummary;
use crate::model::tally::Tally;
use crate::model::time::{Micros, Time};
use crate::model::verify::{Cause, VerifyReport};
use crate::testing::chain_of;

/// Each log here has three entries.
pub const HEAD: Seq = Seq(3);

const ORDINARY_RECORDS: [&str; 3] = [
    r#"{"time":"2026-02-26T09:15:00Z","action":"auth.login","actor":"sam@example.com","outcome":"denied","ip":"203.0.113.9"}"#,
    r#"{"time":"2026-02-28T14:02:11Z","action":"deployment.create","actor":"ci","outcome":"success","resource":{"type":"service","id":"api"}}"#,
    r#"{"time":"2026-03-01T11:30:45Z","action":"user.update","actor":"kim@example.com","outcome":"success","resource":{"type":"user","id":"sam"},"ip":"10.0.0.7","before":{"role":"viewer"},"after":{"role":"admin"}}"#,
];

/// Extreme times, wide characters and control characters.
const AWKWARD_RECORDS: [&str; 3] = [
    r#"{"time":"0001-01-01","action":"oldest"}"#,
    r#"{"action":"host.update","actor":"東京\u202e","before":{"a":[1]},"after":{"a":{"b":"x"}},"session":"s"}"#,
    r#"{"time":"9999-12-31","action":"newest","outcome":"denied","message":"a\nb"}"#,
];

pub fn now() -> Time {
    "2026-03-02T00:00:00Z".parse().unwrap()
}

fn minutes_ago(minutes: i64) -> Micros {
    (now() - TimeDelta::minutes(minutes)).into()
}

pub fn answer<T: 'static>(result: Result<T>) -> Answer {
    Some(Box::new(result))
}

/// A sound log, with something in every pane.
pub fn ordinary_log(operation: &dyn Any) -> Answer {
    if operation.is::<GetIntegrityStatus>() {
        answer(Ok(integrity_status()))
    } else if operation.is::<ListRecordings>() {
        answer(Ok(recordings()))
    } else if operation.is::<GetDeliveryOverview>() {
        answer(Ok(delivery_overview()))
    } else if operation.is::<ReadInbox>() {
        answer(Ok(inbox()))
    } else {
        search(&ORDINARY_RECORDS, operation)
    }
}

/// A broken log, whose entries are hard to draw.
pub fn awkward_log(operation: &dyn Any) -> Answer {
    if operation.is::<Verify>() {
        let mut report = VerifyReport {
            entries: 3,
            first: Some(Seq(1)),
            last: HEAD,
            ..VerifyReport::default()
        };
        report.add(Seq(2), Seq(2), Cause::HashMismatch);
        report.add(Seq::MAX, Seq::MAX, Cause::Extra);
        return answer(Ok(report));
    }
    search(&AWKWARD_RECORDS, operation)
}

/// The awkward log, with counting that never ends.
pub fn without_counts(operation: &dyn Any) -> Answer {
    awkward_log(operation).filter(|_| !operation.is::<TallyEntries>())
}

/// Every query matches all of the records.
fn search(records: &[&str], operation: &dyn Any) -> Answer {
    let (entries, _) = chain_of(records);
    let newest_first = entries.iter().rev();
    let documents = newest_first.map(|entry| Document::of_row("default", entry.row()));
    if operation.is::<ReadPage>() {
        let rows = documents
            .map(|document| EntrySummary::of(&document))
            .collect();
        let page = Page {
            rows,
            ..Page::default()
        };
        answer(Ok((Some(page), HEAD)))
    } else if operation.is::<TallyEntries>() {
        let mut tally = Tally::default();
        documents.for_each(|document| tally.add(&document));
        answer(Ok((tally, HEAD)))
    } else {
        let GetEntry { seq } = operation.downcast_ref()?;
        let entry = entries.iter().find(|entry| entry.seq == *seq)?;
        answer(Ok(entry.clone()))
    }
}

fn integrity_status() -> IntegrityStatus {
    let mut status = IntegrityStatus::default();
    status.verdict.verified = Seq(2);
    status.holds.push(Hold {
        name: "case-7".into(),
        from: Seq(2),
        reason: "an open investigation".into(),
        by: "kim".into(),
        at: minutes_ago(600),
    });
    status
}

fn recordings() -> Vec<Recording> {
    let recording = |id: &str, host: &str, hours_ago, state| {
        let mut recording = Recording {
            state,
            ..Recording::default()
        };
        recording.about.id = id.into();
        recording.about.format = "cast".into();
        recording.about.user = Some("kim".into());
        recording.about.host = Some(host.into());
        recording.about.shell = Some("/bin/bash".into());
        recording.about.started_at = now() - TimeDelta::hours(hours_ago);
        recording.totals.duration = Moment::from_seconds(754.0);
        recording.totals.bytes_out = 48_200;
        recording.totals.frames = 310;
        recording
    };
    vec![
        recording("7f3a9c", "web-1", 1, RecordingState::Active),
        recording("b81e04", "db-1", 30, RecordingState::Finished),
    ]
}

fn delivery_overview() -> DeliveryOverview {
    let endpoint = EndpointId(1);
    let sample = |duration_ms| DeliverySample {
        attempts: 1,
        delivered: true,
        duration_ms,
    };
    let report = EndpointReport {
        endpoint: Endpoint {
            id: endpoint,
            name: "siem".into(),
            address: "https://siem.example.com".into(),
            header_names: Vec::new(),
            target: EndpointTarget::Webhook(Default::default()),
            disabled: None,
        },
        standing: Default::default(),
        queued: 0,
        unread: 0,
        waiting_since: None,
        recent: vec![sample(80), sample(40)],
        last_error: None,
        is_served: true,
    };
    let delivery = |number, event_type: &str| Delivery {
        id: DeliveryId { endpoint, number },
        event_type: event_type.into(),
        cargo: DeliveryContent::Entries(vec![Seq(number + 1)]),
        status: DeliveryStatus::Delivered,
        attempt_count: 1,
        created_at: minutes_ago(90 / number),
        due_at: None,
        finished_at: Some(minutes_ago(90 / number)),
        last_response_status: Some(200),
        last_duration_ms: Some(40),
        last_error: None,
    };
    DeliveryOverview {
        endpoints: vec![report],
        deliveries: vec![delivery(2, "user.update"), delivery(1, "deployment.create")],
        totals: vec![(DeliveryStatus::Delivered, 2)],
        workers: 1,
    }
}

fn inbox() -> Inbox {
    let notification = |id, category, severity, title: &str, body: &str| Notification {
        id,
        revision: id,
        to: None,
        category,
        severity,
        title: title.into(),
        body: body.into(),
        link: None,
        kind: String::new(),
        count: 1,
        is_storm: false,
        first_entry: None,
        first_at: minutes_ago(120 / id),
        last_at: minutes_ago(120 / id),
        hosts: Default::default(),
        author: None,
    };
    let unread = notification(
        2,
        Category::Security,
        Severity::High,
        "sam became an admin",
        "kim changed the role.",
    );
    let read = notification(
        1,
        Category::System,
        Severity::Info,
        "Failover drill at 14:00",
        "",
    );
    Inbox {
        lines: vec![(unread, false), (read, true)],
        unread: 1,
    }
}
