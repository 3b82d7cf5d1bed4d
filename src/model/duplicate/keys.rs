//! The keys of one record: its own, and the one that it had in an earlier release.

use super::DupKey;

/// The keys by which an entry's record is known, if it was stored before.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Keys {
    pub dup: Option<DupKey>,
    /// The key that release 0.1 gave the record, which may have read it in another way.
    pub former: Option<DupKey>,
    /// That release found an id in the record.
    pub had_id: bool,
}
