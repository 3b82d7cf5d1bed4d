//! `auditty open`: the dashboard on files, in a temporary database.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::Args;

use crate::cli::dashboard::ViewArgs;
use crate::cli::flags::FileArgs;
use crate::cli::{CommandEnv, Exit, dashboard};
use crate::features::ingest::{ImportPlan, InputFiles};
use crate::model::error::{Error, Result};
use crate::model::sigma::Level;
use crate::tui::{Origin, RuleChoice, Tab, import_job};

#[derive(Args)]
pub struct OpenArgs {
    #[command(flatten)]
    input: FileArgs,
    /// The filter to start with
    #[arg(long, allow_hyphen_values = true)]
    query: Option<String>,
    /// Start with what the Sigma rules in this file or folder find
    #[arg(long, value_name = "PATH", conflicts_with = "pane")]
    rules: Vec<PathBuf>,
    #[command(flatten)]
    view: ViewArgs,
}

pub async fn run(env: &CommandEnv, mut args: OpenArgs) -> Result<Exit> {
    let files = args.input.files;
    InputFiles::find(&files)?;
    if files.iter().any(|file| file == "-") && std::io::stdin().is_terminal() {
        return Err(Error::input(
            "`open -` reads a log from a pipe, but standard input is the terminal",
        ));
    }
    for path in &args.rules {
        path.metadata()
            .map_err(|error| Error::unreadable(path, &error))?;
    }
    let absolute = |file: &PathBuf| {
        file.canonicalize()
            .as_ref()
            .unwrap_or(file)
            .display()
            .to_string()
    };
    let command = ["open".to_owned()]
        .into_iter()
        .chain(files.iter().map(absolute))
        .collect();
    args.view.window.get_or_insert("all".into());
    args.view.tab.get_or_insert(Tab::All);
    let mut launch = dashboard::launch(
        env,
        Origin::Files,
        command,
        args.query.unwrap_or_default(),
        args.view,
    )?;
    let plan = ImportPlan {
        options: args.input.read.options(env)?,
        ..ImportPlan::default()
    };
    launch.findings =
        (!args.rules.is_empty()).then(|| RuleChoice::Sigma(args.rules, Level::default()));
    launch.job = Some(import_job(files, plan));
    let (_database, context) = dashboard::temporary_database(env).await?;
    dashboard::show(context.into(), launch).await
}
