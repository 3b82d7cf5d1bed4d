//! Cuts a text log into its lines.

use std::time::Duration;

use super::Flow;
use super::input::{Input, is_padding};
use crate::model::entry::MAX_ENTRY_BYTES;

pub enum Line<'a> {
    /// With its indentation, which may mark it as the rest of the line before.
    Text(&'a str),
    TooLarge,
    /// Every complete line so far has been passed on. `waited` is [`Input::waited`].
    Pause {
        waited: Duration,
    },
}

pub fn unindented(line: &str) -> &str {
    line.trim_start_matches(is_padding)
}

/// Calls `take` with each line and its number. Skips blank lines and padding.
pub fn read(input: &mut Input, take: &mut dyn FnMut(u64, Line<'_>) -> Flow) -> Flow {
    let mut searched = 0;
    let mut is_too_large = false;
    loop {
        let line_break = memchr::memchr(b'\n', &input.rest().as_bytes()[searched..]);
        let end = line_break.map_or(input.rest().len(), |at| searched + at + 1);
        if line_break.is_none() {
            searched = end;
            if end > MAX_ENTRY_BYTES {
                is_too_large |= !input.rest().chars().all(is_padding);
                input.consume(std::mem::take(&mut searched));
            }
            take(
                input.line(),
                Line::Pause {
                    waited: input.waited(),
                },
            )?;
            if input.fill_or_pause() != Some(false) {
                continue;
            }
        }
        let end = end.min(input.rest().len());
        let text = input.rest()[..end]
            .trim_start_matches(|next| is_padding(next) && !matches!(next, ' ' | '\t'))
            .trim_end_matches(['\n', '\r', '\0', '\u{1a}']);
        if std::mem::take(&mut is_too_large) || text.len() > MAX_ENTRY_BYTES {
            take(input.line(), Line::TooLarge)?;
        } else if !unindented(text).is_empty() {
            take(input.line(), Line::Text(text))?;
        }
        input.consume(end);
        searched = 0;
        if line_break.is_none() {
            return Flow::Continue(());
        }
    }
}
