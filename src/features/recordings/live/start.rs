//! Starting a recording, which happens when its sender first mentions it.

use crate::features::recordings::entries::SessionEntry;
use crate::features::recordings::redaction::redact_info;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::model::access::Bearer;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::recording::seal::Salt;
use crate::model::recording::{Recording, RecordingInfo, RecordingKind};
use crate::model::text::clip;
use crate::operation::{Context, resource};
use crate::storage::Transaction;

/// Returns the recording's row, if it is the caller's. The first call creates it and logs its
/// start.
pub async fn open_own_recording(
    context: &Context,
    about: &RecordingInfo,
) -> Result<StoredRecording> {
    let about = &checked_info(context, about)?;
    let owner = context.caller.bearer().map(Bearer::key);
    if let Some(stored) = context.store.recording(&context.org, &about.id).await? {
        let is_own = owner.is_none() || stored.owner == owner;
        if is_own && stored.recording.about.kind == RecordingKind::Desktop {
            return Err(Error::input("that recording is of a desktop"));
        }
        return is_own
            .then_some(stored)
            .ok_or_else(|| Error::Denied("that recording is somebody else's".into()));
    }
    let recording = Recording {
        about: redact_info(context, about.clone()).await?,
        ..Recording::default()
    };
    let stored = StoredRecording {
        owner,
        ..StoredRecording::new(recording, Salt(rand::random()), None)
    };
    let mut transaction = context.store.begin(&context.org).await?;
    if transaction.lock_recording(&about.id).await?.is_some() {
        return Err(Error::unavailable(
            "another sender has just begun that recording",
        ));
    }
    transaction.put_recording(&stored, None).await?;
    commit_started(context, transaction, about).await?;
    Ok(stored)
}

/// Logs that a session has started, and commits.
pub async fn commit_started(
    context: &Context,
    transaction: Transaction,
    about: &RecordingInfo,
) -> Result<()> {
    let details = vec![
        resource("recording", &about.id),
        ("session", Json::string(&about.id)),
        (
            "metadata",
            Json::object([("shell", about.shell.as_deref().into())]),
        ),
    ];
    let chain = transaction.lock_chain().await?;
    let entry = SessionEntry {
        action: "session.started",
        about,
        time: about.started_at,
        details,
    };
    entry.commit(context, chain).await
}

/// The sender's description of its session, checked and cut to size. Over the local socket, the
/// user and the host are replaced by what we know.
pub fn checked_info(context: &Context, about: &RecordingInfo) -> Result<RecordingInfo> {
    let is_id = about
        .id
        .strip_prefix("r-")
        .is_some_and(|rest| rest.len() == 12 && rest.bytes().all(|byte| byte.is_ascii_hexdigit()));
    if !is_id {
        return Err(Error::input("that is not a recording's id"));
    }
    let mut about = RecordingInfo {
        kind: RecordingKind::Terminal,
        format: "auditty".into(),
        source_path: None,
        ..about.clone()
    };
    if let Some(user) = context.socket_user() {
        about.user = Some(user.into());
        let host = nix::unistd::gethostname().map_err(Error::unavailable)?;
        about.host = Some(host.to_string_lossy().into_owned());
    }
    clip_texts(&mut about);
    Ok(about)
}

/// The sender chooses these texts, so their length needs a limit.
pub fn clip_texts(about: &mut RecordingInfo) {
    let texts = [
        &mut about.host,
        &mut about.user,
        &mut about.shell,
        &mut about.command,
        &mut about.title,
        &mut about.ip,
        &mut about.source_path,
    ];
    texts
        .into_iter()
        .flatten()
        .for_each(|text| *text = clip(text, 200_000).into_owned());
}
