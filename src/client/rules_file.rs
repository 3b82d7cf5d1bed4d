//! Reading and writing the user's rules file.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use super::Client;
use super::output::{Destination, Output};
use crate::features::alerts::{AppliedRules, ApplyRules, ExportRules, MAX_RULES_FILE_BYTES};
use crate::model::error::{Error, Result};
use crate::model::text::visible_lines;

/// A file's text. `-` is standard input.
pub fn read_rules_file(path: &Path) -> Result<String> {
    let unreadable = |error| Error::input(format!("cannot read {}: {error}", path.display()));
    let input: Box<dyn Read> = if path == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(unreadable)?)
    };
    let mut bytes = Vec::new();
    let mut limited = input.take(MAX_RULES_FILE_BYTES as u64 + 1);
    limited.read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > MAX_RULES_FILE_BYTES {
        return Err(Error::TooLarge(format!(
            "{}: a rules file can have {} MiB",
            path.display(),
            MAX_RULES_FILE_BYTES >> 20
        )));
    }
    String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = valid.split(|byte| *byte == b'\n').count();
        Error::input(format!(
            "{}: line {line}: this is not UTF-8",
            path.display()
        ))
    })
}

impl Client {
    /// A mistake in the file is reported with the file's `path`.
    pub async fn apply_rules(&self, path: &Path, apply: ApplyRules) -> Result<AppliedRules> {
        self.run(apply).await.map_err(|error| match error {
            Error::Input(mistakes) => Error::input(format!("{}: {mistakes}", path.display())),
            other => other,
        })
    }

    pub async fn export_rules(&self, destination: &Destination) -> Result<()> {
        let mut text = self.run(ExportRules {}).await?;
        let mut output = Output::open(destination)?;
        if output.target.is_terminal {
            text = visible_lines(&text);
        }
        let written = output.writer.write_all(text.as_bytes());
        written.map_err(Error::output)?;
        output.finish()
    }
}
