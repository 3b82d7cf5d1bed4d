//! Tests of masking secrets in a recording's own files.

use std::io::{Read, Write};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::model::error::Result;
use crate::model::recording::{Event, RangeFinder};
use crate::replay::mask::{Masks, Position, Scope};
use crate::testing::seeded;

fn finder() -> Arc<RangeFinder> {
    let pattern = regex::Regex::new(r#"pw=([^\s"]+)"#).unwrap();
    Arc::new(move |text: &str| {
        pattern
            .captures_iter(text)
            .map(|groups| groups.get(1).unwrap().range())
            .collect()
    })
}

/// All output and input, as `masks` leaves it.
fn data_of(file: &RecordingFile, masks: &Masks) -> Result<String> {
    let mut position = Position::default();
    let mut data = Vec::new();
    read(file, &Rc::default(), &mut |_, event| {
        masks.with_masked(&mut position, event, |event| {
            if let Event::Output(bytes) | Event::Input(bytes) = event {
                data.extend_from_slice(bytes);
            }
        });
        Ok(())
    })?;
    Ok(String::from_utf8_lossy(&data)
        .replace('\0', "")
        .replace('＊', "**"))
}

fn write_files(folder: &Path, files: &[(&str, &[u8])]) -> RecordingFile {
    files
        .iter()
        .for_each(|(name, bytes)| std::fs::write(folder.join(name), bytes).unwrap());
    let timing = files.iter().find(|(name, _)| name.ends_with(".timing"));
    RecordingFile {
        path: folder.join(if files[0].0 == "timing" {
            ""
        } else {
            files[0].0
        }),
        timing: timing.map(|(name, _)| folder.join(name)),
        rec: Some("r".into()),
        ..RecordingFile::default()
    }
}

/// The masked copy of each file, after checking that it plays as the masked events do.
fn masked_files(files: &[(&str, &[u8])]) -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let file = write_files(folder.path(), files);
    let secrets = find_secrets(&file, &finder(), Scope::Lines).unwrap();
    let copy = &secrets.copy.as_ref().expect("it holds a secret").file;
    assert_eq!(
        data_of(copy, &Default::default()),
        data_of(&file, &secrets.masks)
    );
    let path_of = |name: &str| match &copy.timing {
        Some(timing) if name.ends_with(".timing") => timing.clone(),
        _ if copy.path.is_dir() => copy.path.join(name),
        _ => copy.path.clone(),
    };
    files
        .iter()
        .map(|(name, _)| std::fs::read(path_of(name)).unwrap())
        .collect()
}

/// In the templates, `@` is a character of a secret.
fn assert_masks(templates: &[(&str, &[u8])]) {
    let filled = |template: &[u8], with: u8| -> Vec<u8> {
        template
            .iter()
            .map(|byte| if *byte == b'@' { with } else { *byte })
            .collect()
    };
    let contents: Vec<_> = templates
        .iter()
        .map(|(_, template)| filled(template, b's'))
        .collect();
    let files: Vec<_> = templates
        .iter()
        .zip(&contents)
        .map(|((name, _), bytes)| (*name, &bytes[..]))
        .collect();
    for (masked, (_, template)) in masked_files(&files).iter().zip(templates) {
        assert_eq!(
            masked.escape_ascii().to_string(),
            filled(template, b'*').escape_ascii().to_string()
        );
    }
}

#[test]
fn each_format_s_own_files_lose_the_secret_and_nothing_else() {
    assert_masks(&[(
        "v1",
        b"\xef\xbb\xbf{\"title\":\"\xff\",\n\"stdout\": [[0, \"\xff\"], [0.5, \"pw=@\"],\n [0.25, \"@\"], [1, \" ok\"]],\n\"command\": \"x pw=@@\", \"version\": 1}",
    )]);
    assert_masks(&[(
        "v3",
        b"{\"version\":3,\"env\":{\"A\":\"pw=@\"}}\n# pw=@\n[0.5, \"o\", \"pw=@\"]\n[0,\"o\",\"@\\r\\n\\u001b[m\"]\n[0,\"m\",\"pw=@\"]\n[1,\"o\",\"pw=@@",
    )]);
    assert_masks(&[(
        "ttyrec",
        b"\x01\0\0\0\0\0\0\0\x04\0\0\0pw=@\x02\0\0\0\0\0\0\0\x04\0\0\0@ ok",
    )]);
    assert_masks(&[
        (
            "log",
            b"Script started on 2026-03-01 [COMMAND=\"x pw=@\"]\npw=@@ ok\nuntimed pw=@\n",
        ),
        ("log.timing", b"H 0 COMMAND x pw=@\nO 0.5 4\nO 0.5 4\n"),
    ]);
    assert_masks(&[
        ("timing", b"1 0.5 6\n1 0.5 2\n3 0.1 5\n"),
        ("stdout", b"a\npw=@@\n"),
        ("ttyin", b"pw=@\r"),
        ("log", b"1:ops:root::/dev/pts/0:24:80\n/\n/bin/x pw=@\n"),
        ("log.json", b"{\n\"runargv\": [\"pw=@\"]\n}"),
    ]);
    assert_masks(&[(
        "tlog",
        concat!(
            r#"{"ver":"2.3","rec":"r","id":2,"pos":750,"timing":">4","out_txt":"@ ok"}"#,
            "\n",
            r#"{"MESSAGE":"{\"ver\":\"2.3\",\"rec\":\"r\",\"id\":1,\"timing\":\">4\",\"out_txt\":\"pw=@\"}"}"#,
            "\n",
            r#"Mar 1 tlog: {"ver":"2.3","rec":"other","id":1,"timing":"<3+5<2","in_txt":"pw=@@"}"#,
            "\nMar 1 cron: pw=@\n",
        )
        .as_bytes(),
    )]);
}

#[test]
fn escapes_and_wide_characters_are_masked_by_their_cells() {
    let cast = "{\"version\":2}\n[1,\"o\",\"pw=\\u00e9東\"]\n[2,\"o\",\"o\"]\n";
    let masked = masked_files(&[("cast", cast.as_bytes())]);
    assert_eq!(
        masked,
        [b"{\"version\":2}\n[1,\"o\",\"pw=***\"]\n[2,\"o\",\"*\"]\n"]
    );
    let tlog = r#"{"ver":"2.3","rec":"r","id":1,"timing":">5","out_txt":"pw=é東"}"#;
    assert_eq!(
        masked_files(&[("tlog", tlog.as_bytes())]),
        [tlog.replace("é東", "*＊").as_bytes()]
    );
}

#[test]
fn a_tlog_message_is_masked_in_bytes_and_under_a_repeated_id() {
    let export = |secret: &str| {
        let message = |text: &str| {
            format!(r#"{{"ver":"2.3","rec":"r","id":1,"timing":">7","out_txt":"{text}"}}"#)
        };
        let bytes = message(&format!("pw={secret} ")).into_bytes();
        let in_journal = serde_json::json!({"MESSAGE": bytes});
        format!("{}\n{in_journal}\n", message("no one "))
    };
    assert_eq!(
        masked_files(&[("tlog", export("abc").as_bytes())]),
        [export("***").as_bytes()]
    );
}

#[test]
fn a_compressed_file_stays_compressed() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder
        .write_all(b"{\"version\":2}\n[1,\"o\",\"pw=abc\"]\n")
        .unwrap();
    let masked = masked_files(&[("cast.gz", &encoder.finish().unwrap())]);
    let mut text = String::new();
    flate2::read::GzDecoder::new(&masked[0][..])
        .read_to_string(&mut text)
        .unwrap();
    assert_eq!(text, "{\"version\":2}\n[1,\"o\",\"pw=***\"]\n");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_asciicast_s_copy_plays_as_its_masked_events(
        events in proptest::collection::vec(("[oi]", "(pw=|o|i|é|東|[ \r\n\"\\\\]|\u{1b}\\[1m){0,6}"), 0..6),
    ) {
        let lines = events.iter().map(|(code, data)| format!("{}\n", serde_json::json!([1, code, data])));
        let cast = format!("{{\"version\":2}}\n[0,\"o\",\"pw=x\"]\n{}", lines.collect::<String>());
        prop_assert!(!String::from_utf8_lossy(&masked_files(&[("cast", cast.as_bytes())])[0]).contains("pw=x"));
    }
}
