//! Finds the members or items of a JSON value by its brackets and quotes, without parsing them.

const CUT_OFF: &str = "the JSON stops before its end";

/// Takes the value that `text` starts with, or all of `text` if the value does not end.
pub fn take_value<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let whole = text.trim_ascii_start();
    let (value, rest) = whole.split_at(value_length(whole));
    *text = rest.trim_ascii_start();
    value
}

fn value_length(text: &[u8]) -> usize {
    let mut depth = 0_usize;
    let mut at = 0;
    while let Some(byte) = text.get(at) {
        match byte {
            b',' | b':' | b'}' | b']' if depth == 0 => return at,
            b'"' => at += string_length(&text[at..]) - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
        if depth == 0 && matches!(byte, b'"' | b'}' | b']') {
            break;
        }
    }
    at
}

/// With both quotes.
fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(found) = text
        .get(at..)
        .and_then(|it| memchr::memchr2(b'"', b'\\', it))
    {
        if text[at + found] == b'"' {
            return at + found + 1;
        }
        at += found + 2;
    }
    text.len()
}

pub fn items(array: &[u8]) -> impl Iterator<Item = Result<&[u8], String>> {
    inside(array, *b"[]", |rest| {
        Some(take_value(rest).trim_ascii_end()).filter(|item| !item.is_empty())
    })
}

/// Each key, with any escapes in it, and its value.
pub fn members(object: &[u8]) -> impl Iterator<Item = Result<(&[u8], &[u8]), String>> {
    inside(object, *b"{}", |rest| {
        let key = take_value(rest).strip_prefix(b"\"")?.strip_suffix(b"\"")?;
        *rest = rest.strip_prefix(b":")?;
        Some((key, take_value(rest).trim_ascii_end()))
    })
}

/// What `take` finds between two brackets. It ends after an error.
fn inside<'a, T>(
    text: &'a [u8],
    [open, close]: [u8; 2],
    take: impl Fn(&mut &'a [u8]) -> Option<T>,
) -> impl Iterator<Item = Result<T, String>> {
    let mut unread = Some(text);
    let mut separator = open;
    std::iter::from_fn(move || {
        let text = unread.take()?.trim_ascii_start();
        let mut rest = match text.split_first() {
            Some((first, rest)) if *first == separator => rest.trim_ascii_start(),
            Some((first, _)) if *first == close && separator != open => return None,
            Some(_) => {
                let expected = char::from(separator);
                return Some(Err(format!("invalid JSON: expected {expected}")));
            }
            None => return Some(Err(CUT_OFF.into())),
        };
        if rest.first() == Some(&close) {
            return None;
        }
        separator = b',';
        Some(match take(&mut rest) {
            Some(found) => {
                unread = Some(rest);
                Ok(found)
            }
            None if rest.is_empty() => Err(CUT_OFF.into()),
            None => Err("invalid JSON: expected a key or a value".into()),
        })
    })
}
