//! Importing files. Each batch is one transaction, so an import that is killed leaves a sound
//! chain, and running it again adds only what is missing.

use std::fmt;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::batcher::{Batcher, CloseOnDrop};
use super::files::Sources;
use super::{Emit, Service};
use crate::domain::chain::Via;
use crate::domain::draft::Draft;
use crate::domain::error::{Error, Result};
use crate::domain::text::{clip, count_of_entries, counted, thousands, visible};
use crate::formats::ReadOptions;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ImportSummary {
    pub imported: u64,
    pub duplicates: u64,
    pub rejected: u64,
}

impl std::ops::AddAssign for ImportSummary {
    fn add_assign(&mut self, more: Self) {
        self.imported += more.imported;
        self.duplicates += more.duplicates;
        self.rejected += more.rejected;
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
        Ok(())
    }
}

/// Counters that can be read while an import runs, and after it has failed.
#[derive(Debug, Default)]
pub struct ImportProgress {
    pub(super) bytes: AtomicU64,
    pub(super) rejected: AtomicU64,
    imported: AtomicU64,
    duplicates: AtomicU64,
}

impl ImportProgress {
    pub fn bytes_read(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn add(&self, more: ImportSummary) {
        self.imported.fetch_add(more.imported, Relaxed);
        self.duplicates.fetch_add(more.duplicates, Relaxed);
        self.rejected.fetch_add(more.rejected, Relaxed);
    }

    pub fn summary(&self) -> ImportSummary {
        ImportSummary {
            imported: self.imported.load(Relaxed),
            duplicates: self.duplicates.load(Relaxed),
            rejected: self.rejected.load(Relaxed),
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
        options: ReadOptions,
        delivers: bool,
        upload: Box<dyn Read + Send>,
        emit: &mut impl Emit<Complaint>,
    ) -> Result<ImportSummary> {
        self.refuse_files_from_a_peer()?;
        let (sender, mut complaints) = tokio::sync::mpsc::channel(64);
        let sources = Sources::of_stream(clip(name, 4096).into(), upload);
        let importing = self.import(sources, options, delivers, Arc::default(), move |complaint| {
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

    /// Unless it `delivers`, what is imported is history, and sets off no webhook or rule.
    pub async fn import(
        &self,
        sources: Sources,
        options: ReadOptions,
        delivers: bool,
        progress: Arc<ImportProgress>,
        mut complain: impl FnMut(Complaint) + Send + 'static,
    ) -> Result<ImportSummary> {
        let (policy, policy_version) = self.store.policy(&self.org).await?;
        let (redactor, salt) = (policy.redactor()?, self.org.dup_salt);
        let batcher = Arc::new(Batcher::default());
        let _stop_reading = CloseOnDrop(&batcher);
        // Not a blocking task of the runtime: that would be waited for while it reads a silent pipe.
        let reader = std::thread::spawn({
            let (batcher, progress) = (Arc::clone(&batcher), Arc::clone(&progress));
            move || {
                let _finished = CloseOnDrop(&batcher);
                sources.read(&options, salt, &progress, &mut complain, &mut |entry, dup| {
                    batcher.push(Draft::new(entry, dup, &redactor))
                });
            }
        });
        let via = Via { quiet: !delivers, ..self.caller.via("import") };
        while let Some(mut drafts) = batcher.next().await {
            let mut chain = self.store.lock_chain(&self.org).await?;
            if chain.policy_version != policy_version {
                let redactor = chain.policy().await?.redactor()?;
                drafts.iter_mut().for_each(|draft| draft.redact_again(&redactor));
            }
            let appended = chain.append(drafts, &via).await?;
            chain.commit().await?;
            progress.imported.fetch_add(appended.stored, Relaxed);
            progress.duplicates.fetch_add(appended.duplicates, Relaxed);
        }
        reader.join().map_err(|_| {
            Error::unavailable("reading stopped at a fault in auditty; the import is not complete")
        })?;
        Ok(progress.summary())
    }
}
