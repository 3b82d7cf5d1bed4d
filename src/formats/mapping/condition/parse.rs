//! Parses the text of a condition.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::{Condition, Wanted};
use crate::formats::mapping::Compiled;
use crate::formats::mapping::path::Path;
use crate::formats::mapping::scope::Names;
use crate::model::text::clip;

const MAX_DEPTH: usize = 20;

pub fn parse(text: &str, names: &mut Names) -> Compiled<Condition> {
    let mut parser = Parser { rest: text, names };
    let condition = parser.alternatives(0)?;
    if parser.rest.is_empty() {
        Ok(condition)
    } else {
        Err("a parenthesis is closed that was not opened".into())
    }
}

struct Parser<'t, 'n> {
    rest: &'t str,
    names: &'n mut Names,
}

impl<'t> Parser<'t, '_> {
    fn alternatives(&mut self, depth: usize) -> Compiled<Condition> {
        let mut alternatives = Vec::new();
        let mut terms = vec![self.term(depth)?];
        loop {
            self.rest = self.rest.trim_start();
            if self.rest.is_empty() || self.rest.starts_with(')') {
                alternatives.push(joined(terms, Condition::All));
                return Ok(joined(alternatives, Condition::Any));
            }
            if self.eat_word("OR") {
                alternatives.push(joined(std::mem::take(&mut terms), Condition::All));
            } else {
                self.eat_word("AND");
            }
            terms.push(self.term(depth)?);
        }
    }

    fn term(&mut self, depth: usize) -> Compiled<Condition> {
        if depth > MAX_DEPTH {
            return Err(format!("a condition can nest at most {MAX_DEPTH} deep"));
        }
        self.rest = self.rest.trim_start();
        if self.eat('-') || self.eat_word("NOT") {
            return Ok(Condition::Not(Box::new(self.term(depth + 1)?)));
        }
        if self.eat('(') {
            let inner = self.alternatives(depth + 1)?;
            let closed = self.eat(')').then_some(inner);
            return closed.ok_or_else(|| "a parenthesis is not closed".into());
        }
        let start = self.rest;
        let path = self.pieces(|c| c == ':')?.join("*");
        if path.is_empty() || !self.eat(':') {
            return Err(format!(
                "\"{}\" is no condition; write path:value, as in status:403 or \"User name\":*",
                clip(start, 40)
            ));
        }
        let mut wanted = vec![self.value(&path)?];
        while self.eat(',') {
            wanted.push(self.value(&path)?);
        }
        Ok(Condition::Term(Path::compile(&path, self.names)?, wanted))
    }

    fn value(&mut self, path: &str) -> Compiled<Wanted> {
        let is_quoted = self.rest.starts_with('"');
        let pieces = self.pieces(|c| c == ',')?;
        Ok(match &pieces[..] {
            [text] if is_quoted => Wanted::Text(text.clone()),
            [text] if text.is_empty() => {
                return Err(format!("{path}: has no value; write {path}:* for any"));
            }
            [text] => range(text)?.unwrap_or_else(|| Wanted::Text(text.clone())),
            _ if pieces.iter().all(String::is_empty) => Wanted::Present,
            _ => Wanted::Wildcard(pieces),
        })
    }

    /// Reads up to a space, a closing parenthesis or `ends`, and gives the pieces between stars.
    /// In quotes none of those is special, and `""` is a quote.
    fn pieces(&mut self, ends: impl Fn(char) -> bool) -> Compiled<Vec<String>> {
        let mut pieces = Vec::new();
        let mut piece = String::new();
        while let Some(next) = self.rest.chars().next() {
            if next.is_whitespace() || next == ')' || ends(next) {
                break;
            }
            self.eat(next);
            match next {
                '*' => pieces.push(std::mem::take(&mut piece)),
                '"' => {
                    piece.push_str(self.quoted()?);
                    piece.extend(self.rest.starts_with('"').then_some('"'));
                }
                other => piece.push(other),
            }
        }
        pieces.push(piece);
        Ok(pieces)
    }

    fn quoted(&mut self) -> Compiled<&'t str> {
        let (inside, rest) = self.rest.split_once('"').ok_or("a quote is not closed")?;
        self.rest = rest;
        Ok(inside)
    }

    fn eat(&mut self, character: char) -> bool {
        let rest = self.rest.strip_prefix(character);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let rest = self.rest.strip_prefix(word);
        let rest = rest.filter(|rest| rest.starts_with(char::is_whitespace));
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }
}

fn joined(mut parts: Vec<Condition>, join: fn(Vec<Condition>) -> Condition) -> Condition {
    if parts.len() == 1 {
        parts.remove(0)
    } else {
        join(parts)
    }
}

/// Reads `>5`, `>=5`, `<5`, `<=5` or `1..5`.
fn range(text: &str) -> Compiled<Option<Wanted>> {
    if let Some((from, to)) = text.split_once("..")
        && let (Ok(from), Ok(to)) = (from.parse(), to.parse())
    {
        return Ok(Some(Wanted::Range(Included(from), Included(to))));
    }
    let digits = text.trim_start_matches(['<', '>', '=']);
    let number = || {
        let mistake = |_| format!("{text} compares with no number; put text in quotes");
        digits.parse::<f64>().map_err(mistake)
    };
    Ok(Some(match &text[..text.len() - digits.len()] {
        ">" => Wanted::Range(Excluded(number()?), Unbounded),
        ">=" => Wanted::Range(Included(number()?), Unbounded),
        "<" => Wanted::Range(Unbounded, Excluded(number()?)),
        "<=" => Wanted::Range(Unbounded, Included(number()?)),
        _ => return Ok(None),
    }))
}
