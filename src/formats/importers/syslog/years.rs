//! BSD syslog timestamps, and inferring the year that they leave out.

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, TimeZone, Timelike, Utc};

use crate::model::time::{Time, TimeHints};

const MONTHS: [&str; 12] = [
    "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
];
/// How far ahead of now a timestamp may be. It has no time zone either, and clocks drift.
const FUTURE_TOLERANCE: TimeDelta = TimeDelta::hours(15);
/// Lines further apart than this many days may be strays.
const MAX_STEP_DAYS: i64 = 31;
/// Lines that go on for longer than this many days are no strays.
const MAX_STRAY_DAYS: i64 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    month: u32,
    day: u32,
    clock: NaiveTime,
}

impl Stamp {
    /// Reads the three words of `Mar  1 12:00:00`.
    pub fn read(month: &str, day: &str, clock: &str) -> Option<Self> {
        let index = MONTHS
            .iter()
            .position(|name| name.eq_ignore_ascii_case(month))?;
        let clock = match clock.as_bytes() {
            [_, _, b':', _, _, b':', _, _] => {
                let part = |at: usize| clock[at..at + 2].parse().ok();
                NaiveTime::from_hms_opt(part(0)?, part(3)?, part(6)?)?
            }
            _ => clock.parse().ok()?,
        };
        Some(Self {
            month: index as u32 + 1,
            day: day.parse().ok().filter(|day| (1..=31).contains(day))?,
            clock,
        })
    }

    fn of(time: Time) -> Self {
        Self {
            month: time.month(),
            day: time.day(),
            clock: time.time(),
        }
    }

    /// Roughly the days to the nearest such date, which are negative if that is earlier.
    fn days_until(self, other: Self) -> i64 {
        let day_of_year = |stamp: Self| i64::from((stamp.month - 1) * 61 / 2 + stamp.day);
        (day_of_year(other) - day_of_year(self) + 183).rem_euclid(366) - 183
    }

    /// A machine without a battery for its clock starts on the first of January.
    fn is_unset_clock(self) -> bool {
        (self.month, self.day) == (1, 1) && self.clock.hour() == 0
    }

    pub fn is_on_day_of(self, other: Self) -> bool {
        (self.month, self.day) == (other.month, other.day)
    }

    fn date(self, year: i32) -> Option<NaiveDate> {
        NaiveDate::from_ymd_opt(year, self.month, self.day)
    }

    pub fn in_year(self, hints: &TimeHints) -> Result<Time, String> {
        let year = hints.year.ok_or("the year is not known")?;
        let zone = hints.zone.unwrap_or(chrono_tz::UTC);
        let date = self
            .date(year)
            .ok_or_else(|| format!("{year} has no such day; give the right one with --year"))?;
        let time = zone
            .from_local_datetime(&date.and_time(self.clock))
            .earliest();
        time.map(|time| time.to_utc())
            .ok_or_else(|| format!("the clocks of {zone} skipped this time"))
    }
}

/// A year, and a stamp in it.
type Position = (i32, Stamp);

/// Follows a file from one year into the next, as its lines come.
pub struct Calendar {
    first_year: i32,
    last: Option<Position>,
    /// The latest position so far, of the lines that are no strays.
    latest: Option<Position>,
    jump: Option<Jump>,
    /// No jump to another year goes past this.
    horizon: Position,
}

/// A jump to a distant date. If the log soon comes back, the lines between were strays.
#[derive(Clone, Copy)]
struct Jump {
    from: Position,
    to: Stamp,
    latest_before: Option<Position>,
}

impl Calendar {
    pub fn new(first_year: i32) -> Self {
        let horizon = Utc::now() + FUTURE_TOLERANCE;
        Self {
            first_year,
            last: None,
            latest: None,
            jump: None,
            horizon: (horizon.year(), Stamp::of(horizon)),
        }
    }

    pub fn year_of(&mut self, stamp: Stamp) -> i32 {
        self.settle_jump(stamp);
        let (mut year, last) = self.last.unwrap_or((self.first_year, stamp));
        let is_jump = last.days_until(stamp).abs() > MAX_STEP_DAYS;
        if last.month >= stamp.month + 6 {
            let is_stray = stamp.is_unset_clock() || (year + 1, stamp) > self.horizon;
            if is_stray && last.month != 12 {
                return year;
            }
            year += 1;
        } else if (last.month, stamp.month) == (1, 12) && last.day <= 7 && stamp.day >= 24 {
            // Lines from around midnight are not always in order.
            year -= 1;
        }
        if is_jump && self.jump.is_none() {
            self.jump = self.last.map(|from| Jump {
                from,
                to: stamp,
                latest_before: self.latest,
            });
        }
        self.last = Some((year, stamp));
        self.latest = self.latest.max(self.last);
        year
    }

    /// Undoes the last jump if `stamp` goes on from before it, or accepts it once it has lasted.
    fn settle_jump(&mut self, stamp: Stamp) {
        let Some(jump) = self.jump else { return };
        if jump.to.days_until(stamp).abs() <= MAX_STRAY_DAYS {
            return;
        }
        self.jump = None;
        let is_back = (-1..=MAX_STEP_DAYS).contains(&jump.from.1.days_until(stamp));
        if is_back {
            self.last = Some(jump.from);
            self.latest = jump.latest_before;
        }
    }
}

/// The latest year for the first stamp that keeps them all out of the future, and on real days.
pub fn first_year(stamps: impl Iterator<Item = Stamp>, now: Time) -> i32 {
    let mut calendar = Calendar::new(0);
    let mut leap_day = None;
    for stamp in stamps {
        let year_offset = calendar.year_of(stamp);
        leap_day =
            leap_day.or(((stamp.month, stamp.day) == (2, 29)).then_some((year_offset, stamp)));
    }
    let Some((year_offset, latest)) = calendar.latest else {
        return now.year();
    };
    let limit = now + FUTURE_TOLERANCE;
    let is_past = latest <= Stamp::of(limit);
    let year = limit.year() - year_offset - i32::from(!is_past);
    let has_leap_day = |year: &i32| {
        leap_day.is_none_or(|(year_offset, stamp)| stamp.date(year + year_offset).is_some())
    };
    (year - 8..=year).rfind(has_leap_day).unwrap_or(year)
}
