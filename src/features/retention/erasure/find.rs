//! Finding what an erasure removes, and refusing one that must not happen.

use std::collections::BTreeSet;

use super::legal_holds::refuse_held_entry;
use super::summary::{MAX_EXAMPLES, describe_earlier_filters};
use super::target::ErasureTarget;
use crate::features::{recordings, search};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position, Row};
use crate::model::erasure::{TextFinder, excerpt_of_match, excerpt_of_text};
use crate::model::error::{Error, Result};
use crate::model::proof::statement::{SignedStatement, StatementKind};
use crate::model::query::{Field, Query, Test};
use crate::model::text::count_of_entries;
use crate::model::verify::RowColumns;
use crate::operation::{CONTINUE, Context};
use crate::storage::FilterHistory;

const MAX_ENTRIES: usize = 100_000;

/// The entries and recordings that an erasure affects.
#[derive(Default)]
pub struct Findings {
    pub entries: BTreeSet<Seq>,
    pub examples: Vec<String>,
    /// The statements of the signed entries among them. They are signed again without the text.
    pub to_sign_again: Vec<SignedStatement>,
    /// The statements of the steps of reviews among them.
    pub review_steps: Vec<SignedStatement>,
    /// Signed entries that hold the text, but without which the log would not verify.
    pub must_stay: Vec<Seq>,
    /// The recordings that hold the text, or whose seal does.
    pub recordings: BTreeSet<String>,
    /// The log's last entry when it was searched.
    pub head: Seq,
}

impl Findings {
    fn add(
        &mut self,
        document: &Document<'_>,
        excerpt: impl FnOnce() -> Option<String>,
    ) -> Result<()> {
        let seq = document.seq().unwrap_or_default();
        if self.entries.insert(seq) && self.examples.len() < MAX_EXAMPLES {
            let excerpt = excerpt()
                .map(|text| format!("\n    {text}"))
                .unwrap_or_default();
            self.examples
                .push(format!("#{seq} {}{excerpt}", document.headline()));
        }
        if self.entries.len() > MAX_ENTRIES {
            let limit = count_of_entries(MAX_ENTRIES as u64);
            return Err(Error::TooLarge(format!(
                "one erasure can take {limit}; narrow the query"
            )));
        }
        Ok(())
    }

    /// Of the signed entries, only those of removals and reviews can be erased and signed again.
    fn add_entry_with_text(
        &mut self,
        context: &Context,
        document: &Document<'_>,
        text: &TextFinder,
    ) -> Result<()> {
        let excerpt =
            || excerpt_of_text(&document.fields, text).filter(|_| context.may_see_entry(document));
        match SignedStatement::of_entry(&document.fields) {
            Some(Ok(signed))
                if matches!(
                    signed.statement.payload,
                    StatementKind::Erased(_) | StatementKind::RecordingsRemoved(_)
                ) =>
            {
                self.to_sign_again.push(signed);
                self.add(document, excerpt)
            }
            // Its stored step is signed again, as are those whose entries have been purged.
            Some(Ok(signed)) if matches!(signed.statement.payload, StatementKind::Review(_)) => {
                self.review_steps.push(signed);
                self.add(document, excerpt)
            }
            Some(_) => {
                self.must_stay.extend(document.seq());
                Ok(())
            }
            None => self.add(document, excerpt),
        }
    }
}

/// Searches the entries and the recordings. `up_to` limits only a query's matches.
pub async fn find_to_erase(
    context: &Context,
    target: &ErasureTarget,
    up_to: Option<Seq>,
) -> Result<Findings> {
    let mut findings = Findings {
        head: context.head().await?,
        ..Findings::default()
    };
    if let Some(query) = &target.query {
        let last = up_to.unwrap_or(Seq::MAX).min(findings.head);
        let bounded = query
            .clone()
            .and(Query::Field(Field::Seq, vec![Test::between(1, last.0)]));
        let mut add = |document: &Document<'_>| match SignedStatement::of_entry(&document.fields) {
            // A query never erases a signed entry, since verification needs them.
            Some(_) => CONTINUE,
            None => findings
                .add(document, || excerpt_of_match(&document.fields, query))
                .and(CONTINUE),
        };
        search::visit_matches(context, bounded, &mut add).await?;
    }
    if let Some(text) = &target.text {
        // Whether the text is found would confirm a guess at what a recording shows.
        if context.org.hides_commands && recordings::has_recorded_text(context).await? {
            context.require(&[Permission::Watch])?;
        }
        find_text_in_entries(context, text, Seq(1), findings.head, &mut findings).await?;
    }
    if let Some(finder) = target.finder_for_recordings() {
        let ids = recordings::recordings_holding(context, &finder).await?;
        findings.recordings.extend(ids);
    }
    if let Some(id) = &target.recording {
        recordings::check_recording_exists(context, id).await?;
    } else if target.text.is_none() && findings.entries.is_empty() {
        return Err(Error::NotFound(
            "no entry that can be erased matches".into(),
        ));
    }
    check_holds_and_seals(context, target, &mut findings).await?;
    // The recording is sealed by now, so it gets no more commands. They all precede its seal, so
    // no legal hold keeps them.
    if let Some(id) = &target.recording {
        let mut add = |document: &Document<'_>| {
            findings.entries.extend(document.seq());
            CONTINUE
        };
        search::visit_matches(
            &context.with_commands(),
            recordings::commands_of(id),
            &mut add,
        )
        .await?;
    }
    Ok(findings)
}

/// Reads every line from `first` through `last`, since the index knows only whole words.
pub async fn find_text_in_entries(
    context: &Context,
    text: &TextFinder,
    first: Seq,
    last: Seq,
    findings: &mut Findings,
) -> Result<()> {
    let mut check_line = |seq, line: &[u8], columns: RowColumns<'_>| {
        let line = String::from_utf8_lossy(line);
        let Some(time) = columns.time.filter(|_| text.is_in(&line)) else {
            return Ok(());
        };
        let row = Row {
            position: Position { time, seq },
            hash: columns.hash,
            line: &line,
        };
        let document = Document::of_row(context.org(), row);
        if text.is_in_entry(&document.fields) {
            findings.add_entry_with_text(context, &document, text)?;
        }
        Ok(())
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    snapshot.walk(first, last, &mut check_line).await?;
    snapshot.close().await.map(drop)
}

/// Refuses to erase what a legal hold keeps, a recording that has not ended, or a seal by query.
/// Erasing a text may remove a seal. That recording is added to `findings`, to be sealed again.
pub async fn check_holds_and_seals(
    context: &Context,
    target: &ErasureTarget,
    findings: &mut Findings,
) -> Result<()> {
    let mut last_affected = findings.entries.last().copied();
    let mut is_sealed = false;
    for seal in recordings::seals_of_kept_recordings(context).await? {
        let is_the_target = target.recording.as_ref() == Some(&seal.recording);
        is_sealed |= is_the_target;
        if findings.entries.contains(&seal.seq) {
            if target.text.is_none() {
                return Err(Error::input(format!(
                    "entry #{0} seals a recording; erase that first, with --recording {1}, or leave the entry out, with -seq:{0}",
                    seal.seq, seal.recording
                )));
            }
            findings.recordings.insert(seal.recording.clone());
        }
        if is_the_target || findings.recordings.contains(&seal.recording) {
            last_affected = last_affected.max(Some(seal.seq));
        }
    }
    if let Some(id) = target.recording.as_ref().filter(|_| !is_sealed) {
        return Err(Error::input(format!(
            "the recording {id} has not ended yet"
        )));
    }
    refuse_held_entry(context, last_affected).await
}

/// Where a text is besides entries and recordings, such as `2 notifications`.
pub async fn other_places(context: &Context, target: &ErasureTarget) -> Result<Vec<String>> {
    let Some(text) = &target.text else {
        return Ok(Vec::new());
    };
    let mut transaction = context.store.begin(&context.org).await?;
    let mut places = transaction.places_of_text(text).await?;
    transaction.commit().await?;
    if let Some(history) = filter_history(context) {
        places.extend(describe_earlier_filters(history.count(text)?));
    }
    Ok(places)
}

/// The dashboard's earlier filters on this machine, if it has a data directory.
pub fn filter_history(context: &Context) -> Option<FilterHistory> {
    context
        .instance
        .signer_store
        .data_dir()
        .map(FilterHistory::new)
}
