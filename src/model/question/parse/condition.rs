//! Reading a `where` stage. Its filter may also be written as in other tools, such as `count > 5`.

use std::ops::Range;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::cursor::{Cursor, Parsed};
use super::planner::Planner;
use crate::model::query::{
    ColumnField, ConditionScope, Field, Query, SyntaxError, Test, quote, quote_always, term_end,
};
use crate::model::question::EntryField;
use crate::model::question::behind::narrowed;
use crate::model::question::input::Input;
use crate::model::question::plan::{Condition, Map, Step};

/// One comparison in the syntax of Splunk, Kusto, ES|QL or SQL.
static COMPARISON: LazyLock<Regex> = LazyLock::new(|| {
    let name = r#"(?: [A-Za-z_@][A-Za-z0-9_.@/-]* (?:\([^()]*\))? | `[^`]*` | "[^"]*" )"#;
    let value = r#"(?: "(?:[^"]|"")*" | '[^']*' | [^\ \t\n()"'=<>][^\ \t\n()]* )"#;
    let pattern = format!(
        r#"(?x) ^(?: (?<test>(?i:is_?(?:not_?)?null)) \( \ * (?<tested>{name}) \ * \)
          | (?<name>{name}) (?:
              \ * (?<operator>==|=~|!=|!~|<>|>=|<=|=|>|<) \ * (?<value>{value})
            | \ + (?<not>(?i:not)\ +|!)? (?:
                (?i:in) \ * \( (?<list>[^()]*) \)
              | (?<word>(?i:like|contains|startswith|endswith|rlike|matches\ regex)) \ + (?<text>{value})
              | (?i:is \ + (?<present>not\ +)? null) )))"#
    );
    Regex::new(&pattern).expect("a valid pattern")
});

static LIST_ITEM: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#""(?:[^"]|"")*"|'[^']*'|[^ ,]+"#).expect("a valid pattern"));

impl Planner<'_> {
    pub fn where_stage(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        if cursor.is_at_end() {
            return cursor.expected("a filter such as count:>5");
        }
        let span = cursor.next_start()..cursor.text.len();
        let filter = self.in_our_syntax(cursor)?;
        let column = |name: &str| {
            let is_bound = matches!(name, "since" | "until");
            let named = self.column(if is_bound { "time" } else { name })?;
            Ok(named.map(|named| ColumnField {
                index: named.slot,
                like: if is_bound { name } else { &named.like }.to_owned(),
            }))
        };
        let scope = ConditionScope {
            saved: self.saved,
            now: self.now,
            zone: self.zone,
            column: &column,
        };
        let query = Query::parse_condition(&filter.text, &scope)
            .or_else(|error| SyntaxError::at(filter.typed_span(&error.place), error.message))?;
        let patterns = query.terms().into_iter().map(|term| match term {
            Query::Field(_, tests) => tests
                .iter()
                .filter(|it| matches!(it, Test::Regex(_)))
                .count(),
            _ => 0,
        });
        self.count_patterns(patterns.sum())
            .or_else(|message| SyntaxError::at(span, message))?;

        if self.plan.steps.is_empty() && self.names.is_empty() {
            // The index can use it there.
            self.provenance.filter = narrowed(&self.provenance.filter, &filter.text, self.zone);
            self.filter = std::mem::replace(&mut self.filter, Query::EVERYTHING).and(query);
            return Ok(());
        }
        if self.group_width.is_none() && !self.has_entry_fields() {
            let mut terms = query.terms().into_iter();
            let differs = terms.any(|term| self.is_wider_on_entries(term));
            self.filters_by_columns |= differs;
        }
        let condition = Condition {
            query: self.on_slots(query),
            searched: self.names.iter().map(|named| named.slot).collect(),
        };
        self.plan.steps.push(Step::Map(Map::Where(condition)));
        self.has_dropped_groups = true;
        Ok(())
    }

    /// On a whole entry, words are looked for in every field, and `actor` and `resource` try each
    /// of their names.
    fn is_wider_on_entries(&self, term: &Query) -> bool {
        match term {
            Query::Field(Field::Column(slot), _) => matches!(
                self.plan.inputs[*slot],
                Input::Field(EntryField::Person | EntryField::Resource)
            ),
            _ => true,
        }
    }

    /// A term on the entry is tested when the entry is read, and its result is kept in a slot.
    fn on_slots(&mut self, query: Query) -> Query {
        match query {
            Query::All(parts) => {
                Query::All(parts.into_iter().map(|it| self.on_slots(it)).collect())
            }
            Query::Any(parts) => {
                Query::Any(parts.into_iter().map(|it| self.on_slots(it)).collect())
            }
            Query::Not(inner) => Query::Not(Box::new(self.on_slots(*inner))),
            Query::Field(Field::Column(slot), _) => {
                self.use_value(slot);
                query
            }
            words if !self.has_entry_fields() => {
                // They are looked for in every column.
                for index in 0..self.names.len() {
                    self.use_value(self.names[index].slot);
                }
                words
            }
            term => {
                let slot = self.input_slot(Input::Matches(term));
                Query::Field(Field::Column(slot), vec![Test::Equals("true".into())])
            }
        }
    }

    /// Reads the rest of the stage.
    fn in_our_syntax(&self, cursor: &mut Cursor<'_>) -> Parsed<Translation> {
        let mut filter = Translation::default();
        while !cursor.is_at_end() {
            let start = cursor.next_start();
            let rest = cursor.rest();
            if start > cursor.at && !filter.text.is_empty() {
                filter.text.push(' ');
            }
            let (ours, end) = if rest.starts_with(['(', ')', '-']) {
                (rest[..1].to_owned(), start + 1)
            } else if let Some(parts) = COMPARISON.captures(rest) {
                let end = start + parts[0].len();
                (
                    self.comparison(&parts)
                        .or_else(|it| SyntaxError::at(start..end, it))?,
                    end,
                )
            } else if rest
                .get(..4)
                .is_some_and(|it| it.eq_ignore_ascii_case("not("))
            {
                ("NOT ".to_owned(), start + 3)
            } else {
                let end = term_end(cursor.text, start)?;
                let term = &cursor.text[start..end];
                let ours = match term.to_lowercase().as_str() {
                    "and" | "&&" => "AND",
                    "or" | "||" => "OR",
                    "not" => "NOT",
                    _ => term,
                };
                (ours.to_owned(), end)
            };
            filter.push(&ours, start..end);
            cursor.at = end;
        }
        Ok(filter)
    }

    fn comparison(&self, parts: &Captures<'_>) -> Result<String, String> {
        let part = |name| parts.name(name).map(|found| found.as_str());
        let mut is_negated = part("not").is_some();
        let value = if let Some(test) = part("test") {
            is_negated = !test.to_lowercase().contains("not");
            "*".into()
        } else if let (Some(operator), Some(value)) = (part("operator"), part("value")) {
            if self.names.iter().any(|named| named.column.name == value) {
                return Err(format!(
                    "two columns cannot be compared; for the text, write \"{value}\""
                ));
            }
            is_negated = matches!(operator, "!=" | "<>" | "!~");
            match operator {
                "=~" | "!~" => format!("~{}", quote_always(&unquoted(value))),
                ">" | ">=" | "<" | "<=" => format!("{operator}{}", requoted(value)),
                _ => requoted(value),
            }
        } else if let Some(list) = part("list") {
            let values: Vec<String> = LIST_ITEM
                .find_iter(list)
                .map(|it| requoted(it.as_str()))
                .collect();
            values.join(",")
        } else if let (Some(word), Some(text)) = (part("word"), part("text")) {
            let text = unquoted(text);
            match word.to_lowercase().as_str() {
                "contains" => format!("*{}*", quote(&text)),
                "startswith" => format!("{}*", quote(&text)),
                "endswith" => format!("*{}", quote(&text)),
                // No wildcard of ours stands for exactly one character.
                "like" if text.contains('_') => format!("~{}", quote_always(&like_as_regex(&text))),
                "like" => {
                    let piece = |it: &str| {
                        if it.is_empty() {
                            String::new()
                        } else {
                            quote(it)
                        }
                    };
                    text.split(['%', '*'])
                        .map(piece)
                        .collect::<Vec<_>>()
                        .join("*")
                }
                _ => format!("~{}", quote_always(&text)),
            }
        } else {
            is_negated = part("present").is_none();
            "*".into()
        };
        let name = part("name").or(part("tested")).unwrap_or_default();
        let name = match name.strip_prefix('`') {
            Some(name) => name.trim_end_matches('`'),
            None => name.trim_matches('"'),
        };
        let name = match name {
            "_time" | "@timestamp" => "time".into(),
            _ if name.contains(' ') || !name.starts_with(char::is_alphabetic) => {
                // Unless it is a column, a name in quotes would be taken for words.
                self.column(name)?
                    .ok_or_else(|| format!("unknown field \"{name}\""))?;
                quote_always(name)
            }
            _ => name.to_owned(),
        };
        Ok(format!(
            "{}{name}:{value}",
            if is_negated { "-" } else { "" }
        ))
    }
}

fn like_as_regex(pattern: &str) -> String {
    let pieces = pattern.chars().map(|character| match character {
        '%' | '*' => ".*".to_owned(),
        '_' => ".".to_owned(),
        other => regex::escape(&other.to_string()),
    });
    format!("(?s)^{}$", pieces.collect::<String>())
}

fn unquoted(value: &str) -> String {
    let inside = |mark| value.strip_prefix(mark)?.strip_suffix(mark);
    match (inside('"'), inside('\'')) {
        (Some(text), _) => text.replace("\"\"", "\""),
        (_, text) => text.unwrap_or(value).to_owned(),
    }
}

/// A bare value keeps its wildcards and networks.
fn requoted(value: &str) -> String {
    if value.starts_with(['"', '\'']) {
        quote(&unquoted(value))
    } else {
        value.to_owned()
    }
}

/// A filter in our own syntax, which remembers where each of its parts was typed.
#[derive(Default)]
struct Translation {
    text: String,
    /// Each part's bytes in `text`, and in the stage.
    parts: Vec<(Range<usize>, Range<usize>)>,
}

impl Translation {
    fn push(&mut self, ours: &str, typed: Range<usize>) {
        let start = self.text.len();
        self.text.push_str(ours);
        self.parts.push((start..self.text.len(), typed));
    }

    fn typed_span(&self, span: &Range<usize>) -> Range<usize> {
        let mut touched = self
            .parts
            .iter()
            .filter(|(ours, _)| ours.end > span.start && ours.start < span.end.max(span.start + 1));
        let Some((_, first)) = touched.next().or(self.parts.last()) else {
            return 0..0;
        };
        first.start..touched.next_back().map_or(first.end, |(_, last)| last.end)
    }
}
