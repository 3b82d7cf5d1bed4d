//! `search --around`: the entries just before and after one entry.

use clap::{Args, ValueEnum};

use super::entry_list::EntryList;
use crate::client::Client;
use crate::features::search::{GetEntry, SearchEntries};
use crate::model::chain::Seq;
use crate::model::document::{Document, StoredEntry, actor_identity};
use crate::model::error::{Error, Result};
use crate::model::query::{both, exact_term};
use crate::model::time::Micros;
use crate::operation::CONTINUE;

#[derive(Args)]
pub struct AroundArgs {
    /// List the matches just before and after this entry, oldest first
    #[arg(long, value_name = "SEQ", conflicts_with_all = ["count", "file", "follow"])]
    pub around: Option<i64>,
    /// Keep to that entry's host or actor
    #[arg(long, value_name = "FIELD", requires = "around")]
    pub same: Option<SharedField>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum SharedField {
    Host,
    Actor,
}

/// Prints up to `limit` matches, half of them after the entry `seq`.
pub async fn print_around(
    client: &Client,
    filter: &str,
    seq: Seq,
    same: Option<SharedField>,
    limit: usize,
    mut list: EntryList,
) -> Result<()> {
    let entry = client.run(GetEntry { seq }).await?;
    let filter = both(filter, &shared_term(&entry, same)?);
    let time = entry.time.rfc3339();
    let just_after = Micros(entry.time.0.saturating_add(1)).rfc3339();
    // Entries of the same instant are in the order of their numbers.
    let earlier = both(
        &filter,
        &format!("until:{just_after} -(since:{time} seq:>{seq})"),
    );
    let later = both(
        &filter,
        &format!("since:{time} -(until:{just_after} seq:<={seq})"),
    );

    let mut before = Vec::new();
    let mut keep = |document: &Document<'_>| {
        before.extend(document.row().map(|row| row.to_stored()));
        CONTINUE
    };
    client
        .search(
            SearchEntries::newest(&earlier, limit.div_ceil(2)),
            &mut keep,
        )
        .await?;
    for entry in before.iter().rev() {
        list.push(&Document::of_row(client.org(), entry.row()))?;
    }
    if limit > 1 {
        let search = SearchEntries {
            oldest_first: true,
            ..SearchEntries::newest(&later, limit / 2)
        };
        client
            .search(search, &mut |document: &Document<'_>| {
                list.push(document).and(CONTINUE)
            })
            .await?;
    }
    list.flush()
}

fn shared_term(entry: &StoredEntry, same: Option<SharedField>) -> Result<String> {
    let document = Document::of_row("", entry.row());
    let (field, value) = match same {
        None => return Ok(String::new()),
        Some(SharedField::Host) => ("host", document.text(&["host"])),
        Some(SharedField::Actor) => ("actor", actor_identity(&document.fields)),
    };
    let missing = || Error::input(format!("entry #{} names no {field}", entry.seq));
    Ok(exact_term(field, value.ok_or_else(missing)?))
}
