//! The formats of log files, and detecting a file's format from its content.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::csv_rows;

use super::input::is_padding;
use crate::formats::importers::{IMPORTERS, Importer};
use crate::formats::mapping::{self, Mapping, Mappings};
use crate::model::error::{Error, Result};
use crate::model::json::{self, Json};
use crate::model::time::TimeHints;

/// Detection tries this many lines, since a file may begin with a title or in mid-record.
const DETECTION_LINES: usize = 50;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReadOptions {
    /// None detects it from the content.
    pub format: Option<String>,
    pub hints: TimeHints,
    pub mappings: Mappings,
}

#[derive(Clone, Copy)]
pub enum Format<'o> {
    /// auditty's own JSON.
    Native,
    /// auditty's own fields as a table.
    Csv,
    /// Another system's log.
    Foreign(&'static Importer),
    /// A format that the config describes, with its name.
    Mapped(&'o str, &'o Mapping),
}

pub fn built_in_formats() -> impl Iterator<Item = &'static str> {
    ["native", "csv"]
        .into_iter()
        .chain(IMPORTERS.iter().map(|importer| importer.name))
}

impl<'o> Format<'o> {
    pub fn name(self) -> &'o str {
        match self {
            Self::Native => "native",
            Self::Csv => "csv",
            Self::Foreign(importer) => importer.name,
            Self::Mapped(name, _) => name,
        }
    }
}

impl ReadOptions {
    fn formats(&self) -> impl Iterator<Item = Format<'_>> {
        let mapped =
            mapping::all(&self.mappings).map(|(name, mapping)| Format::Mapped(name, mapping));
        IMPORTERS
            .iter()
            .copied()
            .map(Format::Foreign)
            .chain(mapped)
            .chain([Format::Native, Format::Csv])
    }

    pub fn named(&self, name: &str) -> Result<Format<'_>> {
        self.formats()
            .find(|format| format.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let known: Vec<_> = built_in_formats()
                    .map(String::from)
                    .chain(mapping::all(&self.mappings).map(|(name, _)| name.into()))
                    .collect();
                Error::field(
                    "format",
                    format!(
                        "\"{name}\" is not one of {}; the config can describe others",
                        known.join(", ")
                    ),
                )
            })
    }

    pub fn check(&self) -> Result<()> {
        self.format
            .iter()
            .try_for_each(|name| self.named(name).map(drop))
    }

    pub(super) fn given(&self) -> Option<Format<'_>> {
        self.named(self.format.as_ref()?).ok()
    }

    fn recognise(&self, record: &Json<'_>) -> Option<Format<'_>> {
        let importer = IMPORTERS
            .iter()
            .find(|importer| importer.recognises(record));
        let mapped = || mapping::recognise(&self.mappings, record);
        importer
            .map(|importer| Format::Foreign(importer))
            .or_else(|| mapped().map(|(name, mapping)| Format::Mapped(name, mapping)))
            .or_else(|| record.get("action").map(|_| Format::Native))
    }

    /// The format of one record. Unless the user named a format, a record that is recognised as
    /// another one overrides the file's.
    pub(super) fn format_of<'o>(
        &'o self,
        record: &Json<'_>,
        file_format: Format<'o>,
    ) -> Format<'o> {
        match file_format {
            _ if self.format.is_some() => file_format,
            Format::Native if record.get("action").is_some() => file_format,
            Format::Foreign(importer) if importer.recognises(record) => file_format,
            _ => self.recognise(record).unwrap_or(file_format),
        }
    }

    /// None if the start of the file is not enough to tell.
    pub(super) fn detect(&self, opening: &str) -> Option<Format<'_>> {
        let start = opening.trim_start_matches(is_padding);
        let lines = || {
            start
                .split_inclusive(['\n', '\r'])
                .map(|line| line.trim_matches(is_padding))
                .filter(|line| !line.is_empty())
                .take(DETECTION_LINES)
        };
        let format_of_line = |line| {
            if let Some((name, mapping)) = mapping::recognise_line(&self.mappings, line) {
                return Some(Format::Mapped(name, mapping));
            }
            IMPORTERS
                .iter()
                .find(|importer| importer.recognises_line(line))
                .map(|importer| Format::Foreign(importer))
        };
        if starts_as_json(start) {
            return self
                .detect_json(start)
                .or_else(|| lines().skip(1).find_map(|line| self.detect_json(line)));
        }
        let table = self.formats().find(|format| match format {
            Format::Csv => csv_rows::has_whole_header(opening, None),
            Format::Mapped(_, mapping) => {
                !csv_rows::has_whole_header(opening, None)
                    && csv_rows::has_whole_header(opening, Some(mapping))
            }
            _ => false,
        });
        // A log line may hold the word "action" between commas, and a table's title may start with
        // a date.
        let log = lines().next().and_then(format_of_line).filter(|_| {
            table.is_none() || lines().take(2).all(|line| format_of_line(line).is_some())
        });
        log.or(table).or_else(|| {
            lines().find_map(|line| format_of_line(line).or_else(|| self.detect_json(line)))
        })
    }

    fn detect_json(&self, text: &str) -> Option<Format<'_>> {
        let first_in = |text: &str| self.recognise(&json::parse_prefix(text.trim_start()).ok()?.0);
        first_in(text.strip_prefix('[').unwrap_or(text)).or_else(|| {
            IMPORTERS.iter().find_map(|importer| {
                let inside = text[importer.list()?.find(text)?.end()..].trim_start();
                let is_theirs = inside.starts_with(']')
                    || json::parse_prefix(inside)
                        .is_ok_and(|(first, _)| importer.recognises(&first));
                is_theirs.then_some(Format::Foreign(importer))
            })
        })
    }
}

pub(super) fn starts_as_json(opening: &str) -> bool {
    let start = opening.trim_start_matches(is_padding);
    start
        .strip_prefix('[')
        .unwrap_or(start)
        .trim_start()
        .starts_with('{')
}

/// The best guess for a file in which no record was recognised.
pub(super) fn guess(opening: &str) -> Format<'static> {
    let start = opening.trim_start_matches(is_padding);
    let listed = IMPORTERS
        .iter()
        .find(|importer| importer.list().is_some_and(|list| list.is_match(start)));
    let opens_json =
        |line: &str| line.starts_with("{\"") || line.starts_with("[{") || matches!(line, "{" | "[");
    match listed {
        Some(importer) if !opening.contains("\"action\"") || json::parse_prefix(start).is_err() => {
            Format::Foreign(importer)
        }
        _ if start.starts_with(['{', '[']) || start.lines().map(str::trim).any(opens_json) => {
            Format::Native
        }
        _ => Format::Csv,
    }
}
