//! The README's commands, the manual's links, and what an installation needs.

use std::path::Path;

use crate::support::sending::Running;
use crate::support::{World, eventually, postgres_program, run};

const README: &str = include_str!("../../README.md");

#[test]
fn the_readme_s_commands_do_what_it_says() {
    let blocks = README
        .split("```sh\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap());
    // The first block builds and tests the product.
    let [_, tour, tampering] = Vec::from_iter(blocks)[..] else {
        panic!("a block of the README is not run here")
    };
    let world = World::private();
    let shell = |script: &str| {
        let script = format!(
            "set -e; PATH={}:$PATH\n{script}",
            postgres_program("").display()
        );
        run(
            &mut world.shell(&script.replace(
                "/tmp/auditty-tour",
                &world.path("tour").display().to_string(),
            )),
            b"",
        )
        .ok()
        .stdout
    };
    let printed = shell(tour);
    assert!(
        printed.contains("the chain is intact")
            && printed.contains("Proved: these entries")
            && world.read("report.csv").contains("web-7"),
        "{printed}"
    );
    let printed = shell(&tampering.replace("auditty verify ", "auditty verify || echo exit $? "));
    assert!(
        printed.contains("#1  changed") && printed.contains("exit 1"),
        "{printed}"
    );

    world.write(
        "audit.log",
        "Mar  1 12:00:00 web sudo: ops : user NOT in sudoers ; COMMAND=ls\n",
    );
    for command in [
        "auditty search outcome:denied --file audit.log",
        "auditty import audit.log",
        "auditty detect --file audit.log",
    ] {
        assert!(README.contains(command) && !shell(command).is_empty());
    }
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for page in root
        .join("docs")
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().path())
        .chain([root.join("README.md")])
    {
        for link in std::fs::read_to_string(&page)
            .unwrap()
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.starts_with("http"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let slug = |heading: &str| {
                heading
                    .trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(|c: char| !c.is_alphanumeric() && c != '-', "")
            };
            let has_anchor = || {
                std::fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(
                target.exists() && (anchor.is_empty() || has_anchor()),
                "{page:?}: {link}"
            );
        }
    }
}

#[test]
fn man_pages_and_completions_cover_the_commands() {
    let world = World::new();
    assert!(world.type_in("man").ok().stdout.contains(".TH auditty 1"));
    world.type_in("man --output man1").ok();
    assert!(
        world
            .read("man1/auditty-evidence-create.1")
            .contains("q1.tar.gz")
    );
    assert!(
        world
            .type_in("completions zsh")
            .ok()
            .stdout
            .contains("with-recordings")
    );
    assert!(
        world
            .type_in("hold add --help")
            .ok()
            .stdout
            .contains("auditty hold add case-17")
    );
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn the_readme_s_commands_work_on_real_logs() {
    let samples = std::env::var_os("AUDITTY_SAMPLES").expect("AUDITTY_SAMPLES names the samples");
    let samples = Path::new(&samples).join("audit");
    let expected: Vec<serde_json::Value> =
        serde_json::from_slice(&std::fs::read(samples.join("expected.json")).unwrap()).unwrap();
    let command = |line: &'static str| {
        assert!(
            README.contains(&format!("`auditty {line}`")),
            "the README no longer has {line}"
        );
        line
    };
    let world = World::new();
    let mut denied = 0;
    let mut opened = Vec::new();
    for sample in &expected {
        let file = sample["file"].as_str().unwrap();
        let entries = sample["entries"].as_u64().unwrap();
        world.write("audit.log", std::fs::read(samples.join(file)).unwrap());
        let in_file = world.lists(&format!(
            "{} --limit 0",
            command("search outcome:denied --file audit.log")
        ));
        assert_eq!(
            world.does(command("import audit.log"))["imported"],
            entries,
            "{file}"
        );
        assert_eq!(
            world.does(command("import audit.log"))["imported"],
            0,
            "{file}"
        );
        denied += in_file.len() as u64;
        assert_eq!(world.count("outcome:denied"), denied, "{file}");
        // Each starts a database of its own, so one file of each format is enough.
        if !opened.contains(&&sample["format"]) && entries < 1000 {
            opened.push(&sample["format"]);
            let arguments: Vec<&str> = command("open audit.log").split(' ').collect();
            let mut terminal = world.dashboard(&arguments);
            terminal.sees(&format!(" {entries} found")).press("\x03");
            assert_eq!(terminal.exit_code(), 0, "{file}");
        }
    }
    assert!(
        denied > 0 && opened.len() >= 8,
        "{denied} denied, in {opened:?}"
    );

    let block = README
        .split("```sh\n")
        .nth(2)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let printed = run(&mut world.shell(&format!("set -e\n{block}")), b"")
        .ok()
        .stdout;
    assert!(
        printed.contains("the chain is intact") && printed.contains("Proved: these entries"),
        "{printed}"
    );
    let total: u64 = expected
        .iter()
        .map(|sample| sample["entries"].as_u64().unwrap())
        .sum();
    let report = world.read("report.csv");
    assert!(
        csv::Reader::from_reader(report.as_bytes())
            .into_records()
            .map(Result::unwrap)
            .count() as u64
            > total
    );

    let following = World::new();
    assert!(README.contains("`auditty import --follow /var/log/auth.log`"));
    following.write(
        "auth.log",
        std::fs::read(samples.join("syslog/ubuntu1204-auth.log")).unwrap(),
    );
    let mut follow = following.command(&["import", "--follow", "auth.log"]);
    let _follower = Running::start(&mut follow, following.log_file("follower.log"));
    let sample = expected
        .iter()
        .find(|sample| sample["file"] == "syslog/ubuntu1204-auth.log")
        .unwrap();
    eventually("the followed file", || {
        following.count("source:syslog") == sample["entries"]
    });
}
