//! Marking a range of the list, and what the pin key takes from this pane.

use super::AuditPane;
use super::list::EntryList;
use crate::features::cases::PinTarget;
use crate::model::document::Position;
use crate::tui::effect::Outbox;

impl AuditPane {
    /// Starts a range at the selected entry, or drops the range.
    pub(super) fn toggle_range(&mut self, out: &mut Outbox) {
        if !self.clear_range() && self.list.pin_selection() {
            self.list.range_start = self.list.selected().map(|row| row.position);
            out.show_message("Move to the other end of the range, and pin it");
        }
    }

    /// Returns whether there was one.
    pub fn clear_range(&mut self) -> bool {
        self.list.range_start.take().is_some()
    }

    /// The marked range, or else the selected entry.
    pub fn entries_to_pin(&mut self) -> Option<PinTarget> {
        let selected = self.pin_selected()?;
        let end = self.list.selected()?.position;
        Some(match self.list.range_start {
            None => PinTarget::Entries(vec![selected]),
            Some(_) if self.list.is_answer() => {
                let marked = self.list.marked().into_iter();
                PinTarget::Entries(marked.map(|position| position.seq).collect())
            }
            // The list holds only the rows near the selection, so the log is asked for the rest.
            Some(start) => PinTarget::Range {
                filter: self.query().into(),
                oldest: start.min(end),
                newest: start.max(end),
            },
        })
    }

    /// What is on screen, with its stages, its window and its tab.
    pub fn query_to_pin(&self) -> PinTarget {
        PinTarget::Query(self.question().unwrap_or_else(|| self.query().into()))
    }
}

impl EntryList {
    /// Those of the rows that it holds which lie in the marked range.
    pub(super) fn marked(&self) -> Vec<Position> {
        let (Some(start), Some(selected)) = (self.range_start, self.selected()) else {
            return Vec::new();
        };
        let end = selected.position;
        let positions = self.page.rows.iter().map(|row| row.position);
        if !self.is_answer() {
            let range = start.min(end)..=start.max(end);
            return positions.filter(|it| range.contains(it)).collect();
        }
        // A question's rows are in its own order.
        let index_of = |wanted| positions.clone().position(|it| it == wanted);
        let last = index_of(end).unwrap_or(0);
        let first = index_of(start).unwrap_or(last);
        let marked = positions.take(first.max(last) + 1).skip(first.min(last));
        marked.collect()
    }
}
