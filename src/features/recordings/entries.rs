//! The log's entries about recordings and their sessions.

use crate::model::draft::Draft;
use crate::model::duplicate::DupKeys;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::recording::RecordingInfo;
use crate::model::time::{Time, rfc3339};
use crate::operation::{Context, resource};
use crate::storage::LockedChain;

/// An entry about something that happened in a session. It may reach the log much later.
pub struct SessionEntry<'a> {
    pub action: &'a str,
    pub about: &'a RecordingInfo,
    /// When it happened.
    pub time: Time,
    pub details: Vec<(&'a str, Json<'a>)>,
}

impl SessionEntry<'_> {
    /// Appends the entry and commits. If it is sent twice, it is stored once.
    pub async fn commit(self, context: &Context, mut chain: LockedChain) -> Result<()> {
        let Self {
            action,
            about,
            time,
            details,
        } = self;
        let user = about.user.as_deref().unwrap_or(&context.caller.user);
        let entry = Entry::own(
            action,
            user,
            session_fields(about).into_iter().chain(details),
        )
        .at(time);
        let mut keys = DupKeys::new(context.org.dup_salt);
        let fingerprint = keys.fingerprint(&Json::Array(vec![
            Json::string(action),
            Json::string(&about.id),
            Json::string(rfc3339(time)),
        ]));
        let draft = Draft::new(
            entry,
            keys.key(fingerprint, true, Some(time)),
            &chain.policy().await?.redactor()?,
        );
        chain
            .append(vec![draft], &context.caller.via("record"))
            .await?;
        chain.commit().await
    }
}

/// The fields that say whose session an entry is about.
fn session_fields(about: &RecordingInfo) -> Vec<(&str, Json<'_>)> {
    vec![
        ("host", about.host.as_deref().into()),
        ("ip", about.ip.as_deref().into()),
        ("message", about.command.as_deref().into()),
    ]
}

/// Logs that someone looked at a recording, or at all of them.
pub async fn log_access(
    context: &Context,
    action: &str,
    id: Option<&str>,
    metadata: Json<'_>,
) -> Result<()> {
    let details = id
        .map(|id| resource("recording", id))
        .into_iter()
        .chain([("metadata", metadata)])
        .collect();

    let chain = context.store.lock_chain(&context.org).await?;
    context.commit_with_entry(chain, action, details).await
}
