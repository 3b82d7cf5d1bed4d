//! The files of `assets/migrations`, built into the program.

macro_rules! files {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("../../assets/migrations/", $name, ".sql")))),*]
    };
}

/// Each migration's name and its SQL.
pub const FILES: &[(&str, &str)] = files![
    "0001_log",
    "0002_recordings",
    "0003_deliveries",
    "0004_alerts",
    "0005_teams",
    "0006_sources",
    "0007_proof",
    "0008_masked_inbox",
    "0009_holds",
    "0010_recording_erasure",
    "0011_token_makers",
    "0012_job_retries",
    "0013_streams",
    "0014_stalled_sessions",
    "0015_blocks",
    "0016_query_stages",
    "0017_saved_layouts",
    "0018_case_permissions",
    "0019_reviews",
    "0021_silences",
    "0024_token_lookup",
    "0025_vacuum",
    "0026_cosigning",
    "0027_witnesses",
    "0029_desktop_files",
    "0030_sending_hosts",
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_is_listed() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/migrations");
        let mut found: Vec<String> = std::fs::read_dir(folder)
            .unwrap()
            .map(|file| file.unwrap().file_name().into_string().unwrap())
            .collect();
        found.sort();
        let listed: Vec<String> = FILES
            .iter()
            .map(|(name, _)| format!("{name}.sql"))
            .collect();
        assert_eq!(listed, found);
    }
}
