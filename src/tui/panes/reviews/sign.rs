//! Following a group up, and signing off.

use super::worklist::Worklist;
use crate::features::cases::{PinTarget, PinToCase};
use crate::features::reviews::{SignReview, Signed};
use crate::model::text::{count_of_entries, counted};
use crate::model::validation::list;
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::app::App;
use crate::tui::job::{Job, Outcome};
use crate::tui::panes::audit::view::View;
use crate::tui::panes::cases::pin::pin;
use crate::tui::widgets::dialog::{Field, Form, Intent};

pub const ENTRIES: Command = Command {
    needs: &[],
    run: |app| {
        let worklist = app.reviews.worklist();
        let filter = worklist.and_then(|worklist| Some(worklist.filter_of(worklist.selected()?)));
        if let Some(filter) = filter {
            app.drill_down(View::matching(filter));
        }
    },
};

pub const SEND_TO_CASE: Command = Command {
    needs: &[PinToCase::SPEC],
    run: send_to_case,
};

pub const SIGN_OFF: Command = Command {
    needs: &[SignReview::SPEC],
    run: |app| match app.reviews.worklist() {
        Some(worklist) if worklist.waiting.is_reviewer => app.out.open(sign_form(worklist)),
        Some(worklist) => {
            let reviewers = worklist.waiting.status.reviewers.join(", ");
            app.out
                .show_error(format!("Only its reviewers may sign: {reviewers}"));
        }
        None => {}
    },
};

fn send_to_case(app: &mut App) {
    let Some(worklist) = app.reviews.worklist() else {
        return;
    };
    let Some(group) = worklist.selected().cloned() else {
        return;
    };
    let name = worklist.waiting.status.name.clone();
    let target = PinTarget::Query(worklist.filter_of(&group));
    pin(app, target, move |app, case| {
        if let Some(worklist) = app.reviews.worklists.get_mut(&name) {
            worklist.send_to_case(&group, case);
        }
    });
}

fn sign_form(worklist: &Worklist) -> Form {
    let status = worklist.waiting.status.clone();
    let mut sentences = vec![format!(
        "You sign that you reviewed {} in #{} to #{}. That stays in the log.",
        count_of_entries(status.count),
        status.from_seq,
        status.to_seq
    )];
    if worklist.left() > 0 {
        let left = counted(worklist.left() as u64, "group", "groups");
        sentences.push(format!("You have not passed {left}."));
    }
    if worklist.waiting.groups.iter().any(|group| group.own) {
        sentences.push("It will be marked that some are your own actions.".into());
    }
    let fields = [
        Field::text("Note", "", "what you found"),
        Field::text("Cases", &worklist.cases.join(", "), "none"),
    ];
    Form::new(
        "Sign off",
        sentences.join(" "),
        fields,
        move |[note, cases], _| {
            let sign = SignReview {
                name: status.name.clone(),
                through: status.to_seq,
                count: Some(status.count),
                note: note.into(),
                cases: list(cases),
            };
            Ok(Intent::Run(Job::run(sign, on_signed).named("Signing")))
        },
    )
}

fn on_signed(signed: Signed) -> Outcome {
    Outcome::Apply(Box::new(move |app| {
        app.reviews.on_signed(&signed.name);
        app.out.show_message(signed.in_words());
    }))
}
