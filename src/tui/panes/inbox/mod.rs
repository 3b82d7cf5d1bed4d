//! The Inbox pane, with a tab each for notifications, alerts, rules, findings, channels and health.

pub mod alerts;
pub mod channels;
mod draw;
pub mod exceptions;
pub mod explain;
pub mod notifications;
mod rule_form;
pub mod rule_import;
pub mod rules;
pub mod rules_file;
pub mod silences;
pub mod unread;

use chrono::TimeDelta;

use crate::features::alerts::{
    InboxFilter, ListAlerts, ListRules, ListSilences, ReadInbox, RuleReport, SilenceReport,
};
use crate::features::health::CheckHealth;
use crate::features::webhooks::ListEndpoints;
use crate::model::alerting::alert::Alert;
use crate::model::alerting::notification::{Category, Notification};
use crate::model::delivery::endpoint::{EndpointKind, EndpointReport};
use crate::model::error::Result;
use crate::model::health::HealthCheck;
use crate::model::time::Time;
use crate::operation::Operation;
use crate::storage::Topic;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::{Outbox, Slot};
use crate::tui::refresh::Refresh;
use crate::tui::widgets::table::TableState;
use notifications::category_menu;

pub const TABS: [(Scope, &str); 6] = [
    (Scope::Notifications, "Notifications"),
    (Scope::Alerts, "Alerts"),
    (Scope::Rules, "Rules"),
    (Scope::Findings, "Findings"),
    (Scope::Channels, "Channels"),
    (Scope::Health, "Health"),
];

const MAX_ROWS: usize = 500;

/// Health is polled: a worker can die, and a job can fall behind, with no event to announce it.
const HEALTH_POLL_INTERVAL: TimeDelta = TimeDelta::seconds(10);

#[derive(Default)]
pub struct InboxPane {
    tab: usize,
    filter: InboxFilter,
    /// The Rules tab lists only the rules that have each of these words.
    rule_words: String,
    /// The open tab's rows; None until they arrive.
    content: Option<Result<Rows>>,
    read_at: Time,
    refresh: Refresh,
    table: TableState,
    /// The alert to select when the list arrives.
    wanted_alert: Option<i64>,
    /// The active and planned ones. The Alerts and Rules tabs count them.
    silences: Vec<SilenceReport>,
}

/// The rows of one tab.
enum Rows {
    /// Each with whether it has been read.
    Notifications(Vec<(Notification, bool)>),
    Alerts(Vec<Alert>),
    Rules(Vec<RuleReport>),
    Channels(Vec<EndpointReport>),
    Health(Vec<HealthCheck>),
}

impl Rows {
    /// Identifies each row, so that the cursor can stay on it when the list is read again.
    fn keys(&self) -> Vec<String> {
        match self {
            Self::Notifications(rows) => rows.iter().map(|(row, _)| row.id.to_string()).collect(),
            Self::Alerts(rows) => rows.iter().map(|row| row.id.to_string()).collect(),
            Self::Rules(rows) => rows.iter().map(|row| row.rule.id.0.to_string()).collect(),
            Self::Channels(rows) => rows.iter().map(|row| row.endpoint.id.to_string()).collect(),
            Self::Health(rows) => rows.iter().map(|row| row.name.clone()).collect(),
        }
    }
}

fn fetch_rows<O: Operation>(operation: O, into_rows: fn(O::Output) -> Rows, out: &mut Outbox) {
    out.run(Slot::Inbox, operation, move |app, result| {
        app.inbox.on_rows(result.map(into_rows), app.now)
    });
}

fn fetch_silences(out: &mut Outbox) {
    let list = ListSilences { with_ended: false };
    out.run(Slot::Silences, list, |app, result| match result {
        Ok(silences) => app.inbox.silences = silences,
        // The tab's own rows fail for the same cause, and show it.
        Err(error) => tracing::debug!(%error, "cannot read the silences"),
    });
}

impl InboxPane {
    pub fn scope(&self) -> Scope {
        TABS[self.tab].0
    }

    pub fn show(&mut self, scope: Scope) {
        if scope != self.scope() {
            let tab = TABS
                .iter()
                .position(|(own, _)| *own == scope)
                .unwrap_or_default();
            *self = Self {
                tab,
                filter: self.filter,
                ..Self::default()
            };
        }
    }

    pub fn show_alert(&mut self, id: i64) {
        self.show(Scope::Alerts);
        self.wanted_alert = Some(id);
        self.refresh = Refresh::default();
    }

    fn find_rules(&mut self, words: String) {
        self.rule_words = words;
        self.refresh = Refresh::default();
    }

    fn set_category(&mut self, category: Option<Category>) {
        self.set_filter(InboxFilter {
            category,
            ..self.filter
        });
    }

    fn set_filter(&mut self, filter: InboxFilter) {
        *self = Self {
            filter,
            ..Self::default()
        };
    }

    /// Returns false if there is nothing to go back to.
    pub fn go_back(&mut self) -> bool {
        if !self.rule_words.is_empty() {
            self.find_rules(String::new());
            return true;
        }
        let is_at_top = self.tab == 0 && self.filter == InboxFilter::default();
        match self.tab {
            0 if !is_at_top => *self = Self::default(),
            _ => self.show(Scope::Notifications),
        }
        !is_at_top
    }

    pub fn on_change(&mut self, topic: Topic) {
        match (self.scope(), topic) {
            (Scope::Notifications, Topic::Inbox) => self.refresh.skip_pause(),
            (Scope::Alerts, Topic::Alerts)
            | (Scope::Rules, Topic::Alerts | Topic::Log | Topic::Workers)
            | (Scope::Channels, Topic::Endpoints | Topic::Deliveries)
            | (Scope::Health, Topic::Endpoints | Topic::Workers | Topic::Alerts) => {}
            _ => return,
        }
        self.refresh.mark_stale();
    }

    fn rows(&self) -> Option<&Rows> {
        self.content.as_ref()?.as_ref().ok()
    }

    fn row_keys(&self) -> Vec<String> {
        self.rows().map(Rows::keys).unwrap_or_default()
    }

    fn selected_notification(&self) -> Option<&(Notification, bool)> {
        match self.rows()? {
            Rows::Notifications(rows) => rows.get(self.table.cursor),
            _ => None,
        }
    }

    pub fn selected_alert(&self) -> Option<&Alert> {
        match self.rows()? {
            Rows::Alerts(rows) => rows.get(self.table.cursor),
            _ => None,
        }
    }

    fn selected_rule(&self) -> Option<&RuleReport> {
        match self.rows()? {
            Rows::Rules(rows) => rows.get(self.table.cursor),
            _ => None,
        }
    }

    pub fn selected_channel(&self) -> Option<&EndpointReport> {
        match self.rows()? {
            Rows::Channels(rows) => rows.get(self.table.cursor),
            _ => None,
        }
    }

    pub fn act(&mut self, action: Action, out: &mut Outbox) {
        match action {
            Action::NextTab => self.show(TABS[(self.tab + 1) % TABS.len()].0),
            Action::PreviousTab => self.show(TABS[(self.tab + TABS.len() - 1) % TABS.len()].0),
            Action::Filter => out.open(category_menu(self.filter.category)),
            Action::UnreadOnly => self.set_filter(InboxFilter {
                unread: !self.filter.unread,
                ..self.filter
            }),
            Action::Reload => self.refresh = Refresh::default(),
            _ => self.table.act(action, self.row_keys().len()),
        }
    }

    pub fn wakes_at(&self) -> Option<Time> {
        let is_polled = self.scope() == Scope::Health && !self.refresh.is_waiting();
        self.refresh
            .wakes_at()
            .or(is_polled.then(|| self.read_at + HEALTH_POLL_INTERVAL))
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if self.wakes_at().is_some_and(|due| due <= now) {
            self.refresh.mark_stale();
        }
        if !self.refresh.take_due(now) {
            return;
        }
        if matches!(self.scope(), Scope::Alerts | Scope::Rules) {
            fetch_silences(out);
        }
        match self.scope() {
            Scope::Alerts => {
                let list = ListAlerts {
                    only_open: false,
                    limit: MAX_ROWS,
                };
                fetch_rows(list, Rows::Alerts, out);
            }
            Scope::Rules => fetch_rows(ListRules {}, Rows::Rules, out),
            Scope::Channels => {
                let kind = EndpointKind::Channel;
                fetch_rows(ListEndpoints { kind }, Rows::Channels, out);
            }
            Scope::Health => fetch_rows(CheckHealth {}, Rows::Health, out),
            _ => {
                let read = ReadInbox {
                    filter: self.filter,
                    limit: MAX_ROWS,
                };
                fetch_rows(read, |inbox| Rows::Notifications(inbox.lines), out);
            }
        }
    }

    fn on_rows(&mut self, mut result: Result<Rows>, now: Time) {
        // They are for a tab that has since been left.
        if !self.refresh.is_waiting() {
            return;
        }
        self.refresh.on_response(now);
        if let Ok(Rows::Rules(reports)) = &mut result {
            reports.retain(|report| rules::has_words(report, &self.rule_words));
        }
        let old = self.row_keys();
        self.content = Some(result);
        self.read_at = now;
        let new = self.row_keys();
        self.table.follow(&old, &new, String::clone);
        if let Some(id) = self.wanted_alert.take() {
            self.table.cursor = new
                .iter()
                .position(|key| *key == id.to_string())
                .unwrap_or_default();
        }
    }
}
