//! Cuts a terminal's bytes into text, controls and escape sequences.
//!
//! Unlike vt100's own parser, its state is plain data. So a keyframe can be taken at any byte, and
//! vt100 is only ever given whole sequences.

use serde::{Deserialize, Serialize};

const ESC: u8 = 0x1b;
/// The most that is kept of one sequence. Only the start of a long one matters to us.
const MAX_SEQUENCE_BYTES: usize = 128;

pub enum Token<'a> {
    Text(&'a str),
    Control(u8),
    /// Its intermediate bytes, and its final byte.
    Escape(&'a [u8], u8),
    /// Its parameter and intermediate bytes, and its final byte.
    Csi(&'a [u8], u8),
    Osc(&'a [u8]),
    /// One byte of a title or another string. The bytes of an `Osc` are first given this way.
    StringByte(u8),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Mode {
    #[default]
    Ground,
    Character,
    Escape,
    Csi,
    Osc,
    /// A string that means nothing to a screen, such as a window title or a sixel picture.
    Ignored,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tokenizer {
    mode: Mode,
    /// The bytes of the unfinished character or sequence.
    held: Vec<u8>,
}

impl Tokenizer {
    /// Calls `take` with each token, and the offset in `bytes` at which it ends.
    pub fn feed(&mut self, bytes: &[u8], take: &mut impl FnMut(Token<'_>, usize)) {
        let mut at = 0;
        while let Some(&byte) = bytes.get(at) {
            at += match self.mode {
                Mode::Ground if byte >= b' ' && byte != 0x7f => {
                    self.text(&bytes[at..], &mut |token, end| take(token, at + end))
                }
                Mode::Character => self.character(byte, &mut |token| take(token, at + 1)),
                _ => {
                    self.sequence(byte, &mut |token| take(token, at + 1));
                    1
                }
            };
        }
    }

    /// The bytes that bring a new tokenizer to this one's place in a character or a sequence.
    pub fn unfinished(&self) -> Vec<u8> {
        let opening: &[u8] = match self.mode {
            Mode::Ground => return Vec::new(),
            Mode::Character => b"",
            Mode::Escape => b"\x1b",
            Mode::Csi => b"\x1b[",
            Mode::Osc => b"\x1b]",
            Mode::Ignored => b"\x1b_",
        };
        [opening, &self.held].concat()
    }

    fn enter(&mut self, mode: Mode) {
        self.mode = mode;
        self.held.clear();
    }

    fn text(&mut self, bytes: &[u8], take: &mut impl FnMut(Token<'_>, usize)) -> usize {
        let length = bytes
            .iter()
            .position(|byte| *byte < b' ' || *byte == 0x7f)
            .unwrap_or(bytes.len());
        let mut unfinished = &[][..];
        let mut end = 0;
        for part in bytes[..length].utf8_chunks() {
            end += unfinished.len() + part.valid().len();
            take(Token::Text(part.valid()), end);
            unfinished = part.invalid();
        }
        if length == bytes.len()
            && std::str::from_utf8(unfinished).is_err_and(|error| error.error_len().is_none())
        {
            self.enter(Mode::Character);
            self.held.extend_from_slice(unfinished);
        }
        length
    }

    /// Continues a character that was split between events. Returns how many bytes it used.
    fn character(&mut self, byte: u8, take: &mut impl FnMut(Token<'_>)) -> usize {
        self.held.push(byte);
        let used = match std::str::from_utf8(&self.held) {
            Ok(character) => {
                take(Token::Text(character));
                1
            }
            Err(error) if error.error_len().is_none() => return 1,
            Err(_) => 0,
        };
        self.enter(Mode::Ground);
        used
    }

    fn sequence(&mut self, byte: u8, take: &mut impl FnMut(Token<'_>)) {
        if matches!(self.mode, Mode::Osc | Mode::Ignored) && byte >= b' ' {
            take(Token::StringByte(byte));
        }
        let next = match (self.mode, byte) {
            (Mode::Osc, 0x07 | ESC) => {
                take(Token::Osc(&self.held));
                if byte == ESC {
                    Mode::Escape
                } else {
                    Mode::Ground
                }
            }
            (_, ESC) => Mode::Escape,
            (_, 0x18 | 0x1a) => Mode::Ground,
            (Mode::Ignored, _) | (_, 0x7f) => return,
            (Mode::Ground | Mode::Escape | Mode::Csi, ..b' ') => return take(Token::Control(byte)),
            (Mode::Escape, b'[') if self.held.is_empty() => Mode::Csi,
            (Mode::Escape, b']') if self.held.is_empty() => Mode::Osc,
            (Mode::Escape, b'P' | b'X' | b'^' | b'_' | b'k') if self.held.is_empty() => {
                Mode::Ignored
            }
            (Mode::Escape, 0x30..) => {
                take(Token::Escape(&self.held, byte));
                Mode::Ground
            }
            (Mode::Csi, 0x40..) => {
                take(Token::Csi(&self.held, byte));
                Mode::Ground
            }
            _ => {
                return self
                    .held
                    .extend((self.held.len() < MAX_SEQUENCE_BYTES).then_some(byte));
            }
        };
        self.enter(next);
    }
}
