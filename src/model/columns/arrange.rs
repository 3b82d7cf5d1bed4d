//! Choosing the columns that suit some rows, and sharing a width among them.

use std::collections::HashSet;

use unicode_width::UnicodeWidthStr;

use super::Column::{self, *};
use super::ColumnChoice;
use super::shorten::without_boilerplate;
use crate::model::summary::EntrySummary;
use crate::model::text::visible;

/// The spaces between two columns.
pub const GAP: usize = 2;
/// On a roomy screen a column of names gets up to this much more than it needs, for rows to come.
const MAX_SLACK: usize = 6;

/// Which columns matter most.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Priorities {
    Activity,
    Requests,
    /// With no preview to show them, an entry's number, address and host matter more.
    CommandLine,
}

/// What a list has to fit into.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Room {
    pub width: usize,
    pub time_width: usize,
    /// The digits of the highest number that a row may have.
    pub seq_width: usize,
    /// The width of an outcome that is spelled out. In a crowded list, it is one sign.
    pub outcome_width: usize,
    /// Rows that are not known yet will use the same columns.
    pub expects_more: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Slot {
    pub column: Column,
    pub width: usize,
    /// A column that there is no room for. It shows here in the rows that leave this one empty.
    pub fallback: Option<Column>,
}

impl Slot {
    /// The column whose value this row shows here.
    pub fn column_for(&self, row: &EntrySummary) -> &Column {
        let fallback = self.fallback.as_ref();
        fallback
            .filter(|_| !self.column.is_filled(row))
            .unwrap_or(&self.column)
    }
}

/// The columns of a list, from left to right.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Arrangement {
    pub slots: Vec<Slot>,
    empty: Vec<Column>,
}

/// What the rows hold in one column, and the widths that follow from that.
#[derive(Clone)]
struct Need {
    column: Column,
    filled: usize,
    is_constant: bool,
    /// Any narrower, and it is not worth showing.
    least: usize,
    /// Enough to read most values.
    comfortable: usize,
    /// Enough for every value.
    most: usize,
}

impl Need {
    fn of(column: &Column, rows: &[EntrySummary], room: Room) -> Self {
        let filled = || rows.iter().filter(|row| column.is_filled(row));
        let distinct: HashSet<_> = filled().map(|row| column.value(row)).collect();
        let essences = filled().map(|row| visible(&without_boilerplate(column, row)).width());
        // The widest and not the usual: a rare row is often the one that is looked for.
        let needed = essences.max().unwrap_or(0);
        let title = column.title().width();
        let widest = distinct.iter().map(|value| visible(value).width()).max();
        let most = widest.unwrap_or(0).max(title);
        let needed = needed.max(title.min(12));
        let between =
            |least: usize, comfortable: usize| (needed.min(least), needed.min(comfortable), most);
        let fixed = |width: usize| (width, width, width);
        let (least, comfortable, most) = match column {
            Time => fixed(room.time_width),
            Seq => fixed(widest.unwrap_or(0).max(room.seq_width)),
            Outcome if rows.iter().any(|row| row.tampered) => fixed(room.outcome_width.max(most)),
            Outcome => (1, 1, room.outcome_width.max(most)),
            Status | Duration => fixed(most),
            Actor => between(12, 26),
            Action => between(20, 26),
            Resource => between(12, 32),
            Message => between(24, 48),
            // A part of an address is of little use.
            Address => (most.min(15), most.min(24), most),
            Org | Host | Field(_) => between(10, 24),
        };
        Self {
            column: column.clone(),
            filled: filled().count(),
            is_constant: distinct.len() == 1 && filled().count() == rows.len() && rows.len() > 1,
            least,
            comfortable,
            most,
        }
    }
}

fn total<'n>(needs: impl IntoIterator<Item = &'n Need>, width: fn(&Need) -> usize) -> usize {
    let with_gaps: usize = needs.into_iter().map(|need| width(need) + GAP).sum();
    with_gaps.saturating_sub(GAP)
}

impl Priorities {
    /// The columns to show if they fit at all, and those to show only if all stay comfortable.
    /// `lead` is the resource or the message, whichever says more, and `second` is the other.
    fn ranked(self, lead: Column, second: Column) -> (Vec<Column>, Vec<Column>) {
        match self {
            Self::Activity => (
                vec![Action, Time, Actor, Outcome, lead],
                vec![Address, Host, second, Seq],
            ),
            Self::Requests => (
                vec![Action, Time, Actor, Status, Resource],
                vec![Duration, Address, Outcome, Seq],
            ),
            Self::CommandLine => (
                vec![Action, Time, Actor, Seq, Outcome, lead, Address, Host],
                vec![second],
            ),
        }
    }
}

impl Arrangement {
    pub fn new(
        rows: &[EntrySummary],
        choice: &ColumnChoice,
        priorities: Priorities,
        room: Room,
    ) -> Self {
        let need = |column: &Column| Need::of(column, rows, room);
        let (lead, second) = lead_and_second(need(&Resource), need(&Message), choice);
        let (essential, optional) = priorities.ranked(lead.clone(), second.clone());
        let mut empty = Vec::new();
        let mut candidates = |columns: Vec<Column>| -> Vec<Need> {
            let is_automatic = |column: &&Column| {
                !choice.is_exact
                    && !choice.added.contains(column)
                    && !choice.removed.contains(column)
            };
            let needs = columns.iter().filter(is_automatic).map(need);
            let (filled, unfilled): (Vec<_>, Vec<_>) = needs.partition(|need| need.filled > 0);
            empty.extend(unfilled.into_iter().map(|need| need.column));
            filled
        };
        let essential = candidates(essential);
        let mut optional = candidates(optional);
        optional.sort_by_key(|need| need.is_constant);

        let mut chosen: Vec<Need> = Vec::new();
        for need in choice.added.iter().map(need).chain(essential) {
            let fits = total(chosen.iter().chain([&need]), |need| need.least) <= room.width;
            if fits || chosen.is_empty() || choice.added.contains(&need.column) {
                chosen.push(need);
            }
        }
        spell_out_outcome(&mut chosen, room.width);
        for need in optional {
            if total(chosen.iter().chain([&need]), |need| need.comfortable) <= room.width {
                chosen.push(need);
            }
        }
        spell_out_outcome(&mut chosen, room.width);
        if !choice.is_exact {
            chosen.sort_by_key(|need| match need.column {
                // Added fields stay in the order in which they were added.
                Field(_) => Field(String::new()),
                _ => need.column.clone(),
            });
        }

        let is_left_out = !chosen.iter().any(|need| need.column == second);
        let may_fall_back = is_left_out && !choice.is_exact && !choice.removed.contains(&second);
        let slots = chosen.iter().zip(share_width(&chosen, room));
        let slots = slots.map(|(need, width)| Slot {
            column: need.column.clone(),
            width,
            fallback: (may_fall_back && need.column == lead).then(|| second.clone()),
        });
        Self {
            slots: slots.collect(),
            empty,
        }
    }

    pub fn shows(&self, column: &Column) -> bool {
        self.slots.iter().any(|slot| slot.column == *column)
    }

    /// The columns that were left out because no row had anything in them.
    pub fn empty_columns(&self) -> &[Column] {
        &self.empty
    }

    /// Whether these rows are so unlike the measured ones that the columns should be chosen again:
    /// most of them fill a column that was empty, or none fills the resource or message on show.
    pub fn is_unsuited_to(&self, rows: &[EntrySummary]) -> bool {
        let filled = |column: &Column| rows.iter().filter(|row| column.is_filled(row)).count();
        let is_wasted = |slot: &Slot| {
            let fallback = slot.fallback.as_ref();
            filled(&slot.column) == 0 && fallback.is_some_and(|column| filled(column) > 0)
        };
        self.empty
            .iter()
            .any(|column| filled(column) * 2 > rows.len())
            || self.slots.iter().any(is_wasted)
    }
}

/// The message leads if more rows have one than have a resource, or if all have the same resource.
fn lead_and_second(resource: Need, message: Need, choice: &ColumnChoice) -> (Column, Column) {
    let says_more = message.filled > resource.filled
        || (message.filled == resource.filled && resource.is_constant && !message.is_constant);
    let is_removed = |column| choice.removed.contains(&column);
    if is_removed(Resource) || (says_more && !is_removed(Message)) {
        (Message, Resource)
    } else {
        (Resource, Message)
    }
}

/// Widens the outcome from a sign to a word, if the other columns stay comfortable.
fn spell_out_outcome(chosen: &mut [Need], width: usize) {
    let spare = width.saturating_sub(total(&*chosen, |need| need.comfortable));
    let outcome = chosen.iter_mut().find(|need| need.column == Outcome);
    if let Some(outcome) = outcome.filter(|need| need.most - need.comfortable <= spare) {
        outcome.least = outcome.most;
        outcome.comfortable = outcome.most;
    }
}

fn share_width(chosen: &[Need], room: Room) -> Vec<usize> {
    let mut widths: Vec<usize> = chosen.iter().map(|need| need.least).collect();
    let least = total(chosen, |need| need.least);
    // Only the user's own columns can overflow.
    for _ in room.width..least {
        if let Some(widest) = widths.iter_mut().max().filter(|width| **width > 1) {
            *widest -= 1;
        }
    }
    let mut spare = room.width.saturating_sub(least);
    let is_text = |need: &Need| !matches!(need.column, Time | Seq | Outcome | Status | Duration);
    let mut grow_to = |limit: &dyn Fn(&Need) -> usize| {
        while spare > 0 {
            let growing = widths.iter_mut().zip(chosen);
            let growing = growing.filter(|(width, need)| is_text(need) && **width < limit(need));
            // A message is read as a sentence, so it gets twice the share of a name.
            let narrowest = growing.min_by_key(|(width, need)| match need.column {
                Message => **width,
                _ => **width * 2,
            });
            let Some((width, _)) = narrowest else { break };
            *width += 1;
            spare -= 1;
        }
    };
    grow_to(&|need| need.comfortable);
    grow_to(&|need| need.most);
    if room.expects_more {
        grow_to(&|need| need.most + MAX_SLACK);
        let last_text = chosen.iter().rposition(is_text);
        if let Some(last) = last_text.filter(|at| at + 1 == chosen.len()) {
            widths[last] += spare;
        }
    }
    widths
}
