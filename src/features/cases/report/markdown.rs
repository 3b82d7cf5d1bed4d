//! Writing a case's report.

use std::collections::BTreeSet;

use chrono_tz::Tz;

use super::bundle::{MAX_MATCHES_PER_QUERY, clip_name, picture_name};
use super::exhibits::{Exhibits, QueryResult, Screen};
use super::parties::{Parties, people_and_addresses};
use crate::features::cases::case::Written;
use crate::features::cases::read::{Timeline, TimelineItem};
use crate::features::cases::reference::{PinnedQuery, Reference};
use crate::formats::markdown::Markdown;
use crate::model::question::{Table, TableRow};
use crate::model::text::{clip, counted, listed, thousands};
use crate::model::time::Micros;

const MAX_CELL_CHARS: usize = 200;

pub struct Report<'a> {
    pub timeline: &'a Timeline,
    pub exhibits: &'a Exhibits,
    pub org: &'a str,
    pub written_by: &'a str,
    pub written_at: Micros,
    /// Whether it can point to the other files of a bundle.
    pub is_in_bundle: bool,
}

impl Report<'_> {
    /// A section with nothing to show is left out.
    pub fn to_markdown(&self) -> String {
        let mut out = Markdown::default();
        self.write_head(&mut out);
        self.write_timeline(&mut out);
        let (people, addresses) = people_and_addresses(self.timeline, self.exhibits);
        write_parties(&mut out, "People", ["Who", "Addresses"], &people);
        write_parties(&mut out, "Addresses", ["Address", "People"], &addresses);
        self.write_changes(&mut out);
        self.write_screens(&mut out);
        self.write_queries(&mut out);
        self.write_origin(&mut out);
        out.finish()
    }

    fn write_head(&self, out: &mut Markdown) {
        let Timeline { case, summary, .. } = self.timeline;
        out.heading(1, case.title_or_name());
        let mut facts = vec![format!("Case {}, {}", case.name, case.state)];
        let opened = match case.missing_steps {
            0 => "Opened",
            _ => "Earliest remaining step:",
        };
        for (verb, step) in [
            (opened, Some(&case.opened)),
            ("Closed", case.closed.as_ref()),
        ] {
            facts.extend(step.map(|step| format!("{verb} {} UTC by {}", utc(step.at), step.by)));
        }
        out.bullets(facts);
        for warning in self.timeline.warnings() {
            out.quote(&warning);
        }
        if let Some(summary) = summary {
            out.heading(2, "Summary");
            out.paragraph(&summary.text);
        }
    }

    fn write_timeline(&self, out: &mut Markdown) {
        out.heading(2, "Timeline");
        if self.timeline.items.is_empty() {
            return out.paragraph("Nothing is pinned.");
        }
        let row = |(index, item): (usize, &TimelineItem)| {
            let note = match (self.timeline.new_note_at(index), &item.note) {
                (Some(note), _) => note_cell(note, &item.pinned.by),
                (None, Some(_)) => "(as above)".into(),
                (None, None) => String::new(),
            };
            let by = item.pinned.by.clone();
            vec![utc(item.time), item.label(), item.description(), note, by]
        };
        let titles = ["Time (UTC)", "Item", "What happened", "Note", "Added by"];
        out.table(&titles, self.timeline.items.iter().enumerate().map(row));
    }

    fn write_changes(&self, out: &mut Markdown) {
        if !self.exhibits.changes.is_empty() {
            out.heading(2, "Changes");
        }
        for item in &self.timeline.items {
            if let Reference::Entry { seq } = &item.reference
                && let Some(changes) = self.exhibits.changes.get(seq)
            {
                write_item_head(out, item);
                out.paragraph(&item.description());
                out.table(&["Field", "Before", "After"], changes.iter().cloned());
            }
        }
    }

    fn write_screens(&self, out: &mut Markdown) {
        if !self.exhibits.screens.is_empty() {
            out.heading(2, "Screens");
        }
        for item in &self.timeline.items {
            let Some(screen) = self.exhibits.screens.get(&item.item) else {
                continue;
            };
            write_item_head(out, item);
            out.paragraph(&item.description());
            match screen {
                Screen::Terminal(lines) => {
                    out.code_block("text", lines);
                    if self.is_in_bundle {
                        out.paragraph(&format!("The clip is {}.", clip_name(item.item)));
                    }
                }
                Screen::Desktop { .. } if self.is_in_bundle => {
                    out.paragraph(&format!("The picture is {}.", picture_name(item.item)));
                }
                Screen::Desktop { .. } => {
                    out.paragraph("This is a desktop. The evidence bundle has its picture.");
                }
                Screen::Missing(why) => out.paragraph(&format!("There is no screen: {why}.")),
            }
        }
    }

    fn write_queries(&self, out: &mut Markdown) {
        if !self.exhibits.results.is_empty() {
            out.heading(2, "Queries");
        }
        for item in &self.timeline.items {
            if let Reference::Query(query) = &item.reference
                && let Some(result) = self.exhibits.results.get(&item.item)
            {
                write_item_head(out, item);
                out.code_block("text", [query.as_pinned()]);
                match result {
                    QueryResult::Rows { table, matches } => {
                        write_result(out, table);
                        out.paragraph(&self.remarks_on(query, table, *matches).join(" "));
                    }
                    QueryResult::Missing(why) => {
                        out.paragraph(&format!("It has no result: {why}."))
                    }
                }
            }
        }
    }

    fn remarks_on(&self, query: &PinnedQuery, table: &Table, matches: u64) -> Vec<String> {
        let mut remarks = Vec::new();
        if table.is_cut {
            let rows = table.rows.len();
            remarks.push(format!("These are its first {rows} rows."));
        }
        if matches != query.matches {
            remarks.push(format!(
                "It has {} now. The others were erased or purged, or need more permissions.",
                counted(matches, "match", "matches")
            ));
        }
        if self.is_in_bundle && matches > MAX_MATCHES_PER_QUERY as u64 {
            let kept = thousands(MAX_MATCHES_PER_QUERY as u64);
            remarks.push(format!("The bundle holds its earliest {kept} matches."));
        }
        remarks
    }

    fn write_origin(&self, out: &mut Markdown) {
        let Timeline { case, items, .. } = self.timeline;
        let mut authors = BTreeSet::from([case.opened.by.clone()]);
        authors.extend(case.closed.iter().map(|step| step.by.clone()));
        for item in items {
            authors.insert(item.pinned.by.clone());
            authors.extend(item.note.iter().map(|note| note.author.by.clone()));
        }
        let authors: Vec<String> = authors.into_iter().collect();
        out.heading(2, "About this report");
        out.paragraph(&format!(
            "{} exported it from the audit log of \"{}\" at {} UTC. The case is the work of {}.",
            self.written_by,
            self.org,
            utc(self.written_at),
            listed(&authors),
        ));
        out.paragraph(if self.is_in_bundle {
            "The timeline's entries, and every pin, note and edit, are in entries.jsonl. README.txt says how to check them and this report."
        } else {
            "This text alone proves nothing. The case's evidence bundle holds it with signed proofs."
        });
    }
}

fn utc(time: Micros) -> String {
    let time = time.to_time().unwrap_or_default();
    time.format("%F %T").to_string()
}

/// On one line, with its author unless that is who added the item.
fn note_cell(note: &Written, pinned_by: &str) -> String {
    let text = note.text.lines().collect::<Vec<_>>().join(" ");
    let author = &note.author.by;
    match (note.is_edited, author == pinned_by) {
        (true, _) => format!("{text} (edited by {author})"),
        (false, false) => format!("{text} (by {author})"),
        (false, true) => text,
    }
}

fn write_item_head(out: &mut Markdown, item: &TimelineItem) {
    out.heading(3, &format!("{}, {}", utc(item.time), item.label()));
    out.quote(item.note_text());
}

/// `titles` are those of the columns for a party and for its `others`.
fn write_parties(out: &mut Markdown, heading: &str, titles: [&str; 2], parties: &Parties<'_>) {
    if parties.is_empty() {
        return;
    }
    let joined = |names: &BTreeSet<&str>| names.iter().copied().collect::<Vec<_>>().join(", ");
    let rows = parties.iter().map(|(name, party)| {
        vec![
            name.to_string(),
            joined(&party.others),
            joined(&party.hosts),
            party.items.to_string(),
            utc(party.first),
            utc(party.last),
        ]
    });
    let [own, others] = titles;
    out.heading(2, heading);
    out.table(&[own, others, "Hosts", "Items", "First", "Last"], rows);
}

fn write_result(out: &mut Markdown, table: &Table) {
    if table.rows.is_empty() {
        return out.paragraph("It has no rows.");
    }
    let titles: Vec<&str> = table.columns.iter().map(|it| it.name.as_str()).collect();
    let cells_of = |row: &TableRow| {
        let cells = table.columns.iter().zip(&row.cells);
        cells
            .map(|(column, cell)| clip(&column.display(cell, Tz::UTC), MAX_CELL_CHARS).into_owned())
            .collect()
    };
    out.table(&titles, table.rows.iter().map(cells_of));
}
