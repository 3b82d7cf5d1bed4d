//! Rules on distinct values, new values and sequences.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::sending::column;
use crate::support::terminal::ESC;
use crate::support::{World, eventually, lines};

const SPRAYING: &str =
    "rule add spraying --query outcome:denied --distinct actor --count 3 --window 10m";
const GUESSED: &str = "rule add guessed --query outcome:denied --count 3 --then outcome:success --window 10m --group-by actor,ip";
const NEW_ADDRESS: &str =
    "rule add new-address --query 'action:auth.login outcome:success' --new actor,ip";
const DAY: i64 = 24 * 60;

fn login(outcome: &str, actor: &str, ip: &str, minutes_ago: i64) -> Value {
    let time = Utc::now() - TimeDelta::minutes(minutes_ago);
    json!({"action": "auth.login", "outcome": outcome, "actor": actor, "ip": ip, "time": time})
}

fn denied(actor: &str, ip: &str, minutes_ago: i64) -> Value {
    login("denied", actor, ip, minutes_ago)
}

fn success(actor: &str, ip: &str, minutes_ago: i64) -> Value {
    login("success", actor, ip, minutes_ago)
}

/// `RULE GROUP OCCURRENCES` of each, sorted.
fn briefly(alerts: &[Value]) -> Vec<String> {
    let brief = |alert: &Value| {
        format!(
            "{} {} {}",
            alert["rule"], alert["group"], alert["occurrences"]
        )
        .replace('"', "")
    };
    let mut briefs: Vec<_> = alerts.iter().map(brief).collect();
    briefs.sort();
    briefs
}

/// The open alerts, once the workers have read the log and every rule has learned it.
fn alerts(world: &World) -> Vec<Value> {
    eventually("learning", || {
        world.sql("SELECT count(*) FROM auditty.rule_groups WHERE key = E'\\t'") == "0"
    });
    world.settles();
    world.lists("alert list --limit 0")
}

#[test]
fn distinct_values_count_within_a_sliding_window_however_late_they_come() {
    let world = World::new();
    world.does(&format!("{SPRAYING} --group-by ip"));
    let _worker = world.worker();
    world.import(lines(
        ["a", "b", "c"].map(|actor| denied(actor, "192.0.2.4", 1)),
    ));
    world.happen(lines([
        denied("ann", "192.0.2.1", 21),
        denied("cat", "192.0.2.1", 13),
        denied("ann", "192.0.2.2", 3),
        denied("ann", "192.0.2.2", 2),
        denied("bob", "192.0.2.2", 1),
        json!({"action": "auth.login", "outcome": "denied", "ip": "192.0.2.2"}),
        denied("ann", "192.0.2.3", 30),
        denied("bob", "192.0.2.3", 22),
        denied("cat", "192.0.2.3", 14),
    ]));
    assert!(alerts(&world).is_empty());

    world.happen(lines([denied("bob", "192.0.2.1", 17)]));
    let fired = alerts(&world);
    assert_eq!(briefly(&fired), ["spraying 192.0.2.1 1"]);
    let detail = fired[0]["detail"].as_str().unwrap();
    assert!(
        detail.starts_with("3 different values of actor within 10m (ann, bob, cat)"),
        "{detail}"
    );
    assert_eq!(world.count(fired[0]["matches_query"].as_str().unwrap()), 3);

    let tried = world.lists("rule test spraying");
    assert_eq!(
        briefly(&tried),
        ["spraying 192.0.2.1 1", "spraying 192.0.2.4 1"]
    );
}

#[test]
fn a_sequence_goes_by_the_entries_own_times_and_by_every_field_of_its_group() {
    let world = World::new();
    world.does(GUESSED);
    let _worker = world.worker();
    let failures = |actor, ip| lines([9, 8, 7].map(|minutes| denied(actor, ip, minutes)));
    world.happen(lines([
        success("late, \"very\"", "192.0.2.1", 5),
        success("before", "192.0.2.1", 10),
        success("elsewhere", "192.0.2.2", 5),
        success("slow", "192.0.2.1", -2),
    ]));
    assert!(alerts(&world).is_empty());
    for actor in ["late, \"very\"", "before", "elsewhere", "slow", "plain"] {
        world.happen(failures(actor, "192.0.2.1"));
    }
    world.happen(lines([
        success("plain", "192.0.2.1", 1),
        denied("plain", "192.0.2.1", 6),
    ]));

    let fired = alerts(&world);
    let mut groups = column(&fired, "group");
    groups.sort_by_key(Value::to_string);
    assert_eq!(
        groups,
        [r#""late, ""very""", 192.0.2.1"#, "plain, 192.0.2.1"]
    );
    for alert in &fired {
        assert_eq!(alert["occurrences"], 1);
        assert_eq!(world.count(alert["matches_query"].as_str().unwrap()), 4);
    }
    assert_eq!(briefly(&world.lists("rule test guessed")), briefly(&fired));
}

#[test]
fn a_value_is_new_unless_the_logs_recent_history_holds_it() {
    let world = World::new();
    world.does("policy set people 'ann ann@example.com'");
    world.import(lines([
        success("ann", "192.0.2.1", 20 * DAY),
        success("bob", "192.0.2.1", 40 * DAY),
        denied("cat", "192.0.2.1", 5),
    ]));
    assert_eq!(world.does(NEW_ADDRESS)["learn"], "30d");
    // The worker starts late, so it learns and catches up together.
    world.happen(lines([
        success("ann@example.com", "192.0.2.1", 0),
        success("bob", "192.0.2.1", 0),
    ]));
    let _worker = world.worker();
    assert_eq!(briefly(&alerts(&world)), ["new-address bob, 192.0.2.1 1"]);

    world.import(lines([success("dan", "192.0.2.1", 2 * DAY)]));
    world.does(&format!("alert resolve {}", alerts(&world)[0]["id"]));
    world.happen(lines([
        success("bob", "192.0.2.1", 1),
        success("dan", "192.0.2.1", 0),
        success("cat", "192.0.2.1", 0),
        success("cat", "192.0.2.1", 3),
        success("ann", "192.0.2.2", 0),
        json!({"action": "auth.login", "outcome": "success", "actor": "eve"}),
    ]));
    let mut fired = alerts(&world);
    fired.retain(|alert| alert["state"] == "firing");
    assert_eq!(
        briefly(&fired),
        [
            "new-address ann, 192.0.2.2 1",
            "new-address cat, 192.0.2.1 1"
        ]
    );
    for alert in &fired {
        assert_eq!(world.count(alert["matches_query"].as_str().unwrap()), 1);
    }

    let tried = column(&world.lists("rule test new-address --since 1d"), "group");
    assert_eq!(
        tried,
        ["cat, 192.0.2.1", "bob, 192.0.2.1", "ann, 192.0.2.2"]
    );
}

#[test]
fn an_address_is_one_value_whatever_its_port_or_spelling() {
    let world = World::new();
    world.does(&format!("{SPRAYING} --group-by ip"));
    world.does(NEW_ADDRESS);
    world.does("rule add thrice --query actor:ann,bob,eve --count 3 --window 10m --group-by ip");
    let _worker = world.worker();
    world.happen(lines([
        denied("ann", "192.0.2.1:50001", 0),
        denied("bob", "192.0.2.1:50002", 0),
        denied("eve", "::ffff:192.0.2.1", 0),
        success("ann", "192.0.2.7:50001", 0),
        success("ann", "192.0.2.7:50002", 0),
    ]));
    assert_eq!(
        briefly(&alerts(&world)),
        [
            "new-address ann, 192.0.2.7 1",
            "spraying 192.0.2.1 1",
            "thrice 192.0.2.1 1"
        ]
    );
}

#[test]
fn each_kind_fires_once_though_workers_are_killed_half_way() {
    const GROUPS: usize = 30;
    let world = World::new();
    world.does(&format!("{SPRAYING} --group-by ip"));
    world.does(GUESSED);
    world.does(NEW_ADDRESS);
    let steps = [
        ("denied", "ann"),
        ("denied", "ann"),
        ("denied", "ann"),
        ("denied", "bob"),
        ("denied", "cat"),
        ("success", "ann"),
    ];
    for (index, (outcome, actor)) in steps.into_iter().enumerate() {
        let _killed_next = [world.worker(), world.worker()];
        let each =
            (0..GROUPS).map(|n| login(outcome, actor, &format!("192.0.2.{n}"), 6 - index as i64));
        world.happen(lines(each));
        // Half of the kills come after the state is stored, and half while it may not be.
        if index % 2 == 0 {
            world.settles();
        }
    }
    let _workers = [world.worker(), world.worker()];
    let fired = alerts(&world);
    assert_eq!(column(&fired, "occurrences"), [1; 3 * GROUPS]);
    for rule in ["spraying", "guessed", "new-address"] {
        let logged = world.count(&format!("action:alert.fired metadata.rule:{rule}"));
        assert_eq!(logged, GROUPS as u64, "{rule}");
    }
}

#[test]
fn state_that_has_expired_is_deleted() {
    let world = World::new();
    world.does(SPRAYING);
    world.does(NEW_ADDRESS);
    let _worker = world.worker();
    world.happen(lines([
        denied("ann", "192.0.2.1", 0),
        success("ann", "192.0.2.1", 0),
    ]));
    alerts(&world);
    let groups = || world.sql("SELECT count(*) FROM auditty.rule_groups");
    assert_eq!(groups(), "2");
    world.sql("UPDATE auditty.rule_groups SET due_at = now()");
    world.does("log wake.up");
    eventually("the deletion", || groups() == "0");
}

#[test]
fn erasure_reaches_the_values_that_rules_remember_and_alerts_list() {
    for erase in ["--text zelda.quartz", "actor:zelda.quartz"] {
        let world = World::new();
        world.import(lines([success("zelda.quartz", "192.0.2.9", DAY)]));
        world.does(SPRAYING);
        world.does(GUESSED);
        world.does(NEW_ADDRESS);
        let worker = world.worker();
        world.happen(lines(
            ["zelda.quartz", "ann", "bob"].map(|actor| denied(actor, "192.0.2.1", 0)),
        ));
        assert!(
            alerts(&world)[0]["detail"]
                .as_str()
                .unwrap()
                .contains("zelda.quartz")
        );
        worker.stop();
        let holding =
            "SELECT count(*) FROM auditty.rule_groups WHERE key || content LIKE '%zelda.quartz%'";
        assert_eq!(world.sql(holding), "3");

        world.does(&format!("erase {erase} --reason request --yes"));
        for table in ["rule_groups", "alerts", "notifications"] {
            let rows = world.sql(&format!("SELECT row::text FROM auditty.{table} row"));
            assert!(!rows.contains("zelda.quartz"), "{erase}: {rows}");
        }
        world.verified();
    }
}

#[test]
fn erasure_reaches_a_value_that_an_alert_once_listed_after_its_rule_is_gone() {
    let world = World::new();
    world.does(&format!("{SPRAYING} --group-by ip"));
    let worker = world.worker();
    world.happen(lines(
        ["zelda.quartz", "ann", "bob"].map(|actor| denied(actor, "192.0.2.1", 0)),
    ));
    world.settles();
    let others = (0..25).map(|number| denied(&format!("user-{number}"), "192.0.2.1", 0));
    world.happen(lines(others));
    world.settles();
    worker.stop();
    world.does("rule remove spraying --yes");
    let notifications = "SELECT row::text FROM auditty.notifications row";
    assert!(world.sql(notifications).contains("zelda.quartz"));

    world.does("erase actor:zelda.quartz --reason request --yes");
    assert!(!world.sql(notifications).contains("zelda.quartz"));
    world.verified();
}

#[test]
fn settings_that_do_not_fit_a_kind_are_refused_and_an_edit_can_change_it() {
    let world = World::new();
    for (settings, cause) in [
        ("--distinct actor --window 1m", "count: say at how many"),
        (
            "--distinct actor --count 3",
            "window: a count needs a window",
        ),
        (
            "--distinct actr --count 3 --window 1m",
            "did you mean actor?",
        ),
        (
            "--distinct actor --count 3 --window 1m --group-by ip,actor",
            "distinct: each group has only one actor",
        ),
        ("--then y", "window: a sequence needs a window"),
        ("--then 'actr:y' --window 1m", "then:"),
        (
            "--then y --distinct actor --count 2 --window 1m",
            "only one of",
        ),
        ("--new ip --count 2", "count: a rule on new values"),
        ("--new ,", "new: name 1 to 8 fields"),
        ("--learn 1d", "learn: this belongs"),
        ("--group-by ip,hots", "did you mean host?"),
    ] {
        world
            .type_in(&format!("rule add r --query x {settings}"))
            .fails(2, cause);
    }
    world.does(&format!("{SPRAYING} --group-by 'ip, host'"));
    let edited = |settings: &str| {
        let said = world
            .type_in(&format!("rule edit spraying {settings}"))
            .ok()
            .stdout;
        said.trim().replace("Saved spraying ", "")
    };
    assert_eq!(
        edited("--count 4"),
        "(4 distinct actor in 10m, per ip,host: outcome:denied)."
    );
    assert_eq!(
        edited("--then y"),
        "(4 then 1 in 10m, per ip,host: outcome:denied, then y)."
    );
    assert_eq!(
        edited("--then ''"),
        "(4 in 10m, per ip,host: outcome:denied)."
    );
    assert_eq!(
        edited("--new ip --group-by actor"),
        "(new actor,ip in 30d: outcome:denied)."
    );
    assert_eq!(
        edited("--learn 7d"),
        "(new actor,ip in 7d: outcome:denied)."
    );
}

#[test]
fn the_dashboard_turns_a_filter_into_any_kind_of_rule() {
    const UP: &str = "\x1b[A";
    let world = World::new();
    world.import(lines(
        ["ann", "bob"].map(|actor| denied(actor, "192.0.2.1", 1)),
    ));
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("auth.login")
        .press("/outcome:denied\r")
        .press("A")
        .sees("[count]");
    terminal
        .press(&format!("spraying{UP} "))
        .sees("[distinct]")
        .press("\t\t\tactor\t2\t10m\tip\r")
        .sees("Added the rule spraying")
        .press(":rules\r")
        .sees("2 distinct actor in 10m, per ip")
        .press("t")
        .sees("would have fired 1 time")
        .press(ESC);
    terminal
        .press("e")
        .sees("[distinct]")
        .press(&format!("{UP} \t\t\tactor,ip\r"))
        .sees("new actor,ip in 30d");
    terminal
        .press("a")
        .sees("Add a rule on")
        .press("f")
        .sees("[sequence]");
}
