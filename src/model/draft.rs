//! An entry that is ready for the chain. All the costly work is done here, outside the lock.

use super::duplicate::DupKey;
use super::entry::Entry;
use super::index::IndexEntry;
use super::json::{self, Json};
use super::redact::Redactor;
use super::time::Micros;

/// A redacted, serialised and tokenised entry, which lacks only the chain's fields.
#[derive(Debug, Clone)]
pub struct Draft {
    /// The redacted entry as JSON, without its braces.
    pub body: String,
    /// None takes the time of recording.
    pub time: Option<Micros>,
    pub dup: Option<DupKey>,
    /// The key that an earlier release gave the same record. It is looked up, and never stored.
    pub former_dup: Option<DupKey>,
    pub index: IndexEntry,
}

impl Draft {
    pub fn new(mut entry: Entry<'_>, dup: Option<DupKey>, redactor: &Redactor) -> Self {
        redactor.redact(&mut entry.fields);
        Self::of_redacted(&entry.fields, entry.time.map(Micros::from), dup)
    }

    /// Applies a policy that changed after the draft was made.
    pub fn redact_again(&mut self, redactor: &Redactor) {
        let object = format!("{{{}}}", self.body);
        let mut fields = json::parse_stored(&object).expect("a draft's body is our own JSON");
        redactor.redact(&mut fields);
        *self = Self {
            former_dup: self.former_dup,
            ..Self::of_redacted(&fields, self.time, self.dup)
        };
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        self.body.capacity() + self.index.heap_bytes() + size_of::<Self>()
    }

    pub fn of_redacted(fields: &Json<'_>, time: Option<Micros>, dup: Option<DupKey>) -> Self {
        let mut body = String::with_capacity(640);
        json::write_members(fields.members(), &mut body);
        Self {
            body,
            time,
            dup,
            former_dup: None,
            index: IndexEntry::of(fields),
        }
    }
}
