//! A case as its steps leave it, and reading those steps from the log.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::reference::Reference;
use super::step::{Authorship, Step, StepKind, own_entries, step_actions};
use crate::features::search::visit_matches;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::query::Query;
use crate::model::validation::unknown;
use crate::operation::{CONTINUE, Context};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum CaseState {
    Open,
    Closed,
}

/// All of a case, whoever is asking. `read` decides what a caller is shown.
pub struct Case {
    pub name: String,
    pub title: Option<Written>,
    pub summary: Option<Written>,
    /// The step that closed it, while it is closed.
    pub closed: Option<Authorship>,
    /// By their numbers.
    pub items: BTreeMap<u32, Item>,
    /// The highest number that a step names, so that none is used twice.
    pub last_item: u32,
    /// In order. There is at least one.
    pub steps: Vec<Authorship>,
    step_numbers: BTreeSet<u32>,
    /// Whether one of its steps fails its hash.
    pub is_tampered: bool,
}

pub struct Item {
    pub reference: Reference,
    pub pinned: Authorship,
    pub note: Option<Written>,
}

/// The latest version of a title, a note or a summary.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "CaseText")]
pub struct Written {
    pub text: String,
    pub author: Authorship,
    pub is_edited: bool,
}

impl Case {
    fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            title: None,
            summary: None,
            closed: None,
            items: BTreeMap::new(),
            last_item: 0,
            steps: Vec::new(),
            step_numbers: BTreeSet::new(),
            is_tampered: false,
        }
    }

    pub fn state(&self) -> CaseState {
        match self.closed {
            Some(_) => CaseState::Closed,
            None => CaseState::Open,
        }
    }

    /// The step that opened it, or else the first that has not been erased or purged.
    pub fn first_step(&self) -> &Authorship {
        &self.steps[0]
    }

    pub fn last_step(&self) -> &Authorship {
        &self.steps[self.steps.len() - 1]
    }

    pub fn last_step_number(&self) -> u32 {
        self.step_numbers.last().copied().unwrap_or(0)
    }

    /// How many steps before its last were erased or purged, or cannot be read.
    pub fn missing_steps(&self) -> u32 {
        self.last_step_number() - self.step_numbers.len() as u32
    }

    /// Any earlier step may have been erased or purged, so none is required.
    fn apply(&mut self, step: Step) {
        let Step { change, author, .. } = step;
        let rewrite = |slot: &mut Option<Written>| {
            *slot = (!change.text.is_empty()).then(|| Written {
                text: change.text.clone(),
                author: author.clone(),
                is_edited: slot.is_some(),
            });
        };
        match change.kind {
            StepKind::Opened | StepKind::Retitled => rewrite(&mut self.title),
            StepKind::Summarised => rewrite(&mut self.summary),
            StepKind::Pinned | StepKind::Noted => {
                for new in &change.added {
                    let mut item = Item {
                        reference: new.reference.clone(),
                        pinned: author.clone(),
                        note: None,
                    };
                    rewrite(&mut item.note);
                    self.items.insert(new.item, item);
                }
            }
            StepKind::Annotated => {
                for number in &change.items {
                    if let Some(item) = self.items.get_mut(number) {
                        rewrite(&mut item.note);
                    }
                }
            }
            StepKind::Unpinned => self.items.retain(|item, _| !change.items.contains(item)),
            StepKind::Closed | StepKind::Reopened => {}
        }
        self.closed = (change.kind == StepKind::Closed).then(|| author.clone());
        let added = change.added.iter().map(|new| new.item);
        self.last_item = added.chain(change.items).fold(self.last_item, u32::max);
        self.is_tampered |= step.is_tampered;
        self.step_numbers.extend(step.number);
        self.steps.push(author);
    }
}

/// Every case, by name.
pub async fn read_cases(context: &Context) -> Result<BTreeMap<String, Case>> {
    read_matching(context, Query::EVERYTHING).await
}

pub async fn find_case(context: &Context, name: &str) -> Result<Option<Case>> {
    let name = name.trim();
    let mut cases = read_matching(context, Query::field_is("resource.id", [name])).await?;
    Ok(cases.remove(name))
}

pub async fn read_case(context: &Context, name: &str) -> Result<Case> {
    if let Some(case) = find_case(context, name).await? {
        return Ok(case);
    }
    let cases = read_cases(context).await?;
    let names = cases.keys().map(String::as_str);
    Err(Error::NotFound(unknown("case", name, names)))
}

/// Fails unless there is such a case, open or closed.
pub async fn require_case(context: &Context, name: &str) -> Result<()> {
    read_case(context, name).await.map(drop)
}

async fn read_matching(context: &Context, condition: Query) -> Result<BTreeMap<String, Case>> {
    let mut steps = Vec::new();
    let mut keep = |document: &Document<'_>| {
        steps.extend(Step::read(document));
        CONTINUE
    };
    // A step is on no host.
    let query = own_entries(step_actions()).and(condition);
    visit_matches(&context.on_all_hosts(), query, &mut keep).await?;
    steps.sort_by_key(|step| step.author.seq);
    let mut cases = BTreeMap::new();
    for step in steps {
        cases
            .entry(step.case.clone())
            .or_insert_with_key(|name| Case::new(name))
            .apply(step);
    }
    Ok(cases)
}
