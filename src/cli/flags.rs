//! Flags that several commands share.

use std::path::PathBuf;

use clap::Args;

use super::CommandEnv;
use crate::formats::ReadOptions;
use crate::model::error::Result;
use crate::model::query::in_zone;
use crate::model::time::{DateOrder, TimeHints};

/// What `--limit` means: 0 is all.
pub fn or_all(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}

/// A flag that may be repeated, as one list; None when it was not given.
pub fn commas(values: Vec<String>) -> Option<String> {
    (!values.is_empty()).then(|| values.join(","))
}

#[derive(Args, Default)]
pub struct QueryWords {
    /// What to look for; everything if left out
    #[arg(value_name = "QUERY")]
    words: Vec<String>,
}

impl QueryWords {
    pub fn text(&self) -> String {
        self.words
            .iter()
            .map(|word| word.trim())
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The text, read on the clock of `--timezone`.
    pub fn text_in(&self, zone: Option<chrono_tz::Tz>) -> String {
        zone.map_or_else(|| self.text(), |zone| in_zone(&self.text(), zone))
    }
}

#[derive(Args)]
pub struct ZoneArg {
    /// The zone of a query's hour, weekday and bins of days, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "ZONE")]
    pub timezone: Option<chrono_tz::Tz>,
}

#[derive(Args)]
pub struct ReadArgs {
    /// One from `auditty format list` [default: found from the content]
    #[arg(long)]
    format: Option<String>,
    /// The year in which a syslog file begins [default: the latest that fits]
    #[arg(long, value_parser = clap::value_parser!(i32).range(1970..=9999))]
    year: Option<i32>,
    /// The zone of a file's times that name none, and of a query's hour and weekday, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "ZONE")]
    pub timezone: Option<chrono_tz::Tz>,
    /// How to read dates such as 03/04/2026
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
}

impl ReadArgs {
    pub fn options(&self, env: &CommandEnv) -> Result<ReadOptions> {
        let hints = TimeHints {
            zone: self.timezone,
            order: self.date_order,
            year: self.year,
        };
        let options = ReadOptions {
            format: self.format.clone(),
            hints,
            mappings: env.config.formats.clone(),
            released_year: None,
        };
        options.check().map(|()| options)
    }
}

#[derive(Args)]
pub struct FileArgs {
    /// Files or directories, gzipped or not; - is standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub read: ReadArgs,
}
