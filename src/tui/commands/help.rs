//! The help for whatever has the focus.

use ratatui::text::Line;

use crate::model::query::MAIN_STAGES;
use crate::model::text::pad;
use crate::tui::action::{Action, Binding, Command, Scope, bindings_in};
use crate::tui::keymap::Keymap;
use crate::tui::widgets::dialog::Notice;
use crate::tui::widgets::lines::span;
use crate::tui::widgets::style::{ACCENT, PLAIN, STRONG};

pub const OPEN: Command = Command {
    needs: &[],
    run: |app| app.out.open(help(app.scope(), &app.keymap)),
};

const QUERY_HELP: [(&str, &str); 10] = [
    ("action:host.*", "a field: exact, wildcard, or any of a,b"),
    ("actor:X", "id, name or email; resource:X likewise"),
    (
        "after.role:admin",
        "a JSON path; changed:role finds a change",
    ),
    ("status:4xx", "also duration_ms:>500 seq:1..9 ip:10.0.0.0/8"),
    ("since:24h", "also until:2026-03-01; replaces the window"),
    ("hour:22..5", "also weekday:sat,sun; in the zone on screen"),
    ("message:~\"a.+b\"", "a regular expression"),
    ("\"two words\"", "whole words in any value, in any case"),
    ("-a  a OR b  ( )", "not, or, grouping; a space is and"),
    ("@name", "a saved query"),
];

fn help(scope: Scope, keymap: &Keymap) -> Notice {
    let row = |keys: &str, what: &str| {
        Line::from(vec![
            span(&format!("  {}", pad(keys, 18)), ACCENT),
            span(what, PLAIN),
        ])
    };
    let binding_row = |binding: &Binding| match keymap.keys(binding.action).join(" ") {
        keys if keys.is_empty() => row(
            &format!("{}{}", keymap.key(Action::Palette), binding.name),
            binding.help,
        ),
        keys => row(&keys, binding.help),
    };
    let (everywhere, here): (Vec<_>, Vec<_>) =
        bindings_in(scope).partition(|binding| binding.scopes.len() >= Scope::PANES.len());
    let mut lines = vec![Line::styled(scope.title(), STRONG)];
    lines.extend(here.into_iter().map(binding_row));
    if matches!(
        scope,
        Scope::List | Scope::Table | Scope::Chart | Scope::Facets
    ) {
        lines.extend([Line::default(), Line::styled("In the filter", STRONG)]);
        lines.extend(QUERY_HELP.map(|(example, what)| row(example, what)));
        lines.extend([
            Line::default(),
            Line::styled("After the filter, to ask a question", STRONG),
        ]);
        lines.extend(MAIN_STAGES.map(|(name, example)| row(&format!("| {name}"), example)));
    }
    lines.extend([Line::default(), Line::styled("Everywhere", STRONG)]);
    lines.extend(everywhere.into_iter().map(binding_row));
    Notice::of_lines("Help", lines)
}
