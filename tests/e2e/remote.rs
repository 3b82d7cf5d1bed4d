//! Commands and the dashboard through a server.

use serde_json::json;

use crate::support::receiver::Receiver;
use crate::support::sending::{Running, column};
use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, cast, eventually, long_cast, numbered, psql, run};

#[test]
fn commands_give_the_same_answers_as_they_do_locally() {
    let world = World::new().sending("");
    let server = world.serve();
    let admin = server.caller(&world.member("admin", "--role admin"));
    world.write("events.jsonl", numbered(3000) + "{\"no\": \"action\"}\n");
    world.write("long.cast", long_cast());
    let imported = admin
        .type_in(&world, "import events.jsonl --json")
        .fails(2, "events.jsonl:3001");
    assert_eq!(imported.json()["imported"], 3000);
    let id = admin
        .type_in(&world, "recording import long.cast --host web-1 --json")
        .ok()
        .json()["id"]
        .as_str()
        .unwrap()
        .to_owned();
    for line in [
        "webhook add ops http://127.0.0.1:1/ --events none",
        "rule add bad --query action:bad",
        "query save ones actor:u1",
        "policy set flagged door.open",
        "notify hello",
        "log door.close",
        "verify --full",
        "token add other",
    ] {
        admin.type_in(&world, line).ok();
    }
    world.settles();
    for line in [
        "search @ones",
        "search actor:u1 --count",
        "show 7",
        "stats actor:u1 --by action",
        "export action:step.take --format csv",
        "recording list",
        &format!("recording export {id}"),
        &format!("recording screen {id} --at 10:00"),
        "recording grep 'line 3999.'",
        "rule list",
        "query list",
        "policy show",
        "user list",
        "token list",
        "inbox list",
        "channel list",
        "search actor:\\\"open",
        "show x",
        "webhook show absent",
        // Last, since through a server it is logged as an export.
        "search action:step.take --limit 0 --json",
    ] {
        let there = admin.type_in(&world, line);
        let here = world.type_in(line);
        assert_eq!(
            (there.code, there.stdout, there.stderr),
            (here.code, here.stdout, here.stderr),
            "{line}"
        );
    }
    assert_eq!(
        world.count("actor:admin@example.com action:door.close,webhook.created"),
        2
    );
    assert!(!world.path("laptop/postgres").exists());

    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    viewer
        .type_in(&world, "export --output all.csv")
        .fails(3, "audit_logs.export");
    assert!(!world.path("all.csv").exists());
    server
        .caller("guess")
        .type_in(&world, "search")
        .fails(3, "token");
    server.process.stop();
    viewer.type_in(&world, "search").fails(3, viewer.address());
}

#[test]
fn the_dashboard_is_live_does_not_feed_the_request_log_and_reconnects() {
    let world = World::new();
    let server = world.serve();
    let admin = server.caller(&world.member("admin", "--role admin"));
    world.import_recording(cast([json!([0, "o", "on tape"])]), &["--host", "web-1"]);
    let mut screen = Terminal::start(&admin.command(&world, ""), 80, 24);
    screen.sees("token.created").sees("● live").press("F");
    let news = |screen: &mut Terminal, n| {
        world.does(&format!("log step.number{n}x"));
        screen.sees(&format!("step.number{n}x"));
    };
    news(&mut screen, 0);
    let before = world.count("kind:request");
    (1..=12).for_each(|n| news(&mut screen, n));
    // Some of the questions that it starts with may still have been under way.
    assert!(
        world.count("kind:request") < before + 6,
        "{:?}",
        column(&world.search("kind:request"), "action")
    );

    server.process.stop();
    screen.stops_seeing("● live");
    world.does("log step.meanwhile");
    let _server = world.serve_with(&["--listen", admin.address()]);
    screen.sees("step.meanwhile").sees("● live");
    world.does("notify 'over the wire'");
    screen
        .sees("over the wire")
        .press("3")
        .has_selected("web-1")
        .press("\r")
        .sees("on tape")
        .press(ESC);
    assert_eq!(
        world.count("action:recording.viewed actor:admin@example.com"),
        1
    );
}

#[test]
fn record_works_with_a_token_that_can_read_nothing() {
    let world = World::new();
    let server = world.serve();
    let recorder = server.caller(&world.token("box --permissions session_recordings.write"));
    let mut session = Terminal::start(
        &recorder.command(&world, "record -- sh -c 'echo before; read x; echo after'"),
        80,
        24,
    );
    session.sees("before");
    eventually("a live session", || {
        world
            .type_in("recording grep before")
            .stdout
            .contains("before")
    });
    server.process.stop();
    let _server = world.serve_with(&["--listen", recorder.address()]);
    assert_eq!(session.press("\r").exit_code(), 0);
    eventually("its end", || world.count("action:session.ended") == 1);
    let id = &world.recordings(&[])[0]["id"];
    assert_eq!(
        world
            .export_recording(id, "text")
            .split_whitespace()
            .collect::<Vec<_>>(),
        ["before", "after"]
    );
    for line in [
        "recording list",
        "search",
        "log door.open",
        &format!("recording export {id}"),
    ] {
        run(&mut recorder.command(&world, line), b"").fails(3, "needs");
    }
    world.verified();
}

#[test]
fn a_server_works_with_the_least_privileged_role_which_cannot_alter_the_log() {
    let mut world = World::new().sending("");
    let receiver = Receiver::ok();
    let token = world.member("admin", "--role admin");
    world.sql("CREATE ROLE auditty_server");
    world.sql(include_str!("../../assets/least-privilege.sql"));
    world.url = Some(world.database_url() + "&options=-c%20role%3Dauditty_server");
    assert_eq!(world.sql("SELECT current_user"), "auditty_server");
    let server = world.serve();
    let admin = server.caller(&token);
    world.write("long.cast", long_cast());
    for line in [
        &format!("webhook add ops {} --events 'step.*'", receiver.url()),
        "rule add steps --query action:step.take",
        "recording import long.cast",
        "query save ones actor:u1",
        "query save ones actor:u2",
        "policy set flagged door.open",
        "user edit admin@example.com --role admin",
        "token add other",
        "token remove other --yes",
        "notify hello",
        "inbox read --all",
        "db reindex",
    ] {
        admin.type_in(&world, line).ok();
    }
    assert_eq!(
        Terminal::start(&admin.command(&world, "record -- echo hello"), 80, 24).exit_code(),
        0
    );
    admin.post("events", numbered(3)).is(200);
    world.until_count("delivery list --status delivered", 3);
    world.until_count("alert list", 1);
    eventually("a sealed recording", || {
        world.count("action:session.ended") == 1
    });
    world.write(
        "app.log",
        "{\"action\": \"door.open\", \"message\": \"tr0ub4dor3x\"}\n",
    );
    let mut command = admin.command(&world, "import --follow app.log");
    let follower = Running::start(&mut command, world.log_file("follow.log"));
    eventually("a followed line", || world.count("action:door.open") == 1);
    follower.stop();
    admin.post("events?format=none", "{}").is(400);
    assert_eq!(world.count("action:source.rejected"), 1);
    world.write("secret.cast", cast([json!([0, "o", "it is tr0ub4dor3x"])]));
    for line in [
        "recording import secret.cast",
        "notify tr0ub4dor3x",
        "query save leak tr0ub4dor3x",
        "erase tr0ub4dor3x --reason leaked --yes",
        "webhook remove ops --yes",
        "rule remove steps --yes",
        "hold add case",
        "hold release case --yes",
        "verify --full",
        "purge --before now --yes",
    ] {
        admin.type_in(&world, line).ok();
    }
    for statement in [
        "UPDATE auditty.entries SET line = ''",
        "DELETE FROM auditty.entries",
        "ALTER TABLE auditty.entries DISABLE TRIGGER ALL",
        "DELETE FROM auditty.blocks",
        "UPDATE auditty.blocks SET lines = ''",
        "DELETE FROM auditty.chunks",
        "DELETE FROM auditty.recordings",
        "DELETE FROM auditty.erased_keys",
        "UPDATE auditty.orgs SET removed_at = now()",
    ] {
        let refusal = psql(&world.database_url(), statement).exits(1).stderr;
        assert!(
            refusal.contains("permission denied") || refusal.contains("must be owner"),
            "{refusal}"
        );
    }
}

#[test]
fn without_the_functions_the_role_destroys_nothing_and_with_them_verify_notices() {
    let world = World::new();
    world.import(numbered(3));
    world.sql("CREATE ROLE auditty_keeper");
    let grants = include_str!("../../assets/least-privilege.sql")
        .replace("auditty_server", "auditty_keeper");
    let keeper = world.database_url() + "&options=-c%20role%3Dauditty_keeper";
    world.sql(&grants);
    psql(&keeper, "SELECT auditty.purge_entries(1, 1)").ok();
    world.type_in("verify").exits(1);

    let start = grants
        .find("GRANT EXECUTE ON FUNCTION auditty.purge_entries")
        .unwrap();
    let (_, rest) = grants[start..].split_once(';').unwrap();
    world.sql(&format!("{}{rest}", &grants[..start]));
    for call in [
        "purge_entries(1, 2)",
        "erase_entries(1, '{2}', '{a}')",
        "remove_recordings(1, '{}', false)",
        "reopen_recording(1, '', null)",
    ] {
        psql(&keeper, &format!("SELECT auditty.{call}")).fails(1, "permission denied");
    }
}

#[test]
fn the_dashboard_hides_and_explains_what_a_role_lacks_and_follows_a_change_of_it() {
    let world = World::new();
    let server = world.serve();
    let member = server.caller(&world.member("member", "--role responder"));
    let mut screen = Terminal::start(&member.command(&world, ""), 160, 45);
    screen
        .sees("role.granted")
        .press("4")
        .sees("No webhooks yet")
        .sees("a add");
    world.does("user edit member@example.com --role viewer");
    screen
        .stops_seeing("a add")
        .press("a")
        .sees("that needs monitoring.manage");
    world.does("user edit member@example.com --role admin");
    screen
        .press("j")
        .sees("a add")
        .press(":add-token\r")
        .sees("Make a token")
        .press("ci\r")
        .sees("aud_")
        .press(ESC);
    assert_eq!(
        world.count("action:token.created actor:member@example.com resource.id:ci"),
        1
    );
    world.does("token remove member --yes");
    screen.press("j").sees("was revoked");
}
