//! Our trees and notes, against the tlog_tiles and signed_note crates.

use proptest::prelude::*;

use super::checkpoint::Checkpoint;
use super::keys::{Keys, Trust};
use super::merkle::{Prover, Range, root_from};
use super::note::{Note, PublicKey, SecretKey};
use super::split::SplitTree;
use super::statement::{SignedStatement, Tombstone};
use crate::model::chain::{Hash, LogId, Seq};
use crate::testing::seeded;

struct Stored(Vec<tlog_tiles::Hash>);

impl tlog_tiles::HashReader for Stored {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<tlog_tiles::Hash>, tlog_tiles::Error> {
        Ok(indexes
            .iter()
            .map(|index| self.0[*index as usize])
            .collect())
    }
}

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn roots_and_proofs_are_those_of_another_implementation(size in 1..70u64, cut in any::<prop::sample::Index>()) {
        let cut = cut.index(size as usize) as u64;
        let (mut theirs, mut prover) = (Stored(Vec::new()), Prover::of((cut..size).collect()));
        let (mut purged, mut kept) = (Range::default(), Range::starting_at(cut));
        for n in 0..size {
            theirs.0.extend(tlog_tiles::stored_hashes(n, &n.to_be_bytes(), &theirs).unwrap());
            match n < cut {
                true => purged.push(Hash::of_line(&n.to_be_bytes()), &mut Prover::default()),
                false => kept.push(Hash::of_line(&n.to_be_bytes()), &mut prover),
            }
        }
        let tree = Range::of_tree(cut, &purged.hashes()).unwrap().joined(&kept, &mut prover);
        prop_assert_eq!(tree.root().0, tlog_tiles::tree_hash(size, &theirs).unwrap().0);
        for n in cut..size {
            let (path, leaf) = (prover.path(n, &tree).unwrap(), Hash::of_line(&n.to_be_bytes()));
            prop_assert_eq!(&path, &Vec::from_iter(tlog_tiles::prove_record(size, n, &theirs).unwrap().iter().map(|hash| Hash(hash.0))));
            prop_assert_eq!(root_from(leaf, n, size, &path), Some(tree.root()));
            prop_assert_ne!(root_from(leaf, n + 1, size, &path), Some(tree.root()));
            prop_assert_eq!(root_from(leaf, n, size, &[path, vec![leaf]].concat()), None);
        }
    }

    /// The tree is built as a log builds it: from an earlier tree, stored halfway, and read back.
    #[test]
    fn consistency_proofs_are_those_of_another_implementation(mut sizes in prop::array::uniform4(0..140u64)) {
        sizes.sort_unstable();
        let [known, old_size, stored, size] = sizes;
        let leaf = |n: u64| Hash::of_line(&n.to_be_bytes());
        let mut theirs = Stored(Vec::new());
        for n in 0..size {
            theirs.0.extend(tlog_tiles::stored_hashes(n, &n.to_be_bytes(), &theirs).unwrap());
        }
        let mut start = Range::default();
        (0..known).for_each(|n| start.push(leaf(n), &mut Prover::default()));
        let mut tree = SplitTree::after(start, old_size).unwrap();
        (known..stored).for_each(|n| tree.push(leaf(n)));
        let mut read: SplitTree = serde_json::from_str(&serde_json::to_string(&tree).unwrap()).unwrap();
        prop_assert_eq!(&read, &tree);
        (stored..size).for_each(|n| read.push(leaf(n)));

        let proof: Vec<_> = read.consistency_proof().unwrap().iter().map(|hash| tlog_tiles::Hash(hash.0)).collect();
        if old_size == 0 {
            prop_assert!(proof.is_empty());
        } else {
            prop_assert_eq!(&proof, &tlog_tiles::prove_tree(size, old_size, &theirs).unwrap());
            let [old_root, root] = [read.old_tree().root(), read.whole_tree().root()].map(|hash| tlog_tiles::Hash(hash.0));
            prop_assert!(tlog_tiles::check_tree(&proof, size, root, old_size, old_root).is_ok());
        }
    }

    #[test]
    fn a_split_tree_fills_gaps_as_a_whole_one_does(old_size in 0..40u64, gap_end in 1..40u64) {
        let mut split = SplitTree::after(Range::default(), old_size).unwrap();
        let mut whole = Range::default();
        split.fill_to(gap_end);
        whole.fill_to(gap_end, &mut Prover::default());
        split.push(Hash([1; 32]));
        whole.push(Hash([1; 32]), &mut Prover::default());
        split.fill_to(50);
        whole.fill_to(50, &mut Prover::default());
        prop_assert_eq!(split.whole_tree(), whole);
    }

    #[test]
    fn no_edit_of_a_stored_split_tree_upsets_it(sizes in prop::array::uniform2(prop_oneof![0..9u64, u64::MAX - 2..]), old in 0..4usize, new in 0..4usize) {
        let stored = serde_json::json!({"old_size": sizes[0], "size": sizes[1], "old": vec![Hash::ZERO; old], "new": vec![Hash::ZERO; new]});
        if let Ok(tree) = serde_json::from_value::<SplitTree>(stored) {
            prop_assert_eq!(tree.whole_tree().end(), sizes[1]);
            prop_assert!(tree.consistency_proof().is_some());
        }
    }

    #[test]
    fn filling_is_pushing_zeros(begin in 0..40u64, count in 0..40u64) {
        let (mut filled, mut pushed) = (Range::starting_at(begin), Range::starting_at(begin));
        filled.fill_to(begin + count, &mut Prover::default());
        (0..count).for_each(|_| pushed.push(Hash::ZERO, &mut Prover::default()));
        prop_assert_eq!(filled, pushed);
    }

    #[test]
    fn no_text_upsets_the_readers(text in r#"(auditty/|auditty statement 1|— |\n\n|AAAAAAAA|\{"seq":|[+=é\r\n 1{}-]){0,14}"#) {
        prop_assert!(text.parse::<PublicKey>().is_err() && Tombstone::read(text.as_bytes()).is_none());
        if let Ok(note) = text.parse::<Note>() {
            prop_assert!(!note.is_signed_by(&key(1).public()) && SignedStatement::of_note(&note).is_none() && !note.signers().is_empty());
        }
    }
}

#[test]
fn another_implementation_reads_our_checkpoint_and_checks_its_signature() {
    let checkpoint = Checkpoint {
        log: LogId("ee940a243b0951df".into()),
        size: 2,
        root: Hash([7; 32]),
    };
    let written = checkpoint.sign(&key(1)).to_string();
    let verify = |text: &str, key: &SecretKey| {
        let verifier = signed_note::StandardVerifier::new(&key.public().to_string()).unwrap();
        signed_note::Note::from_bytes(text.as_bytes())
            .unwrap()
            .verify(&signed_note::VerifierList::new(vec![Box::new(verifier)]))
            .is_ok()
    };
    assert!(
        verify(&written, &key(1))
            && !verify(&written, &key(2))
            && !verify(&written.replace("\n2\n", "\n3\n"), &key(1))
    );
    let theirs = tlog_tiles::Checkpoint::from_bytes(
        signed_note::Note::from_bytes(written.as_bytes())
            .unwrap()
            .text(),
    )
    .unwrap();
    assert_eq!(
        (theirs.origin(), theirs.size(), theirs.hash().0),
        ("auditty/ee940a243b0951df", 2, [7; 32])
    );
    let mailed: Note = format!("\u{feff}{}\r\n", written.replace('\n', "\r\n"))
        .parse()
        .unwrap();
    assert!(mailed.is_signed_by(&key(1).public()) && Checkpoint::of(&mailed) == Some(checkpoint));
}

#[test]
fn trust_passes_through_a_rotation_both_ways_but_not_from_a_retired_key() {
    let old = key(1);
    let new = key(2);
    let thief = key(3);
    let by = |keys: &[&SecretKey]| Note::sign("a\n".into(), keys);
    let rotated = Keys {
        active: [new.public()].into(),
        retired: [(old.public(), Seq(9))].into(),
    };
    for anchor in [&old, &new] {
        let mut trust = Trust {
            given: [anchor.public()].into(),
            ..Trust::default()
        };
        trust.learn(&rotated, &by(&[&old, &new]));
        trust.learn(
            &Keys {
                active: [thief.public()].into(),
                ..Keys::default()
            },
            &by(&[&old, &thief]),
        );
        assert!(trust.accepts(&by(&[&old]), Seq(9)) && trust.accepts(&by(&[&new]), Seq(99)));
        assert!(!trust.accepts(&by(&[&old]), Seq(10)) && !trust.accepts(&by(&[&thief]), Seq(1)));
    }
}
