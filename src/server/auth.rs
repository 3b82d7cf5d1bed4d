//! Authentication: who sent a request, and from where.

use std::ffi::CString;
use std::net::IpAddr;
use std::sync::Arc;

use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::unistd::{Group, Uid, User, getgrouplist};
use tower_http::request_id::RequestId;

use super::Server;
use super::connection::Peer;
use super::error::{ApiError, ApiResult};
use crate::model::access::{Bearer, Grant, Permission, Role};
use crate::model::chain::hex;
use crate::model::error::{Error, Result};
use crate::model::text::clip;
use crate::operation::{Principal, RequestInfo};

/// Proof of who a caller is. It is kept, so that the caller can be looked up again at any time.
#[derive(Clone)]
pub enum Credential {
    Token(String),
    Unix(u32),
}

impl Credential {
    pub fn of(request: &Parts) -> Option<Self> {
        let Some(header) = request.headers.get(header::AUTHORIZATION) else {
            return match Peer::of(request)? {
                Peer::Unix(uid) => Some(Self::Unix(uid)),
                Peer::Network(_) => None,
            };
        };
        let (scheme, token) = header.to_str().ok()?.split_once(' ')?;
        scheme
            .eq_ignore_ascii_case("bearer")
            .then(|| Self::Token(token.trim().into()))
    }

    /// A sender of logs may also give its token as Splunk's, or as the password of any user.
    pub fn of_sender(authorization: &HeaderValue) -> Option<Self> {
        let (scheme, value) = authorization.to_str().ok()?.split_once(' ')?;
        let token = match scheme.to_ascii_lowercase().as_str() {
            "bearer" | "splunk" => value.trim().into(),
            "basic" => {
                let pair = String::from_utf8(STANDARD.decode(value.trim()).ok()?).ok()?;
                pair.split_once(':')?.1.into()
            }
            _ => return None,
        };
        Some(Self::Token(token))
    }
}

pub fn new_request_id() -> String {
    hex(&rand::random::<[u8; 12]>())
}

/// The id that the router's outer layer gave to the request.
pub fn request_id_of(extensions: &axum::http::Extensions) -> &str {
    let id = extensions.get::<RequestId>();
    id.and_then(|id| id.header_value().to_str().ok())
        .unwrap_or_default()
}

impl Server {
    pub fn request_info(&self, request: &Parts) -> RequestInfo {
        let ip = match Peer::of(request) {
            Some(Peer::Network(peer)) => Some(self.client_address(peer, &request.headers)),
            Some(Peer::Unix(_)) | None => None,
        };
        let user_agent = request.headers.get(header::USER_AGENT);
        RequestInfo {
            request_id: request_id_of(&request.extensions).into(),
            ip: ip.map(|ip| ip.to_string()),
            user_agent: user_agent
                .map(|agent| clip(&String::from_utf8_lossy(agent.as_bytes()), 500).into()),
        }
    }

    /// As `identify`, but a bad credential is logged, in `org` if that exists, and rate-limited.
    pub async fn authenticate(
        &self,
        credential: &Credential,
        org: Option<&str>,
        request: &RequestInfo,
    ) -> ApiResult<Arc<Principal>> {
        match self.identify(credential).await {
            Ok(principal) => Ok(principal),
            Err(Error::Unauthorized(reason)) => Err(self.refuse_login(org, request, reason).await),
            Err(cause) => {
                let error = ApiError::from(Error::unavailable("the database is unreachable"));
                Err(error.caused_by(&cause))
            }
        }
    }

    /// Who the credential names, with the rights that they have now.
    pub async fn identify(&self, credential: &Credential) -> Result<Arc<Principal>> {
        match credential {
            Credential::Token(token) => self.authenticator.principal_of(token).await,
            Credential::Unix(uid) => {
                let look_up = || self.unix_principal(Uid::from_raw(*uid));
                Ok(Arc::new(tokio::task::block_in_place(look_up)))
            }
        }
    }

    /// Any Unix user may record and log, and their groups may give them a role. Root and the
    /// server's own user are admins, since they could read its database anyway.
    fn unix_principal(&self, uid: Uid) -> Principal {
        // A look-up that fails gives no role.
        let warn =
            |error: &nix::Error| tracing::warn!("cannot look up the groups of uid {uid}: {error}");
        let user = User::from_uid(uid).inspect_err(warn).ok().flatten();
        let group_ids = user.iter().flat_map(|user| {
            let name = CString::new(user.name.as_str()).unwrap_or_default();
            let group_ids = getgrouplist(&name, user.gid);
            group_ids.inspect_err(warn).unwrap_or_default()
        });
        let roles = group_ids.filter_map(|id| {
            let group = Group::from_gid(id).inspect_err(warn).ok()??;
            self.settings.groups.get(&group.name).copied()
        });
        let is_admin = uid.is_root() || uid == Uid::effective();
        let role = roles.chain(is_admin.then_some(Role::Admin)).max();
        let mut permissions = role.map(Role::permissions).unwrap_or_default();
        permissions.extend([Permission::Write, Permission::Record]);
        let grant = Grant {
            org: self.context.org().into(),
            permissions,
            hosts: Vec::new(),
        };
        Principal {
            bearer: Bearer::Unix(user.map_or_else(|| format!("uid:{uid}"), |user| user.name)),
            grants: vec![grant],
        }
    }

    /// The nearest hop that is not a trusted proxy. A client could have forged any earlier one.
    fn client_address(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let is_proxy = |address: &IpAddr| {
            let mut proxies = self.settings.trusted_proxies.iter();
            proxies.any(|network| network.0.contains(address))
        };
        let mut hops = headers
            .get_all("x-forwarded-for")
            .iter()
            .flat_map(|line| line.to_str().unwrap_or_default().split(','))
            .rev()
            .map(|hop| hop.trim().parse().ok());
        let mut address = peer;
        while is_proxy(&address)
            && let Some(Some(hop)) = hops.next()
        {
            address = hop;
        }
        address
    }
}
