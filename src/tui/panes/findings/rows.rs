//! The tab's rows: the rules that matched, and then the others in groups that fold.

use ratatui::style::Style;

use crate::model::sigma::{Finding, Findings, SkippedRule};
use crate::model::text::counted;
use crate::tui::widgets::style::{MUTED, PLAIN, WARNING};

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Failed,
    NoMatch,
    OtherLogs,
}

#[derive(Clone, Copy)]
pub enum Row<'a> {
    Ran(&'a Finding),
    Skipped(&'a SkippedRule),
    Heading {
        group: Group,
        count: usize,
        is_open: bool,
    },
}

/// A text, and how to show it.
pub type Paragraph = (String, Style);

pub fn rows_of<'a>(result: &'a Findings, open_groups: &[Group]) -> Vec<Row<'a>> {
    let ran = |has_matches: bool| -> Vec<Row<'a>> {
        let findings = result.findings.iter();
        let chosen = findings.filter(|finding| (finding.matches > 0) == has_matches);
        chosen.map(Row::Ran).collect()
    };
    let skipped = |is_for_other_logs: bool| -> Vec<Row<'a>> {
        let rules = result.skipped.iter();
        let chosen = rules.filter(|rule| rule.kind.is_for_other_logs() == is_for_other_logs);
        chosen.map(Row::Skipped).collect()
    };
    let mut rows = ran(true);
    for (group, members) in [
        (Group::NoMatch, ran(false)),
        (Group::OtherLogs, skipped(true)),
        (Group::Failed, skipped(false)),
    ] {
        let is_open = open_groups.contains(&group);
        rows.extend((!members.is_empty()).then_some(Row::Heading {
            group,
            count: members.len(),
            is_open,
        }));
        rows.extend(members.into_iter().filter(|_| is_open));
    }
    rows
}

impl Row<'_> {
    pub fn title(self) -> String {
        match self {
            Self::Ran(finding) => finding.info.title.clone(),
            Self::Skipped(rule) => rule.title.clone().unwrap_or_else(|| rule.path.clone()),
            Self::Heading { group, count, .. } => {
                let fate = match group {
                    Group::Failed => "could not run",
                    Group::NoMatch => "found nothing",
                    Group::OtherLogs => "for other logs",
                };
                format!("{} {fate}", counted(count as u64, "rule", "rules"))
            }
        }
    }

    /// All that is known of it, the most important first.
    pub fn details(self) -> Vec<Paragraph> {
        let labelled = |label: &str, texts: &[String], style| {
            let text = texts.join("; ");
            (!text.is_empty()).then(|| (format!("{label}{text}"), style))
        };
        let paragraphs = match self {
            Self::Ran(Finding { info, groups, .. }) => vec![
                labelled("Rule by ", info.author.as_slice(), PLAIN),
                labelled("Fired for ", groups, WARNING),
                labelled("", info.description.as_slice(), PLAIN),
                labelled("False positives: ", &info.false_positives, MUTED),
                labelled("Tags: ", &info.tags, MUTED),
                labelled("See ", &info.references, MUTED),
                labelled("File: ", std::slice::from_ref(&info.path), MUTED),
            ],
            Self::Skipped(rule) => vec![
                Some((format!("Not run: {}", rule.reason), WARNING)),
                labelled("File: ", std::slice::from_ref(&rule.path), MUTED),
            ],
            Self::Heading { group, .. } => {
                let text = match group {
                    Group::NoMatch => "These ran, and no entry matched.",
                    Group::Failed => "Nothing is known of what these would find.",
                    Group::OtherLogs => {
                        "These did not run, since there is no entry from the logs that they are for."
                    }
                };
                vec![Some((text.into(), PLAIN))]
            }
        };
        let trimmed = |(text, style): Paragraph| (text.trim().to_owned(), style);
        paragraphs.into_iter().flatten().map(trimmed).collect()
    }
}
