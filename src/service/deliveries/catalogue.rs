//! The event types that a webhook can subscribe to: the well-known ones, and every action seen.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::packer::Packer;
use crate::domain::delivery::event_types::WELL_KNOWN;
use crate::domain::delivery::webhook::Subscription;
use crate::domain::document::Document;
use crate::domain::error::Result;
use crate::domain::json::Json;
use crate::domain::query::Query;
use crate::domain::text::clip;
use crate::domain::time::Micros;
use crate::service::{GO_ON, Service};

const MOST_TYPES: usize = 10_000;
/// An entry larger than this gives its type's sample only its shape.
const LARGEST_SAMPLE: usize = 4096;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct EventType {
    pub name: String,
    pub description: String,
    /// How many entries have it.
    pub seen: u64,
    /// A native body: that of the latest entry, or else a made-up one.
    pub sample: String,
}

impl Service {
    pub async fn event_types(&self) -> Result<Vec<EventType>> {
        let mut types: BTreeMap<String, EventType> = BTreeMap::new();
        self.search(Query::EVERYTHING, &mut |document: &Document<'_>| {
            let action = clip(document.text(&["action"]).unwrap_or_default(), 200);
            if let Some(known) = types.get_mut(action.as_ref()) {
                known.seen += 1;
            } else if types.len() < MOST_TYPES {
                let source =
                    document.text(&["source"]).map(|source| format!(" by {}", clip(source, 40)));
                let day =
                    document.time().map(|time| time.format("%F").to_string()).unwrap_or_default();
                let sample = match document.row().filter(|row| row.line.len() <= LARGEST_SAMPLE) {
                    Some(row) => self.sample(Document::of_row(self.org(), row)),
                    None => {
                        self.made_up_sample(&action, "left out here: the latest entry is large")
                    }
                };
                let description = format!("Logged{}, last on {day}.", source.unwrap_or_default());
                types.insert(
                    action.to_string(),
                    EventType { name: action.into(), description, seen: 1, sample },
                );
            }
            GO_ON
        })
        .await?;
        for (name, description, message) in WELL_KNOWN.iter().copied() {
            let (seen, sample) = match types.remove(name) {
                Some(found) => (found.seen, found.sample),
                None => (0, self.made_up_sample(name, message)),
            };
            types.insert(
                name.into(),
                EventType { name: name.into(), description: description.into(), seen, sample },
            );
        }
        Ok(types.into_values().collect())
    }

    fn sample(&self, document: Document<'_>) -> String {
        let packed =
            Packer::all_in_one(&Subscription::default(), self.sender(), Micros::now(), [document]);
        packed.map(|packed| String::from_utf8_lossy(&packed.body).into_owned()).unwrap_or_default()
    }

    fn made_up_sample(&self, action: &str, message: &str) -> String {
        let kind = action.split('.').next().unwrap_or(action);
        self.sample(Document::unstored(Json::object([
            ("time", Json::string("2026-03-01T12:00:00Z")),
            ("id", Json::string("sample")),
            ("action", Json::string(action)),
            (
                "resource",
                Json::object([("type", Json::string(kind)), ("id", Json::string("example"))]),
            ),
            ("kind", Json::string("activity")),
            ("message", Json::string(message)),
        ])))
    }
}
