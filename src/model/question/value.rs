//! One cell of a row.

use std::borrow::Cow;
use std::cmp::Ordering;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::json::{self, Json};
use crate::model::query::{Number, WEEKDAYS};
use crate::model::time::Micros;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "Cell")]
pub enum Value<'a> {
    #[default]
    Null,
    Bool(bool),
    /// With every digit that it was written with.
    Number(Cow<'a, str>),
    Text(Cow<'a, str>),
    Time(Micros),
    /// Monday is 0.
    Weekday(u8),
    /// As JSON.
    Object(Cow<'a, str>),
    List(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    pub fn number(number: impl ToString) -> Self {
        Self::Number(number.to_string().into())
    }

    pub fn of_json(json: &'a Json<'_>) -> Self {
        match json {
            Json::Null => Self::Null,
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(digits) => Self::Number(Cow::Borrowed(digits)),
            Json::String(text) => Self::Text(Cow::Borrowed(text)),
            Json::Array(items) => Self::List(items.iter().map(Self::of_json).collect()),
            Json::Object(_) => Self::Object(json.to_string().into()),
        }
    }

    pub fn to_json(&self) -> Json<'_> {
        match self {
            Self::Null => Json::Null,
            Self::Bool(value) => Json::Bool(*value),
            Self::Number(digits) => Json::Number(Cow::Borrowed(digits)),
            Self::Text(_) | Self::Time(_) | Self::Weekday(_) => self.text().into(),
            Self::Object(text) => {
                json::parse_stored(text).unwrap_or_else(|_| Json::string(text.as_ref()))
            }
            Self::List(items) => Json::Array(items.iter().map(Self::to_json).collect()),
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// What a filter compares with. None for a null and a list.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Null | Self::List(_) => return None,
            Self::Bool(true) => "true".into(),
            Self::Bool(false) => "false".into(),
            Self::Number(text) | Self::Text(text) | Self::Object(text) => Cow::Borrowed(text),
            Self::Time(time) => time.rfc3339().into(),
            Self::Weekday(day) => WEEKDAYS[usize::from(*day) % WEEKDAYS.len()].into(),
        })
    }

    /// A list's items, nothing for a null, and else the value itself.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::Null => &[],
            Self::List(items) => items,
            single => std::slice::from_ref(single),
        }
    }

    /// Text that spells a number counts as one, since `rex` and CSV files give only text.
    fn as_number(&self) -> Option<Number> {
        match self {
            Self::Number(text) | Self::Text(text) => Number::parse(text),
            _ => None,
        }
    }

    pub fn as_f64(&self) -> Option<f64> {
        self.as_number().map(|number| number.approximate)
    }

    /// Numbers by size, then times, then text by its bytes, then lists, and nulls last.
    pub fn compare(&self, other: &Value<'_>) -> Ordering {
        match (self, other) {
            (Self::Time(own), Value::Time(other)) => return own.cmp(other),
            (Self::Weekday(own), Value::Weekday(other)) => return own.cmp(other),
            (Self::List(own), Value::List(other)) => {
                let mut orders = own.iter().zip(other).map(|(a, b)| a.compare(b));
                let difference = orders.find(|order| order.is_ne());
                return difference.unwrap_or(own.len().cmp(&other.len()));
            }
            _ => {}
        }
        let by_size = match (self.as_number(), other.as_number()) {
            (Some(own), Some(other)) => own
                .approximate
                .total_cmp(&other.approximate)
                .then(own.whole.cmp(&other.whole)),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) => self.rank().cmp(&other.rank()),
        };
        by_size.then_with(|| self.text().cmp(&other.text()))
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Time(_) => 0,
            Self::Weekday(_) => 1,
            Self::Bool(_) | Self::Number(_) | Self::Text(_) | Self::Object(_) => 2,
            Self::List(_) => 3,
            Self::Null => 4,
        }
    }

    /// A copy that borrows nothing.
    pub fn detached(&self) -> Value<'static> {
        let own = |text: &str| Cow::Owned(text.to_owned());
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Bool(*value),
            Self::Number(digits) => Value::Number(own(digits)),
            Self::Text(text) => Value::Text(own(text)),
            Self::Time(time) => Value::Time(*time),
            Self::Weekday(day) => Value::Weekday(*day),
            Self::Object(text) => Value::Object(own(text)),
            Self::List(items) => Value::List(items.iter().map(Self::detached).collect()),
        }
    }

    /// About how much memory a detached copy takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Number(text) | Self::Text(text) | Self::Object(text) => {
                    allocation(text.len())
                }
                Self::List(items) => items.iter().map(Self::bytes).sum(),
                _ => 0,
            }
    }
}

/// What the allocator takes for this many bytes, at most.
pub fn allocation(bytes: usize) -> usize {
    bytes + bytes / 8 + 16
}
