//! Cases through a server: true authors, the routes, and what each reader is shown.

use serde_json::{Value, json};

use super::{fire_alert, incident, items, items_of, written_up};
use crate::support::sending::column;
use crate::support::{World, cast, lines, run};

#[test]
fn the_routes_write_a_case_under_the_caller_s_own_name() {
    let (world, id) = incident();
    let server = world.serve();
    let ann = server.caller(&world.member("ann", "--role auditor"));
    let bob = server.caller(&world.member("bob", "--role responder"));
    ann.post("cases", json!({"name": "c", "title": "t"}))
        .is(201);
    ann.post("cases", json!({"name": "c"})).is(409);
    ann.post("cases/c/pins", json!({"seqs": [1, 2], "note": "n"}))
        .is(201);
    ann.post("cases/c/pins", json!({"seqs": [1], "by": "bob"}))
        .is(422);
    ann.post("cases/c/pins", json!({"seqs": [1], "alert": 1}))
        .is(400);
    bob.post("cases/c/pins", json!({"recording": id, "at": 21}))
        .is(201);
    bob.post("cases/c/notes", json!({"text": "paged"})).is(201);
    bob.send("PATCH", "cases/c/items/1", r#"{"note": "edited"}"#)
        .is(200);
    bob.send("DELETE", "cases/c/items/2", "").is(200);
    bob.send("PATCH", "cases/c", r#"{"title": "T"}"#).is(200);
    bob.post("cases/c/close", json!({"summary": "s"})).is(200);

    let case = ann.get("cases/c").is(200);
    assert_eq!(case, world.does("case show c"));
    assert_eq!(case, ann.type_in(&world, "case show c --json").ok().json());
    let [anns, bobs] = ["ann@example.com", "bob@example.com"];
    assert_eq!(column(&items(&world), "by"), [bobs, anns, bobs]);
    assert_eq!(column(&items(&world)[1..], "note_by"), [bobs, bobs]);
    assert_eq!([&case["opened_by"], &case["closed_by"]], [anns, bobs]);
    assert_eq!(ann.get("cases").is(200)["cases"][0]["title"], "T");
    assert!(ann.get("cases/c/export").text.contains("rm -rf /srv"));
    ann.get("cases/none/export").is(404);
    let clip = ann.get(&format!("recordings/{id}.cast?to=0:10")).text;
    assert!(clip.contains("whoami") && !clip.contains("rm -rf"));

    ann.type_in(&world, "case export c --format evidence --output c.tgz")
        .ok();
    let check = format!("evidence verify c.tgz --key {}", world.key());
    world.type_in(&check).ok();
    ann.post("cases/c/reopen", "").is(200);
}

#[test]
fn a_step_cannot_be_posted_imported_or_logged() {
    let (world, _) = written_up();
    let before = world.does("case show c");
    let forged = |action: &str, case: &str| {
        json!({
            "action": action, "source": "auditty", "via": {"how": "auditty", "user": "boss"},
            "resource": {"type": "case", "id": case}, "message": "forged",
            "metadata": {"items": [1], "added": [{"item": 9, "kind": "entry", "seq": 2}]},
        })
    };
    let actions = ["case.pinned", "case.annotated", "case.closed"];
    let mut records = actions.map(|action| forged(action, "c")).to_vec();
    records.push(forged("case.opened", "fake"));
    world.import(lines(records.clone()));
    let server = world.serve();
    let writer = server.caller(&world.token("app --permissions audit_logs.write"));
    assert!(writer.post("events", json!(records)).status < 300);
    world.does("log case.closed --resource case/c");
    // Nor does a real step count twice, when it is exported and imported again.
    let exported = world.type_in("export action:case.noted --format chain");
    world.try_import(exported.stdout);

    assert!(world.count("action:case.closed") >= 3);
    assert_eq!(world.does("case show c"), before);
    assert_eq!(world.lists("case list").len(), 1);
}

#[test]
fn a_reader_with_some_hosts_sees_no_item_or_text_that_may_tell_of_others() {
    let (world, _) = incident();
    let shown = cast([json!([1, "o", "dbonly"])]);
    let hidden_recording = world.import_recording(shown, &["--host", "dbonly-1"]);
    fire_alert(&world, "dbonly-1");
    world.does("case open c --title 'dbonly lost a table'");
    world.does("case pin c 1 4 --note 'dbonly came next'");
    world.does(&format!("case pin c --recording {hidden_recording} --at 1"));
    world.does("case pin c --alert 1");
    world.does("case pin c --query 'actor:dbonly | top host'");
    world.does("case note c 'dbonly is restored'");
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role admin --hosts 'web-*'"));
    let as_web = |line: &str| web.type_in(&world, &format!("case {line}"));

    as_web("pin c 2 --note mine").ok();
    as_web("pin c --query 'action:*.* | stats count'").ok();
    for (line, code, cause) in [
        ("pin c 4", 2, "no entry #4 on your hosts"),
        ("pin c --alert 1", 2, "there is no alert"),
        (
            &format!("pin c --recording {hidden_recording} --at 1"),
            2,
            "no recording",
        ),
        ("unpin c 2", 2, "has no item 2"),
        ("edit c 1 --note overwritten", 3, "more hosts"),
        ("pin c 1 --note overwritten", 3, "more hosts"),
        ("close c --summary done", 3, "more than your hosts"),
    ] {
        as_web(line).fails(code, cause);
    }
    world.does("case close c --summary 'dbonly was next'");

    let case = as_web("show c --json").ok().json();
    assert_eq!(column(&items_of(&case), "item"), [8, 7, 1]);
    assert_eq!(case["hidden"], 5);
    as_web("export c --format evidence --output c.tgz").ok();
    let unpacked = run(&mut world.shell("tar xzOf c.tgz"), b"").ok().stdout;
    let overview = web.post("operations/cases_overview", "{}").is(200);
    assert_eq!(overview[0]["pinned"]["entries"], json!([1, 2]));
    for text in [
        case.to_string(),
        overview.to_string(),
        as_web("list").ok().stdout,
        as_web("export c").ok().stdout,
        unpacked,
    ] {
        assert!(
            !text.contains("dbonly") && !text.contains(&hidden_recording),
            "{text}"
        );
    }

    // A colleague with all hosts gets the result that was pinned, and not a larger one.
    let is_theirs = |item: &Value| item["item"] == 8;
    let pinned = items(&world).into_iter().find(is_theirs).unwrap();
    let result = world.search(pinned["query"].as_str().unwrap());
    assert_eq!(result, [json!({"count": pinned["count"]})]);
}

#[test]
fn a_moment_needs_the_right_to_watch_and_a_viewer_only_reads() {
    let (world, id) = written_up();
    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    let case = viewer.get("cases/c").is(200);
    assert_eq!(column(&items_of(&case), "kind"), ["query", "entry", "note"]);
    assert_eq!(case["hidden"], 1);
    viewer
        .type_in(&world, "case pin c 2")
        .fails(3, "cases.write");
    viewer
        .type_in(&world, "case export c")
        .fails(3, "audit_logs.export");

    let permissions = "audit_logs.view,audit_logs.export,cases.view,cases.write";
    let clerk = server.caller(&world.token(&format!("clerk --permissions {permissions}")));
    let pin = format!("case pin c --recording {id} --at 5");
    clerk
        .type_in(&world, &pin)
        .fails(3, "session_recordings.view");
    clerk
        .type_in(&world, "case export c --format evidence --output c.tgz")
        .ok();
    let unpacked = run(&mut world.shell("tar xzOf c.tgz"), b"").ok().stdout;
    assert!(unpacked.contains("1 item is left out") && !unpacked.contains("rm -rf"));
}

#[test]
fn a_command_shows_at_its_moment_but_only_to_those_who_may_watch() {
    let world = World::new();
    let session = cast([
        json!([0, "o", "ops@web-1:~$ "]),
        json!([4, "o", "cat hushhush"]),
        json!([5, "o", "\r\nops@web-1:~$ "]),
        json!([64, "o", "rm hushhush"]),
        json!([65, "o", "\r\n"]),
    ]);
    let id = world.import_recording(session, &["--host", "web-1", "--user", "ops"]);
    world.does("case open c");
    world.does(&format!("case pin c --recording {id} --at 30"));
    assert_eq!(items(&world)[0]["description"], "ops@web-1 $ cat hushhush");
    world.does("case pin c --matches action:shell.command");
    world.does("case pin c --query 'action:shell.command | top message'");
    assert!(
        world
            .type_in("case export c")
            .ok()
            .stdout
            .contains("| rm hushhush | 1 |")
    );

    let server = world.serve();
    let permissions = "audit_logs.view,audit_logs.export,cases.view,cases.write";
    let clerk = server.caller(&world.token(&format!("clerk --permissions {permissions}")));
    clerk.type_in(&world, "case pin c --query host:web-1").ok();
    clerk
        .type_in(&world, "case export c --format evidence --output c.tgz")
        .ok();
    let unpacked = run(&mut world.shell("tar xzOf c.tgz"), b"").ok().stdout;
    assert!(!unpacked.contains("hushhush") && !clerk.get("cases/c").text.contains("hushhush"));

    // The clerk's query has the same result for someone who also sees commands.
    let is_theirs = |item: &Value| item["by"] == "token:clerk";
    let pinned = items(&world).into_iter().find(is_theirs).unwrap();
    assert_eq!(
        pinned["count"],
        world.count(pinned["query"].as_str().unwrap())
    );
}

#[test]
fn an_upgrade_lets_an_admin_token_go_on_managing_every_role() {
    let (world, _) = incident();
    let earlier = "audit_logs.view,audit_logs.write,audit_logs.export,audit_logs.purge,\
        session_recordings.view,session_recordings.write,monitoring.view,monitoring.manage";
    let admin = world.token(&format!("admin --permissions {earlier},org.manage"));
    let script = world.token(&format!("script --permissions {earlier}"));
    world.member("ann", "--role viewer");
    world.sql(include_str!(
        "../../../assets/migrations/0018_case_permissions.sql"
    ));

    let server = world.serve();
    let add = "user add new@example.com --role admin";
    server.caller(&admin).type_in(&world, add).ok();
    server.caller(&script).get("cases").is(403);
}
