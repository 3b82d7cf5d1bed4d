//! The dashboard's state: its panes, its dialogs, and who gets each key and event.

mod actions;
mod draw;
mod jobs;
mod navigation;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui_image::picker::Picker;

use super::action::{Action, Scope};
use super::effect::{Effect, Message, Outbox, Slot};
use super::keymap::Keymap;
use super::launch::{Launch, Origin, PaneName};
use super::panes::audit::AuditPane;
use super::panes::cases::CasesPane;
use super::panes::findings::FindingsTab;
use super::panes::inbox::InboxPane;
use super::panes::inbox::unread::UnreadIndicator;
use super::panes::integrity::IntegrityPane;
use super::panes::reviews::ReviewsTab;
use super::panes::sessions::SessionsPane;
use super::panes::webhooks::WebhooksPane;
use super::player::Player;
use super::task::Update;
use super::widgets::dialog::{Dialog, Response};
use super::widgets::zone::Zone;
use crate::features::access::GetOwnGrant;
use crate::features::health::LiveEvent;
use crate::formats::Mappings;
use crate::model::access::Grant;
use crate::model::error::{Error, Result};
use crate::model::time::Time;
use crate::storage::Topic;
use jobs::RunningJob;

pub struct App {
    pub origin: Origin,
    pub command: Vec<String>,
    pub keymap: Keymap,
    pub mappings: Mappings,
    pub org: String,
    /// The user's permissions on a server. None means that nothing is restricted.
    grant: Option<Grant>,
    pub zone: Zone,
    /// The time of the last event.
    pub now: Time,
    pub pane: PaneName,
    pub audit: AuditPane,
    pub integrity: IntegrityPane,
    pub sessions: SessionsPane,
    pub webhooks: WebhooksPane,
    pub inbox: InboxPane,
    /// A tab of the Inbox pane, whose results outlast a visit to the other tabs.
    pub findings: FindingsTab,
    pub cases: CasesPane,
    pub reviews: ReviewsTab,
    pub unread: UnreadIndicator,
    /// After a jump to another pane: the pane that Esc returns to, and the depth of the landing.
    came_from: Option<(PaneName, usize)>,
    /// It covers the panes while it is open.
    pub player: Option<Player>,
    graphics: Option<Picker>,
    /// The last has the focus.
    dialogs: Vec<Dialog>,

    jobs: Vec<RunningJob>,
    short_jobs_started: u32,
    /// Why the database cannot be reached, while it cannot.
    offline: Option<String>,
    waiting_for: Option<String>,
    message: Option<Message>,
    pub out: Outbox,
    changed: bool,
}

impl App {
    pub fn new(launch: Launch, org: &str, filter_history: Vec<String>, now: Time) -> Self {
        let zone = if launch.local_time {
            Zone::Local
        } else {
            Zone::Utc
        };
        let starts_in_findings = launch.findings.is_some();
        let findings = FindingsTab::new(
            launch.findings.unwrap_or_default(),
            launch.view.window.clone(),
        );
        let mut app = Self {
            origin: launch.origin,
            command: launch.command,
            keymap: launch.keymap,
            mappings: launch.mappings,
            org: org.into(),
            grant: None,
            zone,
            now,
            pane: launch.pane,
            audit: AuditPane::new(
                launch.view,
                launch.layout,
                launch.origin,
                launch.at,
                filter_history,
                zone,
                now,
            ),
            integrity: IntegrityPane::default(),
            sessions: SessionsPane::default(),
            webhooks: WebhooksPane::default(),
            inbox: InboxPane::default(),
            findings,
            cases: CasesPane::default(),
            reviews: ReviewsTab::default(),
            unread: UnreadIndicator::default(),
            came_from: None,
            player: None,
            graphics: None,
            dialogs: Vec::new(),

            jobs: Vec::new(),
            short_jobs_started: 0,
            offline: None,
            waiting_for: None,
            message: None,
            out: Outbox::default(),
            changed: true,
        };
        app.fetch_grant();
        if starts_in_findings {
            app.go_to(Scope::Findings);
        }
        if let Some(job) = launch.job {
            app.start_job(job);
        }
        if let Some(cue) = launch.play {
            app.play(cue);
        }
        app
    }

    /// The effects that the events since the last call have asked for.
    pub fn take_effects(&mut self) -> Vec<Effect> {
        let shows_findings = self.scope() == Scope::Findings;
        let is_loading = self.is_loading_files();
        match (&mut self.player, self.pane) {
            _ if self.offline.is_some() || shows_findings && is_loading => {}
            _ if shows_findings => self.findings.fetch_missing(self.now, &mut self.out),
            (Some(player), _) => player.fetch_missing(self.now, &mut self.out),
            (None, PaneName::Sessions) => self.sessions.fetch_missing(self.now, &mut self.out),
            (None, PaneName::Webhooks) => self.webhooks.fetch_missing(self.now, &mut self.out),
            (None, PaneName::Inbox) => self.inbox.fetch_missing(self.now, &mut self.out),
            (None, PaneName::Cases) if self.cases.shows_reviews => {
                self.reviews.fetch_missing(self.now, &mut self.out)
            }
            (None, PaneName::Cases) => self.cases.fetch_missing(self.now, &mut self.out),
            (None, _) => self.audit.fetch_missing(self.now, &mut self.out),
        }
        if self.watches_log() {
            self.unread.fetch_missing(self.now, &mut self.out);
            self.integrity.fetch_missing(self.now, &mut self.out);
            self.cases.fetch_overview(self.now, &mut self.out);
        }
        self.changed |= self.unread.expire(self.now);
        self.dialogs.extend(self.out.dialog.take());
        self.message = self.out.message.take().or(self.message.take());
        std::mem::take(&mut self.out.effects)
    }

    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// When something next happens without a key or a result. An idle dashboard has no timer.
    pub fn wakes_at(&self) -> Option<Time> {
        let of_pane = match (&self.player, self.pane) {
            _ if self.offline.is_some() || self.scope() == Scope::Findings => None,
            (Some(player), _) => player.wakes_at(self.now),
            (None, PaneName::Sessions) => self.sessions.wakes_at(),
            (None, PaneName::Webhooks) => self.webhooks.wakes_at(self.now),
            (None, PaneName::Inbox) => self.inbox.wakes_at(),
            (None, PaneName::Cases) if self.cases.shows_reviews => self.reviews.wakes_at(),
            (None, PaneName::Cases) => self.cases.wakes_at(),
            (None, _) => self.audit.wakes_at(),
        };
        of_pane
            .into_iter()
            .chain(
                [
                    self.unread.wakes_at(),
                    self.integrity.wakes_at(),
                    self.cases.overview_wakes_at(),
                ]
                .into_iter()
                .flatten()
                .filter(|_| self.watches_log()),
            )
            .min()
    }

    fn fetch_grant(&mut self) {
        self.out
            .run(Slot::Grant, GetOwnGrant {}, |app, result| match result {
                Ok(grant) => app.grant = grant,
                // The server checks each call anyway, and this is fetched again on reconnecting.
                Err(error) => tracing::debug!(%error, "cannot read this user's permissions"),
            });
    }

    pub fn is_remote(&self) -> bool {
        self.grant.is_some()
    }

    /// Fails if the server would refuse an operation that the action needs.
    pub fn check_allowed(&self, action: Action) -> Result<()> {
        let Some(grant) = &self.grant else {
            return Ok(());
        };
        let command = action.command(self.scope());
        let needs = command.map_or(&[][..], |command| command.needs);
        needs.iter().try_for_each(|spec| spec.check_grant(grant))
    }

    /// Whether to keep the unread count and the integrity status fresh.
    fn watches_log(&self) -> bool {
        self.origin != Origin::Player && self.offline.is_none()
    }

    pub fn on_tick(&mut self, now: Time) {
        self.now = now;
        self.changed = true;
    }

    pub fn set_graphics(&mut self, graphics: Picker) {
        self.graphics = Some(graphics);
        self.changed = true;
    }

    pub fn scope(&self) -> Scope {
        match self.pane {
            _ if self.player.is_some() => Scope::Player,
            PaneName::Sessions => Scope::Sessions,
            PaneName::Webhooks => self.webhooks.scope(),
            PaneName::Inbox => self.inbox.scope(),
            PaneName::Cases if self.cases.shows_reviews => self.reviews.scope(),
            PaneName::Cases => self.cases.scope(),
            PaneName::Audit => self.audit.scope(),
            PaneName::Integrity => Scope::Integrity,
        }
    }

    pub fn on_key(&mut self, key: KeyEvent, now: Time) {
        // Esc and the next key, typed quickly or sent in one packet, arrive as Alt and that key.
        if key.modifiers.contains(KeyModifiers::ALT)
            && !matches!(
                key.code,
                KeyCode::Backspace | KeyCode::Left | KeyCode::Right
            )
        {
            self.on_key(KeyCode::Esc.into(), now);
            return self.on_key(
                KeyEvent::new(key.code, key.modifiers - KeyModifiers::ALT),
                now,
            );
        }
        self.now = now;
        self.changed = true;
        self.message = None;
        let action = self.keymap.action(self.scope(), key);
        let is_text =
            matches!(key.code, KeyCode::Char(_)) && !key.modifiers.contains(KeyModifiers::CONTROL);
        if let Some(action @ (Action::Quit | Action::Suspend | Action::Redraw)) =
            action.filter(|_| !is_text)
        {
            return self.act(action);
        }
        if let Some(dialog) = self.dialogs.last_mut() {
            match dialog.on_key(key, action, now) {
                Response::Undecided => {}
                Response::Dismissed => drop(self.dialogs.pop()),
                Response::Chosen(intent) => {
                    let dialog = self.dialogs.pop();
                    self.execute(intent, dialog);
                }
            }
        } else if self.audit.is_typing() {
            self.audit.on_filter_key(key, now, &mut self.out);
        } else if let Some(action) = action {
            self.act(action);
        }
    }

    /// A paste is one edit, never a run of commands.
    pub fn on_paste(&mut self, text: &str) {
        self.changed = true;
        match self.dialogs.last_mut() {
            Some(dialog) => dialog.on_paste(text),
            None if self.player.is_some() => {}
            None => {
                self.pane = PaneName::Audit;
                self.audit.on_paste(text, &mut self.out);
            }
        }
    }

    pub fn waiting_for(&self) -> Option<&str> {
        self.waiting_for.as_deref()
    }

    pub fn on_wait(&mut self, reason: Option<String>) {
        self.waiting_for = reason;
        self.changed = true;
    }

    pub fn on_resize(&mut self) {
        self.changed = true;
    }

    pub fn on_live_event(&mut self, event: LiveEvent, now: Time) {
        self.now = now;
        match event {
            LiveEvent::Offline(reason) => {
                self.offline = Some(reason);
                self.changed = true;
            }
            LiveEvent::Changed(Topic::Inbox) => {
                self.unread.reload();
                self.inbox.on_change(Topic::Inbox);
            }
            LiveEvent::Changed(Topic::Proof) => self.integrity.reload(),
            LiveEvent::Changed(Topic::Access) => {
                self.fetch_grant();
                self.cases.reload();
            }
            LiveEvent::Changed(topic) => {
                self.webhooks.reload();
                self.inbox.on_change(topic);
            }
            LiveEvent::Head(head) => {
                if self.offline.take().is_some() {
                    self.audit.reload(now);
                    self.fetch_grant();
                    self.out.show_message("Connected again");
                }
                self.audit.on_head(head, now);
                self.sessions.reload();
                self.cases.on_head();
                self.reviews.reload();
                self.webhooks.reload();
                self.inbox.on_change(Topic::Log);
                self.integrity.head = head;
                self.changed = true;
            }
        }
    }

    /// Applies the progress or the result of a task.
    pub fn on_update(&mut self, update: Update, now: Time) {
        self.on_tick(now);
        update(self);
    }

    pub fn on_switched(&mut self, org: Result<&str, Error>) {
        self.changed = true;
        match org {
            Ok(org) => {
                self.org = org.into();
                self.fetch_grant();
                self.audit.forget_log(self.now);
                self.integrity = IntegrityPane::default();
                self.sessions = SessionsPane::default();
                self.webhooks = WebhooksPane::default();
                self.inbox = InboxPane::default();
                self.findings.forget_log();
                self.cases = CasesPane::default();
                self.reviews = ReviewsTab::default();
                self.unread = UnreadIndicator::default();
            }
            Err(error) => self.out.show_error(error),
        }
    }
}
