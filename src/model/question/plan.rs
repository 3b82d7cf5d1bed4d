//! A parsed question's stages, as steps that work on rows. A slot is an index into a row.

use super::input::Input;
use super::{Bins, Column, Shape};
use crate::model::query::{Pattern, Query};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plan {
    /// What each slot of an entry's row holds.
    pub inputs: Vec<Input>,
    pub steps: Vec<Step>,
    pub columns: Vec<Column>,
    /// The slot of each column, in the rows that leave the last step.
    pub column_slots: Vec<usize>,
    pub shape: Shape,
    pub bins: Option<Bins>,
    /// Entries whose times lie within one slot of this many microseconds give the same row.
    pub time_slot: Option<i64>,
}

impl Plan {
    /// The aggregation that gets the entries, unless an earlier step needs them one by one.
    pub fn first_aggregation(&self) -> Option<&Aggregation> {
        match self
            .steps
            .iter()
            .find(|step| !matches!(step, Step::Map(_)))?
        {
            Step::Aggregate(aggregation) => Some(aggregation),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Step {
    Map(Map),
    /// Its rows have the keys in their first slots, then the measures.
    Aggregate(Aggregation),
    Sort(Vec<SortKey>),
    Reverse,
    Head(usize),
    Dedup(Vec<usize>),
}

/// A step that looks at each row by itself.
#[derive(Debug, Clone, PartialEq)]
pub enum Map {
    Where(Condition),
    Rex {
        from: usize,
        pattern: Pattern,
        captures: Vec<Capture>,
    },
    Bin {
        from: usize,
        to: usize,
        bins: Bins,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Condition {
    /// Its fields are all `Field::Column`.
    pub query: Query,
    /// Where words are looked for.
    pub searched: Vec<usize>,
}

/// A named group of a `rex`.
#[derive(Debug, Clone, PartialEq)]
pub struct Capture {
    pub group: usize,
    pub to: usize,
    /// What an earlier `rex` found for the same name. It stays if this one finds nothing.
    pub fallback: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SortKey {
    pub slot: usize,
    pub is_descending: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Aggregation {
    pub keys: Vec<Key>,
    pub measures: Vec<Measure>,
    pub order: GroupOrder,
    /// Whether the first key's span follows from the times that are seen.
    pub chooses_span: bool,
    /// Whether a later `earliest` or `latest` needs to know when each group's entries were.
    pub keeps_positions: bool,
}

impl Aggregation {
    /// Whether its result depends on when a group's entries were.
    pub fn needs_positions(&self) -> bool {
        let goes_by_time = |measure: &Measure| {
            matches!(
                measure,
                Measure::FirstTime
                    | Measure::LastTime
                    | Measure::Of(Function::Earliest | Function::Latest, _)
            )
        };
        self.keeps_positions || self.measures.iter().any(goes_by_time)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Key {
    pub slot: usize,
    pub bins: Option<Bins>,
}

/// Ties are always in the order of the keys.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum GroupOrder {
    #[default]
    ByKeys,
    /// By the first measure, the largest first.
    ByFirstMeasure,
    /// `top` and `rare`. Their rows end with a percentage.
    Ranked(Ranking),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ranking {
    pub is_rarest_first: bool,
    pub limit: usize,
    /// The groups that agree in this many leading keys are ranked among themselves.
    pub partition_keys: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    /// `count`, with no field.
    Rows,
    Of(Function, usize),
    /// `min` or `earliest` of the entries' own time, which a group of them has at hand.
    FirstTime,
    LastTime,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Function {
    Count,
    Distinct,
    Values,
    Min,
    Max,
    Earliest,
    Latest,
    Sum,
    Average,
    /// From 1 to 100.
    Percentile(u8),
}
