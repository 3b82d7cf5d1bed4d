//! Values as bytes, by which a group is looked up without allocating.
//!
//! A filter cannot tell the number 200 from the text "200", so they have the same bytes here, and
//! are one group. It is shown as text if any of its entries had text.

use std::borrow::Cow;
use std::sync::LazyLock;

use crate::model::question::Value;
use crate::model::time::Micros;

const NULL: u8 = 0;
const SCALAR: u8 = 1;
const TIME: u8 = 2;
const WEEKDAY: u8 = 3;
const OBJECT: u8 = 4;
const LIST: u8 = 5;
/// Ends a text. It is no part of any UTF-8.
const END: u8 = 0xff;

pub fn encode(value: &Value<'_>, out: &mut Vec<u8>) {
    let mut text = |tag: u8, text: &str| {
        out.push(tag);
        out.extend_from_slice(text.as_bytes());
        out.push(END);
    };
    match value {
        Value::Number(scalar) | Value::Text(scalar) => text(SCALAR, scalar),
        Value::Bool(value) => text(SCALAR, if *value { "true" } else { "false" }),
        Value::Object(json) => text(OBJECT, json),
        Value::Null => out.push(NULL),
        Value::Weekday(day) => out.extend([WEEKDAY, *day]),
        Value::Time(time) => {
            out.push(TIME);
            out.extend(time.0.to_be_bytes());
        }
        Value::List(items) => {
            out.push(LIST);
            items.iter().for_each(|item| encode(item, out));
            out.push(END);
        }
    }
}

/// The values that were encoded one after another, none of them a list. Bit N of `text_bits` says
/// whether value N is text.
pub fn decode(mut bytes: &[u8], mut text_bits: u64) -> impl Iterator<Item = Value<'_>> {
    std::iter::from_fn(move || {
        let (tag, rest) = bytes.split_first()?;
        let (value, length) = match *tag {
            NULL => (Value::Null, 0),
            WEEKDAY => (Value::Weekday(*rest.first()?), 1),
            TIME => (
                Value::Time(Micros(i64::from_be_bytes(*rest.first_chunk()?))),
                8,
            ),
            _ => {
                let length = memchr::memchr(END, rest)?;
                let text = str::from_utf8(&rest[..length]).ok()?;
                let value = match text {
                    _ if *tag == OBJECT => Value::Object(Cow::Borrowed(text)),
                    _ if text_bits & 1 == 1 => Value::Text(Cow::Borrowed(text)),
                    "true" | "false" => Value::Bool(text == "true"),
                    _ => Value::Number(Cow::Borrowed(text)),
                };
                (value, length + 1)
            }
        };
        bytes = &rest[length..];
        text_bits >>= 1;
        Some(value)
    })
}

/// Stands for a value where only its difference from others matters. The seed is random, so that
/// nobody can prepare values that collide.
pub fn digest(bytes: &[u8]) -> u128 {
    static SEED: LazyLock<u64> = LazyLock::new(rand::random);
    xxhash_rust::xxh3::xxh3_128_with_seed(bytes, *SEED)
}
