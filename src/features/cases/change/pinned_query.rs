//! Fixing a query for a pin. Its result is never copied: the log only grows, so the same query on
//! the same entries gives it again, without whatever has been erased since.

use std::ops::ControlFlow;

use chrono::{SubsecRound, Utc};

use crate::features::cases::reference::PinnedQuery;
use crate::features::search::run_scan;
use crate::model::access::{HostLimit, Permission};
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::entry::OWN_SOURCE;
use crate::model::error::Result;
use crate::model::query::{Field, Query, Test, both, expand_query, quote, split_stages};
use crate::model::question::{Question, spell_out};
use crate::model::recording::command;
use crate::model::validation::check_length;
use crate::operation::Context;
use crate::storage::{Order, Scan, Snapshot};

const MAX_QUERY_CHARS: usize = 20_000;

pub async fn fix_query(context: &Context, typed: &str) -> Result<PinnedQuery> {
    let typed = check_length("query", typed, MAX_QUERY_CHARS)?;
    let saved = context.saved_queries().await?;
    let now = Utc::now().trunc_subsecs(3);
    let filter = Question::parse(&typed, &saved, now)?.filter;

    let mut snapshot = context.store.snapshot(&context.org).await?;
    let matches = snapshot.count(filter.clone()).await?;
    let earliest = earliest_match(&mut snapshot, filter.clone()).await?;
    let first = match earliest {
        Some(earliest) => Some(lowest_match(&mut snapshot, &filter, earliest.seq).await?),
        None => None,
    };
    let through = snapshot.close().await?;

    // The author's limits become terms, so that a colleague who sees more gets the same result.
    let mut limits = host_term(context.host_limit());
    if !context.may(Permission::Watch) {
        limits += &format!(" -(source:{OWN_SOURCE} action:{})", command::ACTION);
    }
    let (filter_text, stages) = split_stages(&typed);
    // A saved query keeps its name, which is easier to read than its text.
    let mut only_people = saved.clone();
    only_people.clear();
    let with_times = expand_query(filter_text, &only_people, now);
    let query = both(&format!("{with_times} {stages}"), &limits);
    Ok(PinnedQuery {
        spelled_out: spell_out(&query, &saved, now)?,
        query,
        through,
        matches,
        first,
        time: earliest.and_then(|earliest| earliest.time.to_time()),
    })
}

fn host_term(limit: &HostLimit) -> String {
    let HostLimit::Only(patterns) = limit else {
        return String::new();
    };
    let spell_piece = |piece: &str| match piece {
        "" => String::new(),
        _ => quote(piece),
    };
    let spell = |pattern: &String| {
        let pieces: Vec<String> = pattern.split('*').map(spell_piece).collect();
        pieces.join("*")
    };
    let patterns: Vec<String> = patterns.iter().map(spell).collect();
    format!("host:{}", patterns.join(","))
}

async fn earliest_match(snapshot: &mut Snapshot, filter: Query) -> Result<Option<Position>> {
    let mut found = None;
    let mut keep = |document: &Document<'_>| {
        found = document.row().map(|row| row.position);
        Ok(ControlFlow::Break(()))
    };
    let scan = Scan::new(filter, Order::OldestFirst, None);
    run_scan(scan, snapshot, &mut keep).await?;
    Ok(found)
}

/// A binary search below `known`, which matches. History may have been imported in any order, so
/// the earliest match need not have the lowest number.
async fn lowest_match(snapshot: &mut Snapshot, filter: &Query, known: Seq) -> Result<Seq> {
    let mut lowest = known;
    let mut unsearched = Seq(1);
    // It mostly has, and one search shows that.
    let mut last = known.previous();
    while unsearched < lowest {
        let range = Query::Field(Field::Seq, vec![Test::between(unsearched.0, last.0)]);
        match earliest_match(snapshot, filter.clone().and(range)).await? {
            Some(found) => lowest = found.seq,
            None => unsearched = last.next(),
        }
        last = Seq(unsearched.0.midpoint(lowest.previous().0));
    }
    Ok(lowest)
}
