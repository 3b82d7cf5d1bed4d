//! Draws the Reviews tab.

use std::collections::HashSet;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::ReviewsTab;
use super::worklist::{Verdict, Worklist};
use crate::features::reviews::{ReviewGroup, ReviewStatus};
use crate::model::question::{Table, TableRow};
use crate::model::review::ReviewState;
use crate::model::text::{count_of_entries, counted, cut, thousands};
use crate::tui::action::Action;
use crate::tui::widgets::context::{DrawContext, PIN_MARK};
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, rule, span, wrapped};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, STRONG, WARNING};
use crate::tui::widgets::table::{Cell, TableState, draw_table};

impl ReviewsTab {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        if let Some(worklist) = self.worklist_mut() {
            return worklist.draw(frame, area, context);
        }
        match (&self.error, &self.reviews) {
            (Some(error), _) => draw_placeholder(frame, area, error, BAD),
            (_, Some(reviews)) if reviews.is_empty() => {
                let text = format!(
                    "No review yet. A review has someone look at the matches of a query each day or week, and proves that they did.\nPress {} to add one.",
                    context.keymap.key(Action::AddReview)
                );
                draw_placeholder(frame, area, &text, PLAIN);
            }
            (_, Some(_)) if self.opened.is_none() => self.draw_list(frame, area, context),
            _ => draw_placeholder(frame, area, "Reading…", PLAIN),
        }
    }

    fn draw_list(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let width = usize::from(area.width);
        let selected = self.selected().filter(|_| area.height >= 12);
        let preview = selected.map_or(Vec::new(), |status| settings_lines(status, width));
        let heights = [
            Constraint::Fill(1),
            Constraint::Length(preview.len().min(8) as u16),
        ];
        let [main, bottom] = Layout::vertical(heights).areas(area);
        let row = |status: &ReviewStatus| {
            vec![
                (status.name.clone(), STRONG),
                state_cell(status.state),
                (context.zone.format(status.due, "%b %d %R"), MUTED),
                (thousands(status.count), PLAIN),
                (status.every.to_string(), MUTED),
                (status.query.clone(), PLAIN),
            ]
        };
        let due = format!("DUE ({})", context.zone.name(context.now));
        let header = ["NAME", "STATE", &due, "WAITING", "EVERY", "QUERY"];
        let reviews = self.reviews.as_deref().unwrap_or_default();
        draw_table(frame, main, &header, reviews, row, &mut self.list);
        frame.render_widget(Paragraph::new(preview), bottom);
    }
}

fn state_cell(state: ReviewState) -> Cell {
    let style = match state {
        ReviewState::Open => MUTED,
        ReviewState::Due => WARNING.bold(),
        ReviewState::Overdue => BAD.bold(),
    };
    (state.to_string(), style)
}

/// Wrapped, and in line with the rows of a table.
fn indented(text: &str, width: usize, style: Style) -> Vec<Line<'static>> {
    let mut lines = wrapped(text, width.saturating_sub(1), style);
    for line in &mut lines {
        line.spans.insert(0, " ".into());
    }
    lines
}

fn settings_lines(status: &ReviewStatus, width: usize) -> Vec<Line<'static>> {
    let reviewers = match status.reviewers.join(", ") {
        none if none.is_empty() => "anyone who may sign reviews".into(),
        names => names,
    };
    let facts = format!(
        "#{} to #{} · for {reviewers}",
        status.from_seq, status.to_seq
    );
    let mut lines = vec![rule(span(&status.name, STRONG), width)];
    lines.extend(indented(&facts, width, PLAIN));
    for warning in &status.warnings {
        lines.extend(indented(warning, width, WARNING));
    }
    lines
}

impl Worklist {
    fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let width = usize::from(area.width);
        let warnings = self.warning_lines(width);
        let group_rows = self.waiting.groups.len() as u16 + 1;
        let details_height = match area.height {
            _ if self.waiting.groups.is_empty() => 0,
            ..14 => 0,
            height => {
                (height * 2 / 5).max(height.saturating_sub(group_rows + 2 + warnings.len() as u16))
            }
        };
        let heights = [
            Constraint::Length(1),
            Constraint::Length((warnings.len() as u16).min(area.height / 4)),
            Constraint::Fill(1),
            Constraint::Length(details_height),
        ];
        let [top, notes, main, details] = Layout::vertical(heights).areas(area);
        self.draw_heading(frame, top);
        frame.render_widget(Paragraph::new(warnings), notes);
        if self.waiting.groups.is_empty() {
            let key = context.keymap.key(Action::SignOff);
            let text = format!("Nothing matches. Press {key} to sign off the empty period.");
            return draw_placeholder(frame, main, &text, PLAIN);
        }

        let groups = self.waiting.groups.iter();
        let rows: Vec<_> = groups
            .map(|group| (group, self.verdict(group).cloned()))
            .collect();
        let last = format!("LAST ({})", context.zone.name(context.now));
        let is_wide = area.width >= 110;
        let last = if is_wide { last.as_str() } else { "" };
        let header = ["", "NEW", "PERSON", "COUNT", "FAILED", last, "ACTION"];
        let cells = |(group, verdict): &(&ReviewGroup, Option<Verdict>)| {
            let time = is_wide.then(|| context.zone.format(group.last, "%b %d %R"));
            group_cells(group, verdict.as_ref(), time.unwrap_or_default())
        };
        draw_table(frame, main, &header, &rows, cells, &mut self.table);
        self.draw_details(frame, details, context);
    }

    fn draw_heading(&self, frame: &mut Frame<'_>, area: Rect) {
        let status = &self.waiting.status;
        let (state, state_style) = state_cell(status.state);
        let mut waiting = format!(" · {}", count_of_entries(status.count));
        if area.width >= 100 {
            waiting += &format!(" in #{} to #{}", status.from_seq, status.to_seq);
        }
        let left = Line::from(vec![
            span(&format!(" {} ", cut(&status.name, 24)), STRONG),
            span(&state, state_style),
            span(&waiting, PLAIN),
        ]);
        let total = self.waiting.groups.len();
        let progress = format!("{} of {total} done ", total - self.left());
        let style = if self.left() == 0 {
            GOOD.bold()
        } else {
            STRONG
        };
        draw_ends(frame, area, left, span(&progress, style).into());
    }

    fn warning_lines(&self, width: usize) -> Vec<Line<'static>> {
        let mut warnings = self.waiting.status.warnings.clone();
        if !self.waiting.silent_sources.is_empty() {
            warnings.push(format!(
                "Silent sources: {}.",
                self.waiting.silent_sources.join(", ")
            ));
        }
        let lines = warnings
            .iter()
            .map(|warning| indented(warning, width, WARNING));
        lines.flatten().collect()
    }

    fn draw_details(&self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let Some(group) = self.selected() else {
            return;
        };
        let [title, body] =
            Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        let time = |time| context.zone.format(time, "%b %d %R");
        let mut text = time(group.first);
        if text != time(group.last) {
            text += &format!(" to {}", time(group.last));
        }
        match self.details() {
            Some(Ok(table)) => {
                let shown = usize::from(body.height.saturating_sub(1));
                if table.rows.len() > shown {
                    let more = if table.is_cut { "over " } else { "" };
                    let kinds = counted(table.rows.len() as u64, "kind", "kinds");
                    text += &format!(" · the rarest {shown} of {more}{kinds}");
                }
                draw_variants(frame, body, table);
            }
            Some(Err(error)) => draw_placeholder(frame, body, &error.to_string(), BAD),
            None => {}
        }
        frame.render_widget(rule(span(&text, STRONG), area.width.into()), title);
    }
}

fn group_cells(group: &ReviewGroup, verdict: Option<&Verdict>, time: String) -> Vec<Cell> {
    let mark = match verdict {
        None => ("·".into(), MUTED),
        Some(Verdict::Passed) => ("✓".into(), GOOD),
        Some(Verdict::InCase(_)) => (PIN_MARK.into(), ACCENT),
    };
    let unless_done = |style| if verdict.is_some() { MUTED } else { style };
    let failed = (group.failed > 0).then(|| thousands(group.failed));
    vec![
        mark,
        (
            group.new.map(|new| new.to_string()).unwrap_or_default(),
            unless_done(WARNING),
        ),
        (group.person_in_words(), unless_done(STRONG)),
        (thousands(group.count), unless_done(PLAIN)),
        (failed.unwrap_or_default(), unless_done(BAD)),
        (time, MUTED),
        (group.action.clone().unwrap_or_default(), unless_done(PLAIN)),
    ]
}

/// The ways in which a group's entries differ. The table's last column is their count.
fn draw_variants(frame: &mut Frame<'_>, area: Rect, table: &Table) {
    let cells = |row: &TableRow| {
        let texts = row
            .cells
            .iter()
            .map(|cell| cell.text().unwrap_or_default().into_owned());
        let mut texts: Vec<String> = texts.collect();
        let count = texts.pop().unwrap_or_default();
        // The resource is often the host again.
        let mut seen = HashSet::from([String::new(), "success".into()]);
        texts.retain(|text| seen.insert(text.clone()));
        let what = if texts.is_empty() {
            ("no host, address, resource or message".into(), MUTED)
        } else {
            (texts.join(" · "), PLAIN)
        };
        vec![(count, MUTED), what]
    };
    let mut state = TableState::default();
    state.is_inactive = true;
    draw_table(
        frame,
        area,
        &["COUNT", "WHERE AND WHAT"],
        &table.rows,
        cells,
        &mut state,
    );
}
