//! A rule says where one value comes from: one template, or a list of choices of which the first
//! that has a value wins.

use std::borrow::Cow;

use toml::{Table, Value};

use super::Compiled;
use super::condition::Condition;
use super::definition::{optional, text};
use super::path::Path;
use super::scope::{Found, Names, Scope, is_blank};
use super::template::{Blanks, Template};
use crate::model::json::Json;
use crate::model::validation::hint;

const CHOICE_KEYS: [&str; 3] = ["if", "then", "fixed"];

#[derive(Default)]
pub struct Rule {
    choices: Vec<Choice>,
}

struct Choice {
    condition: Option<Condition>,
    source: Source,
}

enum Source {
    /// A rule's only template. What it finds is used even if it is empty or of the wrong type.
    Only(Template),
    Listed(Template),
    Fixed(Json<'static>),
}

impl Rule {
    pub fn compile(value: &Value, names: &mut Names) -> Compiled<Self> {
        let choices = match value {
            Value::String(text) => vec![Choice::always(Source::Only(Template::compile(
                text, names,
            )?))],
            Value::Array(items) => {
                let each = items.iter().map(|item| Choice::compile(item, names));
                each.collect::<Compiled<_>>()?
            }
            _ => {
                return Err(
                    "write a path in quotes, such as \"user.name\", or a list of choices in [ ]"
                        .into(),
                );
            }
        };
        Ok(Self { choices })
    }

    pub fn fixed(value: &Value) -> Compiled<Self> {
        Ok(Self {
            choices: vec![Choice::always(Source::Fixed(constant(value)?))],
        })
    }

    /// Adds the choices of `fallback` after its own.
    pub fn or(&mut self, fallback: Self) {
        self.choices.extend(fallback.choices);
    }

    /// The first value, skipping listed choices that are empty or that `fits` refuses.
    pub fn first<'s, 'a>(
        &'s self,
        scope: &Scope<'s, 'a>,
        fits: impl Fn(&Json<'_>) -> bool,
    ) -> Option<Found<'s, 'a>> {
        let applies = |choice: &&Choice| {
            let condition = choice.condition.as_ref();
            condition.is_none_or(|condition| condition.holds(&|path| scope.find(path)))
        };
        let mut choices = self.choices.iter().filter(applies);
        choices.find_map(|choice| match &choice.source {
            Source::Only(template) => template.value(scope, Blanks::Keep),
            Source::Listed(template) => template
                .value(scope, Blanks::Skip)
                .filter(|value| !is_blank(value) && fits(value)),
            Source::Fixed(value) => {
                let value: &'s Json<'a> = value;
                Some(Cow::Borrowed(value))
            }
        })
    }

    /// For each choice that reads the record, the paths that it needs there.
    pub fn paths(&self) -> impl Iterator<Item = Vec<&Path>> {
        self.choices.iter().filter_map(|choice| {
            let (Source::Only(template) | Source::Listed(template)) = &choice.source else {
                return None;
            };
            let mut paths = template.paths();
            paths.retain(|path| path.variable.is_none());
            (!paths.is_empty()).then_some(paths)
        })
    }

    /// The texts that it gives whatever the record says.
    pub fn fixed_texts(&self) -> impl Iterator<Item = &str> {
        self.choices
            .iter()
            .filter_map(|choice| match &choice.source {
                Source::Fixed(value) => value.text(),
                _ => None,
            })
    }
}

impl Choice {
    fn always(source: Source) -> Self {
        Self {
            condition: None,
            source,
        }
    }

    fn compile(value: &Value, names: &mut Names) -> Compiled<Self> {
        match value {
            Value::String(text) => Ok(Self::always(Source::Listed(Template::compile(
                text, names,
            )?))),
            Value::Table(table) => Self::of_table(table, names),
            _ => Err("a choice is a path in quotes, or { if = \"…\", then = \"path\" }".into()),
        }
    }

    fn of_table(table: &Table, names: &mut Names) -> Compiled<Self> {
        if let Some(key) = table
            .keys()
            .find(|key| !CHOICE_KEYS.contains(&key.as_str()))
        {
            let hint = hint(key, CHOICE_KEYS);
            return Err(format!(
                "a choice has the keys if, then and fixed, not \"{key}\"{hint}"
            ));
        }
        let source = match (table.get("then"), table.get("fixed")) {
            (Some(then), None) => Source::Listed(Template::compile(text(then)?, names)?),
            (None, Some(fixed)) => Source::Fixed(constant(fixed)?),
            _ => return Err("give a choice either then = \"path\" or fixed = \"text\"".into()),
        };
        let condition = optional(table, "if", |value| Condition::compile(value, names))?;
        Ok(Self { condition, source })
    }
}

fn constant(value: &Value) -> Compiled<Json<'static>> {
    match value {
        Value::String(text) => Ok(Json::string(text.clone())),
        Value::Integer(number) => Ok(Json::number(number)),
        Value::Boolean(truth) => Ok(Json::Bool(*truth)),
        _ => Err("a fixed value is text, a whole number, true or false".into()),
    }
}
