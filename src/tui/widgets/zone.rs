//! Formats times in UTC or in local time.

use chrono::Local;
use chrono_tz::{TZ_VARIANTS, Tz};

use crate::environment::env_var;
use crate::model::time::Micros;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Zone {
    Utc,
    Local,
}

impl Zone {
    pub fn toggled(self) -> Self {
        match self {
            Self::Utc => Self::Local,
            Self::Local => Self::Utc,
        }
    }

    /// The zone in which a query reads hours, weekdays and days. A local zone that has no name is
    /// known by its present offset.
    pub fn for_queries(self) -> Tz {
        if self == Self::Utc {
            return Tz::UTC;
        }
        let name = env_var("TZ").or_else(|| iana_time_zone::get_timezone().ok());
        let named = name.and_then(|name| name.trim_start_matches(':').parse().ok());
        let by_offset = || {
            let now = Local::now();
            let has_offset = |zone: &Tz| now.with_timezone(zone).naive_local() == now.naive_local();
            let fixed = TZ_VARIANTS
                .into_iter()
                .filter(|zone| zone.name().starts_with("Etc/"));
            fixed.chain(TZ_VARIANTS).find(has_offset)
        };
        named.or_else(by_offset).unwrap_or(Tz::UTC)
    }

    pub fn format(self, time: impl Into<Micros>, pattern: &str) -> String {
        match (time.into().to_time(), self) {
            (None, _) => "invalid time".into(),
            (Some(time), Self::Utc) => time.format(pattern).to_string(),
            (Some(time), Self::Local) => time.with_timezone(&Local).format(pattern).to_string(),
        }
    }

    /// `UTC`, or the offset at that time.
    pub fn name(self, time: impl Into<Micros>) -> String {
        if self == Self::Utc {
            "UTC".into()
        } else {
            self.format(time, "%:z")
        }
    }

    /// A range of time. A short one is more precise, and a day that both ends share is shown once.
    pub fn format_span(self, start: Micros, end: Micros) -> String {
        let is_whole = |unit: i64| start.0 % unit == 0 && end.0 % unit == 0;
        let clock = match end.0.saturating_sub(start.0) {
            ..10_000_000 if !is_whole(1_000_000) => "%T%.3f",
            ..3_600_000_000 if !is_whole(60_000_000) => "%T",
            _ => "%R",
        };
        let day = |time| self.format(time, "%F ");
        let end_day = if day(start) == day(end) {
            String::new()
        } else {
            day(end)
        };
        format!(
            "{}{} – {end_day}{}",
            day(start),
            self.format(start, clock),
            self.format(end, clock)
        )
    }
}
