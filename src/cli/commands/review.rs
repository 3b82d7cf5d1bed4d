//! `auditty review`: looking at the matches of a query, period after period, and proving it.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde_json::json;

use crate::cli::confirmation::Confirmation;
use crate::cli::output::{note, print, print_done, print_json, print_list, table_time};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::{Client, Destination};
use crate::features::reviews::{
    AddReview, EditReview, GetReviewReport, GroupReview, ListReviews, RemoveReview, ReportFormat,
    ReviewGroup, ReviewSettings, ReviewStatus, ShowReview, SignReview,
};
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::text::{thousands, visible, visible_lines};

#[derive(Subcommand)]
pub enum ReviewCommand {
    /// Have the matches of a query reviewed, period after period
    Add {
        name: String,
        /// A filter, such as @privileged
        #[arg(allow_hyphen_values = true)]
        query: String,
        /// The longest time between two sign-offs, such as 1d or 7d
        #[arg(long, value_name = "DURATION")]
        every: String,
        /// Start at this entry's number, or at what was recorded at this time [default: the whole log]
        #[arg(long, value_name = "SEQ|TIME")]
        from: Option<String>,
        #[command(flatten)]
        options: OptionArgs,
    },
    /// List the reviews, with what waits and when it is due
    List,
    /// Show what waits, by person and action, with what is new first
    Show { name: String },
    /// Sign off what waits, up to an entry
    Sign {
        name: String,
        /// The last entry that you reviewed; `review show` gives it
        #[arg(long, value_name = "SEQ")]
        through: i64,
        /// Sign only if the range has this many matches
        #[arg(long, value_name = "N")]
        count: Option<u64>,
        /// What you found; it stays in the log
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        note: Option<String>,
        /// A case that follows up on it; repeat for more
        #[arg(long, value_name = "NAME")]
        case: Vec<String>,
    },
    /// Write the auditor's report: a row for every period
    Report(ReportArgs),
    /// Change a review; what waits goes on waiting
    Edit {
        name: String,
        /// A filter, such as @privileged
        #[arg(long, allow_hyphen_values = true)]
        query: Option<String>,
        /// The longest time between two sign-offs
        #[arg(long, value_name = "DURATION")]
        every: Option<String>,
        #[command(flatten)]
        options: OptionArgs,
    },
    /// End a review; its sign-offs and its report stay
    Remove {
        name: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(Args)]
pub struct OptionArgs {
    /// Who may sign; repeat for more; '' is anyone with the permission
    #[arg(long, value_name = "USER")]
    reviewer: Vec<String>,
    /// How long after it is due a sign-off is still on time [default: half the period, 1d at most; 0 for a period under 1d]
    #[arg(long, value_name = "DURATION")]
    grace: Option<String>,
    /// Where the overdue alert goes; repeat for more; '' is every email channel
    #[arg(long, value_name = "NAME")]
    channel: Vec<String>,
}

impl OptionArgs {
    fn with(self, query: Option<String>, every: Option<String>) -> ReviewSettings {
        let joined = |names: Vec<String>| (!names.is_empty()).then(|| names.join(","));
        ReviewSettings {
            query,
            every,
            grace: self.grace,
            reviewers: joined(self.reviewer),
            channels: joined(self.channel),
        }
    }
}

#[derive(Args)]
pub struct ReportArgs {
    name: String,
    /// [default: by the output's extension, or else markdown]
    #[arg(long)]
    format: Option<ReportFormat>,
    /// Write this file instead of standard output; it appears only when whole
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Only the periods that ended at this time or later
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only the periods that ended by this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
}

pub async fn run(env: &CommandEnv, command: ReviewCommand) -> Result<Exit> {
    let client = env.client().await?;
    match command {
        ReviewCommand::Add {
            name,
            query,
            every,
            from,
            options,
        } => {
            let add = AddReview {
                name,
                from: from.unwrap_or_default(),
                settings: options.with(Some(query), Some(every)),
            };
            print_status(env, "Added", &client.run(add).await?)
        }
        ReviewCommand::List => list(env, &client).await,
        ReviewCommand::Show { name } if env.json => {
            print_json(&client.run(ShowReview { name }).await?).map(|()| Exit::Success)
        }
        ReviewCommand::Show { name } => show(env, &client, name).await,
        ReviewCommand::Sign {
            name,
            through,
            count,
            note,
            case,
        } => {
            let sign = SignReview {
                name,
                through: Seq(through),
                count,
                note: note.unwrap_or_default(),
                cases: case,
            };
            let signed = client.run(sign).await?;
            print_done(env, &signed, &signed.in_words())
        }
        ReviewCommand::Report(args) => report(env, &client, args).await,
        ReviewCommand::Edit {
            name,
            query,
            every,
            options,
        } => {
            let settings = options.with(query, every);
            let status = client.run(EditReview { name, settings }).await?;
            print_status(env, "Saved", &status)
        }
        ReviewCommand::Remove { name, confirmation } => {
            confirmation.require(&format!(
                "Remove the review {name}? Its sign-offs and its report stay."
            ))?;
            client.run(RemoveReview { name: name.clone() }).await?;
            let removed = json!({"name": name, "removed": true});
            print_done(env, &removed, &format!("Removed {name}."))
        }
    }
}

fn print_status(env: &CommandEnv, verb: &str, status: &ReviewStatus) -> Result<Exit> {
    let mut sentences = vec![format!("{verb} {}. {}", status.name, status.in_words())];
    sentences.extend(status.warnings.iter().cloned());
    print_done(env, status, &sentences.join(" "))
}

async fn list(env: &CommandEnv, client: &Client) -> Result<Exit> {
    let row = |status: &ReviewStatus| {
        [
            status.name.clone(),
            status.state.to_string(),
            table_time(status.due.into()),
            thousands(status.count),
            status.every.to_string(),
            status.reviewers.join(", "),
            status.query.clone(),
        ]
    };
    print_list(
        env,
        &client.run(ListReviews {}).await?,
        |status| json!(status),
        [
            "NAME",
            "STATE",
            "DUE (UTC)",
            "WAITING",
            "EVERY",
            "REVIEWERS",
            "QUERY",
        ],
        row,
        "There is no review. Add one: auditty review add weekly @privileged --every 7d",
    )
}

async fn show(env: &CommandEnv, client: &Client, name: String) -> Result<Exit> {
    let waiting = client.run(GroupReview { name }).await?;
    let status = &waiting.status;
    print(visible(&format!("{}: {}", status.name, status.in_words())))?;
    for warning in &status.warnings {
        print(visible(warning))?;
    }
    if !waiting.silent_sources.is_empty() {
        let names = waiting.silent_sources.join(", ");
        print(visible(&format!("Silent sources: {names}.")))?;
    }
    if !waiting.groups.is_empty() {
        print("")?;
    }
    let header = ["NEW", "PERSON", "ACTION", "COUNT", "FAILED", "LAST (UTC)"];
    print_list(
        env,
        &waiting.groups,
        |group| json!(group),
        header,
        group_row,
        "",
    )?;

    let quoted = |text| shlex::try_quote(text).unwrap_or_default();
    let to_list = format!("auditty search {}", quoted(&status.filter));
    let to_sign = format!(
        "auditty review sign {} --through {} --count {}",
        quoted(&status.name),
        status.to_seq,
        status.count
    );
    print(format_args!("\nTo list them: {}", visible(&to_list)))?;
    print(format_args!("To sign off:  {}", visible(&to_sign)))?;
    Ok(Exit::Success)
}

fn group_row(group: &ReviewGroup) -> [String; 6] {
    let failed = (group.failed > 0).then(|| thousands(group.failed));
    [
        group.new.map(|new| new.to_string()).unwrap_or_default(),
        group.person_in_words(),
        group.action.clone().unwrap_or_default(),
        thousands(group.count),
        failed.unwrap_or_default(),
        table_time(group.last.into()),
    ]
}

async fn report(env: &CommandEnv, client: &Client, args: ReportArgs) -> Result<Exit> {
    let request = GetReviewReport {
        name: args.name,
        since: args.since,
        until: args.until,
    };
    let destination = Destination::replacing(args.output);
    let is_printed = destination == Destination::Stdout;
    if env.json && is_printed && args.format.is_none() {
        let report = client.run(request).await?;
        report.periods.iter().try_for_each(print_json)?;
        for warning in &report.warnings {
            note(visible(warning));
        }
        return Ok(Exit::Success);
    }
    let format = args.format.or_else(|| destination.report_format());
    let format = format.unwrap_or(ReportFormat::Markdown);
    let writing = client.review_report_to(request, format, &destination);
    let written = progress::unless_interrupted(writing).await?;
    if env.json && !is_printed {
        print_json(&written)?;
    } else if !is_printed || format == ReportFormat::Evidence {
        note(visible_lines(&written.in_words(&destination)));
        return Ok(Exit::Success);
    }
    for warning in written.warnings() {
        note(visible(warning));
    }
    Ok(Exit::Success)
}
