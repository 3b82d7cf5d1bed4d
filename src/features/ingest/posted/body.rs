//! Parses a posted body, in any protocol. Few senders read more than the status code, so a bad record
//! is kept unparsed whenever that is possible.

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::features::ingest::record_error::{MAX_RECORD_ERRORS, RecordError};
use crate::features::ingest::rejections::Rejections;
use crate::features::ingest::summary::ImportSummary;
use crate::formats::{CarriedZones, Flow, Item, Note, Protocol, ReadOptions};
use crate::model::access::HostLimit;
use crate::model::draft::Draft;
use crate::model::duplicate::{DupKey, DupKeys, DupSalt, Keys};
use crate::model::entry::{Entry, UNPARSED_NATIVE};
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::redact::Redactor;
use crate::model::secondary::{MarkingQueue, SecondaryMarker};
use crate::model::source::{HostCounts, SourceCounts};
use crate::model::text::thousands;
use crate::operation::Context;

const MAX_RECORDS: u64 = 100_000;
/// A CSV header is repeated in every entry, so a small body can expand a great deal.
const MAX_ENTRIES_BYTES: usize = 160 << 20;
/// A body up to this size is parsed on the async runtime, and a larger one on a blocking thread.
const MAX_INLINE_BYTES: usize = 32 << 10;

/// The memory shared by all bodies that are being parsed or stored, in KiB. Other bodies wait.
const MEMORY_KIB: usize = 256 << 10;
static MEMORY: Semaphore = Semaphore::const_new(MEMORY_KIB);

/// The response to a posted body.
#[derive(Debug, Default, Serialize)]
pub struct Ingested {
    #[serde(flatten)]
    pub summary: ImportSummary,
    pub errors: Vec<RecordError>,
    pub notes: Vec<Note>,
    /// At least one record had an action, or was in a known log format.
    #[serde(skip)]
    pub has_good_record: bool,
    /// The body had nothing but white space.
    #[serde(skip)]
    pub is_blank: bool,
    #[serde(skip)]
    pub rejections: Rejections,
}

/// A body that is parsed, and ready to be stored.
pub struct ParsedBody {
    pub drafts: Vec<Draft>,
    /// Its counts of imported and duplicate records are filled in after the commit.
    pub ingested: Ingested,
    /// For the records whose carrier names the host that sent them.
    pub hosts: HostCounts,
    /// For the other records.
    pub counts: SourceCounts,
    /// To be held until the drafts are stored.
    _memory: SemaphorePermit<'static>,
}

/// An upper bound on the memory that parsing a body takes. Tiny values and tiny records cost the
/// most per byte, but their numbers are limited, hence the cap.
fn memory_kib(body_bytes: usize) -> u32 {
    let values = (body_bytes * 64).min(128 << 20);
    ((values + body_bytes * 4) >> 10).min(MEMORY_KIB) as u32
}

/// Parses and redacts a body. A record without an id gets no duplicate key, unless the caller
/// gives an `idempotency_key`.
pub async fn read_body(
    context: &Context,
    body: Vec<u8>,
    protocol: Protocol,
    options: ReadOptions,
    idempotency_key: Option<&str>,
    redactor: Arc<Redactor>,
    zones: Arc<CarriedZones>,
) -> Result<ParsedBody> {
    let bytes = match protocol {
        Protocol::Otlp(_) if body.len() > MAX_INLINE_BYTES => {
            tokio::task::block_in_place(|| protocol.measure(&body))?
        }
        _ => protocol.measure(&body)?,
    };
    let memory = MEMORY
        .acquire_many(memory_kib(bytes))
        .await
        .map_err(Error::unavailable)?;
    let sender = context
        .caller
        .bearer()
        .map(|bearer| bearer.key())
        .unwrap_or_default();
    let reader = BodyReader {
        parsed: ParsedBody {
            drafts: Vec::new(),
            ingested: Ingested {
                is_blank: body.trim_ascii_start().is_empty(),
                ..Ingested::default()
            },
            hosts: HostCounts::default(),
            counts: SourceCounts::default(),
            _memory: memory,
        },
        bytes: 0,
        keys: DupKeys::new(context.org.dup_salt),
        idempotency_key: idempotency_key.map(|key| format!("{sender} {key}")),
        redactor,
        zones,
        marker: Arc::clone(&context.instance.secondary_marker),
        sender: format!("{} {sender}", context.org()),
        protocol,
        hosts: context.host_limit().clone(),
    };
    let salt = context.org.dup_salt;
    if bytes <= MAX_INLINE_BYTES {
        return reader.read(body, &options, salt);
    }
    let reading = tokio::task::spawn_blocking(move || reader.read(body, &options, salt));
    reading.await.map_err(Error::unavailable)?
}

struct BodyReader {
    parsed: ParsedBody,
    /// The size of the drafts so far.
    bytes: usize,
    keys: DupKeys,
    idempotency_key: Option<String>,
    redactor: Arc<Redactor>,
    zones: Arc<CarriedZones>,
    marker: Arc<SecondaryMarker>,
    sender: String,
    protocol: Protocol,
    /// The caller's host limit.
    hosts: HostLimit,
}

impl BodyReader {
    fn read(mut self, body: Vec<u8>, options: &ReadOptions, salt: DupSalt) -> Result<ParsedBody> {
        let protocol = self.protocol.clone();
        let marker = Arc::clone(&self.marker);
        let sender = std::mem::take(&mut self.sender);
        let mut queue = MarkingQueue::new(&marker, &sender);
        // The error of a record that can be kept comes just before its entry.
        let mut error_of_next: Option<RecordError> = None;
        let mut take = |item: Item<'_>| match RecordError::of(item, "body") {
            Ok((mut entry, keys)) => {
                if let Some(error) = error_of_next.take() {
                    let kept = self.keeps_bad_record(&entry);
                    self.take_error(RecordError { kept, ..error })?;
                    if !kept {
                        return Flow::Continue(());
                    }
                }
                self.zones.correct(&mut entry, &protocol, &sender);
                queue.push(entry, keys, &mut |entry, keys| self.take_entry(entry, keys))
            }
            Err(RecordError {
                note: Some(note), ..
            }) => {
                self.parsed.ingested.notes.push(note);
                Flow::Continue(())
            }
            Err(error) if error.kept => {
                error_of_next = Some(error);
                Flow::Continue(())
            }
            Err(error) => self.take_error(error),
        };
        let mut flow = protocol.read(body, options, salt, &mut take);
        if flow.is_continue() {
            flow = queue.flush(&mut |entry, keys| self.take_entry(entry, keys));
        }
        match flow {
            Flow::Continue(()) => Ok(self.parsed),
            Flow::Break(()) => Err(Error::TooLarge(format!(
                "a request can hold {} records, which can make {} MiB of entries",
                thousands(MAX_RECORDS),
                MAX_ENTRIES_BYTES >> 20
            ))),
        }
    }

    /// In HEC and OTLP, a bad record outside the host limit is rejected alone. Its host may be
    /// unknown, which would get the whole body refused.
    fn keeps_bad_record(&self, entry: &Entry<'_>) -> bool {
        matches!(self.protocol, Protocol::Http)
            || self.hosts.covers(entry.fields.text_at(&["host"]))
    }

    fn check_limits(&self) -> Flow {
        let records = self.parsed.drafts.len() as u64 + self.parsed.ingested.summary.rejected;
        if records <= MAX_RECORDS && self.bytes <= MAX_ENTRIES_BYTES {
            Flow::Continue(())
        } else {
            Flow::Break(())
        }
    }

    fn take_entry(&mut self, entry: Entry<'_>, keys: Keys) -> Flow {
        let dup = if entry.has_id() {
            keys.dup
        } else {
            self.idempotent_key(&entry)
        };
        let host = self.protocol.carrier_text(&entry, "host");
        match host.filter(|host| self.hosts.covers(Some(host))) {
            Some(host) => self.parsed.hosts.add(self.protocol.name(), host, &entry),
            None => self.parsed.counts.add(&entry),
        }
        self.parsed.ingested.has_good_record |=
            entry.fields.text_at(&["action"]) != Some(UNPARSED_NATIVE);
        let draft = Draft {
            // A posted record had a key only if it had an id.
            former_dup: keys.former.filter(|_| keys.had_id),
            ..Draft::new(entry, dup, &self.redactor)
        };
        self.bytes += draft.body.len();
        self.parsed.drafts.push(draft);
        self.check_limits()
    }

    /// A duplicate key that is the same when the request is repeated. None without an idempotency
    /// key.
    fn idempotent_key(&mut self, entry: &Entry<'_>) -> Option<DupKey> {
        let identity = Json::Array(vec![
            Json::string("idempotency"),
            Json::string(self.idempotency_key.as_ref()?),
            Json::number(self.parsed.drafts.len()),
            entry.fields.clone(),
        ]);
        let fingerprint = self.keys.fingerprint(&identity);
        self.keys.key(fingerprint, true, None)
    }

    fn take_error(&mut self, error: RecordError) -> Flow {
        let ParsedBody {
            ingested, counts, ..
        } = &mut self.parsed;
        counts.rejected += 1;
        ingested.summary.rejected += u64::from(!error.kept);
        ingested.rejections.add(&error);
        if ingested.errors.len() < MAX_RECORD_ERRORS {
            ingested.errors.push(error);
        }
        self.check_limits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_never_reserves_more_memory_than_there_is() {
        assert_eq!(memory_kib(1024), 68);
        assert_eq!(memory_kib(1 << 30) as usize, MEMORY_KIB);
    }
}
