//! Our consistency check, cosignatures and requests, against the tlog_tiles and signed_note crates.

use proptest::prelude::*;

use super::add_checkpoint::AddCheckpoint;
use super::checkpoint::Checkpoint;
use super::consistency::{Consistency, Tree, check};
use super::cosignature::{Cosigner, WitnessKey};
use super::note::{Note, PublicKey, SecretKey};
use crate::model::chain::{Hash, LogId};
use crate::testing::seeded;

/// A log that tlog_tiles keeps.
struct TheirLog(Vec<tlog_tiles::Hash>);

impl tlog_tiles::HashReader for TheirLog {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<tlog_tiles::Hash>, tlog_tiles::Error> {
        Ok(indexes.iter().map(|at| self.0[*at as usize]).collect())
    }
}

impl TheirLog {
    fn of(leaves: impl Iterator<Item = u64>) -> Self {
        let mut log = Self(Vec::new());
        for (index, leaf) in (0..).zip(leaves) {
            let hashes = tlog_tiles::stored_hashes(index, &leaf.to_be_bytes(), &log).unwrap();
            log.0.extend(hashes);
        }
        log
    }

    fn tree(&self, size: u64) -> Tree {
        let root = Hash(tlog_tiles::tree_hash(size, self).unwrap().0);
        Tree { size, root }
    }

    fn proof(&self, old: u64, new: u64) -> Vec<Hash> {
        let proof = tlog_tiles::prove_tree(new, old, self).unwrap();
        proof.iter().map(|hash| Hash(hash.0)).collect()
    }
}

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

fn checkpoint(size: u64) -> Note {
    let log = LogId("ee940a243b0951df".into());
    let root = Hash([7; 32]);
    Checkpoint { log, size, root }.sign(&key(1))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn their_proofs_pass_and_a_damaged_one_never_shows_a_fork(old in 1..70u64, more in 0..70u64, at in any::<prop::sample::Index>()) {
        let new = old + more;
        let log = TheirLog::of(0..new);
        let verdict = |proof: &[Hash]| check(log.tree(old), log.tree(new), proof);
        let mut proof = log.proof(old, new);
        prop_assert_eq!(verdict(&proof), Consistency::Extends);
        prop_assert_eq!(verdict(&[&proof[..], &[Hash::ZERO]].concat()), Consistency::Unproven);
        if more > 0 {
            prop_assert_eq!(verdict(&proof[1..]), Consistency::Unproven);
            at.get_mut(&mut proof).0[0] ^= 1;
            prop_assert_eq!(verdict(&proof), Consistency::Unproven);
            prop_assert_eq!(check(log.tree(new), log.tree(old), &proof), Consistency::Unproven);
        }
    }

    #[test]
    fn another_history_never_passes(old in 1..70u64, more in 0..70u64, at in any::<prop::sample::Index>()) {
        let new = old + more;
        let changed = at.index(old as usize) as u64;
        let other = TheirLog::of((0..new).map(|leaf| if leaf == changed { 999 } else { leaf }));
        // A proof from a complete tree omits that tree's root, so it cannot show another.
        let expected = match old.is_power_of_two() && more > 0 {
            true => Consistency::Unproven,
            false => Consistency::Forks,
        };
        let held = TheirLog::of(0..old).tree(old);
        prop_assert_eq!(check(held, other.tree(new), &other.proof(old, new)), expected);
    }

    #[test]
    fn a_request_reads_back_and_its_signature_covers_all_of_it(old in 0..1u64 << 62, hashes in prop::collection::vec(any::<[u8; 32]>(), 0..63), time in 0..1u64 << 40) {
        let proof = hashes.into_iter().map(Hash).collect();
        let request = AddCheckpoint { old, proof, checkpoint: checkpoint(9) }.signed(&key(1), time);
        let read: AddCheckpoint = request.to_string().parse().unwrap();
        prop_assert_eq!(&read, &request);
        prop_assert_eq!(read.signed_at(&key(1).public()), Some(time));
        prop_assert_eq!(read.signed_at(&key(2).public()), None);
        prop_assert_eq!(read.checkpoint_signed_by(&[key(2).public(), key(1).public()]), Some(checkpoint(9)));
        let mut changed = [read.clone(), read.clone(), read];
        changed[0].old += 1;
        changed[1].proof.push(Hash::ZERO);
        changed[2].checkpoint.text = checkpoint(8).text;
        prop_assert!(changed.iter().all(|request| request.signed_at(&key(1).public()).is_none()));
    }

    #[test]
    fn no_text_upsets_the_readers(text in r"(old |old 0\n|— |\n\n|AAAAAAAA|[+=é\r\n 01-]){0,14}") {
        prop_assert!(text.parse::<WitnessKey>().is_err());
        if let Ok(request) = text.parse::<AddCheckpoint>() {
            prop_assert_eq!(request.signed_at(&key(1).public()), None);
        }
    }
}

#[test]
fn only_an_empty_proof_leads_from_the_empty_tree() {
    let log = TheirLog::of(0..3);
    assert_eq!(check(log.tree(0), log.tree(3), &[]), Consistency::Extends);
    let verdict = check(log.tree(0), log.tree(3), &[Hash::ZERO]);
    assert_eq!(verdict, Consistency::Unproven);
}

#[test]
fn another_implementation_checks_a_cosignature_and_skips_a_requests_signature() {
    use signed_note::Verifier;
    let witness = Cosigner::new("witness.example/w1", key(5)).unwrap();
    let reply = witness.cosign(&checkpoint(2), 1_679_315_147).to_string();
    let line = signed_note::Signature::from_bytes(reply.trim_end().as_bytes()).unwrap();
    let public = key(5).public();
    let typed_key = [&[4], &public.bytes[..]].concat();
    assert_eq!(line.id(), signed_note::key_id(line.name(), &typed_key));
    let (time, signature) = line.signature().split_at(8);
    assert_eq!(time, 1_679_315_147u64.to_be_bytes());
    let message = format!("cosignature/v1\ntime 1679315147\n{}", checkpoint(2).text);
    let verifier = |key: PublicKey| signed_note::StandardVerifier::new(&key.to_string()).unwrap();
    assert!(verifier(public).verify(message.as_bytes(), signature));

    let request = AddCheckpoint {
        old: 0,
        proof: Vec::new(),
        checkpoint: checkpoint(2),
    };
    let sent = request.signed(&key(1), 5).checkpoint.to_string();
    let known = signed_note::VerifierList::new(vec![Box::new(verifier(key(1).public()))]);
    let theirs = signed_note::Note::from_bytes(sent.as_bytes()).unwrap();
    let (verified, unknown) = theirs.verify(&known).unwrap();
    assert_eq!((verified.len(), unknown.len()), (1, 1));
}

#[test]
fn a_cosignature_holds_for_one_key_and_one_checkpoint() {
    let witness = Cosigner::new("w", key(5)).unwrap();
    let public: WitnessKey = witness.key().to_string().parse().unwrap();
    let reply = witness.cosign(&checkpoint(2), 77).to_string();
    let cosignature = public.cosignature_in_reply(&checkpoint(2), &reply).unwrap();
    assert_eq!(cosignature.time, 77);
    assert_eq!(public.cosignature_in_reply(&checkpoint(3), &reply), None);
    let mut note = checkpoint(2);
    cosignature.add_to(&mut note);
    assert_eq!(note.to_string(), format!("{}{reply}", checkpoint(2)));
    let other = Cosigner::new("w", key(6)).unwrap();
    assert_eq!(other.key().cosignature_on(&note), None);
    assert!(public.to_string().parse::<PublicKey>().is_err());
    assert!(key(5).public().to_string().parse::<WitnessKey>().is_err());
}
