//! Generators shared by the property tests.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::model::chain::{Hash, Head, LogId, Seq, Via};
use crate::model::document::StoredEntry;
use crate::model::draft::Draft;
use crate::model::entry::Entry;
use crate::model::json;
use crate::model::redact::Redactor;
use crate::model::time::{Micros, TimeHints};

pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn any_json() -> impl Strategy<Value = Value> {
    let text = || proptest::collection::vec(any::<char>(), 0..12).prop_map(String::from_iter);
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        text().prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 24, 4, move |inner| {
        prop_oneof![
            proptest::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            proptest::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

pub fn draft_of(record: &str) -> Draft {
    let entry = Entry::from_native(json::parse(record).unwrap(), &TimeHints::default()).unwrap();
    Draft::new(entry, None, &Redactor::default())
}

/// The records as a log would store them, and its head.
pub fn chain_of<T: AsRef<str>>(records: &[T]) -> (Vec<StoredEntry>, Head) {
    let mut head = Head {
        log: LogId("0123456789abcdef".into()),
        seq: Seq(0),
        hash: Hash::ZERO,
        recorded_at: Micros(0),
    };
    let via = Via {
        how: "log".into(),
        user: "ops".into(),
        sudo_user: None,
        token: None,
        token_makers: Vec::new(),
        peer: None,
        quiet: false,
    };
    let mut linker = head.linker(&via, Micros(1_772_366_400_000_000));
    let stored = records
        .iter()
        .map(|record| {
            let link = linker.link(&draft_of(record.as_ref()));
            StoredEntry {
                seq: link.seq,
                time: link.time,
                hash: link.hash.0.to_vec(),
                line: link.line.to_owned(),
            }
        })
        .collect();
    (stored, head)
}

/// The made-up logs in tests/fixtures, each as `FOLDER/NAME` with its content.
pub fn sample_logs() -> Vec<(String, Vec<u8>)> {
    let mut logs = Vec::new();
    for folder in ["misread", "forms"] {
        let path = format!("{}/tests/fixtures/{folder}", env!("CARGO_MANIFEST_DIR"));
        for file in std::fs::read_dir(path).unwrap().map(Result::unwrap) {
            let name = file.file_name().into_string().unwrap();
            if name != "cases.json" && file.path().is_file() {
                logs.push((
                    format!("{folder}/{name}"),
                    std::fs::read(file.path()).unwrap(),
                ));
            }
        }
    }
    logs.sort();
    logs
}
