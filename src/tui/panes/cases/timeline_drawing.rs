//! Draws a case from top to bottom, like the report that it becomes.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_width::UnicodeWidthStr;

use super::timeline::TimelineView;
use crate::features::cases::{Content, Reference, Timeline, TimelineItem};
use crate::model::summary::outcome_sign;
use crate::model::text::{counted, cut, pad, thousands};
use crate::tui::action::Action;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{
    draw_ends, draw_placeholder, keep_in_view, rule, span, with_cursor, wrapped,
};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, STRONG, WARNING};

const GAP: &str = "  ";

impl TimelineView {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let Some(timeline) = &self.timeline else {
            return match &self.error {
                Some(error) => draw_placeholder(frame, area, error, BAD),
                None => draw_placeholder(frame, area, "Reading…", MUTED),
            };
        };
        let width = usize::from(area.width);
        let mut introduction = introduction(timeline, width);
        let max_lines = usize::from(area.height / 5);
        if introduction.len() > max_lines && max_lines > 1 {
            introduction[max_lines - 1] = span(" … the report has the rest", MUTED).into();
        }
        introduction.truncate(max_lines);
        let preview_height = match area.height {
            ..14 => 0,
            height => (height * 2 / 7).min(10),
        };
        let [title, top, list, preview] = Layout::vertical([
            Constraint::Length((area.height > 3).into()),
            Constraint::Length(introduction.len() as u16),
            Constraint::Fill(1),
            Constraint::Length(preview_height),
        ])
        .areas(area);
        draw_title(frame, title, timeline, context);
        frame.render_widget(Paragraph::new(introduction), top);
        let Some(selected) = timeline.items.get(self.cursor) else {
            let advice = format!(
                "Nothing is pinned yet.\nPress {} in any list or in the player, or {} here for a note.",
                context.keymap.key(Action::Pin),
                context.keymap.key(Action::CaseNote)
            );
            return draw_placeholder(frame, list, &advice, PLAIN);
        };

        let count = timeline.items.len();
        self.height = usize::from(list.height.saturating_sub(1));
        keep_in_view(&mut self.offset, self.cursor, self.height, count);
        let columns = Columns::of(timeline, width, context);
        let rows = (self.offset..count).take(self.height).map(|index| {
            let row = columns.row(timeline, index, context);
            with_cursor(row, index == self.cursor, width)
        });
        let header = with_cursor(columns.header(timeline, context), false, width);
        let lines: Vec<Line<'_>> = [header].into_iter().chain(rows).collect();
        frame.render_widget(Paragraph::new(lines), list);
        let details = preview_of(selected, width, context);
        frame.render_widget(Paragraph::new(details), preview);
    }
}

fn draw_title(frame: &mut Frame<'_>, area: Rect, timeline: &Timeline, context: DrawContext<'_>) {
    let case = &timeline.case;
    let items = counted(timeline.items.len() as u64, "item", "items");
    let facts = format!(" · {} · {items}", case.state);
    let room = usize::from(area.width).saturating_sub(facts.width() + 1);
    let left = vec![
        Span::raw(" "),
        span(&cut(case.title_or_name(), room), STRONG),
        Span::raw(facts),
    ];
    let since = context.zone.format(case.opened.at, "%b %d %R");
    let right = span(&format!("{}, since {since} ", case.opened.by), MUTED);
    draw_ends(frame, area, left.into(), right.into());
}

fn indented(text: &str, width: usize, style: Style) -> impl Iterator<Item = Line<'static>> + use<> {
    let lines = wrapped(text, width.saturating_sub(2), style).into_iter();
    lines.map(move |line| with_cursor(line, false, width))
}

/// Any warnings, and then the summary.
fn introduction(timeline: &Timeline, width: usize) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for warning in timeline.warnings() {
        lines.extend(indented(&warning, width, WARNING));
    }
    if let Some(summary) = &timeline.summary {
        lines.extend(indented(&summary.text, width, PLAIN));
    }
    lines
}

/// What an item is, in a few columns.
fn short_label(item: &TimelineItem) -> (String, Style) {
    match &item.reference {
        _ if item.is_tampered() => ("TAMPERED".into(), BAD),
        Reference::Entry { seq } => (format!("# {seq}"), MUTED),
        Reference::Moment { at, .. } => (format!("▶ {at}"), GOOD),
        Reference::Alert { alert, .. } => (format!("! alert {alert}"), WARNING),
        Reference::Query(query) => (format!("? {}", thousands(query.matches)), ACCENT),
        Reference::Note { .. } => ("✎".into(), ACCENT),
    }
}

/// What was done comes first, where a narrow column does not cut it off.
fn short_description(item: &TimelineItem) -> String {
    if let Some(command) = &item.command {
        return format!("$ {command}");
    }
    let (Reference::Entry { .. }, Some(entry)) = (&item.reference, item.entry()) else {
        return item.description();
    };
    let parts = [
        outcome_sign(&entry.outcome),
        &entry.action,
        &entry.actor,
        &entry.resource,
        &entry.ip,
        &entry.message,
    ];
    let known: Vec<&str> = parts.into_iter().filter(|part| !part.is_empty()).collect();
    known.join(" ")
}

/// They suit the whole timeline, so they hold still while it scrolls.
struct Columns {
    time_pattern: &'static str,
    time: usize,
    label: usize,
    what: usize,
    /// Zero if no pin has a note.
    note: usize,
    /// The two above, for a note that stands alone.
    both: usize,
}

impl Columns {
    fn of(timeline: &Timeline, width: usize, context: DrawContext<'_>) -> Self {
        let items = &timeline.items;
        let day = |item: &TimelineItem| context.zone.format(item.time, "%F");
        let is_one_day = items.first().map(day) == items.last().map(day);
        let year = |item: &TimelineItem| context.zone.format(item.time, "%Y");
        let is_one_year = items.first().map(year) == items.last().map(year);
        let (time_pattern, time) = match width {
            120.. => ("%F %T", 19),
            50.. if !is_one_year => ("%F %T", 19),
            _ if is_one_day || width < 50 => ("%T", 8),
            _ => ("%b %d %T", 15),
        };
        let labels = items.iter().map(|item| short_label(item).0.width());
        let label = labels.max().unwrap_or(0).max("ITEM".len());
        let both = width.saturating_sub(1 + time + label + 2 * GAP.len());
        let pins = items
            .iter()
            .filter(|item| !matches!(item.reference, Reference::Note { .. }));
        let longest_note = pins.clone().map(|item| item.note_text().width()).max();
        let longest_what = pins.map(|item| short_description(item).width()).max();
        let shared = both.saturating_sub(GAP.len());
        // A note stands close beside its item, and has nearly half if both are long.
        let spare = shared.saturating_sub(longest_what.unwrap_or(0).max("WHAT".len()));
        let note = match longest_note {
            None | Some(0) => 0,
            Some(longest) => longest.max("NOTE".len()).min(both * 9 / 20).max(spare),
        };
        Self {
            time_pattern,
            time,
            label,
            what: shared.saturating_sub(note),
            note,
            both,
        }
    }

    fn header(&self, timeline: &Timeline, context: DrawContext<'_>) -> Line<'static> {
        let zone = context.zone.name(context.now);
        let time = match timeline.items.first() {
            Some(first) if self.time < 15 => context.zone.format(first.time, "%b %d"),
            _ => "TIME".into(),
        };
        let time_and_item = format!("{time} ({zone})");
        let titles = [
            pad(&time_and_item, self.time + GAP.len() + self.label),
            pad("WHAT", self.what),
            cut("NOTE", self.note),
        ];
        Span::styled(titles.join(GAP), MUTED.bold()).into()
    }

    fn row(&self, timeline: &Timeline, index: usize, context: DrawContext<'_>) -> Line<'static> {
        let item = &timeline.items[index];
        let cell = |text: &str, width: usize, style: Style| {
            Span::styled(pad(&cut(text, width), width) + GAP, style)
        };
        let (label, label_style) = short_label(item);
        let time = context.zone.format(item.time, self.time_pattern);
        let mut spans = vec![
            cell(&time, self.time, MUTED),
            cell(&label, self.label, label_style),
        ];
        let note = match (timeline.new_note_at(index), &item.note) {
            (Some(note), _) => note.text.replace('\n', " "),
            (None, Some(_)) => "\"".into(),
            (None, None) => String::new(),
        };
        if let Reference::Note { .. } = item.reference {
            spans.push(Span::styled(cut(&note, self.both), ACCENT));
        } else {
            let style = match item.content {
                Content::Gone => MUTED,
                _ => PLAIN,
            };
            spans.push(cell(&short_description(item), self.what, style));
            spans.push(Span::styled(cut(&note, self.note), ACCENT));
        }
        spans.into()
    }
}

fn preview_of(item: &TimelineItem, width: usize, context: DrawContext<'_>) -> Vec<Line<'static>> {
    let when = |time| context.zone.format(time, "%b %d %R");
    let title = vec![
        span(&format!("Item {}, {}", item.item, item.label()), STRONG),
        span(
            &format!(" · {}, {}", item.pinned.by, when(item.pinned.at)),
            MUTED,
        ),
    ];
    let mut lines = vec![rule(title, width)];
    if let Some(note) = &item.note {
        let author = &note.author;
        let verb = if note.is_edited { "edited" } else { "noted" };
        let text = if note.is_edited || author.by != item.pinned.by {
            format!(
                "{} ({verb} by {}, {})",
                note.text,
                author.by,
                when(author.at)
            )
        } else {
            note.text.clone()
        };
        lines.extend(indented(&text, width, ACCENT));
    }
    lines.extend(indented(&item.description(), width, PLAIN));
    lines
}
