//! Listing the log formats, and showing the mapping of one.

use crate::formats::{ListedFormat, Mapping};
use crate::tui::action::Command;
use crate::tui::widgets::dialog::{Intent, Item, Menu, Notice};

pub const LIST: Command = Command {
    needs: &[],
    run: |app| {
        let items = ListedFormat::all(&app.mappings).iter().map(item).collect();
        app.out.open(Menu::searchable("Formats", items));
    },
};

fn item(format: &ListedFormat<'_>) -> Item {
    let name = format.name.to_owned();
    let toml = format.toml().into_owned();
    let mapping = format.mapping.cloned();
    let show = Intent::apply(move |app| match mapping {
        Some(mapping) => Notice::copy(&name, with_test_report(&mapping, &toml), &mut app.out),
        None => app.out.open(Notice::value(&name, &toml)),
    });
    let detail = match format.defined_by {
        "config" => format!("from the config  {}", format.title),
        _ => format.title.into(),
    };
    Item::new("", format.name, &detail, show)
}

/// The report stands in comments, so that the whole can still be pasted into the config.
fn with_test_report(mapping: &Mapping, toml: &str) -> String {
    let lines = mapping.test().lines().into_iter();
    let comments: String = lines.map(|line| format!("# {line}\n")).collect();
    comments + toml
}
