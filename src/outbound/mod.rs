//! All HTTP and SMTP that auditty sends.

mod certificates;
pub mod envelope;
mod guard;
mod http;
mod mail;
pub mod messages;
pub mod prometheus;
mod proxy;
mod response;
mod signature;

use std::sync::OnceLock;
use std::time::Instant;

use chrono::{SubsecRound, Utc};

use crate::model::delivery::Attempt;
use crate::model::delivery::channel::Channel;
use crate::model::delivery::endpoint::Endpoint;
use crate::model::delivery::schedule::{AttemptResult, DeliverySettings};
use crate::model::delivery::secrets::{EndpointSecrets, scrub};
use crate::model::error::Result;
use crate::model::text::clip;
use crate::model::time::Period;
use guard::NetworkGuard;
use proxy::Proxy;

pub use http::{TextReply, shown_headers};
pub use mail::check_addresses;

/// How much of a response an attempt keeps, in characters.
const MAX_KEPT_RESPONSE_CHARS: usize = 1024;

/// An endpoint, with its secrets decrypted.
pub struct ResolvedEndpoint {
    pub endpoint: Endpoint,
    secrets: EndpointSecrets,
    secret_pieces: Vec<String>,
}

impl ResolvedEndpoint {
    pub fn new(endpoint: Endpoint, secrets: EndpointSecrets) -> Self {
        Self {
            endpoint,
            secret_pieces: secrets.pieces(),
            secrets,
        }
    }

    pub fn secret(&self) -> Option<&str> {
        self.secrets.secret.as_deref()
    }
}

/// A request's content, without what is signed anew for each attempt.
pub struct Payload {
    pub message_id: String,
    pub event_type: String,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct SendOutcome {
    pub attempt: Attempt,
    pub verdict: AttemptResult,
    /// How long the endpoint asked us to wait, as with `Retry-After`.
    pub hold: Option<Period>,
}

/// What came of sending, with secrets not yet masked.
struct RawOutcome {
    status: Option<u16>,
    body: String,
    verdict: AttemptResult,
    error: Option<String>,
    hold: Option<Period>,
}

impl RawOutcome {
    /// No response came.
    fn failed(error: impl ToString) -> Self {
        let error = Some(error.to_string());
        Self {
            status: None,
            body: String::new(),
            verdict: AttemptResult::Unavailable,
            error,
            hold: None,
        }
    }
}

pub struct Outbound {
    pub settings: DeliverySettings,
    guard: NetworkGuard,
    /// Made on first use: that reads the system's certificates.
    client: OnceLock<Result<reqwest::Client, String>>,
    proxy: Result<Option<Proxy>, String>,
    /// As `client`, for what goes through the proxy.
    proxied_client: OnceLock<Result<reqwest::Client, String>>,
}

impl Outbound {
    pub fn new(settings: DeliverySettings) -> Self {
        Self {
            guard: NetworkGuard::new(&settings),
            settings,
            client: OnceLock::new(),
            proxy: Proxy::from_environment(),
            proxied_client: OnceLock::new(),
        }
    }

    /// Refuses what the guard would refuse whatever DNS says.
    pub fn check_url(&self, url: &url::Url) -> Result<(), String> {
        self.guard.check_url(url)
    }

    /// Makes one attempt. It takes no longer than the timeout.
    pub async fn send(&self, resolved: &ResolvedEndpoint, payload: Payload) -> SendOutcome {
        let time = Utc::now().trunc_subsecs(3);
        let started = Instant::now();
        let outcome = match resolved.endpoint.channel() {
            Some(Channel::Email(mail)) => {
                self.send_mail(mail, resolved.secret(), &payload.body).await
            }
            _ => self.post(resolved, payload).await,
        };
        let kept = |text: &str| {
            clip(
                &scrub(text, &resolved.secret_pieces),
                MAX_KEPT_RESPONSE_CHARS,
            )
            .into_owned()
        };
        let attempt = Attempt {
            time,
            duration_ms: started.elapsed().as_millis().try_into().unwrap_or(u32::MAX),
            status: outcome.status,
            // Over HTTP an error is in our own words; over SMTP, in the server's.
            error: outcome.error.map(|error| {
                if resolved.secrets.url.is_empty() {
                    kept(&error)
                } else {
                    error
                }
            }),
            response: kept(&outcome.body),
        };
        SendOutcome {
            attempt,
            verdict: outcome.verdict,
            hold: outcome.hold,
        }
    }

    /// The certificates in `delivery.ca_file`, as PEM.
    fn private_ca_pem(&self) -> Result<Option<Vec<u8>>, String> {
        let Some(path) = &self.settings.ca_file else {
            return Ok(None);
        };
        let ca_file_error =
            |why: &dyn std::fmt::Display| format!("delivery.ca_file {}: {why}", path.display());
        let pem = std::fs::read(path).map_err(|error| ca_file_error(&error))?;
        match reqwest::Certificate::from_pem_bundle(&pem) {
            Ok(found) if !found.is_empty() => Ok(Some(pem)),
            Ok(_) => Err(ca_file_error(&"it holds no certificate in PEM form")),
            Err(error) => Err(ca_file_error(&format!(
                "it holds no certificate in PEM form ({})",
                root_cause(&error)
            ))),
        }
    }

    /// Whether the settings let anything be sent.
    pub fn check_settings(&self) -> Result<(), String> {
        self.private_ca_pem().map(drop)
    }
}

/// The innermost cause, which is the one that says something. It never holds the URL.
fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    causes.last().unwrap_or(error).to_string()
}
