//! A witness as it is stored.

use url::Url;

use super::failures;
use crate::model::chain::{LogId, Seq};
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::note::Note;
use crate::model::proof::split::SplitTree;
use crate::model::time::Micros;
use crate::model::validation::check_length;
use crate::model::verify::{CosignedCheckpoint, WitnessFailure, WitnessStatus};
use crate::operation::{Context, resource};

const MAX_URL_CHARS: usize = 1000;

/// A row of the database, so none of it is trusted.
#[derive(Debug, Clone, Default)]
pub struct Witness {
    pub name: String,
    /// What comes before `/add-checkpoint`.
    pub url: String,
    pub key: String,
    /// The last checkpoint that it cosigned, with its line.
    pub cosigned: Option<String>,
    /// The log's tree, split at the size that the witness is thought to hold.
    pub tree: Option<SplitTree>,
    pub asked_at: Option<Micros>,
    pub asked_size: Option<Seq>,
    pub failure: Option<WitnessFailure>,
}

impl Witness {
    pub fn parsed_key(&self) -> Option<WitnessKey> {
        self.key.parse().ok()
    }

    pub fn cosigned_note(&self) -> Option<Note> {
        self.cosigned.as_ref()?.parse().ok()
    }

    /// The stored checkpoint, if its cosignature is valid.
    pub fn cosigned_checkpoint(&self) -> Option<CosignedCheckpoint> {
        CosignedCheckpoint::of(&self.cosigned_note()?, &self.parsed_key()?)
    }

    /// Checks the stored cosignature, for the log that ends at `last`.
    pub fn status(&self, log: &LogId, last: Seq) -> WitnessStatus {
        let cosigned = self.cosigned_checkpoint();
        let found = match &cosigned {
            Some(cosigned) => cosigned
                .misfit(log, last)
                .map(|misfit| failures::conflict(log, misfit)),
            None if self.parsed_key().is_none() => Some(failures::damaged_key()),
            None => self.cosigned.as_ref().map(|_| failures::damaged_note()),
        };
        WitnessStatus {
            name: self.name.clone(),
            url: self.url.clone(),
            key: self.key.clone(),
            vouched: cosigned
                .filter(|_| found.is_none())
                .map(|cosigned| cosigned.vouched()),
            asked_at: self.asked_at,
            failure: found
                .into_iter()
                .chain(self.failure.clone())
                .max_by_key(|failure| failure.kind),
        }
    }

    /// For the entries that log a change to it.
    pub fn entry_details(&self) -> Vec<(&str, Json<'_>)> {
        let metadata = Json::object([
            ("url", Json::string(&self.url)),
            ("key", Json::string(&self.key)),
        ]);
        vec![resource("witness", &self.name), ("metadata", metadata)]
    }
}

/// A witness's URL prefix, with no slash at its end. Fails if the config does not allow it.
pub fn check_url(context: &Context, typed: &str) -> Result<String> {
    let url = parse_url(typed)?;
    let allowed = context.instance.outbound.check_url(&url);
    allowed.map_err(|why| Error::field("url", why))?;
    let prefix = url.as_str().trim_end_matches('/');
    Ok(prefix.trim_end_matches("/add-checkpoint").into())
}

fn parse_url(typed: &str) -> Result<Url> {
    let url = Url::parse(&check_length("url", typed, MAX_URL_CHARS)?)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| Error::field("url", "write it like https://witness.example.com/witness"))?;
    // It is shown and logged, so it must hold no secret.
    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login || url.query().is_some() || url.fragment().is_some() {
        let advice = "give only what comes before /add-checkpoint, with no password or query";
        return Err(Error::field("url", advice));
    }
    Ok(url)
}
