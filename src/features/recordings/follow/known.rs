//! Telling a follower which files are stored already, and how far.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::features::recordings::sql::desktop_files::DesktopFile;
use crate::formats::recordings::frames::{FileDigest, Prefix};
use crate::model::access::{Bearer, Permission};
use crate::model::error::Result;
use crate::model::recording::Recording;
use crate::operation::{Context, Operation, Spec};

/// A file that is stored, wholly or in part.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct KnownDesktop {
    pub id: String,
    pub opening: FileDigest,
    pub stored: Prefix,
    pub state: KnownState,
    /// Whether the caller sent it, and so may add to it.
    pub is_own: bool,
    /// Whether it was stored from the path that was asked about.
    pub is_same_path: bool,
    /// Where it was stored from. Only its sender is told.
    pub path: Option<String>,
    pub was_locked: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KnownState {
    Open,
    Sealed,
    /// Purged or erased.
    Removed,
}

/// Lists the stored files that begin with a frame, the longest first.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct FindDesktops {
    /// The SHA-256 of 32 zero bytes and that frame.
    pub opening: FileDigest,
    pub path: String,
}

impl Operation for FindDesktops {
    type Output = Vec<KnownDesktop>;
    const SPEC: Spec = Spec::ingest("find_desktops", &[Permission::Record]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        context.refuse_import_over_socket()?;
        let path = salted_digest(context, &self.path);
        let files = visible_files(context, self.opening).await?;
        let describe = |(file, recording): (DesktopFile, Option<Recording>)| KnownDesktop {
            is_same_path: file.path == path,
            ..describe(context, file, recording)
        };
        Ok(files.into_iter().map(describe).collect())
    }
}

/// What is known of a followed folder.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DesktopFolder {
    /// Whether guacd's lock has ever been seen on a file in it.
    pub shows_locks: bool,
    /// The caller's recordings from it that are not sealed.
    pub open: Vec<KnownDesktop>,
}

/// Describes a followed folder.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetDesktopFolder {
    /// `HOST:PATH`.
    pub folder: String,
}

impl Operation for GetDesktopFolder {
    type Output = DesktopFolder;
    const SPEC: Spec = Spec::ingest("desktop_folder", &[Permission::Record]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        context.refuse_import_over_socket()?;
        let Context { store, org, .. } = context;
        let folder = salted_digest(context, &self.folder);
        let mut open = Vec::new();
        for (id, opening) in store.open_desktop_files(org, folder).await? {
            for (file, recording) in visible_files(context, opening).await? {
                if file.recording == id && is_own(context, &file) {
                    open.push(describe(context, file, recording));
                }
            }
        }
        Ok(DesktopFolder {
            shows_locks: store.has_seen_lock_in(org, folder).await?,
            open,
        })
    }
}

/// The files with this first frame, each with its recording unless that was removed. Those of hosts
/// that the caller may not see are left out.
pub async fn visible_files(
    context: &Context,
    opening: FileDigest,
) -> Result<Vec<(DesktopFile, Option<Recording>)>> {
    let Context { store, org, .. } = context;
    let mut visible = Vec::new();
    for file in store.desktop_files(org, opening).await? {
        let stored = store.recording(org, &file.recording).await?;
        let recording = stored.map(|stored| stored.recording);
        let is_visible = |it: &Recording| context.may_see_host(it.about.host.as_deref());
        if recording.as_ref().is_none_or(is_visible) {
            visible.push((file, recording));
        }
    }
    Ok(visible)
}

fn describe(context: &Context, file: DesktopFile, recording: Option<Recording>) -> KnownDesktop {
    let is_own = is_own(context, &file);
    let state = match &recording {
        None => KnownState::Removed,
        Some(recording) if recording.state.is_sealed() => KnownState::Sealed,
        Some(_) => KnownState::Open,
    };
    let path = recording.and_then(|recording| recording.about.source_path);
    KnownDesktop {
        id: file.recording,
        opening: file.opening,
        stored: file.stored,
        state,
        is_own,
        is_same_path: false,
        path: path.filter(|_| is_own),
        was_locked: file.was_locked,
    }
}

/// The caller's token. None for one who holds the database itself.
pub fn owner(context: &Context) -> Option<String> {
    context.caller.bearer().map(Bearer::key)
}

pub fn is_own(context: &Context, file: &DesktopFile) -> bool {
    owner(context).is_none_or(|owner| file.owner == Some(owner))
}

/// A path may hold a person's name, so only this is kept of it.
pub fn salted_digest(context: &Context, text: &str) -> FileDigest {
    let digest = Sha256::new().chain_update(context.org.dup_salt.0);
    digest.chain_update(text).finalize().into()
}
