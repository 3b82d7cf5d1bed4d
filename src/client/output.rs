//! Where an export goes: standard output, or a file that appears only when it is whole.

use std::fs::File;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use crate::features::search::ExportTarget;
use crate::formats::partial_file::PartialFile;
use crate::model::choice::Choice;
use crate::model::error::{Error, Result};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Destination {
    Stdout,
    File { path: PathBuf, replace: bool },
}

impl Destination {
    /// What `--output` means: no file, or `-`, is standard output.
    pub fn replacing(path: Option<PathBuf>) -> Self {
        path.filter(|path| path != "-")
            .map_or(Self::Stdout, |path| Self::File {
                path,
                replace: true,
            })
    }

    /// The report format that the file's extension stands for, if there is one.
    pub fn report_format<F: Choice>(&self) -> Option<F> {
        let Self::File { path, .. } = self else {
            return None;
        };
        let extension = path.extension()?.to_str()?.to_ascii_lowercase();
        F::named(match extension.as_str() {
            "gz" | "tgz" => "evidence",
            "md" => "markdown",
            other => other,
        })
    }
}

impl std::fmt::Display for Destination {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Stdout => formatter.write_str("standard output"),
            Self::File { path, .. } => std::path::absolute(path)
                .as_ref()
                .unwrap_or(path)
                .display()
                .fmt(formatter),
        }
    }
}

/// Where the bytes go. A file is written beside its place, and renamed only when it is whole.
pub(super) struct Output {
    pub writer: Box<dyn Write + Send>,
    pub target: ExportTarget,
    pending: Option<(PartialFile, PathBuf)>,
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    // tempfile's own message would name the temporary file.
    let cause = if error.kind() == io::ErrorKind::NotFound {
        "no such directory".into()
    } else {
        error.kind().to_string()
    };
    Error::input(format!("cannot write {}: {cause}", path.display()))
}

impl Output {
    pub fn open(destination: &Destination) -> Result<Self> {
        let target_with = |is_terminal| ExportTarget {
            name: destination.to_string(),
            is_terminal,
        };
        let Destination::File { path, replace } = destination else {
            return Ok(Self {
                writer: Box::new(io::stdout()),
                target: target_with(io::stdout().is_terminal()),
                pending: None,
            });
        };
        let fail = |error| unwritable(path, &error);
        match fs::metadata(path) {
            Ok(existing) if !existing.is_file() => {
                let device = File::options().write(true).open(path).map_err(fail)?;
                return Ok(Self {
                    target: target_with(device.is_terminal()),
                    writer: Box::new(device),
                    pending: None,
                });
            }
            Ok(_) if !replace => {
                return Err(Error::input(format!(
                    "{} exists; choose another name",
                    path.display()
                )));
            }
            _ => {}
        }
        let target = path
            .canonicalize()
            .or_else(|_| std::path::absolute(path))
            .map_err(fail)?;
        let folder = target.parent().unwrap_or(&target);
        let name = target.file_name().unwrap_or_default().to_string_lossy();
        let partial = PartialFile::create(folder, &format!("{name}.auditty")).map_err(fail)?;
        Ok(Self {
            writer: Box::new(partial.file().try_clone().map_err(fail)?),
            target: target_with(false),
            pending: Some((partial, target)),
        })
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().map_err(Error::output)?;
        let Some((partial, target)) = self.pending else {
            return Ok(());
        };
        partial
            .replace(&target)
            .map_err(|error| unwritable(&target, &error))
    }
}
