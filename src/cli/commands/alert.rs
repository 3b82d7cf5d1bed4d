//! `auditty alert`: lists, explains, acknowledges, silences and resolves alerts.

use clap::Subcommand;

use super::exception;
use crate::cli::flags::or_all;
use crate::cli::output::{print, print_done, print_facts, print_json, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::views::{self, AlertDetailView};
use crate::features::alerts::{
    AddException, AlertAction, AlertReport, HandleAlert, ListAlerts, ShowAlert,
};
use crate::model::alerting::alert::Alert;
use crate::model::error::Result;
use crate::model::text::{thousands, visible};
use crate::model::time::{Micros, Period};

#[derive(Subcommand)]
pub enum AlertCommand {
    /// List alerts: the open ones, and then the latest
    List {
        /// Only those that are not resolved
        #[arg(long)]
        open: bool,
        /// At most this many; 0 is all
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Say why it fired, and list its latest entries
    Show { id: i64 },
    /// Take it on, which stops its reminders
    Ack {
        id: i64,
        /// What you found, or are doing; acknowledge again to add another
        #[arg(long, value_name = "TEXT")]
        note: Option<String>,
    },
    /// Make its rule ignore the actor, host, address or resource of its latest entry
    Except {
        id: i64,
        /// With several, only entries that have all of them are ignored
        #[arg(required = true, value_parser = ["actor", "host", "ip", "resource"])]
        field: Vec<String>,
        /// Why; it stays in the log
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
    /// End it; if its condition holds again, a new one fires
    Resolve {
        id: i64,
        /// What it turned out to be
        #[arg(long, value_name = "TEXT")]
        note: Option<String>,
    },
    /// Tell nobody for a time, even if it resolves and fires again
    Silence {
        id: i64,
        /// For how long; 0 ends a silence
        #[arg(long = "for", value_name = "DURATION", default_value = "1h")]
        period: Period,
    },
}

pub async fn run(env: &CommandEnv, command: AlertCommand) -> Result<Exit> {
    let client = env.client().await?;
    let (id, handling, note) = match command {
        AlertCommand::Ack { id, note } => (id, AlertAction::Acknowledge, note),
        AlertCommand::Resolve { id, note } => (id, AlertAction::Resolve, note),
        AlertCommand::Silence { id, period } => (id, AlertAction::Silence(period), None),
        AlertCommand::Show { id } => {
            print_report(env, &client.run(ShowAlert { id }).await?)?;
            return Ok(Exit::Success);
        }
        AlertCommand::Except { id, field, reason } => {
            let report = client.run(ShowAlert { id }).await?;
            let subjects: Vec<_> = field.iter().map(String::as_str).collect();
            let add = AddException {
                rule: report.rule_for_exception()?,
                values: report.values_of(&subjects)?,
                reason: reason.unwrap_or_else(|| format!("From alert {id}")),
            };
            return exception::add(env, &client, add).await;
        }
        AlertCommand::List { open, limit } => {
            let row = |alert: &Alert| {
                let state = alert.state(Micros::now()).to_string();
                [
                    alert.id.to_string(),
                    state,
                    alert.severity.to_string(),
                    table_time(alert.fired_at),
                    thousands(alert.occurrences),
                    alert.title(),
                    alert.author.clone().unwrap_or_default(),
                ]
            };
            let header = [
                "ID",
                "STATE",
                "SEVERITY",
                "FIRED (UTC)",
                "TIMES",
                "ALERT",
                "RULE BY",
            ];
            let listing = ListAlerts {
                only_open: open,
                limit: or_all(limit),
            };
            let alerts = client.run(listing).await?;
            return print_list(env, &alerts, views::alert, header, row, "No alerts.");
        }
    };
    let alert = client.run(HandleAlert { id, handling, note }).await?;
    print_done(
        env,
        &views::alert(&alert),
        &format!("{}.", handling.describe(&alert)),
    )
}

fn print_report(env: &CommandEnv, report: &AlertReport) -> Result<()> {
    if env.json {
        return print_json(&AlertDetailView::from(report));
    }
    let alert = &report.alert;
    print(visible(&format!("Alert {}, {}", alert.id, alert.title())))?;
    let time = |time| format!("{} UTC", table_time(time));
    print_facts(&report.facts(Micros::now(), time))?;
    if !report.entries.is_empty() {
        print("\nIts latest entries (UTC):")?;
    }
    for entry in &report.entries {
        let time = table_time(entry.time);
        let summary = visible(&entry.summary);
        print(format_args!("#{}  {time}  {summary}", entry.seq))?;
    }
    Ok(())
}
