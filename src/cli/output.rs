//! Printing: lines, JSON, and tables in which logged text cannot act on the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::answer::terminal_width;
use super::{CommandEnv, Exit};
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::text::{pad, visible, wrap};
use crate::model::time::Micros;

/// To stdout.
pub fn print(line: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{line}").map_err(Error::output)
}

/// To stderr. If that is closed there is nobody to tell.
pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// As [`note`], for logged or imported text. On a terminal it breaks between words.
pub fn note_wrapped(text: &str) {
    let mut margin = "";
    for line in wrap(&visible(text), room_after(4)) {
        note(format_args!("{margin}{line}"));
        margin = "    ";
    }
}

/// How many columns a line has after so many. Only a terminal has a limit.
pub fn room_after(margin: usize) -> usize {
    terminal_width().map_or(usize::MAX, |width| width.saturating_sub(margin).max(20))
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    // Our own writer also escapes the controls and direction marks that serde_json lets through.
    print(Json::of(value))
}

pub fn print_count(env: &CommandEnv, count: u64) -> Result<()> {
    if env.json {
        print(format_args!("{{\"count\":{count}}}"))
    } else {
        print(count)
    }
}

/// Prints what was done, as JSON or in words.
pub fn print_done(env: &CommandEnv, json: &impl Serialize, words: &str) -> Result<Exit> {
    if env.json {
        print_json(json)
    } else {
        print(visible(words))
    }
    .map(|()| Exit::Success)
}

/// Prints JSON lines, or a table without its empty columns, or on stderr why there is nothing.
pub fn print_list<T, const N: usize>(
    env: &CommandEnv,
    items: &[T],
    to_json: impl Fn(&T) -> serde_json::Value,
    header: [&str; N],
    row: impl Fn(&T) -> [String; N],
    if_empty: &str,
) -> Result<Exit> {
    if env.json {
        items
            .iter()
            .try_for_each(|item| print_json(&to_json(item)))?;
    } else if !items.is_empty() {
        let rows: Vec<_> = items.iter().map(row).collect();
        let header = header_row(header, widths(&rows));
        print_aligned([header].into_iter().chain(rows))?;
    } else if !if_empty.is_empty() {
        note(if_empty);
    }
    Ok(Exit::Success)
}

/// Prints labels with their texts in a column. A text's further lines are indented too, so that
/// none can pass for a label. A query is not wrapped, so that it can be copied.
pub fn print_facts(facts: &[(&str, String)]) -> Result<()> {
    let longest = facts.iter().map(|(label, _)| label.len()).max();
    let indent = longest.unwrap_or_default() + 2;
    for (label, text) in facts {
        let mut label = *label;
        let room = match label {
            "Query" => usize::MAX,
            _ => room_after(indent),
        };
        for line in text.lines() {
            for part in wrap(&visible(line), room) {
                print(format_args!("{label:indent$}{part}"))?;
                label = "";
            }
        }
    }
    Ok(())
}

/// A time in a table, in UTC.
pub fn table_time(time: Micros) -> String {
    time.to_time()
        .unwrap_or_default()
        .format("%F %T")
        .to_string()
}

/// Prints rows with their columns lined up.
pub fn print_aligned<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Result<()> {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths = widths(&rows);
    rows.iter().try_for_each(|row| print(aligned(row, &widths)))
}

pub fn widths<const N: usize>(rows: &[[String; N]]) -> [usize; N] {
    std::array::from_fn(|column| {
        rows.iter()
            .map(|row| visible(&row[column]).width())
            .max()
            .unwrap_or(0)
            .min(120)
    })
}

/// The header, without the titles of empty columns.
pub fn header_row<const N: usize>(titles: [&str; N], widths: [usize; N]) -> [String; N] {
    std::array::from_fn(|column| match widths[column] {
        0 => String::new(),
        _ => titles[column].into(),
    })
}

/// One line of a table. Columns of no width are left out, and a cell that is too wide stays whole.
fn aligned(row: &[String], widths: &[usize]) -> String {
    let cell = |(text, width): (&String, &usize)| pad(text, visible(text).width().max(*width));
    row.iter()
        .zip(widths)
        .filter(|(_, width)| **width > 0)
        .map(cell)
        .collect::<Vec<_>>()
        .join("  ")
        .trim_end()
        .to_owned()
}
