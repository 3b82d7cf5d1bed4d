//! Checking an evidence bundle, with no database. Nothing in it is trusted, or unpacked to disk.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, BufRead, BufReader, Read};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{CHECKPOINT, ENTRIES, Inclusion, MANIFEST, MOST_ENTRIES, Manifest, OPENING, PROOFS};
use crate::domain::chain::{Hash, Seq};
use crate::domain::entry::LONGEST_LINE;
use crate::domain::proof::checkpoint::Checkpoint;
use crate::domain::proof::keys::Trust;
use crate::domain::proof::merkle::root_from;
use crate::domain::proof::note::{Note, PublicKey};
use crate::domain::proof::statement::{Deed, Signed};
use crate::domain::text::{clip, count_of_entries};
use crate::domain::time::rfc3339;
use crate::formats::unzipped;

const MOST_FILES: usize = 100_000;
const LARGEST_NOTE: u64 = 16 << 20;
const LONGEST_PROOF: u64 = 8 << 10;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Checked {
    pub problems: Vec<String>,
    /// Only once its signature holds.
    pub manifest: Option<Manifest>,
}

impl Checked {
    pub fn in_words(&self) -> String {
        match self.manifest.as_ref().filter(|_| self.problems.is_empty()) {
            None => format!("{}\nFAILED: do not rely on this evidence.", self.problems.join("\n")),
            Some(manifest) => format!(
                "OK: {} from the log of \"{}\", taken out by {} at {}.\nQuery: {}\nProved: these entries are in the log, unchanged. Only asserted: that no others matched.",
                count_of_entries(manifest.entries),
                manifest.org,
                manifest.created_by,
                rfc3339(manifest.created_at),
                manifest.query_in_words()
            ),
        }
    }
}

#[derive(Default)]
struct Contents {
    files: BTreeMap<String, Hash>,
    notes: BTreeMap<String, Note>,
    /// The hash of each entry's line, and of each that a proof is for.
    lines: Vec<Hash>,
    proved: Vec<Hash>,
    /// The sizes and roots that the proofs lead to.
    trees: HashSet<Option<(u64, Hash)>>,
}

struct Digesting<R>(R, Sha256);

impl<R: Read> Read for Digesting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(&buffer[..length]);
        Ok(length)
    }
}

fn each_line(content: impl Read, longest: u64, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let (mut content, mut line) = (BufReader::new(content), Vec::new());
    for _ in 0..=MOST_ENTRIES {
        line.clear();
        if content.by_ref().take(longest).read_until(b'\n', &mut line)? == 0 {
            return Ok(());
        }
        take(
            line.strip_suffix(b"\n")
                .ok_or_else(|| io::Error::other("a line in it is unfinished or too long"))?,
        );
    }
    Err(io::Error::other("it holds more entries than a bundle can"))
}

impl Contents {
    fn read(source: impl Read + Send + 'static) -> io::Result<Self> {
        let (mut contents, mut archive) = (Self::default(), tar::Archive::new(unzipped(source)?));
        // Some tools unpack what lies after the end mark, so that is read too.
        archive.set_ignore_zeros(true);
        // Raw, so that no header can ask for memory: auditty writes no long names.
        for member in archive.entries()?.raw(true) {
            let member = member?;
            let (kind, name) = (
                member.header().entry_type(),
                String::from_utf8_lossy(&member.path_bytes()).trim_start_matches("./").to_owned(),
            );
            if kind.is_pax_local_extensions() {
                renames_nothing(member)?;
                continue;
            } else if kind.is_dir() && matches!(name.trim_end_matches('/'), "" | "." | "recordings")
            {
                continue;
            } else if !kind.is_file()
                || contents.files.contains_key(&name)
                || contents.files.len() == MOST_FILES
            {
                return Err(io::Error::other(format!(
                    "{} is in it twice, or is no plain file",
                    clip(&name, 100)
                )));
            }
            let mut content = Digesting(member, Sha256::new());
            contents.take(&name, &mut content)?;
            io::copy(&mut content, &mut io::sink())?;
            contents.files.insert(name, Hash(content.1.finalize().into()));
        }
        Ok(contents)
    }

    fn take(&mut self, name: &str, content: &mut impl Read) -> io::Result<()> {
        match name {
            ENTRIES => {
                each_line(content, LONGEST_LINE, |line| self.lines.push(Hash::of_line(line)))
            }
            PROOFS => each_line(content, LONGEST_PROOF, |line| {
                let proof = serde_json::from_slice::<Inclusion>(line).ok();
                self.proved.extend(proof.as_ref().map(|proof| proof.hash));
                self.trees.insert(proof.and_then(|proof| {
                    Some((
                        proof.size,
                        root_from(
                            proof.hash,
                            proof.seq.previous().0.try_into().ok()?,
                            proof.size,
                            &proof.path,
                        )?,
                    ))
                }));
            }),
            MANIFEST | CHECKPOINT => {
                let mut text = String::new();
                content.take(LARGEST_NOTE).read_to_string(&mut text)?;
                // No hash covers the manifest's own file, so it has one spelling.
                self.notes.extend(
                    text.parse::<Note>()
                        .ok()
                        .filter(|note| note.to_string() == text && note.has_one_signature())
                        .map(|note| (name.into(), note)),
                );
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn manifest(&self, keys: &[PublicKey]) -> Result<(Manifest, Trust), String> {
        let note = self.notes.get(MANIFEST).ok_or("manifest.txt is missing or damaged")?;
        let manifest: Manifest = note
            .text
            .strip_prefix(OPENING)
            .and_then(|json| serde_json::from_str(json).ok())
            .ok_or("manifest.txt is damaged")?;
        let mut trust = Trust { given: keys.iter().cloned().collect(), ..Trust::default() };
        for Signed { statement, note } in manifest.keys.iter().filter_map(Signed::of_note) {
            if let (Deed::Keys(keys), true) = (&statement.deed, statement.log == manifest.log) {
                trust.learn(keys, &note);
            }
        }
        match trust.accepts(note, Seq::MAX) {
            true => Ok((manifest, trust)),
            false => Err(format!(
                "manifest.txt was changed, or is not signed by the key that you gave; it names {}",
                note.signers()
            )),
        }
    }

    fn problems(&self, manifest: &Manifest, trust: &Trust) -> Vec<String> {
        let mut problems = Vec::from_iter(manifest.files.iter().filter_map(|(name, hash)| {
            match self.files.get(name) {
                None => Some(format!("{name} was removed")),
                Some(found) => (found != hash).then(|| format!("{name} was changed")),
            }
        }));
        let added = self
            .files
            .keys()
            .filter(|name| *name != MANIFEST && !manifest.files.contains_key(*name));
        problems.extend(added.map(|name| format!("{name} was added")));
        let signed = self.notes.get(CHECKPOINT).and_then(|note| {
            Checkpoint::of(note).filter(|signed| {
                signed.log == manifest.log && trust.accepts(note, Seq(signed.size as i64))
            })
        });
        let Some(Checkpoint { size, root, .. }) = signed else {
            return [
                problems,
                vec!["checkpoint.txt is not a checkpoint of this log by a trusted key".into()],
            ]
            .concat();
        };
        if let Some(place) = (0..self.lines.len().max(self.proved.len()))
            .find(|place| self.lines.get(*place) != self.proved.get(*place))
        {
            problems.push(format!(
                "line {} of entries.jsonl is not the entry that its proof is for",
                place + 1
            ));
        } else if self.lines.len() as u64 != manifest.entries
            || HashSet::<&Hash>::from_iter(&self.lines).len() != self.lines.len()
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

/// Repacking may add times and owners. A name or size here would unpack as something else than was checked.
fn renames_nothing(header: impl Read) -> io::Result<()> {
    let mut bytes = Vec::new();
    header.take(LONGEST_PROOF).read_to_end(&mut bytes)?;
    let is_harmless = |field: io::Result<tar::PaxExtension<'_>>| {
        field.is_ok_and(|field| {
            matches!(
                field.key(),
                Ok("mtime" | "atime" | "ctime" | "uid" | "gid" | "uname" | "gname")
            )
        })
    };
    match (bytes.len() as u64) < LONGEST_PROOF && tar::PaxExtensions::new(&bytes).all(is_harmless) {
        true => Ok(()),
        false => Err(io::Error::other("a header in it says more than times and owners")),
    }
}

pub fn check(source: impl Read + Send + 'static, keys: &[PublicKey]) -> Checked {
    let contents = Contents::read(source).map_err(|error| {
        format!("it is damaged, or no evidence bundle: {}", clip(&error.to_string(), 200))
    });
    match contents.and_then(|contents| Ok((contents.manifest(keys)?, contents))) {
        Ok(((manifest, trust), contents)) => {
            Checked { problems: contents.problems(&manifest, &trust), manifest: Some(manifest) }
        }
        Err(problem) => Checked { problems: vec![problem], manifest: None },
    }
}
