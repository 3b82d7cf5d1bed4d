//! Answering a question from the log.

use std::ops::ControlFlow;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bulk::{BULK_READ_THRESHOLD, authorize_bulk_read};
use super::count::count_matches;
use super::progress::ProgressTimer;
use super::scan::run_scan;
use crate::model::access::Permission;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::group::Group;
use crate::model::people::People;
use crate::model::query::Query;
use crate::model::question::{Arrival, Question, Run, Table, TableRow};
use crate::model::time::{Micros, Time};
use crate::operation::{CONTINUE, Context, Emit, Progress, Spec, Stream, StreamingOperation};
use crate::storage::{Order, Scan, Snapshot, run_blocking};

/// The clock is read once for this many groups.
const GROUPS_PER_CLOCK_READING: u32 = 16;
/// A preview sorts the groups so far, so only some reports of progress have one.
const REPORTS_PER_PREVIEW: u32 = 3;

/// Answers a query that may have stages, such as `outcome:denied | top actor`. Returns a table with
/// the last rows of the answer. If there are many, the earlier ones come first, as items.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AskQuestion {
    pub query: String,
    /// Read every organisation that the caller may view.
    #[serde(default)]
    pub everywhere: bool,
    /// Give at most this many rows. The table says whether there were more.
    pub limit: Option<usize>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "QuestionUpdate")]
pub enum Update {
    /// How many entries have matched so far.
    Progress(Progress),
    /// The first rows, by the matches so far. It replaces the one before.
    Partial(Table),
    /// Rows of the final answer.
    Rows(Table),
}

impl StreamingOperation for AskQuestion {
    type Item = Update;
    type Output = Table;
    const SPEC: Spec = Spec::read("query", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Table> {
        let mut logs = Vec::new();
        for context in context.searchable(self.everywhere).await? {
            logs.push(AskedLog::parse(context, &self.query).await?);
        }
        let limit = self.limit.unwrap_or(usize::MAX);
        answer(&logs, limit, Some(&self.query), stream.emitter()).await
    }
}

/// A question as one organisation reads it, with its own saved queries and people.
pub(super) struct AskedLog {
    context: Context,
    pub question: Question,
    people: People,
}

impl AskedLog {
    pub async fn parse(context: Context, text: &str) -> Result<Self> {
        let saved = context.saved_queries().await?;
        Ok(Self {
            question: Question::parse(text, &saved, Utc::now())?,
            people: saved.people,
            context,
        })
    }
}

/// The first `limit` rows of a question that was stored at `asked_at`, and how many entries its
/// filter matches. The caller has been allowed to export.
pub async fn answer_stored(
    context: &Context,
    text: &str,
    asked_at: Time,
    limit: usize,
) -> Result<(Table, u64)> {
    let saved = context.saved_queries().await?;
    let question = Question::parse_stored(text, &saved, asked_at)?;
    let matches = count_matches(context, question.filter.clone()).await?;
    let log = AskedLog {
        context: context.clone(),
        question,
        people: saved.people,
    };
    let mut rows = Vec::new();
    let keep = |update: Update| {
        if let Update::Rows(batch) = update {
            rows.extend(batch.rows);
        }
        CONTINUE
    };
    let mut table = answer(&[log], limit, None, keep).await?;
    rows.append(&mut table.rows);
    Ok((Table { rows, ..table }, matches))
}

/// Runs the first log's stages over the matches of all. `to_authorize` is the query's text, unless
/// the caller has been allowed to export already.
pub(super) async fn answer(
    logs: &[AskedLog],
    limit: usize,
    to_authorize: Option<&str>,
    emit: impl Emit<Update>,
) -> Result<Table> {
    let question = &logs[0].question;
    let arrival = if logs.len() == 1 {
        Arrival::NewestFirst
    } else {
        Arrival::Any
    };
    let mut run = Run::new(question, arrival, limit);
    let mut delivery = Delivery {
        logs,
        emit,
        to_authorize: to_authorize.filter(|_| logs[0].context.caller.remote.is_some()),
        delivered: 0,
        waiting: Vec::new(),
        timer: ProgressTimer::start(),
        groups: 0,
        reports: 0,
    };
    for log in logs {
        run.set_people(&log.people);
        let mut snapshot = log.context.store.snapshot(&log.context.org).await?;
        read_matches(&log.question, &mut snapshot, &mut run, &mut delivery).await?;
        snapshot.close().await?;
    }
    let mut remaining = run.finish();
    loop {
        let batch = run_blocking(|| remaining.next_batch())?;
        if remaining.is_finished() {
            delivery
                .authorize(delivery.delivered + weight_of(&batch))
                .await?;
            return Ok(batch);
        }
        delivery.offer(batch)?;
        delivery.send_waiting().await?;
    }
}

async fn read_matches(
    question: &Question,
    snapshot: &mut Snapshot,
    run: &mut Run,
    delivery: &mut Delivery<'_, impl Emit<Update>>,
) -> Result<()> {
    let filter = question.filter.clone();
    if question.chooses_span()
        && let Some(first) = time_of_first(&filter, Order::OldestFirst, snapshot).await?
        && let Some(last) = time_of_first(&filter, Order::NewestFirst, snapshot).await?
    {
        run.expect_times(first, last)?;
    }
    if let Some(grouping) = run.grouping() {
        let mut add = |group: &Group<'_>| delivery.add(run, group).map(drop);
        return snapshot.visit_groups(filter, &grouping, &mut add).await;
    }
    let mut scan = Scan::new(filter, Order::NewestFirst, None);
    while !scan.is_finished() {
        let mut add = |document: &Document<'_>| {
            let position = document.row().map(|row| row.position).unwrap_or_default();
            delivery.add(run, &Group::of(document, position))
        };
        scan.step(snapshot, &mut add).await?;
        delivery.send_waiting().await?;
    }
    Ok(())
}

async fn time_of_first(
    filter: &Query,
    order: Order,
    snapshot: &mut Snapshot,
) -> Result<Option<Micros>> {
    let mut time = None;
    let mut keep = |document: &Document<'_>| {
        time = document.row().map(|row| row.position.time);
        Ok(ControlFlow::Break(()))
    };
    run_scan(Scan::new(filter.clone(), order, None), snapshot, &mut keep).await?;
    Ok(time)
}

/// Hands progress and rows to the caller. Only the rows show whether a question is a bulk read, so
/// those past the threshold wait until that has been allowed and logged.
struct Delivery<'a, E> {
    logs: &'a [AskedLog],
    emit: E,
    to_authorize: Option<&'a str>,
    /// The weight of the rows that were sent.
    delivered: usize,
    waiting: Vec<Table>,
    timer: ProgressTimer,
    groups: u32,
    reports: u32,
}

impl<E: Emit<Update>> Delivery<'_, E> {
    fn add(&mut self, run: &mut Run, group: &Group<'_>) -> Result<ControlFlow<()>> {
        let flow = run.add(group)?;
        if run.has_full_batch() {
            self.offer(run.take_batch())?;
        }
        self.groups = self.groups.wrapping_add(1);
        if self.groups.is_multiple_of(GROUPS_PER_CLOCK_READING) && self.timer.is_due() {
            let done = run.matched();
            self.send(Update::Progress(Progress { done, total: None }))?;
            self.reports += 1;
            if self.reports.is_multiple_of(REPORTS_PER_PREVIEW)
                && self.delivered == 0
                && self.waiting.is_empty()
                && let Some(partial) = run.preview()?
            {
                self.send(Update::Partial(partial))?;
            }
        }
        Ok(flow)
    }

    fn offer(&mut self, batch: Table) -> Result<()> {
        let total = self.delivered + weight_of(&batch);
        if self.to_authorize.is_some() && (total > BULK_READ_THRESHOLD || !self.waiting.is_empty())
        {
            self.waiting.push(batch);
            return Ok(());
        }
        self.delivered = total;
        self.send(Update::Rows(batch))
    }

    async fn send_waiting(&mut self) -> Result<()> {
        if !self.waiting.is_empty() {
            self.authorize(usize::MAX).await?;
        }
        let mut waiting = std::mem::take(&mut self.waiting).into_iter();
        waiting.try_for_each(|batch| self.offer(batch))
    }

    async fn authorize(&mut self, weight: usize) -> Result<()> {
        if let Some(query) = self.to_authorize.take() {
            for log in self.logs {
                authorize_bulk_read(&log.context, "query", query, weight).await?;
            }
        }
        Ok(())
    }

    fn send(&mut self, update: Update) -> Result<()> {
        (self.emit)(update).map(drop)
    }
}

fn weight_of(table: &Table) -> usize {
    table.rows.iter().map(TableRow::weight).sum()
}
