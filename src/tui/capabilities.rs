//! Adapts a frame to a terminal that has no colour or no Unicode.

use ratatui::buffer::Buffer;
use ratatui::style::Color;

use crate::environment::env_var;

/// What the terminal can show.
#[derive(Clone, Copy)]
pub struct Capabilities {
    colour: bool,
    unicode: bool,
}

impl Capabilities {
    pub fn from_environment() -> Self {
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(env_var);
        Self {
            colour: env_var("NO_COLOR").is_none(),
            // Containers and SSH sessions often set no locale, on terminals that do speak UTF-8.
            unicode: locale
                .is_none_or(|locale| locale.to_lowercase().replace('-', "").contains("utf8")),
        }
    }

    pub fn adapt(self, buffer: &mut Buffer) {
        for cell in &mut buffer.content {
            if !self.colour {
                cell.set_fg(Color::Reset).set_bg(Color::Reset);
            }
            if !self.unicode && !cell.symbol().is_ascii() {
                cell.set_char(ascii_for(cell.symbol()));
            }
        }
    }
}

fn ascii_for(symbol: &str) -> char {
    match symbol {
        "─" | "–" | "·" => '-',
        "│" | "┊" | "▏" => '|',
        "┤" | "└" | "┬" => '+',
        "▒" => '%',
        "▞" => '/',
        "≡" => '=',
        "≥" => '>',
        "╭" | "╮" | "╰" | "╯" | "✓" => '+',
        "▌" | "▸" | "›" | "▶" | "→" => '>',
        "‹" | "←" => '<',
        "▾" | "↓" | "▼" => 'v',
        "▲" | "↑" => '^',
        "✗" | "×" => 'x',
        "⊘" => 'D',
        "◆" => 'M',
        "●" => '*',
        "⚑" => 'P',
        "✎" => 'N',
        "…" => '~',
        "▁" | "▂" | "░" => '.',
        "▃" | "▄" | "▅" => ':',
        "▆" | "▇" | "█" | "■" => '#',
        _ => '?',
    }
}
