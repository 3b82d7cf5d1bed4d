//! The rows and counts of the current view, kept up to date.
//!
//! Only the rows around the selection are held. Scrolling, jumping and new entries all fetch that
//! same window again, so memory is flat and new rows never move the selection.

use super::view::ResolvedView;
use crate::features::search::{CountEntries, GetEntry, Page, PageRequest, ReadPage, TallyEntries};
use crate::model::chain::Seq;
use crate::model::columns::{Column, ColumnChoice, ListLayout};
use crate::model::document::{Position, StoredEntry};
use crate::model::error::Result;
use crate::model::question::{Role, Shape, Table};
use crate::model::summary::{EntrySummary, ExtraFields};
use crate::model::tally::Tally;
use crate::model::time::Micros;
use crate::tui::action::Action;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::widgets::lines::keep_in_view;

/// More rows are fetched when the selection is this near the end of those held.
const PREFETCH_MARGIN: usize = 70;
const OLDEST: Position = Position {
    time: Micros::MIN,
    seq: Seq::MIN,
};

/// How far the fetching of one piece of data has come.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Fetch {
    #[default]
    Needed,
    /// Holds the head that is known already, if only newer entries were requested.
    Requested(Option<Seq>),
    /// Complete up to this head.
    Done(Seq),
    Failed,
}

#[derive(Default)]
pub struct EntryList {
    pub resolved: ResolvedView,
    pub page: Page,
    pub tally: Tally,
    /// When the view is empty: how many entries match it at other times.
    pub elsewhere: Option<u64>,
    pub error: Option<String>,
    pub follow: bool,
    /// The marked range runs from here to the selection.
    pub range_start: Option<Position>,
    /// The rows on screen still belong to the previous view.
    pub is_stale: bool,
    pub head: Seq,
    /// Counts the times that the rows were replaced by those of another view or layout.
    pub generation: u32,
    layout: ListLayout,
    has_new_layout: bool,
    /// The rows are a question's answer, in its own order. Holds the fields that its stages made.
    answer_fields: Option<Vec<String>>,
    /// None is the newest row.
    selection: Option<Position>,
    /// Whether the user chose the selection, and did not merely find it at the top.
    is_pinned: bool,
    /// The first row on screen, and how many there are.
    offset: usize,
    height: usize,
    centre_next: bool,
    rows: Fetch,
    counts: Fetch,
    /// The counts on screen are complete, so a partial count must not replace them.
    has_counts: bool,
    count_elsewhere: Fetch,
    entry: Fetch,
    locating: Option<(Seq, Fetch)>,
}

impl EntryList {
    /// Begins another view.
    pub fn start(&mut self, resolved: ResolvedView, selection: Option<Position>) {
        self.refresh(resolved);
        self.range_start = None;
        self.follow &= selection.is_none();
        self.selection = selection.or(self.top().filter(|_| !self.follow));
        self.is_pinned = selection.is_some();
        self.centre_next = true;
        self.tally = Tally::default();
        self.has_counts = false;
        self.is_stale = true;
        self.elsewhere = None;
        self.locating = None;
    }

    /// The selection that stands for the top of the list.
    fn top(&self) -> Option<Position> {
        self.layout.oldest_first.then_some(OLDEST)
    }

    pub fn layout(&self) -> &ListLayout {
        &self.layout
    }

    pub fn is_answer(&self) -> bool {
        self.answer_fields.is_some()
    }

    /// Whether the page is shown from its end.
    pub fn is_reversed(&self) -> bool {
        self.layout.oldest_first && !self.is_answer()
    }

    /// The user's columns, and any that the question's stages made.
    pub fn columns(&self) -> ColumnChoice {
        let mut columns = self.layout.columns.clone();
        for name in self.answer_fields.iter().flatten() {
            if let Err(reason) = columns.add(Column::Field(name.clone())) {
                tracing::debug!("the column {name} is not shown: {reason}");
            }
        }
        columns
    }

    /// Shows the entries that a question gave. For any other answer, the list is empty.
    pub fn show_answer(&mut self, table: &Table) {
        match rows_of_answer(table, &self.layout.columns) {
            Ok((rows, fields)) => {
                self.selection = self.selection.filter(|_| self.is_pinned);
                self.follow = false;
                self.answer_fields = Some(fields);
                self.show(Page {
                    rows,
                    ..Page::default()
                });
            }
            Err(error) => self.error = Some(error.to_string()),
        }
    }

    /// A new order starts at its top, unless the user has chosen an entry.
    pub fn set_layout(&mut self, layout: ListLayout) {
        let is_reversed = layout.oldest_first != self.layout.oldest_first;
        self.layout = layout;
        self.has_new_layout = true;
        self.rows = Fetch::Needed;
        self.centre_next |= is_reversed;
        if is_reversed && !self.is_pinned {
            self.follow = false;
            self.selection = self.top();
        }
    }

    /// Reads the same view again.
    pub fn refresh(&mut self, resolved: ResolvedView) {
        self.resolved = resolved;
        self.error = None;
        self.rows = Fetch::Needed;
        self.counts = Fetch::Needed;
        self.count_elsewhere = Fetch::Needed;
        self.entry = Fetch::Needed;
    }

    /// Selects an entry that is known only by its number.
    pub fn locate(&mut self, seq: Option<Seq>) {
        self.locating = seq.map(|seq| (seq, Fetch::Needed));
    }

    /// Records the head. Returns whether the view must be read again, because it failed or the log shrank.
    pub fn note_head(&mut self, head: Seq) -> bool {
        head < std::mem::replace(&mut self.head, head) || self.error.is_some()
    }

    /// The selected row of the page, which has the newest first.
    fn index(&self) -> usize {
        if self.is_answer() {
            let is_selected = |row: &EntrySummary| Some(row.position) == self.selection;
            return self.page.rows.iter().position(is_selected).unwrap_or(0);
        }
        let above = self.selection.map_or(0, |selected| {
            self.page
                .rows
                .partition_point(|row| row.position > selected)
        });
        above.min(self.page.rows.len().saturating_sub(1))
    }

    /// The selected row, counted from the top of the list.
    pub fn cursor(&self) -> usize {
        if self.is_reversed() {
            self.page.rows.len().saturating_sub(self.index() + 1)
        } else {
            self.index()
        }
    }

    /// Whether there are matches above those that are held.
    pub fn has_more_above(&self) -> bool {
        if self.layout.oldest_first {
            self.page.more_older
        } else {
            self.page.more_newer
        }
    }

    pub fn selected(&self) -> Option<&EntrySummary> {
        self.page.rows.get(self.index())
    }

    pub fn pinned(&self) -> Option<Position> {
        self.selected()
            .filter(|_| self.is_pinned)
            .map(|row| row.position)
    }

    /// None while it is still being counted.
    pub fn total(&self) -> Option<u64> {
        self.has_counts.then_some(self.tally.total)
    }

    pub fn is_searching(&self) -> bool {
        matches!(self.rows, Fetch::Needed | Fetch::Requested(None))
    }

    /// Whether the filter and the tab are known to match no entry, at any time.
    pub fn matches_nothing(&self) -> bool {
        let has_window = self.resolved.query != self.resolved.all_time_query;
        let is_empty = self.page.rows.is_empty() && !self.is_stale && self.error.is_none();
        is_empty && (!has_window || self.elsewhere == Some(0))
    }

    /// Keeps the selection on its entry as new ones arrive. Returns false if the list is empty.
    pub fn pin_selection(&mut self) -> bool {
        let Some(position) = self.selected().map(|row| row.position) else {
            return false;
        };
        self.selection = Some(position);
        self.is_pinned = true;
        self.follow = false;
        true
    }

    pub fn toggle_follow(&mut self) {
        if self.follow {
            self.follow = false;
            self.pin_selection();
        } else {
            self.move_in_page(Action::Top);
            self.follow = true;
            self.selection = None;
            self.is_pinned = false;
        }
    }

    pub fn move_selection(&mut self, action: Action) {
        self.move_in_page(match action {
            _ if !self.is_reversed() => action,
            Action::Up => Action::Down,
            Action::Down => Action::Up,
            Action::PageUp => Action::PageDown,
            Action::PageDown => Action::PageUp,
            Action::Top => Action::Bottom,
            Action::Bottom => Action::Top,
            other => other,
        });
    }

    fn move_in_page(&mut self, action: Action) {
        let Some(index) = action
            .moved(self.index(), self.page.rows.len(), self.height)
            .filter(|_| !self.is_stale)
        else {
            return;
        };
        self.follow &= action == Action::Top;
        self.is_pinned = action != Action::Top;
        self.selection = self
            .page
            .rows
            .get(index)
            .map(|row| row.position)
            .filter(|_| !self.follow);
        match action {
            Action::Top if self.page.more_newer => {
                self.selection = None;
                self.rows = Fetch::Needed;
            }
            Action::Bottom if self.page.more_older => {
                self.selection = Some(OLDEST);
                self.rows = Fetch::Needed;
            }
            _ => {}
        }
    }

    /// The rows to show in `height` lines, and the index of the first.
    pub fn visible(&mut self, height: usize) -> (usize, Vec<&EntrySummary>) {
        let index = self.cursor();
        let length = self.page.rows.len();
        if self.centre_next && !self.is_stale {
            self.offset = index.saturating_sub(height / 2);
            self.centre_next = false;
        }
        self.height = height;
        keep_in_view(&mut self.offset, index, height, length);
        let rows = self.page.rows.iter();
        let rows = if self.is_reversed() {
            rows.rev().skip(self.offset).take(height).collect()
        } else {
            rows.skip(self.offset).take(height).collect()
        };
        (self.offset, rows)
    }

    pub fn fetch_missing_rows(&mut self, out: &mut Outbox) {
        match &mut self.locating {
            Some((seq, fetch @ Fetch::Needed)) => {
                *fetch = Fetch::Requested(None);
                out.cancel(Slot::Page);
                out.run(Slot::Locate, GetEntry { seq: *seq }, |app, result| {
                    app.audit.list.on_located(result, &mut app.out)
                });
            }
            Some(_) => {}
            None => self.fetch_rows(out),
        }
        self.fetch_count_elsewhere(out);
    }

    pub fn fetch_counts(&mut self, out: &mut Outbox) {
        let since = match self.counts {
            Fetch::Needed => None,
            Fetch::Done(seen) if seen < self.head => Some(seen),
            _ => return,
        };
        let query = self.resolved.query.clone();
        out.run_with_progress(
            Slot::Tally,
            TallyEntries { query, since },
            |app, tally| app.audit.list.on_partial_tally(tally),
            |app, result| app.audit.list.on_tally(result),
        );
        if since.is_none() {
            out.cancel(Slot::Elsewhere);
        }
        self.counts = Fetch::Requested(since);
    }

    fn fetch_count_elsewhere(&mut self, out: &mut Outbox) {
        let is_empty = matches!(self.rows, Fetch::Done(_)) && self.page.rows.is_empty();
        let may_differ = match self.count_elsewhere {
            Fetch::Needed => true,
            Fetch::Done(seen) => seen < self.head && self.elsewhere == Some(0),
            _ => false,
        };
        if is_empty && may_differ && self.resolved.query != self.resolved.all_time_query {
            let count = CountEntries {
                query: self.resolved.all_time_query.clone(),
                everywhere: false,
            };
            out.run(Slot::Elsewhere, count, |app, result| {
                app.audit.list.on_count_elsewhere(result)
            });
            self.count_elsewhere = Fetch::Requested(Some(self.head));
        }
    }

    /// One at a time: holding a key down should not open and close a connection for each row.
    /// `loaded` is the entry whose detail the pane has already.
    pub fn fetch_selected_entry(&mut self, loaded: Option<Seq>, out: &mut Outbox) {
        if let Some(seq) = self.selected().map(|row| row.position.seq)
            && Some(seq) != loaded
            && !matches!(self.entry, Fetch::Requested(_))
            && self.entry != Fetch::Done(seq)
        {
            out.run(Slot::Entry, GetEntry { seq }, |app, result| {
                app.audit.on_entry(result, &app.org, &mut app.out)
            });
            self.entry = Fetch::Requested(Some(seq));
        }
    }

    fn fetch_rows(&mut self, out: &mut Outbox) {
        let index = self.index();
        let nears_an_end = (self.page.more_newer && index < PREFETCH_MARGIN)
            || (self.page.more_older && index + PREFETCH_MARGIN > self.page.rows.len());
        let if_new_since = match self.rows {
            Fetch::Needed => None,
            Fetch::Done(_) if nears_an_end => None,
            Fetch::Done(seen) if seen < self.head => Some(seen),
            _ => return,
        };
        let request = PageRequest {
            query: self.resolved.query.clone(),
            anchor: self.selection,
            if_new_since,
            fields: self.layout.columns.fields(),
        };
        out.run_with_progress(
            Slot::Page,
            ReadPage { request },
            |app, page| app.audit.list.on_partial_page(page),
            |app, result| app.audit.on_page(result, &mut app.out),
        );
        self.rows = Fetch::Requested(if_new_since);
    }

    /// An entry that could not be read is not asked for again.
    pub fn entry_arrived(&mut self, succeeded: bool) {
        self.entry = match self.entry {
            Fetch::Requested(Some(seq)) if !succeeded => Fetch::Done(seq),
            _ => Fetch::Needed,
        };
    }

    fn on_partial_page(&mut self, page: Page) {
        if self.is_stale || page.rows.len() >= self.page.rows.len() {
            self.answer_fields = None;
            self.show(page);
        }
    }

    /// No page means that nothing has changed.
    pub fn on_page(&mut self, result: Result<(Option<Page>, Seq)>) {
        match result {
            Ok((page, head)) => {
                if let Some(page) = page {
                    self.answer_fields = None;
                    self.show(page);
                }
                self.rows = Fetch::Done(head);
            }
            Err(error) => {
                self.rows = Fetch::Failed;
                self.error = Some(error.to_string());
            }
        }
    }

    fn on_partial_tally(&mut self, tally: Tally) {
        if !self.has_counts {
            self.tally = tally;
        }
    }

    fn on_tally(&mut self, result: Result<(Tally, Seq)>) {
        match result {
            Ok((tally, head)) => {
                match self.counts {
                    Fetch::Requested(Some(_)) => self.tally.merge(&tally),
                    _ => self.tally = tally,
                }
                self.counts = Fetch::Done(head);
                self.has_counts = true;
            }
            Err(error) => {
                self.counts = Fetch::Failed;
                self.error = Some(error.to_string());
            }
        }
    }

    fn on_count_elsewhere(&mut self, result: Result<u64>) {
        match (result, self.count_elsewhere) {
            (Ok(count), Fetch::Requested(Some(head))) => {
                self.elsewhere = Some(count);
                self.count_elsewhere = Fetch::Done(head);
            }
            (Ok(_), _) => {}
            (Err(error), _) => tracing::debug!(%error, "cannot count the matches at other times"),
        }
    }

    fn on_located(&mut self, result: Result<StoredEntry>, out: &mut Outbox) {
        let position = match result {
            Ok(entry) => Some(entry.row().position),
            Err(error) => {
                out.show_error(error);
                None
            }
        };
        if self.locating.take().is_some() {
            self.selection = position;
            self.is_pinned = position.is_some();
        }
    }

    fn show(&mut self, page: Page) {
        let line = self.cursor().saturating_sub(self.offset);
        let was_at_top = self.offset == 0 && !self.has_more_above();
        if std::mem::take(&mut self.has_new_layout) || self.is_stale {
            self.generation += 1;
        }
        self.page = page;
        self.is_stale = false;
        // At the top, new rows push the selection down the screen. Elsewhere the screen holds still.
        self.offset = if was_at_top {
            0
        } else {
            self.cursor().saturating_sub(line)
        };
        if !self.follow {
            self.selection = self.selected().map(|row| row.position).or(self.selection);
        }
    }
}

/// The rows of an answer that is made of entries, and the names of the fields that its stages made.
fn rows_of_answer(
    table: &Table,
    choice: &ColumnChoice,
) -> Result<(Vec<EntrySummary>, Vec<String>)> {
    if table.shape != Shape::Entries {
        return Ok(Default::default());
    }
    let fields = ExtraFields::named(&choice.fields())?;
    let columns = table.columns.iter().enumerate();
    let extracted: Vec<_> = columns
        .filter(|(_, column)| column.role == Role::Extracted)
        .collect();
    let mut rows = Vec::new();
    for row in &table.rows {
        let Some(entry) = &row.entry else { continue };
        let mut summary = fields.summarise(&entry.document());
        for (index, column) in &extracted {
            summary.set_field(&column.name, &row.cells[*index].text().unwrap_or_default());
        }
        rows.push(summary);
    }
    let names = extracted.iter().map(|(_, column)| column.name.clone());
    Ok((rows, names.collect()))
}
