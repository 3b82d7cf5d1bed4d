//! The private PostgreSQL cluster in the data directory.
//!
//! It listens only on a Unix socket inside its own 0700 folder, which is its access control.
//! It keeps running when a command ends, because other processes share it.

mod owner;
mod programs;
mod socket;
mod start;
mod temporary;

use std::fs;
use std::path::{Path, PathBuf};

use sqlx::postgres::PgConnectOptions;

use super::Store;
use super::blocking::run_blocking;
use super::errors::{cause, wrapped_error};
use super::file_lock::FileLock;
use super::files::file_error;
use super::postgres::{ConnectionPool, PoolSize, ServerAddress};
use super::waits::Wait;
use crate::model::error::{Error, Result};
use owner::Owner;
use programs::Programs;

pub use temporary::TemporaryCluster;

const ROLE: &str = "auditty";
const DATABASE: &str = "postgres";
const PORT: u16 = 5432;

/// The private cluster of one data directory, whether or not it exists or runs.
#[derive(Debug, Clone)]
pub struct Cluster {
    data_dir: PathBuf,
    /// Where PostgreSQL's programs are, if the user said.
    bin_dir: Option<PathBuf>,
    /// False for a temporary cluster, which need not survive a power cut.
    durable: bool,
    pool_size: PoolSize,
}

impl Cluster {
    pub fn new(data_dir: PathBuf, bin_dir: Option<PathBuf>, pool_size: PoolSize) -> Self {
        Self {
            data_dir,
            bin_dir,
            durable: true,
            pool_size,
        }
    }

    pub fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    pub fn folder(&self) -> PathBuf {
        self.data_dir.join("postgres")
    }

    /// Connects, first creating and starting the cluster if need be.
    pub async fn connect(&self) -> Result<Store> {
        // Only a connection proves that the server is up.
        if let Some(store) = self.connect_if_running().await? {
            return Ok(store);
        }
        self.start().await?;
        let pool = ConnectionPool::connect(self.address()?, self.pool_size).await;
        pool.map(Store::new)
            .map_err(|error| self.start_failure(&cause(&error)))
    }

    pub async fn connect_if_running(&self) -> Result<Option<Store>> {
        if !self.folder().exists() {
            return Ok(None);
        }
        match ConnectionPool::connect(self.address()?, self.pool_size).await {
            Ok(pool) => Ok(Some(Store::new(pool))),
            // The server runs, but is full or does not answer.
            Err(error) if wrapped_error(&error).is_some() => Err(error.into()),
            Err(error) => {
                tracing::debug!(%error, "the private cluster is not running");
                Ok(None)
            }
        }
    }

    /// Starts the server unless it is running. Any number of processes may call this at once.
    pub async fn start(&self) -> Result<()> {
        let cluster = self.clone();
        let started = tokio::task::spawn_blocking(move || cluster.start_under_lock()).await;
        started.map_err(Error::unavailable)?
    }

    /// Stops the server, and blocks until it has. Returns false if it was not running.
    pub fn stop(&self) -> Result<bool> {
        if !self.folder().exists() {
            return Ok(false);
        }
        let _lock = self.lock()?;
        if self.live_pid().is_none() {
            return Ok(false);
        }
        let _wait = Wait::begin("the private PostgreSQL to stop");
        let stop = self.programs()?.run(
            "pg_ctl",
            &["stop", "-w", "-m", "fast"],
            &self.folder(),
            &self.owner()?,
        );
        stop.map(|()| true)
            .map_err(|output| Error::unavailable(format!("cannot stop PostgreSQL: {output}")))
    }

    /// A URL that psql and `--database` accept.
    pub fn url(&self) -> Result<String> {
        let host = socket::url_encoded(&socket::directory(&self.folder())?);
        Ok(format!(
            "postgresql:///{DATABASE}?host={host}&port={PORT}&user={ROLE}"
        ))
    }

    /// The folder of the programs that this cluster runs on.
    pub fn programs_dir(&self) -> Result<PathBuf> {
        // Finding them runs `postgres --version`.
        run_blocking(|| self.programs()).map(|programs| programs.dir)
    }

    fn address(&self) -> Result<ServerAddress> {
        // Set each option, or sqlx takes it from a PG* variable meant for another server.
        let options = PgConnectOptions::new_without_pgpass()
            .port(PORT)
            .username(ROLE);
        Ok(ServerAddress::of_socket(
            options.database(DATABASE),
            socket::directory(&self.folder())?,
        ))
    }

    fn programs(&self) -> Result<Programs> {
        let path = self.folder().join("PG_VERSION");
        let major = match fs::read_to_string(&path) {
            Ok(major) => major.trim().parse().ok(),
            Err(error) if self.folder().exists() => return Err(file_error("read", &path, &error)),
            Err(_) => None,
        };
        Programs::find(self.bin_dir.as_deref(), major)
    }

    fn owner(&self) -> Result<Owner> {
        Owner::of(&self.folder())
    }

    fn lock_path(&self) -> PathBuf {
        self.data_dir.join("postgres.lock")
    }

    fn lock(&self) -> Result<FileLock> {
        let path = self.lock_path();
        let reason = "another auditty, starting or stopping the private PostgreSQL";
        FileLock::acquire_blocking(&path, reason).map_err(|error| file_error("lock", &path, &error))
    }

    /// The pid in `postmaster.pid`, unless that process is shown not to be this cluster's server.
    fn live_pid(&self) -> Option<i32> {
        let pid: i32 = fs::read_to_string(self.folder().join("postmaster.pid"))
            .ok()?
            .lines()
            .next()?
            .parse()
            .ok()?;
        if nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid), None)
            == Err(nix::errno::Errno::ESRCH)
        {
            return None;
        }
        let is_other_program = fs::read_to_string(format!("/proc/{pid}/stat"))
            .is_ok_and(|stat| !stat.contains("(post") || stat.contains(") Z "));
        let is_other_cluster = fs::read_link(format!("/proc/{pid}/cwd"))
            .is_ok_and(|folder| self.folder().canonicalize().is_ok_and(|own| own != folder));
        (!is_other_program && !is_other_cluster).then_some(pid)
    }
}
