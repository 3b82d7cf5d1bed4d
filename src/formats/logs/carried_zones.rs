//! Finds the time zone of a BSD syslog line inside a HEC event or an OTLP record. The carrier's
//! time does for it what the time of arrival does for a syslog listener.

use std::sync::Mutex;

use chrono::FixedOffset;

use super::Protocol;
use super::messages::to_utc;
use super::messages::zones::Zones;
use crate::formats::importers::syslog::Header;
use crate::model::entry::Entry;
use crate::model::lock::Locked;
use crate::model::time::{Time, TimeHints, parse_time};

/// The zones of one organisation's hosts. They outlast a request, since a shipper may read a line
/// long after it was written, and such a line shows no zone.
#[derive(Default)]
pub struct CarriedZones(Mutex<Zones>);

impl CarriedZones {
    /// Moves an entry's time to UTC, if it is a local one. No `sender` affects another's hosts.
    pub fn correct(&self, entry: &mut Entry<'_>, protocol: &Protocol, sender: &str) {
        if protocol.dates_each_record()
            && let Some((local, offset)) = self.local_time(entry, protocol, sender)
        {
            to_utc(entry, local, offset);
        }
    }

    /// The header's time as if it were UTC, and the offset that it really has.
    fn local_time(
        &self,
        entry: &Entry<'_>,
        protocol: &Protocol,
        sender: &str,
    ) -> Option<(Time, FixedOffset)> {
        let metadata = entry.fields.get("metadata")?;
        // If the message was a record, the header is one of its carriers.
        let line = ["_carrier", "carrier"]
            .into_iter()
            .find_map(|details| metadata.text_at(&[details, "syslog"]));
        let header = Header::parse(line.or(metadata.text_at(&["raw"]))?)?;
        let carried_at = ["time", "observed_time"].into_iter().find_map(|key| {
            parse_time(protocol.carrier_text(entry, key)?, &TimeHints::default()).ok()
        })?;
        let local = header.local_time(carried_at)?;
        // A payload's own time has its own zone.
        if entry.time != Some(local) {
            return None;
        }
        let host = (sender, protocol.carrier_text(entry, "host"), header.host);
        let offset = self.0.locked().offset_of(host, local, carried_at)?;
        Some((local, offset))
    }
}
