//! Translates one field of a selection, with its modifiers and its values.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use rsigma_parser::fieldpath::unescape_brackets;
use rsigma_parser::{DetectionItem, Modifier, SigmaValue, SpecialChar, StringPart};

use super::Refusal;
use super::condition::{all, any, not};
use crate::model::query::{DASH_SIGN, KEYWORDS, quote_always};

/// An encoding may triple the values and double their length, so a chain of them is limited.
const MAX_MODIFIERS: usize = 6;

#[derive(Clone, PartialEq)]
enum Part {
    Text(String),
    /// A wildcard, as a query writes it.
    Sign(char),
}

pub fn translate_item(item: &DetectionItem) -> Result<String, Refusal> {
    let name = item.field.name.as_deref().map(unescape_brackets);
    let modifiers = Modifiers {
        list: &item.field.modifiers,
        is_keyword: name.is_none(),
    };
    let field = name.as_deref().map_or(KEYWORDS.into(), field_name);
    let translated = modifiers.condition(&field, &item.values);
    translated.map_err(|refusal| refusal.within(name.as_deref().unwrap_or("keywords")))
}

fn field_name(name: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_.-".contains(c);
    match name.chars().all(is_plain) && !name.starts_with('-') && name != "sigma" {
        true => name.to_owned(),
        false => quote_always(name),
    }
}

struct Modifiers<'m> {
    list: &'m [Modifier],
    is_keyword: bool,
}

impl Modifiers<'_> {
    fn has(&self, modifier: Modifier) -> bool {
        self.list.contains(&modifier)
    }

    fn condition(&self, field: &str, values: &[SigmaValue]) -> Result<String, Refusal> {
        if self.list.len() > MAX_MODIFIERS {
            return Err(Refusal::invalid(format!(
                "a field can have {MAX_MODIFIERS} modifiers"
            )));
        }
        let is_null = |value: &&SigmaValue| **value == SigmaValue::Null;
        // An empty list means null, as in pySigma.
        let has_null = values.is_empty() || values.iter().any(|value| is_null(&value));
        if has_null && (self.is_keyword || self.list.iter().any(|it| *it != Modifier::Neq)) {
            return Err(Refusal::invalid("a value is missing"));
        }
        let condition = if self.has(Modifier::Exists) {
            self.presence(field, values)?
        } else {
            let present = values.iter().filter(|value| !is_null(value));
            let tests: Vec<String> = present.map(|it| self.test(it)).collect::<Result<_, _>>()?;
            if self.has(Modifier::All) {
                all(tests.iter().map(|test| Ok(format!("{field}:{test}"))))?
            } else {
                let listed = (!tests.is_empty()).then(|| format!("{field}:{}", tests.join(",")));
                let absent = has_null.then(|| format!("-{field}:*"));
                any(listed.into_iter().chain(absent).map(Ok))?
            }
        };
        Ok(if self.has(Modifier::Neq) {
            not(&condition)
        } else {
            condition
        })
    }

    fn presence(&self, field: &str, values: &[SigmaValue]) -> Result<String, Refusal> {
        self.allow_only("exists", &[Modifier::Exists])?;
        match values {
            [SigmaValue::Bool(true)] if !self.is_keyword => Ok(format!("{field}:exists()")),
            [SigmaValue::Bool(false)] if !self.is_keyword => Ok(format!("-{field}:exists()")),
            _ => Err(Refusal::invalid("exists takes a field, and true or false")),
        }
    }

    /// Refuses a modifier that would have no effect beside `main`.
    fn allow_only(&self, main: &str, allowed: &[Modifier]) -> Result<(), Refusal> {
        let is_allowed =
            |it: &&Modifier| allowed.contains(it) || matches!(it, Modifier::All | Modifier::Neq);
        match self.list.iter().find(|it| !is_allowed(it)) {
            None => Ok(()),
            Some(other) => {
                let other = format!("{other:?}").to_lowercase();
                Err(Refusal::invalid(format!(
                    "the modifier {other} does not go with {main}"
                )))
            }
        }
    }

    /// One value, as it stands after the colon. An encoding makes several of it, with commas.
    fn test(&self, value: &SigmaValue) -> Result<String, Refusal> {
        use Modifier::*;
        let text = value.to_string();
        if self.has(Expand)
            && let Some(name) = placeholder_in(&text)
        {
            return Err(Refusal::unsupported(format!(
                "it needs a value for the placeholder %{name}%; write yours in its place"
            )));
        }
        let comparison = self.first_of(&[(Gt, ">"), (Gte, ">="), (Lt, "<"), (Lte, "<=")]);
        let time_part = self.first_of(&[
            (Minute, "minute"),
            (Hour, "hour"),
            (Day, "day"),
            (Week, "week"),
            (Month, "month"),
            (Year, "year"),
        ]);
        if self.has(Re) {
            self.allow_only(
                "re",
                &[
                    Re, IgnoreCase, Multiline, DotAll, Contains, StartsWith, EndsWith, Cased,
                    Expand,
                ],
            )?;
            Ok(self.regex(&text))
        } else if self.has(Cidr) {
            self.allow_only("cidr", &[Cidr, Expand])?;
            Ok(format!("cidr({})", quote_always(&text)))
        } else if self.has(FieldRef) {
            self.allow_only(
                "fieldref",
                &[FieldRef, Contains, StartsWith, EndsWith, Cased],
            )?;
            Ok(self.with_stars(&format!("field({})", quote_always(&text))))
        } else if comparison.is_some() || time_part.is_some() {
            let used = comparison
                .iter()
                .chain(&time_part)
                .map(|(modifier, _)| *modifier);
            self.allow_only("a comparison", &used.collect::<Vec<_>>())?;
            let operator = comparison.map_or("==", |(_, operator)| operator);
            let test = format!("{operator}{}", quote_always(&text));
            Ok(time_part.map_or(test.clone(), |(_, part)| format!("{part}({test})")))
        } else if matches!(value, SigmaValue::Float(_)) && self.list.is_empty() && !self.is_keyword
        {
            Ok(format!("=={}", quote_always(&text)))
        } else {
            self.allow_only(
                "a text without re",
                &[
                    Contains,
                    StartsWith,
                    EndsWith,
                    Cased,
                    Expand,
                    WindAsh,
                    Base64,
                    Base64Offset,
                    Wide,
                    Utf16,
                    Utf16be,
                ],
            )?;
            let patterns = self.transformed(parts_of(value, text))?;
            let written = patterns
                .iter()
                .map(|parts| self.with_stars(&written(parts)));
            Ok(written.collect::<Vec<_>>().join(","))
        }
    }

    fn first_of(&self, choices: &[(Modifier, &'static str)]) -> Option<(Modifier, &'static str)> {
        choices
            .iter()
            .copied()
            .find(|(modifier, _)| self.has(*modifier))
    }

    fn regex(&self, source: &str) -> String {
        let flags = [
            (Modifier::IgnoreCase, 'i'),
            (Modifier::Multiline, 'm'),
            (Modifier::DotAll, 's'),
        ];
        let set = flags
            .into_iter()
            .filter(|(modifier, _)| self.has(*modifier));
        let flags: String = set.map(|(_, flag)| flag).collect();
        let source = match flags.is_empty() {
            true => source.to_owned(),
            false => format!("(?{flags}){source}"),
        };
        match source.is_empty() {
            true => "*".into(),
            false => format!("~{}", quote_always(&source)),
        }
    }

    fn with_stars(&self, pattern: &str) -> String {
        let is_anywhere = self.has(Modifier::Contains) || self.is_keyword;
        let star_if = |is_open: bool| if is_open || is_anywhere { "*" } else { "" };
        let cased = if self.has(Modifier::Cased) { "=" } else { "" };
        let before = star_if(self.has(Modifier::EndsWith));
        let after = star_if(self.has(Modifier::StartsWith));
        format!("{cased}{before}{pattern}{after}")
    }

    /// Applies `windash` and the encodings, from left to right.
    fn transformed(&self, parts: Vec<Part>) -> Result<Vec<Vec<Part>>, Refusal> {
        let mut patterns = vec![parts];
        // It is applied by the base64 that must follow.
        let mut charset = None;
        for modifier in self.list {
            match modifier {
                Modifier::WindAsh => {
                    patterns = patterns.iter().map(|it| with_any_dash(it)).collect()
                }
                Modifier::Wide | Modifier::Utf16 | Modifier::Utf16be => charset = Some(*modifier),
                Modifier::Base64 | Modifier::Base64Offset => {
                    let mut encoded = Vec::new();
                    for parts in &patterns {
                        let bytes = bytes_of(parts, charset)?;
                        match modifier {
                            Modifier::Base64 => encoded.push(BASE64.encode(bytes)),
                            _ => encoded.extend(base64_at_each_offset(&bytes)),
                        }
                    }
                    patterns = encoded
                        .into_iter()
                        .map(|text| vec![Part::Text(text)])
                        .collect();
                    charset = None;
                }
                _ => {}
            }
        }
        match charset {
            Some(_) => Err(Refusal::invalid(
                "base64 or base64offset must follow wide or utf16",
            )),
            None => Ok(patterns),
        }
    }
}

fn placeholder_in(text: &str) -> Option<&str> {
    let (up_to_last, _) = text.rsplit_once('%')?;
    let mut between = up_to_last.split('%').skip(1);
    between.find(|name| !name.is_empty() && !name.ends_with('\\'))
}

fn parts_of(value: &SigmaValue, text: String) -> Vec<Part> {
    let SigmaValue::String(string) = value else {
        return vec![Part::Text(text)];
    };
    let parts = string.parts.iter().map(|part| match part {
        StringPart::Plain(text) => Part::Text(text.clone()),
        StringPart::Special(SpecialChar::WildcardMulti) => Part::Sign('*'),
        StringPart::Special(SpecialChar::WildcardSingle) => Part::Sign('?'),
    });
    parts.collect()
}

/// No two texts may be neighbours, since `""` is a quote.
fn written(parts: &[Part]) -> String {
    let each = parts.iter().map(|part| match part {
        Part::Text(text) => quote_always(text),
        Part::Sign(sign) => sign.to_string(),
    });
    match parts {
        [] => quote_always(""),
        _ => each.collect(),
    }
}

/// Lets any dash stand for a `-` or `/` that starts a word.
fn with_any_dash(parts: &[Part]) -> Vec<Part> {
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut changed = Vec::new();
    for part in parts {
        let Part::Text(text) = part else {
            changed.push(part.clone());
            continue;
        };
        let mut start = 0;
        for (at, _) in text.match_indices(['-', '/']) {
            if !text[..at].ends_with(is_in_word) && text[at + 1..].starts_with(is_in_word) {
                changed.extend([Part::Text(text[start..at].into()), Part::Sign(DASH_SIGN)]);
                start = at + 1;
            }
        }
        changed.push(Part::Text(text[start..].into()));
    }
    changed.retain(|part| *part != Part::Text(String::new()));
    changed
}

fn bytes_of(parts: &[Part], charset: Option<Modifier>) -> Result<Vec<u8>, Refusal> {
    let text = match parts {
        [] => "",
        [Part::Text(text)] => text,
        _ => {
            return Err(Refusal::invalid(
                "a value with a wildcard cannot be encoded",
            ));
        }
    };
    let units = text.encode_utf16();
    Ok(match charset {
        None => text.into(),
        Some(Modifier::Utf16be) => units.flat_map(u16::to_be_bytes).collect(),
        Some(Modifier::Utf16) => [0xfeff]
            .into_iter()
            .chain(units)
            .flat_map(u16::to_le_bytes)
            .collect(),
        Some(_) => units.flat_map(u16::to_le_bytes).collect(),
    })
}

/// How the bytes read inside a longer base64 text, without the characters that their neighbours
/// have a part in.
fn base64_at_each_offset(bytes: &[u8]) -> [String; 3] {
    [0, 1, 2].map(|offset: usize| {
        let encoded = BASE64.encode([&[0, 0][..offset], bytes].concat());
        let first = (offset * 8).div_ceil(6);
        let end = (offset + bytes.len()) * 8 / 6;
        encoded.get(first..end).unwrap_or_default().to_owned()
    })
}
