//! C2SP tlog-cosignature, with Ed25519: a witness's dated signature on a checkpoint.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::note::{Note, PublicKey, SecretKey, is_key_name};
use crate::model::chain::hex;

pub(super) const COSIGNATURE_V1: u8 = 4;

/// A witness's verifier key: `NAME+ID+KEY`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct WitnessKey(PublicKey);

impl WitnessKey {
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The key's name and id, without the key itself.
    pub fn label(&self) -> String {
        format!("{}+{}", self.name(), hex(&self.id()))
    }

    fn id(&self) -> [u8; 4] {
        self.0.id_as(COSIGNATURE_V1)
    }

    /// This witness's earliest valid cosignature among the note's signatures.
    pub fn cosignature_on(&self, note: &Note) -> Option<Cosignature> {
        note.signatures
            .iter()
            .filter(|(name, _)| name == self.name())
            .filter_map(|(name, bytes)| Cosignature::from_bytes(name, bytes))
            .filter(|cosignature| cosignature.key_id == self.id())
            .filter(|cosignature| {
                let message = signed_message(cosignature.time, note);
                self.0.has_signed(&message, &cosignature.signature)
            })
            .min_by_key(|cosignature| cosignature.time)
    }

    /// This witness's valid cosignature on `note`, among the lines of its reply.
    pub fn cosignature_in_reply(&self, note: &Note, reply: &str) -> Option<Cosignature> {
        let cosigned = format!("{}\n{reply}", note.text).parse::<Note>().ok()?;
        (cosigned.text == note.text).then(|| self.cosignature_on(&cosigned))?
    }
}

impl fmt::Display for WitnessKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.text_as(COSIGNATURE_V1))
    }
}

impl FromStr for WitnessKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match PublicKey::parse_as(COSIGNATURE_V1, text) {
            Some(key) => Ok(Self(key)),
            None if text.parse::<PublicKey>().is_ok() => {
                Err("this is a log's key; `auditty witness key` on the witness prints its own")
            }
            None => Err("this is not a whole witness key, as `auditty witness key` prints it"),
        }
    }
}

impl TryFrom<String> for WitnessKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<WitnessKey> for String {
    fn from(key: WitnessKey) -> Self {
        key.to_string()
    }
}

/// A witness's name and private key.
#[derive(Clone)]
pub struct Cosigner {
    key: WitnessKey,
    secret: SecretKey,
}

impl Cosigner {
    /// None if the name is empty, or has a space or a plus sign.
    pub fn new(name: &str, secret: SecretKey) -> Option<Self> {
        let key = WitnessKey(PublicKey {
            name: name.into(),
            bytes: secret.public().bytes,
        });
        is_key_name(name).then_some(Self { key, secret })
    }

    pub fn key(&self) -> &WitnessKey {
        &self.key
    }

    pub fn cosign(&self, checkpoint: &Note, time: u64) -> Cosignature {
        Cosignature {
            name: self.key.name().into(),
            key_id: self.key.id(),
            time,
            signature: self.secret.signature(&signed_message(time, checkpoint)),
        }
    }
}

/// A signature line with a time. It displays as that line, with its line break.
#[derive(Debug, Clone, PartialEq)]
pub struct Cosignature {
    pub(super) name: String,
    pub(super) key_id: [u8; 4],
    /// Seconds since 1970.
    pub time: u64,
    pub(super) signature: [u8; 64],
}

impl Cosignature {
    pub(super) fn from_bytes(name: &str, bytes: &[u8]) -> Option<Self> {
        let (key_id, rest) = bytes.split_first_chunk::<4>()?;
        let (time, signature) = rest.split_first_chunk::<8>()?;
        Some(Self {
            name: name.into(),
            key_id: *key_id,
            time: i64::from_be_bytes(*time).try_into().ok()?,
            signature: signature.try_into().ok()?,
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        [&self.key_id[..], &self.time.to_be_bytes(), &self.signature].concat()
    }

    /// Adds this line to a note, in place of any other from the same key.
    pub fn add_to(&self, note: &mut Note) {
        note.signatures
            .retain(|(name, bytes)| *name != self.name || !bytes.starts_with(&self.key_id));
        note.signatures.push((self.name.clone(), self.to_bytes()));
    }
}

impl fmt::Display for Cosignature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let encoded = BASE64_STANDARD.encode(self.to_bytes());
        writeln!(formatter, "— {} {encoded}", self.name)
    }
}

fn signed_message(time: u64, checkpoint: &Note) -> String {
    format!("cosignature/v1\ntime {time}\n{}", checkpoint.text)
}

/// The `HASH` of a witness's `GET PREFIX/HASH/checkpoint`.
pub fn origin_hash(origin: &str) -> String {
    hex(&Sha256::digest(origin))
}
