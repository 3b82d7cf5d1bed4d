//! Printing the list of cases, and one case's timeline.

use crate::cli::output::{note, print, print_json, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::views::{self, CaseView};
use crate::features::cases::{CaseSummary, Timeline, TimelineItem};
use crate::model::error::Result;
use crate::model::text::{counted, visible, visible_lines};

pub fn cases(env: &CommandEnv, cases: &[CaseSummary]) -> Result<Exit> {
    let row = |case: &CaseSummary| {
        [
            case.name.clone(),
            case.state.to_string(),
            case.items.to_string(),
            table_time(case.changed_at),
            case.opened.by.clone(),
            case.title.clone(),
        ]
    };
    print_list(
        env,
        cases,
        views::listed_case,
        [
            "NAME",
            "STATE",
            "ITEMS",
            "CHANGED (UTC)",
            "OPENED BY",
            "TITLE",
        ],
        row,
        "There is no case. `auditty case open NAME` starts one.",
    )
}

pub fn timeline(env: &CommandEnv, timeline: &Timeline) -> Result<Exit> {
    if env.json {
        return print_json(&CaseView::from(timeline)).map(|()| Exit::Success);
    }
    let case = &timeline.case;
    print(visible(&format!(
        "{} · {} · {} · opened by {} at {} UTC",
        case.title_or_name(),
        case.state,
        counted(timeline.items.len() as u64, "item", "items"),
        case.opened.by,
        table_time(case.opened.at)
    )))?;
    if let Some(summary) = &timeline.summary {
        print(format_args!("\n{}", visible_lines(&summary.text)))?;
    }
    if !timeline.items.is_empty() {
        print("\nITEM  TIME (UTC)           WHAT")?;
    }
    for (index, item) in timeline.items.iter().enumerate() {
        print_item(item)?;
        if let Some(written) = timeline.new_note_at(index) {
            let edited = if written.is_edited { " (edited)" } else { "" };
            let signed = format!("{}{edited}: {}", written.author.by, written.text);
            for line in signed.lines() {
                print(format_args!("{:27}> {}", "", visible(line)))?;
            }
        }
    }
    timeline.warnings().into_iter().for_each(note);
    Ok(Exit::Success)
}

fn print_item(item: &TimelineItem) -> Result<()> {
    let line = format!(
        "{:>4}  {}  {}  {}",
        item.item,
        table_time(item.time),
        item.label(),
        item.description()
    );
    print(visible(line.trim_end()))
}
