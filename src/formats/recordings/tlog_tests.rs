//! Tests that a tlog export loses no output, however the journal has stored it.

use std::rc::Rc;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{RecordingFile, read};
use crate::model::error::Result;
use crate::model::recording::Event;

fn message(id: u64, text: &str) -> String {
    let timing = format!("=80x24>{}", text.chars().count());
    json!({"ver": "2.2", "rec": "r", "id": id, "pos": id * 1000, "timing": timing, "out_txt": text})
        .to_string()
}

fn in_journal(message: impl Into<Value>) -> String {
    json!({"TLOG_REC": "r", "MESSAGE": message.into()}).to_string()
}

/// Each piece of output after its second, and the warnings.
fn play(lines: &[String]) -> Result<(Vec<String>, Vec<String>)> {
    let folder = tempfile::tempdir().unwrap();
    let file = RecordingFile {
        path: folder.path().join("export"),
        ..RecordingFile::default()
    };
    std::fs::write(&file.path, lines.join("\n") + "\n").unwrap();
    let mut output = Vec::new();
    let findings = read(&file, &Rc::default(), &mut |at, event| {
        if let Event::Output(bytes) = event {
            output.push(format!(
                "{}:{}",
                at.seconds(),
                String::from_utf8_lossy(bytes)
            ));
        }
        Ok(())
    })?;
    Ok((output, findings.warnings))
}

#[test]
fn a_message_that_the_journal_wrote_as_bytes_is_played() {
    let lines =
        [message(1, "é\u{7f}"), message(2, "ledger")].map(|text| in_journal(text.into_bytes()));
    assert_eq!(
        play(&lines).unwrap(),
        (vec!["1:é\u{7f}".into(), "2:ledger".into()], vec![])
    );
}

#[test]
fn a_message_that_journalctl_left_out_asks_for_all() {
    let first = in_journal(message(1, "a"));
    let blob = "Mar 01 12:00:00 web tlog-rec-session[7]: [1.2K blob data]";
    for left_out in [in_journal(Value::Null), blob.into()] {
        let (output, warnings) = play(&[first.clone(), left_out]).unwrap();
        assert_eq!(output, ["1:a"]);
        assert!(warnings[0].contains("--all"), "{warnings:?}");
    }
    let error = play(&[in_journal(Value::Null)]).unwrap_err();
    assert!(error.to_string().contains("--all"), "{error}");
}

#[test]
fn ids_that_start_again_go_on_from_the_time_reached() {
    let lines = [
        message(1, "a"),
        message(2, "b"),
        message(2, "b"),
        message(1, "c"),
        message(3, "e"),
        message(2, "d"),
    ];
    let (output, warnings) = play(&lines).unwrap();
    assert_eq!(output, ["1:a", "2:b", "3:c", "4:d", "5:e"]);
    assert_eq!(warnings.len(), 1);
}

#[test]
fn text_that_the_timing_leaves_over_is_played() {
    let (output, _) = play(&[message(1, "abc").replace(">3", ">1")]).unwrap();
    assert_eq!(output, ["1:a", "1:bc"]);
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn each_distinct_message_is_played_once(ids in proptest::collection::vec((0..6_u64, 0..3_u8), 1..12)) {
        let mut texts: Vec<String> = ids.iter().map(|(id, variant)| format!("{id}-{variant}")).collect();
        let lines: Vec<String> = ids.iter().zip(&texts).map(|((id, _), text)| message(*id, text)).collect();
        let (output, _) = play(&lines).unwrap();
        let mut played: Vec<&str> = output.iter().map(|piece| piece.split_once(':').unwrap().1).collect();
        played.sort();
        texts.sort();
        texts.dedup();
        prop_assert_eq!(played, texts);
    }
}
