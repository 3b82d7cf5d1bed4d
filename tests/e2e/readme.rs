//! The README's commands, the manual's links, and what an installation needs.

use std::path::Path;

use crate::support::{World, postgres_program, run};

const README: &str = include_str!("../../README.md");

#[test]
fn the_readme_s_commands_do_what_it_says() {
    let blocks = README.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    // The first block builds and tests the product.
    let [_, tour, tampering] = Vec::from_iter(blocks)[..] else {
        panic!("a block of the README is not run here")
    };
    let world = World::private();
    let shell = |script: &str| {
        let script = format!("set -e; PATH={}:$PATH\n{script}", postgres_program("").display());
        run(
            &mut world.shell(
                &script.replace("/tmp/auditty-tour", &world.path("tour").display().to_string()),
            ),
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
    assert!(printed.contains("#1  changed") && printed.contains("exit 1"), "{printed}");

    world.write("audit.log", "Mar  1 12:00:00 web sudo: ops : user NOT in sudoers ; COMMAND=ls\n");
    for command in ["auditty search outcome:denied --file audit.log", "auditty import audit.log"] {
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
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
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
            assert!(target.exists() && (anchor.is_empty() || has_anchor()), "{page:?}: {link}");
        }
    }
}

#[test]
fn man_pages_and_completions_cover_the_commands() {
    let world = World::new();
    assert!(world.type_in("man").ok().stdout.contains(".TH auditty 1"));
    world.type_in("man --output man1").ok();
    assert!(world.read("man1/auditty-evidence-create.1").contains("q1.tar.gz"));
    assert!(world.type_in("completions zsh").ok().stdout.contains("with-recordings"));
    assert!(world.type_in("hold add --help").ok().stdout.contains("auditty hold add case-17"));
}
