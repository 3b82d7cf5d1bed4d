//! What earlier versions stored still opens, verifies and works.

use std::path::Path;

use crate::support::sending::column;
use crate::support::{World, psql_command, run};

/// The database and the files of version 1, which nothing has opened yet.
fn version_1() -> World {
    let world = World::new();
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1");
    run(
        world
            .program("cp", &["-r"])
            .arg(fixtures.join("."))
            .arg("."),
        b"",
    )
    .ok();
    run(
        &mut psql_command(&world.database_url()),
        world.read("database.sql").as_bytes(),
    )
    .ok();
    world
}

#[test]
fn policies_and_queries_that_version_1_accepted_still_open() {
    let world = version_1();
    world.sql(
        r#"INSERT INTO auditty.policies VALUES
             (1, 'retention.entries', '["6m"]'), (1, 'retention.notifications', '["90m"]'),
             (1, 'redact.paths', '["actor"]'), (1, 'flagged', '["outcome:deneid OR actor=root"]');
           INSERT INTO auditty.saved_queries VALUES
             (1, 'privileged', 'action:role.update'), (1, 'typo', 'outcome:deneid')"#,
    );
    assert_eq!(
        world.does("policy set redact.keys ssn")["retention.entries"],
        "6m"
    );
    world.does("query save other action:later");
    world.does("log later");
    assert_eq!([world.count("@privileged"), world.count("@other")], [1, 1]);
    world.verified();
}

#[test]
fn a_version_1_database_opens_whole_and_goes_on() {
    let world = version_1();
    let key = world.read("verifier-key.txt");

    let report = world.does(&format!(
        "verify --full --checkpoint checkpoint.txt --key {key}"
    ));
    assert!(
        report["purged_through"].as_u64() > Some(0) && report["erased"] == 1,
        "{report}"
    );
    world.does(&format!("verify --file archive.chain.gz --key {key}"));
    world.does(&format!("evidence verify evidence.tar.gz --key {key}"));
    assert_eq!(
        [
            world.count("@failed-logins"),
            world.count("actor:ops@example.com -source:auditty"),
            world.count("@mine")
        ],
        [3, 7, 1]
    );
    assert_eq!(world.count("@privileged action:hold.added"), 1);
    assert!(
        world
            .export_recording(&world.recordings(&[])[0]["id"], "text")
            .contains("hello")
    );
    assert_eq!(
        world.does("webhook show siem --reveal")["url"],
        "https://siem.example.com/in?key=fixture"
    );
    for (list, name) in [("rule", "steps"), ("channel", "chat"), ("hold", "case")] {
        assert_eq!(
            column(&world.lists(&format!("{list} list")), "name"),
            [name]
        );
    }
    assert!(
        [
            "alert list",
            "inbox list",
            "delivery list",
            "token list",
            "user list",
            "source list"
        ]
        .iter()
        .all(|list| !world.lists(list).is_empty())
    );

    for log in world.read("logs.txt").split("\n\n") {
        world.write("log", log);
        assert_eq!(world.does("import log --year 2026")["imported"], 0, "{log}");
    }
    world.does("log later");
    world.save_checkpoint("later");
    world.does(&format!("verify --full --checkpoint later --key {key}"));
}

#[test]
fn a_stored_pipe_or_tilde_is_still_text() {
    let world = version_1();
    // Each finds the one entry below, and would now be a stage or a regular expression.
    let queries = [
        "curl | sort",
        r#""curl"|sort -"a | top" message:*|*"#,
        "curl |\nsort actor:auth0|123",
        r#"metadata.path:x,~"a+" curl|sort|"x""#,
        r#"metadata.path:~$"a\u002b" -$"\"\\" -$|"#,
    ];
    for (number, query) in queries.iter().enumerate() {
        world.sql(&format!(
            "INSERT INTO auditty.saved_queries VALUES (1, 'q{number}', $q${query}$q$)"
        ));
    }
    let stored = r#"metadata.path:~$"a\u002b" curl | sort -$"\"\\" -\x"#;
    let in_json = serde_json::json!(stored)
        .to_string()
        .replace("-\\\\x", "-\\\\x\\u0000");
    world.sql(&format!(
        "INSERT INTO auditty.policies VALUES (1, 'flagged', $q$[{in_json}]$q$);
         UPDATE auditty.rules SET content = regexp_replace(content, '\"query\":\"[^\"]*\"', '\"query\":@@');
         UPDATE auditty.rules SET content = replace(content, '@@', $q${in_json}$q$);
         UPDATE auditty.endpoints SET settings = regexp_replace(settings, '\"filter\":\"[^\"]*\"', '\"filter\":@@');
         UPDATE auditty.endpoints SET settings = replace(settings, '@@', $q${in_json}$q$)"
    ));

    world.import(r#"{"action":"run","actor":"auth0|123","message":"curl | sort | x y","metadata":{"path":"~a+"}}"#);
    for (number, query) in queries.iter().enumerate() {
        assert_eq!(world.count(&format!("@q{number} action:run")), 1, "{query}");
    }
    let quoted = "metadata.path:$\"~a\\u002b\" curl \"|\" sort -$\"\\\"\\\\\" -\\x\0";
    assert_eq!(world.lists("rule list")[0]["query"], quoted);
    assert_eq!(world.does("webhook show siem")["filter"], quoted);
    assert_eq!(world.does("policy set redact.keys ssn")["flagged"], quoted);
    world.verified();
}
