//! Everyday words for an outcome.

use super::names::Role;

/// The outcome that a value states, given the role of its name. None if it states none.
pub fn of_value(role: Role, text: &str) -> Option<&'static str> {
    let word = text
        .get(..text.floor_char_boundary(64))?
        .to_ascii_lowercase();
    let answer = yes_or_no(&word);
    match role {
        // A status of 0 or 1 may mean either.
        Role::Outcome if matches!(&*word, "0" | "1") => None,
        Role::Outcome | Role::Succeeded => answer
            .map(|yes| if yes { "success" } else { "failure" })
            .or_else(|| of_words(&word)),
        Role::Allowed => answer.map(|yes| if yes { "success" } else { "denied" }),
        Role::ExitCode => match word.parse::<i32>().ok()? {
            0 => Some("success"),
            _ => Some("failure"),
        },
        Role::Error if answer == Some(false) || of_words(&word) == Some("success") => None,
        Role::Error => {
            let signs = ["denied", "unauthori", "forbidden", "not allowed"];
            let is_denied = signs.iter().any(|sign| word.contains(sign));
            Some(if is_denied { "denied" } else { "failure" })
        }
        _ => None,
    }
}

/// The outcome that an action states, as `login_failed`, `LoginFailure` and `failed_login` do.
pub fn of_action(action: &str) -> Option<&'static str> {
    let words = words_of(action);
    // Not `blocked` or `rejected`: in `user.blocked`, that is what was done.
    let of_word = |word: &str| match word {
        "success" | "succeeded" | "successful" => Some("success"),
        "failed" | "failure" | "fail" | "unsuccessful" | "error" => Some("failure"),
        "denied" => Some("denied"),
        _ => None,
    };
    let words: Vec<&str> = words.split_whitespace().collect();
    match words[..] {
        // Only before a login: `failed_jobs.purge` did not fail.
        [
            ..,
            word,
            "login" | "logon" | "signin" | "auth" | "authentication",
        ]
        | [.., word, "log" | "sign", "in" | "on"]
        | [.., word, "login" | "logon", "attempt"]
        | [.., _, word] => of_word(word),
        _ => None,
    }
}

/// The failure that a message starts with, such as `login failed for ops` or `Failed to log in`.
pub fn of_message(message: &str) -> Option<&'static str> {
    let start = message[..message.floor_char_boundary(64)].to_ascii_lowercase();
    for word in start.split_whitespace().take(3) {
        match word.trim_end_matches([':', ',', '.', '!']) {
            "failed" | "failure" | "unsuccessful" => return Some("failure"),
            "denied" => return Some("denied"),
            "no" | "not" | "without" => return None,
            // A count, as in `0 failed`.
            other if other.parse::<u64>().is_ok() => return None,
            _ => {}
        }
    }
    None
}

/// A name's words in lower case, with spaces between: `login failure` for `LoginFailure`.
fn words_of(name: &str) -> String {
    let mut words = String::with_capacity(name.len() + 4);
    let mut follows_lower_case = false;
    for character in name.chars() {
        if follows_lower_case && character.is_ascii_uppercase() {
            words.push(' ');
        }
        follows_lower_case = character.is_ascii_lowercase();
        if character.is_alphanumeric() {
            words.push(character.to_ascii_lowercase());
        } else {
            words.push(' ');
        }
    }
    words
}

pub fn yes_or_no(word: &str) -> Option<bool> {
    match word {
        "true" | "yes" | "y" | "1" => Some(true),
        "false" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

/// Reads `Failed`, `403 Forbidden`, `LOGIN_FAILED` or `failed: wrong password`.
fn of_words(text: &str) -> Option<&'static str> {
    let words: Vec<&str> = text
        .split(|character: char| !character.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let first = *words.first()?;
    if let Ok(status) = first.parse::<u16>() {
        return match status {
            401 | 403 => Some("denied"),
            200..400 => Some("success"),
            400..600 => Some("failure"),
            _ => None,
        };
    }
    let stated: Vec<_> = words.iter().filter_map(|word| of_word(word)).collect();
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(word));
    if has(&["partial", "partially", "pending"]) {
        None
    } else if has(&["not", "no", "without"]) {
        match words[..] {
            ["not", "allowed" | "authorized" | "authorised" | "permitted"] => Some("denied"),
            ["not", "ok" | "successful" | "found"] => Some("failure"),
            _ => of_word(first),
        }
    } else {
        // In `completed with errors`, the worse word counts.
        ["denied", "failure", "success"]
            .into_iter()
            .find(|outcome| stated.contains(outcome))
    }
}

fn of_word(word: &str) -> Option<&'static str> {
    match word {
        "success" | "succeeded" | "succeed" | "successful" | "successfully" | "ok" | "okay"
        | "pass" | "passed" | "done" | "complete" | "completed" | "allow" | "allowed"
        | "accept" | "accepted" | "granted" | "permit" | "permitted" | "approved"
        | "authorized" | "authorised" => Some("success"),
        "failure" | "fail" | "failed" | "failures" | "unsuccessful" | "error" | "errors"
        | "errored" | "err" | "fatal" | "nok" | "ko" | "invalid" | "timeout" | "timedout"
        | "timed" | "aborted" | "exception" => Some("failure"),
        "denied" | "deny" | "forbidden" | "unauthorized" | "unauthorised" | "unauthenticated"
        | "refused" | "reject" | "rejected" | "block" | "blocked" | "declined" | "disallowed"
        | "accessdenied" | "permissiondenied" => Some("denied"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_stated_is_an_outcome() {
        for (role, text, outcome) in [
            (Role::Outcome, "Succeeded", Some("success")),
            (Role::Outcome, "LOGIN_FAILED", Some("failure")),
            (Role::Outcome, "Completed with errors", Some("failure")),
            (Role::Outcome, "403 Forbidden", Some("denied")),
            (Role::Outcome, "not allowed", Some("denied")),
            (Role::Outcome, "not completed", None),
            (Role::Outcome, "partial success", None),
            (Role::Outcome, "active", None),
            (Role::Outcome, "0", None),
            (Role::Succeeded, "0", Some("failure")),
            (Role::Allowed, "No", Some("denied")),
            (Role::ExitCode, "0", Some("success")),
            (Role::Error, "false", None),
            (Role::Error, "AccessDenied", Some("denied")),
            (Role::Error, "disk full", Some("failure")),
        ] {
            assert_eq!(of_value(role, text), outcome, "{text}");
        }
        for action in [
            "login_failed",
            "failed_login",
            "LoginFailure",
            "LOGIN_ERROR",
            "Failed sign-in",
        ] {
            assert_eq!(of_action(action), Some("failure"), "{action}");
        }
        assert_eq!(of_action("failed_jobs.purge"), None);
        assert_eq!(of_action("user.login"), None);
        assert_eq!(of_message("Login failed for ops"), Some("failure"));
        assert_eq!(of_message("0 failed, 7 passed"), None);
        assert_eq!(of_action("user.blocked"), None);
    }
}
