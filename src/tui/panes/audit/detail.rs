//! One entry: its main facts, how usual it is, what changed, and all of it as foldable JSON.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::diff_view;
use super::table::outcome_label;
use super::tree::{Folds, Node, value_at};
use super::usual::Usualness;
use crate::model::chain::Seq;
use crate::model::document::{Document, StoredEntry};
use crate::model::json::Json;
use crate::model::query::Field;
use crate::model::text::{clip, cut, pad, visible};
use crate::model::time::Micros;
use crate::tui::action::Action;
use crate::tui::effect::Outbox;
use crate::tui::widgets::context::{DrawContext, PIN_MARK};
use crate::tui::widgets::dialog::Notice;
use crate::tui::widgets::lines::{keep_in_view, rule, span, with_cursor, wrapped};
use crate::tui::widgets::style::{BAD, MUTED, PLAIN, STRONG, WARNING};
use crate::tui::widgets::zone::Zone;

const LABEL_WIDTH: usize = 10;

type Row = (Line<'static>, Option<Node>);

pub struct Detail {
    pub seq: Seq,
    /// As `show --json` prints it.
    pub entry: Json<'static>,
    time: Micros,
    folds: Folds,
    usual: Usualness,
    /// The rows that say how usual the entry is.
    usual_rows: Range<usize>,
    /// Laid out for this width and zone.
    rows: Vec<Row>,
    laid_out_for: Option<(usize, Zone)>,
    /// The preview's diff, and its width.
    preview: (Vec<Line<'static>>, usize),
    cursor: usize,
    offset: usize,
    page: usize,
}

impl Detail {
    pub fn new(org: &str, stored: &StoredEntry) -> Self {
        Self {
            seq: stored.seq,
            entry: Document::of_row(org, stored.row()).to_output().into_owned(),
            time: stored.time,
            folds: Folds::default(),
            usual: Usualness::default(),
            usual_rows: 0..0,
            rows: Vec::new(),
            laid_out_for: None,
            preview: Default::default(),
            cursor: 0,
            offset: 0,
            page: 0,
        }
    }

    pub fn fetch_missing(&mut self, out: &mut Outbox) {
        self.usual.fetch_missing(self.seq, out);
    }

    /// The cursor stays on its line.
    pub fn set_usual(&mut self, usual: Usualness) {
        self.usual = usual;
        let Some((width, zone)) = self.laid_out_for else {
            return;
        };
        let below = self.cursor.checked_sub(self.usual_rows.end);
        self.lay_out(width, zone);
        self.cursor = below.map_or(self.cursor, |below| self.usual_rows.end + below);
    }

    /// The filter for the entries that the line under the cursor counts.
    pub fn usual_under_cursor(&self) -> Option<&str> {
        self.usual
            .query_of_line(self.cursor.checked_sub(self.usual_rows.start)?)
    }

    fn node(&self) -> Option<&Node> {
        self.rows.get(self.cursor)?.1.as_ref()
    }

    pub fn field_under_cursor(&self) -> Option<(&str, &str)> {
        let node = self.node()?;
        let value = value_at(&self.entry, &node.address)?.text()?;
        Field::named(&node.field)
            .is_ok()
            .then_some((&node.field, value))
    }

    pub fn act(&mut self, action: Action, out: &mut Outbox) {
        let (address, open) = self
            .node()
            .map(|node| (node.address.clone(), node.open))
            .unwrap_or_default();
        match (action, open) {
            (Action::FoldAll, _) => self.folds.toggle_all(),
            (Action::Open, Some(_)) | (Action::Left, Some(true)) | (Action::Right, Some(false)) => {
                self.folds.toggle(&address)
            }
            (Action::Open, None) => {
                if let Some((node, text)) = self
                    .node()
                    .zip(value_at(&self.entry, &address).and_then(Json::text))
                {
                    out.open(Notice::value(&node.field, text));
                }
                return;
            }
            (Action::Left, _) => {
                let is_parent = |(_, node): &Row| {
                    node.as_ref()
                        .is_some_and(|node| node.address.len() + 1 == address.len())
                };
                self.cursor = self
                    .rows
                    .iter()
                    .take(self.cursor)
                    .rposition(is_parent)
                    .unwrap_or(self.cursor);
                return;
            }
            _ => {
                self.cursor = action
                    .moved(self.cursor, self.rows.len(), self.page)
                    .unwrap_or(self.cursor);
                return;
            }
        }
        if let Some((width, zone)) = self.laid_out_for {
            self.lay_out(width, zone);
        }
    }

    fn text(&self, path: &[&str]) -> Option<String> {
        self.entry
            .text_at(path)
            .filter(|text| !text.is_empty())
            .map(|text| clip(text, 600).into_owned())
    }

    /// Joins the values at `paths` with dots, each between its prefix and suffix. Skips missing and repeated ones.
    fn joined(&self, paths: &[(&str, &[&str], &str)]) -> Option<String> {
        let mut parts: Vec<String> = paths
            .iter()
            .filter_map(|(before, path, after)| {
                Some(format!("{before}{}{after}", self.text(path)?))
            })
            .collect();
        parts.dedup();
        Some(parts.join(" · ")).filter(|joined| !joined.is_empty())
    }

    fn who(&self) -> Option<String> {
        self.joined(&[
            ("", &["actor", "email"], ""),
            ("", &["actor", "name"], ""),
            ("", &["actor", "id"], ""),
            ("", &["actor", "type"], ""),
        ])
    }

    fn request_facts(&self) -> Option<String> {
        self.joined(&[
            ("", &["ip"], ""),
            ("on ", &["host"], ""),
            ("", &["auth_method"], ""),
            ("status ", &["status"], ""),
            ("", &["duration_ms"], " ms"),
            ("request ", &["request_id"], ""),
            ("session ", &["session"], ""),
        ])
    }

    fn title(&self, width: usize, context: DrawContext<'_>) -> Vec<Line<'static>> {
        let (outcome, style) = outcome_label(&self.text(&["outcome"]).unwrap_or_default());
        let action = self.text(&["action"]).unwrap_or_default();
        let mut title = vec![span(&format!("#{} {action}", self.seq), STRONG)];
        if !outcome.is_empty() {
            title.push(span(&format!(" {outcome}"), style));
        }
        if context.pinned.entries.contains(&self.seq) {
            title.push(span(&format!(" {PIN_MARK} pinned"), WARNING));
        }
        let mut lines = vec![rule(title, width)];
        let own_verdict = self
            .entry
            .get("tampered")
            .map(|_| "its line no longer has the hash stored with it".into());
        if let Some(detail) = context
            .problem_at(self.seq)
            .map(|problem| problem.detail())
            .or(own_verdict)
        {
            lines.push(Line::styled(format!(" ✗ TAMPERED: {detail}"), BAD.bold()));
        }
        let gap = context
            .problem_at(self.seq.next())
            .filter(|problem| problem.is_missing_rows());
        lines.extend(gap.map(|gap| {
            Line::styled(
                format!(" ✗ MISSING after this entry: {}", gap.label()),
                BAD.bold(),
            )
        }));
        lines
    }

    fn lay_out(&mut self, width: usize, zone: Zone) {
        let facts = [
            (
                "When",
                Some(format!(
                    "{} {}",
                    zone.format(self.time, "%F %T%.f"),
                    zone.name(self.time)
                )),
            ),
            ("Who", self.who()),
            (
                "On",
                self.joined(&[
                    ("", &["resource", "type"], ""),
                    ("", &["resource", "id"], ""),
                ]),
            ),
            ("From", self.request_facts()),
            ("Client", self.text(&["user_agent"])),
            ("Message", self.text(&["message"])),
            (
                "Came in",
                self.joined(&[
                    ("by ", &["via", "how"], ""),
                    ("from ", &["via", "peer"], ""),
                    ("over ", &["via", "transport"], ""),
                    ("user ", &["via", "user"], ""),
                    ("sudo from ", &["via", "sudo_user"], ""),
                ]),
            ),
        ];
        let mut lines = Vec::new();
        for (label, value) in facts
            .into_iter()
            .filter_map(|(label, value)| Some((label, value?)))
        {
            let parts = wrapped(
                &visible(&value),
                width.saturating_sub(LABEL_WIDTH + 1),
                PLAIN,
            )
            .into_iter()
            .enumerate();
            lines.extend(parts.map(|(number, part)| {
                Line::from(vec![
                    Span::styled(
                        pad(if number == 0 { label } else { "" }, LABEL_WIDTH),
                        MUTED,
                    ),
                    Span::raw(part.to_string()),
                ])
            }));
        }
        let usual = self
            .usual
            .lines(self.time, width.saturating_sub(LABEL_WIDTH + 1), zone);
        self.usual_rows = lines.len()..lines.len() + usual.len();
        for (number, mut line) in usual.into_iter().enumerate() {
            let label = pad(if number == 0 { "Seen" } else { "" }, LABEL_WIDTH);
            line.spans.insert(0, Span::styled(label, MUTED));
            lines.push(line);
        }
        let diff = diff_view::lines(&self.entry, width.saturating_sub(1), false);
        if !diff.is_empty() {
            lines.push(Line::default());
            lines.extend(diff);
        }
        lines.extend([Line::default(), Line::styled("JSON", MUTED.bold())]);
        self.rows = lines
            .into_iter()
            .map(|line| (line, None))
            .chain(self.folds.rows(&self.entry, width))
            .collect();
        self.cursor = self.cursor.min(self.rows.len() - 1);
        self.laid_out_for = Some((width, zone));
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let width = usize::from(area.width);
        if self.laid_out_for != Some((width, context.zone)) {
            self.lay_out(width, context.zone);
        }
        let mut lines = self.title(width, context);
        self.page = usize::from(area.height).saturating_sub(lines.len());
        keep_in_view(&mut self.offset, self.cursor, self.page, self.rows.len());
        let shown = self
            .rows
            .iter()
            .enumerate()
            .skip(self.offset)
            .take(self.page);
        lines.extend(
            shown.map(|(index, (line, _))| with_cursor(line.clone(), index == self.cursor, width)),
        );
        frame.render_widget(Paragraph::new(lines), area);
    }

    /// The few lines under the list.
    pub fn draw_preview(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let width = usize::from(area.width);
        if self.preview.1 != width {
            self.preview = (
                diff_view::lines(&self.entry, width.saturating_sub(1), true),
                width,
            );
        }
        let mut lines = self.title(width, context);
        let resource = self.joined(&[
            ("", &["resource", "type"], ""),
            ("", &["resource", "id"], ""),
        ]);
        // On a small screen, the diff replaces facts that the selected row shows already.
        let has_room = self.preview.0.is_empty() || area.height > 8;
        let facts = [
            (self.who().filter(|_| has_room), PLAIN),
            (resource.filter(|_| has_room), PLAIN),
            (self.request_facts(), MUTED),
            (self.text(&["message"]), PLAIN),
        ];
        let facts = facts.into_iter().filter_map(|(text, style)| {
            Some(Line::from(span(
                &cut(&text?, width.saturating_sub(1)),
                style,
            )))
        });
        lines.extend(
            facts
                .chain(self.preview.0.iter().take(area.height.into()).cloned())
                .map(|line| with_cursor(line, false, width)),
        );
        frame.render_widget(Paragraph::new(lines), area);
    }
}
