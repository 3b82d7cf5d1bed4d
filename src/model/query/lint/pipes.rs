//! A `|` that was meant to start a stage, but is followed by none.

use super::operators::is_word;
use super::{Finding, LintInput};
use crate::model::query::lex::TermChar;
use crate::model::query::pipes::{MAIN_STAGES, leading_word, misspelt_stage};
use crate::model::text::clip;

/// Checks the term at `index`.
pub fn check(source: &LintInput<'_>, index: usize, letters: &[TermChar]) -> Option<Finding> {
    let mut pipes = letters.iter().filter(|letter| letter.is_bare('|'));
    let (Some(pipe), None) = (pipes.next(), pipes.next()) else {
        return None;
    };
    let rest = &source.text[pipe.at + 1..];
    let word = leading_word(rest);
    let meant = misspelt_stage(word);
    let span = &source.lexemes[index].1;
    let starts_term = pipe.at == span.start;
    let is_inside_term = !starts_term && pipe.at + 1 < span.end;
    // As in `curl | sh`. If that finds nothing, a hint offers OR.
    let is_pasted = index
        .checked_sub(1)
        .is_some_and(|before| is_word(source, before))
        && is_word(source, index + usize::from(letters.len() == 1));
    if is_inside_term || (meant.is_none() && (is_pasted || !starts_term)) {
        return None;
    }
    let end = source.text.len() - rest.trim_start().len() + word.len();
    let problem = match meant {
        _ if word.is_empty() => "a stage must follow a |, as in | top actor".into(),
        None if word.contains(':') => "a | starts a stage, and OR joins alternatives".into(),
        _ => unknown_stage(word),
    };
    let end = if word.is_empty() { pipe.at + 1 } else { end };
    let mut finding = source.finding(pipe.at..end, &problem, None);
    finding.literal = Some("\"|\"".into());
    Some(finding)
}

pub fn unknown_stage(word: &str) -> String {
    let advice = match misspelt_stage(word) {
        Some(meant) => format!("did you mean {meant}?"),
        None => format!(
            "the stages are {}",
            MAIN_STAGES.map(|(name, _)| name).join(", ")
        ),
    };
    format!("unknown stage \"{}\"; {advice}", clip(word, 40))
}
