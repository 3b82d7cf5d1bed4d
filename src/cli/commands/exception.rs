//! `auditty exception`: the entries that a rule ignores.

use clap::{Args, Subcommand};
use serde_json::json;

use crate::cli::output::{print_done, print_list, table_time};
use crate::cli::{CommandEnv, Exit};
use crate::client::Client;
use crate::client::views::{self, ExceptionView};
use crate::features::alerts::{AddException, ExceptionReport, ListExceptions, RemoveException};
use crate::model::alerting::exception::FieldValue;
use crate::model::error::Result;

#[derive(Subcommand)]
pub enum ExceptionCommand {
    /// Make a rule ignore the entries that have all of these values; each is exact text
    Add {
        rule: String,
        #[command(flatten)]
        values: Values,
        /// Why; it stays in the log
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
    /// List the exceptions of every rule, or of one
    List { rule: Option<String> },
    /// Make its rule see such entries again
    Remove { id: i64 },
}

#[derive(Args)]
#[group(required = true, multiple = true)]
pub struct Values {
    /// The actor's id, name or email
    #[arg(long, allow_hyphen_values = true)]
    actor: Option<String>,
    /// The host
    #[arg(long, allow_hyphen_values = true)]
    host: Option<String>,
    /// The address
    #[arg(long)]
    ip: Option<String>,
    /// The resource's id or name, such as the command that sudo ran
    #[arg(long, allow_hyphen_values = true)]
    resource: Option<String>,
    /// Any other field
    #[arg(long, value_name = "FIELD=VALUE", value_parser = field_value)]
    field: Vec<FieldValue>,
}

fn field_value(text: &str) -> Result<FieldValue, String> {
    let (field, value) = text
        .split_once('=')
        .ok_or("write it like metadata.group=sudo")?;
    Ok(FieldValue {
        field: field.into(),
        value: value.into(),
    })
}

impl Values {
    fn into_list(self) -> Vec<FieldValue> {
        let named = [
            ("actor", self.actor),
            ("host", self.host),
            ("ip", self.ip),
            ("resource", self.resource),
        ];
        let given = named.into_iter().filter_map(|(field, value)| {
            let field = field.into();
            value.map(|value| FieldValue { field, value })
        });
        given.chain(self.field).collect()
    }
}

pub async fn run(env: &CommandEnv, command: ExceptionCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        ExceptionCommand::Add {
            rule,
            values,
            reason,
        } => {
            let exception = AddException {
                rule,
                values: values.into_list(),
                reason: reason.unwrap_or_default(),
            };
            add(env, &client, exception).await
        }
        ExceptionCommand::List { rule } => {
            let row = |ExceptionReport { rule, exception }: &ExceptionReport| {
                [
                    exception.id.to_string(),
                    rule.clone(),
                    exception.terms(),
                    table_time(exception.at),
                    exception.by.clone(),
                    exception.reason.clone(),
                ]
            };
            let header = ["ID", "RULE", "IGNORES", "SINCE (UTC)", "BY", "REASON"];
            let reports = client.run(ListExceptions { rule }).await?;
            let if_empty = "No exceptions.";
            print_list(env, &reports, views::exception, header, row, if_empty)
        }
        ExceptionCommand::Remove { id } => {
            let ExceptionReport { rule, exception } = client.run(RemoveException { id }).await?;
            let words = format!("{rule} no longer ignores {}", exception.terms());
            print_done(env, &json!({"id": id, "removed": true}), &words)
        }
    }
}

pub(super) async fn add(env: &CommandEnv, client: &Client, add: AddException) -> Result<Exit> {
    let added = client.run(add).await?;
    let words = format!(
        "{}. To undo: auditty exception remove {}",
        added.in_words(),
        added.report.exception.id
    );
    print_done(env, &ExceptionView::from(&added), &words)
}
