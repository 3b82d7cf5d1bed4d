//! `auditty detect`: runs Sigma rules over the log, or over files.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Args;

use crate::cli::answer::terminal_width;
use crate::cli::flags::ReadArgs;
use crate::cli::hint::hint_if_empty;
use crate::cli::output::{note, note_wrapped, print, print_json, print_list, table_time};
use crate::cli::question::with_files;
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::rule_files::load_rules;
use crate::features::alerts::ListRules;
use crate::features::detections::{Detect, detect_in_files, enabled_rules, starter_set};
use crate::features::ingest::{FileSearch, InputFiles};
use crate::model::error::{Error, Result};
use crate::model::query::in_zone;
use crate::model::sigma::{Finding, Findings, Level, LoadedRules, SkipKind, SkippedRule};
use crate::model::text::{count_of_entries, counted, thousands, visible, wrap};

/// Up to this many skipped rules get a line each.
const MAX_NAMED_RULES: usize = 10;
/// On a terminal, a faulty rule with its id, file and reason takes three rows.
const MAX_FAULTS_IN_FULL: usize = 4;

#[derive(Args)]
pub struct DetectArgs {
    /// Sigma files, or folders of them [default: the enabled alert rules, else the starter set]
    #[arg(value_name = "RULES")]
    rules: Vec<PathBuf>,
    /// Try only the entries that match this, such as since:7d
    #[arg(
        long,
        value_name = "FILTER",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    query: String,
    /// Read these files, with no database
    #[arg(long, num_args = 1.., value_name = "LOG")]
    file: Vec<PathBuf>,
    /// The lowest level of rule to run
    #[arg(long, default_value = "informational", ignore_case = true)]
    level: Level,
    /// Also list the rules with no match, and name each rule that is for other logs
    #[arg(long)]
    all: bool,
    /// Print the query that lists each rule's entries
    #[arg(long)]
    queries: bool,
    #[command(flatten)]
    read: ReadArgs,
}

pub async fn run(env: &CommandEnv, args: DetectArgs) -> Result<Exit> {
    refuse_rules_as_logs(&args)?;
    let rules = chosen_rules(env, &args).await?;
    require_a_rule(env, &args, &rules)?;
    let filter = match args.read.timezone {
        Some(zone) => in_zone(&args.query, zone),
        None => args.query.clone(),
    };
    if !args.file.is_empty() {
        let detect = |files: InputFiles, search: FileSearch<'_>| {
            detect_in_files(files, rules, &filter, search)
        };
        return with_files(env, &args.file, &args.read, &filter, detect, |findings| {
            report(env, &args, &findings).map(|()| findings.entries)
        });
    }
    let client = env.client().await?;
    let bar = progress::of_entries("Reading", false);
    let query = filter.clone();
    let findings = client
        .run_with_progress(Detect { rules, query }, &|entries| {
            bar.set_position(entries)
        })
        .await?;
    bar.finish_and_clear();
    report(env, &args, &findings)?;
    hint_if_empty(env, &client, &filter, findings.entries).await;
    Ok(Exit::Success)
}

/// `--file` takes every name after it, so rules that come last would be read as logs.
fn refuse_rules_as_logs(args: &DetectArgs) -> Result<()> {
    if !args.rules.is_empty() || args.file.len() < 2 {
        return Ok(());
    }
    let is_rules = |path: &&PathBuf| {
        let has_yaml_name = path
            .extension()
            .is_some_and(|it| it == "yml" || it == "yaml");
        (has_yaml_name || path.is_dir())
            && load_rules(std::slice::from_ref(*path), Level::default())
                .is_ok_and(|loaded| !loaded.rules.is_empty())
    };
    match args.file.iter().find(is_rules) {
        Some(path) => Err(Error::input(format!(
            "{0} holds Sigma rules, not a log; name it before --file: auditty detect {0} --file LOG",
            path.display()
        ))),
        None => Ok(()),
    }
}

async fn chosen_rules(env: &CommandEnv, args: &DetectArgs) -> Result<LoadedRules> {
    if !args.rules.is_empty() {
        return load_rules(&args.rules, args.level);
    }
    if args.file.is_empty() {
        let reports = env.client().await?.run(ListRules {}).await?;
        if let Some(rules) = enabled_rules(reports, args.level) {
            return Ok(rules);
        }
    }
    note("Running the starter set. Name a folder to run Sigma rules instead.");
    starter_set(args.level)
}

/// A run in which every rule was refused must not look like a clean one.
fn require_a_rule(env: &CommandEnv, args: &DetectArgs, rules: &LoadedRules) -> Result<()> {
    if !rules.rules.is_empty() || rules.skipped.is_empty() {
        return Ok(());
    }
    note_skipped(&rules.skipped, args.all || env.json);
    Err(Error::input("none of these rules can be run"))
}

fn report(env: &CommandEnv, args: &DetectArgs, result: &Findings) -> Result<()> {
    note_skipped(&result.skipped, args.all || env.json);
    let findings = result.findings.iter();
    let shown: Vec<&Finding> = findings.filter(|it| it.matches > 0 || args.all).collect();
    if env.json {
        return result.findings.iter().try_for_each(print_json);
    }
    if !result.skipped.is_empty() && !shown.is_empty() {
        note("");
    }
    match terminal_width() {
        None if !args.queries => print_table(env, &shown)?,
        width => shown
            .iter()
            .try_for_each(|it| print_finding(it, width, args.queries))?,
    }
    note(summary(result, args));
    Ok(())
}

fn print_table(env: &CommandEnv, findings: &[&Finding]) -> Result<()> {
    let row = |finding: &&Finding| {
        [
            finding.info.level.to_string(),
            thousands(finding.matches),
            finding
                .last
                .map(|it| table_time(it.into()))
                .unwrap_or_default(),
            finding.info.title.clone(),
            finding.groups.join("; "),
            finding.info.author.clone().unwrap_or_default(),
            // An alert rule's name is both its title and its id.
            match finding.info.id == finding.info.title {
                true => String::new(),
                false => finding.info.id.clone(),
            },
        ]
    };
    let header = [
        "LEVEL",
        "MATCHES",
        "LAST (UTC)",
        "RULE",
        "FOR",
        "AUTHOR",
        "ID",
    ];
    print_list(env, findings, |_| serde_json::Value::Null, header, row, "").map(drop)
}

/// Titles and authors are too long to share a line of a terminal, and neither may be cut.
fn print_finding(finding: &Finding, width: Option<usize>, with_query: bool) -> Result<()> {
    let start = format!(
        "{:<13} {:>7}  ",
        finding.info.level.to_string(),
        thousands(finding.matches)
    );
    let mut details = Vec::new();
    details.extend(
        finding
            .last
            .map(|it| format!("last {} UTC", table_time(it.into()))),
    );
    details
        .extend((!finding.groups.is_empty()).then(|| format!("for {}", finding.groups.join("; "))));
    details.extend(
        finding
            .info
            .author
            .as_ref()
            .map(|it| format!("rule by {it}")),
    );
    let room = width.map_or(usize::MAX, |width| {
        width.saturating_sub(start.len()).max(20)
    });
    let texts = [&finding.info.title, &details.join(", ")].map(|it| visible(it).into_owned());
    let lines = texts
        .iter()
        .filter(|it| !it.is_empty())
        .flat_map(|it| wrap(it, room));
    for (index, line) in lines.enumerate() {
        let margin = if index == 0 { &start } else { "" };
        print(format_args!("{margin:<0$}{line}", start.len()))?;
    }
    if with_query {
        print(format_args!("{}\n", visible(&finding.query)))?;
    }
    Ok(())
}

fn note_skipped(skipped: &[SkippedRule], names_all: bool) {
    let (for_other_logs, faulty): (Vec<_>, Vec<_>) =
        skipped.iter().partition(|it| it.kind.is_for_other_logs());
    let name = |rule: &&SkippedRule| note_wrapped(&format!("not run: {rule}"));
    match terminal_width() {
        Some(width) if !names_all && faulty.len() > MAX_FAULTS_IN_FULL => {
            note_by_reason(&faulty, width)
        }
        _ => faulty.iter().for_each(name),
    }
    if names_all || for_other_logs.len() <= MAX_NAMED_RULES {
        return for_other_logs.iter().for_each(name);
    }
    let mut by_kind = BTreeMap::new();
    for rule in for_other_logs {
        *by_kind.entry(rule.kind).or_insert(0) += 1;
    }
    for (kind, count) in by_kind {
        let reason = match kind {
            SkipKind::NoEntries => "whose log source has no entries here",
            _ => "for logs that auditty does not read",
        };
        note(format_args!(
            "not run: {} {reason}; --all names them",
            counted(count, "rule", "rules")
        ));
    }
}

/// Many rules share a reason, and a line for each would fill the screen.
fn note_by_reason(skipped: &[&SkippedRule], width: usize) {
    let mut by_reason: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for rule in skipped {
        let name = match &rule.title {
            Some(title) if rule.kind != SkipKind::Invalid || rule.path.is_empty() => title,
            // A mistake is mended in its file.
            _ => &rule.path,
        };
        by_reason.entry(&rule.reason).or_default().push(name);
    }
    for (reason, names) in by_reason {
        wrap(&visible(&format!("not run: {reason}")), width)
            .iter()
            .for_each(note);
        for line in wrap(&visible(&names.join("; ")), width - 4) {
            note(format_args!("    {line}"));
        }
    }
}

fn summary(result: &Findings, args: &DetectArgs) -> String {
    let matched = result.findings.iter().filter(|it| it.matches > 0).count();
    let mut summary = match result.findings.len() as u64 {
        0 => "No rule applies, so nothing was checked.".to_owned(),
        ran => format!(
            "{} ran on {}, and {} matched.",
            counted(ran, "rule", "rules"),
            count_of_entries(result.entries),
            thousands(matched as u64)
        ),
    };
    if !result.skipped.is_empty() {
        summary += &format!(" {} did not run.", thousands(result.skipped.len() as u64));
    }
    if result.below_level > 0 {
        let below = counted(result.below_level as u64, "rule is", "rules are");
        summary += &format!("\n{below} below the level {}.", args.level);
    }
    if matched > 0 && !args.queries {
        summary += "\nTo see the entries, add --queries, and give one to `auditty search`.";
    }
    summary
}
