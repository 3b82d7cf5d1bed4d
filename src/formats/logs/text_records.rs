//! Cuts a text log into records. Most are one line, but some formats let a record run on.

use std::time::Duration;

use chrono::Utc;

use super::input::Input;
use super::join::{END_AFTER, Joiner};
use super::lines::{self, Line, unindented};
use super::{Flow, Format, ReadOptions, Record, Years, released};
use crate::formats::importers::auditd;
use crate::formats::importers::syslog::{self, Header, years};
use crate::formats::mapping;
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::Json;
use crate::model::time::Time;

/// Says which lines belong to the one before.
enum Continuation<'o> {
    Mapped(mapping::Continuation<'o>),
    /// sudo wraps the lines of its own log. Only the first has a header.
    Wrapped,
}

/// A record that may get more lines.
struct Unfinished<'o> {
    first_line: u64,
    /// None once it is too large.
    text: Option<String>,
    years: Option<Years>,
    continuation: Continuation<'o>,
    /// The first pause after its latest line.
    quiet_since: Option<Duration>,
}

struct Cutter<'o, 'j> {
    format: Format<'o>,
    calendar: years::Calendar,
    released_calendar: released::Calendar,
    unfinished: Option<Unfinished<'o>>,
    joiner: &'o mut Joiner<'j>,
}

pub fn read(
    input: &mut Input,
    options: &ReadOptions,
    format: Format<'_>,
    joiner: &mut Joiner<'_>,
) -> Flow {
    find_line_ends(input);
    let first = match options.hints.year {
        Some(year) => Years {
            year,
            released: options.released_year.unwrap_or(year),
        },
        // A stream may never end, so the year is inferred from what has arrived.
        None => {
            let mut stamps = Stamps::default();
            input.rest().lines().for_each(|line| stamps.add(line));
            stamps.first_years(Utc::now())
        }
    };
    let mut cutter = Cutter {
        format,
        calendar: years::Calendar::new(first.year),
        released_calendar: released::Calendar::new(first.released),
        unfinished: None,
        joiner,
    };
    lines::read(input, &mut |number, line| match line {
        Line::Text(text) => cutter.take_line(number, text),
        Line::TooLarge => {
            cutter.finish()?;
            cutter.joiner.push(number, Record::too_large())
        }
        Line::Pause { waited } => cutter.pause(waited),
    })?;
    cutter.finish()
}

/// A CR in a message must not start a record, so it ends lines only where no LF does.
fn find_line_ends(input: &mut Input) {
    input.opening(|text| text.contains('\n'));
    input.end_lines_at_lone_cr();
}

impl<'o> Cutter<'o, '_> {
    fn take_line(&mut self, number: u64, indented: &str) -> Flow {
        let line = unindented(indented);
        if self.is_filler(line) {
            return Flow::Continue(());
        }
        if let Some(unfinished) = &mut self.unfinished
            && unfinished.takes(indented)
        {
            let is_complete = matches!(&unfinished.continuation, Continuation::Mapped(rest) if rest.is_complete());
            return if is_complete {
                self.finish()
            } else {
                Flow::Continue(())
            };
        }
        self.finish()?;
        let years = self.years_of(line);
        let Some(continuation) = self.continuation_of(line) else {
            return self
                .joiner
                .push(number, Record::new(Json::string(line), years));
        };
        self.unfinished = Some(Unfinished {
            first_line: number,
            text: Some(line.into()),
            years,
            continuation,
            quiet_since: None,
        });
        Flow::Continue(())
    }

    /// Whether the line is no record, and no part of one.
    fn is_filler(&self, line: &str) -> bool {
        match self.format {
            Format::Mapped(_, mapping) => mapping.skips_line(line),
            // ausearch puts these between events.
            format => {
                format.is(&auditd::IMPORTER) && (line == "----" || line.starts_with("time->"))
            }
        }
    }

    fn continuation_of(&self, line: &str) -> Option<Continuation<'o>> {
        match self.format {
            Format::Mapped(_, mapping) => mapping.continuation(line).map(Continuation::Mapped),
            format if format.is(&syslog::IMPORTER) && line.contains(" :") => Header::parse(line)?
                .is_wrapped()
                .then_some(Continuation::Wrapped),
            _ => None,
        }
    }

    fn years_of(&mut self, line: &str) -> Option<Years> {
        let released = released::Stamp::of(line).map(|it| self.released_calendar.year_of(it));
        let year = syslog::stamp_of(line).map(|stamp| self.calendar.year_of(stamp));
        Some(Years {
            year: year.or(released)?,
            released: released.or(year)?,
        })
    }

    fn pause(&mut self, waited: Duration) -> Flow {
        if let Some(unfinished) = &mut self.unfinished
            && waited - *unfinished.quiet_since.get_or_insert(waited) >= END_AFTER
        {
            self.finish()?;
        }
        self.joiner.pause(waited, self.unfinished.is_some())
    }

    fn finish(&mut self) -> Flow {
        let Some(whole) = self.unfinished.take() else {
            return Flow::Continue(());
        };
        let record = match &whole.text {
            Some(text) => Record::new(Json::string(text), whole.years),
            None => Record::too_large(),
        };
        self.joiner.push(whole.first_line, record)
    }
}

impl Unfinished<'_> {
    fn takes(&mut self, line: &str) -> bool {
        let takes = match &mut self.continuation {
            Continuation::Mapped(continuation) => continuation.takes(line),
            Continuation::Wrapped => Header::parse(unindented(line)).is_none(),
        };
        if takes {
            self.quiet_since = None;
            self.text = (self.text.take())
                .filter(|text| text.len() + line.len() < MAX_ENTRY_BYTES)
                .map(|text| text + "\n" + line);
        }
        takes
    }
}

/// The timestamps without a year in a file, as far as its first year depends on them.
#[derive(Default)]
struct Stamps {
    current: Vec<years::Stamp>,
    released: Vec<released::Stamp>,
}

impl Stamps {
    fn add(&mut self, line: &str) {
        // Of consecutive timestamps on one day, only the last matters.
        if let Some(stamp) = syslog::stamp_of(line) {
            self.current.pop_if(|last| stamp.is_on_day_of(*last));
            self.current.push(stamp);
        }
        if let Some(stamp) = released::Stamp::of(line) {
            self.released.pop_if(|last| stamp.is_on_day_of(*last));
            self.released.push(stamp);
        }
    }

    fn first_years(self, now: Time) -> Years {
        Years {
            year: years::first_year(self.current.into_iter(), now),
            released: released::first_year(&self.released, now),
        }
    }
}

/// Reads a syslog file to its end, to find the year of its first line.
pub fn first_years(input: &mut Input, now: Time) -> Years {
    find_line_ends(input);
    let mut stamps = Stamps::default();
    let _never_stops = lines::read(input, &mut |_, line| {
        if let Line::Text(text) = line {
            stamps.add(text);
        }
        Flow::Continue(())
    });
    stamps.first_years(now)
}
