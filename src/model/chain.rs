//! The frozen format: how an entry becomes a line, and lines a chain. See docs/chain-format.md.

use std::fmt;
use std::net::IpAddr;

use chrono::{Datelike, SecondsFormat};
use rand::RngExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::draft::Draft;
use super::json::Json;
use super::time::Micros;

pub const FORMAT_VERSION: u64 = 1;

/// The keys of a line that belong to the chain and not to the entry.
pub const CHAIN_KEYS: &[&str] = &[
    "v",
    "log",
    "seq",
    "prev",
    "recorded_at",
    "salt",
    "via",
    "dup",
    "redacted_changed",
];

/// An entry's number in its organisation's log, from 1.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
pub struct Seq(pub i64);

impl Seq {
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

impl fmt::Display for Seq {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// The random id of one organisation's log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LogId(pub String);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Hash(pub [u8; 32]);

impl fmt::Display for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&hex(&self.0))
    }
}

impl TryFrom<String> for Hash {
    type Error = &'static str;

    fn try_from(digits: String) -> Result<Self, Self::Error> {
        Self::from_hex(&digits).ok_or("a hash is 64 hex digits")
    }
}

impl From<Hash> for String {
    fn from(hash: Hash) -> Self {
        hex(&hash.0)
    }
}

impl Hash {
    /// The `prev` of the first entry.
    pub const ZERO: Self = Self([0; 32]);

    /// The RFC 6962 leaf hash of a line.
    pub fn of_line(line: &[u8]) -> Self {
        Self(
            Sha256::new()
                .chain_update([0])
                .chain_update(line)
                .finalize()
                .into(),
        )
    }

    pub fn from_hex(hex: &str) -> Option<Self> {
        bytes_from_hex(hex).map(Self)
    }
}

pub fn bytes_from_hex<const N: usize>(hex: &str) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    (hex.len() == N * 2 && faster_hex::hex_decode(hex.as_bytes(), &mut bytes).is_ok())
        .then_some(bytes)
}

pub fn hex(bytes: &[u8]) -> String {
    faster_hex::hex_string(bytes)
}

/// How an entry came in.
#[derive(Debug, Clone)]
pub struct Via {
    pub how: String,
    pub user: String,
    pub sudo_user: Option<String>,
    /// The label of the token that sent it.
    pub token: Option<String>,
    /// Who made that token, then who made theirs, and so on.
    pub token_makers: Vec<String>,
    /// Who sent it over the network without a token.
    pub peer: Option<ViaPeer>,
    /// True for imported history, which triggers no rules, notifications or webhooks.
    pub quiet: bool,
}

/// The other end of a connection, or a datagram's source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ViaPeer {
    pub address: IpAddr,
    pub transport: Transport,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Transport {
    Tcp,
    Tls,
    Udp,
}

/// The end of a chain.
#[derive(Debug, Clone)]
pub struct Head {
    pub log: LogId,
    pub seq: Seq,
    pub hash: Hash,
    pub recorded_at: Micros,
}

impl Head {
    /// Starts a batch. The caller holds the chain's lock, and `now` is the database's clock.
    pub fn linker(&mut self, via: &Via, now: Micros) -> Linker<'_> {
        // If someone set the head's time to `infinity`, later entries must not inherit it.
        let is_sane = |time: &Micros| time.to_time().is_some_and(|time| time.year() <= 9999);
        self.recorded_at = Some(self.recorded_at)
            .filter(is_sane)
            .map_or(now, |last| last.max(now));
        let recorded_at = self.recorded_at.to_time().unwrap_or_default();
        let via = Json::object([
            ("how", Json::string(&via.how)),
            ("user", Json::string(&via.user)),
            ("sudo_user", via.sudo_user.as_deref().into()),
            ("token", via.token.as_deref().into()),
            (
                "token_makers",
                if via.token_makers.is_empty() {
                    Json::Null
                } else {
                    Json::of(&via.token_makers)
                },
            ),
            ("peer", via.peer.map(|peer| peer.address.to_string()).into()),
            (
                "transport",
                via.peer.map(|peer| peer.transport.to_string()).into(),
            ),
            (
                "quiet",
                if via.quiet {
                    Json::Bool(true)
                } else {
                    Json::Null
                },
            ),
        ]);
        Linker {
            opening: format!(
                r#"{{"v":{FORMAT_VERSION},"log":{},"seq":"#,
                Json::string(&self.log.0)
            ),
            recorded_at: recorded_at.to_rfc3339_opts(SecondsFormat::Micros, true),
            via: via.to_string(),
            line: String::new(),
            head: self,
        }
    }
}

/// Turns drafts into lines, and advances the head.
pub struct Linker<'h> {
    head: &'h mut Head,
    opening: String,
    recorded_at: String,
    via: String,
    line: String,
}

/// One finished line, with what is stored beside it.
pub struct Link<'l> {
    pub seq: Seq,
    pub time: Micros,
    pub hash: Hash,
    pub line: &'l str,
}

impl Linker<'_> {
    pub fn into_last_line(self) -> String {
        self.line
    }

    pub fn link(&mut self, draft: &Draft) -> Link<'_> {
        let head = &mut *self.head;
        let line = &mut self.line;
        head.seq = head.seq.next();
        line.clear();
        line.push_str(&self.opening);
        line.push_str(itoa::Buffer::new().format(head.seq.0));
        push_hex(line, "prev", &head.hash.0);
        push_text(line, "recorded_at", &self.recorded_at);
        push_hex(line, "salt", &rand::rng().random::<[u8; 16]>());
        line.push_str(r#","via":"#);
        line.push_str(&self.via);
        if let Some(dup) = draft.dup {
            push_hex(line, "dup", &dup.0);
        }
        if draft.time.is_none() {
            push_text(line, "time", &self.recorded_at);
        }
        line.push(',');
        line.push_str(&draft.body);
        line.push('}');
        head.hash = Hash::of_line(line.as_bytes());
        Link {
            seq: head.seq,
            time: draft.time.unwrap_or(head.recorded_at),
            hash: head.hash,
            line,
        }
    }
}

fn push_hex(line: &mut String, key: &str, bytes: &[u8]) {
    let mut room = [0; 64];
    let digits = faster_hex::hex_encode(bytes, &mut room[..bytes.len() * 2]);
    push_text(line, key, digits.expect("two digits a byte fit"));
}

/// Adds a member whose key and value need no escaping.
fn push_text(line: &mut String, key: &str, value: &str) {
    line.extend([",\"", key, "\":\"", value, "\""]);
}
