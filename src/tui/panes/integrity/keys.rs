//! Signing a checkpoint, and managing the signing keys.

use std::str::FromStr;

use crate::features::integrity::{ListKeys, RotateKey, SetKeyTrust, SignCheckpoint};
use crate::model::proof::note::PublicKey;
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Item, Menu, file_path};

pub const SIGN_CHECKPOINT: Command = Command {
    needs: &[SignCheckpoint::SPEC],
    run: |app| {
        let title = "Checkpoint; keep it outside this machine";
        app.start_job(Job::run(SignCheckpoint {}, move |checkpoint| {
            Outcome::report(title, checkpoint)
        }));
    },
};

pub const MENU: Command = Command {
    needs: &[ListKeys::SPEC],
    run: |app| app.out.open(menu()),
};

pub const SET_TRUST: Command = Command {
    needs: &[SetKeyTrust::SPEC],
    run: |app| app.out.open(trust_form()),
};

/// Reads a field that holds a key, or the name of a file with one.
pub(super) fn read_key<K: FromStr<Err = &'static str>>(
    field: usize,
    typed: &str,
) -> Result<K, FieldError> {
    let text = match file_path(typed).ok().filter(|path| path.is_file()) {
        Some(path) => std::fs::read_to_string(&path).map_err(|error| {
            FieldError::new(field, format!("cannot read {}: {error}", path.display()))
        })?,
        None => typed.to_owned(),
    };
    text.parse()
        .map_err(|why: &str| FieldError::new(field, why))
}

fn menu() -> Menu {
    let show = Job::run(ListKeys {}, |keys| {
        let lines: Vec<_> = keys.iter().map(ToString::to_string).collect();
        Outcome::report("Verifier key", lines.join("\n"))
    });
    let rotate = Job::run(RotateKey {}, |key| {
        Outcome::report("The new verifier key", key)
    });
    let question =
        "Replace this machine's signing key? Whoever trusts the old one will trust the new.";
    let items = vec![
        Item::new(
            "s",
            "show the verifier key",
            "for an auditor",
            Intent::Run(show),
        ),
        Item::new("r", "rotate it…", "", Intent::confirm(question, rotate)),
        Item::new(
            "a",
            "add or retire another machine's…",
            "",
            Intent::Act(Action::ListKey),
        ),
    ];
    Menu::keyed("Signing keys", items)
}

fn trust_form() -> Form {
    let fields = [
        Field::text("Key", "", "its verifier key"),
        Field::choice("From now on", &["it signs", "it is retired"]),
    ];
    let introduction = "`auditty checkpoint` on that machine names its key.";
    Form::new(
        "Another machine's key",
        introduction,
        fields,
        |[typed, choice], _| {
            let key: PublicKey = read_key(0, typed)?;
            let trusted = choice == "it signs";
            let verb = if trusted { "Added" } else { "Retired" };
            let done = format!("{verb} {}", key.label());
            Ok(Intent::Run(Job::run(SetKeyTrust { key, trusted }, |()| {
                done
            })))
        },
    )
}
