//! The report as CSV.

use crate::formats::export::table;
use crate::model::error::{Error, Result};
use crate::model::review::{ReviewPeriod, ReviewReport};
use crate::model::time::rfc3339;

const HEADER: [&str; 19] = [
    "status",
    "start",
    "end",
    "due",
    "from_seq",
    "to_seq",
    "count",
    "by",
    "signed_at",
    "late",
    "note",
    "cases",
    "own",
    "purged",
    "erased",
    "silent_sources",
    "checkpoint_size",
    "checkpoint_root",
    "query_spelled_out",
];

pub fn to_csv(report: &ReviewReport) -> Result<Vec<u8>> {
    table(HEADER.into_iter(), report.periods.iter().map(row)).map_err(Error::output)
}

fn row(period: &ReviewPeriod) -> Vec<String> {
    vec![
        period.status.to_string(),
        rfc3339(period.start),
        rfc3339(period.end),
        rfc3339(period.due),
        or_empty(period.from_seq),
        or_empty(period.to_seq),
        or_empty(period.count),
        or_empty(period.by.as_ref()),
        or_empty(period.signed_at.map(rfc3339)),
        period.late.to_string(),
        or_empty(period.note.as_ref()),
        period.cases.join(", "),
        period.own.to_string(),
        period.purged.to_string(),
        period.erased.to_string(),
        period.silent_sources.join(", "),
        or_empty(period.checkpoint.map(|tree| tree.size)),
        or_empty(period.checkpoint.map(|tree| tree.root)),
        or_empty(period.query_spelled_out.as_ref()),
    ]
}

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}
