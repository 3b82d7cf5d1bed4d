//! Loading the chosen rules, and running them in the background.

use std::path::PathBuf;

use crate::client::rule_files::load_rules;
use crate::features::alerts::ListRules;
use crate::features::detections::{Detect, enabled_rules, starter_set};
use crate::model::error::{Error, Result};
use crate::model::sigma::{Findings, Level, LoadedRules};
use crate::tui::backend::Backend;
use crate::tui::task::{Task, Updates};

/// Which rules to run.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum RuleChoice {
    /// The organisation's enabled rules, or the starter set if there are none.
    #[default]
    Own,
    Starter,
    /// Files and folders, and the lowest level to take from them.
    Sigma(Vec<PathBuf>, Level),
}

pub struct Report {
    /// The rules that were run, which `Own` may not have been.
    pub choice: RuleChoice,
    pub findings: Findings,
}

pub fn detect(choice: RuleChoice, query: String) -> Task {
    let work = |backend: Backend, updates: Updates| async move {
        let (choice, rules) = load(&backend, choice).await?;
        let report = |entries: u64| updates.send(move |app| app.findings.on_progress(entries));
        let detect = Detect { rules, query };
        let findings = backend.run_with_progress(detect, &report).await?;
        Ok::<_, Error>(Report { choice, findings })
    };
    Task::new(work, |app, report| app.findings.on_report(report))
}

async fn load(backend: &Backend, choice: RuleChoice) -> Result<(RuleChoice, LoadedRules)> {
    let rules = match &choice {
        RuleChoice::Sigma(paths, lowest) => {
            Some(tokio::task::block_in_place(|| load_rules(paths, *lowest))?)
        }
        RuleChoice::Own => enabled_rules(backend.run(ListRules {}).await?, Level::default()),
        RuleChoice::Starter => None,
    };
    match rules {
        Some(rules) => Ok((choice, rules)),
        None => Ok((RuleChoice::Starter, starter_set(Level::default())?)),
    }
}
