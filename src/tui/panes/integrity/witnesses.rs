//! Showing, adding and removing the witnesses that cosign this log.

use ratatui::text::Line;

use super::keys::read_key;
use crate::features::integrity::{AddWitness, GetIntegrityStatus, RemoveWitness};
use crate::model::proof::cosignature::WitnessKey;
use crate::model::text::{counted, cut};
use crate::model::time::Micros;
use crate::model::verify::{WitnessFailureKind, WitnessStatus};
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::dialog::{Field, Form, Intent, Item, Menu, Notice};
use crate::tui::widgets::lines::wrapped;
use crate::tui::widgets::style::{BAD, GOOD, MUTED, WARNING};

const MAX_SHOWN: usize = 3;

pub const LIST: Command = Command {
    needs: &[GetIntegrityStatus::SPEC],
    run: |app| app.out.open(list_menu(&app.integrity.status.witnesses)),
};

pub const ADD: Command = Command {
    needs: &[AddWitness::SPEC],
    run: |app| app.out.open(add_form()),
};

pub const REMOVE: Command = Command {
    needs: &[RemoveWitness::SPEC],
    run: |app| app.out.open(remove_menu(&app.integrity.status.witnesses)),
};

/// A line or two for each witness, the worst first.
pub(super) fn lines(
    witnesses: &[WitnessStatus],
    width: usize,
    context: DrawContext<'_>,
) -> Vec<Line<'static>> {
    let key = context.keymap.key(Action::Witnesses);
    let mut sorted: Vec<&WitnessStatus> = witnesses.iter().collect();
    sorted.sort_by_key(|witness| {
        std::cmp::Reverse(witness.failure.as_ref().map(|failure| failure.kind))
    });
    let mut lines = Vec::new();
    for witness in sorted.iter().take(MAX_SHOWN) {
        let vouched = match witness.vouched {
            Some(vouched) => {
                let at = vouched.at.to_time().unwrap_or_default();
                let time = context.zone.format(at, "%b %d %T");
                let zone = context.zone.name(at);
                format!("cosigned to #{} on {time} {zone}", vouched.through)
            }
            None => "has cosigned nothing".into(),
        };
        let name = &witness.name;
        let (text, style) = match &witness.failure {
            None if witness.vouched.is_some() => (format!("✓ Witness {name} {vouched}."), GOOD),
            None => (format!("Witness {name} {vouched} yet."), MUTED),
            Some(failure) => {
                let detail = cut(&failure.detail, width.max(120));
                let style = match failure.kind {
                    WitnessFailureKind::Unreachable => WARNING,
                    _ => BAD,
                };
                let text = format!(
                    "✗ Witness {name}: {detail}. It {vouched}. Press {key} for what to do."
                );
                (text, style)
            }
        };
        lines.extend(wrapped(&text, width, style));
    }
    if let Some(hidden @ 1..) = sorted.len().checked_sub(MAX_SHOWN) {
        let others = counted(hidden as u64, "more witness", "more witnesses");
        lines.extend(wrapped(&format!("Press {key} for {others}."), width, MUTED));
    }
    lines
}

fn list_menu(witnesses: &[WitnessStatus]) -> Menu {
    let mut items: Vec<Item> = witnesses
        .iter()
        .map(|witness| {
            let shown = witness.clone();
            let open = Intent::open(move || details(&shown));
            Item::new("", &witness.name, &summary(witness), open)
        })
        .collect();
    items.push(Item::action("add one…", Action::AddWitness));
    if !witnesses.is_empty() {
        items.push(Item::action("remove one…", Action::RemoveWitness));
    }
    items.push(Item::action(
        "logs that this server witnesses…",
        Action::WitnessedLogs,
    ));
    Menu::searchable("Witnesses of this log", items)
}

fn summary(witness: &WitnessStatus) -> String {
    match witness.vouched {
        Some(vouched) => format!("{}; cosigned to #{}", witness.state(), vouched.through),
        None => witness.state(),
    }
}

fn details(witness: &WitnessStatus) -> Notice {
    let cosigned = witness
        .vouched
        .map(|vouched| vouched.in_words(Micros::now()));
    let mut facts = vec![
        ("URL", witness.url.clone()),
        ("Key", witness.key.clone()),
        ("Cosigned", cosigned.unwrap_or("nothing".into())),
    ];
    if let Some(failure) = &witness.failure {
        facts.push(("Problem", failure.detail.clone()));
        facts.push(("To do", failure.advice.clone()));
    }
    Notice::of_facts(&format!("Witness {}", witness.name), facts)
}

fn remove_menu(witnesses: &[WitnessStatus]) -> Menu {
    let item = |witness: &WitnessStatus| {
        let name = witness.name.clone();
        let question = format!("Remove the witness {name}? It will see this log go quiet.");
        let done = format!("Removed {name}");
        let job = Job::run(RemoveWitness { name }, |()| done);
        Item::new(
            "",
            &witness.name,
            &summary(witness),
            Intent::confirm(question, job),
        )
    };
    Menu::searchable("Remove a witness", witnesses.iter().map(item).collect())
}

fn add_form() -> Form {
    let fields = [
        Field::text("Name", "", "security"),
        Field::text("URL", "", "https://witness.example.com/witness"),
        Field::text("Key", "", "its witness key, or a file with it"),
    ];
    let introduction = "Another machine cosigns each checkpoint, and so catches a rollback of this one. It learns no entry.";
    Form::new(
        "Add a witness",
        introduction,
        fields,
        |[name, url, key], _| {
            let add = AddWitness {
                name: name.into(),
                url: url.into(),
                key: read_key::<WitnessKey>(2, key)?.to_string(),
            };
            let job = Job::run(add, |witness| match witness.failure_in_words() {
                Some(failure) => Outcome::report(format!("Added {}", witness.name), failure),
                None => Outcome::Done(format!("Added {}", witness.name)),
            });
            Ok(Intent::Run(job.named("Asking the witness")))
        },
    )
}
