//! Decodes OTLP's protobuf. Field numbers are those of `logs.proto` and `common.proto`.
//!
//! A derived decoder would build all of a request at once, at up to 40 times its size, and would
//! refuse all of it for one string that is not UTF-8.

use super::record::{self, LogRecord, bytes_as_text};
use super::{Field, Messages};
use crate::model::chain::hex;
use crate::model::json::{self, Json, JsonProblem, MAX_VALUES, Members, Text};

/// With the levels around it, a value stays within what any record may have.
const MAX_DEPTH: usize = 90;
/// A smaller record cannot pass the limits that the JSON parser puts on values and their paths.
const MAX_UNCHECKED_BYTES: usize = 16 << 10;

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
enum Problem {
    #[error("invalid protobuf: a field is cut off, or has no known type")]
    Invalid,
    #[error("a value is nested more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("{}", JsonProblem::TooWide)]
    TooWide,
}

enum Value<'a> {
    Varint(u64),
    Fixed64(u64),
    /// A string, bytes or a message.
    Bytes(&'a [u8]),
    Fixed32,
}

/// The fields of a message, with their numbers. It ends after an error.
struct Fields<'a>(&'a [u8]);

impl<'a> Iterator for Fields<'a> {
    type Item = Result<(u64, Value<'a>), Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        let field = self.field();
        if field.is_none() {
            self.0 = &[];
        }
        Some(field.ok_or(Problem::Invalid))
    }
}

impl<'a> Fields<'a> {
    fn field(&mut self) -> Option<(u64, Value<'a>)> {
        let key = self.varint().filter(|key| key >> 3 > 0)?;
        let value = match key & 7 {
            0 => Value::Varint(self.varint()?),
            1 => Value::Fixed64(u64::from_le_bytes(self.bytes(8)?.try_into().ok()?)),
            2 => {
                let length = self.varint()?.try_into().ok()?;
                Value::Bytes(self.bytes(length)?)
            }
            5 => self.bytes(4).map(|_| Value::Fixed32)?,
            _ => return None,
        };
        Some((key >> 3, value))
    }

    fn varint(&mut self) -> Option<u64> {
        prost::encoding::decode_varint(&mut self.0).ok()
    }

    fn bytes(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }
}

pub fn messages<'a>(parent: &'a [u8], field: &'static Field) -> Messages<'a> {
    Box::new(Fields(parent).filter_map(move |found| match found {
        Ok((number, Value::Bytes(message))) if number == field.number => Some(Ok(message)),
        Ok(_) => None,
        Err(problem) => Some(Err(problem.to_string())),
    }))
}

pub fn resource(message: &[u8]) -> Result<Json<'_>, String> {
    let mut decoder = Decoder::default();
    let attributes = decoder.key_values(message, 1);
    decoder.whole(Json::Object(attributes))
}

pub fn scope(message: &[u8]) -> Result<Json<'_>, String> {
    let mut decoder = Decoder::default();
    let mut name = Text::default();
    let mut version = Text::default();
    let mut attributes = Members::new();
    decoder.for_each_field(message, |decoder, field| match field {
        (1, Value::Bytes(text)) => name = String::from_utf8_lossy(text),
        (2, Value::Bytes(text)) => version = String::from_utf8_lossy(text),
        (3, Value::Bytes(pair)) => attributes.push(decoder.key_value(pair, 1)),
        _ => {}
    });
    decoder.whole(record::scope(name, version, attributes))
}

/// Of a damaged record, this is as much as can be decoded. The error is why none of it is kept.
pub fn record(message: &[u8]) -> Result<LogRecord<'_>, String> {
    let mut decoder = Decoder::default();
    let mut record = LogRecord::default();
    decoder.for_each_field(message, |decoder, field| match field {
        (1, Value::Fixed64(nanos)) => record.time = nanos,
        (2, Value::Varint(number)) => record.severity_number = number,
        (3, Value::Bytes(text)) => record.severity_text = String::from_utf8_lossy(text),
        (5, Value::Bytes(value)) => record.body = decoder.any_value(value, 0),
        (6, Value::Bytes(pair)) => record.attributes.push(decoder.key_value(pair, 1)),
        (9, Value::Bytes(id)) => record.trace_id = hex(id).into(),
        (10, Value::Bytes(id)) => record.span_id = hex(id).into(),
        (11, Value::Fixed64(nanos)) => record.observed_time = nanos,
        (12, Value::Bytes(text)) => record.event_name = String::from_utf8_lossy(text),
        _ => {}
    });
    let is_too_wide = decoder.is_full()
        || (message.len() > MAX_UNCHECKED_BYTES
            && (is_too_wide(&record.body)
                || is_too_wide(&Json::Object(record.attributes.clone()))));
    if is_too_wide {
        return Err(Problem::TooWide.to_string());
    }
    record.problem = decoder.problem.map(|problem| problem.to_string());
    Ok(record)
}

/// The parser also counts long paths and the JSON inside strings, which masking has to open.
fn is_too_wide(value: &Json<'_>) -> bool {
    json::parse(&value.to_string()).is_err_and(|error| error.problem == JsonProblem::TooWide)
}

/// Decodes one record, resource or scope. It leaves out what is damaged, and remembers why.
#[derive(Default)]
struct Decoder {
    values: usize,
    problem: Option<Problem>,
}

impl Decoder {
    fn is_full(&self) -> bool {
        self.values > MAX_VALUES
    }

    fn whole(self, decoded: Json<'_>) -> Result<Json<'_>, String> {
        match self.problem {
            _ if self.is_full() => Err(Problem::TooWide.to_string()),
            Some(problem) => Err(problem.to_string()),
            None => Ok(decoded),
        }
    }

    fn for_each_field<'a>(
        &mut self,
        message: &'a [u8],
        mut take: impl FnMut(&mut Self, (u64, Value<'a>)),
    ) {
        for field in Fields(message) {
            match field {
                _ if self.is_full() => return,
                Ok(field) => take(self, field),
                Err(problem) => self.problem = self.problem.or(Some(problem)),
            }
        }
    }

    /// The pairs of a `Resource` or a `KeyValueList`.
    fn key_values<'a>(&mut self, message: &'a [u8], depth: usize) -> Members<'a> {
        let mut members = Members::new();
        self.for_each_field(message, |decoder, field| {
            if let (1, Value::Bytes(pair)) = field {
                members.push(decoder.key_value(pair, depth));
            }
        });
        members
    }

    fn key_value<'a>(&mut self, message: &'a [u8], depth: usize) -> (Text<'a>, Json<'a>) {
        let mut key = Text::default();
        let mut encoded: &[u8] = &[];
        self.for_each_field(message, |_, field| match field {
            (1, Value::Bytes(text)) => key = String::from_utf8_lossy(text),
            (2, Value::Bytes(value)) => encoded = value,
            _ => {}
        });
        (key, self.any_value(encoded, depth))
    }

    fn array<'a>(&mut self, message: &'a [u8], depth: usize) -> Json<'a> {
        let mut items = Vec::new();
        self.for_each_field(message, |decoder, field| {
            if let (1, Value::Bytes(item)) = field {
                items.push(decoder.any_value(item, depth));
            }
        });
        Json::Array(items)
    }

    fn any_value<'a>(&mut self, message: &'a [u8], depth: usize) -> Json<'a> {
        self.values += 1;
        let mut value = Json::Null;
        self.for_each_field(message, |decoder, field| {
            value = match field {
                (1, Value::Bytes(text)) => Json::String(String::from_utf8_lossy(text)),
                (2, Value::Varint(flag)) => Json::Bool(flag != 0),
                (3, Value::Varint(bits)) => Json::number(bits.cast_signed()),
                (4, Value::Fixed64(bits)) => double(f64::from_bits(bits)),
                (5 | 6, Value::Bytes(_)) if depth >= MAX_DEPTH => {
                    decoder.problem = decoder.problem.or(Some(Problem::TooDeep));
                    Json::Null
                }
                (5, Value::Bytes(items)) => decoder.array(items, depth + 1),
                (6, Value::Bytes(pairs)) => Json::Object(decoder.key_values(pairs, depth + 1)),
                (7, Value::Bytes(bytes)) => Json::String(bytes_as_text(bytes)),
                _ => return,
            };
        });
        value
    }
}

/// The Collector makes a double of every number in JSON that it parses, so a whole one is written
/// without a fraction.
fn double(number: f64) -> Json<'static> {
    match number.abs() {
        0.0 | 1e-6..1e21 => Json::number(number),
        size if size.is_finite() => Json::number(format_args!("{number:e}")),
        _ => Json::string(number.to_string()),
    }
}
