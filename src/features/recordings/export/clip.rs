//! A part of a terminal recording, as a recording of its own.

use std::io::Write;

use crate::features::recordings::chunks::reader::ChunkReader;
use crate::features::search::write_error;
use crate::formats::recordings::write::{RecordingFormat, Writer};
use crate::model::error::{Error, Result};
use crate::model::recording::chunk::events;
use crate::model::recording::{Event, Moment, Recording};
use crate::replay::Emulator;

/// Both ends are included, and lie within the recording.
#[derive(Clone, Copy)]
pub struct Clip {
    pub from: Moment,
    pub to: Moment,
}

impl Clip {
    /// None if neither end is given. An end past the recording's is moved there.
    pub fn of(
        recording: &Recording,
        from: Option<Moment>,
        to: Option<Moment>,
    ) -> Result<Option<Self>> {
        if from.is_none() && to.is_none() {
            return Ok(None);
        }
        let duration = recording.totals.duration;
        let from = from.unwrap_or_default();
        if !(Moment(0)..=duration).contains(&from) {
            let problem = format!("the recording runs from 0:00 to {duration}");
            return Err(Error::field("from", problem));
        }
        if to.is_some_and(|to| to <= from) {
            return Err(Error::field("to", format!("it must come after {from}")));
        }
        let to = to.unwrap_or(duration).min(duration);
        Ok(Some(Self { from, to }))
    }

    /// It opens with the screen as it was at `from`, and holds nothing that had left the screen.
    pub async fn write(
        self,
        reader: &ChunkReader,
        format: RecordingFormat,
        out: &mut (dyn Write + Send),
    ) -> Result<()> {
        let mut recording = reader.recording.clone();
        recording.about.started_at = recording.about.time_at(self.from);
        recording.totals.duration = Moment(self.to.0 - self.from.0);
        let mut writer = Writer::new(format, &recording, out);

        let chunks = &reader.contents;
        let earlier = chunks.iter().take_while(|chunk| chunk.start < self.from);
        let keyframes = earlier.enumerate().filter(|(_, chunk)| chunk.has_keyframe);
        let keyframe = keyframes.last().map_or(0, |(number, _)| number);
        let (first, emulator) = reader.last_keyframe(keyframe).await?;
        // It plays what comes before the clip, until its screen has been written.
        let mut lead_in = Some(emulator).filter(|_| self.from > Moment(0));
        for number in first..chunks.partition_point(|chunk| chunk.start <= self.to) {
            let chunk = reader.chunk(number).await?;
            let chunk = chunk.map_err(|fault| reader.tampered_error(&fault))?;
            writer.begin_chunk();
            lead_in.iter_mut().for_each(Emulator::begin_chunk);
            for (at, event) in events(&chunk).take_while(|(at, _)| *at <= self.to) {
                if let Some(emulator) = lead_in.as_mut().filter(|_| at < self.from) {
                    emulator.apply(at, event);
                    continue;
                }
                write_screen(lead_in.take(), &mut writer)?;
                let at = Moment(at.0 - self.from.0);
                writer.event(at, event).map_err(write_error)?;
            }
        }
        write_screen(lead_in, &mut writer)?;
        let end = recording.totals.duration;
        writer.event(end, Event::Tick).map_err(write_error)?;
        writer.finish().map_err(write_error)
    }
}

fn write_screen(emulator: Option<Emulator>, writer: &mut Writer<'_>) -> Result<()> {
    let Some((size, drawing)) = emulator.and_then(|emulator| emulator.redrawn()) else {
        return Ok(());
    };
    [Event::Resize(size), Event::Output(&drawing)]
        .into_iter()
        .try_for_each(|event| writer.event(Moment(0), event))
        .map_err(write_error)
}
