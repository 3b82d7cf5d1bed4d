//! The configuration file: what belongs to one machine. `config.example.toml` lists every key.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use nix::unistd::Uid;
use serde::Deserialize;

use crate::formats::{Mappings, is_reserved_name};
use crate::model::delivery::schedule::DeliverySettings;
use crate::model::error::{Error, Result};
use crate::operation::ProofSettings;
use crate::outbound::prometheus::Prometheus;
use crate::server;
use crate::storage::PoolSize;
use crate::tui::AttentionSignal;

const SYSTEM_CONFIG: &str = "/etc/auditty/config.toml";
const ROOT_DATA_DIR: &str = "/var/lib/auditty";

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub database: Option<String>,
    pub data_dir: Option<PathBuf>,
    pub org: Option<String>,
    pub postgres: Postgres,
    pub recording: Recording,
    pub delivery: DeliverySettings,
    pub prometheus: Prometheus,
    pub client: ClientSettings,
    pub server: server::Settings,
    pub ui: Ui,
    pub proof: ProofSettings,
    pub formats: Mappings,
    /// Keys by the name of their action.
    pub keys: BTreeMap<String, Vec<String>>,
    #[serde(skip)]
    pub path: PathBuf,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Postgres {
    pub bin_dir: Option<PathBuf>,
    pub pool_size: PoolSize,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClientSettings {
    pub server: Option<String>,
    pub token_file: Option<PathBuf>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ui {
    pub window: Option<String>,
    pub local_time: bool,
    pub notify: AttentionSignal,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recording {
    pub spool_limit: ByteSize,
    pub on_failure: OnFailure,
}

impl Default for Recording {
    fn default() -> Self {
        Self {
            spool_limit: ByteSize::gib(1),
            on_failure: OnFailure::Allow,
        }
    }
}

/// What becomes of a session that cannot be recorded.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    Allow,
    Deny,
}

impl Config {
    /// Reads the named file, else the user's, else the system's, else none.
    pub fn load(named: Option<PathBuf>) -> Result<Self> {
        named
            .or_else(Self::usual_path)
            .map_or_else(|| Ok(Self::default()), |path| Self::read(&path))
    }

    pub fn usual_path() -> Option<PathBuf> {
        let users = xdg_dir("XDG_CONFIG_HOME", ".config").map(|dir| dir.join("config.toml"));
        users
            .into_iter()
            .chain([SYSTEM_CONFIG.into()])
            .find(|path| path.exists())
    }

    fn read(path: &Path) -> Result<Self> {
        let text =
            std::fs::read_to_string(path).map_err(|error| Error::unreadable(path, &error))?;
        let mut config: Self = toml::from_str(&text).map_err(|error| {
            // toml's own rendering quotes the line, which may hold the database's password.
            let line = text[..error.span().map_or(0, |span| span.start)]
                .matches('\n')
                .count()
                + 1;
            Error::input(format!("{}:{line}: {}", path.display(), error.message()))
        })?;
        let folder = path.parent().unwrap_or(path);
        for setting in [
            &mut config.data_dir,
            &mut config.postgres.bin_dir,
            &mut config.delivery.ca_file,
            &mut config.proof.directory,
            &mut config.proof.archive,
            &mut config.client.token_file,
            &mut config.server.socket,
            &mut config.server.tls_cert,
            &mut config.server.tls_key,
        ]
        .into_iter()
        .flatten()
        {
            *setting = folder.join(&setting);
        }
        for address in &mut config.server.syslog {
            address.resolve_files_in(folder);
        }
        config.path = path.into();
        if config.delivery.timeout.0.is_zero() {
            return Err(config.error_in_file("delivery.timeout must be more than zero"));
        }
        for (name, mapping) in &config.formats {
            let checked = if is_reserved_name(name) {
                Err("a built-in format has this name".into())
            } else {
                mapping.check()
            };
            checked.map_err(|mistake| {
                config.error_in_file(format!("in [formats.{name}]: {mistake}"))
            })?;
        }
        config.server.formats = config.formats.clone();
        Ok(config)
    }

    /// Names this file as the place of a mistake in one of its values.
    pub fn error_in_file(&self, mistake: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: {mistake}", self.path.display()))
    }
}

pub fn default_data_dir() -> Result<PathBuf> {
    if Uid::effective().is_root() {
        return Ok(ROOT_DATA_DIR.into());
    }
    xdg_dir("XDG_DATA_HOME", ".local/share")
        .ok_or_else(|| Error::input("there is no home directory to keep data in; give --data-dir"))
}

fn xdg_dir(variable: &str, under_home: &str) -> Option<PathBuf> {
    let set = std::env::var_os(variable)
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    Some(
        set.or_else(|| Some(std::env::home_dir()?.join(under_home)))?
            .join("auditty"),
    )
}
