//! The top and bottom lines of the screen.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::lines::{draw_ends, span};
use super::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, SELECTED, STRONG, WARNING};
use crate::model::text::{cut, fit};
use crate::tui::action::{Action, Scope, bindings_in};
use crate::tui::effect::Message;
use crate::tui::keymap::Keymap;
use crate::tui::launch::{Origin, PaneName};

/// Keys with what they do.
pub type Hints = &'static [(&'static str, &'static str)];

pub struct Header<'a> {
    pub pane: PaneName,
    pub org: &'a str,
    pub origin: Origin,
    pub online: bool,
    pub unread: u64,
}

/// What the header gives up as the screen narrows.
#[derive(Clone, Copy, PartialEq)]
enum Room {
    Ample,
    NoBrand,
    NoPadding,
    NoLiveWord,
    /// Only the open pane keeps its own.
    NoTitles,
}

impl Header<'_> {
    pub fn draw(&self, frame: &mut Frame<'_>, area: Rect, keymap: &Keymap) {
        let place = match self.origin {
            Origin::Log | Origin::Player => fit(self.org, 24),
            Origin::Demo => format!("{} (demo)", fit(self.org, 17)),
            Origin::Files => "files (nothing is kept)".into(),
        };
        let lay_out = |room: Room| {
            let state = match self.online {
                true if room == Room::NoLiveWord => Span::styled("● ", GOOD),
                true => Span::styled("● live ", GOOD),
                false => Span::styled("✗ offline ", BAD.bold()),
            };
            let place = Span::styled(place.clone(), STRONG);
            let right = Line::from(vec![place, Span::raw(" "), state]);
            (self.panes(room, keymap), right)
        };
        let fits =
            |(left, right): &(Line<'_>, Line<'_>)| left.width() + right.width() < area.width.into();
        let rooms = [
            Room::Ample,
            Room::NoBrand,
            Room::NoPadding,
            Room::NoLiveWord,
        ];
        let fitting = rooms.into_iter().map(lay_out).find(fits);
        let (left, right) = fitting.unwrap_or_else(|| lay_out(Room::NoTitles));
        draw_ends(frame, area, left, right);
    }

    fn panes(&self, room: Room, keymap: &Keymap) -> Line<'static> {
        let mut spans = Vec::new();
        if room == Room::Ample {
            spans.push(Span::styled(" auditty ", ACCENT.bold()));
        }
        let is_tight = matches!(room, Room::NoPadding | Room::NoLiveWord);
        let (gap, padding) = if is_tight { (" ", "") } else { ("", " ") };
        for (pane, action, title) in [
            (PaneName::Audit, Action::AuditPane, " Audit"),
            (PaneName::Integrity, Action::IntegrityPane, " Integrity"),
            (PaneName::Sessions, Action::SessionsPane, " Sessions"),
            (PaneName::Webhooks, Action::WebhooksPane, " Webhooks"),
            (PaneName::Inbox, Action::InboxPane, " Inbox"),
            (PaneName::Cases, Action::CasesPane, " Cases"),
        ] {
            let style = if pane == self.pane {
                SELECTED.bold()
            } else {
                PLAIN
            };
            let title = if room != Room::NoTitles || pane == self.pane {
                title
            } else {
                ""
            };
            let label = format!("{padding}{}{title}{padding}", keymap.key(action));
            spans.extend([Span::raw(gap), Span::styled(label, style)]);
            let unread = match self.unread {
                _ if pane != PaneName::Inbox => continue,
                0 => continue,
                unread @ ..100 => format!("{gap}({unread})"),
                _ => format!("{gap}(99+)"),
            };
            spans.push(Span::styled(unread, WARNING.bold()));
        }
        spans.into()
    }
}

pub struct StatusLine<'a> {
    pub message: Option<&'a Message>,
    pub offline: Option<&'a str>,
    pub waiting_for: Option<&'a str>,
    pub job: Option<String>,
    pub integrity: Span<'static>,
    /// The keys of a dialog or text box, which has the focus instead of `scope`.
    pub own_hints: Option<Hints>,
    pub scope: Scope,
    /// Actions that are forbidden, or would do nothing now. They get no hint.
    pub unavailable_actions: Vec<Action>,
}

impl StatusLine<'_> {
    pub fn draw(self, frame: &mut Frame<'_>, area: Rect, keymap: &Keymap) {
        let width = usize::from(area.width);
        let one_line = |text: &str| {
            cut(
                text.lines().next().unwrap_or_default(),
                width.saturating_sub(2),
            )
        };
        let state = match (self.message, self.offline, &self.job) {
            (message, None, _)
                if let Some(reason) = self.waiting_for
                    && message.is_none_or(|message| !message.is_error) =>
            {
                span(&one_line(&format!("Waiting for {reason}")), WARNING)
            }
            (Some(message), ..) => span(
                &one_line(&message.text),
                if message.is_error { BAD } else { GOOD },
            ),
            (_, Some(reason), _) => span(&one_line(&format!("Reconnecting: {reason}")), BAD),
            (_, _, Some(job)) => span(job, WARNING),
            _ => self.integrity.clone(),
        };
        let hints = self.hints(keymap, width.saturating_sub(state.width() + 3));
        draw_ends(frame, area, vec![Span::raw(" "), state].into(), hints);
    }

    /// As many hints as fit. The last one, help or cancel, always stays.
    fn hints(&self, keymap: &Keymap, room: usize) -> Line<'static> {
        let mut hints: Vec<(&str, &str)> = match self.own_hints {
            Some(hints) => hints.to_vec(),
            None => bindings_in(self.scope)
                .filter(|binding| {
                    !binding.hint.is_empty() && !self.unavailable_actions.contains(&binding.action)
                })
                .filter_map(|binding| Some((*keymap.keys(binding.action).first()?, binding.hint)))
                .chain([(keymap.key(Action::Help), "help")])
                .collect(),
        };
        let width = |hints: &[(&str, &str)]| {
            hints
                .iter()
                .map(|(key, what)| key.chars().count() + what.len() + 3)
                .sum::<usize>()
        };
        while hints.len() > 1 && width(&hints) > room {
            hints.remove(hints.len() - 2);
        }
        let spans = hints.into_iter().flat_map(|(key, what)| {
            [
                span(&format!(" {key}"), ACCENT),
                span(&format!(" {what} "), MUTED),
            ]
        });
        spans.collect()
    }
}
