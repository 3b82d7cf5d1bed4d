//! How usual an entry is for its actor, as lines of the entry's detail.

use ratatui::text::Line;

use crate::features::search::{CheckUsual, Usual};
use crate::model::chain::Seq;
use crate::model::text::{counted, cut};
use crate::model::time::Micros;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::widgets::lines::span;
use crate::tui::widgets::style::{MUTED, PLAIN, WARNING};
use crate::tui::widgets::zone::Zone;

/// What began less than this many microseconds before an entry is new.
const NEW_WITHIN: i64 = 24 * 3600 * 1_000_000;

#[derive(Default)]
pub enum Usualness {
    #[default]
    Needed,
    Requested,
    Known(Vec<Usual>),
    Failed(String),
}

impl Usualness {
    pub fn fetch_missing(&mut self, seq: Seq, out: &mut Outbox) {
        if !matches!(self, Self::Needed) {
            return;
        }
        *self = Self::Requested;
        out.run(Slot::Usual, CheckUsual { seq }, move |app, result| {
            if let Some(detail) = app.audit.detail.as_mut().filter(|detail| detail.seq == seq) {
                detail.set_usual(
                    result.map_or_else(|error| Self::Failed(error.to_string()), Self::Known),
                );
            }
        });
    }

    /// The filter for the entries that a line counts.
    pub fn query_of_line(&self, line: usize) -> Option<&str> {
        match self {
            Self::Known(facts) => Some(&facts.get(line)?.query),
            _ => None,
        }
    }

    /// `time` is that of the entry.
    pub fn lines(&self, time: Micros, width: usize, zone: Zone) -> Vec<Line<'static>> {
        let facts = match self {
            Self::Needed | Self::Requested => return vec![span("checking…", MUTED).into()],
            Self::Failed(error) => {
                return vec![span(&cut(&format!("not known: {error}"), width), MUTED).into()];
            }
            Self::Known(facts) => facts,
        };
        let widest = facts.iter().map(|fact| fact.what.len()).max().unwrap_or(0);
        let line = |fact: &Usual| {
            let times = counted(fact.count, "entry", "entries");
            let is_new = time.0.saturating_sub(fact.first.time.0) < NEW_WITHIN;
            let since = match fact.is_first {
                true => "first seen now".into(),
                false => format!("first seen {}", zone.format(fact.first.time, "%F %R")),
            };
            Line::from(vec![
                span(&format!("{:widest$}  ", fact.what), PLAIN),
                span(if is_new { "new: " } else { "" }, WARNING.bold()),
                span(&since, if is_new { WARNING } else { PLAIN }),
                span(&format!(" · {times}"), MUTED),
            ])
        };
        facts.iter().map(line).collect()
    }
}
