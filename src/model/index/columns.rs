//! A column: a dictionary of the values that occur, and each entry's code in it.

use std::borrow::Cow;

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::model::varint::{read_text, read_varint, write_text, write_varint};

/// A column with a larger dictionary is left out of its segment, and queries read lines instead.
const MAX_VALUES: usize = u16::MAX as usize;
const MAX_DICTIONARY_BYTES: usize = 1 << 20;

/// The code of an entry that has no value. A value's code is its index plus one.
const NO_VALUE: u16 = 0;

#[derive(Debug, Clone, Default)]
pub struct ColumnData<'a> {
    /// In the order in which they first occur.
    pub values: Vec<Cow<'a, str>>,
    pub codes: Vec<u16>,
}

impl<'a> ColumnData<'a> {
    pub fn value_at(&self, place: u32) -> Option<&str> {
        let index = self.codes[place as usize].checked_sub(1)?;
        Some(&self.values[usize::from(index)])
    }

    pub fn into_owned(self) -> ColumnData<'static> {
        let own = |value: Cow<'_, str>| Cow::Owned(value.into_owned());
        ColumnData {
            values: self.values.into_iter().map(own).collect(),
            codes: self.codes,
        }
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        let value_weight = |value: &Cow<'_, str>| value.len() + size_of_val(value);
        self.values.iter().map(value_weight).sum::<usize>() + size_of_val(&self.codes[..])
    }

    /// Writes the dictionary, the width of a code in bytes, and the codes. At width zero, one code
    /// follows, which all entries have.
    pub fn write(&self, out: &mut Vec<u8>) {
        write_varint(self.values.len() as u64, out);
        self.values.iter().for_each(|value| write_text(value, out));
        let first = self.codes.first().copied().unwrap_or_default();
        if self.codes.iter().all(|code| *code == first) {
            out.push(0);
            out.extend(first.to_le_bytes());
        } else if self.values.len() <= usize::from(u8::MAX) {
            out.push(1);
            out.extend(self.codes.iter().map(|code| *code as u8));
        } else {
            out.push(2);
            out.extend(self.codes.iter().flat_map(|code| code.to_le_bytes()));
        }
    }

    /// None if the bytes are damaged.
    pub fn read(mut bytes: &'a [u8], entries: usize) -> Option<Self> {
        let values = (0..read_varint(&mut bytes)?)
            .map(|_| read_text(&mut bytes).map(Cow::Borrowed))
            .collect::<Option<Vec<_>>>()?;
        let codes: Vec<u16> = match bytes.split_first()? {
            (0, code) => vec![u16::from_le_bytes(code.try_into().ok()?); entries],
            (1, codes) => codes.iter().copied().map(u16::from).collect(),
            (_, codes) => {
                let pairs = codes.as_chunks().0.iter();
                pairs.copied().map(u16::from_le_bytes).collect()
            }
        };
        let highest = codes.iter().copied().fold(NO_VALUE, u16::max);
        (codes.len() == entries && usize::from(highest) <= values.len())
            .then_some(Self { values, codes })
    }
}

#[derive(Default)]
pub struct ColumnBuilder {
    values: IndexSet<Box<str>, RandomState>,
    dictionary_bytes: usize,
    codes: Vec<u16>,
}

impl ColumnBuilder {
    pub fn push(&mut self, value: Option<&str>) {
        let code = value.map_or(NO_VALUE, |value| self.code_of(value));
        self.codes.push(code);
    }

    pub fn append(&mut self, other: &ColumnData<'_>) {
        let mut new_codes = vec![NO_VALUE];
        new_codes.extend(other.values.iter().map(|value| self.code_of(value)));
        let codes = other.codes.iter();
        self.codes
            .extend(codes.map(|code| new_codes[usize::from(*code)]));
    }

    fn code_of(&mut self, value: &str) -> u16 {
        let index = self.values.get_index_of(value).unwrap_or_else(|| {
            self.dictionary_bytes += value.len();
            self.values.insert_full(value.into()).0
        });
        // Past `MAX_VALUES` this wraps, and `finish` discards the column.
        (index + 1) as u16
    }

    pub fn is_too_varied(&self) -> bool {
        self.values.len() > MAX_VALUES || self.dictionary_bytes > MAX_DICTIONARY_BYTES
    }

    /// None if the column is left out.
    pub fn finish(self) -> Option<ColumnData<'static>> {
        let owned = |value: Box<str>| Cow::Owned(value.into());
        (!self.is_too_varied()).then(|| ColumnData {
            values: self.values.into_iter().map(owned).collect(),
            codes: self.codes,
        })
    }
}
