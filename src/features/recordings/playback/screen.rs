//! Printing or saving one moment of a recording. Saving is logged as an export.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::player::{Frame, Playback};
use super::viewer::viewer_of;
use crate::features::recordings::chunks::reader::ChunkReader;
use crate::features::recordings::entries::log_access;
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::recording::Moment;
use crate::model::text::clip;
use crate::operation::{Context, Operation, Spec};
use crate::replay::picture::Picture;

/// Where a screen is being saved to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ScreenDestination {
    /// The file's name, for the log.
    pub destination: String,
    /// Fail unless the screen can be saved as a PNG. Only a desktop's can.
    pub wants_png: bool,
}

/// Renders a recording at one moment, to print or save.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportScreen {
    pub id: String,
    pub at: Moment,
    /// If set, the export is logged, and the output includes the file's bytes.
    pub saving: Option<ScreenDestination>,
}

impl Operation for ExportScreen {
    type Output = (Frame, Option<Blob>);
    const SPEC: Spec = Spec::change("screen", &[Permission::Watch]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let viewer = viewer_of(context, &self.id).await?;
        viewer.screen(self.at, self.saving).await
    }
}

/// Saves a screen for another feature's export. Nobody plays the recording, so no viewing is logged.
pub async fn save_screen(
    context: &Context,
    id: &str,
    at: Moment,
    saving: ScreenDestination,
) -> Result<(Frame, Option<Blob>)> {
    context.require(&[Permission::Watch])?;
    let mut playback = Playback::new(ChunkReader::stored(context, id).await?);
    playback.screen(at, Some(saving)).await
}

impl Playback {
    /// The screen at one moment. Fails if it may have been tampered with. With `saving`, also
    /// returns the bytes of a file: PNG for a desktop, text for a terminal.
    pub async fn screen(
        &mut self,
        at: Moment,
        saving: Option<ScreenDestination>,
    ) -> Result<(Frame, Option<Blob>)> {
        let frame = self.frame(at).await?;
        if let Some(alarm) = &frame.alarm {
            return Err(self.reader.tampered_error(alarm));
        }
        let Some(ScreenDestination {
            destination,
            wants_png,
        }) = saving
        else {
            return Ok((frame, None));
        };
        let bytes = match &frame.picture {
            Picture::Pixels(pixels) => pixels.to_png()?,
            Picture::Text(_) if wants_png => {
                return Err(Error::input(
                    "only a desktop has pixels; a terminal's screen is saved as text",
                ));
            }
            Picture::Text(screen) => (screen.lines().join("\n") + "\n").into_bytes(),
        };
        if let Some(context) = self.reader.context() {
            let metadata = Json::object([
                ("format", Json::string("screen")),
                ("at", Json::number(frame.at.seconds())),
                ("output", Json::string(clip(&destination, 4096))),
            ]);
            log_access(
                context,
                "recording.exported",
                Some(&frame.recording.about.id),
                metadata,
            )
            .await?;
        }
        Ok((frame, Some(Blob(bytes))))
    }
}
