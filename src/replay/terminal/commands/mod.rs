//! Finds the commands that were entered at a shell's prompt.
//!
//! It reads only the screen, never the keys, so what was typed without echo cannot be found. A
//! shell may mark its prompts and commands with OSC 133. Otherwise they are inferred: a prompt is
//! what the cursor waits behind, and a line editor turns bracketed paste on while it reads a line.

mod input;
mod panes;
mod prompt;
mod syntax;
#[cfg(test)]
mod tests;

use super::budget::{Budget, READ_COST};
use super::grid::Grid;
use super::lines::first_row;
use crate::model::recording::Moment;
use crate::model::text::clip;
use input::{Input, PromptLine};
use panes::PaneWatcher;

/// A longer command is cut to this.
const MAX_COMMAND_CHARS: usize = 64 << 10;
const MAX_PROMPT_CHARS: usize = 200;
/// Output that comes at least this long after the last may be the echo of a key.
const PAUSE_MICROS: i64 = 10_000;
/// What a terminal shows for a line that was cancelled.
const CANCELLED: &str = "^C";

/// A command that was entered at a prompt.
#[derive(Debug, Clone, PartialEq)]
pub struct Command {
    /// When its last line was entered.
    pub at: Moment,
    pub text: String,
    pub prompt: String,
    /// False if the shell marked where it begins, and that it ran.
    pub is_inferred: bool,
}

/// A command that waits for its next line, or for the shell's mark that it runs.
struct Waiting {
    command: Command,
    /// The shell marked its prompt.
    is_marked: bool,
    is_unfinished: bool,
}

/// Is told what happens on a terminal, and collects the commands.
#[derive(Default)]
pub struct CommandWatcher {
    pub done: Vec<Command>,
    pub budget: Budget,
    now: Moment,
    /// The recording tells when keys were pressed.
    has_keys: bool,
    /// A key was pressed since the last output.
    has_new_key: bool,
    input: Option<Input>,
    waiting: Option<Waiting>,
    /// How the last prompt began, such as `ops@web-1:`. It identifies lines that were typed ahead.
    prompt_start: Option<String>,
    /// Takes over while the alternate screen shows.
    panes: Option<PaneWatcher>,
}

impl CommandWatcher {
    pub fn new(is_full_screen: bool) -> Self {
        Self {
            panes: is_full_screen.then(PaneWatcher::default),
            ..Self::default()
        }
    }

    /// Whether a line is being entered. Meanwhile each scroll must be reported.
    pub fn has_input(&self) -> bool {
        self.input.is_some()
    }

    pub fn key_pressed(&mut self) {
        self.has_keys = true;
        self.has_new_key = true;
    }

    pub fn before_write(&mut self, at: Moment, grid: &Grid) {
        let has_key = std::mem::take(&mut self.has_new_key);
        let has_paused = has_key || at.0 - self.now.0 >= PAUSE_MICROS;
        self.now = at;
        if !has_paused {
            return;
        }
        if let Some(panes) = &mut self.panes {
            self.done.extend(panes.after_pause(grid, &mut self.budget));
            return;
        }
        match &mut self.input {
            Some(input) => input.learn_prompt(grid),
            None => self.input = Input::at_waiting_prompt(grid),
        }
        if let Some(input) = &mut self.input {
            input.has_key |= has_key;
        }
    }

    pub fn after_token(&mut self, grid: &Grid) {
        if let Some(panes) = &mut self.panes {
            panes.look_for_enter(self.now, grid);
        }
    }

    pub fn before_print(&mut self, grid: &Grid) {
        self.input.take_if(|input| input.has_left_editor);
        match &mut self.input {
            Some(input) => input.note_print(grid),
            // The shell went on with no mark that the command runs.
            None if self.waiting.as_ref().is_some_and(|one| !one.is_unfinished) => self.flush(),
            None => {}
        }
    }

    pub fn before_scroll(&mut self, grid: &Grid) {
        if let Some(input) = &mut self.input {
            input.before_scroll(grid);
        }
    }

    pub fn before_line_feed(&mut self, grid: &Grid) {
        // A line editor moves about with line feeds, and says itself when the line is entered.
        if self.panes.is_some() || self.input.as_ref().is_some_and(|input| input.is_in_editor) {
            return;
        }
        // With no key, what follows a prompt is the output of a command that was typed ahead.
        let input = self.input.take();
        let input = input.filter(|input| !self.has_keys || input.may_be_typed());
        match input.or_else(|| self.typed_ahead(grid)) {
            Some(input) => self.enter(&input, grid),
            None => self.flush(),
        }
    }

    /// Bracketed paste was turned on or off.
    pub fn set_editing(&mut self, is_on: bool, grid: &Grid) {
        if self.panes.is_some() {
            return;
        }
        let input = self.input.take();
        if is_on {
            let marked = input.filter(|input| input.is_marked && !input.has_left_editor);
            let input = marked.unwrap_or_else(|| Input::at_cursor(grid));
            self.input.insert(input).is_in_editor = true;
            return;
        }
        let Some(mut input) = input.filter(|input| input.is_in_editor && input.was_written) else {
            return;
        };
        input.is_in_editor = false;
        input.has_left_editor = true;
        let (row, column) = grid.cursor();
        if grid.text_in(row, 0..grid.width()).trim().is_empty() {
            self.enter(&input, grid);
        } else if grid.text_in(row, 0..column).ends_with(CANCELLED) {
            self.waiting = None;
        } else {
            // zsh leaves its editor first, and then ends the line.
            self.input = Some(input);
        }
    }

    /// The shell says that its prompt ends here.
    pub fn mark_prompt(&mut self, grid: &Grid) {
        if self.panes.is_none() {
            let input = self.input.get_or_insert_with(|| Input::at_cursor(grid));
            input.mark_prompt(grid);
        }
    }

    /// The shell says that the command begins to run.
    pub fn mark_command(&mut self, grid: &Grid) {
        if let Some(input) = self.input.take() {
            self.enter(&input, grid);
        }
        if let Some(waiting) = &mut self.waiting {
            waiting.command.is_inferred = !waiting.is_marked;
        }
        self.flush();
    }

    pub fn switch_screen(&mut self, is_full_screen: bool) {
        self.input = None;
        self.flush();
        let panes = is_full_screen.then(PaneWatcher::default);
        let left = std::mem::replace(&mut self.panes, panes);
        self.done.extend(left.and_then(PaneWatcher::finish));
    }

    /// The cursor's line, if it has the prompt that was last seen.
    fn typed_ahead(&self, grid: &Grid) -> Option<Input> {
        let start = self.prompt_start.as_ref()?;
        let row = first_row(grid, grid.cursor().0);
        grid.starts_with(row, start).then(|| Input::on_row(row))
    }

    fn enter(&mut self, input: &Input, grid: &Grid) {
        let cells = u64::from(input.rows_on_screen(grid)) * u64::from(grid.width());
        let can_read = self.budget.spend(cells * READ_COST);
        let Some(line) = can_read.then(|| input.read(grid)).flatten() else {
            return;
        };
        if !input.has_left_editor && line.text.ends_with(CANCELLED) {
            self.waiting = None;
            return;
        }
        if let Some(start) = prompt::fixed_start(&line.prompt) {
            self.prompt_start = Some(start.into());
        }
        let is_next_line = |waiting: &mut Waiting| {
            waiting.is_unfinished && prompt::asks_for_next_line(&line.prompt)
        };
        let (command, is_marked) = match self.waiting.take_if(is_next_line) {
            Some(waiting) => {
                let whole = PromptLine {
                    text: syntax::join(&waiting.command.text, &line.text),
                    prompt: waiting.command.prompt,
                };
                (command_of(self.now, &whole), waiting.is_marked)
            }
            None => (command_of(self.now, &line), input.is_marked),
        };
        self.flush();
        let is_unfinished =
            self.budget.spend(command.text.len() as u64) && syntax::is_unfinished(&command.text);
        self.waiting = Some(Waiting {
            command,
            is_marked,
            is_unfinished,
        });
        if !is_marked && !is_unfinished {
            self.flush();
        }
    }

    /// Reports the command that waits.
    fn flush(&mut self) {
        let Some(Waiting { mut command, .. }) = self.waiting.take() else {
            return;
        };
        command.text = command.text.trim().into();
        if !command.text.is_empty() && !prompt::is_password(&command.prompt, &command.text) {
            self.done.push(command);
        }
    }
}

fn command_of(at: Moment, line: &PromptLine) -> Command {
    Command {
        at,
        text: clip(&line.text, MAX_COMMAND_CHARS).into(),
        prompt: clip(line.prompt.trim(), MAX_PROMPT_CHARS).into(),
        is_inferred: true,
    }
}
