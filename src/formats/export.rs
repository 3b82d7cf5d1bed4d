//! Writes entries as CSV, JSON, JSON lines, Markdown or the chain's own lines.

use std::borrow::Cow;
use std::io;
use std::io::Write;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::markdown;
use crate::model::document::Document;
use crate::model::json::Json;
use crate::model::text::{is_hidden, visible};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
    JsonSchema,
)]
#[strum(serialize_all = "lowercase")]
pub enum ExportFormat {
    /// RFC 4180, safe to open in a spreadsheet
    Csv,
    /// One array
    Json,
    /// One object a line
    Jsonl,
    /// A table for a report
    #[strum(to_string = "markdown", serialize = "md")]
    Markdown,
    /// The stored lines, byte for byte, for `verify --file`
    Chain,
}

impl ExportFormat {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Of a file's name.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Markdown => "md",
            other => other.name(),
        }
    }
}

/// Each header with its path in the printed entry. The last three are for `--full`.
const COLUMNS: &[(&str, &[&str])] = &[
    ("event_id", &["event_id"]),
    ("created_at_iso", &["time"]),
    ("action", &["action"]),
    ("actor_user_id", &["actor", "id"]),
    ("actor_name", &["actor", "name"]),
    ("actor_email", &["actor", "email"]),
    ("actor_type", &["actor", "type"]),
    ("resource_type", &["resource", "type"]),
    ("resource_id", &["resource", "id"]),
    ("resource_name", &["resource", "name"]),
    ("outcome", &["outcome"]),
    ("status", &["status"]),
    ("host", &["host"]),
    ("ip", &["ip"]),
    ("user_agent", &["user_agent"]),
    ("request_id", &["request_id"]),
    ("session", &["session"]),
    ("auth_method", &["auth_method"]),
    ("duration_ms", &["duration_ms"]),
    ("kind", &["kind"]),
    ("source", &["source"]),
    ("message", &["message"]),
    ("id", &["id"]),
    ("seq", &["seq"]),
    ("recorded_at", &["recorded_at"]),
    ("hash", &["hash"]),
    ("tampered", &["tampered"]),
    ("before", &["before"]),
    ("after", &["after"]),
    ("metadata", &["metadata"]),
];

/// The columns of an entry in Markdown, which is for reading.
const READABLE_COLUMNS: [&str; 9] = [
    "seq", "time", "actor", "action", "resource", "host", "ip", "outcome", "message",
];

pub struct Exporter<W: Write> {
    sink: Sink<W>,
    /// On a terminal, a cell's line breaks and a tampered line's control characters are escaped
    /// too.
    to_terminal: bool,
    /// How many of `COLUMNS` an entry has in CSV.
    entry_columns: usize,
    written: u64,
}

enum Sink<W: Write> {
    Csv(Box<csv::Writer<W>>),
    Markdown(W),
    Array(W),
    Lines(W),
}

/// The title of a column.
#[derive(Clone, Copy)]
pub struct Header<'a> {
    pub name: &'a str,
    pub is_numeric: bool,
}

impl<W: Write> Exporter<W> {
    /// For whole entries.
    pub fn start(format: ExportFormat, full: bool, out: W, to_terminal: bool) -> io::Result<Self> {
        let mut exporter = Self::new(format, full, out, to_terminal);
        exporter.write_header(true, Vec::new())?;
        Ok(exporter)
    }

    /// Writes nothing yet.
    pub(super) fn new(format: ExportFormat, full: bool, out: W, to_terminal: bool) -> Self {
        let sink = match format {
            ExportFormat::Csv => {
                let mut builder = csv::WriterBuilder::new();
                Sink::Csv(
                    builder
                        .terminator(csv::Terminator::CRLF)
                        .from_writer(out)
                        .into(),
                )
            }
            ExportFormat::Markdown => Sink::Markdown(out),
            ExportFormat::Json => Sink::Array(out),
            ExportFormat::Jsonl | ExportFormat::Chain => Sink::Lines(out),
        };
        Self {
            sink,
            to_terminal,
            entry_columns: COLUMNS.len() - if full { 0 } else { 3 },
            written: 0,
        }
    }

    pub(super) fn has_columns(&self) -> bool {
        matches!(self.sink, Sink::Csv(_) | Sink::Markdown(_))
    }

    /// An entry's own columns if the rows are entries, and then `more`.
    pub(super) fn write_header(
        &mut self,
        of_entries: bool,
        more: Vec<Header<'_>>,
    ) -> io::Result<()> {
        let own: Vec<&str> = match self.sink {
            Sink::Csv(_) if of_entries => COLUMNS[..self.entry_columns]
                .iter()
                .map(|(name, _)| *name)
                .collect(),
            Sink::Markdown(_) if of_entries => READABLE_COLUMNS.into(),
            _ => Vec::new(),
        };
        let own = own.into_iter().map(|name| Header {
            name,
            is_numeric: name == "seq",
        });
        let headers: Vec<Header<'_>> = own.chain(more).collect();
        self.write_cells(headers.iter().map(|header| Json::string(header.name)))?;
        if let Sink::Markdown(out) = &mut self.sink {
            for header in headers {
                write!(out, "| {} ", if header.is_numeric { "---:" } else { "---" })?;
            }
            writeln!(out, "|")?;
        }
        Ok(())
    }

    pub fn entry(&mut self, document: &Document<'_>) -> io::Result<()> {
        if self.has_columns() {
            self.write_row(Some(document), Vec::new())
        } else {
            self.line(&document.to_output().to_string())
        }
    }

    /// The cells of an entry, if the row is one, and then `more`.
    pub(super) fn write_row(
        &mut self,
        document: Option<&Document<'_>>,
        more: Vec<Json<'_>>,
    ) -> io::Result<()> {
        let Some(document) = document else {
            return self.write_cells(more.into_iter());
        };
        let entry = document.to_output();
        let at = |path: &[&str]| entry.at(path).cloned().unwrap_or_default();
        let own: Vec<Json<'_>> = match self.sink {
            Sink::Csv(_) => {
                // Unlike a count, an entry's numbers are what someone logged, so they are defused too.
                let text_at = |path| Json::from(entry.at(path).map(cell_text));
                COLUMNS[..self.entry_columns]
                    .iter()
                    .map(|(_, path)| text_at(path))
                    .collect()
            }
            _ => READABLE_COLUMNS
                .map(|name| match name {
                    "actor" => document.actor_label().into(),
                    "resource" => document.resource_label().into(),
                    "outcome" if entry.get("tampered").is_some() => Json::string("TAMPERED"),
                    _ => at(&[name]),
                })
                .into(),
        };
        self.write_cells(own.into_iter().chain(more))
    }

    fn write_cells<'c>(&mut self, cells: impl Iterator<Item = Json<'c>>) -> io::Result<()> {
        match &mut self.sink {
            Sink::Csv(writer) => {
                for cell in cells {
                    let text = match &cell {
                        Json::Null => "".into(),
                        Json::Number(digits) => Cow::from(digits.as_ref()),
                        other => safe_cell(cell_text(other)),
                    };
                    let text = if self.to_terminal {
                        visible(&text)
                    } else {
                        text.as_ref().into()
                    };
                    writer.write_field(text.as_ref()).map_err(io_error)?;
                }
                writer.write_record(None::<&[u8]>).map_err(io_error)
            }
            Sink::Markdown(out) => {
                for cell in cells {
                    let text = if cell.is_null() {
                        String::new()
                    } else {
                        markdown::escape(&cell_text(&cell))
                    };
                    write!(out, "| {text} ")?;
                }
                writeln!(out, "|")
            }
            Sink::Array(_) | Sink::Lines(_) => Ok(()),
        }
    }

    /// Writes one line of JSON as it is.
    pub fn line(&mut self, line: &str) -> io::Result<()> {
        let line = if self.to_terminal {
            visible(line)
        } else {
            line.into()
        };
        self.written += 1;
        match &mut self.sink {
            Sink::Array(out) => {
                write!(out, "{}\n{line}", if self.written == 1 { '[' } else { ',' })
            }
            Sink::Lines(out) => writeln!(out, "{line}"),
            Sink::Csv(_) | Sink::Markdown(_) => self.write_cells([Json::string(line)].into_iter()),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        match self.sink {
            Sink::Csv(mut writer) => writer.flush(),
            Sink::Array(mut out) => {
                out.write_all(if self.written == 0 { b"[]\n" } else { b"\n]\n" })?;
                out.flush()
            }
            Sink::Lines(mut out) | Sink::Markdown(mut out) => out.flush(),
        }
    }
}

fn cell_text<'j>(value: &'j Json<'_>) -> Cow<'j, str> {
    value
        .text()
        .map_or_else(|| value.to_string().into(), Cow::from)
}

/// A cell that neither a spreadsheet nor a terminal acts on.
fn safe_cell(cell: Cow<'_, str>) -> Cow<'_, str> {
    escape_controls(defuse_formula(cell))
}

/// Spells out hidden characters. Tabs and line breaks stay, since CSV can quote them. A carriage
/// return on its own does not: under `cat`, what follows it would overwrite the row.
fn escape_controls(cell: Cow<'_, str>) -> Cow<'_, str> {
    if !cell.chars().any(is_hidden) {
        return cell;
    }
    let mut escaped = String::with_capacity(cell.len() + 8);
    for (at, character) in cell.char_indices() {
        if matches!(character, '\t' | '\n') || cell[at..].starts_with("\r\n") {
            escaped.push(character);
        } else {
            escaped.push_str(&visible(character.encode_utf8(&mut [0; 4])));
        }
    }
    escaped.into()
}

/// An apostrophe makes a spreadsheet take the cell as text.
fn defuse_formula(cell: Cow<'_, str>) -> Cow<'_, str> {
    let is_formula = cell.starts_with(['\t', '\r', '\n'])
        || cell
            .trim_start_matches(|c: char| c.is_whitespace() || c.is_control())
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula {
        format!("'{cell}").into()
    } else {
        cell
    }
}

/// Keeps the kind of an I/O error, by which a closed pipe is known.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// A whole table as CSV, as safe as an export.
pub fn table<'a>(
    header: impl Iterator<Item = &'a str>,
    rows: impl Iterator<Item = Vec<String>>,
) -> io::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    writer.write_record(header)?;
    for row in rows {
        writer.write_record(
            row.into_iter()
                .map(|cell| safe_cell(cell.into()).into_owned()),
        )?;
    }
    writer.into_inner().map_err(|failure| failure.into_error())
}
