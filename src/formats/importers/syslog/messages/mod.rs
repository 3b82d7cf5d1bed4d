//! What the messages of logins, sudo and account tools mean, whether syslog or the journal carries
//! them. The program's name chooses the parser, so most lines meet none.

mod accounts;
mod console;
mod elevation;
mod pam;
mod ssh;

use crate::formats::importers::auditd::AuditEvent;
use crate::formats::importers::{Fields, actor, flag, ip, resource};
use crate::model::json::{Json, Text};
use crate::model::kernel_audit::AuditLine;
use crate::model::secondary::Step;

/// A part that is missing is empty.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub program: &'a str,
    pub pid: &'a str,
    pub text: &'a str,
}

pub struct Meaning<'a> {
    /// The action, actor, resource, address and outcome, and details in `metadata`.
    pub fields: Fields<'a>,
    /// Somebody changed an account, and the message does not say who.
    pub lacks_actor: bool,
}

/// What a parser found in a message.
#[derive(Default)]
struct Event<'a> {
    /// None takes `PROGRAM.message`.
    action: Option<&'static str>,
    outcome: Option<&'static str>,
    actor: Actor<'a>,
    /// Its type and id.
    resource: Option<(&'static str, &'a str)>,
    ip: Option<&'a str>,
    auth_method: Option<&'a str>,
    step: Option<Step>,
    /// Another message always reports the same event.
    is_secondary: bool,
    /// A setting's name, and its values before and after.
    change: Option<(&'a str, Option<&'a str>, &'a str)>,
    /// One more member for `metadata`.
    detail: Option<(&'static str, &'a str)>,
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Actor<'a> {
    #[default]
    Program,
    /// The name is empty if the client gave none.
    User(&'a str),
    /// An account in whose name a service runs a job.
    Job(&'a str),
}

impl<'a> Event<'a> {
    fn new(action: &'static str, user: &'a str, outcome: &'static str) -> Self {
        Self {
            action: Some(action),
            outcome: Some(outcome),
            actor: Actor::User(user),
            ..Self::default()
        }
    }

    fn on(self, kind: &'static str, id: &'a str) -> Self {
        Self {
            resource: Some((kind, id)).filter(|_| !id.is_empty()),
            ..self
        }
    }

    fn with_address(self, address: &'a str) -> Self {
        Self {
            ip: Some(address).filter(|address| !address.is_empty()),
            ..self
        }
    }

    fn at_step(self, step: Step) -> Self {
        Self {
            step: Some(step),
            ..self
        }
    }

    fn secondary_if(self, is_secondary: bool) -> Self {
        Self {
            is_secondary,
            ..self
        }
    }
}

impl<'a> Message<'a> {
    /// The program without its folder, or the module that old PAM adds: `/bin/su(pam_unix)`.
    fn name(self) -> &'a str {
        let name = self.program.rsplit('/').next().unwrap_or_default();
        name.split('(').next().unwrap_or_default()
    }

    pub fn is_from_sshd(self) -> bool {
        matches!(
            self.name(),
            "sshd" | "sshd-session" | "sshd-auth" | "dropbear"
        )
    }

    pub fn meaning(self) -> Meaning<'a> {
        if let Some(line) = self.audit_line() {
            return Meaning {
                fields: AuditEvent::of_message(&line).fields(),
                lacks_actor: false,
            };
        }
        let (text, repeats) = split_repeats(self.text);
        let event = Self { text, ..self }.event().unwrap_or_default();
        Meaning {
            lacks_actor: event.action.is_some() && event.actor == Actor::Program,
            fields: self.fields(event, repeats),
        }
    }

    fn audit_line(self) -> Option<AuditLine<'a>> {
        match self.program {
            "audit" => AuditLine::read(self.text).or_else(|| AuditLine::from_journal(self.text)),
            _ => AuditLine::read(self.text),
        }
    }

    fn event(self) -> Option<Event<'a>> {
        let text = without_library(self.text);
        let own = match self.name() {
            "dropbear" => ssh::dropbear(text),
            _ if self.is_from_sshd() => ssh::openssh(text),
            "sudo" | "sudo-rs" => elevation::sudo(text),
            "su" => elevation::su(text, !self.pid.is_empty()),
            "doas" => elevation::doas(text),
            "pkexec" => elevation::pkexec(text),
            "login" => console::login(text),
            name if accounts::TOOLS.contains(&name) => accounts::change(text),
            _ => None,
        };
        own.or_else(|| pam::event(Self { text, ..self }))
    }

    fn fields(self, event: Event<'a>, repeats: Option<u32>) -> Fields<'a> {
        let (kind, name) = match event.actor {
            Actor::Program => ("system", self.program),
            Actor::User(name) => ("user", name),
            Actor::Job(name) => ("system", name),
        };
        let name = Some(Text::Borrowed(name)).filter(|name| !name.is_empty());
        let pid = event.step.map(|_| self.pid).filter(|pid| !pid.is_empty());
        let (detail_key, detail) = event.detail.unzip();
        let metadata = Json::object([
            ("step", event.step.map(<&str>::from).into()),
            ("pid", pid.into()),
            (detail_key.unwrap_or_default(), detail.into()),
            ("repeated", repeats.map_or(Json::Null, Json::number)),
            ("secondary", flag(event.is_secondary)),
        ]);
        let (resource_type, resource_id) = event.resource.unzip();
        let mut fields = Vec::with_capacity(16);
        fields.extend([
            (
                "action",
                Json::String(
                    event
                        .action
                        .map_or_else(|| self.fallback_action(), Text::Borrowed),
                ),
            ),
            ("actor", actor(kind, name.clone(), name)),
            (
                "resource",
                resource(
                    resource_type.unwrap_or_default(),
                    resource_id.map(Text::Borrowed),
                ),
            ),
            ("ip", ip(event.ip.map(Text::Borrowed))),
            ("auth_method", event.auth_method.into()),
            ("outcome", Json::string(event.outcome.unwrap_or("unknown"))),
            ("metadata", metadata),
        ]);
        if let Some((setting, before, after)) = event.change {
            let state = |value: &'a str| Json::object([(setting, Json::string(value))]);
            fields.extend([
                ("before", before.map_or(Json::Null, state)),
                ("after", state(after)),
            ]);
        }
        fields
    }

    fn fallback_action(self) -> Text<'static> {
        if self.program.is_empty() {
            return "syslog.message".into();
        }
        let plain = |c: char| {
            if c.is_ascii_alphanumeric() || c == '-' {
                c.to_ascii_lowercase()
            } else {
                '_'
            }
        };
        let name = self.program.chars().map(plain);
        name.chain(".message".chars()).collect()
    }
}

/// The message inside rsyslog's `message repeated 5 times: [ … ]`, and the number.
fn split_repeats(text: &str) -> (&str, Option<u32>) {
    let inner = || {
        let (count, rest) = text
            .strip_prefix("message repeated ")?
            .split_once(" times: [")?;
        Some((
            rest.strip_suffix(']').unwrap_or(rest).trim(),
            count.parse().ok(),
        ))
    };
    inner().unwrap_or((text, None))
}

/// macOS names the library that logged a message, as in `(libpam.2.dylib) …`.
fn without_library(text: &str) -> &str {
    let split = text
        .strip_prefix("(lib")
        .and_then(|rest| rest.split_once(") "));
    split.map_or(text, |(_, rest)| rest)
}

/// The texts at the `{}` of a template, if the text has that form. Each hole ends where the words
/// after it first occur, and the text may go on after the template.
fn holes<'a, const N: usize>(template: &str, text: &'a str) -> Option<[&'a str; N]> {
    let mut literals = template.split("{}");
    let mut rest = text.strip_prefix(literals.next()?)?;
    let mut found = [""; N];
    for (hole, literal) in found.iter_mut().zip(literals) {
        (*hole, rest) = if literal.is_empty() {
            (rest, "")
        } else {
            rest.split_once(literal)?
        };
    }
    Some(found)
}

fn first_word(text: &str) -> &str {
    text.split(' ').next().unwrap_or_default()
}
