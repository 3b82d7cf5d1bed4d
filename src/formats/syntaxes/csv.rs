//! One row of a table that has no header, such as PostgreSQL's csvlog.

use super::is_full;
use crate::model::json::{Json, Members, Text};

/// An object of the cells that are not empty. Those past the last column are `column27` and so on.
/// The text may end inside a quoted cell, as the first line of a longer row does.
pub fn parse<'a>(row: &'a str, columns: &[String]) -> Option<Json<'a>> {
    let mut members = Members::new();
    let mut rest = row;
    for place in 0.. {
        let (cell, after) = split_cell(rest);
        if !cell.is_empty() {
            let name = columns.get(place).cloned();
            let name = name.unwrap_or_else(|| format!("column{}", place + 1));
            members.push((name.into(), Json::String(cell)));
        }
        if after.is_empty() {
            break;
        }
        rest = after.strip_prefix(',').filter(|_| !is_full(&members))?;
    }
    Some(Json::Object(members))
}

/// Whether the line opens a quoted cell and does not close it, or the other way round.
pub fn has_odd_quotes(line: &str) -> bool {
    memchr::memchr_iter(b'"', line.as_bytes()).count() % 2 == 1
}

fn split_cell(text: &str) -> (Text<'_>, &str) {
    let Some(inside) = text.strip_prefix('"') else {
        let (cell, after) = text.split_at(text.find(',').unwrap_or(text.len()));
        return (cell.into(), after);
    };
    let mut end = 0;
    loop {
        end += inside[end..].find('"').unwrap_or(inside.len() - end);
        if !inside[end..].starts_with("\"\"") {
            break;
        }
        end += 2;
    }
    let cell = &inside[..end];
    let cell = if cell.contains('"') {
        cell.replace("\"\"", "\"").into()
    } else {
        cell.into()
    };
    (cell, inside.get(end + 1..).unwrap_or_default())
}
