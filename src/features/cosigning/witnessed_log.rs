//! What the witness stores about one log.

use serde::{Deserialize, Serialize};
use strum::Display;

use crate::model::delivery::endpoint::EndpointId;
use crate::model::json::Json;
use crate::model::proof::checkpoint::TreeHead;
use crate::model::proof::consistency::Tree;
use crate::model::proof::note::{Note, PublicKey};
use crate::model::time::{Micros, Period};
use crate::operation::resource;

/// A log's workers ask at least every five minutes, so this also covers an upgrade or a reboot.
const DEFAULT_QUIET_AFTER: Period = Period::minutes(60);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct WitnessedLog {
    pub origin: String,
    pub keys: Vec<PublicKey>,
    /// Zero for never.
    pub quiet_after: Period,
    /// Where its alerts go. Empty for every channel.
    pub channels: Vec<EndpointId>,
    /// The latest checkpoint that was cosigned, with the cosignature.
    pub held: Option<Note>,
    /// Its last sign of life: a cosigned request that cannot have been a replay.
    pub heard_at: Option<Micros>,
    /// The witness's uptime then, or when the log was allowed or reset.
    pub heard_at_uptime: Period,
    pub quiet_since: Option<Micros>,
    /// The time in its latest signed request. None for a log that signs no requests.
    pub request_time: Option<u64>,
    /// The latest of each kind.
    pub conflicts: Vec<Conflict>,
    /// After a reset, checkpoints of the lost history are still about, and prove nothing new.
    pub was_reset: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Display, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum ConflictKind {
    Fork,
    Rollback,
}

/// A checkpoint that the log signed, and that contradicts the one held.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Conflict {
    pub kind: ConflictKind,
    pub at: Micros,
    pub held_size: u64,
    pub offered_size: u64,
    /// The body of the offered checkpoint.
    pub offered: String,
    /// Whether someone has resolved its alert.
    pub is_resolved: bool,
}

impl WitnessedLog {
    pub fn new(origin: String, uptime: Period) -> Self {
        Self {
            origin,
            keys: Vec::new(),
            quiet_after: DEFAULT_QUIET_AFTER,
            channels: Vec::new(),
            held: None,
            heard_at: None,
            heard_at_uptime: uptime,
            quiet_since: None,
            request_time: None,
            conflicts: Vec::new(),
            was_reset: false,
        }
    }

    pub fn held_tree(&self) -> Option<Tree> {
        let TreeHead { size, root, .. } = TreeHead::of(self.held.as_ref()?)?;
        Some(Tree { size, root })
    }

    pub fn held_size(&self) -> u64 {
        self.held_tree().map_or(0, |tree| tree.size)
    }

    /// A conflict is over once its alert is resolved and the log has been cosigned again.
    pub fn ongoing_conflicts(&self) -> impl Iterator<Item = &Conflict> {
        self.conflicts
            .iter()
            .filter(|conflict| !conflict.is_resolved || self.heard_at < Some(conflict.at))
    }

    /// The origin, as it is typed in a shell.
    pub fn quoted_origin(&self) -> String {
        shlex::try_quote(&self.origin).unwrap_or_default().into()
    }

    /// The fields of an entry about this log. They always keep the held checkpoint.
    pub fn entry_details<'a>(
        &'a self,
        message: String,
        metadata: Vec<(&'a str, Json<'a>)>,
    ) -> Vec<(&'a str, Json<'a>)> {
        let verifiers = self.keys.iter().map(|key| Json::string(key.to_string()));
        let mut fields = Json::object([
            ("verifiers", Json::Array(verifiers.collect())),
            ("held", self.held.as_ref().map(Note::to_string).into()),
        ]);
        for (name, value) in metadata {
            fields.push(name, value);
        }
        vec![
            resource("witnessed_log", &self.origin),
            ("message", Json::string(message)),
            ("metadata", fields),
        ]
    }
}
