//! Sigma's `process_creation` and `file_event` on Linux, from auditd, sudo and recorded shells.

use super::auditd::{lines_of, value_of};
use super::{Event, EventTest};
use crate::model::json::{Json, Text};
use crate::model::recording::command::LEADING_WORDS;

/// Programs that only run the command that follows them, with their options that take a value.
const WRAPPERS: [(&str, &[&str]); 10] = [
    ("sudo", &["-u", "-g", "-h", "-p", "-C", "-D"]),
    ("doas", &["-u", "-C"]),
    ("env", &["-u", "-C"]),
    ("nohup", &[]),
    ("setsid", &[]),
    ("nice", &["-n"]),
    ("xargs", &["-I", "-n", "-P", "-d"]),
    ("exec", &["-a"]),
    ("command", &[]),
    ("time", &[]),
];

/// Each is tried with the rest of the line, so a line of nothing else would be slow.
const MAX_WRAPPERS: usize = 8;

/// What is known of a process, apart from its command.
#[derive(Default)]
struct Process<'e> {
    image: Option<Text<'e>>,
    directory: Option<Text<'e>>,
    user: Option<Text<'e>>,
    session: Option<Text<'e>>,
    id: Option<Text<'e>>,
    parent_id: Option<Text<'e>>,
}

impl<'e> Process<'e> {
    fn of_audit_event(entry: &'e Json<'_>) -> Self {
        let mut process = Self::default();
        let lines = lines_of(entry).map(|(_, line)| line);
        for line in lines.filter(|line| matches!(line.kind, "SYSCALL" | "CWD" | "USER_CMD")) {
            for field in line.fields() {
                let slot = match (field.key, line.kind) {
                    ("cwd", _) => &mut process.directory,
                    ("ses", _) => &mut process.session,
                    // In USER_CMD, these describe sudo and its caller.
                    (_, "USER_CMD") => continue,
                    ("exe", _) => &mut process.image,
                    ("pid", _) => &mut process.id,
                    ("ppid", _) => &mut process.parent_id,
                    // An enriched log has the name after the number.
                    ("uid" | "UID", _) => &mut process.user,
                    _ => continue,
                };
                *slot = Some(value_of(field));
            }
        }
        if process.user.as_deref() == Some("0") {
            process.user = Some("root".into());
        }
        process
    }

    /// From a line of sudo, doas or pkexec, or a command in a recorded shell.
    fn of_logged_command(entry: &'e Json<'_>) -> Self {
        let message = entry.text_at(&["message"]).unwrap_or_default();
        let settings = message.split("COMMAND=").next().unwrap_or_default();
        let between =
            |start: &str, end: &str| Some(settings.split_once(start)?.1.split_once(end)?.0);
        let directory = between("PWD=", " ;").or_else(|| between("[CWD=", "]"));
        let user = entry.text_at(&["metadata", "run_as"]);
        let user = user.or_else(|| entry.text_at(&["actor", "name"]));
        Self {
            directory: directory
                .or_else(|| entry.text_at(&["metadata", "cwd"]))
                .map(Text::from),
            user: user
                .or_else(|| entry.text_at(&["actor", "id"]))
                .map(Text::from),
            ..Self::default()
        }
    }

    fn passes(
        &self,
        entry: &Json<'_>,
        image: Option<&str>,
        (key, value): (&str, &str),
        test: EventTest<'_>,
    ) -> bool {
        let fields = Json::object([
            ("Image", image.into()),
            (key, Json::string(value)),
            ("CurrentDirectory", self.directory.as_deref().into()),
            ("User", self.user.as_deref().into()),
            ("LogonId", self.session.as_deref().into()),
            ("ProcessId", self.id.as_deref().into()),
            ("ParentProcessId", self.parent_id.as_deref().into()),
            ("Computer", entry.text_at(&["host"]).into()),
        ]);
        test(&Event {
            entry,
            roots: &[&fields],
            text: &Json::Array(vec![image.into(), Json::string(value)]),
        })
    }
}

pub(super) fn any_process(entry: &Json<'_>, test: EventTest<'_>) -> bool {
    let process = match entry.text_at(&["source"]) {
        Some("auditd") => Process::of_audit_event(entry),
        _ => Process::of_logged_command(entry),
    };
    let command = match entry.text_at(&["resource", "type"]) {
        Some("command") => entry.text_at(&["resource", "id"]),
        _ => entry.text_at(&["message"]),
    };
    let Some(command) = command else {
        return false;
    };
    let mut passes = |image: Option<&str>, command: &str| {
        process.passes(entry, image, ("CommandLine", command), test)
    };
    if process.image.is_some() {
        return passes(process.image.as_deref(), command);
    }
    if entry.text_at(&["action"]) != Some("shell.command") {
        return passes(Some(&image_of(command)), command);
    }
    let parts = simple_commands(command);
    // A rule may look for the pipe itself.
    (parts.len() > 1 && passes(None, command))
        || parts.into_iter().any(|part| {
            let commands = std::iter::successors(Some(from_program_on(part)), |it| wrapped(it));
            commands
                .take(MAX_WRAPPERS)
                .any(|command| passes(Some(&image_of(command)), command))
        })
}

pub(super) fn any_created_file(entry: &Json<'_>, test: EventTest<'_>) -> bool {
    let process = Process::of_audit_event(entry);
    let mut paths = lines_of(entry).filter(|(_, line)| line.kind == "PATH");
    paths.any(|(_, line)| {
        let is_created = line
            .fields()
            .any(|field| matches!((field.key, field.value), ("nametype" | "objtype", "CREATE")));
        let name = line.fields().find(|field| field.key == "name");
        let Some(name) = name.filter(|_| is_created).map(value_of) else {
            return false;
        };
        let path = match &process.directory {
            Some(directory) if !name.starts_with('/') => {
                let name = name.trim_start_matches("./");
                format!("{}/{name}", directory.trim_end_matches('/'))
            }
            _ => name.into_owned(),
        };
        process.passes(
            entry,
            process.image.as_deref(),
            ("TargetFilename", &path),
            test,
        )
    })
}

/// Rules ask how the program's path ends, so a bare name gets the usual folder.
fn image_of(command: &str) -> Text<'_> {
    let program = first_word(command).0.trim_matches(['"', '\'', '\\']);
    match program.contains('/') {
        true => program.into(),
        false => format!("/usr/bin/{program}").into(),
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// The commands between a line's `|`, `;`, `&` and parentheses.
fn simple_commands(line: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut quote = None;
    let mut bytes = line.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match (quote, byte) {
            (None | Some(b'"'), b'\\') => _ = bytes.next(),
            (Some(open), _) if byte == open => quote = None,
            // `"$(curl …)"` runs a command, and is still a part of the one around it.
            (Some(b'"'), b'(') if line[..at].ends_with('$') => {
                let inner = line[at + 1..].split(['(', ')', '|', ';']).next();
                parts.extend(inner.map(str::trim));
            }
            (Some(_), _) => {}
            (None, b'"' | b'\'') => quote = Some(byte),
            // `2>&1` and `&>file` redirect.
            (None, b'&') if line[..at].ends_with(['>', '<']) || line[at + 1..].starts_with('>') => {
            }
            (None, b'|' | b';' | b'&' | b'\n' | b'(' | b')' | b'`') => {
                parts.push(line[start..at].trim());
                start = at + 1;
            }
            _ => {}
        }
    }
    parts.push(line[start..].trim());
    parts.retain(|part| !part.is_empty());
    parts
}

/// `ls` for `LANG=C ls` or `then ls`. A line that only sets a variable stays as it is.
fn from_program_on(mut command: &str) -> &str {
    loop {
        let (word, rest) = first_word(command);
        if rest.is_empty() || !(word.contains('=') || LEADING_WORDS.contains(&word)) {
            return command;
        }
        command = rest;
    }
}

/// `ls` for `sudo -u ops ls`.
fn wrapped(command: &str) -> Option<&str> {
    let (program, mut rest) = first_word(command);
    let name = program.rsplit('/').next()?;
    let (_, takes_value) = WRAPPERS.iter().find(|(wrapper, _)| *wrapper == name)?;
    while rest.starts_with('-') {
        let (option, after) = first_word(rest);
        rest = match takes_value.contains(&option) {
            true => first_word(after).1,
            false => after,
        };
    }
    (!rest.is_empty()).then(|| from_program_on(rest))
}
