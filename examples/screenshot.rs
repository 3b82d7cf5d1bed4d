//! Makes the README's screenshot from the real program:
//!
//! `cargo run --example screenshot -- target/release/auditty > assets/screenshot.svg`

#[allow(dead_code, reason = "the tests use the rest of it")]
#[path = "../tests/e2e/support/terminal.rs"]
mod terminal;

use std::process::Command;

use terminal::Terminal;
use vt100::{Cell, Color, Screen};

const COLUMNS: u16 = 118;
const ANSWER_ROWS: u16 = 16;
const LIST_ROWS: u16 = 22;
const QUESTION: &str =
    "@failed-logins | stats count, dc(actor) as accounts, earliest(time) as first by ip";
const CELL_WIDTH: u16 = 9;
const CELL_HEIGHT: u16 = 19;
const BACKGROUND: &str = "#16181d";
const PALETTE: [&str; 8] = [
    "#16181d", "#f07178", "#9ece6a", "#e5c07b", "#7aa2f7", "#c792ea", "#6bd0dd", "#d8dee9",
];

fn main() -> std::io::Result<()> {
    let binary = std::env::args()
        .nth(1)
        .unwrap_or("target/release/auditty".into());
    let mut demo = Command::new(std::path::absolute(binary)?);
    demo.arg("demo").env("LANG", "C.UTF-8");
    let mut terminal = Terminal::start(&demo, COLUMNS, ANSWER_ROWS);
    terminal.sees(" found").press("v").sees("✓ OK").press("1");
    terminal
        .press(&format!("/{QUESTION}\r"))
        .sees("peak ")
        .sees("ACCOUNTS");
    terminal
        .press("l")
        .has_selected("203.0.113.66")
        .sees("peak ");
    let answer = settled(&terminal);

    terminal.resize(COLUMNS, LIST_ROWS);
    terminal
        .press("\r")
        .sees("60 found")
        .press("p")
        .sees("same")
        .press("i");
    terminal
        .sees("66 found")
        .sees("role.update")
        .press("gjj")
        .sees("role.update ✓");
    let list = settled(&terminal);

    let width = (COLUMNS + 2) * CELL_WIDTH;
    let height = (ANSWER_ROWS + LIST_ROWS + 3) * CELL_HEIGHT;
    println!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="DejaVu Sans Mono,Menlo,Consolas,monospace" font-size="15">"#
    );
    draw_screen(&answer, 0, ANSWER_ROWS);
    draw_screen(&list, ANSWER_ROWS + 2, LIST_ROWS);
    println!("</svg>");
    Ok(())
}

/// The screen, once the frame that is being written has arrived whole.
fn settled(terminal: &Terminal) -> Screen {
    std::thread::sleep(std::time::Duration::from_millis(300));
    terminal.screen()
}

/// `top` is the row of the picture at which this screen starts.
fn draw_screen(screen: &Screen, top: u16, rows: u16) {
    let width = (COLUMNS + 2) * CELL_WIDTH;
    let height = (rows + 1) * CELL_HEIGHT;
    let y = top * CELL_HEIGHT;
    println!(r#"<rect y="{y}" width="{width}" height="{height}" rx="8" fill="{BACKGROUND}"/>"#);
    for row in 0..rows {
        let cells: Vec<(u16, &Cell)> = (0..COLUMNS)
            .filter_map(|column| Some((column, screen.cell(row, column)?)))
            .collect();
        cells
            .chunk_by(|(_, a), (_, b)| style(a) == style(b))
            .for_each(|run| draw(top + row, run));
    }
}

#[derive(PartialEq)]
struct CellStyle {
    colour: &'static str,
    bold: bool,
    dim: bool,
    inverse: bool,
    /// The height of a histogram's bar, if the cell is one.
    eighths: Option<usize>,
}

fn style(cell: &Cell) -> CellStyle {
    let colour = match cell.fgcolor() {
        Color::Idx(index) => PALETTE[usize::from(index % 8)],
        _ => PALETTE[7],
    };
    let eighths = "▁▂▃▄▅▆▇█"
        .chars()
        .position(|bar| cell.contents().starts_with(bar));
    CellStyle {
        colour,
        bold: cell.bold(),
        dim: cell.dim(),
        inverse: cell.inverse(),
        eighths: eighths.map(|index| index + 1),
    }
}

fn draw(row: u16, run: &[(u16, &Cell)]) {
    let CellStyle {
        colour,
        bold,
        dim,
        inverse,
        eighths,
    } = style(run[0].1);
    let left = |column: u16| (column + 1) * CELL_WIDTH;
    let bottom = (row + 1) * CELL_HEIGHT + CELL_HEIGHT / 2;
    if inverse || eighths.is_some() {
        let width = run.len() as u16 * CELL_WIDTH;
        let height = CELL_HEIGHT * eighths.unwrap_or(8) as u16 / 8;
        println!(
            r#"<rect x="{}" y="{}" width="{width}" height="{height}" fill="{colour}"/>"#,
            left(run[0].0),
            bottom - height
        );
    }
    // Each word is placed by itself, so the columns do not depend on the viewer's font.
    let weight = if bold { r#" font-weight="bold""# } else { "" };
    let opacity = if dim { r#" opacity=".6""# } else { "" };
    let fill = if inverse { BACKGROUND } else { colour };
    let words = run.split(|(_, cell)| cell.contents().trim().is_empty());
    for word in words.filter(|word| !word.is_empty() && eighths.is_none()) {
        let text: String = word.iter().map(|(_, cell)| cell.contents()).collect();
        let text = text.replace('&', "&amp;").replace('<', "&lt;");
        let x = left(word[0].0);
        let y = bottom - 5;
        // A font may draw bars and rules wider than its letters.
        let length = if text.is_ascii() {
            String::new()
        } else {
            format!(r#" textLength="{}""#, word.len() as u16 * CELL_WIDTH)
        };
        println!(r#"<text x="{x}" y="{y}" fill="{fill}"{weight}{opacity}{length}>{text}</text>"#);
    }
}
