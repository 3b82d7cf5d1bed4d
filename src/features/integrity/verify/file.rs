//! Verifying an exported chain, an archive or an evidence bundle, with no database.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use crate::features::integrity::witnesses::check_given_checkpoints;
use crate::features::search::ProgressTimer;
use crate::features::trust::{TrustAnchors, add_checkpoint_anchor, trust_in};
use crate::formats::archive::{self, ArchiveHeader};
use crate::formats::open::open;
use crate::formats::{evidence, signed_tar, unzipped};
use crate::model::chain::Seq;
use crate::model::entry::MAX_STORED_LINE_BYTES;
use crate::model::error::{Error, Result};
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::PublicKey;
use crate::model::verify::{AnchorOrigin, Cause, ChainVerifier, ProofVerifier, VerifyReport};
use crate::operation::Progress;

/// Enough of a file to recognise a tar.
const TAR_HEADER_BYTES: u64 = 512;
const READ_BUFFER_BYTES: usize = 256 << 10;

/// Checks an evidence bundle. Blocks until it is done.
pub fn verify_evidence(
    path: &Path,
    keys: &[PublicKey],
    witnesses: &[WitnessKey],
) -> Result<evidence::CheckedBundle> {
    let file = open(path).map_err(|error| Error::unreadable(path, &error))?;
    Ok(evidence::check(file, keys, witnesses))
}

/// Checks an archive or an exported chain. Blocks until it is done, or `progress` returns false.
pub fn verify_file(
    path: &Path,
    trusted: &TrustAnchors,
    progress: &mut dyn FnMut(Progress) -> bool,
) -> Result<VerifyReport> {
    let mut report = verify_content(path, trusted, progress)?;
    check_given_checkpoints(trusted, &mut report);
    Ok(report)
}

fn verify_content(
    path: &Path,
    trusted: &TrustAnchors,
    progress: &mut dyn FnMut(Progress) -> bool,
) -> Result<VerifyReport> {
    let mut content = open(path)
        .and_then(unzipped)
        .map_err(|error| Error::unreadable(path, &error))?;
    let mut start = Vec::new();
    content
        .by_ref()
        .take(TAR_HEADER_BYTES)
        .read_to_end(&mut start)
        .map_err(|error| read_error(path, error))?;
    let is_tar = signed_tar::is_tar(&start);
    let content = Cursor::new(start).chain(content);
    if !is_tar {
        return verify_lines(content, path, trusted, progress);
    }

    let mut report = VerifyReport::default();
    let mut verify_entries = |chain: &mut dyn Read| {
        report = verify_lines(chain, path, trusted, progress).map_err(io::Error::other)?;
        Ok(())
    };
    let checked = archive::check(content, trust_in(&trusted.keys), &mut verify_entries)
        .map_err(|error| read_error(path, error))?;
    for problem in checked.problems {
        report.add(Seq(0), Seq(0), Cause::Archive(problem));
    }
    report.attachments = checked.attachments;
    if trusted.keys.is_empty() && report.notes.is_empty() {
        report.notes.push(
            "The key was taken from the archive itself; give --key to hold it to one that you trust."
                .into(),
        );
    }
    Ok(report)
}

/// Checks a chain of lines. In an archive, a header with a signed checkpoint comes first.
fn verify_lines(
    content: impl Read,
    path: &Path,
    trusted: &TrustAnchors,
    progress: &mut dyn FnMut(Progress) -> bool,
) -> Result<VerifyReport> {
    let mut reader = BufReader::with_capacity(READ_BUFFER_BYTES, content);
    let mut next_line = || read_line(&mut reader).map_err(|error| read_error(path, error));
    let mut proof_verifier = ProofVerifier::trusting(trust_in(&trusted.keys));
    let mut timer = ProgressTimer::start();
    trusted.add_to(&mut proof_verifier);
    let mut current = next_line()?;
    let header = current
        .as_deref()
        .and_then(ArchiveHeader::read)
        .transpose()?;
    let checkpoint = header
        .as_ref()
        .and_then(|header| Checkpoint::of(&header.checkpoint));
    if let Some(header) = &header {
        proof_verifier.know(&header.statements);
        add_checkpoint_anchor(&mut proof_verifier, &header.checkpoint, AnchorOrigin::Given);
        current = next_line()?;
    }
    let mut verifier = match &checkpoint {
        Some(checkpoint) => ChainVerifier::of_log(checkpoint.log.clone(), proof_verifier),
        None => ChainVerifier::of_excerpt(proof_verifier),
    };
    if current.is_none() {
        return Err(Error::input(format!(
            "{} is empty, so it proves nothing",
            path.display()
        )));
    }
    while let Some(line) = current {
        current = next_line()?;
        verifier.check_line(&line, current.as_deref());
        let done = verifier.checked();
        if done % 64 == 0 && timer.is_due() && !progress(Progress { done, total: None }) {
            return Err(Error::OutputClosed);
        }
    }
    if !verifier.has_seen_an_entry() {
        return Err(Error::input(format!(
            "{} is not the output of `auditty export --format chain`",
            path.display()
        )));
    }
    let (mut report, _) = verifier.finish();
    if header.is_some() {
        // An archive must end where its checkpoint does.
        let last_signed = Seq(checkpoint.map_or(0, |checkpoint| checkpoint.size as i64));
        report.add(last_signed.next(), report.last, Cause::Extra);
    }
    Ok(report)
}

/// The next line that is not blank, without what an editor may add: a byte order mark or a CR.
fn read_line(reader: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    loop {
        let mut line = Vec::new();
        if reader
            .take(MAX_STORED_LINE_BYTES)
            .read_until(b'\n', &mut line)?
            == 0
        {
            return Ok(None);
        }
        let bare = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        if !bare.trim_ascii().is_empty() {
            let bare = bare.strip_suffix(b"\n").unwrap_or(bare);
            return Ok(Some(bare.strip_suffix(b"\r").unwrap_or(bare).to_vec()));
        }
    }
}

/// An error that is not the system's came from decoding, so the file is damaged.
fn read_error(path: &Path, error: io::Error) -> Error {
    match error.downcast::<Error>() {
        Ok(own) => own,
        Err(error) if error.raw_os_error().is_some() => Error::unreadable(path, &error),
        Err(error) => Error::Tampered(format!("{} is cut off or damaged: {error}", path.display())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_an_editor_adds_is_not_part_of_a_line() {
        let mut text = "\u{feff}one\r\n\n  \r\ntwo".as_bytes();
        assert_eq!(read_line(&mut text).unwrap(), Some(b"one".to_vec()));
        assert_eq!(read_line(&mut text).unwrap(), Some(b"two".to_vec()));
        assert_eq!(read_line(&mut text).unwrap(), None);
    }

    #[test]
    fn an_empty_file_does_not_verify() {
        let trusted = TrustAnchors::default();
        let result = verify_lines(io::empty(), Path::new("log.chain"), &trusted, &mut |_| true);
        assert_eq!(
            result.err(),
            Some(Error::input("log.chain is empty, so it proves nothing"))
        );
    }
}
