//! Imports point down. This reads the source, so it needs no database.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::Regex;

/// From the bottom up. A module may use only those before it, so there can be no cycle.
const LAYERS: &[&str] = &[
    "environment",
    "open_files",
    "model",
    "testing",
    "replay",
    "formats",
    "outbound",
    "storage",
    "supervisor",
    "operation",
    "features/search",
    "features/compaction",
    "features/holds",
    "features/trust",
    "features/recordings",
    "features/integrity",
    "features/webhooks",
    "features/alerts",
    "features/cosigning",
    "features/cases",
    "features/reviews",
    "features/ingest",
    "features/detections",
    "features/retention",
    "features/settings",
    "features/access",
    "features/backup",
    "features/health",
    "features",
    "worker",
    "client",
    "demo",
    "server",
    "tui",
    "cli",
    "fuzz",
    "lib",
    "main",
];

/// Crates that belong to the ways in, with the modules that may use them.
const CONFINED_CRATES: &[(&str, &[&str])] = &[
    ("clap", &["cli"]),
    ("ratatui", &["tui"]),
    ("axum", &["server", "demo"]),
];

static PATH: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)(crate::|(?:super::)+)((?:\w+::)*)(?:(\w+)|\{([\w\s,:*{}]*)\};)").unwrap()
});
static FIRST_NAME: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?-u)(?:^|,)\s*(\w+)").unwrap());

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(source_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// The place in `LAYERS` of a module such as `features/search/page`.
fn layer_of(module: &str) -> usize {
    let holds_it = |layer: &&str| module == *layer || module.starts_with(&format!("{layer}/"));
    let place = LAYERS.iter().position(holds_it);
    place.unwrap_or_else(|| panic!("add {module} to LAYERS"))
}

/// The modules that a module's text names by a `crate::` or `super::` path.
fn modules_used(module: &str, text: &str) -> BTreeSet<String> {
    // An inline test module's `super` is the file itself.
    let tests_begin = text.find("\nmod tests {").unwrap_or(text.len());
    let mut used = BTreeSet::new();
    for path in PATH.captures_iter(text) {
        let mut base: Vec<&str> = Vec::new();
        if &path[1] != "crate::" {
            let is_in_tests = path.get(0).unwrap().start() > tests_begin;
            base = module.split('/').collect();
            base.truncate(base.len() + usize::from(is_in_tests) - path[1].matches("super").count());
        }
        base.extend(path[2].split("::").filter(|part| !part.is_empty()));
        let list = path.get(3).or(path.get(4)).unwrap().as_str();
        for name in FIRST_NAME.captures_iter(list) {
            used.insert([&base[..], &[&name[1]]].concat().join("/"));
        }
    }
    used
}

fn violations(module: &str, text: &str) -> Vec<String> {
    let own = layer_of(module);
    let mut found = Vec::new();
    for used in modules_used(module, text) {
        // The tests of every layer share `testing`.
        if layer_of(&used) > own && !used.starts_with("testing") {
            found.push(format!("{module} uses {used}, which is above it"));
        }
    }
    for (name, allowed) in CONFINED_CRATES {
        if text.contains(&format!("{name}::")) && !allowed.contains(&LAYERS[own]) {
            found.push(format!("{module} uses {name}"));
        }
    }
    found
}

#[test]
fn no_module_uses_one_above_it() {
    let mut found = Vec::new();
    for file in source_files(Path::new("src")) {
        let module = file.strip_prefix("src").unwrap().with_extension("");
        let module = module.to_str().unwrap().trim_end_matches("/mod");
        found.extend(violations(module, &fs::read_to_string(&file).unwrap()));
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn an_upward_import_is_noticed_however_it_is_written() {
    for text in [
        "use crate::features::alerts::AddRule;",
        "use crate::features::{alerts, search};",
        "use super::super::alerts;",
        "let rule = crate::server::serve();",
        "use clap::ValueEnum;",
    ] {
        assert_eq!(violations("features/search/page", text).len(), 1, "{text}");
    }
    assert!(violations("features/search/page", "use crate::model::{chain, json};").is_empty());
}
