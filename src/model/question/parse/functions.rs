//! Reading one function of `stats`, such as `dc(ip) as addresses`.

use super::cursor::{Cursor, Parsed, Word};
use super::planner::{Named, Planner};
use crate::model::query::Field;
use crate::model::question::plan::{Function, Measure, Step};
use crate::model::question::{Column, Kind, Role};
use crate::model::text::{clip, closest};

/// The functions that the manual teaches, as completion offers them.
pub const FUNCTIONS: [(&str, &str); 12] = [
    ("count", "how many entries"),
    ("dc(", "how many different values"),
    ("values(", "the different values"),
    ("earliest(", "the value in the oldest entry"),
    ("latest(", "the value in the newest entry"),
    ("min(", "the smallest value"),
    ("max(", "the largest value"),
    ("sum(", "the numbers, added up"),
    ("avg(", "their mean"),
    ("p50(", "their median"),
    ("p95(", "their 95th percentile"),
    ("p99(", "their 99th percentile"),
];

/// Whether the stages themselves have this word, so that it is nobody's own text.
pub fn is_keyword(word: &str) -> bool {
    let keywords = [
        "by", "as", "asc", "desc", "bin", "span", "limit", "field", "percent", "*",
    ];
    keywords.contains(&word.to_lowercase().as_str()) || function_named(word).is_some()
}

fn function_named(name: &str) -> Option<Function> {
    let name = name.to_lowercase();
    Some(match name.as_str() {
        "count" => Function::Count,
        "dc" | "distinct_count" | "count_distinct" | "dcount" | "count_uniq" | "estdc" => {
            Function::Distinct
        }
        "values" | "uniq_values" | "make_set" => Function::Values,
        "min" => Function::Min,
        "max" => Function::Max,
        "earliest" => Function::Earliest,
        "latest" => Function::Latest,
        "sum" => Function::Sum,
        "avg" | "mean" | "average" => Function::Average,
        "median" | "percentile" => Function::Percentile(50),
        _ => Function::Percentile(percentile(
            name.strip_prefix("perc").or(name.strip_prefix('p'))?,
        )?),
    })
}

fn percentile(digits: &str) -> Option<u8> {
    digits.parse().ok().filter(|rank| (1..=100).contains(rank))
}

/// A function, and the column that it gives. The column's slot is not set yet.
pub struct Call {
    pub measure: Measure,
    pub named: Named,
    /// Where it stands, for an error about its name.
    pub name: Word,
}

impl Call {
    /// A number that the stage adds without being asked.
    pub fn implied(name: &str, place: &Cursor<'_>) -> Self {
        let name = Word {
            text: name.into(),
            span: 0..place.text.len(),
            is_quoted: false,
        };
        Self::new(Measure::Rows, name, Kind::Number, "duration_ms")
    }

    fn new(measure: Measure, name: Word, kind: Kind, like: &str) -> Self {
        let column = Column {
            name: name.text.clone(),
            kind,
            role: Role::Measure,
        };
        let named = Named {
            column,
            slot: 0,
            like: like.into(),
            origin: None,
        };
        Self {
            measure,
            named,
            name,
        }
    }
}

impl Planner<'_> {
    /// Reads `f(x)`, `f(x) as name`, `f(x) name` or `name = f(x)`.
    pub fn call(&mut self, cursor: &mut Cursor<'_>) -> Parsed<Call> {
        let mut alias = None;
        let mut word = cursor.word("a function such as count")?;
        if cursor.eat('=') {
            alias = Some(word);
            word = cursor.word("a function such as count")?;
        }
        let Some(mut function) = function_named(&word.text) else {
            return word.mistake(self.unknown_function(&word.text));
        };
        let has_parentheses = cursor.eat('(');
        let mut operand = None;
        if has_parentheses && !cursor.eat(')') {
            if function == Function::Count && cursor.eat_keyword("distinct") {
                function = Function::Distinct;
            }
            operand = Some(cursor.name("a field")?).filter(|name| !name.is("*"));
            if word.is("percentile") && cursor.eat(',') {
                let rank = cursor.word("a percentile such as 95")?;
                let Some(rank) = percentile(&rank.text) else {
                    return rank.mistake("a percentile is a whole number from 1 to 100");
                };
                function = Function::Percentile(rank);
            } else if word.is("percentile") {
                return word.mistake("say which, as in p95(duration_ms)");
            }
            cursor.close_parenthesis()?;
        }
        let span = word.span.start..cursor.at;
        let as_typed = Word {
            text: cursor.text[span.clone()].to_owned(),
            span,
            is_quoted: false,
        };
        if cursor.eat_keyword("as") {
            alias = Some(cursor.word("a name for the column")?);
        } else if has_parentheses && alias.is_none() {
            // A field there is more likely a group whose `by` was forgotten.
            let is_next_call = cursor
                .rest()
                .split([' ', ','])
                .next()
                .is_some_and(|it| it.contains(['(', '=']));
            alias = cursor.word_if(|it| {
                !is_next_call && !is_keyword(&it.text) && Field::named(&it.text).is_err()
            });
        }
        let name = alias.unwrap_or(as_typed);
        match operand {
            Some(operand) => self.call_on(function, &operand, name),
            None if function == Function::Count => {
                Ok(Call::new(Measure::Rows, name, Kind::Number, "duration_ms"))
            }
            None => word.mistake(format!(
                "{0} needs a field, as in {0}(duration_ms)",
                word.text
            )),
        }
    }

    fn call_on(&mut self, function: Function, operand: &Word, name: Word) -> Parsed<Call> {
        let field = self.resolve(operand)?;
        let is_entry_time = self.is_entry_time(field.slot);
        let measure = match function {
            Function::Count if is_entry_time => Measure::Rows,
            Function::Min | Function::Earliest if is_entry_time => Measure::FirstTime,
            Function::Max | Function::Latest if is_entry_time => Measure::LastTime,
            Function::Sum | Function::Average | Function::Percentile(_)
                if field.column.kind == Kind::Time =>
            {
                return operand
                    .mistake("this function takes numbers; for a time, use earliest or latest");
            }
            Function::Distinct | Function::Values => {
                self.use_value(field.slot);
                Measure::Of(function, self.identity_slot(field.slot))
            }
            _ => {
                self.use_value(field.slot);
                Measure::Of(function, field.slot)
            }
        };
        if matches!(function, Function::Earliest | Function::Latest) {
            for step in &mut self.plan.steps {
                if let Step::Aggregate(earlier) = step {
                    earlier.keeps_positions = true;
                }
            }
        }
        Ok(match function {
            Function::Values => Call::new(measure, name, Kind::List, &field.like),
            Function::Min | Function::Max | Function::Earliest | Function::Latest => {
                Call::new(measure, name, field.column.kind, &field.like)
            }
            _ => Call::new(measure, name, Kind::Number, "duration_ms"),
        })
    }

    fn unknown_function(&self, name: &str) -> String {
        let known = FUNCTIONS.map(|(name, _)| name.trim_end_matches('('));
        let is_field = Field::named(name).is_ok() || matches!(self.column(name), Ok(Some(_)));
        let advice = match (name, closest(name, known)) {
            _ if is_field => format!("to group by it, write by {name}"),
            ("first" | "last", _) => "did you mean earliest or latest?".into(),
            ("list" | "make_list", _) => "did you mean values?".into(),
            ("countif" | "count_if", _) => "put a where stage before a count".into(),
            (_, Some(meant)) => format!("did you mean {meant}?"),
            _ => format!("the functions are {}", known.join(", ")),
        };
        format!("unknown function \"{}\"; {advice}", clip(name, 40))
    }
}
