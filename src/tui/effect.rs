//! Effects: the I/O that the dashboard's state asks the runtime for.

use super::app::App;
use super::backend::Backend;
use super::task::{Task, Updates};
use super::widgets::dialog::Dialog;
use crate::model::error::Result;
use crate::operation::{Operation, StreamingOperation};

/// A slot holds one task at a time: the newest wins, and the older is cancelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Slot {
    Page,
    Tally,
    /// The count of matches outside the time window.
    Elsewhere,
    Hint,
    Answer,
    Facets,
    Usual,
    Entry,
    Locate,
    Vocabulary,
    SavedQueries,
    Verify,
    IntegrityStatus,
    Recordings,
    Grep,
    /// The recordings behind an entry.
    Sessions,
    Frame,
    Timeline,
    Find,
    /// Data for a dialog that is about to open.
    Lookup,
    /// A long job, such as an export.
    Job,
    /// Any other job. Each has a number of its own, so none cancels another.
    Change(u32),
    Overview,
    Delivery,
    Inbox,
    Silences,
    Findings,
    Unread,
    Grant,
    Reviews,
    ReviewGroups,
    ReviewDetails,
    Watchers,
    /// The list of cases, and what is pinned.
    Cases,
    Case,
}

pub enum Effect {
    Start(Slot, Task),
    Cancel(Slot),
    SwitchOrg(String),
    Copy(String),
    /// Add this filter to the history file.
    Remember(String),
    /// Ask the terminal how it can show pictures.
    DetectGraphics,
    /// Get attention for a notification with this title.
    Ring(String),
    Redraw,
    Suspend,
    Quit,
}

/// Collects what a pane wants done after an action or a result.
#[derive(Default)]
pub struct Outbox {
    pub effects: Vec<Effect>,
    pub dialog: Option<Dialog>,
    pub message: Option<Message>,
}

/// A line in the status bar, until the next key.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub text: String,
    pub is_error: bool,
}

impl Outbox {
    pub fn start(&mut self, slot: Slot, task: Task) {
        self.effects.push(Effect::Start(slot, task));
    }

    /// Runs an operation in the background, and hands its result to `on_result`.
    pub fn run<O: Operation>(
        &mut self,
        slot: Slot,
        operation: O,
        on_result: impl FnOnce(&mut App, Result<O::Output>) + Send + 'static,
    ) {
        let work = |backend: Backend, _| async move { backend.run(operation).await };
        self.start(slot, Task::new(work, on_result));
    }

    /// As `run`, for an operation that reports progress or partial results.
    pub fn run_with_progress<O: StreamingOperation>(
        &mut self,
        slot: Slot,
        operation: O,
        on_progress: fn(&mut App, O::Item),
        on_result: impl FnOnce(&mut App, Result<O::Output>) + Send + 'static,
    ) {
        let work = move |backend: Backend, updates: Updates| async move {
            let report = |item| updates.send(move |app| on_progress(app, item));
            backend.run_with_progress(operation, &report).await
        };
        self.start(slot, Task::new(work, on_result));
    }

    pub fn cancel(&mut self, slot: Slot) {
        self.effects.push(Effect::Cancel(slot));
    }

    pub fn open(&mut self, dialog: impl Into<Dialog>) {
        self.dialog = Some(dialog.into());
    }

    pub fn open_or_show_error(&mut self, dialog: Result<impl Into<Dialog>>) {
        match dialog {
            Ok(dialog) => self.open(dialog),
            Err(error) => self.show_error(error),
        }
    }

    pub fn show_message(&mut self, text: impl Into<String>) {
        self.message = Some(Message {
            text: text.into(),
            is_error: false,
        });
    }

    pub fn show_error(&mut self, text: impl ToString) {
        self.message = Some(Message {
            text: text.to_string(),
            is_error: true,
        });
    }
}
