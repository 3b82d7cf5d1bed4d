//! The rows of a `timechart`, as series over a line of bins with no gaps.

use indexmap::IndexMap;

use super::{Role, Shape, Table, Value};
use crate::model::time::Micros;

const MAX_BINS: usize = 10_000;
const MAX_POINTS: usize = 2_000_000;

#[derive(Debug, Clone, PartialEq)]
pub struct Chart {
    /// Of every bin from the first to the last.
    pub starts: Vec<Micros>,
    /// For each measure in turn, the largest first.
    pub series: Vec<Series>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    /// Untrusted text.
    pub label: String,
    /// Its values in the table's key columns.
    pub key: Vec<Value<'static>>,
    /// One for each bin. None where the table has no row.
    pub values: Vec<Option<f64>>,
    pub total: f64,
    pub peak: f64,
}

impl Chart {
    /// None if the table is no chart, is empty, or has too many bins to draw.
    pub fn of(table: &Table) -> Option<Self> {
        let bins = table.bins.filter(|_| table.shape == Shape::Chart)?;
        let columns = || table.columns.iter().enumerate();
        let (time_column, _) = columns().find(|(_, column)| column.role == Role::Bin)?;
        let keys: Vec<_> = columns().filter(|(_, it)| it.role == Role::Key).collect();
        let measures: Vec<_> = columns()
            .filter(|(_, it)| it.is_numeric_measure())
            .collect();
        let dated_rows = || {
            table
                .rows
                .iter()
                .filter_map(|row| match row.cells.get(time_column)? {
                    Value::Time(time) => Some((*time, &row.cells)),
                    _ => None,
                })
        };
        let first = dated_rows().map(|(time, _)| time).min()?;
        let last = dated_rows().map(|(time, _)| time).max()?;
        let starts: Vec<Micros> =
            std::iter::successors(Some(first), |start| Some(bins.end(*start)))
                .take_while(|start| *start <= last)
                .take(MAX_BINS + 1)
                .collect();
        if starts.len() > MAX_BINS || measures.is_empty() {
            return None;
        }

        let mut series = Vec::new();
        for (measure_index, measure) in &measures {
            let mut by_key: IndexMap<Vec<Option<String>>, Series> = IndexMap::new();
            for (time, cells) in dated_rows() {
                let key = keys.iter().map(|(index, _)| &cells[*index]);
                let texts = key.clone().map(|cell| cell.text().map(String::from));
                let one = by_key.entry(texts.collect()).or_insert_with(|| {
                    let name =
                        (measures.len() > 1 || keys.is_empty()).then(|| measure.name.clone());
                    let values = keys
                        .iter()
                        .map(|(index, it)| it.display(&cells[*index], bins.zone));
                    let parts: Vec<String> = name.into_iter().chain(values).collect();
                    Series {
                        label: parts.join(" · "),
                        key: key.cloned().collect(),
                        values: vec![None; starts.len()],
                        total: 0.0,
                        peak: 0.0,
                    }
                });
                if let (Ok(bin), Some(value)) =
                    (starts.binary_search(&time), cells[*measure_index].as_f64())
                {
                    one.values[bin] = Some(value);
                    one.total += value;
                    one.peak = one.peak.max(value);
                }
                if (series.len() + by_key.len()) * starts.len() > MAX_POINTS {
                    return None;
                }
            }
            by_key.sort_by(|_, a, _, b| b.total.total_cmp(&a.total));
            series.extend(by_key.into_values());
        }
        Some(Self { starts, series })
    }
}
