//! The grammar: `OR` binds loosest, then the space, then the minus.

use std::ops::Range;
use std::sync::Arc;

use chrono_tz::Tz;

use super::clock::zone_of_term;
use super::lex::{Lexeme, TermChar, lex, spell};
use super::sigma::{RegexBudget, SigmaTerm, TERM_PREFIX};
use super::{
    FILTER_ONLY, Field, MAX_PATTERNS, Pattern, Query, QueryError, SavedQueries, SyntaxError, Test,
    person, stage_spans, value,
};
use crate::model::entry::{ACTOR_TYPES, KINDS, OUTCOMES};
use crate::model::text::closest;
use crate::model::time::Time;
use crate::model::words::Phrase;

const MAX_NESTING: usize = 50;
/// The limit on terms, once saved queries are expanded.
const MAX_TERMS: usize = 2000;

/// A column that a name in a `where` stage stands for.
pub struct ColumnField {
    pub index: usize,
    /// The field whose values are written as this column's are, such as `ip` or `time`.
    pub like: String,
}

/// What the names in a filter mean.
pub struct ConditionScope<'a> {
    pub saved: &'a SavedQueries,
    pub now: Time,
    pub zone: Tz,
    /// Gives None for a name that is left to the entry.
    pub column: &'a dyn Fn(&str) -> Result<Option<ColumnField>, String>,
}

pub fn parse(text: &str, saved: &SavedQueries, now: Time) -> Result<Query, QueryError> {
    let scope = ConditionScope {
        saved,
        now,
        zone: Tz::UTC,
        column: &|_| Ok(None),
    };
    parse_in(text, &scope)
}

pub fn parse_in(text: &str, scope: &ConditionScope<'_>) -> Result<Query, QueryError> {
    let mut parser = QueryParser {
        scope,
        zone: scope.zone,
        expanding: Vec::new(),
        terms: 0,
        patterns: 0,
        sigma_regexes: RegexBudget::new(RegexBudget::OF_ONE_QUERY),
    };
    parser.whole(text, 0).map_err(|error| error.in_query(text))
}

/// The zone that a term names, up to the parenthesis that closes the current one.
fn zone_of_group(lexemes: &[(Lexeme, Range<usize>)]) -> Option<Tz> {
    let mut depth = 0_usize;
    for (lexeme, _) in lexemes {
        match lexeme {
            Lexeme::Open => depth += 1,
            Lexeme::Close => depth = depth.checked_sub(1)?,
            Lexeme::Term(letters) if depth == 0 => {
                if let Some(Ok(zone)) = zone_of_term(letters) {
                    return Some(zone);
                }
            }
            _ => {}
        }
    }
    None
}

/// A typo in an excluded value would exclude nothing, and nobody would notice.
fn check_exclusion(excluded: &Query) -> Result<(), String> {
    let Query::Field(field, tests) = excluded else {
        return Ok(());
    };
    let closed = [
        ("outcome", OUTCOMES),
        ("kind", KINDS),
        ("actor.type", ACTOR_TYPES),
    ];
    let Some((name, values)) = closed
        .into_iter()
        .find(|(name, _)| Field::path(name) == *field)
    else {
        return Ok(());
    };
    match tests
        .iter()
        .any(|test| matches!(test, Test::Equals(value) if !values.contains(&value.as_str())))
    {
        true => Err(format!(
            "this would exclude nothing: {name} is one of {}",
            values.join(", ")
        )),
        false => Ok(()),
    }
}

/// The lexemes that are still to be read.
struct Lexemes(std::vec::IntoIter<(Lexeme, Range<usize>)>);

impl Lexemes {
    fn peek(&self) -> Option<&(Lexeme, Range<usize>)> {
        self.0.as_slice().first()
    }

    fn next(&mut self) -> Option<(Lexeme, Range<usize>)> {
        self.0.next()
    }

    /// Takes the next one if it is `wanted`, and gives its span.
    fn take(&mut self, wanted: &Lexeme) -> Option<Range<usize>> {
        self.peek().filter(|(lexeme, _)| lexeme == wanted)?;
        self.next().map(|(_, span)| span)
    }
}

struct QueryParser<'a> {
    scope: &'a ConditionScope<'a>,
    /// That of the innermost parentheses that name one.
    zone: Tz,
    expanding: Vec<String>,
    terms: usize,
    patterns: usize,
    sigma_regexes: RegexBudget,
}

impl QueryParser<'_> {
    fn whole(&mut self, text: &str, depth: usize) -> Result<Query, SyntaxError> {
        let mut lexemes = Lexemes(lex(text)?.into_iter());
        if lexemes.peek().is_none() {
            return Ok(Query::EVERYTHING);
        }
        let query = self.alternatives(text, &mut lexemes, 0..0, depth)?;
        match lexemes.next() {
            Some((_, span)) => {
                SyntaxError::at(span, "this ) closes nothing; remove it or put it in quotes")
            }
            None => Ok(query),
        }
    }

    /// Parses `a OR b`. `after` is the span of what made a term necessary, for the error if there
    /// is none.
    fn alternatives(
        &mut self,
        text: &str,
        lexemes: &mut Lexemes,
        after: Range<usize>,
        depth: usize,
    ) -> Result<Query, SyntaxError> {
        let outer_zone = self.zone;
        self.zone = zone_of_group(lexemes.0.as_slice()).unwrap_or(outer_zone);
        let mut parts = vec![self.conditions(text, lexemes, after, depth)?];
        while let Some(or) = lexemes.take(&Lexeme::Or) {
            parts.push(self.conditions(text, lexemes, or, depth)?);
        }
        self.zone = outer_zone;
        Ok(if parts.len() == 1 {
            parts.remove(0)
        } else {
            Query::Any(parts)
        })
    }

    fn conditions(
        &mut self,
        text: &str,
        lexemes: &mut Lexemes,
        after: Range<usize>,
        depth: usize,
    ) -> Result<Query, SyntaxError> {
        let mut query = self.operand(text, lexemes, after, depth)?;
        while lexemes
            .peek()
            .is_some_and(|(next, _)| !matches!(next, Lexeme::Or | Lexeme::Close))
        {
            let and = lexemes.take(&Lexeme::And).unwrap_or(0..0);
            query = query.and(self.operand(text, lexemes, and, depth)?);
        }
        Ok(query)
    }

    fn operand(
        &mut self,
        text: &str,
        lexemes: &mut Lexemes,
        after: Range<usize>,
        depth: usize,
    ) -> Result<Query, SyntaxError> {
        let Some((lexeme, span)) = lexemes.next() else {
            return SyntaxError::at(after, "a term must follow this");
        };
        self.terms += 1;
        if depth > MAX_NESTING || self.terms > MAX_TERMS {
            return SyntaxError::at(
                span,
                format!("a query can have {MAX_TERMS} terms, nested {MAX_NESTING} deep"),
            );
        }
        match lexeme {
            Lexeme::Not => {
                let excluded = lexemes.peek().map_or(0..0, |(_, span)| span.clone());
                let inner = self.operand(text, lexemes, span, depth + 1)?;
                check_exclusion(&inner).or_else(|message| SyntaxError::at(excluded, message))?;
                Ok(Query::Not(Box::new(inner)))
            }
            Lexeme::Open => {
                let inner = self.alternatives(text, lexemes, span.clone(), depth + 1)?;
                match lexemes.next() {
                    Some(_) => Ok(inner),
                    None => SyntaxError::at(span, "this ( is never closed; add a )"),
                }
            }
            Lexeme::Term(letters) => self.term(text, &letters, span, depth),
            Lexeme::Close | Lexeme::Or | Lexeme::And => {
                SyntaxError::at(span, "a term must come before this")
            }
        }
    }

    fn term(
        &mut self,
        text: &str,
        letters: &[TermChar],
        span: Range<usize>,
        depth: usize,
    ) -> Result<Query, SyntaxError> {
        let Some(first) = letters.first() else {
            return SyntaxError::at(span, "there is nothing between these quotes");
        };
        if first.is_bare('@') {
            return self.saved_query(spell(&letters[1..]), span, depth);
        }
        if text[span.clone()].starts_with(TERM_PREFIX) {
            return match SigmaTerm::parse(&text[span.clone()], &mut self.sigma_regexes) {
                Ok(term) => Ok(Query::Sigma(Arc::new(term))),
                Err(message) => SyntaxError::at(span, message),
            };
        }
        if let Some(zone) = zone_of_term(letters) {
            // It has had its effect on the terms around it, and excludes nothing itself.
            return match zone {
                Ok(_) => Ok(Query::EVERYTHING),
                Err(message) => SyntaxError::at(span, message),
            };
        }
        let Some(colon) = letters.iter().position(|letter| letter.is_bare(':')) else {
            return words(letters, span);
        };
        let name = spell(&letters[..colon]);
        let colon_at = letters[colon].at;
        // `12:30` and `::1` are words; `foo:bar` claims to be a field.
        let claims_a_field = !first.quoted && first.character.is_alphabetic();
        let column = match (self.scope.column)(&name) {
            Ok(Some(column)) => Some(column),
            _ if !claims_a_field => return words(letters, span),
            Ok(None) => None,
            Err(message) => return SyntaxError::at(span.start..colon_at, message),
        };
        let like = column.as_ref().map_or(&name, |column| &column.like);
        let mut field =
            Field::named(like).or_else(|message| SyntaxError::at(span.start..colon_at, message))?;
        if let Field::Clock(clock) = &mut field {
            clock.zone = self.zone;
        }
        let written = &text[colon_at + 1..span.end];
        if written.is_empty() {
            return SyntaxError::at(span, format!("a value must follow {name}: with no space"));
        }
        let value = &letters[colon + 1..];
        let in_value = |message| SyntaxError {
            message,
            span: colon_at + 1..span.end,
        };
        if column.is_none() && name == "person" {
            let filter = person::spelled_out(value, &self.scope.saved.people).map_err(in_value)?;
            return self
                .whole(&filter, depth)
                .map_err(|it| in_value(it.message));
        }
        let mut tests =
            value::tests(like, &field, value, written, self.scope.now).map_err(in_value)?;
        self.patterns += tests
            .iter()
            .filter(|it| matches!(it, Test::Regex(_)))
            .count();
        if self.patterns > MAX_PATTERNS {
            return Err(in_value(Pattern::too_many()));
        }
        if like == "actor" {
            tests = self.with_other_names(tests);
        }
        let field = column.map_or(field, |column| Field::Column(column.index));
        Ok(Query::Field(field, tests))
    }

    fn with_other_names(&self, mut tests: Vec<Test>) -> Vec<Test> {
        let names = tests.iter().filter_map(|test| {
            if let Test::Equals(name) = test {
                Some(name)
            } else {
                None
            }
        });
        let others: Vec<Test> = names
            .flat_map(|name| self.scope.saved.people.names_of(name))
            .filter(|other| !tests.contains(other))
            .collect();
        tests.extend(others);
        tests
    }

    fn saved_query(
        &mut self,
        name: String,
        span: Range<usize>,
        depth: usize,
    ) -> Result<Query, SyntaxError> {
        let saved = self.scope.saved;
        let Some(text) = saved.get(&name) else {
            let hint = match closest(&name, saved.keys().map(String::as_str)) {
                Some(known) => format!("did you mean @{known}?"),
                None => "to search for this text, put it in quotes".into(),
            };
            return SyntaxError::at(span, format!("there is no saved query @{name}; {hint}"));
        };
        if self.expanding.contains(&name) {
            return SyntaxError::at(span, format!("@{name} refers to itself"));
        }
        if !stage_spans(text).is_empty() {
            return SyntaxError::at(span, format!("@{name} has stages, but {FILTER_ONLY}"));
        }
        self.expanding.push(name.clone());
        let query = self.whole(text, depth + 1);
        self.expanding.pop();
        query.or_else(|inner| SyntaxError::at(span, format!("in @{name}: {}", inner.message)))
    }
}

fn words(letters: &[TermChar], span: Range<usize>) -> Result<Query, SyntaxError> {
    let open_ended = letters.last().is_some_and(|last| last.is_bare('*'));
    let words = &letters[..letters.len() - usize::from(open_ended)];
    let phrase = Phrase::new(&spell(words), open_ended);
    if phrase.is_some() && words.iter().any(|letter| letter.is_bare('*')) {
        return SyntaxError::at(
            span,
            "in a word, * can only come last; name a field, as in message:*text*",
        );
    }
    Ok(phrase.map_or_else(|| Query::Substring(spell(letters)), Query::Words))
}
