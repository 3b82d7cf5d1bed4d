//! C2SP signed notes, with Ed25519 keys.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ed25519_dalek::{Signature, Signer, VerifyingKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::cosignature::COSIGNATURE_V1;
use crate::model::chain::hex;

const ED25519: u8 = 1;
const KEY_NAME: &str = "auditty";
const MAX_SIGNATURES: usize = 100;

pub fn is_key_name(name: &str) -> bool {
    !name.is_empty() && !name.contains(|c: char| c.is_whitespace() || c.is_control() || c == '+')
}

/// A verifier key: `NAME+ID+KEY`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct PublicKey {
    pub(super) name: String,
    pub(super) bytes: [u8; 32],
}

impl PublicKey {
    fn id(&self) -> [u8; 4] {
        self.id_as(ED25519)
    }

    /// The key's id for one type of signature.
    pub(super) fn id_as(&self, key_type: u8) -> [u8; 4] {
        let digest = Sha256::new()
            .chain_update(&self.name)
            .chain_update([b'\n', key_type])
            .chain_update(self.bytes)
            .finalize();
        [digest[0], digest[1], digest[2], digest[3]]
    }

    pub(super) fn parse_as(key_type: u8, text: &str) -> Option<Self> {
        let (name, rest) = text.trim().trim_start_matches('\u{feff}').split_once('+')?;
        let (id, key) = rest.split_once('+')?;
        let decoded = BASE64_STANDARD.decode(key).ok()?;
        let key = Self {
            name: name.into(),
            bytes: decoded.strip_prefix(&[key_type])?.try_into().ok()?,
        };
        (is_key_name(name) && hex(&key.id_as(key_type)) == id).then_some(key)
    }

    pub(super) fn text_as(&self, key_type: u8) -> String {
        let key = BASE64_STANDARD.encode([&[key_type], &self.bytes[..]].concat());
        format!("{}+{}+{key}", self.name, hex(&self.id_as(key_type)))
    }

    pub(super) fn has_signed(&self, message: &str, signature: &[u8]) -> bool {
        let check = || {
            VerifyingKey::from_bytes(&self.bytes)?
                .verify_strict(message.as_bytes(), &Signature::from_slice(signature)?)
        };
        check().is_ok()
    }

    /// The key's name and id, without the key itself.
    pub fn label(&self) -> String {
        format!("{}+{}", self.name, hex(&self.id()))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text_as(ED25519))
    }
}

impl FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match Self::parse_as(ED25519, text) {
            Some(key) => Ok(key),
            None if Self::parse_as(COSIGNATURE_V1, text).is_some() => {
                Err("this is a witness's key; `auditty key` on the log's machine prints its own")
            }
            None => Err("this is not a whole verifier key, as `auditty key` prints it"),
        }
    }
}

impl TryFrom<String> for PublicKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<PublicKey> for String {
    fn from(key: PublicKey) -> Self {
        key.to_string()
    }
}

#[derive(Clone)]
pub struct SecretKey(ed25519_dalek::SigningKey);

impl SecretKey {
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(seed))
    }

    pub(super) fn signature(&self, message: &str) -> [u8; 64] {
        self.0.sign(message.as_bytes()).to_bytes()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey {
            name: KEY_NAME.into(),
            bytes: self.0.verifying_key().to_bytes(),
        }
    }
}

/// Text that ends in a line break, an empty line, and a line for each signature.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Note {
    pub text: String,
    /// Each key's name, and its id followed by its signature.
    pub(super) signatures: Vec<(String, Vec<u8>)>,
}

impl Note {
    pub fn sign(text: String, keys: &[&SecretKey]) -> Self {
        let sign = |key: &&SecretKey| {
            (
                KEY_NAME.into(),
                [&key.public().id()[..], &key.signature(&text)].concat(),
            )
        };
        Self {
            signatures: keys.iter().map(sign).collect(),
            text,
        }
    }

    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        let mut own = self
            .signatures
            .iter()
            .filter(|(name, _)| *name == key.name)
            .filter_map(|(_, bytes)| bytes.strip_prefix(&key.id()));
        own.any(|signature| key.has_signed(&self.text, signature))
    }

    pub fn has_one_signature(&self) -> bool {
        self.signatures.len() == 1
    }

    /// Who it claims to be signed by.
    pub fn signers(&self) -> String {
        self.signatures
            .iter()
            .map(|(name, bytes)| format!("{name}+{}", hex(&bytes[..4])))
            .collect::<Vec<_>>()
            .join(" and ")
    }
}

impl fmt::Display for Note {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "{}", self.text)?;
        self.signatures.iter().try_for_each(|(name, bytes)| {
            writeln!(formatter, "— {name} {}", BASE64_STANDARD.encode(bytes))
        })
    }
}

impl FromStr for Note {
    type Err = &'static str;

    /// Ignores the byte order mark, CRLF and outer whitespace that mail or an editor may add.
    fn from_str(saved: &str) -> Result<Self, Self::Err> {
        let saved = saved
            .trim_start_matches('\u{feff}')
            .trim()
            .replace("\r\n", "\n");
        let (text, lines) = saved
            .rsplit_once("\n\n")
            .ok_or("it has no empty line before a signature")?;
        let read = |line: &str| {
            let (name, signature) = line.trim_end().strip_prefix("— ")?.split_once(' ')?;
            Some((
                name.to_owned(),
                BASE64_STANDARD
                    .decode(signature)
                    .ok()
                    .filter(|bytes| bytes.len() > 4)?,
            ))
        };
        let signatures = lines
            .lines()
            .take(MAX_SIGNATURES)
            .map(read)
            .collect::<Option<_>>();
        Ok(Self {
            text: format!("{text}\n"),
            signatures: signatures.ok_or("a signature's line is damaged")?,
        })
    }
}

impl TryFrom<String> for Note {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Note> for String {
    fn from(note: Note) -> Self {
        note.to_string()
    }
}
