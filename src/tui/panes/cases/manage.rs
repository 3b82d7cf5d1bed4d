//! Starting a case, changing its title, closing it and reopening it.

use crate::features::cases::{
    CaseState, CaseSummary, CloseCase, OpenCase, ReopenCase, RetitleCase,
};
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::app::App;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent};

pub const OPEN: Command = Command {
    needs: &[OpenCase::SPEC],
    run: |app| {
        let form = open_form(suggested_name(app));
        app.out.open(form);
    },
};

pub const RETITLE: Command = Command {
    needs: &[RetitleCase::SPEC],
    run: |app| {
        if let Some(case) = selected_open_case(app) {
            app.out.open(title_form(case));
        }
    },
};

pub const CLOSE: Command = Command {
    needs: &[CloseCase::SPEC],
    run: |app| {
        let Some(case) = selected_open_case(app) else {
            return;
        };
        let view = app.cases.timeline.as_ref();
        let earlier = view.and_then(|view| view.timeline.as_ref()?.summary.as_ref());
        let earlier = earlier.map(|summary| summary.text.clone());
        app.out.open(close_form(case, earlier.unwrap_or_default()));
    },
};

pub const REOPEN: Command = Command {
    needs: &[ReopenCase::SPEC],
    run: |app| {
        if let Some(name) = app.cases.selected().map(|case| case.name.clone()) {
            let reopen = ReopenCase { name: name.clone() };
            app.start_job(change_job(reopen, &name, format!("Reopened {name}")));
        }
    },
};

/// Today's date, with a number if a case has that name.
pub(super) fn suggested_name(app: &App) -> String {
    let date = app.zone.format(app.now, "%F");
    let cases = &app.cases.cases;
    let mut name = date.clone();
    let mut number = 1;
    while cases.iter().any(|case| case.name == name) {
        number += 1;
        name = format!("{date}-{number}");
    }
    name
}

/// Says why, if the selected case cannot be changed.
pub(super) fn selected_open_case(app: &mut App) -> Option<CaseSummary> {
    let case = app.cases.selected()?.clone();
    if case.state == CaseState::Closed {
        let key = app.keymap.key(Action::ReopenCase);
        app.out
            .show_error(format!("This case is closed; {key} reopens it"));
        return None;
    }
    Some(case)
}

/// Runs an operation that changes a case, and shows the change at once.
pub(super) fn change_job(operation: impl Operation, case: &str, done: String) -> Job {
    let case = case.to_owned();
    Job::run(operation, |_| {
        Outcome::Apply(Box::new(move |app| {
            app.cases.on_changed(&case);
            app.out.show_message(done);
        }))
    })
}

/// A form's field has one line. Returns `original` if that line is unchanged.
pub(super) fn keep_line_breaks(typed: &str, original: &str) -> String {
    if typed == on_one_line(original) {
        original.into()
    } else {
        typed.into()
    }
}

pub(super) fn on_one_line(text: &str) -> String {
    text.replace(['\n', '\t'], " ")
}

fn open_form(suggested_name: String) -> Form {
    let fields = [
        Field::text("Name", "", &suggested_name),
        Field::text("Title", "", "optional"),
    ];
    let introduction = "Pins go to it from now on. While it is open, no purge takes its items.";
    Form::new(
        "Start a case",
        introduction,
        fields,
        move |[name, title], _| {
            let name = if name.is_empty() {
                &suggested_name
            } else {
                name
            };
            let open = OpenCase {
                name: name.into(),
                title: title.into(),
            };
            Ok(Intent::Run(Job::run(open, |case| {
                Outcome::Apply(Box::new(move |app| {
                    app.cases.on_changed(&case.name);
                    app.cases.show_timeline(&case);
                }))
            })))
        },
    )
}

fn title_form(case: CaseSummary) -> Form {
    let fields = [Field::text("Title", &case.title, "")];
    let introduction = "The earlier title stays in the log.";
    Form::new(
        "Change the title",
        introduction,
        fields,
        move |[title], _| {
            let retitle = RetitleCase {
                name: case.name.clone(),
                title: title.into(),
            };
            let job = change_job(retitle, &case.name, "Saved the title".into());
            Ok(Intent::Run(job))
        },
    )
}

fn close_form(case: CaseSummary, earlier: String) -> Form {
    let placeholder = "what happened, and what was done";
    let fields = [Field::text("Summary", &on_one_line(&earlier), placeholder)];
    let introduction = format!(
        "The summary opens the report. Once {} is closed, its items can be purged again.",
        case.name
    );
    Form::new(
        "Close the case",
        introduction,
        fields,
        move |[summary], _| {
            let close = CloseCase {
                name: case.name.clone(),
                summary: keep_line_breaks(summary, &earlier),
            };
            let job = change_job(close, &case.name, format!("Closed {}", case.name));
            Ok(Intent::Run(job))
        },
    )
}
