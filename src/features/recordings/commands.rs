//! The `shell.command` entries. They are appended in the transaction that stores the output which
//! they were read from, so each is logged exactly once, whichever sender gets there.

use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::duplicate::DupKeys;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::recording::RecordingInfo;
use crate::model::recording::command::{ACTION, FINGERPRINT, all_commands, fingerprint_of};
use crate::operation::{Context, resource};
use crate::replay::caches::FoundCommand;
use crate::storage::LockedChain;

const COMMANDS_PER_APPEND: usize = 4096;

/// The commands of one recording, to be logged.
#[derive(Default)]
pub struct NewCommands {
    pub found: Vec<FoundCommand>,
    /// They are imported history, which sets off no webhook or rule.
    pub is_history: bool,
}

impl NewCommands {
    pub async fn append(
        &self,
        context: &Context,
        chain: &mut LockedChain,
        about: &RecordingInfo,
    ) -> Result<()> {
        if self.found.is_empty() {
            return Ok(());
        }
        let redactor = chain.policy().await?.redactor()?;
        let via = Via {
            quiet: self.is_history,
            ..context.caller.via("record")
        };
        let mut keys = DupKeys::new(context.org.dup_salt);
        for batch in self.found.chunks(COMMANDS_PER_APPEND) {
            let mut drafts = Vec::new();
            for found in batch {
                let mut text = found.command.text.clone();
                redactor.redact_text(&mut text);
                let fingerprint = fingerprint_of(keys.fingerprint(&Json::string(&text)));
                let entry = entry_of(about, found, &text, &fingerprint);
                // The key keeps an erased command out, if its spool is ever sent again.
                let place = keys.fingerprint(&Json::Array(vec![
                    Json::string(ACTION),
                    Json::string(&about.id),
                    Json::number(found.output_offset),
                ]));
                let key = keys.key(place, false, entry.time);
                drafts.push(Draft::new(entry, key, &redactor));
            }
            chain.append(drafts, &via).await?;
        }
        Ok(())
    }
}

fn entry_of<'a>(
    about: &'a RecordingInfo,
    found: &'a FoundCommand,
    text: &'a str,
    fingerprint: &'a str,
) -> Entry<'a> {
    let command = &found.command;
    let metadata = Json::object([
        ("inferred", Json::Bool(command.is_inferred)),
        ("prompt", Json::string(&command.prompt)),
        ("offset", Json::number(command.at.0 / 1_000_000)),
        (FINGERPRINT, Json::string(fingerprint)),
    ]);
    let details = [
        // The screen does not show whether it succeeded.
        ("outcome", Json::string("unknown")),
        resource("recording", &about.id),
        ("session", Json::string(&about.id)),
        ("host", about.host.as_deref().into()),
        ("ip", about.ip.as_deref().into()),
        ("message", Json::string(text)),
        ("metadata", metadata),
    ];
    let mut entry = Entry::own(ACTION, about.user.as_deref().unwrap_or_default(), details);
    if let (None, Json::Object(members)) = (&about.user, &mut entry.fields) {
        members.retain(|(key, _)| key != "actor");
    }
    entry.at(about.time_at(command.at))
}

/// A query for the commands of one recording.
pub fn commands_of(id: &str) -> Query {
    all_commands().and(Query::field_is("session", [id]))
}
