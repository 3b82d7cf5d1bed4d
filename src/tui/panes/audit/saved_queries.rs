//! Applying, saving and removing saved queries.

use crate::features::settings::{ListSavedQueries, RemoveQuery, SaveQuery};
use crate::model::columns::ListLayout;
use crate::model::query::SavedQueries;
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::app::App;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::job::Job;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Item, Menu, required};

static ORDERS: [&str; 2] = ["newest first", "oldest first"];

pub const LIST: Command = Command {
    needs: &[ListSavedQueries::SPEC],
    run: |app| open_menu(app, list_menu),
};

pub const SAVE: Command = Command {
    needs: &[SaveQuery::SPEC],
    run: |app| {
        app.out.open(save_form(
            &app.audit.query_to_keep(),
            app.audit.list.layout(),
        ))
    },
};

pub const REMOVE: Command = Command {
    needs: &[RemoveQuery::SPEC],
    run: |app| open_menu(app, remove_menu),
};

/// Refreshes the copy that the pane parses and completes filters with.
pub fn fetch_saved_queries(out: &mut Outbox) {
    out.run(
        Slot::SavedQueries,
        ListSavedQueries {},
        |app, result| match result {
            Ok(saved) => {
                app.audit.set_saved_queries(saved);
                app.audit.retry_early_filter(app.now, &mut app.out);
            }
            Err(error) => tracing::debug!(%error, "cannot read the saved queries"),
        },
    );
}

fn open_menu(app: &mut App, build: fn(&SavedQueries) -> Menu) {
    app.look_up(ListSavedQueries {}, move |app, saved| {
        let menu = build(&saved.queries);
        app.audit.set_saved_queries(saved);
        menu
    });
}

fn list_menu(saved: &SavedQueries) -> Menu {
    let item = |(name, query): (&String, &String)| {
        let filter = format!("@{name}");
        let apply = Intent::apply(|app| app.audit.set_filter(filter, app.now));
        Item::new("", &format!("@{name}"), query, apply)
    };
    let mut items: Vec<Item> = saved.iter().map(item).collect();
    items.push(Item::action("save the current filter…", Action::SaveQuery));
    if !saved.is_empty() {
        items.push(Item::action("remove one…", Action::RemoveQuery));
    }
    Menu::searchable("Saved queries", items)
}

fn save_form(filter: &str, layout: &ListLayout) -> Form {
    let fields = [
        Field::text("Name", "", "failed-logins"),
        Field::text("Query", filter, "action:auth.login outcome:failure"),
        Field::text("Columns", &layout.columns.to_string(), "automatic"),
        Field::choice("Order", &ORDERS).chosen(ORDERS[usize::from(layout.oldest_first)]),
    ];
    let introduction = "Everyone in the organisation can then use it as @name.";
    Form::new(
        "Save a query",
        introduction,
        fields,
        |[name, query, columns, order], _| {
            let save = SaveQuery {
                name: required(0, name, "a name")?,
                query: required(1, query, "a query")?,
                layout: ListLayout {
                    columns: columns
                        .parse()
                        .map_err(|reason: String| FieldError::new(2, reason))?,
                    oldest_first: order == ORDERS[1],
                },
            };
            let done = format!("Saved as @{}", name.trim_start_matches('@'));
            Ok(Intent::Run(Job::run(save, |()| done)))
        },
    )
}

fn remove_menu(saved: &SavedQueries) -> Menu {
    let items = saved.iter().map(|(name, query)| {
        let question = format!("Remove the saved query @{name}?\n\n{query}");
        let done = format!("Removed @{name}");
        let job = Job::run(RemoveQuery { name: name.clone() }, |()| done);
        Item::new(
            "",
            &format!("@{name}"),
            query,
            Intent::confirm(question, job),
        )
    });
    Menu::searchable("Remove a saved query", items.collect())
}
