//! `verify`.

use serde::Serialize;

use super::args::VerifyArgs;
use super::output::{print, print_aligned, print_json};
use super::{Context, Ending, progress};
use crate::domain::chain::Seq;
use crate::domain::error::Result;
use crate::domain::text::thousands;
use crate::domain::verify::{Cause, Problem, Report};
use crate::service::verify_file;

/// In JSON a run of entries is spelled out, each by itself, until this many are.
const MOST_SPELLED_OUT: u64 = 10_000;

#[derive(Serialize)]
struct Printed<'a> {
    ok: bool,
    entries: u64,
    head: &'a str,
    first_seq: Option<Seq>,
    last_seq: Seq,
    problems: Vec<PrintedProblem>,
    unlisted: u64,
}

#[derive(Serialize)]
struct PrintedProblem {
    seq: Seq,
    kind: &'static str,
    detail: String,
    /// The end of a run that is too long to spell out.
    #[serde(skip_serializing_if = "Option::is_none")]
    through: Option<Seq>,
}

pub async fn verify(context: &Context, args: VerifyArgs) -> Result<Ending> {
    let report = match &args.file {
        Some(path) => {
            let bar = progress::of_entries("Verifying", false);
            verify_file(path, &mut |step| {
                progress::advance(&bar, step);
                true
            })?
        }
        None => {
            let service = context.service().await?;
            let bar = progress::of_entries("Verifying", true);
            service.verify(args.full, &|step| progress::advance(&bar, step)).await?
        }
    };
    let ending = if report.is_ok() { Ending::Done } else { Ending::CheckFailed };
    ending.after(if context.json {
        print_json(&printed(&report))
    } else {
        print_for_people(&report, args.file.is_some())
    })
}

fn printed(report: &Report) -> Printed<'_> {
    let print = |problem: &Problem| PrintedProblem {
        seq: problem.first,
        kind: problem.kind(),
        detail: problem.detail(),
        through: Some(problem.last).filter(|last| *last != problem.first),
    };
    let mut problems = Vec::new();
    for run in &report.problems {
        if run.cause == Cause::Index
            || run.entries().saturating_add(problems.len() as u64) > MOST_SPELLED_OUT
        {
            problems.push(print(run));
        } else {
            let each = (run.first.0..=run.last.0).map(|seq| Problem {
                first: Seq(seq),
                last: Seq(seq),
                cause: run.cause.clone(),
            });
            problems.extend(each.map(|problem| print(&problem)));
        }
    }
    let Report { entries, first, last, unlisted, .. } = *report;
    Printed {
        ok: report.is_ok(),
        entries,
        head: &report.head,
        first_seq: first,
        last_seq: last,
        problems,
        unlisted,
    }
}

fn print_for_people(report: &Report, is_file: bool) -> Result<()> {
    print_aligned(
        report
            .problems
            .iter()
            .map(|problem| [problem.label(), problem.kind().into(), problem.detail()]),
    )?;
    if report.unlisted > 0 {
        print(format_args!("and {} more", thousands(report.unlisted)))?;
    }
    print(format_args!("{}: {}.", if report.is_ok() { "OK" } else { "FAILED" }, report.verdict()))?;
    if report.is_ok() && report.entries > 0 {
        print(format_args!("Head: #{} {}", report.last, report.head))?;
        if is_file {
            print(
                "A file cannot vouch for its own last line: compare that hash with one that you trust.",
            )?;
        }
    }
    Ok(())
}
