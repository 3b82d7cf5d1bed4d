//! One file for each command, with its arguments and its `run`.
//!
//! To add one, write its file, and give it a variant and a line in `Command::run`. Tests then ask
//! for its heading in `help.rs` and an example in `examples.txt`.

mod alert;
mod r#break;
mod case;
mod channel;
mod checkpoint;
mod completions;
mod db;
mod delivery;
mod demo;
mod detect;
mod doctor;
mod erase;
mod evidence;
mod exception;
mod export;
mod facets;
mod format;
mod hold;
mod import;
mod inbox;
mod key;
mod log;
mod man;
mod notify;
mod open;
mod org;
mod policy;
mod purge;
mod query;
mod record;
mod recording;
mod review;
mod rule;
mod rule_file;
mod rule_import;
mod search;
mod serve;
mod show;
mod silence;
mod source;
mod stats;
mod token;
mod track;
mod ui;
mod untrack;
mod user;
mod verify;
mod webhook;
mod witness;
mod worker;

use clap::Subcommand;

use super::dashboard::UiArgs;
use super::examples::QUERY_HELP;
use super::{CommandEnv, Exit};
use crate::model::error::{Error, Result};
use recording::RecordingCommand;

#[derive(Subcommand)]
pub enum Command {
    /// Open the dashboard
    #[command(after_help = QUERY_HELP)]
    Ui(UiArgs),
    /// Open the dashboard on a sample organisation, apart from your data
    Demo(UiArgs),
    /// Open the dashboard on files, and keep nothing
    Open(open::OpenArgs),
    /// Add one entry
    Log(log::LogArgs),
    /// Add the records in files; running it again adds only what is new
    Import(import::ImportArgs),
    /// List the log formats, and print one to start your own from
    #[command(subcommand)]
    Format(format::FormatCommand),
    /// See where entries come from, and whether they still do
    #[command(subcommand)]
    Source(source::SourceCommand),
    /// Log every change to one of the application's tables
    Track(track::TrackArgs),
    /// Stop logging a table's changes
    Untrack(untrack::UntrackArgs),
    /// List matching entries, or count, group and chart them with stages
    #[command(after_help = QUERY_HELP)]
    Search(search::SearchArgs),
    /// Print one entry
    Show(show::ShowArgs),
    /// List every field that matching entries have, with its commonest values
    #[command(after_help = QUERY_HELP)]
    Facets(facets::FacetsArgs),
    /// Run Sigma detection rules over the log, or over files
    Detect(detect::DetectArgs),
    /// Count matching entries by action, resource type and actor
    #[command(after_help = QUERY_HELP)]
    Stats(stats::StatsArgs),
    /// Write matching entries, oldest first; the export is itself logged
    #[command(after_help = QUERY_HELP)]
    Export(export::ExportArgs),
    /// Pin entries, moments, alerts and queries to a timeline, and export it as a report
    #[command(subcommand)]
    Case(case::CaseCommand),
    /// Check that nothing in the log was changed, removed, inserted or moved
    Verify(verify::VerifyArgs),
    /// Sign the log as it is now, and print the checkpoint
    Checkpoint,
    /// Print the key that verifies this log's signatures, or change it
    Key(key::KeyArgs),
    /// Have another server cosign this log, or cosign another's
    #[command(subcommand)]
    Witness(witness::WitnessCommand),
    /// Make an archive of entries that an auditor can check, or check one
    #[command(subcommand)]
    Evidence(evidence::EvidenceCommand),
    /// Review the matches of a query each day or week, and prove that you did
    #[command(subcommand)]
    Review(review::ReviewCommand),
    /// Remove entries or a recording for good, and keep the proof
    Erase(erase::EraseArgs),
    /// Remove the oldest entries, recordings and notifications, and keep the proof
    Purge(purge::PurgeArgs),
    /// Manage legal holds, which stop purges and erasures
    #[command(subcommand)]
    Hold(hold::HoldCommand),
    /// Put damage or a restore on record, so that signing goes on
    #[command(subcommand)]
    Break(r#break::BreakCommand),
    /// Run your shell, or a command, and record its terminal
    Record(record::RecordArgs),
    /// List, play, search, import and export recorded sessions
    #[command(subcommand)]
    Recording(recording::RecordingCommand),
    /// Send entries to other systems, signed and with retries
    #[command(subcommand)]
    Webhook(webhook::WebhookCommand),
    /// See what was sent to webhooks and channels, and send it again
    #[command(subcommand)]
    Delivery(delivery::DeliveryCommand),
    /// Deliver, run rules and clean up, without a screen
    Worker,
    /// Put a notification in the inbox
    Notify(notify::NotifyArgs),
    /// Read your notifications
    #[command(subcommand)]
    Inbox(inbox::InboxCommand),
    /// Manage where alerts reach people: email, Slack, Teams, PagerDuty
    #[command(subcommand)]
    Channel(channel::ChannelCommand),
    /// Manage what raises an alert
    #[command(subcommand)]
    Rule(rule::RuleCommand),
    /// See why an alert fired; acknowledge, silence and resolve it
    #[command(subcommand)]
    Alert(alert::AlertCommand),
    /// Make a rule ignore an actor, a host or an address
    #[command(subcommand)]
    Exception(exception::ExceptionCommand),
    /// Keep alerts from notifying during planned work
    #[command(subcommand)]
    Silence(silence::SilenceCommand),
    /// Check the database, the key, workers, the queue and jobs
    Doctor,
    /// Save queries under a name, for use as @name
    #[command(subcommand)]
    Query(query::QueryCommand),
    /// Show or change what this organisation redacts, flags and keeps
    #[command(subcommand)]
    Policy(policy::PolicyCommand),
    /// Serve the HTTP API and remote dashboards, and run a worker
    Serve(serve::ServeArgs),
    /// Manage who is a member, and in what role
    #[command(subcommand)]
    User(user::UserCommand),
    /// Manage the tokens that let people and programs in
    #[command(subcommand)]
    Token(token::TokenCommand),
    /// Manage organisations; each has its own log
    #[command(subcommand)]
    Org(org::OrgCommand),
    /// Look after the database
    #[command(subcommand)]
    Db(db::DbCommand),
    /// Print a completion script for a shell
    Completions(completions::CompletionsArgs),
    /// Print the man page
    Man(man::ManArgs),
}

impl Command {
    pub async fn run(self, env: &CommandEnv) -> Result<Exit> {
        if env.all_orgs && !matches!(self, Self::Search(_) | Self::Facets(_) | Self::Stats(_)) {
            return Err(Error::input(
                "--all-orgs works with search, facets and stats; for this command choose one with --org",
            ));
        }
        match self {
            Self::Ui(args) => ui::run(env, args).await,
            Self::Demo(args) => demo::run(env, args).await,
            Self::Open(args) => open::run(env, args).await,
            Self::Log(args) => log::run(env, args).await,
            Self::Import(args) => import::run(env, args).await,
            Self::Format(command) => format::run(env, command),
            Self::Source(command) => source::run(env, command).await,
            Self::Track(args) => track::run(env, args).await,
            Self::Untrack(args) => untrack::run(env, args).await,
            Self::Search(args) => search::run(env, args).await,
            Self::Show(args) => show::run(env, args).await,
            Self::Facets(args) => facets::run(env, args).await,
            Self::Detect(args) => detect::run(env, args).await,
            Self::Stats(args) => stats::run(env, args).await,
            Self::Export(args) => export::run(env, args).await,
            Self::Case(command) => case::run(env, command).await,
            Self::Verify(args) => verify::run(env, args).await,
            Self::Checkpoint => checkpoint::run(env).await,
            Self::Key(args) => key::run(env, args).await,
            Self::Witness(command) => witness::run(env, command).await,
            Self::Evidence(command) => evidence::run(env, command).await,
            Self::Erase(args) => erase::run(env, args).await,
            Self::Purge(args) => purge::run(env, args).await,
            Self::Review(command) => review::run(env, command).await,
            Self::Hold(command) => hold::run(env, command).await,
            Self::Break(command) => r#break::run(env, command).await,
            Self::Record(args) => record::run(env, args).await,
            Self::Recording(command) => recording::run(env, command).await,
            Self::Webhook(command) => webhook::run(env, command).await,
            Self::Delivery(command) => delivery::run(env, command).await,
            Self::Worker => worker::run(env).await,
            Self::Notify(args) => notify::run(env, args).await,
            Self::Inbox(command) => inbox::run(env, command).await,
            Self::Channel(command) => channel::run(env, command).await,
            Self::Rule(command) => rule::run(env, command).await,
            Self::Alert(command) => alert::run(env, command).await,
            Self::Exception(command) => exception::run(env, command).await,
            Self::Silence(command) => silence::run(env, command).await,
            Self::Doctor => doctor::run(env).await,
            Self::Query(command) => query::run(env, command).await,
            Self::Policy(command) => policy::run(env, command).await,
            Self::Serve(args) => serve::run(env, args).await,
            Self::User(command) => user::run(env, command).await,
            Self::Token(command) => token::run(env, command).await,
            Self::Org(command) => org::run(env, command).await,
            Self::Db(command) => db::run(env, command).await,
            Self::Completions(args) => completions::run(args),
            Self::Man(args) => man::run(args),
        }
    }

    /// Whether it runs until it is stopped, with no user at a terminal.
    pub fn is_daemon(&self) -> bool {
        matches!(self, Self::Worker | Self::Serve(_))
    }

    pub fn opens_dashboard(&self) -> bool {
        matches!(
            self,
            Self::Ui(_)
                | Self::Demo(_)
                | Self::Open(_)
                | Self::Recording(RecordingCommand::Play { .. } | RecordingCommand::Watch { .. })
        )
    }
}
