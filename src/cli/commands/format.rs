//! `auditty format`: lists the log formats, prints their mappings, and runs their examples.

use clap::Subcommand;
use serde_json::json;

use crate::cli::output::{print, print_json, print_list};
use crate::cli::{CommandEnv, Exit};
use crate::formats::ListedFormat;
use crate::model::error::{Error, Result};
use crate::model::text::visible;

#[derive(Subcommand)]
pub enum FormatCommand {
    /// List the formats: the built-in ones, and those in the config
    List,
    /// Print a format's mapping, ready to paste into the config
    Show { name: String },
    /// Check that the examples in a mapping give the fields that they state
    Test {
        /// [default: every format in the config]
        name: Option<String>,
    },
}

pub fn run(env: &CommandEnv, command: FormatCommand) -> Result<Exit> {
    let own = &env.config.formats;
    match command {
        FormatCommand::List => print_list(
            env,
            &ListedFormat::all(own),
            summary,
            ["NAME", "DEFINED BY", "READS"],
            |format| [format.name, format.defined_by, format.title].map(String::from),
            "",
        ),
        FormatCommand::Show { name } => show(env, &ListedFormat::named(own, &name)?),
        FormatCommand::Test { name: Some(name) } => test(env, &[ListedFormat::named(own, &name)?]),
        FormatCommand::Test { name: None } if own.is_empty() => Err(Error::input(
            "the config has no [formats.NAME] to test; `auditty format show okta` prints one to start from",
        )),
        FormatCommand::Test { name: None } => {
            let mut formats = ListedFormat::all(own);
            formats.retain(|format| own.contains_key(format.name));
            test(env, &formats)
        }
    }
}

fn summary(format: &ListedFormat<'_>) -> serde_json::Value {
    json!({"name": format.name, "title": format.title, "defined_by": format.defined_by})
}

fn show(env: &CommandEnv, format: &ListedFormat<'_>) -> Result<Exit> {
    if env.json {
        let mut shown = summary(format);
        shown["mapping"] = json!(format.mapping);
        shown["toml"] = json!(format.mapping.map(|_| format.toml()));
        print_json(&shown)?;
    } else {
        let toml = format.toml();
        toml.lines().try_for_each(|line| print(visible(line)))?;
    }
    Ok(Exit::Success)
}

fn test(env: &CommandEnv, formats: &[ListedFormat<'_>]) -> Result<Exit> {
    let mut failed = Vec::new();
    for format in formats {
        let name = format.name;
        let mapping = format.mapping.ok_or_else(|| {
            Error::input(format!("{name} is read by code, so it has no examples"))
        })?;
        let report = mapping.test();
        if env.json {
            let (examples, failures) = (report.examples, &report.failures);
            print_json(&json!({"name": name, "examples": examples, "failures": failures}))?;
        } else {
            for line in report.lines() {
                print(visible(&format!("{name}: {line}")))?;
            }
        }
        failed.extend((!report.failures.is_empty()).then_some(name));
    }
    if failed.is_empty() {
        return Ok(Exit::Success);
    }
    Err(Error::input(format!(
        "examples fail in {}",
        failed.join(", ")
    )))
}
