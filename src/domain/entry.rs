//! An entry's own fields, checked and in their fixed order, before it has a place in a chain.

use std::collections::HashSet;

use super::json::{Json, Members, Text};
use super::secrets::Rules;
use super::text::{clip, visible};
use super::time::{DateOrder, Time, TimeHints, parse_rfc3339_utc, parse_time, rfc3339};

/// The most that one record may weigh.
pub const MAX_ENTRY_BYTES: usize = 16 << 20;
/// Escapes, and an importer's copy of a part, can make a line several times its record's size.
pub const LONGEST_LINE: u64 = 16 * MAX_ENTRY_BYTES as u64;
/// The `source` of auditty's own entries, and of no others.
pub const OWN_SOURCE: &str = "auditty";

pub const ACTOR_TYPES: &[&str] = &["user", "system", "agent", "workflow", "token"];
pub const OUTCOMES: &[&str] = &["success", "failure", "denied", "unknown"];
pub const KINDS: &[&str] = &["activity", "request", "scim"];

pub const FIELDS: [&str; 20] = [
    "time",
    "id",
    "action",
    "actor",
    "resource",
    "host",
    "ip",
    "user_agent",
    "request_id",
    "session",
    "auth_method",
    "outcome",
    "status",
    "duration_ms",
    "kind",
    "source",
    "message",
    "before",
    "after",
    "metadata",
];

#[derive(Debug)]
pub struct Entry<'a> {
    /// An object. Where there is a time, `time` is its first member.
    pub fields: Json<'a>,
    pub time: Option<Time>,
}

impl<'a> Entry<'a> {
    /// Reads a record in auditty's own shape. The error says what is wrong with it.
    pub fn from_native(record: Json<'a>, hints: &TimeHints) -> Result<Self, String> {
        let Json::Object(members) = record else {
            return Err(format!("a record must be a JSON object, not {}", record.type_name()));
        };
        let (values, mut strays) = sort_out(members, &FIELDS);
        let mut fields = Vec::with_capacity(FIELDS.len());
        let mut time = None;
        for (name, value) in FIELDS.into_iter().zip(values) {
            let value = match (name, value) {
                ("before" | "after", value) => value,
                ("metadata", value) => metadata(value, std::mem::take(&mut strays))?,
                ("action", value) => action(value)?,
                ("kind", value) if is_absent(&value) => Json::string("activity"),
                (_, Json::Null) => continue,
                ("time" | "outcome" | "status" | "duration_ms", value) if is_absent(&value) => {
                    continue;
                }
                ("time", value) => {
                    let (instant, spelled) = read_time(text(name, value)?, hints)?;
                    time = Some(instant);
                    Json::String(spelled)
                }
                ("actor", value) => {
                    party(name, value, &["type", "id", "name", "email"], &mut strays)?
                }
                ("resource", value) => party(name, value, &["type", "id", "name"], &mut strays)?,
                ("outcome", value) => one_of(name, value, OUTCOMES)?,
                ("kind", value) => one_of(name, value, KINDS)?,
                ("status" | "duration_ms", value) => number(name, value)?,
                ("source", value) => Json::String(external(text(name, value)?)),
                (_, value) => Json::String(text(name, value)?),
            };
            if !value.is_null() {
                fields.push((name.into(), value));
            }
        }
        Ok(Self { fields: Json::Object(fields), time })
    }

    pub fn has_id(&self) -> bool {
        self.fields.text_at(&["id"]).is_some_and(|id| !id.is_empty())
    }

    /// An entry about something that was done to auditty itself.
    pub fn own(
        action: &'a str,
        user: &'a str,
        details: impl IntoIterator<Item = (&'a str, Json<'a>)>,
    ) -> Self {
        let mut fields = Json::object([
            ("action", Json::string(action)),
            ("actor", unix_user(user)),
            ("outcome", Json::string("success")),
            ("kind", Json::string("activity")),
            ("source", Json::string(OWN_SOURCE)),
        ]);
        for (key, value) in details.into_iter().filter(|(_, value)| !value.is_null()) {
            match (fields.get_mut(key), value) {
                (Some(usual), value) => *usual = value,
                (None, value) => fields.push(key, value),
            }
        }
        Self { fields, time: None }
    }

    /// An entry about something that auditty did by itself.
    pub fn automatic(
        action: &'a str,
        details: impl IntoIterator<Item = (&'a str, Json<'a>)>,
    ) -> Self {
        let actor =
            Json::object([("type", Json::string("system")), ("id", Json::string(OWN_SOURCE))]);
        Self::own(action, OWN_SOURCE, [("actor", actor)].into_iter().chain(details))
    }

    /// The same entry, about an earlier time.
    pub fn at(mut self, time: Time) -> Self {
        if let Json::Object(members) = &mut self.fields {
            members.insert(0, ("time".into(), Json::string(rfc3339(time))));
        }
        Self { time: Some(time), ..self }
    }
}

pub fn unix_user(name: &str) -> Json<'_> {
    Json::object([("type", Json::string("user")), ("id", Json::string(name))])
}

/// The values of the known keys, in their order, and every other member.
fn sort_out<'a, const N: usize>(
    mut members: Members<'a>,
    known: &[&str; N],
) -> ([Json<'a>; N], Members<'a>) {
    // A secret's name and its value are about to be parted.
    Rules::default().mask_pair(&mut members);
    let mut values = [const { Json::Null }; N];
    let mut strays = Vec::new();
    for (key, value) in members {
        let Some(place) = known.iter().position(|name| *name == key) else {
            strays.push((key, value));
            continue;
        };
        let earlier = std::mem::replace(&mut values[place], value);
        if !earlier.is_null() {
            strays.push((key, earlier));
        }
    }
    (values, strays)
}

fn is_absent(value: &Json<'_>) -> bool {
    value.is_null() || value.text() == Some("")
}

fn text<'a>(name: &str, value: Json<'a>) -> Result<Text<'a>, String> {
    match value {
        Json::String(text) | Json::Number(text) => Ok(text),
        other => Err(format!("\"{name}\" must be text, not {}", other.type_name())),
    }
}

fn action(value: Json<'_>) -> Result<Json<'_>, String> {
    match value {
        Json::Null => Err("the record has no \"action\"".into()),
        Json::String(text) if text.trim().is_empty() => Err("\"action\" is empty".into()),
        Json::String(_) => Ok(value),
        other => Err(format!("\"action\" must be text, not {}", other.type_name())),
    }
}

fn read_time<'a>(text: Text<'a>, hints: &TimeHints) -> Result<(Time, Text<'a>), String> {
    match parse_rfc3339_utc(&text) {
        Some(time) => Ok((time, text)),
        None => match parse_time(&text, hints) {
            Ok(time) => Ok((time, rfc3339(time).into())),
            Err(mistake)
                if parse_time(&text, &TimeHints { order: Some(DateOrder::Dmy), ..*hints })
                    .is_ok() =>
            {
                Err(format!("{mistake}, or import with --date-order dmy or mdy"))
            }
            Err(mistake) => Err(mistake),
        },
    }
}

fn one_of<'a>(name: &str, value: Json<'a>, choices: &[&'static str]) -> Result<Json<'a>, String> {
    let given = text(name, value)?;
    match choices.iter().find(|choice| choice.eq_ignore_ascii_case(given.trim())) {
        Some(choice) => Ok(Json::string(*choice)),
        None => Err(format!(
            "\"{name}\" is \"{}\", but must be one of {}",
            visible(&clip(&given, 40)),
            choices.join(", ")
        )),
    }
}

fn number<'a>(name: &str, value: Json<'a>) -> Result<Json<'a>, String> {
    if matches!(value, Json::Number(_)) {
        return Ok(value);
    }
    let given = value.text().unwrap_or(value.type_name());
    match super::json::parse(given) {
        Ok(number @ Json::Number(_)) => Ok(number.into_owned()),
        _ => Err(format!("\"{name}\" must be a number, not \"{}\"", visible(&clip(given, 40)))),
    }
}

fn external(source: Text<'_>) -> Text<'_> {
    let imitates = source.trim().eq_ignore_ascii_case(OWN_SOURCE);
    if imitates { format!("external:{source}").into() } else { source }
}

/// An actor or a resource. Keys that we do not know move to `strays`.
fn party<'a, const N: usize>(
    name: &'static str,
    value: Json<'a>,
    known: &[&'static str; N],
    strays: &mut Members<'a>,
) -> Result<Json<'a>, String> {
    let Json::Object(members) = value else {
        return Ok(Json::object([("id", Json::String(text(name, value)?))]));
    };
    let (values, unknown) = sort_out(members, known);
    if !unknown.is_empty() {
        strays.push((name.into(), Json::Object(unknown)));
    }
    let mut kept = Vec::with_capacity(N);
    for (key, value) in known.iter().zip(values) {
        let value = match (name, *key, value) {
            (_, _, Json::Null) => continue,
            ("actor", "type", value) => one_of("actor.type", value, ACTOR_TYPES)?,
            (_, _, Json::String(text) | Json::Number(text)) => Json::String(text),
            (_, _, other) => Json::String(text(&format!("{name}.{key}"), other)?),
        };
        kept.push(((*key).into(), value));
    }
    Ok(Json::Object(kept))
}

fn metadata<'a>(value: Json<'a>, strays: Members<'a>) -> Result<Json<'a>, String> {
    let mut members = match value {
        Json::Null | Json::Object(_) if strays.is_empty() => return Ok(value),
        Json::Null => return Ok(Json::Object(strays)),
        Json::Object(members) => members,
        other => return Err(format!("\"metadata\" must be an object, not {}", other.type_name())),
    };
    let taken: HashSet<Text<'a>> = members.iter().map(|(key, _)| key.clone()).collect();
    for (mut key, value) in strays {
        while taken.contains(&key) {
            key = format!("_{key}").into();
        }
        members.push((key, value));
    }
    Ok(Json::Object(members))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::json::parse;

    fn read(record: &str) -> Result<String, String> {
        Entry::from_native(parse(record).unwrap(), &TimeHints::default())
            .map(|entry| entry.fields.to_string())
    }

    #[test]
    fn unknown_and_reserved_keys_move_into_metadata() {
        assert_eq!(
            read(r#"{"seq":7,"action":"a","actor":{"id":1,"team":"x"},"n":1,"metadata":{"n":2}}"#),
            Ok(concat!(
                r#"{"action":"a","actor":{"id":"1"},"kind":"activity","#,
                r#""metadata":{"n":2,"seq":7,"_n":1,"actor":{"team":"x"}}}"#
            )
            .into())
        );
    }

    #[test]
    fn a_secret_is_masked_before_it_is_parted_from_its_name() {
        let stored =
            read(r#"{"action":"a","resource":{"name":"DB_PASSWORD","value":"p"}}"#).unwrap();
        assert!(stored.ends_with(r#""metadata":{"resource":{"value":"***"}}}"#));
    }

    #[test]
    fn nobody_else_can_speak_as_auditty() {
        for record in [
            r#"{"action":"a","source":"auditty"}"#,
            r#"{"action":"a","source":"x","source":"\u0061uditty"}"#,
        ] {
            assert!(read(record).unwrap().contains(r#""source":"external:auditty""#));
        }
    }

    #[test]
    fn a_time_in_our_spelling_keeps_its_digits() {
        let stored = read(r#"{"action":"a","time":"2026-03-01T12:00:00.120000Z"}"#).unwrap();
        assert!(stored.starts_with(r#"{"time":"2026-03-01T12:00:00.120000Z""#));
    }

    #[test]
    fn errors_name_the_field() {
        for (record, cause) in [
            ("[]", "must be a JSON object"),
            ("{}", "no \"action\""),
            (r#"{"action":" "}"#, "\"action\" is empty"),
            (r#"{"action":"a","outcome":"ok"}"#, "\"outcome\" is \"ok\""),
            (r#"{"action":"a","status":"fine"}"#, "\"status\" must be a number"),
            (r#"{"action":"a","actor":{"id":[]}}"#, "\"actor.id\" must be text"),
        ] {
            assert!(read(record).unwrap_err().contains(cause), "{record}");
        }
    }
}
