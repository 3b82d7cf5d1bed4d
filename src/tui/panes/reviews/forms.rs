//! Adding, changing and removing reviews.

use crate::features::reviews::{AddReview, EditReview, RemoveReview, ReviewSettings, ReviewStatus};
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::job::Job;
use crate::tui::widgets::dialog::{Field, Form, Intent};

const ANYONE: &str = "anyone who may sign reviews";
const ALL_MAIL: &str = "every email channel";

pub const ADD: Command = Command {
    needs: &[AddReview::SPEC],
    run: |app| app.out.open(add_form()),
};

pub const EDIT: Command = Command {
    needs: &[EditReview::SPEC],
    run: |app| {
        if let Some(status) = app.reviews.selected() {
            app.out.open(edit_form(status));
        }
    },
};

pub const REMOVE: Command = Command {
    needs: &[RemoveReview::SPEC],
    run: |app| {
        let Some(name) = app.reviews.selected_name() else {
            return;
        };
        let question = format!("Remove the review {name}? Its sign-offs and its report stay.");
        let done = format!("Removed {name}");
        app.confirm_job(&question, Job::run(RemoveReview { name }, |()| done));
    },
};

fn add_form() -> Form {
    let fields = [
        Field::text("Name", "", "such as weekly"),
        Field::text("Query", "@privileged", "everything"),
        Field::text("Every", "7d", ""),
        Field::text("From", "", "the whole log; or an entry's number, or a time"),
        Field::text("Reviewers", "", ANYONE),
        Field::text("Channels", "", ALL_MAIL),
    ];
    let introduction =
        "If nobody signs it off in time, an alert goes to the inbox and the channels.";
    Form::new("Add a review", introduction, fields, |values, _| {
        let [name, query, every, from, reviewers, channels] = values.map(String::from);
        let settings = ReviewSettings {
            query: Some(query),
            every: Some(every),
            grace: None,
            reviewers: Some(reviewers),
            channels: Some(channels),
        };
        let add = AddReview {
            name,
            from,
            settings,
        };
        Ok(Intent::Run(Job::run(add, |added| {
            format!("Added {}", added.name)
        })))
    })
}

fn edit_form(status: &ReviewStatus) -> Form {
    let name = status.name.clone();
    let before = [
        status.query.clone(),
        status.every.to_string(),
        status.grace.to_string(),
        status.reviewers.join(", "),
        status.channels.join(", "),
    ];
    let fields = [
        Field::text("Query", &before[0], "everything"),
        Field::text("Every", &before[1], ""),
        Field::text("Grace", &before[2], "by the period"),
        Field::text("Reviewers", &before[3], ANYONE),
        Field::text("Channels", &before[4], ALL_MAIL),
    ];
    let introduction = "What waits goes on waiting. The auditor's report lists each change.";
    Form::new(
        "Change the review",
        introduction,
        fields,
        move |values, _| {
            let if_changed =
                |index: usize| Some(values[index].to_owned()).filter(|new| *new != before[index]);
            let [query, every, grace, reviewers, channels] = std::array::from_fn(if_changed);
            let edit = EditReview {
                name: name.clone(),
                settings: ReviewSettings {
                    query,
                    every,
                    grace,
                    reviewers,
                    channels,
                },
            };
            Ok(Intent::Run(Job::run(edit, |saved| {
                format!("Saved {}", saved.name)
            })))
        },
    )
}
