//! Choosing the time window of the Audit pane, the Sessions pane or the findings.

use crate::tui::launch::PaneName;
use crate::tui::panes::audit::view::{PRESETS, Window};
use crate::tui::widgets::dialog::{Field, Form, Intent, Item, Menu};

pub fn window_menu(current: &Window) -> Menu {
    let mut windows: Vec<_> = (1..)
        .zip(PRESETS)
        .map(|(key, preset)| (key.to_string(), Window::Last(preset.into())))
        .collect();
    windows.push(("a".into(), Window::All));
    let mut items: Vec<_> = windows
        .iter()
        .map(|(key, window)| {
            let name = window.name().unwrap_or_default();
            Item::new(key, &name, "", set_window(window.clone()))
        })
        .collect();
    let custom = custom_form(current);
    items.push(Item::new("c", "custom…", "", Intent::open(|| custom)));
    let mut menu = Menu::keyed("Time window", items);
    menu.cursor = windows
        .iter()
        .position(|(_, window)| window == current)
        .unwrap_or(windows.len());
    menu
}

fn custom_form(current: &Window) -> Form {
    let (from, to) = current.ends_as_text();
    let fields = [
        Field::text("From", &from, "the beginning"),
        Field::text("Until", &to, "no end"),
    ];
    let introduction = "A date, a time, or how long ago: 2026-03-01, 2026-03-01 14:00, 36h.\nTimes are UTC unless they have an offset.";
    Form::new(
        "Custom time window",
        introduction,
        fields,
        |[from, to], now| Window::from_ends(from, to, now).map(set_window),
    )
}

fn set_window(window: Window) -> Intent {
    Intent::apply(|app| match app.pane {
        PaneName::Sessions => app.sessions.set_window(window),
        PaneName::Inbox => app.findings.set_window(window),
        _ => app.audit.set_window(window, app.now),
    })
}
