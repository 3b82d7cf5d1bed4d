//! What an erasure targets: a text wherever it occurs, or the entries that match a query.

mod excerpt;
mod spellings;

use super::error::{Error, Result};
use super::json;
use super::query::{Field, Query, SavedQueries, Test, TypedPart, has_free_text, is_safe_to_log};
use super::question::Question;
use super::time::Time;

pub use excerpt::{excerpt_of_match, excerpt_of_text};
pub use spellings::{MIN_TEXT_CHARS, TextFinder};

fn is_word(query: &Query) -> bool {
    matches!(query, Query::Words(_) | Query::Substring(_))
}

fn is_excluded_word(query: &Query) -> bool {
    matches!(query, Query::Not(inner) if is_word(inner))
}

/// The argument as a text to erase, if it is long enough and has only words, no fields. A secret
/// can hold any character, so an argument that does not parse as a query is text too.
pub fn argument_as_text(argument: &str) -> Option<String> {
    let argument = argument.trim();
    let names_a_saved_query = argument
        .split_whitespace()
        .any(|word| word.trim_start_matches(['(', '-']).starts_with('@'));
    let is_text = match Query::parse(argument, &SavedQueries::default(), Time::default()) {
        Ok(query) => {
            let terms = query.conditions();
            terms.iter().any(is_word)
                && terms
                    .iter()
                    .all(|term| is_word(term) || is_excluded_word(term))
        }
        Err(_) => !names_a_saved_query && !argument.starts_with('-'),
    };
    let text = unquoted(argument).unwrap_or(argument.into());
    (is_text && text.chars().count() >= MIN_TEXT_CHARS).then_some(text)
}

/// The text between the quotes, if the whole argument is one quotation.
fn unquoted(argument: &str) -> Option<String> {
    if let Some(string) = argument
        .strip_prefix('$')
        .filter(|rest| rest.starts_with('"'))
    {
        return Some(json::parse(string).ok()?.text()?.into());
    }
    let inside = argument.strip_prefix('"')?.strip_suffix('"')?;
    (!inside.replace("\"\"", "").contains('"')).then(|| inside.replace("\"\"", "\""))
}

/// Whether a query looks for words, which it does not find inside longer ones.
pub fn looks_for_words(query: &Query) -> bool {
    match query {
        Query::All(parts) | Query::Any(parts) => parts.iter().any(looks_for_words),
        other => matches!(other, Query::Words(_)),
    }
}

/// Whether each match must contain something that the query names. Next to an exclusion, a term on
/// time or `kind` does not count, since the dashboard adds those by itself.
fn names_its_matches(query: &Query) -> bool {
    let is_window = |term: &Query| match term {
        Query::Field(Field::Time | Field::RecordedAt | Field::Clock(_), _) => true,
        Query::Field(field, _) => *field == Field::path("kind"),
        _ => false,
    };
    match query {
        Query::Not(_) => false,
        Query::Any(alternatives) => alternatives.iter().all(names_its_matches),
        Query::All(terms) => {
            let excludes = !terms.iter().all(names_its_matches);
            terms
                .iter()
                .any(|term| names_its_matches(term) && !(excludes && is_window(term)))
        }
        _ => true,
    }
}

/// Refuses a query that only excludes, as a pasted secret that starts with a minus would.
pub fn check_query(query: &Query) -> Result<()> {
    if names_its_matches(query) {
        return Ok(());
    }
    Err(Error::field(
        "query",
        "a minus excludes, so this would erase everything else. To erase a text that starts with a \
         minus, use --text -pSECRET, or double quotes in the dashboard; else add a term that says what to erase",
    ))
}

/// Whether a text repeats a word or value that the query looks for. Actions, sources and the like
/// are no secrets.
pub fn repeats_query(text: &str, query: &Query) -> bool {
    let is_public = |field: &Field| {
        ["action", "source", "kind", "outcome"]
            .iter()
            .any(|name| *field == Field::path(name))
    };
    let is_repeated = |value: &str| {
        value.chars().count() >= MIN_TEXT_CHARS
            && text.to_lowercase().contains(&value.to_lowercase())
    };
    match query {
        Query::All(parts) | Query::Any(parts) => parts.iter().any(|part| repeats_query(text, part)),
        Query::Not(_) => false,
        Query::Words(phrase) => phrase.is_in(text, &mut String::new()),
        Query::Substring(value) => text.contains(value.as_str()),
        Query::Sigma(term) => term.any_literal(&is_repeated),
        Query::Field(field, _) if is_public(field) => false,
        Query::Field(_, tests) => tests.iter().any(|test| match test {
            Test::Equals(value) => is_repeated(value),
            Test::Wildcard(pieces) => pieces.iter().any(|piece| is_repeated(piece)),
            Test::Network(network) => is_repeated(&network.addr().to_string()),
            Test::Regex(pattern) => pattern
                .0
                .find_iter(text)
                .any(|found| found.as_str().chars().count() >= MIN_TEXT_CHARS),
            _ => false,
        }),
    }
}

const MAX_COLUMN_NAME_BYTES: usize = 20;

/// Whether any match must contain every text that was typed in the query. If such a query has
/// matched, it cannot be a search for something that was erased.
pub fn match_contains_typed_text(query: &str, saved: &SavedQueries, now: Time) -> bool {
    // A saved query's text was not typed, so a term without text stands in for it.
    let stand_ins = saved.keys().map(|name| (name.clone(), "kind:*".into()));
    let saved = SavedQueries::with_own(stand_ins);
    let Ok(typed) = Question::parse(query, &saved, now) else {
        return false;
    };
    // Excluded text, alternatives, bounds and regular expressions need not be in a match.
    let is_in_every_match = |term: &Query| {
        let is_literal = match term {
            Query::Words(_) | Query::Substring(_) => true,
            Query::Field(_, tests) => matches!(
                tests[..],
                [Test::Equals(_) | Test::Wildcard(_) | Test::Network(_)]
            ),
            _ => false,
        };
        is_literal && typed.filter.conditions().contains(term)
    };
    let is_short = |name: &str| name.chars().count() < MIN_TEXT_CHARS;
    let is_column_name = |name: &str| {
        let is_plain = |letter: char| letter.is_ascii_lowercase() || letter == '_';
        is_short(name) || (name.len() <= MAX_COLUMN_NAME_BYTES && name.chars().all(is_plain))
    };
    let is_small_bound = |term: &str| {
        term.split_once(':').is_some_and(|(column, bound)| {
            is_column_name(column)
                && bound.starts_with(['<', '>'])
                && is_safe_to_log("status", bound)
        })
    };
    let is_harmless = |part: TypedPart<'_>| match part {
        // A name that `as` gives is in no entry, so it must not look like a secret or an address.
        TypedPart::Word(name) => is_column_name(name),
        TypedPart::Term(term) => match term.strip_prefix('@') {
            Some(name) => saved.contains_key(name),
            None => {
                is_small_bound(term)
                    || Query::parse(term, &saved, now)
                        .is_ok_and(|term| term.conditions().iter().all(is_in_every_match))
            }
        },
    };
    // Rows do not show that a stage's text was found.
    !typed.stages_look_for_text() && !has_free_text(query, &is_harmless)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Query {
        Query::parse(text, &SavedQueries::with_own([]), Time::default()).unwrap()
    }

    #[test]
    fn an_argument_is_text_unless_it_is_short_or_a_query() {
        for (argument, text) in [
            (" sk_live_4711 ", Some("sk_live_4711")),
            ("mysql -pSECRET", Some("mysql -pSECRET")),
            ("\"-pSECRET\"", Some("-pSECRET")),
            ("\"say \"\"hi\"\" now\"", Some("say \"hi\" now")),
            ("$\"line\\nbreak\"", Some("line\nbreak")),
            ("root:hunter2", Some("root:hunter2")),
            ("p(a\"ss*w0rd", Some("p(a\"ss*w0rd")),
            ("sk4711", None),
            ("-pSECRET123", None),
            ("actor:somebody", None),
            ("first OR second", None),
            ("@privileged", None),
        ] {
            assert_eq!(argument_as_text(argument).as_deref(), text, "{argument}");
        }
    }

    #[test]
    fn a_query_that_only_excludes_is_refused() {
        for query in [
            "-pSECRET",
            "NOT a",
            "-a -actor:b",
            "a OR -b",
            "kind:activity since:7d -pSECRET",
            "(-a)",
        ] {
            assert!(check_query(&parse(query)).is_err(), "{query}");
        }
        for query in [
            "a -b",
            "seq:1..9 -actor:b",
            "since:1h",
            "kind:request since:1h",
            "@changes",
        ] {
            assert_eq!(check_query(&parse(query)), Ok(()), "{query}");
        }
    }

    #[test]
    fn a_reason_may_name_an_action_but_not_what_is_erased() {
        let query = parse("action:step.take message:*Hunter2222* OR sk4711");
        assert!(!repeats_query("step.take was noise", &query));
        assert!(repeats_query("it held hunter2222", &query));
        assert!(repeats_query("it held SK4711.", &query));
    }

    #[test]
    fn an_excluded_or_alternative_text_is_not_in_a_match() {
        let saved = SavedQueries::with_own([]);
        let is_in_a_match = |filter| match_contains_typed_text(filter, &saved, Time::default());
        assert!(is_in_a_match("word @changes -outcome:denied host:a"));
        assert!(is_in_a_match("word @privileged"));
        assert!(is_in_a_match("| stats dc(actor) as accounts by ip"));
        for filter in [
            "-pSECRET",
            "secret OR other",
            "secret OR @changes",
            "message:*longsecret*,x*",
            "-actor:secret",
            "NOT (message:secret host:a)",
            "host:a,secret",
            "host:a OR actor:secret",
            "-metadata.s3cret:*",
            r#"message:~"secret|.""#,
            "metadata.n:<4111111111111111",
            "| stats count as l0ngsecret",
            "| rename metadata.password as l0ngsecret",
            "| rename message as m | where -m:secret",
            "| fields host, metadata.s3cret",
        ] {
            assert!(!is_in_a_match(filter), "{filter}");
        }
    }
}
