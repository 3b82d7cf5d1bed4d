//! The Sessions pane: active sessions and recordings, and text found across them.

mod draw;
pub mod find;
pub mod recordings;

use chrono::TimeDelta;

use crate::features::recordings::{
    GrepRecordings, ListRecordings, ListWatchers, RecordingFilter, TextMatch, Watchers,
};
use crate::model::error::Result;
use crate::model::recording::{Moment, Recording, RecordingState};
use crate::model::time::Time;
use crate::tui::action::Action;
use crate::tui::commands::time_window::window_menu;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::panes::audit::view::Window;
use crate::tui::player::PlayerStart;
use crate::tui::widgets::dialog::{Field, Form, Intent, optional};
use crate::tui::widgets::table::TableState;
use find::{Hits, grep_task};

/// The limit on recordings in the list, and on the hits of a search.
pub const MAX_LISTED: usize = 2000;

/// An active session grows, and may fall silent, without any entry to say so. So it is polled.
const ACTIVE_POLL_INTERVAL: TimeDelta = TimeDelta::seconds(2);
/// Nor does any entry say that a silent one is back.
const SILENT_POLL_INTERVAL: TimeDelta = TimeDelta::seconds(10);

pub struct SessionsPane {
    host: Option<String>,
    user: Option<String>,
    window: Window,
    /// None until the first list arrives.
    recordings: Option<Vec<Recording>>,
    watchers: Watchers,
    search: Option<SearchResults>,
    error: Option<String>,
    /// When the list was last asked for; None when it is out of date.
    requested_at: Option<Time>,
    is_waiting: bool,
    list: TableState,
}

/// The hits of a search, shown in place of the list.
struct SearchResults {
    text: String,
    hits: Vec<TextMatch>,
    is_final: bool,
    table: TableState,
}

impl Default for SessionsPane {
    fn default() -> Self {
        Self {
            host: None,
            user: None,
            window: Window::All,
            recordings: None,
            watchers: Watchers::default(),
            search: None,
            error: None,
            requested_at: None,
            is_waiting: false,
            list: TableState::default(),
        }
    }
}

impl SessionsPane {
    fn filter(&self, now: Time) -> RecordingFilter {
        let (from, to) = self.window.ends(now);
        RecordingFilter {
            active: false,
            host: self.host.clone(),
            user: self.user.clone(),
            from,
            to,
        }
    }

    fn rows(&self) -> &[Recording] {
        self.recordings.as_deref().unwrap_or_default()
    }

    pub fn reload(&mut self) {
        self.requested_at = None;
    }

    pub fn set_filter(&mut self, host: Option<String>, user: Option<String>) {
        self.host = host;
        self.user = user;
        self.search = None;
        self.is_waiting = false;
        self.reload();
    }

    pub fn set_window(&mut self, window: Window) {
        self.window = window;
        self.search = None;
        self.is_waiting = false;
        self.reload();
    }

    pub fn find(&mut self, text: String, now: Time, out: &mut Outbox) {
        let grep = GrepRecordings {
            text: text.clone(),
            id: None,
            filter: self.filter(now),
        };
        out.start(Slot::Grep, grep_task(grep));
        self.search = Some(SearchResults {
            text,
            hits: Vec::new(),
            is_final: false,
            table: TableState::default(),
        });
    }

    /// Returns false if there is nothing to go back to.
    pub fn go_back(&mut self, out: &mut Outbox) -> bool {
        out.cancel(Slot::Grep);
        self.search.take().is_some()
    }

    /// The recording under the cursor, or that of the hit under it.
    pub fn selected(&self) -> Option<&Recording> {
        let Some(search) = &self.search else {
            return self.rows().get(self.list.cursor);
        };
        let hit = search.hits.get(search.table.cursor)?;
        self.rows()
            .iter()
            .find(|recording| recording.about.id == hit.about.id)
    }

    /// The hit under the cursor, or else the start of the recording under it.
    pub fn selected_moment(&self) -> Option<(&str, Moment)> {
        let Some(search) = &self.search else {
            return Some((&self.selected()?.about.id, Moment(0)));
        };
        let hit = search.hits.get(search.table.cursor)?;
        Some((&hit.about.id, hit.at))
    }

    /// Returns what to play, if the user has opened something.
    pub fn act(&mut self, action: Action, out: &mut Outbox) -> Option<PlayerStart> {
        match action {
            Action::Open => return self.selected_cue(),
            Action::Filter => out.open(self.filter_form()),
            Action::Window => out.open(window_menu(&self.window)),
            Action::Reload => self.reload(),
            _ => match &mut self.search {
                Some(search) => search.table.act(action, search.hits.len()),
                None => self.list.act(action, self.rows().len()),
            },
        }
        None
    }

    fn selected_cue(&self) -> Option<PlayerStart> {
        if let Some(search) = &self.search {
            let hit = search.hits.get(search.table.cursor)?;
            return Some(PlayerStart {
                id: Some(hit.about.id.clone()),
                at: hit.at,
                paused: true,
                find: Some(search.text.clone()),
                inferred: false,
            });
        }
        let recording = self.selected()?;
        let at = match recording.state {
            RecordingState::Active => Moment::END,
            _ => Moment(0),
        };
        Some(PlayerStart {
            id: Some(recording.about.id.clone()),
            at,
            ..PlayerStart::default()
        })
    }

    fn filter_form(&self) -> Form {
        let fields = [
            Field::text("Host", self.host.as_deref().unwrap_or_default(), "any"),
            Field::text("User", self.user.as_deref().unwrap_or_default(), "any"),
        ];
        let introduction = "A * stands for any text, as in web-*.";
        Form::new("Filter sessions", introduction, fields, |values, _| {
            let [host, user] = values.map(optional);
            Ok(Intent::apply(|app| app.sessions.set_filter(host, user)))
        })
    }

    pub fn wakes_at(&self) -> Option<Time> {
        let interval = |recording: &Recording| match recording.state {
            RecordingState::Active => Some(ACTIVE_POLL_INTERVAL),
            RecordingState::Silent => Some(SILENT_POLL_INTERVAL),
            RecordingState::Finished | RecordingState::Interrupted => None,
        };
        let asked = self.requested_at.filter(|_| !self.is_waiting)?;
        Some(asked + self.rows().iter().filter_map(interval).min()?)
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if !self.is_waiting
            && (self.requested_at.is_none() || self.wakes_at().is_some_and(|due| due <= now))
        {
            let list = ListRecordings {
                filter: self.filter(now),
                limit: MAX_LISTED,
            };
            out.run(Slot::Recordings, list, |app, result| {
                app.sessions.on_recordings(result);
                app.sessions.fetch_watchers(&mut app.out);
            });
            self.requested_at = Some(now);
            self.is_waiting = true;
        }
    }

    fn fetch_watchers(&self, out: &mut Outbox) {
        if self.rows().is_empty() {
            return;
        }
        let list = ListWatchers::of(self.rows());
        out.run(Slot::Watchers, list, |app, result| match result {
            Ok(watchers) => app.sessions.watchers = watchers,
            Err(error) => tracing::debug!(%error, "cannot read who has watched the recordings"),
        });
    }

    fn on_recordings(&mut self, result: Result<Vec<Recording>>) {
        self.is_waiting = false;
        match result {
            Ok(recordings) => {
                let old = self.recordings.as_deref().unwrap_or_default();
                self.list
                    .follow(old, &recordings, |recording| recording.about.id.clone());
                self.recordings = Some(recordings);
                self.error = None;
            }
            Err(error) => self.error = Some(error.to_string()),
        }
    }

    fn on_hits(&mut self, result: Result<Hits>, out: &mut Outbox) {
        match (result, &mut self.search) {
            (Ok(hits), Some(search)) => {
                search.hits = hits.matches;
                search.is_final = hits.is_final;
                if let Some(alarm) = hits.alarms.first() {
                    out.show_error(format!("TAMPERED: {alarm}"));
                }
            }
            (Ok(_), None) => {}
            (Err(error), _) => {
                self.search = None;
                out.show_error(error);
            }
        }
    }
}
