//! One XML element as an object, as MySQL and Windows write a record.
//!
//! Attributes and children both become members, and an element with only text becomes that text.
//! There are no DTDs, so nothing is ever expanded or fetched.

use crate::model::json::{Json, MAX_VALUES, Members, Text};

const MAX_DEPTH: usize = 32;
/// The longest entity is `&#x10FFFF;`.
const MAX_ENTITY_BYTES: usize = 10;

/// What is inside the one element that the text holds.
pub fn parse(text: &str) -> Option<Json<'_>> {
    let mut parser = Parser {
        rest: text.trim_ascii(),
        values: 0,
    };
    let (_, record) = parser.element(0)?;
    (parser.rest.is_empty() && !record.members().is_empty()).then_some(record)
}

/// Whether the line starts with this element's opening tag.
pub fn opens(line: &str, element: &str) -> bool {
    let tag = line.trim_ascii_start().strip_prefix('<');
    tag.and_then(|tag| tag.strip_prefix(element))
        .is_some_and(|rest| rest.is_empty() || rest.starts_with(ends_name))
}

/// Whether the line is a declaration, or the bare tag of an element around the records.
pub fn is_frame(line: &str, element: &str) -> bool {
    let tag = line.trim_ascii().strip_prefix('<');
    let Some(tag) = tag.and_then(|tag| tag.strip_suffix('>')) else {
        return false;
    };
    let name = tag.trim_start_matches('/');
    (tag.starts_with("?xml") && !tag.contains('<'))
        || (name != element && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'))
}

fn ends_name(character: char) -> bool {
    character.is_ascii_whitespace() || matches!(character, '>' | '/' | '=')
}

struct Parser<'a> {
    rest: &'a str,
    values: usize,
}

impl<'a> Parser<'a> {
    fn element(&mut self, depth: usize) -> Option<(Text<'a>, Json<'a>)> {
        if depth > MAX_DEPTH || !self.eat("<") {
            return None;
        }
        let name = self.name()?;
        let mut members = self.attributes()?;
        let text = if self.eat("/>") {
            Text::default()
        } else {
            self.content(name, depth, &mut members)?
        };
        // Windows writes each field as `<Data Name="IpAddress">…</Data>`.
        if let [(attribute, Json::String(field))] = &members[..]
            && (name, attribute.as_ref()) == ("Data", "Name")
        {
            return Some((field.clone(), Json::String(text)));
        }
        if members.is_empty() {
            return Some((name.into(), Json::String(text)));
        }
        if !text.trim_ascii().is_empty() {
            members.push(("#text".into(), Json::String(text)));
        }
        Some((name.into(), Json::Object(members)))
    }

    fn attributes(&mut self) -> Option<Members<'a>> {
        let mut members = Members::new();
        loop {
            self.rest = self.rest.trim_ascii_start();
            if self.rest.starts_with(['>', '/']) {
                return Some(members);
            }
            // Old releases of Percona Server put the name in quotes, too.
            let name = self.name()?.trim_matches('"');
            self.up_to("=").filter(|gap| gap.trim_ascii().is_empty())?;
            self.rest = self.rest.trim_ascii_start();
            let quote = ["\"", "'"].into_iter().find(|quote| self.eat(quote))?;
            members.push((name.into(), Json::String(decode(self.up_to(quote)?))));
        }
    }

    /// Reads from the end of the opening tag through the closing one. Gives the text, and adds the
    /// children to `members`.
    fn content(&mut self, name: &str, depth: usize, members: &mut Members<'a>) -> Option<Text<'a>> {
        self.eat(">").then_some(())?;
        let mut text = Text::default();
        loop {
            let (before, tag) = self.rest.split_at(self.rest.find('<')?);
            text += decode(before);
            self.rest = tag;
            if self.eat("</") {
                return (self.up_to(">")?.trim_ascii() == name).then_some(text);
            } else if self.eat("<![CDATA[") {
                text += self.up_to("]]>")?;
            } else if self.eat("<!--") {
                self.up_to("-->")?;
            } else {
                members.push(self.element(depth + 1)?);
            }
        }
    }

    fn name(&mut self) -> Option<&'a str> {
        let (name, rest) = self.rest.split_at(self.rest.find(ends_name)?);
        self.rest = rest;
        self.values += 1;
        (!name.is_empty() && self.values <= MAX_VALUES).then_some(name)
    }

    fn eat(&mut self, start: &str) -> bool {
        let rest = self.rest.strip_prefix(start);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    /// The text before `end`. Moves past both.
    fn up_to(&mut self, end: &str) -> Option<&'a str> {
        let (before, rest) = self.rest.split_once(end)?;
        self.rest = rest;
        Some(before)
    }
}

/// An entity that is not known stays as it is.
fn decode(text: &str) -> Text<'_> {
    let mut pieces = text.split('&');
    let mut plain = Text::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let plain = plain.to_mut();
        let entity = piece.split_once(';');
        let entity = entity.filter(|(name, _)| name.len() < MAX_ENTITY_BYTES);
        match entity.and_then(|(name, rest)| Some((character_of(name)?, rest))) {
            Some((character, rest)) => {
                plain.push(character);
                plain.push_str(rest);
            }
            None => plain.extend(["&", piece]),
        }
    }
    plain
}

fn character_of(entity: &str) -> Option<char> {
    match entity {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => char::from_u32(match entity.strip_prefix("#x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok()?,
            None => entity.strip_prefix('#')?.parse().ok()?,
        }),
    }
}
