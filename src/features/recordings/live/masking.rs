//! Masking the chunks of a session that is still being recorded.
//!
//! A secret may begin in what is stored and end in what has just arrived. So a sender repeats its
//! last two chunks, unmasked, and their masks are worked out again each time. No state is kept
//! between updates.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::features::recordings::sql::chunks::StoredChunk;
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::recording::chunk::{CHUNK_BYTES, Cursor, events, whole_events};
use crate::model::recording::{Event, RangeFinder, RecordingKind};
use crate::replay::Emulator;
use crate::replay::mask::{Masker, Masks, Position, Scope, Stream, is_mask_byte};

/// How many of a session's last chunks can still change.
pub const OPEN_CHUNKS: usize = 2;
const MAX_SENT_CHUNK_BYTES: usize = 4 * CHUNK_BYTES;

/// The masked chunks to index and store, with their numbers, in order.
pub struct Update {
    /// The emulator as it was before `unchanged`.
    pub emulator: Emulator,
    /// The open chunks before `chunks`. A command may begin in them.
    pub unchanged: Vec<Vec<u8>>,
    /// The bytes of output up to the end of what was stored before.
    pub stored_output: u64,
    pub chunks: Vec<(usize, Vec<u8>)>,
}

#[derive(Default)]
struct OpenChunk {
    stored: Vec<u8>,
    /// Unmasked, if the sender gave it. It is at least as long as what is stored.
    sent: Vec<u8>,
    keyframe: Option<Vec<u8>>,
}

impl OpenChunk {
    fn emulator_before(&self) -> Emulator {
        let restored = self.keyframe.as_deref().and_then(Emulator::restore);
        restored.unwrap_or_else(|| Emulator::new(RecordingKind::Terminal))
    }
}

/// Works out what to store, from the last stored chunks and the sent ones, which are numbered from
/// `first`. None if nothing is new.
pub fn mask_update(
    stored: Vec<StoredChunk>,
    first: usize,
    sent: &[Blob],
    find: Arc<RangeFinder>,
) -> Result<Option<Update>> {
    let open = merge(stored, first, sent)?;
    let Some(oldest) = open.values().next() else {
        return Ok(None);
    };
    if open
        .values()
        .all(|chunk| chunk.sent.len() == chunk.stored.len())
    {
        return Ok(None);
    }
    let mut masker = Masker::new(find, Scope::Lines);
    let emulator = oldest.emulator_before();
    if let Some(size) = emulator.terminal_size() {
        masker.feed(Event::Resize(size));
    }
    let mut earlier_masks = None;
    let mut has_exited = false;
    for chunk in open.values() {
        let mut cursor = Cursor::default();
        while let Some((_, event)) = cursor.next(&chunk.sent) {
            if cursor.offset > chunk.stored.len() {
                earlier_masks.get_or_insert_with(|| masker.masks_so_far());
            }
            has_exited |= matches!(event, Event::Exit(_));
            masker.feed(event);
        }
    }
    let masks = if has_exited {
        masker.finish()
    } else {
        masker.masks_so_far()
    };
    let mut chunks = apply_masks(&open, &earlier_masks.unwrap_or_default(), &masks);

    // Indexing resumes at the first chunk that changes, or else at the last stored one.
    let is_unchanged = |(number, chunk): &&(usize, Vec<u8>)| open[number].stored == *chunk;
    let last_stored = open
        .values()
        .rposition(|chunk| !chunk.stored.is_empty())
        .unwrap_or(0);
    let unchanged = chunks.iter().take_while(is_unchanged).count();
    let unchanged = chunks.drain(..unchanged.min(last_stored));
    let unchanged = unchanged.map(|(_, chunk)| chunk).collect();
    let stored_events = open.values().flat_map(|chunk| events(&chunk.stored));
    let stored_lengths = stored_events.map(|(_, event)| match event {
        Event::Output(bytes) => bytes.len() as u64,
        _ => 0,
    });
    Ok(Some(Update {
        stored_output: emulator.totals.bytes_out + stored_lengths.sum::<u64>(),
        emulator,
        unchanged,
        chunks,
    }))
}

/// Pairs the stored and the sent chunks by number. Fails if the sender changed what it sent before.
fn merge(
    stored: Vec<StoredChunk>,
    first: usize,
    sent: &[Blob],
) -> Result<BTreeMap<usize, OpenChunk>> {
    let oldest = stored.first().map_or(0, |chunk| chunk.number);
    let newest = stored.last().map_or(0, |chunk| chunk.number);
    let mut open = BTreeMap::new();
    for StoredChunk {
        number,
        events,
        keyframe,
    } in stored
    {
        open.insert(
            number,
            OpenChunk {
                sent: events.clone(),
                stored: events,
                keyframe,
            },
        );
    }
    for (number, Blob(bytes)) in (first..).zip(sent) {
        let sent = whole_events(bytes);
        // A chunk before the oldest open one is closed, and is only being sent again.
        if number < oldest || sent.is_empty() {
            continue;
        }
        let chunk: &mut OpenChunk = open.entry(number).or_default();
        let may_grow = number >= newest && sent.len() <= MAX_SENT_CHUNK_BYTES;
        if !(may_grow || sent.len() == chunk.stored.len()) || !begins_with(sent, &chunk.stored) {
            return Err(Error::Denied(format!(
                "chunk {number} is too large, or differs from what was sent before"
            )));
        }
        chunk.sent = sent.to_vec();
    }
    Ok(open)
}

/// Whether the sent chunk begins with the stored events, apart from what is masked in those.
fn begins_with(sent: &[u8], stored: &[u8]) -> bool {
    let Some(sent) = sent.get(..stored.len()) else {
        return false;
    };
    let agrees = |(sent, stored): (&u8, &u8)| sent == stored || is_mask_byte(*stored);
    // A star or a zero may also be a part of an event's time or length, which no mask covers.
    let frames = |chunk| {
        events(chunk).map(|(at, event)| match Stream::of(event) {
            Some((stream, data)) => (at, Some((stream, data.len())), None),
            None => (at, None, Some(event)),
        })
    };
    sent.iter().zip(stored).all(agrees) && frames(sent).eq(frames(stored))
}

/// Applies `masks`. A stored mask that is in `earlier_masks` but not in `masks` covered half a word
/// that proved harmless, and is lifted. Any other stored mask stays: it came from an erasure, from
/// an earlier policy, or from text that we no longer have.
fn apply_masks(
    open: &BTreeMap<usize, OpenChunk>,
    earlier_masks: &Masks,
    masks: &Masks,
) -> Vec<(usize, Vec<u8>)> {
    let mut earlier_position = Position::default();
    let mut position = Position::default();
    let mut chunks = Vec::new();
    for (number, OpenChunk { stored, sent, .. }) in open {
        let earlier = earlier_masks.masked_chunk(&mut earlier_position, sent);
        let mut chunk = masks.masked_chunk(&mut position, sent);
        for (at, byte) in stored.iter().enumerate() {
            if *byte != sent[at] && earlier[at] == sent[at] {
                chunk[at] = *byte;
            }
        }
        chunks.push((*number, chunk));
    }
    chunks
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::recording::Moment;
    use crate::model::recording::chunk::Encoder;

    /// A session as the database holds it, and as its sender does.
    #[derive(Default)]
    struct Session {
        stored: BTreeMap<usize, Vec<u8>>,
        spool: Vec<Blob>,
        encoder: Encoder,
        is_chunk_open: bool,
    }

    impl Session {
        fn write(&mut self, output: &str) {
            if !self.is_chunk_open {
                self.spool.push(Blob(Vec::new()));
            }
            let chunk = &mut self.spool.last_mut().unwrap().0;
            self.is_chunk_open =
                !self
                    .encoder
                    .write(Moment(0), Event::Output(output.as_bytes()), chunk);
        }

        /// Returns all output as it is then stored.
        fn send(&mut self) -> Result<String> {
            let last = self
                .stored
                .iter()
                .skip(self.stored.len().saturating_sub(OPEN_CHUNKS));
            let last = last.map(|(number, events)| StoredChunk {
                number: *number,
                events: events.clone(),
                keyframe: None,
            });
            let token = regex::Regex::new(r"tok_\w{8}").unwrap();
            let find = move |text: &str| token.find_iter(text).map(|found| found.range()).collect();
            let update = mask_update(last.collect(), 0, &self.spool, Arc::new(find))?;
            self.stored
                .extend(update.into_iter().flat_map(|update| update.chunks));
            let stored = self.stored.values().flat_map(|chunk| events(chunk));
            let output = stored.filter_map(|(_, event)| Stream::of(event));
            Ok(output
                .map(|(_, data)| String::from_utf8_lossy(data))
                .collect())
        }

        fn replace(chunk: &mut [u8], old: &[u8], new: &[u8]) {
            let at = memchr::memmem::find(chunk, old).unwrap();
            chunk[at..at + new.len()].copy_from_slice(new);
        }
    }

    #[test]
    fn half_a_token_is_never_stored_and_a_look_alike_comes_back() {
        let mut session = Session::default();
        for (output, stored) in [
            ("tok_abc", "*******"),
            (" tok_ab", "tok_abc ******"),
            ("cdefgh.", "tok_abc ************."),
        ] {
            session.write(output);
            assert_eq!(session.send().unwrap(), stored);
        }
    }

    #[test]
    fn a_secret_that_is_split_between_chunks_is_masked_in_both() {
        let mut session = Session::default();
        let half = "\x1b[m".repeat(CHUNK_BYTES / 6 + 1);
        session.write(&half);
        session.write(&format!("{half}to"));
        session.send().unwrap();
        session.write("k_abcdefgh.");
        assert!(session.send().unwrap().ends_with("m************."));
        assert_eq!(session.stored.len(), 2);
    }

    #[test]
    fn what_was_sent_cannot_be_changed_and_what_was_erased_does_not_come_back() {
        let mut session = Session::default();
        session.write("rm * private ");
        session.send().unwrap();
        Session::replace(session.stored.get_mut(&0).unwrap(), b"private", b"*******");
        Session::replace(&mut session.spool[0].0, b"rm *", b"rm x");
        session.write("more ");
        assert_eq!(session.send().unwrap(), "rm * ******* more ");

        Session::replace(&mut session.spool[0].0, b"rm", b"ls");
        assert!(matches!(session.send(), Err(Error::Denied(_))));
        Session::replace(&mut session.spool[0].0, b"\0o\x0dls", b"\x09o\x0drm");
        assert!(matches!(session.send(), Err(Error::Denied(_))));
    }
}
