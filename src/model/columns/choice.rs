//! What the user has asked of a list: columns to add or remove, and the order of the rows.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Column;
use crate::model::summary::MAX_CHOSEN_COLUMNS;

/// Written as `+ip,-resource` to adjust the automatic columns, or as `time,actor,message` to
/// replace them. The default, `auto`, changes nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ColumnChoice {
    /// Whether `added` is the whole list, in its order.
    pub(super) is_exact: bool,
    pub(super) added: Vec<Column>,
    pub(super) removed: Vec<Column>,
}

impl ColumnChoice {
    pub fn is_automatic(&self) -> bool {
        *self == Self::default()
    }

    pub fn added(&self) -> &[Column] {
        &self.added
    }

    /// The fields that a row must bring along, beyond the usual ones.
    pub fn fields(&self) -> Vec<String> {
        let extra = |column: &&Column| matches!(column, Column::Field(_) | Column::Org);
        let columns = self.added.iter().filter(extra);
        columns.map(|column| column.name().to_owned()).collect()
    }

    pub fn add(&mut self, column: Column) -> Result<(), String> {
        if self.added.len() >= MAX_CHOSEN_COLUMNS {
            return Err(format!(
                "a list has at most {MAX_CHOSEN_COLUMNS} chosen columns"
            ));
        }
        self.removed.retain(|other| *other != column);
        if !self.added.contains(&column) {
            self.added.push(column);
        }
        Ok(())
    }

    pub fn remove(&mut self, column: Column) {
        self.added.retain(|other| *other != column);
        self.is_exact &= !self.added.is_empty();
        let could_return = !self.is_exact && !matches!(column, Column::Field(_));
        if could_return && !self.removed.contains(&column) {
            self.removed.push(column);
        }
    }
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let items = text.split(',').map(str::trim);
        let items: Vec<&str> = items.filter(|item| !matches!(*item, "" | "auto")).collect();
        let mut choice = Self {
            is_exact: !items.is_empty() && !items.iter().any(|item| item.starts_with(['+', '-'])),
            ..Self::default()
        };
        for item in items {
            match item.strip_prefix('-') {
                Some(name) => choice.remove(Column::named(name)?),
                None => choice.add(Column::named(item.trim_start_matches('+'))?)?,
            }
        }
        Ok(choice)
    }
}

impl fmt::Display for ColumnChoice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plus = if self.is_exact { "" } else { "+" };
        let added = self.added.iter().map(|column| (plus, column));
        let removed = self.removed.iter().map(|column| ("-", column));
        let items: Vec<String> = added
            .chain(removed)
            .map(|(sign, column)| format!("{sign}{}", column.name()))
            .collect();
        formatter.write_str(&items.join(","))
    }
}

impl TryFrom<String> for ColumnChoice {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<ColumnChoice> for String {
    fn from(choice: ColumnChoice) -> Self {
        choice.to_string()
    }
}

/// How a list of entries is shown. A saved query can keep one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct ListLayout {
    /// `+FIELD,-FIELD` adjusts the automatic columns, and `FIELD,FIELD` replaces them.
    #[schemars(with = "String")]
    pub columns: ColumnChoice,
    pub oldest_first: bool,
}

impl ListLayout {
    /// The flags of `search` and `ui` that ask for it.
    pub fn arguments(&self) -> Vec<String> {
        let mut arguments = Vec::new();
        if !self.columns.is_automatic() {
            arguments.push(format!("--columns={}", self.columns));
        }
        if self.oldest_first {
            arguments.push("--oldest-first".into());
        }
        arguments
    }
}

/// The layouts of the saved queries that have one, by name.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SavedLayouts(pub BTreeMap<String, ListLayout>);

impl SavedLayouts {
    /// The layout of the first saved query that `query` names, and does not negate.
    pub fn of_query(&self, query: &str) -> Option<&ListLayout> {
        let outside_quotes = query.split('"').step_by(2);
        outside_quotes
            .flat_map(str::split_whitespace)
            .find_map(|word| self.0.get(word.trim_matches(['(', ')']).strip_prefix('@')?))
    }
}
