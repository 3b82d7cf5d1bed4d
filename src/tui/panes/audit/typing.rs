//! Editing the filter, and applying what was typed.

use crossterm::event::{KeyCode, KeyEvent};

use super::AuditPane;
use super::filter::FilterEvent;
use super::saved_queries::fetch_saved_queries;
use super::view::Window;
use crate::features::search::GetVocabulary;
use crate::model::erasure::match_contains_typed_text;
use crate::model::query::{Field, Query, without_free_text};
use crate::model::time::Time;
use crate::tui::action::Scope;
use crate::tui::effect::{Effect, Outbox, Slot};

impl AuditPane {
    /// `suffix` is typed for the user, after the current filter.
    pub(super) fn open_filter(&mut self, suffix: &str, out: &mut Outbox) {
        self.scope = Scope::List;
        self.filter.open(&self.view.filter, suffix);
        out.run(
            Slot::Vocabulary,
            GetVocabulary {},
            |app, result| match result {
                Ok(vocabulary) => app.audit.filter.vocabulary = vocabulary,
                Err(error) => tracing::debug!(%error, "cannot read the values to complete"),
            },
        );
        fetch_saved_queries(out);
    }

    pub fn on_filter_key(&mut self, key: KeyEvent, now: Time, out: &mut Outbox) {
        let saved = self.saved.clone().unwrap_or_default();
        if let FilterEvent::Applied(filter) = self.filter.on_key(key, &saved, now) {
            // A search for something that was erased must not put it back on the disk.
            let is_new = self.filter.remember(&filter);
            if is_new && without_free_text(&filter) == filter {
                out.effects.push(Effect::Remember(filter.clone()));
            } else if match_contains_typed_text(&filter, &saved, now) {
                self.unsaved_filter = is_new.then(|| filter.clone());
            }
            // A zoom narrows the time that was typed before it, but must not hide a new one.
            let times = self.time_terms(&filter, now);
            let is_new_time = !times.is_empty() && times != self.time_terms(&self.view.filter, now);
            if is_new_time && matches!(self.view.window, Window::Between(..)) {
                self.view.window = Window::default();
            }
            self.view.filter = filter;
            self.follow_saved_layout();
            self.load(None, now);
        }
        self.awaits_saved_queries =
            key.code == KeyCode::Enter && self.is_typing() && self.saved.is_none();
    }

    pub(super) fn retry_early_filter(&mut self, now: Time, out: &mut Outbox) {
        if self.awaits_saved_queries {
            self.on_filter_key(KeyCode::Enter.into(), now, out);
        }
    }

    /// Adds the filter to the history file, now that it has found something.
    pub(super) fn remember_filter(&mut self, out: &mut Outbox) {
        let filter = self
            .unsaved_filter
            .take()
            .filter(|filter| *filter == self.view.filter);
        out.effects.extend(filter.map(Effect::Remember));
    }

    fn time_terms(&self, filter: &str, now: Time) -> Vec<Query> {
        let query = self
            .parse(filter, now)
            .map_or(Query::EVERYTHING, |question| question.filter);
        query
            .conditions()
            .iter()
            .filter(|term| term.mentions(&Field::Time))
            .cloned()
            .collect()
    }

    pub fn on_paste(&mut self, text: &str, out: &mut Outbox) {
        if !self.is_typing() {
            self.open_filter("", out);
        }
        self.filter.paste(text);
    }
}
