//! Who runs an operation, and how entries name them.

use std::sync::Arc;

use nix::unistd::{Uid, User};

use crate::environment::env_var;
use crate::model::access::{Bearer, Grant};
use crate::model::chain::{Seq, Via};
use crate::model::entry::unix_user;
use crate::model::error::{Error, Result};
use crate::model::json::Json;

/// Someone whom a server has authenticated, with a grant for each of their organisations. The
/// token's own organisation comes first.
#[derive(Debug, Clone, PartialEq)]
pub struct Principal {
    pub bearer: Bearer,
    pub grants: Vec<Grant>,
}

/// What a server knows of one request.
#[derive(Debug, Clone, Default)]
pub struct RequestInfo {
    pub request_id: String,
    pub ip: Option<String>,
    pub user_agent: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Caller {
    pub user: String,
    pub sudo_user: Option<String>,
    /// The recorded session that this process runs in.
    pub session: Option<String>,
    /// None for a local caller, who has the database's URL and may do anything.
    pub remote: Option<(Arc<Principal>, RequestInfo)>,
    /// Where the log ended when their WebSocket was opened.
    pub connected_at: Option<Seq>,
}

impl Caller {
    /// The Unix user of this process. `$USER` is not trusted, since anyone can set it.
    pub fn of_this_process() -> Self {
        let uid = Uid::current();
        let user = User::from_uid(uid).unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot look up the name of uid {uid}");
            None
        });
        Self {
            user: user.map_or_else(|| format!("uid:{uid}"), |user| user.name),
            sudo_user: env_var("SUDO_USER"),
            session: env_var("AUDITTY_SESSION"),
            remote: None,
            connected_at: None,
        }
    }

    pub fn of_principal(principal: Arc<Principal>, request: RequestInfo) -> Self {
        Self {
            user: principal.bearer.name(),
            sudo_user: None,
            session: None,
            remote: Some((principal, request)),
            connected_at: None,
        }
    }

    pub fn bearer(&self) -> Option<&Bearer> {
        self.remote.as_ref().map(|(principal, _)| &principal.bearer)
    }

    /// The `via` field of the entries that this caller appends.
    pub fn via(&self, how: &str) -> Via {
        let token = self.bearer().and_then(Bearer::token);
        Via {
            how: how.into(),
            user: self.user.clone(),
            sudo_user: self.sudo_user.clone(),
            token: token.map(|token| token.label.clone()),
            token_makers: token.map(|token| token.maker_names()).unwrap_or_default(),
            peer: None,
            quiet: false,
        }
    }

    pub fn actor(&self) -> Json<'_> {
        match self.bearer().and_then(Bearer::token) {
            Some(token) if token.user.is_none() => Json::object([
                ("type", Json::string("token")),
                ("id", Json::string(&token.id)),
                ("name", Json::string(&token.label)),
            ]),
            Some(_) => {
                let email = || Json::string(&self.user);
                Json::object([
                    ("type", Json::string("user")),
                    ("id", email()),
                    ("email", email()),
                ])
            }
            None => unix_user(&self.user),
        }
    }

    /// The fields of an entry that say who acted, and from where.
    pub fn fields(&self) -> Vec<(&str, Json<'_>)> {
        let mut fields = vec![
            ("actor", self.actor()),
            ("session", self.session.as_deref().into()),
        ];
        if let Some((principal, request)) = &self.remote {
            fields.extend(request.fields());
            let has_token = principal.bearer.token().is_some();
            let method = if has_token { "token" } else { "unix" };
            fields.push(("auth_method", Json::string(method)));
        }
        fields
    }
}

impl RequestInfo {
    pub fn fields(&self) -> [(&str, Json<'_>); 3] {
        [
            ("ip", self.ip.as_deref().into()),
            ("user_agent", self.user_agent.as_deref().into()),
            ("request_id", Json::string(&self.request_id)),
        ]
    }
}

impl Principal {
    /// The error is the same for someone else's organisation as for one that does not exist.
    pub fn grant(&self, org: &str) -> Result<&Grant> {
        let grant = self.grants.iter().find(|grant| grant.org == org);
        grant.ok_or_else(|| {
            Error::Denied("you have no access to an organisation of that name".into())
        })
    }
}
