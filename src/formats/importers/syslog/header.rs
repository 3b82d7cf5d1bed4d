//! Takes a syslog line apart: its time, host, program, process id and message.

use std::borrow::Cow;

use chrono::Datelike;

use super::years::{Stamp, first_year};
use crate::model::time::{Time, TimeHints, is_zone, parse_time};

const LEVELS: [&str; 10] = [
    "emerg", "alert", "crit", "err", "error", "warn", "warning", "notice", "info", "debug",
];
const FACILITIES: [&str; 14] = [
    "auth",
    "authpriv",
    "auth|security",
    "cron",
    "daemon",
    "ftp",
    "kern",
    "local",
    "lpr",
    "mail",
    "news",
    "syslog",
    "user",
    "uucp",
];
const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Timestamp<'a> {
    Yearless(Stamp),
    /// A BSD stamp with a year before, in or after it.
    InYear(Stamp, i32),
    Whole(&'a str),
    /// The seconds since the machine started, which tell no date.
    SinceBoot,
    /// RFC 5424's `-`.
    Unknown,
}

/// A part that the line lacks is empty.
#[derive(Debug, PartialEq)]
pub struct Header<'a> {
    pub timestamp: Timestamp<'a>,
    pub host: &'a str,
    pub program: &'a str,
    pub pid: &'a str,
    pub message: &'a str,
    is_wrapped: bool,
}

/// The line without the colour codes that `grep --color=always` or journalctl put in it.
pub fn without_colours(line: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\x1b', line.as_bytes()).is_none() {
        return line.into();
    }
    // A general stripper would also drop tabs, and other sequences that are evidence.
    let mut pieces = line.split("\x1b[");
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let after_numbers =
            piece.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, ';' | ':'));
        match after_numbers.strip_prefix(['m', 'K']) {
            Some(text) => plain.push_str(text),
            None => plain.extend(["\x1b[", piece]),
        }
    }
    plain.into()
}

pub(super) fn timestamp_of(line: &str) -> Option<Timestamp<'_>> {
    Some(split_timestamp(without_priority(line))?.0)
}

impl<'a> Header<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let line = without_priority(line);
        if let Some(rest) = line.strip_prefix("1 ")
            && (is_date(rest) || rest.starts_with("- "))
        {
            let (time, rest) = split_word(rest);
            let timestamp = if time == "-" {
                Timestamp::Unknown
            } else {
                Timestamp::Whole(time)
            };
            return Some(Self::rfc5424(timestamp, rest));
        }
        let (timestamp, rest) = split_timestamp(line)?;
        let header = match timestamp {
            Timestamp::Whole(_) if is_rfc5424_without_version(rest) => {
                Self::rfc5424(timestamp, rest)
            }
            Timestamp::Whole(_) => {
                Self::macos(timestamp, rest).unwrap_or_else(|| Self::bsd(timestamp, rest))
            }
            _ => Self::sudo(timestamp, rest).unwrap_or_else(|| Self::bsd(timestamp, rest)),
        };
        // The kernel's own log has such stamps too, but no hosts or programs.
        (timestamp != Timestamp::SinceBoot || !header.pid.is_empty() || header.program == "kernel")
            .then_some(header)
    }

    /// A yearless stamp needs `hints.year`. None if the sender had no clock.
    pub fn time(&self, hints: &TimeHints) -> Result<Option<Time>, String> {
        let time = match self.timestamp {
            Timestamp::Yearless(stamp) => stamp.in_year(hints),
            Timestamp::InYear(stamp, year) => stamp.in_year(&TimeHints {
                year: Some(year),
                ..*hints
            }),
            Timestamp::Whole(text) => parse_time(text, hints),
            Timestamp::SinceBoot => Err(
                "the time counts from the machine's start; run journalctl with -o short-iso".into(),
            ),
            Timestamp::Unknown => return Ok(None),
        };
        time.map(Some)
    }

    /// The time of a stamp that names no zone, read as UTC. It was written by `now`.
    pub fn local_time(&self, now: Time) -> Option<Time> {
        let year = match self.timestamp {
            Timestamp::Yearless(stamp) => first_year(std::iter::once(stamp), now),
            Timestamp::InYear(_, year) => year,
            Timestamp::Whole(text) if is_date_without_zone(text) => now.year(),
            _ => return None,
        };
        let hints = TimeHints {
            year: Some(year),
            ..TimeHints::default()
        };
        // The parser reports a day that does not exist.
        self.time(&hints).ok()?
    }

    /// Whether this is sudo's own log, where the lines without a header belong to the one before.
    pub fn is_wrapped(&self) -> bool {
        self.is_wrapped
    }

    fn new(timestamp: Timestamp<'a>, host: &'a str, tag: &'a str, message: &'a str) -> Self {
        let (program, pid) = tag
            .strip_suffix(']')
            .and_then(|tag| tag.rsplit_once('['))
            .unwrap_or((tag, ""));
        Self {
            timestamp,
            host,
            program,
            pid,
            message: message.trim(),
            is_wrapped: false,
        }
    }

    /// `[host] [facility.level] program[pid]: message`
    fn bsd(timestamp: Timestamp<'a>, text: &'a str) -> Self {
        let text = without_facility(text);
        let (first, after) = split_word(text.trim_start());
        // Two spaces stand for an empty host, unless a host and a program follow, as on macOS.
        let is_host = (!text.starts_with(' ') || split_word(after).0.ends_with("]:"))
            && (!first.ends_with(':') || first.ends_with("::"))
            && !starts_record(first)
            && !first.starts_with('[');
        let (host, rest) = if is_host { (first, after) } else { ("", text) };
        let rest = without_facility(rest.trim()).trim_start();
        let (first, after) = split_word(rest);
        let (tag, message) = match first.split_once(':') {
            _ if starts_record(first) => ("", rest),
            Some((word, after)) if starts_secret(word, after) => ("", rest),
            Some((tag, _)) => (tag, &rest[tag.len() + 1..]),
            None if first.ends_with(']') && !first.starts_with('[') => (first, after),
            None => split_spaced_tag(rest).unwrap_or(("", rest)),
        };
        let message = message.trim_start();
        // Solaris numbers its messages.
        let after_id = message
            .strip_prefix("[ID ")
            .and_then(|rest| rest.split_once("] "));
        Self::new(
            timestamp,
            host,
            tag,
            after_id.map_or(message, |(_, rest)| rest),
        )
    }

    /// `host program pid id data message`, with `-` for what is missing.
    fn rfc5424(timestamp: Timestamp<'a>, text: &'a str) -> Self {
        let (words, rest) = split_words::<4>(text);
        let [host, program, pid, _] = words.map(|word| if word == "-" { "" } else { word });
        let message = after_structured_data(rest.trim_start()).trim_start();
        Self {
            program,
            pid,
            ..Self::new(timestamp, host, "", message.trim_start_matches('\u{feff}'))
        }
    }

    /// The default and compact styles of `log show`. Its syslog style is BSD's.
    fn macos(timestamp: Timestamp<'a>, text: &'a str) -> Option<Self> {
        let text = text.trim_start();
        if text.starts_with("0x") {
            let ([_thread, _kind, activity, pid, _ttl], rest) = split_words(text);
            let (program, message) = rest
                .split_once(": ")
                .filter(|_| activity.starts_with("0x"))?;
            return Some(Self {
                pid,
                ..Self::new(timestamp, "", program.trim(), message)
            });
        }
        let (kind, rest) = split_word(text);
        let (tag, message) = split_word(rest.trim_start());
        if !matches!(kind, "Df" | "I" | "Db" | "E" | "F" | "A") || !tag.ends_with(']') {
            return None;
        }
        let header = Self::new(timestamp, "", tag, message);
        let (pid, _thread) = header.pid.split_once(':')?;
        Some(Self { pid, ..header })
    }

    /// `: user : [HOST=host ; ]TTY=…`, which names no program.
    fn sudo(timestamp: Timestamp<'a>, text: &'a str) -> Option<Self> {
        let message = text.strip_prefix(": ")?;
        let ([_user, colon], details) = split_words(message);
        let host = details
            .split(" ; ")
            .find_map(|part| part.strip_prefix("HOST="));
        (colon == ":").then(|| Self {
            is_wrapped: true,
            ..Self::new(
                timestamp,
                split_word(host.unwrap_or_default()).0,
                "sudo",
                message,
            )
        })
    }
}

fn split_word(text: &str) -> (&str, &str) {
    match text.bytes().position(|byte| matches!(byte, b' ' | b'\t')) {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => (text, ""),
    }
}

/// The first words, however far apart they are, and what follows the space after the last.
fn split_words<const N: usize>(mut text: &str) -> ([&str; N], &str) {
    let words = [(); N].map(|()| {
        let word;
        (word, text) = split_word(text.trim_start());
        word
    });
    (words, text)
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Drops `<38>`, and the length that comes before it on TCP.
fn without_priority(line: &str) -> &str {
    let line = line.trim_start();
    let after_length = line
        .trim_start_matches(|c: char| c.is_ascii_digit())
        .trim_start();
    let split = after_length
        .strip_prefix('<')
        .and_then(|rest| rest.split_once('>'));
    split
        .filter(|(digits, _)| digits.parse::<u8>().is_ok())
        .map_or(line, |(_, rest)| rest.trim_start())
}

/// Drops BusyBox's `auth.info`, FreeBSD's `<auth.info>` or AIX's `auth|security:info`.
fn without_facility(text: &str) -> &str {
    let (word, rest) = split_word(text);
    let is_facility = word
        .trim_matches(['<', '>'])
        .split_once(['.', ':'])
        .is_some_and(|(facility, level)| {
            LEVELS.contains(&level)
                && FACILITIES.contains(&facility.trim_end_matches(|c: char| c.is_ascii_digit()))
        });
    if is_facility { rest } else { text }
}

/// On macOS, a program's name can be several words: `Google Chrome[7]: message`.
fn split_spaced_tag(text: &str) -> Option<(&str, &str)> {
    let (tag, message) = text.split_once(": ")?;
    let (name, pid) = tag.strip_suffix(']')?.split_once('[')?;
    let is_name = name.starts_with(char::is_uppercase) && name.split(' ').count() <= 4;
    (is_name && is_number(pid)).then_some((tag, message))
}

/// Whether a word starts a record of another format, and so names no host or program.
fn starts_record(word: &str) -> bool {
    ["{", "[{", "CEF:", "LEEF:", "@cee:"]
        .iter()
        .any(|start| word.starts_with(start))
        || word
            .split(':')
            .next()
            .is_some_and(|name| name.contains(['=', '"']))
}

/// Whether a word before a colon starts a URL or names a secret. Taken for a program, it would leave
/// a message in which the secret is not recognised.
fn starts_secret(word: &str, after_colon: &str) -> bool {
    const NAMES: [&str; 6] = [
        "api_key",
        "apikey",
        "passphrase",
        "password",
        "secret",
        "token",
    ];
    after_colon.starts_with("//") || NAMES.iter().any(|name| word.eq_ignore_ascii_case(name))
}

fn is_date(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [b'1' | b'2', _, _, _, b'-', _, _, b'-', ..]
    )
}

fn is_date_without_zone(text: &str) -> bool {
    let is_clock = |clock: &str| {
        clock
            .bytes()
            .all(|byte| byte.is_ascii_digit() || b":.,".contains(&byte))
    };
    is_date(text) && text.get(11..).is_some_and(is_clock)
}

fn year(word: &str) -> Option<i32> {
    let year = word.parse().ok()?;
    (word.len() == 4 && (1970..2100).contains(&year)).then_some(year)
}

/// The line's timestamp, and what follows its space.
fn split_timestamp(line: &str) -> Option<(Timestamp<'_>, &str)> {
    let (first, after) = split_word(line);
    let line = if WEEKDAYS.contains(&first) {
        after
    } else {
        line
    };
    if is_date(line) {
        return split_whole_timestamp(line);
    }
    if let Some(rest) = line.strip_prefix('[') {
        let (seconds, rest) = rest.split_once("] ")?;
        let (whole, fraction) = seconds.trim_start().split_once('.')?;
        return (is_number(whole) && is_number(fraction)).then_some((Timestamp::SinceBoot, rest));
    }
    // `journalctl -o short-unix`. Squid's log starts alike, but with milliseconds.
    if first.len() == 17
        && first
            .split_once('.')
            .is_some_and(|(a, b)| a.len() == 10 && is_number(a) && is_number(b))
    {
        return Some((Timestamp::Whole(first), after));
    }
    split_bsd_timestamp(line)
}

/// A space may stand between the date and the time, and then also before the zone.
fn split_whole_timestamp(line: &str) -> Option<(Timestamp<'_>, &str)> {
    let (clock, mut rest) = split_word(line.get(11..)?);
    let (next, after) = split_word(rest);
    let has_zone = clock.contains(['Z', '+', '-']);
    if !has_zone && is_zone(next) {
        rest = after;
    }
    let text = line[..line.len() - rest.len()].trim_end();
    Some((Timestamp::Whole(text), rest))
}

/// `Mar  1 12:00:00`, perhaps with a year before it, before its clock, or after it.
fn split_bsd_timestamp(line: &str) -> Option<(Timestamp<'_>, &str)> {
    let mut found_year = None;
    let mut take_year = |text| {
        let (word, rest) = split_word(text);
        let year = year(word).filter(|_| found_year.is_none());
        found_year = found_year.or(year);
        if year.is_some() { rest } else { text }
    };
    let ([month, day], rest) = split_words(take_year(line));
    let (clock, rest) = split_word(take_year(rest));
    let stamp = Stamp::read(month, day, clock.trim_end_matches(':'))?;
    let rest = take_year(rest);
    let timestamp = found_year.map_or(Timestamp::Yearless(stamp), |year| {
        Timestamp::InYear(stamp, year)
    });
    Some((timestamp, rest))
}

/// Some collectors store RFC 5424's fields without the priority and version before them.
fn is_rfc5424_without_version(text: &str) -> bool {
    let ([host, program, pid, _id], rest) = split_words(text);
    !host.ends_with(':')
        && !program.contains(':')
        && (pid == "-" || is_number(pid))
        && (split_word(rest).0 == "-" || (rest.starts_with('[') && rest.contains("=\"")))
}

fn after_structured_data(text: &str) -> &str {
    if !text.starts_with('[') {
        return if split_word(text).0 == "-" {
            &text[1..]
        } else {
            text
        };
    }
    let mut is_quoted = false;
    let mut is_escaped = false;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if std::mem::take(&mut is_escaped) => {}
            b'\\' => is_escaped = true,
            b'"' => is_quoted = !is_quoted,
            b']' if !is_quoted && !text[at + 1..].starts_with('[') => return &text[at + 1..],
            _ => {}
        }
    }
    text
}
