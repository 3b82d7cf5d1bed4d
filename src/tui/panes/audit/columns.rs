//! Adding and removing columns, and choosing the order of the list.

use std::collections::BTreeSet;

use super::AuditPane;
use crate::features::search::{GetVocabulary, Vocabulary};
use crate::model::columns::{Column, ColumnChoice, ListLayout};
use crate::model::json::Json;
use crate::operation::Operation;
use crate::tui::action::{Command, Scope};
use crate::tui::effect::Outbox;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Item, Menu};

/// A huge entry offers no more of its fields than this.
const MAX_FIELDS_OF_ENTRY: usize = 2000;

pub const CHOOSE: Command = Command {
    needs: &[GetVocabulary::SPEC],
    run: |app| {
        let detail = app
            .audit
            .selected_detail()
            .filter(|_| app.audit.scope == Scope::Detail);
        match detail.and_then(|detail| detail.field_under_cursor()) {
            Some((field, _)) => {
                let field = field.replace('"', "");
                app.audit.toggle_column(&field, &mut app.out);
            }
            None => app.look_up(GetVocabulary {}, |app, known| {
                app.audit.columns_menu(&known)
            }),
        }
    },
};

/// The layout of a saved query is in use.
pub struct BorrowedLayout {
    saved: ListLayout,
    /// What to return to once the filter no longer names that query.
    own: ListLayout,
}

impl AuditPane {
    /// Takes the layout of a saved query that the filter has come to name, or gives it back.
    pub(super) fn follow_saved_layout(&mut self) {
        let saved = self.saved_layouts.of_query(&self.view.filter).cloned();
        if saved.as_ref()
            == self
                .borrowed_layout
                .as_ref()
                .map(|borrowed| &borrowed.saved)
        {
            return;
        }
        let borrowed = self.borrowed_layout.take();
        let own = borrowed.map_or_else(|| self.list.layout().clone(), |borrowed| borrowed.own);
        self.list.set_layout(saved.clone().unwrap_or(own.clone()));
        self.borrowed_layout = saved.map(|saved| BorrowedLayout { saved, own });
    }

    pub(super) fn reverse_order(&mut self, out: &mut Outbox) {
        let mut layout = self.list.layout().clone();
        layout.oldest_first = !layout.oldest_first;
        out.show_message(if layout.oldest_first {
            "Oldest first"
        } else {
            "Newest first"
        });
        self.list.set_layout(layout);
    }

    fn set_columns(&mut self, columns: ColumnChoice) {
        let oldest_first = self.list.layout().oldest_first;
        self.list.set_layout(ListLayout {
            columns,
            oldest_first,
        });
        self.list_answer();
    }

    fn shows_column(&self, column: &Column) -> bool {
        let table = self.table.as_ref();
        self.list.layout().columns.added().contains(column)
            || table.is_some_and(|table| table.arrangement.shows(column))
    }

    pub(super) fn toggle_column(&mut self, field: &str, out: &mut Outbox) {
        let mut columns = self.list.layout().columns.clone();
        let changed = Column::named(field).and_then(|column| {
            if self.shows_column(&column) {
                columns.remove(column);
                Ok("Removed")
            } else {
                columns.add(column).map(|()| "Added")
            }
        });
        match changed {
            Ok(verb) => {
                out.show_message(format!("{verb} the column {field}"));
                self.set_columns(columns);
            }
            Err(reason) => out.show_error(reason),
        }
    }

    /// The columns on show, then the fields of the selected entry, then those of recent entries.
    fn columns_menu(&self, known: &Vocabulary) -> Menu {
        let choice = &self.list.layout().columns;
        let selected = self.list.selected();
        let usual = Column::STANDARD.iter().chain(choice.added()).map(|column| {
            let value = selected.map(|row| column.value(row)).unwrap_or_default();
            (column.name().to_owned(), value.into_owned())
        });
        let mut fields: Vec<(String, String)> = usual.collect();
        if let Some(detail) = self.selected_detail() {
            add_fields(&detail.entry, "", &mut fields);
        }
        fields.extend(known.0.iter().map(|(path, counts)| {
            let commonest = counts
                .ranked()
                .first()
                .map(|(value, _)| (*value).to_owned());
            (path.clone(), commonest.unwrap_or_default())
        }));

        let mut seen = BTreeSet::new();
        let mut rows: Vec<(bool, String, String)> = Vec::new();
        for (field, example) in fields {
            if let Ok(column) = Column::named(&field)
                && seen.insert(field.clone())
            {
                rows.push((self.shows_column(&column), field, example));
            }
        }
        rows.sort_by_key(|(is_shown, ..)| !is_shown);
        let shown = rows.iter().filter(|(is_shown, ..)| *is_shown).count();
        let mut items: Vec<Item> = rows
            .into_iter()
            .map(|(is_shown, field, example)| {
                let name = field.clone();
                let toggle = Intent::apply(move |app| app.audit.toggle_column(&name, &mut app.out));
                Item::new(if is_shown { "✓" } else { "" }, &field, &example, toggle)
            })
            .collect();
        let form = list_form(choice);
        items.insert(
            shown,
            Item::new(
                "",
                "type a list…",
                "any fields, in any order",
                Intent::open(|| form),
            ),
        );
        if !choice.is_automatic() {
            let reset = Intent::apply(|app| app.audit.set_columns(ColumnChoice::default()));
            items.insert(
                shown,
                Item::new("", "automatic", "undo your changes", reset),
            );
        }
        Menu::searchable("Add or remove a column", items)
    }
}

/// Adds the path and the value of everything in `value` that has a text.
fn add_fields(value: &Json<'_>, path: &str, fields: &mut Vec<(String, String)>) {
    if fields.len() >= MAX_FIELDS_OF_ENTRY {
        return;
    }
    fields.extend(value.text().map(|text| (path.to_owned(), text.to_owned())));
    for item in value.items() {
        add_fields(item, path, fields);
    }
    for (key, member) in value.members() {
        let dot = if path.is_empty() { "" } else { "." };
        add_fields(member, &format!("{path}{dot}{key}"), fields);
    }
}

fn list_form(current: &ColumnChoice) -> Form {
    let fields = [Field::text("Columns", &current.to_string(), "automatic")];
    let introduction =
        "time,actor,message lists them all. +ip,-resource adjusts the automatic ones.";
    Form::new("Columns", introduction, fields, |[text], _| {
        let columns: ColumnChoice = text
            .parse()
            .map_err(|reason: String| FieldError::new(0, reason))?;
        Ok(Intent::apply(|app| app.audit.set_columns(columns)))
    })
}
