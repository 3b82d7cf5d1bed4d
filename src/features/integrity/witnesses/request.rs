//! The requests of tlog-witness: giving a witness a checkpoint, and fetching the one that it holds.

use chrono::Utc;

use super::failures;
use super::prove::split_tree;
use super::witness::Witness;
use crate::model::error::{Error, Result};
use crate::model::proof::add_checkpoint::{AddCheckpoint, parse_size};
use crate::model::proof::checkpoint::{Checkpoint, origin_of};
use crate::model::proof::cosignature::{Cosignature, WitnessKey, origin_hash};
use crate::model::proof::note::{Note, SecretKey};
use crate::model::proof::split::SplitTree;
use crate::model::text::{clip, visible};
use crate::model::verify::{CosignedCheckpoint, WitnessFailure};
use crate::operation::Context;
use crate::outbound::TextReply;

/// One request is the rule. A second follows a 409, and more only if another signer keeps winning.
const MAX_REQUESTS: usize = 4;
const MAX_QUOTED_CHARS: usize = 300;

pub enum Answer {
    Cosigned(Cosignature),
    /// It holds a later checkpoint than this one, of a size that the log has reached.
    Overtaken,
    Failed(WitnessFailure),
}

/// Gives one checkpoint to one witness.
pub struct Submission<'a> {
    context: &'a Context,
    witness: &'a Witness,
    note: &'a Note,
    checkpoint: Checkpoint,
    /// Signs the requests, which tells an auditty witness that they are no replay.
    log_key: Option<&'a SecretKey>,
    /// The best start for the next proof.
    pub tree: Option<SplitTree>,
}

impl<'a> Submission<'a> {
    pub fn new(
        context: &'a Context,
        witness: &'a Witness,
        note: &'a Note,
        log_key: Option<&'a SecretKey>,
    ) -> Result<Self> {
        let checkpoint = Checkpoint::of(note)
            .ok_or_else(|| Error::Tampered("the latest checkpoint is damaged".into()))?;
        Ok(Self {
            context,
            witness,
            note,
            checkpoint,
            log_key,
            tree: witness.tree.clone(),
        })
    }

    pub async fn send(&mut self) -> Result<Answer> {
        let Some(key) = self.witness.parsed_key() else {
            return Ok(Answer::Failed(failures::damaged_key()));
        };
        let size = self.checkpoint.size;
        // A witness answers `old 0` with what it holds, so that serves when nothing better does.
        let guess = self.tree.as_ref().map(SplitTree::old_size);
        let mut request = match guess.filter(|guess| *guess <= size) {
            Some(guess) => self.request_from(guess).await?.ok(),
            None => None,
        }
        .unwrap_or_else(|| self.request_without_proof(0));

        for _ in 0..MAX_REQUESTS {
            let old = request.old;
            let reply = match self.post(request).await {
                Ok(reply) => reply,
                Err(why) => return Ok(Answer::Failed(failures::unreachable(why))),
            };
            let held = match (reply.status, parse_size(reply.body.trim())) {
                (200, _) => return self.accept(&key, &reply.body).await,
                (409, Some(held)) if held != old => held,
                _ => return Ok(Answer::Failed(self.refusal(old, &reply))),
            };
            if held > size {
                return self.on_larger_checkpoint(held).await;
            }
            request = match self.request_from(held).await? {
                Ok(request) => request,
                Err(failure) => return Ok(Answer::Failed(failure)),
            };
        }
        let detail = "the size that it holds keeps changing".into();
        Ok(Answer::Failed(failures::unreachable(detail)))
    }

    fn request_without_proof(&self, old: u64) -> AddCheckpoint {
        AddCheckpoint {
            old,
            proof: Vec::new(),
            checkpoint: self.note.clone(),
        }
    }

    /// A proof that is sent is always true to our checkpoint, since a false one raises an alert.
    async fn request_from(&mut self, old: u64) -> Result<Result<AddCheckpoint, WitnessFailure>> {
        let request = self.request_without_proof(old);
        if old == 0 || old == self.checkpoint.size {
            return Ok(Ok(request));
        }
        let tree = split_tree(self.context, self.tree.as_ref(), old, &self.checkpoint).await?;
        Ok(tree.and_then(|tree| {
            let proof = tree.consistency_proof();
            let proof = proof.ok_or_else(|| failures::unprovable(tree.size()))?;
            self.tree = Some(tree);
            Ok(AddCheckpoint { proof, ..request })
        }))
    }

    async fn post(&self, mut request: AddCheckpoint) -> Result<TextReply, String> {
        if let Some(key) = self.log_key {
            request = request.signed(key, Utc::now().timestamp().max(0).unsigned_abs());
        }
        let url = format!("{}/add-checkpoint", self.witness.url);
        let outbound = &self.context.instance.outbound;
        outbound
            .exchange_text(&url, Some(request.to_string()))
            .await
    }

    async fn accept(&mut self, key: &WitnessKey, reply: &str) -> Result<Answer> {
        let Some(cosignature) = key.cosignature_in_reply(self.note, reply) else {
            let detail = format!("its answer has no valid cosignature by {}", key.label());
            return Ok(Answer::Failed(failures::wrong_answer(detail)));
        };
        // The next proof starts here. With no split, any tree that is known can be a start.
        let tree = split_tree(self.context, self.tree.as_ref(), 0, &self.checkpoint).await?;
        let whole = tree.ok().map(|tree| tree.whole_tree());
        self.tree = whole.and_then(|whole| SplitTree::after(whole, self.checkpoint.size));
        Ok(Answer::Cosigned(cosignature))
    }

    async fn on_larger_checkpoint(&self, held: u64) -> Result<Answer> {
        let last = self.context.store.snapshot(&self.context.org).await?;
        let last = last.close().await?;
        if held <= last.0.max(0).unsigned_abs() {
            return Ok(Answer::Overtaken);
        }
        // It must refuse this. But it then knows that the log is shorter, and can raise an alert.
        if let Err(why) = self.post(self.request_without_proof(held)).await {
            tracing::warn!(witness = %self.witness.name, %why, "cannot show it the shorter log");
        }
        let detail = format!("it holds the log through #{held}, but the log ends at #{last}");
        let failure = failures::conflict(&self.context.org.log, detail);
        Ok(Answer::Failed(failure))
    }

    fn refusal(&self, old: u64, reply: &TextReply) -> WitnessFailure {
        let log = &self.context.org.log;
        let log_key = self.log_key.map(|key| key.public().to_string());
        let answered = answer_in_words(reply);
        let is_same_size = old == self.checkpoint.size;
        match reply.status {
            // Version 1.0 of the protocol answers 409 to another root of the same size.
            status @ (409 | 422) if old > 0 && (status == 422 || is_same_size) => {
                failures::conflict(log, format!("it holds another history through #{old}"))
            }
            403 => {
                let detail = "it does not trust this log's key (it answered 403)".into();
                failures::not_allowed(log, log_key, detail)
            }
            404 => {
                let detail = "it does not know this log (it answered 404)".into();
                failures::not_allowed(log, log_key, detail)
            }
            408 | 429 | 500.. => failures::unreachable(answered),
            _ => failures::wrong_answer(answered),
        }
    }
}

/// The status, and the start of the body.
fn answer_in_words(reply: &TextReply) -> String {
    match reply.body.lines().next().map(str::trim) {
        None | Some("") => format!("it answered {}", reply.status),
        Some(line) => {
            let quoted = clip(line, MAX_QUOTED_CHARS);
            format!("it answered {}: {}", reply.status, visible(&quoted))
        }
    }
}

/// The checkpoint that the witness at `url` says it holds. Not every witness offers this.
pub async fn fetch_held(
    context: &Context,
    url: &str,
    key: &WitnessKey,
) -> Result<CosignedCheckpoint, String> {
    let hash = origin_hash(&origin_of(&context.org.log));
    let url = format!("{url}/{hash}/checkpoint");
    let reply = context.instance.outbound.exchange_text(&url, None).await?;
    if reply.status != 200 {
        return Err(answer_in_words(&reply));
    }
    CosignedCheckpoint::of(&reply.body.parse::<Note>()?, key)
        .ok_or_else(|| "its answer has no valid cosignature".into())
}
