//! The line that is being entered at a prompt: where it begins, and how to read it off the screen.

use std::ops::Range;

use super::{MAX_COMMAND_CHARS, prompt};
use crate::replay::terminal::grid::Grid;
use crate::replay::terminal::lines::first_row;

/// A prompt, and what follows it.
#[derive(Clone, PartialEq)]
pub struct PromptLine {
    pub prompt: String,
    pub text: String,
}

#[derive(Default)]
pub struct Input {
    /// The shell marked the end of the prompt.
    pub is_marked: bool,
    /// A line editor has it.
    pub is_in_editor: bool,
    pub has_left_editor: bool,
    pub was_written: bool,
    pub has_key: bool,
    /// The line begins on this row or below it.
    first_row: u16,
    /// The part of the prompt that is on the line's first row.
    prompt: Option<String>,
    /// What stood to the right of the cursor before anything was typed.
    right_prompt: String,
    /// Its rows that have left the screen, as `row_text` gives them.
    scrolled_off: Vec<String>,
    scrolled_off_bytes: usize,
}

impl Input {
    pub fn on_row(first_row: u16) -> Self {
        Self {
            first_row,
            ..Self::default()
        }
    }

    pub fn at_cursor(grid: &Grid) -> Self {
        Self::on_row(grid.cursor().0)
    }

    /// None unless the cursor waits behind something that looks like a prompt.
    pub fn at_waiting_prompt(grid: &Grid) -> Option<Self> {
        let (row, column) = grid.cursor();
        let left = grid.text_in(row, 0..column);
        prompt::is_prompt(&left).then(|| {
            let mut input = Self::on_row(row);
            input.set_prompt(left, grid);
            input
        })
    }

    /// Takes the prompt from the screen, when a line editor first waits.
    pub fn learn_prompt(&mut self, grid: &Grid) {
        if self.prompt.is_some() {
            return;
        }
        let (row, column) = grid.cursor();
        let left = grid.text_in(row, 0..column);
        // On a later row of its line, the cursor may be behind a command that was typed ahead.
        if (first_row(grid, row) == row || prompt::is_prompt(&left))
            && let Some(prompt) = prompt::of_editor(&left)
        {
            self.set_prompt(prompt.into(), grid);
        }
    }

    pub fn mark_prompt(&mut self, grid: &Grid) {
        let (row, column) = grid.cursor();
        self.is_marked = true;
        self.has_left_editor = false;
        // When the prompt is only drawn again, the command stands to the right of the cursor.
        let right_prompt = std::mem::take(&mut self.right_prompt);
        self.set_prompt(grid.text_in(row, 0..column), grid);
        self.right_prompt = right_prompt;
    }

    fn set_prompt(&mut self, prompt: String, grid: &Grid) {
        let (row, column) = grid.cursor();
        let right = grid.text_in(row, column..grid.width());
        let is_apart = right.starts_with("  ");
        self.right_prompt = if is_apart { right.trim() } else { "" }.into();
        self.prompt = Some(prompt);
        self.first_row = row;
        self.scrolled_off.clear();
        self.scrolled_off_bytes = 0;
    }

    /// False if no key was pressed for it, and nothing else says that it is a command.
    pub fn may_be_typed(&self) -> bool {
        self.has_key || self.is_marked || self.has_left_editor
    }

    pub fn note_print(&mut self, grid: &Grid) {
        self.was_written = true;
        // A cleared screen is drawn again from the top.
        self.first_row = self.first_row.min(grid.cursor().0);
    }

    pub fn before_scroll(&mut self, grid: &Grid) {
        if self.first_row > 0 {
            self.first_row -= 1;
        } else if self.scrolled_off_bytes <= MAX_COMMAND_CHARS * char::MAX.len_utf8() {
            let text = row_text(grid, 0, 0..grid.width());
            self.scrolled_off_bytes += text.len();
            self.scrolled_off.push(text);
        }
    }

    /// From its first row to the end of the cursor's line.
    fn rows(&self, grid: &Grid) -> Range<u16> {
        let (row, _) = grid.cursor();
        let last = (row..).find(|row| !grid.is_wrapped(*row)).unwrap_or(row);
        self.first_row.min(row)..last + 1
    }

    pub fn rows_on_screen(&self, grid: &Grid) -> u16 {
        self.rows(grid).len() as u16
    }

    /// None if no prompt is left on the screen.
    pub fn read(&self, grid: &Grid) -> Option<PromptLine> {
        let mut rows = self.scrolled_off.clone();
        rows.extend(
            self.rows(grid)
                .map(|row| row_text(grid, row, 0..grid.width())),
        );
        let (first, prompt) = self.find_prompt(&rows)?;
        let prompt = prompt.to_owned();
        if !self.right_prompt.is_empty()
            && let Some(left) = rows[first].trim_end().strip_suffix(&self.right_prompt)
            && left.ends_with(' ')
        {
            rows[first] = format!("{}\n", left.trim_end());
        }
        let whole = rows[first..].concat();
        let text = whole.get(prompt.len()..).unwrap_or_default().trim_end();
        Some(PromptLine {
            prompt,
            text: text.into(),
        })
    }

    /// The row that the line begins on, and its prompt.
    fn find_prompt<'a>(&'a self, rows: &'a [String]) -> Option<(usize, &'a str)> {
        if let Some(prompt) = &self.prompt {
            // A row's text has no spaces at its end.
            let has_prompt =
                |row: &String| row.starts_with(prompt) || row.trim_end() == prompt.trim_end();
            // After a list of completions the line is drawn again, so the last one counts. A prompt
            // such as `# ` could also begin a later line of the command.
            let found = if prompt.trim().chars().count() > 1 {
                rows.iter().rposition(has_prompt)
            } else {
                rows.iter().position(has_prompt)
            };
            if found.is_some() || !self.has_left_editor {
                return Some((found?, prompt));
            }
        }
        let mut prompts = rows.iter().map(|row| prompt::at_start(row)).enumerate();
        prompts.find_map(|(row, prompt)| Some((row, prompt?)))
    }
}

/// Some columns of a row. The text ends in a line break unless it goes on in the next row.
pub fn row_text(grid: &Grid, row: u16, columns: Range<u16>) -> String {
    let is_whole = columns.len() == usize::from(grid.width());
    let text = grid.text_in(row, columns);
    // Editing can make the terminal forget that a full row wraps.
    if is_whole && grid.is_wrapped(row) || !text.ends_with(' ') {
        text
    } else if is_whole && !text.ends_with("  ") && starts_wide(grid, row + 1) {
        // That character did not fit into the last column.
        text.trim_end_matches(' ').into()
    } else {
        format!("{}\n", text.trim_end_matches(' '))
    }
}

fn starts_wide(grid: &Grid, row: u16) -> bool {
    row < grid.height() && grid.cell_text(row, 1).is_empty()
}
