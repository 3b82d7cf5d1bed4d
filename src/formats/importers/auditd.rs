//! Linux's audit log, in which the lines that share a stamp are one event.

use std::collections::{HashMap, VecDeque};

use super::{Fields, Importer, Layout, Take, actor, resource};
use crate::domain::entry::MAX_ENTRY_BYTES;
use crate::domain::json::{Json, Text};
use crate::domain::kernel_audit::{AuditField, AuditLine, command_of};
use crate::domain::time::{TimeHints, rfc3339};
use crate::formats::input::Input;
use crate::formats::lines::{self, Line};
use crate::formats::{Flow, Record};

pub static IMPORTER: Importer =
    Importer { name: "auditd", layout: Layout::Lines { recognises, cut }, fields };

/// Events interleave, and nothing marks the end of one. So it ends once this many have begun since.
const MOST_OPEN: usize = 1024;
const NEVER_LEADS: [&str; 8] =
    ["SYSCALL", "EXECVE", "CWD", "PATH", "PROCTITLE", "SOCKADDR", "BPRM_FCAPS", "EOE"];

fn recognises(line: &str) -> bool {
    AuditLine::read(line).is_some()
}

struct Event {
    first_line: u64,
    /// None for a line that belongs to no event.
    key: Option<String>,
    /// Each ends in a line break. None for one that is too large.
    lines: Option<String>,
}

/// They end in the order in which they began.
#[derive(Default)]
struct OpenEvents {
    events: VecDeque<Event>,
    /// The number of each, counted from the first in the file.
    numbers: HashMap<String, usize>,
    ended: usize,
    bytes: usize,
}

impl OpenEvents {
    fn add(&mut self, first_line: u64, text: Option<&str>) {
        let key = text
            .and_then(AuditLine::read)
            .map(|line| [line.stamp, " ", line.node.unwrap_or_default()].concat());
        let place = match key.as_ref().and_then(|key| self.numbers.get(key)) {
            Some(number) => number - self.ended,
            None => {
                self.numbers.extend(key.clone().map(|key| (key, self.ended + self.events.len())));
                self.events.push_back(Event {
                    first_line,
                    key,
                    lines: text.map(|_| String::new()),
                });
                self.events.len() - 1
            }
        };
        if let Some((lines, text)) = self.events[place].lines.as_mut().zip(text) {
            lines.extend([text, "\n"]);
            self.bytes += text.len() + 1;
        }
    }

    fn end_all_but(&mut self, kept: usize, take: Take<'_>) -> Flow {
        while (self.events.len() > kept || self.bytes > MAX_ENTRY_BYTES)
            && let Some(event) = self.events.pop_front()
        {
            self.ended += 1;
            self.bytes -= event.lines.as_ref().map_or(0, String::len);
            event.key.and_then(|key| self.numbers.remove(&key));
            let lines = event.lines.as_ref().filter(|lines| lines.len() <= MAX_ENTRY_BYTES);
            let whole = lines
                .map(|lines| Record::Whole(Json::Array(lines.lines().map(Json::string).collect())));
            take(event.first_line, whole.unwrap_or_else(Record::too_large))?;
        }
        Flow::Continue(())
    }
}

fn cut(input: &mut Input, _: &TimeHints, take: Take<'_>) -> Flow {
    let mut open = OpenEvents::default();
    lines::read(input, &mut |number, line| {
        match line {
            // ausearch puts these between events.
            Line::Text(text) if text == "----" || text.starts_with("time->") => {}
            Line::Text(text) => open.add(number, Some(text)),
            Line::TooLarge => open.add(number, None),
            Line::Pause => return open.end_all_but(0, take),
        }
        open.end_all_but(MOST_OPEN, take)
    })?;
    open.end_all_but(0, take)
}

fn fields<'a>(record: &Json<'a>, _: &TimeHints) -> Result<Fields<'a>, String> {
    let lines =
        Vec::from_iter(record.items().iter().filter_map(|line| AuditLine::read(line.text()?)));
    let (first, time) = lines
        .first()
        .and_then(|first| Some((first, first.time()?)))
        .ok_or("the line has no audit stamp")?;
    let of_kind = |kind: &str| lines.iter().find(|line| line.kind == kind);
    let (lead, syscall) =
        (lines.iter().find(|line| !NEVER_LEADS.contains(&line.kind)), of_kind("SYSCALL"));
    let known = Vec::from_iter(lead.into_iter().chain(syscall).flat_map(AuditLine::fields));
    let field = |key: &str| known.iter().copied().find(|field| field.key == key);
    let plain = |key: &str| field(key)?.plain();
    let owned = |text: Option<&str>| text.map(|text| Text::Owned(text.into()));
    let if_set = |key| plain(key).filter(|id| !matches!(*id, "4294967295" | "-1" | "unset"));

    let action = match (lead.map(|lead| lead.kind), plain("SYSCALL").or(plain("syscall"))) {
        _ if of_kind("EXECVE").is_some() => "process.exec".into(),
        (None, Some(name)) if syscall.is_some() => format!("syscall.{name}").into(),
        (kind, _) => action_of(kind.unwrap_or(first.kind)),
    };
    let actor = match if_set("auid") {
        Some(id) => actor("user", owned(Some(id)), owned(plain("AUID"))),
        None => actor("system", owned(plain("uid")), owned(plain("UID"))),
    };
    let decoded = |key| field(key).and_then(AuditField::decoded);
    let (kind, target) = command_of(lines.iter().flat_map(AuditLine::arguments))
        .or_else(|| decoded("cmd"))
        .map(|command| ("command", command))
        .or_else(|| Some(("account", decoded("acct")?)))
        .or_else(|| Some(("service", plain("unit")?.into())))
        .or_else(|| {
            Some(("file", of_kind("PATH")?.fields().find(|field| field.key == "name")?.decoded()?))
        })
        .unzip();
    let outcome = match (plain("res"), plain("success"), plain("exit")) {
        (Some("success" | "1"), ..) | (None, Some("yes"), _) => "success",
        (None, Some("no"), Some("-1" | "-13")) => "denied",
        (Some("failed" | "0"), ..) | (None, Some("no"), _) => "failure",
        _ if lead.is_some_and(AuditLine::is_denial) => "denied",
        _ => "unknown",
    };
    Ok(vec![
        ("time", Json::string(rfc3339(time))),
        ("action", Json::String(action)),
        ("actor", actor),
        ("resource", resource(kind.unwrap_or_default(), target.map(Text::Owned))),
        ("host", owned(first.node).into()),
        ("ip", owned(plain("addr")).into()),
        ("session", owned(if_set("ses")).into()),
        ("outcome", Json::string(outcome)),
    ])
}

fn action_of(kind: &str) -> Text<'static> {
    Text::Borrowed(match kind {
        "USER_LOGIN" => "user.login",
        "USER_LOGOUT" => "user.logout",
        "USER_AUTH" => "user.auth",
        "USER_START" => "session.open",
        "USER_END" => "session.close",
        "USER_CMD" => "sudo.command",
        "ADD_USER" => "user.add",
        "DEL_USER" => "user.delete",
        "SERVICE_START" => "service.start",
        "SERVICE_STOP" => "service.stop",
        other => return format!("audit.{}", other.to_lowercase()).into(),
    })
}
