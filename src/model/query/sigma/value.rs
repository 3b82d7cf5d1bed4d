//! What follows a field's colon inside a `sigma:` term.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::ops::Bound::{Excluded, Included, Unbounded};

use chrono::{Datelike, Timelike};

use super::RegexBudget;
use super::glob::{Glob, folded};
use crate::model::event::{Event, EventField, Schema};
use crate::model::query::lex::{TermChar, spell};
use crate::model::query::value::regex_source;
use crate::model::query::{Number, Test};
use crate::model::text::clip;
use crate::model::time::{TimeHints, parse_time};

/// A pattern with `?` is tried at every place in a value, so its length multiplies the work.
const MAX_VALUE_CHARS: usize = 10_000;

#[derive(Debug, Clone, PartialEq)]
pub enum ValueTest {
    Glob(Glob),
    /// A regular expression, a comparison or a network, as anywhere in a query.
    Plain(Test),
    TimePart(TimePart, Test),
    OtherField(Reference),
}

#[derive(Debug, Clone, Copy, PartialEq, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum TimePart {
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
}

/// The value of another field, which stands where a text would.
#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    pub field: EventField,
    star_before: bool,
    star_after: bool,
    heeds_case: bool,
}

/// A value of an event. It is folded once for all the tests that ignore case.
pub struct Candidate<'t> {
    text: &'t str,
    folded: OnceCell<Cow<'t, str>>,
}

impl<'t> Candidate<'t> {
    pub fn new(text: &'t str) -> Self {
        Self {
            text,
            folded: OnceCell::new(),
        }
    }

    fn spelled(&self, heeds_case: bool) -> &str {
        match heeds_case {
            true => self.text,
            false => self.folded.get_or_init(|| folded(self.text)),
        }
    }
}

impl ValueTest {
    pub fn parse(
        letters: &[TermChar],
        schema: &Schema,
        budget: &mut RegexBudget,
    ) -> Result<Self, String> {
        if let Some(source) = regex_source(letters) {
            return Ok(Self::Plain(Test::Regex(budget.compile(&source)?)));
        }
        if letters.len() > MAX_VALUE_CHARS {
            return Err(format!("a value can have {MAX_VALUE_CHARS} characters"));
        }
        if let Some(test) = comparison(letters) {
            return test.map(Self::Plain);
        }
        let cased = without_bare(letters, "=");
        let heeds_case = cased.is_some();
        let letters = cased.unwrap_or(letters);
        let Some(open) = letters.iter().position(|letter| letter.is_bare('(')) else {
            return Ok(Self::Glob(Glob::new(letters, heeds_case)));
        };
        let close = letters.iter().rposition(|letter| letter.is_bare(')'));
        let close = close
            .filter(|close| *close > open)
            .ok_or("this ( is never closed")?;
        let argument = &letters[open + 1..close];
        let name = spell(&letters[..open]);
        match (name.as_str(), spell(&letters[close + 1..]).as_str()) {
            ("field" | "*field", end @ ("" | "*")) => Ok(Self::OtherField(Reference {
                field: schema.field(&spell(argument)),
                star_before: name.starts_with('*'),
                star_after: end == "*",
                heeds_case,
            })),
            ("cidr", "") => network(&spell(argument)).map(Self::Plain),
            (name, "") if let Ok(part) = name.parse() => {
                let test = comparison(argument).ok_or("write a comparison, as in hour(>=22)")?;
                Ok(Self::TimePart(part, test?))
            }
            _ => Err("unknown function; to match this text, put it in quotes".into()),
        }
    }

    pub fn passes(&self, value: &Candidate<'_>, event: &Event<'_>) -> bool {
        match self {
            Self::Glob(glob) => glob.fits(value.spelled(glob.heeds_case)),
            Self::Plain(test) => test.passes(value.text),
            Self::TimePart(part, test) => part
                .of(value.text)
                .is_some_and(|number| test.passes(itoa::Buffer::new().format(number))),
            Self::OtherField(reference) => reference.fits(value, event),
        }
    }

    /// A text that every value which passes contains, apart from case.
    pub fn literal(&self) -> Option<&str> {
        match self {
            Self::Glob(glob) => glob.longest_text(),
            _ => None,
        }
    }
}

impl Reference {
    fn fits(&self, value: &Candidate<'_>, event: &Event<'_>) -> bool {
        let own = value.spelled(self.heeds_case);
        event.any_value(&self.field, &mut |other| {
            let other = Candidate::new(other);
            let other = other.spelled(self.heeds_case);
            match (self.star_before, self.star_after) {
                (true, true) => own.contains(other),
                (true, false) => own.ends_with(other),
                (false, true) => own.starts_with(other),
                (false, false) => own == other,
            }
        })
    }
}

impl TimePart {
    /// In UTC. None if the text is no time.
    fn of(self, text: &str) -> Option<i64> {
        let time = parse_time(text, &TimeHints::default()).ok()?;
        Some(match self {
            Self::Minute => time.minute().into(),
            Self::Hour => time.hour().into(),
            Self::Day => time.day().into(),
            Self::Week => time.iso_week().week().into(),
            Self::Month => time.month().into(),
            Self::Year => time.year().into(),
        })
    }
}

/// The letters after `start`, if they begin with it and it is not in quotes.
pub fn without_bare<'l>(letters: &'l [TermChar], start: &str) -> Option<&'l [TermChar]> {
    start.chars().try_fold(letters, |rest, wanted| {
        let (first, rest) = rest.split_first()?;
        first.is_bare(wanted).then_some(rest)
    })
}

/// None if the letters do not start as a comparison does.
fn comparison(letters: &[TermChar]) -> Option<Result<Test, String>> {
    let (operator, rest) = [">=", "<=", "==", ">", "<"]
        .into_iter()
        .find_map(|operator| Some((operator, without_bare(letters, operator)?)))?;
    let text = spell(rest);
    let Some(number) = Number::parse(&text) else {
        return Some(Err(format!("\"{}\" is not a number", clip(&text, 40))));
    };
    Some(Ok(Test::Numbers(match operator {
        ">=" => (Included(number), Unbounded),
        "<=" => (Unbounded, Included(number)),
        ">" => (Excluded(number), Unbounded),
        "<" => (Unbounded, Excluded(number)),
        _ => (Included(number), Included(number)),
    })))
}

fn network(text: &str) -> Result<Test, String> {
    let single = || text.parse::<std::net::IpAddr>().map(Into::into);
    let network = text.parse().or_else(|_| single());
    network.map(Test::Network).map_err(|_| {
        format!(
            "\"{}\" is not a network; write it like 192.0.2.0/24",
            clip(text, 60)
        )
    })
}
