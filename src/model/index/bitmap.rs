//! A set of a segment's entries. An entry's place is its index in the segment.

#[derive(Debug, Clone, PartialEq)]
pub struct Bitmap {
    words: Vec<u64>,
    /// How many entries the segment has.
    len: usize,
}

impl Bitmap {
    pub fn none(len: usize) -> Self {
        Self {
            words: vec![0; len.div_ceil(64)],
            len,
        }
    }

    pub fn all(len: usize) -> Self {
        Self::none(len).inverted()
    }

    /// The places of the items that pass.
    pub fn of<T: Copy>(items: &[T], passes: impl Fn(T) -> bool) -> Self {
        let word = |items: &[T]| {
            let bits = items.iter().enumerate();
            bits.fold(0, |word, (bit, item)| {
                word | u64::from(passes(*item)) << bit
            })
        };
        Self {
            words: items.chunks(64).map(word).collect(),
            len: items.len(),
        }
    }

    /// The places from `start` up to, but not including, `end`.
    pub fn range(len: usize, start: usize, end: usize) -> Self {
        let below = |end: usize| {
            let mut bitmap = Self::all(end.min(len));
            bitmap.words.resize(len.div_ceil(64), 0);
            bitmap.len = len;
            bitmap
        };
        below(end).without(&below(start))
    }

    /// Reads a bit for each entry. None if there are not exactly `len`.
    pub fn from_bytes(bytes: &[u8], len: usize) -> Option<Self> {
        let (words, []) = bytes.as_chunks() else {
            return None;
        };
        let words: Vec<u64> = words.iter().copied().map(u64::from_le_bytes).collect();
        (words.len() == len.div_ceil(64)).then(|| Self { words, len }.and(&Self::all(len)))
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.words.iter().flat_map(|word| word.to_le_bytes()));
    }

    /// None if the segment has no such place.
    pub fn insert(&mut self, place: usize) -> Option<()> {
        (place < self.len).then(|| self.words[place / 64] |= 1 << (place % 64))
    }

    pub fn contains(&self, place: usize) -> bool {
        let word = self.words.get(place / 64);
        word.is_some_and(|word| word >> (place % 64) & 1 == 1)
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|word| *word == 0)
    }

    pub fn count(&self) -> u64 {
        let ones = self.words.iter().map(|word| u64::from(word.count_ones()));
        ones.sum()
    }

    /// In ascending order.
    pub fn places(&self) -> Vec<u32> {
        let mut places = Vec::with_capacity(self.count() as usize);
        for (start, mut word) in (0..).step_by(64).zip(self.words.iter().copied()) {
            while word != 0 {
                places.push(start + word.trailing_zeros());
                word &= word - 1;
            }
        }
        places
    }

    pub fn and(self, other: &Self) -> Self {
        self.combine(other, |own, other| own & other)
    }

    pub fn or(self, other: &Self) -> Self {
        self.combine(other, |own, other| own | other)
    }

    pub fn without(self, other: &Self) -> Self {
        self.combine(other, |own, other| own & !other)
    }

    pub fn inverted(mut self) -> Self {
        self.words.iter_mut().for_each(|word| *word = !*word);
        let unused = self.words.len() * 64 - self.len;
        if let Some(last) = self.words.last_mut() {
            *last &= u64::MAX >> unused;
        }
        self
    }

    fn combine(mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        for (own, other) in self.words.iter_mut().zip(&other.words) {
            *own = combine(*own, *other);
        }
        self
    }
}
