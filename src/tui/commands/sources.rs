//! Listing where entries come from, and forgetting a source.

use crate::features::ingest::{ListSources, RemoveSource};
use crate::model::query::quote;
use crate::model::source::{Source, UNNAMED};
use crate::model::text::{counted, thousands};
use crate::model::time::Micros;
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::job::Job;
use crate::tui::panes::audit::view::View;
use crate::tui::widgets::dialog::{Intent, Item, Menu};

pub const LIST: Command = Command {
    needs: &[ListSources::SPEC],
    run: |app| {
        app.look_up(ListSources {}, |_, sources| {
            list_menu(sources, Micros::now())
        })
    },
};

pub const REMOVE: Command = Command {
    needs: &[ListSources::SPEC, RemoveSource::SPEC],
    run: |app| {
        app.look_up(ListSources {}, |_, sources| {
            remove_menu(sources, Micros::now())
        })
    },
};

/// In a fleet, most sources have the same name.
fn label(source: &Source) -> String {
    match &source.sender {
        Some(sender) => format!("{} {}", sender.host, source.name),
        None => source.name.clone(),
    }
}

/// Host names are long, so what matters of a host must fit in the few columns that are left.
fn detail(source: &Source, now: Micros) -> String {
    let (Some(sender), Some(state)) = (&source.sender, source.state()) else {
        return source.summary();
    };
    let silence = (now - sender.heard_at).roughly();
    let lag = source.lag().map(|lag| format!(", lag {}", lag.roughly()));
    let lag = lag.unwrap_or_default();
    format!("{state}, heard {silence} ago{lag}; from {}", source.origin)
}

fn is_offline(source: &Source) -> bool {
    source.is_online() == Some(false)
}

fn list_menu(mut sources: Vec<Source>, now: Micros) -> Menu {
    sources.sort_by_key(|source| !is_offline(source));
    let item = |source: &Source| {
        if source.is_desktop_folder() {
            let show_sessions = Intent::Act(Action::SessionsPane);
            return Item::new("", &label(source), &detail(source, now), show_sessions);
        }
        let filter = match &source.sender {
            Some(sender) => format!("host:{}", quote(&sender.host)),
            None if source.name == UNNAMED => "-source:*".into(),
            None => format!("source:{}", quote(&source.name)),
        };
        let show_entries = Intent::apply(|app| app.drill_down(View::matching(filter)));
        Item::new("", &label(source), &detail(source, now), show_entries)
    };
    let mut items: Vec<_> = sources.iter().map(item).collect();
    items.push(Item::action("import or follow…", Action::Import));
    if !sources.is_empty() {
        items.push(Item::action("forget one…", Action::RemoveSource));
    }
    let title = match sources.iter().filter(|source| is_offline(source)).count() {
        0 => "Sources".to_string(),
        offline => format!("Sources: {} offline", thousands(offline as u64)),
    };
    Menu::searchable(&title, items)
}

fn remove_menu(mut sources: Vec<Source>, now: Micros) -> Menu {
    sources.sort_by_key(|source| !is_offline(source));
    let items = sources.iter().map(|source| {
        let (name, question) = removal(source, &sources);
        let remove = RemoveSource { name: name.clone() };
        let job = Job::run(remove, move |_| format!("Forgot {name}"));
        let confirm = Intent::confirm(question, job);
        Item::new("", &label(source), &detail(source, now), confirm)
    });
    Menu::searchable("Forget a source", items.collect())
}

/// The name or origin to remove `source` by, and what to ask first. Either can stand for others
/// too, and an imported file has the same name as every host that sends syslog.
fn removal(source: &Source, all: &[Source]) -> (String, String) {
    let Source { name, origin, .. } = source;
    if source.host().is_some() {
        let effect = match source.sender {
            Some(_) => "its silence is no longer noticed",
            None => "a follower would read its file anew",
        };
        let question = format!("Forget {origin}? Its entries stay, but {effect}.");
        return (origin.clone(), question);
    }
    if all.iter().filter(|other| other.name == *name).count() == 1 {
        return (name.clone(), format!("Forget {name}? Its entries stay."));
    }
    let count = all.iter().filter(|other| other.origin == *origin).count();
    let sources = counted(count as u64, "source", "sources");
    let question = format!("Forget {sources} from {origin}? The entries stay.");
    (origin.clone(), question)
}
