//! The TOML of a mapping, and helpers that read its keys.

use std::borrow::Cow;
use std::sync::OnceLock;

use regex::bytes::{Regex, RegexBuilder};
use toml::{Table, Value};

use super::Compiled;

/// The keys that say how to recognise and cut a record.
pub const HEAD_KEYS: [&str; 8] = [
    "title",
    "match",
    "syntax",
    "columns",
    "element",
    "patterns",
    "continues",
    "skip",
];

const MAX_COMPILED_PATTERN_BYTES: usize = 1 << 20;

pub enum Definition {
    Own(Table),
    /// A file in `assets/formats`. Its `HEAD_KEYS` stand above its first blank line, so that
    /// detection need not parse the rest.
    Shipped {
        text: &'static str,
        head: OnceLock<Table>,
        whole: OnceLock<Table>,
    },
}

impl Definition {
    pub fn shipped(text: &'static str) -> Self {
        Self::Shipped {
            text,
            head: OnceLock::new(),
            whole: OnceLock::new(),
        }
    }

    /// A table with at least the `HEAD_KEYS`.
    pub fn head(&self) -> &Table {
        match self {
            Self::Own(table) => table,
            Self::Shipped { text, head, .. } => {
                head.get_or_init(|| only_format_in(text.split("\n\n").next().unwrap_or(text)))
            }
        }
    }

    pub fn whole(&self) -> &Table {
        match self {
            Self::Own(table) => table,
            Self::Shipped { text, whole, .. } => whole.get_or_init(|| only_format_in(text)),
        }
    }

    pub fn to_toml(&self, name: &str) -> Cow<'static, str> {
        let under = |key: &str, table| Table::from_iter([(key.to_owned(), Value::Table(table))]);
        match self {
            Self::Own(table) => under("formats", under(name, table.clone()))
                .to_string()
                .into(),
            Self::Shipped { text, .. } => Cow::Borrowed(text),
        }
    }
}

fn only_format_in(text: &str) -> Table {
    let inside = |table: Table| match table.into_iter().next() {
        Some((_, Value::Table(inner))) => Some(inner),
        _ => None,
    };
    let file = text.parse().expect("a shipped format is valid TOML");
    let format = inside(file).and_then(inside);
    format.expect("a shipped format starts with [formats.NAME]")
}

/// Adds the key to a mistake.
pub fn in_key<T>(key: &str, result: Compiled<T>) -> Compiled<T> {
    result.map_err(|mistake| format!("in {key}, {mistake}"))
}

/// Compiles the value of a key, if the table has it.
pub fn optional<'t, T>(
    table: &'t Table,
    key: &str,
    compile: impl FnOnce(&'t Value) -> Compiled<T>,
) -> Compiled<Option<T>> {
    in_key(key, table.get(key).map(compile).transpose())
}

pub fn text(value: &Value) -> Compiled<&str> {
    value.as_str().ok_or_else(|| "write text in quotes".into())
}

pub fn table(value: &Value) -> Compiled<&Table> {
    let mistake = || "write a table of keys and values".into();
    value.as_table().ok_or_else(mistake)
}

/// One value stands for a list of one.
pub fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        one => std::slice::from_ref(one),
    }
}

/// A list of texts, in which a number or a boolean needs no quotes.
pub fn words(value: &Value) -> Compiled<Vec<String>> {
    let word = |item: &Value| match item {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(_) | Value::Boolean(_) => Ok(item.to_string()),
        _ => Err(r#"write a list such as ["a", "b"]"#.to_owned()),
    };
    items(value).iter().map(word).collect()
}

/// Classes such as `\w` are ASCII, which compiles and runs several times as fast.
pub fn regex(pattern: &str) -> Compiled<Regex> {
    let built = RegexBuilder::new(pattern)
        .unicode(false)
        .size_limit(MAX_COMPILED_PATTERN_BYTES)
        .build();
    built.map_err(|error| {
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or_default();
        let cause = cause.trim_start_matches("error: ");
        format!("the regular expression is not valid: {cause}")
    })
}
