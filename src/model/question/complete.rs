//! What could be typed next in a question.

use std::ops::Range;

use chrono::Utc;

use super::parse::{FUNCTIONS, names_after};
use crate::model::query::{
    FIELD_NAMES, MAIN_STAGES, SavedQueries, StageKind, leading_word, quote_field, stage_spans,
};

const SPANS: [&str; 6] = ["1m", "5m", "15m", "1h", "6h", "1d"];

#[derive(Debug, Clone, PartialEq)]
pub struct Completion {
    /// The bytes that a candidate replaces.
    pub range: Range<usize>,
    pub expected: Expected,
    /// Those that start with what has been typed.
    pub candidates: Vec<Candidate>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Expected {
    /// A term on an entry. The candidates are only the fields that stages made.
    Filter,
    Stage,
    Function,
    /// Any field of an entry. The candidates lack the paths under `metadata`.
    Field,
    /// One of the candidates, since an earlier stage has left no other.
    Column,
    Nothing,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Candidate {
    pub text: String,
    /// An example or a few words. It may be empty.
    pub help: &'static str,
}

/// `cursor` is a byte offset.
pub fn complete(text: &str, cursor: usize, saved: &SavedQueries) -> Completion {
    let before = &text[..text.floor_char_boundary(cursor)];
    let start_after =
        |ends_word: &dyn Fn(char) -> bool| before.trim_end_matches(|c: char| !ends_word(c)).len();
    let stage_start = stage_spans(before).pop().map(|stage| stage.start);
    let mut start = start_after(&|c| c.is_whitespace() || "|(,=".contains(c));
    let is_in_quotes = before.matches('"').count() % 2 == 1;
    let follows_pipe = before[..start]
        .trim_end()
        .strip_suffix('|')
        .is_some_and(|rest| {
            // `actor:auth0|1` is a value.
            !rest.ends_with('|')
                && (rest.is_empty() || rest.ends_with(' ') || before[..start].ends_with(' '))
        });
    let term_start = start_after(&|c| c.is_whitespace() || c == '(');
    let (expected, candidates) = match stage_start {
        _ if follows_pipe && !is_in_quotes => (Expected::Stage, listed(&MAIN_STAGES)),
        None => {
            start = term_start;
            (Expected::Filter, Vec::new())
        }
        Some(_) if is_in_quotes => (Expected::Nothing, Vec::new()),
        Some(stage_start) if start == stage_start => (Expected::Stage, listed(&MAIN_STAGES)),
        Some(stage_start) => {
            let names = Names::after(&before[..stage_start - 1], saved);
            let kind = StageKind::named(leading_word(&before[stage_start..]));
            if kind == Some(StageKind::Where) {
                start = term_start;
            }
            in_stage(kind, &before[stage_start..start.max(stage_start)], names)
        }
    };
    start += usize::from(before[start..].starts_with('-'));
    let typed = &before[start..];
    let fits = |candidate: &Candidate| candidate.text.starts_with(typed);
    Completion {
        range: start..before.len(),
        expected,
        candidates: candidates.into_iter().filter(fits).collect(),
    }
}

/// The names that a stage can use.
struct Names {
    columns: Vec<String>,
    has_entry_fields: bool,
}

impl Names {
    fn after(earlier: &str, saved: &SavedQueries) -> Self {
        // With a mistake in an earlier stage, an entry's fields are the best guess.
        let (columns, has_entry_fields) =
            names_after(earlier, saved, Utc::now()).unwrap_or((Vec::new(), true));
        let spelled = |name: String| {
            if name.ends_with(')') {
                name
            } else {
                quote_field(&name)
            }
        };
        Self {
            columns: columns.into_iter().map(spelled).collect(),
            has_entry_fields,
        }
    }

    fn or_keywords(self, keywords: &[(&str, &'static str)]) -> (Expected, Vec<Candidate>) {
        let fields = FIELD_NAMES
            .iter()
            .filter(|name| self.has_entry_fields && !["since", "until", "person"].contains(name));
        let names = self
            .columns
            .into_iter()
            .chain(fields.map(|it| (*it).to_owned()));
        let candidates = names
            .map(|text| Candidate { text, help: "" })
            .chain(listed(keywords));
        let expected = if self.has_entry_fields {
            Expected::Field
        } else {
            Expected::Column
        };
        (expected, candidates.collect())
    }
}

/// `written` is the stage up to the word that is being typed.
fn in_stage(kind: Option<StageKind>, written: &str, names: Names) -> (Expected, Vec<Candidate>) {
    let written = written.trim().to_lowercase();
    let has_by = written.split_whitespace().any(|word| word == "by");
    let is_in_call = written.matches('(').count() > written.matches(')').count();
    let nothing = (Expected::Nothing, Vec::new());
    match kind {
        _ if written.ends_with(" as") => nothing,
        _ if written.ends_with("span=") || written.ends_with("bin(") => {
            (Expected::Nothing, listed(&SPANS.map(|span| (span, ""))))
        }
        Some(StageKind::Stats | StageKind::Count | StageKind::Timechart) if is_in_call => {
            names.or_keywords(&[])
        }
        Some(StageKind::Stats | StageKind::Count) if has_by => {
            names.or_keywords(&[("bin(1h)", "a bin of time")])
        }
        Some(StageKind::Stats | StageKind::Count | StageKind::Timechart) if !has_by => {
            let mut candidates = Vec::new();
            let follows_function = kind == Some(StageKind::Count) || written.contains(' ');
            if follows_function && !written.ends_with(',') {
                candidates = listed(&[
                    ("by", "a row for each value of a field"),
                    ("as", "name the column"),
                ]);
            }
            if kind == Some(StageKind::Timechart) && !written.contains("span") {
                candidates.extend(listed(&[("span=", "the length of a bin, such as 1h")]));
            }
            candidates.extend(listed(&FUNCTIONS));
            (Expected::Function, candidates)
        }
        Some(StageKind::Where) => {
            let terms = names.columns.iter().map(|name| Candidate {
                text: format!("{name}:"),
                help: "",
            });
            let expected = if names.has_entry_fields {
                Expected::Filter
            } else {
                Expected::Column
            };
            (expected, terms.collect())
        }
        None
        | Some(
            StageKind::Head | StageKind::Tail | StageKind::Reverse | StageKind::Unsupported(_),
        ) => nothing,
        Some(_) => names.or_keywords(&[]),
    }
}

fn listed(choices: &[(&str, &'static str)]) -> Vec<Candidate> {
    let candidate = |(text, help): &(&str, &'static str)| Candidate {
        text: (*text).to_owned(),
        help,
    };
    choices.iter().map(candidate).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_place_offers_what_can_stand_there() {
        for (text, expected, offered) in [
            ("actor:auth0|t", Expected::Filter, ""),
            ("a | t", Expected::Stage, "top timechart"),
            ("a | head |ra", Expected::Stage, "rare"),
            ("| stats count, d", Expected::Function, "dc("),
            ("| stats count b", Expected::Function, "by"),
            ("| stats dc(ho", Expected::Field, "host hour"),
            ("| stats count by ip, b", Expected::Field, "bin(1h)"),
            ("| timechart span=1", Expected::Nothing, "1m 15m 1h 1d"),
            (
                "| stats dc(ip) by host | sort -",
                Expected::Column,
                "host dc(ip)",
            ),
            ("| top ip | where p", Expected::Column, "percent:"),
            (
                r#"| rex message "(?<verb>.)" | top ve"#,
                Expected::Field,
                "verb",
            ),
            (r#"| rex message "a | t"#, Expected::Nothing, ""),
        ] {
            let completion = complete(text, text.len(), &SavedQueries::default());
            let texts: Vec<String> = completion
                .candidates
                .into_iter()
                .map(|it| it.text)
                .collect();
            assert_eq!(
                (completion.expected, texts.join(" ").as_str()),
                (expected, offered),
                "{text}"
            );
        }
    }
}
