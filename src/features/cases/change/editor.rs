//! Changing a case: reading it under a lock, and appending its next steps.

use crate::features::cases::case::{Case, CaseState, Item, read_case};
use crate::features::cases::read::visible_items;
use crate::features::cases::reference::Reference;
use crate::features::cases::step::{Change, NewItem};
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::text::thousands;
use crate::model::validation::check_length;
use crate::operation::{Context, Spec};
use crate::storage::Transaction;

const MAX_ITEMS: usize = 10_000;
const MAX_TEXT_CHARS: usize = 20_000;

pub const fn change_spec(name: &'static str) -> Spec {
    const NEEDS: &[Permission] = &[
        Permission::View,
        Permission::ViewCases,
        Permission::WriteCases,
    ];
    Spec::change(name, NEEDS).within_host_limit()
}

/// Holds the removal lock, so nobody else changes a case, and no purge takes what is being pinned.
pub struct Editor<'a> {
    context: &'a Context,
    transaction: Transaction,
    pub case: Case,
}

impl<'a> Editor<'a> {
    pub async fn of_any_case(context: &'a Context, name: &str) -> Result<Self> {
        let transaction = context.store.begin_with_removal_lock(&context.org).await?;
        Ok(Self {
            context,
            transaction,
            case: read_case(context, name).await?,
        })
    }

    pub async fn of_open_case(context: &'a Context, name: &str) -> Result<Self> {
        let editor = Self::of_any_case(context, name).await?;
        if editor.case.state() == CaseState::Closed {
            let name = &editor.case.name;
            return Err(Error::input(format!(
                "the case {name} is closed; `auditty case reopen` opens it again"
            )));
        }
        Ok(editor)
    }

    /// Fails unless the caller may change the case as a whole. Someone who is limited to some hosts
    /// must have those of everyone who has worked on it.
    pub fn require_whole_case(&self) -> Result<()> {
        let mut steps = self.case.steps.iter();
        if steps.all(|step| step.is_readable(self.context)) {
            return Ok(());
        }
        Err(Error::Denied(format!(
            "the case {} spans more than your hosts, so you can only add to it",
            self.case.name
        )))
    }

    /// An item that the caller may change: one that they see, with a note that they may read.
    pub async fn item(&self, number: u32) -> Result<&Item> {
        let item = self.case.items.get(&number);
        let shown = visible_items(self.context, item.map(|item| (&number, item))).await?;
        let Some(item) = item.filter(|_| !shown.is_empty()) else {
            return Err(Error::NotFound(format!(
                "the case {} has no item {number}; `auditty case show` lists their numbers",
                self.case.name
            )));
        };
        self.require_readable_note(item)?;
        Ok(item)
    }

    pub fn require_readable_note(&self, item: &Item) -> Result<()> {
        match &item.note {
            Some(note) if !note.author.is_readable(self.context) => Err(Error::Denied(
                "that item has a note by someone with more hosts than yours".into(),
            )),
            _ => Ok(()),
        }
    }

    /// Gives new items their numbers.
    pub fn number(&self, references: Vec<Reference>) -> Result<Vec<NewItem>> {
        if self.case.items.len() + references.len() > MAX_ITEMS {
            return Err(Error::TooLarge(format!(
                "a case can have {} items; pin a query in place of its entries",
                thousands(MAX_ITEMS as u64)
            )));
        }
        let numbered = references.into_iter().zip(self.case.last_item + 1..);
        Ok(numbered
            .map(|(reference, item)| NewItem { item, reference })
            .collect())
    }

    pub async fn commit(self, changes: &[Change]) -> Result<()> {
        let entries = changes
            .iter()
            .zip(self.case.last_step_number() + 1..)
            .map(|(change, step)| change.to_entry(self.context, &self.case.name, step))
            .collect();
        self.context
            .commit_with_entries(self.transaction, entries)
            .await
    }
}

/// A note or a summary, trimmed and with Unix line ends. It may be empty.
pub fn check_text(field: &str, text: &str) -> Result<String> {
    check_length(field, &text.replace("\r\n", "\n"), MAX_TEXT_CHARS)
}

pub fn require_text(field: &str, text: &str) -> Result<String> {
    Some(check_text(field, text)?)
        .filter(|text| !text.is_empty())
        .ok_or_else(|| Error::field(field, "it cannot be empty"))
}
