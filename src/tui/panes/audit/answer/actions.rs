//! What the user can do with an answer, and how its rows reach the pane.

use super::Answer;
use crate::features::search::Update;
use crate::formats::export::ExportFormat;
use crate::formats::table::to_text;
use crate::model::error::Result;
use crate::model::query::{both, quote_field};
use crate::model::question::{Role, Table, Value, value_term};
use crate::model::text::counted;
use crate::model::time::{Micros, Time};
use crate::tui::action::{Action, Command};
use crate::tui::effect::Outbox;
use crate::tui::panes::audit::AuditPane;
use crate::tui::panes::audit::view::{View, Window, negated};
use crate::tui::widgets::dialog::{Intent, Item, Menu, Notice};

pub const COPY: Command = Command {
    needs: &[],
    run: |app| {
        let formats = [
            ("m", "Markdown", ExportFormat::Markdown),
            ("c", "CSV", ExportFormat::Csv),
            ("j", "JSON", ExportFormat::Json),
        ];
        let items = formats.map(|(key, name, format)| {
            let copy = Intent::apply(move |app| app.audit.copy_answer(format, &mut app.out));
            Item::new(key, name, "", copy)
        });
        app.out
            .open(Menu::keyed("Copy the table as…", items.into()));
    },
};

impl Answer {
    /// The names and the values that the selected row or series is grouped by.
    fn selected_key(&self) -> Option<Vec<(&str, &Value<'static>)>> {
        let grid = self.grid.as_ref()?;
        let columns = grid.table.columns.iter();
        let is_key = |role: Role| role == Role::Key;
        Some(match self.chart.as_ref().filter(|_| self.shows_chart()) {
            Some(chart) => {
                let names = columns.filter(|column| is_key(column.role));
                names
                    .map(|column| column.name.as_str())
                    .zip(chart.selected_key()?)
                    .collect()
            }
            None => {
                let cells = columns.zip(&grid.selected()?.cells);
                let keys = cells.filter(|(column, _)| is_key(column.role));
                keys.map(|(column, value)| (column.name.as_str(), value))
                    .collect()
            }
        })
    }

    /// When the selected bar or row starts and ends, if it is a bin of time.
    fn selected_times(&self) -> Option<std::ops::Range<Micros>> {
        if let Some(chart) = self.chart.as_ref().filter(|_| self.shows_chart()) {
            return Some(chart.selected_times());
        }
        let grid = self.grid.as_ref()?;
        let column = grid
            .table
            .columns
            .iter()
            .position(|column| column.role == Role::Bin)?;
        match grid.selected()?.cells[column] {
            Value::Time(start) => Some(start..grid.table.bins.as_ref()?.end(start)),
            _ => None,
        }
    }
}

impl AuditPane {
    pub(in crate::tui::panes::audit) fn act_on_answer(
        &mut self,
        action: Action,
        now: Time,
        out: &mut Outbox,
    ) {
        let Some(answer) = self.answer.as_mut().filter(|answer| !answer.is_stale) else {
            return;
        };
        let shows_chart = answer.shows_chart();
        match (action, &mut answer.chart, &mut answer.grid) {
            (Action::Open, ..) => self.open_entries_behind(now, out),
            (Action::Hide, ..) => self.hide_group(now, out),
            (Action::Zoom, Some(chart), _) => {
                let times = chart.selected_times();
                let window = Window::Between(times.start.to_time(), times.end.to_time());
                self.drill_down(
                    View {
                        window,
                        ..self.view.clone()
                    },
                    now,
                );
            }
            (Action::Chart, Some(_), _) => answer.prefers_table = !answer.prefers_table,
            (Action::Chart, None, _) => self.chart_groups(now, out),
            (_, Some(chart), _) if shows_chart => chart.act(action),
            (_, _, Some(grid)) => {
                let has_new_order = grid.act(action);
                // Rows that were left out may come first in the new order.
                if has_new_order && grid.table.is_cut {
                    answer.asked_order = grid.sort_stage().unwrap_or_default();
                    answer.restart();
                }
            }
            _ => {}
        }
    }

    /// The query for the entries behind the selected row or bar.
    fn entries_behind(&self, now: Time) -> Option<String> {
        let answer = self.answer.as_ref()?;
        let grid = answer.grid.as_ref()?;
        let question = self.parse(&self.filter_in_zone(now), now).ok()?;
        match answer.chart.as_ref().filter(|_| answer.shows_chart()) {
            Some(chart) => {
                let times = chart.selected_times();
                question.entries_in_bins(&grid.table, times, chart.only_series())
            }
            None => question.entries_behind(&grid.table, grid.selected()?),
        }
    }

    fn open_entries_behind(&mut self, now: Time, out: &mut Outbox) {
        let Some(filter) = self.entries_behind(now) else {
            return out.show_error("This row does not stand for a set of entries");
        };
        // A filter's own times override a "last…" window, but the first bin was counted only within it.
        let from = self.list.resolved.from;
        let times = self.answer.as_ref().and_then(Answer::selected_times);
        let starts_earlier = times
            .zip(from)
            .is_some_and(|(times, from)| times.start < from.into());
        let window = match starts_earlier {
            true => Window::Between(from, self.list.resolved.to),
            false => self.view.window.clone(),
        };
        let tab = self.view.tab;
        self.drill_down(
            View {
                filter,
                window,
                tab,
            },
            now,
        );
    }

    /// A column may have been given the name of another field, so its name is not enough.
    fn field_behind(&self, column: &str, now: Time) -> Option<String> {
        let question = self.parse(&self.view.filter, now).ok()?;
        question.field_behind(column).map(String::from)
    }

    /// Leaves the entries of the selected row or series out of the question.
    fn hide_group(&mut self, now: Time, out: &mut Outbox) {
        let key = self
            .answer
            .as_ref()
            .and_then(Answer::selected_key)
            .unwrap_or_default();
        let terms = key.iter().map(|(name, value)| {
            let field = self.field_behind(name, now)?;
            value_term(&quote_field(&field), value)
        });
        let term = match terms.collect::<Option<Vec<String>>>().as_deref() {
            Some([]) => return out.show_error("Choose a group to hide"),
            Some([term]) => negated(term),
            Some(terms) => format!("-({})", terms.join(" ")),
            None => return out.show_error("That is not a field of the entries; use a where stage"),
        };
        let filter = both(&self.view.filter, &term);
        self.drill_down(
            View {
                filter,
                ..self.view.clone()
            },
            now,
        );
    }

    /// Counts the same groups over time.
    fn chart_groups(&mut self, now: Time, out: &mut Outbox) {
        let table = self.answer.as_ref().and_then(Answer::table);
        let mut columns = table.into_iter().flat_map(|table| &table.columns);
        let key = columns.find(|column| column.role == Role::Key);
        let Some(name) = key.map(|column| column.name.clone()) else {
            return self.ask_about_matches("timechart count", now);
        };
        match self.field_behind(&name, now) {
            Some(field) => {
                self.ask_about_matches(&format!("timechart count by {}", quote_field(&field)), now)
            }
            None => out.show_error(format!("Group with | timechart count by {name} instead")),
        }
    }

    fn copy_answer(&self, format: ExportFormat, out: &mut Outbox) {
        let answer = self.answer.as_ref();
        let answer = answer.filter(|answer| answer.computation.is_complete());
        let Some(grid) = answer.and_then(|answer| answer.grid.as_ref()) else {
            return out.show_error("There is no complete answer to copy");
        };
        let rows = counted(grid.table.rows.len() as u64, "row", "rows");
        let title = match grid.table.is_cut {
            true => format!("Only the first {rows}; an export has them all"),
            false => rows,
        };
        match to_text(&grid.sorted_table(), format) {
            Ok(text) => Notice::copy(&title, text, out),
            Err(error) => out.show_error(error),
        }
    }

    pub(super) fn on_answer_update(&mut self, update: Update) {
        if self
            .answer
            .as_mut()
            .is_some_and(|answer| answer.on_update(update))
        {
            self.list_answer();
        }
    }

    pub(super) fn on_answer(
        &mut self,
        result: Result<Table>,
        is_remote: bool,
        now: Time,
        out: &mut Outbox,
    ) {
        let Some(answer) = &mut self.answer else {
            return;
        };
        if !answer.on_result(result, is_remote, now) {
            return;
        }
        let has_found = |table: &Table| table.matched > 0 && !table.rows.is_empty();
        if answer.table().is_some_and(has_found) {
            self.remember_filter(out);
        }
        self.list_answer();
    }

    /// Hands the answer to the list, which shows its rows if they are entries.
    pub(in crate::tui::panes::audit) fn list_answer(&mut self) {
        let answer = self
            .answer
            .as_ref()
            .filter(|answer| !answer.matched_nothing());
        if let Some(table) = answer.and_then(Answer::table) {
            self.list.show_answer(table);
        }
    }
}
