//! A log of logins, on which filters, questions and facets are really evaluated.

use std::any::Any;
use std::sync::LazyLock;

use serde_json::json;

use super::fixtures::{HEAD, answer, now};
use super::harness::Answer;
use crate::features::search::{
    AskQuestion, CheckUsual, ComputeFacets, GetEntry, Page, ReadPage, TallyEntries, Update, Usual,
};
use crate::model::document::{Document, StoredEntry};
use crate::model::error::{Error, Result};
use crate::model::facets::FacetCounter;
use crate::model::group::Group;
use crate::model::query::SavedQueries;
use crate::model::question::{Arrival, Question, Run, Table};
use crate::model::summary::ExtraFields;
use crate::model::tally::Tally;
use crate::operation::Progress;
use crate::testing::chain_of;

/// Oldest first: a day of logins by three people, a job that fails every other hour, and at 03:00
/// one address that tries four accounts.
static ENTRIES: LazyLock<Vec<StoredEntry>> = LazyLock::new(|| {
    let mut records = Vec::new();
    for hour in 0..24 {
        let mut add = |minute: usize, actor: &str, ip: &str, outcome: &str, message: &str| {
            let record = json!({
                "time": format!("2026-03-01T{hour:02}:{minute:02}:00Z"), "action": "ssh.login", "actor": actor,
                "ip": ip, "host": format!("web-{}", minute % 2 + 1), "outcome": outcome,
                "message": format!("{message} for {actor} from {ip}"), "duration_ms": 20 + hour * minute,
            });
            records.push(record.to_string());
        };
        let people = if (8..18).contains(&hour) { 3 } else { 1 };
        for (minute, person) in ["kim", "sam", "lee"].into_iter().enumerate().take(people) {
            add(minute, person, "10.0.0.7", "success", "Accepted publickey");
        }
        if hour % 2 == 0 {
            add(10, "mailer", "10.0.0.80", "failure", "Expired key");
        }
        for minute in (20..28).filter(|_| hour == 3) {
            let account = ["root", "admin", "kim", "te\u{1b}[2Jst"][minute % 4];
            add(minute, account, "203.0.113.9", "denied", "Failed password");
        }
    }
    chain_of(&records).0
});

/// The question, and the entries that its filter matches, newest first.
fn matches(text: &str) -> Result<(Question, Vec<Document<'static>>)> {
    let question = Question::parse(text, &SavedQueries::with_own([]), now())?;
    let documents = ENTRIES
        .iter()
        .rev()
        .map(|entry| Document::of_row("default", entry.row()));
    let documents = documents
        .filter(|document| question.filter.matches(document))
        .collect();
    Ok((question, documents))
}

/// The answer after at most `read` entries.
fn table(ask: &AskQuestion, read: usize) -> Result<Table> {
    let (question, documents) = matches(&ask.query)?;
    let mut run = Run::new(&question, Arrival::NewestFirst, ask.limit.unwrap());
    for document in documents.iter().take(read) {
        if run
            .add(&Group::of(document, document.row().unwrap().position))?
            .is_break()
        {
            break;
        }
    }
    run.finish().into_table()
}

pub fn logins(operation: &dyn Any) -> Answer {
    if let Some(ask) = operation.downcast_ref::<AskQuestion>() {
        answer(table(ask, usize::MAX))
    } else if let Some(ReadPage { request }) = operation.downcast_ref() {
        let fields = ExtraFields::named(&request.fields).unwrap();
        answer(matches(&request.query).map(|(_, documents)| {
            let rows = documents
                .iter()
                .map(|document| fields.summarise(document))
                .collect();
            (
                Some(Page {
                    rows,
                    ..Page::default()
                }),
                HEAD,
            )
        }))
    } else if let Some(TallyEntries { query, .. }) = operation.downcast_ref() {
        answer(matches(query).map(|(_, documents)| {
            let mut tally = Tally::default();
            documents.iter().for_each(|document| tally.add(document));
            (tally, HEAD)
        }))
    } else if let Some(ComputeFacets { query, values, .. }) = operation.downcast_ref() {
        answer(matches(query).map(|(_, documents)| {
            let mut counter = FacetCounter::default();
            documents.iter().for_each(|document| counter.add(document));
            counter.facets(*values)
        }))
    } else if let Some(CheckUsual { seq }) = operation.downcast_ref() {
        let entry = ENTRIES.iter().find(|entry| entry.seq == *seq)?;
        answer(Ok(vec![Usual {
            what: "from this address".into(),
            first: entry.row().position,
            count: 2,
            is_first: true,
            query: "actor:kim ip:203.0.113.9".into(),
        }]))
    } else {
        let GetEntry { seq } = operation.downcast_ref()?;
        answer(Ok(ENTRIES.iter().find(|entry| entry.seq == *seq)?.clone()))
    }
}

/// Every question gets as far as 20 entries, and never ends.
pub fn slow_logins(operation: &dyn Any) -> Answer {
    let Some(ask) = operation.downcast_ref::<AskQuestion>() else {
        return logins(operation);
    };
    let progress = Progress {
        done: 20,
        total: Some(64),
    };
    Some(Box::new(vec![
        Update::Progress(progress),
        Update::Partial(table(ask, 20).unwrap()),
    ]))
}

/// A question about messages is refused once it runs.
pub fn logins_with_too_many_messages(operation: &dyn Any) -> Answer {
    match operation.downcast_ref::<AskQuestion>() {
        Some(ask) if ask.query.contains("message") => {
            answer::<Table>(Err(Error::input("there are too many groups")))
        }
        _ => logins(operation),
    }
}
