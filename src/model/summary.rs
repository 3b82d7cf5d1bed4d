//! An entry cut down to what a list shows, so that a huge entry does not slow the list.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::{Document, Position};
use super::error::{Error, Result};
use super::query::Field;
use super::text::clip;
use super::time::Micros;

const MAX_CELL_CHARS: usize = 200;
pub const MAX_CHOSEN_COLUMNS: usize = 32;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EntrySummary {
    pub position: Position,
    pub actor: String,
    pub action: String,
    pub resource: String,
    pub outcome: String,
    pub host: String,
    pub ip: String,
    pub status: String,
    pub duration_ms: String,
    pub message: String,
    pub tampered: bool,
    /// The other fields that were asked for, by name. Several values are joined with commas.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub fields: BTreeMap<String, String>,
}

impl EntrySummary {
    pub fn of(document: &Document<'_>) -> Self {
        let cell = |text: Option<&str>| clip(text.unwrap_or_default(), MAX_CELL_CHARS).into_owned();
        let field = |name| cell(document.text(&[name]));
        let position = document
            .row()
            .map(|row| row.position)
            .unwrap_or_else(|| Position {
                time: document.time().map(Micros::from).unwrap_or_default(),
                ..Position::default()
            });
        Self {
            position,
            actor: cell(document.actor_label()),
            action: field("action"),
            resource: cell(document.resource_label().as_deref()),
            outcome: field("outcome"),
            host: field("host"),
            ip: field("ip"),
            status: field("status"),
            duration_ms: field("duration_ms"),
            message: field("message"),
            tampered: document.is_tampered(),
            fields: BTreeMap::new(),
        }
    }

    pub fn set_field(&mut self, name: &str, value: &str) {
        self.fields
            .insert(name.into(), clip(value, MAX_CELL_CHARS).into());
    }
}

/// An outcome in one column of the screen.
pub fn outcome_sign(outcome: &str) -> &'static str {
    match outcome {
        "success" => "✓",
        "failure" => "✗",
        "denied" => "⊘",
        _ => "",
    }
}

/// The fields that a list shows besides the usual ones.
pub struct ExtraFields(Vec<(String, Field)>);

impl ExtraFields {
    pub fn named(names: &[String]) -> Result<Self> {
        if names.len() > MAX_CHOSEN_COLUMNS {
            let reason = format!("a list has at most {MAX_CHOSEN_COLUMNS} chosen columns");
            return Err(Error::Input(reason));
        }
        let field = |name: &String| Ok((name.clone(), Field::named(name).map_err(Error::Input)?));
        names.iter().map(field).collect::<Result<_>>().map(Self)
    }

    pub fn summarise(&self, document: &Document<'_>) -> EntrySummary {
        let mut summary = EntrySummary::of(document);
        for (name, field) in &self.0 {
            let mut joined = String::new();
            field.any_value(document, &mut |value| {
                if !joined.is_empty() {
                    joined += ", ";
                }
                joined += &clip(value, MAX_CELL_CHARS);
                joined.len() > MAX_CELL_CHARS * 4
            });
            summary.set_field(name, &joined);
        }
        summary
    }
}
