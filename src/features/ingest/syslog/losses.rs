//! Counts what a listener did not store whole, and turns the counts into entries.
//!
//! The first loss of a kind is logged at once, and later ones are summed once a minute, so that a
//! broken sender cannot flood the log.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::model::entry::Entry;
use crate::model::json::Json;
use crate::model::source::GAP;
use crate::model::text::{clip, counted};
use crate::model::time::Micros;
use crate::operation::resource;

const LOG_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Loss {
    /// Datagrams for which there was no room.
    Dropped,
    /// Messages of which only the start is kept.
    Truncated,
    /// Messages that gave no entry.
    Unreadable,
    /// Connections that were closed with messages unread.
    Interrupted,
    /// Connections and datagrams that the listener does not take.
    Refused,
}

#[derive(Default)]
pub struct Losses {
    pending: BTreeMap<Loss, Count>,
    logged_at: BTreeMap<Loss, Instant>,
}

struct Count {
    count: u64,
    since: Micros,
    detail: String,
}

impl Losses {
    pub fn add(&mut self, loss: Loss, count: u64, detail: &str) {
        let first = || Count {
            count: 0,
            since: Micros::now(),
            detail: clip(detail, 500).into(),
        };
        self.pending.entry(loss).or_insert_with(first).count += count;
    }

    /// The entries whose minute is over.
    pub fn take_due<'a>(&mut self, listener: &'a str) -> Vec<Entry<'a>> {
        let now = Instant::now();
        self.logged_at.retain(|_, at| now - *at < LOG_INTERVAL);
        let is_due = |loss: &Loss, _: &mut Count| !self.logged_at.contains_key(loss);
        let due: Vec<_> = self.pending.extract_if(.., is_due).collect();
        self.logged_at
            .extend(due.iter().map(|(loss, _)| (*loss, now)));
        let entries = due.iter().map(|(loss, count)| count.entry(*loss, listener));
        entries.collect()
    }

    /// Makes everything due, for a listener that stops.
    pub fn hurry(&mut self) {
        self.logged_at.clear();
    }
}

impl Count {
    fn entry<'a>(&self, loss: Loss, listener: &'a str) -> Entry<'a> {
        let (action, one, many) = match loss {
            Loss::Dropped => (GAP, "datagram was dropped", "datagrams were dropped"),
            Loss::Truncated => (GAP, "message was cut short", "messages were cut short"),
            Loss::Unreadable => (GAP, "message was not stored", "messages were not stored"),
            Loss::Interrupted => (GAP, "connection was cut", "connections were cut"),
            Loss::Refused => (
                "source.rejected",
                "connection or datagram was refused",
                "connections or datagrams were refused",
            ),
        };
        let message = format!("{}: {}", counted(self.count, one, many), self.detail);
        let metadata = Json::object([
            ("cause", Json::string(<&str>::from(loss))),
            ("count", Json::number(self.count)),
            ("since", Json::string(self.since.rfc3339())),
        ]);
        let details = [
            resource("source", listener),
            ("outcome", Json::string("failure")),
            ("message", Json::string(message)),
            ("metadata", metadata),
        ];
        Entry::automatic(action, details)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_losses_wait_and_are_summed() {
        let mut losses = Losses::default();
        losses.add(Loss::Dropped, 1, "full");
        assert_eq!(losses.take_due("udp").len(), 1);
        losses.add(Loss::Dropped, 2, "first");
        losses.add(Loss::Dropped, 3, "second");
        assert!(losses.take_due("udp").is_empty());
        losses.hurry();
        let entries = losses.take_due("udp");
        let message = entries[0].fields.text_at(&["message"]);
        assert_eq!(message, Some("5 datagrams were dropped: first"));
    }
}
