//! Sliding windows over the events of one group.
//!
//! Each event ends a window, which reaches back from the event's own time. The event fires once,
//! as soon as that window passes the test. An event that arrives late is put in its place, and the
//! windows that now hold it are tested again. So the order of arrival does not matter.

mod state;
mod tally;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::alert::CountedFrom;
use crate::model::access::HostSet;
use crate::model::chain::Seq;
use crate::model::document::Position;
use crate::model::time::{Micros, Period};

pub use state::WindowState;

/// How long an event is kept beyond its window, for others that arrive late. Some cloud providers
/// deliver their logs hours after the fact.
pub const ALLOWED_LATENESS: Period = Period::minutes(6 * 60);

/// The largest count that a rule can wait for, and the most values that are summed or averaged.
pub const MAX_COUNT: u32 = 10_000;

/// What a window is tested for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WindowTest {
    /// The measure is within every bound.
    Threshold {
        measure: Measure,
        bounds: Vec<Bound>,
    },
    /// So many events of each input, one input after the other. Other events may lie between.
    Sequence { counts: Vec<u32> },
}

impl WindowTest {
    pub fn at_least(measure: Measure, value: u32) -> Self {
        let bound = Bound {
            comparison: Comparison::Gte,
            value: value.into(),
        };
        Self::Threshold {
            measure,
            bounds: vec![bound],
        }
    }

    pub fn measure(&self) -> Option<Measure> {
        match self {
            Self::Threshold { measure, .. } => Some(*measure),
            Self::Sequence { .. } => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    /// How many entries there are.
    Count,
    /// How many different values they have.
    Distinct,
    /// How many of the inputs have an event.
    Inputs,
    Sum,
    Average,
    /// Interpolated between the two nearest values, so that 50 is the median.
    Percentile(u8),
}

impl Measure {
    pub fn takes_numbers(self) -> bool {
        matches!(self, Self::Sum | Self::Average | Self::Percentile(_))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bound {
    pub comparison: Comparison,
    pub value: f64,
}

impl Bound {
    pub fn admits(self, measured: f64) -> bool {
        match self.comparison {
            Comparison::Lt => measured < self.value,
            Comparison::Lte => measured <= self.value,
            Comparison::Gt => measured > self.value,
            Comparison::Gte => measured >= self.value,
            Comparison::Eq => measured == self.value,
            Comparison::Neq => measured != self.value,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "snake_case")]
pub enum Comparison {
    #[strum(to_string = "<")]
    Lt,
    #[strum(to_string = "<=")]
    Lte,
    #[strum(to_string = ">")]
    Gt,
    #[strum(to_string = ">=")]
    Gte,
    #[strum(to_string = "=")]
    Eq,
    #[strum(to_string = "!=")]
    Neq,
}

/// What a window remembers of an entry. An entry that has several values, or matches several
/// inputs, is an event for each.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct WindowEvent {
    pub position: Position,
    /// When it became known. It expires by this, so that old entries count like new ones.
    pub seen: Micros,
    #[serde(skip_serializing_if = "is_default")]
    pub input: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub value: String,
    #[serde(skip_serializing_if = "is_default")]
    pub number: f64,
    pub hosts: HostSet,
    /// For the firing of an inner correlation, where its entries begin.
    #[serde(skip_serializing_if = "is_default")]
    pub from: Option<CountedFrom>,
    #[serde(skip_serializing_if = "is_default")]
    pub has_fired: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A window that passed its test.
#[derive(Debug, Clone, PartialEq)]
pub struct Firing {
    /// The entry that ends the window.
    pub end: Position,
    pub from: CountedFrom,
    /// The measure. For a sequence, how many events the window holds.
    pub measured: f64,
    /// Whether the window had more events than a group keeps.
    pub is_partial: bool,
    /// The latest few different values.
    pub values: Vec<String>,
    /// The latest few entries, the oldest first.
    pub entries: Vec<Seq>,
    pub hosts: HostSet,
}
