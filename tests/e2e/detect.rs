//! `auditty detect`: over the log, over files and through a server, and what it refuses.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::{Output, World, cast, lines};

pub const CLOUDTRAIL: &str = "{product: aws, service: cloudtrail}";

/// A rule whose title and id are `id`. `detection` is the inside of a YAML map.
pub fn rule(id: &str, logsource: &str, detection: &str) -> String {
    format!(
        "---\ntitle: {id}\nid: {id}\nauthor: Blue Team\nlevel: high\nlogsource: {logsource}\ndetection: {{{detection}}}\n"
    )
}

/// A CloudTrail record, so many seconds after noon.
pub fn call(second: u32, fields: Value) -> Value {
    let time = format!("2026-03-01T12:{:02}:{:02}Z", second / 60, second % 60);
    let mut record = json!({
        "eventVersion": "1.10", "eventID": format!("e{second}"), "eventTime": time, "eventName": "Describe",
        "eventSource": "ec2.amazonaws.com", "userIdentity": {"type": "IAMUser", "arn": "arn:aws:iam::1:user/ops"},
    });
    let fields = fields.as_object().unwrap().clone();
    record.as_object_mut().unwrap().extend(fields);
    record
}

pub fn counts(output: &Output) -> BTreeMap<String, u64> {
    let count = |row: &Value| {
        (
            row["id"].as_str().unwrap().into(),
            row["matches"].as_u64().unwrap(),
        )
    };
    output.json_lines().iter().map(count).collect()
}

#[track_caller]
pub fn detect_in_file(world: &World, rules: &str, log: &str) -> Output {
    world.write("rules.yml", rules);
    world.write("log", log);
    world.run(&["detect", "rules.yml", "--file", "log", "--json"])
}

fn expected<const N: usize>(pairs: [(&str, u64); N]) -> BTreeMap<String, u64> {
    pairs.map(|(id, count)| (id.into(), count)).into()
}

#[test]
fn the_log_a_file_and_a_server_agree_and_each_query_lists_its_entries() {
    let world = World::new();
    let names = ["StopLogging", "Describe", "stoplogging", "DeleteTrail"];
    let log = lines((0..400).map(|n| call(n, json!({"eventName": names[n as usize % 4], "sourceIPAddress": format!("192.0.2.{}", n % 8)}))));
    let rules = [
        rule(
            "stop",
            CLOUDTRAIL,
            "s: {eventName: StopLogging}, condition: s",
        ),
        rule(
            "quiet",
            CLOUDTRAIL,
            "s: {eventName: CreateUser}, condition: s",
        ),
        rule(
            "delete",
            CLOUDTRAIL,
            "s: {eventName|startswith: Delete}, condition: s",
        )
        .replace("high", "low"),
    ];
    let all = expected([("stop", 200), ("quiet", 0), ("delete", 100)]);
    let in_file = detect_in_file(&world, &rules.concat(), &log).ok();
    assert_eq!(counts(&in_file), all);
    let twice = world.run(&[
        "detect",
        "rules.yml",
        "--json",
        "--file",
        "log",
        "--file",
        "log",
    ]);
    assert_eq!(counts(&twice.ok()), all);

    world.import(&log);
    for _before_and_after_indexing in 0..2 {
        let in_log = world.run(&["detect", "rules.yml", "--json"]).ok();
        assert_eq!(in_log.json_lines(), in_file.json_lines());
        for row in in_log.json_lines() {
            assert_eq!(row["author"], "Blue Team");
            let query = row["query"].as_str().unwrap();
            assert_eq!(world.count(query), row["matches"]);
            assert_eq!(
                world.count(&format!("source:cloudtrail -{query}")),
                400 - row["matches"].as_u64().unwrap()
            );
        }
        world.run(&["db", "compact"]).ok();
    }
    let top = world.run(&[
        "search",
        "--json",
        "| top 1 sigma.cloudtrail.userIdentity.type",
    ]);
    assert_eq!(top.ok().json()["count"], 400);

    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    let narrowed = viewer.type_in(
        &world,
        "detect rules.yml --json --level high --query ip:192.0.2.0",
    );
    assert_eq!(
        counts(&narrowed.ok()),
        expected([("stop", 50), ("quiet", 0)])
    );
    let text = viewer.type_in(&world, "detect rules.yml").ok();
    assert!(
        text.stdout.contains("Blue Team") && !text.stdout.contains("quiet"),
        "{text:?}"
    );
    assert!(
        text.stderr
            .contains("3 rules ran on 400 entries, and 2 matched"),
        "{text:?}"
    );

    let request =
        json!({"rules": [{"path": "rules.yml", "text": rules.concat()}], "level": "high"});
    let answer = viewer.post("detect", request).is(200);
    assert_eq!(answer["findings"][0], in_file.json_lines()[0]);
    assert_eq!(answer["below_level"], 1);
    let refused = viewer.post("detect", json!({"rules": [{"text": "title: ["}]}));
    assert!(
        (400..500).contains(&refused.status) && refused.text.contains("YAML"),
        "{refused:?}"
    );

    let limited = server.caller(&world.member("limited", "--role viewer --hosts 'web-*'"));
    assert_eq!(
        limited
            .type_in(&world, "detect rules.yml --json")
            .ok()
            .stdout,
        ""
    );
}

#[test]
fn a_rule_that_cannot_run_is_named_and_is_not_clean() {
    let process = "{product: linux, category: process_creation}";
    #[rustfmt::skip]
    let cases = [
        (CLOUDTRAIL, "s: {a|expand: '%admins%'}, condition: s", "placeholder %admins%"),
        (CLOUDTRAIL, "s: {a|sounds_like: b}, condition: s", "sounds_like"),
        (CLOUDTRAIL, "s: {a|re: '(?=b)'}, condition: s", "look-around"),
        (CLOUDTRAIL, "s: {a|cidr: nowhere}, condition: s", "not a network"),
        (CLOUDTRAIL, "s: {a|gt: many}, condition: s", "not a number"),
        (CLOUDTRAIL, "s: {a|cidr|contains: 10.0.0.0/8}, condition: s", "does not go with"),
        (CLOUDTRAIL, "s: {a|base64: 'b*'}, condition: s", "cannot be encoded"),
        (CLOUDTRAIL, "s: {a: {b: c}}, condition: s", "nested field with dots"),
        (CLOUDTRAIL, "s: {}, condition: s", "empty"),
        (CLOUDTRAIL, "s: {a: b}, condition: t", "names t"),
        (CLOUDTRAIL, "s: {a: b}, condition: s and not 1 of filter*", "fits none"),
        (CLOUDTRAIL, "s: {a: b}, condition: s and", "mistake at character"),
        (CLOUDTRAIL, "s: {a: b}, condition: 's | count() > 5'", "aggregation"),
        (CLOUDTRAIL, "s: {a: b}, condition: s and not s", "can never match"),
        (process, "s: {ParentImage: /bin/sh}, condition: s", "can never match: it needs the field ParentImage"),
        ("{product: kubernetes}", "s: {responseStatus.code: ALLOW}, condition: s", "always a number"),
        ("{product: zeek, service: dns}", "s: {a: b}, condition: s", "product zeek, service dns"),
        ("{product: okta, service: okta}", "s: {a: b}, condition: s", "no okta events"),
        ("{}", "s: {a: b}, condition: s", "no logsource"),
    ];
    let good = rule("good", CLOUDTRAIL, "s: {eventName: Describe}, condition: s");
    let numbered = cases.iter().enumerate();
    let rules: String = numbered
        .clone()
        .map(|(n, it)| rule(&format!("case-{n}"), it.0, it.1))
        .collect();
    let world = World::new();
    let log = lines([call(0, json!({}))]);
    let output = detect_in_file(&world, &format!("{rules}{good}{good}"), &log).ok();
    assert_eq!(counts(&output), expected([("good", 1)]));
    for (n, (_, _, reason)) in numbered {
        let mut notes = output.stderr.lines();
        let note = notes.find(|it| it.contains(&format!("case-{n} (rules.yml)")));
        assert!(
            note.is_some_and(|it| it.contains(reason)),
            "{reason}: {note:?}"
        );
    }
    assert!(output.stderr.contains("has the same id"));

    world
        .run(&["detect", "missing"])
        .fails(2, "cannot read missing");
    detect_in_file(&world, "", &log).fails(2, "holds no rule");
    let from_windows = format!("\u{feff}{}", good.replace('\n', "\r\n"));
    assert_eq!(
        counts(&detect_in_file(&world, &from_windows, &log).ok())["good"],
        1
    );
}

#[test]
fn hostile_files_are_refused() {
    let doubling = (1..40).map(|n| format!("k{n}: &k{n} [*k{0}, *k{0}]\n", n - 1));
    let with = |detection: String| rule("r", CLOUDTRAIL, &detection);
    let wide_regexes: Vec<String> = (0..300).map(|n| format!(r"'\w{{40}}{n}'")).collect();
    let long = "x".repeat(9000);
    let cases = [
        (
            format!("k0: &k0 {long}\n{}", doubling.collect::<String>()),
            "aliases expanded",
        ),
        ("a: &a [*a]".into(), "nested"),
        (format!("a: {}", "[".repeat(1_000_000)), "nested too deep"),
        ("- ".repeat(100_000), "nested"),
        ("#".repeat(5 << 20), "can have 4 MB"),
        (
            with(format!("s: [a], condition: {}s", "(".repeat(30_000))),
            "nested too deep",
        ),
        (
            with(format!("s: [a], condition: {}s", "not ".repeat(15_000))),
            "nested too deep",
        ),
        (
            with(format!("s: [{long}], condition: {}s", "s or ".repeat(500))),
            "900 kB",
        ),
        (
            with(format!(
                "s: [a], condition: {}s",
                "1 of s* or ".repeat(5000)
            )),
            "condition is too large",
        ),
        (
            with("s: {a|re: '((a{1000}){1000}){1000}'}, condition: s".into()),
            "too large",
        ),
        (
            with(format!("s: {{a|re: {long}}}, condition: s")),
            "2000 bytes",
        ),
        (
            with(format!(
                "s: {{a|re: [{}]}}, condition: s",
                wide_regexes.join(",")
            )),
            "too many regular",
        ),
        (
            with(format!(
                "s: {{a{}: b}}, condition: s",
                "|base64offset".repeat(40)
            )),
            "modifiers",
        ),
        (
            format!("action: global\na: {long}\n{}", "---\nb: c\n".repeat(5000)),
            "repeats too much",
        ),
        (
            "title: c\nname: c\ncorrelation: {type: temporal, rules: [c, c], timespan: 1m}".into(),
            "builds on itself",
        ),
    ];
    let world = World::new();
    for (text, reason) in cases {
        let output = detect_in_file(&world, &text, "").fails(2, reason);
        assert!(
            output.stdout.is_empty() && output.stderr.len() < 1000,
            "{output:?}"
        );
    }
}

#[test]
fn files_that_are_each_within_the_limits_are_limited_together() {
    let world = World::new();
    world.write("log", "");
    let long = "x".repeat(100_000);
    let expanding = format!("a: &a {long}\nb: [{}]", "*a,".repeat(150));
    let names: Vec<String> = (0..5).map(|n| format!("{n}.yml")).collect();
    for name in &names {
        world.write(name, &expanding);
    }
    let line = format!("detect {} --file log", names.join(" "));
    world.type_in(&line).fails(2, "64 MB together");

    // Each rule is refused only once it has been written out.
    let wasteful = format!("s: [{}], condition: {}t", &long[..9000], "s or ".repeat(90));
    let rules: String = (0..20)
        .map(|n| rule(&format!("r{n}"), CLOUDTRAIL, &wasteful))
        .collect();
    detect_in_file(&world, &rules, "").fails(2, "limit of 14 MB");
}

#[test]
fn filters_narrow_the_rules_that_they_name() {
    let filter = |rules: &str, logsource: &str, user: &str| {
        format!(
            "---\ntitle: except {user}\nlogsource: {logsource}\nfilter: {{rules: {rules}, s: {{who: {user}}}, condition: not s}}\n"
        )
    };
    let rules = [
        rule("one", CLOUDTRAIL, "s: {eventName: Describe}, condition: s"),
        rule("two", CLOUDTRAIL, "s: {eventName: Describe}, condition: s"),
        filter("[one]", CLOUDTRAIL, "a"),
        filter("any", "{product: aws}", "b"),
        filter("any", "{product: okta}", "c"),
    ];
    let log = lines(
        (0..)
            .zip(["a", "b", "c"])
            .map(|(n, who)| call(n, json!({"who": who}))),
    );
    let output = detect_in_file(&World::new(), &rules.concat(), &log).ok();
    assert_eq!(counts(&output), expected([("one", 1), ("two", 2)]));
    assert!(
        output
            .stderr
            .contains("except c (rules.yml): this filter fits none"),
        "{output:?}"
    );
}

#[test]
fn a_correlation_is_run_as_it_is_written_or_is_named() {
    #[rustfmt::skip]
    let cases = [
        ("type: temporal, rules: [a, b], condition: {gte: 1}", Ok(1)),
        ("type: temporal, rules: [a, b]", Ok(0)),
        ("type: event_count, rules: [a], condition: {lt: 2}", Ok(1)),
        ("type: temporal, rules: [a, b], condition: {gte: 3}", Err("can never match")),
        ("type: event_count, rules: [a], condition: {eq: 0}", Err("can never match")),
        ("type: event_count, rules: [a], condition: {gte: 5, lte: 2}", Err("can never match")),
        ("type: event_count, rules: [a], group_by: [who], condition: {gte: 1}", Err("unknown key \"group_by\"")),
        ("type: event_count, rules: [a], condition: {gte: 1, le: 2}", Err("unknown key \"le\"")),
        ("type: temporal, rules: [a, 7]", Err("list of names")),
    ];
    let mut rules = rule("a", CLOUDTRAIL, "s: {eventName: Describe}, condition: s");
    rules += &rule("b", CLOUDTRAIL, "s: {eventName: Other}, condition: s");
    for (n, (body, _)) in cases.iter().enumerate() {
        rules += &format!("---\ntitle: case-{n}\ncorrelation: {{timespan: 1m, {body}}}\n");
    }
    let output = detect_in_file(&World::new(), &rules, &lines([call(0, json!({}))])).ok();
    let counts = counts(&output);
    for (n, (body, wanted)) in cases.into_iter().enumerate() {
        let id = format!("case-{n}");
        assert_eq!(counts.get(&id).copied(), wanted.ok(), "{body}");
        if let Err(reason) = wanted {
            let is_named = |note: &str| note.contains(&id) && note.contains(reason);
            assert!(output.stderr.lines().any(is_named), "{body}: {output:?}");
        }
    }
}

#[test]
fn correlations_slide_by_the_entries_own_times() {
    let correlation = |id: &str, body: &str| {
        format!("---\ntitle: {id}\nid: {id}\ncorrelation: {{timespan: 1m, {body}}}\n")
    };
    let by_ip = "group-by: [sourceIPAddress]";
    let rules = [
        rule("bad", CLOUDTRAIL, "s: {eventName: Bad}, condition: s"),
        rule("good", CLOUDTRAIL, "s: {eventName: Good}, condition: s"),
        correlation(
            "many",
            &format!(
                "type: event_count, rules: [bad], {by_ip}, condition: {{gte: 3}}, generate: true"
            ),
        ),
        correlation(
            "spray",
            &format!("type: value_count, rules: [bad], {by_ip}, condition: {{field: who, gt: 1}}"),
        ),
        correlation(
            "both",
            &format!("type: temporal, rules: [bad, good], {by_ip}"),
        ),
        correlation(
            "then",
            &format!("type: temporal_ordered, rules: [good, bad], {by_ip}"),
        ),
        correlation(
            "inner",
            &format!("type: event_count, rules: [bad], {by_ip}, condition: {{gte: 3}}"),
        ),
        correlation(
            "chain",
            &format!("type: temporal_ordered, rules: [inner, good], {by_ip}"),
        ),
        correlation(
            "sum",
            &format!("type: value_sum, rules: [bad], {by_ip}, condition: {{field: size, gte: 30}}"),
        ),
        correlation(
            "alias",
            "type: temporal, rules: [bad, good], group-by: [x], aliases: {x: {bad: who, good: owner}}",
        ),
    ];
    let at = |second, name, ip, who| {
        call(
            second,
            json!({"eventName": name, "sourceIPAddress": ip, "who": who, "owner": "c", "size": 10}),
        )
    };
    // The first address has three within a minute, across a full minute. The second is too slow.
    let log = lines([
        at(80, "Good", "192.0.2.1", "a"),
        at(70, "Bad", "192.0.2.1", "b"),
        at(50, "Bad", "192.0.2.1", "a"),
        at(55, "Bad", "192.0.2.1", "a"),
        at(100, "Bad", "192.0.2.2", "c"),
        at(200, "Bad", "192.0.2.2", "d"),
        at(300, "Bad", "192.0.2.2", "e"),
    ]);
    let world = World::new();
    let in_file = detect_in_file(&world, &rules.concat(), &log).ok();
    let all = [
        ("bad", 6),
        ("many", 1),
        ("spray", 1),
        ("both", 1),
        ("then", 0),
        ("chain", 1),
        ("sum", 1),
        ("alias", 1),
    ];
    assert_eq!(counts(&in_file), expected(all));
    world.import(&log);
    let rows = world
        .run(&["detect", "rules.yml", "--json"])
        .ok()
        .json_lines();
    assert_eq!(rows, in_file.json_lines());
    let many = rows.iter().find(|row| row["id"] == "many").unwrap();
    assert!(
        rows.iter().all(|row| row["author"] == "Blue Team"),
        "{rows:?}"
    );
    assert_eq!(many["groups"], json!(["192.0.2.1"]));
    assert_eq!(world.count(many["query"].as_str().unwrap()), 3);
}

#[test]
fn an_alert_quotes_no_part_of_a_recorded_command() {
    let world = World::new();
    let fields = "sigma.process.Image,sigma.process.CommandLine,sigma.process.Computer";
    world.does(&format!(
        "rule add each --query 'sigma:process(Image:*/hushhush)' --group-by {fields}"
    ));
    let _worker = world.worker();
    let session = cast([
        json!([0, "o", "ops@web-1:~$ "]),
        json!([4, "o", "KEY=1 hushhush --now"]),
        json!([5, "o", "\r\nops@web-1:~$ "]),
    ]);
    world.import_recording(session, &["--host", "web-1", "--deliver"]);
    let alerts = world.until_count("alert list", 1);
    let group = alerts[0]["group"].as_str().unwrap();
    assert!(
        group.contains("web-1") && !group.contains("hushhush"),
        "{group}"
    );
}

#[test]
fn rules_that_are_named_after_the_logs_are_not_read_as_a_log() {
    let world = World::new();
    let good = rule("good", CLOUDTRAIL, "s: {eventName: Describe}, condition: s");
    detect_in_file(&world, &good, &lines([call(0, json!({}))])).ok();
    world
        .type_in("detect --file log rules.yml")
        .fails(2, "auditty detect rules.yml --file LOG");
}

#[test]
fn info_is_short_for_informational() {
    let world = World::new();
    let run = |level: &str| world.lists(&format!("detect --level {level} --file /dev/null"));
    assert_eq!(run("info").len(), run("informational").len());
    assert!(run("info").len() > run("medium").len());
}
