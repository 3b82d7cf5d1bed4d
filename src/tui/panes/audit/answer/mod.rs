//! The answer to a question: asking for it, keeping it fresh, and the user's place in it.

mod actions;
mod chart;
mod chart_drawing;
mod grid;
mod grid_drawing;

use chrono_tz::Tz;
use ratatui::Frame;
use ratatui::layout::Rect;

use super::computation::Computation;
use super::view::ResolvedView;
use crate::features::search::{AskQuestion, Update};
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::question::{Chart, Shape, Table, TableRow};
use crate::model::text::{counted, thousands};
use crate::model::time::Time;
use crate::tui::backend::Backend;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::task::{Task, Updates};
use crate::tui::widgets::context::DrawContext;
use chart::ChartView;
use grid::Grid;

pub use actions::COPY;

/// Through a server, asking for more rows than this would be an export.
const MAX_ROWS: usize = 1000;
/// A chart needs all of its rows, so it may ask for this many.
const MAX_CHART_ROWS: usize = 200_000;

#[derive(Default)]
pub struct Answer {
    pub computation: Computation,
    /// The last rows that arrived. They stay on screen until better ones do.
    grid: Option<Grid>,
    chart: Option<ChartView>,
    /// The rows belong to an earlier question.
    pub is_stale: bool,
    /// The rows count only the entries that have been read so far.
    pub has_partial: bool,
    /// A chart is shown as a table.
    prefers_table: bool,
    needs_every_row: bool,
    adds_up: bool,
    sorted_column: Option<usize>,
    /// Sorts a table that is too long to be sorted here.
    asked_order: String,
}

impl Answer {
    /// A new question's answer. It shows the rows of the previous one for now.
    pub fn replacing(previous: Option<Self>) -> Self {
        let previous = previous.unwrap_or_default();
        Self {
            grid: previous.grid,
            chart: previous.chart,
            is_stale: true,
            ..Self::default()
        }
    }

    /// The same question, on other entries: the order and the choice of table or chart stay.
    pub fn restart(&mut self) {
        self.computation.restart();
        self.has_partial = false;
    }

    /// As `restart`, for a question on which this answer must stay, to come back to.
    pub fn fork(&self) -> Self {
        let mut fork = Self {
            prefers_table: self.prefers_table,
            adds_up: self.adds_up,
            sorted_column: self.sorted_column,
            asked_order: self.asked_order.clone(),
            ..Self::default()
        };
        if let Some(grid) = self.grid.as_ref().filter(|_| !self.is_stale) {
            fork.show(grid.table.clone());
            fork.grid.iter_mut().for_each(|own| own.sort_like(grid));
        }
        fork
    }

    /// The rows, unless they belong to an earlier question.
    pub fn table(&self) -> Option<&Table> {
        let grid = self.grid.as_ref().filter(|_| !self.is_stale)?;
        Some(&grid.table)
    }

    /// Whether the rows are whole entries, which the list shows.
    pub fn is_entries(&self) -> bool {
        let grid = self.grid.as_ref();
        grid.is_some_and(|grid| grid.table.shape == Shape::Entries)
    }

    pub fn has_rows_to_draw(&self) -> bool {
        self.grid.is_some() && !self.is_entries()
    }

    pub fn shows_chart(&self) -> bool {
        self.chart.is_some() && !self.prefers_table
    }

    /// Whether a chart cannot be drawn until the user asks for the rest of its rows.
    pub fn is_cut_chart(&self) -> bool {
        let is_cut = |table: &Table| {
            table.shape == Shape::Chart && table.is_cut && table.rows.len() <= MAX_ROWS
        };
        self.computation.is_complete() && self.table().is_some_and(is_cut)
    }

    /// The user has asked again, so a long chart may fetch all of its rows.
    pub fn allow_every_row(&mut self) {
        let is_long_chart = |table: &Table| {
            table.shape == Shape::Chart && (table.is_cut || table.rows.len() > MAX_ROWS)
        };
        if !self.computation.has_failed() && self.table().is_some_and(is_long_chart) {
            self.needs_every_row = true;
        }
    }

    /// Whether the filter is known to match no entry, and no stage has made a row of that.
    pub fn matched_nothing(&self) -> bool {
        let is_empty = |table: &Table| table.matched == 0 && table.rows.is_empty();
        self.computation.is_complete() && self.table().is_some_and(is_empty)
    }

    /// `question`, with a stage for the order that the user has chosen.
    pub fn in_shown_order(&self, question: &str) -> String {
        let grid = self.grid.as_ref().filter(|_| !self.is_stale);
        let order = grid.and_then(Grid::sort_stage).unwrap_or_default();
        format!("{question} {order}").trim().to_owned()
    }

    /// How many rows there are, and how long they took.
    pub fn summary(&self, is_brief: bool) -> String {
        let table = self.table().filter(|_| self.computation.is_complete());
        let Some(table) = table else {
            let is_running = self.computation.is_running();
            return if is_running { "asking…" } else { "no answer" }.into();
        };
        let rows = match table.rows.len() as u64 {
            rows if table.is_cut => format!("first {} rows", thousands(rows)),
            rows => counted(rows, "row", "rows"),
        };
        if is_brief {
            return rows;
        }
        let entries = counted(table.matched, "entry", "entries");
        format!("{rows} from {entries} · {}", self.computation.duration())
    }

    pub fn fetch_missing(&mut self, view: &ResolvedView, head: Seq, now: Time, out: &mut Outbox) {
        let Some(question) = view
            .question
            .as_ref()
            .filter(|_| self.computation.take_due(head, now))
        else {
            return;
        };
        self.adds_up = view.adds_up;
        self.sorted_column = view.sorted_column;
        let ask = AskQuestion {
            query: format!("{question} {}", self.asked_order).trim().to_owned(),
            everywhere: false,
            limit: Some(if self.needs_every_row {
                MAX_CHART_ROWS
            } else {
                MAX_ROWS
            }),
        };
        let work = |backend: Backend, updates: Updates| async move {
            let report = |update| updates.send(move |app| app.audit.on_answer_update(update));
            backend.ask(ask, &report).await
        };
        let task = Task::new(work, |app, result| {
            app.audit
                .on_answer(result, app.is_remote(), app.now, &mut app.out)
        });
        out.start(Slot::Answer, task);
    }

    /// Returns whether there are new rows.
    pub fn on_update(&mut self, update: Update) -> bool {
        match update {
            Update::Progress(progress) => drop(self.computation.report(Some(progress))),
            Update::Partial(table) if self.computation.report(None) => {
                self.has_partial = true;
                self.show(table);
                return true;
            }
            Update::Partial(_) | Update::Rows(_) => {}
        }
        false
    }

    /// Returns whether there are new rows.
    pub fn on_result(&mut self, result: Result<Table>, is_remote: bool, now: Time) -> bool {
        let had_every_row = self.needs_every_row;
        // A server logs each such request as an export, so the user asks for each.
        self.needs_every_row &= !is_remote;
        let Some(table) = self.computation.finish(result, now) else {
            return false;
        };
        self.has_partial = false;
        // A server logs a large answer as an export, so that is not repeated behind the user's back.
        let weight: usize = table.rows.iter().map(TableRow::weight).sum();
        self.computation.is_manual = is_remote && weight > MAX_ROWS;
        if table.shape == Shape::Chart && table.is_cut && !had_every_row && !is_remote {
            self.needs_every_row = true;
            self.computation.restart();
        }
        self.show(table);
        true
    }

    fn show(&mut self, table: Table) {
        let is_same_question = !std::mem::take(&mut self.is_stale);
        let is_drawable = !table.is_cut || self.computation.is_running();
        let chart = Chart::of(&table).zip(table.bins).filter(|_| is_drawable);
        let previous = self.chart.take().filter(|_| is_same_question);
        self.chart =
            chart.map(|(chart, bins)| ChartView::new(chart, bins, &table, self.adds_up, previous));
        let previous = self.grid.take().filter(|_| is_same_question);
        self.grid = Some(Grid::new(table, self.sorted_column, previous));
    }

    pub fn draw(
        &mut self,
        frame: &mut Frame<'_>,
        area: Rect,
        has_preview: bool,
        zone: Tz,
        context: DrawContext<'_>,
    ) {
        match (&mut self.chart, &mut self.grid) {
            (Some(chart), _) if !self.prefers_table => chart.draw(frame, area, context),
            (_, Some(grid)) => grid.draw(frame, area, has_preview, zone),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_a_cut_chart(is_remote: bool) -> Answer {
        let table = Table {
            shape: Shape::Chart,
            is_cut: true,
            ..Table::default()
        };
        let mut answer = Answer::default();
        assert!(answer.computation.take_due(Seq(1), Time::default()));
        assert!(answer.on_result(Ok(table), is_remote, Time::default()));
        answer
    }

    #[test]
    fn through_a_server_only_the_user_asks_for_the_rest_of_a_chart() {
        let local = after_a_cut_chart(false);
        assert!(local.needs_every_row && local.computation.is_running());

        let mut remote = after_a_cut_chart(true);
        assert!(remote.is_cut_chart() && !remote.needs_every_row);
        remote.allow_every_row();
        assert!(remote.needs_every_row);
    }
}
