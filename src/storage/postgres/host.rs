//! One host of a database, and how to log in to it.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection, PgConnection};

use super::host_list::ListedHost;
use super::parameters::Parameters;
use super::tls::Tls;
use super::tunnel::{Tunnel, TunnelTarget};
use crate::model::error::{Error, Result};
use crate::storage::blocking::run_blocking;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Host {
    pub options: PgConnectOptions,
    /// The host and port, or the socket's folder, for messages.
    pub place: String,
    pub connect_timeout: Duration,
    /// True until the host is known not to be a pooler that shares sessions.
    pub needs_pooler_check: AtomicBool,
    tunnel: Option<Tunnel>,
}

impl Host {
    /// The socket of the private cluster. `options` give the user, the database and the port.
    pub fn of_own_socket(options: PgConnectOptions, folder: PathBuf) -> Self {
        Self {
            place: folder.display().to_string(),
            options: through_socket(options, folder),
            connect_timeout: CONNECT_TIMEOUT,
            needs_pooler_check: false.into(),
            tunnel: None,
        }
    }

    /// Prepares to connect. Nothing is sent to the host yet.
    pub async fn open(
        parameters: &Parameters,
        listed: &ListedHost,
        has_others: bool,
    ) -> Result<Self> {
        let seconds: Option<u64> = parameters.parse("connect_timeout", "a number of seconds")?;
        let connect_timeout = seconds
            .filter(|seconds| *seconds > 0)
            .map_or(CONNECT_TIMEOUT, Duration::from_secs);
        let options = login_options(parameters, listed)?;
        // Among several hosts even a socket goes through a tunnel, which `disconnect` needs.
        if listed.is_socket() && !has_others {
            return Ok(Self {
                connect_timeout,
                needs_pooler_check: true.into(),
                ..Self::of_own_socket(options, listed.name.clone().into())
            });
        }
        // As in psql, a socket never uses TLS.
        let tls = if listed.is_socket() {
            None
        } else {
            // This may read all of the system's certificates.
            run_blocking(|| Tls::new(parameters, &listed.name))?
        };
        let destination = TunnelTarget {
            tls,
            host: listed.ip.map_or(listed.name.clone(), |ip| ip.to_string()),
            port: listed.port,
            connect_timeout,
        };
        let place = format!("{}:{}", destination.host, destination.port);
        let tunnel = Tunnel::open(destination).await.map_err(|error| {
            Error::unavailable(format!(
                "cannot open a local socket for the database: {error}"
            ))
        })?;
        Ok(Self {
            options: through_socket(options, tunnel.socket_folder.clone()),
            place,
            connect_timeout,
            needs_pooler_check: true.into(),
            tunnel: Some(tunnel),
        })
    }

    pub async fn connect(&self) -> sqlx::Result<PgConnection> {
        PgConnection::connect_with(&self.options).await
    }

    /// Closes this process's connections to the host, even those that wait for an answer.
    pub fn disconnect(&self) {
        self.tunnel.iter().for_each(Tunnel::close_connections);
    }
}

fn through_socket(options: PgConnectOptions, folder: PathBuf) -> PgConnectOptions {
    // PgBouncer refuses extra_float_digits.
    options
        .socket(folder)
        .ssl_mode(PgSslMode::Disable)
        .application_name("auditty")
        .extra_float_digits(None)
        .disable_statement_logging()
}

/// Builds the options from a URL, because only then does sqlx look the password up in `~/.pgpass`.
fn login_options(parameters: &Parameters, listed: &ListedHost) -> Result<PgConnectOptions> {
    let mut url = url::Url::parse("postgres:///").expect("this is a URL");
    // In `.pgpass`, a socket goes by the name localhost.
    let name = if listed.name.starts_with('/') {
        "localhost"
    } else {
        &listed.name
    };
    url.query_pairs_mut()
        .append_pair("host", name)
        .append_pair("port", &listed.port.to_string());
    for key in ["user", "password", "dbname", "options"] {
        if let Some(value) = parameters.get(key) {
            url.query_pairs_mut().append_pair(key, value);
        }
    }
    PgConnectOptions::from_url(&url)
        .map_err(|error| Error::input(format!("the database URL is not valid: {error}")))
}
