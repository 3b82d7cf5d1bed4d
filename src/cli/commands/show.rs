//! `auditty show`: prints one entry.

use clap::Args;

use crate::cli::entry::print_entry;
use crate::cli::output::{print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::views::UsualView;
use crate::features::search::{CheckUsual, GetEntry, Usual};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::text::thousands;

#[derive(Args)]
pub struct ShowArgs {
    /// Its number in the log
    seq: String,
    /// Instead, say when its actor was first seen from its address, and doing its action
    #[arg(long)]
    usual: bool,
}

pub async fn run(env: &CommandEnv, ShowArgs { seq, usual }: ShowArgs) -> Result<Exit> {
    let number = seq.trim_start_matches('#').parse();
    let number = number.map_err(|_| {
        Error::input(format!(
            "\"{seq}\" is not an entry's number; `auditty search` lists them as SEQ"
        ))
    })?;
    let client = env.client().await?;
    if usual {
        return print_usual(env, &client.run(CheckUsual { seq: Seq(number) }).await?);
    }
    let entry = client.run(GetEntry { seq: Seq(number) }).await?;
    print_entry(env, &Document::of_row(client.org(), entry.row()))
}

fn print_usual(env: &CommandEnv, lines: &[Usual]) -> Result<Exit> {
    let row = |usual: &Usual| {
        let first = if usual.is_first {
            "this entry".into()
        } else {
            format!("#{}", usual.first.seq)
        };
        [
            usual.what.clone(),
            table_time(usual.first.time),
            first,
            thousands(usual.count),
            usual.query.clone(),
        ]
    };
    print_list(
        env,
        lines,
        |usual| serde_json::json!(UsualView::from(usual)),
        ["THIS ACTOR", "FIRST SEEN (UTC)", "IN", "TIMES", "QUERY"],
        row,
        "This entry has no actor.",
    )
}
