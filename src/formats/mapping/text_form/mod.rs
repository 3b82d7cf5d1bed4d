//! How a format's lines of text become records: by a pattern, or in a syntax such as CEF.

mod continuation;

use regex::bytes::Regex;
use toml::{Table, Value};

use super::Compiled;
use super::definition::{items, optional, regex, text, words};
use super::filter::slice;
use crate::formats::syntaxes::{cef, csv, leef, logfmt, xml};
use crate::model::json::{Json, Members, Text};

pub use continuation::Continuation;

/// The field that holds the text after a pattern's match, with any further lines.
const REST: &str = "rest";

pub struct TextForm {
    patterns: Vec<Regex>,
    syntaxes: Vec<Syntax>,
    continues: Option<Regex>,
    skip: Option<Regex>,
}

enum Syntax {
    Logfmt,
    Cef,
    Leef,
    Csv { columns: Vec<String> },
    Xml { element: String },
}

impl TextForm {
    pub fn is_in(head: &Table) -> bool {
        head.contains_key("patterns") || head.contains_key("syntax")
    }

    pub fn compile(head: &Table) -> Compiled<Self> {
        let one_regex = |value: &Value| regex(text(value)?);
        let patterns = optional(head, "patterns", |value| {
            items(value).iter().map(pattern).collect::<Compiled<_>>()
        })?;
        let form = Self {
            patterns: patterns.unwrap_or_default(),
            syntaxes: Syntax::compile(head)?,
            continues: optional(head, "continues", one_regex)?,
            skip: optional(head, "skip", one_regex)?,
        };
        if form.continues.is_some() && form.patterns.is_empty() {
            return Err("in continues, say with patterns how a record's first line looks".into());
        }
        Ok(form)
    }

    fn has_pattern_for(&self, line: &str) -> bool {
        let mut patterns = self.patterns.iter();
        patterns.any(|pattern| pattern.is_match(line.as_bytes()))
    }

    /// A pattern or an element is proof enough. Another syntax must also give a record that
    /// `recognises` accepts.
    pub fn starts_record(&self, line: &str, recognises: impl Fn(&Json<'_>) -> bool) -> bool {
        let in_syntax = |syntax: &Syntax| match syntax {
            Syntax::Xml { element } => xml::opens(line, element),
            Syntax::Csv { .. } if !line.contains(',') => false,
            _ => syntax.parse(line).is_some_and(|record| recognises(&record)),
        };
        self.has_pattern_for(line) || self.syntaxes.iter().any(in_syntax)
    }

    pub fn skips(&self, line: &str) -> bool {
        let skip = self.skip.as_ref();
        skip.is_some_and(|skip| skip.is_match(line.as_bytes()))
            || self
                .element()
                .is_some_and(|element| xml::is_frame(line, element))
    }

    fn element(&self) -> Option<&str> {
        self.syntaxes.iter().find_map(|syntax| match syntax {
            Syntax::Xml { element } => Some(element.as_str()),
            _ => None,
        })
    }

    pub fn record<'a>(
        &self,
        text: &'a str,
        recognises: impl Fn(&Json<'_>) -> bool,
    ) -> Result<Json<'a>, String> {
        if self.has_pattern_for(first_line(text)) {
            return Ok(Json::string(text));
        }
        let record = self.syntaxes.iter().find_map(|syntax| match syntax {
            // Any text parses as a row. Cut into cells, a secret in it could escape masking.
            Syntax::Csv { .. } => syntax.parse(text).filter(&recognises),
            _ => syntax.parse(text),
        });
        record.ok_or_else(|| self.mismatch())
    }

    fn mismatch(&self) -> String {
        match &self.syntaxes[..] {
            [syntax] if self.patterns.is_empty() => {
                format!("the record is not valid {}", syntax.name())
            }
            _ => "the line fits none of this format's patterns or syntaxes".into(),
        }
    }

    /// The named groups of the first pattern that matches the first line, and the `REST`.
    pub fn groups<'a>(&self, text: &Text<'a>) -> Result<Json<'a>, String> {
        let line = first_line(text).as_bytes();
        let mut patterns = self.patterns.iter();
        let found = patterns.find_map(|pattern| Some((pattern, pattern.captures(line)?)));
        let (pattern, groups) = found.ok_or_else(|| self.mismatch())?;
        let whole = Json::String(text.clone());
        let rest = groups.get_match().end()..text.len();
        let named = pattern.capture_names().zip(groups.iter());
        let named = named.filter_map(|(name, group)| Some((name?, group?.range())));
        let mut members = Members::with_capacity(groups.len());
        for (name, range) in [(REST, rest)].into_iter().chain(named) {
            if !range.is_empty() {
                members.extend(slice(&whole, range).map(|value| (name.to_owned().into(), value)));
            }
        }
        Ok(Json::Object(members))
    }
}

fn first_line(text: &str) -> &str {
    text.split_once('\n').map_or(text, |(first, _)| first)
}

fn pattern(value: &Value) -> Compiled<Regex> {
    let pattern = regex(text(value)?)?;
    if pattern.capture_names().flatten().next().is_none() {
        return Err("name the parts of the line, as in '^(?<time>\\S+) (?<user>\\S+) '".into());
    }
    Ok(pattern)
}

impl Syntax {
    fn compile(head: &Table) -> Compiled<Vec<Self>> {
        let mut columns = optional(head, "columns", words)?;
        let mut element = optional(head, "element", text)?.map(String::from);
        let names = optional(head, "syntax", words)?.unwrap_or_default();
        let syntaxes = names.iter().map(|name| match name.as_str() {
            "logfmt" => Some(Self::Logfmt),
            "cef" => Some(Self::Cef),
            "leef" => Some(Self::Leef),
            "csv" => columns.take().map(|columns| Self::Csv { columns }),
            "xml" => element.take().map(|element| Self::Xml { element }),
            _ => None,
        });
        let syntaxes: Option<Vec<_>> = syntaxes.collect();
        let is_all_used = columns.is_none() && element.is_none();
        syntaxes.filter(|_| is_all_used).ok_or_else(|| {
            "in syntax, write \"logfmt\", \"cef\", \"leef\", \"csv\" with columns, or \"xml\" with \
             element; JSON and a table with a header need no syntax"
                .into()
        })
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Logfmt => "logfmt",
            Self::Cef => "CEF",
            Self::Leef => "LEEF",
            Self::Csv { .. } => "CSV",
            Self::Xml { .. } => "XML",
        }
    }

    fn parse<'a>(&self, text: &'a str) -> Option<Json<'a>> {
        match self {
            Self::Logfmt => logfmt::parse(text),
            Self::Cef => cef::parse(text),
            Self::Leef => leef::parse(text),
            Self::Csv { columns } => csv::parse(text, columns),
            Self::Xml { element } => xml::opens(text, element).then(|| xml::parse(text))?,
        }
    }
}
