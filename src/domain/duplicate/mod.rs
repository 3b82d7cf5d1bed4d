//! The duplicate key, by which a record is known when it is sent again. Frozen: a key that moved
//! would make every stored record new.

mod canonical;

use std::collections::HashMap;

use sha2::{Digest, Sha256};

use super::json::Json;
use super::time::Time;

/// How many records back identical ones are still counted, at the least.
const TWIN_MEMORY: usize = 400_000;

/// Four bytes of the record's time, which keep index inserts local, then twelve of its digest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DupKey(pub [u8; 16]);

/// A secret of the organisation's, so that a disclosed line cannot be used to test guesses.
#[derive(Clone, Copy, Default)]
pub struct DupSalt(pub [u8; 16]);

/// Gives keys to the records of one file, in their order.
pub struct DupKeys {
    salt: DupSalt,
    canonical: Vec<u8>,
    recent_twins: HashMap<Fingerprint, u32>,
    older_twins: HashMap<Fingerprint, u32>,
    assumed_twins: Option<u32>,
}

/// The digest of a source record.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint([u8; 12]);

impl DupKeys {
    pub fn new(salt: DupSalt) -> Self {
        let (recent_twins, older_twins) = Default::default();
        Self { salt, canonical: Vec::new(), recent_twins, older_twins, assumed_twins: None }
    }

    pub fn fingerprint(&mut self, record: &Json<'_>) -> Fingerprint {
        self.canonical.clear();
        self.canonical.extend_from_slice(b"auditty dup 1");
        self.canonical.extend_from_slice(&self.salt.0);
        canonical::write(record, &mut self.canonical);
        Fingerprint::of(&self.canonical)
    }

    /// None for a record with neither id nor time: that is always new.
    pub fn key(&mut self, print: Fingerprint, has_id: bool, time: Option<Time>) -> Option<DupKey> {
        let digest = match (has_id, time) {
            (true, _) => print,
            (false, Some(_)) => {
                match self.assumed_twins.unwrap_or_else(|| self.count_twin(print)) {
                    0 => print,
                    earlier => Fingerprint::of(&[&print.0[..], &earlier.to_be_bytes()].concat()),
                }
            }
            (false, None) => return None,
        };
        let mut key = [0; 16];
        key[..4].copy_from_slice(&(time.map_or(0, |time| time.timestamp()) as u32).to_be_bytes());
        key[4..].copy_from_slice(&digest.0);
        Some(DupKey(key))
    }

    /// From now on, twins are not counted here.
    pub fn assume_twins(&mut self, twins: u32) {
        self.assumed_twins = Some(twins);
    }

    /// How many identical records came before this one.
    pub fn count_twin(&mut self, print: Fingerprint) -> u32 {
        if self.recent_twins.len() >= TWIN_MEMORY {
            self.older_twins = std::mem::take(&mut self.recent_twins);
        }
        let from_before = || self.older_twins.get(&print).copied().unwrap_or(0);
        let seen = self.recent_twins.entry(print).or_insert_with(from_before);
        std::mem::replace(seen, seen.wrapping_add(1))
    }
}

impl Fingerprint {
    fn of(bytes: &[u8]) -> Self {
        let mut digest = [0; 12];
        digest.copy_from_slice(&Sha256::digest(bytes)[..12]);
        Self(digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::chain::hex;
    use crate::domain::json::parse;

    fn keys(records: &[&str], has_id: bool) -> Vec<String> {
        let mut keys = DupKeys::new(DupSalt([7; 16]));
        let time = Time::from_timestamp(1_772_366_400, 0);
        let mut key = |record| {
            let print = keys.fingerprint(&parse(record).unwrap());
            hex(&keys.key(print, has_id, time).unwrap().0)
        };
        records.iter().map(|record| key(record)).collect()
    }

    #[test]
    fn the_key_is_frozen() {
        let record = r#"{"b":[1.10,null,true],"a":"é","password":"p"}"#;
        assert_eq!(
            keys(&[record, record], false),
            ["69a42a40c21de9939e5d2a046cf95e99", "69a42a40ad2d4de0f40290ed24cad482"]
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
