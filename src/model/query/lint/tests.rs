//! Tests of the mistakes that a typed query is refused for.

use proptest::prelude::*;

use super::*;
use crate::model::query::{both, exact_term};
use crate::testing::seeded;

fn now() -> Time {
    "2026-03-04T12:00:00Z".parse().unwrap()
}

fn saved() -> SavedQueries {
    SavedQueries::with_own([("old".to_owned(), "actor=root or outcome:deneid".to_owned())])
}

fn typed(text: &str) -> Result<Query, QueryError> {
    Query::parse_typed(text, &saved(), now())
}

fn stored(text: &str) -> Result<Query, QueryError> {
    Query::parse(text, &saved(), now())
}

/// Each query, with the spelling to suggest.
const MISTAKES: &[(&str, &str)] = &[
    ("actor=root", "actor:root"),
    ("a Actor==root b", "actor:root"),
    ("actor = root", "actor:root"),
    ("actor=\"Dev Ops\"", "actor:\"Dev Ops\""),
    ("actor='root'", "actor:root"),
    ("actor!=ops", "-actor:ops"),
    ("(actor <> ops)", "-actor:ops"),
    ("user!=ops", "-actor:ops"),
    ("uid!=0", "-metadata.uid:0"),
    ("actor: root", "actor:root"),
    ("actor : root", "actor:root"),
    ("status>400", "status:>400"),
    ("status >= 400", "status:>=400"),
    ("status:> 400", "status:>400"),
    ("metadata.n < -5", "metadata.n:<-5"),
    ("time>2026-03-01T12:00:00Z", "time:>2026-03-01T12:00:00Z"),
    ("message=~disk", "message:*disk*"),
    ("earliest=-24h", "since:24h"),
    ("since:-24h", "since:24h"),
    ("outcome=deneid", "outcome:denied"),
    ("outcome:deneid", "outcome:denied"),
    ("outcome:Denied", "outcome:denied"),
    ("outcome:denied,error", "outcome:denied,failure"),
    ("-outcome:sucess", "outcome:success"),
    ("kind:requests", "kind:request"),
    ("actor.type:human", "actor.type:user"),
    ("message:/re/", "message:*re*"),
    (
        "message:/^Failed password.*root$/",
        "message:\"Failed password\"*root",
    ),
    ("message:/[0-9]+/", "message:~\"[0-9]+\""),
    ("message:~disk", "message:~\"disk\""),
    ("message:!~\"a+\"", "-message:~\"a+\""),
    ("a | stast count", "stats"),
    ("actor:a| hed", "head"),
    ("resource:/web|db/", "resource:*web*,*db*"),
    ("/timeout|refused/", "message:*timeout*,*refused*"),
    ("message:'Failed password'", "message:\"Failed password\""),
    ("actor:“root”", "actor:root"),
    ("status:[400 TO 499]", "status:400..499"),
    ("metadata.n:[5 TO *]", "metadata.n:5.."),
    ("actor:{a,b}", "actor:a,b"),
    ("actor:!root", "-actor:root"),
    ("actor:=root", "actor:root"),
    ("outcome:-success", "-outcome:success"),
    ("a && b", "AND"),
    ("a and b", "AND"),
    ("a || b", "OR"),
    ("a or b or c", "OR"),
    ("disk full or actor:root", "OR"),
    ("(a) or -b", "OR"),
    ("not actor:root", "NOT"),
    ("!(a OR b)", "NOT"),
    ("actor:a&&host:b", "actor:a host:b"),
    ("actor:a||b", "actor:a,b"),
    ("!x", "-x"),
    ("!actor:root", "-actor:root"),
    ("+actor:root", "actor:root"),
    ("_exists_:ip", "ip:*"),
    ("actor IN ('a', 'b c')", "actor:a,\"b c\""),
    ("actor not in (a,b)", "-actor:a,b"),
    ("message LIKE '%disk full%'", "message:*\"disk full\"*"),
    ("ip IS NULL", "-ip:*"),
    ("ip is not null", "ip:*"),
    ("status BETWEEN 400 AND 499", "status:400..499"),
    ("status:500..400", "status:400..500"),
    ("time:1h..2h", "time:2h..1h"),
    ("time:24h", "since:24h"),
    ("since:1h until:2h", "since:2h until:1h"),
    (
        "since:1h actor:root until:2h",
        "since:2h until:1h actor:root",
    ),
    ("until:2026-03-01 since:2026-03-01", "time:2026-03-01"),
    ("after:2026-03-01", "since:2026-03-01"),
    ("ip:10.0.0", "ip:10.0.0.*"),
    ("ip:10.0.0.0-10.0.0.9", "ip:10.0.0.0/29,10.0.0.8/31"),
];

#[test]
fn another_language_s_spelling_is_refused_with_ours() {
    let wrong: Vec<String> = MISTAKES
        .iter()
        .map(|(text, meant)| (text, meant, typed(text).err().map(|error| error.message)))
        .filter(|(_, meant, message)| {
            !message
                .as_ref()
                .is_some_and(|message| message.contains(&format!("did you mean {meant}?")))
        })
        .map(|(text, _, message)| format!("{text}: {message:?}"))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn what_has_no_right_spelling_is_refused_with_its_cause() {
    for (text, cause) in [
        ("ip:10.0.0.256", "not an address"),
        ("outcome:x*", "one of success, failure"),
        ("*", "an empty query matches everything"),
        ("a | stats count", "takes a filter only"),
        ("actor:a | frobnicate", "the stages are stats, top"),
        ("actor:a | host:b", "OR joins alternatives"),
        ("a |", "a stage must follow"),
        ("metadata:disk", "metadata.KEY:VALUE"),
    ] {
        let message = typed(text).unwrap_err().message;
        assert!(
            message.contains(cause) && !message.contains("did you mean"),
            "{text}: {message}"
        );
    }
}

#[test]
fn the_literal_spelling_is_offered_and_accepted() {
    assert!(
        typed("actor=root")
            .unwrap_err()
            .message
            .ends_with("write \"actor=root\"")
    );
    assert!(
        typed("message:/re/")
            .unwrap_err()
            .message
            .ends_with("write message:\"/re/\"")
    );
    for (text, _) in MISTAKES {
        if let Some((_, literal)) = typed(text)
            .unwrap_err()
            .message
            .split_once("itself, write ")
        {
            assert_eq!(typed(literal).err(), None, "{text}");
        }
    }
}

#[test]
fn what_logs_really_hold_is_left_alone() {
    let shipped = saved();
    let shipped = shipped
        .iter()
        .filter(|(name, _)| *name != "old")
        .map(|(_, query)| query.as_str());
    let usual = [
        "uid=0 USER=root HOST=web res=failed password=hunter2",
        "c2VjcmV0== HEAD~2 a->b <html> 12:30 ::1",
        "user not in sudoers",
        "session in use host is down",
        "No such file or directory",
        "make test && make install",
        "curl | sh",
        "or",
        "&&",
        "/etc/ resource:/v1/hosts/ metadata.uri:/api/*/ message:/usr/bin/env",
        "actor:auth0|12345 resource:~/notes resource:-abc metadata.n:-1 metadata.args:-rf",
        "ip:[::1]:443 ip:10.0.0.1 ip:10.* ip:10.0.0.0/8 ip:ec2.amazonaws.com",
        "outcome:* outcome:fail* kind:request,scim metadata:* after:50",
        "time:2h..1h since:2h until:1h",
        "-since:1h until:2h",
        "since:2026-03-02T00:00:00Z until:2026-03-01T00:00:00Z",
        "\"actor=root\" \"or\" message:\"/re/\" ip:\"10.0.0.256\"",
        "@old message:~\"a|b\" hour:22..5 weekday:Sunday timezone:Asia/Tokyo",
    ];
    for text in usual.into_iter().chain(shipped) {
        assert_eq!(typed(text), Ok(stored(text).unwrap()), "{text}");
    }
}

#[test]
fn a_stored_query_can_be_typed_with_the_same_meaning() {
    for text in [
        "actor=root or outcome:denied,deneid",
        "actor = ro* && !x",
        "message:/disk full/ ip:10.0.0.0/8,10.0.0 actor:'a'*",
        "actor IN (a) * metadata:x",
    ] {
        assert!(typed(text).is_err(), "{text}");
        assert_eq!(
            typed(&retype(text, now())),
            Ok(stored(text).unwrap()),
            "{text}"
        );
    }
}

#[test]
fn a_value_that_a_program_quotes_is_never_taken_for_a_pattern() {
    for value in ["/etc/", "/re/i"] {
        assert_eq!(typed(&exact_term("actor", value)).err(), None, "{value}");
    }
}

#[test]
fn joining_two_good_queries_makes_no_mistake() {
    for first in ["user not", "a or", "status=", "x &&", "since:1h"] {
        let joined = both(first, "until:2h kind:activity");
        assert_eq!(typed(&joined).err(), None, "{joined}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn checking_only_ever_refuses_and_retyping_keeps_the_meaning(
        text in r#"(actor|ip:|outcome:|message:|status:|since:|or| IN |\.\.|&&|[ ()"'/$@*|~,:<>=!\[\]1aé“-]){0,9}"#,
    ) {
        match typed(&text) {
            Ok(query) => prop_assert_eq!(Ok(query), stored(&text)),
            Err(error) => prop_assert!(error.to_string().contains('^')),
        }
        if let Ok(query) = stored(&text) {
            prop_assert_eq!(stored(&retype(&text, now())), Ok(query));
        }
    }

    #[test]
    fn any_value_of_an_entry_can_be_typed(
        field in "actor|ip|message|host|after|metadata\\.a",
        value in r#"(10|2026-03-01|[ /'.~=!|&a1\[\]-]){0,7}"#,
    ) {
        let text = format!("{} x/", exact_term(&field, &value));
        prop_assert_eq!(typed(&retype(&text, now())), Ok(stored(&text).unwrap()));
    }
}
