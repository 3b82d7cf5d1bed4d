//! Made-up records in the formats that are shipped as mappings.

use serde_json::json;

use super::foreign::{Maker, id, millis, time, who};

pub const FORMATS: [Maker; 17] = [
    ("gcp", gcp),
    ("azure", azure),
    ("entra", entra),
    ("okta", okta),
    ("google-workspace", google_workspace),
    ("microsoft-365", microsoft_365),
    ("gitlab", gitlab),
    ("slack", slack),
    ("postgres", postgres),
    ("mysql", mysql),
    ("windows", windows),
    ("access-log", access_log),
    ("cef", cef),
    ("leef", leef),
    ("logfmt", logfmt),
    ("ocsf", ocsf),
    ("ecs", ecs),
];

const BROWSER: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

fn spelled(n: u64, format: &str) -> String {
    let time = chrono::DateTime::from_timestamp_millis(millis(n) as i64);
    time.unwrap_or_default().format(format).to_string()
}

fn email_and_ip(n: u64) -> (String, String) {
    let (user, ip) = who(n);
    (format!("{user}@example.com"), ip)
}

fn gcp(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    let bucket = format!("logs-{}", n % 90);
    json!({
        "insertId": id(n), "timestamp": time(n), "receiveTimestamp": time(n + 3), "severity": "NOTICE",
        "logName": "projects/shop/logs/cloudaudit.googleapis.com%2Factivity",
        "resource": {"type": "gcs_bucket", "labels": {"project_id": "shop", "bucket_name": bucket, "location": "eu"}},
        "protoPayload": {"@type": "type.googleapis.com/google.cloud.audit.AuditLog", "status": {},
            "authenticationInfo": {"principalEmail": email}, "requestMetadata": {"callerIp": ip, "callerSuppliedUserAgent": BROWSER},
            "serviceName": "storage.googleapis.com", "methodName": "storage.buckets.update", "resourceName": format!("projects/_/buckets/{bucket}"),
            "authorizationInfo": [{"permission": "storage.buckets.update", "granted": true}]},
    })
    .to_string()
}

fn azure(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    json!({
        "time": time(n), "resourceId": format!("/SUBSCRIPTIONS/{}/RESOURCEGROUPS/SHOP/PROVIDERS/MICROSOFT.COMPUTE/VIRTUALMACHINES/WEB-{}", id(1), n % 90),
        "operationName": "MICROSOFT.COMPUTE/VIRTUALMACHINES/WRITE", "category": "Administrative", "resultType": "Success", "resultSignature": "Succeeded.OK",
        "durationMs": "40", "callerIpAddress": ip, "correlationId": id(n), "level": "Information", "tenantId": id(2),
        "identity": {"claims": {"aud": "https://management.core.windows.net/", "appid": id(3), "ipaddr": ip, "name": who(n).0,
            "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn": email}},
        "properties": {"statusCode": "OK", "eventCategory": "Administrative"},
    })
    .to_string()
}

fn entra(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    json!({
        "id": id(n), "createdDateTime": time(n), "userDisplayName": who(n).0, "userPrincipalName": email, "userId": id(n * 7 % 40),
        "appId": id(n % 9), "appDisplayName": "Azure Portal", "ipAddress": ip, "clientAppUsed": "Browser", "correlationId": id(n + 1),
        "conditionalAccessStatus": "notApplied", "isInteractive": true, "riskState": "none", "resourceDisplayName": "Microsoft Graph",
        "status": {"errorCode": if n.is_multiple_of(9) { 50126 } else { 0 }, "failureReason": "Other."},
        "deviceDetail": {"operatingSystem": "Linux", "browser": "Firefox 140.0", "isCompliant": false},
        "location": {"city": "Berlin", "state": "Berlin", "countryOrRegion": "DE"},
    })
    .to_string()
}

fn okta(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    json!({
        "uuid": id(n), "published": time(n), "eventType": "user.authentication.sso", "version": "0", "severity": "INFO", "displayMessage": "User single sign on to app",
        "actor": {"id": format!("00u{}", n * 7 % 40), "type": "User", "alternateId": email, "displayName": who(n).0},
        "client": {"ipAddress": ip, "zone": "null", "device": "Computer", "userAgent": {"rawUserAgent": BROWSER, "os": "Linux", "browser": "FIREFOX"}},
        "outcome": {"result": "SUCCESS", "reason": null}, "transaction": {"type": "WEB", "id": id(n + 1)},
        "authenticationContext": {"authenticationStep": 0, "externalSessionId": id(n / 50)},
        "target": [{"id": format!("0oa{}", n % 9), "type": "AppInstance", "alternateId": "Wiki", "displayName": "Wiki"}],
    })
    .to_string()
}

fn google_workspace(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    json!({
        "kind": "admin#reports#activity", "id": {"time": time(n), "uniqueQualifier": n.to_string(), "applicationName": "drive", "customerId": "C000"},
        "actor": {"email": email, "profileId": (n * 7 % 40).to_string()}, "ipAddress": ip,
        "events": [{"type": "access", "name": "edit", "parameters": [{"name": "primary_event", "boolValue": true}, {"name": "doc_id", "value": id(n % 900)},
            {"name": "doc_type", "value": "spreadsheet"}, {"name": "doc_title", "value": format!("Plan {}", n % 900)}, {"name": "visibility", "value": "private"}]}],
    })
    .to_string()
}

fn microsoft_365(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    let file = format!("plan-{}.docx", n % 900);
    json!({
        "CreationTime": spelled(n, "%FT%T"), "Id": id(n), "Operation": "FileAccessed", "OrganizationId": id(1), "RecordType": 6, "UserKey": id(n * 7 % 40),
        "UserType": 0, "Version": 1, "Workload": "SharePoint", "ClientIP": ip, "UserId": email, "CorrelationId": id(n + 1), "EventSource": "SharePoint",
        "ItemType": "File", "UserAgent": BROWSER, "SourceFileName": file, "ObjectId": format!("https://files.example.com/sites/shop/{file}"),
    })
    .to_string()
}

fn gitlab(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "severity": "INFO", "time": time(n), "correlation_id": id(n), "author_id": n * 7 % 40, "author_name": user, "entity_id": n % 90, "entity_type": "Project",
        "ip_address": ip, "change": "visibility", "from": "Private", "to": "Internal", "target_id": n % 90, "target_type": "Project",
        "target_details": format!("shop/service-{}", n % 90),
    })
    .to_string()
}

fn slack(n: u64) -> String {
    let (email, ip) = email_and_ip(n);
    json!({
        "id": id(n), "date_create": millis(n) / 1000, "action": "user_channel_join",
        "actor": {"type": "user", "user": {"id": format!("W{}", n * 7 % 40), "name": who(n).0, "email": email}},
        "entity": {"type": "channel", "channel": {"id": format!("C{}", n % 90), "name": format!("team-{}", n % 90), "privacy": "public"}},
        "context": {"location": {"type": "workspace", "id": "T1", "name": "Shop", "domain": "shop"}, "ua": BROWSER, "ip_address": ip, "session_id": n / 50},
    })
    .to_string()
}

fn postgres(n: u64) -> String {
    let (user, _) = who(n);
    let message = match n % 4 {
        0 => format!("connection authorized: user={user} database=shop application_name=psql"),
        1 => format!("duration: 0.412 ms  statement: SELECT total FROM orders WHERE id = {n}"),
        _ => format!(
            "AUDIT: SESSION,{},1,WRITE,UPDATE,TABLE,public.orders,UPDATE orders SET paid = true WHERE id = {n},<not logged>",
            n % 50
        ),
    };
    let at = spelled(n, "%F %T%.3f UTC");
    format!("{at} [{}] {user}@shop LOG:  {message}", n % 32_000)
}

fn mysql(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "timestamp": spelled(n, "%F %T"), "id": n % 8, "class": "general", "event": "status", "connection_id": n / 50,
        "account": {"user": user, "host": "%"}, "login": {"user": user, "os": "", "ip": ip, "proxy": ""},
        "general_data": {"command": "Query", "sql_command": "update", "query": format!("UPDATE orders SET paid = 1 WHERE id = {n}"), "status": 0},
    })
    .to_string()
}

fn windows(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "EventTime": spelled(n, "%F %T"), "Hostname": format!("web-{}.example.com", n % 12), "EventType": "AUDIT_SUCCESS", "Severity": "INFO", "EventID": 4624,
        "SourceName": "Microsoft-Windows-Security-Auditing", "Channel": "Security", "RecordNumber": n, "ProcessID": 612, "Category": "Logon",
        "SubjectUserSid": "S-1-0-0", "SubjectUserName": "-", "SubjectDomainName": "-", "SubjectLogonId": "0x0",
        "TargetUserSid": format!("S-1-5-21-1-2-3-{}", 1100 + n * 7 % 40), "TargetUserName": user, "TargetDomainName": "SHOP", "TargetLogonId": format!("{n:#x}"),
        "LogonType": "3", "LogonProcessName": "Kerberos", "AuthenticationPackageName": "Kerberos", "IpAddress": ip, "IpPort": "50100",
    })
    .to_string()
}

fn access_log(n: u64) -> String {
    let (user, ip) = who(n);
    let at = spelled(n, "%d/%b/%Y:%T %z");
    let size = n % 9000;
    format!(
        "{ip} - {user} [{at}] \"GET /orders/{n}?view=full HTTP/1.1\" 200 {size} \"https://shop.example.com/\" \"{BROWSER}\""
    )
}

fn cef(n: u64) -> String {
    let (user, ip) = who(n);
    format!(
        "CEF:0|Example|Gate|2.1|100|User login|3|rt={} dvchost=gate-1 suser={user} src={ip} spt=50100 dst=198.51.100.7 dpt=443 \
         outcome=success cs1Label=Rule cs1=staff externalId={n} msg=Logged in to the portal",
        millis(n)
    )
}

fn leef(n: u64) -> String {
    let (user, ip) = who(n);
    format!(
        "LEEF:1.0|Example|Gate|2.1|Login|devTimeFormat=MMM dd yyyy HH:mm:ss\tdevTime={}\tcat=auth\tsev=3\tusrName={user}\t\
         src={ip}\tsrcPort=50100\tdst=198.51.100.7\tdstPort=443\tresult=success\tsequence={n}",
        spelled(n, "%b %d %Y %T")
    )
}

fn logfmt(n: u64) -> String {
    let (user, ip) = who(n);
    format!(
        "time={} level=info action=order.refund user={user} ip={ip} result=ok order={n} request_id={} msg=\"refunded in full\"",
        time(n),
        id(n)
    )
}

fn ocsf(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "time": millis(n), "class_uid": 3002, "class_name": "Authentication", "category_uid": 3, "activity_id": 1, "activity_name": "Logon", "type_uid": 300_201,
        "severity_id": 1, "status": "Success", "status_id": 1, "user": {"name": user, "uid": id(n * 7 % 40), "type_id": 1}, "auth_protocol": "SAML",
        "src_endpoint": {"ip": ip}, "dst_endpoint": {"hostname": "gate-1"}, "http_request": {"user_agent": BROWSER},
        "metadata": {"uid": id(n), "version": "1.3.0", "product": {"name": "Gate", "vendor_name": "Example"}},
    })
    .to_string()
}

fn ecs(n: u64) -> String {
    let (user, ip) = who(n);
    json!({
        "@timestamp": time(n), "ecs": {"version": "8.11.0"}, "message": "Logged in to the portal",
        "event": {"id": id(n), "action": "user_login", "outcome": "success", "kind": "event", "category": ["authentication"], "type": ["start"], "dataset": "gate.audit"},
        "user": {"name": user, "id": (n * 7 % 40).to_string()}, "source": {"ip": ip, "port": 50100}, "host": {"name": format!("web-{}", n % 12)},
        "user_agent": {"original": BROWSER},
    })
    .to_string()
}
