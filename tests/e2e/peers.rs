//! Against programs that we did not write. `.ci/run` installs them, and names their Python.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::receiver::{Answer, Receiver};
use crate::support::sending::{Running, column};
use crate::support::serving::Caller;
use crate::support::{World, eventually, lines, run};

pub fn python(world: &World, script: &str, arguments: &[&str]) -> std::process::Command {
    let python = std::env::var("AUDITTY_PYTHON")
        .expect("AUDITTY_PYTHON must name a Python with tests/peers/requirements.txt");
    world.program(
        python,
        &[
            &[&format!("{}/tests/peers/{script}", env!("CARGO_MANIFEST_DIR"))[..]],
            arguments,
        ]
        .concat(),
    )
}

/// A world with a private authority, and a certificate from it for `localhost`.
fn with_certificates() -> World {
    let world = World::new().sending("ca_file = \"ca.pem\"\nretry_schedule = [\"100ms\"]");
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE -CA ca.pem -CAkey ca.key";
    let script = format!(
        "{request} -subj /CN=authority -keyout ca.key -out ca.pem && {request} -subj /CN=localhost -keyout key.pem -out cert.pem {leaf}"
    );
    run(&mut world.shell(&script), b"").ok();
    world
}

fn serve(world: &World, mode: &str) -> (Running, String) {
    let server = Running(
        python(world, "servers.py", &[mode])
            .stdout(world.log_file(mode))
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("its port", || world.read(mode).contains('\n'));
    (server, world.read(mode).trim().into())
}

fn mails(world: &World, mode: &str) -> Vec<Value> {
    world
        .read(mode)
        .lines()
        .skip(1)
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
#[ignore = "needs standardwebhooks and cloudevents"]
fn the_reference_libraries_accept_our_signatures_and_envelopes() {
    let world = World::new().sending("");
    let receiver = Receiver::ok();
    let old = world.hook("native", &receiver, "")["secret"].take();
    let new = world.does("webhook rotate native")["secret"].take();
    world.hook(
        "batched",
        &receiver,
        &format!("--format cloudevents --batch 2 --secret {new}"),
    );
    world.happen(lines([
        json!({"action": "step.a", "resource": "x\ny"}),
        json!({"action": "step.b", "message": "東京\u{0}"}),
    ]));
    let _worker = world.worker();
    let requests = receiver.gets(3);
    let check = |secret: &Value, batched: bool, suffix: &str| {
        let chosen = requests
            .iter()
            .filter(|request| request.body.starts_with('[') == batched);
        let input = lines(chosen.map(|request| json!({"secret": secret, "headers": request.headers, "body": request.body.clone() + suffix})));
        run(
            &mut python(&world, "check_request.py", &[]),
            input.as_bytes(),
        )
    };
    assert_eq!(
        check(&new, true, "").ok().stdout,
        "dev.auditty.step.a\ndev.auditty.step.b\n"
    );
    assert_eq!(
        [&old, &new].map(|secret| check(secret, false, "").ok().stdout.lines().count()),
        [2, 2]
    );
    check(&old, true, "").fails(1, "No matching signature");
    check(&new, false, " ").fails(1, "No matching signature");
}

#[test]
#[ignore = "needs Python and openssl"]
fn https_needs_a_trusted_certificate_and_a_private_authority_can_be_configured() {
    let world = with_certificates();
    let (_server, port) = serve(&world, "https");
    world.does(&format!("webhook add ops https://localhost:{port}/hook"));
    world.does(&format!(
        "webhook add misnamed https://127.0.0.1:{port}/hook"
    ));
    assert_eq!(world.does("webhook test ops")["status"], 204);
    assert!(
        world
            .type_in("webhook test misnamed")
            .exits(1)
            .stdout
            .contains("certificate")
    );
    let world = world.sending("");
    assert!(
        world
            .type_in("webhook test ops")
            .exits(1)
            .stdout
            .contains("certificate")
    );
    world
        .sending("ca_file = \"key.pem\"")
        .type_in("worker")
        .fails(2, "holds no certificate");
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn mail_goes_over_tls_with_a_login_and_never_falls_back_to_plain_text() {
    let world = with_certificates();
    let servers = ["starttls", "tls", "plain"].map(|mode| serve(&world, mode));
    let add = |name: &str, server: usize, options: &str| {
        let port = &servers[server].1;
        world.does(&format!("channel add {name} --type email --smtp-host localhost --smtp-port {port} --from audit@example.com {options}"));
        world.type_in(&format!("channel test {name}"))
    };
    add(
        "good",
        0,
        "--to a@example.com --smtp-user ops --smtp-password hunter2",
    )
    .ok();
    add("implicit", 1, "--to a@example.com --tls tls").ok();
    assert!(
        add(
            "wrong",
            0,
            "--to a@example.com --smtp-user ops --smtp-password guess"
        )
        .exits(1)
        .stdout
        .contains("535")
    );
    assert!(
        add("downgraded", 2, "--to a@example.com")
            .exits(1)
            .stdout
            .contains("does not offer STARTTLS")
    );
    assert!(
        add("nobody", 2, "--to gone@example.com --tls none")
            .exits(1)
            .stdout
            .contains("550 no such user")
    );
    assert!(
        add("some", 2, "--to gone@example.com b@example.com --tls none")
            .ok()
            .stdout
            .contains("not taken for gone@example.com")
    );
    assert_eq!(
        ["starttls", "tls", "plain"].map(|mode| column(&mails(&world, mode), "to")),
        ["a", "a", "b"].map(|user| [json!([format!("{user}@example.com")])])
    );
    let world = world.sending("");
    assert!(
        world
            .type_in("channel test good")
            .exits(1)
            .stdout
            .contains("certificate")
    );
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn alerts_and_exhausted_retries_are_mailed_and_text_adds_no_header() {
    let world = with_certificates();
    let (_server, port) = serve(&world, "starttls");
    world.does(&format!("channel add mail --type email --smtp-host localhost --smtp-port {port} --smtp-user ops --smtp-password hunter2 --from audit@example.com --to a@example.com b@example.com"));
    world.does("rule add later --query action:bad --group-by host --channel mail");
    world.does("webhook add dead http://127.0.0.1:1/ --events 'step.*'");
    let _worker = world.worker();
    world.happen(lines([json!({"action": "bad", "host": format!("x\r\nBcc: y@example.test {}", "é".repeat(2000)), "message": "\r\n.\r\nQUIT"})]));
    world.until_count("delivery list --status delivered", 1);
    world.happen(crate::support::numbered(3));
    world.until_count("delivery list --status failed", 3);
    world.settles();

    let [first, second, exhausted] = &mails(&world, "starttls")[..] else {
        panic!("{}", world.read("starttls"))
    };
    assert!(
        first["taken"] == false
            && first["headers"] == second["headers"]
            && second["headers"]["message-id"].is_string()
    );
    assert!(
        second["to"] == json!(["a@example.com", "b@example.com"])
            && second["headers"].get("bcc").is_none()
    );
    assert!(
        second["headers"]["subject"]
            .as_str()
            .unwrap()
            .ends_with("éé…")
            && second["text"].as_str().unwrap().contains("QUIT")
    );
    assert_eq!(
        exhausted["headers"]["subject"],
        "[high] Retries exhausted: dead"
    );
}

#[test]
#[ignore = "needs Prometheus"]
fn a_metric_rule_fires_after_its_time_and_a_lost_prometheus_resolves_nothing() {
    let target = Receiver::ok();
    let report = |free: u8| {
        target.answer(Answer::With(
            200,
            "Content-Type: text/plain; version=0.0.4\r\n",
            format!("disk_free{{disk=\"a\"}} {free}\n").into(),
        ))
    };
    report(1);
    let port = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let world = World::new().sending(&format!(
        "[prometheus]\nurl = \"http://127.0.0.1:{port}\"\ninterval = \"200ms\""
    ));
    let scrape = json!({"global": {"scrape_interval": "500ms"}, "scrape_configs": [{"job_name": "disks", "static_configs": [{"targets": [format!("127.0.0.1:{}", target.port)]}]}]});
    world.write("prometheus.yml", scrape.to_string());
    let flags = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        &format!("--web.listen-address=127.0.0.1:{port}"),
    ];
    let start = || {
        Running::start(
            &mut world.program("prometheus", &flags),
            world.log_file("prometheus.log"),
        )
    };
    let prometheus = start();
    world.does("rule add full --promql 'disk_free < 10' --for 1s");
    world.does("rule add patient --promql 'disk_free < 10' --for 1h");
    let _workers = [world.worker(), world.worker()];

    let alerts = world.until("alert list", |list| {
        list.iter()
            .any(|alert| alert["occurrences"].as_u64() > Some(2))
    });
    assert!(
        alerts.len() == 1
            && alerts[0]["rule"] == "full"
            && alerts[0]["group"]
                .as_str()
                .unwrap()
                .starts_with("disk=a, instance="),
        "{alerts:?}"
    );
    world
        .type_in("rule add broken --promql 'up =='")
        .fails(2, "parse error");
    world.until("rule test full --since 2m", |fired| fired.len() == 1);
    world.type_in("rule test full").ok();

    prometheus.stop();
    world.until("rule list", |rules| {
        rules.iter().all(|rule| {
            rule["state"] == "error" && rule["error"].as_str().unwrap().contains("unreachable")
        })
    });
    assert!(
        world
            .type_in("doctor")
            .exits(1)
            .stdout
            .contains("unreachable")
            && world.lists("alert list")[0]["state"] == "firing"
    );
    report(50);
    let _prometheus = start();
    assert_eq!(
        world
            .until("alert list", |list| list[0]["state"] == "resolved")
            .len(),
        1
    );
    assert_eq!(
        column(&world.lists("rule list"), "state"),
        ["quiet", "quiet"]
    );
}

#[test]
#[ignore = "needs openssl"]
fn the_server_speaks_tls_and_a_client_checks_its_certificate() {
    let world = with_certificates();
    let server = world.serve_with(&[
        "--listen",
        "127.0.0.1:0",
        "--tls-cert",
        "cert.pem",
        "--tls-key",
        "key.pem",
    ]);
    let mut admin = server.caller(&world.token("admin"));
    admin.url = admin.url.replace("127.0.0.1", "localhost");
    admin
        .type_in(&world, "log step.take")
        .fails(3, "certificate");
    run(
        admin
            .command(&world, "log step.take")
            .env("SSL_CERT_FILE", "ca.pem"),
        b"",
    )
    .ok();
    assert_eq!(world.count("action:step.take"), 1);
}

#[test]
#[ignore = "needs Alertmanager"]
fn alertmanager_fires_and_resolves_alerts_and_its_repeats_change_nothing() {
    let world = World::new();
    let server = world.serve();
    let token = world.token("prometheus --permissions monitoring.manage");
    let webhook = json!({"url": format!("{}/v1/orgs/default/alertmanager", server.url), "http_config": {"authorization": {"credentials": token}}});
    let route = json!({"receiver": "auditty", "group_wait": "0s", "group_interval": "1s", "repeat_interval": "1s"});
    world.write(
        "config.yml",
        json!({"route": route, "receivers": [{"name": "auditty", "webhook_configs": [webhook]}]})
            .to_string(),
    );
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let flags = [
        "--config.file=config.yml",
        "--storage.path=am",
        "--cluster.listen-address=",
        &format!("--web.listen-address={address}"),
    ];
    let _alertmanager = Running::start(
        &mut world.program("prometheus-alertmanager", &flags),
        world.log_file("am.log"),
    );
    let prometheus = Caller {
        url: format!("http://{address}"),
        token: String::new(),
    };
    let report = |end: chrono::DateTime<chrono::Utc>| {
        let alerts = json!([{
            "labels": {"alertname": "DiskFull", "severity": "critical", "instance": "db-1"}, "annotations": {"summary": "2% left"},
            "startsAt": "2026-03-01T12:00:00Z", "endsAt": end,
        }]);
        let post = || {
            prometheus.try_send(
                "POST",
                "/api/v2/alerts",
                &[("content-type", "application/json")],
                alerts.to_string(),
            )
        };
        eventually("Alertmanager", || {
            post().is_ok_and(|response| response.status == 200)
        });
    };
    report(chrono::Utc::now() + chrono::Duration::hours(1));
    eventually("a repeat", || world.count("kind:request status:200") >= 2);
    let [alert] = &world.lists("alert list")[..] else {
        panic!("not one alert")
    };
    assert_eq!(
        json!([
            alert["rule"],
            alert["severity"],
            alert["group"],
            alert["state"]
        ]),
        json!(["DiskFull", "critical", "instance=db-1", "firing"])
    );
    assert!(
        world
            .type_in("inbox list --json")
            .ok()
            .stdout
            .contains("2% left")
    );
    report(chrono::Utc::now());
    world.until("alert list", |list| column(list, "state") == ["resolved"]);
}

#[test]
#[ignore = "needs openapi-spec-validator and openapi-python-client"]
fn the_openapi_document_is_valid_and_a_client_generated_from_it_works() {
    let world = World::new();
    let server = world.serve();
    let token = world.member("admin", "--role admin");
    world.write("openapi.json", server.caller("").get("/openapi.json").text);
    run(
        &mut python(
            &world,
            "check_openapi.py",
            &["openapi.json", &server.url, &token],
        ),
        b"",
    )
    .ok();
    assert_eq!(world.lists("hold list")[0]["name"], "case-1");
}
