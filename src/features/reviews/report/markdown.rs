//! The report as Markdown.

use crate::formats::markdown::Markdown;
use crate::model::review::{PeriodStatus, ReviewPeriod, ReviewReport, utc};
use crate::model::text::{counted, thousands};
use crate::model::time::Time;

const HEADER: [&str; 8] = [
    "From (UTC)",
    "To (UTC)",
    "Status",
    "Entries",
    "Matches",
    "Signed by",
    "Note",
    "Remarks",
];

const LEGEND: &str = "A signed period ends with its sign-off. The entries of a missed period pass to \
                      the next sign-off, so the ranges meet end to end. A silent source had entries \
                      before the period, and none in it.";

pub fn to_markdown(report: &ReviewReport) -> String {
    let review = &report.review;
    let mut page = Markdown::default();
    page.heading(1, &format!("Review: {}", review.name));
    page.bullets(facts(report));

    page.heading(2, "Periods");
    if report.periods.is_empty() {
        page.paragraph("No period has ended.");
    } else {
        page.table(&HEADER, report.periods.iter().map(row));
        page.paragraph(LEGEND);
    }

    page.heading(2, "Now");
    page.paragraph(&report.standing);
    for warning in &report.warnings {
        page.paragraph(warning);
    }

    page.heading(2, "Changes to the review");
    let changes = report.changes.iter();
    page.table(
        &["Time (UTC)", "By", "Change"],
        changes.map(|change| vec![time(change.at), change.by.clone(), change.what.clone()]),
    );

    page.heading(2, "The query, spelled out");
    for (first_use, query) in queries(report) {
        page.paragraph(&first_use);
        page.code_block("text", [query]);
    }
    page.finish()
}

fn facts(report: &ReviewReport) -> Vec<String> {
    let review = &report.review;
    let mut every = format!("Due every {}", review.every);
    if !review.grace.0.is_zero() {
        every += &format!(", with {} of grace", review.grace);
    }
    let mut facts = vec![
        format!("Organisation: {}", report.org),
        format!("Query: {}", review.query_in_words()),
        every,
        format!("Reviewers: {}", review.reviewers_in_words()),
        format!("Report made: {}", utc(report.created_at)),
    ];
    let limits = [("since", report.since), ("by", report.until)];
    for (word, limit) in limits {
        facts.extend(limit.map(|time| format!("Only periods that ended {word} {}", utc(time))));
    }
    let count = |wanted: &[PeriodStatus]| {
        let statuses = report.periods.iter().map(|period| period.status);
        statuses.filter(|status| wanted.contains(status)).count()
    };
    facts.push(format!(
        "{}: {} on time, {} late, {} missed",
        counted(report.periods.len() as u64, "period", "periods"),
        count(&[PeriodStatus::Signed, PeriodStatus::Empty]),
        count(&[PeriodStatus::Late]),
        count(&[PeriodStatus::Missed])
    ));
    facts
}

fn time(time: Time) -> String {
    time.format("%F %T").to_string()
}

fn row(period: &ReviewPeriod) -> Vec<String> {
    let range = period.from_seq.zip(period.to_seq);
    vec![
        time(period.start),
        time(period.end),
        period.status.to_string(),
        range.map_or(String::new(), |(first, last)| format!("{first} to {last}")),
        period.count.map(thousands).unwrap_or_default(),
        period.by.clone().unwrap_or_default(),
        period.note.clone().unwrap_or_default(),
        period.remarks().join(" "),
    ]
}

/// Each query that was signed, with where it was first used.
fn queries(report: &ReviewReport) -> Vec<(String, &str)> {
    let signed = report.periods.iter().filter_map(|period| {
        let first_use = format!("From entry {}:", period.from_seq?);
        Some((first_use, period.query_spelled_out.as_deref()?))
    });
    let review = &report.review;
    let first_use = format!("From entry {}:", review.from_seq);
    let current = (first_use, review.query_spelled_out.as_str());
    let mut queries: Vec<_> = signed.chain([current]).collect();
    queries.dedup_by_key(|(_, query)| *query);
    queries
}
