//! Draws a query over as many lines as it needs; and, while it is typed, a mistake or suggestions.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Clear, Paragraph};
use unicode_width::UnicodeWidthStr;

use super::completion::{Suggestion, complete};
use super::filter::FilterBox;
use crate::model::query::{SavedQueries, leading_word, stage_spans};
use crate::model::text::{cut, pad, visible, wrap};
use crate::tui::widgets::lines::{span, with_cursor, wrapped};
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, PLAIN};

/// The columns that the prompt takes.
pub const INDENT: u16 = 3;
const MAX_SUGGESTIONS: usize = 10;
const MAX_EDITOR_LINES: usize = 4;

/// The bytes of each line of `text`, which must be visible already.
fn line_ranges(text: &str, width: usize) -> Vec<Range<usize>> {
    let mut end = 0;
    let range = |line: &str| {
        end += line.len();
        end - line.len()..end
    };
    wrap(text, width.max(1)).into_iter().map(range).collect()
}

/// One line of a query, with each stage's name picked out. `marks` are styled on top of that.
fn query_line(text: &str, line: Range<usize>, marks: &[(Range<usize>, Style)]) -> Line<'static> {
    let name = |stage: Range<usize>| {
        let start = stage.end - text[stage.clone()].trim_start().len();
        (
            stage.start - 1..start + leading_word(&text[stage]).len(),
            ACCENT,
        )
    };
    let names: Vec<_> = stage_spans(text).into_iter().map(name).collect();
    let style_at = |at: usize| {
        let covering = names
            .iter()
            .chain(marks)
            .filter(|(range, _)| range.contains(&at));
        covering.fold(PLAIN, |style, (_, mark)| style.patch(*mark))
    };
    let mut spans: Vec<Span<'static>> = Vec::new();
    for (at, character) in text[line.clone()].char_indices() {
        let style = style_at(line.start + at);
        match spans.last_mut().filter(|last| last.style == style) {
            Some(last) => last.content.to_mut().push(character),
            None => spans.push(Span::styled(character.to_string(), style)),
        }
    }
    spans.into()
}

/// A query that is not being edited, in at most `max_lines`.
pub fn query_lines(query: &str, width: usize, max_lines: usize) -> Vec<Line<'static>> {
    let mut text = visible(query).into_owned();
    let mut ranges = line_ranges(&text, width);
    if ranges.len() > max_lines {
        ranges.truncate(max_lines);
        let start = ranges.pop().map_or(0, |last| last.start);
        text = format!("{}{}", &text[..start], cut(&text[start..], width));
        ranges.push(start..text.len());
    }
    ranges
        .into_iter()
        .map(|line| query_line(&text, line, &[]))
        .collect()
}

impl FilterBox {
    /// Draws from the top of `area`, over whatever is there.
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, saved: &SavedQueries) {
        let Some(editor) = &mut self.editor else {
            return;
        };
        let field = Rect {
            x: area.x + INDENT.min(area.width),
            width: area.width.saturating_sub(INDENT),
            ..area
        };
        if editor.input.text().is_empty() && editor.cycle.is_none() {
            return editor.input.draw(
                frame,
                Rect {
                    height: area.height.min(1),
                    ..field
                },
                true,
            );
        }
        // The cursor needs a cell after the text.
        let text = format!("{} ", editor.input.text());
        let cursor = editor.input.cursor();
        let ranges = line_ranges(&text, field.width.into());
        let line_of = |at: usize| {
            ranges
                .iter()
                .position(|line| line.contains(&at))
                .unwrap_or(0)
        };
        let column_of = |at: usize| text[ranges[line_of(at)].start..at].width();
        let mistake = editor.error.as_ref().map(|error| error.place.clone());
        let mut marks = Vec::from_iter(mistake.clone().map(|place| (place, BAD.bold())));
        marks.push((cursor..cursor + 1, PLAIN.reversed()));

        let focus = line_of(mistake.as_ref().map_or(cursor, |place| place.start));
        let room = MAX_EDITOR_LINES.min(usize::from(area.height / 2)).max(1);
        let mut lines = Vec::new();
        for (number, line) in ranges
            .iter()
            .enumerate()
            .skip((focus + 1).saturating_sub(room))
            .take(room)
        {
            lines.push(query_line(&text, line.clone(), &marks));
            if let Some(place) = mistake.as_ref().filter(|_| number == focus) {
                let carets = "^".repeat(text[place.start..place.end.min(line.end)].width().max(1));
                lines.push(Line::styled(
                    " ".repeat(column_of(place.start)) + &carets,
                    BAD.bold(),
                ));
            }
        }
        if let Some(error) = &editor.error {
            lines.extend(wrapped(
                &error.message,
                usize::from(field.width.saturating_sub(1)),
                BAD,
            ));
            lines.resize(lines.len().max(4), Line::default());
        }
        let height = area.height.min(lines.len() as u16);
        let under_prompt = Rect {
            y: area.y + 1,
            height: height.saturating_sub(1),
            ..area
        };
        frame.render_widget(Clear, under_prompt);
        frame.render_widget(Paragraph::new(lines), Rect { height, ..field });

        let (completion, current) = match &editor.cycle {
            Some((completion, current)) => (completion, Some(*current)),
            None if editor.recall.is_some() || mistake.is_some() => return,
            None => (&complete(&text[..cursor], &self.vocabulary, saved), None),
        };
        if current.is_some() || completion.is_worth_showing {
            let below = Rect {
                y: area.y + height,
                height: area.height - height,
                ..area
            };
            let column = field.x.saturating_add(column_of(completion.start) as u16);
            draw_suggestions(frame, below, column, &completion.choices, current);
        }
    }
}

fn draw_suggestions(
    frame: &mut Frame<'_>,
    below: Rect,
    column: u16,
    choices: &[Suggestion],
    current: Option<usize>,
) {
    let rows = choices
        .len()
        .min(MAX_SUGGESTIONS)
        .min(below.height.saturating_sub(2).into());
    if rows == 0 {
        return;
    }
    let widest = |part: fn(&Suggestion) -> &str| {
        let widths = choices.iter().map(|choice| visible(part(choice)).width());
        widths.max().unwrap_or(0)
    };
    let texts = widest(|choice| &choice.text);
    let helps = widest(|choice| &choice.help).min(48);
    let wanted = if helps == 0 {
        texts.max(12)
    } else {
        texts + 2 + helps
    };
    let width = (wanted + 4).min(below.width.into()) as u16;
    let area = Rect {
        x: column.saturating_sub(2).min(below.right() - width),
        y: below.y,
        width,
        height: rows as u16 + 2,
    };
    let room = usize::from(width.saturating_sub(2));
    let texts = texts.min(room.saturating_sub(1));
    let first = (current.unwrap_or(0) + 1).saturating_sub(rows);
    let row = |(index, choice): (usize, &Suggestion)| {
        let line = Line::from(vec![
            span(&pad(&choice.text, texts), PLAIN),
            span(
                &cut(
                    format!("  {}", choice.help).trim_end(),
                    room.saturating_sub(texts + 1),
                ),
                MUTED,
            ),
        ]);
        with_cursor(line, Some(index) == current, room)
    };
    let lines: Vec<_> = choices
        .iter()
        .enumerate()
        .skip(first)
        .take(rows)
        .map(row)
        .collect();
    let mut block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(MUTED);
    if choices.len() > first + rows {
        block = block.title_bottom(format!(" {} more ", choices.len() - first - rows));
    }
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines).block(block), area);
}
