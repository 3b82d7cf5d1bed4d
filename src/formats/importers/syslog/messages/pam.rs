//! The messages of PAM's modules, whichever program loaded them.

use super::{Actor, Event, Message, first_word, holes};
use crate::model::secondary::Step;

/// Programs that report a refused password themselves, once every module has been asked.
const REPORTING_PROGRAMS: [&str; 5] = ["sudo", "sudo-rs", "su", "doas", "login"];
/// Services that open sessions with nobody present.
const JOB_SERVICES: [&str; 5] = [
    "cron",
    "crond",
    "atd",
    "systemd-user",
    "gdm-launch-environment",
];

pub fn event(message: Message<'_>) -> Option<Event<'_>> {
    if let Some([_count, details]) = holes("PAM {} more authentication failure{}", message.text) {
        return Some(failure(details).at_step(Step::Summary));
    }
    let (module, service, text) = split_module(message)?;
    if let Some(details) = text.strip_prefix("authentication failure") {
        let is_reported = message.is_from_sshd() || REPORTING_PROGRAMS.contains(&message.name());
        return Some(match module {
            "sss" => failure(details).at_step(Step::PamDirectory),
            _ => failure(details)
                .at_step(Step::PamModule)
                .secondary_if(is_reported),
        });
    }
    if module == "sss" && text.starts_with("authentication success") {
        return Some(Event::default().at_step(Step::PamDirectory));
    }
    if let Some(account) = text.strip_prefix("password changed for ") {
        let event = Event::new("user.change_password", "", "success").on("account", account);
        return Some(Event {
            actor: Actor::Program,
            ..event
        });
    }
    session(service, text)
}

/// Splits `pam_unix(sshd:auth): text` into `unix`, `sshd` and the text. Old versions wrote
/// `(pam_unix) text`, or added that to the program's name.
fn split_module(message: Message<'_>) -> Option<(&str, &str, &str)> {
    if let Some([module, service, text]) = holes("pam_{}({}):{}", message.text) {
        return Some((module, service.split(':').next()?, text.trim_start()));
    }
    if let Some([module, text]) = holes("(pam_{}){}", message.text) {
        return Some((module, message.name(), text.trim_start()));
    }
    let (_, module) = message.program.strip_suffix(')')?.split_once("(pam_")?;
    Some((module, message.name(), message.text))
}

/// Reads `; logname=A uid=0 euid=0 tty=T ruser=B rhost=H  user=C`.
fn failure(details: &str) -> Event<'_> {
    // The account comes last, and is the client's own text.
    let (settings, account) = details.split_once(" user=").unwrap_or((details, ""));
    let value = |key: &str| {
        let value = settings.split(' ').find_map(|word| word.strip_prefix(key));
        value.filter(|value| !matches!(*value, "" | "LOGIN"))
    };
    let address = value("rhost=").unwrap_or_default();
    // For a remote login, `logname` is whoever started the daemon.
    let asker =
        value("ruser=").or(value("logname=").filter(|_| address.is_empty() || account.is_empty()));
    let event = Event::new("user.auth", asker.unwrap_or(account), "failure").with_address(address);
    match asker {
        Some(_) => event.on("account", account),
        None => event,
    }
}

fn session<'a>(service: &str, text: &'a str) -> Option<Event<'a>> {
    let (action, rest) = match text.strip_prefix("session opened for user ") {
        Some(rest) => ("session.open", rest),
        None => (
            "session.close",
            text.strip_prefix("session closed for user ")?,
        ),
    };
    let account = first_word(rest).split("(uid=").next()?;
    if JOB_SERVICES.contains(&service) {
        return Some(Event {
            actor: Actor::Job(account),
            ..Event::new(action, account, "success")
        });
    }
    // Without a terminal there is only a number. Root's is that of the daemon.
    let opener = match holes("{} by {}(uid={})", rest) {
        Some([_, "" | "LOGIN", "0"]) | None => None,
        Some([_, "" | "LOGIN", uid]) => Some(uid),
        Some([_, name, _]) => Some(name),
    };
    Some(match opener {
        Some(opener) => Event::new(action, opener, "success").on("account", account),
        None => Event::new(action, account, "success"),
    })
}
