//! `auditty verify`: checks the log, or an exported chain.

use std::path::PathBuf;

use clap::Args;

use crate::cli::output::{print, print_aligned, print_json};
use crate::cli::{CommandEnv, Exit, progress};
use crate::client::views;
use crate::features::integrity::{Verify, verify_file};
use crate::features::trust::{RequiredWitness, TrustAnchors};
use crate::model::error::{Error, Result};
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::PublicKey;
use crate::model::text::{thousands, visible};
use crate::model::verify::VerifyReport;

#[derive(Args)]
pub struct VerifyArgs {
    /// Also read every recording, and rebuild the whole search index to compare it
    #[arg(long)]
    full: bool,
    /// Check an archive, or the output of `export --format chain`, with no database
    #[arg(long, value_name = "CHAIN")]
    file: Option<PathBuf>,
    /// The log must extend this checkpoint, besides the last one on this machine
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
    /// Trust only this key, and those that it has vouched for
    #[arg(long, value_name = "VKEY")]
    key: Vec<PublicKey>,
    /// Ask this witness what it holds, and fail unless it has cosigned this history
    #[arg(long, value_name = "WITNESS_KEY")]
    witness: Vec<WitnessKey>,
    /// Ask it here, and not at the URL in the database; give one for each --witness
    #[arg(
        long,
        value_name = "URL",
        requires = "witness",
        conflicts_with = "file"
    )]
    witness_url: Vec<String>,
}

fn required_witnesses(keys: Vec<WitnessKey>, urls: Vec<String>) -> Result<Vec<RequiredWitness>> {
    if !urls.is_empty() && urls.len() != keys.len() {
        let mistake = "give one --witness-url for each --witness, in the same order";
        return Err(Error::input(mistake));
    }
    let mut urls = urls.into_iter();
    let required = keys.into_iter().map(|key| RequiredWitness {
        key,
        url: urls.next(),
    });
    Ok(required.collect())
}

pub async fn run(env: &CommandEnv, args: VerifyArgs) -> Result<Exit> {
    let trusted = TrustAnchors {
        witnesses: required_witnesses(args.witness, args.witness_url)?,
        ..TrustAnchors::read(&args.checkpoint, args.key)?
    };
    let report = match &args.file {
        Some(path) => {
            let bar = progress::of_entries("Verifying", false);
            verify_file(path, &trusted, &mut |step| {
                progress::advance(&bar, step);
                true
            })?
        }
        None => {
            let client = env.client().await?;
            let bar = progress::of_entries("Verifying", true);
            let verify = Verify {
                full: args.full,
                trusted,
            };
            client
                .run_with_progress(verify, &|step| progress::advance(&bar, step))
                .await?
        }
    };
    let exit = Exit::of_check(report.is_ok());
    exit.after(if env.json {
        print_json(&views::verification(&report))
    } else {
        print_for_people(&report, args.file.is_some())
    })
}

fn print_for_people(report: &VerifyReport, is_file: bool) -> Result<()> {
    print_aligned(
        report
            .problems
            .iter()
            .map(|problem| [problem.label(), problem.kind().into(), problem.detail()]),
    )?;
    if report.unlisted > 0 {
        print(format_args!("and {} more", thousands(report.unlisted)))?;
    }
    print(format_args!(
        "{}: {}.",
        if report.is_ok() { "OK" } else { "FAILED" },
        report.verdict()
    ))?;
    report
        .remarks()
        .iter()
        .try_for_each(|remark| print(visible(remark)))?;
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
