//! Tests that verification names each kind of tampering.

use proptest::prelude::*;

use super::*;
use crate::model::document::StoredEntry;
use crate::testing::{chain_of, seeded};

fn chain() -> (Vec<StoredEntry>, Head) {
    chain_of(
        &(1..=8)
            .map(|n| format!(r#"{{"action":"a.{n}"}}"#))
            .collect::<Vec<_>>(),
    )
}

fn summary(report: &VerifyReport) -> Vec<String> {
    report
        .problems
        .iter()
        .map(|problem| format!("{} {}", problem.label(), problem.kind()))
        .collect()
}

fn after(tamper: impl FnOnce(&mut Vec<StoredEntry>)) -> Vec<String> {
    let (mut rows, head) = chain();
    tamper(&mut rows);
    rows.sort_by_key(|row| row.seq);
    let mut verifier = ChainVerifier::up_to(head, ProofVerifier::default());
    for row in &rows {
        let columns = RowColumns {
            time: Some(row.time),
            dup: None,
            hash: &row.hash,
            line_hash: Hash::of_line(row.line.as_bytes()),
            damage: None,
        };
        verifier.check_row(row.seq, row.line.as_bytes(), columns);
    }
    summary(&verifier.finish().0)
}

fn file_after(tamper: impl FnOnce(&mut Vec<String>)) -> Vec<String> {
    let mut lines: Vec<String> = chain().0.into_iter().map(|row| row.line).collect();
    tamper(&mut lines);
    let mut verifier = ChainVerifier::of_excerpt(ProofVerifier::default());
    for (place, line) in lines.iter().enumerate() {
        verifier.check_line(line.as_bytes(), lines.get(place + 1).map(String::as_bytes));
    }
    summary(&verifier.finish().0)
}

fn rewrite(row: &mut StoredEntry) {
    row.line = row.line.replace("\"a.", "\"b.");
    row.hash = Hash::of_line(row.line.as_bytes()).0.to_vec();
}

#[test]
fn an_untouched_chain_has_no_problems() {
    assert_eq!(after(|_| {}), [""; 0]);
    assert_eq!(file_after(|lines| drop(lines.drain(..3))), [""; 0]);
}

#[test]
fn each_change_blames_that_entry_alone() {
    let problems = after(|rows| {
        rows[0].line = "garbage".into();
        rewrite(&mut rows[2]);
        rows[4].time.0 += 1;
        rows[5].hash[0] ^= 1;
        rewrite(&mut rows[7]);
    });
    assert_eq!(
        problems,
        [
            "#1 changed",
            "#3 changed",
            "#5 changed",
            "#6 changed",
            "#8 changed"
        ]
    );
}

#[test]
fn a_missing_start_middle_and_tail_are_told_apart() {
    let problems = after(|rows| rows.retain(|row| [2, 5, 6].contains(&row.seq.0)));
    assert_eq!(problems, ["#1 removed", "#3..4 removed", "#7..8 truncated"]);
    assert_eq!(after(Vec::clear), ["#1..8 truncated"]);
}

#[test]
fn renumbered_entries_are_moved_not_removed() {
    assert_eq!(after(|rows| rows[2].seq = Seq(900)), ["#3 moved"]);
    assert_eq!(
        after(|rows| (rows[1].seq, rows[5].seq) = (Seq(6), Seq(2))),
        ["#2 moved", "#6 moved"]
    );
}

#[test]
fn copies_and_forgeries_are_inserted() {
    for seq in [0, 9] {
        let problems = after(|rows| {
            rows.push(StoredEntry {
                seq: Seq(seq),
                ..rows[3].clone()
            })
        });
        assert_eq!(problems, [format!("#{seq} inserted")]);
    }
    for place in [3, 7] {
        let problems = after(|rows| {
            let mut forged = rows[place].clone();
            rewrite(&mut forged);
            rows[place..].iter_mut().for_each(|row| row.seq.0 += 1);
            rows.push(forged);
        });
        let shifted = if place == 7 {
            "#8 moved"
        } else {
            "#4..8 moved"
        };
        assert_eq!(problems, [&format!("#{} inserted", place + 1), shifted]);
    }
}

#[test]
fn a_file_is_checked_by_its_links_alone() {
    assert_eq!(
        file_after(|lines| lines[2] = lines[2].replace("a.3", "x")),
        ["#3 changed"]
    );
    assert_eq!(file_after(|lines| lines[2].truncate(30)), ["#3 changed"]);
    assert_eq!(
        file_after(|lines| lines[0] = lines[0].replace("0123", "3210")),
        ["#1 inserted"]
    );
    assert_eq!(file_after(|lines| lines.rotate_left(1)), ["#1 moved"]);
    assert_eq!(
        file_after(|lines| lines[1..5].rotate_left(2)),
        ["#2 moved", "#3 moved"]
    );
    assert_eq!(
        file_after(|lines| drop(lines.splice(2..2, ["x".into(), "y".into()]))),
        ["#2 inserted"; 2]
    );
    assert_eq!(file_after(|lines| drop(lines.remove(2))), ["#3 removed"]);
    assert_eq!(file_after(|lines| lines.swap(2, 3)), ["#4 moved"]);
    assert_eq!(
        file_after(|lines| lines.insert(3, lines[2].clone())),
        ["#3 inserted"]
    );
    assert_eq!(
        file_after(|lines| lines.insert(3, "junk".into())),
        ["#3 inserted"]
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_edited_byte_is_pinned_on_its_entry(place in 0..8usize, at in any::<prop::sample::Index>()) {
        let problems = after(|rows| {
            let at = at.index(rows[place].line.len());
            rows[place].line.replace_range(at..=at, "~");
        });
        prop_assert_eq!(problems, [format!("#{} changed", place + 1)]);
    }

    #[test]
    fn any_other_order_of_a_file_fails(order in Just((0..8).collect::<Vec<usize>>()).prop_shuffle()) {
        let problems = file_after(|lines| *lines = order.iter().map(|from| lines[*from].clone()).collect());
        prop_assert_eq!(problems.is_empty(), order.is_sorted());
    }
}
