//! The one interface to both kinds of recording, and their keyframes.

use serde::{Deserialize, Serialize};

use super::desktop::{self, Desktop};
use super::picture::Picture;
use super::terminal::commands::Command;
use super::terminal::{self, Line, Terminal};
use crate::model::recording::{Event, Moment, RecordingKind, Size, Totals};

/// Plays events on a terminal or a desktop, and counts them.
pub struct Emulator {
    device: Device,
    pub totals: Totals,
}

enum Device {
    Terminal(Box<Terminal>),
    Desktop(Box<Desktop>),
}

/// A keyframe is this as one line of JSON, followed by any pixels.
#[derive(Serialize, Deserialize)]
struct Keyframe {
    totals: Totals,
    terminal: Option<terminal::Keyframe>,
    desktop: Option<desktop::Keyframe>,
}

impl Emulator {
    pub fn new(kind: RecordingKind) -> Self {
        let device = match kind {
            RecordingKind::Terminal => Device::Terminal(Box::default()),
            RecordingKind::Desktop => Device::Desktop(Box::default()),
        };
        Self {
            device,
            totals: Totals::default(),
        }
    }

    pub fn apply(&mut self, at: Moment, event: Event<'_>) {
        let totals = &mut self.totals;
        totals.duration = at;
        match event {
            Event::Output(bytes) => totals.bytes_out += bytes.len() as u64,
            Event::Input(bytes) => totals.bytes_in += bytes.len() as u64,
            Event::UnkeptInput(count) => totals.bytes_in = totals.bytes_in.saturating_add(count),
            Event::Exit(code) => totals.exit_code = Some(code),
            Event::Resize(_) | Event::Marker(_) | Event::Tick => {}
        }
        match (&mut self.device, event) {
            (Device::Terminal(terminal), Event::Output(bytes)) => {
                terminal.write(at, bytes);
                totals.frames += 1;
            }
            (Device::Terminal(terminal), Event::Resize(size)) => terminal.resize(size),
            (Device::Terminal(terminal), Event::Input(_) | Event::UnkeptInput(_)) => {
                terminal.key_pressed()
            }
            (Device::Desktop(desktop), Event::Output(bytes)) => {
                totals.frames += desktop.write(bytes)
            }
            _ => {}
        }
    }

    /// Resets a terminal's budget for drawing. Call it before each chunk.
    pub fn begin_chunk(&mut self) {
        if let Device::Terminal(terminal) = &mut self.device {
            terminal.renew_budget();
        }
    }

    /// Whether some drawing was skipped since the chunk began, because it would have taken too
    /// long.
    pub fn has_skipped_drawing(&self) -> bool {
        matches!(&self.device, Device::Terminal(terminal) if terminal.has_skipped_drawing())
    }

    /// None for a desktop.
    pub fn terminal_size(&self) -> Option<Size> {
        match &self.device {
            Device::Terminal(terminal) => Some(terminal.size()),
            Device::Desktop(_) => None,
        }
    }

    /// A terminal's size, and the output that draws its screen anew. None for a desktop.
    pub fn redrawn(&self) -> Option<(Size, Vec<u8>)> {
        match &self.device {
            Device::Terminal(terminal) => Some((terminal.size(), terminal.redrawn())),
            Device::Desktop(_) => None,
        }
    }

    pub fn picture(&self) -> Picture {
        match &self.device {
            Device::Terminal(terminal) => Picture::Text(terminal.screen()),
            Device::Desktop(desktop) => Picture::Pixels(desktop.screen()),
        }
    }

    /// Begins to collect the lines of text that appear from now on.
    pub fn watch_lines(&mut self) {
        if let Device::Terminal(terminal) = &mut self.device {
            terminal.watch_lines();
        }
    }

    /// Takes the complete lines. With `all`, also those that are still being written.
    pub fn take_lines(&mut self, all: bool) -> Vec<Line> {
        match &mut self.device {
            Device::Terminal(terminal) => terminal.take_lines(all),
            Device::Desktop(_) => Vec::new(),
        }
    }

    /// Begins to collect the commands that are entered from now on.
    pub fn watch_commands(&mut self) {
        if let Device::Terminal(terminal) = &mut self.device {
            terminal.watch_commands();
        }
    }

    pub fn take_commands(&mut self) -> Vec<Command> {
        match &mut self.device {
            Device::Terminal(terminal) => terminal.take_commands(),
            Device::Desktop(_) => Vec::new(),
        }
    }

    /// Saves the whole state, for `restore`.
    pub fn keyframe(&self) -> Vec<u8> {
        let mut pixels = Vec::new();
        let (terminal, desktop) = match &self.device {
            Device::Terminal(terminal) => (Some(terminal.keyframe()), None),
            Device::Desktop(desktop) => (None, Some(desktop.keyframe(&mut pixels))),
        };
        let header = serde_json::to_vec(&Keyframe {
            totals: self.totals.clone(),
            terminal,
            desktop,
        });
        [header.expect("plain data serialises"), vec![b'\n'], pixels].concat()
    }

    /// None if the bytes are not a valid keyframe.
    pub fn restore(keyframe: &[u8]) -> Option<Self> {
        let (header, pixels) = keyframe.split_at(memchr::memchr(b'\n', keyframe)? + 1);
        let Keyframe {
            totals,
            terminal,
            desktop,
        } = serde_json::from_slice(header).ok()?;
        let device = match terminal {
            Some(terminal) => Device::Terminal(Terminal::restore(terminal).into()),
            None => Device::Desktop(Desktop::restore(desktop?, pixels)?.into()),
        };
        Some(Self { device, totals })
    }
}
