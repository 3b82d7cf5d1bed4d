//! One request: its headers, and a response read within bounds of time and size.

use std::time::{Instant, SystemTime};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Certificate, Client, Method, Response, redirect, retry};
use url::Url;

use super::{
    Outbound, Payload, Proxy, RawOutcome, ResolvedEndpoint, certificates, response, root_cause,
    signature,
};
use crate::model::delivery::channel::Channel;
use crate::model::delivery::endpoint::{Endpoint, EndpointTarget};
use crate::model::delivery::schedule::retry_after;
use crate::model::delivery::secrets::MASK;
use crate::model::delivery::webhook::WebhookFormat;
use crate::model::time::{Micros, Period};

pub const USER_AGENT: &str = concat!("auditty/", env!("CARGO_PKG_VERSION"));
/// Enough to see whether a 2xx reports a failure.
const MAX_RESPONSE_BYTES: usize = 16 << 10;
/// Enough for a checkpoint with many signatures, even post-quantum ones.
const MAX_TEXT_REPLY_BYTES: usize = 128 << 10;
const MAX_EVENT_HEADER_BYTES: usize = 200;
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'.')
    .remove(b'_')
    .remove(b'-')
    .remove(b':')
    .remove(b'/');

type Headers = Vec<(String, String)>;

pub struct TextReply {
    pub status: u16,
    pub body: String,
}

impl Outbound {
    fn build_client(&self, proxy: Option<&Proxy>) -> Result<Client, String> {
        let tls_failure = |error| format!("cannot set up TLS: {}", root_cause(&error));
        let pem = self.private_ca_pem()?.unwrap_or_default();
        let builder = Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .retry(retry::never())
            .user_agent(USER_AGENT)
            .tls_certs_merge(Certificate::from_pem_bundle(&pem).map_err(tls_failure)?);
        let builder = match proxy {
            // The proxy's own address is the operator's choice, and is usually a private one.
            Some(proxy) => builder.proxy(proxy.for_client()?),
            None => builder.dns_resolver(self.guard.clone()),
        };
        builder.build().map_err(tls_failure)
    }

    /// Sends to a URL that the guard allows, within the timeout. The error never holds the URL.
    async fn send_request(
        &self,
        method: Method,
        url: &str,
        headers: Headers,
        body: Vec<u8>,
    ) -> Result<Response, String> {
        let started = Instant::now();
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        self.guard.check_url(&url)?;
        let proxy = match &self.proxy {
            Ok(proxy) => proxy.as_ref().filter(|proxy| proxy.is_used_for(&url)),
            Err(error) if url.scheme() == "https" => return Err(error.clone()),
            Err(_) => None,
        };
        if let (Some(_), Some(name)) = (proxy, url.domain()) {
            self.guard
                .check_for_proxy(name, self.settings.timeout.0 / 3)
                .await?;
        }
        let client = if proxy.is_some() {
            &self.proxied_client
        } else {
            &self.client
        };
        let time_left = self.settings.timeout.0.saturating_sub(started.elapsed());
        let mut request = client
            .get_or_init(|| self.build_client(proxy))
            .as_ref()?
            .request(method, url);
        for (name, value) in headers {
            request = request.header(name, value);
        }
        request
            .body(body)
            .timeout(time_left)
            .send()
            .await
            .map_err(|error| {
                let error = error.without_url();
                let cause = certificates::explained(root_cause(&error));
                let route = proxy
                    .map(|proxy| format!(" through the proxy {}", proxy.name()))
                    .unwrap_or_default();
                if error.is_timeout() {
                    format!("no answer within {}{route}", self.settings.timeout)
                } else if error.is_connect() {
                    format!("cannot connect{route}: {cause}")
                } else {
                    cause
                }
            })
    }

    pub(super) async fn post(&self, resolved: &ResolvedEndpoint, payload: Payload) -> RawOutcome {
        let mut headers = plain_headers(&resolved.endpoint, &payload);
        headers.extend(signatures(resolved, &payload, Micros::now()));
        headers.extend(resolved.secrets.headers.iter().cloned());
        match self
            .send_request(Method::POST, &resolved.secrets.url, headers, payload.body)
            .await
        {
            Ok(response) => read(&resolved.endpoint, response).await,
            Err(reason) => RawOutcome::failed(reason),
        }
    }

    /// Under the same guard as a webhook. The error never holds the URL.
    pub async fn post_text(&self, url: &str, text: String) -> Result<(), String> {
        let status = self
            .send_request(Method::POST, url, text_headers(), text.into_bytes())
            .await?
            .status();
        if status.is_success() {
            Ok(())
        } else {
            Err(format!("it answered {status}"))
        }
    }

    /// A POST of `text`, or a GET if there is none, under the same guard and timeout as a webhook.
    pub async fn exchange_text(
        &self,
        url: &str,
        text: Option<String>,
    ) -> Result<TextReply, String> {
        let (method, headers) = match text {
            Some(_) => (Method::POST, text_headers()),
            None => (Method::GET, Headers::new()),
        };
        let body = text.unwrap_or_default().into_bytes();
        let mut response = self.send_request(method, url, headers, body).await?;
        let broke_off = |error: reqwest::Error| {
            format!("its answer broke off: {}", root_cause(&error.without_url()))
        };
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(broke_off)? {
            if body.len() + chunk.len() > MAX_TEXT_REPLY_BYTES {
                let limit = MAX_TEXT_REPLY_BYTES >> 10;
                return Err(format!("its answer is over {limit} KiB"));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(TextReply {
            status: response.status().as_u16(),
            body: String::from_utf8_lossy(&body).into_owned(),
        })
    }
}

fn text_headers() -> Headers {
    vec![("Content-Type".into(), "text/plain; charset=utf-8".into())]
}

fn plain_headers(endpoint: &Endpoint, payload: &Payload) -> Headers {
    let mut headers = Headers::new();
    if !endpoint
        .header_names
        .iter()
        .any(|name| name.eq_ignore_ascii_case("content-type"))
    {
        let media_type = match endpoint
            .subscription()
            .map(|subscription| subscription.format)
        {
            Some(WebhookFormat::Cloudevents) => "application/cloudevents-batch+json",
            _ => "application/json",
        };
        headers.push(("Content-Type".into(), media_type.into()));
    }
    if is_webhook(endpoint) {
        headers.extend([
            ("X-Webhook-Event".into(), header_text(&payload.event_type)),
            ("X-Webhook-Id".into(), endpoint.id.to_string()),
            ("webhook-id".into(), payload.message_id.clone()),
        ]);
    }
    headers
}

fn is_webhook(endpoint: &Endpoint) -> bool {
    matches!(
        endpoint.target,
        EndpointTarget::Webhook(_) | EndpointTarget::Channel(Channel::Webhook)
    )
}

fn signatures(resolved: &ResolvedEndpoint, payload: &Payload, now: Micros) -> Headers {
    let Some(secret) = resolved.secret().filter(|_| is_webhook(&resolved.endpoint)) else {
        return Headers::new();
    };
    let timestamp = (now.0 / 1_000_000).to_string();
    let sign = |secret| signature::standard(secret, &payload.message_id, &timestamp, &payload.body);
    let mut standard = sign(secret);
    let mut headers = vec![(
        "X-Webhook-Signature".into(),
        signature::of_body(secret, &payload.body),
    )];
    if let Some((previous, _)) = resolved
        .secrets
        .previous
        .as_ref()
        .filter(|(_, until)| now < *until)
    {
        standard.extend([" ", &sign(previous)]);
        headers.push((
            "X-Webhook-Signature-Previous".into(),
            signature::of_body(previous, &payload.body),
        ));
    }
    headers.extend([
        ("webhook-timestamp".into(), timestamp),
        ("webhook-signature".into(), standard),
    ]);
    headers
}

/// The request's headers, without the signatures, and with the user's own values masked.
pub fn shown_headers(endpoint: &Endpoint, payload: &Payload) -> Headers {
    let mut headers = plain_headers(endpoint, payload);
    headers.extend(
        endpoint
            .header_names
            .iter()
            .map(|name| (name.clone(), MASK.into())),
    );
    headers
}

/// Percent-encoded, and cut between characters.
fn header_text(text: &str) -> String {
    let mut encoded = String::new();
    for character in text.chars() {
        let length = encoded.len();
        encoded.extend(utf8_percent_encode(
            character.encode_utf8(&mut [0; 4]),
            ENCODED,
        ));
        if encoded.len() > MAX_EVENT_HEADER_BYTES {
            encoded.truncate(length);
            break;
        }
    }
    encoded
}

async fn read(endpoint: &Endpoint, mut response: Response) -> RawOutcome {
    let mut body = Vec::new();
    while body.len() < MAX_RESPONSE_BYTES {
        match response.chunk().await {
            Ok(Some(chunk)) => {
                body.extend_from_slice(&chunk[..chunk.len().min(MAX_RESPONSE_BYTES - body.len())])
            }
            Ok(None) => break,
            // The status has come, so a body that breaks off or never ends changes nothing.
            Err(error) => {
                let cause = root_cause(&error.without_url());
                tracing::debug!(endpoint = %endpoint.name, %cause, "a response broke off");
                break;
            }
        }
    }
    let status = response.status();
    let body = String::from_utf8_lossy(&body).replace('\0', "\u{fffd}");
    let (verdict, error) = response::classify(&endpoint.target, status, &body);
    let hold = error.as_ref().and_then(|_| requested_delay(&response));
    RawOutcome {
        status: Some(status.as_u16()),
        body,
        verdict,
        error,
        hold,
    }
}

/// How long the endpoint asks us to wait before the next request.
fn requested_delay(response: &Response) -> Option<Period> {
    let header = |name| response.headers().get(name)?.to_str().ok();
    // Axiom names the end of its rate limit (429) or quota (430) in epoch seconds.
    let axiom = || {
        let end = match response.status().as_u16() {
            429 => header("x-ratelimit-reset"),
            430 => header("x-ingestlimit-reset"),
            _ => None,
        };
        Some(
            end?.parse::<i64>()
                .ok()?
                .saturating_sub(Micros::now().0 / 1_000_000)
                .to_string(),
        )
    };
    retry_after(
        &header("retry-after").map(String::from).or_else(axiom)?,
        SystemTime::now(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_action_cannot_break_out_of_its_header() {
        assert_eq!(header_text("host.update"), "host.update");
        assert_eq!(header_text("a\r\nB: 100%"), "a%0D%0AB:%20100%25");
        assert_eq!(header_text(&"é".repeat(5000)), "%C3%A9".repeat(33));
    }
}
