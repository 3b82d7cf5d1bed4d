//! A primary and a synchronous standby on loopback, set up as docs/high-availability.md says.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};
use tempfile::TempDir;

use crate::support::{
    World, clean_command, eventually, postgres_program, psql, reachable_folder, run,
};

/// No other test takes ports of this address, so a stopped node can come back on its own.
pub const HOST: &str = "127.0.0.3";

const RECIPE: &str = "
cluster_name = 'audit'
synchronous_standby_names = 'audit'
wal_keep_size = '1GB'
";
/// No test cuts the power, so nothing need reach the disk.
const TEST_SETTINGS: &str = "
fsync = off
shared_buffers = 16MB
unix_socket_directories = '.'
";
const ACCESS: &str = "
local all all trust
host all guarded 127.0.0.0/8 scram-sha-256
host all all 127.0.0.0/8 trust
host replication replicator 127.0.0.0/8 trust
";

/// One PostgreSQL server. It is stopped when it is dropped.
pub struct Node {
    folder: TempDir,
    pub port: u16,
    postmaster: Option<Child>,
}

/// PostgreSQL refuses to run as root.
fn owner() -> Option<User> {
    let postgres = || User::from_name("postgres").unwrap().unwrap();
    Uid::effective().is_root().then(postgres)
}

impl Node {
    fn empty() -> Self {
        let folder = reachable_folder();
        let uid = owner().map(|user| user.uid.as_raw());
        std::os::unix::fs::chown(folder.path(), uid, None).unwrap();
        let spare = TcpListener::bind((HOST, 0)).unwrap();
        Self {
            folder,
            port: spare.local_addr().unwrap().port(),
            postmaster: None,
        }
    }

    /// Its data directory, which holds its socket too.
    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn address(&self) -> String {
        format!("{HOST}:{}", self.port)
    }

    fn program(&self, name: &str) -> Command {
        let mut command = clean_command(postgres_program(name));
        command.env("PGDATA", self.data());
        command.current_dir(self.folder.path());
        if let Some(user) = owner() {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    fn admin_url(&self) -> String {
        format!("postgres://postgres@{}/postgres", self.address())
    }

    /// Runs SQL as a superuser.
    #[track_caller]
    pub fn sql(&self, statement: &str) -> String {
        psql(&self.admin_url(), statement).ok().stdout.trim().into()
    }

    pub fn set(&self, setting: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {setting} = '{value}'"));
        self.sql("SELECT pg_reload_conf()");
        eventually(setting, || self.sql(&format!("SHOW {setting}")) == value);
    }

    pub fn start(&mut self) {
        let log = self.folder.path().join("server.log");
        let mut postgres = self.program("postgres");
        postgres.args(["-h", HOST, "-p", &self.port.to_string()]);
        postgres.stdin(Stdio::null()).stdout(Stdio::null());
        self.postmaster = Some(
            postgres
                .stderr(File::create(&log).unwrap())
                .spawn()
                .unwrap(),
        );
        eventually("a database", || {
            let exit = self.postmaster.as_mut().unwrap().try_wait().unwrap();
            assert!(exit.is_none(), "{}", fs::read_to_string(&log).unwrap());
            psql(&self.admin_url(), "SELECT 1").code == 0
        });
    }

    /// Discards this node's data, and makes it the synchronous standby of `primary`.
    pub fn follow(&mut self, primary: &Node) {
        if self.data().exists() {
            fs::remove_dir_all(self.data()).unwrap();
        }
        let source = format!("postgres://replicator@{}", primary.address());
        let mut copy = self.program("pg_basebackup");
        copy.args(["--dbname", &source, "--write-recovery-conf"]);
        copy.args(["--checkpoint=fast", "--no-sync", "--pgdata"]);
        run(copy.arg(self.data()), b"").ok();
        self.start();
        let state = "SELECT sync_state FROM pg_stat_replication";
        eventually("a synchronous standby", || primary.sql(state) == "sync");
    }

    pub fn promote(&self) {
        run(self.program("pg_ctl").args(["promote", "--wait"]), b"").ok();
    }

    /// Stops the postmaster, so that it starts no more children, and signals each of those.
    fn signal_children(&self, signal: Signal) {
        let postmaster = self.postmaster.as_ref().unwrap().id();
        kill(Pid::from_raw(postmaster as i32), Signal::SIGSTOP).unwrap();
        let mut list = Command::new("ps");
        let processes = run(list.args(["-A", "-o", "pid=", "-o", "ppid="]), b"").ok();
        for line in processes.stdout.lines() {
            let (pid, parent) = line.trim().split_once(' ').unwrap();
            if parent.trim() == postmaster.to_string() {
                kill(Pid::from_raw(pid.parse().unwrap()), signal).unwrap();
            }
        }
    }

    /// Its connections stay open, and nothing answers.
    pub fn freeze(&self) {
        self.signal_children(Signal::SIGSTOP);
    }

    /// Every backend and WAL sender gets SIGKILL. The postmaster only frees the shared memory.
    pub fn kill(&mut self) {
        self.signal_children(Signal::SIGKILL);
        let mut postmaster = self.postmaster.take().unwrap();
        for signal in [Signal::SIGQUIT, Signal::SIGCONT] {
            kill(Pid::from_raw(postmaster.id() as i32), signal).unwrap();
        }
        postmaster.wait().unwrap();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if self.postmaster.is_some() {
            self.kill();
        }
    }
}

/// A primary and its standby. The role `auditty` owns the database `audit`, and is no superuser.
pub fn primary_and_standby() -> (Node, Node) {
    let mut primary = Node::empty();
    let options = ["--username=postgres", "--encoding=UTF8", "--no-sync"];
    run(primary.program("initdb").args(options), b"").ok();
    fs::write(primary.data().join("pg_hba.conf"), ACCESS).unwrap();
    let config = primary.data().join("postgresql.conf");
    let mut config = File::options().append(true).open(config).unwrap();
    write!(config, "{RECIPE}{TEST_SETTINGS}").unwrap();
    primary.start();
    let early = format!(
        "{}?options=-csynchronous_commit%3Dlocal",
        primary.admin_url()
    );
    psql(&early, "CREATE ROLE replicator LOGIN REPLICATION").ok();
    let mut standby = Node::empty();
    standby.follow(&primary);
    primary.sql("CREATE ROLE auditty LOGIN");
    primary.sql("CREATE DATABASE audit OWNER auditty");
    (primary, standby)
}

pub fn url_of(addresses: &[String]) -> String {
    format!("postgresql://auditty@{}/audit", addresses.join(","))
}

/// A machine with a data directory of its own, whose URL names these nodes.
pub fn machine(nodes: [&Node; 2]) -> World {
    World {
        folder: reachable_folder(),
        url: Some(url_of(&nodes.map(Node::address))),
    }
}
