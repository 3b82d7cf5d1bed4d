//! What the Audit pane is looking at: a filter, a time window and a tab.

use chrono::{SubsecRound, TimeDelta};

use crate::model::query::{Field, Query, both};
use crate::model::time::{Time, parse_bound, parse_duration, rfc3339};
use crate::tui::widgets::dialog::FieldError;
use crate::tui::widgets::zone::Zone;

pub const PRESETS: [&str; 8] = ["15m", "1h", "6h", "24h", "7d", "30d", "90d", "1y"];

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum Tab {
    #[default]
    Activity,
    Requests,
    Scim,
    All,
}

impl Tab {
    pub const ALL: [Self; 4] = [Self::Activity, Self::Requests, Self::Scim, Self::All];

    pub fn title(self) -> &'static str {
        match self {
            Self::Activity => "Activity",
            Self::Requests => "Requests",
            Self::Scim => "SCIM",
            Self::All => "All",
        }
    }

    pub fn term(self) -> &'static str {
        match self {
            Self::Activity => "kind:activity",
            Self::Requests => "kind:request",
            Self::Scim => "kind:scim",
            Self::All => "",
        }
    }

    pub fn step(self, by: usize) -> Self {
        Self::ALL[(self as usize + by) % Self::ALL.len()]
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Window {
    /// A duration as it was written, such as `7d`.
    Last(String),
    All,
    /// The end is not included.
    Between(Option<Time>, Option<Time>),
}

impl Default for Window {
    fn default() -> Self {
        Self::Last("7d".into())
    }
}

impl Window {
    /// Reads what `argument` writes.
    pub fn parse(text: &str, now: Time) -> Result<Self, String> {
        let (from, to) = text.split_once("..").unwrap_or((text, ""));
        Self::from_ends(if text == "all" { "" } else { from }, to, now)
            .map_err(|error| error.message)
    }

    /// In the error, `from` is field 0 and `to` is field 1.
    pub fn from_ends(from: &str, to: &str, now: Time) -> Result<Self, FieldError> {
        let end = |number, text: &str| {
            let time = Some(text)
                .filter(|text| !text.is_empty())
                .map(|text| parse_bound(text, now));
            time.transpose()
                .map_err(|message| FieldError::new(number, message))
        };
        match (end(0, from)?, end(1, to)?) {
            (None, None) => Ok(Self::All),
            (_, None) if parse_duration(from).is_some() => Ok(Self::Last(from.into())),
            (Some(start), Some(stop)) if start >= stop => {
                Err(FieldError::new(1, "the window must end after it starts"))
            }
            (start, stop) => Ok(Self::Between(start, stop)),
        }
    }

    pub fn ends_as_text(&self) -> (String, String) {
        let text = |end: &Option<Time>| end.map(rfc3339).unwrap_or_default();
        match self {
            Self::Last(duration) => (duration.clone(), String::new()),
            Self::All => Default::default(),
            Self::Between(from, to) => (text(from), text(to)),
        }
    }

    /// The value of `--window` that gives this one.
    pub fn argument(&self) -> String {
        match (self, self.ends_as_text()) {
            (Self::All, _) => "all".into(),
            (Self::Last(_), (duration, _)) => duration,
            (Self::Between(..), (from, to)) => format!("{from}..{to}"),
        }
    }

    pub fn length(&self) -> Option<TimeDelta> {
        if let Self::Last(duration) = self {
            parse_duration(duration)
        } else {
            None
        }
    }

    pub fn ends(&self, now: Time) -> (Option<Time>, Option<Time>) {
        match self {
            Self::Between(from, to) => (*from, *to),
            _ => {
                let from = self
                    .length()
                    .and_then(|length| now.trunc_subsecs(0).checked_sub_signed(length));
                (from.filter(|from| chrono::Datelike::year(from) > 0), None)
            }
        }
    }

    /// `last 7 days` or `all time`; a custom window has no name.
    pub fn name(&self) -> Option<String> {
        let Self::Last(duration) = self else {
            return (*self == Self::All).then(|| "all time".into());
        };
        let amount = duration.trim_end_matches(char::is_alphabetic);
        let units = [
            ("ms", "millisecond"),
            ("s", "second"),
            ("m", "minute"),
            ("h", "hour"),
            ("d", "day"),
            ("w", "week"),
            ("y", "year"),
        ];
        let (_, unit) = units
            .into_iter()
            .find(|(letter, _)| *letter == &duration[amount.len()..])?;
        Some(if amount == "1" {
            format!("last {unit}")
        } else {
            format!("last {amount} {unit}s")
        })
    }

    pub fn describe(&self, zone: Zone) -> String {
        match self {
            Self::Between(Some(from), Some(to)) => zone.format_span((*from).into(), (*to).into()),
            Self::Between(Some(from), None) => format!("since {}", zone.format(*from, "%F %R")),
            Self::Between(None, Some(to)) => format!("until {}", zone.format(*to, "%F %R")),
            named => named.name().unwrap_or_default(),
        }
    }

    /// The next larger view of the same time.
    pub fn widened(&self, now: Time) -> Self {
        match self {
            Self::Between(Some(from), Some(to)) => {
                let margin = (*to - *from).max(TimeDelta::seconds(1)) * 2;
                if margin > TimeDelta::days(3650) {
                    Self::All
                } else {
                    Self::Between(Some(*from - margin), Some((*to + margin).min(now.max(*to))))
                }
            }
            _ => {
                let longer = PRESETS.into_iter().find(|preset| {
                    self.length()
                        .is_some_and(|own| parse_duration(preset) > Some(own))
                });
                longer.map_or(Self::All, |preset| Self::Last(preset.into()))
            }
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct View {
    pub filter: String,
    pub window: Window,
    pub tab: Tab,
}

/// A view at one moment: the query to run.
#[derive(Debug, Clone, Default)]
pub struct ResolvedView {
    /// Without any stages.
    pub query: String,
    /// The whole query, if it has stages.
    pub question: Option<String>,
    /// Whether the rows of its answer may be summed.
    pub adds_up: bool,
    /// The column that its stages sort by.
    pub sorted_column: Option<usize>,
    /// As `query`, at any time.
    pub all_time_query: String,
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub at: Time,
    /// The filter has times of its own, so the window is ignored.
    pub filter_sets_time: bool,
}

impl View {
    pub fn unfiltered() -> Self {
        Self {
            filter: String::new(),
            window: Window::All,
            tab: Tab::All,
        }
    }

    /// All that matches `filter`, at any time and of any kind.
    pub fn matching(filter: String) -> Self {
        Self {
            filter,
            ..Self::unfiltered()
        }
    }

    /// A filter that names a time, an entry or a kind overrules the window or the tab, which
    /// would only hide what was asked for. A custom window was chosen deliberately, so it stays.
    pub fn resolve(&self, filter: &Query, now: Time) -> ResolvedView {
        let names_a_time_or_entry = [Field::Time, Field::Seq, Field::EventId]
            .iter()
            .any(|field| filter.mentions(field));
        let filter_sets_time = names_a_time_or_entry && matches!(self.window, Window::Last(_));
        let (from, to) = if filter_sets_time {
            (None, None)
        } else {
            self.window.ends(now)
        };
        let tab = if filter.mentions(&Field::path("kind")) {
            Tab::All
        } else {
            self.tab
        };
        let all_time_query = both(&self.filter, tab.term());
        let term = |name, end: Option<Time>| {
            end.map(|end| format!("{name}:{}", rfc3339(end)))
                .unwrap_or_default()
        };
        let query = both(
            &all_time_query,
            &format!("{} {}", term("since", from), term("until", to)),
        );
        ResolvedView {
            query,
            question: None,
            adds_up: false,
            sorted_column: None,
            all_time_query,
            from,
            to,
            at: now,
            filter_sets_time,
        }
    }
}

/// The opposite of the term for a value, which may be negated already, or be several terms.
pub fn negated(term: &str) -> String {
    match term.strip_prefix('-') {
        _ if term.starts_with('(') && term.ends_with(')') => format!("-{term}"),
        _ if term.split('"').step_by(2).any(|bare| bare.contains(' ')) => format!("-({term})"),
        Some(positive) => positive.into(),
        None => format!("-{term}"),
    }
}
