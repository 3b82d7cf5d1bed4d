//! What the tests stand on: one cluster for all, and a database and a folder for each.

pub mod proxy;
pub mod receiver;
pub mod sending;
pub mod serving;
pub mod terminal;

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use terminal::{Terminal, timeout};

pub const BINARY: &str = env!("CARGO_BIN_EXE_auditty");

struct SharedCluster {
    url: String,
    programs: PathBuf,
    /// Stops and removes the cluster when this process ends and its input closes.
    _janitor: Child,
}

static CLUSTER: LazyLock<SharedCluster> = LazyLock::new(|| {
    let folder = reachable_folder().keep();
    let janitor = Command::new("sh")
        .args([
            "-c",
            r#"read -r _; "$1" --data-dir "$2" db stop; rm -rf "$2""#,
            "janitor",
            BINARY,
        ])
        .arg(&folder)
        .env_clear()
        .env("PATH", "/usr/bin:/bin")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()
        .unwrap();
    let ask = |arguments: &[&str]| {
        run(
            clean_command(BINARY)
                .arg("--data-dir")
                .arg(&folder)
                .args(arguments)
                .arg("--json"),
            b"",
        )
        .ok()
        .json()
    };
    let programs = PathBuf::from(
        ask(&["db", "install", "--yes"])["programs"]
            .as_str()
            .unwrap(),
    );
    let url = ask(&["db", "url"])["url"].as_str().unwrap().to_owned();
    let settings = [
        "-c",
        "ALTER SYSTEM SET fsync = off",
        "-c",
        "SELECT pg_reload_conf()",
    ];
    run(
        Command::new(programs.join("psql"))
            .args([&url, "-X"])
            .args(settings),
        b"",
    )
    .ok();
    SharedCluster {
        url,
        programs,
        _janitor: janitor,
    }
});

pub fn postgres_program(name: &str) -> PathBuf {
    CLUSTER.programs.join(name)
}

/// As root, PostgreSQL runs as another user, who must be able to pass through.
pub fn reachable_folder() -> TempDir {
    let folder = tempfile::Builder::new()
        .prefix("auditty-test-")
        .tempdir()
        .unwrap();
    fs::set_permissions(folder.path(), Permissions::from_mode(0o711)).unwrap();
    folder
}

/// A command that the developer's own settings cannot reach.
pub fn clean_command(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    command.env_clear().envs(base_environment());
    command
}

fn base_environment() -> Vec<(String, String)> {
    let fixed = [
        ("AUDITTY_CONFIG", "/dev/null"),
        ("LANG", "C.UTF-8"),
        ("TERM", "xterm-256color"),
        ("NO_PROXY", "localhost,127.0.0.0/8,::1"),
    ];
    let is_passed_on = |name: &str| name == "PATH" || name.to_lowercase().ends_with("_proxy");
    let passed_on = std::env::vars().filter(|(name, _)| is_passed_on(name));
    passed_on
        .chain(fixed.map(|(name, value)| (name.into(), value.into())))
        .collect()
}

#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self:?}");
        self
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) -> Self {
        assert!(self.stderr.contains(cause), "no \"{cause}\" in {self:?}");
        self.exits(code)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    pub fn json_lines(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

pub fn spawn(command: &mut Command) -> Child {
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

pub fn finish(child: Child) -> Output {
    let output = child.wait_with_output().unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    Output {
        code: output.status.code().unwrap_or(-1),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

pub fn run(command: &mut Command, input: &[u8]) -> Output {
    let mut child = spawn(command);
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        finish(child)
    })
}

/// Waits for something that must come about; the limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < timeout(), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

pub fn lines(records: impl IntoIterator<Item = Value>) -> String {
    records
        .into_iter()
        .map(|record| format!("{record}\n"))
        .collect()
}

/// Records with ids, a second apart.
pub fn numbered(count: usize) -> String {
    lines((1..=count).map(|n| json!({"id": format!("n{n}"), "time": 1_772_366_400 + n, "action": "step.take", "actor": format!("u{}", n % 7)})))
}

/// An asciicast of 80x24 that began at noon on 2026-03-01.
pub fn cast(events: impl IntoIterator<Item = Value>) -> String {
    lines(
        [json!({"version": 2, "width": 80, "height": 24, "timestamp": 1_772_366_400})]
            .into_iter()
            .chain(events),
    )
}

/// A session of several chunks: line `n` appears at second `n`.
pub fn long_cast() -> String {
    cast((1..=4000).map(|n| {
        json!([
            n,
            "o",
            format!(
                "\u{1b}[3{}mline {n}.\u{1b}[m {}\r\n",
                n % 8,
                "filler ".repeat(9)
            )
        ])
    }))
}

/// One test's own auditty.
pub struct World {
    pub folder: TempDir,
    /// None uses a private cluster in the folder.
    pub url: Option<String>,
}

impl World {
    pub fn new() -> Self {
        Self::with_database("")
    }

    /// `options` follow `CREATE DATABASE name`.
    pub fn with_database(options: &str) -> Self {
        static DATABASES: AtomicU32 = AtomicU32::new(0);
        let name = format!("test{}", DATABASES.fetch_add(1, Ordering::Relaxed));
        psql(&CLUSTER.url, &format!("CREATE DATABASE {name} {options}")).ok();
        Self {
            folder: reachable_folder(),
            url: Some(CLUSTER.url.replacen("/postgres?", &format!("/{name}?"), 1)),
        }
    }

    pub fn private() -> Self {
        LazyLock::force(&CLUSTER);
        Self {
            folder: reachable_folder(),
            url: None,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn program(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Command {
        let mut command = clean_command(program);
        command
            .current_dir(self.folder.path())
            .args(arguments)
            .env("AUDITTY_DATA_DIR", self.path("data"));
        command.envs(
            Some(("AUDITTY_CONFIG", self.path("auditty.toml"))).filter(|(_, path)| path.exists()),
        );
        command.envs(self.url.iter().map(|url| ("AUDITTY_DATABASE_URL", url)));
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        self.program(BINARY, arguments)
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        run(&mut self.command(arguments), b"")
    }

    /// Runs a shell script in which `auditty` is a command.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = self.program("/bin/sh", &["-c", script]);
        command.env(
            "PATH",
            format!(
                "{}:/usr/bin:/bin",
                Path::new(BINARY).parent().unwrap().display()
            ),
        );
        command
    }

    pub fn try_import(&self, content: impl AsRef<[u8]>) -> Output {
        run(
            &mut self.command(&["import", "-", "--json"]),
            content.as_ref(),
        )
    }

    /// The numbers of imported and duplicate records.
    #[track_caller]
    pub fn import(&self, content: impl AsRef<[u8]>) -> (u64, u64) {
        let summary = self.try_import(content).ok().json();
        (
            summary["imported"].as_u64().unwrap(),
            summary["duplicates"].as_u64().unwrap(),
        )
    }

    #[track_caller]
    pub fn search(&self, query: &str) -> Vec<Value> {
        self.run(&["search", query, "--json", "--limit", "0"])
            .ok()
            .json_lines()
    }

    #[track_caller]
    pub fn count(&self, query: &str) -> u64 {
        self.run(&["search", query, "--json", "--count"])
            .ok()
            .json()["count"]
            .as_u64()
            .unwrap()
    }

    #[track_caller]
    pub fn show(&self, seq: u64) -> Value {
        self.run(&["show", &seq.to_string(), "--json"]).ok().json()
    }

    /// The number of entries, after checking the chain and the index.
    #[track_caller]
    pub fn verified(&self) -> u64 {
        self.run(&["verify", "--full", "--json"]).ok().json()["entries"]
            .as_u64()
            .unwrap()
    }

    /// Imports a recording, and returns its id.
    #[track_caller]
    pub fn import_recording(&self, content: impl AsRef<[u8]>, options: &[&str]) -> String {
        self.write("recording", content);
        self.run(&[&["recording", "import", "recording", "--json"], options].concat())
            .ok()
            .json()["id"]
            .as_str()
            .unwrap()
            .into()
    }

    #[track_caller]
    pub fn recordings(&self, options: &[&str]) -> Vec<Value> {
        self.run(&[&["recording", "list", "--json"], options].concat())
            .ok()
            .json_lines()
    }

    #[track_caller]
    pub fn export_recording(&self, id: &Value, format: &str) -> String {
        self.run(&[
            "recording",
            "export",
            id.as_str().unwrap(),
            "--format",
            format,
        ])
        .ok()
        .stdout
    }

    pub fn database_url(&self) -> String {
        self.url
            .clone()
            .unwrap_or_else(|| self.run(&["db", "url"]).ok().stdout.trim().into())
    }

    #[track_caller]
    pub fn sql(&self, statement: &str) -> String {
        psql(&self.database_url(), statement)
            .ok()
            .stdout
            .trim()
            .into()
    }

    /// Runs SQL as a superuser would, past the triggers. If it names `entries`, blocks first become
    /// rows again, so that it finds every entry there.
    #[track_caller]
    pub fn tamper(&self, statement: &str) {
        let unpack = if statement.contains(" entries") {
            "INSERT INTO entries SELECT seq, time, org_id, dup, hash, line FROM packed_entries; DELETE FROM blocks;"
        } else {
            ""
        };
        self.sql(&format!(
            "SET session_replication_role = replica; SET search_path = auditty; {unpack} {statement}"
        ));
    }

    /// Does `work` while the database's clock, which dates the entries, is 200 days behind.
    pub fn long_ago<T>(&self, work: impl FnOnce() -> T) -> T {
        let database = self.sql("SELECT current_database()");
        self.sql(&format!(
            "CREATE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql
                 AS $$ SELECT pg_catalog.clock_timestamp() - interval '200 days' $$;
             ALTER DATABASE {database} SET search_path = public, pg_catalog"
        ));
        let result = work();
        self.sql(&format!(
            "ALTER DATABASE {database} RESET search_path;
             CREATE OR REPLACE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql
                 AS $$ SELECT pg_catalog.clock_timestamp() $$"
        ));
        result
    }

    pub fn dump(&self) -> String {
        run(
            Command::new(postgres_program("pg_dump")).arg(self.database_url()),
            b"",
        )
        .ok()
        .stdout
    }

    pub fn dashboard(&self, arguments: &[&str]) -> Terminal {
        Terminal::start(&self.command(arguments), 80, 24)
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if self.url.is_none() {
            self.run(&["db", "stop"]);
        }
    }
}

pub fn psql_command(url: &str) -> Command {
    let mut command = Command::new(postgres_program("psql"));
    command
        .args([url, "-XqAt", "-v", "ON_ERROR_STOP=1"])
        .env("PGCLIENTENCODING", "UTF8");
    command
}

pub fn psql(url: &str, statement: &str) -> Output {
    run(psql_command(url).args(["-c", statement]), b"")
}
