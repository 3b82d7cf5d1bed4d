//! Masking a tlog export. It may hold several recordings, and all of them are kept with the one
//! that is imported, so each is searched.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use regex::Regex;
use unicode_width::UnicodeWidthChar;

use super::json_strings::{mask_strings, mask_value, replace_strings};
use super::masking::{Patch, mask_plain_line, patch_lines};
use super::tlog::{MESSAGE_KEYS, Message, Step, parse, steps};
use super::tlog_order::{Ordered, Sequencer};
use super::{RecordingFile, read, stream};
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::recording::{Event, RangeFinder};
use crate::replay::mask::{Masker, Masks, Position, Scope, Stream};

/// The journal's message as an array of bytes.
static MESSAGE_BYTES: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#""MESSAGE"\s*:\s*(\[[0-9,\s]+\])"#).expect("the pattern is valid")
});

/// One recording, while its messages are put in order and searched.
struct Session {
    masker: Masker,
    sequencer: Sequencer,
    /// Where each message begins, by its digest.
    starts: HashMap<u64, Position>,
}

struct SessionMasks {
    masks: Masks,
    starts: HashMap<u64, Position>,
}

impl Session {
    fn add(&mut self, message: Message) {
        self.sequencer.add(message);
        self.search_ready();
    }

    fn search_ready(&mut self) {
        for Ordered { message, .. } in self.sequencer.take_ready() {
            self.starts.insert(message.digest(), self.masker.position());
            for step in steps(&message).unwrap_or_default() {
                match step {
                    Step::Wait(_) => {}
                    Step::Size(size) => self.masker.feed(Event::Resize(size)),
                    Step::Data { event, .. } => self.masker.feed(event),
                }
            }
        }
    }

    fn finish(mut self) -> SessionMasks {
        self.sequencer.finish();
        self.search_ready();
        SessionMasks {
            masks: self.masker.finish(),
            starts: self.starts,
        }
    }
}

/// The masks for the events of the chosen recording, and the patches for the whole file.
pub(super) fn find_secrets(
    file: &RecordingFile,
    find: &Arc<RangeFinder>,
    scope: Scope,
) -> Result<(Masks, Vec<Patch>)> {
    let mut sessions = HashMap::new();
    let mut lines = stream::Stream::open(&file.path)?;
    while let Some(line) = lines.line()? {
        if let Some(Ok(message)) = parse(&String::from_utf8_lossy(&line)) {
            let session = sessions
                .entry(message.rec.clone())
                .or_insert_with(|| Session {
                    masker: Masker::new(Arc::clone(find), scope),
                    sequencer: Sequencer::default(),
                    starts: HashMap::new(),
                });
            session.add(message);
        }
    }
    let sessions: HashMap<String, SessionMasks> = sessions
        .into_iter()
        .map(|(rec, session)| (rec, session.finish()))
        .collect();
    let whole_file = 0..u64::MAX;
    let patches = patch_lines(&file.path, &[whole_file], |line| {
        mask_line(line, &sessions, &**find)
    })
    .map_err(|error| Error::unreadable(&file.path, &error))?;

    // The reader adds markers and drops repeated sizes, so its events are searched by themselves.
    let mut masker = Masker::new(Arc::clone(find), scope);
    if !patches.is_empty() && (file.rec.is_some() || sessions.len() == 1) {
        read(file, &std::rc::Rc::default(), &mut |_, event| {
            masker.feed(event);
            Ok(())
        })?;
    }
    Ok((masker.finish(), patches))
}

fn mask_line(
    line: &[u8],
    sessions: &HashMap<String, SessionMasks>,
    find: &RangeFinder,
) -> Option<Vec<u8>> {
    let text = String::from_utf8_lossy(line);
    let texts = match parse(&text) {
        Some(Ok(message)) => masked_texts(&message, sessions),
        _ => None,
    };
    let Some(start) = text
        .find('{')
        .filter(|start| *start == 0 || texts.is_some())
    else {
        return mask_plain_line(line, find);
    };
    let (prefix, object) = text.split_at(start);
    let mask = |text: &str| match &texts {
        Some(texts) => replace_texts(text, texts, find),
        None => mask_strings(text, find),
    };
    let with_masked_bytes = mask_message_bytes(object, |message| match texts {
        Some(_) => mask(message),
        None => mask_value("MESSAGE", message, find),
    });
    let masked_object = mask(with_masked_bytes.as_deref().unwrap_or(object)).or(with_masked_bytes);
    let masked_prefix = mask_plain_line(prefix.as_bytes(), find);
    (masked_prefix.is_some() || masked_object.is_some()).then(|| {
        let prefix = masked_prefix.as_deref().unwrap_or(prefix.as_bytes());
        [
            prefix,
            masked_object.as_deref().unwrap_or(object).as_bytes(),
        ]
        .concat()
    })
}

/// The journal's record with its message masked, if that is in bytes and holds a secret.
fn mask_message_bytes(record: &str, mask: impl Fn(&str) -> Option<String>) -> Option<String> {
    let array = MESSAGE_BYTES.captures(record)?.get(1)?;
    let masked = mask(&json::parse(array.as_str()).ok()?.as_bytes_text()?)?;
    let numbers: Vec<String> = masked.bytes().map(|byte| byte.to_string()).collect();
    let mut record = record.to_owned();
    record.replace_range(array.range(), &format!("[{}]", numbers.join(",")));
    Some(record)
}

#[derive(Default)]
struct Texts {
    input: String,
    output: String,
}

fn replace_texts(object: &str, texts: &Texts, find: &RangeFinder) -> Option<String> {
    replace_strings(object, &mut |key, value| match key {
        "in_txt" => (value != texts.input).then(|| texts.input.clone()),
        "out_txt" => (value != texts.output).then(|| texts.output.clone()),
        "timing" => None,
        _ if MESSAGE_KEYS.contains(&key) && value.contains("\"timing\"") => {
            replace_texts(value, texts, find)
        }
        _ => mask_value(key, value, find),
    })
}

/// None if the message's timing does not fit its text.
fn masked_texts(message: &Message, sessions: &HashMap<String, SessionMasks>) -> Option<Texts> {
    let session = sessions.get(&message.rec)?;
    let mut position = *session.starts.get(&message.digest())?;
    let mut texts = Texts::default();
    for step in steps(message)? {
        let Step::Data { event, text } = step else {
            continue;
        };
        let (stream, data) = Stream::of(event)?;
        let out = if stream == Stream::Input {
            &mut texts.input
        } else {
            &mut texts.output
        };
        match session.masks.masked(&mut position, stream, data) {
            Some(masked) if data == text.as_bytes() => {
                out.extend(text.char_indices().map(|(at, character)| {
                    if masked[at] == data[at] {
                        character
                    } else {
                        mask_for(character)
                    }
                }))
            }
            _ => out.push_str(text),
        }
    }
    Some(texts)
}

/// The timing counts characters, so one takes the place of one, of the same width.
fn mask_for(character: char) -> char {
    match character.width() {
        Some(0) => '\u{200b}',
        Some(2) => '＊',
        _ => '*',
    }
}
