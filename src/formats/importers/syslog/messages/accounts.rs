//! The messages of the tools that change Unix accounts and groups.

use super::{Actor, Event};

pub const TOOLS: [&str; 14] = [
    "useradd",
    "usermod",
    "userdel",
    "groupadd",
    "groupmod",
    "groupdel",
    "groupmems",
    "gpasswd",
    "passwd",
    "chpasswd",
    "chage",
    "chsh",
    "chfn",
    "newusers",
];

/// Each message with its action. The first that fits counts. A hole is the `{account}` or `{group}`
/// that was changed, who it was changed `{by}`, a `{setting}` with its `{old}` and `{new}` values,
/// or `{}` for text that is not needed.
const CHANGES: [(&str, &str); 31] = [
    ("user.add", "new user: name={account},"),
    ("user.delete", "delete user '{account}'"),
    ("user.change_password", "change user '{account}' password"),
    (
        "user.change_password",
        "password for '{account}' changed by '{by}'",
    ),
    ("user.lock", "lock user '{account}' password"),
    ("user.unlock", "unlock user '{account}' password"),
    (
        "user.update",
        "change user '{account}' {setting} from '{old}' to '{new}'",
    ),
    (
        "user.update",
        "change user {setting} '{account}' to '{new}'",
    ),
    (
        "user.update",
        "changed user '{account}' {setting} to '{new}'",
    ),
    ("user.update", "changed user '{account}' information"),
    ("user.update", "changed password expiry for {account}"),
    ("group.add", "new group: name={group},"),
    ("group.add", "group added to {}: name={group},"),
    ("group.add", "group added to {}: name={group}"),
    ("group.delete", "group '{group}' removed"),
    ("group.delete", "removed group '{group}' owned"),
    ("group.delete", "removed shadow group '{group}' owned"),
    ("group.add_member", "add '{account}' to {}group '{group}'"),
    (
        "group.add_member",
        "user {account} added by {by} to group {group}",
    ),
    (
        "group.remove_member",
        "delete '{account}' from {}group '{group}'",
    ),
    (
        "group.remove_member",
        "user {account} removed by {by} from group {group}",
    ),
    (
        "group.update",
        "change '{account}' to '{}' in {}group '{group}'",
    ),
    ("group.update", "group changed in {} (group {group}/"),
    (
        "group.update",
        "{setting} of group {group} set by {by} to {new}",
    ),
    ("group.update", "password of group {group} changed by {by}"),
    ("group.update", "password of group {group} removed by {by}"),
    ("group.update", "access to group {group} restricted by {by}"),
    ("user.add", "failed adding user '{account}'"),
    ("group.add", "failed to add group {group}"),
    (
        "group.add_member",
        "{by} failed to add user {account} to group {group}",
    ),
    (
        "group.remove_member",
        "{by} failed to remove user {account} from group {group}",
    ),
];
/// Signs of a line about one of the files, which another line sums up.
const SECONDARY_SIGNS: [&str; 5] = [
    " shadow group '",
    "group added to /",
    "' removed from /",
    " in /etc/gshadow",
    " in /etc/passwd",
];

pub fn change(text: &str) -> Option<Event<'_>> {
    let (action, template, holes) = CHANGES
        .into_iter()
        .find_map(|(action, template)| Some((action, template, named_holes(template, text)?)))?;
    let hole = |name: &str| {
        holes
            .iter()
            .find(|(key, _)| *key == name)
            .map(|(_, value)| *value)
    };
    // gpasswd may add the file that it wrote.
    let group = hole("group").and_then(|group| group.split(" in /").next());
    let account = hole("account");
    let change = hole("setting").zip(hole("new"));
    Some(Event {
        action: Some(action),
        outcome: Some(if template.contains("failed") {
            "failure"
        } else {
            "success"
        }),
        actor: hole("by").map_or(Actor::Program, Actor::User),
        resource: account
            .map(|name| ("account", name))
            .or(group.map(|name| ("group", name))),
        detail: account.and(group).map(|name| ("group", name)),
        change: change.map(|(setting, new)| (setting, hole("old"), new)),
        is_secondary: SECONDARY_SIGNS.iter().any(|sign| text.contains(sign)),
        ..Event::default()
    })
}

/// As `holes`, with the name of each.
fn named_holes<'a>(template: &'static str, text: &'a str) -> Option<Vec<(&'static str, &'a str)>> {
    let mut parts = template.split('{');
    let mut rest = split_at_literal(text, parts.next()?)
        .filter(|(before, _)| before.is_empty())?
        .1;
    let mut found = Vec::new();
    for part in parts {
        let (name, literal) = part.split_once('}')?;
        let value;
        (value, rest) = if literal.is_empty() {
            (rest, "")
        } else {
            split_at_literal(rest, literal)?
        };
        found.push((name, value));
    }
    Some(found)
}

/// Old versions open their quotes with a backtick.
fn split_at_literal<'a>(text: &'a str, literal: &str) -> Option<(&'a str, &'a str)> {
    text.split_once(literal).or_else(|| {
        let old_style = text.contains('`').then(|| literal.replace(" '", " `"))?;
        text.split_once(old_style.as_str())
    })
}
