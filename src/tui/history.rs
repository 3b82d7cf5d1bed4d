//! The file of filters that were typed before. Losing it is no reason to disturb anyone.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::service::create_data_dir;

const MOST_KEPT: usize = 500;

/// The oldest first.
pub fn load(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap_or_default();
    let mut filters: Vec<String> = text.lines().map(str::to_owned).collect();
    let surplus = filters.len().saturating_sub(MOST_KEPT);
    filters.drain(..surplus);
    if surplus > MOST_KEPT {
        let _ = fs::write(path, filters.join("\n") + "\n");
    }
    filters
}

pub fn append(path: &Path, filter: &str) {
    let _ = path.parent().map(create_data_dir);
    // People search for leaked secrets, so only its owner may read this.
    let file = File::options().create(true).append(true).mode(0o600).open(path);
    let _ = file.and_then(|mut file| file.write_all(format!("{filter}\n").as_bytes()));
}
