//! Secrets never reach the database.

use std::io::Write;

use serde_json::json;

use crate::support::{World, eventually, finish, lines, spawn};

#[test]
fn no_secret_is_anywhere_in_the_database() {
    let world = World::new();
    let secret = "hunter2xyz";
    let manifest = json!({"kind": "Secret", "data": {"tls": secret}});
    let mut annotated = manifest.clone();
    annotated["metadata"] = json!({"annotations": {"kubectl.kubernetes.io/last-applied-configuration": manifest.to_string()}});
    world.import(lines([
        json!({"action": "a", "metadata": {"a": [{"Password": secret}], "apiKey": secret, "API-KEY": secret, "token_label": "ci"}}),
        json!({"action": "b", "access_token": secret, "message": format!("postgres://u:{secret}@h/db")}),
        json!({"action": "c", "after": {"body": json!({"DB_PASSWORD": secret}).to_string(), "env": [{"name": "DB_PASSWORD", "value": secret}]}}),
        json!({"action": "d", "message": format!("-----BEGIN EC PRIVATE KEY-----\n{secret}\n-----END EC PRIVATE KEY-----")}),
        json!({"auditID": "1", "stage": "ResponseComplete", "verb": "update", "timestamp": "2026-03-01T12:00:00Z",
               "objectRef": {"resource": "secrets", "name": "tls"}, "responseStatus": {"code": 200},
               "requestObject": {"stringData": {"tls": secret}}, "responseObject": annotated}),
    ]));
    world.import(format!(
        "action,DB Password,metadata.api_key\ne,{secret},{secret}\n"
    ));
    world
        .run(&[
            "log",
            "f",
            "--set",
            &format!("cookie={secret}"),
            "--before",
            r#"{"token":"old"}"#,
            "--after",
            r#"{"token":"new"}"#,
        ])
        .ok();

    let dump = world.dump();
    assert!(dump.contains("postgres://u:***@h/db") && !dump.contains(secret));
    assert_eq!(
        world.show(1)["metadata"],
        json!({"a": [{"Password": "***"}], "apiKey": "***", "API-KEY": "***", "token_label": "ci"})
    );
    assert_eq!(
        world.search("changed:token")[0]["redacted_changed"],
        json!(["token"])
    );
    assert_eq!(world.verified(), 7);
}

#[test]
fn policy_adds_rules_is_logged_and_does_not_move_duplicates() {
    let world = World::new();
    let record = |id| json!({"id": id, "action": "a", "message": "card 4111-1111", "metadata": {"userSSN": 7, "who": {"phone": "555"}}});
    world.import(lines([record(1)]));
    world.run(&["policy", "set", "redact.keys", "ssn,pin"]).ok();
    world
        .run(&["policy", "set", "redact.paths", r#"["metadata.who.phone"]"#])
        .ok();
    world
        .run(&["policy", "set", "redact.patterns", r"\d{4,5}-\d{4}"])
        .ok();
    let policy = world.run(&["policy", "show", "--json"]).ok().json();
    assert_eq!(
        ["redact.keys", "redact.paths", "redact.patterns"].map(|key| policy[key].clone()),
        [
            json!(["ssn", "pin"]),
            json!(["metadata.who.phone"]),
            json!([r"\d{4,5}-\d{4}"])
        ]
    );

    assert_eq!(world.import(lines([record(1), record(2)])), (1, 1));
    let entry = &world.search("id:2")[0];
    assert_eq!(
        (&entry["message"], &entry["metadata"]),
        (
            &json!("card ***"),
            &json!({"userSSN": "***", "who": {"phone": "***"}})
        )
    );
    let change = &world.search("source:auditty action:policy.updated resource:redact.keys")[0];
    assert_eq!(
        (&change["before"], &change["after"]),
        (
            &json!({"redact.keys": []}),
            &json!({"redact.keys": ["ssn", "pin"]})
        )
    );
}

#[test]
fn a_command_loses_its_secret_and_nothing_else_however_it_arrives() {
    let world = World::new();
    let hex = |text: &str| {
        text.bytes()
            .map(|byte| format!("{byte:02X}"))
            .collect::<String>()
    };
    let title = hex("mysql\0-phunter2\0shop");
    let sudo = "Mar  1 12:00:00 web sudo: ops : TTY=pts/0 ; PWD=/root ; USER=root ; COMMAND=";
    world.import(format!(
        "{sudo}/usr/bin/mysql -phunter2 shop\n\
         {sudo}/usr/bin/env token='hunter2 /bin/rm -rf /srv/y\n\
         Mar  1 12:00:01 web audisp-syslog: type=PROCTITLE msg=audit(1772366401.000:7): proctitle={title}\n"
    ));
    world.import(format!(
        "type=EXECVE msg=audit(1772366402.000:8): argc=3 a0=\"mysql\" a1={} a2=\"shop\"\n",
        hex("-pmy hunter2")
    ));
    world.import(lines([json!({"__REALTIME_TIMESTAMP": "1772366403000000", "MESSAGE": format!("PROCTITLE proctitle={title}"),
        "_AUDIT_FIELD_PROCTITLE": title, "_CMDLINE": "mysql -phunter2 shop"})]));
    world.import(lines([json!({"auditID": "1", "stage": "ResponseComplete", "verb": "create", "timestamp": "2026-03-01T12:00:04Z",
        "objectRef": {"resource": "pods", "name": "db", "subresource": "exec"},
        "requestURI": "/exec?command=env&command=PGPASSWORD%3Dmy+hunter2&command=psql&tty=true"})]));

    let dump = world.dump();
    assert!(!dump.contains("hunter2") && !dump.contains(&hex("hunter2")));
    assert_eq!(
        world.show(1)["metadata"]["raw"],
        format!("{sudo}/usr/bin/mysql -p*** shop")
    );
    assert_eq!(
        world.show(2)["resource"]["id"],
        "/usr/bin/env token='*** /bin/rm -rf /srv/y"
    );
    assert!(dump.contains(&format!(
        "proctitle={}***{}",
        hex("mysql\0-p"),
        hex("\0shop")
    )));
    assert_eq!(world.show(4)["resource"]["id"], "mysql -p*** shop");
    let exec = world.show(6);
    assert_eq!(exec["message"], "env PGPASSWORD=*** psql");
    assert_eq!(
        exec["metadata"]["raw"]["requestURI"],
        "/exec?command=env&command=PGPASSWORD%3D***&command=psql&tty=true"
    );
}

#[test]
fn no_policy_strips_our_own_entries_of_who_did_what() {
    let world = World::new();
    world
        .run(&["policy", "set", "redact.paths", "actor,resource,after"])
        .ok();
    world
        .run(&["policy", "set", "redact.keys", "id,actor,outcome,keys"])
        .ok();
    world.run(&["policy", "set", "redact.patterns", ".+"]).ok();
    world.run(&["log", "deploy", "--actor", "bob"]).ok();

    for (seq, key) in [
        (1, "redact.paths"),
        (2, "redact.keys"),
        (3, "redact.patterns"),
    ] {
        let entry = world.show(seq);
        assert_eq!(
            [&entry["action"], &entry["outcome"]],
            ["policy.updated", "success"]
        );
        assert_eq!(
            entry["actor"],
            json!({"type": "user", "id": entry["via"]["user"]})
        );
        assert_eq!(entry["resource"]["id"], key);
        assert!(
            entry["after"][key].is_array() && !entry.to_string().contains("***"),
            "{entry}"
        );
    }
    assert_eq!(world.show(4)["actor"], "***");
    assert_eq!(world.verified(), 4);
}

#[test]
fn a_bad_policy_changes_nothing() {
    let world = World::new();
    world
        .run(&["policy", "set", "redact.key", "a"])
        .fails(2, "did you mean redact.keys?");
    world
        .run(&["policy", "set", "redact.patterns", "(a"])
        .fails(2, "unclosed group");
    world
        .run(&["policy", "set", "redact.patterns", "a*"])
        .fails(2, "matches empty text");
    world
        .run(&["policy", "set", "redact.paths", "customer.ssn"])
        .fails(2, "not a path in an entry");
    assert_eq!(world.count(""), 0);
}

#[test]
fn a_policy_set_during_an_import_applies_to_the_rest_of_it() {
    let world = World::new();
    let mut import = spawn(&mut world.command(&["import", "-"]));
    let mut pipe = import.stdin.take().unwrap();
    pipe.write_all(b"{\"action\":\"a\",\"pin\":\"early\"}\n")
        .unwrap();
    eventually("the first entry", || world.count("") == 1);
    world.run(&["policy", "set", "redact.keys", "pin"]).ok();
    pipe.write_all(b"{\"action\":\"a\",\"pin\":\"late\"}\n")
        .unwrap();
    drop(pipe);
    finish(import).ok();
    assert_eq!(world.show(3)["metadata"]["pin"], "***");
}

#[test]
fn a_secret_loses_nothing_around_it_and_what_only_names_one_stays() {
    let record = |secret: &str| {
        json!({
            "texts": {
                "a": format!("SET PASSWORD = PASSWORD('{secret}'); update u set password = crypt('{secret}', salt)"),
                "b": format!("mysql -fp{secret}; curl -s4u a:{secret} h"),
                "c": format!("git config --global github.token {secret}"),
                "d": "docker build --secret id=npm,src=a .; find / -name mysql -print",
            },
            "glued": (["SECRET", "SuperSecret", "my_password"].map(|word| {
                format!("mysql -uroot -p{} payroll", if secret == "***" { secret } else { word })
            })),
            "keyMaterial": secret,
            "secret_keys": secret,
            "publicKeyMaterial": "c3NoLXJzYQ",
            "vault": [{"auth": {"token/": {"type": "token"}}, "secret": {"kv/": {"type": "kv"}}}, {"secret": {"lease_id": "db/1"}}],
        })
    };
    let world = World::new();
    let form = json!({"pwd": ["hunter2"], "pass": ["login", "logout"]});
    let entry = json!({"action": "a", "metadata": record("hunter2"), "after": form});
    world.import(entry.to_string());
    let stored = world.run(&["search", "action:a", "--json"]).ok().json();
    assert_eq!(stored["metadata"], record("***"));
    assert_eq!(
        stored["after"],
        json!({"pwd": "***", "pass": ["login", "logout"]})
    );
}

#[test]
fn a_secret_with_spaces_is_masked_whole_in_a_title_that_has_no_execve_line() {
    let world = World::new();
    let titles = [
        (
            "tool --password correct horse staple -v",
            "tool --password *** -v",
        ),
        (
            "sshpass -p correct horse ssh db-1",
            "sshpass -p *** ssh db-1",
        ),
        (
            "env DB_PASSWORD=correct horse /bin/rm x",
            "env DB_PASSWORD=*** /bin/rm x",
        ),
        (
            "tool https://a:staple@h/ main",
            "tool https://a:***@h/ main",
        ),
    ];
    let event = |(serial, (title, _)): (usize, &(&str, &str))| {
        let stamp = format!("msg=audit(03/24/2026 09:15:1{serial}.123:{serial}) :");
        format!(
            "----\ntype=PROCTITLE {stamp} proctitle={title} \n\
             type=SYSCALL {stamp} syscall=openat success=yes auid=mira uid=root\n"
        )
    };
    world.import(titles.iter().enumerate().map(event).collect::<String>());
    let entries = world.search("source:auditd");
    let messages = entries.iter().rev().map(|entry| &entry["message"]);
    assert_eq!(
        messages.collect::<Vec<_>>(),
        titles.map(|(_, masked)| masked)
    );
    let stored = json!(entries).to_string();
    assert!(!stored.contains("horse") && !stored.contains("staple"));
}
