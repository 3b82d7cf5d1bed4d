//! Times that are written as one number.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::Time;
use super::spellings::Unreadable;

const NANOS_PER_TICK: i128 = 100;
/// The 100 ns ticks before 1970, from Windows' start in 1601 and from .NET's in the year 1.
const FILETIME_AT_EPOCH: i128 = 116_444_736_000_000_000;
const DOTNET_AT_EPOCH: i128 = 621_355_968_000_000_000;
/// From 1990 to 2100, in ticks since 1970. As nanoseconds, the same numbers lie before 1992.
const PLAUSIBLE_TICKS: std::ops::Range<i128> = 6_311_520_000_000_000..41_024_448_000_000_000;

/// The first `places` digits of a fraction, as a whole number.
pub(super) fn scaled(fraction: &str, places: usize) -> i128 {
    let digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(places);
    digits.fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'))
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by their size, or
/// Windows' ticks.
pub(super) fn since_epoch(text: &str) -> Result<Time, Unreadable> {
    if let Some(millis) = json_date(text) {
        return Time::from_timestamp_millis(millis).ok_or(Unreadable::Unknown);
    }
    if let Some((mantissa, exponent)) = text.split_once(['e', 'E']) {
        return scientific(mantissa, exponent, text.contains("E+"));
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    from_digits(whole, fraction)
}

fn from_digits(whole: &str, fraction: &str) -> Result<Time, Unreadable> {
    let places = match whole.len() {
        _ if !is_digits(whole) || !is_digits(fraction) => return Err(Unreadable::Unknown),
        9..=10 => 9,
        12..=13 => 6,
        15..=16 => 3,
        18..=19 => 0,
        // Smaller numbers are years or a spreadsheet's day counts, not moments in 1970.
        _ => return Err(Unreadable::Unknown),
    };
    let mut nanos = scaled(whole, whole.len() + places) + scaled(fraction, places);
    let ticks = [FILETIME_AT_EPOCH, DOTNET_AT_EPOCH].map(|at_epoch| nanos - at_epoch);
    if places == 0
        && let Some(ticks) = ticks.iter().find(|ticks| PLAUSIBLE_TICKS.contains(ticks))
    {
        nanos = ticks * NANOS_PER_TICK;
    }
    i64::try_from(nanos)
        .map(Time::from_timestamp_nanos)
        .or(Err(Unreadable::Unknown))
}

/// PowerShell's `/Date(1772442910000)/`. An offset after the number does not move it.
fn json_date(text: &str) -> Option<i64> {
    let inside = text.trim_matches(['/', '\\']).strip_prefix("Date(")?;
    let millis = inside.strip_suffix(')')?.split(['+', '-']).next()?;
    millis.parse().ok()
}

/// A program's `1.77244291e9` is exact. A spreadsheet's `1.77244E+09` has lost its last digits.
fn scientific(mantissa: &str, exponent: &str, is_spreadsheet: bool) -> Result<Time, Unreadable> {
    let (first, rest) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent = exponent.parse::<usize>().or(Err(Unreadable::Unknown))?;
    if first.len() != 1 || !is_digits(first) || !is_digits(rest) || !(8..19).contains(&exponent) {
        return Err(Unreadable::Unknown);
    }
    if is_spreadsheet && rest.len() < 8 {
        return Err(Unreadable::Rounded);
    }
    let digits = format!("{first}{rest:0<exponent$}");
    let (whole, fraction) = digits.split_at(exponent + 1);
    from_digits(whole, fraction)
}

/// A spreadsheet's days since the end of 1899, such as `46083.385`, to the nearest second.
pub(super) fn spreadsheet_days(text: &str) -> Option<NaiveDateTime> {
    let (days, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    if days.len() != 5 || !is_digits(days) || !is_digits(fraction) {
        return None;
    }
    let days: i64 = days
        .parse()
        .ok()
        .filter(|days| (25_569..73_051).contains(days))?;
    let seconds = (scaled(fraction, 9) * 86_400 + 500_000_000) / 1_000_000_000;
    let start = NaiveDate::from_ymd_opt(1899, 12, 30)?.and_time(NaiveTime::MIN);
    Some(start + TimeDelta::days(days) + TimeDelta::seconds(seconds as i64))
}
