//! The query that finds exactly the entries behind a row of an answer.

use std::ops::Range;

use chrono_tz::Tz;

use super::{Question, Role, Series, Table, TableRow, Value};
use crate::model::address;
use crate::model::query::{both, exact_term, quote, quote_always, quote_field};
use crate::model::time::Micros;

/// How a question's groups came from entries.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Provenance {
    pub filter: String,
    /// The stages between the filter and the first aggregate that decide which entries reach it.
    pub stages: Vec<String>,
    /// For each of the table's columns, where its values come from if it is a key. None if a row
    /// is not all the entries that have its keys.
    pub origins: Option<Vec<Option<Origin>>>,
    /// For each of the table's columns, the field of the entry that it shows, if any.
    pub fields: Vec<Option<String>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    /// A field of the entry.
    Field(String),
    /// A field that a stage made.
    Computed(String),
    /// The start of the bin that holds this field of the entry.
    Bin(String),
}

impl Question {
    /// The field of the entries that a column shows, whatever the column is called. None if a
    /// stage made its values.
    pub fn field_behind(&self, column: &str) -> Option<&str> {
        let index = self.plan.columns.iter().position(|it| it.name == column)?;
        self.provenance.fields.get(index)?.as_deref()
    }

    /// A query for the entries that the row stands for. It has stages only if no filter can say
    /// which they are. None if the row is no set of entries, as in a count of counts.
    pub fn entries_behind(&self, table: &Table, row: &TableRow) -> Option<String> {
        match row.seq {
            Some(seq) => Some(format!("seq:{seq}")),
            None => self.entries_with(table, None, |column| row.cells.get(column).cloned()),
        }
    }

    /// As `entries_behind`, for a run of a chart's bins: of one series, or of all.
    pub fn entries_in_bins(
        &self,
        table: &Table,
        times: Range<Micros>,
        series: Option<&Series>,
    ) -> Option<String> {
        self.entries_with(table, Some(times.end), |column| {
            if table.columns.get(column)?.role == Role::Bin {
                return Some(Value::Time(times.start));
            }
            let earlier_keys = table.columns[..column]
                .iter()
                .filter(|it| it.role == Role::Key);
            series?.key.get(earlier_keys.count()).cloned()
        })
    }

    /// `value_in` gives None for a column that may have any value. `end` is that of the last bin,
    /// if there are several.
    fn entries_with(
        &self,
        table: &Table,
        end: Option<Micros>,
        value_in: impl Fn(usize) -> Option<Value<'static>>,
    ) -> Option<String> {
        let mut stages = self.provenance.stages.clone();
        let mut terms = Vec::new();
        for (column, origin) in self.provenance.origins.as_ref()?.iter().enumerate() {
            let (Some(origin), Some(value)) = (origin, value_in(column)) else {
                continue;
            };
            terms.push(match (origin, &value) {
                (Origin::Bin(field), Value::Time(start)) => {
                    time_range(field, *start, end.unwrap_or(table.bins?.end(*start)))
                }
                (Origin::Computed(name), _) => plain_term(&quote_field(name), &value)?,
                // No filter compares whole objects, but `rex` reads one as JSON.
                (Origin::Field(field), Value::Object(json)) => {
                    let field = quote_field(field);
                    stages.push(format!("rex {field} \"(?<object{column}>.*)\""));
                    format!("object{column}:{}", quote_always(json))
                }
                (Origin::Field(field) | Origin::Bin(field), _) => {
                    value_term(&quote_field(field), &value)?
                }
            });
        }
        let terms = terms.join(" ");
        if stages.is_empty() {
            return Some(narrowed(&self.provenance.filter, &terms, self.zone));
        }
        stages.extend((!terms.is_empty()).then(|| format!("where {terms}")));
        let query = format!("{} | {}", self.provenance.filter, stages.join(" | "));
        Some(query.trim().to_owned())
    }
}

/// Adds terms to a filter. They get `zone`, even if the filter names it only within parentheses.
pub fn narrowed(filter: &str, terms: &str, zone: Tz) -> String {
    let joined = both(filter, terms);
    let reads_the_clock = ["hour:", "weekday:", "@"]
        .iter()
        .any(|it| terms.contains(it));
    if zone != Tz::UTC && reads_the_clock && joined.contains('(') {
        both(filter, &format!("(timezone:{zone} {terms})"))
    } else {
        joined
    }
}

/// The term for exactly the entries that `stats by FIELD` counts under this value. `field` is
/// spelled as in a filter. None for a list or an object.
pub fn value_term(field: &str, value: &Value<'_>) -> Option<String> {
    match (field, value) {
        ("actor", _) => plain_term("person", value),
        ("resource", Value::Text(name)) => {
            let name = quote(name);
            Some(format!(
                "(resource.id:{name} OR resource.name:{name} -resource.id:*)"
            ))
        }
        _ => plain_term(field, value),
    }
}

fn plain_term(field: &str, value: &Value<'_>) -> Option<String> {
    Some(match value {
        Value::Null => format!("-{field}:*"),
        Value::Time(time) => time_range(field, *time, Micros(time.0.saturating_add(1))),
        Value::Object(_) | Value::List(_) => return None,
        Value::Text(text) if needs_quotes(field, text) => format!("{field}:{}", quote_always(text)),
        _ => exact_term(field, &value.text()?),
    })
}

/// Without them, the term would be refused as a likely mistake.
fn needs_quotes(field: &str, text: &str) -> bool {
    text.starts_with(['-', '/'])
        || matches!(field, "metadata" | "before" | "after")
        || (field == "ip" && address::parse(text).is_none())
}

fn time_range(field: &str, start: Micros, end: Micros) -> String {
    let [start, end] = [start, end].map(Micros::rfc3339);
    match field {
        "time" => format!("since:{start} until:{end}"),
        _ => format!("{field}:>={start} {field}:<{end}"),
    }
}
