//! Answering questions about log files, without a database.

use std::collections::BTreeSet;

use super::input::InputFiles;
use super::matcher::EntryTest;
use super::search::FileSearch;
use crate::formats::Flow;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::error::{Error, Result};
use crate::model::facets::{FacetCounter, Facets};
use crate::model::group::Group;
use crate::model::json;
use crate::model::query::Query;
use crate::model::question::{Arrival, Question, RemainingRows, Run};

impl InputFiles {
    /// Gives the answer that the log would give after an import of these files.
    pub fn ask(
        self,
        question: &Question,
        limit: usize,
        search: FileSearch<'_>,
    ) -> Result<RemainingRows> {
        let mut run = Run::new(question, Arrival::Any, limit);
        self.visit_documents(
            &question.filter,
            None,
            question.top_level_keys(),
            search,
            &mut |group| run.add(group).map(drop),
        )?;
        Ok(run.finish())
    }

    pub fn facets(self, query: &Query, values: usize, search: FileSearch<'_>) -> Result<Facets> {
        let mut counter = FacetCounter::default();
        self.visit_documents(query, None, None, search, &mut |group| {
            counter.add(group.document);
            Ok(())
        })?;
        Ok(counter.facets(values))
    }

    /// Visits the entries that pass `test`, without their duplicates.
    pub fn visit_where(
        self,
        test: EntryTest<'_>,
        search: FileSearch<'_>,
        visit: &mut dyn FnMut(&Group<'_>) -> Result<()>,
    ) -> Result<()> {
        self.visit_documents(&Query::EVERYTHING, Some(test), None, search, visit)
    }

    fn visit_documents(
        self,
        query: &Query,
        further_test: Option<EntryTest<'_>>,
        kept_keys: Option<BTreeSet<String>>,
        search: FileSearch<'_>,
        visit: &mut dyn FnMut(&Group<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut outcome = Ok(());
        self.visit_matches(
            query,
            further_test,
            kept_keys,
            search,
            &mut |time, number, line| {
                let position = Position {
                    time: time.into(),
                    seq: Seq(number),
                };
                outcome = json::parse_stored(&line)
                    .map_err(Error::unavailable)
                    .and_then(|fields| visit(&Group::of(&Document::unstored(fields), position)));
                if outcome.is_ok() {
                    Flow::Continue(())
                } else {
                    Flow::Break(())
                }
            },
        );
        outcome
    }
}
