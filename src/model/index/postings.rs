//! Posting lists: for each token, the entries that have it.
//!
//! Tokens lie in buckets by their top bits, so that a search reads one small slice of a segment.
//! In a bucket, each token has three parts: its difference from the token before, a header, and its
//! list. The header's low two bits say how the list is encoded.

use rayon::prelude::*;

use super::bitmap::Bitmap;
use super::tokens::IndexToken;
use crate::model::varint::{read_varint, write_varint};

const BUCKET_BITS: u32 = 10;
pub const BUCKETS: usize = 1 << BUCKET_BITS;
/// An unsorted posting has the rest of its token, and its place where the bucket's bits were.
pub const MAX_UNSORTED_ENTRIES: usize = 1 << BUCKET_BITS;

/// The header's upper bits are the place of the only entry.
const ONE_ENTRY: u64 = 0;
/// The header's upper bits are a length in bytes. The gaps between the places follow.
const GAPS: u64 = 1;
/// The header's upper bits are a length in bytes. A bit for each entry follows.
const BITMAP: u64 = 2;
const EVERY_ENTRY: u64 = 3;

impl IndexToken {
    pub fn bucket(self) -> usize {
        (self.0 >> (32 - BUCKET_BITS)) as usize
    }

    fn within_bucket(self) -> u64 {
        u64::from(self.0 & (u32::MAX >> BUCKET_BITS))
    }
}

/// The postings of some entries, bucket by bucket.
pub enum Postings {
    /// As they were collected. Sorting waits until the whole segment is there, and happens once.
    Unsorted {
        starts: Vec<u32>,
        items: Vec<u32>,
    },
    Encoded(Vec<Vec<u8>>),
}

/// Postings on their way into a larger run of entries.
pub struct PostingsAt<'p> {
    pub postings: &'p Postings,
    /// The place of their first entry in that run.
    pub offset: usize,
    pub entries: usize,
}

/// The rest of a token in the upper half, and a place in the lower.
type Pair = u64;

impl Postings {
    /// `ends` says where each entry's tokens end.
    pub fn unsorted(tokens: &[IndexToken], ends: &[usize]) -> Self {
        let mut starts = vec![0; BUCKETS + 1];
        tokens.iter().for_each(|token| starts[token.bucket()] += 1);
        sum_up(&mut starts);
        let mut next = starts.clone();
        let mut items = vec![0; tokens.len()];
        let mut start = 0;
        for (place, end) in (0..).zip(ends.iter().copied()) {
            for token in &tokens[start..end] {
                let slot = &mut next[token.bucket()];
                items[*slot as usize] = token.0 << BUCKET_BITS | place;
                *slot += 1;
            }
            start = end;
        }
        Self::Unsorted { starts, items }
    }

    pub fn weight(&self) -> usize {
        match self {
            Self::Unsorted { starts, items } => (starts.len() + items.len()) * size_of::<u32>(),
            Self::Encoded(buckets) => buckets.iter().map(Vec::len).sum(),
        }
    }

    /// Encodes each bucket of consecutive sources, on all cores. None if one is damaged.
    pub fn merge(sources: &[PostingsAt<'_>], entries: usize) -> Option<Vec<Vec<u8>>> {
        let encode = |(pairs, scratch): &mut (Vec<Pair>, Vec<Pair>), bucket| {
            pairs.clear();
            for source in sources {
                source.collect_pairs(bucket, pairs)?;
            }
            sort_by_token(pairs, scratch);
            pairs.dedup();
            Some(encode_bucket(pairs, entries))
        };
        let buckets = (0..BUCKETS).into_par_iter().with_min_len(16);
        buckets.map_init(Default::default, encode).collect()
    }
}

impl PostingsAt<'_> {
    fn collect_pairs(&self, bucket: usize, pairs: &mut Vec<Pair>) -> Option<()> {
        let offset = self.offset as u64;
        match self.postings {
            Postings::Unsorted { starts, items } => {
                let items = &items[starts[bucket] as usize..starts[bucket + 1] as usize];
                pairs.extend(items.iter().map(|item| {
                    let place = u64::from(*item) % MAX_UNSORTED_ENTRIES as u64;
                    u64::from(item >> BUCKET_BITS) << 32 | (offset + place)
                }));
            }
            Postings::Encoded(buckets) => {
                let mut reader = BucketReader::new(&buckets[bucket]);
                while !reader.rest.is_empty() {
                    let list = reader.next_list()?;
                    let base = reader.token << 32 | offset;
                    list.for_each_place(self.entries, |place| pairs.push(base + place as u64))?;
                }
            }
        }
        Some(())
    }
}

/// Turns counts into where each run starts.
fn sum_up(counts: &mut [u32]) {
    let mut sum = 0;
    for count in counts {
        sum += std::mem::replace(count, sum);
    }
}

/// A stable radix sort, since the places are in order already.
fn sort_by_token(pairs: &mut Vec<Pair>, scratch: &mut Vec<Pair>) {
    const DIGIT_BITS: u32 = (32 - BUCKET_BITS) / 2;
    const DIGITS: usize = 1 << DIGIT_BITS;
    if pairs.len() < DIGITS / 8 {
        return pairs.sort_unstable();
    }
    scratch.resize(pairs.len(), 0);
    for shift in [32, 32 + DIGIT_BITS] {
        let digit = |pair: Pair| (pair >> shift) as usize % DIGITS;
        let mut starts = [0; DIGITS];
        pairs.iter().for_each(|pair| starts[digit(*pair)] += 1);
        sum_up(&mut starts);
        for pair in &*pairs {
            let slot = &mut starts[digit(*pair)];
            scratch[*slot as usize] = *pair;
            *slot += 1;
        }
        std::mem::swap(pairs, scratch);
    }
}

fn encode_bucket(pairs: &[Pair], entries: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(pairs.len());
    let mut list = Vec::new();
    let mut previous_token = 0;
    for run in pairs.chunk_by(|a, b| a >> 32 == b >> 32) {
        let token = run[0] >> 32;
        write_varint(token - previous_token, &mut out);
        previous_token = token;
        let places = run.iter().map(|pair| u64::from(*pair as u32));
        list.clear();
        let header = if let [only] = run {
            u64::from(*only as u32) << 2 | ONE_ENTRY
        } else if run.len() == entries {
            EVERY_ENTRY
        } else if run.len() > entries / 8 {
            let mut bitmap = Bitmap::none(entries);
            for place in places {
                bitmap.insert(place as usize);
            }
            bitmap.write(&mut list);
            (list.len() as u64) << 2 | BITMAP
        } else {
            let mut previous = 0;
            for place in places {
                write_varint(place - previous, &mut list);
                previous = place;
            }
            (list.len() as u64) << 2 | GAPS
        };
        write_varint(header, &mut out);
        out.extend_from_slice(&list);
    }
    out.shrink_to_fit();
    out
}

/// The entries that have `token`, read from its bucket. None if the bytes are damaged.
pub fn holders(token: IndexToken, bucket: &[u8], entries: usize) -> Option<Bitmap> {
    let mut reader = BucketReader::new(bucket);
    while !reader.rest.is_empty() && reader.token <= token.within_bucket() {
        let list = reader.next_list()?;
        if reader.token == token.within_bucket() {
            return list.to_bitmap(entries);
        }
    }
    Some(Bitmap::none(entries))
}

struct BucketReader<'b> {
    rest: &'b [u8],
    /// The token of the list that was read last.
    token: u64,
}

struct PostingList<'b> {
    header: u64,
    bytes: &'b [u8],
}

impl<'b> BucketReader<'b> {
    fn new(bucket: &'b [u8]) -> Self {
        Self {
            rest: bucket,
            token: 0,
        }
    }

    fn next_list(&mut self) -> Option<PostingList<'b>> {
        self.token = self.token.checked_add(read_varint(&mut self.rest)?)?;
        let header = read_varint(&mut self.rest)?;
        let length = match header & 3 {
            ONE_ENTRY | EVERY_ENTRY => 0,
            _ => usize::try_from(header >> 2).ok()?,
        };
        let bytes = self.rest.split_off(..length)?;
        (self.token >> (32 - BUCKET_BITS) == 0).then_some(PostingList { header, bytes })
    }
}

impl PostingList<'_> {
    fn to_bitmap(&self, entries: usize) -> Option<Bitmap> {
        match self.header & 3 {
            BITMAP => Bitmap::from_bytes(self.bytes, entries),
            EVERY_ENTRY => Some(Bitmap::all(entries)),
            _ => {
                let mut bitmap = Bitmap::none(entries);
                self.for_each_place(entries, |place| {
                    bitmap.insert(place);
                })?;
                Some(bitmap)
            }
        }
    }

    fn for_each_place(&self, entries: usize, mut visit: impl FnMut(usize)) -> Option<()> {
        let mut offer = |place: u64| (place < entries as u64).then(|| visit(place as usize));
        match self.header & 3 {
            ONE_ENTRY => offer(self.header >> 2),
            GAPS => {
                let mut gaps = self.bytes;
                let mut place = 0_u64;
                while !gaps.is_empty() {
                    place = place.checked_add(read_varint(&mut gaps)?)?;
                    offer(place)?;
                }
                Some(())
            }
            _ => {
                let mut places = self.to_bitmap(entries)?.places().into_iter();
                places.try_for_each(|place| offer(place.into()))
            }
        }
    }
}
