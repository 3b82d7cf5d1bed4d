//! `delivery`.

use serde_json::{Value, json};

use super::args::or_all;
use super::delivery_args::DeliveryCommand;
use super::endpoints::warn_if_unattended;
use super::output::{clock, done, note, print, print_aligned, print_json};
use super::{Context, Ending};
use crate::domain::delivery::endpoint::Endpoint;
use crate::domain::delivery::{Delivery, DeliveryFilter};
use crate::domain::error::Result;
use crate::domain::text::{counted, visible, visible_lines};
use crate::domain::time::Micros;
use crate::service::Service;
use crate::service::deliveries::DeliveryDetail;

fn to_json(service: &Service, endpoint: &Endpoint, delivery: &Delivery) -> Value {
    let (name, event_ids) = (&endpoint.name, service.event_ids(delivery));
    json!({
        "id": delivery.id, "webhook": endpoint.subscription().map(|_| name), "channel": endpoint.channel().map(|_| name),
        "event_id": event_ids.first(), "event_count": event_ids.len(), "event_type": delivery.event_type,
        "status": delivery.status, "attempt_count": delivery.attempt_count,
        "last_response_status": delivery.last_response_status, "response_class": delivery.response_class().to_string(),
        "last_error": delivery.last_error, "created_at": delivery.created_at.rfc3339(),
        "next_attempt_at": delivery.next_attempt().map(Micros::rfc3339), "finished_at": delivery.finished_at.map(Micros::rfc3339),
    })
}

pub async fn delivery(context: &Context, command: DeliveryCommand) -> Result<Ending> {
    let service = &context.service().await?;
    match command {
        DeliveryCommand::List { webhook, status, event_type, response, limit } => {
            let filter = DeliveryFilter {
                endpoint: webhook,
                statuses: status,
                event_types: event_type,
                classes: response,
            };
            return list(context, service, &filter, or_all(limit)).await.map(|()| Ending::Done);
        }
        DeliveryCommand::Show { id, curl } => {
            let detail = service.delivery(id).await?;
            return match (curl, context.json) {
                (true, true) => print_json(&json!({"curl": detail.curl()?})),
                (true, false) => print(visible_lines(&detail.curl()?)),
                (false, true) => print_json(&detail_to_json(service, &detail)),
                (false, false) => show(&detail),
            }
            .map(|()| Ending::Done);
        }
        DeliveryCommand::Retry { id: Some(id), .. } => {
            service.retry(id).await?;
            done(
                context,
                &json!({"id": id, "status": "pending", "retried": 1}),
                &format!("Retrying {id}."),
            )?
        }
        DeliveryCommand::Retry { webhook, .. } => {
            let count = service.retry_failed(webhook).await?;
            done(
                context,
                &json!({"retried": count}),
                &format!("Retrying {}.", counted(count, "delivery", "deliveries")),
            )?
        }
        DeliveryCommand::Redeliver { id } => {
            let new = service.delivery(service.redeliver(id).await?).await?;
            done(
                context,
                &to_json(service, &new.endpoint, &new.delivery),
                &format!("Queued again as {}.", new.delivery.id),
            )?
        }
    };
    warn_if_unattended(service).await.map(|()| Ending::Done)
}

async fn list(
    context: &Context,
    service: &Service,
    filter: &DeliveryFilter,
    limit: usize,
) -> Result<()> {
    let mut rows = vec![
        ["ID", "CREATED (UTC)", "TO", "EVENT", "STATUS", "TRIES", "LAST RESULT"].map(String::from),
    ];
    let add_row = |endpoint: &Endpoint, delivery: &Delivery| {
        if context.json {
            return print_json(&to_json(service, endpoint, delivery));
        }
        let (status, tries) = (delivery.status.to_string(), delivery.attempt_count.to_string());
        rows.push([
            delivery.id.to_string(),
            clock(delivery.created_at),
            endpoint.name.clone(),
            delivery.describe_cargo(),
            status,
            tries,
            delivery.last_result(),
        ]);
        Ok(())
    };
    service.deliveries(filter, limit, add_row).await?;
    match rows.len() {
        _ if context.json => Ok(()),
        1 => {
            note("No deliveries match.");
            warn_if_unattended(service).await
        }
        _ => print_aligned(rows),
    }
}

fn detail_to_json(service: &Service, detail: &DeliveryDetail) -> Value {
    let mut fields = to_json(service, &detail.endpoint, &detail.delivery);
    let headers = serde_json::Map::from_iter(
        detail.headers.iter().map(|(name, value)| (name.clone(), json!(value))),
    );
    fields["event_ids"] = json!(detail.event_ids);
    fields["attempts"] = json!(detail.attempts);
    fields["request"] = json!({"url": detail.endpoint.address, "headers": headers, "body": detail.body.as_ref().ok()});
    fields
}

fn show(detail: &DeliveryDetail) -> Result<()> {
    let DeliveryDetail { delivery, endpoint, .. } = detail;
    let next = |next| format!("{} UTC, in {}", clock(next), (next - Micros::now()).roughly());
    let facts = [
        (
            "delivery",
            Some(format!("{}, to the {} {}", delivery.id, endpoint.kind(), endpoint.name)),
        ),
        ("event", Some(delivery.describe_cargo())),
        ("created", Some(format!("{} UTC", clock(delivery.created_at)))),
        ("status", Some(delivery.status.to_string())),
        ("reason", delivery.last_error.clone()),
        ("next attempt", delivery.next_attempt().map(next)),
    ];
    print_aligned(facts.into_iter().filter_map(|(label, value)| Some([label.into(), value?])))?;
    for attempt in &detail.attempts {
        print(format_args!(
            "\n{} UTC  {}",
            clock(attempt.time.into()),
            visible(&attempt.summary())
        ))?;
        attempt.response.lines().try_for_each(|line| print(format_args!("  {}", visible(line))))?;
    }
    print(format_args!("\n{}", visible_lines(&detail.request())))
}
