//! Finds the entries that only repeat what another has reported, and sets `metadata.secondary` on
//! them, so that the saved queries count each event once.
//!
//! One wrong password leaves up to four lines, of which any may be missing. So the importers name
//! the [`Step`] that a line reports, and this module remembers the steps of each recent connection.

mod queue;
mod statements;

use std::hash::{BuildHasher, Hash};
use std::sync::Mutex;

use chrono::TimeDelta;
use foldhash::HashMap;
use foldhash::quality::RandomState;
use strum::EnumCount;

use super::address;
use super::entry::Entry;
use super::json::Json;
use super::lock::Locked;
use super::time::Time;

pub use queue::MarkingQueue;
use statements::Statement;

/// A process id that comes again after this long is another connection.
const MAX_CONNECTION_PAUSE: TimeDelta = TimeDelta::minutes(10);
/// A client offers its keys in a row, faster than anybody types a password.
const MAX_KEY_PAUSE: TimeDelta = TimeDelta::seconds(1);
/// At least this many connections and requests are remembered, and at most twice as many.
const REMEMBERED: usize = 20_000;

/// The part of a login that a line reports. It is stored as `metadata.step`.
#[derive(Debug, Clone, Copy, PartialEq, EnumCount, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Step {
    /// There is no such account.
    InvalidUser,
    /// The account may not log in.
    Refused,
    /// A key was refused, or the client asked which methods there are.
    Probe,
    /// A PAM module refused the password. A later module may still accept it.
    PamModule,
    /// SSSD, which is asked last, checked the password.
    PamDirectory,
    /// PAM as a whole refused the password.
    Pam,
    /// The program refused the password.
    Password,
    /// auditd's record of `Pam`.
    AuditPam,
    /// auditd's record of `Password`.
    AuditPassword,
    /// auditd's record of a failed login.
    AuditLogin,
    /// A count of the failures so far, or the news that there were too many.
    Summary,
    /// The client left without logging in.
    Disconnect,
}

impl Step {
    /// Whether there is such a line for each password, and not just one for a connection.
    fn comes_with_each_attempt(self) -> bool {
        matches!(
            self,
            Self::PamModule
                | Self::PamDirectory
                | Self::Pam
                | Self::Password
                | Self::AuditPam
                | Self::AuditPassword
        )
    }
}

/// What is remembered of earlier entries. They reach it through a [`MarkingQueue`].
#[derive(Default)]
pub struct SecondaryMarker {
    hasher: RandomState,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    connections: Recent<Connection>,
    /// Requests whose outcome has been reported, and whose last record is still to come.
    open_requests: Recent<()>,
    /// The last statement of each database session, until another line repeats it.
    statements: Recent<Statement>,
}

/// A line about a login.
struct Report {
    step: Step,
    time: Option<Time>,
    /// Hashes, of the name and of the address.
    user: Option<u64>,
    address: Option<u64>,
    /// More than 1 for `message repeated N times`.
    lines: u32,
}

#[derive(Default)]
struct Connection {
    last_time: Option<Time>,
    user: Option<u64>,
    address: Option<u64>,
    /// The number of lines so far for each step.
    lines: [u32; Step::COUNT],
    attempts: u32,
}

impl SecondaryMarker {
    fn mark(&self, sender: &str, entry: &mut Entry<'_>) {
        let is_secondary = match entry.fields.text_at(&["source"]) {
            Some("kubernetes" | "vault") => self.repeats_request(sender, &entry.fields),
            _ => self.repeats_attempt(sender, entry),
        };
        if is_secondary == Some(true) {
            set_secondary(&mut entry.fields, true);
        }
    }

    fn hash(&self, value: impl Hash) -> u64 {
        self.hasher.hash_one(value)
    }

    /// sudo logs no process id, so its user stands for one.
    fn process_key(&self, sender: &str, fields: &Json<'_>) -> u64 {
        let process = fields
            .text_at(&["metadata", "pid"])
            .or_else(|| fields.text_at(&["actor", "name"]));
        self.hash((sender, fields.text_at(&["host"]), process))
    }

    fn repeats_attempt(&self, sender: &str, entry: &Entry<'_>) -> Option<bool> {
        let text = |path: &[&str]| entry.fields.text_at(path);
        let step = step_of(&entry.fields)?;
        let name = text(&["actor", "name"]);
        if !matches!(text(&["outcome"]), Some("failure" | "denied"))
            || text(&["metadata", "secondary"]).is_some()
        {
            return None;
        }
        let repeats = text(&["metadata", "repeated"]).and_then(|count| count.parse().ok());
        let report = Report {
            step,
            time: entry.time,
            user: name.map(|name| self.hash(name)),
            address: text(&["ip"])
                .and_then(address::parse)
                .map(|ip| self.hash(ip)),
            lines: repeats.unwrap_or(1),
        };
        let key = self.process_key(sender, &entry.fields);
        let mut memory = self.memory.locked();
        let known = memory.connections.remove(key);
        let mut connection = known
            .filter(|connection| connection.goes_on_with(&report))
            .unwrap_or_default();
        let is_new = connection.add(&report);
        memory.connections.insert(key, connection);
        Some(!is_new)
    }

    fn session_key(&self, sender: &str, fields: &Json<'_>) -> u64 {
        let text = |path: &[&str]| fields.text_at(path);
        let session = text(&["session"]).or_else(|| text(&["actor", "id"]));
        self.hash((sender, text(&["host"]), session))
    }

    fn repeats_statement(&self, session: u64, statement: &Statement) -> bool {
        let mut memory = self.memory.locked();
        let earlier = memory.statements.remove(session);
        let is_repeat = earlier.is_some_and(|earlier| statement.repeats(&earlier));
        if !is_repeat {
            memory.statements.insert(session, statement.shortened());
        }
        is_repeat
    }

    /// An exec's `ResponseStarted` and a refused request to Vault state the outcome already. They
    /// count, since the last record can come hours later, or never.
    fn repeats_request(&self, sender: &str, fields: &Json<'_>) -> Option<bool> {
        let (request, stage) = fields.text_at(&["id"])?.rsplit_once('/')?;
        if fields.text_at(&["outcome"]) == Some("unknown") {
            return None;
        }
        let key = self.hash((sender, request));
        let mut memory = self.memory.locked();
        if matches!(stage, "ResponseStarted" | "request") {
            memory.open_requests.insert(key, ());
            return None;
        }
        Some(memory.open_requests.remove(key).is_some())
    }
}

/// Whether an entry may be marked, or may affect how another is.
pub fn may_be_marked(fields: &Json<'_>) -> bool {
    matches!(
        fields.text_at(&["source"]),
        Some("kubernetes" | "vault" | "syslog" | "journald" | "auditd" | "postgres")
    )
}

fn step_of(fields: &Json<'_>) -> Option<Step> {
    let step = fields.text_at(&["metadata", "step"])?.parse().ok()?;
    matches!(
        fields.text_at(&["source"])?,
        "syslog" | "journald" | "auditd"
    )
    .then_some(step)
}

fn set_secondary(fields: &mut Json<'_>, is_secondary: bool) {
    if let Some(Json::Object(metadata)) = fields.get_mut("metadata") {
        metadata.retain(|(key, _)| key != "secondary");
        if is_secondary {
            metadata.insert(0, ("secondary".into(), Json::Bool(true)));
        }
    }
}

impl Connection {
    fn pause_before(&self, report: &Report) -> TimeDelta {
        let times = self.last_time.zip(report.time);
        times.map_or(TimeDelta::zero(), |(last, time)| (time - last).abs())
    }

    fn goes_on_with(&self, report: &Report) -> bool {
        let differ = |a: Option<u64>, b: Option<u64>| a.zip(b).is_some_and(|(a, b)| a != b);
        let earlier = self.lines[report.step as usize];
        let starts_again = match report.step {
            Step::InvalidUser | Step::Disconnect => earlier > 0,
            // Where these are all that is logged, each password has one.
            Step::AuditLogin => {
                let is_only_step = self.lines.iter().filter(|lines| **lines > 0).count() == 1;
                earlier > 0 && is_only_step && self.pause_before(report) >= MAX_KEY_PAUSE
            }
            _ => false,
        };
        !starts_again
            && !differ(self.user, report.user)
            && !differ(self.address, report.address)
            && self.pause_before(report) <= MAX_CONNECTION_PAUSE
    }

    /// Whether the line tells of an attempt that no earlier one did.
    fn add(&mut self, report: &Report) -> bool {
        self.last_time = report.time.or(self.last_time);
        self.user = report.user.or(self.user);
        self.address = report.address.or(self.address);
        let lines = &mut self.lines[report.step as usize];
        *lines = lines.saturating_add(report.lines);
        let attempts = if report.step.comes_with_each_attempt() {
            *lines
        } else {
            1
        };
        let is_new = attempts > self.attempts;
        self.attempts = self.attempts.max(attempts);
        is_new
    }
}

/// A map that forgets what has not been inserted for long.
struct Recent<T> {
    newer: HashMap<u64, T>,
    older: HashMap<u64, T>,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self {
            newer: HashMap::default(),
            older: HashMap::default(),
        }
    }
}

impl<T> Recent<T> {
    fn insert(&mut self, key: u64, value: T) {
        if self.newer.len() >= REMEMBERED {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(key, value);
    }

    fn remove(&mut self, key: u64) -> Option<T> {
        self.newer.remove(&key).or_else(|| self.older.remove(&key))
    }
}
