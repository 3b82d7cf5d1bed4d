//! Draws the Integrity pane.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::map::ChainMap;
use super::{IntegrityPane, Running, Subject, Verification, witnesses};
use crate::features::integrity::IntegrityStatus;
use crate::model::chain::Seq;
use crate::model::text::{count_of_entries, counted, cut, pad};
use crate::model::verify::{Cause, Problem};
use crate::tui::action::Action;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{keep_in_view, rule, span, with_cursor, wrapped};
use crate::tui::widgets::style::{BAD, GOOD, MUTED, PLAIN, STRONG, WARNING};

const WHAT_IS_PROVED: &str = "Every entry holds the hash of the one before it, so changing, removing, inserting or moving \
    one shows here. A signed checkpoint also catches a chain that was rewritten whole. A worker signs one each \
    minute in which the log grew.";

impl IntegrityPane {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let inner = area.inner(Margin::new(1, 0));
        let width = usize::from(inner.width);
        let mut top = vec![Line::default()];
        top.extend(self.headline(width, context));
        top.extend(self.notices(width));
        // A file need not be of this log.
        if self.of_file.is_none() {
            top.extend(witnesses::lines(&self.status.witnesses, width, context));
        }
        top.push(Line::default());
        top.extend(self.map().lines(width, usize::from(area.height / 6).min(8)));
        top.push(Line::default());
        if area.height < 12 {
            top.retain(|line| line.width() > 0);
        }
        if self.problems().is_empty() && self.status.checkpoints.is_empty() {
            top.extend(wrapped(WHAT_IS_PROVED, width.min(100), MUTED));
            return frame.render_widget(Paragraph::new(top), inner);
        }
        let [above, below] =
            Layout::vertical([Constraint::Length(top.len() as u16), Constraint::Fill(1)])
                .areas(inner);
        frame.render_widget(Paragraph::new(top), above);
        let below = Rect {
            x: area.x,
            width: area.width,
            ..below
        };
        if self.problems().is_empty() {
            self.draw_checkpoints(frame, below, context)
        } else {
            self.draw_problems(frame, below)
        }
    }

    fn draw_checkpoints(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let width = usize::from(area.width);
        let checkpoints = &self.status.checkpoints;
        self.page = usize::from(area.height).saturating_sub(1).max(1);
        self.cursor = self.cursor.min(checkpoints.len() - 1);
        keep_in_view(&mut self.offset, self.cursor, self.page, checkpoints.len());
        let mut lines = vec![rule(
            span(
                &format!("Checkpoints ({})", context.zone.name(context.now)),
                STRONG,
            ),
            width,
        )];
        lines.extend(
            checkpoints
                .iter()
                .enumerate()
                .skip(self.offset)
                .take(self.page)
                .map(|(index, checkpoint)| {
                    let cells = vec![
                        span(
                            &context
                                .zone
                                .format(
                                    checkpoint.signed_at.to_time().unwrap_or_default(),
                                    "%b %d %T  ",
                                )
                                .to_string(),
                            PLAIN,
                        ),
                        span(&pad(&format!("to #{}", checkpoint.size), 15), STRONG),
                        span(checkpoint.note.lines().nth(2).unwrap_or_default(), MUTED),
                    ];
                    with_cursor(cells.into(), index == self.cursor, width)
                }),
        );
        frame.render_widget(Paragraph::new(lines), area);
    }

    /// Alarms from the workers, recorded breaks and legal holds.
    fn notices(&self, width: usize) -> Vec<Line<'static>> {
        let IntegrityStatus {
            verdict,
            holds,
            breaks,
            ..
        } = &self.status;
        let has_no_result = self.shown().is_none();
        let alarm = verdict
            .alarm
            .iter()
            .filter(|_| has_no_result)
            .map(|alarm| (format!("✗ ALARM: {alarm}."), BAD.bold()));
        let unsent = verdict
            .unsent
            .iter()
            .map(|why| (format!("Checkpoints are not sent on: {why}"), BAD));
        let breaks = breaks
            .iter()
            .filter(|_| has_no_result)
            .take(3)
            .map(|recorded| (cut(&recorded.in_words(), width.max(20) * 2 - 20), WARNING));
        let holds = holds.iter().take(3).map(|hold| {
            (
                format!(
                    "The legal hold {} keeps everything from #{}.",
                    hold.name, hold.from
                ),
                WARNING,
            )
        });
        alarm
            .chain(unsent)
            .chain(breaks)
            .chain(holds)
            .flat_map(|(text, style)| wrapped(&text, width, style))
            .collect()
    }

    fn headline(&self, width: usize, context: DrawContext<'_>) -> Vec<Line<'static>> {
        let key = |action| context.keymap.key(action);
        let mut lines: Vec<_> = self
            .failure
            .iter()
            .flat_map(|failure| wrapped(failure, width, WARNING))
            .collect();
        match (&self.running, self.shown()) {
            (
                Some(Running {
                    subject, progress, ..
                }),
                _,
            ) => {
                lines.push(
                    span(
                        &format!("Verifying {}… {progress}", subject.name()),
                        WARNING.bold(),
                    )
                    .into(),
                );
                lines.push(Line::styled(
                    format!(
                        "It goes on while you work elsewhere. Press {} to cancel.",
                        key(Action::CancelVerify)
                    ),
                    MUTED,
                ));
            }
            (_, Some(verification)) => lines.extend(self.verdict(verification, width, context)),
            (_, None) => {
                lines.push(Line::styled(
                    match self.status.verdict.verified {
                        Seq(0) => format!("The log ends at #{}.", self.head),
                        verified => format!(
                            "The log ends at #{}, and was last verified to #{verified}.",
                            self.head
                        ),
                    },
                    STRONG,
                ));
                lines.push(Line::raw(format!(
                    "Press {} to verify it, or {} to read every recording and all of the index too.",
                    key(Action::Verify),
                    key(Action::VerifyFull)
                )));
            }
        }
        lines
    }

    fn verdict(
        &self,
        Verification {
            subject,
            report,
            at,
        }: &Verification,
        width: usize,
        context: DrawContext<'_>,
    ) -> Vec<Line<'static>> {
        let (sign, style) = if report.is_ok() {
            ("✓ OK", GOOD)
        } else {
            ("✗ FAILED", BAD)
        };
        let mut lines = wrapped(
            &format!("{sign}: {}.", report.verdict()),
            width,
            style.bold(),
        );
        let mut when = format!(
            "Checked {} at {} {}",
            subject.name(),
            context.zone.format(*at, "%T"),
            context.zone.name(*at)
        );
        if self.of_file.is_none() && self.head > report.last {
            when += &format!(
                "; {} came since",
                count_of_entries(self.head.0.abs_diff(report.last.0))
            );
        }
        lines.extend(wrapped(&(when + "."), width, MUTED));
        lines.extend(
            report
                .remarks()
                .iter()
                .take(6)
                .flat_map(|remark| wrapped(&cut(remark, width.max(20) * 2 - 20), width, PLAIN)),
        );
        if report.is_ok() && report.entries > 0 {
            lines.extend(wrapped(
                &format!("Head #{} {}", report.last, report.head),
                width,
                PLAIN,
            ));
        }
        lines
    }

    fn map(&self) -> ChainMap<'_> {
        // The problems of witnesses come last, and name no entry.
        let is_of_entries = |problem: &Problem| !matches!(problem.cause, Cause::Witness(_));
        let problems = self.problems();
        let problems = &problems[..problems.partition_point(is_of_entries)];
        // Purged entries have no cell. Entries that vanished without a signed purge do.
        let starts = problems.iter().map(|problem| problem.first);
        let first = starts.fold(self.status.first, Seq::min).max(Seq(1));
        let mut map = ChainMap {
            first,
            last: self.head,
            checked: Seq(0),
            has_verdict: true,
            problems,
            selected: problems.get(self.cursor),
        };
        match (&self.running, self.shown()) {
            (
                Some(Running {
                    subject: Subject::File(_),
                    ..
                }),
                _,
            ) => map.last = Seq(0),
            (Some(Running { progress, .. }), _) => {
                let part = progress.done as f64 / progress.total.unwrap_or(u64::MAX).max(1) as f64;
                let purged = first.previous().0;
                let read = (self.head.0.saturating_sub(purged) as f64 * part) as i64;
                map.checked = Seq(purged.saturating_add(read));
                map.has_verdict = false;
            }
            (
                _,
                Some(Verification {
                    subject: Subject::File(_),
                    report,
                    ..
                }),
            ) => {
                map.first = report.first.unwrap_or(Seq(1));
                map.last = report.last;
                map.checked = report.last;
            }
            (_, Some(Verification { report, .. })) => {
                map.last = self.head.max(report.last);
                map.checked = report.last;
            }
            (_, None) if self.status.verdict.alarm.is_none() => {
                map.checked = self.status.verdict.verified
            }
            (_, None) => {}
        }
        map
    }

    fn draw_problems(&mut self, frame: &mut Frame<'_>, area: Rect) {
        let width = usize::from(area.width);
        let count = self.problems().len();
        let selected = &self.problems()[self.cursor.min(count - 1)];
        let mut explanation = vec![rule(
            span(
                &format!("{} {}", selected.label(), selected.kind()),
                BAD.bold(),
            ),
            width,
        )];
        let text = wrapped(selected.advice(), width.saturating_sub(2).min(100), PLAIN);
        explanation.extend(text.into_iter().map(|line| with_cursor(line, false, width)));
        self.page = usize::from(area.height)
            .saturating_sub(explanation.len() + 2)
            .max(1);
        keep_in_view(&mut self.offset, self.cursor, self.page, count);

        let shown = || {
            self.problems()
                .iter()
                .enumerate()
                .skip(self.offset)
                .take(self.page)
        };
        let labels = shown()
            .map(|(_, problem)| problem.label().len())
            .max()
            .unwrap_or(0)
            + 2;
        let mut lines = vec![rule(
            span(&counted(count as u64, "break", "breaks"), STRONG),
            width,
        )];
        lines.extend(shown().map(|(index, problem)| {
            let cells = vec![
                span(&pad(&problem.label(), labels), STRONG),
                span(&pad(problem.kind(), 11), BAD),
                span(
                    &cut(&problem.detail(), width.saturating_sub(labels + 12)),
                    PLAIN,
                ),
            ];
            with_cursor(cells.into(), index == self.cursor, width)
        }));
        lines.push(Line::default());
        lines.extend(explanation);
        frame.render_widget(Paragraph::new(lines), area);
    }
}

impl Subject {
    fn name(&self) -> String {
        match self {
            Self::Log => "the log".into(),
            Self::LogAndIndex => "the log, its index and its recordings".into(),
            Self::File(path) => path.display().to_string(),
        }
    }
}
