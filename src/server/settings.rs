//! The server's section of the config.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use super::SyslogAddress;
use crate::formats::Mappings;
use crate::model::access::Role;
use crate::model::delivery::schedule::Network;
use crate::model::time::Period;

/// `[server]` in the config.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Option<String>,
    pub socket: Option<PathBuf>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub syslog: Vec<SyslogAddress>,
    pub trusted_proxies: Vec<Network>,
    pub max_connections: usize,
    pub requests_per_second: u32,
    pub header_timeout: Period,
    pub body_timeout: Period,
    /// Roles on the socket, by Unix group.
    pub groups: BTreeMap<String, Role>,
    /// `[formats]`, for `?format=`.
    #[serde(skip)]
    pub formats: Mappings,
}

impl Default for Settings {
    fn default() -> Self {
        let roles = [Role::Viewer, Role::Auditor, Role::Responder, Role::Admin];
        Self {
            listen: None,
            socket: None,
            tls_cert: None,
            tls_key: None,
            syslog: Vec::new(),
            trusted_proxies: Vec::new(),
            max_connections: 4096,
            requests_per_second: 50_000,
            header_timeout: Period::seconds(10),
            body_timeout: Period::seconds(30),
            formats: Mappings::new(),
            groups: roles.map(|role| (format!("auditty-{role}"), role)).into(),
        }
    }
}
