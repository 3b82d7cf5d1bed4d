//! Finds commands inside tmux and screen. These redraw their panes as they like, so a line counts
//! as entered when the cursor is next seen at the start of an empty row right below it.

use std::ops::Range;

use super::input::{PromptLine, row_text};
use super::{Command, command_of, prompt};
use crate::model::recording::Moment;
use crate::replay::terminal::budget::{Budget, READ_COST};
use crate::replay::terminal::grid::Grid;

const BORDERS: [&str; 2] = ["│", "|"];
/// The echo of Enter comes within so many tokens of the key.
const MAX_TOKENS_TO_ENTER: usize = 32;

#[derive(Default)]
pub struct PaneWatcher {
    typed: Option<TypedLine>,
    /// A list of completions also begins below the line. So a command is reported only at the next
    /// pause, if it has not been drawn again by then.
    entered: Option<(Moment, PromptLine)>,
}

/// The line that the cursor was on at the last pause.
struct TypedLine {
    line: PromptLine,
    columns: Range<u16>,
    last_row: String,
    tokens_left: usize,
}

impl PaneWatcher {
    pub fn after_pause(&mut self, grid: &Grid, budget: &mut Budget) -> Option<Command> {
        self.typed = line_at_cursor(grid, budget);
        let (at, line) = self.entered.take()?;
        let is_drawn_again = self.typed.as_ref().is_some_and(|typed| typed.line == line);
        (!is_drawn_again).then(|| command_of(at, &line))
    }

    pub fn look_for_enter(&mut self, now: Moment, grid: &Grid) {
        let Some(typed) = self.typed.as_mut().filter(|typed| typed.tokens_left > 0) else {
            return;
        };
        typed.tokens_left -= 1;
        let (row, column) = grid.cursor();
        let text_of = |row| grid.text_in(row, typed.columns.clone());
        if row > 0
            && column == typed.columns.start
            && text_of(row).trim().is_empty()
            && text_of(row - 1) == typed.last_row
        {
            self.entered = self.typed.take().map(|typed| (now, typed.line));
        }
    }

    pub fn finish(self) -> Option<Command> {
        self.entered.map(|(at, line)| command_of(at, &line))
    }
}

/// None unless the cursor's line has a shell's prompt and a command.
fn line_at_cursor(grid: &Grid, budget: &mut Budget) -> Option<TypedLine> {
    let (row, _) = grid.cursor();
    let columns = pane_columns(grid);
    let mut read = |row| {
        let can_read = budget.spend(columns.len() as u64 * READ_COST);
        can_read.then(|| row_text(grid, row, columns.clone()))
    };
    // In a split window a row that ends in a space looks like the end of a line.
    let goes_on = |text: &str| !text.ends_with('\n');
    let mut text = read(row)?;
    let mut last = row;
    while goes_on(&text) && last + 1 < grid.height() {
        last += 1;
        text += &read(last)?;
    }
    let mut first = row;
    while !prompt::at_start(&text).is_some_and(prompt::names_a_shell) {
        first = first.checked_sub(1)?;
        let mut above = read(first)?;
        if !goes_on(&above) {
            above = grid.text_in(first, columns.clone());
            if above.ends_with("  ") {
                return None;
            }
        }
        text.insert_str(0, &above);
    }
    let prompt = prompt::at_start(&text)?;
    let line = PromptLine {
        prompt: prompt.into(),
        text: text[prompt.len()..].trim().into(),
    };
    (!line.text.is_empty()).then(|| TypedLine {
        line,
        last_row: grid.text_in(last, columns.clone()),
        columns,
        tokens_left: MAX_TOKENS_TO_ENTER,
    })
}

/// The columns between the borders on both sides of the cursor.
fn pane_columns(grid: &Grid) -> Range<u16> {
    let (row, column) = grid.cursor();
    // A pipe in a command has none above or below it.
    let neighbours = [row.checked_sub(1), Some(row + 1)];
    let is_border = |column: &u16| {
        let cell = grid.cell_text(row, *column);
        BORDERS.contains(&cell)
            && neighbours
                .into_iter()
                .flatten()
                .any(|row| grid.cell_text(row, *column) == cell)
            && (cell != "|" || grid.cell_text(0, *column) == cell)
    };
    let start = (0..column).rfind(is_border).map_or(0, |border| border + 1);
    let end = (column..grid.width()).find(is_border);
    start..end.unwrap_or(grid.width())
}
