//! A mapping to paste into the config, for records that the usual names do not explain.

use super::candidates;
use super::names::{Part, Role};
use super::time::looks_like_time;
use crate::model::json::Json;
use crate::model::text::clip;

const MAX_LISTED_KEYS: usize = 16;

/// It names the record's keys, and none of its values. None if the record has no text at all.
pub fn mapping_for(record: &Json<'_>) -> Option<String> {
    let mut values = Vec::new();
    collect("", record, &mut values);
    let known = candidates::of(record);
    let named = |role: Role| {
        let found = known.iter().find(|found| found.role() == role);
        found.map(|found| found.dotted_path())
    };
    let first = |test: &dyn Fn(&str, &str) -> bool| {
        let found = values.iter().find(|(path, text)| test(path, text));
        found.map(|(path, _)| path.clone())
    };
    let is_unexplained_word = |path: &str, text: &str| {
        text.starts_with(char::is_alphabetic) && known.iter().all(|it| it.dotted_path() != path)
    };
    let action = named(Role::Action)
        .or_else(|| first(&is_unexplained_word))
        .or_else(|| first(&|_, _| true))?;
    let time = named(Role::Time).or_else(|| first(&|_, text| looks_like_time(text)));
    let actor = [Part::Id, Part::Name, Part::Email]
        .into_iter()
        .find_map(|part| named(Role::Actor(part)));
    let mut lines = vec!["[formats.mine]".to_owned()];
    for (field, path) in [
        ("action", Some(action)),
        ("time", time),
        ("actor.id", actor),
        ("ip", named(Role::Ip)),
        ("outcome", named(Role::Outcome)),
    ] {
        lines.push(match path {
            Some(path) => format!("{field} = {}", Json::string(path)),
            None => format!("# {field} = \"\""),
        });
    }
    let paths: Vec<_> = values.iter().map(|(path, _)| clip(path, 40)).collect();
    lines.push(format!("# The record has: {}", paths.join(", ")));
    Some(lines.join("\n"))
}

fn collect<'r>(prefix: &str, object: &'r Json<'_>, values: &mut Vec<(String, &'r str)>) {
    for (key, value) in object.members() {
        if values.len() == MAX_LISTED_KEYS {
            return;
        }
        if prefix.len() + key.len() > 100 || key.contains(char::is_control) {
            continue;
        }
        match value.text() {
            Some(text) => values.push((format!("{prefix}{key}"), text)),
            None => collect(&format!("{prefix}{key}."), value, values),
        }
    }
}
