//! Turning on the starter set, and exporting and applying a rules file.

use std::path::PathBuf;

use crate::client::read_rules_file;
use crate::features::alerts::{AddStarterRules, ApplyRules, ExportRules, RuleChange};
use crate::operation::Operation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, file_path, new_file};

const KEEP: &str = "keep them";
const REMOVE: &str = "remove them";

pub const STARTER: Command = Command {
    needs: &[AddStarterRules::SPEC],
    run: |app| app.out.open(starter_form()),
};

pub const EXPORT: Command = Command {
    needs: &[ExportRules::SPEC],
    run: |app| app.out.open(export_form()),
};

pub const APPLY: Command = Command {
    needs: &[ApplyRules::SPEC],
    run: |app| app.out.open(apply_form()),
};

fn starter_form() -> Form {
    let introduction = "Quiet rules for what should seldom happen: logging switched off, a root \
        login, a new admin, spraying, a login after guessing and more. Those that you have \
        already keep your changes.";
    let fields = [Field::text("Channels", "", "only the inbox")];
    Form::new(
        "Turn on the starter set",
        introduction,
        fields,
        |[channels], _| {
            let channels = channels.into();
            let job = Job::run(AddStarterRules { channels }, |applied| applied.summary());
            Ok(Intent::Run(job))
        },
    )
}

fn export_form() -> Form {
    let introduction = "Every rule as TOML, to keep in git. Channels appear by name only.";
    let fields = [Field::text("File", "rules.toml", "")];
    Form::new("Export the rules", introduction, fields, |[file], _| {
        let destination = new_file(file_path(file)?);
        Ok(Intent::Run(Job::new(|backend, _| async move {
            backend.client()?.export_rules(&destination).await?;
            Ok(format!("Wrote {destination}").into())
        })))
    })
}

fn apply_form() -> Form {
    let introduction = "Makes the rules as the file says. You are shown the changes first.";
    let fields = [
        Field::text("File", "rules.toml", ""),
        Field::choice("Other rules", &[KEEP, REMOVE]),
    ];
    Form::new(
        "Apply a rules file",
        introduction,
        fields,
        |[file, others], _| {
            let path = file_path(file)?;
            let prune = others == REMOVE;
            Ok(Intent::Run(preview_job(path, prune)))
        },
    )
}

/// Reads the file once, so that what is applied is what was shown.
fn preview_job(path: PathBuf, prune: bool) -> Job {
    let job = Job::new(move |backend, _| async move {
        let text = read_rules_file(&path)?;
        let preview = ApplyRules {
            text: text.clone(),
            dry_run: true,
            prune,
        };
        let planned = backend.client()?.apply_rules(&path, preview).await?;
        if planned.changes.is_empty() {
            return Ok("The rules are already as the file says".to_owned().into());
        }
        let changes: Vec<_> = planned.changes.iter().map(RuleChange::in_words).collect();
        let apply = ApplyRules {
            text,
            dry_run: false,
            prune,
        };
        Ok(Outcome::Confirm {
            question: format!("{}. Apply?\n\n{}", planned.summary(), changes.join("\n")),
            job: Job::run(apply, |applied| applied.summary()),
        })
    });
    job.named("Checking")
}
