//! Which file comes next, among those that have had one name.

use std::collections::VecDeque;
use std::fs::{self, File, Metadata};
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use crate::domain::source::{Bookmark, FileMark};
use crate::domain::time::Micros;
use crate::formats::unzipped;

pub const HEAD_LENGTH: usize = 4096;
const MOST_REMEMBERED: usize = 64;

pub struct Next {
    pub path: PathBuf,
    pub file: File,
    /// It has the followed name, and may grow.
    pub is_live: bool,
    /// The place of its last record that is stored.
    pub stored: (u64, u64),
}

pub struct Succession {
    path: PathBuf,
    /// Where to go on, in whichever file that is by now.
    bookmark: Option<Bookmark>,
    was_cut: bool,
    /// Rotated files written to since then have yet to be read, except those that are `done`.
    since: Option<Micros>,
    done: VecDeque<FileMark>,
}

/// `auth.log.1`, `auth.log.2.gz`, `auth.1.log`, `auth.log-20260301` and `auth-2026-03-01T12.log` for `auth.log`.
pub fn is_rotation_of(name: &str, live: &str) -> bool {
    let suffix = |start: &str| name.strip_prefix(start)?.strip_prefix(['.', '-', '_']);
    let is_numbered = |rest: &str| {
        rest.starts_with(|c: char| c.is_ascii_digit())
            || matches!(rest, "old" | "bak" | "gz" | "zst")
    };
    let is_dated = |rest: &str| {
        rest.starts_with("20") && rest.bytes().take(10).filter(u8::is_ascii_digit).count() >= 8
    };
    let has_number_inside = |stem: &str, extension: &str| {
        let (number, rest) = name.strip_prefix(stem)?.strip_prefix('.')?.split_once('.')?;
        number.parse::<u16>().ok().filter(|_| rest.split('.').next() == Some(extension))
    };
    suffix(live).is_some_and(is_numbered)
        || live.rsplit_once('.').is_some_and(|(stem, extension)| {
            suffix(stem).is_some_and(is_dated) || has_number_inside(stem, extension).is_some()
        })
}

pub fn modified(found: &Metadata) -> Micros {
    Micros(found.mtime().saturating_mul(1_000_000).saturating_add(found.mtime_nsec() / 1000))
}

/// The first bytes, unpacked, and after the NULs that a truncation under a writer leaves.
fn head_of(path: &Path) -> io::Result<Vec<u8>> {
    let mut content = BufReader::new(unzipped(File::open(path)?)?);
    while let padding @ 1.. = content.fill_buf()?.iter().take_while(|byte| **byte == 0).count() {
        content.consume(padding);
    }
    let mut head = Vec::new();
    content.take(HEAD_LENGTH as u64).read_to_end(&mut head).map(|_| head)
}

fn starts_like(head: &[u8], mark: &FileMark) -> bool {
    mark.head_length > 0
        && head.get(..mark.head_length).is_some_and(|start| xxh3_64(start) == mark.head)
}

impl Succession {
    pub fn new(path: &Path, bookmark: Option<Bookmark>) -> Self {
        let since = bookmark.map(|bookmark| bookmark.file.modified);
        Self {
            path: path.into(),
            bookmark,
            was_cut: false,
            since,
            done: bookmark.and_then(|bookmark| bookmark.former).into_iter().collect(),
        }
    }

    pub fn last_done(&self) -> Option<FileMark> {
        self.done.front().copied()
    }

    pub fn finish(&mut self, reached: Bookmark, was_cut: bool) {
        // Its copy may hold more; so may a longer version that has been put in its place.
        (self.bookmark, self.was_cut) = (Some(reached), was_cut);
        self.since = self.since.or(Some(reached.file.modified));
        if !was_cut {
            self.done.truncate(MOST_REMEMBERED);
            self.done.push_front(reached.file);
        }
    }

    /// None while there is no such file.
    pub fn next(&mut self) -> io::Result<Option<Next>> {
        let live = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            opened => Some(opened?),
        };
        let rotated = self.rotated()?;
        let open = |path: &PathBuf, stored| {
            Some(Next { path: path.clone(), file: File::open(path).ok()?, is_live: false, stored })
        };
        let mut stored = (0, 0);
        if let Some(Bookmark { file: mark, place, .. }) = self.bookmark {
            let former = rotated.iter().rfind(|(_, _, head)| starts_like(head, &mark));
            let found = live.as_ref().map(File::metadata).transpose()?;
            let goes_on = found.is_some_and(|found| {
                found.len() >= mark.length && (found.ino() == mark.inode || former.is_none())
            });
            if goes_on
                && !self.was_cut
                && starts_like(&head_of(&self.path).unwrap_or_default(), &mark)
            {
                (stored, self.since) = (place, None);
            } else if let Some((path, ..)) = former.filter(|_| self.done.front() != Some(&mark)) {
                return Ok(open(path, place));
            }
        }
        let is_unread = |(_, modified, head): &&(PathBuf, Micros, Vec<u8>)| {
            self.since.is_some_and(|since| *modified >= since)
                && !head.is_empty()
                && !self.done.iter().any(|mark| starts_like(head, mark))
        };
        if let Some((path, ..)) = rotated.iter().find(is_unread) {
            return Ok(open(path, (0, 0)));
        }
        Ok(live.map(|file| {
            self.since = None;
            Next { path: self.path.clone(), file, is_live: true, stored }
        }))
    }

    /// Each with its time and its head, the oldest first.
    fn rotated(&self) -> io::Result<Vec<(PathBuf, Micros, Vec<u8>)>> {
        let (Some(folder), Some(live), Some(bookmark)) =
            (self.path.parent(), self.path.file_name(), self.bookmark)
        else {
            return Ok(Vec::new());
        };
        let mut rotated = Vec::new();
        for child in fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|child| child.file_name() != live)
        {
            let is_named =
                is_rotation_of(&child.file_name().to_string_lossy(), &live.to_string_lossy());
            let found = child.metadata().ok().filter(|found| {
                found.is_file() && (is_named || found.ino() == bookmark.file.inode)
            });
            // One that is being packed or removed just now is passed over.
            if let Some((found, head)) =
                found.and_then(|found| Some((found, head_of(&child.path()).ok()?)))
                && (is_named || starts_like(&head, &bookmark.file))
            {
                rotated.push((child.path(), modified(&found), head));
            }
        }
        rotated.sort_by(|(a, a_time, _), (b, b_time, _)| a_time.cmp(b_time).then(b.cmp(a)));
        Ok(rotated)
    }
}
