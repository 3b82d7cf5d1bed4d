//! Limits on each caller's requests, and on failed logins.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::error::{ApiError, ApiResult};
use super::request_log::LoginSource;
use super::{Server, Tenant};
use crate::model::error::Error;
use crate::model::json::Json;
use crate::model::lock::Locked;
use crate::model::text::clip;
use crate::operation::{Caller, RequestInfo};

/// Failed logins a minute. Further ones from that address get a 429, and are only counted.
const MAX_FAILURES_PER_ADDRESS: u64 = 10;
/// Failed logins a minute that get their own entry. Further ones are only counted.
const MAX_LOGGED_FAILURES: u64 = 100;
/// Requests a second from one address, on a route that takes no token.
const MAX_ANONYMOUS_RATE: u32 = 200;
/// Any further address is counted with the unknown ones.
const MAX_ADDRESSES: usize = 10_000;

#[derive(Default)]
pub struct RateLimits {
    by_bearer: Mutex<HashMap<String, CurrentSecond>>,
    failed_logins: Mutex<FailedLogins>,
}

struct CurrentSecond {
    began: Instant,
    requests: u32,
}

impl CurrentSecond {
    fn begin() -> Self {
        Self {
            began: Instant::now(),
            requests: 0,
        }
    }
}

/// The failed logins of the current minute.
#[derive(Default)]
struct FailedLogins {
    by_address: HashMap<Option<String>, u64>,
    logged: u64,
}

/// What to do about one failed login.
struct FailedLogin {
    address: Option<String>,
    is_over_limit: bool,
    gets_own_entry: bool,
}

impl FailedLogins {
    fn count(&mut self, ip: Option<String>) -> FailedLogin {
        let address = ip.filter(|_| self.by_address.len() < MAX_ADDRESSES);
        let failures = self.by_address.entry(address.clone()).or_default();
        *failures += 1;
        let is_over_limit = *failures > MAX_FAILURES_PER_ADDRESS;
        let gets_own_entry = !is_over_limit && self.logged < MAX_LOGGED_FAILURES;
        self.logged += u64::from(gets_own_entry);
        FailedLogin {
            address,
            is_over_limit,
            gets_own_entry,
        }
    }
}

impl RateLimits {
    pub fn start_new_minute(&self) {
        self.by_bearer.locked().clear();
        *self.failed_logins.locked() = FailedLogins::default();
    }

    /// Counts a request, and returns how many the bearer has made in its current second.
    fn count_request(&self, bearer: String) -> u32 {
        let mut by_bearer = self.by_bearer.locked();
        let second = by_bearer.entry(bearer).or_insert_with(CurrentSecond::begin);
        if second.began.elapsed() >= Duration::from_secs(1) {
            *second = CurrentSecond::begin();
        }
        second.requests = second.requests.saturating_add(1);
        second.requests
    }
}

impl Server {
    /// Refuses a request past the caller's rate, and counts it for the request log.
    pub fn limit_rate(&self, tenant: &Arc<Tenant>, caller: &Caller) -> ApiResult<()> {
        let Some(bearer) = caller.bearer() else {
            return Ok(());
        };
        let per_second = self.settings.requests_per_second;
        if self.rate_limits.count_request(bearer.key()) <= per_second {
            return Ok(());
        }
        self.summaries.count_rate_limited(tenant, caller);
        let detail = format!("a token can make {per_second} requests a second");
        Err(ApiError::rate_limited(detail))
    }

    /// As `limit_rate`, for a route that takes no token.
    pub fn limit_rate_by_address(&self, request: &RequestInfo) -> ApiResult<()> {
        let per_second = self.settings.requests_per_second.min(MAX_ANONYMOUS_RATE);
        let address = format!("address {}", request.ip.as_deref().unwrap_or_default());
        if self.rate_limits.count_request(address) <= per_second {
            return Ok(());
        }
        let detail = format!("an address can make {per_second} of these requests a second");
        Err(ApiError::rate_limited(detail))
    }

    /// Logs a failed login. The refusal is the same whether the organisation exists or not.
    pub async fn refuse_login(
        &self,
        org: Option<&str>,
        request: &RequestInfo,
        reason: String,
    ) -> ApiError {
        self.metrics.failed_logins.inc();
        let failure = self
            .rate_limits
            .failed_logins
            .locked()
            .count(request.ip.clone());
        let message = ("message", Json::string(&reason));
        let details = request.fields().into_iter().chain([message]);
        if !failure.gets_own_entry || self.log_failed_login(org, details).await.is_err() {
            let source = LoginSource {
                org: org.map(|org| clip(org, 64).into()),
                ip: failure.address,
            };
            self.summaries.count_failed_logins(source, 1);
        }
        if failure.is_over_limit {
            let detail = format!("{reason}, and too many logins from this address have failed");
            return ApiError::rate_limited(detail);
        }
        Error::Unauthorized(reason.clone()).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_limited_after_ten_failures_and_others_are_not() {
        let mut logins = FailedLogins::default();
        for _ in 0..MAX_FAILURES_PER_ADDRESS {
            assert!(logins.count(Some("192.0.2.1".into())).gets_own_entry);
        }
        let eleventh = logins.count(Some("192.0.2.1".into()));
        assert!(eleventh.is_over_limit && !eleventh.gets_own_entry);
        assert!(!logins.count(Some("192.0.2.2".into())).is_over_limit);
    }
}
