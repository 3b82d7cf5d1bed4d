//! Getting entries into the log: `log`, imports, followed files, posted events, syslog and tracked
//! tables. It also keeps the list of their sources, and logs what was rejected.

mod files;
mod filter;
mod follow;
mod import;
mod log;
mod posted;
mod record_error;
mod rejections;
mod sources;
mod sql;
mod summary;
mod syslog;
mod tracking;

use crate::operation::Registered;

pub use files::input::{InputFiles, OpenedInput, STDIN_NAME};
pub use files::search::{FileSearch, KeptMatches};
pub use follow::begin::{BeginFollowing, ClaimRequest, Claimed, MAX_FOLLOWED_FILES};
pub use follow::claim::{ClaimState, Follower};
pub use follow::heartbeat::{Heartbeat, Presence, SendHeartbeat, note_silent_followers};
pub use follow::store::{FollowerBatch, StoreFollowed};
pub use import::pipeline::import;
pub use import::plan::{ImportOutcome, ImportPlan};
pub use import::upload::ImportUpload;
pub use log::LogEntry;
pub use posted::appender::{Appender, MAX_LOCK_WAIT};
pub use posted::body::Ingested;
pub use posted::writer::{chain_locked_error, probe_chain};
pub use record_error::{RecordError, RecordErrorLimit};
pub use rejections::{log_pending_rejections, log_refused_body, log_rejected_records};
pub use sources::health::check_sources;
pub use sources::list::ListSources;
pub use sources::remove::RemoveSource;
pub use sources::silence::note_silent_hosts;
pub use summary::{ImportProgress, ImportSummary};
pub use syslog::{Chunk, Loss, SyslogQueue, SyslogReceiver, SyslogSender};
pub use tracking::inbox::{chain_inbox, orgs_with_inbox};
pub use tracking::list::{ListTrackedTables, TrackedTable};
pub use tracking::track::TrackTable;
pub use tracking::untrack::UntrackTable;

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<BeginFollowing>(),
        Registered::streaming::<ImportUpload>(),
        Registered::of::<ListSources>(),
        Registered::of::<ListTrackedTables>(),
        Registered::of::<LogEntry>(),
        Registered::of::<RemoveSource>(),
        Registered::of::<SendHeartbeat>(),
        Registered::of::<StoreFollowed>(),
        Registered::of::<TrackTable>(),
        Registered::of::<UntrackTable>(),
    ]
}
