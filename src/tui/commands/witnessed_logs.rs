//! Being a witness: the logs that this server cosigns, and its key.

use crate::features::cosigning::{
    AllowWitnessedLog, ListWitnessedLogs, RemoveWitnessedLog, ReplaceWitnessKey, ResetWitnessedLog,
    ShowWitnessKey, WitnessedLogReport,
};
use crate::model::time::Period;
use crate::operation::Operation;
use crate::tui::action::{Action, Command};
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Item, Menu, optional};

pub const LIST: Command = Command {
    needs: &[ListWitnessedLogs::SPEC],
    run: |app| app.look_up(ListWitnessedLogs {}, |_, logs| list_menu(logs)),
};

pub const ALLOW: Command = Command {
    needs: &[AllowWitnessedLog::SPEC],
    run: |app| app.out.open(allow_form(None)),
};

pub const SHOW_KEY: Command = Command {
    needs: &[ShowWitnessKey::SPEC],
    run: |app| {
        app.start_job(Job::run(ShowWitnessKey {}, |key| Outcome::Copy {
            title: "This witness's key".into(),
            text: key.to_string(),
        }));
    },
};

pub const REPLACE_KEY: Command = Command {
    needs: &[ShowWitnessKey::SPEC, ReplaceWitnessKey::SPEC],
    run: |app| {
        app.start_job(Job::run(ShowWitnessKey {}, |old| Outcome::Confirm {
            question: "Replace the witness's key? Every log must then add this witness again."
                .into(),
            job: Job::run(ReplaceWitnessKey { old }, |key| {
                Outcome::report("This witness's new key", key)
            }),
        }));
    },
};

fn list_menu(logs: Vec<WitnessedLogReport>) -> Menu {
    let item = |log: WitnessedLogReport| {
        let origin = log.origin.clone();
        let detail = format!("{}; {}", log.state, log.summary());
        Item::new("", &origin, &detail, Intent::open(move || log_menu(log)))
    };
    let mut items: Vec<_> = logs.into_iter().map(item).collect();
    items.push(Item::action("allow one…", Action::AllowLog));
    items.push(Item::action("show this witness's key", Action::WitnessKey));
    Menu::searchable("Logs that this server witnesses", items)
}

fn log_menu(log: WitnessedLogReport) -> Menu {
    let origin = log.origin.clone();
    let show = Intent::Show {
        title: origin.clone(),
        text: describe(&log),
    };
    let edit = Intent::open(move || allow_form(Some(&log)));
    let to_reset = origin.clone();
    let reset = Intent::open(move || reset_form(to_reset));
    let items = vec![
        Item::new("s", "show its state and checkpoint", "", show),
        Item::new("e", "add a key, or change its alerts…", "", edit),
        Item::new("r", "start again…", "after a recorded break", reset),
        Item::new("d", "stop cosigning it…", "", remove(&origin)),
    ];
    Menu::keyed(&origin, items)
}

fn describe(log: &WitnessedLogReport) -> String {
    let mut parts = vec![format!("{}; {}", log.state, log.summary())];
    parts.extend(log.problem.iter().map(|problem| format!("{problem}.")));
    parts.extend(log.advice.clone());
    let keys: Vec<_> = log.keys.iter().map(|key| key.label()).collect();
    parts.push(format!(
        "Keys: {}\nQuiet after: {}",
        keys.join(", "),
        log.quiet_after_in_words()
    ));
    parts.extend(log.checkpoint.iter().map(ToString::to_string));
    parts.join("\n\n")
}

/// Changes `old`, or allows a new log if there is none.
fn allow_form(old: Option<&WitnessedLogReport>) -> Form {
    let origin = old.map_or("", |log| log.origin.as_str());
    let quiet_after = old.map(|log| log.quiet_after.to_string());
    let channels = old.map(|log| log.channels.join(","));
    let fields = [
        Field::text("Origin", origin, "the first line of its checkpoints"),
        Field::text("Key", "", "what `auditty key` prints there"),
        Field::choice("Its other keys", &["stay", "are dropped"]),
        Field::text(
            "Quiet after",
            &quiet_after.unwrap_or_default(),
            "1h; 0 for never",
        ),
        Field::text("Channels", &channels.unwrap_or_default(), "all of them"),
    ];
    let introduction = "This server cosigns the log's checkpoints, and alerts if it forks, is rolled back or goes quiet. It learns no entry.";
    Form::new(
        "Witness a log",
        introduction,
        fields,
        |[origin, key, others, quiet_after, channels], _| {
            let key = optional(key).map(|key| key.parse()).transpose();
            let quiet_after = optional(quiet_after).map(|text| text.parse::<Period>());
            let allow = AllowWitnessedLog {
                origin: origin.into(),
                key: key.map_err(|why: &str| FieldError::new(1, why))?,
                only: others == "are dropped",
                quiet_after: quiet_after
                    .transpose()
                    .map_err(|why| FieldError::new(3, why))?,
                channels: Some(channels.into()),
            };
            let job = Job::run(allow, |log| format!("Allowed {}", log.origin));
            Ok(Intent::Run(job))
        },
    )
}

fn reset_form(origin: String) -> Form {
    let introduction = format!(
        "Whatever history {origin} shows next is cosigned. First find out why it has changed."
    );
    let fields = [Field::text("Reason", "", "it stays in the log")];
    Form::new("Start again", introduction, fields, move |[reason], _| {
        let reset = ResetWitnessedLog {
            origin: origin.clone(),
            reason: reason.into(),
        };
        let done = format!("Reset {origin}");
        Ok(Intent::Run(Job::run(reset, |()| done)))
    })
}

fn remove(origin: &str) -> Intent {
    let question =
        format!("Stop cosigning {origin}? A rollback of it is then no longer noticed here.");
    let done = format!("No longer cosigning {origin}");
    let origin = origin.into();
    Intent::confirm(question, Job::run(RemoveWitnessedLog { origin }, |()| done))
}
