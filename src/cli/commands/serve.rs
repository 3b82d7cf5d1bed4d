//! `auditty serve`: the HTTP API, remote dashboards and syslog listeners, with a worker.

use std::path::PathBuf;

use clap::Args;

use crate::cli::daemon::run_with_worker;
use crate::cli::{CommandEnv, Exit};
use crate::model::error::Result;
use crate::server::{self, Listeners, SyslogAddress, SyslogListener};

#[derive(Args)]
pub struct ServeArgs {
    /// Where to listen [default: 127.0.0.1:8470, unless there is a socket]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// A Unix socket on which this machine's users need no token
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Also receive syslog at tcp://, tls:// or udp://HOST:PORT; may be repeated
    ///
    /// Only this machine may send, until you add ?allow=NETWORK,... or, for tls, ?client_ca=FILE.
    /// Other options, joined by &: org=SLUG, timezone=ZONE, and cert=FILE with key=FILE.
    #[arg(long, value_name = "URL")]
    syslog: Vec<SyslogAddress>,
    /// The certificate and its chain, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

pub async fn run(env: &CommandEnv, args: ServeArgs) -> Result<Exit> {
    let mut settings = env.config.server.clone();
    settings.listen = args.listen.or(settings.listen);
    settings.socket = args.socket.or(settings.socket);
    settings.tls_cert = args.tls_cert.or(settings.tls_cert);
    settings.tls_key = args.tls_key.or(settings.tls_key);
    if !args.syslog.is_empty() {
        settings.syslog = args.syslog;
    }
    let context = env.open_database().await?;
    let listeners = Listeners::bind(&settings).await?;
    let mut syslog = Vec::new();
    for address in &settings.syslog {
        syslog.push(SyslogListener::bind(address, &settings, &context).await?);
    }
    run_with_worker(env, context.clone(), "serve", async |stopped| {
        for address in listeners.addresses() {
            tracing::info!("listening on {address}");
        }
        syslog.iter().for_each(SyslogListener::announce);
        if listeners.is_exposed_without_tls() {
            tracing::warn!(
                "without TLS here or in a proxy, tokens and entries cross the network in the clear"
            );
        }
        server::serve(context, settings, listeners, syslog, stopped).await;
    })
    .await
}
