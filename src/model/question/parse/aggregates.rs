//! Reading the stages that group: `stats`, `top`, `rare`, `timechart` and `distinct`.

use super::cursor::{Cursor, Parsed, Word};
use super::functions::Call;
use super::planner::{MAX_COLUMNS, Named, Planner};
use crate::model::question::behind::Origin;
use crate::model::question::plan::{
    Aggregation, Function, GroupOrder, Key, Measure, Ranking, SortKey, Step,
};
use crate::model::question::{Bins, Kind, Role, Shape, Span};
use crate::model::time::Micros;

const DEFAULT_TOP: usize = 10;

/// What rows are grouped by, and the column that it gives.
pub struct GroupKey {
    pub key: Key,
    pub named: Named,
    /// Where it stands.
    name: Word,
}

impl Planner<'_> {
    pub fn stats(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        // LogsQL puts the groups first, in parentheses.
        let mut keys = self.by_clause(cursor)?;
        let mut calls = self.calls(cursor)?;
        if keys.is_empty() {
            keys = self.by_clause(cursor)?;
        }
        if calls.is_empty() && keys.is_empty() {
            return cursor.expected("a function such as count");
        } else if calls.is_empty() {
            calls.push(Call::implied("count", cursor));
        }
        let follows_time = keys.iter().any(|key| key.named.column.kind == Kind::Time)
            || keys
                .first()
                .is_some_and(|key| matches!(key.named.like.as_str(), "hour" | "weekday"));
        let is_a_total = matches!(
            calls[0].measure,
            Measure::Rows | Measure::Of(Function::Count | Function::Distinct | Function::Sum, _)
        );
        let order = if is_a_total && !follows_time {
            GroupOrder::ByFirstMeasure
        } else {
            GroupOrder::ByKeys
        };
        self.aggregate(keys, calls, order)
    }

    pub fn distinct(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        cursor.eat_keyword("by");
        let keys = self.keys(cursor)?;
        self.aggregate(keys, Vec::new(), GroupOrder::ByKeys)
    }

    pub fn top(&mut self, cursor: &mut Cursor<'_>, is_rarest_first: bool) -> Parsed<()> {
        let mut limit = cursor.number().or(cursor.option("limit")?);
        if cursor.eat_keyword("by") && self.ranks_rows(*cursor) {
            return self.top_rows(cursor, top_limit(limit)?, is_rarest_first);
        }
        let fields = self.keys(cursor)?;
        limit = cursor.option("limit")?.or(limit);
        let mut keys = self.by_clause(cursor)?;
        limit = cursor.option("limit")?.or(limit);
        let ranking = Ranking {
            is_rarest_first,
            limit: top_limit(limit)?,
            partition_keys: keys.len(),
        };
        keys.extend(fields);
        let calls = ["count", "percent"].map(|name| Call::implied(name, cursor));
        self.aggregate(keys, calls.into(), GroupOrder::Ranked(ranking))
    }

    /// Whether this is Kusto's `top 5 by count`, which sorts rows and does not group them.
    fn ranks_rows(&self, mut cursor: Cursor<'_>) -> bool {
        let Ok(name) = cursor.name("a field") else {
            return false;
        };
        let is_measure =
            matches!(self.column(&name.text), Ok(Some(it)) if it.column.role == Role::Measure);
        is_measure || cursor.is_at_keyword("desc") || cursor.is_at_keyword("asc")
    }

    fn top_rows(
        &mut self,
        cursor: &mut Cursor<'_>,
        limit: usize,
        is_smallest_first: bool,
    ) -> Parsed<()> {
        let slot = self.read_and_show(&cursor.name("a field")?)?.slot;
        let is_descending =
            cursor.eat_keyword("desc") || !(cursor.eat_keyword("asc") || is_smallest_first);
        self.plan.steps.push(Step::Sort(vec![SortKey {
            slot,
            is_descending,
        }]));
        self.keep_first(limit);
        Ok(())
    }

    pub fn timechart(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        let mut span = cursor.option("span")?;
        let mut calls = self.calls(cursor)?;
        span = cursor.option("span")?.or(span);
        let series = self.by_clause(cursor)?;
        span = cursor.option("span")?.or(span);
        if calls.is_empty() {
            calls.push(Call::implied("count", cursor));
        }
        let time = Word {
            text: "time".into(),
            span: 0..cursor.text.len(),
            is_quoted: false,
        };
        let length = span.as_ref().map(read_span).transpose()?;
        let time_slot = self.plan.time_slot;
        let mut keys =
            vec![self.bin_key(&time, length.unwrap_or(Span::fitting(Micros(0), Micros(0))))?];
        if length.is_none() {
            // `Run` adds the slot, once it knows the span.
            self.plan.time_slot = time_slot;
        }
        keys.extend(series);
        self.aggregate(keys, calls, GroupOrder::ByKeys)?;
        if let Some(Step::Aggregate(aggregation)) = self.plan.steps.last_mut() {
            aggregation.chooses_span = length.is_none();
        }
        self.plan.shape = Shape::Chart;
        Ok(())
    }

    fn calls(&mut self, cursor: &mut Cursor<'_>) -> Parsed<Vec<Call>> {
        let mut calls = Vec::new();
        while is_in_list(*cursor) && calls.len() <= MAX_COLUMNS {
            calls.push(self.call(cursor)?);
            if cursor.eat(',') && !is_in_list(*cursor) {
                return cursor.expected("a function");
            }
        }
        Ok(calls)
    }

    fn by_clause(&mut self, cursor: &mut Cursor<'_>) -> Parsed<Vec<GroupKey>> {
        if cursor.eat_keyword("by") {
            self.keys(cursor)
        } else {
            Ok(Vec::new())
        }
    }

    /// One or more, between commas or spaces, and perhaps in parentheses.
    fn keys(&mut self, cursor: &mut Cursor<'_>) -> Parsed<Vec<GroupKey>> {
        let is_enclosed = cursor.eat('(');
        let mut keys = vec![self.key(cursor)?];
        while keys.len() <= MAX_COLUMNS && (cursor.eat(',') || is_in_list(*cursor)) {
            keys.push(self.key(cursor)?);
        }
        if is_enclosed {
            cursor.close_parenthesis()?;
        }
        Ok(keys)
    }

    /// Reads `field`, `bin(1h)`, `bin(field, 1h)` or `_time:1h`, and any name that is given to it.
    fn key(&mut self, cursor: &mut Cursor<'_>) -> Parsed<GroupKey> {
        let mut ahead = *cursor;
        let mut alias = ahead.word_if(|_| true).filter(|_| ahead.eat('='));
        if alias.is_some() {
            *cursor = ahead;
        }
        let mut ahead = *cursor;
        let is_bin = |word: &Word| word.is("bin") || word.is("bucket");
        let mut key = if let Some(bin) = ahead.word_if(is_bin).filter(|_| ahead.eat('(')) {
            *cursor = ahead;
            let mut field = Word {
                text: "time".into(),
                ..bin
            };
            let mut span = span_words(cursor)?;
            if cursor.eat(',') {
                field = std::mem::replace(&mut span, span_words(cursor)?);
            }
            cursor.close_parenthesis()?;
            self.bin_key(&field, read_span(&span)?)?
        } else {
            let name = cursor.name("a field")?;
            match name.text.split_once(':').filter(|_| !name.is_quoted) {
                Some((field @ ("_time" | "time"), span)) => {
                    let span = Span::parse(span).or_else(|message| name.mistake(message))?;
                    self.bin_key(
                        &Word {
                            text: field.into(),
                            ..name.clone()
                        },
                        span,
                    )?
                }
                _ => {
                    let named = self.read(&name)?;
                    let key = Key {
                        slot: self.identity_slot(named.slot),
                        bins: None,
                    };
                    GroupKey { key, named, name }
                }
            }
        };
        if cursor.eat_keyword("as") {
            alias = Some(cursor.word("a name for the column")?);
        }
        if let Some(alias) = alias {
            key.named.column.name = alias.text;
        }
        Ok(key)
    }

    pub fn bin_key(&mut self, field: &Word, span: Span) -> Parsed<GroupKey> {
        let mut named = self.resolve(field)?;
        if named.column.kind != Kind::Time {
            return field.mistake("only a time can be put in bins");
        }
        let bins = Bins {
            span,
            zone: self.zone,
        };
        if self.is_entry_time(named.slot) {
            self.keep_times_within(bins.slot());
            named.column.name = "time".into();
        }
        let earlier = self.plan.bins.replace(bins);
        let holds_whole =
            |earlier: Bins| earlier == bins || bins.slot() % earlier.span.about() == 0;
        named.origin = match named.origin {
            Some(Origin::Field(name)) => Some(Origin::Bin(name)),
            origin @ Some(Origin::Bin(_)) if earlier.is_some_and(holds_whole) => origin,
            _ => None,
        };
        named.column.role = Role::Bin;
        Ok(GroupKey {
            key: Key {
                slot: named.slot,
                bins: Some(bins),
            },
            named,
            name: field.clone(),
        })
    }

    fn aggregate(
        &mut self,
        keys: Vec<GroupKey>,
        calls: Vec<Call>,
        order: GroupOrder,
    ) -> Parsed<()> {
        let is_whole = match (self.group_width, &self.exact_keys) {
            (None, _) => !self.filters_by_columns,
            (Some(_), Some(earlier)) if !self.has_dropped_groups => {
                keys.iter().all(|it| earlier.contains(&it.key.slot))
            }
            _ => false,
        };
        // A table knows only one span, so it cannot say where a bin of another ends.
        let mut bins = keys.iter().filter_map(|it| it.key.bins);
        let has_one_span = bins.all(|bins| Some(bins) == self.plan.bins);
        let is_exact =
            is_whole && has_one_span && keys.iter().all(|key| key.named.origin.is_some());
        self.exact_keys = is_exact.then(|| (0..keys.len()).collect());
        self.has_dropped_groups = matches!(order, GroupOrder::Ranked(_));

        let mut measures: Vec<Measure> = calls.iter().map(|call| call.measure).collect();
        if matches!(order, GroupOrder::Ranked(_)) {
            // The percentage is not a function of one group.
            measures.pop();
        }
        self.plan.steps.push(Step::Aggregate(Aggregation {
            keys: keys.iter().map(|it| it.key).collect(),
            measures,
            order,
            ..Aggregation::default()
        }));

        let keys = keys.into_iter().map(|mut key| {
            if key.named.column.role != Role::Bin {
                key.named.column.role = Role::Key;
            }
            if key.named.column.kind == Kind::List {
                key.named.column.kind = Kind::Text;
            }
            (key.named, key.name)
        });
        self.names.clear();
        for (mut named, place) in keys.chain(calls.into_iter().map(|it| (it.named, it.name))) {
            let name = &named.column.name;
            if self.names.iter().any(|it| it.column.name == *name) {
                return place.mistake(format!("two columns are named {name}; name one with as"));
            }
            named.slot = self.names.len();
            self.names.push(named);
        }
        self.group_width = Some(self.names.len());
        self.plan.shape = Shape::Groups;
        Ok(())
    }
}

/// How many rows `top` or `rare` keeps. 0 is all.
fn top_limit(typed: Option<Word>) -> Parsed<usize> {
    Ok(match typed.map(|it| it.count()).transpose()? {
        None => DEFAULT_TOP,
        Some(0) => usize::MAX,
        Some(limit) => limit,
    })
}

/// Whether another item of a list comes next, and not what follows the list.
fn is_in_list(cursor: Cursor<'_>) -> bool {
    let is_option = |name| {
        let mut ahead = cursor;
        ahead.eat_keyword(name) && ahead.eat('=')
    };
    !(cursor.is_at_end()
        || cursor.rest().starts_with(')')
        || cursor.is_at_keyword("by")
        || is_option("span")
        || is_option("limit"))
}

/// A word, or a number and its unit, as in ES|QL's `1 hour`.
fn span_words(cursor: &mut Cursor<'_>) -> Parsed<Word> {
    let Some(mut amount) = cursor.number() else {
        return cursor.word("a span such as 1h");
    };
    if let Some(unit) = cursor.word_if(|_| true) {
        amount.text += &unit.text;
        amount.span.end = unit.span.end;
    }
    Ok(amount)
}

pub fn read_span(word: &Word) -> Parsed<Span> {
    Span::parse(&word.text).or_else(|message| word.mistake(message))
}
