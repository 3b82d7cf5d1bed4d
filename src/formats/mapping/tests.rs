//! The mapping language, and the mappings that are shipped in it.

use proptest::prelude::*;

use super::definition::HEAD_KEYS;
use super::*;
use crate::model::json::parse;
use crate::testing::{any_json, seeded};

fn mapping(toml: &str) -> Mapping {
    toml::from_str(toml).unwrap()
}

fn fields(toml: &str, record: &str) -> Result<String, String> {
    let mapping = mapping(toml);
    mapping.check()?;
    let record = parse(record).or_else(|_| mapping.record_of_text(record))?;
    let fields = mapping.fields(&record, &TimeHints::default())?;
    Ok(Json::object(fields).to_string())
}

/// What a rule gives for a record, as JSON. Empty if nothing.
fn value(rule: &str, record: &str) -> String {
    let toml = format!("fixed.action = 'a'\ntables.t.Key = 'found'\nafter = {rule}");
    let fields = fields(&toml, record).unwrap();
    let after = parse(&fields).unwrap().get("after").map(Json::to_string);
    after.unwrap_or_default()
}

#[test]
fn every_shipped_example_passes_and_is_detected_as_its_format() {
    let none = Mappings::new();
    for (name, mapping) in all(&none) {
        assert_eq!(mapping.check(), Ok(()), "{name}");
        let report = mapping.test();
        assert_eq!(report.failures, [""; 0], "{name}");
        assert!(report.examples > 0 && !mapping.title().is_empty(), "{name}");
        for record in mapping.example_records() {
            let found = match parse(record) {
                Ok(record) => recognise(&none, &record),
                Err(_) => recognise_line(&none, record.lines().next().unwrap()),
            };
            assert_eq!(found.map(|(name, _)| name), Some(name), "{record}");
        }
    }
}

#[test]
fn a_shipped_mapping_can_be_pasted_into_the_config_and_replaces_itself() {
    let none = Mappings::new();
    for (name, shipped) in all(&none) {
        let mut config: BTreeMap<String, Mappings> =
            toml::from_str(&shipped.to_toml(name)).unwrap();
        let own = config.remove("formats").unwrap();
        assert_eq!(&own[name], shipped);
        let names = |own| all(own).map(|(name, _)| name).collect::<Vec<_>>();
        assert_eq!(names(&own), names(&none));
        let head = shipped.0.definition.head();
        for key in HEAD_KEYS {
            assert_eq!(
                head.get(key),
                own[name].0.definition.head().get(key),
                "{name}"
            );
        }
        let printed: BTreeMap<String, Mappings> = toml::from_str(&own[name].to_toml(name)).unwrap();
        assert_eq!(printed["formats"], own);
        let sent = serde_json::to_string(&own).unwrap();
        assert_eq!(serde_json::from_str::<Mappings>(&sent).unwrap(), own);
    }
}

#[test]
fn detection_compiles_only_what_it_needs() {
    let text = include_str!("../../../assets/formats/postgres.toml");
    let mapping = Mapping::new(Definition::shipped(text));
    assert!(!mapping.recognises(&parse(r#"{"action":"a"}"#).unwrap()));
    let Definition::Shipped { whole, .. } = &mapping.0.definition else {
        unreachable!();
    };
    assert!(whole.get().is_none() && mapping.0.text_form.get().is_none());
}

#[test]
fn what_only_resembles_a_format_is_not_claimed() {
    let none = Mappings::new();
    for record in [
        r#"{"action":"a","actor":{"type":"user"},"time":"2026-03-02","ecs":{"version":"8"}}"#,
        r#"{"event_type":"login","timestamp":1,"user":"ops","category":"Security","id":7}"#,
        r#"{"author_id":1,"entity_type":"Post","entity_id":2,"action":"edit"}"#,
        r#"{"event_id":"e-1","channel":"web","hostname":"h","event_action":"x","timestamp":1}"#,
        r#"{"category":"kube-audit","operationName":"a/b","resourceId":"/x","properties":{}}"#,
    ] {
        assert!(
            recognise(&none, &parse(record).unwrap()).is_none(),
            "{record}"
        );
    }
    for line in [
        "2026-03-02 09:15:10 UTC [12] ERROR: the disk is full",
        "Mar  2 09:15:10 h app: CEF:0|V|P|1|7|N|5|a=1",
        "2026-03-02T09:15:10Z 192.0.2.1 nginx: ::1 - - [02/Mar/2026:09:15:10 +0000] \"GET /\" 200 1",
        "time,action,actor",
    ] {
        assert!(recognise_line(&none, line).is_none(), "{line}");
    }
    let header = ["id", "time", "event", "user", "status", "category", "name"].map(String::from);
    assert!(recognise_header(&none, &header).is_none());
}

#[test]
fn a_mapping_of_only_paths_keeps_its_meaning() {
    let toml = "action = \"{In|Out}.{user's verb}\"\ntime = '$time'\nactor = 'Size [kB]'\nhost = 'empty'\n\
                outcome = 'null'\nfixed.actor.type = 'user'\nmetadata.n = '{n}'\nmetadata.m = 'n'";
    let record =
        r#"{"In|Out":"","user's verb":"v","$time":1,"size kb":2,"empty":"","null":null,"n":3}"#;
    assert_eq!(
        fields(toml, record).unwrap(),
        concat!(
            r#"{"action":".v","actor":{"id":2,"type":"user"},"host":"","#,
            r#""metadata":{"m":3,"n":"3"},"outcome":"unknown","time":1}"#
        )
    );
    let no_time = fields("action = 'a'\ntime = 'at'", r#"{"a":"x","at":null}"#);
    assert_eq!(no_time.unwrap_err(), "the record has no \"at\"");
}

#[test]
fn only_a_match_lets_a_mapping_claim_a_record_with_an_action() {
    let record = parse(r#"{"action":"a","app":"shop"}"#).unwrap();
    let claims = |toml| recognise(&[("a".into(), mapping(toml))].into(), &record).is_some();
    assert!(!claims("action = 'action'"));
    assert!(claims("action = 'action'\nmatch = 'app:shop'"));
}

#[test]
fn paths_reach_into_lists_dotted_keys_and_other_spellings() {
    let record = r#"{"a.b":{"c":1},"User_Info":{"ID":2},"l":[{"k":"x","v":3},{"k":"Y","v":4}]}"#;
    for (rule, expected) in [
        ("'a.b.c'", "1"),
        ("'userInfo.id'", "2"),
        ("'l.1.v'", "4"),
        ("'l[k=y].v'", "4"),
        ("'l[k=z].v'", ""),
        ("['l.9', 'l[k=x].v']", "3"),
        ("'{l | pairs k v}'", r#"{"x":3,"Y":4}"#),
    ] {
        assert_eq!(value(rule, record), expected, "{rule}");
    }
}

#[test]
fn filters_change_a_value_or_give_none() {
    for (filters, input, expected) in [
        ("lower", "ÄB", r#""äb""#),
        ("snake", " Add member-to role.", r#""add_member_to_role""#),
        ("split / 1", "a/b/c", r#""b""#),
        ("split '|' -1 | lookup t", "a|KEY", r#""found""#),
        ("split / 3", "a/b", ""),
        (r"extract 'x(\d{2})|y(\d)'", "y7", r#""7""#),
        ("extract '^.'", "éa", r#""é""#),
        ("json", "[1]", "[1]"),
        ("json", "{", ""),
        ("ip", "[::ffff:192.0.2.1]:22", r#""192.0.2.1""#),
        ("ip", "private", ""),
        ("email", "ops", ""),
        ("multiply 1000", "1.005", "1005"),
        ("time", "soon", ""),
        ("time ms", "1500.5", r#""1970-01-01T00:00:01.500500Z""#),
        ("time '%m/%d/%y'", "03/02/26", r#""2026-03-02T00:00:00Z""#),
        (
            "time '%d%m%Y %H%M %z'",
            "02032026 1015 +0100",
            r#""2026-03-02T09:15:00Z""#,
        ),
        (
            "time '%H:%M %z %F'",
            "10:15 +0100 2026-03-02",
            r#""2026-03-02T09:15:00Z""#,
        ),
    ] {
        let record = Json::object([("v", Json::string(input))]).to_string();
        let rule = format!("'''{{v | {filters}}}'''");
        assert_eq!(value(&rule, &record), expected, "{filters}");
    }
}

#[test]
fn a_time_that_is_always_utc_ignores_the_users_zone() {
    let mapping = mapping("action = 'at'\ntime = '{at | utc}'\nafter = '{at | time}'");
    let hints = TimeHints {
        zone: Some(chrono_tz::Europe::Berlin),
        ..TimeHints::default()
    };
    let record = parse(r#"{"at":"2026-03-02 09:15"}"#).unwrap();
    let fields = Json::object(mapping.fields(&record, &hints).unwrap());
    assert_eq!(fields.text_at(&["time"]), Some("2026-03-02T09:15:00Z"));
    assert_eq!(fields.text_at(&["after"]), Some("2026-03-02T08:15:00Z"));
}

#[test]
fn conditions_read_like_queries() {
    let record = r#"{"n":403,"s":"Log In","l":["a","b"],"e":"","a b":"x*\"y"}"#;
    for (condition, holds) in [
        ("n:401,403", true),
        ("n:>=400 n:<404 n:400..403", true),
        ("n:>403 OR s:>0", false),
        (r#"s:"log in" s:l*g*n s:*"g i"*"#, true),
        ("s:log", false),
        ("l:b -l:c", true),
        ("e:* OR missing:*", false),
        ("n:1 s:* OR l:a", true),
        ("n:1 AND (s:* OR l:a)", false),
        ("NOT (n:1 OR n:2)", true),
        (r#""a b":"x*""y""#, true),
    ] {
        let rule = format!("[{{ if = '{condition}', fixed = true }}]");
        assert_eq!(value(&rule, record) == "true", holds, "{condition}");
    }
}

#[test]
fn a_list_skips_what_is_empty_or_does_not_fit_and_a_case_replaces_its_rules() {
    let toml = "empty = ['-']\nlet.inner = '{body | json}'\naction = 'verb'\n\
                actor.id = ['none', 'dash', 'object', '{none}!', '$inner.user']\nstatus = ['verb', 'code']\n\
                [[cases]]\nif = 'verb:cron'\nactor.id = 'missing'\nfixed.action = 'job'";
    let rest = r#""none":"","dash":"-","object":{"a":1},"code":"200","body":"{\"user\":\"ops\"}"}"#;
    assert_eq!(
        fields(toml, &format!(r#"{{"verb":"get",{rest}"#)).unwrap(),
        r#"{"action":"get","actor":{"id":"ops"},"status":"200"}"#
    );
    assert_eq!(
        fields(toml, &format!(r#"{{"verb":"cron",{rest}"#)).unwrap(),
        r#"{"action":"job","status":"200"}"#
    );
}

#[test]
fn a_pattern_names_the_parts_of_the_first_line() {
    let toml = "patterns = ['^(?<verb>\\w+) by (?<who>\\w+): ']\naction = 'verb'\nactor = 'who'\nmessage = 'rest'";
    assert_eq!(
        fields(toml, "drop by ops: a\n b").unwrap(),
        r#"{"action":"drop","actor":"ops","message":"a\n b"}"#
    );
    assert!(fields(toml, "other").unwrap_err().contains("patterns"));
}

/// How many lines make up the record that the text starts with.
fn lines_in_first_record(format: &str, text: &str) -> usize {
    let none = Mappings::new();
    let (_, mapping) = named(&none, format).unwrap();
    let mut lines = text.lines();
    match mapping.continuation(lines.next().unwrap()) {
        Some(mut open) => 1 + lines.take_while(|line| open.takes(line)).count(),
        None => 1,
    }
}

#[test]
fn a_record_takes_its_further_lines_and_no_others() {
    let at = "2026-03-02 09:15:10 UTC";
    let row = format!("{at},\"ops\",\"shop\",7,,a.b,1,,,,0,LOG,00000,\"statement: x");
    for (format, text, count) in [
        (
            "postgres",
            format!("{at} [7] ERROR:  a\n\tb\n{at} [7] STATEMENT:  c\n{at} [7] LOG:  d"),
            3,
        ),
        (
            "postgres",
            format!("{at} [7] LOG:  a\n{at} [8] LOG:  statement: -- DETAIL:  b"),
            1,
        ),
        (
            "postgres",
            format!("{row}\n{at},forged,,7,,,,,,,,LOG\n\"\"y\"\"\",,\n{row}\""),
            3,
        ),
        ("postgres", format!("{row}\n{row}\""), 1),
        (
            "mysql",
            "<AUDIT_RECORD\n NAME=\"a\"\n/>\n</AUDIT>".into(),
            3,
        ),
        (
            "mysql",
            "<AUDIT_RECORD>\n<IP/>\n</AUDIT_RECORD>\n<AUDIT_RECORD>".into(),
            3,
        ),
        ("mysql", "<AUDIT_RECORD>\n<IP/>\n<AUDIT_RECORD>".into(), 2),
    ] {
        assert_eq!(lines_in_first_record(format, &text), count, "{text}");
    }
}

#[test]
fn mistakes_name_the_key_and_the_fix() {
    for (toml, expected) in [
        ("actor.emial = 'a'", "did you mean actor.email?"),
        ("pattern = 'a'", "did you mean patterns?"),
        ("host = '{a'", "in host, a brace is not closed"),
        ("host = 7", "in host, write a path in quotes"),
        (
            "host = '{a | lowr}'",
            "in host, there is no filter \"lowr\"; did you mean lower?",
        ),
        (
            "host = '{a | split}'",
            "write the filter split as: split '/' 0",
        ),
        ("host = '{a | lookup b}'", "there is no tables.b"),
        (
            "time = '{a | time yyyy}'",
            "in time, \"yyyy\" is no time format",
        ),
        (
            "host = [{ if = 'a=1', then = 'b' }]",
            "in host, in if, \"a=1\" is no condition; write path:value",
        ),
        (
            "host = [{ when = 'a:1', then = 'b' }]",
            "the keys if, then and fixed, not \"when\"",
        ),
        (
            "let.user = 'a'\nhost = '$usr'",
            "there is no let.usr for $usr; did you mean user?",
        ),
        (
            "let.a = '$b'\nlet.b = '{$a}'",
            "in let.a, $a depends on itself",
        ),
        (
            "match = '-a:*'",
            "in match, name something that every record has",
        ),
        ("match = '(a:*'", "in match, a parenthesis is not closed"),
        (
            "patterns = ['(?<a>']",
            "in patterns, the regular expression is not valid: unclosed group",
        ),
        (
            "patterns = ['a']",
            "in patterns, name the parts of the line",
        ),
        ("syntax = 'csv'", "\"csv\" with columns"),
        (
            "outcomes.ok = ['a']",
            "in outcomes, \"ok\" is not one of success",
        ),
        (
            "fixed.actor.type = 'bot'",
            "in actor.type, \"bot\" is not one of user",
        ),
        ("[[cases]]\nhost = 'a'", "in case 1, say when it applies"),
        (
            "[[examples]]\naction = 'a'",
            "in example 1, give the record",
        ),
    ] {
        let mistake = mapping(&format!("action = 'a'\n{toml}"))
            .check()
            .unwrap_err();
        assert!(mistake.contains(expected), "{mistake}");
    }
}

#[test]
fn an_example_that_fails_says_how() {
    let report =
        mapping("action = 'a'\n[[examples]]\nrecord = '{\"a\":\"x\"}'\naction = 'y'").test();
    assert_eq!(report.failures, [r#"example 1: action is "x", not "y""#]);
}

#[test]
fn variables_cannot_double_a_text_without_end() {
    let doubling = (1..60).map(|n| format!("let.v{n} = '{{$v{0}}}{{$v{0}}}'\n", n - 1));
    let toml = format!(
        "action = 'a'\nhost = '$v59'\nlet.v0 = 'a'\n{}",
        String::from_iter(doubling)
    );
    assert_eq!(fields(&toml, r#"{"a":"x"}"#).unwrap(), r#"{"action":"x"}"#);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_rule_or_condition_is_refused_or_runs(
        text in r#"( \| |split|extract|time|OR|\.\.|[a0é{}|'"$.\[\]=:,*()<> -]){0,14}"#,
        record in any_json(),
    ) {
        let text = toml::Value::from(text);
        let record = record.to_string();
        for key in [format!("host = {text}"), format!("host = [{{ if = {text}, then = 'a' }}]")] {
            let read = fields(&format!("fixed.action = 'a'\nlet.a = '.'\n{key}"), &record);
            prop_assert!(read.is_ok() || read.unwrap_err().starts_with("in host, "));
        }
    }
}
