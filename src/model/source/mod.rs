//! Where entries come from, and whether they still do.

mod bookmark;
mod gap;
mod hosts;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::entry::Entry;
use super::text::{clip, counted, visible};
use super::time::{Micros, Period};

pub use bookmark::{Bookmark, FileId, FileMark, FileStatus, KnownFile, RecordPosition, TwinCount};
pub use gap::{GAP, Gap, GapCause};
pub use hosts::{HostCounts, SendingHost};

pub const HEARTBEAT: Period = Period::seconds(5);
/// A follower with no heartbeat for this long counts as offline.
pub const FOLLOWER_OFFLINE_AFTER: Period = Period::seconds(30);
/// The name for entries without a `source`.
pub const UNNAMED: &str = "(none)";
/// The name for a followed folder of guacd's, which brings recordings rather than entries.
pub const DESKTOP_FOLDER: &str = "guacd recordings";
const MAX_SOURCE_NAMES: usize = 50;

/// The entries with one `source` that come from one origin.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Source {
    pub name: String,
    /// `HOST:PATH` for a followed file; `syslog HOST`, `hec HOST` or `otlp HOST` for a sending host;
    /// else `import`, `log`, `database` or `http TOKEN`.
    pub origin: String,
    pub last_entry: Option<Micros>,
    pub received_at: Option<Micros>,
    /// Records that were rejected, or kept with a warning.
    pub rejected: u64,
    pub rejected_at: Option<Micros>,
    /// When its follower was last heard from, and whether it is still there.
    pub follower: Option<(Micros, bool)>,
    pub sender: Option<SendingHost>,
}

impl Source {
    /// How late its last entry arrived.
    pub fn lag(&self) -> Option<Period> {
        Some(self.received_at? - self.last_entry?)
    }

    pub fn is_desktop_folder(&self) -> bool {
        self.follower.is_some() && self.name == DESKTOP_FOLDER
    }

    /// None if nothing watches it.
    pub fn is_online(&self) -> Option<bool> {
        let sender = self.sender.as_ref().map(|sender| !sender.is_silent);
        self.follower.map(|(_, is_online)| is_online).or(sender)
    }

    pub fn state(&self) -> Option<&'static str> {
        self.is_online()
            .map(|is_online| if is_online { "online" } else { "offline" })
    }

    /// The host that it belongs to, if it is a followed file or a sending host.
    pub fn host(&self) -> Option<&str> {
        let sender = self.sender.as_ref().map(|sender| sender.host.as_str());
        sender.or(self.follower.and(self.origin.split(':').next()))
    }

    pub fn summary(&self) -> String {
        let last = self
            .last_entry
            .and_then(Micros::to_time)
            .map(|time| format!("last entry {} UTC", time.format("%F %T")));
        let parts = [
            self.state().map(String::from),
            last.or_else(|| (!self.is_desktop_folder()).then(|| "no entry yet".into())),
            self.lag().map(|lag| format!("lag {}", lag.roughly())),
            (self.rejected > 0).then(|| {
                counted(self.rejected, "record", "records") + " rejected or kept with a warning"
            }),
        ];
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        format!("{}; from {}", parts.join(", "), self.origin)
    }
}

/// What has arrived from one origin since these counts were last saved.
#[derive(Debug, Clone, Default)]
pub struct SourceCounts {
    /// The time of each source's newest entry; `Micros::MAX` is the time of arrival.
    newest: BTreeMap<String, Micros>,
    pub rejected: u64,
}

/// What one entry says of its source.
pub struct Sighting {
    source: Option<Box<str>>,
    time: Micros,
}

impl Sighting {
    pub fn of(entry: &Entry<'_>) -> Option<Self> {
        let action = || entry.fields.text_at(&["action"]).unwrap_or_default();
        // Its time of arrival says nothing of its source's clock.
        let is_undated_junk = entry.time.is_none() && action().ends_with(".unparsed");
        (!is_undated_junk).then(|| Self {
            source: entry.fields.text_at(&["source"]).map(Box::from),
            time: entry.time.map_or(Micros::MAX, Micros::from),
        })
    }
}

impl SourceCounts {
    pub fn add(&mut self, entry: &Entry<'_>) {
        self.add_sighting(Sighting::of(entry));
    }

    pub fn add_sighting(&mut self, sighting: Option<Sighting>) {
        if let Some(Sighting { source, time }) = sighting {
            self.add_newest(source.as_deref().unwrap_or(UNNAMED), time);
        }
    }

    fn add_newest(&mut self, name: &str, time: Micros) {
        if let Some(newest) = self.newest.get_mut(name) {
            *newest = time.max(*newest);
        } else if self.newest.len() < MAX_SOURCE_NAMES {
            self.newest.insert(clip(name, 100).into(), time);
        }
    }

    pub fn merge(&mut self, other: Self) {
        other
            .newest
            .iter()
            .for_each(|(name, time)| self.add_newest(name, *time));
        self.rejected += other.rejected;
    }

    pub fn is_empty(&self) -> bool {
        self.newest.is_empty() && self.rejected == 0
    }

    /// Each source's name with its newest time. Rejected records are not included, since their
    /// source is unknown.
    pub fn rows(&self) -> Vec<(String, Micros)> {
        self.newest
            .iter()
            .map(|(name, time)| (visible(name).into_owned(), *time))
            .collect()
    }
}

/// What the reader of a followed file carries from one batch to the next.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ReaderState {
    /// The time that a record with none takes.
    pub last_time: Option<Micros>,
    pub unparsed_in_a_row: usize,
}

/// What is stored about a followed file.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Followed {
    pub origin: String,
    pub host: String,
    /// The process that follows it. `owner` is its token, or None if it connects to the database
    /// directly.
    pub follower: i64,
    pub owner: Option<String>,
    /// When that process took it, by the database's clock.
    #[serde(default)]
    pub claimed_at: Micros,
    /// The number of that process's last batch.
    pub batch: u64,
    #[serde(deserialize_with = "bookmark::of_any_release")]
    pub bookmark: Option<Bookmark>,
    /// As it was at the bookmark.
    #[serde(default)]
    pub reader: ReaderState,
    pub seen_at: Micros,
    pub is_online: bool,
    /// Whether it is a folder of guacd's recordings.
    #[serde(default)]
    pub is_desktop_folder: bool,
    pub filter: String,
    /// How many records the filter has dropped that no entry reports yet, and since when.
    pub dropped: u64,
    pub dropped_since: Micros,
}
