//! The messages of programs that run a command as another user: sudo, su, doas and pkexec.

use super::{Actor, Event, first_word, holes};
use crate::model::secondary::Step;

/// `USER : [reason ; ]TTY=… ; USER=root ; COMMAND=…`
pub fn sudo(text: &str) -> Option<Event<'_>> {
    let (user, rest) = text
        .split_once(" : ")
        .filter(|(user, _)| !user.contains(": "))?;
    let user = user.trim();
    if let Some(more) = rest.strip_prefix("(command continued)") {
        let event = Event {
            actor: Actor::User(user),
            is_secondary: true,
            ..Event::default()
        };
        return Some(event.on("command", more.trim()));
    }
    let (details, command) = rest
        .split_once("; COMMAND=")
        .or_else(|| rest.split_once("COMMAND="))?;
    let mut parts = details.split(" ; ").map(str::trim);
    let is_setting = |part: &str| {
        part.split_once('=')
            .is_some_and(|(key, _)| key.bytes().all(|byte| byte.is_ascii_uppercase()))
    };
    let reason = parts
        .clone()
        .next()
        .filter(|first| !first.is_empty() && !is_setting(first));
    let refusals = ["NOT in sudoers", "NOT authorized", "not allowed"];
    let outcome = match reason {
        None => "success",
        Some(reason) if refusals.iter().any(|sign| reason.contains(sign)) => "denied",
        Some(_) => "failure",
    };
    let is_wrong_password = reason.is_some_and(|reason| reason.contains("incorrect password"));
    Some(Event {
        step: is_wrong_password.then_some(Step::Password),
        detail: parts.find_map(|part| Some(("run_as", part.strip_prefix("USER=")?))),
        ..Event::new("sudo.command", user, outcome).on("command", command)
    })
}

/// util-linux, shadow, BSD and BusyBox each have their own words. BusyBox logs no process id.
pub fn su(text: &str, has_pid: bool) -> Option<Event<'_>> {
    let refused = ["FAILED SU ", "BAD SU ", "FAILED "]
        .iter()
        .find_map(|start| text.strip_prefix(start));
    let rest = refused.or(text.strip_prefix("Successful ")).unwrap_or(text);
    let switch = |user, account, has_failed| match has_failed {
        true => Event::new("su.login", user, "failure")
            .on("account", account)
            .at_step(Step::Password),
        false => Event::new("su.login", user, "success").on("account", account),
    };
    if let Some([account, user]) =
        holes("(to {}) {} on ", rest).or_else(|| holes("su for {} by {}", rest))
    {
        return Some(switch(user, account, refused.is_some()));
    }
    if let Some([sign @ ("+" | "-"), _terminal, user, account]) = holes("{} {} {}:{}", rest) {
        // shadow writes this line as well as the one above.
        return Some(switch(user, account, sign == "-").secondary_if(has_pid));
    }
    let [user, account] = holes("{} to {} on ", rest)?;
    (!user.contains(' ') && !account.contains(' '))
        .then(|| switch(user, account, refused.is_some()))
}

pub fn doas(text: &str) -> Option<Event<'_>> {
    let refused = holes("command not permitted for {}: {}", text)
        .or_else(|| holes("failed command for {}: {}", text));
    if let Some([user, command]) = refused {
        return Some(Event::new("doas.command", user, "denied").on("command", command));
    }
    if let Some(user) = text.strip_prefix("failed auth for ") {
        return Some(Event::new("user.auth", user, "failure").at_step(Step::Password));
    }
    let [user, rest] = holes("{} ran command {}", text)?;
    let (command, target) = rest.rsplit_once(" as ")?;
    Some(Event {
        detail: Some(("run_as", first_word(target))),
        ..Event::new("doas.command", user, "success").on("command", command)
    })
}

/// `USER: Executing command [USER=root] [TTY=…] [CWD=…] [COMMAND=…]`
pub fn pkexec(text: &str) -> Option<Event<'_>> {
    let [user, result, target, _, command] = holes("{}: {} [USER={}] {}[COMMAND={}", text)?;
    let outcome = match result {
        "Executing command" => "success",
        _ if result.ends_with("Not authorized") => "denied",
        _ => "failure",
    };
    let command = command.strip_suffix(']').unwrap_or(command);
    Some(Event {
        detail: Some(("run_as", target)),
        ..Event::new("pkexec.command", user, outcome).on("command", command)
    })
}
