//! The recording that one dashboard has open.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::grep::{self, TakeHit};
use super::reel::Reel;
use super::{Frame, Playback, Timeline, timeline};
use crate::domain::blob::Blob;
use crate::domain::error::{Error, Result};
use crate::domain::recording::Moment;
use crate::formats::recordings::RecordingFile;
use crate::service::Service;

#[derive(Clone, Default)]
pub struct Viewer(Arc<Mutex<Option<Playback>>>);

/// Where a screen is being saved to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Saving {
    pub destination: String,
    pub wants_png: bool,
}

fn not_open() -> Error {
    Error::input("no recording is open")
}

impl Viewer {
    /// Plays a file, with no database. Reading it blocks. Also returns its warnings.
    pub fn of_file(file: &RecordingFile) -> Result<(Self, Vec<String>)> {
        let (reel, warnings) = Reel::of_file(file)?;
        Ok((Self(Arc::new(Some(Playback::new(reel)).into())), warnings))
    }

    pub async fn frame(&self, at: Moment) -> Result<Frame> {
        self.0.lock().await.as_mut().ok_or_else(not_open)?.frame(at).await
    }

    /// With `saving`, also the bytes of the file to write.
    pub async fn screen(
        &self,
        at: Moment,
        saving: Option<Saving>,
    ) -> Result<(Frame, Option<Blob>)> {
        self.0.lock().await.as_mut().ok_or_else(not_open)?.screen(at, saving).await
    }

    /// A copy, for work that is slow: frames must not wait for it.
    async fn reel(&self) -> Result<Reel> {
        Ok(self.0.lock().await.as_ref().ok_or_else(not_open)?.reel.clone())
    }

    pub async fn timeline(&self) -> Result<Timeline> {
        timeline::of(&self.reel().await?).await
    }

    pub async fn find(&self, text: &str, take: &mut impl TakeHit) -> Result<()> {
        grep::search(&self.reel().await?, &grep::wanted(text)?, take).await.map(drop)
    }
}

impl Service {
    /// The same, with no recording open.
    pub fn with_own_viewer(self) -> Self {
        Self { viewer: Viewer::default(), ..self }
    }

    /// Opens the recording, which is logged, unless it is open and this is not `anew`.
    pub async fn viewer_of(&self, id: &str, anew: bool) -> Result<&Viewer> {
        let mut open = self.viewer.0.lock().await;
        let about = open.as_ref().map(|playback| &playback.reel.recording.about);
        if anew
            || !about
                .is_some_and(|about| about.id == id && self.may_see_host(about.host.as_deref()))
        {
            // The playback keeps a service, which must not keep it in turn.
            *open = Some(self.clone().with_own_viewer().view_recording(id).await?);
        }
        Ok(&self.viewer)
    }
}
