//! Importing Sigma rules: a form, then what they would have fired on, then the import.

use std::path::PathBuf;

use crate::client::rule_files::load_rules;
use crate::features::alerts::{ImportPreview, ImportRules, PreviewRuleImport, RuleImport};
use crate::model::sigma::Level;
use crate::model::time::Period;
use crate::operation::Operation;
use crate::storage::run_blocking;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Notice, file_path};
use crate::tui::widgets::style::{MUTED, PLAIN, STRONG};

/// As they fit the form. `info` stands for `informational`.
const LEVELS: &[&str] = &["critical", "high", "medium", "low", "info"];

pub const IMPORT: Command = Command {
    needs: &[PreviewRuleImport::SPEC, ImportRules::SPEC],
    run: |app| app.out.open(import_form("")),
};

pub fn import_form(path: &str) -> Form {
    let fields = [
        Field::text("Rules", path, "a Sigma file, or a folder of them"),
        Field::choice("From level", LEVELS).chosen(Level::High),
        Field::text("Channels", "", "only the inbox; or names, between commas"),
        Field::text("Try on the last", "7d", "0 does not try them"),
    ];
    let introduction = "You first see what each rule would have fired on. Rules that were imported before are updated, and keep your changes and exceptions.";
    let submit = |[path, level, channels, period]: [&str; 4], _| {
        let path = file_path(path)?;
        let level = level.parse().unwrap_or(Level::Informational);
        let period = (period.parse()).map_err(|reason: String| FieldError::new(3, reason))?;
        Ok(Intent::Run(preview_job(
            path,
            level,
            channels.into(),
            period,
        )))
    };
    Form::new("Import Sigma rules", introduction, fields, submit)
}

fn preview_job(path: PathBuf, level: Level, channels: String, period: Period) -> Job {
    let job = Job::new(move |backend, _| async move {
        let loaded = run_blocking(|| load_rules(&[path], Level::Informational))?;
        let import = RuleImport::new(loaded, level, channels)?;
        let preview = PreviewRuleImport {
            import: import.clone(),
            period,
        };
        let preview = backend.run(preview).await?;
        Ok(Outcome::open(move |_| preview_notice(&preview, import)))
    });
    job.long("Trying the rules")
}

fn preview_notice(preview: &ImportPreview, import: RuleImport) -> Notice {
    let summary = &preview.summary;
    let question = match summary.changes_anything() {
        true => summary.question(),
        false => "There is nothing to add or update.".into(),
    };
    let counts = format!("It would be {}.", summary.describe());
    let mut paragraphs = vec![(question, STRONG), (counts, MUTED)];
    paragraphs.extend((preview.headline()).map(|headline| (format!("\n{headline}"), PLAIN)));
    for rule in preview.noisy() {
        let line = format!("\n{}× {} ({})", rule.times(), rule.name, rule.severity);
        paragraphs.push((line, PLAIN));
        paragraphs.extend((rule.author.iter()).map(|name| (format!("rule by {name}"), MUTED)));
    }
    let warnings = summary.warnings().into_iter();
    paragraphs.extend(warnings.map(|warning| (format!("\n{warning}"), MUTED)));
    let notice = Notice::of_paragraphs("Import Sigma rules", paragraphs);
    if !summary.changes_anything() {
        return notice;
    }
    let job = Job::run(ImportRules { import }, |summary| summary.describe());
    notice.if_confirmed(job.named("Importing"))
}
