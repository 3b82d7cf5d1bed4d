//! Reviews: what waits, sign-offs, and who may make them.

use serde_json::{Value, json};

use crate::support::sending::{column, words};
use crate::support::{World, cast, finish, lines, spawn};

pub fn did(actor: &str, action: &str) -> Value {
    json!({"actor": actor, "action": action, "source": "app"})
}

/// Three `sudo.command` entries among four, and the review `weekly` of them.
pub fn reviewed_world(options: &str) -> World {
    let world = World::new();
    world.import(lines([
        json!({"id": 1, "actor": "ann", "action": "sudo.command", "source": "app", "message": "ls"}),
        json!({"id": 2, "actor": "ann", "action": "page.view", "source": "web"}),
        json!({"id": 3, "actor": "bob", "action": "sudo.command", "source": "app", "message": "rm -rf /srv"}),
        json!({"id": 4, "actor": "ann", "action": "sudo.command", "source": "app", "message": "df"}),
    ]));
    world.does(&format!("review add weekly action:sudo.* {options}"));
    world
}

pub fn sign_all(world: &World, options: &str) -> Value {
    let to_seq = &world.does("review show weekly")["to_seq"];
    world.does(&format!("review sign weekly --through {to_seq} {options}"))
}

#[track_caller]
pub fn assert_ranges_meet(rows: &[Value]) {
    let mut next = 1;
    for row in rows.iter().filter(|row| !row["by"].is_null()) {
        assert_eq!(row["from_seq"], next, "{rows:?}");
        next = row["to_seq"].as_u64().unwrap() + 1;
    }
}

fn waiting(world: &World) -> u64 {
    let shown = world.does("review show weekly");
    assert_eq!(
        shown["count"],
        world.count(shown["filter"].as_str().unwrap())
    );
    shown["count"].as_u64().unwrap()
}

#[test]
fn a_late_entry_falls_into_the_next_range_and_a_sign_off_says_what_was_seen() {
    let world = reviewed_world("--every 7d");
    let shown = world.does("review show weekly");
    assert_eq!([&shown["from_seq"], &shown["count"]], [1, 3]);
    assert_eq!(shown["overdue"], false);
    world.does("case open odd");
    let signed = world.does("review sign weekly --through 3 --note 'asked bob' --case odd");
    assert_eq!(signed["count"], 2);

    let me = signed["by"].as_str().unwrap();
    world.import(lines([
        json!({"actor": me, "action": "sudo.command", "time": "2020-01-01T00:00:00Z"}),
    ]));
    assert_eq!(waiting(&world), 2);
    assert_eq!(sign_all(&world, "")["own"], 1);
    assert_eq!(sign_all(&world, "")["status"], "empty");
    let rows = world.lists("review report weekly");
    assert_eq!(column(&rows, "count"), [2, 2, 0]);
    assert_ranges_meet(&rows);

    let entry = world.show(signed["seq"].as_u64().unwrap());
    assert_eq!(entry["action"], "review.signed");
    let statement = entry["signed"].as_str().unwrap().lines().nth(1).unwrap();
    let statement: Value = serde_json::from_str(statement).unwrap();
    let sign_off = &statement["review"]["event"]["signed"];
    assert_eq!(sign_off["query_spelled_out"], "action:sudo.*");
    assert_eq!(sign_off["note"], "asked bob");
    assert_eq!(sign_off["cases"], json!(["odd"]));
    assert!(sign_off["checkpoint"]["size"].as_u64().unwrap() > 3);
    world.verified();
}

#[test]
fn mistakes_are_named_and_sign_nothing() {
    let world = reviewed_world("--every 7d");
    world.does("review sign weekly --through 1");
    for (line, cause) in [
        ("add weekly action:a --every 1d", "already"),
        ("add other 'action:a since:7d' --every 1d", "since:7d"),
        ("add other 'action:a | top actor' --every 1d", "filter only"),
        ("add other @nothing --every 1d", "nothing"),
        ("add other message:password=hunter22 --every 1d", "masked"),
        ("add password=hunter22 action:a --every 1d", "secret"),
        ("add other action:a --every soon", "not a duration"),
        ("add other action:a --every 0", "how often"),
        ("add other action:a --every 1d --grace 2d", "shorter"),
        ("add other action:a --every 1d --channel none", "channels"),
        ("edit weekly", "say what to change"),
        ("show weakly", "did you mean weekly"),
        ("sign weekly --through 1", "starts at #2"),
        ("sign weekly --through 999", "the log ends"),
        ("sign weekly --through 4 --count 1", "you saw 1"),
        ("sign weekly --through 4 --case none", "no case"),
        ("report weekly --since soon", "since"),
    ] {
        let output = world.type_in(&format!("review {line}"));
        assert!(
            output.code != 0 && output.stderr.contains(cause),
            "{line}: {output:?}"
        );
    }
    assert_eq!(world.count("action:review.*"), 2);
}

#[test]
fn sign_offs_at_the_same_time_neither_overlap_nor_leave_a_gap() {
    let world = reviewed_world("--every 7d");
    // A second machine does not share the first one's lock on signing.
    let refusal = world.type_in("checkpoint --data-dir other").exits(3).stderr;
    let other_key = refusal.split('`').nth(1).unwrap();
    world.does(other_key.trim_start_matches("auditty"));
    let signing = [
        (2, ""),
        (2, "--data-dir other"),
        (4, ""),
        (3, "--data-dir other"),
    ]
    .map(|(through, machine)| {
        let line = words(&format!("review sign weekly --through {through} {machine}"));
        spawn(&mut world.command(&line.iter().map(String::as_str).collect::<Vec<_>>()))
    });
    let succeeded = signing
        .map(finish)
        .iter()
        .filter(|output| output.code == 0)
        .count();
    let rows = world.lists("review report weekly");
    assert!(succeeded > 0 && rows.len() == succeeded, "{rows:?}");
    assert_ranges_meet(&rows);
    world.verified();
}

#[test]
fn no_change_to_a_query_hides_what_waits() {
    let world = reviewed_world("--every 7d");
    world.does("query save watched action:host.*");
    world.does("review edit weekly --query @watched");
    world.import(lines([did("cy", "sudo.command"), did("cy", "host.delete")]));
    assert_eq!(waiting(&world), 4);

    world.does("query save watched action:job.*");
    world.import(lines([did("cy", "job.run")]));
    assert_eq!(waiting(&world), 5);
    assert_eq!(sign_all(&world, "")["count"], 5);

    world.type_in("query remove watched --yes").ok();
    world.import(lines([did("di", "job.run"), did("di", "host.delete")]));
    assert_eq!(waiting(&world), 1);
    let report = world.type_in("review report weekly").ok().stdout;
    for told in [
        "Changed the query",
        "a change to a saved query",
        "it now fails",
    ] {
        assert!(report.contains(told), "{told}: {report}");
    }
}

#[test]
fn a_review_outlives_a_purge_and_says_what_nobody_saw() {
    let world = reviewed_world("--every 7d");
    world.does("review sign weekly --through 2");
    let purged = world.does("purge --yes --before now")["purged"]
        .as_u64()
        .unwrap();
    world.import(lines([
        did("cy", "sudo.command"),
        did("di", "sudo.command"),
    ]));
    world.does("erase --yes actor:di --reason asked");
    let shown = world.does("review show weekly");
    assert_eq!(
        [&shown["from_seq"], &shown["count"], &shown["erased"]],
        [3, 1, 1]
    );
    assert_eq!(shown["purged"], purged - 2);
    sign_all(&world, "");
    let rows = world.lists("review report weekly");
    assert_eq!(column(&rows, "purged"), [0, purged - 2]);
    assert_ranges_meet(&rows);
    let report = world.type_in("review report weekly").ok().stdout;
    assert!(report.contains("purged and never reviewed"), "{report}");
    world.verified();
}

#[test]
fn removing_and_adding_a_review_goes_on_from_its_last_sign_off() {
    let world = reviewed_world("--every 7d");
    world.does("review sign weekly --through 2");
    world.does("review remove weekly --yes");
    assert!(world.lists("review list").is_empty());
    assert_eq!(world.lists("review report weekly").len(), 1);
    let add = "review add weekly action:sudo.* --every 1d";
    world
        .type_in(&format!("{add} --from now"))
        .fails(2, "through #2");
    assert_eq!(world.does(add)["from_seq"], 3);

    // A narrower query does not drop what waited.
    world.does("review remove weekly --yes");
    world.does("review add weekly action:host.* --every 1d");
    world.import(lines([did("cy", "sudo.command")]));
    assert_eq!(waiting(&world), 2);
}

#[test]
fn an_erasure_reaches_sign_offs_and_leaves_them_valid() {
    let world = reviewed_world("--every 7d");
    world.does("review sign weekly --through 2 --note 'asked Zebulon.Quill first'");
    world.does("purge --yes --before now");
    sign_all(&world, "--note 'Zebulon.Quill again'");
    let before = world.lists("review report weekly");
    world.does("erase --yes --text Zebulon.Quill --reason asked");
    assert!(!world.dump().contains("Zebulon.Quill"));
    assert_eq!(world.count("Zebulon.Quill"), 0);
    let after = world.lists("review report weekly");
    for field in ["by", "signed_at", "from_seq", "to_seq", "count"] {
        assert_eq!(column(&before, field), column(&after, field));
    }
    assert!(
        after[0]["note"]
            .as_str()
            .unwrap()
            .starts_with("asked erased-")
    );
    sign_all(&world, "");
    world.verified();
}

#[test]
fn erasing_a_signer_s_address_leaves_the_sign_off_in_the_log() {
    let world = reviewed_world("--every 7d");
    let server = world.serve();
    let ann = server.caller(&world.member("ann", "--role auditor"));
    let signed = ann
        .post("reviews/weekly/sign", json!({"through": 2}))
        .is(201);
    let entry = world.show(signed["seq"].as_u64().unwrap());
    let address = entry["ip"].as_str().unwrap();
    drop(server);
    world.does(&format!("erase --yes --text {address} --reason asked"));
    assert_eq!(world.count("action:review.signed"), 0);
    assert_eq!(world.count("action:review.rewritten metadata.to_seq:2"), 1);
    assert_eq!(world.does("review report weekly")["by"], "ann@example.com");
    world.verified();
}

#[test]
fn a_unix_name_is_the_reviewer_in_a_cloud_only_through_the_policy() {
    let world = reviewed_world("--every 7d");
    let signed = sign_all(&world, "");
    let me = signed["by"].as_str().unwrap();
    let act = |id: u32, source: &str| {
        let entry = json!({"id": id, "actor": me, "action": "sudo.command", "source": source});
        world.import(lines([entry]));
    };
    act(11, "cloudtrail");
    act(12, "syslog");
    assert_eq!(sign_all(&world, "")["own"], 1);

    world.does(&format!("policy set people '{me} me@example.com'"));
    act(13, "cloudtrail");
    assert_eq!(sign_all(&world, "")["own"], 1);
}

#[test]
fn only_a_signature_makes_a_sign_off() {
    let world = reviewed_world("--every 7d");
    let signed = world.does("review sign weekly --through 2");
    let mut copy = world.show(signed["seq"].as_u64().unwrap());
    copy["metadata"]["to_seq"] = json!(4);
    copy["metadata"]["step"] = json!(3);
    world.try_import(lines([copy.clone()]));
    let server = world.serve();
    server
        .caller(&world.member("app", "--role admin"))
        .post("events", &copy);
    assert_eq!(world.does("review show weekly")["from_seq"], 3);
    assert_eq!(world.lists("review report weekly").len(), 1);
    drop(server);

    for damage in [
        "UPDATE auditty.review_steps SET note = replace(note, '\"from_seq\":3', '\"from_seq\":5')",
        "DELETE FROM auditty.review_steps WHERE number = 2",
    ] {
        world.sql(damage);
        world.type_in("review show weekly").fails(1, "db reindex");
        let found = world.type_in("verify").exits(1).stdout;
        assert!(found.contains("steps of its review"), "{found}");
        world.does("db reindex");
        world.verified();
        assert_eq!(world.does("review show weekly")["from_seq"], 3);
    }
}

#[test]
fn a_purge_hides_no_deleted_step() {
    let world = reviewed_world("--every 7d");
    world.does("review sign weekly --through 2");
    world.does("review sign weekly --through 4");
    let purge = "purge --yes --before now";
    let delete = |which: &str| world.sql(&format!("DELETE FROM auditty.review_steps {which}"));

    delete("");
    world.type_in(purge).fails(1, "steps of its review");
    world.does("db reindex");
    world.verified();
    world.does(purge);
    assert_eq!(world.count("action:review.renewed"), 1);

    delete("WHERE number = 3");
    world.type_in("review show weekly").fails(1, "db reindex");
    world.type_in("verify").exits(1);
    world.does("db reindex");
    world.verified();
    assert_eq!(world.does("review show weekly")["from_seq"], 5);

    // The log cannot give this one back.
    delete("WHERE number = 2");
    let found = world.type_in("verify").exits(1).stdout;
    assert!(found.contains("a step of the review"), "{found}");
    world.does("break record --yes --reason 'a row was deleted'");
    world.verified();
    let report = world.type_in("review report weekly").ok().stdout;
    assert!(report.contains("1 step is missing"), "{report}");
    for options in ["--format csv", "--output r.csv", "--output r.csv --json"] {
        let command = format!("review report weekly {options}");
        let said = world.type_in(&command).ok().stderr;
        assert_eq!(said.matches("1 step is missing").count(), 1, "{said}");
    }
}

#[test]
fn only_a_reviewer_who_sees_every_entry_signs() {
    let world = reviewed_world("--every 7d --reviewer Ann@example.com --reviewer web@example.com");
    world.does("policy set people 'ann@example.com ann'");
    world
        .type_in("review sign weekly --through 4")
        .fails(3, "only ann@example.com");
    let server = world.serve();
    let [ann, bob, web] = [
        ("ann", "--role auditor"),
        ("bob", "--role admin"),
        ("web", "--role admin --hosts 'web-*'"),
    ]
    .map(|(name, options)| server.caller(&world.member(name, options)));
    for refused in [&bob, &web] {
        refused
            .post("reviews/weekly/sign", json!({"through": 4}))
            .is(403);
    }
    let signed = ann
        .post("reviews/weekly/sign", json!({"through": 2}))
        .is(201);
    assert_eq!(signed["by"], "ann@example.com");
    let signed = ann
        .type_in(&world, "review sign weekly --through 4 --json")
        .ok()
        .json();
    assert_eq!([&signed["count"], &signed["own"]], [2, 1]);

    let new = json!({"name": "daily", "query": "", "every": "1d", "reviewers": ["bob@example.com"], "from": 4});
    assert_eq!(bob.post("reviews", new).is(201)["from_seq"], 4);
    bob.post(
        "reviews",
        json!({"name": "x", "query": "", "every": "1d", "evry": "2d"}),
    )
    .is(422);
    assert_eq!(
        bob.send("PATCH", "reviews/daily", r#"{"every": "2d"}"#)
            .is(200)["every"],
        "2d"
    );
    bob.send("DELETE", "reviews/daily", "").is(200);
    assert_eq!(ann.get("reviews").is(200)["reviews"][0]["from_seq"], 5);
    assert_eq!(
        ann.get("reviews/weekly/report").is(200)["periods"][1]["to_seq"],
        4
    );
    assert_eq!(
        ann.get("reviews/weekly/report?format=csv")
            .text
            .lines()
            .count(),
        3
    );
    ann.type_in(
        &world,
        "review report weekly --format evidence --output r.tgz",
    )
    .ok();
    world.does(&format!("evidence verify r.tgz --key {}", world.key()));
}

#[test]
fn recorded_commands_are_signed_off_only_by_those_who_may_see_them() {
    let world = World::new();
    let events = [
        json!([0.1, "o", "$ "]),
        json!([1.0, "i", "ls"]),
        json!([1.1, "o", "ls"]),
        json!([2.0, "i", "\r"]),
        json!([2.1, "o", "\r\n"]),
        json!([2.2, "o", "notes\r\n$ "]),
    ];
    world.import_recording(cast(events), &[]);
    let added = world.does("review add weekly action:shell.command --every 7d");
    assert_eq!(added["count"], 1);
    let server = world.serve();
    let viewer = server.caller(&world.member("vi", "--role viewer"));
    let shown = viewer.get("reviews/weekly").is(200);
    assert_eq!(shown["count"], 0);
    assert!(shown["warnings"].to_string().contains("may not see"));
    let sign = |token: String| {
        let range = json!({"through": added["to_seq"]});
        server.caller(&token).post("reviews/weekly/sign", range)
    };
    let refusal = sign(world.token("bot --permissions audit_logs.view,reviews.sign")).is(403);
    assert!(refusal.to_string().contains("cannot see all"), "{refusal}");
    assert_eq!(
        sign(world.member("ann", "--role auditor")).is(201)["count"],
        1
    );
}

#[test]
fn groups_put_what_is_new_first_and_each_is_what_its_filter_finds() {
    let world = reviewed_world("--every 7d");
    sign_all(&world, "");
    world.import(lines([
        did("ann", "sudo.command"),
        json!({"actor": "ann", "action": "sudo.command", "outcome": "denied"}),
        did("ann", "sudo.edit"),
        json!({"actor": "bob", "action": "sudo.command", "ip": "192.0.2.9"}),
        did("zoe \"z\" *", "sudo.command"),
        json!({"action": "sudo.command"}),
    ]));
    let server = world.serve();
    let waiting = server
        .caller(&world.member("vi", "--role viewer"))
        .get("reviews/weekly/groups")
        .is(200);
    let groups = waiting["groups"].as_array().unwrap();
    let found: Vec<_> = groups
        .iter()
        .map(|group| {
            json!([
                group["new"],
                group["person"],
                group["count"],
                group["failed"]
            ])
        })
        .collect();
    let expected = json!([
        ["person", null, 1, 0],
        ["person", "zoe \"z\" *", 1, 0],
        ["action", "ann", 1, 0],
        ["address", "bob", 1, 0],
        [null, "ann", 2, 1],
    ]);
    assert_eq!(json!(found), expected);
    assert_eq!(waiting["silent_sources"], json!(["web"]));
    for group in groups {
        let filter = [&waiting["filter"], &group["terms"]].map(|text| text.as_str().unwrap());
        assert_eq!(group["count"], world.count(&filter.join(" ")), "{group}");
    }
}

#[test]
fn too_many_groups_are_reviewed_in_parts() {
    let world = World::new();
    world.import(lines(
        (0..1500).map(|n| did(&format!("u{n}"), "sudo.command")),
    ));
    world.does("review add weekly action:sudo.* --every 7d");
    let shown = world.type_in("review show weekly").ok().stdout;
    assert!(shown.contains("This is the first part"), "{shown}");
    let sign = shown.split_once("To sign off:  auditty").unwrap().1;
    let signed = world.does(sign.trim())["count"].as_u64().unwrap();
    assert_eq!(shown.matches("sudo.command").count() as u64, signed);
    assert_eq!(waiting(&world), 1500 - signed);
}

#[test]
fn a_recording_says_who_has_watched_it() {
    let world = World::new();
    let recording = |text: &str, host: &str| {
        world.import_recording(cast([json!([1.0, "o", text])]), &["--host", host])
    };
    let (watched, elsewhere) = (recording("one", "web-1"), recording("two", "db-1"));
    world.import(lines([json!({
        "action": "recording.viewed", "source": "auditty", "resource": {"type": "recording", "id": watched},
    })]));
    assert_eq!(
        column(&world.recordings(&[]), "watched_by"),
        [json!([]), json!([])]
    );

    let server = world.serve();
    let web = server.caller(&world.member("web", "--role auditor --hosts 'web-*'"));
    for _ in 0..2 {
        web.type_in(&world, &format!("recording screen {watched}"))
            .ok();
    }
    world.type_in(&format!("recording screen {elsewhere}")).ok();
    for shown in [
        world.does(&format!("recording show {watched}")),
        web.get(&format!("recordings/{watched}")).is(200),
        web.get("recordings").is(200)["recordings"][0].clone(),
    ] {
        let watchers = shown["watched_by"].as_array().unwrap();
        assert_eq!(column(watchers, "user"), ["web@example.com"]);
        assert_eq!(column(watchers, "times"), [2]);
    }
    let asked = web.post("operations/recording_watchers", json!({"ids": [elsewhere]}));
    assert_eq!(asked.is(200), json!({}));
    assert!(
        world
            .type_in("recording list")
            .ok()
            .stdout
            .contains("web@example.com")
    );
    world
        .dashboard(&["ui"])
        .sees("Sessions")
        .press("3")
        .sees("web@example.com");
}
