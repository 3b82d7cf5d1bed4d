//! The three lists and their CSV, which share their conventions.

use std::collections::BTreeMap;

use axum::http::header;
use axum::response::IntoResponse;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::Utc;
use serde_json::{Value, json};

use super::door::Asked;
use super::parameters::{Window, limit_of};
use super::reply::{Refusal, Reply, json};
use crate::domain::chain::Seq;
use crate::domain::delivery::endpoint::EndpointKind;
use crate::domain::delivery::{DeliveryFilter, Status};
use crate::domain::document::{Document, Position};
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::naming::list;
use crate::domain::query::{Field, Query, Test};
use crate::domain::tally::Counts;
use crate::domain::text::clip;
use crate::domain::time::{Micros, rfc3339};
use crate::formats::export::table;
use crate::service::deliveries::Listed;
use crate::service::{GO_ON, Service, go_on_if};

const MOST_CSV_ROWS: usize = 50_000;
const MOST_SKIPPED: usize = 100_000;

/// None when the filter is not given. With no token left, it matches nothing.
fn tokens(asked: &Asked, name: &str) -> Option<Vec<String>> {
    Some(list(asked.get(name)?).into_iter().filter(|token| token != "*").collect())
}

fn test_of(token: &str) -> Test {
    token.strip_suffix('*').map_or_else(
        || Test::Equals(token.into()),
        |prefix| Test::Wildcard(vec![prefix.into(), String::new()]),
    )
}

fn status_test(token: &str) -> Option<Test> {
    match token.to_lowercase().as_bytes() {
        [class @ b'1'..=b'5', b'x', b'x'] => {
            Some(Test::between(i64::from(class - b'0') * 100, i64::from(class - b'0') * 100 + 99))
        }
        _ => token
            .parse()
            .ok()
            .filter(|code| (100..600).contains(code))
            .map(|code| Test::between(code, code)),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Tab {
    Admin,
    Scim,
    Webhooks,
}

/// An event's place in a list; the greatest comes first.
type Key = (Micros, String, i64);

/// Gathers one page, and what the aggregations are made from.
struct Gathering {
    tab: Tab,
    cursor: Option<Key>,
    wanted: usize,
    aggregates: bool,
    events: Vec<(Key, Value)>,
    /// Of one organisation, or one pass.
    taken: usize,
    total: u64,
    counts: BTreeMap<&'static str, Counts>,
}

impl Gathering {
    /// Says whether to go on.
    fn take(
        &mut self,
        key: Key,
        event: impl FnOnce() -> Value,
        facts: &[(&'static str, Option<&str>)],
    ) -> bool {
        self.total += 1;
        for (name, value) in facts.iter().filter(|_| self.aggregates) {
            value
                .iter()
                .for_each(|value| self.counts.entry(name).or_default().add(&clip(value, 200), 1));
        }
        if self.taken < self.wanted && self.cursor.as_ref().is_none_or(|cursor| key < *cursor) {
            self.taken += 1;
            self.events.push((key, event()));
        }
        self.aggregates || self.taken < self.wanted
    }

    async fn scan(&mut self, asked: &Asked, service: &Service, window: &Window) -> Result<()> {
        self.taken = 0;
        if self.tab == Tab::Webhooks {
            return self.scan_deliveries(asked, window).await;
        }
        // Without aggregations, nothing before the cursor need be read.
        let after = self
            .cursor
            .as_ref()
            .filter(|_| !self.aggregates)
            .map(|(time, ..)| Position { time: *time, seq: Seq::MAX });
        let query =
            query_of(self.tab, asked, service).await?.and(service.parse(&window.terms()).await?);
        let (tab, org) = (self.tab, service.org());
        let mut visit = |document: &Document<'_>| {
            let Some(Position { time, seq }) = document.row().map(|row| row.position) else {
                return GO_ON;
            };
            let class = document
                .text(&["status"])
                .and_then(|status| status.get(..1))
                .map(|first| format!("{first}xx"));
            let facts = [
                ("action", document.text(&["action"])),
                ("actor", document.actor_identity()),
                ("type", document.text(&["resource", "type"])),
                ("operation", Some(operation_of(document))),
                ("class", class.as_deref()),
            ];
            let (event, facts) = if tab == Tab::Scim {
                (scim_event_of as fn(&Document<'_>) -> Value, &facts[2..])
            } else {
                (event_of as _, &facts[..2])
            };
            go_on_if(self.take((time, org.into(), seq.0), || event(document), facts))
        };
        service.search_after(query, after, &mut visit).await.map(drop)
    }

    async fn scan_deliveries(&mut self, asked: &Asked, window: &Window) -> Result<()> {
        let [statuses, types, classes, ids] =
            ["status", "eventType", "responseClass", "endpointId"].map(|name| tokens(asked, name));
        let allows = |tokens: &Option<Vec<String>>, names: &[&str]| {
            tokens.as_ref().is_none_or(|tokens| {
                tokens.iter().any(|token| names.iter().any(|name| test_of(token).passes(name)))
            })
        };
        let webhooks = asked.service.endpoint_reports(EndpointKind::Webhook).await?;
        let mut visit = |listed: Listed| {
            let (delivery, created) = (&listed.delivery, listed.delivery.created_at.to_time());
            let (status, class, id) = (
                delivery.status.to_string(),
                delivery.response_class().to_string(),
                delivery.id.endpoint.to_string(),
            );
            let alias = match delivery.status {
                Status::Failed => "gave_up",
                Status::Delivered => "delivered",
                Status::Pending | Status::Delivering | Status::Retrying => "pending",
            };
            let is_wanted = created >= window.from
                && created < window.to
                && allows(&statuses, &[&status, alias])
                && allows(&types, &[&delivery.event_type])
                && allows(&classes, &[&class])
                && allows(&ids, &[&id]);
            let Some(webhook) = webhooks
                .iter()
                .map(|report| &report.endpoint)
                .find(|webhook| is_wanted && webhook.id == delivery.id.endpoint)
            else {
                return go_on_if(created >= window.from);
            };
            let event = || {
                json!({
                    "id": delivery.id, "endpointId": id, "endpointUrl": webhook.address, "endpointDescription": webhook.subscription().map(|own| &own.description),
                    "eventType": delivery.event_type, "eventId": listed.event_id, "status": status, "attemptCount": delivery.attempt_count,
                    "lastResponseStatus": delivery.last_response_status, "responseClass": class, "createdAt": delivery.created_at.rfc3339(),
                    "deliveredAt": delivery.finished_at.filter(|_| delivery.status == Status::Delivered).map(Micros::rfc3339),
                })
            };
            let facts = [
                ("status", &status),
                ("type", &delivery.event_type),
                ("class", &class),
                ("endpoint", &id),
            ]
            .map(|(name, value)| (name, Some(value.as_str())));
            go_on_if(self.take(
                (
                    delivery.created_at,
                    format!("{:020}", delivery.id.endpoint.0),
                    delivery.id.number,
                ),
                event,
                &facts,
            ))
        };
        asked.service.deliveries(&DeliveryFilter::default(), usize::MAX, &mut visit).await
    }

    fn aggregations(&self) -> Value {
        let by = |name| self.counts.get(name).cloned().unwrap_or_default();
        let share = |name, values: &[&str]| {
            by(name)
                .ranked()
                .iter()
                .filter(|(value, _)| values.contains(value))
                .map(|(_, count)| *count)
                .sum::<u64>() as f64
                / self.total.max(1) as f64
        };
        match self.tab {
            Tab::Admin => {
                let top = by("action")
                    .ranked()
                    .first()
                    .map(|(action, count)| json!({"action": action, "count": count}));
                json!({"totalEvents": self.total, "uniqueActors": by("actor").distinct(), "topAction": top})
            }
            Tab::Scim => json!({
                "total": self.total, "byResourceType": by("type"), "byOperation": by("operation"), "byStatusClass": by("class"),
                "errorRate": share("class", &["4xx", "5xx"]),
            }),
            Tab::Webhooks => json!({
                "total": self.total, "byStatus": by("status"), "byEventType": by("type"), "byResponseClass": by("class"),
                "deliveredRate": share("status", &["delivered"]), "uniqueEndpoints": by("endpoint").distinct(),
            }),
        }
    }
}

async fn query_of(tab: Tab, asked: &Asked, service: &Service) -> Result<Query> {
    let plain: fn(&str) -> Option<Test> = |token| Some(test_of(token));
    let filters = match tab {
        Tab::Scim => vec![
            ("resourceType", "resource.type", plain),
            ("operation", "action", |token| Some(test_of(&format!("scim.{token}")))),
            ("status", "status", status_test),
            ("scimTokenLabel", "actor.name", plain),
        ],
        _ => vec![
            ("kind", "kind", plain),
            ("action", "action", plain),
            ("actorUserId", "actor.id", plain),
            ("actorType", "actor.type", plain),
            ("resourceType", "resource.type", plain),
            ("resourceId", "resource.id", plain),
        ],
    };
    let mut query = service.parse(asked.text("q")).await?;
    if tab == Tab::Scim || (asked.get("kind").is_none() && !query.mentions(&Field::path("kind"))) {
        query = query.and(Query::Field(
            Field::path("kind"),
            vec![test_of(if tab == Tab::Scim { "scim" } else { "activity" })],
        ));
    }
    for (name, path, test) in filters {
        query = match tokens(asked, name)
            .map(|tokens| Vec::from_iter(tokens.iter().filter_map(|token| test(token))))
        {
            None => query,
            Some(tests) if tests.is_empty() => {
                query.and(Query::Field(Field::Seq, vec![Test::between(0, 0)]))
            }
            Some(tests) => query.and(Query::Field(Field::path(path), tests)),
        };
    }
    Ok(query)
}

fn operation_of<'a>(document: &'a Document<'_>) -> &'a str {
    document
        .text(&["action"])
        .map(|action| action.strip_prefix("scim.").unwrap_or(action))
        .unwrap_or_default()
}

fn number_of(document: &Document<'_>, field: &str) -> Value {
    document.text(&[field]).and_then(|number| number.parse().ok()).unwrap_or_default()
}

pub fn event_of(document: &Document<'_>) -> Value {
    let text = |path: &[&str]| document.text(path).map(|text| clip(text, 10_000));
    json!({
        "id": document.event_id(), "seq": document.seq(), "org": document.stored.map(|(org, _)| org), "action": text(&["action"]),
        "actor": {"userId": text(&["actor", "id"]), "name": text(&["actor", "name"]), "email": text(&["actor", "email"]), "type": text(&["actor", "type"])},
        "resource": {"type": text(&["resource", "type"]), "id": text(&["resource", "id"]), "name": text(&["resource", "name"])},
        "outcome": text(&["outcome"]), "ip": text(&["ip"]), "userAgent": text(&["user_agent"]), "requestId": text(&["request_id"]),
        "authMethod": text(&["auth_method"]), "status": number_of(document, "status"), "durationMs": number_of(document, "duration_ms"),
        "createdAt": text(&["time"]),
    })
}

fn scim_event_of(document: &Document<'_>) -> Value {
    json!({
        "id": document.event_id(), "resourceType": document.text(&["resource", "type"]), "operation": operation_of(document),
        "resourceId": document.text(&["resource", "id"]), "statusCode": number_of(document, "status"), "tokenLabel": document.text(&["actor", "name"]),
        "durationMs": number_of(document, "duration_ms"), "createdAt": document.text(&["time"]),
    })
}

fn gathering(tab: Tab, cursor: Option<Key>, wanted: usize, aggregates: bool) -> Gathering {
    Gathering {
        tab,
        cursor,
        wanted,
        aggregates,
        events: Vec::new(),
        taken: 0,
        total: 0,
        counts: BTreeMap::new(),
    }
}

async fn page(tab: Tab, asked: &Asked, services: &[Service]) -> Reply {
    let read = |text| serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(text).ok()?).ok();
    let cursor = asked.get("cursor").filter(|text| !text.is_empty());
    let cursor = cursor
        .map(|text| {
            read(text)
                .ok_or_else(|| Refusal::new(400, "invalid_cursor", "give a nextCursor as it came"))
        })
        .transpose()?;
    let skip = asked
        .get("skip")
        .and_then(|skip| skip.parse().ok())
        .filter(|_| cursor.is_none())
        .unwrap_or(0);
    if skip > MOST_SKIPPED {
        return Err(
            Error::input(format!("skip can be {MOST_SKIPPED} at most; use the cursor")).into()
        );
    }
    let (window, limit) = (Window::of_list(asked), limit_of(asked, 50, 200));
    let mut found =
        gathering(tab, cursor, skip + limit + 1, asked.get("aggregations") != Some("false"));
    for service in services {
        found.scan(asked, service, &window).await?;
    }
    found.events.sort_by(|a, b| b.0.cmp(&a.0));
    let last = found.events.get(skip + limit - 1).filter(|_| found.events.len() > skip + limit);
    let mut reply = json!({
        "events": Vec::from_iter(found.events.iter().skip(skip).take(limit).map(|(_, event)| event)),
        "nextCursor": last.map(|(key, _)| BASE64_URL_SAFE_NO_PAD.encode(json!(key).to_string())),
        "window": {"from": window.from.map(rfc3339), "to": window.to.map(rfc3339)},
    });
    if found.aggregates {
        reply["aggregations"] = found.aggregations();
    }
    if !window.warnings.is_empty() {
        reply["warnings"] = window.warnings.into();
    }
    json(reply)
}

pub async fn entries(asked: Asked) -> Reply {
    page(Tab::Admin, &asked, std::slice::from_ref(&asked.service)).await
}

pub async fn everywhere(asked: Asked) -> Reply {
    page(Tab::Admin, &asked, &asked.service.searchable(true).await?).await
}

pub async fn scim(asked: Asked) -> Reply {
    page(Tab::Scim, &asked, std::slice::from_ref(&asked.service)).await
}

pub async fn deliveries(asked: Asked) -> Reply {
    page(Tab::Webhooks, &asked, std::slice::from_ref(&asked.service)).await
}

pub async fn csv(asked: Asked) -> Reply {
    let name = asked.get("tab").unwrap_or("admin");
    // Each column's header, and where an event has it.
    let (tab, columns) = match name {
        "admin" => (
            Tab::Admin,
            "action=action actor_user_id=actor/userId actor_name=actor/name actor_email=actor/email",
        ),
        "scim" => (
            Tab::Scim,
            "resource_type=resourceType operation=operation resource_id=resourceId status_code=statusCode duration_ms=durationMs token_label=tokenLabel",
        ),
        "webhooks" => (
            Tab::Webhooks,
            "endpoint_id=endpointId endpoint_url=endpointUrl event_type=eventType scim_event_id=eventId status=status \
            attempt_count=attemptCount last_response_status=lastResponseStatus response_class=responseClass delivered_at_iso=deliveredAt",
        ),
        _ => return Err(Refusal::new(400, "invalid_tab", "tab is admin, scim or webhooks")),
    };
    if tab == Tab::Webhooks {
        asked.service.require(&[crate::domain::access::Permission::Monitor])?;
    }
    let too_large = || {
        Refusal::new(
            400,
            "csv_export_too_large",
            format!("this can have {MOST_CSV_ROWS} rows; narrow it, or use /audit/export"),
        )
    };
    let (window, wanted) =
        (Window::of_list(&asked), limit_of(&asked, MOST_CSV_ROWS + 1, MOST_CSV_ROWS + 2));
    if asked.get("limit").and_then(|limit| limit.parse::<u128>().ok()) > Some(MOST_CSV_ROWS as u128)
    {
        return Err(too_large());
    }
    let mut found = gathering(tab, None, wanted, false);
    found.scan(&asked, &asked.service, &window).await?;
    if found.events.len() > MOST_CSV_ROWS {
        return Err(too_large());
    }
    let metadata = [
        ("format", Json::string("csv")),
        ("tab", Json::string(name)),
        ("query", asked.parts.uri.query().into()),
        ("rows", Json::number(found.events.len())),
    ];
    asked.service.log_export(Json::object(metadata)).await?;

    let columns = Vec::from_iter(
        ["event_id=id", "created_at_iso=createdAt"]
            .into_iter()
            .chain(columns.split_whitespace())
            .filter_map(|column| column.split_once('=')),
    );
    let cell = |event: &Value, path: &str| match event.pointer(&format!("/{path}")) {
        Some(Value::String(text)) => text.clone(),
        None | Some(Value::Null) => String::new(),
        Some(other) => other.to_string(),
    };
    let rows = found
        .events
        .iter()
        .map(|(_, event)| Vec::from_iter(columns.iter().map(|(_, path)| cell(event, path))));
    let body = table(columns.iter().map(|(header, _)| *header), rows).map_err(Error::output)?;
    let day = Window::read(&asked)
        .from
        .filter(|_| asked.get("from").is_some())
        .unwrap_or_else(Utc::now)
        .format("%F");
    let file = format!("attachment; filename=\"audit-{name}-{}-{day}.csv\"", asked.service.org());
    let mut response = (
        [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8".into()),
            (header::CONTENT_DISPOSITION, file),
        ],
        body,
    )
        .into_response();
    let warning = window.warnings.join("; ").parse().ok().filter(|_| !window.warnings.is_empty());
    response.headers_mut().extend(
        warning.map(|warning| (header::HeaderName::from_static("x-audit-warning"), warning)),
    );
    Ok(response)
}
