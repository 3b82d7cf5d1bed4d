//! The term `person:NAME`: exactly the entries that `stats … by actor` counts under that name.
//!
//! `actor:NAME` is wider, since it takes any of an actor's id, name and email. `person:` is
//! shorthand for terms on those three, so the index and the evaluator need not know of it.

use super::lex::{TermChar, quote, spell};
use super::spelling::pattern;
use crate::model::people::People;
use crate::model::query::Test;

/// In the order in which they are preferred as an actor's name.
const PATHS: [&str; 3] = ["actor.email", "actor.name", "actor.id"];

/// The filter that `person:` with these letters stands for.
pub(super) fn spelled_out(letters: &[TermChar], people: &People) -> Result<String, String> {
    let mut alternatives = Vec::new();
    for name in letters.split(|letter| letter.is_bare(',')) {
        let is_special = name.iter().any(|letter| letter.is_bare('*'))
            || name.first().is_some_and(|first| first.is_bare('~'));
        alternatives.push(match name {
            [star] if star.is_bare('*') => PATHS.map(has_text).join(" OR "),
            _ if is_special || name.is_empty() => {
                return Err("person takes whole names; for a pattern, use actor".into());
            }
            _ => one_person(&spell(name), people),
        });
    }
    Ok(format!("({})", alternatives.join(" OR ")))
}

/// An actor is the first listed person who has one of its names. If none has, it goes by its
/// preferred name.
fn one_person(name: &str, people: &People) -> String {
    let listed = people.listed();
    let (own, others) = match people.position_of(name) {
        Some(position) => (any_of(&listed[position..=position]), &listed[..position]),
        None => (by_preferred_name(&quote(name)), listed),
    };
    match others {
        [] => own,
        _ => format!("({own}) -({})", any_of(others)),
    }
}

fn by_preferred_name(name: &str) -> String {
    let [no_email, no_name] = [PATHS[0], PATHS[1]].map(|path| format!("-({})", has_text(path)));
    format!(
        "actor.email:{name} OR actor.name:{name} {no_email} OR actor.id:{name} {no_email} {no_name}"
    )
}

fn any_of(people: &[Vec<String>]) -> String {
    let names = people.iter().flatten();
    let names: Vec<String> = names
        .filter_map(|name| pattern(&Test::of_pattern(name)))
        .collect();
    let names = names.join(",");
    PATHS.map(|path| format!("{path}:{names}")).join(" OR ")
}

fn has_text(path: &str) -> String {
    format!("{path}:* -{path}:\"\"")
}
