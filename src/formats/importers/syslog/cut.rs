//! Cuts a syslog file into records, and gives each its year.

use std::time::Duration;

use super::years::{Calendar, first_year};
use super::{Header, stamp_of};
use crate::formats::importers::Take;
use crate::formats::logs::input::Input;
use crate::formats::logs::lines::{self, Line};
use crate::formats::logs::{Flow, Record};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::Json;
use crate::model::time::TimeHints;

/// In a growing log, a record that may be wrapped ends when no line has come for this long.
const END_AFTER: Duration = Duration::from_secs(1);

/// A record of sudo's own log, whose next lines may still come.
struct Wrapped {
    first_line: u64,
    text: String,
    quiet_since: Option<Duration>,
}

impl Wrapped {
    fn goes_on_with(&self, line: &str) -> bool {
        self.text.len() + line.len() < MAX_ENTRY_BYTES && Header::parse(line).is_none()
    }
}

pub fn cut(input: &mut Input, hints: &TimeHints, take: Take<'_>) -> Flow {
    // A stream may never end, so the year is inferred from what has arrived.
    let stamps = input.rest().lines().filter_map(stamp_of);
    let year = hints
        .year
        .unwrap_or_else(|| first_year(stamps, chrono::Utc::now()));
    let mut calendar = Calendar::new(year);
    let mut pass_on = |number: u64, text: Option<&str>| {
        let Some(text) = text else {
            return take(number, Record::too_large());
        };
        let record = match stamp_of(text) {
            Some(stamp) => Record::InYear(Json::string(text), calendar.year_of(stamp)),
            None => Record::Whole(Json::string(text)),
        };
        take(number, record)
    };
    let mut open: Option<Wrapped> = None;
    lines::read(input, &mut |number, line| {
        match (&mut open, &line) {
            (Some(wrapped), Line::Text(text)) if wrapped.goes_on_with(text) => {
                wrapped.text.extend(["\n", *text]);
                wrapped.quiet_since = None;
                return Flow::Continue(());
            }
            (Some(wrapped), Line::Pause { waited }) => {
                let quiet_since = *wrapped.quiet_since.get_or_insert(*waited);
                if *waited - quiet_since < END_AFTER {
                    return Flow::Continue(());
                }
            }
            _ => {}
        }
        if let Some(ended) = open.take() {
            pass_on(ended.first_line, Some(&ended.text))?;
        }
        match line {
            Line::Text(text) if may_be_wrapped(text) => {
                open = Some(Wrapped {
                    first_line: number,
                    text: text.into(),
                    quiet_since: None,
                });
                Flow::Continue(())
            }
            Line::Text(text) => pass_on(number, Some(text)),
            Line::TooLarge => pass_on(number, None),
            Line::Pause { .. } => Flow::Continue(()),
        }
    })?;
    open.map_or(Flow::Continue(()), |ended| {
        pass_on(ended.first_line, Some(&ended.text))
    })
}

/// sudo's colon follows the stamp, so a look at the line's start dismisses most others.
fn may_be_wrapped(line: &str) -> bool {
    let start = &line.as_bytes()[..line.len().min(24)];
    start.windows(2).any(|pair| pair == b" :")
        && Header::parse(line).is_some_and(|header| header.is_wrapped())
}
