//! Reads the YAML of a file that anyone may have written, within limits on time and memory.

use std::cell::Cell;
use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use serde::Deserialize;
use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use yaml_serde::Value;

use crate::model::text::thousands;

pub const MAX_FILE_BYTES: usize = 4 << 20;
/// The limit once aliases are expanded. Each value and each wildcard also counts `BYTES_PER_VALUE`.
pub const MAX_EXPANDED_BYTES: usize = 16 << 20;
const MAX_TOTAL_EXPANDED_BYTES: usize = 4 * MAX_EXPANDED_BYTES;
const BYTES_PER_VALUE: usize = 32;
const MAX_DEPTH: usize = 32;
/// For each token, the scanner looks at every bracket that is open.
const MAX_BRACKETS_TIMES_BYTES: usize = 200_000_000;

pub struct Yaml {
    pub documents: Vec<Value>,
    pub expanded_bytes: usize,
}

/// What all the files of one load expand to. Many small files can each be just within the limit.
#[derive(Default)]
pub struct TotalSize(AtomicUsize);

impl TotalSize {
    pub fn add(&self, bytes: usize) -> Result<(), String> {
        self.0.fetch_add(bytes, Relaxed);
        self.check()
    }

    pub fn check(&self) -> Result<(), String> {
        if self.0.load(Relaxed) <= MAX_TOTAL_EXPANDED_BYTES {
            return Ok(());
        }
        let limit = MAX_TOTAL_EXPANDED_BYTES >> 20;
        Err(format!(
            "once read, they are over the limit of {limit} MB together; load fewer at once"
        ))
    }
}

pub fn read(text: &str, total: &TotalSize) -> Result<Yaml, String> {
    total.check()?;
    if text.len() > MAX_FILE_BYTES {
        return Err(format!(
            "a file of rules can have {} MB",
            MAX_FILE_BYTES >> 20
        ));
    }
    for document in text.split("\n---\n") {
        let brackets = memchr::memchr2_iter(b'[', b'{', document.as_bytes()).count();
        if brackets * document.len() > MAX_BRACKETS_TIMES_BYTES {
            let count = thousands(brackets as u64);
            return Err(format!(
                "it has {count} brackets, so it is nested too deep or too large"
            ));
        }
    }
    let size = Cell::new(0);
    let not_yaml = |error: yaml_serde::Error| format!("cannot read its YAML: {error}");
    let measure = Measure {
        size: &size,
        depth: 0,
    };
    let measured =
        yaml_serde::Deserializer::from_str(text).try_for_each(|it| measure.deserialize(it));
    total.add(size.get())?;
    measured.map_err(not_yaml)?;
    let documents = yaml_serde::Deserializer::from_str(text).map(Value::deserialize);
    Ok(Yaml {
        documents: documents.collect::<Result<_, _>>().map_err(not_yaml)?,
        expanded_bytes: size.get(),
    })
}

/// Walks a document without building it, and fails at the first limit that it passes.
#[derive(Clone, Copy)]
struct Measure<'s> {
    size: &'s Cell<usize>,
    depth: usize,
}

impl Measure<'_> {
    fn add<E: de::Error>(self, bytes: usize) -> Result<(), E> {
        self.size.set(self.size.get() + BYTES_PER_VALUE + bytes);
        if self.size.get() > MAX_EXPANDED_BYTES {
            let limit = MAX_EXPANDED_BYTES >> 20;
            return Err(E::custom(format!(
                "with its aliases expanded, it is over the limit of {limit} MB"
            )));
        }
        Ok(())
    }

    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format!(
                "it is nested more than {MAX_DEPTH} deep"
            )));
        }
        let depth = self.depth + 1;
        self.add(0).map(|()| Self { depth, ..self })
    }
}

impl<'de> DeserializeSeed<'de> for Measure<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Measure<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a text, a list, a map, or a number that fits in 64 bits")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.add(0)
    }

    fn visit_none<E: de::Error>(self) -> Result<(), E> {
        self.add(0)
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<(), E> {
        self.add(0)
    }

    fn visit_i64<E: de::Error>(self, _: i64) -> Result<(), E> {
        self.add(0)
    }

    fn visit_u64<E: de::Error>(self, _: u64) -> Result<(), E> {
        self.add(0)
    }

    fn visit_f64<E: de::Error>(self, _: f64) -> Result<(), E> {
        self.add(0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        let wildcards = memchr::memchr2_iter(b'*', b'?', text.as_bytes()).count();
        self.add(text.len() + wildcards * BYTES_PER_VALUE)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        while items.next_element_seed(inner)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        while members.next_entry_seed(inner, inner)?.is_some() {}
        Ok(())
    }

    /// A value with a `!tag`.
    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        let ((), value) = tagged.variant_seed(inner)?;
        value.newtype_variant_seed(inner)
    }
}
