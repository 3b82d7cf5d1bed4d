//! Compiles the rules, variables, tables and cases of a mapping, and finds their mistakes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use toml::{Table, Value};

use super::Layout;
use super::target::{BODY_KEYS, Target};
use crate::formats::mapping::Compiled;
use crate::formats::mapping::condition::Condition;
use crate::formats::mapping::definition::{HEAD_KEYS, in_key, items, optional, table, text, words};
use crate::formats::mapping::rule::Rule;
use crate::formats::mapping::scope::{LookupTable, Names};
use crate::model::entry::OUTCOMES;

/// Working out a variable recurses into those that it uses.
const MAX_VARIABLES: usize = 100;

type RulesByTarget = BTreeMap<Target, Rule>;

impl Layout {
    pub fn compile(definition: &Table) -> Compiled<Self> {
        let mut names = Names::default();
        for (name, value) in optional(definition, "tables", table)?.into_iter().flatten() {
            let compiled = in_key(&format!("tables.{name}"), lookup_table(value))?;
            names.tables.insert(name.clone(), Arc::new(compiled));
        }
        let variables = match optional(definition, "let", table)? {
            Some(lets) => variables(lets, &mut names)?,
            None => Vec::new(),
        };
        let outcomes = optional(definition, "outcomes", outcomes)?.unwrap_or_default();
        let is_field = |key: &str| !HEAD_KEYS.contains(&key) && !BODY_KEYS.contains(&key);
        let mut rules = rules(definition, is_field, &mut names)?;
        let mut cases = Vec::new();
        for (place, value) in definition
            .get("cases")
            .map_or(&[][..], items)
            .iter()
            .enumerate()
        {
            let key = format!("case {}", place + 1);
            cases.push(in_key(&key, case(value, &mut names))?);
        }

        let all_rules = || cases.iter().flat_map(|(_, rules)| rules).chain(&rules);
        all_rules().try_for_each(|(target, rule)| check_fixed(target, rule))?;
        let targets: BTreeSet<Target> = all_rules().map(|(target, _)| target.clone()).collect();
        if !targets.iter().any(|target| target.root == "action") {
            return Err("say where the action is, as in action = \"event\"".into());
        }
        let in_order = |rules: &mut RulesByTarget| -> Vec<_> {
            targets.iter().map(|target| rules.remove(target)).collect()
        };
        Ok(Self {
            rules: in_order(&mut rules),
            cases: cases
                .into_iter()
                .map(|(condition, mut rules)| (condition, in_order(&mut rules)))
                .collect(),
            targets: targets.into_iter().collect(),
            variables,
            outcomes,
            empty: optional(definition, "empty", words)?.unwrap_or_default(),
        })
    }
}

fn lookup_table(value: &Value) -> Compiled<LookupTable> {
    let row = |(key, value): (&String, &Value)| -> Compiled<_> {
        Ok((key.to_lowercase(), in_key(key, text(value))?.to_owned()))
    };
    table(value)?.iter().map(row).collect()
}

fn variables(lets: &Table, names: &mut Names) -> Compiled<Vec<Rule>> {
    if lets.len() > MAX_VARIABLES {
        return Err(format!("in let, use at most {MAX_VARIABLES} variables"));
    }
    names.variables = lets.keys().cloned().collect();
    let mut rules = Vec::new();
    let mut uses = Vec::new();
    for (name, value) in lets {
        // As a list, so that a variable never holds an empty value.
        let choices = Value::Array(items(value).to_vec());
        rules.push(in_key(
            &format!("let.{name}"),
            Rule::compile(&choices, names),
        )?);
        uses.push(std::mem::take(&mut names.used));
    }
    match (0..uses.len()).find(|place| depends_on_itself(*place, &uses)) {
        Some(place) => Err(format!(
            "in let.{0}, ${0} depends on itself; give one of the two meanings another name",
            names.variables[place]
        )),
        None => Ok(rules),
    }
}

fn depends_on_itself(variable: usize, uses: &[Vec<usize>]) -> bool {
    let mut reached = BTreeSet::new();
    let mut pending = uses[variable].clone();
    while let Some(next) = pending.pop() {
        if reached.insert(next) {
            pending.extend(&uses[next]);
        }
    }
    reached.contains(&variable)
}

fn outcomes(value: &Value) -> Compiled<Vec<(String, &'static str)>> {
    let lists = table(value)?;
    if let Some(key) = lists.keys().find(|key| !OUTCOMES.contains(&key.as_str())) {
        return Err(format!("\"{key}\" is not one of {}", OUTCOMES.join(", ")));
    }
    let mut outcomes = Vec::new();
    for ours in OUTCOMES {
        let theirs = optional(lists, ours, words)?.into_iter().flatten();
        outcomes.extend(theirs.map(|word| (word, *ours)));
    }
    Ok(outcomes)
}

fn case(value: &Value, names: &mut Names) -> Compiled<(Condition, RulesByTarget)> {
    let case = table(value)?;
    let condition = optional(case, "if", |value| Condition::compile(value, names))?;
    let condition = condition.ok_or("say when it applies, as in if = \"event:login\"")?;
    let rules = rules(case, |key| key != "if" && key != "fixed", names)?;
    Ok((condition, rules))
}

/// The rules of a mapping or a case, with what it has under `fixed`.
fn rules(
    definition: &Table,
    is_field: impl Fn(&str) -> bool,
    names: &mut Names,
) -> Compiled<RulesByTarget> {
    let mut rules = RulesByTarget::new();
    for (name, value) in flatten(definition.iter().filter(|(key, _)| is_field(key))) {
        let target = Target::named(&name)?;
        rules.insert(target, in_key(&name, Rule::compile(value, names))?);
    }
    let fixed = optional(definition, "fixed", table)?;
    for (name, value) in flatten(fixed.into_iter().flatten()) {
        let target = Target::named(&name)?;
        let fixed = in_key(&format!("fixed.{name}"), Rule::fixed(value))?;
        // A part that is fixed stays so. For a whole field, the fixed value is the fallback.
        if target.part.is_some() {
            rules.remove(&target);
        }
        rules.entry(target).or_default().or(fixed);
    }
    Ok(rules)
}

/// Gives `actor = { id = … }` the name `actor.id`.
fn flatten<'t>(keys: impl Iterator<Item = (&'t String, &'t Value)>) -> Vec<(String, &'t Value)> {
    let mut flat = Vec::new();
    for (key, value) in keys {
        match value {
            Value::Table(parts) => {
                flat.extend(parts.iter().map(|(part, it)| (format!("{key}.{part}"), it)));
            }
            _ => flat.push((key.clone(), value)),
        }
    }
    flat
}

fn check_fixed(target: &Target, rule: &Rule) -> Compiled<()> {
    let Some(choices) = target.choices() else {
        return Ok(());
    };
    let is_valid = |text: &str| {
        choices
            .iter()
            .any(|it| it.eq_ignore_ascii_case(text.trim()))
    };
    match rule.fixed_texts().find(|text| !is_valid(text)) {
        Some(text) => Err(format!(
            "in {}, \"{text}\" is not one of {}",
            target.part.as_ref().map_or(target.root, |_| "actor.type"),
            choices.join(", ")
        )),
        None => Ok(()),
    }
}
