//! Logs and recordings that real systems wrote. They are not ours to ship, so these tests run only when asked:
//! `AUDITTY_SAMPLES=DIR cargo test -- --ignored`, where DIR holds `audit`, `misread` and `recordings`.

use std::path::PathBuf;

use serde_json::Value;

use crate::support::World;

pub fn samples(kind: &str) -> PathBuf {
    let folder =
        std::env::var_os("AUDITTY_SAMPLES").expect("AUDITTY_SAMPLES names the folder of samples");
    PathBuf::from(folder).join(kind).canonicalize().unwrap()
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn every_log_sample_gives_its_expected_values() {
    let expected: Vec<Value> =
        serde_json::from_slice(&std::fs::read(samples("audit").join("expected.json")).unwrap())
            .unwrap();
    assert!(!expected.is_empty());
    for file in &expected {
        let world = World::new();
        let path = samples("audit").join(file["file"].as_str().unwrap());
        let content = std::fs::read(&path).unwrap();
        let count = file["entries"].as_u64().unwrap();
        assert_eq!(
            [world.import(&content), world.import(&content)],
            [(count, 0), (0, count)],
            "{path:?}"
        );
        let entries = world.search("");
        let second =
            |entry: Option<&Value>| format!("{}Z", &entry.unwrap()["time"].as_str().unwrap()[..19]);
        for (key, entry) in [
            ("first_time", entries.last()),
            ("last_time", entries.first()),
        ] {
            assert!(
                file[key].is_null() || file[key] == second(entry),
                "{path:?}: {key}"
            );
        }
        assert!(
            entries
                .iter()
                .all(|entry| entry["source"] == file["format"]
                    && !entry["metadata"]["raw"].is_null())
        );
        assert_eq!(world.count("action:*.unparsed"), 0, "{path:?}");
        for spot in file["spot"].as_array().unwrap() {
            let query = spot["query"].as_str().unwrap();
            let in_file = world
                .run(&[
                    "search",
                    query,
                    "--count",
                    "--json",
                    "--file",
                    path.to_str().unwrap(),
                ])
                .ok()
                .json();
            assert_eq!(
                [&Value::from(world.count(query)), &in_file["count"]],
                [&spot["count"]; 2],
                "{path:?}: {query}"
            );
        }
        assert_eq!(world.verified(), count);
    }
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn every_log_that_is_easily_misread_gives_its_expected_values() {
    let world = World::new();
    let folder = samples("misread");
    let cases: Vec<Value> =
        serde_json::from_slice(&std::fs::read(folder.join("cases.json")).unwrap()).unwrap();
    assert!(!cases.is_empty());
    let mut wrong = Vec::new();
    for case in &cases {
        let path = folder.join(case["file"].as_str().unwrap());
        let texts = |key: &str| {
            case[key]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_str)
        };
        let search = |query: &str| {
            let mut arguments = vec![
                "search",
                "--json",
                "--limit",
                "0",
                "--file",
                path.to_str().unwrap(),
            ];
            texts("args").for_each(|argument| arguments.push(argument));
            arguments.extend(["--", query]);
            world.run(&arguments).json_lines()
        };
        let whole = Value::from(search("")).to_string();
        wrong.extend(
            texts("absent")
                .filter(|text| whole.contains(text))
                .map(|text| format!("{path:?} shows {text}")),
        );
        for check in case["checks"].as_array().unwrap() {
            let count = search(check["query"].as_str().unwrap()).len();
            if check["count"] != count {
                wrong.push(format!("{path:?}: {check} gives {count}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn a_cluster_s_log_is_imported_reviewed_verified_and_an_edit_is_named() {
    let world = World::private();
    world
        .run(&[
            "import",
            samples("audit").join("kubernetes").to_str().unwrap(),
        ])
        .ok();
    let seq = world.search("action:pods.create outcome:denied")[0]["seq"].clone();

    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("earlier entries: press t")
        .press("ta/action:pods.create outcome:denied\r");
    terminal
        .sees(&format!("#{seq} pods.create ✗ denied"))
        .press("\r")
        .sees("Who       system:serviceaccount:");
    terminal.press("v").sees("✓ OK");
    world.tamper(&format!(
        "UPDATE entries SET line = replace(line, '\"denied\"', '\"success\"') WHERE seq = {seq}"
    ));
    terminal
        .press("v")
        .sees("✗ FAILED")
        .has_selected(&format!("#{seq}  changed"));
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn every_reference_screen_matches_also_after_a_trip_through_asciicast() {
    let world = World::new();
    let folder = samples("recordings");
    let expected: Vec<Value> =
        serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
    let path = |name: &Value| {
        name.as_str()
            .map(|name| folder.join(name).display().to_string())
    };
    let mut screens = 0;
    for sample in &expected {
        let file = path(&sample["file"]).unwrap();
        let timing = path(&sample["timing"]);
        let mut arguments = vec!["recording", "import", "--json", &file];
        arguments.extend(timing.iter().flat_map(|timing| ["--timing", timing]));
        let imported = world.run(&arguments).ok().json();
        assert_eq!(
            (&imported["format"], &imported["warnings"]),
            (&sample["format"], &Value::Array(Vec::new())),
            "{file}"
        );
        assert!(
            (imported["duration"].as_f64().unwrap() - sample["duration"].as_f64().unwrap()).abs()
                < 1e-5,
            "{file}: {imported}"
        );
        let id = imported["id"].as_str().unwrap();
        if let (None, Ok(content)) = (&timing, std::fs::read(&file)) {
            world
                .run(&[
                    "recording",
                    "export",
                    id,
                    "--format",
                    "original",
                    "--output",
                    "original",
                ])
                .ok();
            assert!(
                std::fs::read(world.path("original")).unwrap() == content,
                "{file}"
            );
        }
        if let Some(reference) = path(&sample["final_png"]) {
            world
                .run(&[
                    "recording",
                    "screen",
                    id,
                    "--at",
                    &sample["duration"].to_string(),
                    "--output",
                    "end.png",
                ])
                .ok();
            let [ours, theirs] = [world.path("end.png"), reference.into()]
                .map(|png| image::open(png).unwrap().to_rgb8());
            assert!(
                ours == theirs && imported["frames"] == sample["frames"],
                "{file}"
            );
            continue;
        }
        let again =
            world.import_recording(world.export_recording(&imported["id"], "asciicast3"), &[]);
        for (screen, id) in sample["screens"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|screen| [(screen, id), (screen, &again)])
        {
            let shown = world
                .run(&[
                    "recording",
                    "screen",
                    id,
                    "--at",
                    &screen["at"].to_string(),
                    "--json",
                ])
                .ok()
                .json();
            ["cols", "rows", "lines"]
                .iter()
                .for_each(|key| assert_eq!(shown[key], screen[key], "{file} at {}", screen["at"]));
            screens += 1;
        }
    }
    assert!(screens > 0 && world.verified() > 0);
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn the_commands_of_real_shells_are_found() {
    let world = World::new();
    let grep = "grep 502 logs/access.log | head -4";
    let echo = "echo please restart the service now and wait until every health check has turned green again";
    for (file, expected) in [
        ("bash-editing.cast", format!("ls -l conf logs;{grep};{echo};{grep};deploy;cat missing.txt;exit")),
        ("vim-resize.cast", "vim conf/nginx.conf;clear;echo finished;exit 3".into()),
        ("tmux-panes.cast", "tmux -L demo new -s incident;tail -n 50 logs/access.log;cat notes/i18n.txt;seq 1 60;ls -l conf;exit;exit;clear;echo detached;exit".into()),
        ("sequences.cast", String::new()),
    ] {
        let content = std::fs::read(samples("recordings").join(file)).unwrap();
        let id = world.import_recording(content, &[]);
        let entries = world.search(&format!("action:shell.command session:{id}"));
        let texts = entries.iter().rev().map(|entry| entry["message"].as_str().unwrap());
        assert_eq!(texts.collect::<Vec<_>>().join(";"), expected, "{file}");
    }
}
