//! Looking for a hint in files that are searched without being imported.

use std::time::{Duration, Instant};

use chrono::Utc;

use crate::model::document::Document;
use crate::model::query::{HintFinder, SavedQueries};
use crate::model::redact::Redactor;

/// The most time that looking for a hint adds to a search of files.
const MAX_TIME_SPENT: Duration = Duration::from_millis(500);

/// Looks for a hint while the files are being searched, since a pipe can be read only once.
pub struct FileHints {
    finder: Option<HintFinder>,
    redactor: Redactor,
    spent: Duration,
}

impl FileHints {
    pub fn new(query: &str, saved: &SavedQueries) -> Self {
        let finder = HintFinder::new(query, saved, Utc::now());
        Self {
            finder,
            redactor: Redactor::default(),
            spent: Duration::ZERO,
        }
    }

    /// Whether `consider` still looks at entries.
    pub fn is_looking(&self) -> bool {
        let is_open = self
            .finder
            .as_ref()
            .is_some_and(|finder| !finder.is_settled());
        is_open && self.spent < MAX_TIME_SPENT
    }

    /// Takes a record that has not been masked yet. A hint comes only from its masked form.
    pub fn consider(&mut self, unmasked: &Document<'_>) {
        let is_looking = self.is_looking();
        let Some(finder) = self.finder.as_mut().filter(|_| is_looking) else {
            return;
        };
        let started = Instant::now();
        if finder.would_improve_with(unmasked) {
            let mut fields = unmasked.fields.clone();
            self.redactor.redact(&mut fields);
            finder.consider(&Document::unstored(fields));
        }
        self.spent += started.elapsed();
    }

    pub fn hint(&self) -> Option<&str> {
        self.finder.as_ref()?.hint()
    }
}
