//! Switching, adding and removing organisations, and searching them all.

use crate::features::search::SearchEntries;
use crate::features::settings::{AddOrg, ListOrgs, RemoveOrg};
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::summary::EntrySummary;
use crate::model::text::count_of_entries;
use crate::operation::{CONTINUE, DEFAULT_ORG, Operation, StreamingOperation};
use crate::storage::OrgSummary;
use crate::tui::action::{Action, Command};
use crate::tui::backend::Backend;
use crate::tui::effect::{Effect, Slot};
use crate::tui::job::Job;
use crate::tui::task::Task;
use crate::tui::widgets::dialog::{Field, Form, Intent, Item, Menu, optional, required};
use crate::tui::widgets::zone::Zone;

const MAX_MATCHES: usize = 500;

pub const SWITCH: Command = Command {
    needs: &[ListOrgs::SPEC],
    run: |app| app.look_up(ListOrgs {}, |app, orgs| switch_menu(&orgs, &app.org)),
};

pub const ADD: Command = Command {
    needs: &[AddOrg::SPEC],
    run: |app| app.out.open(add_form()),
};

pub const REMOVE: Command = Command {
    needs: &[RemoveOrg::SPEC, ListOrgs::SPEC],
    run: |app| app.look_up(ListOrgs {}, |app, orgs| remove_menu(&orgs, &app.org)),
};

pub const SEARCH_ALL: Command = Command {
    needs: &[SearchEntries::SPEC],
    run: |app| {
        let query = app.audit.query().to_owned();
        let task = Task::new(
            |backend, _| search_all(backend, query),
            |app, result| {
                let menu = result.map(|matches| matches_menu(&matches, app.zone));
                app.out.open_or_show_error(menu);
            },
        );
        app.out.start(Slot::Lookup, task);
    },
};

fn switch_to(slug: &str) -> Intent {
    let effect = Effect::SwitchOrg(slug.to_owned());
    Intent::apply(|app| app.out.effects.push(effect))
}

fn org_item(org: &OrgSummary, intent: Intent) -> Item {
    Item::new(
        "",
        &org.slug,
        &count_of_entries(org.entries.0 as u64),
        intent,
    )
}

fn switch_menu(orgs: &[OrgSummary], current: &str) -> Menu {
    let items = orgs.iter().map(|org| org_item(org, switch_to(&org.slug)));
    let search = Item::new(
        "",
        "search them all…",
        "with the current filter",
        Intent::Act(Action::SearchEverywhere),
    );
    let add = Item::action("add one…", Action::AddOrg);
    let mut menu = Menu::searchable("Organisations", items.chain([search, add]).collect());
    menu.cursor = orgs.iter().position(|org| org.slug == current).unwrap_or(0);
    menu
}

fn add_form() -> Form {
    let fields = [
        Field::text("Slug", "", "acme"),
        Field::text("Account", "", "default"),
    ];
    let introduction = "It gets a log, a policy and saved queries of its own.";
    Form::new(
        "Add an organisation",
        introduction,
        fields,
        |[slug, account], _| {
            let add = AddOrg {
                slug: required(0, slug, "a slug")?,
                account: optional(account),
            };
            Ok(Intent::Run(Job::run(add, |org| {
                format!("Added {}", org.slug)
            })))
        },
    )
}

fn remove_menu(orgs: &[OrgSummary], current: &str) -> Menu {
    let removable = orgs
        .iter()
        .filter(|org| org.slug != DEFAULT_ORG && org.slug != current);
    let items = removable.map(|org| {
        let slug = org.slug.clone();
        let question = format!("Remove the organisation {slug}? Its entries stay in the database.");
        let remove = RemoveOrg { slug: slug.clone() };
        let job = Job::run(remove, move |()| format!("Removed {slug}"));
        org_item(org, Intent::confirm(question, job))
    });
    Menu::searchable("Remove another organisation", items.collect())
}

/// The latest matches, each with its organisation.
async fn search_all(backend: Backend, query: String) -> Result<Vec<(String, EntrySummary)>> {
    let mut matches = Vec::new();
    let mut keep = |document: &Document<'_>| {
        if let Some((org, _)) = document.stored {
            matches.push((org.to_owned(), EntrySummary::of(document)));
        }
        CONTINUE
    };
    backend
        .client()?
        .search(
            SearchEntries {
                everywhere: true,
                ..SearchEntries::newest(&query, MAX_MATCHES)
            },
            &mut keep,
        )
        .await?;
    Ok(matches)
}

fn matches_menu(matches: &[(String, EntrySummary)], zone: Zone) -> Menu {
    let items = matches.iter().map(|(org, entry)| {
        let facts = [
            &zone.format(entry.position.time, "%b %d %T"),
            &entry.actor,
            &entry.action,
            &entry.resource,
            &entry.outcome,
        ];
        let facts: Vec<_> = facts
            .into_iter()
            .map(String::as_str)
            .filter(|fact| !fact.is_empty())
            .collect();
        Item::new("", org, &facts.join("  "), switch_to(org))
    });
    Menu::searchable(
        "The latest matches in all your organisations; Enter goes there",
        items.collect(),
    )
}
