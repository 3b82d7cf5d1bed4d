//! Acknowledging, silencing and resolving an alert, and listing the entries behind it.

use crate::features::alerts::{AlertAction, HandleAlert};
use crate::model::alerting::alert::Alert;
use crate::model::time::Period;
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::app::App;
use crate::tui::job::Job;
use crate::tui::panes::audit::view::View;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, optional};

pub const ACKNOWLEDGE: Command = Command {
    needs: &[HandleAlert::SPEC],
    run: |app| handle_selected(app, AlertAction::Acknowledge),
};

pub const NOTE: Command = Command {
    needs: &[HandleAlert::SPEC],
    run: |app| {
        if let Some(alert) = app.inbox.selected_alert() {
            app.out.open(note_form(alert));
        }
    },
};

pub const RESOLVE: Command = Command {
    needs: &[HandleAlert::SPEC],
    run: |app| handle_selected(app, AlertAction::Resolve),
};

pub const SILENCE: Command = Command {
    needs: &[HandleAlert::SPEC],
    run: |app| {
        if let Some(alert) = app.inbox.selected_alert() {
            app.out.open(silence_form(alert));
        }
    },
};

pub const OPEN: Command = Command {
    needs: &[],
    run: |app| {
        let Some(alert) = app.inbox.selected_alert() else {
            return;
        };
        match alert.matches_query().or_else(|| optional(&alert.query)) {
            Some(filter) => app.drill_down(View::matching(filter)),
            None => app
                .out
                .show_error("This alert comes from a metric, and has no entries"),
        }
    },
};

fn handle_selected(app: &mut App, handling: AlertAction) {
    if let Some(alert) = app.inbox.selected_alert() {
        app.start_job(handle_job(alert.id, handling, None));
    }
}

fn handle_job(id: i64, handling: AlertAction, note: Option<String>) -> Job {
    Job::run(HandleAlert { id, handling, note }, move |alert| {
        handling.describe(&alert)
    })
}

fn note_form(alert: &Alert) -> Form {
    let id = alert.id;
    let (title, handling) = match alert.acknowledged_by {
        _ if !alert.is_open() => ("Add a note", AlertAction::Resolve),
        Some(_) => ("Add a note", AlertAction::Acknowledge),
        None => ("Acknowledge", AlertAction::Acknowledge),
    };
    let introduction = format!("The note stays with {}, and in the log.", alert.title());
    let fields = [Field::text("Note", "", "what you found, or are doing")];
    Form::new(title, introduction, fields, move |[note], _| {
        Ok(Intent::Run(handle_job(id, handling, optional(note))))
    })
}

fn silence_form(alert: &Alert) -> Form {
    let id = alert.id;
    let introduction = format!(
        "Nobody is told of {} meanwhile, even if it resolves and fires again.",
        alert.title()
    );
    let fields = [Field::text("For", "", "1h; 0 ends a silence")];
    Form::new("Silence", introduction, fields, move |[period], _| {
        let period = if period.is_empty() { "1h" } else { period };
        let period = period
            .parse::<Period>()
            .map_err(|message| FieldError::new(0, message))?;
        let job = handle_job(id, AlertAction::Silence(period), None);
        Ok(Intent::Run(job))
    })
}
