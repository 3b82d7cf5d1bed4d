//! A segment's table of duplicate keys. It holds a hash of each key, and the entry's block has the
//! key itself.

use crate::model::duplicate::DupKey;

/// Four bytes of hash and three of place, big-endian, so that records sort by their hash.
pub type KeyRecord = [u8; 7];

/// The hash leaves out the key's last four bytes, which only name the file that it came from.
fn hash(key: DupKey) -> [u8; 4] {
    std::array::from_fn(|byte| key.0[byte] ^ key.0[byte + 4])
}

pub fn record(key: DupKey, place: u32) -> KeyRecord {
    let [a, b, c, d] = hash(key);
    with_place([a, b, c, d, 0, 0, 0], place)
}

pub fn place_of(record: &KeyRecord) -> u32 {
    u32::from_be_bytes([0, record[4], record[5], record[6]])
}

pub fn with_place(mut record: KeyRecord, place: u32) -> KeyRecord {
    record[4..].copy_from_slice(&place.to_be_bytes()[1..]);
    record
}

/// A record as one number, which compares faster than its bytes do.
pub fn sort_key(&[a, b, c, d, e, f, g]: &KeyRecord) -> u64 {
    u64::from_be_bytes([a, b, c, d, e, f, g, 0])
}

/// The places of the entries that may have this record's key, from any file.
pub fn places_of_key(table: &[u8], key: DupKey) -> impl Iterator<Item = u32> {
    let (records, _) = table.as_chunks();
    let lowest = record(key, 0);
    let start = records.partition_point(|record| sort_key(record) < sort_key(&lowest));
    records[start..]
        .iter()
        .take_while(move |record| record[..4] == lowest[..4])
        .map(place_of)
}

/// The times in some duplicate keys. Only a segment whose range covers a key is asked for it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct KeyRange {
    pub first_second: i64,
    pub last_second: i64,
    /// Whether any key has no time. Those would stretch the range back to 1970.
    pub has_timeless: bool,
}

impl KeyRange {
    pub const EMPTY: Self = Self {
        first_second: i64::MAX,
        last_second: i64::MIN,
        has_timeless: false,
    };

    pub fn with_key(self, key: DupKey) -> Self {
        self.joined(match i64::from(key.second()) {
            0 => Self {
                has_timeless: true,
                ..Self::EMPTY
            },
            second => Self {
                first_second: second,
                last_second: second,
                has_timeless: false,
            },
        })
    }

    pub fn joined(self, other: Self) -> Self {
        Self {
            first_second: self.first_second.min(other.first_second),
            last_second: self.last_second.max(other.last_second),
            has_timeless: self.has_timeless || other.has_timeless,
        }
    }

    pub fn covers(&self, key: DupKey) -> bool {
        match i64::from(key.second()) {
            0 => self.has_timeless,
            second => (self.first_second..=self.last_second).contains(&second),
        }
    }
}
