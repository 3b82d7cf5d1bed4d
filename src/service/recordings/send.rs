//! Sending the spool to the database. Any process may do it, any number of times: each pass goes
//! on from what the database already has.

use std::time::{Duration, Instant};

use super::spool::{Purpose, Spool, Spooled, Ticket};
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::recording::chunk::{events, whole_events};
use crate::domain::recording::seal::{Listed, Part, Salt, write_manifest};
use crate::domain::recording::{About, Kind, Recording, State};
use crate::domain::time::Time;
use crate::replay::Machine;
use crate::replay::caches::Indexer;
use crate::service::log::resource;
use crate::service::{Caller, Database, Service};
use crate::store::{Fetched, Packed, StoredRecording};

const CHUNKS_PER_COMMIT: usize = 16;
/// This bounds how far a live view lags.
const POLL: Duration = Duration::from_millis(150);
const HEARTBEAT: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(1);
/// After this, a finished session is left for the next command to send.
const GIVE_UP_AFTER: Duration = Duration::from_secs(600);

impl Spooled {
    /// Sends the session as it grows, until it is sealed. Returns the service, if it needed one.
    pub async fn follow(&self, database: Database, caller: Caller) -> Result<Option<Service>> {
        let mut service = None;
        let (mut sent, mut last_pass, mut last_alive) = (None, Instant::now(), Instant::now());
        while !self.is_gone() {
            let state = (self.is_being_recorded(), self.chunks().pop());
            if state.0 {
                last_alive = Instant::now();
            }
            if !state.0 || Some(state) != sent || last_pass.elapsed() > HEARTBEAT {
                let pass = async {
                    let service = match &service {
                        Some(service) => service,
                        None => service.insert(
                            Service::open(database.clone(), &self.ticket.org, caller.clone())
                                .await?,
                        ),
                    };
                    service.send_session(self).await
                };
                let result = pass.await;
                self.set_stuck(result.is_err());
                match result {
                    Ok(()) => (sent, last_pass) = (Some(state), Instant::now()),
                    Err(error) if last_alive.elapsed() > GIVE_UP_AFTER => return Err(error),
                    Err(_) => tokio::time::sleep(RETRY).await,
                }
            }
            if !self.is_gone() {
                // The recorder waits for its last pass, so its end is noticed sooner than its output.
                let until = Instant::now() + POLL;
                while Instant::now() < until && state.0 == self.is_being_recorded() {
                    tokio::time::sleep(POLL / 6).await;
                }
            }
        }
        Ok(service)
    }
}

impl Service {
    /// Sends what waits for this database, and says how many sessions that was. One that is still
    /// running is sent as far as it has got.
    pub async fn send_spool(&self, spool: &Spool) -> Result<u64> {
        let mut sent = 0;
        for session in spool
            .sessions()
            .into_iter()
            .filter(|session| session.ticket.database == self.database.identity())
        {
            match self.in_org(&session.ticket.org).await {
                Ok(service) => service.send_session(&session).await?,
                // Its organisation may yet be added.
                Err(Error::Input(_)) => continue,
                Err(error) => return Err(error),
            }
            sent += 1;
        }
        Ok(sent)
    }

    /// Logs a ticket that has no recording, straight away.
    pub async fn send_note(&self, Ticket { about, purpose, .. }: &Ticket) -> Result<()> {
        match purpose {
            Purpose::Record { .. } => Ok(()),
            Purpose::Command => {
                self.commit_with_late_entry(
                    self.store.lock_chain(&self.org).await?,
                    ("ssh.command", about, about.started_at),
                    Vec::new(),
                )
                .await
            }
            Purpose::Unrecorded { reason, allowed } => {
                self.log_unrecorded(about, about.started_at, reason, *allowed).await
            }
        }
    }

    async fn log_unrecorded(
        &self,
        about: &About,
        time: Time,
        reason: &str,
        allowed: bool,
    ) -> Result<()> {
        let details = vec![
            ("session", Json::string(&about.id)),
            ("outcome", Json::string(if allowed { "failure" } else { "denied" })),
            (
                "metadata",
                Json::object([("reason", Json::string(reason)), ("allowed", Json::Bool(allowed))]),
            ),
        ];
        self.commit_with_late_entry(
            self.store.lock_chain(&self.org).await?,
            ("session.unrecorded", about, time),
            details,
        )
        .await
    }

    async fn send_session(&self, session: &Spooled) -> Result<()> {
        let asked = Instant::now();
        let _turn = loop {
            match session.try_turn() {
                _ if session.is_gone() => return Ok(()),
                // The sender of a busy session may never be idle, and is doing the work anyway.
                None if asked.elapsed() > RETRY && session.is_being_recorded() => return Ok(()),
                Some(turn) => break turn,
                None => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        };
        let Purpose::Record { allow_unrecorded } = session.ticket.purpose else {
            return self.send_note(&session.ticket).await.map(|()| session.remove());
        };
        // Asked before the chunks are read, so that nothing can come after the seal.
        let has_ended = !session.is_being_recorded();
        let mut stored = self.begin_recording(&session.ticket.about).await?;
        if stored.manifest.is_none() {
            self.send_chunks(session, &mut stored).await?;
            if !has_ended {
                return Ok(());
            }
            stored = self.seal_recorded(stored).await?;
        }
        if let Some(reason) = session.why_stopped() {
            self.log_unrecorded(
                &stored.recording.about,
                stored.recording.ended_at(),
                &reason,
                allow_unrecorded,
            )
            .await?;
        }
        session.remove();
        Ok(())
    }

    /// The recording's row. The first time, its start is logged with it.
    async fn begin_recording(&self, about: &About) -> Result<StoredRecording> {
        if let Some(stored) = self.store.recording(&self.org, &about.id).await? {
            return Ok(stored);
        }
        let recording =
            Recording { about: self.redacted(about.clone()).await?, ..Recording::default() };
        let stored = StoredRecording::new(recording, Salt(rand::random()), None);
        let mut transaction = self.store.begin(&self.org).await?;
        transaction.put_recording(&stored, None).await?;
        let details = vec![
            resource("recording", &about.id),
            ("session", Json::string(&about.id)),
            ("metadata", Json::object([("shell", about.shell.as_deref().into())])),
        ];
        self.commit_with_late_entry(
            transaction.lock_chain().await?,
            ("session.started", about, about.started_at),
            details,
        )
        .await?;
        Ok(stored)
    }

    async fn send_chunks(&self, session: &Spooled, stored: &mut StoredRecording) -> Result<()> {
        let (id, waiting) = (&session.ticket.about.id, session.chunks());
        let mut indexer =
            self.indexer_before(id, waiting.first().map_or(0, |(number, _)| *number)).await?;
        let newest = waiting.last().map(|(number, _)| *number);
        // With nothing to send, one empty batch is the heartbeat.
        for batch in waiting.chunks(CHUNKS_PER_COMMIT).chain(waiting.is_empty().then_some(&[][..]))
        {
            let mut transaction = self.store.begin(&self.org).await?;
            for (number, _) in batch {
                let bytes = session.read_chunk(*number)?;
                let chunk = whole_events(&bytes);
                if let Some((start, _)) = events(chunk).next() {
                    let packed =
                        Packed::events(stored.salt, *number, start, chunk, &indexer.index(chunk));
                    transaction.put_chunk(id, packed).await?;
                }
            }
            let recording = Recording {
                about: stored.recording.about.clone(),
                totals: indexer.machine.totals.clone(),
                state: State::Active,
            };
            *stored = StoredRecording::new(recording, stored.salt, None);
            transaction.put_recording(stored, None).await?;
            transaction.commit().await?;
            // The newest may still grow.
            batch
                .iter()
                .filter(|(number, _)| Some(*number) != newest)
                .for_each(|(number, _)| session.remove_chunk(*number));
        }
        Ok(())
    }

    /// Picks up where an earlier pass left off, before chunk `number`.
    async fn indexer_before(&self, id: &str, number: usize) -> Result<Indexer> {
        let keyframe = async |number| {
            Ok::<_, Error>(
                self.store
                    .caches(&self.org, id, number)
                    .await?
                    .keyframe
                    .as_deref()
                    .and_then(Machine::restore),
            )
        };
        let Some(previous) = number.checked_sub(1) else { return Ok(Indexer::new(Kind::Terminal)) };
        if let Some(machine) = keyframe(number).await? {
            return Ok(Indexer::resume(machine, Kind::Terminal));
        }
        let mut indexer = Indexer::resume(
            keyframe(previous).await?.unwrap_or_else(|| Machine::new(Kind::Terminal)),
            Kind::Terminal,
        );
        if let Fetched::Found(Some(chunk)) =
            self.store.chunk(&self.org, id, Part::Events, previous, &[]).await?
        {
            indexer.index(&chunk);
        }
        Ok(indexer)
    }

    async fn seal_recorded(
        &self,
        StoredRecording { mut recording, salt, .. }: StoredRecording,
    ) -> Result<StoredRecording> {
        recording.state =
            if recording.totals.exit_code.is_some() { State::Finished } else { State::Interrupted };
        let mut manifest = Vec::new();
        for head in self.store.chunk_heads(&self.org, &recording.about.id, 0).await? {
            // A chunk that was deleted meanwhile keeps its place, and so shows as missing.
            let listed = Listed {
                part: Part::Events,
                start: head.start.0,
                hash: head.hash.try_into().unwrap_or_default(),
            };
            manifest.resize(head.number + 1, listed);
        }
        let stored = StoredRecording::new(recording, salt, Some(write_manifest(&manifest)));
        self.commit_sealed(self.store.begin(&self.org).await?, &stored, None).await?;
        Ok(stored)
    }
}
