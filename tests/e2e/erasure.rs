//! An erased text is gone from every place, and stays gone.

use base64::Engine;
use serde_json::json;

use crate::recording_masks::stored_text;
use crate::support::receiver::{Receiver, says};
use crate::support::serving::Caller;
use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, cast, eventually, lines, numbered, run};

/// No rule knows it for a secret. `CORE` is what all of its spellings but hex and base64 share.
const SECRET: &str = "Zebra/Quartz77";
const CORE: &str = "quartz77";

impl World {
    /// Where the dump, the unpacked recordings and the data directories still have the secret.
    pub fn traces_of_secret(&self) -> Vec<String> {
        let hex: String = SECRET.bytes().map(|byte| format!("{byte:02x}")).collect();
        let base64 = base64::engine::general_purpose::STANDARD.encode(&SECRET[..12]);
        let spellings = [CORE.to_owned(), hex, base64.to_lowercase()];
        let files = run(&mut self.shell("grep -ra '' data laptop"), b"").stdout;
        let all = (self.dump() + &stored_text(self) + &files).to_lowercase();
        let traces = all
            .lines()
            .filter(|line| spellings.iter().any(|text| line.contains(text)));
        traces.map(String::from).collect()
    }
}

/// Puts the secret into every table that can hold it.
fn leak_everywhere(world: &World, hook: &Receiver) {
    hook.script(|request| says(200, request.body.clone()));
    world.does(&format!(
        "webhook add siem {} --filter '-\"{SECRET}x\"'",
        hook.url()
    ));
    world.does(&format!(
        "channel add chat --type webhook --url {}",
        hook.url()
    ));
    world.does(&format!(
        "rule add leak --query '\"{SECRET}\"' --group-by actor --channel chat"
    ));
    let hex: String = format!("tool {SECRET}")
        .bytes()
        .map(|byte| format!("{byte:02X}"))
        .collect();
    let base64 = base64::engine::general_purpose::STANDARD.encode(SECRET);
    let leaks = lines([
        json!({"id": "1", "action": "role.update", "actor": SECRET, "source": SECRET}),
        json!({"id": "2", "action": "glued", "message": format!("tool -x{SECRET}y")}),
        json!({"id": "3", "action": "encoded", "message": "/find?q=%22zebra%2Fquartz77%22"}),
        json!({"id": "4", "action": "hex", "message": hex}),
        json!({"id": "5", "action": "base64", "after": {"blob": base64}}),
        json!({"id": "6", "action": "key", "metadata": {SECRET: true}}),
    ]);
    world.happen(leaks + &numbered(1100).replace("step.take", "step.keep"));
    world.import_recording(
        cast([json!([1, "o", format!("tool -x{SECRET} kept")])]),
        &[],
    );
    let worker = world.worker();
    world.settles();
    drop(worker);
    world.does(&format!("notify 'rotate {SECRET} now'"));
    world.does(&format!("query save leak '\"{SECRET}\"'"));
    world.does(&format!(
        "policy set flagged 'action:role.* OR \"{SECRET}\"'"
    ));
    world.does("log mistake");
    world.does(&format!(
        "erase action:mistake --reason 'it was not {SECRET}' --yes"
    ));
    world.sql(&format!(
        r#"SELECT auditty.log('{{"action": "app.wait", "message": "{SECRET}"}}')"#
    ));
    let head: u64 = world.sql("SELECT seq FROM auditty.heads").parse().unwrap();
    world.does(&format!(
        "hold add case --from {} --reason 'about {SECRET}'",
        head + 1
    ));
    world.does("hold release case --yes");
    world.write(
        "data/filter-history",
        format!("action:kept\n\"{SECRET}\"\n"),
    );
}

fn look_for_it_again(world: &World, remote: &Caller) {
    assert_eq!(
        remote
            .type_in(world, &format!("search '{SECRET}'"))
            .ok()
            .stdout,
        ""
    );
    remote
        .type_in(world, &format!("export 'message:*{SECRET}*'"))
        .ok();
    remote
        .type_in(
            world,
            &format!("evidence create '{SECRET}' --output bundle"),
        )
        .ok();
    remote
        .type_in(world, &format!("erase '{SECRET}' --reason again --yes"))
        .exits(2);
    remote.get(&format!("audit?q={SECRET}")).is(200);
    world.type_in(&format!("export '{SECRET}'")).ok();
    let mut terminal = Terminal::start(&remote.command(world, "ui --window all"), 80, 24);
    terminal
        .sees("found")
        .press(&format!("/{SECRET}\r"))
        .sees("0 found")
        .press(ESC);
    terminal.press("/action:role.update\r");
    eventually("the history", || {
        world.path("laptop/filter-history").exists()
    });
}

#[test]
fn an_erased_text_is_nowhere_even_after_someone_looks_for_it_again() {
    for is_remote in [false, true] {
        let world = World::new().sending("");
        let hook = Receiver::ok();
        leak_everywhere(&world, &hook);
        world.save_checkpoint("before");
        assert!(world.traces_of_secret().len() > 20);

        let line = format!("erase '{SECRET}' --reason 'a key, by mistake'");
        let question = world.type_in(&line).exits(2).stderr;
        for place in [
            "1 recording",
            "1 waiting change",
            "1 rule",
            "1 webhook",
            "deliveries",
            "notifications",
            "1 source",
            "1 saved query",
            "1 key of the policy",
            "1 earlier filter",
        ] {
            assert!(question.contains(place), "{place} in {question}");
        }
        if !is_remote {
            world.does(&format!("{line} --yes"));
            assert_eq!(world.traces_of_secret(), [""; 0]);
        }
        let server = world.serve();
        let remote = server.caller(&world.token("admin"));
        if is_remote {
            remote.type_in(&world, &format!("{line} --yes")).ok();
        }
        look_for_it_again(&world, &remote);
        world.settles();
        server.process.stop();

        assert_eq!(world.traces_of_secret(), [""; 0]);
        assert_eq!(world.count("action:step.keep"), 1100);
        let original = world.export_recording(&world.recordings(&[])[0]["id"], "original");
        assert_eq!(
            original,
            cast([json!([1, "o", "tool -x************** kept"])])
        );
        assert_eq!(world.read("data/filter-history"), "action:kept\n");
        assert_eq!(world.count("action:entry.erased \"it was not\""), 1);
        for list in ["rule", "webhook", "alert", "delivery", "query"] {
            assert!(!world.lists(&format!("{list} list")).is_empty(), "{list}");
        }
        let key = world.key();
        world.does(&format!(
            "verify --full --checkpoint before --data-dir auditor --key {key}"
        ));
    }
}

#[test]
fn every_column_that_can_hold_a_text_is_searched() {
    let world = World::new();
    world.does("log anything");
    let columns = world.sql(
        "SELECT table_name || '.' || column_name FROM information_schema.columns
         JOIN pg_tables ON (schemaname, tablename) = (table_schema, table_name)
         WHERE table_schema = 'auditty' AND udt_name IN ('text', '_text', 'name', 'json', 'jsonb')
           AND table_name NOT LIKE '%migrations'",
    );
    let searched = "alerts.content alerts.external blocks.lines deliveries.attempts deliveries.event_type \
        deliveries.last_error deliveries.message endpoints.name endpoints.settings entries.line \
        followed.content followed.origin holds.content holds.name inbox.actor inbox.after \
        inbox.before inbox.db_user inbox.event inbox.request_id inbox.table_name jobs.error \
        members.email members.hosts notifications.content notifications.kind \
        notifications.recipient policies.value readings.reader recordings.description \
        rejections.origin review_steps.note rule_groups.content rule_groups.key rules.content \
        rules.error silences.content witnesses.failure witnesses.key witnesses.name witnesses.url \
        saved_queries.columns saved_queries.name saved_queries.query sources.name sources.origin tokens.content \
        tokens.label";
    let of_auditty_itself = "checkpoints.note chunks.recording counters.name deliveries.status \
        desktop_files.owner desktop_files.recording \
        deliveries.thread endpoints.key_id endpoints.kind endpoints.state inbox.operation \
        jobs.name witnesses.cosigned witnesses.tree \
        members.role notifications.category orgs.account orgs.created_by orgs.log \
        orgs.slug policies.key recordings.id recordings.owner standings.alarm standings.unsent \
        streams.content tokens.email workers.about";
    // The origin is searched. The rest is keys, hashes and copies of the origin.
    let of_a_witness = "cosigners.key_id cosigners.verifier_key witnessed_logs.content \
        witnessed_logs.origin witnessed_logs.origin_hash";
    let known: Vec<&str> = searched
        .split(' ')
        .chain(of_a_witness.split(' '))
        .chain(of_auditty_itself.split(' '))
        .collect();
    let new: Vec<&str> = columns
        .lines()
        .filter(|column| !known.contains(column))
        .collect();
    assert_eq!(
        new, [""; 0],
        "a new column needs a place in retention/sql/stored_text.rs, or here"
    );
}

#[test]
fn an_erased_person_is_gone_from_the_inbox_the_policy_and_the_counts_of_rules() {
    let world = World::new();
    world.does("user add quartz77@example.com --role viewer");
    world.does("policy set people 'quartz77@example.com ann'");
    world.does("rule add steps --query action:step.take --count 5 --window 1h");
    world.does("log step.take --host quartz77@example.com");
    world.does("notify 'for all'");
    world.does("notify 'for her' --to quartz77@example.com");
    let token = world.does("token add hers --user quartz77@example.com")["token"].clone();
    let server = world.serve();
    server
        .caller(token.as_str().unwrap())
        .post("notifications/read", "{}")
        .is(200);
    world.settles();
    server.process.stop();

    world.does("user remove quartz77@example.com --yes");
    world.does("erase quartz77@example.com --reason 'she asked' --yes");
    assert_eq!(world.traces_of_secret(), [""; 0]);
    assert_eq!(world.count("actor:ann"), 0);
    world.verified();
}

#[test]
fn an_erasure_says_that_a_running_session_s_spool_keeps_the_text_until_it_ends() {
    let world = World::new();
    world.does("log anything");
    let mut terminal = world.dashboard(&["record", "--", "cat"]);
    terminal.press(&format!("{SECRET}\r"));
    eventually("its output", || {
        stored_text(&world).matches(SECRET).count() == 2
    });
    let erased = world
        .type_in(&format!("erase {SECRET} --reason leak --yes"))
        .ok()
        .stdout;
    assert!(erased.contains("until that session ends"), "{erased}");
    terminal.press("\x04").exit_code();
    eventually("no trace", || world.traces_of_secret().is_empty());
}

#[test]
fn a_minus_never_turns_an_erasure_on_everything_else() {
    let world = World::new();
    world.import(numbered(20));
    world.does("log leak --message 'tool -xQuartz77 ran'");
    world.does("log other --message 'tool ran'");
    for argument in [
        "-xQuartz77",
        "'since:7d -xQuartz77'",
        "'ran OR -xQuartz77'",
        "-action:leak",
    ] {
        world
            .type_in(&format!("erase {argument} --reason x --yes"))
            .fails(2, "a minus excludes");
    }
    let mut terminal = world.dashboard(&["ui", "-xQuartz77", "--no-worker"]);
    terminal
        .has_selected("other")
        .press("X")
        .sees("Reason")
        .press("leak\r")
        .sees("a minus excludes");
    assert_eq!(world.count(""), 22);

    for argument in ["tool -xQuartz77", "--text -xQuartz77", "'\"-xQuartz77\"'"] {
        assert_eq!(
            world.does(&format!("erase {argument} --reason x --yes"))["erased"],
            1
        );
        assert_eq!(
            (world.count("action:leak"), world.count("-source:auditty")),
            (0, 21)
        );
        world.does("log leak --message 'tool -xQuartz77 ran'");
    }
}

#[test]
fn a_reason_that_holds_what_is_erased_is_refused() {
    let world = World::new();
    world.does(&format!("log leak --message 'x{SECRET} sk4711'"));
    for (argument, reason) in [
        (SECRET, "leaked zebra/quartz77!"),
        ("message:*Quartz77*", "leaked Quartz77"),
        ("sk4711", "leaked sk4711"),
    ] {
        world
            .type_in(&format!("erase '{argument}' --reason '{reason}' --yes"))
            .fails(2, "leave that out");
    }
    assert_eq!(world.count(""), 1);
}

#[test]
fn a_text_that_auditty_cannot_do_without_erases_nothing() {
    let world = World::new();
    world.does("user add somebody@example.com --role viewer");
    world.does("rule add steps --query action:step.take --severity critical");
    let before = world.dump();
    world
        .type_in("erase somebody@example.com --reason x --yes")
        .fails(2, "`auditty user remove` first");
    world
        .type_in("erase critical --reason x --yes")
        .fails(2, "auditty itself uses this text");
    let entries = |dump: &str| {
        dump.lines()
            .filter(|line| line.contains("\"recorded_at\""))
            .count()
    };
    assert_eq!(entries(&world.dump()), entries(&before));

    world.does("user remove somebody@example.com --yes");
    assert_eq!(
        world.does("erase somebody@example.com --reason x --yes")["erased"],
        2
    );
}

#[test]
fn a_remote_dashboard_erases_a_text_outside_its_window_and_from_its_own_history() {
    let world = World::new();
    world.import(lines([json!({"time": "2020-01-01T00:00:00Z", "action": "old", "kind": "request", "message": format!("x{SECRET}")})]));
    world.does(&format!("log new --message '{SECRET}'"));
    let server = world.serve();
    let remote = server.caller(&world.token("admin"));
    let mut terminal = Terminal::start(&remote.command(&world, "ui"), 80, 24);
    terminal
        .sees("found")
        .press(&format!("/{SECRET}\r"))
        .has_selected("new");
    eventually("the history", || {
        world.path("laptop/filter-history").exists()
    });
    terminal
        .press("X")
        .sees("Reason")
        .press("leak\r")
        .sees("This erases 2 entries")
        .sees("filter");
    terminal
        .press("y")
        .sees("Erased 2 entries")
        .press("\r")
        .sees("0 found");
    drop(terminal);
    server.process.stop();
    assert_eq!(world.traces_of_secret(), [""; 0]);
}

#[test]
fn a_text_takes_only_the_entries_that_hold_it_and_the_question_shows_where() {
    let world = World::new();
    world.does("log leak --message 'it was correct horse battery, she said'");
    world.does("log other --message 'battery for the correct horse'");
    let line = "erase 'correct horse battery' --reason x";
    let asked = world.type_in(line).fails(2, "This erases 1 entry");
    assert!(
        !asked
            .fails(2, "it was correct horse battery, she")
            .stderr
            .contains("whole words")
    );
    world.does(&format!("{line} --yes"));
    assert_eq!(
        (world.count("action:leak"), world.count("action:other")),
        (0, 1)
    );
}

#[test]
fn the_question_says_what_a_query_misses_and_whose_recording_goes() {
    let world = World::new();
    world.does("log leak --message 'try abc123 or longsecret'");
    for query in ["abc123", "'longsecret since:1h'"] {
        let asked = world.type_in(&format!("erase {query} --reason x"));
        asked
            .fails(2, "Only whole words in entries")
            .fails(2, "try abc123 or longsecret");
    }
    world
        .type_in("erase -pabc123 --reason x")
        .fails(2, "--text");

    let recording = lines([
        json!({"version": 2, "width": 80, "height": 24, "timestamp": 1_700_000_000}),
        json!([102, "o", "bye"]),
    ]);
    let id = world.import_recording(recording, &["--user", "dba", "--host", "db-1"]);
    world
        .type_in(&format!("erase --recording {id} --reason x"))
        .fails(2, "dba@db-1, 2023-11-14 22:13:20 UTC, 1:42 long");
    world
        .type_in("erase seq:1..2 --reason x")
        .fails(2, "-seq:2");
    assert_eq!(
        world.does("erase 'seq:1..2 -seq:2' --reason x --yes")["erased"],
        1
    );
}
