//! Rows, blocks and segments: however entries are stored, they read, verify and erase alike.

use std::ops::RangeInclusive;

use serde_json::json;

use crate::support::{World, eventually, lines, numbered, psql, psql_command, run, spawn};

/// Records as `numbered` makes them, with a word that only each has.
fn steps(numbers: RangeInclusive<usize>) -> String {
    let record = |n: usize| json!({"id": format!("n{n}"), "time": 1_772_366_400 + n, "action": "step.take", "actor": format!("u{}", n % 7), "message": format!("mark{n}é\t\\ ends")});
    lines(numbers.map(record))
}

impl World {
    /// The numbers of rows, packed entries and segments.
    pub fn layout(&self) -> [u64; 3] {
        ["entries", "packed_entries", "segments"].map(|table| {
            let count = self.sql(&format!("SELECT count(*) FROM auditty.{table}"));
            count.parse().unwrap()
        })
    }

    /// Turns every block back into rows and empties the index, as an upgrade finds a log.
    pub fn unpack(&self) {
        self.tamper(
            "INSERT INTO entries SELECT seq, time, org_id, dup, hash, line FROM packed_entries;
             DELETE FROM blocks; DELETE FROM segments",
        );
    }

    fn chain(&self, last: u64) -> String {
        let export = format!("export --format chain seq:1..{last}");
        self.type_in(&export).ok().stdout
    }

    fn named(&self) -> Vec<String> {
        let report = self.type_in("verify --json").exits(1).json();
        let problems = report["problems"].as_array().unwrap().iter();
        problems
            .map(|problem| format!("{} {}", problem["seq"], problem["kind"].as_str().unwrap()))
            .collect()
    }
}

#[test]
fn an_import_writes_blocks_that_sql_and_pg_dump_read_back_exactly() {
    let world = World::new();
    let long = json!({"action": "long", "message": "x".repeat(40_000)});
    world.write(
        "steps",
        steps(1..=700) + &lines([long]) + &steps(701..=1500),
    );
    world.does("import steps");
    let [rows, packed, segments] = world.layout();
    assert!(
        (1..=512).contains(&rows) && rows + packed == 1501 && segments == 1,
        "{rows} {packed} {segments}"
    );

    let in_sql = world.sql(
        "SELECT line FROM (SELECT seq, line FROM auditty.entries UNION ALL SELECT seq, line FROM auditty.packed_entries) stored ORDER BY seq",
    );
    assert_eq!(in_sql + "\n", world.chain(1501));
    let events =
        "SELECT seq, actor_id FROM auditty.events WHERE time = to_timestamp(1772366400 + 300)";
    assert_eq!(world.sql(events), "300|u6");

    let copy = World::new();
    run(
        &mut psql_command(&copy.database_url()),
        world.dump().as_bytes(),
    )
    .ok();
    assert_eq!((copy.verified(), copy.count("mark300é")), (1502, 1));
}

#[test]
fn rows_from_an_earlier_release_are_searched_at_once_and_compacted_unchanged() {
    let world = World::new();
    world.import(steps(1..=3000));
    let chain = world.chain(3000);
    world.unpack();
    let answers = || {
        let stats = world.does("stats action:step.* --by actor.id");
        (
            world.search("actor:u3 OR mark77é"),
            stats,
            world.count("-actor:u1 since:2026-03-01T12:10:00Z until:2026-04-01"),
        )
    };
    let before = answers();
    assert_eq!((before.0.len(), before.2), (430, 2058));

    let compacted = world.does("db compact");
    assert_eq!(
        (&compacted["packed"], &compacted["indexed"]),
        (&json!(3001), &json!(3001))
    );
    assert_eq!(world.layout(), [0, 3001, 1]);
    let size = world.sql("SELECT pg_total_relation_size('auditty.entries')");
    assert!(size.parse::<u64>().unwrap() < 100_000, "{size}");
    assert_eq!(
        world.type_in("db compact").ok().stdout,
        "The log is compact already.\n"
    );
    assert!(answers() == before && world.chain(3000) == chain);
    assert_eq!(world.import(steps(2900..=3010)), (10, 101));
    assert_eq!(world.verified(), 3012);
}

#[test]
fn a_worker_compacts_a_backlog_by_itself() {
    let world = World::new();
    world.import(steps(1..=3000));
    world.unpack();
    let _server = world.serve();
    eventually("the compaction", || matches!(world.layout(), [..512, _, 1]));
    assert_eq!(world.count("action:step.take"), 3000);
}

#[test]
fn small_appends_are_packed_and_merged_with_no_worker() {
    let world = World::new();
    for batch in 0..45 {
        world.import(steps(batch * 200 + 1..=batch * 200 + 200));
    }
    let [rows, packed, segments] = world.layout();
    assert!(
        rows < 1300 && rows + packed == 9000 && segments < 4,
        "{rows} {packed} {segments}"
    );
    assert_eq!(world.import(steps(1..=9001)), (1, 9000));
    assert_eq!((world.verified(), world.count("actor:u0")), (9001, 1285));
}

#[test]
fn duplicates_are_found_in_blocks_in_any_order_with_or_without_a_time() {
    let world = World::new();
    let timeless = lines((0..1100).map(|n| json!({"id": n, "action": "no.time"})));
    let shuffled: String = (0..1200)
        .map(|n| n * 7919 % 1200 + 1)
        .map(|n| steps(n..=n))
        .collect();
    for (records, count) in [(&timeless, 1100), (&shuffled, 1200)] {
        assert_eq!(world.import(records), (count, 0));
    }
    // Blocks that no segment covers yet.
    world.write("more", steps(2001..=2300));
    world.does("import more");
    assert_eq!(
        world.import(timeless + &steps(1..=1200) + &steps(2001..=2300)),
        (0, 2600)
    );
    let again = "log again --set id=once";
    let first = world.does(again)["seq"].clone();
    world.import(steps(3000..=4100));
    world.unpack();
    world.does("db compact");
    assert_eq!(world.does(again)["seq"], first);
}

#[test]
fn verify_names_the_entry_inside_a_block_whichever_column_was_changed() {
    let world = World::new();
    world.import(steps(1..=1100));
    // Packed again in one go, so that the second block starts at 125.
    world.unpack();
    world.does("db compact");
    let columns = "SELECT string_agg(attname, ' ' ORDER BY attname) FROM pg_attribute WHERE attrelid = 'auditty.blocks'::regclass AND attnum > 0";
    assert_eq!(
        world.sql(columns),
        "first_seq hashes keys last_seq lines links org_id prev salts times",
        "a new column needs a case here"
    );
    world.tamper("CREATE TABLE public.sound AS SELECT * FROM blocks");
    let flip = |column: &str, at: usize| {
        format!("{column} = set_byte({column}, {at}, get_byte({column}, {at}) # 1)")
    };
    for (change, first_named, count) in [
        (
            "lines = replace(lines, 'mark129é', 'mark000é')".into(),
            "129 changed",
            1,
        ),
        (
            r"lines = regexp_replace(lines, '[^\n]*mark129é[^\n]*\n', '')".into(),
            "129 removed",
            1,
        ),
        (flip("hashes", 4 * 32 + 9), "129 changed", 1),
        (flip("salts", 4 * 16), "129 changed", 1),
        (flip("keys", 4 * 16 + 8), "129 changed", 1),
        (flip("links", 5 * 2), "129 changed", 1),
        (flip("prev", 9), "125 changed", 1),
        ("times[5] = 'infinity'".into(), "129 changed", 1),
        ("times[5] = NULL".into(), "129 changed", 1),
        ("last_seq = last_seq - 1".into(), "248 changed", 1),
        ("org_id = 99".into(), "125 removed", 124),
        ("first_seq = 126".into(), "125 removed", 126),
    ] {
        world.tamper(&format!("UPDATE blocks SET {change} WHERE first_seq = 125"));
        let named = world.named();
        assert_eq!(
            (named[0].as_str(), named.len()),
            (first_named, count),
            "{change}"
        );
        world.tamper("DELETE FROM blocks WHERE first_seq BETWEEN 125 AND 126; INSERT INTO blocks SELECT * FROM public.sound WHERE first_seq = 125");
    }
    world.verified();
    psql(&world.database_url(), "DELETE FROM auditty.blocks").fails(1, "append-only");
}

#[test]
fn verify_notices_a_change_to_any_column_of_a_segment() {
    let world = World::new();
    world.import(numbered(1100));
    world.does("verify");
    world.tamper("CREATE TABLE public.sound AS SELECT * FROM segments");
    let flip = |at: &str| format!("data = set_byte(data, {at}, get_byte(data, {at}) # 1)");
    let changes = [
        "first_seq = 2".into(),
        "last_seq = last_seq - 1".into(),
        "last_seq = last_seq + 500".into(),
        "earliest = latest".into(),
        "latest = earliest".into(),
        "first_key_second = last_key_second".into(),
        "last_key_second = 0".into(),
        "has_timeless_keys = true".into(),
        "offsets[7] = offsets[7] + 1".into(),
        "offsets = '{{1}}'".into(),
        flip("9"),
        flip("offsets[1026] + 9"),
        flip("length(data) - 1"),
    ];
    for change in changes {
        world.tamper(&format!("UPDATE segments SET {change}"));
        assert_eq!(world.faults(""), "index", "{change}");
        world.tamper("DELETE FROM segments; INSERT INTO segments SELECT * FROM public.sound");
    }
    world.does("verify");
}

#[test]
fn indexing_ends_however_far_ahead_the_head_was_put() {
    let world = World::new();
    world.import(steps(1..=1100));
    world.tamper("UPDATE heads SET seq = 1000000000000000");
    world.does("db compact");
    world.does("log far.ahead");
    world.does("db compact");
    assert!(world.layout()[2] <= 3);
    assert_eq!(world.count("action:step.take OR action:far.ahead"), 1101);
}

#[test]
fn erasing_refuses_a_segment_with_an_impossible_range() {
    let world = World::new();
    world.import(steps(1..=1100));
    world.tamper("UPDATE segments SET last_seq = 1000000000000000");
    world
        .type_in("erase seq:5..5 --reason asked --yes")
        .fails(3, "db reindex");
}

#[test]
fn erasing_and_purging_reach_inside_blocks() {
    let world = World::new();
    world.long_ago(|| {
        world.write("old", steps(1..=1100));
        world.does("import old");
        world.does("log last.old");
    });
    world.import(steps(1101..=1400));
    world.unpack();
    world.does("db compact");
    assert_eq!(
        world.does("erase 'actor:u3 seq:1000..1300' --reason asked --yes")["erased"],
        43
    );
    assert!(!world.dump().contains("mark1200é") && world.dump().contains("mark1201é"));
    assert_eq!(world.import(steps(1..=1400)), (0, 1400));
    assert_eq!(
        (world.count("actor:u3"), world.count("mark1200é")),
        (157, 0)
    );
    world.verified();

    assert_eq!(world.does("purge --before 100d --yes")["purged"], 1101);
    assert!(!world.dump().contains("mark1100é"));
    assert_eq!(world.count("action:step.take"), 300 - 29);
    world.verified();
}

#[test]
fn the_least_privileged_role_packs_but_cannot_lose_a_row_by_it() {
    let world = World::new();
    world.import(steps(1..=1100));
    world.tamper(
        "CREATE TABLE public.sound AS SELECT * FROM blocks; GRANT SELECT ON public.sound TO PUBLIC",
    );
    world.unpack();
    world.sql("CREATE ROLE auditty_packer");
    world.sql(
        &include_str!("../../assets/least-privilege.sql")
            .replace("auditty_server", "auditty_packer"),
    );
    let packer = world.database_url() + "&options=-c%20role%3Dauditty_packer";
    let forge = "INSERT INTO auditty.blocks
                 SELECT first_seq, last_seq, org_id, prev, times, hashes, salts, links, keys, replace(lines, 'take', 'fake') FROM public.sound;
                 SELECT auditty.delete_packed_rows(1, ARRAY(SELECT first_seq FROM public.sound))";
    psql(&packer, forge).fails(1, "differs from the rows");
    let misnumber = forge
        .replace("last_seq,", "first_seq,")
        .replace("'fake'", "'take'");
    psql(&packer, &misnumber).fails(1, "malformed");
    let displace = r"SELECT auditty.erase_entries(1, '{1}', ARRAY[E'\n'])";
    psql(&packer, displace).fails(1, "one line");
    let mut compact = world.command(&["db", "compact", "--json"]);
    let compacted = run(compact.env("AUDITTY_DATABASE_URL", packer), b"")
        .ok()
        .json();
    assert_eq!(
        (&compacted["packed"], world.verified()),
        (&json!(1100), 1100)
    );
}

#[test]
fn a_killed_compaction_loses_nothing_and_writers_go_on_meanwhile() {
    let world = World::new();
    world.import(steps(1..=9000));
    world.unpack();
    for round in 1..=3 {
        let [rows, ..] = world.layout();
        let mut compacting = spawn(&mut world.command(&["db", "compact"]));
        world.does("log meanwhile");
        eventually("a step of packing", || {
            rows < 600 || world.layout()[0] < rows
        });
        compacting.kill().unwrap();
        compacting.wait().unwrap();
        assert_eq!(world.verified(), 9000 + round);
    }
    world.does("db compact");
    assert_eq!(
        (
            world.count("action:step.take"),
            world.import(steps(1..=9000))
        ),
        (9000, (0, 9000))
    );
}

/// A process of the first release that is still running knows nothing of blocks. These are the
/// statements with which it would begin to read the log, append to it, run rules or deliver.
#[test]
fn the_first_release_can_no_longer_read_or_write_the_log() {
    let world = World::new();
    world.does("log first");
    for statement in [
        "SELECT indexed_seq FROM auditty.heads",
        "SELECT value FROM auditty.counters",
        "SELECT standing FROM auditty.endpoints",
    ] {
        psql(&world.database_url(), statement).fails(1, "does not exist");
    }
}
