//! Cuts a TCP stream into syslog messages, by RFC 6587. Each frame either starts with its length, or
//! ends at a line feed or NUL.

/// Of a longer message, only this much is kept.
const MAX_MESSAGE_BYTES: usize = 256 << 10;
const MAX_LENGTH_DIGITS: usize = 9;

/// Whole messages, in one buffer.
#[derive(Debug, Default)]
pub struct Frames {
    text: String,
    ends: Vec<u32>,
    /// How many of them lack their end.
    pub truncated: u64,
}

impl Frames {
    /// Adds a message, unless it is blank.
    pub fn push(&mut self, bytes: &[u8]) {
        let text = String::from_utf8_lossy(bytes);
        let text = text.trim_matches(['\n', '\r', '\0', ' ', '\u{feff}']);
        if !text.is_empty() {
            self.text.push_str(text);
            self.ends.push(self.text.len() as u32);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        let starts = [0].iter().chain(&self.ends);
        let bounds = starts.zip(&self.ends);
        bounds.map(|(start, end)| &self.text[*start as usize..*end as usize])
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }
}

/// The state of one connection.
#[derive(Default)]
pub struct Framer {
    /// The start of a frame whose end has not come.
    pending: Vec<u8>,
    /// How much of that is known to hold no line end.
    searched: usize,
    excess: Option<Excess>,
    /// A sender that has counted once goes on counting, even without a priority after the count.
    has_counted: bool,
}

/// What is left to skip of a message that is too long.
#[derive(Clone, Copy)]
enum Excess {
    Bytes(usize),
    RestOfLine,
}

enum Start {
    Line,
    Counted { prefix: usize, length: usize },
    Undecided,
}

impl Framer {
    /// Returns the messages that these bytes complete.
    pub fn feed(&mut self, bytes: &[u8]) -> Frames {
        let mut frames = Frames::default();
        let mut buffer = std::mem::take(&mut self.pending);
        buffer.extend_from_slice(bytes);
        frames.text.reserve(bytes.len());
        let mut used = 0;
        while let Some(length) = self.cut(&buffer[used..], &mut frames) {
            used += length;
            self.searched = 0;
        }
        // The queue counts a chunk by its length.
        frames.text.shrink_to_fit();
        // A copy frees the buffer, which an idle connection should not keep.
        self.pending = if used == 0 {
            buffer
        } else {
            buffer[used..].to_vec()
        };
        frames
    }

    pub fn is_inside_a_frame(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Returns what is left when the connection ends. A last line needs no line feed.
    pub fn finish(self) -> Frames {
        let mut frames = Frames::default();
        match self.start_of(&self.pending) {
            Start::Counted { prefix, .. } => {
                frames.push(&self.pending[prefix..]);
                frames.truncated += 1;
            }
            Start::Line | Start::Undecided => frames.push(&self.pending),
        }
        frames
    }

    /// As [`Self::finish`], when the sender did not close the connection. A last line lacks its end.
    pub fn break_off(self) -> Frames {
        let mut frames = self.finish();
        frames.truncated = frames.truncated.max(frames.len() as u64);
        frames
    }

    /// Takes one frame from the start of `rest`, and returns its length. None needs more bytes.
    fn cut(&mut self, rest: &[u8], frames: &mut Frames) -> Option<usize> {
        if rest.is_empty() {
            return None;
        }
        if let Some(excess) = self.excess {
            return Some(self.skip(excess, rest));
        }
        match self.start_of(rest) {
            Start::Undecided => None,
            Start::Counted { prefix, length } => {
                let kept = length.min(MAX_MESSAGE_BYTES);
                frames.push(rest.get(prefix..prefix + kept)?);
                self.has_counted = true;
                if length > kept {
                    frames.truncated += 1;
                    self.excess = Some(Excess::Bytes(length - kept));
                }
                Some(prefix + kept)
            }
            Start::Line => self.cut_line(rest, frames),
        }
    }

    fn cut_line(&mut self, rest: &[u8], frames: &mut Frames) -> Option<usize> {
        let allowed = &rest[..rest.len().min(MAX_MESSAGE_BYTES + 1)];
        if let Some(at) = line_end(&allowed[self.searched..]) {
            let end = self.searched + at;
            frames.push(&rest[..end]);
            return Some(end + 1);
        }
        self.searched = allowed.len();
        if allowed.len() <= MAX_MESSAGE_BYTES {
            return None;
        }
        frames.push(&rest[..MAX_MESSAGE_BYTES]);
        frames.truncated += 1;
        self.excess = Some(Excess::RestOfLine);
        Some(MAX_MESSAGE_BYTES)
    }

    fn skip(&mut self, excess: Excess, rest: &[u8]) -> usize {
        let end = match excess {
            Excess::Bytes(count) => Some(count).filter(|count| *count <= rest.len()),
            Excess::RestOfLine => line_end(rest).map(|at| at + 1),
        };
        self.excess = match (end, excess) {
            (Some(_), _) => None,
            (None, Excess::Bytes(count)) => Some(Excess::Bytes(count - rest.len())),
            (None, Excess::RestOfLine) => Some(excess),
        };
        end.unwrap_or(rest.len())
    }

    /// The rest of a message with a line break in it may start with a number too. So a count needs
    /// the `<` of a priority after it.
    fn start_of(&self, rest: &[u8]) -> Start {
        let first = rest.iter().take(MAX_LENGTH_DIGITS + 1);
        let digits = first.take_while(|byte| byte.is_ascii_digit()).count();
        if digits == 0 || digits > MAX_LENGTH_DIGITS || rest[0] == b'0' {
            return Start::Line;
        }
        let (number, after) = rest.split_at(digits);
        match after {
            [] | [b' '] => Start::Undecided,
            [b' ', next, ..] if *next == b'<' || self.has_counted => Start::Counted {
                prefix: digits + 1,
                length: number
                    .iter()
                    .fold(0, |length, digit| length * 10 + usize::from(digit - b'0')),
            },
            _ => Start::Line,
        }
    }
}

fn line_end(bytes: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\0', bytes)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// The messages, and how many were truncated.
    fn cut(stream: &[u8], piece: usize) -> (Vec<String>, u64) {
        let mut framer = Framer::default();
        let mut all: Vec<Frames> = stream.chunks(piece).map(|it| framer.feed(it)).collect();
        assert!(framer.pending.len() <= MAX_MESSAGE_BYTES + MAX_LENGTH_DIGITS);
        all.push(framer.finish());
        let messages = all.iter().flat_map(Frames::iter).map(String::from);
        (messages.collect(), all.iter().map(|it| it.truncated).sum())
    }

    #[test]
    fn a_line_that_starts_with_a_number_is_no_count() {
        let stream = b"<13>two\n12 apples\r\n2026-03-01T12:00:00Z web a: b\0<13>last";
        let expected = [
            "<13>two",
            "12 apples",
            "2026-03-01T12:00:00Z web a: b",
            "<13>last",
        ];
        assert_eq!(cut(stream, 3), (expected.map(String::from).into(), 0));
    }

    #[test]
    fn a_long_message_is_cut_short_and_the_next_is_whole() {
        let long = format!("<13>{}", "x".repeat(MAX_MESSAGE_BYTES + 70_000));
        let expected = vec![long[..MAX_MESSAGE_BYTES].to_owned(), "<13>next".into()];
        for first in [format!("{long}\n"), format!("{} {long}", long.len())] {
            for piece in [1000, 1 << 20] {
                let stream = format!("{first}<13>next\n");
                assert_eq!(cut(stream.as_bytes(), piece), (expected.clone(), 1));
            }
        }
    }

    #[test]
    fn blank_lines_take_no_room() {
        let frames = Framer::default().feed(("\n".repeat(16_000) + "a\n").as_bytes());
        assert_eq!((frames.bytes(), frames.text.capacity()), (1, 1));
    }

    #[test]
    fn half_a_counted_frame_is_kept_and_counted() {
        assert_eq!(cut(b"999999999 <13>a", 4), (vec!["<13>a".into()], 1));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn messages_come_out_as_they_went_in(
            messages in prop::collection::vec(("<[0-9]{1,3}>[a-z0-9é \n<]{0,30}[a-z]", 0..5u8), 0..12),
            piece in 1..40usize,
        ) {
            let frame = |(text, framing): &(String, u8)| match framing {
                0 if !text.contains('\n') => format!("{text}\n"),
                1 if !text.contains('\n') => format!("{text}\r\n"),
                2 if !text.contains('\n') => format!("{text}\0"),
                3 => format!("{} {text}\n", text.len()),
                _ => format!("{} {text}", text.len()),
            };
            let stream: String = messages.iter().map(frame).collect();
            let texts = messages.into_iter().map(|(text, _)| text).collect();
            prop_assert_eq!(cut(stream.as_bytes(), piece), (texts, 0));
        }

        #[test]
        fn how_bytes_arrive_changes_nothing(stream in "[0-9 <>a\n\0é]{0,80}", piece in 1..9usize) {
            prop_assert_eq!(cut(stream.as_bytes(), piece), cut(stream.as_bytes(), 1000));
        }
    }
}
