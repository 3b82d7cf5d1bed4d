//! Checking an evidence bundle, with no database. Nothing in it is trusted, or unpacked to disk.

use std::collections::HashSet;
use std::io;
use std::io::{BufRead, BufReader, Read};

use serde::{Deserialize, Serialize};

use super::{
    CHECKPOINT, ENTRIES, EvidenceManifest, Inclusion, MAX_EVIDENCE_ENTRIES, OPENING, PROOFS,
};
use crate::formats::signed_tar::{TarContents, read_note};
use crate::formats::unzipped;
use crate::model::chain::{Hash, Seq};
use crate::model::entry::MAX_STORED_LINE_BYTES;
use crate::model::proof::checkpoint::{Checkpoint, origin_of};
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::keys::Trust;
use crate::model::proof::merkle::root_from;
use crate::model::proof::note::{Note, PublicKey};
use crate::model::text::{clip, count_of_entries};
use crate::model::time::{Micros, rfc3339};
use crate::model::verify::CosignedCheckpoint;

const MAX_PROOF_BYTES: u64 = 8 << 10;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CheckedBundle {
    pub problems: Vec<String>,
    /// None unless its signature is valid.
    pub manifest: Option<EvidenceManifest>,
    /// When each required witness cosigned its checkpoint.
    pub cosigned: Vec<(WitnessKey, Micros)>,
}

impl CheckedBundle {
    pub fn in_words(&self) -> String {
        match self.manifest.as_ref().filter(|_| self.problems.is_empty()) {
            None => format!(
                "{}\nFAILED: do not rely on this evidence.",
                self.problems.join("\n")
            ),
            Some(manifest) => format!(
                "OK: {} from the log of \"{}\", taken out by {} at {}.\n{}\nProved: these entries are in the log, unchanged{}. Only asserted: that no others matched.{}",
                count_of_entries(manifest.entries),
                manifest.org,
                manifest.created_by,
                rfc3339(manifest.created_at),
                manifest.scope_in_words().join("\n"),
                if manifest.subject.is_some() {
                    ", and the report and all other files are as they were signed"
                } else {
                    ""
                },
                self.cosigned_in_words(manifest)
            ),
        }
    }

    /// It names the origin, since the witness has signed that, and not the organisation's name.
    fn cosigned_in_words(&self, manifest: &EvidenceManifest) -> String {
        let origin = origin_of(&manifest.log);
        let line = |(key, at): &(WitnessKey, Micros)| {
            format!(
                "\nThe witness {} cosigned this history of {origin} at {}, so the entries existed by then.",
                key.label(),
                at.rfc3339()
            )
        };
        self.cosigned.iter().map(line).collect()
    }
}

#[derive(Default)]
struct Contents {
    tar: TarContents,
    checkpoint: Option<Note>,
    /// The hash of each entry's line, and of each that a proof is for.
    lines: Vec<Hash>,
    proved: Vec<Hash>,
    /// The sizes and roots that the proofs lead to.
    trees: HashSet<Option<(u64, Hash)>>,
}

fn each_line(content: impl Read, max_bytes: u64, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut content = BufReader::new(content);
    let mut line = Vec::new();
    for _ in 0..=MAX_EVIDENCE_ENTRIES {
        line.clear();
        if content
            .by_ref()
            .take(max_bytes)
            .read_until(b'\n', &mut line)?
            == 0
        {
            return Ok(());
        }
        take(
            line.strip_suffix(b"\n")
                .ok_or_else(|| io::Error::other("a line in it is unfinished or too long"))?,
        );
    }
    Err(io::Error::other("it holds more entries than a bundle can"))
}

/// The size and root of the tree that a proof leads to.
fn tree_of(proof: &Inclusion) -> Option<(u64, Hash)> {
    let index = proof.seq.previous().0.try_into().ok()?;
    let root = root_from(proof.hash, index, proof.size, &proof.path)?;
    Some((proof.size, root))
}

impl Contents {
    fn read(source: impl Read + Send + 'static) -> io::Result<Self> {
        let mut contents = Self::default();
        let tar = TarContents::read(unzipped(source)?, &mut |name, file| {
            contents.take(name, file)
        })?;
        Ok(Self { tar, ..contents })
    }

    fn take(&mut self, name: &str, content: &mut dyn Read) -> io::Result<()> {
        match name {
            ENTRIES => each_line(content, MAX_STORED_LINE_BYTES, |line| {
                self.lines.push(Hash::of_line(line))
            }),
            PROOFS => each_line(content, MAX_PROOF_BYTES, |line| {
                let proof = serde_json::from_slice::<Inclusion>(line).ok();
                self.proved.extend(proof.as_ref().map(|proof| proof.hash));
                self.trees.insert(proof.as_ref().and_then(tree_of));
            }),
            CHECKPOINT => read_note(content).map(|note| self.checkpoint = note),
            _ => Ok(()),
        }
    }

    fn manifest(&self, keys: &[PublicKey]) -> Result<(EvidenceManifest, Trust), String> {
        let manifest: EvidenceManifest = self.tar.manifest(OPENING)?;
        let mut trust = Trust {
            given: keys.iter().cloned().collect(),
            ..Trust::default()
        };
        self.tar
            .check_signature(&mut trust, &manifest.log, &manifest.keys)?;
        Ok((manifest, trust))
    }

    fn problems(&self, manifest: &EvidenceManifest, trust: &Trust) -> Vec<String> {
        let mut problems = self.tar.differences(&manifest.files);
        let signed = self.checkpoint.as_ref().and_then(|note| {
            Checkpoint::of(note).filter(|signed| {
                signed.log == manifest.log && trust.accepts(note, Seq(signed.size as i64))
            })
        });
        let Some(Checkpoint { size, root, .. }) = signed else {
            problems.push("checkpoint.txt is not a checkpoint of this log by a trusted key".into());
            return problems;
        };
        if let Some(index) = (0..self.lines.len().max(self.proved.len()))
            .find(|index| self.lines.get(*index) != self.proved.get(*index))
        {
            problems.push(format!(
                "line {} of entries.jsonl is not the entry that its proof is for",
                index + 1
            ));
        } else if self.lines.len() as u64 != manifest.entries
            || self.lines.iter().collect::<HashSet<_>>().len() != self.lines.len()
        {
            problems.push(format!(
                "entries.jsonl does not hold the {} that the manifest counts",
                count_of_entries(manifest.entries)
            ));
        }
        if self.trees.iter().any(|tree| *tree != Some((size, root))) {
            problems.push("a proof in proofs.jsonl does not lead to the checkpoint".into());
        }
        problems
    }
}

/// Checks the bundle against one of `keys`. All of `witnesses` must have cosigned its checkpoint.
pub fn check(
    source: impl Read + Send + 'static,
    keys: &[PublicKey],
    witnesses: &[WitnessKey],
) -> CheckedBundle {
    let contents = Contents::read(source).map_err(|error| {
        format!(
            "it is damaged, or no evidence bundle: {}",
            clip(&error.to_string(), 200)
        )
    });
    match contents.and_then(|contents| Ok((contents.manifest(keys)?, contents))) {
        Ok(((manifest, trust), contents)) => {
            let mut checked = CheckedBundle {
                problems: contents.problems(&manifest, &trust),
                manifest: Some(manifest),
                cosigned: Vec::new(),
            };
            for key in witnesses {
                let note = contents.checkpoint.as_ref();
                match note.and_then(|note| CosignedCheckpoint::of(note, key)) {
                    Some(cosigned) => checked.cosigned.push((key.clone(), cosigned.at)),
                    None => checked.problems.push(format!(
                        "checkpoint.txt has no valid cosignature of the witness {}",
                        key.label()
                    )),
                }
            }
            checked
        }
        Err(problem) => CheckedBundle {
            problems: vec![problem],
            ..CheckedBundle::default()
        },
    }
}
