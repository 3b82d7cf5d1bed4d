//! Starting to follow files.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::claim::{Claim, Follower, token_holder};
use super::entries::{host_entries, take_filtered_entry};
use super::heartbeat::Presence;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::source::{Bookmark, Followed};
use crate::model::text::clip;
use crate::model::validation::check_length;
use crate::operation::{Context, Operation, Spec};

pub const MAX_FOLLOWED_FILES: usize = 1024;

/// The paths that a follower wants to claim.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ClaimRequest {
    pub paths: Vec<String>,
    /// Skip the paths that have never been followed.
    pub only_known: bool,
    /// The paths are folders of guacd's recordings.
    #[serde(default)]
    pub is_desktop_folder: bool,
}

/// A new claim, and where to resume reading its file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Claimed {
    pub claim: Claim,
    pub bookmark: Option<Bookmark>,
}

/// Claims files for a follower, taking them over from any earlier one, and says how far each is
/// stored.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct BeginFollowing {
    pub follower: Follower,
    pub request: ClaimRequest,
}

impl Operation for BeginFollowing {
    type Output = Vec<Claimed>;
    const SPEC: Spec = Spec::change("begin_following", &[Permission::Write]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { follower, request } = self;
        context.host_limit().check_write(Some(&follower.host))?;
        context.refuse_import_over_socket()?;
        context.parse_query(&follower.filter).await?;
        if request.paths.len() > MAX_FOLLOWED_FILES {
            return Err(Error::TooLarge(format!(
                "one process can follow {MAX_FOLLOWED_FILES} files"
            )));
        }
        let origins = request
            .paths
            .iter()
            .map(|path| check_length("file", &follower.origin(path), 600))
            .collect::<Result<Vec<_>>>()?;
        let mut transaction = context.store.begin(&context.org).await?;
        let mut earlier = transaction.followed(Some(&origins)).await?;
        let (now, _) = transaction.clock_and_start().await?;
        let mut files = Vec::new();
        let mut claims = Vec::new();
        for (path, origin) in request.paths.iter().zip(origins) {
            let known = earlier.iter().find(|file| file.origin == origin);
            if known.is_none() && request.only_known {
                continue;
            }
            // Another token's bookmark is not used, or that token could make this one skip records.
            let own = known.filter(|file| file.owner == token_holder(context));
            let bookmark = own.and_then(|file| file.bookmark.clone());
            // A pipe has no bookmark: what it brings next has nothing to do with its last record.
            let resumed = own.filter(|file| file.bookmark.is_some());
            let reader = resumed.map(|file| file.reader).unwrap_or_default();
            // Never before the earlier claim, even if the clock was set back.
            let claimed_at = known.map_or(now, |file| now.max(file.claimed_at));
            files.push(Followed {
                origin,
                host: clip(&follower.host, 255).into(),
                follower: follower.id,
                owner: token_holder(context),
                claimed_at,
                bookmark: bookmark.clone(),
                reader,
                seen_at: now,
                is_online: true,
                is_desktop_folder: request.is_desktop_folder,
                filter: follower.filter.clone(),
                ..Followed::default()
            });
            claims.push(Claimed {
                claim: Claim {
                    path: path.clone(),
                    claimed_at,
                    batch: 0,
                },
                bookmark,
            });
        }
        transaction.save_followed(&files).await?;
        let mut entries: Vec<_> = earlier.iter_mut().filter_map(take_filtered_entry).collect();
        let online = Presence::Following;
        let were_offline = earlier.iter().filter(|file| !file.is_online);
        entries.extend(host_entries(
            online.action(),
            online.message(),
            were_offline,
        ));
        context.commit_with_entries(transaction, entries).await?;
        Ok(claims)
    }
}
