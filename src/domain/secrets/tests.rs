use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn masked(text: &str) -> String {
    let mut value = json::parse(text).unwrap();
    Rules::default().mask(&mut value);
    value.to_string()
}

fn masked_text(text: &str) -> String {
    let mut value = Json::string(text);
    Rules::default().mask(&mut value);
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
            record.replace("\"S\"", "\"***\"").replace("S\\", "***\\").replace("=S", "=***")
        );
    }
    assert_eq!(
        masked(r#"{"token":{"a":1},"cookie":["x"],"secret":7}"#),
        r#"{"token":"***","cookie":"***","secret":"***"}"#
    );
}

#[test]
fn secrets_are_masked_inside_text() {
    for text in [
        "postgres://u:§@h/db",
        "redis://:§@h and amqp://me@example.com:§@h",
        "GET /login?user=u&access_token=§&next=/",
        "DB_PASSWORD='§' ./run",
        "password = §",
        "mysql --password § db, Authorization=§ and > Authorization=§",
        "db:\n  - password: §\n    user: u",
        "curl -H 'Authorization:§' example.com",
        r#"body: {"secret":{§},"next":[{"name":"DB_PASSWORD","value":"§"},"--token","§"],"cut"#,
        r#"{"objectRef":{"resource":"secrets"},"requestObject":[{"path":"/data/k","value":"§"}],"resp"#,
        "curl -H 'Authorization: §' example.com",
        "Host: h\r\nCookie: §\r\nAccept: */*",
        r#"sent {"password": "§", "user": "u"} upstream"#,
        r#"{"a":"{\"token\":\"§\"}", cut off"#,
        r#"{"kind":"Secret","data":{§"#,
    ] {
        assert_eq!(masked_text(&text.replace('§', "hunter@2")), text.replace('§', MASK));
    }
    for (text, expected) in [
        ("Authorization=Bearer x y", "Authorization=*** y"),
        ("Cookie: a=\"x\"; sid=y\nHost: h", "Cookie: ***\nHost: h"),
        ("token: |\n  x\n  y\nuser: u", "token: ***\nuser: u"),
        (r#"b: {"secret":{"a":{"b":"}"},"c":"x"}} z"#, r#"b: {"secret":{***}} z"#),
        (r#"b="{\"password\":\"a\\\"x\"}" z"#, r#"b="{\"password\":\"***\"}" z"#),
        ("pg://u:a#b/c@h/db", "pg://u:***@h/db"),
    ] {
        assert_eq!(masked_text(text), expected);
    }
    assert_eq!(masked(r#"{"pg://u:p@h":1}"#), r#"{"pg://u:***@h":1}"#);
    let key = "-----BEGIN RSA PRIVATE KEY-----\nMIIE\n-----END RSA PRIVATE KEY-----\n";
    assert_eq!(masked_text(key), MASK);
    assert_eq!(masked_text(&format!("key {key}done")), "key ***\ndone");
    assert_eq!(masked_text("-----BEGIN PRIVATE KEY-----\nMIIE"), MASK);
}

#[test]
fn json_inside_strings_is_opened_only_a_few_times() {
    let escaped =
        |inner: String| format!("[\"{}\"]", inner.replace('\\', "\\u005c").replace('"', "\\u0022"));
    let nested = (0..12).fold(r#"{"password":"S"}"#.to_owned(), |inner, _| escaped(inner));
    let masked = masked(&nested);
    assert!(masked.len() < 100 && masked.contains(MASK), "{masked}");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_quick_look_never_misses(text in r#"(token|Cookie|--|[=:"'\\ \n{}\[\]é@/,]|a){0,12}"#) {
        let mut value = Json::Array(vec![Json::string(&text), Json::string("x")]);
        let looks_clean = !may_be_in(&value);
        prop_assert!(!(Rules::default().mask(&mut value) && looks_clean));
    }
}
