//! One screen of cells, kept by the vt100 crate.

use std::cell::Cell;
use std::num::NonZeroU16;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

use crate::model::recording::Size;
use crate::model::text::is_hidden;
use crate::replay::picture::{Colour, Glyph, Pen};

thread_local! {
    static INSIDE_VT100: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread is about to be caught. vt100 can panic around wide characters,
/// and a recording must not be able to crash its viewer.
pub fn panic_is_contained() -> bool {
    INSIDE_VT100.get()
}

/// Runs vt100 code. None if it panics, which is not printed.
fn catch_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !panic_is_contained() {
                report(panic);
            }
        }));
    });
    INSIDE_VT100.set(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    INSIDE_VT100.set(false);
    result.ok()
}

fn cells(count: u16) -> NonZeroU16 {
    NonZeroU16::new(count).unwrap_or(NonZeroU16::MIN)
}

pub struct Grid(vt100::Parser);

impl Grid {
    pub fn new(size: Size) -> Self {
        let mut grid = Self(vt100::Parser::new(cells(size.rows), cells(size.cols), 0));
        // vt100's main screen counts the lines that scrolled off, which no keyframe could restore.
        grid.send("\x1b[?47h");
        grid
    }

    pub fn send(&mut self, sequence: impl AsRef<[u8]>) {
        catch_panic(|| self.0.process(sequence.as_ref()));
    }

    pub fn resize(&mut self, size: Size) {
        catch_panic(|| self.0.set_size(cells(size.rows), cells(size.cols)));
    }

    /// Row and column. After a write to the last column, the column is one past it.
    pub fn cursor(&self) -> (u16, u16) {
        self.0.screen().cursor_position()
    }

    pub fn go_to(&mut self, row: u16, column: u16) {
        self.send(format!(
            "\x1b[{};{}H",
            u32::from(row) + 1,
            u32::from(column) + 1
        ));
    }

    /// A sequence that sets the current colours and attributes.
    pub fn pen(&self) -> String {
        self.0.screen().attributes_formatted()
    }

    pub fn width(&self) -> u16 {
        self.0.screen().size().1.get()
    }

    pub fn height(&self) -> u16 {
        self.0.screen().size().0.get()
    }

    /// A space for an empty cell, and nothing for the right half of a wide character.
    pub fn cell_text(&self, row: u16, column: u16) -> &str {
        match self.0.screen().cell(row, column) {
            Some(cell) if cell.has_contents() => cell.contents(),
            Some(cell) if !cell.is_wide_continuation() => " ",
            _ => "",
        }
    }

    pub fn text_in(&self, row: u16, columns: Range<u16>) -> String {
        columns.map(|column| self.cell_text(row, column)).collect()
    }

    pub fn starts_with(&self, row: u16, text: &str) -> bool {
        let mut shown = (0..self.width()).flat_map(|column| self.cell_text(row, column).chars());
        text.chars()
            .all(|character| shown.next() == Some(character))
    }

    pub fn is_wrapped(&self, row: u16) -> bool {
        self.0.screen().row_wrapped(row)
    }

    fn row(&self, row: u16) -> impl Iterator<Item = &vt100::Cell> {
        (0..self.0.screen().size().1.get())
            .map_while(move |column| self.0.screen().cell(row, column))
    }

    /// The empty cells at the end of a row count as spaces only if the row wraps.
    pub fn push_text(&self, row: u16, out: &mut String) {
        let screen = self.0.screen();
        // Each line feed reads a row, and vt100 finds the row anew for each cell that is asked for.
        // A range that ends on the next row is its only way to read one row in one pass.
        let text = catch_panic(|| screen.contents_between(row, 0, row + 1, 0)).unwrap_or_default();
        out.push_str(text.trim_end_matches('\n'));
        if self.is_wrapped(row) {
            let from_end = (0..self.width())
                .rev()
                .map_while(|column| screen.cell(row, column));
            let empty =
                from_end.take_while(|cell| !cell.has_contents() && !cell.is_wide_continuation());
            out.extend(empty.map(|_| ' '));
        }
    }

    pub fn glyphs(&self, row: u16) -> Vec<Glyph> {
        let mut glyphs: Vec<Glyph> = self.row(row).map(glyph).collect();
        glyphs.truncate(
            glyphs
                .iter()
                .rposition(|glyph| glyph.text != " " || glyph.pen != Pen::default())
                .map_or(0, |last| last + 1),
        );
        glyphs
    }

    /// Sequences that redraw this grid on a new one, with `region` sent before the cursor is
    /// placed.
    pub fn redrawn(&self, region: &str) -> String {
        let screen = self.0.screen();
        let parts = || {
            [
                &screen.contents_formatted(),
                region,
                "\x1b[m",
                &screen.cursor_state_formatted(),
                &self.pen(),
            ]
            .concat()
        };
        catch_panic(parts).unwrap_or_default()
    }
}

fn glyph(cell: &vt100::Cell) -> Glyph {
    let colour = |colour| match colour {
        vt100::Color::Default => Colour::Default,
        vt100::Color::Idx(index) => Colour::Indexed(index),
        vt100::Color::Rgb(red, green, blue) => Colour::Rgb(red, green, blue),
    };
    // The joiner stays, since it combines emoji. Direction overrides must not reach the viewer.
    let text: String = cell
        .contents()
        .chars()
        .filter(|character| !is_hidden(*character) || *character == '\u{200d}')
        .collect();
    if cell.is_wide_continuation() {
        return Glyph {
            text: String::new(),
            pen: Pen::default(),
        };
    }
    let pen = Pen {
        ink: colour(cell.fgcolor()),
        paper: colour(cell.bgcolor()),
        bold: cell.bold(),
        dim: cell.dim(),
        italic: cell.italic(),
        underline: cell.underline(),
        inverse: cell.inverse(),
    };
    Glyph {
        text: if text.is_empty() { " ".into() } else { text },
        pen,
    }
}
