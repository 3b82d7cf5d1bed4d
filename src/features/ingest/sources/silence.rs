//! Noticing that a host has stopped sending, and that it is back.

use std::collections::BTreeSet;

use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::json::Json;
use crate::model::source::{HostCounts, SendingHost, Source};
use crate::model::text::thousands;
use crate::model::time::{Micros, Period};
use crate::operation::{Context, resource};

/// Hosts come and go, and those that are gone must not fill the list.
const FORGET_AFTER: Period = Period::days(30);
/// Senders need a while to reconnect after the database or the server was down.
const MAX_RECONNECT_TIME: Period = Period::minutes(10);
const MAX_NAMED_HOSTS: usize = 5;

/// Adds to the list of sources, and logs the hosts that are back.
pub async fn add_host_counts(context: &Context, hosts: &HostCounts) -> Result<()> {
    if hosts.is_empty() {
        return Ok(());
    }
    let redactor = context.policy().await?.redactor()?;
    let hosts = hosts.redacted(&redactor);
    let mut transaction = context.store.begin(&context.org).await?;
    let back = transaction.add_host_counts(&hosts).await?;
    let entry = |origin| host_entry("host.online", origin, "it sends again".into(), None);
    let entries = back.iter().map(String::as_str).map(entry).collect();
    context.commit_with_entries(transaction, entries).await
}

/// Marks the hosts that have sent nothing for the policy's period as offline, and logs that.
pub async fn note_silent_hosts(context: &Context) -> Result<()> {
    let silent_after = context.policy().await?.silent_after()?;
    let mut transaction = context.store.begin(&context.org).await?;
    let (now, started_at) = transaction.clock_and_start().await?;
    let running_for = (now - started_at).min(Period(context.instance.started_at.elapsed()));
    let silent = match silent_after {
        Some(period) if running_for > period.min(MAX_RECONNECT_TIME) => {
            transaction.mark_silent_hosts(now - period).await?
        }
        _ => Vec::new(),
    };
    let kept = silent_after.map_or(FORGET_AFTER, |period| Period(period.0 + FORGET_AFTER.0));
    transaction.forget_hosts(kept).await?;
    let mut entries = Vec::new();
    for (origin, heard_at) in &silent {
        let message = format!("it has sent nothing for {}", (now - *heard_at).roughly());
        entries.push(host_entry("host.offline", origin, message, Some(*heard_at)));
    }
    context.commit_with_entries(transaction, entries).await
}

fn host_entry<'a>(
    action: &'a str,
    origin: &'a str,
    message: String,
    heard_at: Option<Micros>,
) -> Entry<'a> {
    let host = SendingHost::name_in(origin);
    let metadata = Json::object([
        ("origin", Json::string(origin)),
        ("heard_at", heard_at.map(Micros::rfc3339).into()),
    ]);
    let details = [
        resource("host", host),
        ("host", Json::string(host)),
        ("message", Json::string(message)),
        ("metadata", metadata),
    ];
    Entry::automatic(action, details)
}

/// One check for all of them, since a fleet has thousands. None if there is no such host.
pub fn check_sending_hosts(sources: &[Source]) -> Option<HealthCheck> {
    let senders = || sources.iter().filter_map(|source| source.sender.as_ref());
    let all: BTreeSet<&str> = senders().map(|sender| sender.host.as_str()).collect();
    let silent = senders().filter(|sender| sender.is_silent);
    let silent: BTreeSet<&str> = silent.map(|sender| sender.host.as_str()).collect();
    let mut summary = format!("{} online", thousands((all.len() - silent.len()) as u64));
    if !silent.is_empty() {
        let mut named: Vec<&str> = silent.iter().copied().take(MAX_NAMED_HOSTS).collect();
        named.extend((silent.len() > MAX_NAMED_HOSTS).then_some("…"));
        let count = thousands(silent.len() as u64);
        summary += &format!(", {count} offline: {}", named.join(", "));
    }
    let check = HealthCheck::new("sending hosts", summary)
        .unless(
            sources.len() < SendingHost::MAX_LISTED,
            CheckStatus::Warning,
            "The list is full, so new hosts are not watched. Forget some with `auditty source remove HOST`.",
        )
        .unless(
            silent.is_empty(),
            CheckStatus::Failed,
            "See why they stopped sending, or forget them with `auditty source remove HOST`.",
        );
    (!all.is_empty()).then_some(check)
}
