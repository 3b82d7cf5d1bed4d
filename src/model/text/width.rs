//! Shortening, padding and wrapping text to a width.

use std::borrow::Cow;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::visible;

/// At most `characters` characters of the text, and an ellipsis if there were more.
pub fn clip(text: &str, characters: usize) -> Cow<'_, str> {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// The visible text in at most `width` columns. It loses its middle, because long names
/// (service accounts, ARNs, paths) differ at their end. An email address differs at its start.
pub fn fit(text: &str, width: usize) -> String {
    let is_email = text.contains('@') && !text.contains([':', '/']);
    shorten(
        text,
        width,
        if is_email {
            3
        } else {
            usize::from(text.matches(':').count() < 2)
        },
    )
}

/// As [`fit`], for a sentence, which is better cut at its end.
pub fn cut(text: &str, width: usize) -> String {
    shorten(text, width, 3)
}

/// As [`fit`], for a path, whose end says the most.
pub fn cut_start(text: &str, width: usize) -> String {
    shorten(text, width, 0)
}

fn shorten(text: &str, width: usize, thirds_of_start: usize) -> String {
    let text = visible(text);
    if text.width() <= width {
        return text.into_owned();
    }
    let Some(room) = width.checked_sub(1) else {
        return String::new();
    };
    let start: String = take_columns(text.chars(), room * thirds_of_start / 3).collect();
    let end: Vec<char> = take_columns(text.chars().rev(), room - start.width()).collect();
    format!("{start}…{}", end.iter().rev().collect::<String>())
}

/// As [`fit`], and filled up to `width` with spaces.
pub fn pad(text: &str, width: usize) -> String {
    let fitted = fit(text, width);
    let spaces = width.saturating_sub(fitted.width());
    fitted + &" ".repeat(spaces)
}

/// Breaks text that is already visible into lines of at most `width` columns, at spaces if it can.
pub fn wrap(text: &str, width: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    let mut rest = text;
    loop {
        let fitting: usize = take_columns(rest.chars(), width).map(char::len_utf8).sum();
        let mut end = fitting.max(rest.chars().next().map_or(0, char::len_utf8));
        if end == rest.len() {
            lines.push(rest);
            return lines;
        }
        if let Some(space) = rest[..end].rfind(' ').filter(|space| *space > end / 2) {
            end = space + 1;
        }
        lines.push(&rest[..end]);
        rest = &rest[end..];
    }
}

fn take_columns(
    characters: impl Iterator<Item = char>,
    width: usize,
) -> impl Iterator<Item = char> {
    let mut used = 0;
    characters.take_while(move |character| {
        used += character.width().unwrap_or(0);
        used <= width
    })
}
