//! Reading the words and punctuation of one stage.

use std::ops::Range;

use crate::model::query::{SyntaxError, quoted};
use crate::model::text::clip;

pub type Parsed<T> = Result<T, SyntaxError>;

#[derive(Debug, Clone)]
pub struct Word {
    /// Without its quotes.
    pub text: String,
    pub span: Range<usize>,
    pub is_quoted: bool,
}

impl Word {
    pub fn is(&self, keyword: &str) -> bool {
        !self.is_quoted && self.text.eq_ignore_ascii_case(keyword)
    }

    pub fn mistake<T>(&self, message: impl Into<String>) -> Parsed<T> {
        SyntaxError::at(self.span.clone(), message)
    }

    /// As a number of rows.
    pub fn count(&self) -> Parsed<usize> {
        self.text.parse().or_else(|_| {
            self.mistake(format!(
                "\"{}\" is not a number of rows",
                clip(&self.text, 40)
            ))
        })
    }
}

/// It is `Copy`, so that a caller can look ahead and go back.
#[derive(Clone, Copy)]
pub struct Cursor<'t> {
    pub text: &'t str,
    /// Just past what has been read.
    pub at: usize,
}

impl<'t> Cursor<'t> {
    pub fn new(text: &'t str) -> Self {
        Self { text, at: 0 }
    }

    pub fn rest(&self) -> &'t str {
        self.text[self.at..].trim_start()
    }

    /// Where `rest` begins.
    pub fn next_start(&self) -> usize {
        self.text.len() - self.rest().len()
    }

    pub fn is_at_end(&self) -> bool {
        self.rest().is_empty()
    }

    /// Takes `symbol` if it comes next.
    pub fn eat(&mut self, symbol: char) -> bool {
        let is_next = self.rest().starts_with(symbol);
        if is_next {
            self.at = self.next_start() + symbol.len_utf8();
        }
        is_next
    }

    pub fn eat_keyword(&mut self, keyword: &str) -> bool {
        self.word_if(|word| word.is(keyword)).is_some()
    }

    pub fn is_at_keyword(mut self, keyword: &str) -> bool {
        self.eat_keyword(keyword)
    }

    /// Takes the next word if it is wanted. A broken quotation is left for whatever reads on.
    pub fn word_if(&mut self, is_wanted: impl Fn(&Word) -> bool) -> Option<Word> {
        let mut ahead = *self;
        let word = ahead.next_word().ok()?.filter(is_wanted)?;
        *self = ahead;
        Some(word)
    }

    pub fn number(&mut self) -> Option<Word> {
        self.word_if(|word| !word.is_quoted && word.text.bytes().all(|it| it.is_ascii_digit()))
    }

    /// Takes `name=VALUE`, and gives the value.
    pub fn option(&mut self, name: &str) -> Parsed<Option<Word>> {
        let mut ahead = *self;
        if !(ahead.eat_keyword(name) && ahead.eat('=')) {
            return Ok(None);
        }
        *self = ahead;
        self.word(&format!("a value for {name}")).map(Some)
    }

    /// `expected` names what must come next.
    pub fn word(&mut self, expected: &str) -> Parsed<Word> {
        match self.next_word()? {
            Some(word) => Ok(word),
            None => self.expected(expected),
        }
    }

    /// A word that names a column, which may be a function such as `dc(ip)`.
    pub fn name(&mut self, expected: &str) -> Parsed<Word> {
        let mut word = self.word(expected)?;
        let rest = &self.text[self.at..];
        if let Some(close) = rest.find(')').filter(|_| rest.starts_with('(')) {
            word.text.push_str(&rest[..=close]);
            self.at += close + 1;
            word.span.end = self.at;
        }
        Ok(word)
    }

    pub fn close_parenthesis(&mut self) -> Parsed<()> {
        if self.eat(')') {
            Ok(())
        } else {
            self.expected("a )")
        }
    }

    /// An error at what comes next, or at the last word if nothing does.
    pub fn expected<T>(&self, expected: &str) -> Parsed<T> {
        if self.is_at_end() {
            let read = self.text[..self.at].trim_end();
            let start = read.trim_end_matches(|c: char| !c.is_whitespace()).len();
            return SyntaxError::at(start..read.len(), format!("{expected} must follow this"));
        }
        let start = self.next_start();
        let length = self
            .rest()
            .find(char::is_whitespace)
            .unwrap_or(self.rest().len());
        SyntaxError::at(start..start + length, format!("expected {expected} here"))
    }

    fn next_word(&mut self) -> Parsed<Option<Word>> {
        let start = self.next_start();
        let mut at = start;
        let mut text = String::new();
        let mut is_quoted = false;
        while let Some(character) = self.text[at..].chars().next() {
            let rest = &self.text[at..];
            if character == '"' || rest.starts_with("$\"") {
                let (inside, end) = quoted(self.text, at)?;
                text.push_str(&inside);
                at = end;
                is_quoted = true;
            } else if at == start && matches!(character, '\'' | '`') {
                let Some(length) = rest[1..].find(character) else {
                    return SyntaxError::at(at..self.text.len(), "this quote is never closed");
                };
                text.push_str(&rest[1..=length]);
                at += length + 2;
                is_quoted = true;
            } else if character.is_whitespace() || ",()=".contains(character) {
                break;
            } else {
                text.push(character);
                at += character.len_utf8();
            }
        }
        if at == start {
            return Ok(None);
        }
        self.at = at;
        Ok(Some(Word {
            text,
            span: start..at,
            is_quoted,
        }))
    }
}
