//! The answer to a question.

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Bins, Value};
use crate::model::chain::Seq;
use crate::model::document::{Document, StoredEntry};
use crate::model::json::Json;
use crate::model::text::thousands;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Table {
    pub columns: Vec<Column>,
    pub rows: Vec<TableRow>,
    pub shape: Shape,
    /// Those of the column whose role is `bin`.
    pub bins: Option<Bins>,
    /// How many entries the stages were given. A `head` may have stopped the search early.
    pub matched: u64,
    /// Whether the caller's limit left rows out.
    pub is_cut: bool,
}

/// What a table's rows are.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    /// Whole entries. The columns are a summary, with any fields that the stages made.
    #[default]
    Entries,
    /// Some fields of each entry.
    Fields,
    Groups,
    /// The groups of a `timechart`.
    Chart,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    pub role: Role,
}

/// What a column usually holds. Under `metadata`, a field can hold anything.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ColumnKind")]
pub enum Kind {
    Text,
    Number,
    Time,
    List,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ColumnRole")]
pub enum Role {
    /// The rows are grouped by it.
    Key,
    /// The start of a bin of time.
    Bin,
    /// The result of a function.
    Measure,
    /// A field of the entry.
    Field,
    /// A field that a stage made.
    Extracted,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TableRow {
    pub cells: Vec<Value<'static>>,
    /// Set if the row is one stored entry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seq: Option<Seq>,
    /// Set if the table's shape is `entries`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entry: Option<FoundEntry>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FoundEntry {
    /// None for an entry of a file, which has only its line.
    pub org: Option<String>,
    pub entry: StoredEntry,
}

impl FoundEntry {
    pub fn of(document: &Document<'_>) -> Self {
        let unstored = || StoredEntry {
            seq: Seq(0),
            time: document.time().unwrap_or_default().into(),
            hash: Vec::new(),
            line: document.fields.to_string(),
        };
        Self {
            org: document.stored.map(|(org, _)| org.to_owned()),
            entry: document.row().map_or_else(unstored, |row| row.to_stored()),
        }
    }

    pub fn document(&self) -> Document<'_> {
        let document = Document::of_row(self.org.as_deref().unwrap_or(""), self.entry.row());
        match self.org {
            Some(_) => document,
            None => Document::unstored(document.fields),
        }
    }
}

impl TableRow {
    /// How many values of the log it hands out, for the rule on bulk reads. A list counts as its items.
    pub fn weight(&self) -> usize {
        let lengths = self.cells.iter().map(|cell| cell.items().len());
        match self.entry {
            Some(_) => 1,
            None => lengths.max().unwrap_or(0).max(1),
        }
    }
}

impl Table {
    /// One object, keyed by column. An entry is whole, with the fields that the stages made.
    pub fn row_json<'t>(&'t self, row: &'t TableRow) -> Json<'t> {
        let cells = self.columns.iter().zip(&row.cells);
        let Some(entry) = &row.entry else {
            let members = cells.map(|(column, cell)| (column.name.as_str().into(), cell.to_json()));
            return Json::Object(members.collect());
        };
        let mut object = entry.document().to_output();
        for (column, cell) in cells.filter(|(column, _)| column.role != Role::Field) {
            match object.get_mut(&column.name) {
                Some(own) => *own = cell.to_json(),
                None => object.push(&column.name, cell.to_json()),
            }
        }
        object
    }

    /// The first measure that is a number.
    pub fn bar_column(&self) -> Option<usize> {
        self.columns.iter().position(Column::is_numeric_measure)
    }

    /// A table like this one, with other rows.
    pub fn with_rows(&self, rows: Vec<TableRow>) -> Self {
        Self {
            columns: self.columns.clone(),
            rows,
            ..*self
        }
    }
}

impl Column {
    pub fn is_numeric_measure(&self) -> bool {
        self.role == Role::Measure && self.kind == Kind::Number
    }

    /// A cell for people. It is still untrusted text.
    pub fn display(&self, value: &Value<'_>, zone: Tz) -> String {
        match value {
            Value::Null if self.role == Role::Key => "(none)".into(),
            Value::Text(text) if text.is_empty() && self.role == Role::Key => "(empty)".into(),
            Value::Number(digits) if self.is_numeric_measure() => readable_number(digits),
            Value::Time(time) => {
                let local = time.to_time().unwrap_or_default().with_timezone(&zone);
                local.format("%F %T").to_string()
            }
            Value::List(items) => {
                let items: Vec<String> = items.iter().map(|it| self.display(it, zone)).collect();
                items.join(", ")
            }
            other => other.text().unwrap_or_default().into_owned(),
        }
    }
}

/// `1204.567` as `1,204.57`. A small number keeps two digits that are not zero.
pub fn readable_number(digits: &str) -> String {
    let (sign, size) = digits
        .strip_prefix('-')
        .map_or(("", digits), |it| ("-", it));
    if let Ok(whole) = size.parse() {
        return format!("{sign}{}", thousands(whole));
    }
    let Some(size) = size
        .parse::<f64>()
        .ok()
        .filter(|it| (1e-9..1e15).contains(it))
    else {
        return digits.into();
    };
    let decimals = (1.0 - size.log10().floor()).max(2.0) as usize;
    let rounded = format!("{size:.decimals$}");
    let (whole, fraction) = rounded.split_once('.').unwrap_or_default();
    format!("{sign}{}.{fraction}", thousands(whole.parse().unwrap_or(0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_rounded_but_never_to_nothing() {
        assert_eq!(
            ["1204", "-1204.567", "0.000123", "99.999", "1e300"].map(readable_number),
            ["1,204", "-1,204.57", "0.00012", "100.00", "1e300"]
        );
    }
}
