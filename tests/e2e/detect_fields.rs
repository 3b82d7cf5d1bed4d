//! What Sigma's values mean, and where its fields are in each format.

use serde_json::json;

use crate::detect::{CLOUDTRAIL, call, counts, detect_in_file, rule};
use crate::support::{World, lines};

/// Each case is a selection, and how many entries of the log it matches.
#[track_caller]
fn check(logsource: &str, log: &str, cases: &[(&str, u64)]) {
    let rules = cases.iter().enumerate().map(|(n, (selection, _))| {
        rule(
            &format!("r{n}"),
            logsource,
            &format!("s: {selection}, condition: s"),
        )
    });
    let output = detect_in_file(&World::new(), &rules.collect::<String>(), log).ok();
    let counts = counts(&output);
    for (n, (selection, matches)) in cases.iter().enumerate() {
        assert_eq!(
            counts.get(&format!("r{n}")),
            Some(matches),
            "{selection}: {}",
            output.stderr
        );
    }
}

#[test]
fn values_and_modifiers() {
    let fields = json!({
        "text": "Straße É", "star": "a*b", "path": r"C:\Temp\x", "none": null, "empty": "", "flag": false, "size": 777,
        "ratio": 1.50, "list": [{"command": ["sh", "-c"]}], "object": {"state": "Suspended"}, "same": "straße é",
        "args": "run –enc", "coded": "eHhoZWxsbyB0aGVyZQ==", "wide": "aABpAA==", "v6": "2001:db8::7",
    });
    #[rustfmt::skip]
    check(CLOUDTRAIL, &lines([call(125, fields)]), &[
        ("{text: 'STRAßE é'}", 1), ("{text|cased: 'straße É'}", 0), ("{text: 'Stra?e ?'}", 1), ("{text: 'Stra?e ??'}", 0),
        (r"{star: 'a\*b'}", 1), (r"{text: 'S\*'}", 0), (r"{path: 'C:\Temp\\*'}", 1), (r"{path: 'C:\Temp\*'}", 0),
        ("{none: null}", 1), ("{missing: null}", 1), ("{empty: null}", 0), ("{empty: ''}", 1), ("{missing: ''}", 0),
        ("{none|exists: true}", 1), ("{missing|exists: false}", 1), ("{none: '*'}", 0), ("{missing|neq: a}", 1),
        ("{flag: 'false'}", 1), ("{flag: false}", 1), ("{size: '777'}", 1), ("{ratio: 1.5}", 1),
        ("{size|gt: 776, size|lte: 777}", 1), ("{size|lt: 777}", 0), ("{text|gt: 0}", 0),
        ("{list.command|all: [sh, -c]}", 1), ("{list.command|all: [sh, -x]}", 0),
        (r#"{object|contains: '"state":"suspended"'}"#, 1),
        ("{text|fieldref: same}", 1), ("{text|fieldref|cased: same}", 0), ("{missing|fieldref: absent}", 0),
        ("{text|re: '^stra'}", 0), ("{text|re|i: '^stra'}", 1),
        ("{args|windash|contains: ' -enc'}", 1), ("{args|contains: ' -enc'}", 0),
        ("{coded|base64offset|contains: hello}", 1), ("{coded|base64offset|contains: hallo}", 0), ("{wide|wide|base64: hi}", 1),
        ("{v6|cidr: '2001:db8::/32'}", 1), ("{v6|cidr: 10.0.0.0/8}", 0),
        ("{eventTime|hour: 12, eventTime|minute|gte: 2, eventTime|day: 1, eventTime|week: 9, eventTime|month: 3, eventTime|year: 2026}", 1),
        ("{eventTime|hour|lt: 12}", 0),
        ("[spend]", 1), ("{'|all': [spend, temp]}", 1), ("{'|all': [spend, nothing]}", 0),
        ("{status: success}", 1), ("{auditty.action: ec2.describe}", 1),
    ]);
}

const AUDIT_LOG: &str = r#"type=SYSCALL msg=audit(1772442910.250:7): arch=c000003e syscall=59 success=yes a0=55d0 pid=9 auid=1000 uid=0 ses=4 comm="cat" exe="/usr/bin/cat" key="exec"
type=EXECVE msg=audit(1772442910.250:7): argc=3 a0="cat" a1=6D79206E6F746573 a2="-n"
type=CWD msg=audit(1772442910.250:7): cwd="/srv"
type=PATH msg=audit(1772442910.250:7): item=0 name="/usr/bin/cat" nametype=NORMAL
type=PATH msg=audit(1772442910.250:7): item=1 name="out" nametype=CREATE
type=SERVICE_STOP msg=audit(1772442911.250:8): pid=1 uid=0 msg='unit=firewalld comm="systemd" res=success'
"#;

const AUTH_LOG: &str = "\
Mar  2 09:15:10 web sudo:   ops : TTY=pts/0 ; PWD=/tmp ; USER=root ; COMMAND=/usr/bin/nc -l 80
Mar  2 09:15:11 web sshd[7]: fatal: buffer_get: bad
Mar  2 09:15:12 web app[8]: fatal: buffer_get: bad
";

#[test]
fn an_auditd_rule_is_about_one_record() {
    #[rustfmt::skip]
    check("{product: linux, service: auditd}", AUDIT_LOG, &[
        ("{type: EXECVE, a0: cat, a1: my notes, a2: -n}", 1), ("{type: EXECVE, a0: 55d0}", 0), ("{type: EXECVE, key: exec}", 0),
        ("{type: PATH}", 1), ("{name: out, nametype: NORMAL}", 0), ("{type: SYSCALL, SYSCALL: execve, syscall: 59}", 1),
        ("{type: SERVICE_STOP, unit: firewalld}", 1), ("[cat my notes]", 1),
    ]);
}

#[test]
fn processes_come_from_auditd_sudo_and_shells() {
    let source = "{product: linux, category: process_creation}";
    let whole = "{Image: /usr/bin/cat, CommandLine: cat my notes -n, CurrentDirectory: /srv, User: root, LogonId: 4}";
    check(source, AUDIT_LOG, &[(whole, 1), ("{Image: '*'}", 1)]);
    let whole =
        "{Image: /usr/bin/nc, CommandLine|endswith: nc -l 80, CurrentDirectory: /tmp, User: root}";
    check(source, AUTH_LOG, &[(whole, 1), ("{Image: '*'}", 1)]);
    let typed = "cd /tmp && LANG=C sudo -u ops curl -s x 2>&1 | sh; echo 'a; wget b'";
    let typed =
        lines([json!({"action": "shell.command", "actor": {"id": "ops"}, "message": typed})]);
    #[rustfmt::skip]
    check(source, &typed, &[
        ("{Image|endswith: /curl, CommandLine: curl -s x 2>&1, User: ops}", 1), ("{Image|endswith: /sudo}", 1),
        ("{Image|endswith: /wget}", 0), ("{Image|endswith: /cd, CommandLine|contains: curl}", 0), ("{CommandLine|contains: '| sh'}", 1),
    ]);
    let nested =
        r#"for a in 1; do wget x; done; if true; then sh -c "$(curl y)"; fi; ls | xargs -n 1 rm"#;
    let nested = lines([json!({"action": "shell.command", "message": nested})]);
    #[rustfmt::skip]
    check(source, &nested, &[
        ("{Image|endswith: /wget, CommandLine: wget x}", 1), ("{Image|endswith: /curl, CommandLine: curl y}", 1),
        ("{Image|endswith: /sh, CommandLine|contains: curl y}", 1), ("{Image|endswith: /rm}", 1), ("{Image|endswith: /then}", 0),
    ]);
    let created = [
        ("{TargetFilename: /srv/out, Image|endswith: /cat}", 1),
        ("{TargetFilename: /usr/*}", 0),
    ];
    check(
        "{product: linux, category: file_event}",
        AUDIT_LOG,
        &created,
    );
}

#[test]
fn a_service_of_syslog_is_its_program() {
    check(
        "{product: linux}",
        AUTH_LOG,
        &[("['buffer_get: *ad']", 2), ("[sshd]", 1)],
    );
    check(
        "{product: linux, service: sshd}",
        AUTH_LOG,
        &[("[buffer_get]", 1)],
    );
    check(
        "{product: linux, service: sudo}",
        AUTH_LOG,
        &[("{USER: root, COMMAND|endswith: -l 80}", 1)],
    );
    let journal = lines([
        json!({"__REALTIME_TIMESTAMP": "1772442910000000", "SYSLOG_IDENTIFIER": "sshd", "MESSAGE": "bad packet", "_UID": "0"}),
    ]);
    check(
        "{product: linux, service: sshd}",
        &journal,
        &[("[bad packet]", 1), ("{_UID: 0}", 1)],
    );
}

#[test]
fn each_format_has_the_fields_that_rules_name() {
    #[rustfmt::skip]
    let cases = [
        ("{product: kubernetes, category: application, service: audit}", "{verb: create, apiGroup: apps, hostPath: '*'}",
         r#"{"kind":"Event","apiVersion":"audit.k8s.io/v1","auditID":"1","verb":"create","stageTimestamp":"2026-03-02T09:15:10Z","requestReceivedTimestamp":"2026-03-02T09:15:10Z","objectRef":{"apiGroup":"apps"},"requestObject":{"spec":{"volumes":[{"hostPath":{"path":"/"}}]}}}"#),
        ("{product: github, service: audit}", "{action: repo.destroy}",
         r#"{"@timestamp":1772442910000,"_document_id":"1","action":"repo.destroy","actor":"ops"}"#),
        ("{product: okta, service: okta}", "{eventtype: zone.delete, target.displayName: Office}",
         r#"{"uuid":"1","published":"2026-03-02T09:15:10Z","eventType":"zone.delete","target":[{"id":"a"},{"displayName":"Office"}]}"#),
        ("{product: gcp, service: gcp.audit}", "{gcp.audit.method_name: storage.buckets.delete, data.protoPayload.resource.type: gcs_bucket, data.protoPayload.serviceName: s}",
         r#"{"protoPayload":{"methodName":"storage.buckets.delete","serviceName":"s"},"resource":{"type":"gcs_bucket"},"timestamp":"2026-03-02T09:15:10Z"}"#),
        ("{product: gcp, service: google_workspace.admin}", "{eventService: admin.googleapis.com, eventName: CHANGE, new_value: 'false'}",
         r#"{"id":{"time":"2026-03-02T09:15:10Z","applicationName":"admin"},"events":[{"name":"CHANGE","parameters":[{"name":"NEW_VALUE","value":"false"}]}]}"#),
        ("{product: azure, service: activitylogs}", "{operationName: MICROSOFT.WEB/SITES/WRITE, CategoryValue: Administrative}",
         r#"{"eventTimestamp":"2026-03-02T09:15:10Z","operationName":{"value":"Microsoft.Web/sites/write"},"category":{"value":"Administrative"}}"#),
        ("{product: azure, service: auditlogs}", "{properties.message: Add user, Status: Success, TargetResources.type: User}",
         r#"{"activityDateTime":"2026-03-02T09:15:10Z","activityDisplayName":"Add user","result":"success","targetResources":"[{\"type\":\"User\"}]"}"#),
        ("{product: azure, service: signinlogs}", "{ResultType: 50053, DeviceDetail.isCompliant: false, NetworkLocationDetails: '[]'}",
         r#"{"time":"2026-03-02T09:15:10Z","operationName":"Sign-in activity","category":"SignInLogs","resultType":"50053","properties":{"deviceDetail":{"isCompliant":false},"networkLocationDetails":[]}}"#),
        ("{product: m365, service: audit}", "{Operation: New-InboxRule, Parameters|contains: MarkAsRead}",
         r#"{"CreationDate":"2026-03-02T09:15:10","AuditData":"{\"CreationTime\":\"2026-03-02T09:15:10\",\"Workload\":\"Exchange\",\"Operation\":\"New-InboxRule\",\"Parameters\":[{\"Name\":\"MarkAsRead\"}]}"}"#),
        ("{product: windows, service: security}", "{EventID: 4720, TargetUserName|endswith: $, Provider_Name: P}",
         "<Event xmlns='x'><System><Provider Name='P'/><EventID>4720</EventID><TimeCreated SystemTime='2026-03-02T09:15:10Z'/></System><EventData><Data Name='TargetUserName'>x$</Data></EventData></Event>"),
        ("{product: windows, category: process_creation}", r"{Image|endswith: '\net.exe', ParentImage|endswith: '\cmd.exe'}",
         r#"{"@timestamp":"2026-03-02T09:15:10Z","winlog":{"event_id":4688,"channel":"Security","event_data":{"NewProcessName":"C:\\net.exe","ParentProcessName":"C:\\cmd.exe"}}}"#),
        ("{category: webserver}", "{cs-method: GET, cs-uri-stem: /a.php, cs-uri-query: x=1, sc-status: 200, cs-referer: r, cs-user-agent: curl}",
         r#"203.0.113.7 - - [02/Mar/2026:10:15:10 +0100] "GET /a.php?x=1 HTTP/1.1" 200 153 "r" "curl""#),
        ("{product: vault}", "{request.path: sys/seal, action: sys.update}",
         r#"{"time":"2026-03-02T09:15:10Z","type":"response","auth":{"entity_id":"e"},"request":{"id":"1","operation":"update","path":"sys/seal"}}"#),
        ("{product: auditty}", "{action: host.*, actor.id: OPS}", r#"{"action":"host.delete","actor":{"id":"ops"}}"#),
    ];
    for (logsource, selection, record) in cases {
        check(
            logsource,
            &format!("{record}\n"),
            &[(selection, 1), ("[nowhere]", 0)],
        );
    }
}

#[test]
fn a_windows_channel_that_is_not_collected_is_not_clean() {
    let any = "s: {TargetUserName: nobody}, condition: s";
    let rules = [
        rule("security", "{product: windows, service: security}", any),
        rule("sysmon", "{product: windows, category: registry_set}", any),
    ];
    let event = json!({"EventTime": "2026-03-02 09:15:10", "Hostname": "dc", "EventID": 4624, "Channel": "Security"});
    let output = detect_in_file(&World::new(), &rules.concat(), &lines([event])).ok();
    assert_eq!(counts(&output), [("security".into(), 0)].into());
    assert!(
        output
            .stderr
            .contains("sysmon (rules.yml): there are no events of its service"),
        "{output:?}"
    );
}
