//! A JSON parser that borrows from its input and can tell "not finished" from "wrong".

use super::{Json, Text};

/// The deepest nesting that input may have.
const INPUT_DEPTH: usize = 100;
/// Importing wraps a record in a few more levels.
const STORED_DEPTH: usize = INPUT_DEPTH + 10;
/// The most values that input may have. Each takes about 100 bytes, however short its text is.
pub const MAX_VALUES: usize = 500_000;
/// Comparing `before` with `after` copies the path of each value. So a value counts once more
/// against the limit for every this many bytes of its path. A key takes its text plus a fixed
/// overhead.
const PATH_BYTES_PER_VALUE: usize = 256;
const KEY_OVERHEAD_BYTES: usize = 48;
const MAX_KEY_BYTES_COPIED: usize = 200;
/// How many levels of JSON inside strings masking may parse.
const EMBEDDINGS: u8 = 4;

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum JsonProblem {
    #[error("the JSON stops before its end")]
    Unfinished,
    #[error("the JSON is nested more than {INPUT_DEPTH} deep")]
    TooDeep,
    #[error("the record holds more than the limit of 500,000 values")]
    TooWide,
    #[error("invalid JSON: expected {0}")]
    Expected(&'static str),
}

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[error("{problem}")]
pub struct ParseError {
    pub problem: JsonProblem,
    /// Byte offset in the input.
    pub at: usize,
}

/// Parses a text that holds exactly one value.
pub fn parse(text: &str) -> Result<Json<'_>, ParseError> {
    Parser::new(text).whole(INPUT_DEPTH)
}

/// Parses a line of the chain.
pub fn parse_stored(text: &str) -> Result<Json<'_>, ParseError> {
    Parser {
        values_left: usize::MAX,
        embeddings: 0,
        ..Parser::new(text)
    }
    .whole(STORED_DEPTH)
}

/// Parses an object, with only the members that are `wanted`. The others are checked, but not built,
/// which takes a third of the time.
pub fn parse_members(text: &str, wanted: impl Fn(&str) -> bool) -> Result<Json<'_>, ParseError> {
    let mut parser = Parser {
        values_left: usize::MAX,
        embeddings: 0,
        ..Parser::new(text)
    };
    let object = parser.some_members(wanted);
    let object = object.map_err(|problem| parser.locate(problem))?;
    parser.end(object)
}

/// Parses the value that `text` starts with, and says how many bytes it took.
pub fn parse_prefix(text: &str) -> Result<(Json<'_>, usize), ParseError> {
    let mut parser = Parser::new(text);
    let value = parser
        .value(INPUT_DEPTH)
        .map_err(|problem| parser.locate(problem))?;
    Ok((value, parser.at))
}

/// Whether a text holds too many values to be parsed. What is inside its strings does not count.
pub fn is_too_wide(text: &str) -> bool {
    text.len() > MAX_VALUES
        && Parser {
            embeddings: 0,
            ..Parser::new(text)
        }
        .value(STORED_DEPTH)
            == Err(JsonProblem::TooWide)
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    values_left: usize,
    path_bytes: usize,
    /// How many more times JSON in a string is looked into.
    embeddings: u8,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text,
            at: 0,
            values_left: MAX_VALUES,
            path_bytes: 0,
            embeddings: EMBEDDINGS,
        }
    }

    fn whole(mut self, depth: usize) -> Result<Json<'a>, ParseError> {
        let value = self.value(depth).map_err(|problem| self.locate(problem))?;
        self.end(value)
    }

    fn end(mut self, value: Json<'a>) -> Result<Json<'a>, ParseError> {
        match self.next_token() {
            Err(_) => Ok(value),
            Ok(_) => Err(self.locate(JsonProblem::Expected("nothing after the value"))),
        }
    }

    fn locate(&self, problem: JsonProblem) -> ParseError {
        ParseError {
            problem,
            at: self.at,
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    #[inline(always)]
    fn peek(&self) -> Result<u8, JsonProblem> {
        self.text
            .as_bytes()
            .get(self.at)
            .copied()
            .ok_or(JsonProblem::Unfinished)
    }

    #[inline(always)]
    fn next_token(&mut self) -> Result<u8, JsonProblem> {
        loop {
            match self.peek()? {
                b' ' | b'\t' | b'\r' | b'\n' => self.at += 1,
                byte => return Ok(byte),
            }
        }
    }

    #[inline(always)]
    fn eat(&mut self, token: u8) -> Result<bool, JsonProblem> {
        let found = self.next_token()? == token;
        self.at += usize::from(found);
        Ok(found)
    }

    #[inline(always)]
    fn expect(&mut self, token: u8, what: &'static str) -> Result<(), JsonProblem> {
        if self.eat(token)? {
            Ok(())
        } else {
            Err(JsonProblem::Expected(what))
        }
    }

    fn value(&mut self, depth: usize) -> Result<Json<'a>, JsonProblem> {
        let cost = 1 + self.path_bytes / PATH_BYTES_PER_VALUE;
        self.values_left = self
            .values_left
            .checked_sub(cost)
            .ok_or(JsonProblem::TooWide)?;
        match self.next_token()? {
            b'"' => {
                self.at += 1;
                let text = self.string()?;
                if text.len() > MAX_VALUES / 8 {
                    self.count_embedded(&text)?;
                }
                Ok(Json::String(text))
            }
            b'{' | b'[' if depth == 0 => Err(JsonProblem::TooDeep),
            b'{' => self.object(depth - 1),
            b'[' => self.array(depth - 1),
            b'-' | b'0'..=b'9' => self.number(),
            b't' => self.literal("true", Json::Bool(true)),
            b'f' => self.literal("false", Json::Bool(false)),
            b'n' => self.literal("null", Json::Null),
            _ => Err(JsonProblem::Expected("a value")),
        }
    }

    /// Counts the values of JSON in a long string. Masking must be able to open all of it.
    #[cold]
    fn count_embedded(&mut self, text: &str) -> Result<(), JsonProblem> {
        if self.embeddings == 0 || !text.trim_start().starts_with(['{', '[']) {
            return Ok(());
        }
        let embeddings = self.embeddings - 1;
        let mut inner = Parser {
            values_left: self.values_left,
            embeddings,
            ..Parser::new(text)
        };
        match inner.value(INPUT_DEPTH) {
            Ok(_) => self.values_left = inner.values_left,
            Err(JsonProblem::TooWide) => return Err(JsonProblem::TooWide),
            // It is plain text.
            Err(_) => {}
        }
        Ok(())
    }

    fn object(&mut self, depth: usize) -> Result<Json<'a>, JsonProblem> {
        self.at += 1;
        // An entry's outermost object has a dozen members or two; inner ones have few.
        let capacity = if self.at == 1 { 24 } else { 4 };
        let mut members = Vec::new();
        self.for_each_key(|parser, key| {
            if members.is_empty() {
                members.reserve_exact(capacity);
            }
            let step = key.len().min(MAX_KEY_BYTES_COPIED) + KEY_OVERHEAD_BYTES;
            parser.path_bytes += step;
            members.push((key, parser.value(depth)?));
            parser.path_bytes -= step;
            Ok(())
        })?;
        Ok(Json::Object(members))
    }

    fn some_members(&mut self, wanted: impl Fn(&str) -> bool) -> Result<Json<'a>, JsonProblem> {
        let mut members = Vec::with_capacity(12);
        self.expect(b'{', "an object")?;
        self.for_each_key(|parser, key| {
            if wanted(&key) {
                members.push((key, parser.value(STORED_DEPTH - 1)?));
                Ok(())
            } else {
                parser.skip_value(STORED_DEPTH - 1)
            }
        })?;
        Ok(Json::Object(members))
    }

    /// Reads an object from just after its brace. `read_value` must read each key's value.
    #[inline]
    fn for_each_key(
        &mut self,
        mut read_value: impl FnMut(&mut Self, Text<'a>) -> Result<(), JsonProblem>,
    ) -> Result<(), JsonProblem> {
        if self.eat(b'}')? {
            return Ok(());
        }
        loop {
            self.expect(b'"', "a key in double quotes")?;
            let key = self.string()?;
            self.expect(b':', "a colon")?;
            read_value(self, key)?;
            if !self.eat(b',')? {
                return self.expect(b'}', "a comma or }");
            }
        }
    }

    fn skip_value(&mut self, depth: usize) -> Result<(), JsonProblem> {
        if self.eat(b'"')? {
            return self.string().map(drop);
        }
        if depth > 0 && self.eat(b'{')? {
            return self.for_each_key(|parser, _| parser.skip_value(depth - 1));
        }
        if depth == 0 || !self.eat(b'[')? {
            return self.value(depth).map(drop);
        }
        if self.eat(b']')? {
            return Ok(());
        }
        loop {
            self.skip_value(depth - 1)?;
            if !self.eat(b',')? {
                return self.expect(b']', "a comma or ]");
            }
        }
    }

    fn array(&mut self, depth: usize) -> Result<Json<'a>, JsonProblem> {
        self.at += 1;
        let mut items = Vec::new();
        if self.eat(b']')? {
            return Ok(Json::Array(items));
        }
        loop {
            items.push(self.value(depth)?);
            if !self.eat(b',')? {
                self.expect(b']', "a comma or ]")?;
                return Ok(Json::Array(items));
            }
        }
    }

    fn literal(&mut self, word: &str, value: Json<'a>) -> Result<Json<'a>, JsonProblem> {
        if self.rest().starts_with(word.as_bytes()) {
            self.at += word.len();
            Ok(value)
        } else if word.as_bytes().starts_with(self.rest()) {
            Err(JsonProblem::Unfinished)
        } else {
            Err(JsonProblem::Expected("a value"))
        }
    }

    fn number(&mut self) -> Result<Json<'a>, JsonProblem> {
        let start = self.at;
        self.skip_one_of(b"-");
        if !self.skip_one_of(b"0") {
            self.digits()?;
        }
        if self.skip_one_of(b".") {
            self.digits()?;
        }
        if self.skip_one_of(b"eE") {
            self.skip_one_of(b"+-");
            self.digits()?;
        }
        Ok(Json::Number(self.text[start..self.at].into()))
    }

    fn skip_one_of(&mut self, bytes: &[u8]) -> bool {
        let found = self.peek().is_ok_and(|byte| bytes.contains(&byte));
        self.at += usize::from(found);
        found
    }

    fn digits(&mut self) -> Result<(), JsonProblem> {
        if !self.peek()?.is_ascii_digit() {
            return Err(JsonProblem::Expected("a digit"));
        }
        self.at += self
            .rest()
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        Ok(())
    }

    /// Reads on from just after the opening quote.
    #[inline(always)]
    fn string(&mut self) -> Result<Text<'a>, JsonProblem> {
        let plain = self.plain_run();
        if self.peek()? == b'"' {
            self.at += 1;
            return Ok(plain.into());
        }
        self.escaped_string(plain.to_owned()).map(Text::Owned)
    }

    #[inline(always)]
    fn plain_run(&mut self) -> &'a str {
        let start = self.at;
        self.at += plain_length(self.rest());
        &self.text[start..self.at]
    }

    #[cold]
    fn escaped_string(&mut self, mut text: String) -> Result<String, JsonProblem> {
        loop {
            match self.peek()? {
                b'"' => {
                    self.at += 1;
                    return Ok(text);
                }
                b'\\' => text.push(self.escape()?),
                b'\n' | b'\r' => return Err(JsonProblem::Expected("a closing quote")),
                // Strictly invalid, but its meaning is plain, and hand-rolled loggers write it.
                control => {
                    text.push(char::from(control));
                    self.at += 1;
                }
            }
            text.push_str(self.plain_run());
        }
    }

    fn escape(&mut self) -> Result<char, JsonProblem> {
        self.at += 1;
        let character = match self.peek()? {
            byte @ (b'"' | b'\\' | b'/') => char::from(byte),
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            b'u' => return self.unicode_escape(),
            _ => return Err(JsonProblem::Expected("an escape such as \\n or \\\\")),
        };
        self.at += 1;
        Ok(character)
    }

    fn unicode_escape(&mut self) -> Result<char, JsonProblem> {
        let mut code = self.code_unit()?;
        if (0xD800..0xDC00).contains(&code) && self.rest().starts_with(b"\\u") {
            let lone_end = self.at;
            self.at += 1;
            match self.code_unit()? {
                low @ 0xDC00..0xE000 => code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00),
                _ => self.at = lone_end,
            }
        }
        Ok(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER))
    }

    /// Reads `uXXXX`.
    fn code_unit(&mut self) -> Result<u32, JsonProblem> {
        self.at += 1;
        let mut code = 0;
        for _ in 0..4 {
            let digit = char::from(self.peek()?).to_digit(16);
            code = code * 16 + digit.ok_or(JsonProblem::Expected("four hex digits after \\u"))?;
            self.at += 1;
        }
        Ok(code)
    }
}

/// The number of bytes before the first quote, backslash or control byte, found eight at a time.
#[inline(always)]
fn plain_length(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
    let (words, rest) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let found = (equal(word, b'"') | equal(word, b'\\') | below(word, b' ')) & (ONES << 7);
        if found != 0 {
            return index * 8 + found.trailing_zeros() as usize / 8;
        }
    }
    let is_plain = |byte: &&u8| !matches!(byte, b'"' | b'\\' | ..b' ');
    words.len() * 8 + rest.iter().take_while(is_plain).count()
}
