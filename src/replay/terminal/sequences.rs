//! What each control and escape sequence does.

use super::budget::{PRINT_COST, REBUILD_COST};
use super::commands::CommandWatcher;
use super::grid::Grid;
use super::lines::LineWatcher;
use super::{Modes, SavedCursor, Terminal};

const MAX_REPEATS: u16 = 2000;

impl Terminal {
    /// Cancels the pending wrap that follows a write to the last column, as any movement does.
    /// Returns the row and the column.
    fn cancel_pending_wrap(&mut self) -> (u16, u16) {
        let last = self.modes.size.cols - 1;
        let (row, column) = self.grid().cursor();
        if column > last {
            self.grid().go_to(row, last);
        }
        (row, column.min(last))
    }

    pub(super) fn control(&mut self, byte: u8) {
        match byte {
            b'\r' => self.grid().send("\r"),
            0x08 => {
                self.cancel_pending_wrap();
                self.grid().send([byte]);
            }
            b'\t' => self.tab(1, true),
            b'\n' | 0x0b | 0x0c => {
                let guess_commands = !self.modes.marks_commands && !self.modes.alternate;
                self.with_lines(|lines, grid| lines.end_line(grid, guess_commands));
                self.with_commands(CommandWatcher::before_line_feed);
                self.before_next_row();
                self.cancel_pending_wrap();
                self.grid().send("\n");
            }
            0x0e | 0x0f => self.modes.charsets.shifted = byte == 0x0e,
            _ => {}
        }
    }

    pub(super) fn escape(&mut self, intermediates: &[u8], last: u8) {
        match (intermediates, last) {
            (b"", b'7') => self.save_cursor(),
            (b"", b'8') => self.restore_cursor(),
            (b"", b'D') => self.control(b'\n'),
            (b"", b'E') => b"\n\r".iter().for_each(|byte| self.control(*byte)),
            (b"", b'M') => {
                self.with_lines(LineWatcher::end_all);
                self.cancel_pending_wrap();
                self.grid().send("\x1bM");
            }
            (b"", b'H') => {
                let (_, column) = self.cancel_pending_wrap();
                self.change_tab_stops(|stops| stops.push(column));
            }
            (b"", b'c') if self.can_afford(self.modes.size.rows, REBUILD_COST) => {
                self.with_lines(LineWatcher::end_all);
                self.with_commands(|commands, _| commands.switch_screen(false));
                self.modes = Modes::new(self.modes.size);
                self.grids = [(); 2].map(|()| Grid::new(self.modes.size));
            }
            (b"(", set) => self.modes.charsets.draws_lines[0] = set == b'0',
            (b")", set) => self.modes.charsets.draws_lines[1] = set == b'0',
            (b"#", b'8') if self.can_afford(self.modes.size.rows, PRINT_COST) => {
                self.with_lines(LineWatcher::end_all);
                let row = "E".repeat(self.modes.size.cols.into());
                for number in 0..self.modes.size.rows {
                    self.grid().go_to(number, 0);
                    self.grid().send(&row);
                }
                self.set_region(None);
            }
            _ => {}
        }
    }

    pub(super) fn osc(&mut self, content: &[u8]) {
        if content.starts_with(b"133;B") {
            self.modes.marks_commands = true;
            self.with_commands(CommandWatcher::mark_prompt);
        }
        if content.starts_with(b"133;C") {
            self.modes.marks_commands = true;
            self.with_lines(LineWatcher::mark_command);
            self.with_commands(CommandWatcher::mark_command);
        }
    }

    pub(super) fn csi(&mut self, parameters: &[u8], last: u8) {
        let (is_private, digits) = parameters
            .strip_prefix(b"?")
            .map_or((false, parameters), |digits| (true, digits));
        if (parameters, last) == (b"!", b'p') {
            return self.soft_reset();
        } else if !digits.iter().all(|byte| matches!(byte, b'0'..=b';')) {
            return;
        }
        let value = |digits: &[u8]| {
            digits
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .fold(0_u16, |sum, digit| {
                    sum.saturating_mul(10).saturating_add((digit - b'0').into())
                })
        };
        let numbers = || digits.split(|byte| *byte == b';').map(value);
        let number = |index: usize| numbers().nth(index).unwrap_or(0);
        let count = number(0).max(1);
        let forward = |terminal: &mut Self, last: u8| {
            terminal.grid().send([b"\x1b[", digits, &[last]].concat())
        };
        if !self.can_afford_sequence(last, number(0)) {
            return;
        }
        match (is_private, last) {
            (false, b'm') => forward(self, last),
            (true, b'h' | b'l') => {
                numbers().for_each(|mode| self.set_private_mode(mode, last == b'h'))
            }
            (false, b'h' | b'l') if numbers().any(|mode| mode == 4) => {
                self.modes.insert = last == b'h'
            }
            (_, b'J' | b'K') => {
                if last == b'J' && number(0) > 0 {
                    self.with_lines(LineWatcher::end_all);
                } else if last == b'J' {
                    self.with_lines(LineWatcher::observe);
                }
                if number(0) > 0 {
                    self.cancel_pending_wrap();
                }
                forward(self, last);
                self.touch_row();
            }
            (true, _) => {}
            (_, b'@' | b'P' | b'X') => {
                self.cancel_pending_wrap();
                forward(self, last);
                self.touch_row();
            }
            (_, b'L' | b'M' | b'S' | b'T') => {
                self.with_lines(LineWatcher::end_all);
                self.cancel_pending_wrap();
                let rows = count.min(self.modes.size.rows);
                self.grid().send(format!("\x1b[{rows}{}", char::from(last)));
            }
            (_, b'A'..=b'G' | b'`' | b'a' | b'e') => {
                self.cancel_pending_wrap();
                let equivalent = match last {
                    b'a' => b'C',
                    b'e' => b'B',
                    other => other,
                };
                forward(self, equivalent);
            }
            (_, b'H' | b'f') => self.move_cursor(count - 1, number(1).max(1) - 1),
            (_, b'd') => {
                let (_, column) = self.cancel_pending_wrap();
                self.move_cursor(count - 1, column);
            }
            (_, b'I' | b'Z') => self.tab(count, last == b'I'),
            (_, b'g') => {
                let which = number(0);
                let (_, column) = self.cancel_pending_wrap();
                self.change_tab_stops(|stops| {
                    stops.retain(|stop| which != 3 && (which != 0 || *stop != column))
                });
            }
            (_, b'b') => {
                let repeated = self
                    .modes
                    .last_character
                    .map(|character| character.to_string().repeat(count.min(MAX_REPEATS).into()));
                self.print(&repeated.unwrap_or_default());
            }
            (_, b'r') => {
                let rows = self.modes.size.rows;
                let bottom = if number(1) == 0 {
                    rows
                } else {
                    number(1).min(rows)
                };
                if count < bottom {
                    self.set_region(
                        Some((count - 1, bottom - 1)).filter(|region| *region != (0, rows - 1)),
                    );
                }
            }
            (_, b's') => self.save_cursor(),
            (_, b'u') => self.restore_cursor(),
            _ => {}
        }
    }

    /// Charges the budget for the sequences whose work is not limited to one row.
    fn can_afford_sequence(&mut self, last: u8, number: u16) -> bool {
        let rows = self.modes.size.rows;
        let (row, _) = self.grid().cursor();
        match (last, number) {
            (b'J', 0) => self.can_afford(rows.saturating_sub(row + 1), 1),
            (b'J', 1) => self.can_afford(row, 1),
            (b'J', 2) => self.can_afford(rows, 1),
            (b'L' | b'M' | b'S' | b'T', 2..) => self.can_afford(number.min(rows), 1),
            (b'b', _) => {
                // In insert mode, each character shifts the rest of its row.
                let shifted = if self.modes.insert {
                    self.modes.size.cols
                } else {
                    0
                };
                let each = PRINT_COST + u64::from(shifted);
                self.budget.spend(u64::from(number.min(MAX_REPEATS)) * each)
            }
            _ => true,
        }
    }

    fn set_private_mode(&mut self, mode: u16, on: bool) {
        match (mode, on) {
            (6, _) => {
                self.modes.origin = on;
                self.move_cursor(0, 0);
            }
            (7, _) => self.modes.no_wrap = !on,
            (25, _) => self.modes.cursor_is_hidden = !on,
            (47, _) | (1047, true) => self.switch_screen(on),
            (1047, false) if self.modes.alternate => {
                self.csi(b"2", b'J');
                self.switch_screen(false);
            }
            (1048, true) => self.save_cursor(),
            (1048, false) => self.restore_cursor(),
            (2004, _) => self.with_commands(|commands, grid| commands.set_editing(on, grid)),
            (1049, true) => {
                self.save_cursor();
                self.switch_screen(true);
                self.csi(b"2", b'J');
            }
            (1049, false) => {
                self.switch_screen(false);
                self.restore_cursor();
            }
            _ => {}
        }
    }

    /// The cursor, the pen and the region belong to the terminal, so they are carried over.
    fn switch_screen(&mut self, alternate: bool) {
        if alternate != self.modes.alternate {
            self.with_lines(LineWatcher::end_all);
            let (row, column) = self.cancel_pending_wrap();
            let carried = self.modes.region_sequence() + &self.grid().pen();
            self.modes.alternate = alternate;
            self.with_commands(|commands, _| commands.switch_screen(alternate));
            self.grid().send(carried);
            self.grid().go_to(row, column);
        }
    }

    fn set_region(&mut self, region: Option<(u16, u16)>) {
        self.modes.region = region;
        let sequence = self.modes.region_sequence();
        self.grid().send(sequence);
        self.move_cursor(0, 0);
    }

    /// Moves the cursor. In origin mode, rows count from the top of the region.
    fn move_cursor(&mut self, row: u16, column: u16) {
        let (top, bottom) = self
            .modes
            .region
            .filter(|_| self.modes.origin)
            .unwrap_or((0, u16::MAX));
        self.grid()
            .go_to(row.saturating_add(top).min(bottom), column);
    }

    fn save_cursor(&mut self) {
        let last = self.modes.size.cols - 1;
        let (row, column) = self.grid().cursor();
        let pen = self.grid().pen();
        let saved = SavedCursor {
            cursor: (row, column.min(last)),
            pen,
            origin: self.modes.origin,
            charsets: self.modes.charsets,
        };
        self.modes.saved[usize::from(self.modes.alternate)] = Some(saved);
    }

    fn restore_cursor(&mut self) {
        let SavedCursor {
            cursor: (row, column),
            pen,
            origin,
            charsets,
        } = self.modes.saved[usize::from(self.modes.alternate)]
            .clone()
            .unwrap_or_default();
        self.modes.origin = origin;
        self.modes.charsets = charsets;
        self.grid().send(format!("\x1b[m{pen}"));
        self.grid().go_to(row, column);
    }

    fn soft_reset(&mut self) {
        let (row, column) = self.cancel_pending_wrap();
        self.modes = Modes {
            alternate: self.modes.alternate,
            tab_stops: self.modes.tab_stops.take(),
            ..Modes::new(self.modes.size)
        };
        self.grid().send("\x1b[r\x1b[m");
        self.grid().go_to(row, column);
    }

    fn tab_stops(&self) -> Vec<u16> {
        self.modes
            .tab_stops
            .clone()
            .unwrap_or_else(|| (8..self.modes.size.cols).step_by(8).collect())
    }

    fn change_tab_stops(&mut self, change: impl FnOnce(&mut Vec<u16>)) {
        let mut stops = self.tab_stops();
        change(&mut stops);
        stops.sort_unstable();
        stops.dedup();
        self.modes.tab_stops = Some(stops);
    }

    fn tab(&mut self, count: u16, forward: bool) {
        let (row, column) = self.cancel_pending_wrap();
        let stops = self.tab_stops();
        let skipped = usize::from(count - 1);
        let stop = match forward {
            true => stops
                .into_iter()
                .filter(|stop| *stop > column)
                .nth(skipped)
                .unwrap_or(self.modes.size.cols - 1),
            false => stops
                .into_iter()
                .rev()
                .filter(|stop| *stop < column)
                .nth(skipped)
                .unwrap_or(0),
        };
        self.grid().go_to(row, stop);
    }
}
