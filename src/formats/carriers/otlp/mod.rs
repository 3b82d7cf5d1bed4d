//! OpenTelemetry's logs. A request lists resources, each of those scopes, and each of those records.
//!
//! A request is cut into its records without decoding it whole, so that a large one takes little
//! memory and a bad record costs only itself. Both encodings give the same JSON, which `record`
//! then opens as a carrier.

mod json;
mod protobuf;
mod record;
mod skim;

use std::ops::ControlFlow;

use super::UNREADABLE;
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::Json;
use crate::model::text::thousands;
use record::LogRecord;

pub use json::starts_request;
pub use record::open;

const MAX_RECORDS: usize = 100_000;
/// Each entry repeats its resource and scope, so a small request can expand a great deal.
const MAX_REPEATED_BYTES: usize = 128 << 20;
const TOO_LARGE: &str = "the record is larger than the limit of 16 MiB";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Encoding {
    Json,
    Protobuf,
}

/// A field that holds messages.
struct Field {
    number: u64,
    /// JSON may have either.
    names: [&'static str; 2],
}

const RESOURCE_LOGS: Field = Field {
    number: 1,
    names: ["resourceLogs", "resource_logs"],
};
const RESOURCE: Field = Field {
    number: 1,
    names: ["resource"; 2],
};
const SCOPE_LOGS: Field = Field {
    number: 2,
    names: ["scopeLogs", "scope_logs"],
};
const SCOPE: Field = Field {
    number: 1,
    names: ["scope"; 2],
};
const LOG_RECORDS: Field = Field {
    number: 2,
    names: ["logRecords", "log_records"],
};

/// Messages that are not decoded yet. An error says why the rest cannot be found.
type Messages<'a> = Box<dyn Iterator<Item = Result<&'a [u8], String>> + 'a>;

/// The parts of a request, each before those that lie in it.
enum Part<'a> {
    Resource(&'a [u8]),
    Scope(&'a [u8]),
    Record(&'a [u8]),
    Damage(String),
}

type Visit<'v, 'a> = &'v mut dyn FnMut(Part<'a>) -> ControlFlow<()>;

/// Why none of a request is read.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("this is not an OTLP request for logs: {0}")]
    Malformed(String),
    #[error(
        "an OTLP request can hold {} records, and {} MiB with their resource and scope repeated in each",
        thousands(MAX_RECORDS as u64),
        MAX_REPEATED_BYTES >> 20
    )]
    TooLarge,
}

impl Encoding {
    /// Checks a request without decoding it, and gives the bytes that its records will repeat.
    pub fn measure(self, request: &[u8]) -> Result<usize, Refusal> {
        let mut resource_bytes = 0;
        let mut scope_bytes = 0;
        let mut records = 0;
        let mut repeated_bytes = 0;
        let mut damage = None;
        let walked = self.walk(request, &mut |part| {
            match part {
                Part::Resource(resource) => resource_bytes = resource.len(),
                Part::Scope(scope) => scope_bytes = scope.len(),
                Part::Record(_) => {
                    records += 1;
                    repeated_bytes += resource_bytes + scope_bytes;
                }
                Part::Damage(reason) => damage = damage.take().or(Some(reason)),
            }
            if records > MAX_RECORDS || repeated_bytes > MAX_REPEATED_BYTES {
                return ControlFlow::Break(());
            }
            ControlFlow::Continue(())
        });
        match damage {
            _ if walked.is_break() => Err(Refusal::TooLarge),
            Some(reason) if records == 0 => Err(Refusal::Malformed(reason)),
            _ => Ok(repeated_bytes),
        }
    }

    /// Gives each record of a request that was measured, or the reason why it cannot be kept.
    pub fn read(
        self,
        request: &[u8],
        take: &mut dyn FnMut(Result<Json<'_>, String>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut resource = Json::Null;
        let mut scope = Json::Null;
        let mut damage = None;
        self.walk(request, &mut |part| {
            match part {
                Part::Resource(message) => resource = self.resource(message),
                Part::Scope(message) => scope = self.scope(message),
                Part::Record(message) => {
                    let record = self.record(message);
                    return take(record.map(|record| record.into_json(&resource, &scope)));
                }
                Part::Damage(reason) => damage = damage.take().or(Some(reason)),
            }
            ControlFlow::Continue(())
        })?;
        match damage {
            Some(reason) => take(Err(format!("part of the request cannot be read: {reason}"))),
            None => ControlFlow::Continue(()),
        }
    }

    fn walk<'a>(self, body: &'a [u8], visit: Visit<'_, 'a>) -> ControlFlow<()> {
        let resources = match self {
            Self::Json => json::resource_logs(body),
            Self::Protobuf => protobuf::messages(body, &RESOURCE_LOGS),
        };
        for_each(resources, visit, |resource_logs, visit| {
            visit(Part::Resource(self.message(resource_logs, &RESOURCE)))?;
            let scopes = self.messages(resource_logs, &SCOPE_LOGS);
            for_each(scopes, visit, |scope_logs, visit| {
                visit(Part::Scope(self.message(scope_logs, &SCOPE)))?;
                let records = self.messages(scope_logs, &LOG_RECORDS);
                for_each(records, visit, |record, visit| visit(Part::Record(record)))
            })
        })
    }

    fn messages<'a>(self, parent: &'a [u8], field: &'static Field) -> Messages<'a> {
        match self {
            Self::Json => json::messages(parent, field),
            Self::Protobuf => protobuf::messages(parent, field),
        }
    }

    /// Empty if it is missing. Damage to the parent is reported when its list is read.
    fn message<'a>(self, parent: &'a [u8], field: &'static Field) -> &'a [u8] {
        let mut found = self.messages(parent, field).flatten();
        found.next().unwrap_or_default()
    }

    /// Its attributes.
    fn resource(self, message: &[u8]) -> Json<'_> {
        or_reason(match self {
            _ if message.is_empty() => Ok(Json::object([])),
            Self::Json => json::resource(message),
            Self::Protobuf => protobuf::resource(message),
        })
    }

    fn scope(self, message: &[u8]) -> Json<'_> {
        or_reason(match self {
            _ if message.is_empty() => Ok(Json::Null),
            Self::Json => json::scope(message),
            Self::Protobuf => protobuf::scope(message),
        })
    }

    fn record(self, message: &[u8]) -> Result<LogRecord<'_>, String> {
        match self {
            _ if message.len() > MAX_ENTRY_BYTES => Err(TOO_LARGE.into()),
            Self::Json => json::record(message),
            Self::Protobuf => protobuf::record(message),
        }
    }
}

fn for_each<'a>(
    messages: Messages<'a>,
    visit: Visit<'_, 'a>,
    mut take: impl FnMut(&'a [u8], Visit<'_, 'a>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    for message in messages {
        match message {
            Ok(message) => take(message, visit)?,
            Err(reason) => visit(Part::Damage(reason))?,
        }
    }
    ControlFlow::Continue(())
}

/// A resource or scope that cannot be read must not cost its records.
fn or_reason(decoded: Result<Json<'_>, String>) -> Json<'_> {
    decoded.unwrap_or_else(|reason| Json::object([(UNREADABLE, Json::string(reason))]))
}
