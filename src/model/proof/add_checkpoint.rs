//! The body of C2SP tlog-witness's `add-checkpoint` request.
//!
//! Anyone who holds a checkpoint can send it, with any proof. So an auditty log also signs the
//! whole request and its time, which lets a witness tell the log from a replay. That signature is
//! one more line on the checkpoint, and other witnesses ignore it as an unknown key's.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::checkpoint::hash_from_base64;
use super::cosignature::Cosignature;
use super::note::{Note, PublicKey, SecretKey};
use crate::model::chain::Hash;

const MAX_PROOF_HASHES: usize = 63;
const REQUEST_KEY_NAME: &str = "auditty-request";
/// The type that signed notes reserve for signatures that have none assigned.
const REQUEST_KEY_TYPE: u8 = 0xff;

#[derive(Debug, Clone, PartialEq)]
pub struct AddCheckpoint {
    /// The size that the sender believes the witness to hold.
    pub old: u64,
    pub proof: Vec<Hash>,
    pub checkpoint: Note,
}

impl AddCheckpoint {
    /// Signs the request with the log's key. `time` is in seconds since 1970.
    pub fn signed(mut self, key: &SecretKey, time: u64) -> Self {
        let line = Cosignature {
            name: REQUEST_KEY_NAME.into(),
            key_id: request_key_id(&key.public()),
            time,
            signature: key.signature(&self.signed_message(time)),
        };
        line.add_to(&mut self.checkpoint);
        self
    }

    /// When `key` signed this very request, if it did.
    pub fn signed_at(&self, key: &PublicKey) -> Option<u64> {
        let line = self
            .checkpoint
            .signatures
            .iter()
            .filter(|(name, _)| name == REQUEST_KEY_NAME)
            .filter_map(|(name, bytes)| Cosignature::from_bytes(name, bytes))
            .find(|line| line.key_id == request_key_id(key))?;
        key.has_signed(&self.signed_message(line.time), &line.signature)
            .then_some(line.time)
    }

    /// The checkpoint with only the signatures that these keys made. None if they made none.
    pub fn checkpoint_signed_by(&self, keys: &[PublicKey]) -> Option<Note> {
        let alone = |line: &(String, Vec<u8>)| Note {
            text: self.checkpoint.text.clone(),
            signatures: vec![line.clone()],
        };
        let lines = &self.checkpoint.signatures;
        let signatures: Vec<_> = keys
            .iter()
            .filter_map(|key| lines.iter().find(|line| alone(line).is_signed_by(key)))
            .cloned()
            .collect();
        (!signatures.is_empty()).then(|| Note {
            text: self.checkpoint.text.clone(),
            signatures,
        })
    }

    /// Everything before the checkpoint.
    fn header(&self) -> String {
        let hashes = self.proof.iter();
        let lines: String = hashes
            .map(|hash| BASE64_STANDARD.encode(hash.0) + "\n")
            .collect();
        format!("old {}\n{lines}\n", self.old)
    }

    fn signed_message(&self, time: u64) -> String {
        let header = self.header();
        let checkpoint = &self.checkpoint.text;
        format!("auditty witness request 1\ntime {time}\n{header}{checkpoint}")
    }
}

fn request_key_id(key: &PublicKey) -> [u8; 4] {
    let renamed = PublicKey {
        name: REQUEST_KEY_NAME.into(),
        bytes: key.bytes,
    };
    renamed.id_as(REQUEST_KEY_TYPE)
}

impl fmt::Display for AddCheckpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{}", self.header(), self.checkpoint)
    }
}

impl FromStr for AddCheckpoint {
    type Err = String;

    fn from_str(body: &str) -> Result<Self, Self::Err> {
        let (header, checkpoint) = body
            .split_once("\n\n")
            .ok_or("there is no empty line before the checkpoint")?;
        let mut lines = header.split('\n');
        let old = lines
            .next()
            .and_then(|line| parse_size(line.strip_prefix("old ")?))
            .ok_or("line 1 must be `old SIZE`")?;
        let proof = lines
            .zip(2..)
            .map(|(line, number): (&str, usize)| {
                hash_from_base64(line).ok_or_else(|| format!("line {number} is not a base64 hash"))
            })
            .collect::<Result<Vec<_>, _>>()?;
        if proof.len() > MAX_PROOF_HASHES {
            return Err(format!("the proof has over {MAX_PROOF_HASHES} hashes"));
        }
        let checkpoint = checkpoint
            .parse::<Note>()
            .map_err(|why| format!("the checkpoint is not a signed note: {why}"))?;
        Ok(Self {
            old,
            proof,
            checkpoint,
        })
    }
}

/// A tree size in decimal, with no sign and no leading zero.
pub fn parse_size(text: &str) -> Option<u64> {
    let size = u64::try_from(text.parse::<i64>().ok()?).ok()?;
    (size.to_string() == text).then_some(size)
}
