//! Checking what the caller of a context may do, and on which hosts.

use super::{Caller, Context};
use crate::model::access::{Bearer, Grant, HostLimit, HostScope, Permission};
use crate::model::document::Document;
use crate::model::error::{Error, Result};

impl Context {
    /// The caller's grant in this organisation. None for a local caller, who may do anything.
    pub fn grant(&self) -> Option<Result<&Grant>> {
        self.caller
            .remote
            .as_ref()
            .map(|(principal, _)| principal.grant(self.org()))
    }

    pub fn require(&self, needed: &[Permission]) -> Result<()> {
        self.grant()
            .map_or(Ok(()), |grant| grant?.require(needed.iter().copied()))
    }

    /// Whether the caller is allowed an operation with these requirements.
    pub fn permit(&self, needed: &[Permission], scope: HostScope) -> Result<()> {
        self.grant()
            .map_or(Ok(()), |grant| grant?.permit(needed, scope))
    }

    /// Whether the caller has lost a permission or a host since they were looked up as `before`.
    pub fn has_lost_access_since(&self, before: &Self) -> bool {
        let Some(Ok(grant)) = before.grant() else {
            return false;
        };
        !grant
            .permissions
            .iter()
            .all(|permission| self.may(*permission))
            || !self.host_limit().includes(before.host_limit())
    }

    pub fn may(&self, permission: Permission) -> bool {
        self.require(&[permission]).is_ok()
    }

    pub fn may_see_host(&self, host: Option<&str>) -> bool {
        self.host_limit().covers(host)
    }

    /// For an entry that was not found by a scan or a count, which check this themselves.
    pub fn may_see_entry(&self, entry: &Document<'_>) -> bool {
        self.may_see_host(entry.text(&["host"]))
            && !(self.org.hides_commands && entry.is_recorded_command())
    }

    /// The same caller, whose scans also find the commands in recordings. Never show them those.
    pub fn with_commands(&self) -> Self {
        let mut context = self.clone();
        context.org.hides_commands = false;
        context
    }

    pub fn host_limit(&self) -> &HostLimit {
        &self.org.hosts
    }

    /// The same caller without their host limit, for auditty's own look-ups, such as finding a
    /// recording's seal. Never show the caller what it finds on other hosts.
    pub fn on_all_hosts(&self) -> Self {
        let mut context = self.clone();
        context.org.hosts = HostLimit::Unlimited;
        context
    }

    /// The Unix user of a caller on the server's Unix socket. They may log only under that name.
    pub fn socket_user(&self) -> Option<&str> {
        if let Some(Bearer::Unix(user)) = self.caller.bearer() {
            Some(user)
        } else {
            None
        }
    }

    /// Refuses imports over the Unix socket: a file could name any other user as its actor.
    pub fn refuse_import_over_socket(&self) -> Result<()> {
        match self.socket_user() {
            Some(_) => Err(Error::Denied(
                "over the socket you can log only under your own name; importing needs a token"
                    .into(),
            )),
            None => Ok(()),
        }
    }

    /// Refuses a remote caller. `what` names the action in the error.
    pub fn require_database(&self, what: &str) -> Result<()> {
        match self.caller.remote {
            Some(_) => Err(Error::Denied(format!(
                "{what} needs the database's URL, and cannot be done through a server"
            ))),
            None => Ok(()),
        }
    }

    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    /// The same organisation, for someone else. Their host limit goes into `org`, where the store
    /// applies it to every search, count and append.
    pub fn called_by(&self, caller: Caller) -> Self {
        let mut context = self.clone();
        context.caller = caller;
        context.org.hosts = match context.grant() {
            None => HostLimit::Unlimited,
            Some(Ok(grant)) => grant.host_limit(),
            Some(Err(_)) => HostLimit::Only(Vec::new()),
        };
        context.org.hides_commands = !context.may(Permission::Watch);
        context
    }
}
