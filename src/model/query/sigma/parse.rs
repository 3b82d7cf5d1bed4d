//! Reading a `sigma:` term. Its operators and quotes are those of any query.

use std::iter::Peekable;

use super::value::{ValueTest, without_bare};
use super::{Condition, SigmaTerm, Subject, TERM_PREFIX};
use crate::model::event::Schema;
use crate::model::query::lex::{Lexeme, TermChar, lex, spell};
use crate::model::query::{Pattern, Query, Test};
use crate::model::text::clip;

/// Stands where a field would, for every text of the event.
pub const KEYWORDS: &str = "@text";

const MAX_NESTING: usize = 100;

/// Limits the time and memory that regular expressions take together. A small one costs 1.
pub struct RegexBudget {
    left: usize,
}

impl RegexBudget {
    pub const OF_ONE_QUERY: usize = 500;
    pub const OF_ALL_RULES: usize = 5000;
    /// What an expression of the largest size costs.
    const LARGEST: usize = 64;
    const BYTES_PER_UNIT: usize = 64 << 10;

    pub fn new(units: usize) -> Self {
        Self { left: units }
    }

    /// Lends at most `OF_ONE_QUERY`, so that one rule cannot use up what the others need.
    pub fn for_one_query<T>(&mut self, parse: impl FnOnce(&mut Self) -> T) -> T {
        let lent = self.left.min(Self::OF_ONE_QUERY);
        let mut share = Self::new(lent);
        let parsed = parse(&mut share);
        self.left -= lent - share.left;
        parsed
    }

    /// For a query that was parsed without this budget.
    pub fn spend_on(&mut self, query: &Query) -> Result<(), String> {
        let is_regex = |test: &&Test| matches!(test, Test::Regex(_));
        let costs = query.terms().into_iter().map(|term| match term {
            Query::Sigma(term) => term.regex_cost,
            Query::Field(_, tests) => tests.iter().filter(is_regex).count() * Self::LARGEST,
            _ => 0,
        });
        self.spend(costs.sum())
    }

    fn spend(&mut self, units: usize) -> Result<(), String> {
        let left = self.left.checked_sub(units);
        self.left = left.ok_or("there are too many regular expressions, or too large ones")?;
        Ok(())
    }

    /// The size is only known from the limit within which it compiles.
    pub(super) fn compile(&mut self, source: &str) -> Result<Pattern, String> {
        for units in [1, 8] {
            self.spend(units)?;
            if let Ok(pattern) = Pattern::within(source, units * Self::BYTES_PER_UNIT) {
                return Ok(pattern);
            }
        }
        self.spend(Self::LARGEST)?;
        Pattern::new(source)
    }
}

impl SigmaTerm {
    pub fn parse(written: &str, budget: &mut RegexBudget) -> Result<Self, String> {
        let parts = (written.strip_prefix(TERM_PREFIX))
            .and_then(|rest| rest.strip_suffix(')')?.split_once('('));
        let (name, inside) = parts.ok_or("write this as in sigma:cloudtrail(eventName:Stop*)")?;
        let schema = Schema::named(name)?;
        let lexemes = lex(inside).map_err(|error| error.message)?;
        let lexemes: Vec<Lexeme> = lexemes.into_iter().map(|(lexeme, _)| lexeme).collect();
        let before = budget.left;
        let mut parser = Parser {
            lexemes: lexemes.into_iter().peekable(),
            schema,
            budget,
        };
        let condition = match parser.lexemes.peek() {
            None => Condition::All(Vec::new()),
            Some(_) => parser.alternatives(0)?,
        };
        if parser.lexemes.next().is_some() {
            return Err("a ) closes nothing".into());
        }
        Ok(Self {
            schema,
            regex_cost: before - budget.left,
            condition,
        })
    }
}

struct Parser<'b> {
    lexemes: Peekable<std::vec::IntoIter<Lexeme>>,
    schema: &'static Schema,
    budget: &'b mut RegexBudget,
}

impl Parser<'_> {
    fn alternatives(&mut self, depth: usize) -> Result<Condition, String> {
        let mut parts = vec![self.conditions(depth)?];
        while self.lexemes.next_if_eq(&Lexeme::Or).is_some() {
            parts.push(self.conditions(depth)?);
        }
        Ok(joined(parts, Condition::Any))
    }

    fn conditions(&mut self, depth: usize) -> Result<Condition, String> {
        let mut parts = vec![self.operand(depth)?];
        while !matches!(self.lexemes.peek(), None | Some(Lexeme::Or | Lexeme::Close)) {
            self.lexemes.next_if_eq(&Lexeme::And);
            parts.push(self.operand(depth)?);
        }
        Ok(joined(parts, Condition::All))
    }

    fn operand(&mut self, depth: usize) -> Result<Condition, String> {
        if depth > MAX_NESTING {
            return Err(format!("a condition can be nested {MAX_NESTING} deep"));
        }
        match self.lexemes.next() {
            Some(Lexeme::Not) => Ok(Condition::Not(Box::new(self.operand(depth + 1)?))),
            Some(Lexeme::Open) => {
                let inner = self.alternatives(depth + 1)?;
                self.lexemes.next().ok_or("a ( is never closed")?;
                Ok(inner)
            }
            Some(Lexeme::Term(letters)) => self.term(&letters),
            _ => Err("a term is missing beside an operator or a parenthesis".into()),
        }
    }

    fn term(&mut self, letters: &[TermChar]) -> Result<Condition, String> {
        let colon = letters.iter().position(|letter| letter.is_bare(':'));
        let colon = colon.filter(|colon| *colon > 0).ok_or_else(|| {
            format!("each term in it needs a field; for any text, write {KEYWORDS}:*word*")
        })?;
        let (name, values) = (&letters[..colon], &letters[colon + 1..]);
        let is_exactly = |letters, text| without_bare(letters, text).is_some_and(<[_]>::is_empty);
        let subject = match is_exactly(name, KEYWORDS) {
            true => Subject::Keywords,
            false => Subject::Field(self.schema.field(&spell(name))),
        };
        match subject {
            Subject::Field(field) if is_exactly(values, "exists()") => Ok(Condition::Exists(field)),
            subject => {
                let values = values.split(|letter| letter.is_bare(','));
                let tests = values.map(|value| ValueTest::parse(value, self.schema, self.budget));
                let tests = tests.collect::<Result<_, _>>();
                let in_field = |reason| format!("{}: {reason}", clip(&spell(name), 80));
                Ok(Condition::Values(subject, tests.map_err(in_field)?))
            }
        }
    }
}

fn joined(mut parts: Vec<Condition>, join: fn(Vec<Condition>) -> Condition) -> Condition {
    match parts.len() {
        1 => parts.remove(0),
        _ => join(parts),
    }
}
