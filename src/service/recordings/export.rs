//! Exporting a recording, or one moment of a desktop. Each export is logged before its first byte.

use std::io::{BufWriter, Write};

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::reel::Reel;
use super::{Frame, Playback};
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::recording::chunk::events;
use crate::domain::recording::{Kind, Moment};
use crate::formats::recordings::write::{RecordingFormat, Writer};
use crate::replay::picture::Picture;
use crate::service::output::Output;
use crate::service::{Destination, Service};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RecordingExport {
    pub id: String,
    /// None is asciicast v2 for a terminal, and the original for a desktop.
    pub format: Option<RecordingFormat>,
    pub destination: Destination,
}

impl Reel {
    /// An export never passes altered bytes off as the recording.
    fn tampered(&self, alarm: &str) -> Error {
        Error::Tampered(format!(
            "the recording {} was tampered with: {alarm}",
            self.recording.about.id
        ))
    }
}

impl Service {
    pub async fn export_recording(&self, request: &RecordingExport) -> Result<()> {
        let reel = Reel::stored(self, &request.id).await?;
        let is_desktop = reel.recording.about.kind == Kind::Desktop;
        let format = request.format.unwrap_or(if is_desktop {
            RecordingFormat::Original
        } else {
            RecordingFormat::Asciicast2
        });
        let mut output = Output::open(&request.destination)?;
        match (format, &reel.alarm) {
            (_, Some(alarm)) => return Err(reel.tampered(alarm)),
            (RecordingFormat::Original, _) if reel.original.is_empty() => {
                return Err(Error::input(
                    "auditty made this recording itself, so it has no original file; export it as asciicast2",
                ));
            }
            (RecordingFormat::Original, _) if output.is_terminal => {
                return Err(Error::input(
                    "the original holds raw escape sequences; give --output FILE, or a pipe",
                ));
            }
            (RecordingFormat::Original, _) => {}
            _ if is_desktop => {
                return Err(Error::input(
                    "a desktop recording can be exported only as its original",
                ));
            }
            _ => {}
        }
        let name = format.to_possible_value().map(|value| value.get_name().to_owned());
        let metadata = Json::object([
            ("format", name.into()),
            ("output", Json::string(request.destination.to_string())),
        ]);
        self.log_access("recording.exported", Some(&request.id), metadata).await?;

        let mut out = BufWriter::with_capacity(256 << 10, &mut output.writer);
        if format == RecordingFormat::Original {
            for number in 0..reel.original.len() {
                out.write_all(
                    &reel.original_piece(number).await?.map_err(|fault| reel.tampered(&fault))?,
                )
                .map_err(Error::output)?;
            }
        } else {
            let mut writer = Writer::new(format, &reel.recording, &mut out);
            for number in 0..reel.contents.len() {
                let chunk = reel.chunk(number).await?.map_err(|fault| reel.tampered(&fault))?;
                events(&chunk)
                    .try_for_each(|(at, event)| writer.event(at, event))
                    .map_err(Error::output)?;
            }
            writer.finish().map_err(Error::output)?;
        }
        out.flush().map_err(Error::output)?;
        drop(out);
        output.finish()
    }
}

impl Playback {
    /// The screen at one moment, unless it may not be what was recorded.
    pub async fn sound_frame(&mut self, at: Moment) -> Result<Frame> {
        let frame = self.frame(at).await?;
        frame.alarm.as_ref().map_or(Ok(()), |alarm| Err(self.reel.tampered(alarm))).map(|()| frame)
    }

    /// Saves one moment: a desktop as PNG, a terminal as text.
    pub async fn save_screen(&mut self, at: Moment, destination: &Destination) -> Result<Frame> {
        let frame = self.sound_frame(at).await?;
        let wants_png = matches!(destination, Destination::File { path, .. } if path.extension().is_some_and(|extension| extension == "png"));
        let bytes = match &frame.picture {
            Picture::Pixels(pixels) => pixels.to_png()?,
            Picture::Text(_) if wants_png => {
                return Err(Error::input(
                    "only a desktop has pixels; a terminal's screen is saved as text",
                ));
            }
            Picture::Text(screen) => (screen.lines().join("\n") + "\n").into_bytes(),
        };
        let mut output = Output::open(destination)?;
        if let Some(service) = self.reel.service() {
            let metadata = Json::object([
                ("format", Json::string("screen")),
                ("at", Json::number(frame.at.seconds())),
                ("output", Json::string(destination.to_string())),
            ]);
            service
                .log_access("recording.exported", Some(&frame.recording.about.id), metadata)
                .await?;
        }
        output.writer.write_all(&bytes).map_err(Error::output)?;
        output.finish().map(|()| frame)
    }
}
