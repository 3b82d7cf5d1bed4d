//! Showing an alert or a rule in full.

use crate::features::alerts::{AlertReport, ShowAlert};
use crate::model::alerting::explanation::Fact;
use crate::model::text::clip;
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::app::App;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::Notice;

const MAX_SUMMARY_CHARS: usize = 200;

pub const ALERT: Command = Command {
    needs: &[ShowAlert::SPEC],
    run: |app| {
        if let Some(alert) = app.inbox.selected_alert() {
            let job = Job::run(ShowAlert { id: alert.id }, |report| {
                Outcome::open(move |app| alert_notice(&report, app))
            });
            app.start_job(job.named("Reading"));
        }
    },
};

pub const RULE: Command = Command {
    needs: &[],
    run: |app| {
        if let Some(report) = app.inbox.selected_rule() {
            let notice = Notice::of_facts(&clip(&report.rule.name, 60), report.facts());
            app.out.open(notice);
        }
    },
};

fn alert_notice(report: &AlertReport, app: &App) -> Notice {
    let zone = app.zone;
    let time = |time| format!("{} {}", zone.format(time, "%b %d %T"), zone.name(time));
    let mut facts: Vec<Fact> = report.facts(app.now.into(), time);
    // Enter on the alert puts its query in the filter bar. Here a long one would bury the entries.
    facts.retain(|(label, _)| *label != "Query");
    for (index, entry) in report.entries.iter().enumerate() {
        let summary = clip(&entry.summary, MAX_SUMMARY_CHARS);
        let clock = zone.format(entry.time, "%T");
        let label = if index == 0 { "Entries" } else { "" };
        facts.push((label, format!("#{} {clock} {summary}", entry.seq)));
    }
    let title = format!("Alert {}, {}", report.alert.id, report.alert.title());
    Notice::of_facts(&clip(&title, 64), facts)
}
