//! Tells which of the following lines still belong to a record.

use regex::bytes::Regex;

use super::{Syntax, TextForm};
use crate::formats::syntaxes::{csv, xml};
use crate::model::json::Json;

pub struct Continuation<'m>(State<'m>);

enum State<'m> {
    /// Lines belong to it for as long as they match.
    While(&'m Regex),
    InQuotedCell,
    InOpeningTag(&'m str),
    InElement(&'m str),
    Complete,
}

impl TextForm {
    /// None if this line is a whole record.
    pub fn continuation(
        &self,
        first_line: &str,
        recognises: impl Fn(&Json<'_>) -> bool,
    ) -> Option<Continuation<'_>> {
        let opens_cell = |syntax: &Syntax| {
            matches!(syntax, Syntax::Csv { .. })
                && csv::has_odd_quotes(first_line)
                && !self.has_pattern_for(first_line)
                && syntax.parse(first_line).is_some_and(|row| recognises(&row))
        };
        let state = match self.element() {
            Some(element) if xml::opens(first_line, element) => {
                after_xml_line(first_line, element, true)
            }
            _ if self.syntaxes.iter().any(opens_cell) => State::InQuotedCell,
            _ => State::While(self.continues.as_ref()?),
        };
        Some(Continuation(state)).filter(|continuation| !continuation.is_complete())
    }
}

impl Continuation<'_> {
    /// Whether the line belongs to the record. If not, the record ended before it.
    pub fn takes(&mut self, line: &str) -> bool {
        self.0 = match self.0 {
            State::While(pattern) => return pattern.is_match(line.as_bytes()),
            State::Complete => return false,
            // The row was cut off, and must not swallow those after it.
            State::InQuotedCell if has_stray_quote(line) => return false,
            State::InQuotedCell if csv::has_odd_quotes(line) => State::Complete,
            State::InQuotedCell => State::InQuotedCell,
            State::InOpeningTag(element) | State::InElement(element)
                if xml::opens(line, element) =>
            {
                return false;
            }
            State::InOpeningTag(element) => after_xml_line(line, element, true),
            State::InElement(element) => after_xml_line(line, element, false),
        };
        true
    }

    /// Whether no further line can belong to the record.
    pub fn is_complete(&self) -> bool {
        matches!(self.0, State::Complete)
    }
}

/// Inside a quoted cell, a quote is either doubled or ends the cell.
fn has_stray_quote(line: &str) -> bool {
    let mut rest = line;
    while let Some((_, after)) = rest.split_once('"') {
        match after.strip_prefix('"') {
            Some(after) => rest = after,
            None => return !after.is_empty() && !after.starts_with(','),
        }
    }
    false
}

fn after_xml_line<'m>(line: &str, element: &'m str, is_in_opening_tag: bool) -> State<'m> {
    if is_in_opening_tag {
        match line.split_once('>') {
            Some((tag, _)) if tag.ends_with('/') => return State::Complete,
            Some(_) => {}
            None => return State::InOpeningTag(element),
        }
    }
    let tag = line.trim_ascii_end().strip_suffix('>');
    match tag.and_then(|tag| tag.strip_suffix(element)) {
        Some(before) if before.ends_with("</") => State::Complete,
        _ => State::InElement(element),
    }
}
