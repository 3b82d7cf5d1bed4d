//! Questions and facets through a server: the routes, permissions, host limits and the request log.

use serde_json::json;

use crate::questions::logins;
use crate::support::World;

fn encoded(query: &str) -> String {
    url::form_urlencoded::byte_serialize(query.as_bytes()).collect()
}

#[test]
fn the_route_answers_in_each_format_and_says_when_it_cuts() {
    let world = World::new();
    world.import(logins(1100));
    let server = world.serve();
    let auditor = server.caller(&world.member("auditor", "--role auditor"));
    let get = |query: &str, more: &str| auditor.get(&format!("query?q={}{more}", encoded(query)));

    let answer = get("attempt | top 1 host", "").is(200);
    assert_eq!(
        answer["rows"],
        json!([{"host": "db-1", "count": 550, "percent": 50}])
    );
    assert_eq!(
        answer["columns"][1],
        json!({"name": "count", "kind": "number", "role": "measure"})
    );
    assert_eq!(
        [&answer["matched"], &answer["truncated"]],
        [&json!(1100), &json!(false)]
    );
    for (more, rows, truncated) in [
        ("", 1000, true),
        ("&limit=0", 1100, false),
        ("&to=2026-03-01T00:05:00Z", 5, false),
    ] {
        let answer = get("attempt", more).is(200);
        assert_eq!(
            (
                answer["rows"].as_array().unwrap().len(),
                &answer["truncated"]
            ),
            (rows, &json!(truncated))
        );
    }
    let csv = get(
        "outcome:failure | stats count by hour",
        "&format=csv&timezone=Asia/Tokyo",
    );
    assert_eq!(csv.text, "hour,count\r\n9,7\r\n");
    assert!(
        get("| stats cuont", "").is(400)["detail"]
            .as_str()
            .unwrap()
            .contains("column 9")
    );
    get("", "&timezone=Mars").is(422);
    assert_eq!(
        auditor.get("facets?q=attempt").is(200)["facets"][0]["field"],
        "action"
    );
    assert_eq!(
        auditor.get("audit/2/usual").is(200)["usual"][0]["is_first"],
        true
    );

    for line in [
        "search --json --timezone Asia/Tokyo 'attempt hour:9 | timechart count by host'",
        "search --json 'attempt | sort message'",
        "facets --json attempt",
        "export --format markdown 'attempt | top actor'",
    ] {
        assert_eq!(
            auditor.type_in(&world, line).ok().stdout,
            world.type_in(line).ok().stdout,
            "{line}"
        );
    }
}

#[test]
fn many_rows_or_values_are_an_export_and_a_host_limit_binds_every_answer() {
    let world = World::new();
    world.import(logins(1100));
    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    let auditor = server.caller(&world.member("auditor", "--role auditor"));
    let bulk = [
        "attempt | stats count by message",
        "attempt | stats values(message)",
        "attempt | fields message",
    ];
    for query in bulk {
        let refused = viewer
            .type_in(&world, &format!("search '{query}'"))
            .fails(3, "is an export");
        assert_eq!(refused.stdout, "");
        viewer
            .get(&format!("query?limit=0&q={}", encoded(query)))
            .is(403);
        auditor.type_in(&world, &format!("search '{query}'")).ok();
    }
    viewer
        .type_in(&world, "facets attempt --limit 600")
        .fails(3, "is an export");
    viewer
        .type_in(
            &world,
            "search 'attempt | stats count by message' --limit 1000",
        )
        .ok();
    viewer.type_in(&world, "facets attempt").ok();
    assert_eq!(world.count("action:audit.exported"), 3);

    let limited = server.caller(&world.member("limited", "--role auditor --hosts 'web-*'"));
    for line in [
        "search '| stats count by host'",
        "search '| timechart count by host'",
        "search '| dedup host | fields host'",
        "export '| top host'",
        "facets",
    ] {
        let printed = limited.type_in(&world, line).ok().stdout;
        assert!(
            printed.contains("web-1") && !printed.contains("db-1"),
            "{line}: {printed}"
        );
    }
    limited.get("audit/2/usual").is(404);
    world.import(
        r#"{"time":"2020-01-01T00:00:00Z","action":"auth.login","actor":"u0","host":"db-1"}"#,
    );
    assert_eq!(
        limited.get("audit/5/usual").is(200)["usual"][1]["first_seq"],
        1
    );
}

#[test]
fn the_log_keeps_a_question_s_shape_and_none_of_its_text() {
    let world = World::new();
    let server = world.serve();
    let auditor = server.caller(&world.member("auditor", "--role auditor"));
    let query = r#"host:~"hunter" | rex message "(?<hunter>hunter)" | where hunter = 'hunter' | stats count as hunter2 by ip"#;
    auditor.get(&format!("query?q={}", encoded(query))).is(200);
    auditor
        .get(&format!("query?q={}", encoded("| top hunter | hunter")))
        .is(400);
    for command in ["search", "export"] {
        let mut asked = auditor.command(&world, command);
        crate::support::run(asked.arg(query), b"").ok();
    }
    let log = json!(world.search("")).to_string();
    assert!(
        !log.contains("hunter") && log.contains("| stats count as … by ip"),
        "{log}"
    );
}
