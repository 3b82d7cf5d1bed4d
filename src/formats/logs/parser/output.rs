//! Passes an entry on, with its carriers' details and the fingerprint that identifies it.

use super::layers::{self, Layers};
use super::{Fault, Flow, Identity, Parse, Parsed, ParsedEntry};
use crate::model::duplicate::Fingerprint;
use crate::model::entry::Entry;
use crate::model::json::Json;

/// The entries of a list each repeat its carrier's details, unless those are larger than this.
const MAX_REPEATED_DETAILS_BYTES: usize = 4096;

/// An entry that is about to be passed on.
pub(super) struct Made<'a> {
    pub entry: Entry<'a>,
    /// The fingerprint of a carried record that has an id, which is the same in any carrier.
    pub own_fingerprint: Option<Fingerprint>,
    pub fault: Option<Fault>,
    pub takes_last_time: bool,
}

impl Parse<'_> {
    pub(super) fn pass_on<'a>(&mut self, made: Made<'a>, outer: Layers<'a>) -> Flow {
        let mut entry = made.entry;
        let is_repeated = self.listed.is_some_and(|earlier| earlier > 0);
        let is_kept = |details: &Json<'_>| {
            !is_repeated || details.to_string().len() <= MAX_REPEATED_DETAILS_BYTES
        };
        if let Some(details) = layers::details(outer).filter(is_kept) {
            entry = with_metadata(entry, "carrier", details);
        }
        let is_undated = made.takes_last_time || matches!(made.fault, Some(Fault::Unparsed(_)));
        let has_id = entry.has_id();
        let fingerprint = match (made.own_fingerprint, self.listed) {
            _ if !has_id && !is_undated && entry.time.is_none() => None,
            (Some(own), _) => Some(own),
            (None, Some(number)) => self.derived_fingerprint(Json::number(number)),
            // Its key must not be that of release 0.1. Otherwise it would keep the same record out
            // when the user imports it again with the right options.
            (None, None) if is_undated && !has_id => self.derived_fingerprint(Json::Null),
            (None, None) => self.fingerprint,
        };
        self.listed = self.listed.map(|earlier| earlier + 1);
        (self.take)(Parsed::Entry(ParsedEntry {
            identity: fingerprint.map(|fingerprint| Identity {
                fingerprint,
                has_id,
                former: self.former,
            }),
            entry,
            fault: made.fault,
            takes_last_time: made.takes_last_time,
        }))
    }

    fn derived_fingerprint(&mut self, mark: Json<'_>) -> Option<Fingerprint> {
        let of_record = faster_hex::hex_string(self.fingerprint?.as_bytes());
        self.fingerprint_of(&Json::Array(vec![mark, Json::string(of_record)]))
    }
}

pub(super) fn with_metadata<'a>(mut entry: Entry<'a>, key: &'a str, value: Json<'a>) -> Entry<'a> {
    match entry.fields.get_mut("metadata") {
        _ if value.is_null() => {}
        // The record's own member of that name keeps it.
        Some(metadata) if key == "carrier" && metadata.get(key).is_some() => {
            metadata.push("_carrier", value);
        }
        Some(metadata) => metadata.push(key, value),
        None => entry.fields.push("metadata", Json::object([(key, value)])),
    }
    entry
}
