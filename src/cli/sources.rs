//! `source`, `track` and `untrack`.

use clap::{Args, Subcommand};
use serde_json::json;

use super::args::Confirmation;
use super::output::{clock, done, print_list};
use super::{Context, Ending};
use crate::client::views;
use crate::domain::error::Result;
use crate::domain::source::Source;
use crate::domain::text::{counted, thousands};
use crate::service::TrackedTable;

#[derive(Subcommand)]
pub enum SourceCommand {
    /// Each source's last entry, lag and rejected records, and whether its follower lives
    List,
    /// Forget a source that is gone for good; its entries stay
    Remove {
        /// Its name, or where it comes from
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(Args)]
pub struct TrackArgs {
    /// A table in the database that holds auditty's schema; without one, the tracked are listed
    table: Option<String>,
    /// Columns to leave out, between commas
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', requires = "table")]
    exclude: Vec<String>,
}

pub async fn source(context: &Context, command: SourceCommand) -> Result<Ending> {
    let client = context.client().await?;
    if let SourceCommand::Remove { name, confirmation } = command {
        confirmation.require(&format!(
            "Forget {name}? Its entries stay, but a follower would read its file anew."
        ))?;
        let removed = client.remove_source(&name).await?.len() as u64;
        return done(
            context,
            &json!({"name": name, "removed": removed}),
            &format!("Forgot {}.", counted(removed, "source", "sources")),
        );
    }
    let row = |source: &Source| {
        [
            source.name.clone(),
            source.state().unwrap_or_default().into(),
            source.last_entry.map(clock).unwrap_or_default(),
            source.lag().map(|lag| lag.roughly()).unwrap_or_default(),
            thousands(source.rejected),
            source.origin.clone(),
        ]
    };
    let header = ["SOURCE", "STATE", "LAST ENTRY (UTC)", "LAG", "REJECTED", "FROM"];
    print_list(
        context,
        &client.sources().await?,
        views::source,
        header,
        row,
        "No sources yet: try `auditty import --follow /var/log/auth.log`.",
    )
}

pub async fn track(context: &Context, args: TrackArgs) -> Result<Ending> {
    let client = context.client().await?;
    let Some(table) = args.table else {
        let row = |table: &TrackedTable| {
            [
                table.table.clone(),
                if table.enabled { "tracked" } else { "disabled" }.into(),
                table.excluded.join(","),
            ]
        };
        let tables = client.tracked_tables().await?;
        return print_list(
            context,
            &tables,
            |table| json!(table),
            ["TABLE", "STATE", "LEFT OUT"],
            row,
            "No table is tracked: `auditty track TABLE` starts.",
        );
    };
    let tracked = client
        .track(&table, &Vec::from_iter(args.exclude.iter().map(|column| column.trim().to_owned())))
        .await?;
    let hint = if client.worker_count().await? == 0 {
        " Its changes reach the log once `auditty worker` runs."
    } else {
        ""
    };
    done(context, &tracked, &format!("Tracking {}.{hint}", tracked.table))
}

pub async fn untrack(context: &Context, table: &str) -> Result<Ending> {
    let table = context.client().await?.untrack(table).await?;
    done(
        context,
        &json!({"table": table, "tracked": false}),
        &format!("No longer tracking {table}."),
    )
}
