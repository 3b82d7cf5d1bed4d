//! A stream is one log file or pipe, however often it is read. Records with no id are stored under
//! their stream's tag, so that the same line from two servers is two entries.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::LazyLock;
use std::time::SystemTime;

use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{DupKey, DupSalt};

/// Where records are read from.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StreamOrigin {
    pub host: String,
    pub place: StreamLocation,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum StreamLocation {
    #[default]
    Pipe,
    File {
        path: String,
        id: Option<FileIdentity>,
    },
    /// Every file that has this path in turn.
    Followed { path: String },
}

/// Identifies a file across renames. An inode alone would not do, since a new file may reuse it at
/// once.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FileIdentity {
    pub inode: u64,
    pub created: SystemTime,
}

/// Identifies a stream. It replaces the last four bytes of a record's key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StreamTag(pub u32);

impl StreamTag {
    /// Stands for the entries that were stored with their key unchanged, before there were streams.
    pub const UNTAGGED: Self = Self(0);
}

impl DupKey {
    pub fn tagged(mut self, tag: StreamTag) -> Self {
        self.0[12..].copy_from_slice(&tag.0.to_be_bytes());
        self
    }

    pub fn tag(self) -> StreamTag {
        let [.., a, b, c, d] = self.0;
        StreamTag(u32::from_be_bytes([a, b, c, d]))
    }

    /// This record's keys in all streams.
    pub fn in_any_stream(self) -> RangeInclusive<Self> {
        self.tagged(StreamTag(u32::MIN))..=self.tagged(StreamTag(u32::MAX))
    }

    /// The key that the record would have if it could not be read.
    pub fn undated(mut self) -> Self {
        self.0[..4].fill(0);
        self
    }

    /// The second of the record's time. Zero for a record that could not be read.
    pub fn second(self) -> u32 {
        let [a, b, c, d, ..] = self.0;
        u32::from_be_bytes([a, b, c, d])
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum StreamKind {
    Pipe,
    File,
    Followed,
}

/// What is remembered of a stream. Names are salted hashes, so there is no text in it to erase.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RecordStream {
    pub tag: StreamTag,
    pub(super) kind: StreamKind,
    pub(super) host: u64,
    /// The host and the path, without what rotation and compression add.
    pub(super) name: u64,
    /// The file's own name without its digits, which `web1/app.log` and `web2/app.log` share.
    pub(super) pattern: u64,
    pub(super) file: Option<u64>,
    /// Its first and last readable records with no id, and their number.
    pub(super) first: Option<DupKey>,
    pub(super) last: Option<DupKey>,
    pub(super) records: u64,
    /// The streams that this one is a copy of. It does not add their records again.
    pub(super) copy_of: BTreeSet<StreamTag>,
}

impl RecordStream {
    /// `opening` is the key of the first record with no id in a file or pipe. It tells apart files
    /// that have had the same name. A follower needs none: it counts identical lines across such
    /// files itself.
    pub fn new(origin: &StreamOrigin, opening: Option<DupKey>, salt: DupSalt) -> Self {
        let hash = |parts: &[&[u8]]| salted_hash(salt, parts);
        let (kind, path, id) = match &origin.place {
            StreamLocation::Pipe => (StreamKind::Pipe, "", None),
            StreamLocation::File { path, id } => (StreamKind::File, path.as_str(), *id),
            StreamLocation::Followed { path } => (StreamKind::Followed, path.as_str(), None),
        };
        let host = origin.host.as_bytes();
        let log_name = without_rotation(path);
        let identity = match opening {
            Some(key) => hash(&[host, log_name.as_bytes(), &key.0]),
            None => hash(&[host, path.as_bytes()]),
        };
        let file_name = Path::new(&log_name)
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let pattern = file_name.replace(|character: char| character.is_ascii_digit(), "");
        let file = id.and_then(|id| {
            let created = id.created.duration_since(SystemTime::UNIX_EPOCH).ok()?;
            Some(hash(&[
                &id.inode.to_be_bytes(),
                &created.as_nanos().to_be_bytes(),
            ]))
        });
        Self {
            tag: StreamTag((identity as u32).max(1)),
            kind,
            host: hash(&[host]),
            name: hash(&[host, log_name.as_bytes()]),
            pattern: hash(&[pattern.as_bytes()]),
            file,
            first: None,
            last: None,
            records: 0,
            copy_of: BTreeSet::new(),
        }
    }

    /// Whether the names say that the two may be one log. A pipe may carry any file of its host.
    pub(super) fn is_named_like(&self, other: &Self) -> bool {
        let has_pipe = self.kind == StreamKind::Pipe || other.kind == StreamKind::Pipe;
        self.name == other.name
            || (self.file.is_some() && self.file == other.file)
            || (has_pipe && self.host == other.host)
    }
}

fn salted_hash(salt: DupSalt, parts: &[&[u8]]) -> u64 {
    let mut hasher = Sha256::new_with_prefix(salt.0);
    for part in parts {
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    let mut start = [0; 8];
    start.copy_from_slice(&hasher.finalize()[..8]);
    u64::from_be_bytes(start)
}

/// `app.log` for `app.log.2.gz`, `app.log-20260301` and `app-2026-03-01.log`. A number before the
/// extension stays, and so does the end of an address: `web.2.log` may be a second server's.
fn without_rotation(path: &str) -> String {
    static SUFFIXES: LazyLock<[Regex; 3]> = LazyLock::new(|| {
        [
            r"\.(?:gz|zst|xz|bz2)$",
            r"[-_.]20\d\d-?\d\d-?\d\d(?:[-_T.:]?\d+)*(?<kept>\.[A-Za-z]+)?$",
            r"(?<kept>[^\d/])\.(?:\d{1,3}|old|bak)$",
        ]
        .map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
    });
    SUFFIXES.iter().fold(path.to_owned(), |name, suffix| {
        suffix.replace(&name, "$kept").into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotation_and_compression_are_no_part_of_a_name() {
        for rotated in [
            "app.log.1",
            "app.log.12.gz",
            "app.log.xz",
            "app.log-20260301.zst",
            "app.log.2026-03-01",
            "app-2026-03-01T12-00-00.000.log.gz",
            "app.log.old",
        ] {
            assert_eq!(
                without_rotation(&format!("/logs/{rotated}")),
                "/logs/app.log"
            );
        }
        for other in [
            "/web.2.log",
            "/web2.log",
            "/log.10.0.0.1",
            "/x-20260301/app.log",
        ] {
            assert_eq!(without_rotation(other), other);
        }
    }

    #[test]
    fn the_tag_is_frozen() {
        let place = StreamLocation::File {
            path: "/var/log/app.log.1".into(),
            id: None,
        };
        let file = StreamOrigin {
            host: "web1".into(),
            place,
        };
        let place = StreamLocation::Followed {
            path: "/var/log/app.log".into(),
        };
        let followed = StreamOrigin {
            host: "web1".into(),
            place,
        };
        let salt = DupSalt([7; 16]);
        assert_eq!(
            RecordStream::new(&file, Some(DupKey([1; 16])), salt).tag,
            StreamTag(0x68d2_5238)
        );
        assert_eq!(
            RecordStream::new(&followed, None, salt).tag,
            StreamTag(0x9a28_899f)
        );
    }
}
