//! A world that may send to loopback, and the processes that run beside a test.

use std::fs::File;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use super::receiver::Receiver;
use super::{World, eventually, run};

/// It is killed when it is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command, log: File) -> Self {
        Self(
            command
                .stdin(Stdio::null())
                .stdout(log.try_clone().unwrap())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }

    /// Asks it to end, and returns its exit code.
    pub fn stop(mut self) -> Option<i32> {
        kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM).unwrap();
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Runs the words of `line` as a shell would split them.
pub fn words(line: &str) -> Vec<String> {
    shlex::split(line).unwrap()
}

impl World {
    /// `settings` go under `[delivery]`.
    pub fn sending(self, settings: &str) -> Self {
        self.write(
            "auditty.toml",
            format!(
                "[delivery]\nallow_http = true\nallow_networks = [\"127.0.0.1/32\"]\n{settings}"
            ),
        );
        self
    }

    pub fn type_in(&self, line: &str) -> super::Output {
        self.run(&words(line).iter().map(String::as_str).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn does(&self, line: &str) -> Value {
        self.type_in(&format!("{line} --json")).ok().json()
    }

    #[track_caller]
    pub fn lists(&self, line: &str) -> Vec<Value> {
        self.type_in(&format!("{line} --json")).ok().json_lines()
    }

    /// The list, once `condition` holds for it.
    #[track_caller]
    pub fn until(&self, line: &str, condition: impl Fn(&[Value]) -> bool) -> Vec<Value> {
        let mut list = Vec::new();
        eventually(line, || {
            list = self.lists(line);
            condition(&list)
        });
        list
    }

    #[track_caller]
    pub fn until_count(&self, line: &str, count: usize) -> Vec<Value> {
        self.until(&format!("{line} --limit 0"), |list| list.len() == count)
    }

    /// Adds a webhook for the actions `step.*`.
    #[track_caller]
    pub fn hook(&self, name: &str, receiver: &Receiver, options: &str) -> Value {
        self.does(&format!(
            "webhook add {name} {} --events 'step.*' {options}",
            receiver.url()
        ))
    }

    /// Imports records as news.
    #[track_caller]
    pub fn happen(&self, records: impl AsRef<[u8]>) {
        run(
            &mut self.command(&["import", "-", "--deliver"]),
            records.as_ref(),
        )
        .ok();
    }

    pub fn log_file(&self, name: &str) -> File {
        File::options()
            .create(true)
            .append(true)
            .open(self.path(name))
            .unwrap()
    }

    /// Returns once it is at work. What it prints goes to `worker.log`.
    pub fn worker(&self) -> Running {
        self.run(&["org", "list"]).ok();
        let worker = Running::start(&mut self.command(&["worker"]), self.log_file("worker.log"));
        let listed = format!(
            "SELECT count(*) FROM auditty.workers WHERE about::json ->> 'pid' = '{}'",
            worker.0.id()
        );
        eventually("a worker", || self.sql(&listed) == "1");
        worker
    }

    /// Waits until the workers have read the whole log, and nothing is being sent or due.
    #[track_caller]
    pub fn settles(&self) {
        let busy = "SELECT EXISTS (SELECT FROM auditty.deliveries WHERE status IN ('pending', 'delivering'))
            OR EXISTS (SELECT FROM auditty.heads head LEFT JOIN auditty.counters ON counters.org_id = head.org_id AND name = 'reacted'
                       WHERE coalesce(number, 0) < seq)
            OR EXISTS (SELECT FROM auditty.endpoints JOIN auditty.heads USING (org_id)
                       WHERE kind = 'webhook' AND settings::json ->> 'disabled' IS NULL AND (state::json ->> 'cursor')::bigint < seq)";
        eventually("the workers' catching up", || self.sql(busy) == "f");
    }
}

/// One field of each.
pub fn column(list: &[Value], field: &str) -> Vec<Value> {
    list.iter().map(|item| item[field].clone()).collect()
}
