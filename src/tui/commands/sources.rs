//! Listing where entries come from, and forgetting a source.

use crate::features::ingest::{ListSources, RemoveSource};
use crate::model::query::quote;
use crate::model::source::{Source, UNNAMED};
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::job::Job;
use crate::tui::panes::audit::view::View;
use crate::tui::widgets::dialog::{Intent, Item, Menu};

pub const LIST: Command = Command {
    needs: &[ListSources::SPEC],
    run: |app| app.look_up(ListSources {}, |_, sources| list_menu(&sources)),
};

pub const REMOVE: Command = Command {
    needs: &[ListSources::SPEC, RemoveSource::SPEC],
    run: |app| app.look_up(ListSources {}, |_, sources| remove_menu(&sources)),
};

/// In a fleet, most sources have the same name.
fn label(source: &Source) -> String {
    match &source.sender {
        Some(sender) => format!("{} {}", sender.host, source.name),
        None => source.name.clone(),
    }
}

fn list_menu(sources: &[Source]) -> Menu {
    let item = |source: &Source| {
        if source.is_desktop_folder() {
            let show_sessions = Intent::Act(Action::SessionsPane);
            return Item::new("", &label(source), &source.summary(), show_sessions);
        }
        let filter = match &source.sender {
            Some(sender) => format!("host:{}", quote(&sender.host)),
            None if source.name == UNNAMED => "-source:*".into(),
            None => format!("source:{}", quote(&source.name)),
        };
        let show_entries = Intent::apply(|app| app.drill_down(View::matching(filter)));
        Item::new("", &label(source), &source.summary(), show_entries)
    };
    let mut items: Vec<_> = sources.iter().map(item).collect();
    items.push(Item::action("import or follow…", Action::Import));
    if !sources.is_empty() {
        items.push(Item::action("forget one…", Action::RemoveSource));
    }
    Menu::searchable("Sources", items)
}

fn remove_menu(sources: &[Source]) -> Menu {
    let items = sources.iter().map(|source| {
        let name = match source.host() {
            Some(_) => source.origin.clone(),
            None => source.name.clone(),
        };
        let question =
            format!("Forget {name}? Its entries stay, but a follower would read its file anew.");
        let remove = RemoveSource { name: name.clone() };
        let job = Job::run(remove, move |_| format!("Forgot {name}"));
        Item::new(
            "",
            &label(source),
            &source.summary(),
            Intent::confirm(question, job),
        )
    });
    Menu::searchable("Forget a source", items.collect())
}
