//! The request log. What comes in floods, ingest calls and failed logins, is summed up per minute.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::reply::Refusal;
use super::{Server, Tenant};
use crate::domain::access::{Bearer, Permission};
use crate::domain::entry::Entry;
use crate::domain::error::Error;
use crate::domain::json::Json;
use crate::domain::lock::Locked;
use crate::domain::text::clip;
use crate::domain::time::Micros;
use crate::service::ImportSummary;
use crate::service::access::{Caller, Visit};

/// In a minute. Past the first an address is refused with 429; past either, failures are only counted.
const FAILURES_PER_ADDRESS: u64 = 10;
const FAILURES_IN_ALL: u64 = 100;
const MOST_ADDRESSES: usize = 10_000;

struct Feed {
    tenant: Arc<Tenant>,
    caller: Caller,
    since: Micros,
    requests: u64,
    summary: ImportSummary,
}

#[derive(Default)]
struct Minute {
    feeds: HashMap<(String, String), Feed>,
    failures: HashMap<Option<String>, u64>,
    failures_logged: u64,
    /// Failures that were only counted, by the organisation that was asked for and the address.
    unlogged: HashMap<(Option<String>, Option<String>), u64>,
}

#[derive(Default)]
pub struct Ledger {
    minute: Mutex<Minute>,
    /// For each bearer, when its current second began, and its requests in it.
    rates: Mutex<HashMap<String, (Instant, u32)>>,
}

impl Ledger {
    pub fn limit_rate(&self, bearer: &Bearer, per_second: u32) -> Result<(), Refusal> {
        let mut rates = self.rates.locked();
        let (began, count) = rates.entry(bearer.key()).or_insert_with(|| (Instant::now(), 0));
        if began.elapsed() >= Duration::from_secs(1) {
            (*began, *count) = (Instant::now(), 0);
        }
        *count += 1;
        if *count > per_second {
            Err(Refusal::new(
                429,
                "rate_limited",
                format!("a token can make {per_second} requests a second"),
            ))
        } else {
            Ok(())
        }
    }

    pub fn count_feed(&self, tenant: &Arc<Tenant>, caller: &Caller, summary: ImportSummary) {
        let key =
            (tenant.service.org().into(), caller.bearer().map(Bearer::key).unwrap_or_default());
        let start = || Feed {
            tenant: Arc::clone(tenant),
            caller: caller.clone(),
            since: Micros::now(),
            requests: 0,
            summary: ImportSummary::default(),
        };
        let mut minute = self.minute.locked();
        let feed = minute.feeds.entry(key).or_insert_with(start);
        feed.requests += 1;
        feed.summary += summary;
    }
}

impl Tenant {
    /// Where this fails the database is away, and the request has failed too.
    pub async fn log<'a>(
        &self,
        caller: &'a Caller,
        action: &'a str,
        details: impl IntoIterator<Item = (&'a str, Json<'a>)>,
    ) {
        let entry = Entry::own(action, &caller.user, caller.fields().into_iter().chain(details));
        let _ = self.appender.log(entry, caller.via("auditty")).await;
    }

    pub async fn log_request(
        &self,
        caller: &Caller,
        action: &str,
        path: &str,
        query: Option<&str>,
        status: u16,
        duration: Duration,
    ) {
        let outcome = match status {
            ..=399 => "success",
            401 | 403 => "denied",
            _ => "failure",
        };
        let details = [
            ("kind", Json::string("request")),
            (
                "resource",
                Json::object([
                    ("type", Json::string("route")),
                    ("id", Json::string(clip(path, 500))),
                ]),
            ),
            ("outcome", Json::string(outcome)),
            ("status", Json::number(status)),
            ("duration_ms", Json::number(duration.as_millis())),
            (
                "metadata",
                query.map_or(Json::Null, |query| {
                    Json::object([("query", Json::string(clip(query, 2000)))])
                }),
            ),
        ];
        self.log(caller, action, details).await;
    }
}

impl Server {
    /// Where a request is logged: one that reads `everywhere`, in each log that it may read.
    pub async fn reached_from(
        &self,
        own: Arc<Tenant>,
        caller: &Caller,
        everywhere: bool,
    ) -> Vec<Arc<Tenant>> {
        let mut reached = vec![own];
        let grants = caller.remote.iter().filter(|_| everywhere).flat_map(|(pass, _)| &pass.grants);
        for grant in Vec::from_iter(grants) {
            if grant.org != reached[0].service.org()
                && grant.permissions.contains(&Permission::View)
            {
                reached.extend(self.tenant(&grant.org).await);
            }
        }
        reached
    }

    /// The answer is the same whether the organisation exists or not.
    pub async fn turn_away(&self, org: Option<&str>, visit: &Visit, why: String) -> Refusal {
        self.counters.count_failed_login();
        let (from_there, is_logged) = {
            let mut minute = self.ledger.minute.locked();
            let address = visit.ip.clone().filter(|_| minute.failures.len() < MOST_ADDRESSES);
            let from_there = minute.failures.entry(address.clone()).or_default();
            *from_there += 1;
            let from_there = *from_there;
            let is_logged =
                from_there <= FAILURES_PER_ADDRESS && minute.failures_logged < FAILURES_IN_ALL;
            minute.failures_logged += u64::from(is_logged);
            if !is_logged {
                let key = if minute.unlogged.len() < FAILURES_IN_ALL as usize {
                    (org.map(|org| clip(org, 64).into()), address)
                } else {
                    (None, None)
                };
                *minute.unlogged.entry(key).or_default() += 1;
            }
            (from_there, is_logged)
        };
        if is_logged {
            self.log_failed_login(
                org,
                visit.fields().into_iter().chain([("message", Json::string(&why))]),
            )
            .await;
        }
        match from_there > FAILURES_PER_ADDRESS {
            true => Refusal::new(
                429,
                "rate_limited",
                format!("{why}, and too many logins from this address have failed"),
            ),
            false => Error::Unauthorized(why).into(),
        }
    }

    /// In the organisation that was asked for, or else in the server's own.
    async fn log_failed_login<'a>(
        &self,
        org: Option<&str>,
        details: impl IntoIterator<Item = (&'a str, Json<'a>)>,
    ) {
        let tenant = match self.tenant(org.unwrap_or_default()).await {
            Err(_) => self.tenant(self.service.org()).await,
            found => found,
        };
        let nobody = [
            ("actor", Json::object([("id", Json::string("unknown"))])),
            ("outcome", Json::string("denied")),
            ("auth_method", Json::string("token")),
        ];
        if let Ok(tenant) = tenant {
            let entry = Entry::automatic("auth.login_failed", nobody.into_iter().chain(details));
            let _ = tenant.appender.log(entry, self.service.caller().via("auditty")).await;
        }
    }

    pub async fn sum_up_each_minute(&self) -> Infallible {
        loop {
            tokio::time::sleep(Duration::from_secs(60)).await;
            self.ledger.rates.locked().clear();
            self.sum_up().await;
        }
    }

    pub async fn sum_up(&self) {
        let Minute { feeds, unlogged, .. } = std::mem::take(&mut *self.ledger.minute.locked());
        for Feed { tenant, caller, since, requests, summary } in feeds.into_values() {
            let mut metadata = Json::of(&summary);
            metadata.push("requests", Json::number(requests));
            metadata.push("since", Json::string(since.rfc3339()));
            tenant
                .log(
                    &caller,
                    "api.ingest",
                    [
                        ("kind", Json::string("request")),
                        ("status", Json::number(200)),
                        ("metadata", metadata),
                    ],
                )
                .await;
        }
        for ((org, ip), count) in unlogged {
            let details = [
                ("ip", ip.into()),
                ("message", Json::string(format!("{count} more failed logins within a minute"))),
                ("metadata", Json::object([("count", Json::number(count))])),
            ];
            self.log_failed_login(org.as_deref(), details).await;
        }
    }
}
