//! How usual an entry is: when its actor was first seen from its address, and doing its action.

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::get::read_entry;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::people::PersonNames;
use crate::model::query::{Query, exact_term};
use crate::model::question::{EntryField, Value, value_term};
use crate::operation::{Context, Operation, Spec};

/// Says how often, and since when, an entry's actor has been seen in the same way. It is empty for
/// an entry with no actor.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CheckUsual {
    pub seq: Seq,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Usual {
    /// Such as `from this address`.
    pub what: String,
    /// The earliest such entry.
    pub first: Position,
    /// How many there are, before and after this one.
    pub count: u64,
    /// Whether this entry is the earliest.
    pub is_first: bool,
    /// The filter that lists them.
    pub query: String,
}

impl Usual {
    /// Before any entry has been counted. `position` is that of the entry in question.
    fn unseen(what: &str, position: Position, query: String) -> Self {
        Self {
            what: what.into(),
            first: position,
            count: 0,
            is_first: true,
            query,
        }
    }
}

impl Operation for CheckUsual {
    type Output = Vec<Usual>;
    const SPEC: Spec = Spec::read("usual", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let entry = read_entry(context, self.seq).await?;
        let position = entry.row().position;
        let document = Document::of_row(context.org(), entry.row());
        let saved = context.saved_queries().await?;
        let names = PersonNames::new(&saved.people);
        let Some(person) = names.of_entry(&document.fields) else {
            return Ok(Vec::new());
        };
        let person = exact_term("person", person);

        let mut aspects = Vec::new();
        for (name, field, what) in [
            ("ip", EntryField::Address, "from this address"),
            (
                "action",
                EntryField::Path("action".into()),
                "doing this action",
            ),
            ("host", EntryField::Path("host".into()), "on this host"),
        ] {
            // Of a list of proxies, the first is the client.
            if let Some(value) = field.read(&document, position.time, &names).items().first()
                && let Some(term) = value_term(name, value)
            {
                let usual = Usual::unseen(what, position, format!("{person} {term}"));
                aspects.push((Some((field, value.detached())), usual));
            }
        }
        aspects.push((None, Usual::unseen("at all", position, person.clone())));

        let grouping = Grouping {
            paths: ["action", "host", "ip"].map(String::from).into(),
            slot: None,
            needs_positions: true,
        };
        let mut count = |group: &Group<'_>| {
            for (wanted, usual) in &mut aspects {
                let is_alike = |(field, value): &(EntryField, Value<'static>)| {
                    field
                        .read(group.document, position.time, &names)
                        .items()
                        .contains(value)
                };
                if wanted.as_ref().is_none_or(is_alike) {
                    usual.count += group.count;
                    usual.first = usual.first.min(group.first);
                    usual.is_first = usual.first == position;
                }
            }
            Ok(())
        };
        let filter = Query::parse(&person, &saved, Utc::now())?;
        let mut snapshot = context.store.snapshot(&context.org).await?;
        snapshot.visit_groups(filter, &grouping, &mut count).await?;
        snapshot.close().await?;
        Ok(aspects.into_iter().map(|(_, usual)| usual).collect())
    }
}
