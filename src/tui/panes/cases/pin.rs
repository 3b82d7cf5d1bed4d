//! The pin key: what it takes from the screen, and which case gets it.

use std::sync::{Arc, Mutex};

use super::manage::suggested_name;
use crate::features::cases::{CaseState, ListCases, OpenCase, PinTarget, PinToCase};
use crate::model::error::Result;
use crate::model::lock::Locked;
use crate::model::recording::Moment;
use crate::operation::Operation;
use crate::tui::action::{Command, Scope};
use crate::tui::app::App;
use crate::tui::backend::Backend;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, Item, Menu, required};

pub const PIN: Command = Command {
    needs: &[PinToCase::SPEC],
    run: |app| {
        if let Some(target) = selected_target(app) {
            pin(app, target, |_, _| {});
        }
    },
};

pub const PIN_WITH_NOTE: Command = Command {
    needs: &[PinToCase::SPEC],
    run: |app| {
        if let Some(target) = selected_target(app) {
            let pending = PendingPin::new(target, |_, _| {});
            let form = match app.cases.current() {
                Some(name) => note_form(pending, name),
                None => start_form(pending, &suggested_name(app)),
            };
            app.out.open(form);
        }
    },
};

pub const PIN_QUERY: Command = Command {
    needs: &[PinToCase::SPEC],
    run: |app| {
        let target = app.audit.query_to_pin();
        pin(app, target, |_, _| {});
    },
};

/// Pins to the current case. With none, it asks which case, or offers to start one. `on_pinned`
/// is given the case's name.
pub fn pin(
    app: &mut App,
    target: PinTarget,
    on_pinned: impl FnOnce(&mut App, &str) + Send + 'static,
) {
    let pending = PendingPin::new(target, on_pinned);
    if let Some(name) = app.cases.current() {
        let job = pending.job(name.into(), String::new(), None);
        return app.start_job(job);
    }
    let name = suggested_name(app);
    let mut items = Vec::new();
    for case in app.cases.open_cases() {
        let job = pending.job(case.name.clone(), String::new(), None);
        items.push(Item::new("", &case.name, &case.title, Intent::Run(job)));
    }
    if items.is_empty() {
        return app.out.open(start_form(pending, &name));
    }
    let start = Intent::open(move || start_form(pending, &name));
    items.push(Item::new("", "start a new case…", "", start));
    app.out.open(Menu::searchable("Pin to which case?", items));
}

/// Says why, if there is nothing to pin.
fn selected_target(app: &mut App) -> Option<PinTarget> {
    let moment = |recording: &str, at: Moment| PinTarget::Moment {
        recording: recording.into(),
        at,
    };
    let target = match app.scope() {
        Scope::Player => {
            let shown = app.player.as_mut().and_then(|it| it.pause_to_pin(app.now));
            shown.map(|(id, at)| moment(id, at))
        }
        Scope::Sessions => {
            let hit = app.sessions.selected_moment();
            hit.map(|(id, at)| moment(id, at))
        }
        Scope::Alerts => {
            let alert = app.inbox.selected_alert();
            alert.map(|alert| PinTarget::Alert(alert.id))
        }
        Scope::Table | Scope::Chart | Scope::Facets => Some(app.audit.query_to_pin()),
        _ => app.audit.entries_to_pin(),
    };
    if target.is_none() {
        app.out
            .show_error("There is nothing here that can be pinned");
    }
    target
}

type OnPinned = Box<dyn FnOnce(&mut App, &str) + Send>;

/// A pin that waits for its case. A menu has a copy for each choice, and a form for each try.
#[derive(Clone)]
struct PendingPin {
    target: PinTarget,
    on_pinned: Arc<Mutex<Option<OnPinned>>>,
}

impl PendingPin {
    fn new(target: PinTarget, on_pinned: impl FnOnce(&mut App, &str) + Send + 'static) -> Self {
        Self {
            target,
            on_pinned: Arc::new(Mutex::new(Some(Box::new(on_pinned)))),
        }
    }

    /// With `title`, the case is opened first, unless it is open.
    fn job(&self, name: String, note: String, title: Option<String>) -> Job {
        let Self { target, on_pinned } = self.clone();
        let job = Job::new(|backend, _| async move {
            if let Some(title) = title {
                open_unless_open(&backend, &name, title).await?;
            }
            let pin = PinToCase {
                name: name.clone(),
                target,
                note,
            };
            let pinned = backend.run(pin).await?;
            Ok(Outcome::Apply(Box::new(move |app| {
                app.cases.on_changed(&name);
                app.audit.clear_range();
                app.out.show_message(pinned.in_words(&name));
                let on_pinned = on_pinned.locked().take();
                if let Some(on_pinned) = on_pinned {
                    on_pinned(app, &name);
                }
            })))
        });
        job.named("Pinning")
    }
}

async fn open_unless_open(backend: &Backend, name: &str, title: String) -> Result<()> {
    let cases = backend.run(ListCases {}).await?;
    let mut cases = cases.iter();
    if !cases.any(|case| case.name == name && case.state == CaseState::Open) {
        let name = name.into();
        backend.run(OpenCase { name, title }).await?;
    }
    Ok(())
}

fn start_form(pending: PendingPin, suggested_name: &str) -> Form {
    let fields = [
        Field::text("Name", "", suggested_name),
        Field::text("Title", "", "optional"),
        Field::text("Note", "", "optional: what this pin shows"),
    ];
    let introduction = "This pin will be its first item, and later pins go there too.";
    let suggested_name = suggested_name.to_owned();
    let submit = move |[name, title, note]: [&str; 3], _| {
        let name = if name.is_empty() {
            &suggested_name
        } else {
            name
        };
        let job = pending.job(name.into(), note.into(), Some(title.into()));
        Ok(Intent::Run(job))
    };
    Form::new("Start a case", introduction, fields, submit)
}

fn note_form(pending: PendingPin, current: &str) -> Form {
    let fields = [
        Field::text("Note", "", "what this pin shows"),
        Field::text("Case", current, ""),
    ];
    let introduction = "Name another case to pin there. A new name starts one.";
    Form::new(
        "Pin with a note",
        introduction,
        fields,
        move |[note, case], _| {
            let name = required(1, case, "a case's name")?;
            let job = pending.job(name, note.into(), Some(String::new()));
            Ok(Intent::Run(job))
        },
    )
}
