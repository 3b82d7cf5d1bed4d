//! Adding a legal hold.

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::hold::Hold;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::time::{Micros, Time, parse_cutoff};
use crate::model::validation::{check_length, check_name};
use crate::operation::{Context, Operation, Spec};

const MAX_REASON_CHARS: usize = 1000;

/// Keeps entries from being purged or erased until the hold is released.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AddHold {
    /// Must be unique in the organisation.
    pub name: String,
    /// An entry's number, or the time from which entries were recorded. Empty holds everything.
    pub from: String,
    /// Stays in the log, with any secrets masked. May be empty.
    pub reason: String,
}

impl Operation for AddHold {
    type Output = Hold;
    const SPEC: Spec = Spec::change("add_hold", &[Permission::Purge]);

    async fn run(self, context: &Context) -> Result<Hold> {
        let name = check_name(&self.name)?;
        let mut reason = check_length("reason", &self.reason, MAX_REASON_CHARS)?;
        context.policy().await?.redactor()?.redact_text(&mut reason);
        let hold = Hold {
            name,
            from: find_first_entry(context, &self.from).await?,
            reason,
            by: context.caller.user.clone(),
            at: Micros::now(),
        };

        let mut transaction = context.store.begin_with_removal_lock(&context.org).await?;
        if !transaction.add_hold(&hold).await? {
            return Err(Error::taken("name", "hold", &hold.name));
        }
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "hold.added", hold.entry_details())
            .await?;
        Ok(hold)
    }
}

/// Turns `from`, which is an entry's number or a time, into the number of the first entry.
pub async fn find_first_entry(context: &Context, from: &str) -> Result<Seq> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let first = match HoldStart::parse(from, snapshot.head.seq, Utc::now())? {
        HoldStart::Entry(seq) => seq,
        HoldStart::Time(time) => snapshot.last_recorded_before(time.into()).await?.next(),
    };
    snapshot.close().await?;
    Ok(first)
}

/// Where a hold starts, as the user gave it.
#[derive(Debug, PartialEq)]
enum HoldStart {
    Entry(Seq),
    Time(Time),
}

impl HoldStart {
    /// `head` is the log's last entry. A hold can start at the next one, but no later.
    fn parse(text: &str, head: Seq, now: Time) -> Result<Self> {
        let text = text.trim().trim_start_matches('#');
        if text.is_empty() {
            return Ok(Self::Entry(Seq(1)));
        }
        if let Ok(number @ 1..) = text.parse::<i64>() {
            if Seq(number) > head.next() {
                let advice = format!("the log ends at #{head}; write a date like 2026-03-01");
                return Err(Error::field("from", advice));
            }
            return Ok(Self::Entry(Seq(number)));
        }
        let time = parse_cutoff(text, now).map_err(|error| Error::field("from", error))?;
        if time > now {
            let advice = format!("{text} is in the future; for what comes next, say now");
            return Err(Error::field("from", advice));
        }
        Ok(Self::Time(time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Time {
        text.parse().unwrap()
    }

    /// Parses for a log of 100 entries, on 10 March 2026.
    fn parse(text: &str) -> Result<HoldStart> {
        HoldStart::parse(text, Seq(100), time("2026-03-10T00:00:00Z"))
    }

    #[test]
    fn a_hold_with_no_start_keeps_everything() {
        assert_eq!(parse(" "), Ok(HoldStart::Entry(Seq(1))));
    }

    #[test]
    fn a_hold_can_start_at_any_entry_up_to_the_next_one() {
        assert_eq!(parse("#42"), Ok(HoldStart::Entry(Seq(42))));
        assert_eq!(parse("101"), Ok(HoldStart::Entry(Seq(101))));
        let error = parse("102").unwrap_err().to_string();
        assert!(error.contains("the log ends at #100"), "{error}");
    }

    #[test]
    fn a_hold_can_start_in_the_past_but_not_in_the_future() {
        let week_ago = time("2026-03-03T00:00:00Z");
        assert_eq!(parse("7d"), Ok(HoldStart::Time(week_ago)));
        let error = parse("2026-04-01").unwrap_err().to_string();
        assert!(error.contains("is in the future"), "{error}");
    }
}
