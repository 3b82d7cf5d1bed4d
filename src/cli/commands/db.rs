//! `auditty db`: looks after the database, and backs it up or restores it.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde_json::json;

use crate::cli::confirmation::Confirmation;
use crate::cli::install::{install_postgres, with_postgres};
use crate::cli::output::{note, print, print_aligned, print_done, print_json};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::Client;
use crate::features::backup;
use crate::features::compaction::Compact;
use crate::features::integrity::Reindex;
use crate::model::error::{Error, Result};
use crate::model::text::{count_of_entries, visible_lines};
use crate::operation::{Context, DEFAULT_ORG, Progress};

#[derive(Subcommand)]
pub enum DbCommand {
    /// Say whether the database is running, and where
    Status,
    /// Print a URL for psql, starting the private cluster if need be
    Url,
    /// Stop the private cluster; the next command starts it again
    Stop,
    /// Pack and index whatever is due now, as a worker does by itself
    Compact,
    /// Rebuild the organisation's search index
    Reindex,
    /// Write every organisation and this machine's keys to one new file
    Backup { file: PathBuf },
    /// Replace the database's contents with a backup, and verify them
    Restore {
        file: PathBuf,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Install PostgreSQL's programs with the system's package manager, if they are missing
    Install(Confirmation),
}

pub async fn run(env: &CommandEnv, command: DbCommand) -> Result<Exit> {
    let database = env.database()?;
    match command {
        DbCommand::Status => {
            let status = database.status().await?;
            let lines = status
                .lines()
                .into_iter()
                .map(|(label, value)| [label.into(), value]);
            if env.json {
                print_json(&status)
            } else {
                print_aligned(lines)
            }
            .map(|()| Exit::Success)
        }
        DbCommand::Url => {
            let url = with_postgres(async || database.url().await).await?;
            print_done(env, &json!({"url": url}), &url)
        }
        DbCommand::Stop => {
            let stopped = database.stop()?;
            print_done(
                env,
                &json!({"stopped": stopped}),
                if stopped {
                    "Stopped."
                } else {
                    "It was not running."
                },
            )
        }
        DbCommand::Compact => compact(env).await,
        DbCommand::Reindex => {
            let covered = env.client().await?.run(Reindex {}).await?.0 as u64;
            print_done(
                env,
                &json!({"indexed": covered}),
                &format!("Indexed {}.", count_of_entries(covered)),
            )
        }
        DbCommand::Backup { file } => back_up(env, file).await,
        DbCommand::Restore { file, confirmation } => restore(env, &file, confirmation).await,
        DbCommand::Install(confirmation) => {
            let cluster = env.cluster()?;
            if let Err(Error::PostgresMissing {
                install: Some(command),
                ..
            }) = cluster.programs_dir()
                && (confirmation.yes || std::io::stdin().is_terminal())
            {
                confirmation.require(&format!("Run `{command}`?"))?;
                install_postgres(&command)?;
            }
            let programs = cluster.programs_dir()?.display().to_string();
            print_done(
                env,
                &json!({"programs": programs}),
                &format!("PostgreSQL's programs are in {programs}."),
            )
        }
    }
}

async fn compact(env: &CommandEnv) -> Result<Exit> {
    let client = env.client().await?;
    let bar = progress::of_entries("Compacting", false);
    let advance = |step: Progress| bar.set_position(step.done);
    let compacted = client.run_with_progress(Compact {}, &advance).await?;
    bar.finish_and_clear();
    print_done(env, &compacted, &compacted.to_string())
}

/// Opens the default organisation: a backup spans all, and the configured one may exist only in it.
async fn open_for_backup(env: &CommandEnv, file: &Path) -> Result<Context> {
    if let Some(server) = &env.server {
        return Err(Error::input(format!(
            "this needs the database itself, and the server {server} is set; run it on that machine, as the server's user and with its --config, or give --database"
        )));
    }
    if file == "-" {
        return Err(Error::input(
            "give a file's name; a backup does not go through a pipe",
        ));
    }
    env.open_database_in(DEFAULT_ORG).await
}

async fn back_up(env: &CommandEnv, file: PathBuf) -> Result<Exit> {
    let client = Client::from(open_for_backup(env, &file).await?);
    let bar = progress::of_entries("Backing up", true);
    let advance = |step| progress::advance(&bar, step);
    let backed_up = progress::unless_interrupted(client.backup_to(file, &advance)).await?;
    bar.finish_and_clear();
    if env.json {
        print_json(&backed_up)
    } else {
        print(visible_lines(&backed_up.in_words()))
    }?;
    Ok(Exit::Success)
}

async fn restore(env: &CommandEnv, file: &Path, confirmation: Confirmation) -> Result<Exit> {
    let context = open_for_backup(env, file).await?;
    let plan = backup::plan_restore(&context, file).await?;
    if let Some(question) = &plan.question {
        confirmation.require(question)?;
    }
    let bar = progress::of_entries("Restoring, then verifying", true);
    let restored = backup::restore(&context, &plan, &|step| progress::advance(&bar, step)).await?;
    bar.finish_and_clear();
    let exit = Exit::of_check(restored.is_sound());
    let words = visible_lines(&restored.in_words());
    if env.json {
        // What is left to do must not get lost in a script.
        note(words);
        return exit.after(print_json(&restored));
    }
    exit.after(print(words))
}
