//! The messages of `login`, from util-linux, shadow and BusyBox.

use super::{Event, holes};
use crate::model::address;
use crate::model::secondary::Step;

pub fn login(text: &str) -> Option<Event<'_>> {
    let starts = |start: &str| {
        text.get(..start.len())
            .is_some_and(|own| own.eq_ignore_ascii_case(start))
    };
    let attempted = || {
        let (_, rest) = text.split_once(" FOR ")?;
        let user = rest.rsplit_once(", ").map_or(rest, |(user, _reason)| user);
        Some(user.trim_matches('\''))
    };
    let (user, outcome, step) = if starts("FAILED LOGIN") {
        (attempted()?, "failure", Some(Step::Password))
    } else if starts("TOO MANY LOGIN TRIES") {
        (attempted()?, "failure", Some(Step::Summary))
    } else if let Some([user]) = holes("invalid password for '{}' ", text) {
        (user, "failure", Some(Step::Password))
    } else if let Some([user]) = holes("LOGIN '{}' REFUSED", text) {
        (user, "denied", Some(Step::Refused))
    } else if starts("ILLEGAL ROOT LOGIN") {
        ("root", "denied", Some(Step::Refused))
    } else if starts("ROOT LOGIN ") {
        ("root", "success", None)
    } else if let Some([_terminal, rest]) = holes("LOGIN ON {} BY {}", text) {
        (rest.split(" FROM ").next()?, "success", None)
    } else {
        let [user] = holes("'{}' logged in ", text)?;
        (user, "success", None)
    };
    let user = if matches!(user, "UNKNOWN" | "(unknown)") {
        ""
    } else {
        user
    };
    Some(Event {
        step,
        ip: origin(text),
        ..Event::new("user.login", user, outcome)
    })
}

/// The word after "from" is the terminal if the login is local.
fn origin(text: &str) -> Option<&str> {
    let before_user = text.split(" FOR ").next()?;
    let mut words = before_user.split(' ');
    words.find(|word| word.eq_ignore_ascii_case("from"))?;
    Some(words.next()?.trim_matches('\'')).filter(|word| address::parse(word).is_some())
}
