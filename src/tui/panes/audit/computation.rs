//! When to run something that reads every match, as a question and the facets do.
//!
//! It can be stopped. If it is quick, it runs again as entries arrive; a slow one waits to be asked.

use chrono::TimeDelta;
use ratatui::text::Line;

use crate::model::chain::Seq;
use crate::model::time::Time;
use crate::operation::Progress;
use crate::tui::action::Action;
use crate::tui::keymap::Keymap;
use crate::tui::widgets::lines::{span, wrapped};
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, WARNING};

/// What took longer than this is not repeated unasked.
const MAX_LIVE_DURATION: TimeDelta = TimeDelta::seconds(2);
const MIN_PAUSE: TimeDelta = TimeDelta::seconds(1);
const PROGRESS_BAR_WIDTH: u64 = 20;
const MAX_ERROR_LINES: usize = 5;

#[derive(Debug, Clone, Default, PartialEq)]
enum State {
    #[default]
    Needed,
    /// Holds the last report, once there is one.
    Running(Option<Progress>),
    /// Running again behind a complete result, which stays on screen.
    Refreshing,
    Done,
    Stopped,
    Failed(String),
}

#[derive(Default)]
pub struct Computation {
    state: State,
    started_at: Time,
    took: TimeDelta,
    /// The head of the log when it started. None once the result is outdated for another reason.
    head: Option<Seq>,
    /// Never repeat it unasked.
    pub is_manual: bool,
}

impl Computation {
    /// Returns whether to start now. If so, it records the start.
    pub fn take_due(&mut self, head: Seq, now: Time) -> bool {
        self.state = match self.state {
            State::Needed => State::Running(None),
            _ if self.wakes_at(head).is_some_and(|due| due <= now) => State::Refreshing,
            _ => return false,
        };
        self.started_at = now;
        self.head = Some(head);
        true
    }

    pub fn wakes_at(&self, head: Seq) -> Option<Time> {
        let pause = MIN_PAUSE.max(self.took * 4);
        (self.is_outdated(head) && self.is_live()).then(|| self.started_at + pause)
    }

    fn is_outdated(&self, head: Seq) -> bool {
        self.state == State::Done && self.head != Some(head)
    }

    fn is_live(&self) -> bool {
        self.took <= MAX_LIVE_DURATION && !self.is_manual
    }

    /// Whether the log has changed since, and only the user can start it again.
    pub fn waits_to_be_asked(&self, head: Seq) -> bool {
        self.is_outdated(head) && !self.is_live()
    }

    pub fn restart(&mut self) {
        self.state = State::Needed;
    }

    /// Its task has been cancelled, because its view is no longer on screen.
    pub fn suspend(&mut self) {
        match self.state {
            State::Running(_) => self.restart(),
            State::Refreshing => {
                self.state = State::Done;
                self.head = None;
            }
            _ => {}
        }
    }

    /// Whether the user is waiting for it.
    pub fn is_running(&self) -> bool {
        matches!(self.state, State::Needed | State::Running(_))
    }

    /// Whether it has run long enough to say how it is going.
    pub fn is_slow(&self) -> bool {
        matches!(self.state, State::Running(Some(_)))
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.state, State::Failed(_))
    }

    /// Whether the result on screen is whole.
    pub fn is_complete(&self) -> bool {
        matches!(self.state, State::Done | State::Refreshing)
    }

    /// Returns whether partial results are wanted. Without `progress`, the last report stands.
    pub fn report(&mut self, progress: Option<Progress>) -> bool {
        let State::Running(last) = &mut self.state else {
            return false;
        };
        *last = Some(progress.or(*last).unwrap_or_default());
        true
    }

    /// Records the end, and returns the result if it is a good one that is still wanted.
    pub fn finish<T>(&mut self, result: Result<T, impl ToString>, now: Time) -> Option<T> {
        if !matches!(self.state, State::Running(_) | State::Refreshing) {
            return None;
        }
        self.took = now - self.started_at;
        self.state = match &result {
            Ok(_) => State::Done,
            Err(error) => State::Failed(error.to_string()),
        };
        result.ok()
    }

    pub fn stop(&mut self) {
        self.state = State::Stopped;
    }

    /// `41 ms` or `2.5 s`.
    pub fn duration(&self) -> String {
        match self.took.num_milliseconds() {
            milliseconds @ ..1000 => format!("{milliseconds} ms"),
            milliseconds => format!("{:.1} s", milliseconds as f64 / 1000.0),
        }
    }

    /// What to say above a result that is not whole. `has_partial` is whether a part of it is shown.
    pub fn banner(&self, has_partial: bool, width: usize, keymap: &Keymap) -> Vec<Line<'static>> {
        let again = keymap.key(Action::Reload);
        match &self.state {
            State::Running(Some(progress)) => {
                let mut line = Line::from(span(&format!(" Reading… {progress} "), WARNING));
                if let Some(total) = progress.total.filter(|_| width >= 70) {
                    let done =
                        (progress.done * PROGRESS_BAR_WIDTH / total.max(1)).min(PROGRESS_BAR_WIDTH);
                    line.push_span(span(&"■".repeat(done as usize), ACCENT));
                    line.push_span(span(
                        &"·".repeat((PROGRESS_BAR_WIDTH - done) as usize),
                        MUTED,
                    ));
                }
                let partial = if has_partial {
                    "partial counts · "
                } else {
                    ""
                };
                let stop = keymap.key(Action::Back);
                line.push_span(span(&format!(" {partial}{stop} stops"), MUTED));
                vec![line]
            }
            State::Stopped => {
                let partial = if has_partial {
                    ", so these counts are partial"
                } else {
                    ""
                };
                vec![
                    span(
                        &format!(" Stopped{partial}. {again} starts again."),
                        WARNING,
                    )
                    .into(),
                ]
            }
            State::Failed(error) => {
                let lines = wrapped(&format!("✗ {error}"), width.saturating_sub(2), BAD);
                let lines = lines.into_iter().take(MAX_ERROR_LINES);
                lines
                    .map(|line| Line::styled(format!(" {line}"), BAD))
                    .collect()
            }
            _ => Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finished_after(seconds: i64) -> (Computation, Time) {
        let mut computation = Computation::default();
        assert!(computation.take_due(Seq(1), Time::default()));
        let end = Time::default() + TimeDelta::seconds(seconds);
        assert_eq!(computation.finish(Ok::<_, String>(7), end), Some(7));
        (computation, end)
    }

    #[test]
    fn a_quick_one_follows_the_log_after_a_pause_and_shows_no_partial_result() {
        let (mut computation, end) = finished_after(1);
        assert_eq!(computation.wakes_at(Seq(1)), None);
        assert!(!computation.take_due(Seq(2), end));
        assert!(computation.take_due(Seq(2), end + TimeDelta::seconds(3)));
        assert!(computation.is_complete() && !computation.report(None));
    }

    #[test]
    fn a_slow_one_waits_to_be_asked() {
        let (mut computation, end) = finished_after(3);
        assert!(!computation.take_due(Seq(2), end + TimeDelta::hours(1)));
        assert!(computation.waits_to_be_asked(Seq(2)));
    }
}
