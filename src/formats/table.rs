//! Writes the answer to a question as CSV, JSON, JSON lines or Markdown.

use std::io::{self, Write};

use super::export::{ExportFormat, Exporter, Header};
use crate::model::question::{Column, Kind, Role, Shape, Table};

/// Takes an answer a batch of rows at a time.
pub struct TableExporter<W: Write> {
    exporter: Exporter<W>,
    has_header: bool,
}

impl<W: Write> TableExporter<W> {
    /// `full` is for an answer that is whole entries.
    pub fn new(format: ExportFormat, full: bool, out: W, to_terminal: bool) -> Self {
        Self {
            exporter: Exporter::new(format, full, out, to_terminal),
            has_header: false,
        }
    }

    pub fn write(&mut self, batch: &Table) -> io::Result<()> {
        // An entry brings its own columns, so only those that stages made are added to them.
        let of_entries = batch.shape == Shape::Entries;
        let is_written = |column: &Column| !of_entries || column.role != Role::Field;
        if !std::mem::replace(&mut self.has_header, true) {
            let headers = batch
                .columns
                .iter()
                .filter(|it| is_written(it))
                .map(|column| Header {
                    name: &column.name,
                    is_numeric: column.kind == Kind::Number,
                });
            self.exporter.write_header(of_entries, headers.collect())?;
        }
        for row in &batch.rows {
            if self.exporter.has_columns() {
                let cells = batch
                    .columns
                    .iter()
                    .zip(&row.cells)
                    .filter(|(column, _)| is_written(column));
                let cells = cells.map(|(_, cell)| cell.to_json()).collect();
                let document = row.entry.as_ref().map(|entry| entry.document());
                self.exporter.write_row(document.as_ref(), cells)?;
            } else {
                self.exporter.line(&batch.row_json(row).to_string())?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        self.exporter.finish()
    }
}

/// A whole answer.
pub fn to_text(table: &Table, format: ExportFormat) -> io::Result<String> {
    let mut bytes = Vec::new();
    let mut exporter = TableExporter::new(format, false, &mut bytes, false);
    exporter.write(table)?;
    exporter.finish()?;
    String::from_utf8(bytes).map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::question::{TableRow, Value};

    #[test]
    fn logged_text_stays_text_and_numbers_stay_numbers() {
        let column = |name: &str, kind| Column {
            name: name.into(),
            kind,
            role: Role::Key,
        };
        let text = Value::Text("=a|[b](http://c)\n<i>\u{1b}".into());
        let rows = [
            [text, Value::number(-5)],
            [Value::Null, Value::List(vec![Value::number(1)])],
        ];
        let table = Table {
            columns: vec![column("@who", Kind::Text), column("n", Kind::Number)],
            rows: rows
                .map(|cells| TableRow {
                    cells: cells.into(),
                    ..TableRow::default()
                })
                .into(),
            shape: Shape::Groups,
            ..Table::default()
        };
        let written = |format| to_text(&table, format).unwrap();
        assert_eq!(
            written(ExportFormat::Csv),
            "'@who,n\r\n\"'=a|[b](http://c)\n<i>\\u001b\",-5\r\n,[1]\r\n"
        );
        assert_eq!(
            written(ExportFormat::Markdown).lines().collect::<Vec<_>>(),
            [
                "| @who | n |",
                "| --- | ---: |",
                r"| =a\|\[b\](http\://c)\\n\<i\>\\u001b | -5 |",
                r"|  | \[1\] |"
            ]
        );
        assert!(written(ExportFormat::Jsonl).ends_with("{\"@who\":null,\"n\":[1]}\n"));
    }
}
