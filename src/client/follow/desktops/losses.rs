//! Sealing the recordings whose file was deleted, truncated or replaced, and logging the loss.

use std::path::Path;
use std::time::{Duration, Instant};

use super::{Watcher, describe_folder};
use crate::features::recordings::{AppendDesktop, DesktopEnd};
use crate::model::blob::Blob;
use crate::model::error::Result;
use crate::model::source::GapCause;

/// How long a recording waits for a file to continue it. A copy is briefly short, or missing, while
/// it is written anew.
pub const GRACE: Duration = Duration::from_secs(3);

impl Watcher<'_> {
    pub(super) fn expect_losses(&mut self) {
        self.find_losses_at = Some(Instant::now() + GRACE);
    }

    /// Every file must have been examined first.
    pub(super) async fn seal_lost_recordings(&mut self) -> Result<()> {
        self.find_losses_at = None;
        let folder = self.folder;
        for known in describe_folder(folder.following, &folder.origin)
            .await?
            .open
        {
            if self.is_sending(&known.id) {
                continue;
            }
            let path = Path::new(known.path.as_deref().unwrap_or_default());
            if self.unreadable.iter().any(|it| path.starts_with(it)) {
                // It may come back.
                self.expect_losses();
                continue;
            }
            let fate = if path.exists() {
                "truncated or replaced"
            } else {
                "deleted"
            };
            let message = format!(
                "{} was {fate} before its end was read, so {} ends after {} bytes",
                path.display(),
                known.id,
                known.stored.length
            );
            folder.log_gap(GapCause::Gone, message).await?;
            let end = AppendDesktop {
                id: known.id,
                opening: known.opening,
                after: known.stored,
                bytes: Blob(Vec::new()),
                is_locked: false,
                end: Some(DesktopEnd::Lost),
            };
            if folder.append(end).await?.is_none() {
                self.expect_losses();
            }
        }
        Ok(())
    }
}
