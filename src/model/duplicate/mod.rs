//! The duplicate key, by which a record is known when it is sent again. Frozen: a key that moved
//! would make every stored record new.

mod canonical;
pub mod copies;
mod keys;
pub mod stream;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::json::Json;
use super::time::Time;

pub use keys::Keys;

/// Four bytes of the record's time, which keep index inserts local, then twelve of its digest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DupKey(pub [u8; 16]);

/// A secret of the organisation. Without it, a disclosed line's key could be used to test guesses
/// about its record.
#[derive(Clone, Copy, Default)]
pub struct DupSalt(pub [u8; 16]);

/// Gives keys to the records of one file, in their order.
pub struct DupKeys {
    salt: DupSalt,
    canonical: Vec<u8>,
    twins: HashMap<Fingerprint, u32>,
}

/// The digest of a source record.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint([u8; 12]);

impl DupKeys {
    pub fn new(salt: DupSalt) -> Self {
        Self {
            salt,
            canonical: Vec::with_capacity(1024),
            twins: HashMap::new(),
        }
    }

    pub fn fingerprint(&mut self, record: &Json<'_>) -> Fingerprint {
        self.canonical.clear();
        self.canonical.extend_from_slice(b"auditty dup 1");
        self.canonical.extend_from_slice(&self.salt.0);
        canonical::write(record, &mut self.canonical);
        Fingerprint::of(&self.canonical)
    }

    /// The key of the next record. None if it has neither id nor time: such a record is always new.
    pub fn key(
        &mut self,
        fingerprint: Fingerprint,
        has_id: bool,
        time: Option<Time>,
    ) -> Option<DupKey> {
        match (has_id, time) {
            (true, _) => Some(fingerprint.key(0, time)),
            (false, Some(_)) => Some(fingerprint.key(self.count_twin(fingerprint), time)),
            (false, None) => None,
        }
    }

    /// Counts this record, and returns how many identical ones came before it. The counts are kept
    /// in memory, so a whole file is counted by `formats::logs::twins` instead.
    pub fn count_twin(&mut self, fingerprint: Fingerprint) -> u32 {
        let seen = self.twins.entry(fingerprint).or_default();
        std::mem::replace(seen, seen.wrapping_add(1))
    }
}

impl Fingerprint {
    /// The key of this record, when `twins` identical records came before it.
    pub fn key(self, twins: u32, time: Option<Time>) -> DupKey {
        let digest = match twins {
            0 => self,
            _ => Self::of(&[&self.0[..], &twins.to_be_bytes()].concat()),
        };
        let mut key = [0; 16];
        key[..4].copy_from_slice(&(time.map_or(0, |time| time.timestamp()) as u32).to_be_bytes());
        key[4..].copy_from_slice(&digest.0);
        DupKey(key)
    }

    pub fn as_bytes(&self) -> &[u8; 12] {
        &self.0
    }

    fn of(bytes: &[u8]) -> Self {
        let mut digest = [0; 12];
        digest.copy_from_slice(&Sha256::digest(bytes)[..12]);
        Self(digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::chain::hex;
    use crate::model::json::parse;

    fn keys(records: &[&str], has_id: bool) -> Vec<String> {
        let mut keys = DupKeys::new(DupSalt([7; 16]));
        let time = Time::from_timestamp(1_772_366_400, 0);
        let mut key = |record| {
            let fingerprint = keys.fingerprint(&parse(record).unwrap());
            hex(&keys.key(fingerprint, has_id, time).unwrap().0)
        };
        records.iter().map(|record| key(record)).collect()
    }

    #[test]
    fn the_key_is_frozen() {
        let record = r#"{"b":[1.10,null,true],"a":"é","password":"p"}"#;
        assert_eq!(
            keys(&[record, record], false),
            [
                "69a42a40c21de9939e5d2a046cf95e99",
                "69a42a40ad2d4de0f40290ed24cad482"
            ]
        );
    }

    #[test]
    fn layout_and_secrets_do_not_move_the_key_but_content_does() {
        let keys = keys(
            &[
                r#"{"a":"x","url":"pg://u:one@h","token":"1"}"#,
                r#"{ "token": "2", "url": "pg://u:two@h", "a": "\u0078" }"#,
                r#"{"a":"y","url":"pg://u:one@h","token":"1"}"#,
                r#"["{\"x\":1,\"e\":{\"name\":\"api_key\",\"value\":1}}",{"kind":"Secret","data":{"k":1}}]"#,
                r#"["{\"e\":{\"value\":2,\"name\":\"api_key\"}, \"x\":1}",{"kind":"Secret","data":{"k":2}}]"#,
                r#"["token=one"]"#,
                r#"["token=two"]"#,
            ],
            true,
        );
        assert_eq!(keys[0], keys[1]);
        assert_ne!(keys[0], keys[2]);
        assert_eq!(keys[3], keys[4]);
        assert_ne!(keys[5], keys[6]);
    }

    #[test]
    fn twins_are_told_apart_even_with_others_between_them() {
        let keys = keys(&["[1]", "[2]", "[1]"], false);
        assert_ne!(keys[0], keys[2]);
    }
}
