//! Errors in single records. The first hundred are reported one by one, and the rest as a count.
//! Notes on how records were read travel with them, and each is said once.

use std::collections::HashSet;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::formats::{Item, Note};
use crate::model::duplicate::Keys;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::text::{counted, visible, visible_lines};

/// How many bad records are reported one by one.
pub const MAX_RECORD_ERRORS: usize = 100;

/// Something wrong with one record.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RecordError {
    pub file: String,
    pub line: u64,
    pub reason: String,
    /// The record was stored anyway, wholly or partly unparsed.
    pub kept: bool,
    /// If set, this is not one error: it stands for this many more, which are not listed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub more: Option<u64>,
    /// If set, this is no error, but a note on how the file is read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<Note>,
}

impl RecordError {
    /// Splits a parser's item into an entry or an error.
    pub fn of<'a>(item: Item<'a>, file: &str) -> Result<(Entry<'a>, Keys), Self> {
        let (line, reason, kept, note) = match item {
            Item::Entry(entry, keys) => return Ok((entry, keys)),
            Item::Rejected { line, reason } => (line, reason, false, None),
            Item::Unparsed { line, reason } => (line, reason, true, None),
            Item::Note { line, note } => (line, note.to_string(), true, Some(note)),
        };
        Err(Self {
            file: file.into(),
            line,
            reason,
            kept,
            more: None,
            note,
        })
    }
}

impl fmt::Display for RecordError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(more) = self.more {
            return write!(
                formatter,
                "…and {}",
                counted(more, "more bad record", "more bad records")
            );
        }
        let file = visible(&self.file);
        if let Some(note) = &self.note {
            return write!(
                formatter,
                "{file}: note: {}",
                visible_lines(&note.to_string())
            );
        }
        let warning = if self.kept {
            "warning: kept unparsed: "
        } else {
            ""
        };
        write!(
            formatter,
            "{file}:{}: {warning}{}",
            self.line,
            visible(&self.reason)
        )
    }
}

/// Passes on the first `MAX_RECORD_ERRORS` errors, and counts the rest.
#[derive(Default)]
pub struct RecordErrorLimit {
    shown: usize,
    left_out: u64,
    assumed: HashSet<String>,
    /// It comes last, where the errors do not push it off the screen.
    mapping: Option<RecordError>,
    has_shown_mapping: bool,
}

impl RecordErrorLimit {
    pub fn admit(&mut self, mut error: RecordError) -> Option<RecordError> {
        match &mut error.note {
            Some(Note::Assumed(phrases)) => {
                phrases.retain(|phrase| {
                    self.assumed.len() < MAX_RECORD_ERRORS && self.assumed.insert(phrase.clone())
                });
                return (!phrases.is_empty()).then_some(error);
            }
            Some(Note::Mapping(_)) => {
                if !std::mem::replace(&mut self.has_shown_mapping, true) {
                    self.mapping = Some(error);
                }
                return None;
            }
            None => {}
        }
        if error.more.is_none() && self.shown < MAX_RECORD_ERRORS {
            self.shown += 1;
            return Some(error);
        }
        self.left_out += error.more.unwrap_or(1);
        None
    }

    /// The count of the rest, if there are any, and a mapping to try. The limit then starts over.
    pub fn finish(&mut self) -> Vec<RecordError> {
        self.shown = 0;
        let left_out = std::mem::take(&mut self.left_out);
        let count = (left_out > 0).then(|| RecordError {
            more: Some(left_out),
            ..RecordError::default()
        });
        count.into_iter().chain(self.mapping.take()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_past_the_limit_become_one_count() {
        let mut limit = RecordErrorLimit::default();
        let admitted =
            (0..MAX_RECORD_ERRORS + 3).filter_map(|_| limit.admit(RecordError::default()));
        assert_eq!(admitted.count(), MAX_RECORD_ERRORS);
        assert_eq!(limit.finish()[0].to_string(), "…and 3 more bad records");
        assert_eq!(limit.finish(), []);
    }

    #[test]
    fn a_record_that_was_kept_is_only_a_warning() {
        let error = RecordError {
            file: "a.log".into(),
            line: 7,
            reason: "no time".into(),
            kept: true,
            ..RecordError::default()
        };
        assert_eq!(
            error.to_string(),
            "a.log:7: warning: kept unparsed: no time"
        );
    }
}
