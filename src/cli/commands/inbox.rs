//! `auditty inbox`: reads the user's notifications.

use clap::Subcommand;
use serde_json::json;

use crate::cli::flags::or_all;
use crate::cli::output::{print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::views;
use crate::features::alerts::{InboxFilter, MarkRead, ReadInbox};
use crate::model::alerting::notification::{Category, Notification};
use crate::model::error::Result;
use crate::model::text::counted;

#[derive(Subcommand)]
pub enum InboxCommand {
    /// List your notifications, latest first
    List {
        /// Only those that you have not read
        #[arg(long)]
        unread: bool,
        /// Only those about this
        #[arg(long, ignore_case = true)]
        category: Option<Category>,
        /// At most this many; 0 is all
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Mark notifications as read, for you alone
    Read {
        #[arg(required_unless_present = "all", conflicts_with = "all")]
        id: Option<i64>,
        /// Every one
        #[arg(long)]
        all: bool,
    },
}

pub async fn run(env: &CommandEnv, command: InboxCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        InboxCommand::List {
            unread,
            category,
            limit,
        } => {
            let filter = InboxFilter {
                unread,
                category,
                after: 0,
            };
            let inbox = client
                .run(ReadInbox {
                    filter,
                    limit: or_all(limit),
                })
                .await?;
            let row = |(line, read): &(Notification, bool)| {
                let state = if *read { "read" } else { "new" }.into();
                [
                    line.id.to_string(),
                    state,
                    table_time(line.last_at),
                    line.severity.to_string(),
                    line.category.to_string(),
                    line.headline(),
                    line.author.clone().unwrap_or_default(),
                ]
            };
            let header = [
                "ID",
                "STATE",
                "TIME (UTC)",
                "SEVERITY",
                "CATEGORY",
                "TITLE",
                "RULE BY",
            ];
            print_list(
                env,
                &inbox.lines,
                views::notification,
                header,
                row,
                "No notifications match.",
            )
        }
        InboxCommand::Read { id, .. } => {
            let count = client.run(MarkRead { id }).await?;
            print_done(
                env,
                &json!({"read": count}),
                &format!(
                    "Marked {} as read.",
                    counted(count, "notification", "notifications")
                ),
            )
        }
    }
}
