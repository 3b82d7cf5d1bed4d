//! Importing files. Each batch is one transaction, so an import that is killed leaves a sound
//! chain, and running it again adds only what is missing.

use std::collections::HashSet;
use std::fmt;
use std::io::Read;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::batcher::{Batcher, CloseOnDrop};
use super::files::Sources;
use super::sieve::{Sieve, dropped_details};
use super::{Emit, Service};
use crate::domain::chain::Via;
use crate::domain::draft::Draft;
use crate::domain::duplicate::DupKey;
use crate::domain::entry::Entry;
use crate::domain::error::{Error, Result};
use crate::domain::lock::Locked;
use crate::domain::text::{clip, count_of_entries, counted, thousands, visible};
use crate::formats::{Flow, Item, ReadOptions};
use crate::store::Appended;

const WORTH_A_SEGMENT: u64 = 10_000;

const PREVIEW: usize = 20;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ImportSummary {
    pub imported: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// Kept out by a filter.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub filtered: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ImportPlan {
    pub options: ReadOptions,
    /// Otherwise what is imported is history, and sets off no webhook or rule.
    pub delivers: bool,
    /// Only what matches is kept.
    pub filter: String,
    pub dry_run: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ImportOutcome {
    pub summary: ImportSummary,
    /// Of a dry run: the first entries that it would store, as JSON.
    pub preview: Vec<String>,
    /// How many active webhooks were told nothing, because this was history.
    pub bypassed: u64,
}

impl ImportOutcome {
    pub fn add(&mut self, more: Self) {
        self.summary += more.summary;
        self.preview.extend(more.preview.into_iter().take(PREVIEW - self.preview.len()));
        self.bypassed = self.bypassed.max(more.bypassed);
    }

    pub fn remark(&self) -> Option<String> {
        (self.bypassed > 0).then(|| {
            format!(
                "This is history, and bypasses {}; `auditty webhook replay` sends it.",
                counted(self.bypassed, "active webhook", "active webhooks")
            )
        })
    }

    pub fn in_words(&self, is_dry_run: bool) -> String {
        let words = self.summary.to_string();
        if is_dry_run {
            format!("Nothing was stored. A real run would have i{}", &words[1..])
        } else {
            words
        }
    }
}

impl std::ops::AddAssign for ImportSummary {
    fn add_assign(&mut self, more: Self) {
        self.imported += more.imported;
        self.duplicates += more.duplicates;
        self.rejected += more.rejected;
        self.filtered += more.filtered;
    }
}

impl fmt::Display for ImportSummary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Imported {}", count_of_entries(self.imported))?;
        if self.duplicates > 0 {
            write!(formatter, ", skipped {}", counted(self.duplicates, "duplicate", "duplicates"))?;
        }
        if self.rejected > 0 {
            write!(formatter, ", rejected {}", thousands(self.rejected))?;
        }
        if self.filtered > 0 {
            write!(formatter, ", filtered out {}", thousands(self.filtered))?;
        }
        Ok(())
    }
}

/// Counters that can be read while an import runs, and after it has failed.
#[derive(Debug, Default)]
pub struct ImportProgress {
    pub(super) bytes: AtomicU64,
    pub(super) files: AtomicU64,
    pub(super) rejected: AtomicU64,
    imported: AtomicU64,
    duplicates: AtomicU64,
    filtered: AtomicU64,
}

impl ImportProgress {
    pub fn bytes_read(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn add(&self, more: ImportSummary) {
        self.imported.fetch_add(more.imported, Relaxed);
        self.duplicates.fetch_add(more.duplicates, Relaxed);
        self.rejected.fetch_add(more.rejected, Relaxed);
        self.filtered.fetch_add(more.filtered, Relaxed);
    }

    pub fn summary(&self) -> ImportSummary {
        ImportSummary {
            imported: self.imported.load(Relaxed),
            duplicates: self.duplicates.load(Relaxed),
            rejected: self.rejected.load(Relaxed),
            filtered: self.filtered.load(Relaxed),
        }
    }
}

/// Something wrong with one record.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Complaint {
    pub file: String,
    pub line: u64,
    pub reason: String,
    /// It was stored all the same, as an unparsed entry.
    pub kept: bool,
}

impl Complaint {
    /// Tells an entry from a complaint.
    pub(super) fn of<'a>(item: Item<'a>, file: &str) -> Result<(Entry<'a>, Option<DupKey>), Self> {
        match item {
            Item::Entry(entry, dup) => Ok((entry, dup)),
            Item::Rejected { line, reason } => {
                Err(Self { file: file.into(), line, reason, kept: false })
            }
            Item::Unparsed { line, reason } => {
                Err(Self { file: file.into(), line, reason, kept: true })
            }
        }
    }
}

impl fmt::Display for Complaint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let warning = if self.kept { "warning: kept unparsed: " } else { "" };
        write!(
            formatter,
            "{}:{}: {warning}{}",
            visible(&self.file),
            self.line,
            visible(&self.reason)
        )
    }
}

impl Service {
    /// Imports a file that comes over the network.
    pub async fn import_upload(
        &self,
        name: &str,
        plan: &ImportPlan,
        upload: Box<dyn Read + Send>,
        emit: &mut impl Emit<Complaint>,
    ) -> Result<ImportOutcome> {
        self.refuse_files_from_a_peer()?;
        let (sender, mut complaints) = tokio::sync::mpsc::channel(64);
        let sources = Sources::of_stream(clip(name, 4096).into(), upload);
        let importing = self.import(sources, plan, Arc::default(), move |complaint| {
            drop(sender.blocking_send(complaint))
        });
        let passing_on = async {
            while let Some(complaint) = complaints.recv().await {
                let _ = emit(complaint)?;
            }
            Ok(())
        };
        tokio::try_join!(importing, passing_on).map(|(summary, ())| summary)
    }

    pub async fn import(
        &self,
        sources: Sources,
        plan: &ImportPlan,
        progress: Arc<ImportProgress>,
        mut complain: impl FnMut(Complaint) + Send + 'static,
    ) -> Result<ImportOutcome> {
        plan.options.check()?;
        let (policy, policy_version) = self.store.policy(&self.org).await?;
        let sieve =
            Arc::new(Mutex::new(Sieve::new(policy.redactor()?, self.parse(&plan.filter).await?)));
        let (names, batcher) = (sources.names(), Arc::new(Batcher::default()));
        let _stop_reading = CloseOnDrop(&batcher);
        // Not a blocking task of the runtime: that would be waited for while it reads a silent pipe.
        let reader = std::thread::spawn({
            let (batcher, progress, sieve) =
                (Arc::clone(&batcher), Arc::clone(&progress), Arc::clone(&sieve));
            let (options, salt) = (plan.options.clone(), self.org.dup_salt);
            move || {
                let _finished = CloseOnDrop(&batcher);
                let mut complain = |complaint| {
                    sieve.locked().intake.rejected += 1;
                    complain(complaint)
                };
                sources.read(&options, Some(salt), &progress, &mut complain, &mut |entry, dup| {
                    let draft = sieve.locked().draft(entry, dup);
                    draft.map_or(Flow::Continue(()), |draft| batcher.push(draft))
                });
            }
        });
        let via = Via { quiet: !plan.delivers, ..self.caller.via("import") };
        let (mut outcome, mut seen) = (ImportOutcome::default(), HashSet::new());
        let take_intake = || std::mem::take(&mut sieve.locked().intake);
        while let Some(drafts) = batcher.next().await {
            let appended = if plan.dry_run {
                self.pretend(drafts, &mut seen, &mut outcome.preview).await?
            } else {
                let transaction = self.store.begin(&self.org).await?;
                let appended =
                    self.commit_drafts(transaction, drafts, policy_version, &via).await?;
                self.note_intake("import", &take_intake()).await.map(|()| appended)?
            };
            progress.imported.fetch_add(appended.stored, Relaxed);
            progress.duplicates.fetch_add(appended.duplicates, Relaxed);
        }
        reader.join().map_err(|_| {
            Error::unavailable("reading stopped at a fault in auditty; the import is not complete")
        })?;
        let dropped = sieve.locked().dropped;
        progress.filtered.fetch_add(dropped, Relaxed);
        outcome.summary = progress.summary();
        if !plan.dry_run {
            self.note_intake("import", &take_intake()).await?;
        }
        if !plan.dry_run && dropped > 0 {
            let details = dropped_details(&plan.filter, dropped, &names);
            self.commit_with_entry(
                self.store.lock_chain(&self.org).await?,
                "import.filtered",
                details,
            )
            .await?;
        }
        // Every search reads the entries that are in no segment yet, and after history no more may come.
        if !plan.dry_run && outcome.summary.imported >= WORTH_A_SEGMENT {
            self.index_to_the_head().await?;
        }
        if !plan.delivers && outcome.summary.imported > 0 {
            let endpoints =
                self.store.endpoints(&self.org).await?.into_iter().map(|stored| stored.endpoint);
            outcome.bypassed = endpoints
                .filter(|endpoint| endpoint.subscription().is_some() && endpoint.disabled.is_none())
                .count() as u64;
        }
        Ok(outcome)
    }

    /// Counts what an append would do.
    async fn pretend(
        &self,
        mut drafts: Vec<Draft>,
        seen: &mut HashSet<DupKey>,
        preview: &mut Vec<String>,
    ) -> Result<Appended> {
        let keys = Vec::from_iter(drafts.iter().filter_map(|draft| draft.dup));
        let (offered, known) =
            (drafts.len() as u64, self.store.known_keys(&self.org, &keys).await?);
        drafts
            .retain(|draft| draft.dup.is_none_or(|key| !known.contains(&key) && seen.insert(key)));
        preview.extend(
            drafts.iter().take(PREVIEW - preview.len()).map(|draft| format!("{{{}}}", draft.body)),
        );
        Ok(Appended {
            stored: drafts.len() as u64,
            duplicates: offered - drafts.len() as u64,
            last: None,
        })
    }
}
