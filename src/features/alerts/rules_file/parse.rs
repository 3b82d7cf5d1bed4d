//! Reading a rules file, and saying on which line a mistake is.

use std::collections::HashMap;

use toml::de::DeTable;

use super::table::{RuleTable, RulesFile};
use crate::model::error::{Error, Result};
use crate::model::text::clip;

pub const MAX_RULES_FILE_BYTES: usize = 16 << 20;

/// A rule's table, and where it is in its file.
pub struct ParsedRule {
    pub table: RuleTable,
    line: usize,
    key_lines: HashMap<String, usize>,
}

impl ParsedRule {
    /// The mistake with its line: that of the setting at fault, or else of the rule.
    pub fn locate(&self, mistake: &Error) -> String {
        let key = match mistake {
            Error::Field { field, .. } | Error::Taken { field, .. } => field.replace(' ', "_"),
            _ => String::new(),
        };
        let line = self.key_lines.get(&key).unwrap_or(&self.line);
        let name = clip(&self.table.name, 100);
        format!("line {line}, rule {name}: {mistake}")
    }
}

pub fn parse_rules(text: &str) -> Result<Vec<ParsedRule>> {
    if text.len() > MAX_RULES_FILE_BYTES {
        let megabytes = MAX_RULES_FILE_BYTES >> 20;
        return Err(Error::TooLarge(format!(
            "a rules file can have {megabytes} MiB"
        )));
    }
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    let line_of = |offset: usize| line_ends.partition_point(|end| *end < offset) + 1;
    let located = |error: toml::de::Error| {
        let line = line_of(error.span().map_or(0, |span| span.start));
        let message = clip(error.message(), 600);
        Error::input(format!("line {line}: {message}{}", advice(&text)))
    };

    let document = DeTable::parse(&text).map_err(located)?;
    let file: RulesFile = toml::from_str(&text).map_err(located)?;
    let tables = file.rule.ok_or_else(|| {
        Error::input("it has no [[rule]]; if you do mean no rules at all, write: rule = []")
    })?;
    let arrays = document.get_ref().values();
    let places = arrays.filter_map(|value| value.get_ref().as_array());
    let places = places.flat_map(|array| array.iter());
    let parsed = tables.into_iter().zip(places).map(|(table, place)| {
        let keys = place.get_ref().as_table().into_iter();
        let key_lines = keys
            .flat_map(|table| table.keys())
            .map(|key| (key.get_ref().to_string(), line_of(key.span().start)));
        ParsedRule {
            table,
            line: line_of(place.span().start),
            key_lines: key_lines.collect(),
        }
    });
    Ok(parsed.collect())
}

fn advice(text: &str) -> &'static str {
    if text.lines().any(|line| line.starts_with("detection:")) {
        ". This looks like a Sigma rule, which `auditty rule import` reads"
    } else {
        ""
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::alerting::rule::Rule;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_description_survives_the_file(text in "a(\r\n|'''|\"\"\"|[ \\\\'\"\n\t#é=]){0,8}a") {
            let rule = Rule { description: text, ..Rule::default() };
            let table = RuleTable::of(&rule, &[]);
            let file = toml::to_string(&RulesFile { rule: Some(vec![table.clone()]) }).unwrap();
            let read = parse_rules(&file).unwrap();
            prop_assert_eq!(read[0].table.differences(&table), Vec::<String>::new());
        }

        #[test]
        fn any_text_is_read_or_refused_with_a_line(
            text in "(\\[\\[rule\\]\\]\n|name = \"a\"\n|count = |rule = |[\\[\\]{}\"'=.1é\n]){1,8}",
        ) {
            if let Err(error) = parse_rules(&text) {
                let message = error.to_string();
                prop_assert!(message.starts_with("line ") || message.contains("no [[rule]]"), "{}", message);
            }
        }
    }
}
