//! `auditty source`: where entries come from, and whether they still do.

use clap::Subcommand;
use serde_json::json;

use crate::cli::confirmation::Confirmation;
use crate::cli::output::{print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::views;
use crate::features::ingest::{ListSources, RemoveSource};
use crate::model::error::Result;
use crate::model::source::Source;
use crate::model::text::{counted, thousands};

#[derive(Subcommand)]
pub enum SourceCommand {
    /// Each source's last entry, lag and rejected records, and whether it is online
    List,
    /// Forget a source that is gone for good; its entries stay
    Remove {
        /// Its name, where it comes from, or a sending host
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

pub async fn run(env: &CommandEnv, command: SourceCommand) -> Result<Exit> {
    let client = env.client().await?;
    if let SourceCommand::Remove { name, confirmation } = command {
        confirmation.require(&format!(
            "Forget every source with the name, origin or host {name}? The entries stay, but a host's silence is no longer noticed, and a follower would read its file anew."
        ))?;
        let removed = client.run(RemoveSource { name: name.clone() }).await?.len() as u64;
        return print_done(
            env,
            &json!({"name": name, "removed": removed}),
            &format!("Forgot {}.", counted(removed, "source", "sources")),
        );
    }
    let row = |source: &Source| {
        [
            source.name.clone(),
            source.state().unwrap_or_default().into(),
            source.last_entry.map(table_time).unwrap_or_default(),
            source.lag().map(|lag| lag.roughly()).unwrap_or_default(),
            thousands(source.rejected),
            source.origin.clone(),
        ]
    };
    let header = [
        "SOURCE",
        "STATE",
        "LAST ENTRY (UTC)",
        "LAG",
        "REJECTED",
        "FROM",
    ];
    let mut sources = client.run(ListSources {}).await?;
    if !env.json {
        // Of a fleet's list, only the end stays on the screen.
        sources.sort_by_key(|source| source.is_online() == Some(false));
    }
    print_list(
        env,
        &sources,
        views::source,
        header,
        row,
        "No sources yet: try `auditty import --follow /var/log/auth.log`.",
    )
}
