//! The checkpoints and keys that a user supplies for a verification.

use std::io::Read;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::formats::open::open;
use crate::model::error::{Error, Result};
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::{Note, PublicKey};
use crate::model::verify::{Anchor, AnchorOrigin, ProofVerifier};

const MAX_CHECKPOINT_FILE_BYTES: u64 = 1 << 20;

/// Checkpoints and keys from outside the database, which the log must agree with.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TrustAnchors {
    /// Signed checkpoints that the log must extend.
    pub checkpoints: Vec<Note>,
    /// If any are given, no other key is trusted at the start.
    pub keys: Vec<PublicKey>,
    #[serde(default)]
    pub witnesses: Vec<RequiredWitness>,
}

/// A witness that must vouch for the log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RequiredWitness {
    pub key: WitnessKey,
    /// Where to ask it, in place of the URL that the database holds.
    #[serde(default)]
    pub url: Option<String>,
}

impl TrustAnchors {
    /// Reads one checkpoint from each file.
    pub fn read(checkpoints: &[PathBuf], keys: Vec<PublicKey>) -> Result<Self> {
        let checkpoints = checkpoints
            .iter()
            .map(|path| read_checkpoint(path))
            .collect::<Result<_>>()?;
        Ok(Self {
            checkpoints,
            keys,
            witnesses: Vec::new(),
        })
    }

    /// Makes the verifier check the log against these checkpoints.
    pub fn add_to(&self, verifier: &mut ProofVerifier) {
        for note in &self.checkpoints {
            add_checkpoint_anchor(verifier, note, AnchorOrigin::Given);
        }
    }
}

/// Makes the verifier check the log against `note`. Does nothing if the note is not a checkpoint.
pub fn add_checkpoint_anchor(verifier: &mut ProofVerifier, note: &Note, origin: AnchorOrigin) {
    if let Some(checkpoint) = Checkpoint::of(note) {
        verifier.add_anchor(Anchor {
            checkpoint,
            note: Some(note.clone()),
            origin,
        });
    }
}

fn read_checkpoint(path: &Path) -> Result<Note> {
    let mut text = String::new();
    open(path)
        .and_then(|file| {
            file.take(MAX_CHECKPOINT_FILE_BYTES)
                .read_to_string(&mut text)
        })
        .map_err(|error| Error::unreadable(path, &error))?;
    parse_checkpoint(&text).map_err(|why| {
        let path = path.display();
        Error::input(format!("{path} is not a checkpoint of auditty's: {why}"))
    })
}

/// Accepts the signed note itself, or JSON output that has it under `note`.
fn parse_checkpoint(text: &str) -> Result<Note, &'static str> {
    let json: serde_json::Value = serde_json::from_str(text).unwrap_or_default();
    let note: Note = json["note"].as_str().unwrap_or(text).parse()?;
    match Checkpoint::of(&note) {
        Some(_) => Ok(note),
        None => Err("its first lines are not those of one"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_text_is_not_taken_for_a_checkpoint() {
        for text in ["", "hello\n", "{}", r#"{"note": "hello"}"#] {
            assert!(parse_checkpoint(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_missing_checkpoint_file_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let missing = folder.path().join("missing.checkpoint");
        assert!(TrustAnchors::read(&[missing], Vec::new()).is_err());
    }
}
