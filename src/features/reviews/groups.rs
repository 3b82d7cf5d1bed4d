//! What waits to be reviewed, by person and action, with what is new first.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::sign::own_actions;
use super::silent_sources::SilentSources;
use super::status::{ReviewStatus, TO_READ, Waiting};
use super::stored::Reviews;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::people::PersonNames;
use crate::model::query::{Query, exact_term};
use crate::model::review::{Review, entries_between};
use crate::model::time::Time;
use crate::operation::{Context, Operation, Spec};
use crate::storage::Snapshot;

const MAX_GROUPS: usize = 1000;
/// Of a group's addresses, this many are compared with the earlier ones.
const MAX_ADDRESSES: usize = 1000;
const PATHS: [&str; 5] = ["actor.id", "actor.name", "actor.email", "action", "ip"];

/// Groups the entries that wait. If they make too many groups, it takes only the first part of the
/// range, which can be signed off by itself.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GroupReview {
    pub name: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewGroups {
    /// Of the range that the groups cover.
    #[serde(flatten)]
    pub status: ReviewStatus,
    pub groups: Vec<ReviewGroup>,
    /// The sources that had entries before the range, and none in it.
    pub silent_sources: Vec<String>,
    /// Whether the caller is one of its reviewers.
    pub is_reviewer: bool,
}

/// The entries in which one person did one thing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewGroup {
    pub person: Option<String>,
    pub action: Option<String>,
    pub count: u64,
    /// How many failed or were denied.
    pub failed: u64,
    pub first: Time,
    pub last: Time,
    /// What the review's earlier matches did not have.
    pub new: Option<Novelty>,
    /// Whether these are the caller's own actions.
    pub own: bool,
    /// What narrows the review's `filter` to this group.
    pub terms: String,
}

impl ReviewGroup {
    pub fn person_in_words(&self) -> String {
        let person = self.person.as_deref().unwrap_or("(nobody)");
        if self.own {
            format!("(you) {person}")
        } else {
            person.into()
        }
    }
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Display, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Novelty {
    Person,
    /// For this person.
    Action,
    /// For this person.
    Address,
}

impl Operation for GroupReview {
    type Output = ReviewGroups;
    const SPEC: Spec = Spec::read("review_groups", TO_READ);

    async fn run(self, context: &Context) -> Result<ReviewGroups> {
        let mut reviews = Reviews::read(context).await?;
        let review = reviews.find(context, &self.name).await?.review;
        let mut snapshot = reviews.snapshot;
        let head = snapshot.head.seq;
        let waiting = Waiting::of(context, review, head).await?;
        let review = &waiting.review;
        let grouper = Grouper {
            names: PersonNames::new(&context.saved_queries().await?.people),
            own_actions: own_actions(context).await?,
        };

        let mut to_seq = head;
        let found = loop {
            match grouper
                .group(&mut snapshot, review.waiting(to_seq)?)
                .await?
            {
                Some(found) => break found,
                None => to_seq = Seq(review.from_seq.0.midpoint(to_seq.0)),
            }
        };
        let mut groups = grouper.mark_new(&mut snapshot, review, found).await?;
        // The sort is stable, so each person's groups stay together.
        groups.sort_by_key(|group| (group.new.is_none(), group.new));

        let mut status = waiting.status(context, &mut snapshot, to_seq).await?;
        if to_seq < head {
            let warning =
                format!("This is the first part. Sign it off to see the rest, up to #{head}.");
            status.warnings.push(warning);
        }
        let silent_sources = SilentSources::default()
            .during(&mut snapshot, review.from_seq, to_seq)
            .await?;
        snapshot.close().await?;
        Ok(ReviewGroups {
            status,
            groups,
            silent_sources,
            is_reviewer: review.may_be_signed_by(&context.caller.user),
        })
    }
}

type Person = Option<String>;
type Action = Option<String>;

/// A group, with the addresses that its entries came from.
struct Found {
    group: ReviewGroup,
    addresses: BTreeSet<String>,
}

struct Grouper {
    names: PersonNames,
    own_actions: Query,
}

impl Grouper {
    fn key_of(&self, document: &Document<'_>) -> (Person, Action) {
        let person = self.names.of_entry(&document.fields).map(String::from);
        (person, document.text(&["action"]).map(String::from))
    }

    /// None if there are too many groups.
    async fn group(
        &self,
        snapshot: &mut Snapshot,
        query: Query,
    ) -> Result<Option<BTreeMap<(Person, Action), Found>>> {
        let grouping = Grouping {
            paths: PATHS
                .iter()
                .chain(&["outcome", "source"])
                .map(ToString::to_string)
                .collect(),
            slot: None,
            needs_positions: true,
        };
        let mut all = BTreeMap::new();
        let mut add = |part: &Group<'_>| {
            if all.len() <= MAX_GROUPS {
                let found = all.entry(self.key_of(part.document));
                let found = found.or_insert_with_key(Found::new);
                found.add(part, self.own_actions.matches(part.document));
            }
            Ok(())
        };
        snapshot.visit_groups(query, &grouping, &mut add).await?;
        Ok((all.len() <= MAX_GROUPS).then_some(all))
    }

    /// Compares the groups with the matches before the range.
    async fn mark_new(
        &self,
        snapshot: &mut Snapshot,
        review: &Review,
        found: BTreeMap<(Person, Action), Found>,
    ) -> Result<Vec<ReviewGroup>> {
        let mut new_actions: BTreeSet<(Person, Action)> = found.keys().cloned().collect();
        let mut new_people: BTreeSet<Person> = found.keys().map(|key| key.0.clone()).collect();
        let mut new_addresses: BTreeMap<Person, BTreeSet<String>> = BTreeMap::new();
        for ((person, _), Found { addresses, .. }) in &found {
            let of_person = new_addresses.entry(person.clone()).or_default();
            of_person.extend(addresses.iter().cloned());
        }

        let mut strike_out = |earlier: &Group<'_>| {
            let key = self.key_of(earlier.document);
            new_people.remove(&key.0);
            if let Some(addresses) = new_addresses.get_mut(&key.0)
                && let Some(address) = earlier.document.text(&["ip"])
            {
                addresses.remove(address);
            }
            new_actions.remove(&key);
            Ok(())
        };
        let before = entries_between(Seq(0), review.from_seq.previous());
        let grouping = Grouping {
            paths: PATHS.map(String::from).into(),
            ..Grouping::default()
        };
        snapshot
            .visit_groups(
                before.and(review.current_query()?),
                &grouping,
                &mut strike_out,
            )
            .await?;

        let mark = |(key, Found { group, addresses }): ((Person, Action), Found)| {
            let new = if new_people.contains(&key.0) {
                Some(Novelty::Person)
            } else if new_actions.contains(&key) {
                Some(Novelty::Action)
            } else {
                let has_new_address = !addresses.is_disjoint(&new_addresses[&key.0]);
                has_new_address.then_some(Novelty::Address)
            };
            ReviewGroup { new, ..group }
        };
        Ok(found.into_iter().map(mark).collect())
    }
}

impl Found {
    fn new((person, action): &(Person, Action)) -> Self {
        let term = |field: &str, value: &Option<String>| match value {
            Some(value) => exact_term(field, value),
            None => format!("-{field}:*"),
        };
        let group = ReviewGroup {
            person: person.clone(),
            action: action.clone(),
            count: 0,
            failed: 0,
            first: Time::MAX_UTC,
            last: Time::MIN_UTC,
            new: None,
            own: false,
            terms: format!("{} {}", term("person", person), term("action", action)),
        };
        Self {
            group,
            addresses: BTreeSet::new(),
        }
    }

    fn add(&mut self, part: &Group<'_>, is_own: bool) {
        let group = &mut self.group;
        group.count += part.count;
        if matches!(part.document.text(&["outcome"]), Some("failure" | "denied")) {
            group.failed += part.count;
        }
        group.first = group
            .first
            .min(part.first.time.to_time().unwrap_or_default());
        group.last = group.last.max(part.last.time.to_time().unwrap_or_default());
        group.own |= is_own;
        if self.addresses.len() < MAX_ADDRESSES {
            self.addresses
                .extend(part.document.text(&["ip"]).map(String::from));
        }
    }
}
