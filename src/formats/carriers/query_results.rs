//! The answers of log stores that give rows, and not objects.

use super::{Envelope, borrowed};
use crate::model::json::{self, Json, Text};

/// The columns of Azure's AKSAudit table, and the members of a Kubernetes event that they hold.
const AKS_COLUMNS: [(&str, &str); 16] = [
    ("AuditId", "auditID"),
    ("Level", "level"),
    ("Stage", "stage"),
    ("RequestUri", "requestURI"),
    ("Verb", "verb"),
    ("User", "user"),
    ("SourceIps", "sourceIPs"),
    ("UserAgent", "userAgent"),
    ("ObjectRef", "objectRef"),
    ("ResponseStatus", "responseStatus"),
    ("RequestObject", "requestObject"),
    ("ResponseObject", "responseObject"),
    ("RequestReceivedTime", "requestReceivedTimestamp"),
    ("StageReceivedTime", "stageTimestamp"),
    ("TimeGenerated", "timestamp"),
    ("Annotations", "annotations"),
];
/// A column's name is repeated in every row, so a long one could expand a small file a great deal.
const MAX_COLUMN_BYTES: usize = 200;

pub fn open<'a>(record: &'a Json<'a>) -> Option<Envelope<'a>> {
    let (name, payload) = if record.get("AuditId").is_some() && record.get("Verb").is_some() {
        ("azure", kubernetes_event(record))
    } else if record.text_at(&["data", "resultType"]) == Some("streams") {
        ("loki", loki_lines(record.at(&["data", "result"])?))
    } else if is_end_of_splunk_export(record) {
        ("splunk", Json::Array(Vec::new()))
    } else if let Some(tables) = record
        .get("tables")
        .filter(|it| matches!(it, Json::Array(_)))
    {
        let rows: Option<Vec<_>> = tables.items().iter().map(rows_of).collect();
        ("azure", Json::Array(rows?.into_iter().flatten().collect()))
    } else {
        ("log", Json::Array(rows_of(record)?))
    };
    // An application's own record may have `tables`, with nothing in them.
    let is_answer = payload != Json::Array(Vec::new()) || record.members().len() == 1;
    (is_answer || matches!(name, "loki" | "splunk")).then(|| Envelope {
        name,
        payload,
        ..Envelope::default()
    })
}

fn is_end_of_splunk_export(record: &Json<'_>) -> bool {
    record.get("lastrow").is_some()
        && record.get("preview").is_some()
        && record.get("result").is_none()
}

/// The names of a table's columns: Log Analytics calls them `columns`, and Splunk `fields`.
pub fn columns_of<'a>(table: &'a Json<'_>) -> Option<Vec<&'a str>> {
    let columns = table.get("columns").or_else(|| table.get("fields"))?;
    let name = |column: &'a Json<'_>| {
        let name = column.text().or_else(|| column.text_at(&["name"]));
        name.filter(|name| name.len() <= MAX_COLUMN_BYTES)
    };
    columns.items().iter().map(name).collect()
}

fn rows_of<'a>(table: &'a Json<'a>) -> Option<Vec<Json<'a>>> {
    let rows = table.get("rows")?;
    let columns = columns_of(table)?;
    let rows = rows.items().iter();
    Some(
        rows.map(|row| record_of_row(borrowed(row), &columns))
            .collect(),
    )
}

/// A row as an object. Logs Insights has no columns, and names each cell instead.
pub fn record_of_row<'a>(row: Json<'a>, columns: &[&'a str]) -> Json<'a> {
    let Json::Array(cells) = row else { return row };
    let members = cells.into_iter().enumerate().map(|(index, mut cell)| {
        match (columns.get(index), cell.text_at(&["field"])) {
            (Some(name), _) => (Text::Borrowed(name), cell),
            (None, Some(name)) => {
                let name = Text::Owned(name.to_owned());
                let value = cell.get_mut("value").map(std::mem::take);
                (name, value.unwrap_or_default())
            }
            (None, None) => (index.to_string().into(), cell),
        }
    });
    let is_empty = |value: &Json<'_>| value.is_null() || value.text() == Some("");
    Json::Object(members.filter(|(_, value)| !is_empty(value)).collect())
}

fn kubernetes_event<'a>(row: &'a Json<'a>) -> Json<'a> {
    let members = row.members().iter().map(|(column, cell)| {
        let bare = column.trim_end_matches(" [UTC]");
        let known = AKS_COLUMNS.iter().find(|(name, _)| *name == bare);
        let nested = cell.text().filter(|text| text.starts_with(['{', '[']));
        (
            Text::Borrowed(known.map_or(&**column, |(_, member)| *member)),
            nested
                .and_then(|text| json::parse(text).ok())
                .unwrap_or_else(|| borrowed(cell)),
        )
    });
    Json::Object(members.collect())
}

/// Loki's answer in the shape in which logcli prints it. Only the labels that name a host are kept.
fn loki_lines<'a>(streams: &'a Json<'a>) -> Json<'a> {
    let lines = streams.items().iter().flat_map(|stream| {
        let label = |name| stream.at(&["stream", name]).map_or(Json::Null, borrowed);
        let labels = Json::object(["host", "hostname", "job"].map(|name| (name, label(name))));
        let values = stream.get("values").map_or(&[][..], Json::items);
        values.iter().map(move |pair| {
            let item = |index: usize| pair.items().get(index).map_or(Json::Null, borrowed);
            Json::object([
                ("labels", labels.clone()),
                ("timestamp", item(0)),
                ("line", item(1)),
            ])
        })
    });
    Json::Array(lines.collect())
}
