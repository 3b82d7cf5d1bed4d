//! What every request goes through: who is it, may they, and the entry that it becomes.

use std::collections::HashMap;
use std::io::Read;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use nix::unistd::{Group, Uid, User, getgrouplist};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::SemaphorePermit;
use tokio::time::timeout;

use super::listen::{Connection, Peer};
use super::reply::{Refusal, Reply};
use super::routes::{Route, Traffic};
use super::{Server, Tenant};
use crate::client::Client;
use crate::domain::access::{Bearer, Grant, Permission, Role};
use crate::domain::chain::hex;
use crate::domain::error::{Error, Result};
use crate::domain::lock::Locked;
use crate::domain::text::clip;
use crate::formats::{is_zipped, unzipped};
use crate::service::Service;
use crate::service::access::{Caller, Pass, Visit};

/// For events, also after decompression.
const LARGEST_EVENTS: usize = 32 << 20;
const LARGEST_BODY: usize = 4 << 20;
/// A token that sends events is looked up no more often than this; any other request looks anew.
const FEED_LEEWAY: Duration = Duration::from_millis(100);
const LONGEST_QUEUE: Duration = Duration::from_secs(30);

/// What proves who a caller is, again at any time.
#[derive(Clone)]
pub enum Credential {
    Token(String),
    Unix(u32),
}

impl Credential {
    pub fn of(headers: &HeaderMap, peer: Option<Peer>) -> Option<Self> {
        match (headers.get(header::AUTHORIZATION), peer) {
            (None, Some(Peer::Unix(uid))) => Some(Self::Unix(uid)),
            (header, _) => header
                .and_then(|value| value.to_str().ok()?.split_once(' '))
                .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
                .map(|(_, token)| Self::Token(token.trim().into())),
        }
    }
}

/// A request that has been let in.
pub struct Asked {
    pub server: Arc<Server>,
    pub tenant: Arc<Tenant>,
    pub service: Service,
    pub credential: Credential,
    pub parts: Parts,
    /// From the path and the query.
    parameters: HashMap<String, String>,
    body: std::sync::Mutex<Body>,
    /// That of a plain route, which is read before its handler runs.
    whole_body: Vec<u8>,
}

pub fn new_request_id() -> String {
    hex(&rand::random::<[u8; 12]>())
}

pub async fn handle(server: Arc<Server>, route: &'static Route, request: Request) -> Response {
    let (started, (parts, body)) = (Instant::now(), request.into_parts());
    let peer = parts.extensions.get::<Connection>().map(|connection| connection.peer);
    let visit = Visit {
        request_id: new_request_id(),
        ip: if let Some(Peer::Network(address)) = peer {
            Some(server.address_of(address, &parts.headers).to_string())
        } else {
            None
        },
        user_agent: parts
            .headers
            .get(header::USER_AGENT)
            .map(|agent| clip(&String::from_utf8_lossy(agent.as_bytes()), 500).into()),
    };
    let request_id = HeaderValue::from_str(&visit.request_id);
    let answering = async move {
        // Held to the end, so that a server that drains waits for this.
        let _under_way = server.stopping.subscribe();
        let response = server
            .admit(route, parts, body, peer, visit)
            .await
            .unwrap_or_else(IntoResponse::into_response);
        server.counters.count_request(route.path, response.status().as_u16(), started.elapsed());
        response
    };
    // On a task of its own, hanging up does not keep a request out of the log.
    let mut response = match route.traffic {
        Traffic::Events => answering.await,
        _ => tokio::spawn(answering).await.unwrap_or_else(|_| {
            Refusal::new(500, "internal", "a fault in auditty").into_response()
        }),
    };
    response
        .headers_mut()
        .extend(request_id.map(|id| (header::HeaderName::from_static("x-request-id"), id)));
    response
}

impl Server {
    async fn admit(
        self: &Arc<Self>,
        route: &'static Route,
        mut parts: Parts,
        body: Body,
        peer: Option<Peer>,
        visit: Visit,
    ) -> Reply {
        let (started, parameters) = (Instant::now(), parameters_of(&mut parts).await);
        let named_org = parameters.get("org").filter(|_| route.path.contains("{org}")).cloned();
        let credential = Credential::of(&parts.headers, peer);
        let identified = async {
            let credential = credential
                .ok_or_else(|| Error::Unauthorized("give Authorization: Bearer TOKEN".into()))?;
            let leeway =
                if route.traffic == Traffic::Events { FEED_LEEWAY } else { Duration::ZERO };
            Ok((self.identify(&credential, leeway).await?, credential))
        };
        let (pass, credential) = match identified.await {
            Ok(both) => both,
            Err(Error::Unauthorized(why)) => {
                return Err(self.turn_away(named_org.as_deref(), &visit, why).await);
            }
            Err(_) => return Err(Refusal::new(503, "unavailable", "the database is unreachable")),
        };
        self.ledger.limit_rate(&pass.bearer, self.settings.requests_per_second)?;
        // A request for somebody else's organisation is logged in the caller's own.
        let own_org = pass.grants.first().map(|grant| grant.org.as_str()).unwrap_or_default();
        let allowed = named_org.as_deref().map(|org| {
            pass.grant(org).and_then(|grant| grant.require(route.needs.iter().copied()))
        });
        let tenant = self
            .tenant(named_org.as_deref().filter(|org| pass.grant(org).is_ok()).unwrap_or(own_org))
            .await?;
        let service = tenant.service.called_by(Caller::of_pass(pass, visit));
        let (method, uri) = (parts.method.clone(), parts.uri.clone());
        let asked = Asked {
            server: Arc::clone(self),
            tenant: Arc::clone(&tenant),
            service: service.clone(),
            credential,
            parts,
            parameters,
            body: body.into(),
            whole_body: Vec::new(),
        };
        let answering = async {
            allowed.transpose()?;
            if route.traffic != Traffic::Plain {
                return (route.handler)(asked).await;
            }
            // A slow body must not hold a turn.
            let (body, _room) =
                self.read_body(&asked.parts.headers, asked.take_body(), LARGEST_BODY).await?;
            let _turn = self.take_turn(false).await?;
            (route.handler)(Asked { whole_body: body, ..asked }).await
        };
        let response = answering.await.unwrap_or_else(IntoResponse::into_response);
        let status = response.status();
        if route.traffic != Traffic::Events || !status.is_success() {
            let action = format!("api.{}", method.as_str().to_lowercase());
            for tenant in self.reached_from(tenant, service.caller(), named_org.is_none()).await {
                tenant
                    .log_request(
                        service.caller(),
                        &action,
                        uri.path(),
                        uri.query(),
                        status.as_u16(),
                        started.elapsed(),
                    )
                    .await;
            }
        }
        Ok(response)
    }

    pub async fn identify(&self, credential: &Credential, leeway: Duration) -> Result<Arc<Pass>> {
        match credential {
            Credential::Token(token) => self.gate.pass_of(token, leeway).await,
            Credential::Unix(uid) => {
                Ok(tokio::task::block_in_place(|| self.pass_of_peer(Uid::from_raw(*uid))).into())
            }
        }
    }

    /// Anyone may record and log. Root and the server's own user could read its database anyway.
    fn pass_of_peer(&self, uid: Uid) -> Pass {
        let user = User::from_uid(uid).ok().flatten();
        let groups = user.iter().flat_map(|user| {
            getgrouplist(&std::ffi::CString::new(user.name.as_str()).unwrap_or_default(), user.gid)
                .unwrap_or_default()
        });
        let roles = groups
            .filter_map(|gid| self.settings.groups.get(&Group::from_gid(gid).ok()??.name).copied());
        let role =
            roles.chain((uid.is_root() || uid == Uid::effective()).then_some(Role::Admin)).max();
        let mut permissions = role.map(Role::permissions).unwrap_or_default();
        permissions.extend([Permission::Write, Permission::Record]);
        let grant = Grant { org: self.service.org().into(), permissions, hosts: Vec::new() };
        Pass {
            bearer: Bearer::Unix(user.map_or_else(|| format!("uid:{uid}"), |user| user.name)),
            grants: vec![grant],
        }
    }

    /// The nearest hop that is not one of our own proxies: a client can write all the rest.
    fn address_of(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let is_proxy = |address: &IpAddr| {
            self.settings.trusted_proxies.iter().any(|network| network.0.contains(address))
        };
        let lines =
            headers.get_all("x-forwarded-for").iter().map(|line| line.to_str().unwrap_or_default());
        let mut hops =
            lines.flat_map(|line| line.split(',')).rev().map(|hop| hop.trim().parse().ok());
        let mut address = peer;
        while is_proxy(&address)
            && let Some(Some(hop)) = hops.next()
        {
            address = hop;
        }
        address
    }

    /// Waits for leave to use the database.
    pub async fn take_turn(&self, is_transfer: bool) -> Result<impl Send + use<'_>> {
        let waiting = async {
            let transfer = if is_transfer { self.transfers.acquire().await.ok() } else { None };
            (transfer, self.at_work.acquire().await.ok())
        };
        timeout(LONGEST_QUEUE, waiting)
            .await
            .map_err(|_| Error::unavailable("the server is busy; try again"))
    }

    /// Reads a whole body, unpacked. The permit stands for its memory.
    async fn read_body(
        &self,
        headers: &HeaderMap,
        body: Body,
        most: usize,
    ) -> Result<(Vec<u8>, Vec<SemaphorePermit<'_>>), Refusal> {
        let too_large = || {
            Refusal::from(Error::TooLarge(format!(
                "a body can be {} MiB, also once it is unpacked",
                most >> 20
            )))
        };
        if headers
            .get(header::CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse::<u64>().ok())
            > Some(most as u64)
        {
            return Err(too_large());
        }
        let (mut bytes, mut room, mut pieces) = (Vec::new(), Vec::new(), body.into_data_stream());
        let make_room = |bytes: usize| {
            self.body_room
                .try_acquire_many((bytes >> 10) as u32)
                .map_err(|_| Refusal::new(503, "unavailable", "the server is busy; try again"))
        };
        let reading = async {
            while let Some(piece) = pieces.next().await {
                let piece =
                    piece.map_err(|_| Refusal::new(400, "bad_request", "the body broke off"))?;
                if bytes.len() + piece.len() > most {
                    return Err(too_large());
                }
                room.push(make_room(piece.len())?);
                bytes.extend_from_slice(&piece);
            }
            Ok(())
        };
        timeout(self.settings.body_timeout.0, reading)
            .await
            .map_err(|_| Refusal::new(408, "timeout", "the body came too slowly"))??;
        let mut layers = 0;
        while is_zipped(&bytes) {
            let (packed, mut plain) = (std::io::Cursor::new(bytes), Vec::new());
            let unpacking = tokio::task::block_in_place(|| {
                unzipped(packed)?.take(most as u64 + 1).read_to_end(&mut plain)
            });
            unpacking
                .map_err(|error| Error::input(format!("the body cannot be unpacked: {error}")))?;
            (bytes, layers) = (plain, layers + 1);
            if bytes.len() > most || layers > 2 {
                return Err(too_large());
            }
            room.push(make_room(bytes.len())?);
        }
        Ok((bytes, room))
    }
}

async fn parameters_of(parts: &mut Parts) -> HashMap<String, String> {
    let mut parameters = HashMap::from_iter(
        url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned(),
    );
    let path = RawPathParams::from_request_parts(parts, &()).await;
    // A path that is not text names nothing, whatever the query says.
    parameters.extend(path.is_err().then(|| ("org".into(), String::new())));
    parameters.extend(path.iter().flatten().map(|(name, value)| (name.into(), value.into())));
    parameters
}

impl Asked {
    pub fn client(&self) -> Client {
        self.service.clone().into()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    pub fn flag(&self, name: &str) -> bool {
        matches!(self.get(name), Some("" | "1" | "true"))
    }

    pub fn parse<T: std::str::FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.get(name)
            .map(|text| {
                text.parse()
                    .map_err(|_| Error::input(format!("{name} cannot be \"{}\"", clip(text, 40))))
            })
            .transpose()
    }

    /// Something that the path names.
    pub fn id<T: std::str::FromStr>(&self, name: &str) -> Result<T> {
        self.text(name)
            .parse()
            .map_err(|_| Error::NotFound(format!("there is nothing with that {name}")))
    }

    pub fn take_body(&self) -> Body {
        std::mem::take(&mut self.body.locked())
    }

    pub async fn events(&self) -> Result<(Vec<u8>, impl Send + use<'_>), Refusal> {
        self.server.read_body(&self.parts.headers, self.take_body(), LARGEST_EVENTS).await
    }

    /// An empty body is an empty object.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        let bytes = &self.whole_body[..];
        let value: Value = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes })
            .map_err(|error| Error::input(format!("the body is not JSON: {error}")))?;
        serde_json::from_value(value).map_err(|error| Refusal::new(422, "invalid_field", error))
    }
}
