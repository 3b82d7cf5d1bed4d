//! A terminal emulator. The vt100 crate keeps the cells, and this module adds what it lacks or
//! hides.
//!
//! vt100 lacks line drawing, tab stops, insert mode, autowrap off and a few more. It hides the
//! scrolling region, the saved cursor and the other screen, all of which a keyframe needs.

mod budget;
pub mod commands;
pub mod grid;
pub mod lines;
mod sequences;
pub mod tokens;

use serde::{Deserialize, Serialize};
use unicode_width::UnicodeWidthChar;

use super::picture::TextScreen;
use crate::model::recording::{Moment, Size};
use budget::{Budget, REBUILD_COST};
use commands::{Command, CommandWatcher};
use grid::Grid;
use lines::LineWatcher;
use tokens::{Token, Tokenizer};

pub use lines::Line;

/// DEC's line-drawing set, from `_` to `~`.
const LINE_DRAWING: &str = " ◆▒␉␌␍␊°±␤␋┘┐┌└┼⎺⎻─⎼⎽├┤┴┬│≤≥π≠£·";

pub struct Terminal {
    tokenizer: Tokenizer,
    /// The main screen, and the alternate one.
    grids: [Grid; 2],
    modes: Modes,
    lines: Option<LineWatcher>,
    commands: Option<CommandWatcher>,
    budget: Budget,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Modes {
    size: Size,
    alternate: bool,
    /// The first and last row that scroll.
    region: Option<(u16, u16)>,
    origin: bool,
    no_wrap: bool,
    insert: bool,
    cursor_is_hidden: bool,
    /// None is a stop at every eighth column.
    tab_stops: Option<Vec<u16>>,
    charsets: Charsets,
    saved: [Option<SavedCursor>; 2],
    last_character: Option<char>,
    /// The shell marks its commands with OSC 133, so they need not be guessed.
    marks_commands: bool,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Charsets {
    /// For G0 and G1.
    draws_lines: [bool; 2],
    shifted: bool,
}

/// A saved cursor, with what is saved along with it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct SavedCursor {
    cursor: (u16, u16),
    pen: String,
    origin: bool,
    charsets: Charsets,
}

#[derive(Serialize, Deserialize)]
pub struct Keyframe {
    tokenizer: Tokenizer,
    modes: Modes,
    grids: [String; 2],
}

impl Modes {
    fn new(size: Size) -> Self {
        Self {
            size,
            alternate: false,
            region: None,
            origin: false,
            no_wrap: false,
            insert: false,
            cursor_is_hidden: false,
            tab_stops: None,
            charsets: Charsets::default(),
            saved: [None, None],
            last_character: None,
            marks_commands: false,
        }
    }

    fn region_sequence(&self) -> String {
        self.region.map_or("\x1b[r".into(), |(top, bottom)| {
            format!("\x1b[{};{}r", u32::from(top) + 1, u32::from(bottom) + 1)
        })
    }
}

impl Default for Terminal {
    fn default() -> Self {
        Self::with_modes(Modes::new(Size::USUAL))
    }
}

impl Terminal {
    fn with_modes(modes: Modes) -> Self {
        Self {
            tokenizer: Tokenizer::default(),
            grids: [(); 2].map(|()| Grid::new(modes.size)),
            modes,
            lines: None,
            commands: None,
            budget: Budget::default(),
        }
    }

    pub fn keyframe(&self) -> Keyframe {
        let grids = self
            .grids
            .each_ref()
            .map(|grid| grid.redrawn(&self.modes.region_sequence()));
        Keyframe {
            tokenizer: self.tokenizer.clone(),
            modes: self.modes.clone(),
            grids,
        }
    }

    pub fn restore(keyframe: Keyframe) -> Self {
        let Keyframe {
            tokenizer,
            mut modes,
            grids,
        } = keyframe;
        modes.size = Size::new(modes.size.cols.into(), modes.size.rows.into());
        let mut terminal = Self {
            tokenizer,
            ..Self::with_modes(modes)
        };
        terminal
            .grids
            .iter_mut()
            .zip(grids)
            .for_each(|(grid, drawing)| grid.send(drawing));
        terminal
    }

    /// Output that gives a new terminal of the same size this one's screen, and its modes of
    /// writing. It has nothing that is out of sight, such as the main screen behind an editor.
    pub fn redrawn(&self) -> Vec<u8> {
        let modes = &self.modes;
        let grid = &self.grids[usize::from(modes.alternate)];
        let drawing = grid.redrawn(&modes.region_sequence());
        let parts = [
            (modes.alternate, "\x1b[?1049h"),
            (true, drawing.as_str()),
            (modes.cursor_is_hidden, "\x1b[?25l"),
            (modes.no_wrap, "\x1b[?7l"),
            (modes.insert, "\x1b[4h"),
            (modes.charsets.draws_lines[0], "\x1b(0"),
            (modes.charsets.draws_lines[1], "\x1b)0"),
            (modes.charsets.shifted, "\x0e"),
        ];
        let needed = parts.into_iter().filter(|(is_needed, _)| *is_needed);
        let output = needed.flat_map(|(_, sequence)| sequence.bytes());
        output.chain(self.tokenizer.unfinished()).collect()
    }

    pub fn screen(&self) -> TextScreen {
        let size = self.modes.size;
        let grid = &self.grids[usize::from(self.modes.alternate)];
        let (row, column) = grid.cursor();
        TextScreen {
            size,
            rows: (0..size.rows).map(|row| grid.glyphs(row)).collect(),
            cursor: (row, column.min(size.cols - 1)),
            cursor_is_hidden: self.modes.cursor_is_hidden,
        }
    }

    pub fn watch_lines(&mut self) {
        self.lines = Some(LineWatcher::default());
    }

    pub fn take_lines(&mut self, all: bool) -> Vec<Line> {
        if all {
            self.with_lines(LineWatcher::end_all);
        }
        self.lines
            .as_mut()
            .map(|lines| std::mem::take(&mut lines.done))
            .unwrap_or_default()
    }

    pub fn watch_commands(&mut self) {
        self.commands = Some(CommandWatcher::new(self.modes.alternate));
    }

    pub fn take_commands(&mut self) -> Vec<Command> {
        self.commands
            .as_mut()
            .map(|commands| std::mem::take(&mut commands.done))
            .unwrap_or_default()
    }

    pub fn key_pressed(&mut self) {
        self.with_commands(|commands, _| commands.key_pressed());
    }

    pub fn size(&self) -> Size {
        self.modes.size
    }

    pub fn renew_budget(&mut self) {
        self.budget = Budget::default();
        self.lines
            .iter_mut()
            .for_each(|lines| lines.budget = Budget::default());
        self.with_commands(|commands, _| commands.budget = Budget::default());
    }

    pub fn has_skipped_drawing(&self) -> bool {
        self.budget.is_exceeded
    }

    /// Whether work on this many rows, at `cost` for each cell, may be done.
    fn can_afford(&mut self, rows: u16, cost: u64) -> bool {
        self.budget
            .spend(u64::from(rows) * u64::from(self.modes.size.cols) * cost)
    }

    pub fn resize(&mut self, size: Size) {
        let old = self.modes.size;
        let cells = u64::from(size.cols.max(old.cols)) * u64::from(size.rows.max(old.rows));
        if size != old && self.budget.spend(cells * REBUILD_COST) {
            self.with_lines(LineWatcher::end_all);
            self.grids.iter_mut().for_each(|grid| grid.resize(size));
            self.modes.size = size;
            self.modes.region = None;
        }
    }

    pub fn write(&mut self, at: Moment, bytes: &[u8]) {
        self.budget.earn(bytes.len());
        self.with_lines(|lines, _| {
            lines.now = at;
            lines.budget.earn(bytes.len());
        });
        self.with_commands(|commands, grid| {
            commands.budget.earn(bytes.len());
            commands.before_write(at, grid);
        });
        let mut tokenizer = std::mem::take(&mut self.tokenizer);
        tokenizer.feed(bytes, &mut |token, _| {
            match token {
                Token::Text(text) => self.print(text),
                Token::Control(byte) => self.control(byte),
                Token::Escape(intermediates, last) => self.escape(intermediates, last),
                Token::Csi(parameters, last) => self.csi(parameters, last),
                Token::Osc(content) => self.osc(content),
                Token::StringByte(_) => {}
            }
            self.with_commands(CommandWatcher::after_token);
        });
        self.tokenizer = tokenizer;
        self.with_lines(LineWatcher::observe);
    }

    fn grid(&mut self) -> &mut Grid {
        &mut self.grids[usize::from(self.modes.alternate)]
    }

    /// Calls `action` if lines are being watched.
    fn with_lines(&mut self, action: impl FnOnce(&mut LineWatcher, &Grid)) {
        if let Some(lines) = &mut self.lines {
            lines.is_full_screen = self.modes.alternate;
            action(lines, &self.grids[usize::from(self.modes.alternate)]);
        }
    }

    /// Calls `action` if commands are being watched.
    fn with_commands(&mut self, action: impl FnOnce(&mut CommandWatcher, &Grid)) {
        if let Some(commands) = &mut self.commands {
            action(commands, &self.grids[usize::from(self.modes.alternate)]);
        }
    }

    /// Call it before the cursor goes to the next row, which may scroll the screen.
    fn before_next_row(&mut self) {
        let last_row = self.modes.size.rows - 1;
        let bottom = self.modes.region.map_or(last_row, |(_, bottom)| bottom);
        if self.grid().cursor().0 == bottom {
            self.with_commands(CommandWatcher::before_scroll);
        }
    }

    fn touch_row(&mut self) {
        self.with_lines(|lines, grid| lines.touch(grid.cursor().0));
    }

    fn print(&mut self, text: &str) {
        let Modes {
            size,
            insert,
            no_wrap,
            charsets,
            ..
        } = self.modes;
        let draws_lines = charsets.draws_lines[usize::from(charsets.shifted)];
        self.with_commands(CommandWatcher::before_print);
        let reports_scrolls = self
            .commands
            .as_ref()
            .is_some_and(CommandWatcher::has_input);
        // Print less than half a screen at a time, so that no text scrolls off unread.
        let mut rest = text;
        while !rest.is_empty() {
            let (piece, after) = rest.split_at(
                rest.ceil_char_boundary(usize::from(size.cols) * usize::from(size.rows / 2)),
            );
            let (row, column) = self.grid().cursor();
            let mut wraps_from = None;
            if usize::from(column) + piece.len() > size.cols.into() {
                self.with_lines(|lines, grid| {
                    lines.observe(grid);
                    wraps_from = Some(lines::first_row(grid, row));
                });
            }
            if piece.is_ascii() && !(insert || no_wrap || draws_lines || reports_scrolls) {
                self.grid().send(piece);
                self.modes.last_character = piece.chars().next_back();
            } else {
                for character in piece.chars() {
                    self.print_one(if draws_lines {
                        line_drawing(character)
                    } else {
                        character
                    });
                }
            }
            if let Some(from) = wraps_from {
                self.with_lines(|lines, grid| lines.follow_wrap(grid, from));
            }
            self.touch_row();
            rest = after;
        }
    }

    fn print_one(&mut self, character: char) {
        let Some(width) = character.width().map(|width| width as u16) else {
            return;
        };
        let columns = self.modes.size.cols;
        let (row, column) = self.grid().cursor();
        if width == 0 {
            // A mark that makes an emoji wide has no room in the last column, and vt100 panics.
            if column == 0 || (column >= columns && character == '\u{fe0f}') {
                return;
            }
        } else {
            self.modes.last_character = Some(character);
            if self.modes.no_wrap && column + width > columns {
                self.grid().go_to(row, columns.saturating_sub(width));
            } else if column + width > columns {
                self.before_next_row();
            }
            if self.modes.insert && column + width <= columns {
                self.grid().send(format!("\x1b[{width}@"));
            }
        }
        self.grid().send(character.encode_utf8(&mut [0; 4]));
    }
}

/// What a character shows as in DEC's line-drawing set.
fn line_drawing(character: char) -> char {
    let index = (character as usize).checked_sub('_' as usize);
    index
        .and_then(|index| LINE_DRAWING.chars().nth(index))
        .unwrap_or(character)
}
