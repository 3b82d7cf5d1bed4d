//! The fields that have a column, and one entry's values in them.

use strum::{EnumCount, EnumString, IntoStaticStr, VariantArray};

use crate::model::json::Json;

/// An entry with a longer value is irregular, so that dictionaries stay small.
const MAX_VALUE_BYTES: usize = 512;

/// A field with a column. Its name is its path in the line.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    EnumCount,
    EnumString,
    IntoStaticStr,
    VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum Column {
    Action,
    #[strum(serialize = "actor.type")]
    ActorType,
    #[strum(serialize = "actor.id")]
    ActorId,
    #[strum(serialize = "actor.name")]
    ActorName,
    #[strum(serialize = "actor.email")]
    ActorEmail,
    #[strum(serialize = "resource.type")]
    ResourceType,
    #[strum(serialize = "resource.id")]
    ResourceId,
    #[strum(serialize = "resource.name")]
    ResourceName,
    Host,
    Ip,
    UserAgent,
    AuthMethod,
    Outcome,
    Status,
    DurationMs,
    Kind,
    Source,
}

impl Column {
    /// The columns for these paths. None if one has no column.
    pub fn at_paths(paths: &[String]) -> Option<Vec<Self>> {
        paths.iter().map(|path| path.parse().ok()).collect()
    }

    /// The column for a key of `actor` or `resource`.
    fn inside(parent: &str, key: &str) -> Option<Self> {
        Some(match (parent, key) {
            ("actor", "type") => Self::ActorType,
            ("actor", "id") => Self::ActorId,
            ("actor", "name") => Self::ActorName,
            ("actor", "email") => Self::ActorEmail,
            ("resource", "type") => Self::ResourceType,
            ("resource", "id") => Self::ResourceId,
            ("resource", "name") => Self::ResourceName,
            _ => return None,
        })
    }

    fn holds_numbers(self) -> bool {
        matches!(self, Self::Status | Self::DurationMs)
    }

    /// Puts a value of this column where a line has it.
    pub fn insert_into<'a>(self, fields: &mut Json<'a>, text: &'a str) {
        let value = if self.holds_numbers() {
            Json::Number(text.into())
        } else {
            Json::string(text)
        };
        let path: &'static str = self.into();
        let Some((parent, key)) = path.split_once('.') else {
            return fields.push(path, value);
        };
        match fields.get_mut(parent) {
            Some(members) => members.push(key, value),
            None => fields.push(parent, Json::object([(key, value)])),
        }
    }
}

/// One entry's value in each column.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ColumnValues {
    texts: String,
    /// Where each column's value starts and ends in `texts`.
    spans: [Option<(u16, u16)>; Column::COUNT],
}

impl ColumnValues {
    /// None for an irregular entry, which columns cannot stand for: a field is repeated, very long,
    /// or of an unusual type. Queries always read such an entry's line.
    pub fn of(fields: &Json<'_>) -> Option<Self> {
        let mut values = Self {
            texts: String::with_capacity(160),
            ..Self::default()
        };
        let mut seen_parents = [false; 2];
        for (key, value) in fields.members() {
            if let Some(parent) = ["actor", "resource"].iter().position(|name| name == key) {
                let is_repeated = std::mem::replace(&mut seen_parents[parent], true);
                if is_repeated || !matches!(value, Json::Object(_)) {
                    return None;
                }
                for (inner_key, value) in value.members() {
                    if let Some(column) = Column::inside(key, inner_key) {
                        values.set(column, value)?;
                    }
                }
            } else if let Ok(column) = key.parse() {
                // A key such as "actor.id" is found by queries, but is not the actor's id.
                values.set(column, value).filter(|()| !key.contains('.'))?;
            }
        }
        Some(values)
    }

    fn set(&mut self, column: Column, value: &Json<'_>) -> Option<()> {
        let text = match value {
            Json::Number(text) if column.holds_numbers() => text,
            Json::String(text) if !column.holds_numbers() => text,
            Json::Null if self.get(column).is_none() => return Some(()),
            _ => return None,
        };
        if text.len() > MAX_VALUE_BYTES || self.get(column).is_some() {
            return None;
        }
        let start = self.texts.len() as u16;
        self.texts.push_str(text);
        self.spans[column as usize] = Some((start, self.texts.len() as u16));
        Some(())
    }

    pub fn get(&self, column: Column) -> Option<&str> {
        let (start, end) = self.spans[column as usize]?;
        Some(&self.texts[start.into()..end.into()])
    }

    pub fn heap_bytes(&self) -> usize {
        self.texts.capacity()
    }
}
