//! `auditty export`: writes matching entries, or the rows of an answer, to a file or to standard output.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use crate::cli::flags::{QueryWords, ZoneArg};
use crate::cli::hint::hint_if_empty;
use crate::cli::output::{note, print_json};
use crate::cli::question::{saved_queries_for, with_stages};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::{Client, Destination, ExportRequest};
use crate::features::search::ExportSpec;
use crate::formats::export::ExportFormat;
use crate::model::choice::Choice;
use crate::model::error::Result;
use crate::model::query::split_stages;
use crate::model::text::{count_of_entries, counted, visible};

#[derive(Args)]
pub struct ExportArgs {
    #[command(flatten)]
    query: QueryWords,
    /// What to write [default: by the output's extension, or else jsonl]
    #[arg(long)]
    format: Option<ExportFormat>,
    /// Add before, after and metadata to CSV
    #[arg(long)]
    full: bool,
    /// Write this file instead of standard output; it appears only when whole
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    zone: ZoneArg,
}

pub async fn run(env: &CommandEnv, args: ExportArgs) -> Result<Exit> {
    let path = args.output;
    let by_extension = || ExportFormat::named(path.as_ref()?.extension()?.to_str()?);
    let request = ExportRequest {
        spec: ExportSpec {
            query: args.query.text_in(args.zone.timezone),
            format: args
                .format
                .or_else(by_extension)
                .unwrap_or(ExportFormat::Jsonl),
            full: args.full,
        },
        destination: Destination::replacing(path),
    };
    let client = env.client().await?;
    if request.destination == Destination::Stdout {
        let written = client.export_to(&request, &|_| {}).await?;
        hint_if_empty(env, &client, &request.spec.query, written).await;
        return Ok(Exit::Success);
    }
    let bar = progress::of_entries("Exporting", false);
    let advance = |written| bar.set_position(written);
    let written = progress::unless_interrupted(client.export_to(&request, &advance)).await?;
    bar.finish_and_clear();
    let output = request.destination.to_string();
    if env.json {
        print_json(&json!({"exported": written, "output": output}))?;
    } else {
        let what = match has_stages(&client, &request.spec.query).await {
            true => counted(written, "row", "rows"),
            false => count_of_entries(written),
        };
        note(format_args!("Exported {} to {}.", what, visible(&output)));
    }
    hint_if_empty(env, &client, &request.spec.query, written).await;
    Ok(Exit::Success)
}

/// Whether the query has stages, if only through a saved query.
async fn has_stages(client: &Client, query: &str) -> bool {
    let saved = saved_queries_for(query, client).await;
    match saved.and_then(|saved| with_stages(query, &saved.queries)) {
        Ok(question) => question.is_some(),
        // The export is written, and a user who may export need not be allowed to list queries.
        Err(error) => {
            tracing::debug!(%error, "cannot tell whether a saved query has stages");
            !split_stages(query).1.is_empty()
        }
    }
}
