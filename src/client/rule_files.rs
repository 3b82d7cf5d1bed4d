//! Reading Sigma rules from the user's own files and folders.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use crate::model::error::{Error, Result};
use crate::model::sigma::{self, Level, LoadedRules, MAX_FILE_BYTES, RuleFile};

const MAX_TOTAL_BYTES: usize = 64 << 20;

/// Loads each file, and each `.yml` or `.yaml` file under each folder.
pub fn load_rules(paths: &[PathBuf], lowest: Level) -> Result<LoadedRules> {
    let mut files = Vec::new();
    let mut seen = HashSet::new();
    let mut total_bytes = 0;
    for given in paths {
        for path in files_under(given)? {
            // A pipe has no such name.
            if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
                continue;
            }
            let text = read(&path).map_err(|error| Error::unreadable(&path, &error))?;
            total_bytes += text.len();
            if total_bytes > MAX_TOTAL_BYTES {
                let limit = MAX_TOTAL_BYTES >> 20;
                return Err(Error::input(format!(
                    "the files of rules can have {limit} MB together; name fewer"
                )));
            }
            let path = path.display().to_string();
            files.push(RuleFile { path, text });
        }
    }
    Ok(sigma::load(&files, lowest))
}

fn files_under(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    // A checkout has workflows in `.github`.
    let is_hidden =
        |it: &DirEntry| it.depth() > 0 && it.file_name().as_encoded_bytes().starts_with(b".");
    let is_yaml = |path: &Path| {
        path.extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("yml") || it.eq_ignore_ascii_case("yaml"))
    };
    let mut files = Vec::new();
    let walk = WalkDir::new(path).follow_links(true).sort_by_file_name();
    for entry in walk.into_iter().filter_entry(|it| !is_hidden(it)) {
        match entry {
            Ok(entry) if entry.file_type().is_file() && is_yaml(entry.path()) => {
                files.push(entry.into_path())
            }
            Ok(_) => {}
            // A link back to a folder above holds nothing new.
            Err(error) if error.loop_ancestor().is_some() => {}
            Err(error) => return Err(Error::input(format!("cannot read the rules: {error}"))),
        }
    }
    if files.is_empty() {
        return Err(Error::input(format!(
            "{} holds no Sigma rules: there is no .yml or .yaml file in it",
            path.display()
        )));
    }
    Ok(files)
}

/// Reads one byte past the limit, for which the file is then refused.
fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_FILE_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    // This follows a byte order mark, which Windows' editors write for UTF-16.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let is_cut = bytes.len() > MAX_FILE_BYTES;
    Ok(if is_cut {
        String::from_utf8_lossy(&bytes)
    } else {
        text
    }
    .into_owned())
}
