//! What the dashboard can ask about recordings.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::grep::{self, TakeHit};
use super::reel::Reel;
use super::{Frame, Hit, Playback, RecordingExport, RecordingFilter, Sessions, Timeline, timeline};
use crate::domain::chain::Seq;
use crate::domain::error::{Error, Result};
use crate::domain::recording::{Moment, Recording};
use crate::formats::recordings::RecordingFile;
use crate::service::page::Pace;
use crate::service::{Destination, Reply, Service, go_on_if};

pub const MOST_LISTED: usize = 2000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum RecordingRequest {
    List(RecordingFilter),
    SessionsOf(Seq),
    Grep {
        text: String,
        filter: RecordingFilter,
    },
    Import(RecordingFile),
    Export(RecordingExport),
    /// Begins viewing, which is logged. `Viewing` then refers to this recording.
    Open {
        id: String,
        at: Moment,
    },
    Viewing(Viewing),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Viewing {
    Frame(Moment),
    Timeline,
    Find(String),
    SaveScreen(Moment, Destination),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum RecordingReply {
    List(Vec<Recording>),
    Sessions(Sessions),
    Hits { hits: Vec<Hit>, alarms: Vec<String>, is_final: bool },
    Frame(Box<Frame>),
    Timeline(Timeline),
}

/// The recording that one dashboard has open.
#[derive(Clone, Default)]
pub struct Viewer(Arc<Mutex<Option<Playback>>>);

impl Viewer {
    /// Plays a file, with no database. Reading it blocks. Also returns its warnings.
    pub fn of_file(file: &RecordingFile) -> Result<(Self, Vec<String>)> {
        let (reel, warnings) = Reel::of_file(file)?;
        Ok((Self(Arc::new(Some(Playback::new(reel)).into())), warnings))
    }

    pub async fn answer(
        &self,
        request: Viewing,
        interim: &(impl Fn(Reply) + Sync),
    ) -> Result<Reply> {
        let mut open = self.0.lock().await;
        let playback = open.as_mut().ok_or_else(|| Error::input("no recording is open"))?;
        let reel = match request {
            Viewing::Frame(at) => {
                return Ok(RecordingReply::Frame(playback.frame(at).await?.into()).into());
            }
            Viewing::SaveScreen(at, destination) => {
                return playback
                    .save_screen(at, &destination)
                    .await
                    .map(|_| Reply::Done(format!("Saved {destination}")));
            }
            Viewing::Timeline | Viewing::Find(_) => playback.reel.clone(),
        };
        // These two are slow, and frames must not wait for them.
        drop(open);
        let Viewing::Find(text) = request else {
            return Ok(RecordingReply::Timeline(timeline::of(&reel).await?).into());
        };
        let mut found = Found::default();
        let _ = grep::search(&reel, &grep::wanted(&text)?, &mut found.collector(interim)).await?;
        Ok(found.reply(true))
    }
}

#[derive(Default)]
struct Found {
    hits: Vec<Hit>,
    alarms: Vec<String>,
}

impl Found {
    fn reply(&self, is_final: bool) -> Reply {
        RecordingReply::Hits { hits: self.hits.clone(), alarms: self.alarms.clone(), is_final }
            .into()
    }

    fn collector(&mut self, interim: &(impl Fn(Reply) + Sync)) -> impl TakeHit {
        let mut pace = Pace::start();
        move |hit: Result<Hit, String>| {
            match hit {
                Ok(hit) => self.hits.push(hit),
                Err(alarm) => self.alarms.push(alarm),
            }
            if pace.is_due() {
                interim(self.reply(false));
            }
            go_on_if(self.hits.len() < MOST_LISTED)
        }
    }
}

impl From<RecordingReply> for Reply {
    fn from(reply: RecordingReply) -> Self {
        Self::Recordings(reply)
    }
}

impl Service {
    pub(in crate::service) async fn answer_about_recordings(
        &self,
        request: RecordingRequest,
        interim: &(impl Fn(Reply) + Sync),
    ) -> Result<Reply> {
        Ok(match request {
            RecordingRequest::List(filter) => {
                RecordingReply::List(self.recordings(&filter, MOST_LISTED).await?).into()
            }
            RecordingRequest::SessionsOf(seq) => {
                RecordingReply::Sessions(self.sessions_of(seq).await?).into()
            }
            RecordingRequest::Grep { text, filter } => {
                let mut found = Found::default();
                self.grep_recordings(&text, None, &filter, &mut found.collector(interim)).await?;
                found.reply(true)
            }
            RecordingRequest::Import(file) => {
                let imported = self.import_recording(file, &|_| {}).await?;
                Reply::Done(
                    [imported.headline()]
                        .into_iter()
                        .chain(imported.warnings)
                        .collect::<Vec<_>>()
                        .join("; "),
                )
            }
            RecordingRequest::Export(request) => {
                self.export_recording(&request).await?;
                Reply::Done(format!("Exported {} to {}", request.id, request.destination))
            }
            RecordingRequest::Open { id, at } => {
                *self.viewer.0.lock().await = Some(self.view_recording(&id).await?);
                self.viewer.answer(Viewing::Frame(at), interim).await?
            }
            RecordingRequest::Viewing(request) => self.viewer.answer(request, interim).await?,
        })
    }
}
