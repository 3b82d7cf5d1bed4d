//! Carriers that are a JSON object or a table's row, with the payload in one member.

use super::{Continuation, Details, Envelope, Evidence, Split, borrowed, hec};
use crate::formats::importers::journald;
use crate::model::json::{self, Json, JsonProblem, Text};

/// Docker splits a line at 16 KiB.
const DOCKER_FRAGMENT_BYTES: usize = 16_000;
const MAX_NAME_BYTES: usize = 255;

/// Each list holds dotted paths, of which the first that is present counts.
struct Wrapper {
    name: &'static str,
    evidence: Evidence,
    payload: &'static [&'static str],
    /// The record must have all the paths of one of these.
    marks: &'static [&'static [&'static str]],
    time: &'static [&'static str],
    host: &'static [&'static str],
    program: &'static [&'static str],
    is_encoded: bool,
}

const CERTAIN: Wrapper = Wrapper {
    name: "",
    evidence: Evidence::Certain,
    payload: &[],
    marks: &[&[]],
    time: &[],
    host: &[],
    program: &[],
    is_encoded: false,
};
const ENCODED: Wrapper = Wrapper {
    is_encoded: true,
    ..CERTAIN
};
const SHIPPER: Wrapper = Wrapper {
    evidence: Evidence::Shipper,
    time: &["@timestamp", "timestamp", "time", "date"],
    host: &["hostname", "host", "host.name", "kubernetes.host"],
    ..CERTAIN
};
const LOG_ANALYTICS: Wrapper = Wrapper {
    name: "azure",
    time: &["EventTime", "TimeGenerated", "TimeGenerated [UTC]"],
    host: &["HostName", "Computer"],
    ..CERTAIN
};
const PIDS: &[&str] = &["procid", "pid", "process.pid", "ProcessID"];

const JOURNAL: Wrapper = Wrapper {
    name: "journald",
    payload: &["MESSAGE", "message"],
    time: &[
        "__REALTIME_TIMESTAMP",
        "_SOURCE_REALTIME_TIMESTAMP",
        "timestamp",
        "@timestamp",
        "date",
    ],
    host: &["_HOSTNAME", "host"],
    ..SHIPPER
};

/// The first that fits is used.
static WRAPPERS: &[Wrapper] = &[
    Wrapper {
        name: "splunk",
        payload: &["_raw"],
        time: &["_time"],
        host: &["host"],
        ..CERTAIN
    },
    Wrapper {
        name: "splunk",
        payload: &["result"],
        marks: &[&["result._raw"], &["result._time"], &["preview", "offset"]],
        ..CERTAIN
    },
    Wrapper {
        name: "elasticsearch",
        payload: &["_source"],
        marks: &[&["_index"], &["_score"]],
        ..CERTAIN
    },
    Wrapper {
        name: "cloudtrail",
        payload: &["CloudTrailEvent"],
        time: &["EventTime"],
        ..CERTAIN
    },
    Wrapper {
        name: "microsoft-365",
        payload: &["AuditData"],
        marks: &[&["RecordType"], &["CreationDate"], &["auditLogRecordType"]],
        time: &["CreationDate", "createdDateTime"],
        ..CERTAIN
    },
    // A subscription's message.
    Wrapper {
        name: "cloudwatch",
        payload: &["logEvents"],
        marks: &[&["messageType"], &["logGroup"]],
        ..CERTAIN
    },
    // What filter-log-events and get-log-events list.
    Wrapper {
        name: "cloudwatch",
        payload: &["message"],
        marks: &[&["ingestionTime"], &["logStreamName"]],
        ..SHIPPER
    },
    // A result of Logs Insights.
    Wrapper {
        name: "cloudwatch",
        payload: &["@message"],
        ..SHIPPER
    },
    Wrapper {
        name: "cloudwatch",
        payload: &["awslogs.data"],
        ..ENCODED
    },
    Wrapper {
        name: "kinesis",
        payload: &["kinesis.data"],
        time: &["kinesis.approximateArrivalTimestamp"],
        ..ENCODED
    },
    Wrapper {
        name: "kinesis",
        payload: &["Data"],
        marks: &[&["PartitionKey"], &["SequenceNumber"]],
        time: &["ApproximateArrivalTimestamp"],
        ..ENCODED
    },
    Wrapper {
        name: "firehose",
        payload: &["data"],
        marks: &[&["recordId", "approximateArrivalTimestamp"]],
        time: &["approximateArrivalTimestamp"],
        ..ENCODED
    },
    Wrapper {
        name: "pubsub",
        payload: &["message.data"],
        marks: &[&["message.messageId"], &["message.message_id"]],
        time: &["message.publishTime"],
        ..ENCODED
    },
    Wrapper {
        name: "sqs",
        payload: &["body"],
        marks: &[&["receiptHandle"]],
        time: &["attributes.SentTimestamp"],
        ..CERTAIN
    },
    Wrapper {
        name: "sns",
        payload: &["Message", "Sns.Message"],
        marks: &[&["TopicArn"], &["Sns.TopicArn"]],
        time: &["Timestamp", "Sns.Timestamp"],
        ..CERTAIN
    },
    Wrapper {
        name: "eventbridge",
        payload: &["detail"],
        marks: &[&["detail-type"]],
        ..SHIPPER
    },
    // A diagnostic setting of AKS.
    Wrapper {
        name: "azure",
        payload: &["properties.log"],
        marks: &[&["category"], &["resourceId"]],
        time: &["time"],
        ..CERTAIN
    },
    Wrapper {
        payload: &["SyslogMessage"],
        program: &["ProcessName"],
        ..LOG_ANALYTICS
    },
    Wrapper {
        payload: &["log_s"],
        ..LOG_ANALYTICS
    },
    Wrapper {
        payload: &["LogMessage", "LogEntry", "RawData"],
        marks: &[&["TimeGenerated"], &["TimeGenerated [UTC]"]],
        ..LOG_ANALYTICS
    },
    Wrapper {
        name: "cloudevents",
        payload: &["data"],
        marks: &[&["specversion"], &["dataVersion", "topic"]],
        time: &["time", "eventTime"],
        ..SHIPPER
    },
    Wrapper {
        name: "gcp",
        payload: &["textPayload", "jsonPayload"],
        marks: &[&["logName"], &["insertId"]],
        ..SHIPPER
    },
    // An event for Splunk's HTTP Event Collector, with keys of the sender's own beside it.
    Wrapper {
        name: hec::NAME,
        payload: &["event"],
        marks: &[&["sourcetype"]],
        ..SHIPPER
    },
    Wrapper {
        name: "loki",
        payload: &["line"],
        marks: &[&["labels"]],
        host: &["labels.host", "labels.hostname"],
        ..SHIPPER
    },
    Wrapper {
        name: "vector",
        payload: &["message"],
        marks: &[&["source_type"]],
        program: &["appname"],
        ..SHIPPER
    },
    Wrapper {
        name: "filebeat",
        payload: &["event.original", "message"],
        marks: &[
            &["@metadata.beat"],
            &["agent.type"],
            &["log.file.path"],
            &["@version"],
        ],
        program: &["log.syslog.appname", "process.program"],
        ..SHIPPER
    },
    Wrapper {
        name: "fluent",
        payload: &["log"],
        marks: &[&["date"], &["stream"], &["kubernetes"], &["container_id"]],
        ..SHIPPER
    },
    Wrapper {
        name: "fluent",
        payload: &["message"],
        marks: &[&["ident"], &["logtag"]],
        program: &["ident"],
        ..SHIPPER
    },
    Wrapper {
        name: "log",
        evidence: Evidence::Possible,
        payload: &[
            "log", "message", "msg", "content", "line", "raw", "record", "event", "data",
            "payload", "body",
        ],
        time: &["@timestamp", "timestamp", "time", "ts", "date"],
        host: &["hostname", "host", "host.name"],
        program: &["programname", "appname", "app-name"],
        ..CERTAIN
    },
];

pub fn open<'a>(record: &'a Json<'a>) -> Option<Envelope<'a>> {
    if journald::IMPORTER.recognises(record) {
        return open_journal(record);
    }
    WRAPPERS.iter().find_map(|wrapper| {
        let (path, payload) = wrapper.payload.iter().find_map(|path| {
            let payload = find(record, path)?;
            matches!(payload, Json::String(_) | Json::Object(_) | Json::Array(_))
                .then_some((*path, payload))
        })?;
        let has_all = |paths: &&[&str]| paths.iter().all(|path| find(record, path).is_some());
        wrapper
            .marks
            .iter()
            .any(has_all)
            .then(|| adjusted(wrapper.envelope(record, path, borrowed(payload)), record))
    })
}

impl Wrapper {
    fn envelope<'a>(
        &self,
        record: &'a Json<'a>,
        path: &'static str,
        payload: Json<'a>,
    ) -> Envelope<'a> {
        let program = first_name(record, self.program);
        Envelope {
            name: self.name,
            payload,
            time: first_name(record, self.time),
            host: first_name(record, self.host),
            pid: program.as_ref().and_then(|_| first_name(record, PIDS)),
            program,
            evidence: self.evidence,
            is_encoded: self.is_encoded,
            details: Details::Around(record, path),
            ..Envelope::default()
        }
    }
}

/// What the table cannot say.
fn adjusted<'a>(mut envelope: Envelope<'a>, record: &'a Json<'a>) -> Envelope<'a> {
    let text = envelope.payload.text().unwrap_or_default();
    match envelope.name {
        "splunk" if record.get("_raw").is_some() => {
            let keys = &["_time", "host", "index", "source", "sourcetype"];
            envelope.details = Details::Only(record, keys);
        }
        // CloudWatch sends one of these to check that the destination can be reached.
        "cloudwatch" if record.text_at(&["messageType"]) == Some("CONTROL_MESSAGE") => {
            envelope.payload = Json::Array(Vec::new());
        }
        "fluent" if is_docker(record) => {
            envelope.split = Some(Split {
                stream: first_name(record, &["stream"]).unwrap_or_default(),
                continuation: docker_continuation(text),
            });
            envelope.name = "docker";
            envelope.evidence = Evidence::Certain;
        }
        "fluent" => envelope.split = shipped_split(record),
        // Its system module has taken the syslog header off.
        "filebeat" if find(record, "system.auth").is_some() => {
            envelope.program = first_name(record, &["process.name"]);
            envelope.pid = first_name(record, PIDS);
        }
        // Firehose's HTTP delivery has nothing but the data.
        "log" if record.members().len() == 1 && record.get("data").is_some() => {
            envelope.is_encoded = envelope.payload.text().is_some();
        }
        _ => {}
    }
    envelope
}

fn open_journal<'a>(record: &'a Json<'a>) -> Option<Envelope<'a>> {
    let (path, message) = JOURNAL
        .payload
        .iter()
        .find_map(|key| Some((*key, journald::field(record, key)?)))?;
    let payload = journald::audit_line(record).map_or(message, Text::Owned);
    let split = first_name(record, &["CONTAINER_ID"]).map(|stream| Split {
        stream,
        continuation: follows_if(record.text_at(&["CONTAINER_PARTIAL_MESSAGE"]) == Some("true")),
    });
    Some(Envelope {
        id: first_name(record, &["__CURSOR"]),
        split,
        ..JOURNAL.envelope(record, path, Json::String(payload))
    })
}

/// Whether a record has only those marks of a shipper that logging libraries write too, such as
/// Logback's `@version` and hclog's `@message`. `path` is that of the payload.
pub fn is_like_logger<'a>(shipper: &str, record: &'a Json<'a>, path: &str) -> bool {
    let lacks = |paths: &[&str]| paths.iter().all(|path| find(record, path).is_none());
    match (shipper, path) {
        ("filebeat", _) => lacks(&["@metadata.beat", "agent.type", "log.file.path"]),
        (hec::NAME, _) => !hec::is_marked(record),
        ("cloudwatch", "@message") => lacks(&["@ptr", "@log", "@logStream"]),
        _ => false,
    }
}

fn is_docker(record: &Json<'_>) -> bool {
    let is_known = |key: &str| matches!(key, "log" | "stream" | "time" | "attrs");
    record.text_at(&["log"]).is_some() && record.members().iter().all(|(key, _)| is_known(key))
}

fn docker_continuation(text: &str) -> Continuation {
    if text.ends_with('\n') {
        return Continuation::None;
    }
    match text.starts_with('{').then(|| json::parse(text)) {
        Some(Ok(_)) => Continuation::None,
        Some(Err(error)) if error.problem == JsonProblem::Unfinished => Continuation::Follows,
        _ if text.len() >= DOCKER_FRAGMENT_BYTES => Continuation::Follows,
        _ => Continuation::Possible,
    }
}

/// Fluent Bit and Fluentd pass on the runtime's mark of a fragment, unless told to join them.
fn shipped_split<'a>(record: &'a Json<'a>) -> Option<Split<'a>> {
    let mark = first_name(record, &["_p", "logtag", "partial_last"])?;
    let stream = [
        "stream",
        "source",
        "container_id",
        "kubernetes.pod_name",
        "kubernetes.container_name",
    ]
    .map(|path| first_name(record, &[path]).unwrap_or_default());
    Some(Split {
        stream: stream.join(" ").into(),
        continuation: follows_if(matches!(&*mark, "P" | "false")),
    })
}

fn follows_if(is_partial: bool) -> Continuation {
    if is_partial {
        Continuation::Follows
    } else {
        Continuation::None
    }
}

/// The value at a dotted path, in any case. An export to a table has the whole path as one key.
fn find<'a>(record: &'a Json<'a>, path: &str) -> Option<&'a Json<'a>> {
    let get = |name: &str| {
        let mut members = record.members().iter();
        Some(&members.find(|(key, _)| key.eq_ignore_ascii_case(name))?.1)
    };
    get(path).or_else(|| {
        let (first, rest) = path.split_once('.')?;
        find(get(first)?, rest)
    })
}

/// The first of these paths that holds a short text, such as a name or a time.
pub fn first_name<'a>(record: &'a Json<'a>, paths: &[&str]) -> Option<Text<'a>> {
    paths.iter().find_map(|path| {
        let text = find(record, path)?.text()?;
        (!matches!(text, "" | "-") && text.len() <= MAX_NAME_BYTES).then_some(text.into())
    })
}
