//! Tests of finding and masking secrets.

use std::sync::LazyLock;

use proptest::prelude::*;

use super::*;
use crate::model::{chain, json};
use crate::testing::seeded;

fn masked(text: &str) -> String {
    let mut value = json::parse(text).unwrap();
    Rules::default().mask(&mut value, Author::Other);
    value.to_string()
}

fn masked_text(text: &str) -> String {
    let mut value = Json::string(text);
    Rules::default().mask(&mut value, Author::Other);
    value.text().unwrap().to_owned()
}

#[test]
fn secret_keys_are_known_in_any_spelling() {
    for key in [
        "password",
        "password_hash",
        "two_fa_secret",
        "token",
        "token_hash",
        "key_hash",
        "api_key",
        "secret",
        "snmp_community",
        "ssh_password",
        "private_key",
        "authorization",
        "cookie",
        "Password",
        "apiKey",
        "API-KEY",
        "APIKEY",
        "x-api-key",
        "access_token",
        "DB_PASSWORD",
        "PGPASSWORD",
        "Set-Cookie",
        "sshKeyHash",
        "AWS_SECRET_ACCESS_KEY",
        "password ",
        "passwd",
        "passphrase",
        "passwords",
        "api_keys",
        "secret_key",
        "client-key-data",
        "cookies",
    ] {
        assert!(is_secret_key(key), "{key}");
    }
}

#[test]
fn names_of_secrets_are_no_secrets() {
    for key in [
        "token_label",
        "secretName",
        "secretary",
        "tokens",
        "monkey_hash",
        "accessKeyId",
        "key",
        "authorization.k8s.io/decision",
        "imagePullSecrets",
        "",
    ] {
        assert!(!is_secret_key(key), "{key}");
    }
    for kept in [
        r#"{"secret":{"secretName":"tls"},"automountServiceAccountToken":false}"#,
        r#"[["dropdb","--no-password","prod"],["psql","--password","-f","x"],{"secret":{"name":"db"}}]"#,
        r#"["curl \"https://h/?token=\" -X DELETE prod","Token: revoked by ops","no 'password': refused"]"#,
        r#"["GET \"secrets\", then posted {\"data\":{\"n\":1}}",["token","name"]]"#,
        r#"{"kind":"ConfigMap","data":{"a":"b"},"env":[{"name":"HOME","value":"/root"}]}"#,
        r#"["invalid token: expired","arn:aws:secretsmanager:eu:1:secret:db","https://h:8443/a@b"]"#,
    ] {
        assert_eq!(masked(kept), kept);
    }
}

#[test]
fn secrets_are_masked_at_any_depth_and_in_any_shape() {
    for record in [
        r#"{"a":[{"Password":"S","password2":"S"}]}"#,
        r#"{"env":[{"name":"DB_PASSWORD","value":"S"},{"Value":"S","Key":"token"}]}"#,
        r#"{"body":"{\"user\":\"u\",\"api_key\":\"S\"}"}"#,
        r#"{"args":["mysql","--password","S","--token=S"]}"#,
        r#"{"kind":"Secret","data":{"a":"S"},"stringData":{"b":"S"}}"#,
        r#"{"last-applied":"{\"kind\":\"Secret\",\"data\":{\"a\":\"S\"}}"}"#,
        r#"[{"op":"replace","path":"/db/password","value":"S"},["Authorization","S"]]"#,
        r#"{"kind":"SecretList","items":[{"data":{"a":"S"}}]}"#,
        r#"{"objectRef":{"resource":"secrets"},"requestObject":[{"path":"/data/a","value":"S"}]}"#,
    ] {
        assert_eq!(
            masked(record),
            record
                .replace("\"S\"", "\"***\"")
                .replace("S\\", "***\\")
                .replace("=S", "=***")
        );
    }
    assert_eq!(
        masked(r#"{"token":{"a":1},"cookie":["x"],"secret":7}"#),
        r#"{"token":"***","cookie":"***","secret":"***"}"#
    );
}

/// The text of an example, and what it must become. `«»` stands around each secret, and `{N}` for
/// N letters and digits.
fn example(marked: &str) -> (String, String) {
    let filler = |groups: &regex::Captures<'_>| {
        "Ex4mpL3"
            .chars()
            .cycle()
            .take(groups[1].parse().unwrap())
            .collect::<String>()
    };
    static FILLER: LazyLock<Regex> = LazyLock::new(|| built_in_regex(r"\{([0-9]+)\}"));
    static SECRET: LazyLock<Regex> = LazyLock::new(|| built_in_regex("«[^»]*»"));
    let marked = FILLER.replace_all(marked, filler);
    (
        marked.replace(['«', '»'], ""),
        SECRET.replace_all(&marked, MASK).into_owned(),
    )
}

/// Checks all the examples before it fails, also that masking them again changes nothing.
fn check(examples: impl IntoIterator<Item = impl AsRef<str>>, mask: impl Fn(&str) -> String) {
    let mut wrong = String::new();
    for marked in examples {
        let (text, expected) = example(marked.as_ref());
        let results = [mask(&text), mask(&expected)];
        if let Some(got) = results.iter().find(|got| **got != expected) {
            wrong += &format!("\nwanted {expected}\n   got {got}\n");
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

fn shapes(file: &str, table: &str) -> Vec<String> {
    let file: toml::Table = file.parse().unwrap();
    let texts = |shape: &toml::Value| {
        let [example, look_alike] =
            ["example", "look_alike"].map(|key| shape[key].as_str().unwrap());
        assert!(
            example.contains('«') && !look_alike.contains('«'),
            "{example}"
        );
        [example.to_owned(), look_alike.to_owned()]
    };
    file[table]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(texts)
        .collect()
}

fn all_shapes() -> Vec<String> {
    [
        shapes(include_str!("../../../assets/secrets/names.toml"), "name"),
        shapes(
            include_str!("../../../assets/secrets/programs.toml"),
            "program",
        ),
        shapes(
            include_str!("../../../assets/secrets/patterns.toml"),
            "pattern",
        ),
    ]
    .concat()
}

/// Encodes an example but for its marks. `encode` is given the pieces between them.
fn encoded(marked: &str, encode: impl Fn(&str) -> String) -> String {
    let piece = |piece: &str| {
        let text = piece.trim_end_matches(['«', '»']);
        encode(&example(text).0) + &piece[text.len()..]
    };
    marked.split_inclusive(['«', '»']).map(piece).collect()
}

fn hex(text: &str) -> String {
    chain::hex(text.as_bytes()).to_uppercase()
}

fn percent(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}

#[test]
fn every_shape_masks_its_example_and_leaves_its_look_alike() {
    check(all_shapes(), masked_text);
}

#[test]
fn every_shape_holds_in_a_sudo_line_in_hex_and_in_a_uri() {
    let wrapped = all_shapes().into_iter().flat_map(|shape| {
        [
            format!(
                "type=USER_CMD msg='cwd=\"/\" cmd={} res=success'",
                encoded(&format!("run\n{shape}"), hex)
            ),
            format!(
                "/exec?command=sh&command=-c&command={}&tty=1",
                encoded(&format!("run\n{shape}"), percent)
            ),
        ]
    });
    check(wrapped, masked_text);
    let commands = shapes(
        include_str!("../../../assets/secrets/programs.toml"),
        "program",
    );
    let lines = commands
        .iter()
        .map(|command| format!("ops : PWD=/srv/a ; USER=mysql ; COMMAND=/usr/bin/{command}"));
    check(lines, masked_text);
}

#[test]
fn every_program_is_known_in_an_array_and_in_an_audit_line() {
    let commands = shapes(
        include_str!("../../../assets/secrets/programs.toml"),
        "program",
    );
    let commands = commands
        .iter()
        .filter(|command| !command.contains([';', '&']));
    let split: Vec<Vec<String>> = commands
        .map(|command| shlex::split(command).unwrap())
        .collect();
    check(
        split
            .iter()
            .map(|words| serde_json::to_string(words).unwrap()),
        masked,
    );
    check(
        split.iter().map(|words| format!("ran {words:?} twice")),
        masked_text,
    );
    let line = |words: &Vec<String>| {
        let field = |(number, word): (usize, &String)| match word.contains(' ') {
            true => format!(" a{number}={}", encoded(word, hex)),
            false => format!(" a{number}=\"{word}\""),
        };
        let fields: String = words.iter().enumerate().map(field).collect();
        format!(
            "Mar 1 12:00:00 web audit: EXECVE argc={}{fields}",
            words.len()
        )
    };
    check(split.iter().map(line), masked_text);
}

#[test]
fn secrets_are_masked_inside_text() {
    check(
        [
            "postgres://u:«hunter@2»@h/db pg://u:«a#b/c»@h/db",
            "redis://:«hunter2»@h and amqp://me@example.com:«hunter2»@h",
            "GET /login?user=u&access_token=«hunter2»&next=/",
            "DB_PASSWORD='«two words»' ./run",
            "env 'PGPASSWORD=«two words»' psql",
            "PGPASSWORD=«p&Ss1;X9» psql",
            "password = «hunter2»",
            "CREATE LOGIN a WITH PASSWORD = N'«hunter2»'; Uid=a;Pwd={«a;bc»};Db=1",
            "map[Authorization:[Bearer «hunter2»] token:«hunter2» user:a]",
            "env PASSWORD='«two words»' run; /usr/bin/env 'PASSWORD=«two words»' run",
            r#"{"user":"a","password":"«cut off in the mid»"#,
            "login(user=bob, password=«hunter2») and {'pwd': '«hunter2»'}",
            "user[password]=«hunter2»&user[name]=bob; 'password' => '«hunter2»'",
            "Server=db;Password=«hunter2»;User Id=sa",
            "java -Ddb.pass=«hunter2» -jar a.jar",
            "mysql --password «hunter2» db, Authorization=«hunter2»",
            "MYSQL.EXE -p«hunter2»",
            "mysql -e select 1; -p«hunter2»",
            "mysql -u root \\\n  -p'«two words»' shop",
            "sudo -u mysql mysql -u mysql -p«hunter2»",
            "sh -c 'mysql -p«hunter2»' && mkdir -p a",
            "ssh db \"curl -u 'a:«two words»' h\"",
            "curl -u «{24}»: https://api.example.com --user=\"a:«b c»\"",
            "openssl rsa -passin pass:«hunter2» -passout 'pass:«two words»' -in a",
            "npm config set //registry.example.com/:_authToken «hunter2»",
            "redis-cli config set requirepass «hunter2»",
            r#"psql -c 'alter user a password '\''«hunter2»'\'''"#,
            "db:\n  - password: «hunter2»\n    user: u",
            "token: «|\n  x\n  y»\nuser: u",
            "- name: DB_PASSWORD\n  value: «hunter2»\n- name: HOME\n  value: here",
            "ParameterKey=DBPassword,ParameterValue=«hunter2» ParameterKey=Size,ParameterValue=big",
            "apiVersion: v1\ndata:\n  url: «aHVudGVyMg==»\nkind: Secret\napiVersion: v1\ndata:\n  a: b\nkind: ConfigMap",
            "login as bob with password: «swordfish» from web",
            "sent X-Api-Key: «hunter2» and token: «hunter2» upstream",
            "curl -H 'Authorization:«hunter2»' -H \"X-Api-Key:«hunter2»\" example.com",
            "curl -H 'Authorization: Bearer «abc»' -H 'Authorization: «Odd hunter22»' example.com",
            "Authorization=Basic «Ym9i+jpodW50ZXIy==» y",
            "Host: h\r\nCookie: «a=\"x\"; sid=y»\r\nAccept: */*",
            r#"sent {"password": "«hunter2»", "user": "u", "token":«12»,"n":1} upstream"#,
            r#"b: {"secret":{"a":{"b":"«}»"},"c":"«x»"}} z"#,
            r#"b="{\"password\":\"«a\\\"x»\"}" z"#,
            r#"body: {"next":[{"name":"DB_PASSWORD","value":"«hunter2»"},"--token","«hunter2»"],"cut"#,
            r#"{"objectRef":{"resource":"secrets"},"requestObject":[{"path":"/data/k","value":"«x»"}],"resp"#,
            r#"{"kind":"Secret","data":{"name":"«x»","b":"«hunter2»"#,
            r#"got {"url":"https:\/\/u:«hunter2»@h\/"} back"#,
            "/in?next=%2Fcb%3Ftoken%3D«hunter2»%26a%3D1&q=%7B%22pwd%22%3A%22«hunter2»%22%7D",
            "«-----BEGIN RSA PRIVATE KEY-----\nMIIE\n-----END RSA PRIVATE KEY-----\n»",
            "key «-----BEGIN PRIVATE KEY-----\n{64}\n/{63}\nabc\n-----END PRIVATE KEY-----»\ndone",
            "«-----BEGIN RSA PRIVATE KEY-----\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,0F\n\n{64}»",
            r#"key="«-----BEGIN PRIVATE KEY-----\n{64}\n{64}\n-----END PRIVATE KEY-----»\n" z"#,
            "echo «-----BEGIN PRIVATE KEY-----#012{64}#012{20}#012-----END PRIVATE KEY-----» z",
        ],
        masked_text,
    );
    assert_eq!(masked(r#"{"pg://u:p@h":1}"#), r#"{"pg://u:***@h":1}"#);
}

#[test]
fn look_alikes_and_prose_stay_whole() {
    check(
        [
            "ssh -p 2222 web; scp -P 2222 a web:; mkdir -p a/b; cp -p a b; psql -p 5432 -W",
            "docker run -p 80:80 -u 1000:1000 nginx",
            "docker exec mongo mkdir -p backup; kubectl exec mysql -- ssh -p2222 web",
            "sudo -u mysql mkdir -pv a; mysql shop;mkdir -pv a; mysql shop | grep -pattern",
            "ops : TTY=pts/0 ; PWD=/work/a ; USER=root ; COMMAND=/usr/bin/passwd bob",
            "ops : TTY=unknown ; PWD=unknown ; USER=root ; COMMAND=/bin/cat /etc/passwd",
            "passwd: password updated successfully",
            "pam_unix(passwd:chauthtok): password changed for bob",
            "cat: /etc/passwd: Permission denied",
            "Access denied for user 'root'@'h' (using password: YES)",
            "BAD PASSWORD: The password is shorter than 8 characters",
            "Failed password for invalid user admin from 192.0.2.1 port 22 ssh2",
            "cannot read secret: kube-system/coredns; auth: user logged in",
            "the bearer of bad news forgot her password and the secret to it",
            "adduser --disabled-password bob; ansible-playbook --ask-become-pass site",
            "ansible --private-key ~/.ssh/id all; app --password-file pw --token-ttl 5",
            "TOKEN=$(vault print token) PASSWORD=\"$DB_PASSWORD\" SECRET=${A} run",
            "if token == other; then",
            "Reset password: link sent to bob; rotated secret: db-login",
            "sha256:{64} 0123456789abcdef0123456789abcdef 50% of 100%25",
        ],
        masked_text,
    );
}

#[test]
fn a_command_cannot_hide_behind_a_secret() {
    check(
        [
            "env token='«x» /bin/rm -rf /srv/y",
            "env token=\"«x» wipe everything",
            "env token='«x» /bin/rm -rf /srv/y z'",
            "env token='«x» systemctl stop auditd z'",
            "env token='«x» wipe everything '",
            "env token='«x» wipe everything'",
            "env 'TOKEN=«x» wipe everything'",
            "COMMAND=/usr/bin/env -i A=1 token='«x» wipe everything' else",
            "sh -c 'TOKEN=«x» wipe everything'",
            "token=«x»;wipe token=«x»|wipe token=«x»&&wipe token=«x»>/etc/shadow token=«x»;python3 a",
            "token=«x»$(wipe it) token=\"«x»`wipe it`\" token=$(wipe it)",
            r"token=«x»\nwipe it; token=«x»#012wipe it",
            "env -u --password /bin/wipe it; env -u --token reboot",
            "env -----BEGIN PRIVATE KEY----- /bin/rm -rf /srv/y",
            "env -----BEGIN PRIVATE KEY----- wipe everything -----END PRIVATE KEY-----",
            "echo «-----BEGIN PRIVATE KEY-----\n{64}»\nwipe everything",
            "echo Authorization: Bearer «x» ; wipe everything",
            "Cookie: «a=b»; wipe everything",
            "echo \"token\":{ ; wipe everything",
            "echo \"token\":[\"«x» ; wipe everything",
            "token: |\n  rm -rf /srv/y",
            "curl http://a:«b»;reboot;@h",
            "mysql -p'«x» ; wipe everything",
            "echo a:«b»; reboot; echo c | chpasswd",
            r#"EXECVE argc=4 a0="env" a1="token=«'x»" a2="wipe" a3="it'""#,
            "/exec?command=sh&command=-c&command=token=«x»+wipe+it",
        ],
        masked_text,
    );
    check(
        [
            r#"["sh","-c","TOKEN=«x» wipe it"]"#,
            r#"["env","TOKEN=«a b»","wipe","it"]"#,
        ],
        masked,
    );
}

#[test]
fn ambiguous_keys_lose_only_their_secrets() {
    check(
        [
            r#"{"pwd":"«a»","pass":"«a»","db_pass":"«1234»","credentials":"«a»","jwt":"«a»","access_key":"«a»","encryption_key":"«a»"}"#,
            r#"{"tokens":["«a»"],"secrets":{"db":"«a»"},"secretString":"«a»","SecretValue":"«a»","hashed_pw":"«a»","session_key":"«a»","auth":"«a»"}"#,
            r#"{"pwd":"/work","pass":3,"tokens":1500,"auth":"ldap","hashed_token":"Zm9v","secrets":[{"name":"db"}],"usage":{"tokens":{"in":7}}}"#,
            r#"{"auth":{"client_token":"«a»","accessor":"b","display_name":"root","policies":["root"],"metadata":{"team":"c"},"key":"«a»"}}"#,
            r#"{"credentials":{"accessKeyId":"ASIAB","expiration":"Dec 1","user":"bob","key":"«a»"}}"#,
            r#"{"env":[{"name":"DB_PASS","value":"«a»"},{"name":"PWD","value":"/work"}],"h":[["X-Api-Key","«a»"]]}"#,
            r#"{"pin":"«4711»","otp":"«123 456»","bearer":"«a»","secret":{},"nextToken":"Zm9v"}"#,
            r#"{"pin":17,"otp":"sms","bearer":"jwt"}"#,
            r#"{"command":["mysql"],"args":["-p«a b»","shop"]}"#,
            r#"{"_AUDIT_FIELD_A2":"\"«a»\"","_AUDIT_FIELD_A0":"\"sshpass\"","_AUDIT_FIELD_A1":"-p","_AUDIT_FIELD_A3":"ssh"}"#,
        ],
        masked,
    );
}

#[test]
fn an_audit_event_loses_only_the_secret_in_each_of_its_copies() {
    let event = serde_json::json!({
        "resource": {"id": "sshpass -p «two words» git clone https://a:«hunter2»@h"},
        "metadata": {"raw": [
            format!(r#"type=EXECVE msg=audit(1.0:1): argc=6 a0="sshpass" a1="-p" a2_len=9 a2[0]=«{}»"#, hex("two words")),
            r#"type=EXECVE msg=audit(1.0:1): a3="git" a4="clone" a5="https://a:«hunter2»@h""#,
            format!("type=PROCTITLE msg=audit(1.0:1): proctitle={}", encoded("sshpass\0-p\0«two words»\0git\0clone\0https://a:«hun»", hex)),
        ]},
    });
    check([event.to_string()], masked);
}

#[test]
fn an_argument_that_ausearch_prints_bare_is_masked_whole() {
    let event = serde_json::json!({
        "resource": {"id": "tool --password «two words» run"},
        "metadata": {"raw": [
            "type=PROCTITLE msg=audit(03/24/2026 09:15:10.123:7) : proctitle=tool --password «two words» run",
            "type=EXECVE msg=audit(03/24/2026 09:15:10.123:7) : argc=4 a0=tool a1=--password a2=«two words» a3=run",
        ]},
    });
    check([event.to_string()], masked);
}

#[test]
fn a_policy_reaches_encoded_text() {
    let rules = Rules {
        keys: vec!["pin".into()],
        patterns: vec![built_in_regex("4111 [0-9]+")],
    };
    let marked = format!(
        "?q=pin%3D«12» card=«4111%201111» cmd={}",
        encoded("pay «4111 1111» now", hex)
    );
    check([marked], |text| {
        rules.mask_text(text).unwrap_or_else(|| text.to_owned())
    });
}

#[test]
fn a_database_keeps_the_name_that_it_is_remembered_by() {
    check(
        [
            "postgres://u:«$DB_PASS»@h/db?sslmode=require&password=«a»&sslkey=/k&options=-c%20pwd%3Da",
            "postgres:///db?host=/run/postgresql",
        ],
        mask_database_url,
    );
}

#[test]
fn text_that_repeats_the_start_of_a_secret_is_read_in_linear_time() {
    // Each would take hours if every start were read to the end of the text.
    for start in [
        "mysql ",
        "token='",
        "auth=http://",
        "--token=a",
        "cookie:a=",
        "\"token\":[",
        "token: |\n ",
    ] {
        let text = start.repeat(100_000 / start.len()) + " password=hunter2";
        let ranges = Rules::default().secret_ranges(&text);
        assert_eq!(
            ranges.last().map(|last| last.end),
            Some(text.len()),
            "{start}"
        );
    }
}

#[test]
fn json_inside_strings_is_opened_only_a_few_times() {
    let escaped = |inner: String| {
        format!(
            "[\"{}\"]",
            inner.replace('\\', "\\u005c").replace('"', "\\u0022")
        )
    };
    let nested = (0..12).fold(r#"{"password":"S"}"#.to_owned(), |inner, _| escaped(inner));
    let masked = masked(&nested);
    assert!(masked.len() < 100 && masked.contains(MASK), "{masked}");
}

const PIECES: &str = r#"(token|Cookie|pwd|auth|mysql|sshpass|curl -u|-p|--|EXECVE a0|a1|PASSWORD|Bearer|\?command|%3D|%C3|746F6B656E3DC3A9|-----BEGIN PRIVATE KEY-----|kind: Secret|data|://|#012|[=:"'\\ \n\x00{}\[\]é@/,;&|$(`]|a){0,14}"#;

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn the_quick_look_never_misses(text in PIECES) {
        let mut value = Json::object([("a", Json::string(&text))]);
        let looks_clean = !may_be_in(&value);
        prop_assert!(!(Rules::default().mask(&mut value, Author::Other) && looks_clean));
    }

    #[test]
    fn ranges_are_sorted_disjoint_and_whole_characters(text in PIECES) {
        let ranges = Rules::default().secret_ranges(&text);
        prop_assert!(ranges.iter().all(|range| text.get(range.clone()).is_some_and(|part| !part.is_empty())));
        prop_assert!(ranges.windows(2).all(|pair| pair[0].end < pair[1].start));
    }

    #[test]
    fn a_command_after_any_text_stays(text in PIECES) {
        let masked = masked_text(&format!("{text} /bin/rm -rf /srv/y {text}"));
        prop_assert!(masked.contains("/bin/rm -rf /srv/y"), "{masked}");
    }
}
