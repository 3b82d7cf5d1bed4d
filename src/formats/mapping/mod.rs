//! Mappings: log formats that are described as data, in the config or in `assets/formats`.
//!
//! A mapping has three parts, and each is compiled when it is first used: its `signature` tells
//! its records from others, its `text_form` cuts lines into fields, and its `layout` makes an
//! entry's fields of a record. The language is described in docs/formats.md.

mod catalog;
mod condition;
mod definition;
mod examples;
mod filter;
mod layout;
mod path;
mod rule;
mod scope;
mod signature;
mod template;
#[cfg(test)]
mod tests;
mod text_form;
mod time_format;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Table;

use crate::formats::importers::Fields;
use crate::model::json::Json;
use crate::model::time::TimeHints;
use definition::Definition;
use examples::TestReport;
use layout::Layout;
use signature::Signature;
use text_form::TextForm;

pub use catalog::{all, named, recognise, recognise_header, recognise_line};
pub use text_form::Continuation;

/// The user's mappings, by name.
pub type Mappings = BTreeMap<String, Mapping>;
pub type Named<'m> = (&'m str, &'m Mapping);

/// The result of compiling a part of a mapping. The error names the key, and the fix.
type Compiled<T> = Result<T, String>;

/// Its clones share what was compiled.
#[derive(Clone)]
pub struct Mapping(Arc<Parts>);

struct Parts {
    definition: Definition,
    signature: OnceLock<Compiled<Signature>>,
    text_form: OnceLock<Compiled<TextForm>>,
    layout: OnceLock<Compiled<Layout>>,
}

impl Mapping {
    fn new(definition: Definition) -> Self {
        Self(Arc::new(Parts {
            definition,
            signature: OnceLock::new(),
            text_form: OnceLock::new(),
            layout: OnceLock::new(),
        }))
    }

    fn signature(&self) -> Result<&Signature, &String> {
        let compile = || Signature::compile(self.0.definition.head());
        self.0.signature.get_or_init(compile).as_ref()
    }

    fn text_form(&self) -> Result<&TextForm, &String> {
        let compile = || TextForm::compile(self.0.definition.head());
        self.0.text_form.get_or_init(compile).as_ref()
    }

    fn layout(&self) -> Result<&Layout, &String> {
        let compile = || Layout::compile(self.0.definition.whole());
        self.0.layout.get_or_init(compile).as_ref()
    }

    /// Finds the first mistake. A mapping that has one recognises nothing, or reads nothing.
    pub fn check(&self) -> Result<(), String> {
        self.signature()?;
        self.text_form()?;
        self.layout()?;
        examples::read(self.0.definition.whole()).map(drop)
    }

    pub fn title(&self) -> &str {
        self.signature().map_or("", |signature| &signature.title)
    }

    pub fn recognises(&self, record: &Json<'_>) -> bool {
        match self.signature().map(|signature| &signature.condition) {
            Ok(Some(condition)) => condition.holds_for(record),
            Ok(None) => self.layout().is_ok_and(|layout| layout.fits(record)),
            Err(_) => false,
        }
    }

    pub fn is_header(&self, columns: &[String]) -> bool {
        match self.signature().map(|signature| &signature.condition) {
            Ok(Some(condition)) => condition.may_hold_for(columns),
            Ok(None) => self.layout().is_ok_and(|layout| layout.fits_table(columns)),
            Err(_) => false,
        }
    }

    fn has_match(&self) -> bool {
        self.0.definition.head().contains_key("match")
    }

    /// Whether it has a text form. It may read JSON and tables as well.
    pub fn reads_lines(&self) -> bool {
        TextForm::is_in(self.0.definition.head())
    }

    /// Whether this line starts one of its records.
    pub fn recognises_line(&self, line: &str) -> bool {
        self.text_form()
            .is_ok_and(|form| form.starts_record(line, |record| self.recognises(record)))
    }

    /// Whether this line only frames the records, as `<?xml …?>` does.
    pub fn skips_line(&self, line: &str) -> bool {
        self.text_form().is_ok_and(|form| form.skips(line))
    }

    /// None if this line is a whole record.
    pub fn continuation(&self, first_line: &str) -> Option<Continuation<'_>> {
        self.text_form()
            .ok()?
            .continuation(first_line, |record| self.recognises(record))
    }

    /// The record to keep for a line, or for lines joined by line feeds: the text itself if a
    /// pattern reads it, else the object that its syntax gives.
    pub fn record_of_text<'a>(&self, text: &'a str) -> Result<Json<'a>, String> {
        self.text_form()?
            .record(text, |record| self.recognises(record))
    }

    /// An entry's fields, without its source and the original record.
    pub fn fields<'a>(&self, record: &Json<'a>, hints: &TimeHints) -> Result<Fields<'a>, String> {
        let layout = self.layout()?;
        let fields = match record {
            Json::String(text) if self.reads_lines() => {
                layout.fields(&self.text_form()?.groups(text)?, hints)?
            }
            _ => layout.fields(record, hints)?,
        };
        // With no other sign of the format, a record that lacks its time may be anything.
        let has_time = fields.iter().any(|(name, _)| *name == "time");
        if !has_time && !self.has_match() && !self.reads_lines() {
            layout.require_time(record)?;
        }
        Ok(fields)
    }

    /// The mapping as it would stand in the config.
    pub fn to_toml(&self, name: &str) -> Cow<'static, str> {
        self.0.definition.to_toml(name)
    }

    /// Reads each example, and compares its fields with those that it states.
    pub fn test(&self) -> TestReport {
        examples::run(self)
    }

    #[cfg(test)]
    pub fn example_records(&self) -> Vec<&str> {
        let examples = examples::read(self.0.definition.whole()).unwrap();
        examples.iter().map(|example| example.record).collect()
    }
}

impl PartialEq for Mapping {
    fn eq(&self, other: &Self) -> bool {
        self.0.definition.whole() == other.0.definition.whole()
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.definition.whole().fmt(formatter)
    }
}

impl Serialize for Mapping {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.definition.whole().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Mapping {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Table::deserialize(deserializer).map(|table| Self::new(Definition::Own(table)))
    }
}

impl JsonSchema for Mapping {
    fn schema_name() -> Cow<'static, str> {
        "Mapping".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "object",
            "description": "A log format, as under [formats.NAME] in the config.",
        })
    }
}
