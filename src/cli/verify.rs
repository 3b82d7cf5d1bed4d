//! `verify`.

use crate::client::views;

use super::output::{print, print_aligned, print_json};
use super::proof_args::VerifyArgs;
use super::{Context, Ending, progress};
use crate::domain::error::Result;
use crate::domain::text::{thousands, visible};
use crate::domain::verify::Report;
use crate::service::{Trusted, verify_file};

pub async fn verify(context: &Context, args: VerifyArgs) -> Result<Ending> {
    let trusted = Trusted::read(&args.checkpoint, args.key)?;
    let report = match &args.file {
        Some(path) => {
            let bar = progress::of_entries("Verifying", false);
            verify_file(path, &trusted, &mut |step| {
                progress::advance(&bar, step);
                true
            })?
        }
        None => {
            let service = context.client().await?;
            let bar = progress::of_entries("Verifying", true);
            service.verify(args.full, &trusted, &|step| progress::advance(&bar, step)).await?
        }
    };
    let ending = if report.is_ok() { Ending::Done } else { Ending::CheckFailed };
    ending.after(if context.json {
        print_json(&views::verification(&report))
    } else {
        print_for_people(&report, args.file.is_some())
    })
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
    report.remarks().iter().try_for_each(|remark| print(visible(remark)))?;
    if report.is_ok() && report.entries > 0 {
        print(format_args!("Head: #{} {}", report.last, report.head))?;
        if is_file && report.checkpoint != Some(report.last) {
            print(
                "A file cannot vouch for its own last line: compare that hash with one that you trust.",
            )?;
        }
    }
    Ok(())
}
