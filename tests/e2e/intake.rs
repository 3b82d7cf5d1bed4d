//! Every record that is offered is stored, or its loss is in the log and in the inbox.

use std::fs;
use std::io::Write;

use serde_json::{Value, json};

use crate::support::sending::{Running, column};
use crate::support::serving::{Caller, Server};
use crate::support::{World, eventually, finish, lines, run, spawn};

fn gzip(text: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn shipper(world: &World) -> (Server, Caller) {
    let token = world.token("shipper --permissions audit_logs.write");
    let server = world.serve();
    let caller = server.caller(&token);
    (server, caller)
}

/// The counts of each `source.rejected` entry, the oldest first.
fn losses(world: &World) -> Vec<Value> {
    column(&world.search("action:source.rejected"), "metadata")
        .into_iter()
        .rev()
        .collect()
}

#[track_caller]
fn hears_of_a_loss(world: &World, origin: &str) {
    let title = format!("Records rejected: {origin}");
    world.until("inbox list", |list| {
        list.iter().any(|told| told["title"] == title)
    });
}

/// Records with a time and no id, a second apart.
fn steps(numbers: impl IntoIterator<Item = u64>) -> String {
    lines(
        numbers
            .into_iter()
            .map(|n| json!({"time": 1_772_366_400 + n, "action": "step.take"})),
    )
}

#[track_caller]
fn imported(world: &World, files: &str) -> u64 {
    world.does(&format!("import {files}"))["imported"]
        .as_u64()
        .unwrap()
}

#[test]
fn a_posted_record_with_an_odd_field_is_kept_and_masked() {
    let world = World::new();
    let (_server, app) = shipper(&world);
    let body = lines([
        json!({"action": "odd.none"}),
        json!({"action": "odd.outcome", "outcome": "pending", "actor": "ops"}),
        json!({"action": "odd.status", "status": "OK"}),
        json!({"action": "odd.host", "host": {"rack": "web-7", "password": "hunter2"}}),
        json!({"action": "odd.time", "time": "yesterday-ish"}),
        json!({"action": "odd.actor", "actor": {"type": "service", "id": "cron"}}),
        json!({"action": "odd.metadata", "metadata": "note"}),
        json!({"deed": "nameless", "actor": "ops"}),
    ]) + "{\"action\":\"cut.off\",\"password\":\"hunter2\",\"mess\n";
    let answer = app.post("events", body).is(200);
    assert_eq!(
        (&answer["imported"], &answer["rejected"]),
        (&json!(9), &json!(0))
    );
    assert_eq!(
        column(answer["errors"].as_array().unwrap(), "line"),
        [2, 4, 5, 6, 7, 8, 9]
    );
    for query in [
        "action:odd.outcome actor:ops outcome:unknown metadata.outcome:pending",
        "action:odd.status outcome:success metadata.status:OK",
        "action:odd.host metadata.host.rack:web-7",
        "action:odd.time metadata.time:yesterday-ish",
        "action:odd.actor actor:cron metadata.actor.type:service",
        "action:odd.metadata metadata.metadata:note",
        "action:native.unparsed actor:ops metadata.deed:nameless",
        "action:native.unparsed metadata.raw:*cut.off*",
    ] {
        assert_eq!(world.count(query), 1, "{query}");
    }

    let refused = app
        .post("events", "plain words\nand more of them\n")
        .is(422);
    assert_eq!(
        (&refused["error"], &refused["imported"]),
        (&json!("no_good_record"), &json!(2))
    );
    assert_eq!(
        app.post("events", "user,password\nops,hunter2\n").is(422)["rejected"],
        1
    );
    assert!(!world.dump().contains("hunter2"));
    world.verified();
    world
        .type_in("log a.b --set status=OK")
        .fails(2, "must be a number");
}

#[test]
fn refused_bodies_count_against_their_source_and_notify_without_flooding() {
    let world = World::new();
    let (_server, app) = shipper(&world);
    app.send(
        "POST",
        "events",
        zstd::bulk::compress(&vec![b' '; 33 << 20], 1).unwrap(),
    )
    .is(413);
    let first = world.search("action:source.rejected");
    assert!(
        first[0]["message"]
            .as_str()
            .unwrap()
            .starts_with("1 request was refused: 413")
    );

    let encoded = |encoding, body: Vec<u8>| {
        app.try_send("POST", "events", &[("Content-Encoding", encoding)], body)
            .unwrap()
    };
    for _ in 0..3 {
        assert_eq!(
            encoded("br", steps([1]).into()).is(415)["error"],
            "unsupported_encoding"
        );
    }
    assert_eq!(
        encoded("GZIP", gzip(steps([1]) + "{}\n{}\n")).is(200)["rejected"],
        2
    );
    assert_eq!(losses(&world), [json!({"records": 0, "requests": 1})]);
    hears_of_a_loss(&world, "http shipper");
    world.until("source list", |list| {
        list.iter()
            .map(|source| source["rejected"].as_u64().unwrap())
            .sum::<u64>()
            == 6
    });
    assert!(
        world
            .run(&["doctor"])
            .stdout
            .contains(" rejected or kept with a warning")
    );

    world.sql("UPDATE auditty.rejections SET logged_at = logged_at - interval '1 minute'");
    eventually("the sum of the minute", || losses(&world).len() == 2);
    assert_eq!(losses(&world)[1], json!({"records": 2, "requests": 3}));
}

#[test]
fn an_import_logs_how_many_records_it_rejected() {
    let world = World::new();
    world.write("app.log", steps([1]) + "{\"actoin\":\"a\"}\nnoise\n");
    world.type_in("import app.log --dry-run").exits(2);
    assert!(losses(&world).is_empty());
    world
        .type_in("import app.log")
        .fails(2, "app.log:2: the record has no \"action\"");
    assert_eq!(losses(&world), [json!({"records": 2, "requests": 0})]);
    assert_eq!(world.count("-source:auditty"), 1);
}

#[test]
fn a_pipe_s_loss_is_logged_while_it_is_open_and_a_live_pipe_keeps_odd_records() {
    let world = World::new();
    let _worker = world.worker();
    let odd = "{\"action\":\"odd\",\"time\":\"03/04/2026\"}\n";
    let mut import = spawn(&mut world.command(&["import", "-"]));
    import
        .stdin
        .as_mut()
        .unwrap()
        .write_all(odd.as_bytes())
        .unwrap();
    hears_of_a_loss(&world, "<stdin>");
    import
        .stdin
        .take()
        .unwrap()
        .write_all(odd.repeat(2).as_bytes())
        .unwrap();
    finish(import).exits(2);
    assert_eq!(column(&losses(&world), "records"), [1, 2]);

    world.happen(odd);
    assert_eq!(world.count("action:odd metadata.time:03/04/2026"), 1);
}

fn follower(world: &World, files: &[&str]) -> Running {
    let mut command = world.command(&[&["import", "--follow"], files].concat());
    Running::start(&mut command, world.log_file("follower.out"))
}

#[test]
fn a_follower_keeps_odd_records_and_logs_what_it_cannot_keep() {
    let world = World::new();
    let junk: String = (0..6000).map(|n| format!("junk {n}\n")).collect();
    let odd = "{\"action\":\"odd\",\"status\":\"OK\"}\n";
    world.write("app.log", format!("{odd}{junk}{{\"action\":\"last\"}}\n"));
    let _follower = follower(&world, &["app.log"]);
    eventually("the last line", || world.count("action:last") == 1);
    assert_eq!(world.count("action:odd metadata.status:OK"), 1);
    assert_eq!(world.count("action:native.unparsed"), 1000);
    let logged = column(&losses(&world), "records");
    let waiting: u64 = world
        .sql("SELECT sum(records) FROM auditty.rejections")
        .parse()
        .unwrap();
    assert_eq!(
        logged
            .iter()
            .map(|count| count.as_u64().unwrap())
            .sum::<u64>()
            + waiting,
        5000
    );
    assert!(!logged.is_empty());
}

#[test]
fn three_servers_identical_lines_are_all_kept_however_they_come() {
    let files = ["web1/app.log", "web2/app.log", "web3/app.log"];
    let three_servers = || {
        let world = World::new();
        for file in files {
            fs::create_dir(world.path(file).parent().unwrap()).unwrap();
            world.write(file, steps(1..=3));
        }
        world
    };
    let together = three_servers();
    assert_eq!(
        together.does("search --count --file web1 --file web2 --file web3")["count"],
        9
    );
    assert_eq!(imported(&together, "web1 web2 web3 web1 --dry-run"), 9);
    assert_eq!(imported(&together, "web1 web2 web3 web1"), 9);
    assert_eq!(files.map(|file| imported(&together, file)), [0; 3]);
    assert_eq!(together.verified(), 9);

    let one_by_one = three_servers();
    let (_server, app) = shipper(&one_by_one);
    let upload = |file| {
        app.type_in(&one_by_one, &format!("import {file} --json"))
            .ok()
            .json()
    };
    assert_eq!(column(&files.map(upload), "imported"), [3; 3]);
    assert_eq!(imported(&one_by_one, "web1 web2 web3"), 0);

    let followed = three_servers();
    assert_eq!(imported(&followed, files[0]), 3);
    followed.write(files[0], steps(1..=4));
    let _follower = follower(&followed, &files);
    eventually("each file's lines", || {
        followed.count("action:step.take") >= 10
    });
    assert_eq!(imported(&followed, "web1 web2 web3"), 0);
    assert_eq!(followed.count("action:step.take"), 10);
}

#[test]
fn a_copy_of_a_file_adds_only_what_is_new() {
    let world = World::new();
    world.write("app.log", steps([1]) + "{\"broken\n" + &steps([3]));
    world.type_in("import app.log").exits(2);
    for (name, content, new) in [
        ("app.log", steps(1..=3).into_bytes(), 1),
        ("app.log", steps(1..=4).into_bytes(), 1),
        ("app.log.1", steps(1..=4).into_bytes(), 0),
        ("app.log.2.gz", gzip(steps(1..=4)), 0),
        ("app.log", steps(3..=6).into_bytes(), 2),
        ("overlapping.jsonl", steps(5..=8).into_bytes(), 2),
        ("longer.jsonl", steps(1..=9).into_bytes(), 1),
    ] {
        world.write(name, content);
        assert_eq!(imported(&world, name), new, "{name}");
    }
    assert_eq!(world.import(steps(2..=10)), (1, 8));
    assert_eq!(world.count("action:step.take"), 10);
}

#[test]
fn a_sparse_copy_is_found_among_many_entries() {
    let world = World::new();
    world.import(steps(1..=500));
    assert_eq!(world.import(steps([2, 250, 499, 501])), (1, 3));
}

#[test]
fn an_erased_record_comes_back_from_no_file() {
    let world = World::new();
    let leak = lines([json!({"time": 1_772_366_400, "action": "note", "message": "leaked"})]);
    world.write("web1.log", &leak);
    world.write("web2.log", leak + &steps([1]));
    assert_eq!(imported(&world, "web1.log"), 1);
    world.does("erase action:note --reason privacy --yes");
    assert_eq!(imported(&world, "web1.log web2.log"), 1);
    assert_eq!(world.count("action:note"), 0);
}

#[test]
fn what_format_1_stored_counts_for_the_first_file_that_brings_it() {
    let world = World::new();
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
    let dump = fs::read(format!("{fixtures}/database.sql")).unwrap();
    run(
        &mut crate::support::psql_command(&world.database_url()),
        &dump,
    )
    .ok();
    let logs = fs::read_to_string(format!("{fixtures}/logs.txt")).unwrap();
    let syslog = logs
        .split("\n\n")
        .find(|log| log.starts_with("Mar"))
        .unwrap();
    let import = |name: &str| {
        world.write(name, syslog);
        imported(&world, &format!("{name} --year 2026"))
    };
    assert_eq!(
        ["web1.log", "web1.log.1", "web2.log", "web2.log"].map(import),
        [0, 0, 4, 0]
    );
}

#[test]
fn a_record_with_too_many_values_is_refused_on_every_path() {
    let world = World::new();
    let (_server, app) = shipper(&world);
    let zeros = format!("[{}0]", "0,".repeat(500_000));
    let wide = format!("{{\"action\":\"wide\",\"after\":{zeros}}}\n");
    let embedded = format!("{{\"action\":\"wide\",\"message\":\"{zeros}\"}}\n");
    for body in [
        gzip(&wide),
        zstd::bulk::compress(embedded.as_bytes(), 1).unwrap(),
    ] {
        let answer = app.send("POST", "events", body).is(422);
        assert!(
            answer["detail"]
                .as_str()
                .unwrap()
                .contains("500,000 values"),
            "{answer}"
        );
    }
    world.write("wide.gz", gzip(wide + &steps([1])));
    app.type_in(&world, "import wide.gz")
        .fails(2, "wide.gz:1: the record holds more than");
    assert_eq!(
        (world.count("action:wide"), world.count("action:step.take")),
        (0, 1)
    );
}

#[test]
fn junk_gets_a_hundred_complaints_and_a_count_and_does_not_fill_the_log() {
    let world = World::new();
    let (_server, app) = shipper(&world);
    world.write("junk.gz", gzip("{}\n".repeat(1500)));
    for output in [
        world.type_in("import junk.gz junk.gz"),
        world.type_in("search --file junk.gz --file junk.gz"),
        app.type_in(&world, "import junk.gz junk.gz"),
    ] {
        assert_eq!(output.stderr.lines().count(), 101);
        assert!(
            output
                .exits(2)
                .stderr
                .ends_with("and 2,900 more bad records\n")
        );
    }
    assert_eq!(world.count("-source:auditty"), 0);

    let answer = app.post("events", "{\"n\":1}\n".repeat(1500)).is(422);
    assert_eq!(answer["errors"].as_array().unwrap().len(), 100);
    assert_eq!(
        (&answer["imported"], &answer["rejected"]),
        (&json!(1000), &json!(500))
    );
}
