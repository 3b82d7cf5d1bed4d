//! `auditty silence`: keeps alerts from notifying during planned work.

use clap::{ArgGroup, Subcommand};

use crate::cli::output::{print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::views;
use crate::features::alerts::{AddSilence, ListSilences, RemoveSilence, SilenceReport};
use crate::model::error::Result;
use crate::model::time::Micros;

#[derive(Subcommand)]
pub enum SilenceCommand {
    /// Notify nobody of some alerts for a time; they still fire, and are logged
    #[command(group(ArgGroup::new("what").args(["rule", "query"]).required(true).multiple(true)))]
    Add {
        /// A rule to silence, or '*' for all [default: all, with --query]
        #[arg(long, value_name = "NAME")]
        rule: Vec<String>,
        /// Silence only what matches this filter, such as host:web-7
        #[arg(long, alias = "filter", allow_hyphen_values = true)]
        query: Option<String>,
        /// When it starts: a time (UTC unless it has an offset), or a duration from now [default: now]
        #[arg(long, alias = "start", value_name = "TIME")]
        from: Option<String>,
        /// When it ends
        #[arg(long, alias = "end", value_name = "TIME", conflicts_with = "length")]
        until: Option<String>,
        /// How long it lasts [default: 1h]
        #[arg(long = "for", value_name = "DURATION")]
        length: Option<String>,
        /// Why; it stays in the log
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
    /// List the active and planned silences
    List {
        /// Also those that have ended
        #[arg(long)]
        all: bool,
    },
    /// End or cancel a silence; what is still firing then notifies
    Remove { id: i64 },
}

pub async fn run(env: &CommandEnv, command: SilenceCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        SilenceCommand::Add {
            rule,
            query,
            from,
            until,
            length,
            reason,
        } => {
            let add = AddSilence {
                rules: rule.join(","),
                query: query.unwrap_or_default(),
                from: from.unwrap_or_default(),
                until: until.unwrap_or_default(),
                length: length.unwrap_or_default(),
                reason,
            };
            let report = client.run(add).await?;
            let silence = &report.silence;
            let words = format!(
                "Added silence {}, from {} to {} UTC: {}",
                silence.id,
                table_time(silence.starts_at),
                table_time(silence.ends_at),
                report.scope()
            );
            print_done(env, &views::silence(&report), &words)
        }
        SilenceCommand::List { all } => {
            let reports = client.run(ListSilences { with_ended: all }).await?;
            let header = [
                "ID",
                "STATE",
                "FROM (UTC)",
                "UNTIL",
                "ALERTS",
                "SILENCES",
                "BY",
                "REASON",
                "ERROR",
            ];
            print_list(env, &reports, views::silence, header, row, "No silences.")
        }
        SilenceCommand::Remove { id } => {
            let report = client.run(RemoveSilence { id }).await?;
            let json = serde_json::json!({"id": id, "removed": true});
            let words = format!("Removed silence {id}: {}", report.scope());
            print_done(env, &json, &words)
        }
    }
}

fn row(report: &SilenceReport) -> [String; 9] {
    let silence = &report.silence;
    [
        silence.id.to_string(),
        silence.state(Micros::now()).to_string(),
        table_time(silence.starts_at),
        table_time(silence.ends_at),
        report.open_alerts.to_string(),
        report.scope(),
        silence.by.clone(),
        silence.reason.clone(),
        report.error.clone().unwrap_or_default(),
    ]
}
