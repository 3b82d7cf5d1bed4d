//! Applying a Sigma rule to the live rule that is made of it.
//!
//! The live rule's origin records what the last import set. A setting that still has that value
//! follows the Sigma rule. One that does not was changed by the user, and stays.

use xxhash_rust::xxh3::xxh3_64;

use crate::model::alerting::Severity;
use crate::model::alerting::rule::{
    Condition, MAX_AUTHOR_CHARS, MAX_DESCRIPTION_CHARS, Origin, Rule, SigmaOrigin,
};
use crate::model::delivery::endpoint::EndpointId;
use crate::model::sigma::{Level, Logic, SigmaRule};
use crate::model::text::{clip, is_hidden};
use crate::storage::to_json;

/// A name can have 100 characters. This leaves room for a number.
const MAX_TITLE_CHARS: usize = 90;
const MAX_LIST_ITEMS: usize = 30;
const MAX_ITEM_CHARS: usize = 300;

pub(super) struct Merged {
    pub rule: Rule,
    /// Whether the Sigma rule has a new condition, and the user's own edit stands in its way.
    pub keeps_own_condition: bool,
}

/// `before` is None at the first import. `is_taken` says whether another rule has a name.
pub(super) fn merge(
    before: Option<&Rule>,
    sigma: &SigmaRule,
    channels: &[(String, EndpointId)],
    is_taken: impl Fn(&str) -> bool,
) -> Merged {
    let info = &sigma.info;
    let mut rule = before.cloned().unwrap_or_default();
    let last = before.and_then(|before| before.origin.sigma());
    let condition = match &sigma.logic {
        Logic::Match { query } => Condition::Event {
            query: query.clone(),
            count: 1,
            window: None,
            // Otherwise an open alert would take in, unannounced, a match on any other host.
            group_by: Some("host,actor".into()),
        },
        Logic::Correlation(correlation) => Condition::Correlation(correlation.clone()),
    };
    let description = info.description.as_deref().unwrap_or_default();
    let description = shortened(description, MAX_DESCRIPTION_CHARS);
    let mut origin = SigmaOrigin {
        id: info.id.clone(),
        title: name_of(&info.title),
        severity: severity_of(info.level),
        condition_hash: hash_of(&condition),
        description_hash: hash_of(&description),
        channels: last.map(|last| last.channels.clone()).unwrap_or_default(),
        tags: shortened_list(&info.tags),
        references: shortened_list(&info.references),
    };

    if last.is_none_or(|last| last.title == rule.name && last.title != origin.title) {
        rule.name = free_name(&origin.title, is_taken);
    }
    if last.is_none_or(|last| last.severity == rule.severity) {
        rule.severity = origin.severity;
    }
    if last.is_none_or(|last| last.description_hash == hash_of(&rule.description)) {
        rule.description = description;
    }
    let mut keeps_own_condition = false;
    match last.filter(|last| last.condition_hash != hash_of(&rule.condition)) {
        Some(last) if rule.condition != condition => {
            keeps_own_condition = last.condition_hash != origin.condition_hash;
            origin.condition_hash.clone_from(&last.condition_hash);
        }
        _ => rule.condition = condition,
    }
    // A channel is given to a rule once, so one that the user took away does not come back.
    for (name, id) in channels {
        if !origin.channels.contains(name) {
            origin.channels.push(name.clone());
            if !rule.channels.contains(id) {
                rule.channels.push(*id);
            }
        }
    }
    let author = info.author.as_deref();
    // It is the first line of each message, and must not pass for further lines.
    let author = author.map(|author| author.split_whitespace().collect::<Vec<_>>().join(" "));
    let author = author.map(|author| shortened(&author, MAX_AUTHOR_CHARS));
    rule.author = author.filter(|author| !author.is_empty());
    rule.false_positives = shortened_list(&info.false_positives);
    rule.origin = Origin::Sigma(origin);
    Merged {
        rule,
        keeps_own_condition,
    }
}

fn severity_of(level: Level) -> Severity {
    match level {
        Level::Critical => Severity::Critical,
        Level::High => Severity::High,
        Level::Medium => Severity::Medium,
        Level::Low => Severity::Low,
        Level::Informational => Severity::Info,
    }
}

/// The title, without what a name cannot have.
fn name_of(title: &str) -> String {
    let words = title.split(|letter| is_hidden(letter) || letter == ',' || letter == ' ');
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    match shortened(&words.join(" "), MAX_TITLE_CHARS) {
        name if name.is_empty() => "Untitled".into(),
        name => name,
    }
}

/// The name, with a number after it if it is taken.
fn free_name(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut free = name.to_owned();
    let mut number = 1;
    while is_taken(&free) {
        number += 1;
        free = format!("{name} ({number})");
    }
    free
}

/// In at most `max` characters, with the ellipsis.
fn shortened(text: &str, max: usize) -> String {
    clip(text.trim(), max - 1).into()
}

fn shortened_list(items: &[String]) -> Vec<String> {
    let items = items.iter().take(MAX_LIST_ITEMS);
    items.map(|item| shortened(item, MAX_ITEM_CHARS)).collect()
}

fn hash_of(setting: &impl serde::Serialize) -> String {
    format!("{:016x}", xxh3_64(to_json(setting).as_bytes()))
}
