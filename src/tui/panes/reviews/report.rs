//! A review's past periods on screen, and the auditor's report in a file.

use ratatui::style::Style;

use crate::features::reviews::{GetReviewReport, ReportFormat};
use crate::model::choice::Choice;
use crate::model::review::{PeriodStatus, ReviewPeriod, ReviewReport};
use crate::model::text::count_of_entries;
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, Notice, file_path, new_file, optional};
use crate::tui::widgets::style::{BAD, MUTED, PLAIN, WARNING};
use crate::tui::widgets::zone::Zone;

pub const HISTORY: Command = Command {
    needs: &[GetReviewReport::SPEC],
    run: |app| {
        if let Some(name) = app.reviews.selected_name() {
            let request = GetReviewReport {
                name,
                ..GetReviewReport::default()
            };
            app.look_up(request, |app, report| history(&report, app.zone));
        }
    },
};

pub const EXPORT: Command = Command {
    needs: &[GetReviewReport::SPEC],
    run: |app| {
        if let Some(name) = app.reviews.selected_name() {
            app.out.open(export_form(name));
        }
    },
};

/// The latest period first.
fn history(report: &ReviewReport, zone: Zone) -> Notice {
    let periods = report.periods.iter().rev();
    let mut paragraphs: Vec<_> = periods.flat_map(|period| describe(period, zone)).collect();
    if paragraphs.is_empty() {
        paragraphs.push(("No period has ended.".into(), PLAIN));
    }
    let title = format!(
        "Periods of {} ({})",
        report.review.name,
        zone.name(report.created_at)
    );
    Notice::of_paragraphs(&title, paragraphs)
}

fn describe(period: &ReviewPeriod, zone: Zone) -> Vec<(String, Style)> {
    let mut headline = format!("{} {}", zone.format(period.end, "%F %R"), period.status);
    if let Some((by, count)) = period.by.as_ref().zip(period.count) {
        headline += &format!(": {} by {by}", count_of_entries(count));
    }
    let style = match period.status {
        PeriodStatus::Missed => BAD,
        PeriodStatus::Late => WARNING,
        PeriodStatus::Signed | PeriodStatus::Empty => PLAIN,
    };
    let remarks = period.note.clone().into_iter().chain(period.remarks());
    let remarks = remarks.map(|remark| (format!("  {remark}"), MUTED));
    [(headline, style)].into_iter().chain(remarks).collect()
}

fn export_form(name: String) -> Form {
    let fields = [
        Field::choice("Format", &["markdown", "csv", "evidence"]),
        Field::text("File", "", "review-DATE, in this folder"),
        Field::text("Since", "", "the first period"),
        Field::text("Until", "", "now"),
    ];
    let introduction = "A row for every period. Evidence is a signed bundle that an auditor checks with no database.";
    Form::new(
        "Report",
        introduction,
        fields,
        move |[format, file, since, until], now| {
            let format = ReportFormat::named(format).unwrap_or(ReportFormat::Markdown);
            let file = optional(file).unwrap_or_else(|| {
                format!(
                    "review-{}.{}",
                    now.format("%Y%m%d-%H%M%S"),
                    format.extension()
                )
            });
            let destination = new_file(file_path(&file)?);
            // If the format was left at its default, a typed extension decides it.
            let format = match format {
                ReportFormat::Markdown => destination.report_format().unwrap_or(format),
                chosen => chosen,
            };
            let request = GetReviewReport {
                name: name.clone(),
                since: optional(since),
                until: optional(until),
            };
            let job = Job::new(move |backend, _| async move {
                let client = backend.client()?;
                let written = client
                    .review_report_to(request, format, &destination)
                    .await?;
                Ok(Outcome::report("Report", written.in_words(&destination)))
            });
            Ok(Intent::Run(job.long("Writing the report")))
        },
    )
}
