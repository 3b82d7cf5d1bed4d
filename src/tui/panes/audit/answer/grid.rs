//! An answer as a table: the order of its rows, and the cursor.

use std::cmp::Ordering;

use super::grid_drawing::GridLayout;
use crate::model::query::quote_field;
use crate::model::question::{Kind, Role, Table, TableRow, Value};
use crate::tui::action::Action;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sort {
    pub column: usize,
    pub is_descending: bool,
}

pub struct Grid {
    pub table: Table,
    /// The indexes of the table's rows, from the top of the screen.
    pub(super) order: Vec<usize>,
    /// The order that the user chose.
    chosen_sort: Option<Sort>,
    /// The order that the rows came in, if it is that of one column.
    own_sort: Option<Sort>,
    pub(super) cursor: usize,
    pub(super) offset: usize,
    pub(super) page: usize,
    pub(super) layout: Option<GridLayout>,
}

impl Grid {
    /// `previous` is an earlier answer to the same question. Its order and its cursor carry over.
    pub fn new(table: Table, sorted_column: Option<usize>, previous: Option<Self>) -> Self {
        let mut grid = Self {
            order: (0..table.rows.len()).collect(),
            chosen_sort: None,
            own_sort: own_sort(&table, sorted_column),
            table,
            cursor: 0,
            offset: 0,
            page: 0,
            layout: None,
        };
        let previous = previous.filter(|previous| previous.table.columns == grid.table.columns);
        if let Some(previous) = previous {
            grid.sort_like(&previous);
            grid.offset = previous.offset;
            grid.cursor = grid.place_of_selection_in(&previous);
        }
        grid
    }

    /// `other` has the same columns.
    pub fn sort_like(&mut self, other: &Self) {
        self.chosen_sort = other.chosen_sort;
        self.sort_rows();
    }

    /// The cursor stays on its row, unless it has never left the top.
    fn place_of_selection_in(&self, previous: &Self) -> usize {
        let selected = previous.selected().filter(|_| previous.cursor > 0);
        let is_same = |row: &TableRow, other: &TableRow| {
            let cells = self
                .table
                .columns
                .iter()
                .zip(row.cells.iter().zip(&other.cells));
            let mut keys = cells.filter(|(column, _)| column.role != Role::Measure);
            row.seq == other.seq && keys.all(|(_, (a, b))| a == b)
        };
        let found =
            selected.and_then(|selected| self.rows().position(|row| is_same(row, selected)));
        found.unwrap_or(previous.cursor.min(self.order.len().saturating_sub(1)))
    }

    pub fn rows(&self) -> impl Iterator<Item = &TableRow> {
        self.order.iter().map(|index| &self.table.rows[*index])
    }

    pub fn selected(&self) -> Option<&TableRow> {
        self.table.rows.get(*self.order.get(self.cursor)?)
    }

    pub fn sort(&self) -> Option<Sort> {
        self.chosen_sort.or(self.own_sort)
    }

    /// The stage that gives the order that the user chose.
    pub fn sort_stage(&self) -> Option<String> {
        let sort = self.chosen_sort?;
        let name = &self.table.columns[sort.column].name;
        // A function's call, such as `dc(ip)`, is read as it stands.
        let is_call = name.ends_with(')') && !name.contains([' ', '"', '|']);
        let name = if is_call {
            name.clone()
        } else {
            quote_field(name)
        };
        Some(format!(
            "| sort {}{name}",
            if sort.is_descending { "-" } else { "" }
        ))
    }

    /// The table, with its rows as they stand on screen.
    pub fn sorted_table(&self) -> Table {
        Table {
            rows: self.rows().cloned().collect(),
            ..self.table.clone()
        }
    }

    /// Returns whether the order has changed.
    pub fn act(&mut self, action: Action) -> bool {
        let count = self.table.columns.len().max(1);
        let current = self.sort();
        let by_column = |column: usize| Sort {
            column,
            is_descending: self
                .table
                .columns
                .get(column)
                .is_some_and(|column| column.kind == Kind::Number),
        };
        let sort = match (action, current) {
            (Action::Right, Some(sort)) => by_column((sort.column + 1) % count),
            (Action::Left, Some(sort)) => by_column((sort.column + count - 1) % count),
            (Action::Right | Action::Reverse, None) => by_column(0),
            (Action::Left, None) => by_column(count - 1),
            (Action::Reverse, Some(sort)) => Sort {
                is_descending: !sort.is_descending,
                ..sort
            },
            _ => {
                let moved = action.moved(self.cursor, self.order.len(), self.page);
                self.cursor = moved.unwrap_or(self.cursor);
                return false;
            }
        };
        self.chosen_sort = (!self.table.columns.is_empty()).then_some(sort);
        self.sort_rows();
        self.cursor = 0;
        true
    }

    fn sort_rows(&mut self) {
        let Some(sort) = self.chosen_sort else { return };
        let rows = &self.table.rows;
        self.order
            .sort_by(|a, b| compare(&rows[*a], &rows[*b], sort).then(a.cmp(b)));
    }
}

/// Rows without a value come last, either way.
fn compare(a: &TableRow, b: &TableRow, sort: Sort) -> Ordering {
    match (&a.cells[sort.column], &b.cells[sort.column]) {
        (Value::Null, Value::Null) => Ordering::Equal,
        (Value::Null, _) => Ordering::Greater,
        (_, Value::Null) => Ordering::Less,
        (a, b) if sort.is_descending => b.compare(a),
        (a, b) => a.compare(b),
    }
}

/// The rows may happen to be in the order of several columns, so the likeliest are tried first.
fn own_sort(table: &Table, sorted_column: Option<usize>) -> Option<Sort> {
    let likeliest = sorted_column.filter(|column| *column < table.columns.len());
    let likeliest = likeliest.into_iter().chain(table.bar_column());
    let columns = likeliest.chain(0..table.columns.len());
    let mut sorts = columns.flat_map(|column| {
        [true, false].map(|is_descending| Sort {
            column,
            is_descending,
        })
    });
    sorts.find(|sort| {
        let steps = || {
            table
                .rows
                .windows(2)
                .map(|pair| compare(&pair[0], &pair[1], *sort))
        };
        steps().all(Ordering::is_le) && steps().any(Ordering::is_lt)
    })
}
