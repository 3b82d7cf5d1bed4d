//! Builds the caches of each chunk, by playing it.

use super::trigrams::Trigrams;
use super::{Caches, Mark, MarkKind, Outline};
use crate::model::recording::chunk::events;
use crate::model::recording::{Event, Moment, RecordingKind};
use crate::model::text::clip;
use crate::replay::{Command, Emulator, LineEnd};

/// A desktop's keyframe is as large as its screen, so it gets one only after this many bytes.
pub const BYTES_PER_DESKTOP_KEYFRAME: usize = 2 << 20;
const MAX_MARKS_PER_CHUNK: usize = 1000;
const ACTIVITY_SLOTS_PER_CHUNK: i64 = 128;
/// The shortest period that activity is summed over.
const MIN_ACTIVITY_SLOT_MICROS: i64 = 100_000;

/// A command, and how many bytes of output it took to find it.
pub struct FoundCommand {
    pub command: Command,
    pub output_offset: u64,
}

/// Plays a recording's chunks in order, and builds the caches of each.
pub struct Indexer {
    pub emulator: Emulator,
    /// Stays empty unless the emulator watches for commands.
    pub commands: Vec<FoundCommand>,
    kind: RecordingKind,
    /// The bytes of chunks since the last keyframe. None before the first.
    since_keyframe: Option<usize>,
}

impl Indexer {
    pub fn new(kind: RecordingKind) -> Self {
        Self::resume(Emulator::new(kind), kind)
    }

    /// Goes on from the state of `emulator`.
    pub fn resume(emulator: Emulator, kind: RecordingKind) -> Self {
        Self {
            emulator,
            commands: Vec::new(),
            kind,
            since_keyframe: None,
        }
    }

    /// Plays a chunk whose caches are not needed.
    pub fn play(&mut self, chunk: &[u8]) {
        self.emulator.begin_chunk();
        events(chunk).for_each(|(at, event)| self.apply(at, event));
    }

    fn apply(&mut self, at: Moment, event: Event<'_>) {
        self.emulator.apply(at, event);
        let output_offset = self.emulator.totals.bytes_out;
        for command in self.emulator.take_commands() {
            self.commands.push(FoundCommand {
                command,
                output_offset,
            });
        }
    }

    pub fn index(&mut self, chunk: &[u8]) -> Caches {
        let is_due = self.kind == RecordingKind::Terminal
            || self
                .since_keyframe
                .is_none_or(|bytes| bytes >= BYTES_PER_DESKTOP_KEYFRAME);
        let keyframe = is_due.then(|| self.emulator.keyframe());
        self.since_keyframe =
            Some(self.since_keyframe.filter(|_| !is_due).unwrap_or(0) + chunk.len());

        let mut outline = outline_of_activity(chunk);
        let mut trigrams = Trigrams::default();
        self.emulator.begin_chunk();
        self.emulator.watch_lines();
        let mut chunk_events = events(chunk).peekable();
        while let Some((at, event)) = chunk_events.next() {
            self.apply(at, event);
            if let Event::Marker(label) = event {
                outline.marks.push(Mark {
                    at,
                    kind: MarkKind::Marker,
                    label: label.into(),
                });
            }
            for line in self.emulator.take_lines(chunk_events.peek().is_none()) {
                trigrams.add(&line.text);
                if line.end == LineEnd::Command {
                    outline.marks.push(Mark {
                        at: line.at,
                        kind: MarkKind::Command,
                        label: clip(&line.text, 200).into(),
                    });
                }
            }
        }
        outline.marks.truncate(MAX_MARKS_PER_CHUNK);
        Caches {
            keyframe,
            trigrams: trigrams.finish(),
            outline,
        }
    }
}

/// What `Indexer::index` gives for a chunk of a desktop's output, apart from the keyframe. A desktop
/// has no text, so nothing needs to be drawn.
pub fn desktop_caches(chunk: &[u8]) -> Caches {
    Caches {
        keyframe: None,
        trigrams: Trigrams::default().finish(),
        outline: outline_of_activity(chunk),
    }
}

fn outline_of_activity(chunk: &[u8]) -> Outline {
    let mut times = events(chunk).map(|(at, _)| at);
    let first = times.next().unwrap_or_default();
    let last = times.last().unwrap_or(first);
    let slot = ((last.0 - first.0) / ACTIVITY_SLOTS_PER_CHUNK).max(MIN_ACTIVITY_SLOT_MICROS);
    let mut outline = Outline::default();
    for (at, event) in events(chunk) {
        match (event, outline.activity.last_mut()) {
            (Event::Output(bytes), Some((start, sum))) if at.0 - start.0 < slot => {
                *sum += bytes.len() as u64
            }
            (Event::Output(bytes), _) => outline.activity.push((at, bytes.len() as u64)),
            _ => {}
        }
    }
    outline
}
