//! Reading one entry, or saying why it is not there.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::{Document, StoredEntry};
use crate::model::error::{Error, Result};
use crate::model::proof::statement::Tombstone;
use crate::operation::{Context, Operation, Spec};

/// Reads one entry by its number.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetEntry {
    pub seq: Seq,
}

impl Operation for GetEntry {
    type Output = StoredEntry;
    const SPEC: Spec = Spec::read("entry", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        read_entry(context, self.seq).await
    }
}

pub async fn read_entry(context: &Context, seq: Seq) -> Result<StoredEntry> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let entry = snapshot.entry(seq).await?;
    let first = snapshot.first_seq().await?;
    let head = snapshot.close().await?;
    let is_visible = |entry: &StoredEntry| {
        let document = Document::of_row(context.org(), entry.row());
        context.may_see_host(document.text(&["host"]))
    };
    // This comes first, so that a caller with a host limit learns nothing about other entries.
    if context.host_limit().is_limited() && !entry.as_ref().is_some_and(is_visible) {
        return Err(Error::NotFound(format!(
            "there is no entry #{seq} on your hosts"
        )));
    }
    let Some(entry) = entry else {
        return Err(Error::NotFound(why_missing(
            seq,
            context.org(),
            first,
            head,
        )));
    };
    if Tombstone::read(entry.line.as_bytes()).is_some() {
        return Err(Error::NotFound(format!(
            "entry #{seq} was erased; `action:entry.erased metadata.seq:{seq}` finds by whom and why"
        )));
    }
    if !context.may_see_entry(&Document::of_row(context.org(), entry.row())) {
        return Err(Error::Denied(format!(
            "entry #{seq} is a command from a recording, so reading it needs {}",
            Permission::Watch
        )));
    }
    Ok(entry)
}

/// Explains why a log that runs from `first` to `head` has no entry `seq`.
fn why_missing(seq: Seq, org: &str, first: Seq, head: Seq) -> String {
    if head == Seq(0) {
        format!("there is no entry #{seq}: the log of \"{org}\" is empty")
    } else if (Seq(1)..first).contains(&seq) {
        format!(
            "entry #{seq} is gone: the log starts at #{first}; `auditty verify` says whether it was purged"
        )
    } else if (Seq(1)..=head).contains(&seq) {
        format!("entry #{seq} is missing from the log; run `auditty verify`")
    } else {
        format!("there is no entry #{seq}: the log runs from #{first} to #{head}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_entry_is_explained_by_where_it_would_be() {
        let why = |seq| why_missing(Seq(seq), "default", Seq(10), Seq(20));
        assert!(why(9).contains("is gone: the log starts at #10"));
        assert!(why(15).contains("is missing from the log"));
        assert!(why(21).contains("the log runs from #10 to #20"));
        assert!(why(0).contains("the log runs from #10 to #20"));
    }

    #[test]
    fn an_empty_log_is_named() {
        let why = why_missing(Seq(1), "acme", Seq(1), Seq(0));
        assert!(why.ends_with("the log of \"acme\" is empty"), "{why}");
    }
}
