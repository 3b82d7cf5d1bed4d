//! The encoding of a record that its duplicate key is a digest of. Frozen.
//!
//! Spacing, escapes and the order of keys make no difference, and neither do the values that are
//! certainly secrets. Redaction's own rules are wider and may change, so they are not used here.

use smallvec::SmallVec;

use crate::model::json::{self, Json};
use crate::model::secrets::is_secret_key;

/// How many times JSON inside a string is opened.
const MAX_EMBEDDINGS: u8 = 2;

pub fn write(record: &Json<'_>, out: &mut Vec<u8>) {
    write_value(record, false, 0, out);
}

/// 0xFF never occurs in UTF-8, so it can end a text.
fn write_text(tag: u8, text: &str, out: &mut Vec<u8>) {
    out.push(tag);
    out.extend_from_slice(text.as_bytes());
    out.push(0xFF);
}

fn write_value(value: &Json<'_>, in_secret: bool, embeddings: u8, out: &mut Vec<u8>) {
    match value {
        Json::Null => out.push(b'n'),
        Json::Bool(value) => out.push(if *value { b't' } else { b'f' }),
        Json::Number(text) => write_text(b'#', text, out),
        Json::String(text) => match (embeddings < MAX_EMBEDDINGS && text.starts_with(['{', '[']))
            .then(|| json::parse(text))
        {
            Some(Ok(inner)) => {
                out.push(b'~');
                write_value(&inner, in_secret, embeddings + 1, out);
            }
            _ if text.contains('@') && text.contains("://") => {
                write_text(
                    b'"',
                    &text
                        .split(' ')
                        .map(without_password)
                        .collect::<Vec<_>>()
                        .join(" "),
                    out,
                );
            }
            _ => write_text(b'"', text, out),
        },
        Json::Array(items) => {
            out.push(b'[');
            items
                .iter()
                .for_each(|item| write_value(item, in_secret, embeddings, out));
            out.push(b']');
        }
        Json::Object(members) => {
            let mut sorted: SmallVec<[_; 20]> = members.iter().collect();
            // Most keys differ in their first byte, which is quicker to compare.
            sorted.sort_by(|(a, _), (b, _)| {
                let first = |key: &str| key.bytes().next();
                first(a).cmp(&first(b)).then_with(|| a.cmp(b))
            });
            let in_secret = in_secret
                || matches!(value.text_at(&["kind"]), Some("Secret" | "SecretList"))
                || value.text_at(&["objectRef", "resource"]) == Some("secrets");
            let is_pair = || {
                ["name", "key", "path"]
                    .iter()
                    .any(|key| value.text_at(&[key]).is_some_and(is_secret_key))
            };
            out.push(b'{');
            for (key, member) in sorted {
                write_text(b'"', key, out);
                let is_secret = match key.as_ref() {
                    "data" | "stringData" => in_secret,
                    "value" => in_secret || is_pair(),
                    key => is_secret_key(key),
                };
                match member {
                    _ if !is_secret => write_value(member, in_secret, embeddings, out),
                    Json::Null | Json::Bool(_) => write_value(member, in_secret, embeddings, out),
                    _ => write_text(b'"', "***", out),
                }
            }
            out.push(b'}');
        }
    }
}

/// `scheme://user:password@host` as `scheme://user@host`.
fn without_password(word: &str) -> String {
    let stripped = || {
        let (scheme, rest) = word.split_once("://")?;
        let (login, host) = rest.split('/').next()?.rsplit_once('@')?;
        Some(
            [
                scheme,
                "://",
                login.split_once(':')?.0,
                "@",
                host,
                &rest[login.len() + 1 + host.len()..],
            ]
            .concat(),
        )
    };
    stripped().unwrap_or_else(|| word.into())
}
