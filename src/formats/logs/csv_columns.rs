//! What the columns of a table mean.
//!
//! `column_name` feeds the duplicate key, so it is frozen: a new name belongs in `formats::usual`.

use crate::formats::carriers::borrowed;
use crate::model::entry::FIELDS;
use crate::model::json::{self, Json, JsonProblem, Members};
use crate::model::secrets::squash;

/// Nesting compares each column with those before it, so past this many they stay flat.
const MAX_UNFLATTENED_COLUMNS: usize = 1000;

/// Headers that stand for a field of another name, in lower case and without punctuation.
const ALIASES: &[(&str, &str)] = &[
    ("timestamp", "time"),
    ("datetime", "time"),
    ("createdat", "time"),
    ("createdatiso", "time"),
    ("actor", "actor.id"),
    ("actorid", "actor.id"),
    ("actoruserid", "actor.id"),
    ("actortype", "actor.type"),
    ("actorname", "actor.name"),
    ("actoremail", "actor.email"),
    ("resource", "resource.id"),
    ("resourceid", "resource.id"),
    ("resourcetype", "resource.type"),
    ("resourcename", "resource.name"),
    ("ipaddress", "ip"),
];

/// The dotted path that a header stands for. Case and punctuation do not count in known ones.
pub fn column_name(header: &str) -> String {
    let squashed = squash(header);
    let alias = ALIASES
        .iter()
        .find(|(alias, _)| *alias == squashed)
        .map(|(_, path)| *path);
    let field = || {
        FIELDS.into_iter().find(|field| {
            field
                .bytes()
                .filter(|byte| *byte != b'_')
                .eq(squashed.bytes())
        })
    };
    match (alias.or_else(field), header.trim().split_once('.')) {
        (Some(path), _) => path.into(),
        (None, Some((root, rest))) if is_json_column(&root.to_lowercase()) => {
            format!("{}.{rest}", root.to_lowercase())
        }
        (None, _) => header.trim().into(),
    }
}

fn is_json_column(name: &str) -> bool {
    matches!(name, "before" | "after" | "metadata")
}

/// Nests a row's flat cells. One with broken JSON stays text, and `problem` says so.
pub fn to_native<'a>(row: Json<'a>, problem: &mut Option<String>) -> Json<'a> {
    let Json::Object(cells) = row else { return row };
    let mut native = Members::new();
    let mut nested = Vec::new();
    for (name, cell) in cells {
        match name.split_once('.') {
            Some((root, key)) if is_json_column(root) || matches!(root, "actor" | "resource") => {
                nested.push((root.to_owned(), key.to_owned(), cell));
            }
            _ if is_json_column(&name) => {
                let value = json_cell(&cell).unwrap_or_else(|error| {
                    problem.get_or_insert_with(|| format!("in the column \"{name}\": {error}"));
                    cell
                });
                native.push((name, value));
            }
            _ => native.push((name, cell)),
        }
    }
    for (root, key, cell) in nested {
        match native.iter_mut().rfind(|(name, _)| *name == root) {
            Some((_, Json::Object(members))) => members.push((key.into(), cell)),
            _ => native.push((root.into(), Json::Object(vec![(key.into(), cell)]))),
        }
    }
    Json::Object(native)
}

/// A row of any table, with its columns renamed as those of our own are.
pub fn renamed<'a>(row: &'a Json<'_>) -> Json<'a> {
    let cells = row.members().iter();
    Json::Object(
        cells
            .map(|(name, cell)| (column_name(name).into(), borrowed(cell)))
            .collect(),
    )
}

/// The JSON record that a row was flattened from: a dot in a column's name goes one level down.
pub fn unflattened<'a>(row: &'a Json<'_>) -> Json<'a> {
    let mut record = Json::Object(Members::new());
    for (name, cell) in row.members().iter().take(MAX_UNFLATTENED_COLUMNS) {
        let is_nested = cell.text().is_some_and(|text| text.starts_with(['{', '[']));
        let value = is_nested.then(|| json_cell(&borrowed(cell)).ok()).flatten();
        insert(
            &mut record,
            name,
            value.unwrap_or_else(|| borrowed(cell)),
            0,
        );
    }
    for (name, cell) in row.members().iter().skip(MAX_UNFLATTENED_COLUMNS) {
        record.push(name, borrowed(cell));
    }
    record
}

fn insert<'a>(object: &mut Json<'a>, path: &'a str, value: Json<'a>, depth: usize) {
    let Some((key, rest)) = path.split_once('.').filter(|_| depth < 8) else {
        return object.push(path, value);
    };
    if object.get(key).is_none() {
        object.push(key, Json::Object(Members::new()));
    }
    match object.get_mut(key) {
        Some(inner @ Json::Object(_)) => insert(inner, rest, value, depth + 1),
        _ => object.push(path, value),
    }
}

/// Parses a cell as JSON. Other text stays text, unless it looks like broken JSON.
fn json_cell<'a>(cell: &Json<'a>) -> Result<Json<'a>, json::ParseError> {
    let text = cell.text().unwrap_or_default();
    match json::parse(text) {
        Ok(value) => Ok(value.into_owned()),
        Err(error) if text.starts_with('{') || error.problem == JsonProblem::TooWide => Err(error),
        Err(_) => Ok(cell.clone()),
    }
}
