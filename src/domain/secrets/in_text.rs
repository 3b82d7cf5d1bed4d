//! Secrets inside running text: private keys, passwords in URLs, assignments and headers.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

use super::MASK;

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("the pattern is valid")
}

static PRIVATE_KEY: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?s)-----BEGIN [A-Z0-9 ]*PRIVATE KEY[A-Z ]*-----.*?(?:-----END [A-Z0-9 ]*-----(?:\r?\n\z)?|\z)",
    )
});
static URL_PASSWORD: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(://[^\s/:?#"'\[]*:)[^\s/?#"']+@"#));
/// For a record of a Kubernetes Secret that is too damaged to parse.
static SECRET_KIND: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#""(?:Secret(?:List)?|secrets)\\*""#));
static SECRET_DATA: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?s)("(?:data|stringData)\\*"[ ]*:[ ]*\{).*"#));

pub fn may_hold_secret(text: &str) -> bool {
    const SIGNS: [bool; 256] = {
        let mut signs = [false; 256];
        signs[b'=' as usize] = true;
        signs[b':' as usize] = true;
        signs[b'"' as usize] = true;
        signs[b'\'' as usize] = true;
        signs[b' ' as usize] = true;
        signs
    };
    // Every rule needs an `=`, a quote, a dashed rule, or a colon that is not inside a name or a time.
    let bytes = text.as_bytes();
    bytes.iter().enumerate().any(|(at, byte)| {
        SIGNS[usize::from(*byte)]
            && match byte {
                b':' => matches!(bytes.get(at + 1), Some(b'/' | b' ' | b'\t')),
                b' ' => bytes[..at].ends_with(b"-----BEGIN"),
                _ => true,
            }
    })
}

/// The text with its secrets masked, if it had any.
pub fn mask(text: &str, is_secret: impl Fn(&str) -> bool) -> Option<String> {
    if !may_hold_secret(text) {
        return None;
    }
    let mut masked = Cow::Borrowed(text);
    let mut replace = |pattern: &Regex, with: &str| {
        if let Cow::Owned(changed) = pattern.replace_all(&masked, with) {
            masked = changed.into();
        }
    };
    if text.contains("PRIVATE KEY") {
        replace(&PRIVATE_KEY, MASK);
    }
    if text.contains('@') && text.contains("://") {
        replace(&URL_PASSWORD, "${1}***@");
    }
    if text.contains("ecret") && SECRET_KIND.is_match(text) {
        replace(&SECRET_DATA, "${1}***");
    }
    let masked = mask_assignments(&masked, is_secret).map_or(masked, Cow::Owned);
    (masked != text).then(|| masked.into_owned())
}

fn mask_assignments(text: &str, is_secret: impl Fn(&str) -> bool) -> Option<String> {
    let mut masked = String::new();
    let mut copied = 0;
    for sign in memchr::memchr2_iter(b'=', b':', text.as_bytes()) {
        if sign < copied {
            continue;
        }
        if let Some(value) = secret_after(text, sign, &is_secret).filter(|value| !value.is_empty())
        {
            masked.extend([&text[copied..value.start], MASK]);
            copied = value.end;
        }
    }
    (copied > 0).then(|| masked + &text[copied..])
}

/// Where the value lies, if the `=` or `:` at `sign` follows a secret's name.
fn secret_after(
    text: &str,
    sign: usize,
    is_secret: impl Fn(&str) -> bool,
) -> Option<std::ops::Range<usize>> {
    let left = text[..sign].trim_end_matches(' ');
    let unquoted = left.trim_end_matches(['"', '\'', '\\']);
    let before_key = unquoted.trim_end_matches(|c: char| c.is_alphanumeric() || "_-.".contains(c));
    if !is_secret(&unquoted[before_key.len()..]) {
        return None;
    }
    let right = &text[sign + 1..];
    let key_is_quoted = unquoted.len() < left.len();
    let is_header = text.as_bytes()[sign] == b':' && !key_is_quoted;
    if is_header {
        // `invalid token: expired` and `arn:aws:secret:name` are not headers.
        let opening = before_key.trim_end_matches([' ', '\t']);
        if !right.starts_with([' ', '\t'])
            || !(opening.is_empty() || opening.ends_with(['\n', '"', '\'']))
        {
            return None;
        }
    }
    let is_spaced = is_header || key_is_quoted || left.len() < sign;
    let value = if is_spaced { right.trim_start_matches([' ', '\t']) } else { right };
    let start = text.len() - value.len();
    if let Some(quote) = ["\\\"", "\"", "'"].into_iter().find(|quote| value.starts_with(quote)) {
        let inside = start + quote.len();
        return Some(inside..inside + quoted_length(&text[inside..], quote));
    }
    let ends: &[char] = match (is_header, key_is_quoted) {
        (true, _) => &['\r', '\n', '"', '\''],
        (_, true) if value.starts_with('[') => &[']'],
        (_, true) if value.starts_with('{') => &['}'],
        (_, true) => &[',', '}', ']', '\r', '\n'],
        _ => &[' ', '\t', '\r', '\n', '&', ';', '"', '\''],
    };
    let length = value.find(ends).unwrap_or(value.len());
    (!matches!(&value[..length], "true" | "false" | "null")).then_some(start..start + length)
}

/// The bytes before the closing quote, or all of them.
fn quoted_length(text: &str, quote: &str) -> usize {
    let mut closing = text.match_indices(quote).map(|(at, _)| at);
    let is_escaped = |at: usize| (at - text[..at].trim_end_matches('\\').len()) % 2 == 1;
    closing.find(|at| !is_escaped(*at)).unwrap_or(text.len())
}
