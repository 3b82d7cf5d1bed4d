//! `auditty rule`: what raises an alert.

use clap::{Args, Subcommand};
use serde_json::json;

use super::rule_file::{self, RuleFileCommand};
use super::rule_import::{self, ImportRulesArgs};
use crate::cli::answer::terminal_width;
use crate::cli::confirmation::Confirmation;
use crate::cli::endpoints::warn_if_no_worker;
use crate::cli::flags::commas;
use crate::cli::output::{
    note, print, print_done, print_facts, print_json, print_list, table_time, widths,
};
use crate::cli::{CommandEnv, Exit};
use crate::client::{Client, views};
use crate::features::alerts::{
    AddRule, EditRule, ListRules, RemoveRule, RuleReport, SetRuleActive, TestRule,
};
use crate::model::alerting::Severity;
use crate::model::alerting::alert::Alert;
use crate::model::alerting::rule::{Rule, RuleChanges};
use crate::model::error::Result;
use crate::model::text::{clip, cut, thousands, visible};
use crate::model::time::Period;

/// Where `rule list` has a rule's condition.
const CONDITION_COLUMN: usize = 4;
const MIN_CONDITION_WIDTH: usize = 20;

#[derive(Subcommand)]
pub enum RuleCommand {
    /// Alert on matches, distinct or new values, a sequence, an absence, or a metric
    Add {
        name: String,
        #[command(flatten)]
        settings: RuleSettings,
    },
    /// Make live rules of Sigma rules, or update them
    Import(ImportRulesArgs),
    /// List the rules, with their state
    List,
    /// Show all about a rule, with its exceptions
    Show { name: String },
    /// Change the settings that are given; empty text clears one
    Edit {
        name: String,
        /// A new name
        #[arg(long = "name", value_name = "NAME")]
        rename: Option<String>,
        #[command(flatten)]
        settings: RuleSettings,
    },
    /// Show what it would have fired on; nobody is told
    Test {
        name: String,
        /// How far to look back
        #[arg(long, value_name = "DURATION", default_value = "7d")]
        since: Period,
    },
    /// Start it again, from now on
    Enable { name: String },
    /// Stop it, and resolve its alerts
    Disable { name: String },
    /// Delete it, and resolve its alerts
    Remove {
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    #[command(flatten)]
    File(RuleFileCommand),
}

#[derive(Args)]
pub struct RuleSettings {
    /// The entries to watch for
    #[arg(long, allow_hyphen_values = true)]
    query: Option<String>,
    /// Fire at this many within the window [default: 1]
    #[arg(long, value_name = "N")]
    count: Option<String>,
    /// The time to count in; a whole one without an occurrence resolves the alert
    #[arg(long, value_name = "DURATION")]
    window: Option<String>,
    /// Fire when nothing has matched for this long
    #[arg(long, value_name = "DURATION")]
    absent: Option<String>,
    /// Count the different values of this field, not the matches
    #[arg(long, value_name = "FIELD")]
    distinct: Option<String>,
    /// Fire on a value, or a combination of values, that has not been seen lately
    #[arg(long, value_name = "FIELD[,FIELD]")]
    new: Option<String>,
    /// How far back the log counts as seen, for --new [default: 30d]
    #[arg(long, value_name = "DURATION")]
    learn: Option<String>,
    /// Fire when this follows --count matches of --query within the window
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    then: Option<String>,
    /// Count, or wait, for each value of these fields by itself
    #[arg(long, value_name = "FIELD[,FIELD]")]
    group_by: Option<String>,
    /// Fire for each series that this gives
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    promql: Option<String>,
    /// Only once it has given it for this long
    #[arg(long = "for", value_name = "DURATION")]
    lasting: Option<String>,
    /// How much it matters [default: medium]
    #[arg(long, ignore_case = true)]
    severity: Option<Severity>,
    /// A channel to tell, besides the inbox
    #[arg(long, value_name = "NAME")]
    channel: Vec<String>,
    /// Tell again this often until it is acknowledged, or never [default: 4h]
    #[arg(long, value_name = "DURATION")]
    renotify: Option<String>,
    /// Escalate at this many occurrences
    #[arg(long, value_name = "N")]
    escalate_after: Option<String>,
    /// The channels to tell then
    #[arg(long, value_name = "NAME", num_args = 1..)]
    escalate_to: Vec<String>,
    /// What it watches for and why, for whoever gets the alert
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Who wrote it; its alerts name them
    #[arg(long, value_name = "NAME")]
    author: Option<String>,
}

impl RuleSettings {
    pub fn changes(self, name: Option<String>) -> RuleChanges {
        RuleChanges {
            name,
            query: self.query,
            count: self.count,
            window: self.window,
            absent: self.absent,
            group_by: self.group_by,
            distinct: self.distinct,
            new: self.new,
            learn: self.learn,
            then: self.then,
            correlation: None,
            promql: self.promql,
            lasting: self.lasting,
            severity: self.severity,
            channels: commas(self.channel),
            renotify: self.renotify,
            escalate_after: self.escalate_after,
            escalate_to: commas(self.escalate_to),
            description: self.description,
            author: self.author,
            false_positives: None,
        }
    }
}

pub async fn run(env: &CommandEnv, command: RuleCommand) -> Result<Exit> {
    let client = &env.client().await?;
    match command {
        RuleCommand::File(command) => rule_file::run(env, client, command).await,
        RuleCommand::Show { name } => {
            let report = client.rule_report(&name).await?;
            if env.json {
                print_json(&views::RuleDetailView::from(&report))?;
            } else {
                print(visible(&report.rule.name))?;
                print_facts(&report.facts())?;
            }
            Ok(Exit::Success)
        }
        RuleCommand::Add { name, settings } => {
            let changes = settings.changes(Some(name));
            let report = client.run(AddRule { changes }).await?;
            print_rule(env, client, report, "Added").await
        }
        RuleCommand::Import(args) => rule_import::run(env, client, args).await,
        RuleCommand::Edit {
            name,
            rename,
            settings,
        } => {
            let changes = settings.changes(rename);
            let report = client.run(EditRule { name, changes }).await?;
            print_rule(env, client, report, "Saved").await
        }
        RuleCommand::Enable { name } => {
            let report = client.run(SetRuleActive { name, active: true }).await?;
            print_rule(env, client, report, "Enabled").await
        }
        RuleCommand::Disable { name } => {
            let report = client
                .run(SetRuleActive {
                    name,
                    active: false,
                })
                .await?;
            print_rule(env, client, report, "Disabled").await
        }
        RuleCommand::Remove { name, confirmation } => {
            if !confirmation.yes {
                confirmation.require(&client.rule_report(&name).await?.removal_question())?;
            }
            client.run(RemoveRule { name: name.clone() }).await?;
            print_done(
                env,
                &json!({"name": name, "removed": true}),
                &format!("Removed {name}."),
            )
        }
        RuleCommand::List => {
            let row = |report: &RuleReport| {
                let RuleReport {
                    rule,
                    channels,
                    error,
                    ..
                } = report;
                [
                    rule.name.clone(),
                    report.state().into(),
                    rule.severity.to_string(),
                    channels.join(","),
                    brief_condition(rule),
                    error.clone().unwrap_or_default(),
                ]
            };
            let header = [
                "NAME",
                "STATE",
                "SEVERITY",
                "CHANNELS",
                "CONDITION",
                "ERROR",
            ];
            let reports = client.run(ListRules {}).await?;
            let rows: Vec<_> = reports.iter().map(row).collect();
            let room = room_for_condition(header, &rows);
            let fitted_row = |report: &RuleReport| {
                let mut cells = row(report);
                if let Some(room) = room {
                    cells[CONDITION_COLUMN] = cut(&cells[CONDITION_COLUMN], room);
                }
                cells
            };
            print_list(
                env,
                &reports,
                views::rule,
                header,
                fitted_row,
                "No rules yet: `auditty rule starter` turns on the starter set, and `auditty rule add` adds your own.",
            )
        }
        RuleCommand::Test { name, since } => {
            let trial = client
                .run(TestRule {
                    name,
                    period: since,
                })
                .await?;
            let row = |alert: &Alert| {
                let end = alert.resolved_at.map_or("still firing".into(), table_time);
                [
                    table_time(alert.fired_at),
                    end,
                    alert.group.clone(),
                    thousands(alert.occurrences),
                    alert.detail.clone(),
                ]
            };
            let to_json = |alert: &Alert| {
                let mut fields = views::alert(alert);
                fields.as_object_mut().map(|fields| fields.remove("id"));
                fields
            };
            note(format_args!("{}.", trial.summary()));
            if let Some(author) = trial.author() {
                note(format_args!("Rule by {}", visible(author)));
            }
            print_list(
                env,
                &trial.alerts,
                to_json,
                ["FIRED (UTC)", "RESOLVED", "GROUP", "TIMES", "LAST"],
                row,
                "",
            )
        }
    }
}

/// What a terminal has left for the condition, so that each rule takes one row.
fn room_for_condition(header: [&str; 6], rows: &[[String; 6]]) -> Option<usize> {
    let before = widths(rows).into_iter().zip(header).take(CONDITION_COLUMN);
    let shown = before.filter(|(width, _)| *width > 0);
    let used: usize = shown.map(|(width, title)| width.max(title.len()) + 2).sum();
    let room = terminal_width()?.saturating_sub(used);
    Some(room.max(MIN_CONDITION_WIDTH))
}

/// A translated Sigma rule can fill pages. `rule show` has it whole.
fn brief_condition(rule: &Rule) -> String {
    let condition = rule.condition.describe();
    match rule.origin.sigma() {
        Some(_) => clip(&condition, 60).into(),
        None => condition,
    }
}

/// Says what was done to a rule, and warns if nothing will evaluate it.
async fn print_rule(
    env: &CommandEnv,
    client: &Client,
    report: RuleReport,
    verb: &str,
) -> Result<Exit> {
    let rule = &report.rule;
    print_done(
        env,
        &views::rule(&report),
        &format!("{verb} {} ({}).", rule.name, brief_condition(rule)),
    )?;
    if rule.condition.query().is_none()
        && client.local().is_some()
        && env.config.prometheus.url.is_none()
    {
        note(
            "This config names no Prometheus; only a worker with a url under [prometheus] evaluates the rule.",
        );
    }
    if rule.hides_commands {
        note("It does not see recorded commands, since that needs session_recordings.view.");
    }
    if rule.active {
        warn_if_no_worker(client).await;
    }
    Ok(Exit::Success)
}
