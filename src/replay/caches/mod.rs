//! What is computed once for each chunk, so that seeking, searching and the timeline need not
//! replay the recording. All of it can be rebuilt from the chunks. A cache that does not match its
//! hash is not used.

mod indexer;
mod trigrams;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::chain::hex;
use crate::model::recording::Moment;
use crate::model::recording::seal::Salt;

pub use indexer::{BYTES_PER_DESKTOP_KEYFRAME, FoundCommand, Indexer, desktop_caches};
pub use trigrams::{folded, may_hold};

/// One chunk's caches.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Caches {
    /// The emulator's state before the chunk's first event.
    pub keyframe: Option<Vec<u8>>,
    /// Rules out search texts; see `may_hold`.
    pub trigrams: Vec<u8>,
    pub outline: Outline,
}

/// The salted hashes of a chunk's keyframe, trigrams and outline.
pub type CacheHashes = [[u8; 32]; 3];

impl Caches {
    pub fn hashes(&self, salt: Salt) -> CacheHashes {
        let keyframe = self.keyframe.as_deref().unwrap_or_default();
        [keyframe, &self.trigrams, &self.outline.to_json()].map(|cache| salt.hash(cache))
    }
}

/// The digest of all of a recording's caches, for its seal. None unless every chunk has hashes.
pub fn caches_digest(
    salt: Salt,
    chunks: impl IntoIterator<Item = Option<CacheHashes>>,
) -> Option<String> {
    let hashes: Vec<CacheHashes> = chunks.into_iter().collect::<Option<_>>()?;
    Some(hex(&salt.hash(hashes.as_flattened().as_flattened())))
}

/// One chunk's part of the timeline.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Outline {
    /// Bytes of output at each moment.
    pub activity: Vec<(Moment, u64)>,
    pub marks: Vec<Mark>,
}

impl Outline {
    pub fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("plain data serialises")
    }
}

/// A point of interest on the timeline.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Mark {
    pub at: Moment,
    pub kind: MarkKind,
    pub label: String,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub enum MarkKind {
    Command,
    Marker,
    Entry,
}
