//! Decodes the parts of a text that are in hex, percent-encoded or escaped, so that a secret in
//! them can be found, and then masked where it stands.

use std::ops::Range;

use super::words::is_blank;
use super::{MASK, is_inside, merged, range_of};
use crate::model::kernel_audit::{AuditField, AuditLine, fields_in};

/// Shorter hex is a number.
const MIN_HEX_DIGITS: usize = 12;

/// Decoded text, which knows where each of its bytes came from.
pub struct Decoded {
    /// A command's arguments have a NUL before and after each.
    pub text: String,
    runs: Vec<Run>,
    /// Source text that misleads when it is read as it stands, since it encodes separate arguments.
    pub replaces: Vec<Range<usize>>,
}

/// Decoded bytes that each came from `width` bytes of the source.
struct Run {
    decoded: Range<usize>,
    source_start: usize,
    width: usize,
}

impl Decoded {
    /// The parts of the source that a range of the decoded text came from.
    pub fn sources(&self, range: &Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let first = self
            .runs
            .partition_point(|run| run.decoded.end <= range.start);
        let runs = self.runs[first..]
            .iter()
            .take_while(|run| run.decoded.start < range.end);
        runs.map(|run| {
            let source = |at: usize| run.source_start + (at - run.decoded.start) * run.width;
            source(range.start.max(run.decoded.start))..source(range.end.min(run.decoded.end))
        })
    }
}

#[derive(Default)]
struct Decoder {
    bytes: Vec<u8>,
    runs: Vec<Run>,
    replaces: Vec<Range<usize>>,
}

impl Decoder {
    fn push(&mut self, byte: u8, source_start: usize, width: usize) {
        let at = self.bytes.len();
        self.bytes.push(byte);
        match self.runs.last_mut() {
            Some(run)
                if run.width == width
                    && run.decoded.end == at
                    && run.source_start + run.decoded.len() * width == source_start =>
            {
                run.decoded.end += 1;
            }
            _ => self.runs.push(Run {
                decoded: at..at + 1,
                source_start,
                width,
            }),
        }
    }

    fn end_argument(&mut self) {
        self.bytes.push(0);
    }

    /// Adds a part of `text`. `escape` gives the byte and the width of an escape that starts a slice.
    fn add(&mut self, text: &str, part: Range<usize>, escape: fn(&[u8]) -> Option<(u8, usize)>) {
        let mut at = part.start;
        while at < part.end {
            let rest = &text.as_bytes()[at..part.end];
            let (byte, width) = escape(rest).unwrap_or((rest[0], 1));
            self.push(byte, at, width);
            at += width;
        }
    }

    fn finish(mut self) -> Decoded {
        // One byte for each, so that offsets hold.
        let mut valid = 0;
        while let Err(error) = str::from_utf8(&self.bytes[valid..]) {
            valid += error.valid_up_to();
            self.bytes[valid] = b'?';
        }
        let text = String::from_utf8_lossy(&self.bytes).into_owned();
        Decoded {
            text,
            runs: self.runs,
            replaces: self.replaces,
        }
    }
}

pub fn decode(text: &str) -> Vec<Decoded> {
    let mut all = Vec::new();
    all.extend(audit_arguments(text));
    let arguments = all
        .first()
        .map(|decoded| decoded.text.clone())
        .unwrap_or_default();
    let skipped = merged(
        all.iter()
            .flat_map(|decoded| decoded.replaces.clone())
            .collect(),
    );
    let hex = hex_values(text).filter(|value| !is_inside(&skipped, value.start));
    all.extend(hex.filter_map(|value| hex_text(text, value, &arguments)));
    all.extend(interpreted_title(text, &arguments));
    if text.contains('%') || text.contains("command=") {
        let words = text.split(|c| is_blank(c) || c == '"');
        all.extend(words.filter_map(|word| {
            uri_arguments(text, word).or_else(|| unescaped(text, word, b'%', percent_escape))
        }));
    }
    all.extend(unescaped(text, text, b'\\', backslash_escape));
    all.extend(unescaped(text, text, b'#', syslog_escape));
    all
}

/// None unless `part` has an escape. Each starts with `lead`.
fn unescaped(
    text: &str,
    part: &str,
    lead: u8,
    escape: fn(&[u8]) -> Option<(u8, usize)>,
) -> Option<Decoded> {
    let bytes = part.as_bytes();
    memchr::memchr_iter(lead, bytes).find(|at| escape(&bytes[*at..]).is_some())?;
    let mut decoder = Decoder::default();
    decoder.add(text, range_of(part, text), escape);
    Some(decoder.finish())
}

fn hex_byte(digits: &[u8]) -> Option<u8> {
    let digit = |index: usize| char::from(*digits.get(index)?).to_digit(16);
    u8::try_from(digit(0)? * 16 + digit(1)?).ok()
}

fn hex_escape(bytes: &[u8]) -> Option<(u8, usize)> {
    Some((hex_byte(bytes)?, 2))
}

fn percent_escape(bytes: &[u8]) -> Option<(u8, usize)> {
    match bytes {
        [b'+', ..] => Some((b' ', 1)),
        [b'%', digits @ ..] => Some((hex_byte(digits)?, 3)),
        _ => None,
    }
}

fn backslash_escape(bytes: &[u8]) -> Option<(u8, usize)> {
    match bytes.strip_prefix(b"\\")? {
        [b'n', ..] => Some((b'\n', 2)),
        [b'r', ..] => Some((b'\r', 2)),
        [b't', ..] => Some((b'\t', 2)),
        [same @ (b'"' | b'\'' | b'/' | b'\\'), ..] => Some((*same, 2)),
        [b'x', digits @ ..] => Some((hex_byte(digits)?, 4)),
        [b'u', b'0', b'0', digits @ ..] => Some((hex_byte(digits).filter(u8::is_ascii)?, 6)),
        _ => None,
    }
}

/// Syslog and sudo write control characters and some spaces in octal.
fn syslog_escape(bytes: &[u8]) -> Option<(u8, usize)> {
    let byte = match bytes.get(..4)? {
        b"#011" => b'\t',
        b"#012" => b'\n',
        b"#015" => b'\r',
        b"#040" => b' ',
        _ => return None,
    };
    Some((byte, 4))
}

/// What a Kubernetes exec ran: its URI has one `command=` for each argument.
pub fn uri_arguments(text: &str, uri: &str) -> Option<Decoded> {
    let mut decoder = Decoder::default();
    let parameters = uri.split(['?', '&']);
    for argument in parameters
        .skip(1)
        .filter_map(|part| part.strip_prefix("command="))
    {
        decoder.end_argument();
        decoder.add(text, range_of(argument, text), percent_escape);
        decoder.replaces.push(range_of(argument, text));
    }
    decoder.replaces.first()?;
    decoder.end_argument();
    Some(decoder.finish())
}

/// The arguments in the EXECVE lines of Linux's audit log, whatever stands before them.
pub fn audit_arguments(text: &str) -> Option<Decoded> {
    let is_execve = |line: &&str| {
        ["EXECVE", "argc=", "type=1309"]
            .iter()
            .any(|sign| line.contains(sign))
    };
    if !is_execve(&text) {
        return None;
    }
    let mut decoder = Decoder::default();
    for line in text.split(['\n', '\0']).filter(is_execve) {
        if let Some(arguments) = interpreted_arguments(line) {
            for argument in arguments {
                decoder.end_argument();
                decoder.add(text, range_of(argument, text), |_| None);
            }
            continue;
        }
        for field in fields_in(line).filter(AuditField::is_argument) {
            if !field.continues_argument() {
                decoder.end_argument();
            }
            let value = range_of(field.value, text);
            let is_hex = !field.is_quoted && hex_length(field.value) == value.len();
            decoder.add(
                text,
                value.clone(),
                if is_hex { hex_escape } else { |_| None },
            );
            // `ausearch -i` prints arguments bare, so there a field is not all of one.
            if is_hex || field.is_quoted {
                decoder
                    .replaces
                    .push(range_of(field.key, text).start..value.end);
            }
        }
    }
    decoder.bytes.first()?;
    decoder.end_argument();
    Some(decoder.finish())
}

/// The arguments of a line of `ausearch -i`, unless they are in quotes or in pieces.
fn interpreted_arguments(line: &str) -> Option<Vec<&str>> {
    let is_bare = !line.contains(" a0=\"") && !line.contains("[0]=");
    AuditLine::read(line)
        .filter(|line| is_bare && line.kind == "EXECVE" && line.is_interpreted())?
        .interpreted_arguments()
}

/// `ausearch -i` joins a process's title with spaces. The `arguments` of the same event show where
/// each part of it ends.
fn interpreted_title(text: &str, arguments: &str) -> Option<Decoded> {
    let arguments = arguments.strip_prefix('\0')?;
    let mut lines = text.split(['\n', '\0']);
    let line = lines.find(|line| {
        AuditLine::read(line).is_some_and(|line| line.kind == "PROCTITLE" && line.is_interpreted())
    })?;
    let (_, title) = line.split_once("proctitle=")?;
    let pairs = arguments.bytes().zip(title.bytes());
    let same = pairs.take_while(|&(own, shown)| own == shown || (own == 0 && shown == b' '));
    let shared = title.floor_char_boundary(same.count());
    let start = range_of(title, text).start;
    let mut decoder = Decoder::default();
    decoder.end_argument();
    for (at, byte) in arguments.bytes().enumerate() {
        if at < shared && byte != 0 {
            decoder.push(byte, start + at, 1);
        } else {
            decoder.bytes.push(byte);
        }
    }
    Some(decoder.finish())
}

/// The length of the pairs of hex digits that start `text`. Masks count too, since a policy that
/// changes is applied to what is masked already.
pub fn hex_length(text: &str) -> usize {
    let mut rest = text.as_bytes();
    loop {
        rest = match rest.strip_prefix(MASK.as_bytes()) {
            Some(after) => after,
            None if hex_byte(rest).is_some() => &rest[2..],
            None => return text.len() - rest.len(),
        };
    }
}

/// Hex that is the whole text, or follows an `=`.
fn hex_values(text: &str) -> impl Iterator<Item = Range<usize>> {
    let starts = memchr::memchr_iter(b'=', text.as_bytes()).map(|sign| sign + 1);
    let is_text = |start: &usize| {
        let first = hex_byte(&text.as_bytes()[*start..]);
        first.is_some_and(|byte| byte.is_ascii_graphic() || byte == b' ')
    };
    let values = [0].into_iter().chain(starts).filter(is_text);
    values
        .map(|start| start..start + hex_length(&text[start..]))
        .filter(|value| value.len() >= MIN_HEX_DIGITS)
}

/// None for hex that is no text, such as a digest. `arguments` are those of the same event.
fn hex_text(text: &str, value: Range<usize>, arguments: &str) -> Option<Decoded> {
    let mut decoder = Decoder::default();
    decoder.end_argument();
    decoder.add(text, value, hex_escape);
    let is_binary = |c: char| c == char::REPLACEMENT_CHARACTER || (c.is_control() && !is_blank(c));
    let binary = String::from_utf8_lossy(&decoder.bytes)
        .matches(is_binary)
        .count();
    if binary > decoder.bytes.len() / 5 {
        return None;
    }
    // A process's title is cut off, perhaps inside a secret that only the rest gives away.
    let rest = arguments
        .as_bytes()
        .strip_prefix(decoder.bytes.as_slice())
        .unwrap_or_default();
    decoder.bytes.extend(rest.iter().take(4096));
    decoder.end_argument();
    Some(decoder.finish())
}
