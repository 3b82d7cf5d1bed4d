//! Makes a query self-contained, for a reader who has neither the organisation's settings nor the
//! time at which it ran.

use super::lex::{Lexeme, lex, quote, spell};
use super::{SavedQueries, Test, person};
use crate::model::time::{Time, named_day, parse_bound, parse_duration, rfc3339};

/// Fills in saved queries, people's other names and relative times. The query must parse.
pub fn expand_query(text: &str, saved: &SavedQueries, now: Time) -> String {
    let mut spelled = String::new();
    let mut copied = 0;
    for (lexeme, span) in lex(text).unwrap_or_default() {
        let Lexeme::Term(letters) = lexeme else {
            continue;
        };
        let written = &text[span.clone()];
        let term = spell(&letters);
        let fuller = match written.split_once(':') {
            _ if written.starts_with('@') => saved
                .get(&term[1..])
                .map(|query| format!("({})", expand_query(query, saved, now))),
            Some(("person", _)) => {
                person::spelled_out(&letters["person:".len()..], &saved.people).ok()
            }
            Some(("actor", _)) => {
                let names = letters["actor:".len()..]
                    .split(|letter| letter.is_bare(','))
                    .filter(|name| !name.iter().any(|letter| letter.is_bare('*')));
                let others = names.map(spell).flat_map(|name| {
                    saved
                        .people
                        .names_of(&name)
                        .filter(move |other| *other != Test::Equals(name.clone()))
                });
                Some(
                    others
                        .filter_map(|other| pattern(&other))
                        .fold(written.to_owned(), |all, other| all + "," + &other),
                )
            }
            Some((field @ ("since" | "until" | "time" | "recorded_at"), _)) => {
                let value = &term[field.len() + 1..];
                let ends = value.trim_start_matches(['<', '>', '=']);
                let absolute = |end: &str| {
                    (end == "now" || parse_duration(end).is_some())
                        .then(|| parse_bound(end, now).ok().map(rfc3339))
                        .flatten()
                        .or_else(|| Some(named_day(end, now)?.to_string()))
                };
                let fixed: Vec<_> = ends
                    .split("..")
                    .map(|end| {
                        absolute(end).unwrap_or_else(|| {
                            if end.is_empty() {
                                String::new()
                            } else {
                                quote(end)
                            }
                        })
                    })
                    .collect();
                ends.split("..")
                    .any(|end| absolute(end).is_some())
                    .then(|| {
                        format!(
                            "{field}:{}{}",
                            &value[..value.len() - ends.len()],
                            fixed.join("..")
                        )
                    })
            }
            _ => None,
        };
        spelled.extend([
            &text[copied..span.start],
            fuller.as_deref().unwrap_or(written),
        ]);
        copied = span.end;
    }
    spelled + &text[copied..]
}

pub(super) fn pattern(test: &Test) -> Option<String> {
    match test {
        Test::Equals(name) => Some(quote(name)),
        Test::Wildcard(pieces) => Some(
            pieces
                .iter()
                .map(|piece| {
                    if piece.is_empty() {
                        String::new()
                    } else {
                        quote(piece)
                    }
                })
                .collect::<Vec<_>>()
                .join("*"),
        ),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::people::People;
    use crate::model::query::Query;

    #[test]
    fn the_spelled_out_query_means_the_same_anywhere_and_at_any_time() {
        let mut saved =
            SavedQueries::with_own([("mine".into(), "actor:ops OR time:2d..1d".into())]);
        saved.people = People::read(&["ops \"Dev Ops\" arn:*/ops".into()]).unwrap();
        let text = "-@mine since:90d \"@x\" recorded_at:<=now";
        let now = "2026-04-01T00:00:00Z".parse().unwrap();
        let spelled = expand_query(text, &saved, now);
        assert!(
            spelled.starts_with("-(actor:ops,\"Dev Ops\",arn:*/ops OR ")
                && spelled.contains(" since:2026-01-01T00:00:00Z "),
            "{spelled}"
        );
        assert_eq!(
            Query::parse(&spelled, &SavedQueries::default(), Time::default()),
            Query::parse(text, &saved, now)
        );
    }
}
