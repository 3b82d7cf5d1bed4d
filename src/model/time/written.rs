//! Takes a written date and time apart. Importers call this for every record, so it uses no regex.

use chrono::{Month, NaiveDate, NaiveDateTime, NaiveTime, Weekday};

use super::numbers::scaled;
use super::spellings::{DateOrder, TimeHints, Unreadable};
use super::zones::Zone;

/// A date's three parts in the order in which they were written, its time of day, and its zone.
pub(super) struct Written<'a> {
    date: [&'a str; 3],
    is_dotted: bool,
    clock: NaiveTime,
    pub zone: Option<Zone<'a>>,
}

impl<'a> Written<'a> {
    pub fn read(text: &'a str) -> Option<Self> {
        let mut scanner = Scanner(text);
        scanner.attempt(Scanner::weekday);
        let mut written = scanner
            .attempt(Scanner::year_after_clock)
            .or_else(|| scanner.attempt(Scanner::compact))
            .or_else(|| scanner.date_then_clock())?;
        scanner.spaces();
        if !scanner.0.is_empty() {
            written.zone = Some(scanner.last_zone()?);
        }
        Some(written)
    }

    pub fn local(&self, hints: &TimeHints) -> Result<NaiveDateTime, Unreadable> {
        let order = hints.order;
        let [a, b, c] = self.date.map(|part| part.parse::<u32>().unwrap_or(0));
        let [first, second, third] = self.date;
        let (year, month, day) = match (month_number(first), month_number(second)) {
            (None, month) if first.len() == 4 => (a, month.unwrap_or(b), c),
            // With a two-digit year, not even the place of the year is certain.
            (None, None) if third.len() == 2 && order.is_none() => {
                return Err(Unreadable::AmbiguousDate);
            }
            (named_first, named_second) => {
                let year = match third.len() {
                    0 => hints.year.ok_or(Unreadable::NoYear)? as u32,
                    4 => c,
                    2 if c < 70 => 2000 + c,
                    2 => 1900 + c,
                    _ => return Err(Unreadable::Unknown),
                };
                match (named_first, named_second, order) {
                    (Some(month), _, _) => (year, month, b),
                    (_, Some(month), _) => (year, month, a),
                    (_, _, Some(DateOrder::Dmy)) => (year, b, a),
                    (_, _, Some(DateOrder::Mdy)) => (year, a, b),
                    _ if b > 12 => (year, a, b),
                    // Nobody who writes dots puts the month first.
                    _ if a > 12 || a == b || self.is_dotted => (year, b, a),
                    _ => return Err(Unreadable::AmbiguousDate),
                }
            }
        };
        let date = NaiveDate::from_ymd_opt(year as i32, month, day).ok_or(Unreadable::Unknown)?;
        Ok(date.and_time(self.clock))
    }
}

fn month_number(name: &str) -> Option<u32> {
    if name.eq_ignore_ascii_case("sept") {
        return Some(9);
    }
    Some(name.parse::<Month>().ok()?.number_from_month())
}

/// The text that is still to be read.
#[derive(Clone, Copy)]
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    /// Moves on only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let value = read(&mut ahead)?;
        *self = ahead;
        Some(value)
    }

    fn take_while(&mut self, accept: impl Fn(char) -> bool) -> &'a str {
        let end = self.0.find(|c| !accept(c)).unwrap_or(self.0.len());
        let (taken, rest) = self.0.split_at(end);
        self.0 = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take_while(|c| c.is_ascii_digit())
    }

    fn letters(&mut self) -> &'a str {
        self.take_while(|c| c.is_ascii_alphabetic())
    }

    fn spaces(&mut self) -> bool {
        !self.take_while(char::is_whitespace).is_empty()
    }

    /// Skips the first of these that comes next, in any case, and returns it.
    fn one_of(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        let choice = choices.iter().find(|choice| {
            let start = self.0.get(..choice.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(choice))
        })?;
        self.0 = &self.0[choice.len()..];
        Some(choice)
    }

    fn weekday(&mut self) -> Option<()> {
        self.letters().get(..3)?.parse::<Weekday>().ok()?;
        self.one_of(&[",", "."]);
        self.spaces().then_some(())
    }

    /// A number of up to `max_digits`, or a month's name.
    fn date_part(&mut self, max_digits: usize) -> Option<&'a str> {
        let digits = self.digits();
        if digits.is_empty() {
            return Some(self.letters()).filter(|name| month_number(name).is_some());
        }
        self.one_of(&["st", "nd", "rd", "th"]);
        (digits.len() <= max_digits).then_some(digits)
    }

    fn date_separator(&mut self) -> Option<&'a str> {
        let separator =
            self.take_while(|c| matches!(c, '-' | '/' | '.' | ',') || c.is_whitespace());
        (!separator.is_empty()).then_some(separator)
    }

    fn date_then_clock(&mut self) -> Option<Written<'a>> {
        let first = self.date_part(4)?;
        let is_dotted = self.date_separator()?.starts_with('.');
        let second = self.date_part(2)?;
        self.date_separator()?;
        let third = Some(self.digits()).filter(|digits| (1..=4).contains(&digits.len()))?;
        Some(Written {
            date: [first, second, third],
            is_dotted,
            clock: self.attempt(Self::clock_after_date).unwrap_or_default(),
            zone: None,
        })
    }

    /// `20260301`, `20260301T120000` or `20260301120000`.
    fn compact(&mut self) -> Option<Written<'a>> {
        let start = self.0;
        let clock = match self.digits().len() {
            8 => self.attempt(Self::clock_after_date).unwrap_or_default(),
            14 => {
                self.0 = &start[8..];
                self.clock()?
            }
            _ => return None,
        };
        Some(Written {
            date: [&start[..4], &start[4..6], &start[6..8]],
            is_dotted: false,
            clock,
            zone: None,
        })
    }

    /// As `date` and Apache's error log write it: `Mar  1 12:00:00 [UTC] 2026`. Syslog leaves the
    /// year out.
    fn year_after_clock(&mut self) -> Option<Written<'a>> {
        let first = self.date_part(2)?;
        self.spaces();
        let second = self.date_part(2)?;
        self.spaces();
        month_number(first).or_else(|| month_number(second))?;
        self.0.get(..3).filter(|start| start.contains(':'))?;
        let clock = self.clock()?;
        self.spaces();
        let zone = self.attempt(|ahead| Zone::read(ahead.take_while(|c| !c.is_whitespace())));
        self.spaces();
        let year = Some(self.digits()).filter(|year| matches!(year.len(), 0 | 4))?;
        Some(Written {
            date: [first, second, year],
            is_dotted: false,
            clock,
            zone,
        })
    }

    fn clock_after_date(&mut self) -> Option<NaiveTime> {
        if self.one_of(&["T", ":", "_"]).is_none() {
            self.one_of(&[",", "."]);
            self.spaces().then_some(())?;
            self.one_of(&["at ", "@ ", "- "]);
            self.spaces();
        }
        self.clock()
    }

    fn clock(&mut self) -> Option<NaiveTime> {
        let digits = self.digits();
        let (hour, minute, second) = match digits.len() {
            1 | 2 => {
                let separator = self.one_of(&[":", "."])?;
                let minute = self.two_digits()?;
                let second = self.attempt(|ahead| {
                    ahead.one_of(&[separator])?;
                    ahead.two_digits()
                });
                (digits, minute, second)
            }
            length @ (3 | 4) => (&digits[..length - 2], &digits[length - 2..], None),
            length @ (5 | 6) => {
                let (hour, rest) = digits.split_at(length - 4);
                (hour, &rest[..2], Some(&rest[2..]))
            }
            _ => return None,
        };
        let fraction = second.and_then(|_| self.attempt(Self::fraction));
        let nanos = scaled(fraction.unwrap_or_default(), 9) as u32;
        let hour = match (self.attempt(Self::half_of_day), hour.parse::<u32>().ok()?) {
            (None, hour) => hour,
            (Some(_), 13..) => return None,
            (Some(start), hour) => hour % 12 + start,
        };
        let (second, leap) = match second.unwrap_or("0").parse().ok()? {
            60 => (59, 1_000_000_000),
            second => (second, 0),
        };
        NaiveTime::from_hms_nano_opt(hour, minute.parse().ok()?, second, nanos + leap)
    }

    fn two_digits(&mut self) -> Option<&'a str> {
        Some(self.digits()).filter(|digits| digits.len() == 2)
    }

    fn fraction(&mut self) -> Option<&'a str> {
        self.one_of(&[".", ",", ":"])?;
        Some(self.digits()).filter(|digits| !digits.is_empty())
    }

    /// The hour at which the half starts.
    fn half_of_day(&mut self) -> Option<u32> {
        self.spaces();
        let half = self.one_of(&["am", "pm", "a.m.", "p.m."])?;
        let is_whole_word = !self.0.starts_with(|c: char| c.is_ascii_alphabetic());
        is_whole_word.then_some(if half.starts_with('p') { 12 } else { 0 })
    }

    /// A zone that ends the text. Go, Java and JavaScript name it once more after its offset.
    fn last_zone(&mut self) -> Option<Zone<'a>> {
        let in_brackets = self.one_of(&["("]).is_some();
        let word = self.take_while(|c| !c.is_whitespace() && !matches!(c, '[' | ')'));
        let mut zone = Zone::read(word)?;
        if in_brackets {
            self.one_of(&[")"])?;
        }
        self.spaces();
        // As in `GMT +0100`. Go's `-0300 -03` has the same offset twice.
        if self.0.starts_with(['+', '-']) {
            zone = Zone::read(self.take_while(|c| !c.is_whitespace()))?;
            self.spaces();
        }
        let rest = self.0.split(" m=").next()?;
        let is_name =
            (3..=5).contains(&rest.len()) && rest.bytes().all(|b| b.is_ascii_alphabetic());
        let is_remark = rest.starts_with(['(', '[']) && rest.ends_with([')', ']']);
        let is_repeated = matches!(zone, Zone::Offset(_)) && (is_name || is_remark);
        (rest.is_empty() || is_repeated).then_some(zone)
    }
}
