//! `auditty import`: adds the records in files, once or as they grow.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use clap::Args;

use crate::cli::daemon::next_signal;
use crate::cli::flags::FileArgs;
use crate::cli::output::{note, print};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::{Client, Following};
use crate::features::ingest::{ImportOutcome, ImportPlan, ImportProgress, InputFiles};
use crate::model::error::{Error, Result};
use crate::model::json::{self, Json};
use crate::model::text::visible;

#[derive(Args)]
pub struct ImportArgs {
    #[command(flatten)]
    input: FileArgs,
    /// Treat the records as news, for webhooks and rules; history sets nothing off
    #[arg(long)]
    deliver: bool,
    /// Keep reading as the files grow and are rotated; what is read is news
    #[arg(long, conflicts_with = "dry_run")]
    follow: bool,
    /// Keep only the records that match; how many were dropped is logged
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Store nothing, and show what would be
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(env: &CommandEnv, args: ImportArgs) -> Result<Exit> {
    let files = args.input.files;
    InputFiles::check_names(&files)?;
    let plan = ImportPlan {
        options: args.input.read.options(env)?,
        delivers: args.deliver || args.follow,
        filter: args.filter.unwrap_or_default(),
        dry_run: args.dry_run,
        ..ImportPlan::default()
    };
    if args.follow {
        return follow(env, &files, &plan).await;
    }
    let sources = InputFiles::find(&files)?;
    let read = Arc::new(ImportProgress::default());
    let client = env.client().await?;
    let bar = progress::of_reading("Importing", sources.total_bytes, &read);
    let importing = client.import(
        sources,
        &plan,
        Arc::clone(&read),
        progress::print_errors_above(&bar),
    );
    let result = client
        .with_pipe_heartbeats(&files, &plan, &read, importing)
        .await;
    bar.finish_and_clear();
    let outcome = result.map_err(|error| match error {
        Error::Unavailable(_) => Error::unavailable(format!(
            "{error}\n{} before that; run the import again to complete it",
            read.summary()
        )),
        other => other,
    })?;
    outcome.remark().into_iter().for_each(note);
    let exit = if outcome.summary.rejected == 0 {
        Exit::Success
    } else {
        Exit::BadInput
    };
    exit.after(print_outcome(env, &outcome, plan.dry_run))
}

fn print_outcome(env: &CommandEnv, outcome: &ImportOutcome, is_dry_run: bool) -> Result<()> {
    let preview: Vec<_> = outcome
        .preview
        .iter()
        .map(|entry| json::parse_stored(entry))
        .collect::<Result<_, _>>()
        .map_err(Error::unavailable)?;
    if !env.json {
        preview.into_iter().try_for_each(print)?;
        return print(format_args!("{}.", outcome.in_words(is_dry_run)));
    }
    let mut printed = Json::of(&outcome.summary);
    if is_dry_run {
        printed.push("entries", Json::Array(preview));
    }
    print(printed)
}

/// A follower may be started at boot, before the database or the server is up. None if it is
/// stopped before then.
pub async fn wait_for_client(
    env: &CommandEnv,
    mut stop: impl Future<Output = ()> + Unpin,
) -> Result<Option<Client>> {
    let mut has_reported = false;
    loop {
        match env.client().await {
            Err(Error::Unavailable(why)) if !std::mem::replace(&mut has_reported, true) => {
                print_status(&format!("{why}; trying again until it is there"))
            }
            Err(Error::Unavailable(_))
                if tokio::time::timeout(Duration::from_secs(1), &mut stop)
                    .await
                    .is_ok() =>
            {
                return Ok(None);
            }
            Err(Error::Unavailable(_)) => {}
            client => return client.map(Some),
        }
    }
}

async fn follow(env: &CommandEnv, files: &[PathBuf], plan: &ImportPlan) -> Result<Exit> {
    let mut stop = std::pin::pin!(next_signal()?);
    let Some(client) = wait_for_client(env, &mut stop).await? else {
        return Ok(Exit::Success);
    };
    let read = Arc::default();
    let report = |message: String| print_status(&message);
    let following = Following::new(&client, files, plan, &read, &report)?;
    print_status("following; Ctrl-C stops it");
    following.run(stop).await?;
    let outcome = ImportOutcome {
        summary: read.summary(),
        ..Default::default()
    };
    Exit::Success.after(print_outcome(env, &outcome, plan.dry_run))
}

/// A line of the follower's own output, with the time. `AUDITTY_LOG` does not filter it.
pub fn print_status(line: &str) {
    note(format_args!(
        "{} {}",
        Utc::now().format("%FT%TZ"),
        visible(line)
    ));
}
