//! Made-up records in other systems' formats, with the fields that those systems usually write.

use serde_json::json;

/// Each format's name, and its record of some number.
pub type Maker = (&'static str, fn(u64) -> String);

pub const FORMATS: [Maker; 8] = [
    ("kubernetes", kubernetes),
    ("cloudtrail", cloudtrail),
    ("auditd", auditd),
    ("syslog", syslog),
    ("journald", journald),
    ("vault", vault),
    ("github", github),
    ("teleport", teleport),
];

pub fn millis(n: u64) -> u64 {
    1_772_366_400_000 + n * 137
}

pub fn time(n: u64) -> String {
    chrono::DateTime::from_timestamp_millis(millis(n) as i64)
        .unwrap_or_default()
        .format("%FT%T%.3fZ")
        .to_string()
}

pub fn id(n: u64) -> String {
    let mixed = n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    format!(
        "{:08x}-{:04x}-4{:03x}-a000-{:012x}",
        mixed >> 32,
        mixed & 0xffff,
        n % 4096,
        mixed >> 16
    )
}

pub fn who(n: u64) -> (String, String) {
    (
        format!("u{}", n * 7 % 40),
        format!("192.0.2.{}", n * 13 % 250),
    )
}

fn kubernetes(n: u64) -> String {
    let (user, ip) = who(n);
    let pod = format!("web-{}", n % 300);
    json!({
        "kind": "Event", "apiVersion": "audit.k8s.io/v1", "level": "Metadata", "auditID": id(n), "stage": "ResponseComplete",
        "requestURI": format!("/api/v1/namespaces/shop/pods/{pod}"), "verb": "get", "sourceIPs": [ip],
        "user": {"username": user, "uid": id(n % 40), "groups": ["developers", "system:authenticated"]},
        "userAgent": "kubectl/v1.33.0 (linux/amd64) kubernetes/60a317e",
        "objectRef": {"resource": "pods", "namespace": "shop", "name": pod, "apiVersion": "v1"},
        "responseStatus": {"metadata": {}, "code": 200}, "requestReceivedTimestamp": time(n), "stageTimestamp": time(n),
        "annotations": {"authorization.k8s.io/decision": "allow", "authorization.k8s.io/reason": "RBAC: allowed by RoleBinding \"edit/shop\" of ClusterRole \"edit\" to Group \"developers\""},
    })
    .to_string()
}

fn cloudtrail(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "eventVersion": "1.10", "eventTime": time(n), "eventSource": "s3.amazonaws.com", "eventName": "GetBucketPolicy", "awsRegion": "eu-west-1",
        "userIdentity": {"type": "AssumedRole", "principalId": format!("AROAEXAMPLE:{user}"), "accountId": "111122223333", "accessKeyId": "ASIAEXAMPLE",
            "arn": format!("arn:aws:sts::111122223333:assumed-role/deploy/{user}"),
            "sessionContext": {"sessionIssuer": {"type": "Role", "arn": "arn:aws:iam::111122223333:role/deploy", "userName": "deploy"},
                "attributes": {"creationDate": time(n / 1000), "mfaAuthenticated": "false"}}},
        "sourceIPAddress": ip, "userAgent": "aws-cli/2.27.0 md/awscrt#0.25.4 os/linux#6.1 lang/python#3.13", "responseElements": null,
        "requestParameters": {"bucketName": format!("logs-{}", n % 90), "policy": ""}, "requestID": id(n + 1), "eventID": id(n),
        "readOnly": true, "eventType": "AwsApiCall", "managementEvent": true, "recipientAccountId": "111122223333", "eventCategory": "Management",
    })
    .to_string()
}

fn auditd(n: u64) -> String {
    let stamp = format!(
        "msg=audit({}.{:03}:{n}):",
        millis(n) / 1000,
        millis(n) % 1000
    );
    let pid = n % 32_000;
    let uid = 1000 + n % 40;
    format!(
        "type=SYSCALL {stamp} arch=c000003e syscall=59 success=yes exit=0 a0=55d0{pid:04x} a1=55d1{pid:04x} a2=0 a3=8 items=1 ppid=900 pid={pid} auid={uid} \
         uid={uid} gid=100 euid={uid} suid={uid} fsuid={uid} egid=100 sgid=100 fsgid=100 tty=pts0 ses=4 comm=\"cat\" exe=\"/usr/bin/cat\" key=\"exec\"\n\
         type=EXECVE {stamp} argc=2 a0=\"cat\" a1=\"notes-{pid}\"\n\
         type=CWD {stamp} cwd=\"/srv\"\n\
         type=PATH {stamp} item=0 name=\"/usr/bin/cat\" inode=1442 dev=fd:00 mode=0100755 ouid=0 ogid=0 rdev=00:00 nametype=NORMAL\n\
         type=PROCTITLE {stamp} proctitle=636174006E6F746573"
    )
}

pub fn syslog(n: u64) -> String {
    let (user, ip) = who(n);
    let pid = n % 32_000;
    let message = match n % 4 {
        0 => format!(
            "sshd[{pid}]: Accepted publickey for {user} from {ip} port {} ssh2: ED25519 SHA256:{}",
            pid + 1024,
            id(n % 40)
        ),
        1 => format!(
            "sshd[{pid}]: pam_unix(sshd:session): session opened for user {user}(uid=1000) by (uid=0)"
        ),
        2 => format!(
            "sudo:   {user} : TTY=pts/0 ; PWD=/home/{user} ; USER=root ; COMMAND=/usr/bin/systemctl restart web"
        ),
        _ => format!("systemd-logind[612]: Removed session {n}."),
    };
    format!("{} web-{} {message}", time(n), n % 12)
}

fn journald(n: u64) -> String {
    let (user, ip) = who(n);
    let micros = (millis(n) * 1000).to_string();
    json!({
        "__CURSOR": format!("s={};i={n:x};b={};m={n:x};t={:x}", id(1), id(2), millis(n)), "__REALTIME_TIMESTAMP": micros, "__MONOTONIC_TIMESTAMP": (n * 137_000).to_string(),
        "_BOOT_ID": id(2), "_MACHINE_ID": id(3), "_HOSTNAME": "web-1", "_TRANSPORT": "syslog", "PRIORITY": "6", "SYSLOG_FACILITY": "10", "SYSLOG_IDENTIFIER": "sshd",
        "_UID": "0", "_GID": "0", "_PID": (n % 32_000).to_string(), "_COMM": "sshd", "_EXE": "/usr/sbin/sshd", "_CMDLINE": format!("sshd: {user} [priv]"),
        "_CAP_EFFECTIVE": "1ffffffffff", "_SYSTEMD_CGROUP": "/system.slice/ssh.service", "_SYSTEMD_UNIT": "ssh.service", "_SYSTEMD_SLICE": "system.slice",
        "MESSAGE": format!("Accepted publickey for {user} from {ip} port 50000 ssh2"), "_SOURCE_REALTIME_TIMESTAMP": micros,
    })
    .to_string()
}

fn vault(n: u64) -> String {
    let (user, ip) = who(n);
    let digest = |n: u64| format!("hmac-sha256:{}", (id(n) + &id(n + 1)).replace('-', ""));
    json!({
        "time": time(n), "type": "response",
        "auth": {"client_token": digest(n % 40), "accessor": digest(n % 40 + 50), "display_name": user, "policies": ["default", "shop"], "entity_id": id(n % 40), "token_type": "service"},
        "request": {"id": id(n), "operation": "read", "mount_type": "kv", "client_token": digest(n % 40), "namespace": {"id": "root"}, "path": format!("kv/data/shop/{}", n % 90), "remote_address": ip},
        "response": {"mount_type": "kv", "data": {"url": digest(n % 90), "user": digest(n % 90 + 7)}},
    })
    .to_string()
}

fn github(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "@timestamp": millis(n), "_document_id": id(n), "action": "repo.add_member", "actor": user, "actor_id": n % 40, "actor_ip": ip,
        "actor_location": {"country_code": "DE"}, "business": "acme", "business_id": 7, "created_at": millis(n), "operation_type": "create",
        "org": "acme", "org_id": 11, "repo": format!("acme/service-{}", n % 90), "repo_id": n % 90, "public_repo": false, "user": who(n + 1).0,
        "user_agent": "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
    })
    .to_string()
}

fn teleport(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "addr.local": "198.51.100.7:3022", "addr.remote": format!("{ip}:50122"), "cluster_name": "acme", "code": "T2000I", "ei": 0, "event": "session.start",
        "login": "root", "namespace": "default", "proto": "ssh", "server_hostname": format!("web-{}", n % 12), "server_id": id(n % 12),
        "session_recording": "node", "sid": id(n + 1), "size": "80:25", "time": time(n), "uid": id(n), "user": user, "user_kind": 1,
    })
    .to_string()
}
