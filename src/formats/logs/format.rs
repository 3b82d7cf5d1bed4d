//! The formats of log files, and recognising the format of one record.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::formats::carriers::{Envelope, Evidence};
use crate::formats::importers::{IMPORTERS, Importer};
use crate::formats::mapping::{self, Mapping, Mappings};
use crate::formats::usual;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::time::TimeHints;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReadOptions {
    /// None detects it from the content.
    pub format: Option<String>,
    pub hints: TimeHints,
    pub mappings: Mappings,
    /// The year in which release 0.1 took the file to begin, if `hints.year` was inferred.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub released_year: Option<i32>,
}

/// A file's format is the one to try first. It also decides what becomes of a record that no format
/// claims.
#[derive(Clone, Copy)]
pub enum Format<'o> {
    /// auditty's own JSON.
    Native,
    /// A table with an `action` column.
    Csv,
    Logfmt,
    /// Another system's log.
    Foreign(&'static Importer),
    /// A format that a mapping describes, with its name.
    Mapped(&'o str, &'o Mapping),
    /// Any other JSON, table or lines: carriers, or records with the usual names.
    OtherJson,
    OtherTable,
    OtherText,
}

const OWN_FORMATS: [Format<'static>; 3] = [Format::Native, Format::Csv, Format::Logfmt];
const OTHER_FORMATS: [Format<'static>; 3] =
    [Format::OtherJson, Format::OtherTable, Format::OtherText];

/// What users call `Format::OtherJson`.
const ANY_JSON: &str = "json";

/// The formats that are read by code, and not by a mapping.
pub fn built_in_formats() -> impl Iterator<Item = &'static str> {
    let own = OWN_FORMATS.into_iter().map(Format::name).chain([ANY_JSON]);
    own.chain(IMPORTERS.iter().map(|importer| importer.name))
}

/// Whether a user's mapping cannot have this name.
pub fn is_reserved_name(name: &str) -> bool {
    let mut reserved = built_in_formats().filter(|own| !matches!(*own, ANY_JSON | "logfmt"));
    reserved.any(|own| own.eq_ignore_ascii_case(name))
}

impl<'o> Format<'o> {
    pub fn name(self) -> &'o str {
        match self {
            Self::Native => "native",
            Self::Csv => "csv",
            Self::Logfmt => "logfmt",
            Self::Foreign(importer) => importer.name,
            Self::Mapped(name, _) => name,
            // With a space, these cannot be the name of a user's mapping by accident.
            Self::OtherJson => "other json",
            Self::OtherTable => "other table",
            Self::OtherText => "other text",
        }
    }

    pub fn is(self, importer: &Importer) -> bool {
        matches!(self, Self::Foreign(own) if own.name == importer.name)
    }

    /// Whether an importer or a mapping says what its records mean.
    pub fn is_described(self) -> bool {
        matches!(self, Self::Foreign(_) | Self::Mapped(..))
    }

    /// Whether its records may hold those of other formats. Filebeat wraps any log in ECS.
    pub fn may_carry(self) -> bool {
        !self.is_described() || matches!(self.name(), "syslog" | "journald" | "ecs")
    }

    pub fn recognises(self, record: &Json<'_>) -> bool {
        match self {
            Self::Foreign(importer) => importer.recognises(record),
            Self::Mapped(_, mapping) => mapping.recognises(record),
            _ => false,
        }
    }

    pub fn recognises_line(self, line: &str) -> bool {
        match self {
            Self::Foreign(importer) => importer.recognises_line(line),
            Self::Mapped(_, mapping) => mapping.recognises_line(line),
            _ => false,
        }
    }
}

impl ReadOptions {
    pub fn named(&self, name: &str) -> Result<Format<'_>> {
        let is_it = |format: &Format<'_>| format.name().eq_ignore_ascii_case(name);
        let mut importers = IMPORTERS.iter().copied().map(Format::Foreign);
        let found = importers
            .find(is_it)
            .or_else(|| mapping::named(&self.mappings, name).map(mapped))
            .or_else(|| OWN_FORMATS.into_iter().chain(OTHER_FORMATS).find(is_it))
            .or_else(|| {
                name.eq_ignore_ascii_case(ANY_JSON)
                    .then_some(Format::OtherJson)
            });
        found.ok_or_else(|| {
            let mut known: Vec<_> = built_in_formats().collect();
            known.retain(|name| !self.mappings.contains_key(*name));
            known.extend(mapping::all(&self.mappings).map(|(name, _)| name));
            let known = known.join(", ");
            Error::field(
                "format",
                format!("\"{name}\" is not one of {known}; the config can describe others"),
            )
        })
    }

    pub fn check(&self) -> Result<()> {
        for (name, mapping) in &self.mappings {
            let refuse = |why| Error::input(format!("in the format {name}: {why}"));
            mapping.check().map_err(refuse)?;
        }
        self.format
            .iter()
            .try_for_each(|name| self.named(name).map(drop))
    }

    pub(super) fn given(&self) -> Option<Format<'_>> {
        self.named(self.format.as_ref()?).ok()
    }

    /// The importer or mapping that claims a JSON record or a row.
    pub(super) fn recognise(&self, record: &Json<'_>) -> Option<Format<'_>> {
        let importer = IMPORTERS.iter().find(|it| it.recognises(record));
        (importer.copied().map(Format::Foreign)).or_else(|| self.recognise_mapped(record))
    }

    pub(super) fn recognise_mapped(&self, record: &Json<'_>) -> Option<Format<'_>> {
        mapping::recognise(&self.mappings, record).map(mapped)
    }

    pub(super) fn recognise_mapped_line(&self, line: &str) -> Option<Format<'_>> {
        mapping::recognise_line(&self.mappings, line).map(mapped)
    }

    pub(super) fn recognise_header(&self, columns: &[String]) -> Option<Format<'_>> {
        mapping::recognise_header(&self.mappings, columns).map(mapped)
    }

    /// Whether an item of a list is a record of any kind, and not just some object.
    pub(super) fn is_record(&self, item: &Json<'_>) -> bool {
        let is_carrier = |envelope: Envelope<'_>| {
            envelope.evidence != Evidence::Possible
                || envelope.time.is_some()
                || envelope.is_encoded
        };
        item.get("action").is_some()
            || self.recognise(item).is_some()
            || (usual::describes_event(item) && usual::is_dated(item))
            || Envelope::of_record(item).is_some_and(is_carrier)
    }
}

fn mapped<'o>((name, mapping): mapping::Named<'o>) -> Format<'o> {
    Format::Mapped(name, mapping)
}
