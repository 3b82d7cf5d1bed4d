//! The event types that have a meaning of their own. Any other action is an event type too.

pub const FLAGGED: &str = "audit.flagged";
pub const EXHAUSTED: &str = "delivery.exhausted";
pub const VERIFY_FAILED: &str = "verify.failed";
pub const WITNESS_CONFLICT: &str = "witness.conflict";
pub const WITNESS_REFUSED: &str = "witness.refused";

/// Each event type, with its meaning and the message of its sample event. The sample's resource
/// type is the event type's first word.
#[rustfmt::skip]
pub const WELL_KNOWN_EVENT_TYPES: &[(&str, &str, &str)] = &[
    ("alert.fired",               "A rule's condition came true.",                  "failed-logins: 192.0.2.4"),
    ("alert.acknowledged",        "Someone took an alert on.",                      "failed-logins: 192.0.2.4"),
    ("alert.noted",               "Someone added a note to an alert.",              "failed-logins: 192.0.2.4"),
    ("alert.silenced",            "An alert was silenced for a time.",              "failed-logins: 192.0.2.4"),
    ("alert.resolved",            "An alert ended, by hand or by itself.",          "failed-logins: 192.0.2.4"),
    ("job.completed",             "A job ran to its end.",                          "the nightly backup took 12 minutes"),
    ("job.failed",                "A job ended with an error.",                     "the nightly backup ran out of space"),
    ("host.online",               "A host came back.",                              "web-7 answers again"),
    ("host.offline",              "A host stopped answering.",                      "web-7 missed three heartbeats"),
    ("deployment.started",        "A deployment began.",                            "rolling out 2.14.0"),
    ("deployment.completed",      "A deployment succeeded.",                        "2.14.0 is live"),
    ("deployment.failed",         "A deployment failed.",                           "2.14.0 failed its health check"),
    ("deployment.cancelled",      "A deployment was called off.",                   "2.14.0 was rolled back"),
    ("compliance.scan_completed", "A compliance scan finished.",                    "212 checks passed, 3 failed"),
    ("drift.detected",            "Something differs from its declared state.",     "a firewall rule was added by hand"),
    (FLAGGED,                     "An entry matched the `flagged` policy.",         "role.update by ops@example.com"),
    (EXHAUSTED,                   "A webhook or channel used up its retries.",      "the endpoint answered 503"),
    (VERIFY_FAILED,               "A verification found the log tampered with.",    "the chain is broken: 1 break"),
];
