//! The shipped mappings, and finding the mapping that a record, a header or a line belongs to.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::definition::Definition;
use super::{Mapping, Mappings, Named};
use crate::model::json::Json;

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../../assets/formats/", $name, ".toml")))),*]
    };
}

/// Detection tries them in this order. ECS is last, since shippers add its keys to other formats.
const FILES: [(&str, &str); 16] = files![
    "gcp",
    "entra",
    "azure",
    "okta",
    "google-workspace",
    "microsoft-365",
    "gitlab",
    "slack",
    "postgres",
    "mysql",
    "windows",
    "access-log",
    "cef",
    "leef",
    "ocsf",
    "ecs",
];

static SHIPPED: LazyLock<[(&str, Mapping); FILES.len()]> =
    LazyLock::new(|| FILES.map(|(name, text)| (name, Mapping::new(Definition::shipped(text)))));

/// A bit for each shipped mapping that reads lines.
static WITH_TEXT_FORM: LazyLock<u32> = LazyLock::new(|| {
    let places = shipped().enumerate();
    let places = places.filter(|(_, (_, mapping))| mapping.reads_lines());
    places.fold(0, |bits, (place, _)| bits | 1 << place)
});

/// For the hash of a top-level key, a bit for each shipped mapping that the key is a sign of. A
/// record with no such key is dismissed without trying any mapping.
static CANDIDATES: LazyLock<HashMap<u64, u32>> = LazyLock::new(|| {
    let mut candidates = HashMap::default();
    for (place, (_, mapping)) in shipped().enumerate() {
        let signature = mapping.signature().expect("a shipped format is valid");
        for path in signature.condition.iter().flat_map(|it| it.needed_paths()) {
            // The record may be nested, or flattened into `a.b` or `a_b`.
            for key in [path.to_string(), path.to_string().replace('.', "")] {
                *candidates.entry(hash_of_key(&key)).or_default() |= 1 << place;
            }
        }
    }
    candidates
});

/// Covers the key up to its first dot or bracket, and ignores case and punctuation as paths do.
fn hash_of_key(key: &str) -> u64 {
    key.bytes()
        .take_while(|byte| !matches!(byte, b'.' | b'['))
        .filter(u8::is_ascii_alphanumeric)
        .fold(0, |hash: u64, byte| {
            hash.wrapping_mul(131).wrapping_add(u64::from(byte | 0x20))
        })
}

fn shipped<'m>() -> impl Iterator<Item = Named<'m>> {
    SHIPPED.iter().map(|(name, mapping)| (*name, mapping))
}

/// The user's mappings, then those shipped ones that have their bit set in `wanted`.
///
/// A changed copy of a shipped mapping keeps its place in the order. Tried first, a copy of `ecs`
/// would take the records of `windows`.
fn in_order(own: &Mappings, wanted: u32) -> impl Iterator<Item = Named<'_>> {
    let users = || own.iter().map(|(name, mapping)| (name.as_str(), mapping));
    let is_copy = |(name, mapping): &Named<'_>| {
        mapping.has_match()
            && FILES
                .iter()
                .any(|(file, _)| file.eq_ignore_ascii_case(name))
    };
    let in_place = shipped().enumerate().filter_map(move |(place, named)| {
        match users().find(|(name, _)| name.eq_ignore_ascii_case(named.0)) {
            Some(replacement) => Some(replacement).filter(is_copy),
            None => ((wanted >> place) & 1 == 1).then_some(named),
        }
    });
    users().filter(move |named| !is_copy(named)).chain(in_place)
}

pub fn all(own: &Mappings) -> impl Iterator<Item = Named<'_>> {
    in_order(own, u32::MAX)
}

pub fn named<'m>(own: &'m Mappings, name: &str) -> Option<Named<'m>> {
    all(own).find(|(known, _)| known.eq_ignore_ascii_case(name))
}

pub fn recognise<'m>(own: &'m Mappings, record: &Json<'_>) -> Option<Named<'m>> {
    let signs = record.members().iter();
    let signs = signs.filter_map(|(key, _)| CANDIDATES.get(&hash_of_key(key)));
    let candidates = signs.fold(0, |all, bits| all | bits);
    if candidates == 0 && own.is_empty() {
        return None;
    }
    // A record with an action is auditty's own, unless a `match` says otherwise.
    let may_claim = |mapping: &Mapping| mapping.has_match() || record.get("action").is_none();
    in_order(own, candidates).find(|(_, mapping)| may_claim(mapping) && mapping.recognises(record))
}

pub fn recognise_header<'m>(own: &'m Mappings, columns: &[String]) -> Option<Named<'m>> {
    let has_action = columns.iter().any(|it| it.eq_ignore_ascii_case("action"));
    all(own).find(|(_, mapping)| (!has_action || mapping.has_match()) && mapping.is_header(columns))
}

pub fn recognise_line<'m>(own: &'m Mappings, line: &str) -> Option<Named<'m>> {
    in_order(own, *WITH_TEXT_FORM).find(|(_, mapping)| mapping.recognises_line(line))
}
