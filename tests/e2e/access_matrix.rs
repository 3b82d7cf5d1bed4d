//! Every operation, by every path, as every kind of caller. The expectations are written here from
//! docs/teams.md, and share nothing with the server's own table.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::World;
use crate::support::serving::{Caller, Response};

const PERMISSIONS: [(&str, &str); 14] = [
    ("view", "audit_logs.view"),
    ("export", "audit_logs.export"),
    ("write", "audit_logs.write"),
    ("purge", "audit_logs.purge"),
    ("watch", "session_recordings.view"),
    ("record", "session_recordings.write"),
    ("monitor", "monitoring.view"),
    ("manage", "monitoring.manage"),
    ("admin", "org.manage"),
    ("cases", "cases.view"),
    ("pin", "cases.write"),
    ("reviews", "reviews.view"),
    ("sign", "reviews.sign"),
    ("schedule", "reviews.manage"),
];

const ROLES: [(&str, &str); 4] = [
    ("viewer", "view monitor cases reviews"),
    (
        "auditor",
        "view monitor cases reviews export watch pin sign",
    ),
    (
        "responder",
        "view monitor cases reviews export watch pin sign write record manage",
    ),
    (
        "admin",
        "view monitor cases reviews export watch pin sign write record manage purge admin schedule",
    ),
];

/// Operations that need the same. Each list has spaces between its items.
struct Expectation {
    /// Short names of permissions, and `all-hosts` if a host-limited user is refused.
    needs: &'static str,
    routes: &'static str,
    calls: &'static str,
}

#[rustfmt::skip]
const EXPECTATIONS: &[Expectation] = &[
    Expectation {
        needs: "",
        routes: "get:notifications post:notifications/read post:notifications/{id}/read get:stream",
        calls: "own_grant orgs inbox mark_read",
    },
    Expectation {
        needs: "write",
        routes: "post:events post:/v1/logs post:/services/collector post:/services/collector/event post:/services/collector/event/1.0
            post:/services/collector/raw post:/services/collector/raw/1.0 post:/services/collector/ack",
        calls: "log import_upload begin_following store_followed heartbeat",
    },
    Expectation {
        needs: "view",
        routes: "get:/v1/audit get:audit get:audit/scim get:audit/recent get:audit/stats get:checkpoint get:audit/{seq}
            get:query get:facets post:detect get:audit/{seq}/usual",
        calls: "page tally stats count_text hint entry vocabulary saved_queries standing checkpoint verifier_keys matches new_matches
            query facets detect usual",
    },
    Expectation { needs: "view cases", routes: "get:cases get:cases/{name}", calls: "cases case cases_overview" },
    Expectation { needs: "view cases export", routes: "get:cases/{name}/export", calls: "export_case" },
    Expectation {
        needs: "view cases pin",
        routes: "post:cases patch:cases/{name} post:cases/{name}/pins post:cases/{name}/notes patch:cases/{name}/items/{item}
            delete:cases/{name}/items/{item} post:cases/{name}/close post:cases/{name}/reopen",
        calls: "open_case retitle_case pin_to_case add_case_note edit_case_note unpin_from_case close_case reopen_case",
    },
    Expectation { needs: "view all-hosts", routes: "get:audit/verify", calls: "verify" },
    Expectation { needs: "export", routes: "get:audit.csv get:audit/export", calls: "export export_evidence" },
    Expectation {
        needs: "purge all-hosts",
        routes: "post:audit/purge get:holds post:holds delete:holds/{name}",
        calls: "plan_purge purge holds add_hold release_hold",
    },
    Expectation { needs: "purge export all-hosts", routes: "", calls: "export_archive" },
    Expectation { needs: "purge view all-hosts", routes: "post:audit/erase", calls: "plan_erasure erase" },
    Expectation {
        needs: "watch",
        routes: "get:sessions get:recordings get:recordings/{id}",
        calls: "recordings check_recording_exists recording recording_watchers frame timeline screen find_in_recording grep_recordings export_recording",
    },
    Expectation { needs: "watch view", routes: "", calls: "sessions_of" },
    Expectation { needs: "record", routes: "post:recordings", calls: "import_archive note_session put_chunks end_recording
        find_desktops desktop_folder start_desktop append_desktop" },
    Expectation {
        needs: "monitor",
        routes: "get:rules get:rules/{name} get:rules-file get:alerts get:alerts/{id} get:silences get:sources get:witnesses",
        calls: "sources worker_count alerts alert rules export_rules silences witnesses",
    },
    Expectation {
        needs: "monitor all-hosts",
        routes: "get:audit/webhook-deliveries get:webhooks get:webhooks/{name} get:deliveries get:deliveries/{id}
            get:channels get:channels/{name} get:witness-key get:witnessed-logs",
        calls: "tracked_tables endpoint_reports overview deliveries delivery health witness_key witnessed_logs",
    },
    Expectation {
        needs: "view reviews all-hosts",
        routes: "get:reviews get:reviews/{name} get:reviews/{name}/groups get:reviews/{name}/report",
        calls: "reviews review review_groups review_report",
    },
    Expectation { needs: "view reviews export all-hosts", routes: "get:reviews/{name}/evidence", calls: "export_review_evidence" },
    Expectation { needs: "view sign all-hosts", routes: "post:reviews/{name}/sign", calls: "sign_review" },
    Expectation { needs: "view schedule all-hosts", routes: "post:reviews patch:reviews/{name}", calls: "add_review edit_review" },
    Expectation { needs: "schedule all-hosts", routes: "delete:reviews/{name}", calls: "remove_review" },
    Expectation { needs: "monitor view", routes: "get:event-types", calls: "event_types" },
    Expectation {
        needs: "manage",
        routes: "post:alerts/{id}/ack post:alerts/{id}/resolve post:alerts/{id}/silence post:notifications",
        calls: "notify handle_alert",
    },
    Expectation {
        needs: "manage all-hosts",
        routes: "delete:webhooks/{name} post:webhooks/{name}/test post:webhooks/{name}/enable post:webhooks/{name}/disable
            post:webhooks/{name}/rotate post:deliveries/retry post:deliveries/{id}/retry post:deliveries/{id}/redeliver
            post:channels patch:channels/{name} delete:channels/{name} post:channels/{name}/test delete:rules/{name}
            post:rules/{name}/enable post:rules/{name}/disable post:alertmanager post:silences delete:silences/{id}",
        calls: "rotate_webhook disable_webhook missed_by enable_webhook add_channel edit_channel test_endpoint remove_endpoint
            retry retry_failed redeliver remove_source set_rule_active remove_rule take_alerts add_silence remove_silence",
    },
    Expectation {
        needs: "manage export all-hosts",
        routes: "post:webhooks patch:webhooks/{name} post:webhooks/{name}/replay post:rules patch:rules/{name}
            post:rules-file post:starter-rules post:rule-imports",
        calls: "add_webhook edit_webhook replay reveal_url add_rule edit_rule apply_rules add_starter_rules import_rules",
    },
    Expectation {
        needs: "manage view all-hosts",
        routes: "post:exceptions delete:exceptions/{id} post:rule-imports/preview",
        calls: "add_exception remove_exception preview_rule_import",
    },
    Expectation { needs: "monitor view all-hosts", routes: "get:exceptions", calls: "exceptions" },
    Expectation { needs: "manage view", routes: "post:rules/{name}/test", calls: "try_rule" },
    Expectation {
        needs: "admin all-hosts",
        routes: "post:witnesses delete:witnesses/{name}
            get:users post:users patch:users/{email} delete:users/{email} get:tokens post:tokens delete:tokens/{label}
            get:policy patch:policy post:witnessed-logs post:witnessed-logs/{origin}/reset delete:witnessed-logs/{origin}",
        calls: "add_witness remove_witness
            rotate_key list_key record_break track untrack save_query remove_query policy plan_policy set_policy compact reindex add_org
            remove_org members save_member remove_member tokens add_token remove_token
            allow_witnessed_log reset_witnessed_log remove_witnessed_log replace_witness_key",
    },
];

/// The stream's queries, each with what it needs.
const STREAMS: [(&str, &str); 3] = [
    ("stream", ""),
    ("stream?q=action:none", "view"),
    ("stream?q=action:none&after=0", "view export"),
];

/// Calls that read an upload, and so have no route under `operations/`.
const SOCKET_ONLY: [&str; 2] = ["import_upload", "import_archive"];

/// Each route, with what it needs. That of a call needs what the call does.
fn expected_routes() -> Vec<(String, &'static str)> {
    let own_routes = expected(|row| row.routes).into_iter();
    let own_routes = own_routes.map(|(route, needs)| (route.to_owned(), needs));
    let operations = expected(|row| row.calls)
        .into_iter()
        .filter(|(call, _)| !SOCKET_ONLY.contains(call))
        .map(|(call, needs)| (format!("post:operations/{call}"), needs));
    own_routes.chain(operations).collect()
}

/// Each listed route or each call, with what it needs.
fn expected(part: fn(&Expectation) -> &'static str) -> Vec<(&'static str, &'static str)> {
    let of_row =
        |row: &'static Expectation| part(row).split_whitespace().map(|name| (name, row.needs));
    EXPECTATIONS.iter().flat_map(of_row).collect()
}

/// Sends `METHOD:PATH`, naming things that do not exist, so that nothing is changed.
fn request(caller: &Caller, route: &str, prefix: &str, query: &str) -> Response {
    let (method, path) = route.split_once(':').unwrap();
    let parts: Vec<_> = path
        .split('/')
        .map(|part| if part.starts_with('{') { "77777" } else { part })
        .collect();
    caller.send(
        &method.to_uppercase(),
        &format!("{prefix}{}{query}", parts.join("/")),
        "",
    )
}

fn assert_every_operation_has_an_expectation(document: &Value) {
    let mut routes = BTreeSet::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            if operation.get("security").is_none() {
                routes.insert(format!(
                    "{method}:{}",
                    path.trim_start_matches("/v1/orgs/{org}/")
                ));
            }
        }
    }
    let calls = document["x-socket-calls"]
        .as_object()
        .unwrap()
        .keys()
        .cloned()
        .collect();
    let listed_routes = expected_routes().into_iter().map(|(route, _)| route);
    let listed_calls = expected(|row| row.calls)
        .into_iter()
        .map(|(call, _)| call.to_owned());
    for (offered, listed) in [
        (routes, listed_routes.collect()),
        (calls, listed_calls.collect()),
    ] {
        let differences: Vec<_> = offered.symmetric_difference(&listed).collect();
        assert!(
            differences.is_empty(),
            "offered or expected, but not both: {differences:?}"
        );
    }
}

/// Tries the operations whose needs are `chosen`. `held` is what the caller has, in the words of
/// `Expectation::needs`.
fn try_operations(caller: &Caller, held: &str, chosen: impl Fn(&str) -> bool) {
    let is_enough = |needs: &str| {
        needs
            .split_whitespace()
            .all(|need| held.split_whitespace().any(|own| own == need))
    };
    for (route, needs) in expected_routes()
        .into_iter()
        .filter(|(_, needs)| chosen(needs))
    {
        let response = request(caller, &route, "", "");
        let statuses: &[u16] = if is_enough(needs) {
            &[200, 400, 404, 422]
        } else {
            &[403]
        };
        assert!(
            statuses.contains(&response.status),
            "{route} with {held}: {response:?}"
        );
    }
    let mut socket = caller.socket("stream");
    let calls = expected(|row| row.calls).into_iter();
    for (call, needs) in calls.filter(|(_, needs)| chosen(needs)) {
        let answer = socket.call(call, json!({}));
        assert_eq!(
            answer["error"] != "forbidden",
            is_enough(needs),
            "{call} with {held}: {answer}"
        );
    }
    for (path, needs) in STREAMS.into_iter().filter(|(_, needs)| chosen(needs)) {
        let refusal = caller.try_socket(path).err();
        assert_eq!(
            refusal,
            (!is_enough(needs)).then_some(403),
            "{path} with {held}"
        );
    }
}

fn assert_locked_out(caller: &Caller) {
    // Past ten failures a minute, 429 stands for 401.
    for (route, _) in expected_routes() {
        let response = request(caller, &route, "", "");
        let is_hec = route.contains("/services/");
        assert!(
            [if is_hec { 403 } else { 401 }, 429].contains(&response.status),
            "{route}: {response:?}"
        );
    }
    for (path, _) in STREAMS {
        assert!(
            matches!(caller.try_socket(path).err(), Some(401 | 429)),
            "{path}"
        );
    }
}

#[test]
fn every_operation_needs_the_same_on_every_path_and_ends_with_its_holder() {
    let world = World::new();
    world.does("org add rival");
    let server = world.serve();
    assert_every_operation_has_an_expectation(&server.caller("").get("/openapi.json").is(200));

    for (role, held) in ROLES {
        let member = server.caller(&world.member(role, &format!("--role {role}")));
        try_operations(&member, &format!("{held} all-hosts"), |_| true);
    }
    let limited = server.caller(&world.member("limited", "--role admin --hosts 'web-*'"));
    try_operations(&limited, ROLES[3].1, |_| true);

    // What is listed is enough, and nothing stands in for any part of it.
    let owner = server.caller(&world.member("owner", "--role admin"));
    let for_colleague = |label: &str, held: &[&str]| {
        let permissions = PERMISSIONS.iter().filter(|(short, _)| held.contains(short));
        let names: Vec<_> = permissions.map(|(_, name)| name).collect();
        let new = json!({"label": label, "user": "admin@example.com", "permissions": names});
        server.caller(owner.post("tokens", new).is(201)["token"].as_str().unwrap())
    };
    for row in EXPECTATIONS.iter().filter(|row| !row.needs.is_empty()) {
        let held: Vec<_> = row.needs.split_whitespace().collect();
        try_operations(&for_colleague(row.needs, &held), row.needs, |needs| {
            needs == row.needs
        });
    }
    for (left_out, _) in PERMISSIONS {
        let others = PERMISSIONS
            .iter()
            .map(|(short, _)| *short)
            .filter(|short| *short != left_out);
        let held: Vec<_> = others.chain(["all-hosts"]).collect();
        let caller = for_colleague(&format!("no {left_out}"), &held);
        try_operations(&caller, &held.join(" "), |needs| needs.contains(left_out));
    }

    let routes = expected_routes();
    for (route, _) in &routes {
        let refusal = request(&owner, route, "", "?colour=red").is(400);
        assert!(refusal.to_string().contains("colour"), "{route}: {refusal}");
    }
    for path in ["/healthz", "/metrics", "/openapi.json"] {
        server.caller("").get(&format!("{path}?colour=red")).is(400);
    }

    // An organisation that is not theirs looks like one that does not exist.
    let stranger = server.caller(&world.token("stranger --org rival"));
    // The earlier posts are summed up when their minute ends, which may be now.
    let count_requests = || world.count("kind:request -action:api.ingest");
    let requests = count_requests();
    for (route, _) in routes.iter().filter(|(route, _)| !route.contains(":/")) {
        let [real, unreal] = ["default", "nowhere"].map(|org| {
            let refusal = request(&stranger, route, &format!("/v1/orgs/{org}/"), "").is(403);
            refusal.to_string().replace(org, "")
        });
        assert_eq!(real, unreal, "{route}");
    }
    assert_eq!(stranger.try_socket("stream").err(), Some(403));
    assert_eq!(count_requests(), requests);

    // A removed user, and a token that they made in a colleague's name. Calls need a socket.
    let spare = for_colleague("spare", &["view"]);
    let removed = [&owner, &spare];
    let mut sockets = removed.map(|caller| caller.socket("stream?q=action:none"));
    world.does("user remove owner@example.com --yes");
    for socket in &mut sockets {
        assert!(socket.closes().contains("revoked"));
    }
    removed.into_iter().for_each(assert_locked_out);
}
