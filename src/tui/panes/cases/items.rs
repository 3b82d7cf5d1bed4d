//! Going back to a timeline's item, writing notes, and unpinning.

use super::manage::{change_job, keep_line_breaks, on_one_line, selected_open_case};
use crate::features::cases::{
    AddCaseNote, Content, EditCaseNote, Reference, TimelineItem, UnpinFromCase,
};
use crate::model::alerting::notification::NotificationTarget;
use crate::model::time::parse_recent_time;
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::app::App;
use crate::tui::panes::audit::view::View;
use crate::tui::player::PlayerStart;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Notice, optional};
use crate::tui::widgets::zone::Zone;

pub const OPEN: Command = Command {
    needs: &[],
    run: |app| {
        if let Some(item) = app.cases.selected_item().cloned() {
            go_to(app, item);
        }
    },
};

pub const ADD_NOTE: Command = Command {
    needs: &[AddCaseNote::SPEC],
    run: |app| {
        if let Some(case) = selected_open_case(app) {
            let form = add_form(case.name, app.zone);
            app.out.open(form);
        }
    },
};

pub const EDIT_NOTE: Command = Command {
    needs: &[EditCaseNote::SPEC],
    run: |app| {
        if let Some(case) = selected_open_case(app)
            && let Some(item) = app.cases.selected_item()
        {
            app.out.open(edit_form(case.name, item));
        }
    },
};

pub const UNPIN: Command = Command {
    needs: &[UnpinFromCase::SPEC],
    run: |app| {
        if let Some(case) = selected_open_case(app)
            && let Some(item) = app.cases.selected_item()
        {
            let question = format!(
                "Take item {} ({}) out of {}? The log will still show that it was there.",
                item.item,
                item.label(),
                case.name
            );
            let unpin = UnpinFromCase {
                name: case.name.clone(),
                item: item.item,
            };
            let done = format!("Unpinned item {}", item.item);
            app.confirm_job(&question, change_job(unpin, &case.name, done));
        }
    },
};

fn go_to(app: &mut App, item: TimelineItem) {
    if item.content == Content::Gone {
        return app.out.show_error("It has been erased or purged");
    }
    match &item.reference {
        Reference::Entry { seq } => app.follow_link(NotificationTarget::Entry(*seq)),
        Reference::Moment { recording, at } => app.play(PlayerStart {
            id: Some(recording.clone()),
            at: *at,
            paused: true,
            ..PlayerStart::default()
        }),
        Reference::Alert { alert, .. } => app.follow_link(NotificationTarget::Alert(*alert)),
        Reference::Query(query) => app.drill_down(View::matching(query.as_pinned())),
        Reference::Note { .. } => app.out.open(Notice::value("Note", item.note_text())),
    }
}

fn add_form(case: String, zone: Zone) -> Form {
    let fields = [
        Field::text("Text", "", ""),
        Field::text(
            "At",
            "",
            "now; or 02:10, 2026-03-03 02:10, or an age like 2h",
        ),
    ];
    let introduction = match zone {
        Zone::Utc => "It takes its place in the timeline by its time, in UTC.",
        Zone::Local => "It takes its place in the timeline by its time, in your time zone.",
    };
    Form::new(
        "Add a note",
        introduction,
        fields,
        move |[text, at], now| {
            let at = optional(at).map(|at| parse_recent_time(&at, now, zone.for_queries()));
            let at = at
                .transpose()
                .map_err(|advice| FieldError::new(1, advice))?;
            let add = AddCaseNote {
                name: case.clone(),
                text: text.into(),
                at,
            };
            let when = zone.format(at.unwrap_or(now), "%b %d %R");
            let done = format!("Added the note, at {when}");
            Ok(Intent::Run(change_job(add, &case, done)))
        },
    )
}

fn edit_form(case: String, item: &TimelineItem) -> Form {
    let number = item.item;
    let earlier = item.note_text().to_owned();
    let fields = [Field::text("Note", &on_one_line(&earlier), "")];
    let introduction = format!("For item {number}. An earlier note stays in the log.");
    Form::new("Edit the note", introduction, fields, move |[note], _| {
        let edit = EditCaseNote {
            name: case.clone(),
            item: number,
            note: keep_line_breaks(note, &earlier),
        };
        Ok(Intent::Run(change_job(
            edit,
            &case,
            "Saved the note".into(),
        )))
    })
}
