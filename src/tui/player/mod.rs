//! The player. It keeps the clock, and asks for the frame that the clock has reached.

mod clock;
pub mod commands;
mod desktop;
mod draw;
mod requests;
mod screen;
mod timeline;

use chrono::TimeDelta;

use super::action::Action;
use super::effect::{Effect, Outbox, Slot};
use super::panes::sessions::find::{Hits, find_form};
use super::widgets::dialog::{Item, Menu, Notice};
use crate::features::recordings::{Frame, RecordingTimeline, TextMatch};
use crate::model::error::Result;
use crate::model::recording::{Moment, Recording, RecordingKind};
use crate::model::text::counted;
use crate::model::time::Time;
use crate::replay::caches::MarkKind;
use crate::replay::picture::Picture;
use clock::Clock;
use commands::{go_to_form, save_screen_form, seek};
use desktop::DesktopView;

const SECOND: i64 = 1_000_000;
/// With idle time skipped, no pause is longer.
const MAX_IDLE_MICROS: i64 = SECOND;
const FRAME_INTERVAL: TimeDelta = TimeDelta::milliseconds(33);
const LIVE_INTERVAL: TimeDelta = TimeDelta::milliseconds(200);
const LIVE_TIMELINE_INTERVAL: TimeDelta = TimeDelta::seconds(3);

/// How a player starts.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PlayerStart {
    /// None plays the file that is open already.
    pub id: Option<String>,
    /// `Moment::END` watches a session live.
    pub at: Moment,
    pub paused: bool,
    /// Text to search for at once.
    pub find: Option<String>,
    /// The recording was guessed, for an entry that does not name its session.
    pub inferred: bool,
}

pub struct Player {
    cue: PlayerStart,
    frame: Option<Frame>,
    error: Option<String>,
    timeline: RecordingTimeline,
    clock: Clock,
    skip_idle: bool,
    /// It stays at the end of a session that is still running.
    live: bool,
    /// When the last frame was asked for, and whether it is still on its way.
    requested_at: Time,
    is_waiting: bool,
    /// The clock was moved, so the frame on screen is the wrong one.
    has_moved: bool,
    /// When the timeline was asked for, and how long the recording was then.
    timeline_request: Option<(Time, Moment)>,
    search: Option<Search>,
    /// The top left of what is shown. None follows the cursor.
    pan: Option<(i32, i32)>,
    shown_from: (i32, i32),
    desktop: DesktopView,
}

struct Search {
    text: String,
    hits: Vec<TextMatch>,
    current: Option<usize>,
}

impl Player {
    pub fn open(cue: PlayerStart, now: Time, out: &mut Outbox) -> Self {
        let player = Self {
            frame: None,
            error: None,
            timeline: RecordingTimeline::default(),
            clock: Clock::paused_at(cue.at),
            skip_idle: false,
            live: false,
            requested_at: now,
            is_waiting: true,
            has_moved: false,
            timeline_request: None,
            search: None,
            pan: None,
            shown_from: (0, 0),
            desktop: DesktopView::default(),
            cue,
        };
        player.fetch_first_frame(out);
        player
    }

    pub fn close(self, out: &mut Outbox) {
        for slot in [Slot::Frame, Slot::Timeline, Slot::Find] {
            out.cancel(slot);
        }
    }

    fn recording(&self) -> Option<&Recording> {
        self.frame.as_ref().map(|frame| &frame.recording)
    }

    fn duration(&self) -> Moment {
        self.recording()
            .map_or(Moment(0), |recording| recording.totals.duration)
    }

    /// A silent session counts, since it goes on when its recorder or follower is back.
    fn is_growing(&self) -> bool {
        self.recording()
            .is_some_and(|recording| !recording.state.is_sealed())
    }

    fn position(&self, now: Time) -> Moment {
        if self.live {
            self.duration()
        } else {
            self.clock.position(now).min(self.duration())
        }
    }

    pub fn go_to(&mut self, at: Moment, now: Time) {
        self.live = self.is_growing() && at > self.duration();
        self.clock.go_to(at.min(self.duration()), now);
        self.has_moved = true;
    }

    pub fn pause_at(&mut self, at: Moment, now: Time) {
        self.clock.set_running(false, now);
        self.go_to(at.min(self.duration()), now);
    }

    /// Holds still at the moment that is on screen. None for a file, which is in no log.
    pub fn pause_to_pin(&mut self, now: Time) -> Option<(&str, Moment)> {
        let at = match &self.frame {
            Some(frame) if self.live || self.clock.is_running() => frame.at,
            Some(_) => self.position(now),
            None => return None,
        };
        self.pause_at(at, now);
        Some((self.cue.id.as_deref()?, at))
    }

    pub fn find(&mut self, text: String, out: &mut Outbox) {
        self.fetch_hits(text.clone(), out);
        self.search = Some(Search {
            text,
            hits: Vec::new(),
            current: None,
        });
    }

    pub fn act(&mut self, action: Action, now: Time, out: &mut Outbox) {
        let Some(frame) = &self.frame else { return };
        let position = self.position(now);
        let next_at = frame.next_at;
        let changed_at = frame.changed_at;
        let is_desktop = frame.recording.about.kind == RecordingKind::Desktop;
        let by = |seconds: i64| Moment(position.0 + seconds * SECOND);
        let marks = || self.timeline.marks.iter().map(|mark| mark.at);
        match action {
            Action::PlayPause if self.live || self.clock.is_running() => {
                self.pause_at(position, now)
            }
            Action::PlayPause => {
                self.go_to(
                    if position == self.duration() && !self.is_growing() {
                        Moment(0)
                    } else {
                        position
                    },
                    now,
                );
                self.clock.set_running(true, now);
            }
            Action::Faster | Action::Slower => self
                .clock
                .change_speed(if action == Action::Faster { 1 } else { -1 }, now),
            Action::SkipIdle => self.skip_idle = !self.skip_idle,
            Action::Left | Action::Right => {
                self.go_to(by(if action == Action::Left { -5 } else { 5 }), now)
            }
            Action::PageUp | Action::PageDown => {
                self.go_to(by(if action == Action::PageUp { -60 } else { 60 }), now)
            }
            Action::Top => self.go_to(Moment(0), now),
            Action::Bottom => self.go_to(Moment::END, now),
            Action::NextFrame => self.pause_at(next_at.unwrap_or(position), now),
            Action::PreviousFrame => {
                self.pause_at(Moment(changed_at.unwrap_or(position).0 - 1), now)
            }
            Action::NextMark => self.pause_at(
                marks().find(|at| *at > position).unwrap_or(self.duration()),
                now,
            ),
            Action::PreviousMark => {
                self.pause_at(marks().rfind(|at| *at < position).unwrap_or_default(), now)
            }
            Action::Marks => out.open(self.marks_menu(position)),
            Action::GoTo => out.open(go_to_form(&frame.recording)),
            Action::Filter if is_desktop => out.show_message("A desktop has no text to search"),
            Action::Filter => out.open(find_form(
                "Find in this recording",
                self.search.as_ref().map_or("", |search| &search.text),
            )),
            Action::NextHit | Action::PreviousHit => {
                self.step_through_hits(action == Action::NextHit, now, out)
            }
            Action::Copy => match &frame.picture {
                Picture::Text(screen) => Notice::copy(
                    &format!("The screen at {position}"),
                    screen.lines().join("\n").trim_end().into(),
                    out,
                ),
                Picture::Pixels(_) => out.open(save_screen_form(&frame.recording, position)),
            },
            Action::Zoom | Action::ZoomOut if is_desktop => {
                self.desktop.zoom(action == Action::Zoom)
            }
            Action::Zoom | Action::ZoomOut => self.pan = None,
            Action::Up | Action::Down | Action::PanLeft | Action::PanRight => {
                let (right, down) = match action {
                    Action::Up => (0, -1),
                    Action::Down => (0, 1),
                    Action::PanLeft => (-1, 0),
                    _ => (1, 0),
                };
                self.desktop.pan(right, down);
                self.pan = Some((self.shown_from.0 + right * 8, self.shown_from.1 + down * 2));
            }
            _ => {}
        }
    }

    fn marks_menu(&self, position: Moment) -> Menu {
        let items = self.timeline.marks.iter().map(|mark| {
            let kind = match mark.kind {
                MarkKind::Command => "command",
                MarkKind::Marker => "marker",
                MarkKind::Entry => "entry",
            };
            Item::new(&mark.at.to_string(), kind, &mark.label, seek(mark.at))
        });
        let mut menu = Menu::searchable("Commands, markers and entries", items.collect());
        menu.cursor = self
            .timeline
            .marks
            .partition_point(|mark| mark.at <= position)
            .saturating_sub(1);
        menu
    }

    fn step_through_hits(&mut self, forward: bool, now: Time, out: &mut Outbox) {
        let position = self.position(now);
        let Some(search) = self
            .search
            .as_mut()
            .filter(|search| !search.hits.is_empty())
        else {
            return out.show_message("Nothing has been found");
        };
        let count = search.hits.len();
        let next = match search
            .current
            .filter(|current| search.hits[*current].at == position)
        {
            Some(current) => current + if forward { 1 } else { count - 1 },
            None => {
                search.hits.partition_point(|hit| hit.at < position)
                    + if forward { 0 } else { count - 1 }
            }
        } % count;
        search.current = Some(next);
        out.show_message(format!(
            "{} of {count}: {}",
            next + 1,
            search.hits[next].line.trim()
        ));
        let at = search.hits[next].at;
        self.pan = None;
        self.pause_at(at, now);
    }

    fn on_hits(&mut self, hits: Hits, now: Time, out: &mut Outbox) {
        let Some(search) = &mut self.search else {
            return;
        };
        let is_first = search.hits.is_empty() && !hits.matches.is_empty();
        search.hits = hits.matches;
        match hits.alarms.first() {
            Some(alarm) => {
                let parts = counted(hits.alarms.len() as u64, "part", "parts");
                out.show_error(format!("{parts} could not be searched: {alarm}"));
            }
            None if is_first => self.step_through_hits(true, now, out),
            None if hits.is_final && search.hits.is_empty() => {
                out.show_error(format!("\"{}\" never appeared", search.text))
            }
            None => {}
        }
    }

    fn on_frame(&mut self, result: Result<Frame>, now: Time, out: &mut Outbox) {
        self.is_waiting = false;
        match result {
            Ok(frame) => self.show(frame, now, out),
            Err(error) => {
                self.clock.set_running(false, now);
                self.error = Some(error.to_string());
            }
        }
    }

    fn show(&mut self, frame: Frame, now: Time, out: &mut Outbox) {
        let is_desktop = frame.recording.about.kind == RecordingKind::Desktop;
        let is_first = self.frame.replace(frame).is_none();
        self.error = None;
        self.desktop.forget_picture();
        if is_first {
            self.go_to(self.cue.at, now);
            self.has_moved = false;
            self.clock.set_running(!self.cue.paused, now);
            if self.cue.at == Moment::END && !self.live {
                out.show_message("The session has ended");
            }
            if is_desktop {
                out.effects.push(Effect::DetectGraphics);
            }
            if let Some(text) = self.cue.find.take() {
                self.find(text, out);
            }
        } else if self.live && !self.is_growing() {
            self.pause_at(Moment::END, now);
            out.show_message("The session has ended");
        }
    }

    /// Moves on to `now`, and asks for what the screen lacks.
    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        let Some(&Frame {
            next_at,
            changed_at,
            ..
        }) = self.frame.as_ref().filter(|_| !self.is_waiting)
        else {
            return;
        };
        let duration = self.duration();
        if self.timeline_request.is_none_or(|(asked, length)| {
            length != duration && (now - asked > LIVE_TIMELINE_INTERVAL || !self.is_growing())
        }) {
            self.fetch_timeline(out);
            self.timeline_request = Some((now, duration));
        }
        if self.clock.is_running() && !self.live && !self.has_moved {
            if self.skip_idle
                && self.position(now).0 - changed_at.unwrap_or_default().0 >= MAX_IDLE_MICROS
            {
                self.clock
                    .go_to(next_at.unwrap_or(duration).max(self.position(now)), now);
            }
            if self.position(now) == duration {
                self.clock.set_running(self.is_growing(), now);
                self.go_to(Moment::END, now);
            }
        }
        let is_due = match self.live {
            true => now - self.requested_at >= LIVE_INTERVAL,
            false => {
                next_at.is_some_and(|next| next <= self.position(now))
                    && now - self.requested_at >= FRAME_INTERVAL
                    && self.error.is_none()
            }
        };
        if self.has_moved || is_due {
            let at = if self.live {
                Moment::END
            } else {
                self.position(now)
            };
            self.fetch_frame(at, out);
            self.requested_at = now;
            self.is_waiting = true;
            self.has_moved = false;
        }
    }

    /// When to wake next without a key: a frame is due, or the clock shows another second.
    pub fn wakes_at(&self, now: Time) -> Option<Time> {
        let frame = self.frame.as_ref().filter(|_| !self.is_waiting)?;
        if self.live {
            return Some(self.requested_at + LIVE_INTERVAL);
        }
        let next_second = Moment((self.position(now).0 / SECOND + 1) * SECOND);
        let next = frame.next_at.unwrap_or(self.duration()).min(next_second);
        Some(
            self.clock
                .reaches(next)?
                .max(self.requested_at + FRAME_INTERVAL),
        )
    }
}
