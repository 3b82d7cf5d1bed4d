//! What an erasure would remove and what it did remove, as data and in words.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::chain::Seq;
use crate::model::erasure::MIN_TEXT_CHARS;
use crate::model::text::{count_of_entries, counted, listed, thousands};

/// How many entries, and how many recordings, a plan shows.
pub const MAX_EXAMPLES: usize = 5;

/// What an erasure would remove.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ErasurePlan {
    pub entries: u64,
    /// The first few entries, each with what matched. For a recording, whose it is.
    pub examples: Vec<String>,
    /// Whether the query's words match only whole words, and only in entries.
    pub whole_words: bool,
    /// The recording that is erased whole.
    pub recording: Option<String>,
    /// The recordings that the text is erased from.
    pub recordings: Vec<String>,
    /// Where else the text is, such as `2 notifications`.
    pub places: Vec<String>,
    /// The log's last entry when it was searched. Pass it on as the erasure's `up_to`.
    pub up_to: Seq,
}

/// What an erasure removed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Erased {
    /// How many entries, not counting `copies`.
    pub erased: u64,
    /// The recording that was erased whole.
    pub recording: Option<String>,
    /// How many of auditty's own entries were erased because they repeated a part.
    pub copies: u64,
    /// The webhooks and channels that have been sent any of it.
    pub webhooks: Vec<String>,
    /// The recordings that the text was erased from. They were sealed again.
    pub recordings: Vec<String>,
    /// Where else the text was.
    pub places: Vec<String>,
    /// Where it still is, and why.
    pub remains: Vec<String>,
}

impl ErasurePlan {
    pub fn is_empty(&self) -> bool {
        self.entries == 0
            && self.recording.is_none()
            && self.recordings.is_empty()
            && self.places.is_empty()
    }

    /// Asks the user to confirm.
    pub fn question(&self) -> String {
        let extent = describe_extent(
            self.entries,
            self.recording.as_ref(),
            &self.recordings,
            &self.places,
        );
        let mut lines = vec![format!("This erases {extent}, for good.")];
        lines.extend(self.examples.iter().map(|example| format!("  {example}")));
        if self.entries > self.examples.len() as u64 {
            lines.push("  …".into());
        }
        for id in self.recordings.iter().take(MAX_EXAMPLES) {
            lines.push(format!("  recording {id}"));
        }
        if self.recordings.len() > MAX_EXAMPLES {
            lines.push("  …".into());
        }
        if self.whole_words {
            lines.push(format!(
                "Only whole words in entries are matched. To erase a text inside other words and \
                 in recordings too, give it alone, with {MIN_TEXT_CHARS} or more characters."
            ));
        }
        lines.push("Erase?".into());
        lines.join("\n")
    }
}

impl fmt::Display for Erased {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let extent = describe_extent(
            self.erased,
            self.recording.as_ref(),
            &self.recordings,
            &self.places,
        );
        write!(formatter, "Erased {extent}.")?;
        if self.copies > 0 {
            let copies = thousands(self.copies);
            write!(
                formatter,
                " So are {copies} of auditty's own entries, which repeated a part."
            )?;
        }
        if !self.webhooks.is_empty() {
            let names = self.webhooks.join(", ");
            write!(
                formatter,
                " Already sent to, and to be removed there: {names}."
            )?;
        }
        for place in &self.remains {
            write!(formatter, " It remains in {place}.")?;
        }
        Ok(())
    }
}

/// Describes the dashboard's filter history as a place, if `count` of its filters hold the text.
pub fn describe_earlier_filters(count: u64) -> Option<String> {
    (count > 0).then(|| counted(count, "earlier filter", "earlier filters"))
}

/// Such as `3 entries, and the text in 1 recording and 2 notifications`.
fn describe_extent(
    entries: u64,
    recording: Option<&String>,
    recordings: &[String],
    places: &[String],
) -> String {
    if let Some(id) = recording {
        return match entries {
            0 => format!("the recording {id}"),
            _ => format!(
                "the recording {id} and its {}",
                counted(entries, "command", "commands")
            ),
        };
    }
    let recordings = (!recordings.is_empty())
        .then(|| counted(recordings.len() as u64, "recording", "recordings"));
    let places: Vec<String> = recordings
        .into_iter()
        .chain(places.iter().cloned())
        .collect();
    match (entries, listed(&places)) {
        (_, places) if places.is_empty() => count_of_entries(entries),
        (0, places) => format!("the text in {places}"),
        (_, places) => format!("{}, and the text in {places}", count_of_entries(entries)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_extent_names_only_what_is_affected() {
        let places = ["2 notifications".to_owned()];
        assert_eq!(describe_extent(3, None, &[], &[]), "3 entries");
        assert_eq!(
            describe_extent(0, None, &[], &places),
            "the text in 2 notifications"
        );
        assert_eq!(
            describe_extent(1, None, &[], &places),
            "1 entry, and the text in 2 notifications"
        );
    }

    #[test]
    fn the_result_names_the_webhooks_that_still_have_a_copy() {
        let erased = Erased {
            erased: 2,
            webhooks: vec!["siem".into()],
            ..Erased::default()
        };
        assert_eq!(
            erased.to_string(),
            "Erased 2 entries. Already sent to, and to be removed there: siem."
        );
    }
}
