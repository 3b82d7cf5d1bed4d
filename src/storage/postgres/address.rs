//! Where a database is: one host, or several of which one is in use at a time.

use std::path::PathBuf;
use std::sync::Mutex;

use sqlx::postgres::PgConnectOptions;

use super::host::Host;
use super::host_list::list_hosts;
use super::host_state::SessionAttrs;
use super::parameters::Parameters;
use super::selection::Choice;
use super::tls::SslMode;
use crate::model::error::Result;

pub struct ServerAddress {
    /// In the URL's order. There is at least one.
    pub(super) hosts: Vec<Host>,
    pub(super) wanted: SessionAttrs,
    /// The host in use. None until one has been chosen, and if there is nothing to choose.
    pub(super) choice: Mutex<Option<Choice>>,
}

impl ServerAddress {
    /// `options` give the user, the database and the port.
    pub fn of_socket(options: PgConnectOptions, folder: PathBuf) -> Self {
        Self {
            hosts: vec![Host::of_own_socket(options, folder)],
            wanted: SessionAttrs::Any,
            choice: Mutex::default(),
        }
    }

    pub async fn of_url(url: &str) -> Result<Self> {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let parameters = Parameters::read(url, variable)?;
        SslMode::of(&parameters)?;
        let listed = list_hosts(&parameters)?;
        let wanted = SessionAttrs::of(&parameters, listed.len())?;
        let mut hosts = Vec::new();
        for host in &listed {
            hosts.push(Host::open(&parameters, host, listed.len() > 1).await?);
        }
        Ok(Self {
            hosts,
            wanted,
            choice: Mutex::default(),
        })
    }

    pub fn has_several_hosts(&self) -> bool {
        self.hosts.len() > 1
    }

    /// Whether a host must be asked for its state before it is used. Errors then name each host.
    pub fn chooses_host(&self) -> bool {
        self.has_several_hosts() || self.wanted != SessionAttrs::Any
    }

    /// All of its hosts, for messages.
    pub fn place(&self) -> String {
        let places: Vec<_> = self.hosts.iter().map(|host| host.place.as_str()).collect();
        places.join(",")
    }

    /// The host in use, for messages.
    pub fn current_place(&self) -> &str {
        let index = self.current().map_or(0, |choice| choice.index);
        &self.hosts[index].place
    }
}
