//! From typed settings to a condition, and back.

use super::{Condition, RuleChanges};
use crate::model::alerting::grouping::{check_fields, field_names};
use crate::model::alerting::window::MAX_COUNT;
use crate::model::error::{Error, Result};
use crate::model::time::Period;
use crate::model::validation::{check_length, parsed, whole_number};

const MIN_PERIOD: Period = Period(std::time::Duration::from_millis(100));
pub const DEFAULT_LEARN: Period = Period::days(30);
const MAX_QUERY_CHARS: usize = 10_000;
/// A translated Sigma rule can list thousands of values.
const MAX_SIGMA_QUERY_CHARS: usize = 1_000_000;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Event,
    Absence,
    Metric,
    Distinct,
    FirstSeen,
    Sequence,
    Correlation,
}

impl Kind {
    /// The kind that these settings ask for.
    fn named_by(settings: &RuleChanges) -> Option<Self> {
        let marks = [
            (Self::Correlation, settings.correlation.is_some()),
            (Self::Metric, is_set(&settings.promql)),
            (Self::Absence, is_set(&settings.absent)),
            (Self::FirstSeen, is_set(&settings.new)),
            (Self::Distinct, is_set(&settings.distinct)),
            (Self::Sequence, is_set(&settings.then)),
        ];
        (marks.into_iter()).find_map(|(kind, is_marked)| is_marked.then_some(kind))
    }

    /// The kind of a rule after changes that name none.
    fn after(self, changes: &RuleChanges) -> Self {
        let counts = is_set(&changes.count) || is_set(&changes.window);
        // Where the kind's own setting is given, it is empty.
        let ends = match self {
            Self::Event => false,
            Self::Absence => changes.absent.is_some() || counts,
            Self::Metric => changes.promql.is_some() || is_set(&changes.query),
            Self::Distinct => changes.distinct.is_some(),
            Self::FirstSeen => changes.new.is_some() || counts,
            Self::Sequence => changes.then.is_some(),
            Self::Correlation => is_set(&changes.query),
        };
        if ends { Self::Event } else { self }
    }

    fn settings(self) -> &'static [&'static str] {
        match self {
            Self::Event => &["query", "count", "window", "group by"],
            Self::Absence => &["query", "absent", "group by"],
            Self::Metric => &["promql", "for"],
            Self::Distinct => &["query", "distinct", "count", "window", "group by"],
            Self::FirstSeen => &["query", "new", "learn", "group by"],
            Self::Sequence => &["query", "count", "then", "window", "group by"],
            Self::Correlation => &["window"],
        }
    }

    /// The error for a setting that this kind does not have.
    fn refuse(self, setting: &str) -> Error {
        let message = match (self, setting) {
            (Self::Metric, _) => {
                "a metric rule has only its PromQL, and a time for which it must hold"
            }
            (Self::Correlation, _) => {
                "of a Sigma correlation, only the window can be changed here; edit its file and import it again"
            }
            (_, "for") => "this belongs to a metric rule; a query has a window",
            (_, "learn") => "this belongs to a rule on new values; name their fields too",
            (Self::Absence, "count" | "window") => {
                return Error::field("absent", "a rule waits for silence or counts, not both");
            }
            (Self::FirstSeen, "count" | "window") => {
                "a rule on new values fires on the first; set learn to say how far back it remembers"
            }
            _ => "a rule takes only one of absent, new, distinct and then",
        };
        Error::field(setting, message)
    }
}

fn is_set(typed: &Option<String>) -> bool {
    typed.as_ref().is_some_and(|text| !text.trim().is_empty())
}

/// A condition's settings, each with the name that errors call it by.
fn named(settings: &mut RuleChanges) -> [(&'static str, &mut Option<String>); 11] {
    [
        ("query", &mut settings.query),
        ("count", &mut settings.count),
        ("window", &mut settings.window),
        ("absent", &mut settings.absent),
        ("group by", &mut settings.group_by),
        ("distinct", &mut settings.distinct),
        ("new", &mut settings.new),
        ("learn", &mut settings.learn),
        ("then", &mut settings.then),
        ("promql", &mut settings.promql),
        ("for", &mut settings.lasting),
    ]
}

impl Condition {
    /// The settings that would be typed to get this condition.
    pub fn typed(&self) -> RuleChanges {
        let mut typed = RuleChanges {
            query: self.query().map(String::from),
            group_by: self.group_by().map(String::from),
            window: self.window().map(String::from),
            ..RuleChanges::default()
        };
        match self {
            Self::Event { count, window, .. } => typed.count = window.map(|_| count.to_string()),
            Self::Absence { absent, .. } => typed.absent = Some(absent.to_string()),
            Self::Metric { promql, lasting } => {
                typed.promql = Some(promql.clone());
                typed.lasting = Some(lasting.to_string());
            }
            Self::Distinct { field, count, .. } => {
                typed.distinct = Some(field.clone());
                typed.count = Some(count.to_string());
            }
            Self::FirstSeen { fields, learn, .. } => {
                typed.new = Some(fields.clone());
                typed.learn = Some(learn.to_string());
            }
            Self::Sequence { count, then, .. } => {
                typed.count = Some(count.to_string());
                typed.then = Some(then.clone());
            }
            Self::Correlation(correlation) => {
                typed = RuleChanges {
                    correlation: Some(correlation.clone()),
                    ..RuleChanges::default()
                };
            }
        }
        typed
    }

    /// Applies `changes`. A setting that belongs to another kind of condition drops those of the
    /// old kind.
    pub(super) fn changed(&self, changes: &RuleChanges) -> Result<Self> {
        let mut old = self.typed();
        let old_kind = Kind::named_by(&old).unwrap_or(Kind::Event);
        let kind = Kind::named_by(changes).unwrap_or_else(|| old_kind.after(changes));
        if kind == Kind::FirstSeen {
            old.group_by = None;
        }
        let mut merged = changes.clone();
        for ((name, new), (_, old)) in named(&mut merged).into_iter().zip(named(&mut old)) {
            if !kind.settings().contains(&name) && is_set(new) {
                return Err(kind.refuse(name));
            }
            *new = Some(new.take().or(old.take())).filter(is_set).flatten();
        }
        if merged.group_by.as_deref() != self.group_by() {
            let checked = merged.group_by.map(|text| check_fields("group by", &text));
            merged.group_by = checked.transpose()?;
        }
        merged.correlation = merged.correlation.or(old.correlation);
        Self::of_settings(kind, merged)
    }

    fn of_settings(kind: Kind, settings: RuleChanges) -> Result<Self> {
        let text = |typed: &Option<String>| typed.clone().unwrap_or_default();
        let query = || match &settings.query {
            Some(query) => check_query("query", query),
            None => Err(Error::field(
                "query",
                "give a query, or a PromQL expression",
            )),
        };
        let count = || {
            let count = settings.count.as_deref();
            (count.map(|count| whole_number("count", count, MAX_COUNT))).transpose()
        };
        let window = || period("window", settings.window.as_deref());
        let needed_window = |what: &str| {
            window()?.ok_or_else(|| {
                Error::field("window", format!("{what} needs a window, such as 10m"))
            })
        };
        let group_by = settings.group_by.clone();
        Ok(match kind {
            Kind::Event => Self::Event {
                query: query()?,
                count: count()?.unwrap_or(1),
                window: match count()? {
                    Some(2..) => Some(needed_window("a count")?),
                    _ => window()?,
                },
                group_by,
            },
            Kind::Absence => Self::Absence {
                query: query()?,
                absent: period("absent", settings.absent.as_deref())?.unwrap_or(MIN_PERIOD),
                group_by,
            },
            Kind::Metric => Self::Metric {
                lasting: parsed("for", settings.lasting.as_deref().unwrap_or("0"))?,
                promql: check_length("promql", &text(&settings.promql), MAX_QUERY_CHARS)?,
            },
            Kind::Distinct => Self::Distinct {
                query: query()?,
                field: check_distinct(&text(&settings.distinct), &text(&group_by))?,
                count: count()?.ok_or_else(|| {
                    Error::field("count", "say at how many different values it fires")
                })?,
                window: needed_window("a count")?,
                group_by,
            },
            // A value that is new for a group is a new combination of the group and the value.
            Kind::FirstSeen => Self::FirstSeen {
                query: query()?,
                fields: check_fields("new", &[text(&group_by), text(&settings.new)].join(","))?,
                learn: period("learn", settings.learn.as_deref())?.unwrap_or(DEFAULT_LEARN),
            },
            Kind::Sequence => Self::Sequence {
                query: query()?,
                count: count()?.unwrap_or(1),
                then: check_query("then", &text(&settings.then))?,
                window: needed_window("a sequence")?,
                group_by,
            },
            Kind::Correlation => {
                let mut correlation = (settings.correlation.clone())
                    .ok_or_else(|| Error::field("correlation", "give a correlation"))?;
                correlation.window = window()?.unwrap_or(correlation.window);
                correlation.check()?;
                Self::Correlation(correlation)
            }
        })
    }
}

/// Within a group, the fields that it is grouped by have one value, so there is nothing to count.
fn check_distinct(typed: &str, group_by: &str) -> Result<String> {
    let fields = check_fields("distinct", typed)?;
    let grouped = field_names(group_by);
    let counted = field_names(&fields);
    if counted.iter().all(|name| grouped.contains(name)) {
        let message = format!("each group has only one {fields}; count or group by another field");
        return Err(Error::field("distinct", message));
    }
    Ok(fields)
}

fn check_query(setting: &str, query: &str) -> Result<String> {
    let limit = if query.contains("sigma:") {
        MAX_SIGMA_QUERY_CHARS
    } else {
        MAX_QUERY_CHARS
    };
    check_length(setting, query, limit)
}

pub(super) fn period(field: &str, typed: Option<&str>) -> Result<Option<Period>> {
    match typed.map(|text| parsed(field, text)).transpose()? {
        Some(period) if period < MIN_PERIOD => {
            Err(Error::field(field, format!("give at least {MIN_PERIOD}")))
        }
        period => Ok(period),
    }
}
