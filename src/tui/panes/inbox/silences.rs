//! Listing, adding and removing silences for planned work.

use crate::features::alerts::{AddSilence, ListSilences, RemoveSilence, SilenceReport};
use crate::model::alerting::silence::SilenceState;
use crate::model::text::counted;
use crate::operation::Operation;
use crate::tui::action::{Command, Scope};
use crate::tui::app::App;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, Item, Menu};

pub const LIST: Command = Command {
    needs: &[ListSilences::SPEC],
    run: |app| {
        let job = Job::run(ListSilences { with_ended: false }, |reports| {
            Outcome::open(move |app| list_menu(&reports, app))
        });
        app.start_job(job.named("Reading"));
    },
};

fn list_menu(reports: &[SilenceReport], app: &App) -> Menu {
    let form = add_form(selected_rule_name(app).unwrap_or_default());
    let detail = match reports {
        [] => "none is active or planned",
        _ => "or choose one below to end it",
    };
    let mut items = vec![Item::new("a", "add one", detail, Intent::open(|| form))];
    for report in reports {
        let silence = &report.silence;
        let time = |time| app.zone.format(time, "%b %d %R");
        let span = match silence.state(app.now.into()) {
            SilenceState::Planned => format!("from {}", time(silence.starts_at)),
            _ => format!("until {}", time(silence.ends_at)),
        };
        let scope = report.scope();
        let question = format!(
            "Remove silence {}?\n\nSilences {scope}\n{} to {} {}, by {}: {}\n\n{} would notify now.",
            silence.id,
            time(silence.starts_at),
            time(silence.ends_at),
            app.zone.name(silence.ends_at),
            silence.by,
            silence.reason,
            counted(report.open_alerts as u64, "open alert", "open alerts"),
        );
        let detail = format!(
            "{scope} · {}",
            report.error.as_ref().unwrap_or(&silence.reason)
        );
        let remove = Job::run(RemoveSilence { id: silence.id }, |report| {
            format!("Removed the silence of {}", report.scope())
        });
        let confirm = Intent::confirm(question, remove);
        items.push(Item::new("", &span, &detail, confirm));
    }
    Menu::keyed(&format!("Silences ({})", app.zone.name(app.now)), items)
}

fn selected_rule_name(app: &App) -> Option<&str> {
    match app.scope() {
        Scope::Rules => Some(app.inbox.selected_rule()?.rule.name.as_str()),
        Scope::Alerts => Some(app.inbox.selected_alert()?.rule.as_str()),
        _ => None,
    }
}

fn add_form(rule: &str) -> Form {
    let fields = [
        Field::text("Reason", "", "Kernel upgrade, OPS-812"),
        Field::text("Rules", rule, "every rule, for what the query matches"),
        Field::text("Query", "", "everything; or a filter such as host:web-7"),
        Field::text("From", "", "now; or 2h from now, or a time in UTC"),
        Field::text("For", "", "1h"),
    ];
    let introduction = "Alerts still fire and are logged, but notify nobody. \
        Those that are still firing at the end notify then.";
    Form::new("Silence planned work", introduction, fields, |typed, _| {
        let [reason, rules, query, from, length] = typed.map(String::from);
        let add = AddSilence {
            rules,
            query,
            from,
            until: String::new(),
            length,
            reason,
        };
        let job = Job::run(add, |report| format!("Silenced {}", report.scope()));
        Ok(Intent::Run(job))
    })
}
