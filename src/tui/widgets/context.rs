//! What every pane needs in order to draw itself.

use super::zone::Zone;
use crate::features::cases::PinnedSet;
use crate::model::alerting::alert::Alert;
use crate::model::chain::Seq;
use crate::model::recording::RecordingInfo;
use crate::model::time::Time;
use crate::model::verify::Problem;
use crate::tui::keymap::Keymap;

/// Marks what is pinned to a case.
pub const PIN_MARK: &str = "⚑";

#[derive(Clone, Copy)]
pub struct DrawContext<'a> {
    pub zone: Zone,
    pub now: Time,
    pub keymap: &'a Keymap,
    /// What the last verification of the log found.
    pub problems: &'a [Problem],
    pub pinned: &'a PinnedSet,
}

impl DrawContext<'_> {
    /// With a mark, if it is pinned.
    pub fn alert_title(&self, alert: &Alert) -> String {
        if self.pinned.alerts.contains(&alert.id) {
            format!("{PIN_MARK} {}", alert.title())
        } else {
            alert.title()
        }
    }

    /// What ran in it, with a mark if one of its moments is pinned.
    pub fn recording_title(&self, about: &RecordingInfo) -> String {
        match self.pinned.moments_of(&about.id).next() {
            Some(_) => format!("{PIN_MARK} {}", about.what()),
            None => about.what().into(),
        }
    }

    pub fn problem_at(&self, seq: Seq) -> Option<&Problem> {
        let is_at = |problem: &&Problem| {
            seq.0.wrapping_sub(problem.stored_at().0).cast_unsigned() < problem.entries()
        };
        self.problems
            .iter()
            .filter(|problem| !matches!(problem.kind(), "index" | "recording"))
            .find(is_at)
    }
}
