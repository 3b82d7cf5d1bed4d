//! JSON as evidence: key order, repeated keys and every digit of a number survive.
//!
//! serde_json's tree cannot promise that, and it refuses the lone surrogates that real logs hold.

mod parse;
#[cfg(test)]
mod tests;
mod write;

use std::borrow::Cow;

pub use parse::{
    JsonProblem, MAX_VALUES, ParseError, is_too_wide, parse, parse_members, parse_prefix,
    parse_stored,
};
pub use write::write_members;

pub type Text<'a> = Cow<'a, str>;
pub type Members<'a> = Vec<(Text<'a>, Json<'a>)>;

#[derive(Debug, Clone, PartialEq, Default)]
pub enum Json<'a> {
    #[default]
    Null,
    Bool(bool),
    /// The number as it was written.
    Number(Text<'a>),
    String(Text<'a>),
    Array(Vec<Json<'a>>),
    Object(Members<'a>),
}

impl<'a> Json<'a> {
    pub fn string(text: impl Into<Text<'a>>) -> Self {
        Self::String(text.into())
    }

    pub fn number(number: impl ToString) -> Self {
        Self::Number(number.to_string().into())
    }

    /// An object of those members that are not null.
    pub fn object(members: impl IntoIterator<Item = (&'a str, Json<'a>)>) -> Self {
        let present = members.into_iter().filter(|(_, value)| !value.is_null());
        Self::Object(present.map(|(key, value)| (key.into(), value)).collect())
    }

    /// Plain data of our own, as JSON.
    pub fn of(value: &impl serde::Serialize) -> Json<'static> {
        let text = serde_json::to_string(value).expect("plain data serialises");
        parse_stored(&text)
            .expect("serde_json writes JSON")
            .into_owned()
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The members of an object; none for anything else.
    pub fn members(&self) -> &[(Text<'a>, Json<'a>)] {
        match self {
            Self::Object(members) => members,
            _ => &[],
        }
    }

    /// The items of an array; none for anything else.
    pub fn items(&self) -> &[Json<'a>] {
        match self {
            Self::Array(items) => items,
            _ => &[],
        }
    }

    /// A member's value. Of repeated keys the last counts, as in jq.
    pub fn get(&self, key: &str) -> Option<&Json<'a>> {
        let found = self.members().iter().rfind(|(name, _)| name == key);
        found.map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, key: &str) -> Option<&mut Json<'a>> {
        let Self::Object(members) = self else {
            return None;
        };
        let found = members.iter_mut().rfind(|(name, _)| name == key);
        found.map(|(_, value)| value)
    }

    /// Adds a member to an object.
    pub fn push(&mut self, key: &'a str, value: Json<'a>) {
        if let Self::Object(members) = self {
            members.push((key.into(), value));
        }
    }

    pub fn at(&self, path: &[&str]) -> Option<&Json<'a>> {
        path.iter().try_fold(self, |value, key| value.get(key))
    }

    /// The text of the string, number or boolean at `path`.
    pub fn text_at(&self, path: &[&str]) -> Option<&str> {
        self.at(path)?.text()
    }

    /// The text of a string, number or boolean.
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::String(text) | Self::Number(text) => Some(text),
            Self::Bool(true) => Some("true"),
            Self::Bool(false) => Some("false"),
            _ => None,
        }
    }

    /// The text that an array of byte values spells, which is how the journal writes odd text.
    pub fn as_bytes_text(&self) -> Option<String> {
        let byte = |item: &Self| {
            if let Self::Number(digits) = item {
                digits.parse().ok()
            } else {
                None
            }
        };
        let bytes: Vec<u8> = self.items().iter().map(byte).collect::<Option<_>>()?;
        (!bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Whether `test` holds for the text of any string, number or boolean in here.
    pub fn any_text<'s>(&'s self, test: &mut impl FnMut(&'s str) -> bool) -> bool {
        match self {
            Self::Array(items) => items.iter().any(|item| item.any_text(test)),
            Self::Object(members) => members.iter().any(|(_, value)| value.any_text(test)),
            scalar => scalar.text().is_some_and(test),
        }
    }

    /// Calls `change` on everything in here that is neither an array nor an object.
    pub fn for_each_scalar(&mut self, change: &mut impl FnMut(&mut Json<'a>)) {
        match self {
            Self::Array(items) => items
                .iter_mut()
                .for_each(|item| item.for_each_scalar(change)),
            Self::Object(members) => {
                members
                    .iter_mut()
                    .for_each(|(_, value)| value.for_each_scalar(change));
            }
            scalar => change(scalar),
        }
    }

    pub fn into_owned(self) -> Json<'static> {
        let own = |text: Text<'a>| Text::Owned(text.into_owned());
        match self {
            Self::Null => Json::Null,
            Self::Bool(value) => Json::Bool(value),
            Self::Number(text) => Json::Number(own(text)),
            Self::String(text) => Json::String(own(text)),
            Self::Array(items) => Json::Array(items.into_iter().map(Self::into_owned).collect()),
            Self::Object(members) => Json::Object(
                members
                    .into_iter()
                    .map(|(key, value)| (own(key), value.into_owned()))
                    .collect(),
            ),
        }
    }

    /// What this is, for error messages.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a boolean",
            Self::Number(_) => "a number",
            Self::String(_) => "a string",
            Self::Array(_) => "an array",
            Self::Object(_) => "an object",
        }
    }
}

impl<'a, T: Into<Text<'a>>> From<Option<T>> for Json<'a> {
    fn from(text: Option<T>) -> Self {
        text.map_or(Self::Null, Self::string)
    }
}
