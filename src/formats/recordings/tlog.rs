//! tlog: JSON messages, by themselves or inside a journal or syslog export.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};

use serde::Deserialize;
use xxhash_rust::xxh3::Xxh3;

use super::tlog_order::{Ordered, Sequencer};
use super::{Sink, Stream};
use crate::model::error::{Error, Result};
use crate::model::json::{self, Json, Text};
use crate::model::recording::{Event, Size};

/// Where the journal, and shippers that read it, keep a message.
pub const MESSAGE_KEYS: [&str; 2] = ["MESSAGE", "message"];
const LEFT_OUT: &str = "journalctl left out messages that are long or hold control characters; \
                        export them again with -o json --all";

#[derive(Deserialize, Default)]
#[serde(default)]
pub struct Message {
    host: String,
    pub rec: String,
    user: String,
    pub id: u64,
    pos: f64,
    time: Option<f64>,
    timing: String,
    in_txt: String,
    in_bin: Vec<u8>,
    out_txt: String,
    out_bin: Vec<u8>,
}

impl Message {
    /// The same for two copies of one message.
    pub fn digest(&self) -> u64 {
        let mut hasher = Xxh3::new();
        let place = (self.id, self.pos.to_bits(), self.time.map(f64::to_bits));
        let data = (&self.in_txt, &self.in_bin, &self.out_txt, &self.out_bin);
        (place, &self.timing, data).hash(&mut hasher);
        hasher.finish()
    }
}

pub fn is_tlog(opening: &str) -> bool {
    let has_version = opening.contains("\"ver\"") || opening.contains("\\\"ver\\\"");
    // The journal's first messages may be in bytes, or left out.
    let has_message =
        (has_version && opening.contains("timing")) || opening.contains("\"TLOG_REC\"");
    let first_line = opening.lines().next().unwrap_or_default();
    has_message && !first_line.contains("\"version\"")
}

/// The text in a journal's record, which is an array of bytes if it has a control character.
fn wrapped_text<'r>(record: &'r Json<'_>) -> Option<Text<'r>> {
    let value = MESSAGE_KEYS.iter().find_map(|key| record.get(key))?;
    value
        .text()
        .map(Text::Borrowed)
        .or_else(|| value.as_bytes_text().map(Text::Owned))
}

/// None for a line of an export that holds no message.
pub fn parse(line: &str) -> Option<serde_json::Result<Message>> {
    let object = &line[line.find('{')?..];
    let wrapper = json::parse(object).ok();
    let message = wrapper
        .as_ref()
        .and_then(wrapped_text)
        .unwrap_or(object.into());
    (message.contains("\"timing\"") || wrapper.is_none() && line.starts_with('{'))
        .then(|| serde_json::from_str(&message))
}

/// Whether the line stands for a message that journalctl did not print. `chosen` is the recording
/// that matters, once that is known.
fn is_left_out(line: &str, chosen: Option<&str>) -> bool {
    let record = line
        .find('{')
        .and_then(|start| json::parse(&line[start..]).ok());
    let Some(record) = record else {
        return line.contains("tlog") && line.trim_end().ends_with(" blob data]");
    };
    let is_chosen = match record.text_at(&["TLOG_REC"]) {
        Some(rec) => chosen.is_none_or(|chosen| chosen == rec),
        None => record
            .text_at(&["SYSLOG_IDENTIFIER"])
            .is_some_and(|name| name.contains("tlog")),
    };
    is_chosen && record.get("MESSAGE").is_some_and(Json::is_null)
}

pub fn read(stream: &mut Stream, sink: &mut Sink<'_>) -> Result<()> {
    let mut chosen = sink.file.rec.clone();
    let mut others = BTreeSet::new();
    let mut sequencer = Sequencer::default();
    let mut player = Player::default();
    let mut lacks_messages = false;
    while let Some(line) = stream.line()? {
        let text = String::from_utf8_lossy(&line);
        match parse(&text) {
            Some(Ok(message))
                if *chosen.get_or_insert_with(|| message.rec.clone()) == message.rec =>
            {
                sequencer.add(message);
            }
            Some(Ok(message)) if others.len() < 20 => {
                others.insert(format!(
                    "{} ({}@{})",
                    message.rec, message.user, message.host
                ));
            }
            Some(Err(error)) => {
                stream.fail_unless_cut_off(&line, &format!("this is no tlog message: {error}"))?
            }
            None if is_left_out(&text, chosen.as_deref()) => {
                lacks_messages = true;
                sink.warn(LEFT_OUT.into());
            }
            _ => {}
        }
        sequencer
            .take_ready()
            .try_for_each(|next| player.play(&next, sink))?;
    }
    sequencer.finish();
    sequencer
        .take_ready()
        .try_for_each(|next| player.play(&next, sink))?;
    let path = sink.file.path.display();
    if !player.has_started && lacks_messages {
        return Err(Error::input(format!("{path}: {LEFT_OUT}")));
    }
    if !player.has_started || (sink.file.rec.is_none() && !others.is_empty()) {
        others.extend(chosen.filter(|_| player.has_started));
        let list = others.into_iter().collect::<Vec<_>>().join("\n  ");
        return Err(Error::input(format!(
            "choose one of the recordings in {path} with --rec:\n  {list}"
        )));
    }
    Ok(())
}

#[derive(Default)]
struct Player {
    has_started: bool,
    /// The second from which positions count. It moves when they start again.
    origin: f64,
    size: Option<Size>,
}

impl Player {
    fn play(&mut self, next: &Ordered, sink: &mut Sink<'_>) -> Result<()> {
        let Ordered {
            message,
            previous_id,
        } = next;
        let position = message.pos / 1e3;
        let mut note = None;
        if !std::mem::replace(&mut self.has_started, true) {
            let about = &mut sink.findings.about;
            about.format = "tlog".into();
            about.host = Some(message.host.clone());
            about.user = Some(message.user.clone());
            sink.start_at_epoch(message.time.map(|time| time - position));
        } else if *previous_id == 0 {
            let now = sink.clock as f64 / 1e9;
            if self.origin + position < now {
                self.origin = now;
            }
            note = Some(format!("the ids start again at message {}", message.id));
        } else if message.id < *previous_id {
            note = Some(format!(
                "message {} came too late for its place",
                message.id
            ));
        }
        if message.id.saturating_sub(*previous_id) > 1 {
            let missing = format!(
                "messages {} to {} are missing",
                previous_id + 1,
                message.id - 1
            );
            note = note.or(Some(missing));
        }
        sink.wait_until(self.origin + position);
        if let Some(note) = note {
            sink.emit(Event::Marker(&note))?;
            sink.warn(note);
        }
        let bad = || {
            Error::input(format!(
                "{}: the timing of message {} does not fit its text",
                sink.file.path.display(),
                message.id
            ))
        };
        for step in steps(message).ok_or_else(bad)? {
            match step {
                Step::Wait(seconds) => sink.wait(seconds),
                // Every message repeats the size.
                Step::Size(size) if self.size.replace(size) == Some(size) => {}
                Step::Size(size) => sink.emit(Event::Resize(size))?,
                Step::Data { event, .. } => sink.emit(event)?,
            }
        }
        Ok(())
    }
}

pub enum Step<'m> {
    Wait(f64),
    Size(Size),
    /// `text` is the event's part of the message's text: its data, or placeholders for raw bytes.
    Data {
        event: Event<'m>,
        text: &'m str,
    },
}

/// What a message's timing says. None if that does not fit its text.
pub fn steps(message: &Message) -> Option<Vec<Step<'_>>> {
    let mut input = (message.in_txt.as_str(), message.in_bin.as_slice());
    let mut output = (message.out_txt.as_str(), message.out_bin.as_slice());
    let mut rest = message.timing.as_str();
    let mut steps = Vec::new();
    while let Some(sign) = rest.chars().next() {
        let body = rest.get(1..)?;
        let (step, after) = body.split_at(
            body.find(['+', '=', '<', '>', '[', ']'])
                .unwrap_or(body.len()),
        );
        rest = after;
        steps.push(match sign {
            '+' => Step::Wait(step.parse::<u64>().ok()? as f64 / 1e3),
            '=' => Step::Size(Size::parse(step).ok()?),
            '<' | '[' => {
                let (text, data) = take(&mut input, step)?;
                Step::Data {
                    event: Event::Input(data),
                    text,
                }
            }
            _ => {
                let (text, data) = take(&mut output, step)?;
                Step::Data {
                    event: Event::Output(data),
                    text,
                }
            }
        });
    }
    // What the timing does not reach was still typed or shown.
    let (input_text, input_bytes) = input;
    let (output_text, output_bytes) = output;
    for (event, text) in [
        (Event::Input(input_text.as_bytes()), input_text),
        (Event::Input(input_bytes), ""),
        (Event::Output(output_text.as_bytes()), output_text),
        (Event::Output(output_bytes), ""),
    ] {
        if !matches!(event, Event::Input([]) | Event::Output([])) {
            steps.push(Step::Data { event, text });
        }
    }
    Some(steps)
}

/// `N` takes that many characters. `A/B` drops A placeholder characters, and takes B raw bytes.
fn take<'m>((text, raw): &mut (&'m str, &'m [u8]), step: &str) -> Option<(&'m str, &'m [u8])> {
    let (characters, bytes) = step
        .split_once('/')
        .map_or((step, None), |(characters, bytes)| {
            (characters, Some(bytes))
        });
    let end = text
        .char_indices()
        .map(|(at, _)| at)
        .chain([text.len()])
        .nth(characters.parse().ok()?)?;
    let taken;
    (taken, *text) = text.split_at(end);
    match bytes {
        Some(count) => Some((taken, raw.split_off(..count.parse::<usize>().ok()?)?)),
        None => Some((taken, taken.as_bytes())),
    }
}
