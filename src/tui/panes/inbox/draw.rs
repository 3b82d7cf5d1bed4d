//! Draws the Inbox pane: its tabs, the open one's list, and the selected row in full.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Span;
use ratatui::widgets::Paragraph;

use super::{InboxPane, Rows, TABS};
use crate::features::alerts::{InboxFilter, RuleReport};
use crate::model::alerting::Severity;
use crate::model::alerting::alert::{Alert, AlertState};
use crate::model::alerting::notification::Notification;
use crate::model::alerting::rule::Rule;
use crate::model::alerting::silence::SilenceState;
use crate::model::delivery::endpoint::EndpointReport;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::text::{clip, counted, cut, thousands};
use crate::model::time::Micros;
use crate::tui::action::{Action, Scope};
use crate::tui::panes::webhooks::{endpoint_facts, health_cell};
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, rule, span, with_cursor, wrapped};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, STRONG, WARNING};
use crate::tui::widgets::table::{Cell, TableState, draw_table};

/// The preview has a few rows, so a longer text only hides what follows it.
const MAX_PREVIEW_CHARS: usize = 600;

pub fn severity_style(severity: Severity) -> Style {
    match severity {
        Severity::Critical => BAD.bold(),
        Severity::High => BAD,
        Severity::Medium => WARNING,
        Severity::Low => GOOD,
        Severity::Info => ACCENT,
    }
}

fn severity_cell(severity: Severity) -> Cell {
    (severity.to_string(), severity_style(severity))
}

/// What a rule is for, in its own words if it has any.
fn rule_summary(rule: &Rule) -> String {
    let summary = match rule.origin.sigma() {
        Some(sigma) => sigma.title.clone(),
        None if rule.description.is_empty() => rule.condition.describe(),
        None => rule.description.clone(),
    };
    clip(&summary, MAX_PREVIEW_CHARS).into()
}

/// Draws one tab: its list, and a preview of the selected row.
struct TabView<'a, 'f> {
    frame: &'a mut Frame<'f>,
    area: Rect,
    context: DrawContext<'a>,
    table: &'a mut TableState,
    /// The preview gets about one part in this many of the height.
    preview_share: u16,
}

/// The selected row in full: a title, and paragraphs.
type Preview = (String, Vec<(String, Style)>);

impl TabView<'_, '_> {
    fn time(&self, time: Micros) -> String {
        self.context.zone.format(
            time,
            if self.area.width >= 110 {
                "%F %T"
            } else {
                "%b %d %R"
            },
        )
    }

    fn time_title(&self, word: &str) -> String {
        format!("{word} ({})", self.context.zone.name(self.context.now))
    }

    fn draw<T>(
        &mut self,
        header: &[&str],
        items: &[T],
        row: impl Fn(&Self, &T) -> Vec<Cell>,
        preview: impl Fn(&Self, &T) -> Preview,
    ) {
        let width = usize::from(self.area.width);
        let height = if self.area.height < 12 {
            0
        } else {
            (self.area.height / self.preview_share).clamp(5, 9)
        };
        let [list, below] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(height)]).areas(self.area);
        let rows: Vec<_> = items.iter().map(|item| row(self, item)).collect();
        draw_table(self.frame, list, header, &rows, Vec::clone, self.table);
        if let Some((title, paragraphs)) =
            items.get(self.table.cursor).map(|item| preview(self, item))
        {
            let mut lines = vec![rule(
                span(&cut(&title, width.saturating_sub(6)), STRONG),
                width,
            )];
            for (text, style) in paragraphs.iter().filter(|(text, _)| !text.is_empty()) {
                lines.extend(
                    wrapped(text, width.saturating_sub(1), *style)
                        .into_iter()
                        .map(|line| with_cursor(line, false, width)),
                );
            }
            self.frame.render_widget(Paragraph::new(lines), below);
        }
    }

    fn notifications(&mut self, lines: &[(Notification, bool)]) {
        let row = |view: &Self, (line, read): &(Notification, bool)| {
            vec![
                (if *read { " " } else { "●" }.into(), ACCENT),
                (view.time(line.last_at), MUTED),
                severity_cell(line.severity),
                (line.category.to_string(), MUTED),
                (line.headline(), if *read { PLAIN } else { STRONG }),
            ]
        };
        let preview = |view: &Self, (line, _): &(Notification, bool)| {
            let mut facts: Vec<_> = line.to.iter().map(|to| format!("for {to} alone")).collect();
            facts.extend((line.count > 1).then(|| {
                format!(
                    "the latest of {} since {}",
                    thousands(line.count),
                    view.time(line.first_at)
                )
            }));
            (
                line.title.clone(),
                vec![(facts.join(" · "), MUTED), (line.body.clone(), PLAIN)],
            )
        };
        self.draw(
            &[" ", &self.time_title("TIME"), "SEVERITY", "ABOUT", "TITLE"],
            lines,
            row,
            preview,
        );
    }

    fn alerts(&mut self, alerts: &[Alert]) {
        let now = self.context.now.into();
        let row = |view: &Self, alert: &Alert| {
            let (mark, style) = match alert.state(now) {
                AlertState::Firing => ("●", BAD.bold()),
                AlertState::Acknowledged | AlertState::Silenced => ("▲", WARNING),
                AlertState::Resolved => ("✓", MUTED),
            };
            vec![
                (format!("{mark} {}", alert.state(now)), style),
                (view.time(alert.fired_at), MUTED),
                severity_cell(alert.severity),
                (thousands(alert.occurrences), PLAIN),
                (
                    view.context.alert_title(alert),
                    if alert.is_open() { STRONG } else { PLAIN },
                ),
            ]
        };
        let preview = |view: &Self, alert: &Alert| {
            let mut facts = vec![format!("last {}", view.time(alert.last_at))];
            facts.extend(alert.handling(now, |time| view.time(time)));
            let author = alert.author.as_ref();
            facts.extend(author.map(|author| format!("rule by {author}")));
            let mut paragraphs = vec![(facts.join(" · "), MUTED)];
            let note = alert.notes.last();
            paragraphs.extend(note.map(|note| (format!("{}: {}", note.by, note.text), ACCENT)));
            paragraphs.push((alert.detail.clone(), PLAIN));
            let why = alert.why(MAX_PREVIEW_CHARS).into_iter();
            paragraphs.extend(why.map(|(label, text)| (format!("{label}: {text}"), MUTED)));
            (format!("Alert {}, {}", alert.id, alert.title()), paragraphs)
        };
        self.draw(
            &[
                "STATE",
                &self.time_title("FIRED"),
                "SEVERITY",
                "TIMES",
                "ALERT",
            ],
            alerts,
            row,
            preview,
        );
    }

    fn rules(&mut self, rules: &[RuleReport]) {
        let row = |_: &Self, report: &RuleReport| {
            let (mark, style) = match report.state() {
                "quiet" => ("✓", GOOD),
                "firing" => ("●", BAD.bold()),
                "error" => ("✗", BAD),
                _ => ("·", MUTED),
            };
            let rule = &report.rule;
            vec![
                (rule.name.clone(), STRONG),
                (format!("{mark} {}", report.state()), style),
                severity_cell(rule.severity),
                (rule_summary(rule), PLAIN),
            ]
        };
        let preview = |_: &Self, report: &RuleReport| {
            let rule = &report.rule;
            let mut facts = vec![format!("tells {}", report.describe_notifying())];
            if !rule.exceptions.is_empty() {
                let count = rule.exceptions.len() as u64;
                facts.push(counted(count, "exception", "exceptions"));
            }
            let author = rule.author.as_ref();
            facts.extend(author.map(|author| format!("by {author}")));
            let condition = rule.condition.describe();
            let paragraphs = vec![
                (report.error.clone().unwrap_or_default(), BAD),
                (facts.join(" · "), MUTED),
                (clip(&rule.description, MAX_PREVIEW_CHARS).into(), PLAIN),
                (clip(&condition, MAX_PREVIEW_CHARS).into(), PLAIN),
            ];
            (rule.name.clone(), paragraphs)
        };
        self.draw(
            &["RULE", "STATE", "SEVERITY", "FIRES ON"],
            rules,
            row,
            preview,
        );
    }

    fn channels(&mut self, channels: &[EndpointReport]) {
        let row = |view: &Self, report: &EndpointReport| {
            let endpoint = &report.endpoint;
            vec![
                (endpoint.name.clone(), STRONG),
                (endpoint.format_name(), PLAIN),
                health_cell(report),
                (report.describe_backlog(view.context.now.into()), WARNING),
                (endpoint.address.clone(), MUTED),
            ]
        };
        let preview = |view: &Self, report: &EndpointReport| {
            (
                report.endpoint.name.clone(),
                endpoint_facts(report, view.context).into(),
            )
        };
        self.draw(
            &["CHANNEL", "TYPE", "HEALTH", "BACKLOG", "TO"],
            channels,
            row,
            preview,
        );
    }

    fn health(&mut self, checks: &[HealthCheck]) {
        let row = |_: &Self, check: &HealthCheck| {
            let (mark, style) = match check.status {
                CheckStatus::Ok => ("✓", GOOD),
                CheckStatus::Warning => ("▲", WARNING),
                CheckStatus::Failed => ("✗", BAD.bold()),
            };
            vec![
                (format!("{mark} {}", check.status), style),
                (check.name.clone(), STRONG),
                (check.detail.clone(), PLAIN),
            ]
        };
        let preview = |_: &Self, check: &HealthCheck| {
            (
                check.name.clone(),
                vec![
                    (check.detail.clone(), PLAIN),
                    (check.advice.clone().unwrap_or_default(), WARNING),
                ],
            )
        };
        self.draw(&["STATE", "CHECK", "DETAIL"], checks, row, preview);
    }
}

impl InboxPane {
    /// Draws the row of tabs, and returns the area below it.
    pub fn draw_tabs(&self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) -> Rect {
        let [top, area] = Layout::vertical([
            Constraint::Length((area.height > 3).into()),
            Constraint::Fill(1),
        ])
        .areas(area);
        let tabs = TABS
            .iter()
            .map(|(scope, title)| match *scope == self.scope() {
                true => Span::styled(format!("[{title}]"), ACCENT.bold()),
                false => Span::styled(format!(" {title} "), MUTED),
            });
        let terms = self.corner_text(context);
        draw_ends(
            frame,
            top,
            [Span::raw(" ")].into_iter().chain(tabs).collect(),
            span(&(terms + " "), STRONG).into(),
        );
        area
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let area = self.draw_tabs(frame, area, context);
        let content = match &self.content {
            None => return draw_placeholder(frame, area, "Reading…", PLAIN),
            Some(Err(error)) => return draw_placeholder(frame, area, &error.to_string(), BAD),
            _ if self.row_keys().is_empty() => {
                return draw_placeholder(frame, area, &self.empty_reason(context), PLAIN);
            }
            Some(Ok(content)) => content,
        };
        let has_more_to_say = matches!(content, Rows::Alerts(_) | Rows::Rules(_));
        let mut view = TabView {
            preview_share: if has_more_to_say { 3 } else { 4 },
            frame,
            area,
            context,
            table: &mut self.table,
        };
        match content {
            Rows::Notifications(notifications) => view.notifications(notifications),
            Rows::Alerts(alerts) => view.alerts(alerts),
            Rows::Rules(rules) => view.rules(rules),
            Rows::Channels(channels) => view.channels(channels),
            Rows::Health(checks) => view.health(checks),
        }
    }

    /// What narrows the notifications, or how many silences are in force.
    fn corner_text(&self, context: DrawContext<'_>) -> String {
        let mut terms = Vec::new();
        match self.scope() {
            Scope::Notifications => {
                terms.extend(self.filter.unread.then(|| "unread".to_owned()));
                terms.extend(self.filter.category.map(|category| category.to_string()));
            }
            Scope::Rules if !self.rule_words.is_empty() => {
                terms.push(format!("/ {}", cut(&self.rule_words, 16)));
            }
            Scope::Alerts | Scope::Rules => {
                let now = context.now.into();
                let states = self.silences.iter().map(|own| own.silence.state(now));
                let active = states
                    .filter(|state| *state == SilenceState::Active)
                    .count();
                if active > 0 {
                    let silences = counted(active as u64, "silence", "silences");
                    let key = context.keymap.key(Action::Silences);
                    terms.push(format!("{silences} ({key})"));
                }
            }
            _ => {}
        }
        terms.join(" · ")
    }

    fn empty_reason(&self, context: DrawContext<'_>) -> String {
        let key = |action| context.keymap.key(action);
        match self.scope() {
            Scope::Alerts => format!("No alert has fired.\nPress {} for the rules.", key(Action::NextTab)),
            Scope::Rules if !self.rule_words.is_empty() => format!("No rule has these words.\nPress {} to see them all.", key(Action::Back)),
            Scope::Rules => format!(
                "No rules yet.\nPress {} to turn on the starter set: root logins, new admins, spraying and more.\nPress {} to add your own, or {} in the Audit pane to turn its filter into one.\nPress {} to import Sigma rules.",
                key(Action::StarterRules),
                key(Action::AddRule),
                key(Action::RuleFromFilter),
                key(Action::ImportRules)
            ),
            Scope::Channels => format!("No channels yet.\nPress {} to reach people by email, Slack, Teams or PagerDuty.", key(Action::AddChannel)),
            _ if self.filter != InboxFilter::default() => format!("No notification matches.\nPress {} to see them all.", key(Action::Back)),
            _ => "Nothing yet.\nAlerts, failed jobs and deployments, hosts that go offline and flagged actions appear here.".into(),
        }
    }
}
