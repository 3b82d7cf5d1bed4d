//! Which entries a review covers. A narrower query must not hide what was waiting, so a query that
//! is replaced still applies to the entries that were in the log by then.

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Review;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::query::{Field, Query, SavedQueries, Test, both, expand_query};
use crate::model::time::Time;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EarlierQuery {
    pub query_spelled_out: String,
    /// The last entry that it applies to.
    pub through: Seq,
}

/// The query with its saved queries and people filled in. Refuses one whose meaning moves with the
/// clock, since entries would drop out of it while they wait.
pub fn spell_out(query: &str, saved: &SavedQueries, now: Time) -> Result<String> {
    Query::parse(query, saved, now)?;
    let spelled_out = expand_query(query, saved, now);
    if spelled_out != expand_query(query, saved, now + TimeDelta::days(8)) {
        return Err(Error::field(
            "query",
            "leave out times such as since:7d; a review covers all that came after its last sign-off",
        ));
    }
    parse_spelled_out(&spelled_out)?;
    Ok(spelled_out)
}

fn parse_spelled_out(text: &str) -> Result<Query> {
    let query = Query::parse(text, &SavedQueries::default(), Time::default())?;
    Ok(query)
}

/// Both ends are included.
pub fn entries_between(first: Seq, last: Seq) -> Query {
    Query::Field(Field::Seq, vec![Test::between(first.0, last.0)])
}

impl Review {
    /// Makes this the query from now on. `head` is the log's last entry.
    pub fn replace_query(&mut self, query_spelled_out: String, head: Seq) {
        if query_spelled_out == self.query_spelled_out {
            return;
        }
        self.earlier_queries
            .retain(|earlier| earlier.query_spelled_out != query_spelled_out);
        self.earlier_queries.push(EarlierQuery {
            query_spelled_out: std::mem::replace(&mut self.query_spelled_out, query_spelled_out),
            through: head,
        });
    }

    /// Moves the start of what waits to just after `through`.
    pub fn advance_past(&mut self, through: Seq) {
        self.from_seq = through.next();
        self.earlier_queries
            .retain(|earlier| earlier.through > through);
    }

    /// The matches of the current query, anywhere in the log.
    pub fn current_query(&self) -> Result<Query> {
        parse_spelled_out(&self.query_spelled_out)
    }

    /// The entries that wait, up to `last`.
    pub fn waiting(&self, last: Seq) -> Result<Query> {
        let range = entries_between(self.from_seq, last);
        let current = self.current_query()?;
        if self.earlier_queries.is_empty() {
            return Ok(range.and(current));
        }
        let mut any = vec![current];
        for earlier in &self.earlier_queries {
            let applies = entries_between(self.from_seq, earlier.through);
            any.push(applies.and(parse_spelled_out(&earlier.query_spelled_out)?));
        }
        Ok(range.and(Query::Any(any)))
    }

    /// As `waiting`, to type into a search. `current` is the current query in any spelling.
    pub fn waiting_as_text(&self, current: &str, last: Seq) -> String {
        let range = format!("seq:{}..{last}", self.from_seq);
        if self.earlier_queries.is_empty() || current.is_empty() {
            return both(&range, current);
        }
        let mut any = format!("({current})");
        for earlier in &self.earlier_queries {
            let applies = format!("seq:<={}", earlier.through);
            any += &format!(" OR ({})", both(&applies, &earlier.query_spelled_out));
        }
        both(&range, &any)
    }
}
