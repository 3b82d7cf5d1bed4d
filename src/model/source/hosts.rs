//! Hosts that send syslog, HEC or OTLP. They have no heartbeat, so only their silence can be seen.

use foldhash::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::SourceCounts;
use crate::model::entry::Entry;
use crate::model::json::Json;
use crate::model::redact::Redactor;
use crate::model::text::{clip, visible};
use crate::model::time::Micros;

const MAX_HOST_LENGTH: usize = 255;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SendingHost {
    pub host: String,
    /// When it last sent anything.
    pub heard_at: Micros,
    pub is_silent: bool,
}

impl SendingHost {
    /// Senders choose their names, so their number needs a limit.
    pub const MAX_LISTED: usize = 20_000;

    pub fn new(origin: &str, heard_at: Micros, is_silent: bool) -> Self {
        Self {
            host: Self::name_in(origin).into(),
            heard_at,
            is_silent,
        }
    }

    /// The host in an origin such as `syslog web-1`.
    pub fn name_in(origin: &str) -> &str {
        origin.split_once(' ').map_or(origin, |(_, host)| host)
    }
}

/// What has arrived from each host since these counts were last saved.
#[derive(Debug, Default)]
pub struct HostCounts {
    by_origin: HashMap<String, SourceCounts>,
}

impl HostCounts {
    pub fn add(&mut self, protocol: &str, host: &str, entry: &Entry<'_>) {
        let origin = [protocol, " ", &clip(&visible(host), MAX_HOST_LENGTH)].concat();
        if let Some(counts) = self.counts_of(origin) {
            counts.add(entry);
        }
    }

    pub fn merge(&mut self, other: Self) {
        for (origin, added) in other.by_origin {
            if let Some(counts) = self.counts_of(origin) {
                counts.merge(added);
            }
        }
    }

    /// The same counts, with each host masked as it is in its entries. A header that lacks a host
    /// puts the message's first word there, which may be a secret.
    pub fn redacted(&self, redactor: &Redactor) -> Self {
        let mut redacted = Self::default();
        for (origin, added) in self.iter() {
            let (protocol, host) = origin.split_once(' ').unwrap_or((origin, ""));
            let mut fields = Json::object([("host", Json::string(host))]);
            redactor.redact(&mut fields);
            let host = fields.text_at(&["host"]).unwrap_or_default();
            if let Some(counts) = redacted.counts_of([protocol, " ", host].concat()) {
                counts.merge(added.clone());
            }
        }
        redacted
    }

    fn counts_of(&mut self, origin: String) -> Option<&mut SourceCounts> {
        let has_room = self.len() < SendingHost::MAX_LISTED || self.by_origin.contains_key(&origin);
        has_room.then(|| self.by_origin.entry(origin).or_default())
    }

    pub fn len(&self) -> usize {
        self.by_origin.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_origin.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &SourceCounts)> {
        let all = self.by_origin.iter();
        all.map(|(origin, counts)| (origin.as_str(), counts))
    }
}
