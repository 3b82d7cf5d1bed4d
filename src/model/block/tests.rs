//! Tests that a block gives back every byte, and that damage names its entry.

use proptest::prelude::*;

use super::*;
use crate::model::chain::{Hash, Head};
use crate::model::document::{RawEntry, StoredEntry};
use crate::model::duplicate::DupKey;
use crate::model::verify::{ChainVerifier, ProofVerifier};
use crate::testing::{any_json, chain_of, seeded};

fn raw(entry: &StoredEntry) -> RawEntry<'_> {
    RawEntry {
        seq: entry.seq,
        time: Some(entry.time),
        dup: None,
        hash: &entry.hash,
        line: &entry.line,
    }
}

fn ten_entries() -> (BlockBuilder, Head) {
    let records: Vec<_> = (1..=10)
        .map(|n| format!(r#"{{"action":"step","message":"n{n}."}}"#))
        .collect();
    let (entries, head) = chain_of(&records);
    let mut builder = BlockBuilder::new(&head.log);
    entries.iter().for_each(|entry| builder.push(&raw(entry)));
    (builder, head)
}

fn problems(block: Block<'_>, head: &Head) -> Vec<String> {
    let mut verifier = ChainVerifier::up_to(head.clone(), ProofVerifier::default());
    let open = OpenBlock::new(block, &head.log);
    open.check_each(&mut |seq, line, columns| {
        verifier.check_row(seq, line, columns);
        Ok(())
    })
    .unwrap();
    let problems = verifier.finish().0.problems.into_iter();
    problems
        .map(|problem| format!("{} {}", problem.first, problem.kind()))
        .collect()
}

#[test]
fn a_changed_added_or_removed_line_names_its_entry_alone() {
    let (builder, head) = ten_entries();
    let block = builder.block().unwrap();
    assert_eq!(problems(block, &head), [""; 0]);
    let with = |lines: &str| problems(Block { lines, ..block }, &head);
    assert_eq!(with(&block.lines.replace("n4.", "n0.")), ["4 changed"]);
    assert_eq!(with(&block.lines.replace("n4.", "n\n4.")), ["4 changed"]);
    assert_eq!(with(&format!("{}\njunk", block.lines)), ["10 changed"]);
    assert_eq!(with(&format!("junk\n{}", block.lines)), ["1 changed"]);
    for gone in [1, 4, 9] {
        let mut lines: Vec<_> = block.lines.lines().collect();
        lines.remove(gone - 1);
        assert_eq!(with(&lines.join("\n")), [format!("{gone} removed")]);
    }
}

#[test]
fn any_flipped_byte_names_one_entry() {
    let (builder, head) = ten_entries();
    let block = builder.block().unwrap();
    for (column, width) in [("hashes", 32), ("salts", 16), ("keys", 16), ("links", 2)] {
        for at in 0..width * 10 {
            let mut block = block;
            let mut bytes;
            let target = match column {
                "hashes" => &mut block.hashes,
                "salts" => &mut block.salts,
                "keys" => &mut block.keys,
                _ => &mut block.links,
            };
            bytes = target.to_vec();
            bytes[at] ^= 1;
            *target = &bytes;
            // A link vouches for the entry before it.
            let named = (at / width + usize::from(column != "links")).max(1);
            let expected = [format!("{named} changed")];
            assert_eq!(problems(block, &head), expected, "{column} {at}");
        }
    }
}

#[test]
fn a_line_that_is_changed_with_its_hash_is_named_first() {
    let (builder, head) = ten_entries();
    let block = builder.block().unwrap();
    let lines = block.lines.replace("n4.", "n0.");
    let changed = Block {
        lines: &lines,
        ..block
    };
    let mut line = String::new();
    OpenBlock::new(changed, &head.log).entry(Seq(4), &mut line);
    let mut hashes = block.hashes.to_vec();
    hashes[96..128].copy_from_slice(&Hash::of_line(line.as_bytes()).0);
    let rehashed = Block {
        hashes: &hashes,
        ..changed
    };
    assert_eq!(problems(rehashed, &head)[0], "4 changed");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_block_gives_back_every_line(
        values in proptest::collection::vec((any_json(), "(|A|\t|\"|\\{|,\"dup\":\"(01){16}\")", 0..400usize, any::<bool>()), 1..12),
    ) {
        let records: Vec<_> = values
            .iter()
            .map(|(value, ..)| serde_json::json!({"action": "a", "after": value}).to_string())
            .collect();
        let (mut entries, head) = chain_of(&records);
        for (entry, (_, junk, at, _)) in entries.iter_mut().zip(&values) {
            let at = if junk.len() > 1 { entry.line.find('}').unwrap() + 1 } else { at + 1 };
            entry.line.insert_str(entry.line.floor_char_boundary(at), junk);
        }
        let mut builder = BlockBuilder::new(&head.log);
        let stored: Vec<_> = entries
            .iter()
            .zip(&values)
            .map(|(entry, (.., has_key))| RawEntry { dup: has_key.then_some(DupKey([1; 16])), ..raw(entry) })
            .collect();
        for entry in &stored {
            prop_assert!(BlockBuilder::can_pack(entry) && builder.has_room_for(entry.seq));
            builder.push(entry);
        }
        let open = OpenBlock::new(builder.block().unwrap(), &head.log);
        let mut line = String::new();
        for entry in stored {
            prop_assert_eq!(open.entry(entry.seq, &mut line), Some(entry));
        }
    }

    #[test]
    fn junk_in_every_column_is_damage_and_no_panic(bytes in proptest::collection::vec(any::<u8>(), 0..80), lines in "[{\t\né]{0,8}", first in any::<i64>()) {
        let (_, head) = ten_entries();
        let block = Block {
            first: Seq(first), last: Seq(3), prev: &bytes, times: &[], hashes: &bytes, salts: &bytes, links: &bytes, keys: &bytes, lines: &lines,
        };
        prop_assert!(!problems(block, &head).is_empty());
    }
}
