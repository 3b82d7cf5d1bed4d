//! A sliding window of text over a file: decompressed, decoded, and with its lines counted.

use std::io;
use std::io::ErrorKind::{Interrupted, WouldBlock};
use std::io::Read;
use std::time::{Duration, Instant};

use encoding_rs::{Decoder, UTF_8};

use crate::formats::unzipped;
use crate::model::entry::MAX_ENTRY_BYTES;

const CHUNK_BYTES: usize = 256 << 10;

/// The buffer starts small: a server reads thousands of small bodies a second, and would zero a
/// whole chunk for each.
const FIRST_CHUNK_BYTES: usize = 2 << 10;

/// Characters that may lie between records, and mean nothing.
pub fn is_padding(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\0' | '\u{1a}' | '\u{1e}' | '\u{feff}')
}

pub struct Input {
    source: Box<dyn Read + Send>,
    decoder: Decoder,
    chunk: Vec<u8>,
    text: String,
    start: usize,
    line: u64,
    column: usize,
    ended: bool,
    cr_ends_lines: bool,
    failure: Option<io::Error>,
    waited: Duration,
}

impl Input {
    pub fn new(source: impl Read + Send + 'static) -> Self {
        let (source, failure) = match unzipped(source) {
            Ok(source) => (source, None),
            Err(error) => (Box::new(io::empty()) as Box<dyn Read + Send>, Some(error)),
        };
        Self {
            failure,
            ..Self::over(source)
        }
    }

    fn over(source: Box<dyn Read + Send>) -> Self {
        Self {
            source,
            // A byte-order mark switches it to UTF-16. Invalid bytes become U+FFFD.
            decoder: UTF_8.new_decoder(),
            chunk: vec![0; FIRST_CHUNK_BYTES],
            text: String::new(),
            start: 0,
            line: 1,
            column: 0,
            ended: false,
            cr_ends_lines: false,
            failure: None,
            waited: Duration::ZERO,
        }
    }

    /// Over some whole lines of a file, which are decoded already.
    pub fn of_lines(text: String, first_line: u64) -> Self {
        Self {
            text,
            line: first_line,
            ended: true,
            ..Self::over(Box::new(io::empty()))
        }
    }

    /// What has been read and not yet consumed.
    pub fn rest(&self) -> &str {
        &self.text[self.start..]
    }

    /// The start of the file. A slow pipe is waited for only until there is `enough`.
    pub fn opening(&mut self, enough: impl Fn(&str) -> bool) -> &str {
        self.opening_or_pause(enough, |_| false)
    }

    /// As `opening`, but once the writer has paused, what `will_do` is enough too.
    pub fn opening_or_pause(
        &mut self,
        enough: impl Fn(&str) -> bool,
        will_do: impl Fn(&str) -> bool,
    ) -> &str {
        while self.rest().len() < CHUNK_BYTES && !enough(self.rest()) {
            let filled = self.fill_or_pause();
            let has_more = filled.unwrap_or_else(|| !will_do(self.rest()) && self.fill());
            if !has_more {
                break;
            }
        }
        self.rest()
    }

    /// Reads every CR as LF from here on, if the text so far has several lines but no LF.
    pub fn end_lines_at_lone_cr(&mut self) {
        if !self.text.contains('\n') && self.text.trim_end_matches('\r').contains('\r') {
            self.cr_ends_lines = true;
            self.text = self.text.replace('\r', "\n");
        }
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    /// The bytes consumed on the current line.
    pub fn column(&self) -> usize {
        self.column
    }

    /// The time spent waiting for the source. Unlike a clock, it does not count our own slowness.
    pub fn waited(&self) -> Duration {
        self.waited
    }

    /// Why the file ended early, if it did.
    pub fn failure(&self) -> Option<&io::Error> {
        self.failure.as_ref()
    }

    pub fn consume(&mut self, bytes: usize) {
        let consumed = &self.text.as_bytes()[self.start..self.start + bytes];
        self.line += memchr::memchr_iter(b'\n', consumed).count() as u64;
        self.column =
            memchr::memrchr(b'\n', consumed).map_or(self.column + bytes, |at| bytes - at - 1);
        self.start += bytes;
    }

    /// Consumes what `skip` accepts, and gives the next character.
    pub fn skip_while(&mut self, skip: impl Fn(char) -> bool) -> Option<char> {
        loop {
            self.consume(self.rest().len() - self.rest().trim_start_matches(&skip).len());
            let next = self.rest().chars().next();
            if next.is_some() || !self.fill() {
                return next;
            }
        }
    }

    /// Reads more of an unfinished record. A large window doubles, so that parsing it again from
    /// its start stays cheap. False at the end of the file, or past the size limit of an entry.
    pub fn extend(&mut self) -> bool {
        let old_length = self.rest().len();
        if old_length > MAX_ENTRY_BYTES {
            return false;
        }
        let wanted = if old_length < CHUNK_BYTES {
            0
        } else {
            (old_length * 2).min(MAX_ENTRY_BYTES + 1)
        };
        // A pipe that pauses does so after a whole line, and must not be waited for.
        while self.fill() && self.rest().len() < wanted && !self.rest().ends_with('\n') {}
        self.rest().len() > old_length
    }

    /// Reads one more chunk. False at the end of the file.
    pub fn fill(&mut self) -> bool {
        loop {
            if let Some(has_more) = self.fill_or_pause() {
                return has_more;
            }
        }
    }

    /// As `fill`; None when the source says with `WouldBlock` that its writer has paused.
    pub fn fill_or_pause(&mut self) -> Option<bool> {
        self.text.drain(..std::mem::take(&mut self.start));
        let old_length = self.text.len();
        while !self.ended && self.text.len() == old_length {
            let started = Instant::now();
            let read = self.source.read(&mut self.chunk);
            self.waited += started.elapsed();
            let length = match read {
                Ok(length) => length,
                Err(error) if error.kind() == Interrupted => continue,
                Err(error) if error.kind() == WouldBlock => return None,
                Err(error) => {
                    self.failure = Some(error);
                    0
                }
            };
            self.ended = length == 0;
            self.text.reserve(length * 3 + 16);
            let (_, decoded, _) =
                self.decoder
                    .decode_to_string(&self.chunk[..length], &mut self.text, self.ended);
            debug_assert_eq!(decoded, length, "there was room for all of it");
            if self.cr_ends_lines {
                let new = self.text.split_off(old_length);
                self.text.push_str(&new.replace('\r', "\n"));
            }
            if length == self.chunk.len() {
                self.chunk.resize(CHUNK_BYTES, 0);
            }
        }
        Some(self.text.len() > old_length)
    }
}
