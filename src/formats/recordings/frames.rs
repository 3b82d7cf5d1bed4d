//! Cutting a Guacamole file into whole frames, so that it can be stored a part at a time.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::guacamole::{MAX_FRAME_BYTES, sync_time};
use crate::replay::desktop::instructions::{Parsed, parse};

pub type FileDigest = [u8; 32];

/// Identifies the first `length` bytes of a file. The digest is chained from frame to frame, so it
/// can be extended without the earlier bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Prefix {
    pub length: u64,
    pub digest: FileDigest,
}

impl Prefix {
    /// The prefix that also has the next frame, or the bytes after the last frame.
    pub fn extended(self, frame: &[u8]) -> Self {
        if frame.is_empty() {
            return self;
        }
        let digest = Sha256::new().chain_update(self.digest).chain_update(frame);
        Self {
            length: self.length + frame.len() as u64,
            digest: digest.finalize().into(),
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct WholeFrame<'a> {
    pub bytes: &'a [u8],
    /// The time in its `sync`, in milliseconds. None for a part of a very large frame.
    pub sync: Option<i64>,
}

/// How the bytes after the last whole frame end.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Ending {
    /// After an instruction.
    #[default]
    Clean,
    /// Inside an instruction.
    Cut,
    /// They hold something that is no instruction.
    Damaged,
}

pub struct Frames<'a> {
    pub whole: Vec<WholeFrame<'a>>,
    pub rest: &'a [u8],
    pub ending: Ending,
}

/// `bytes` must begin where a frame does.
pub fn split_frames(bytes: &[u8]) -> Frames<'_> {
    let mut whole = Vec::new();
    let mut rest = bytes;
    let mut parsed = 0;
    let ending = loop {
        match parse(&rest[parsed..]) {
            Parsed::Whole(elements, length) => {
                parsed += length;
                let sync = sync_time(&elements);
                if sync.is_some() || parsed > MAX_FRAME_BYTES {
                    let bytes;
                    (bytes, rest) = rest.split_at(parsed);
                    whole.push(WholeFrame { bytes, sync });
                    parsed = 0;
                }
            }
            Parsed::Unfinished if rest[parsed..].trim_ascii().is_empty() => break Ending::Clean,
            Parsed::Unfinished => break Ending::Cut,
            Parsed::Invalid => break Ending::Damaged,
        }
    };
    Frames {
        whole,
        rest,
        ending,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "4.name,9.é;4.sync,;4.sync,1.5;3.key,2.97,1.1;4.sync,2.70;3.key,2.97,1.0;";

    fn extend(prefix: Prefix, frames: &Frames<'_>) -> Prefix {
        (frames.whole.iter()).fold(prefix, |prefix, frame| prefix.extended(frame.bytes))
    }

    #[test]
    fn the_frames_are_the_same_wherever_the_writer_has_paused() {
        let file = FILE.as_bytes();
        let all = split_frames(file);
        let syncs: Vec<_> = all.whole.iter().map(|frame| frame.sync).collect();
        assert_eq!(syncs, [Some(5), Some(70)]);
        assert_eq!(all.rest, b"3.key,2.97,1.0;");
        for pause in 0..file.len() {
            let before = split_frames(&file[..pause]);
            assert_ne!(before.ending, Ending::Damaged, "{pause}");
            let stored = extend(Prefix::default(), &before);
            let after = split_frames(&file[stored.length as usize..]);
            assert_eq!(extend(stored, &after), extend(Prefix::default(), &all));
        }
    }

    #[test]
    fn half_an_instruction_is_told_from_damage() {
        let ending = |text: &str| split_frames(text.as_bytes()).ending;
        assert_eq!(ending("4.sync,1.5;\n"), Ending::Clean);
        assert_eq!(ending("4.sync,1.5;4.sy"), Ending::Cut);
        assert_eq!(ending("4.sync,1.5;\0\0"), Ending::Damaged);
    }
}
