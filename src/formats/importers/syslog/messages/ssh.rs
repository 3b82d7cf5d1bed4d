//! The messages of OpenSSH and Dropbear about logins.

use super::{Event, first_word, holes};
use crate::model::secondary::Step;

/// How a line about the end of a connection starts, and what it reports.
const ENDINGS: [(&str, Step); 5] = [
    ("Connection closed by ", Step::Disconnect),
    ("Connection reset by ", Step::Disconnect),
    ("Disconnected from ", Step::Disconnect),
    ("ssh_dispatch_run_fatal: Connection from ", Step::Disconnect),
    ("Disconnecting ", Step::Summary),
];

fn login<'a>(user: &'a str, address: &'a str, outcome: &'static str) -> Event<'a> {
    Event::new("ssh.login", user, outcome).with_address(first_word(address))
}

pub fn openssh(text: &str) -> Option<Event<'_>> {
    let text = text.strip_suffix(" [preauth]").unwrap_or(text);
    let text = ["error: ", "fatal: "]
        .iter()
        .find_map(|level| text.strip_prefix(level))
        .unwrap_or(text);
    if let Some([method, user, address]) = holes("Accepted {} for {} from {}", text) {
        return Some(Event {
            auth_method: Some(method),
            ..login(user, address, "success")
        });
    }
    if let Some([method, rest]) = holes("Failed {} for {}", text)
        && !method.contains(' ')
    {
        let is_password = method == "password" || method.starts_with("keyboard-interactive");
        return Some(Event {
            auth_method: Some(method),
            ..failure(
                rest,
                if is_password {
                    Step::Password
                } else {
                    Step::Probe
                },
            )?
        });
    }
    if let Some([rest]) = holes("Invalid user {}", text).or_else(|| holes("Illegal user {}", text))
    {
        return failure(rest, Step::InvalidUser);
    }
    if let Some([rest]) = holes("maximum authentication attempts exceeded for {}", text) {
        return failure(rest, Step::Summary);
    }
    if let Some([rest]) = holes(
        "Disconnecting: Too many authentication failures for {}",
        text,
    ) {
        return failure(rest, Step::Summary)
            .or_else(|| Some(login(rest, "", "failure").at_step(Step::Summary)));
    }
    if let Some([_reason, rest]) = holes("PAM: {} for {}", text) {
        return failure(rest, Step::Pam);
    }
    refusal(text).or_else(|| ending(text))
}

/// Reads `[invalid user ]USER from ADDRESS …`.
fn failure(text: &str, step: Step) -> Option<Event<'_>> {
    let text = ["invalid user ", "illegal user "]
        .iter()
        .find_map(|start| text.strip_prefix(start))
        .unwrap_or(text);
    // The client chooses its user name and its certificate's id, and can put " from " and any
    // address into both. A name cannot hold a colon, so the id starts after the first.
    let text = text
        .split_once(" ssh2: ")
        .map_or(text, |(before_key, _)| before_key);
    let (user, address) = text.rsplit_once(" from ")?;
    Some(login(user, address, "failure").at_step(step))
}

/// The server's configuration keeps this account out.
fn refusal(text: &str) -> Option<Event<'_>> {
    let (user, address) = if let Some([who]) = holes("User {} not allowed because ", text) {
        who.split_once(" from ").unwrap_or((who, ""))
    } else if let Some([user]) = holes("Access denied for user {} by PAM account", text) {
        (user, "")
    } else {
        ("root", text.strip_prefix("ROOT LOGIN REFUSED FROM ")?)
    };
    Some(login(user, address, "denied").at_step(Step::Refused))
}

/// A server that takes only keys logs nothing but this for a wrong one.
fn ending(text: &str) -> Option<Event<'_>> {
    let (rest, step) = ENDINGS
        .into_iter()
        .find_map(|(start, step)| Some((text.strip_prefix(start)?, step)))?;
    let rest = rest
        .strip_prefix("authenticating user ")
        .or_else(|| rest.strip_prefix("invalid user "))?;
    // A reason can follow the port, and quote the client.
    let ends_peer = |(at, _): &(usize, &str)| {
        let after_port =
            rest[at + " port ".len()..].trim_start_matches(|c: char| c.is_ascii_digit());
        after_port.is_empty() || after_port.starts_with(':')
    };
    let (end, _) = rest.match_indices(" port ").find(ends_peer)?;
    let (user, address) = rest[..end].rsplit_once(' ')?;
    Some(login(user, address, "failure").at_step(step))
}

pub fn dropbear(text: &str) -> Option<Event<'_>> {
    // It puts no brackets around an IPv6 address before its port.
    let address = || {
        let (_, peer) = text.rsplit_once(" from ")?;
        Some(peer.rsplit_once(':').map_or(peer, |(address, _)| address))
    };
    if let Some([_method, user]) = holes("{} auth succeeded for '{}' ", text) {
        return Some(login(user, address()?, "success"));
    }
    let [user] = holes("Bad password attempt for '{}' ", text)
        .or_else(|| holes("Bad PAM password attempt for '{}' ", text))
        .or_else(|| {
            text.starts_with("Login attempt for nonexistent user")
                .then_some([""])
        })?;
    Some(login(user, address().unwrap_or_default(), "failure").at_step(Step::Password))
}
