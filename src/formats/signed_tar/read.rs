//! Reading the files and the manifest. Nothing is trusted, or unpacked to disk.

use std::collections::BTreeMap;
use std::io;
use std::io::Read;

use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::MANIFEST;
use crate::model::chain::{Hash, LogId, Seq};
use crate::model::proof::keys::Trust;
use crate::model::proof::note::Note;
use crate::model::proof::statement::{SignedStatement, StatementKind};
use crate::model::text::clip;

const MAX_FILES: usize = 100_000;
const MAX_NOTE_BYTES: u64 = 16 << 20;
const MAX_HEADER_BYTES: u64 = 8 << 10;

/// `start` is the first 512 bytes, decompressed.
pub fn is_tar(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar") && start.contains(&0)
}

/// None if it is damaged. Only a note's canonical text is accepted.
pub fn read_note(content: &mut dyn Read) -> io::Result<Option<Note>> {
    let mut text = String::new();
    content.take(MAX_NOTE_BYTES).read_to_string(&mut text)?;
    Ok(text
        .parse::<Note>()
        .ok()
        .filter(|note| note.to_string() == text))
}

struct HashingReader<R>(R, Sha256);

impl<R: Read> Read for HashingReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(&buffer[..length]);
        Ok(length)
    }
}

#[derive(Default)]
pub struct TarContents {
    hashes: BTreeMap<String, Hash>,
    manifest: Option<Note>,
}

impl TarContents {
    /// Calls `visit` with each file but the manifest.
    pub fn read(
        decompressed: impl Read,
        visit: &mut dyn FnMut(&str, &mut dyn Read) -> io::Result<()>,
    ) -> io::Result<Self> {
        let mut contents = Self::default();
        let mut archive = tar::Archive::new(decompressed);
        // Some tools unpack what lies after the end mark, so that is read too.
        archive.set_ignore_zeros(true);
        // Raw, so that no header can make us allocate: auditty writes no long names.
        for member in archive.entries()?.raw(true) {
            let member = member?;
            let kind = member.header().entry_type();
            let name = String::from_utf8_lossy(&member.path_bytes())
                .trim_start_matches("./")
                .to_owned();
            if kind.is_pax_local_extensions() {
                check_pax_header(member)?;
                continue;
            }
            if kind.is_dir()
                && matches!(
                    name.trim_end_matches('/'),
                    "" | "." | "recordings" | "clips"
                )
            {
                continue;
            }
            if !kind.is_file()
                || contents.hashes.contains_key(&name)
                || contents.hashes.len() == MAX_FILES
            {
                let name = clip(&name, 100);
                return Err(io::Error::other(format!(
                    "{name} is in it twice, or is no plain file"
                )));
            }
            let mut content = HashingReader(member, Sha256::new());
            if name == MANIFEST {
                // No hash covers the manifest's own file, so it must have no room for anything.
                contents.manifest = read_note(&mut content)?.filter(Note::has_one_signature);
            } else {
                visit(&name, &mut content)?;
            }
            io::copy(&mut content, &mut io::sink())?;
            contents
                .hashes
                .insert(name, Hash(content.1.finalize().into()));
        }
        Ok(contents)
    }

    fn note(&self) -> Result<&Note, String> {
        self.manifest
            .as_ref()
            .ok_or(format!("{MANIFEST} is missing or damaged"))
    }

    /// Parses the manifest, without checking its signature.
    pub fn manifest<M: DeserializeOwned>(&self, opening: &str) -> Result<M, String> {
        let kind = opening.trim_end();
        let json = self.note()?.text.strip_prefix(opening);
        let json = json.ok_or(format!(
            "{MANIFEST} is damaged, or does not begin with \"{kind}\""
        ))?;
        serde_json::from_str(json).map_err(|error| format!("{MANIFEST} is damaged: {error}"))
    }

    /// `key_lists` lead from a trusted key to the one that signed the manifest.
    pub fn check_signature(
        &self,
        trust: &mut Trust,
        log: &LogId,
        key_lists: &[Note],
    ) -> Result<(), String> {
        for SignedStatement { statement, note } in
            key_lists.iter().filter_map(SignedStatement::of_note)
        {
            if let StatementKind::Keys(keys) = &statement.payload
                && statement.log == *log
            {
                trust.learn(keys, &note);
            }
        }
        let note = self.note()?;
        if trust.accepts(note, Seq::MAX) {
            return Ok(());
        }
        Err(format!(
            "{MANIFEST} was changed, or is not signed by the key that you gave; it names {}",
            note.signers()
        ))
    }

    /// The files that are not as the manifest lists them.
    pub fn differences(&self, listed: &BTreeMap<String, Hash>) -> Vec<String> {
        let changed = listed
            .iter()
            .filter_map(|(name, hash)| match self.hashes.get(name) {
                None => Some(format!("{name} was removed")),
                Some(found) => (found != hash).then(|| format!("{name} was changed")),
            });
        let added = self
            .hashes
            .keys()
            .filter(|name| *name != MANIFEST && !listed.contains_key(*name));
        changed
            .chain(added.map(|name| format!("{name} was added")))
            .collect()
    }
}

/// Repacking may add times and owners. A name or size here would make the file unpack as something
/// other than what was checked.
fn check_pax_header(header: impl Read) -> io::Result<()> {
    let mut bytes = Vec::new();
    header.take(MAX_HEADER_BYTES).read_to_end(&mut bytes)?;
    let is_harmless = |field: io::Result<tar::PaxExtension<'_>>| {
        field.is_ok_and(|field| {
            matches!(
                field.key(),
                Ok("mtime" | "atime" | "ctime" | "uid" | "gid" | "uname" | "gname")
            )
        })
    };
    let is_complete = (bytes.len() as u64) < MAX_HEADER_BYTES;
    if is_complete && tar::PaxExtensions::new(&bytes).all(is_harmless) {
        Ok(())
    } else {
        Err(io::Error::other(
            "a header in it says more than times and owners",
        ))
    }
}
