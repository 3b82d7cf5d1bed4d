//! Draws the Findings tab: which rules ran on what, their rows, and the selected one in full.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::rows::{Group, Row, rows_of};
use super::{FindingsTab, RuleChoice, State};
use crate::model::sigma::{Findings, Level};
use crate::model::text::{count_of_entries, counted, cut, thousands};
use crate::tui::action::Action;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, rule, span, with_cursor, wrapped};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, STRONG, WARNING};
use crate::tui::widgets::table::{Cell, draw_table};

/// A narrower screen leaves out the time of the last match.
const WIDTH_FOR_TIMES: u16 = 110;
/// The preview has the whole name.
const MAX_AUTHOR_WIDTH: usize = 28;

impl FindingsTab {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let has_room = area.height >= 12;
        let [top, second, list, below] = Layout::vertical([
            Constraint::Length((area.height > 3).into()),
            Constraint::Length(has_room.into()),
            Constraint::Fill(1),
            Constraint::Length(if has_room {
                (area.height / 3).clamp(6, 10)
            } else {
                0
            }),
        ])
        .areas(area);
        self.draw_heading(frame, top, context);
        let key = |action| context.keymap.key(action);
        let result = match &self.state {
            State::Done(Ok(report)) => Ok(&report.findings),
            State::Due => Err(("Waiting for the files to load…".into(), PLAIN)),
            State::Running(0) => Err(("Running the rules…".into(), PLAIN)),
            State::Running(entries) => {
                let read = count_of_entries(*entries);
                Err((
                    format!("Running the rules… {read}\n{} stops.", key(Action::Back)),
                    PLAIN,
                ))
            }
            State::Stopped => Err((
                format!("Stopped. Press {} to run again.", key(Action::Reload)),
                PLAIN,
            )),
            State::Done(Err(error)) => {
                let keys = [Action::ChooseRules, Action::Filter].map(key);
                Err((
                    format!(
                        "{error}\nPress {} for other rules, or {} for another filter.",
                        keys[0], keys[1]
                    ),
                    BAD,
                ))
            }
        };
        let result = match result {
            Ok(result) => result,
            Err((text, style)) => return draw_placeholder(frame, list.union(below), &text, style),
        };
        let age = format!("as of {} ", context.zone.format(self.started_at, "%R"));
        draw_ends(
            frame,
            second,
            summary(result, context),
            span(&age, MUTED).into(),
        );

        let rows = rows_of(result, &self.open_groups);
        let shows_times = area.width >= WIDTH_FOR_TIMES;
        let last = match shows_times {
            true => format!("LAST ({})", context.zone.name(context.now)),
            false => String::new(),
        };
        let has_authors = result.findings.iter().any(|it| it.info.author.is_some());
        let author = if has_authors { "AUTHOR" } else { "" };
        let header = ["LEVEL", "MATCHES", &last, author, "RULE"];
        // The table would cut a wider name again, in its middle.
        let author_width = MAX_AUTHOR_WIDTH.min(usize::from(area.width) / 4);
        let cells = |row: &Row<'_>| cells_of(*row, shows_times.then_some(context), author_width);
        draw_table(frame, list, &header, &rows, cells, &mut self.table);
        if let Some(row) = rows.get(self.table.cursor) {
            draw_preview(frame, below, *row);
        }
    }

    fn draw_heading(&self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let choice = match &self.state {
            State::Done(Ok(report)) => &report.choice,
            _ => &self.choice,
        };
        let key = context.keymap.key(Action::ChooseRules);
        let (name, advice) = match choice {
            RuleChoice::Own => ("Your alert rules".into(), format!(" · {key} for others")),
            RuleChoice::Starter => (
                "The starter set".into(),
                format!(" · {key} for Sigma rules"),
            ),
            RuleChoice::Sigma(paths, _) => {
                let paths: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
                (
                    format!("Sigma rules in {}", paths.join(", ")),
                    format!(" · {} imports", context.keymap.key(Action::ImportRules)),
                )
            }
        };
        let scope = match self.filter.as_str() {
            "" => format!("{} ", self.window.describe(context.zone)),
            filter => format!(
                "{} · {} ",
                cut(filter, 24),
                self.window.describe(context.zone)
            ),
        };
        let scope = Line::from(span(&scope, ACCENT));
        let room = usize::from(area.width).saturating_sub(scope.width() + advice.len() + 3);
        let name = span(&format!(" {}", cut(&name, room)), STRONG);
        draw_ends(frame, area, vec![name, span(&advice, MUTED)].into(), scope);
    }
}

/// Such as `1 critical · 3 high · 41 rules on 1,204 entries`.
fn summary(result: &Findings, context: DrawContext<'_>) -> Line<'static> {
    if result.findings.is_empty() {
        return span(" No rule could run, so nothing was checked.", WARNING).into();
    }
    if result.entries == 0 {
        let key = context.keymap.key(Action::Window);
        let text = format!(" No entry to check. Press {key} for another time window.");
        return span(&text, WARNING).into();
    }
    let matched = result.findings.iter().filter(|it| it.matches > 0);
    let levels: Vec<Level> = matched.map(|finding| finding.info.level).collect();
    let mut spans = vec![span(" ", PLAIN)];
    spans.extend(levels.is_empty().then(|| span("No match · ", GOOD)));
    for same in levels.chunk_by(PartialEq::eq) {
        let text = format!("{} {}", same.len(), same[0]);
        spans.extend([span(&text, level_style(same[0])), span(" · ", MUTED)]);
    }
    // Their rows come last, and may be off the screen.
    let failed = result
        .skipped
        .iter()
        .filter(|rule| !rule.kind.is_for_other_logs());
    if let count @ 1.. = failed.count() {
        spans.extend([
            span(&format!("{count} could not run"), WARNING),
            span(" · ", MUTED),
        ]);
    }
    let rules = counted(result.findings.len() as u64, "rule", "rules");
    let mut ran = format!("{rules} on {}", count_of_entries(result.entries));
    if result.below_level > 0 {
        ran += &format!(
            " · {} below the level",
            thousands(result.below_level as u64)
        );
    }
    spans.push(span(&ran, MUTED));
    spans.into()
}

fn level_style(level: Level) -> Style {
    match level {
        Level::Critical => BAD.bold(),
        Level::High => BAD,
        Level::Medium => WARNING,
        Level::Low => GOOD,
        Level::Informational => ACCENT,
    }
}

/// Without `times`, the time's cell is empty.
fn cells_of(row: Row<'_>, times: Option<DrawContext<'_>>, author_width: usize) -> Vec<Cell> {
    let only_last = |last: Cell| {
        let mut cells = vec![Cell::default(); 4];
        cells.push(last);
        cells
    };
    match row {
        Row::Ran(finding) => {
            let last = times.zip(finding.last);
            let last = last.map(|(context, last)| context.zone.format(last, "%F %T"));
            let (level, title) = match finding.matches {
                0 => (MUTED, PLAIN),
                _ => (level_style(finding.info.level), STRONG),
            };
            vec![
                (finding.info.level.to_string(), level),
                (format!("{:>7}", thousands(finding.matches)), PLAIN),
                (last.unwrap_or_default(), MUTED),
                (
                    cut(
                        finding.info.author.as_deref().unwrap_or_default(),
                        author_width,
                    ),
                    MUTED,
                ),
                (row.title(), title),
            ]
        }
        Row::Skipped(rule) => {
            let mut cells = only_last((format!("{}: {}", row.title(), rule.reason), PLAIN));
            cells[1] = ("not run".into(), WARNING);
            cells
        }
        Row::Heading { group, is_open, .. } => {
            let sign = if is_open { "▾" } else { "▸" };
            let style = if group == Group::Failed {
                WARNING
            } else {
                MUTED
            };
            only_last((format!("{sign} {}", row.title()), style))
        }
    }
}

fn draw_preview(frame: &mut Frame<'_>, area: Rect, row: Row<'_>) {
    let width = usize::from(area.width);
    let title = span(&cut(&row.title(), width.saturating_sub(6)), STRONG);
    let mut lines = vec![rule(title, width)];
    for (text, style) in row.details() {
        let wrapped = wrapped(&text, width.saturating_sub(1), style).into_iter();
        lines.extend(wrapped.map(|line| with_cursor(line, false, width)));
    }
    frame.render_widget(Paragraph::new(lines), area);
}
