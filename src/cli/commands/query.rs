//! `auditty query`: saves queries under a name, for use as `@name`.

use clap::Subcommand;
use serde_json::{Value, json};

use crate::cli::confirmation::Confirmation;
use crate::cli::flags::QueryWords;
use crate::cli::layout_args::LayoutArgs;
use crate::cli::output::{note, print_aligned, print_done, print_json};
use crate::cli::{CommandEnv, Exit};
use crate::features::settings::{ListSavedQueries, RemoveQuery, SaveQuery, SavedQueryList};
use crate::model::columns::ListLayout;
use crate::model::error::Result;

#[derive(Subcommand)]
pub enum QueryCommand {
    /// Save a query, or replace the one of that name
    Save {
        name: String,
        #[command(flatten)]
        query: QueryWords,
        #[command(flatten)]
        layout: LayoutArgs,
    },
    /// List the saved queries
    List,
    /// Remove a saved query
    Remove {
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

pub async fn run(env: &CommandEnv, command: QueryCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        QueryCommand::Save {
            name,
            query,
            layout,
        } => {
            let name = name.trim_start_matches('@');
            let query = query.text();
            let layout = layout.layout();
            client
                .run(SaveQuery {
                    name: name.to_owned(),
                    query: query.clone(),
                    layout: layout.clone(),
                })
                .await?;
            print_done(
                env,
                &to_json(name, &query, Some(&layout)),
                &format!("Saved @{name}."),
            )
        }
        QueryCommand::Remove { name, confirmation } => {
            let name = name.trim_start_matches('@');
            confirmation.require(&format!("Remove the saved query @{name}?"))?;
            client
                .run(RemoveQuery {
                    name: name.to_owned(),
                })
                .await?;
            print_done(
                env,
                &json!({"name": name, "removed": true}),
                &format!("Removed @{name}."),
            )
        }
        QueryCommand::List => {
            let SavedQueryList {
                queries: saved,
                layouts,
            } = client.run(ListSavedQueries {}).await?;
            if env.json {
                saved.iter().try_for_each(|(name, query)| {
                    print_json(&to_json(name, query, layouts.0.get(name)))
                })?;
            } else if saved.is_empty() {
                note("No saved queries yet: `auditty query save NAME QUERY` adds one.");
            } else {
                print_aligned(saved.iter().map(|(name, query)| {
                    let flags = layouts.0.get(name).map(ListLayout::arguments);
                    let flags = flags.unwrap_or_default().join(" ");
                    [format!("@{name}"), format!("{query}  {flags}")]
                }))?;
            }
            Ok(Exit::Success)
        }
    }
}

fn to_json(name: &str, query: &str, layout: Option<&ListLayout>) -> Value {
    let mut saved = json!({"name": name, "query": query});
    if let Some(layout) = layout.filter(|layout| **layout != ListLayout::default()) {
        saved["columns"] = json!(layout.columns);
        saved["oldest_first"] = json!(layout.oldest_first);
    }
    saved
}
