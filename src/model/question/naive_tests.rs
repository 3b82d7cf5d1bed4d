//! Holds the stages to a naive evaluator, however the matches arrive: in order, shuffled over
//! several runs, or in groups.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::{Map, Value as Cell, json};

use super::{Arrival, Question, Run};
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::group::Group;
use crate::model::json;
use crate::model::query::SavedQueries;
use crate::model::time::{Micros, Time};
use crate::testing::seeded;

#[derive(Clone, Debug)]
struct NaiveRow {
    cells: Map<String, Cell>,
    first: Position,
    last: Position,
}

/// The question so far, and its answer.
struct Naive {
    text: String,
    columns: Vec<String>,
    rows: Vec<NaiveRow>,
}

/// Numbers, then text, then nulls.
fn compare(a: &Cell, b: &Cell) -> Ordering {
    let key = |cell: &Cell| {
        (
            cell.is_null(),
            cell.is_string(),
            cell.as_i64(),
            cell.as_str().map(String::from),
        )
    };
    key(a).cmp(&key(b))
}

fn function(name: &str, column: &str, rows: &[NaiveRow]) -> Cell {
    let present: Vec<&NaiveRow> = rows
        .iter()
        .filter(|row| !row.cells[column].is_null())
        .collect();
    let mut values: Vec<Cell> = present
        .iter()
        .map(|row| row.cells[column].clone())
        .collect();
    values.sort_by(compare);
    let numbers: Vec<i64> = values.iter().filter_map(Cell::as_i64).collect();
    let cell_of = |row: Option<&&NaiveRow>| json!(row.map(|row| &row.cells[column]));
    match name {
        "count" => json!(values.len()),
        "dc" => json!(values.chunk_by(|a, b| a == b).count()),
        "min" => json!(values.first()),
        "max" => json!(values.last()),
        "sum" => json!(numbers.into_iter().reduce(|a, b| a + b)),
        "p50" => json!(numbers.get(numbers.len().saturating_sub(1) / 2)),
        "earliest" => cell_of(present.iter().min_by_key(|row| row.first)),
        _ => cell_of(present.iter().max_by_key(|row| row.last)),
    }
}

impl Naive {
    /// Adds the stage that these arbitrary numbers choose.
    fn add_stage(&mut self, [kind, first, second, third]: [usize; 4]) {
        let a = self.columns[first % self.columns.len()].clone();
        let b = self.columns[second % self.columns.len()].clone();
        let stage = match kind % 8 {
            0 => {
                self.rows
                    .retain(|row| !row.cells[&a].is_null() || row.cells[&b] == json!(2));
                format!("where {a}:* OR {b}:2")
            }
            1 => {
                self.rows.sort_by(|x, y| {
                    let [p, q] = [&x.cells[&a], &y.cells[&a]];
                    let descending = p.is_null().cmp(&q.is_null()).then(compare(q, p));
                    descending.then(compare(&x.cells[&b], &y.cells[&b]))
                });
                format!("sort -{a}, {b}")
            }
            2 => {
                self.rows.truncate(1 + third % 9);
                format!("head {}", 1 + third % 9)
            }
            3 => {
                let mut seen = Vec::new();
                self.rows.retain(|row| {
                    seen.push(json!([row.cells[&a], row.cells[&b]]));
                    !seen[..seen.len() - 1].contains(&seen[seen.len() - 1])
                });
                format!("dedup {a}, {b}")
            }
            4 => {
                self.rows.reverse();
                "reverse".into()
            }
            _ => {
                let names = [
                    "count", "dc", "min", "max", "sum", "p50", "earliest", "latest",
                ];
                self.group(&a, names[third % names.len()], &b)
            }
        };
        self.text += &format!(" | {stage}");
    }

    fn group(&mut self, key: &str, name: &str, operand: &str) -> String {
        let [count, result] = ["n", "f"].map(|prefix| format!("{prefix}{}", self.text.len()));
        self.rows
            .sort_by(|x, y| compare(&x.cells[key], &y.cells[key]));
        let groups = self
            .rows
            .chunk_by(|x, y| x.cells[key] == y.cells[key])
            .map(|rows| NaiveRow {
                cells: Map::from_iter([
                    (key.into(), rows[0].cells[key].clone()),
                    (count.clone(), json!(rows.len())),
                    (result.clone(), function(name, operand, rows)),
                ]),
                first: rows.iter().map(|row| row.first).min().unwrap(),
                last: rows.iter().map(|row| row.last).max().unwrap(),
            });
        self.rows = groups.collect();
        self.rows
            .sort_by_key(|row| Reverse(row.cells[&count].as_i64()));
        self.columns = vec![key.into(), count.clone(), result.clone()];
        format!("stats count as {count}, {name}({operand}) as {result} by {key}")
    }
}

fn add(run: &mut Run, rows: &[&NaiveRow]) {
    let line = json!(rows[0].cells).to_string();
    let group = Group {
        document: &Document::unstored(json::parse(&line).unwrap()),
        count: rows.len() as u64,
        first: rows.iter().map(|row| row.first).min().unwrap(),
        last: rows.iter().map(|row| row.last).max().unwrap(),
    };
    run.add(&group).map(drop).unwrap();
}

fn rows_of(run: Run) -> Vec<Cell> {
    let table = run.finish().into_table().unwrap();
    let rows = table.rows.iter().map(|row| table.row_json(row).to_string());
    rows.map(|row| serde_json::from_str(&row).unwrap())
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, ..seeded() })]

    #[test]
    fn the_stages_agree_with_a_naive_evaluator(
        entries in prop::collection::vec((0..9_i64, prop::option::of("[abc]"), prop::option::of(0..12_i64)), 0..150),
        stages in prop::collection::vec(any::<[usize; 4]>(), 1..5),
    ) {
        let shuffled: Vec<NaiveRow> = entries.into_iter().zip(1..).map(|((time, host, status), seq)| {
            let position = Position { time: Micros(time), seq: Seq(seq) };
            let cells = Map::from_iter([("host".into(), json!(host)), ("status".into(), json!(status))]);
            NaiveRow { cells, first: position, last: position }
        }).collect();
        let mut newest_first = shuffled.clone();
        newest_first.sort_by_key(|row| Reverse(row.last));
        let mut naive = Naive { text: String::new(), columns: vec!["host".into(), "status".into()], rows: newest_first.clone() };
        stages.into_iter().for_each(|stage| naive.add_stage(stage));
        let text = format!("{} | fields {}", naive.text, naive.columns.join(", "));
        let expected: Vec<Cell> = naive.rows.iter().map(|row| json!(row.cells)).collect();

        let question = Question::parse(&text, &SavedQueries::default(), Time::default()).unwrap();
        let matches = |row: &&NaiveRow| {
            let line = json!(row.cells).to_string();
            question.filter.matches(&Document::unstored(json::parse(&line).unwrap()))
        };
        let new_run = |arrival| Run::new(&question, arrival, usize::MAX);

        let mut ordered = new_run(Arrival::NewestFirst);
        newest_first.iter().filter(matches).for_each(|row| add(&mut ordered, &[row]));
        prop_assert_eq!(&rows_of(ordered), &expected, "in order: {}", text);

        let mut unordered = new_run(Arrival::Any);
        shuffled.iter().filter(matches).for_each(|row| add(&mut unordered, &[row]));
        prop_assert_eq!(&rows_of(unordered), &expected, "in any order: {}", text);

        let mut grouped = new_run(Arrival::NewestFirst);
        if let Some(grouping) = grouped.grouping() {
            let mut groups: BTreeMap<Vec<String>, Vec<&NaiveRow>> = BTreeMap::new();
            for row in shuffled.iter().filter(matches) {
                let key = grouping.paths.iter().map(|path| row.cells[path].to_string());
                groups.entry(key.collect()).or_default().push(row);
            }
            groups.values().flat_map(|rows| rows.chunks(7)).for_each(|rows| add(&mut grouped, rows));
            prop_assert_eq!(&rows_of(grouped), &expected, "in groups: {}", text);
        }
    }
}
