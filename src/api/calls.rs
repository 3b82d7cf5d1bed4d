//! Answering one of auditty's own calls, and logging it.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::ws::Message;
use serde_json::Value;
use tokio::sync::mpsc;

use super::Tenant;
use super::reply::Refusal;
use super::stream::Visitor;
use super::transfer::send_patiently;
use crate::client::calls::{self, Exchange, Nature, Upload};
use crate::client::wire::{Ask, Told};
use crate::domain::error::Error;
use crate::domain::text::clip;
use crate::service::ImportSummary;
use crate::service::access::Caller;

const COMPRESS_FROM: usize = 8 << 10;

/// What the request log says that a call was about. No argument that can hold a secret is among these.
pub fn subject_of(ask: &Ask) -> Option<String> {
    let (args, of_page) =
        (&ask.args, ask.args.get("request").and_then(|request| request.get("query")));
    of_page
        .or_else(|| ["query", "name", "id"].into_iter().find_map(|key| args.get(key)))
        .and_then(Value::as_str)
        .map(String::from)
}

/// Logs a call when it ends, also if it is cancelled.
struct Request {
    tenants: Vec<Arc<Tenant>>,
    caller: Caller,
    action: String,
    subject: Option<String>,
    began: Instant,
}

impl Request {
    async fn log(self, status: u16) {
        let Self { tenants, caller, action, subject, began } = self;
        for tenant in tenants {
            tenant
                .log_request(
                    &caller,
                    &action,
                    "stream",
                    subject.as_deref(),
                    status,
                    began.elapsed(),
                )
                .await;
        }
    }
}

struct Unlogged(Option<Request>);

impl Drop for Unlogged {
    fn drop(&mut self) {
        // 499 is the usual status for a caller that left first.
        self.0.take().map(|request| tokio::spawn(request.log(499)));
    }
}

pub async fn answer(
    visitor: Visitor,
    call: Option<&'static calls::Call>,
    ask: Ask,
    upload: Option<Upload>,
    answers: mpsc::Sender<Message>,
    is_logged: bool,
) {
    let subject = subject_of(&ask).or_else(|| ask.args.get("seq").map(|seq| format!("seq:{seq}")));
    let (Ask { id, args, session, zstd, .. }, Visitor { server, tenant, .. }) = (ask, &visitor);
    let message = |told: Told| {
        let text = serde_json::to_string(&told).unwrap_or_default();
        let packed = (zstd && text.len() >= COMPRESS_FROM)
            .then(|| zstd::bulk::compress(text.as_bytes(), 1).ok())
            .flatten();
        packed.map_or_else(|| Message::text(text), Message::binary)
    };
    let mut unlogged = Unlogged(None);
    let answering = async {
        let (began, service) = (Instant::now(), visitor.as_of_now().await?);
        let caller =
            Caller { session: session.map(|id| clip(&id, 100).into()), ..service.caller().clone() };
        let rate = caller
            .bearer()
            .map(|bearer| server.ledger.limit_rate(bearer, server.settings.requests_per_second));
        rate.transpose().map_err(|refusal| Error::Unavailable(refusal.detail))?;
        let action = format!("api.{}", call.map_or("unknown", |call| call.name));
        let everywhere = args.get("everywhere") == Some(&Value::Bool(true));
        let tenants = server.reached_from(Arc::clone(tenant), &caller, everywhere).await;
        unlogged.0 =
            is_logged.then(|| Request { tenants, caller: caller.clone(), action, subject, began });
        let call = call.ok_or_else(|| {
            Error::NotFound(
                "the server has no such call; use the same version of auditty as it does".into(),
            )
        })?;
        service.require(call.needs)?;
        let _turn = server.take_turn(upload.is_some() || call.name.starts_with("export")).await?;
        let send = |value| send_patiently(&answers, message(Told::Piece { id, value }));
        let value = calls::serve(
            &service.called_by(caller.clone()),
            call,
            Exchange { args, upload, send: &send },
        )
        .await?;
        if call.nature == Nature::Feeds {
            server.ledger.count_feed(
                tenant,
                &caller,
                ImportSummary {
                    imported: value["summary"]["imported"]
                        .as_u64()
                        .unwrap_or((call.name == "log").into()),
                    ..Default::default()
                },
            );
            unlogged.0 = None;
        }
        Ok::<_, Error>(value)
    };
    let (status, told) = match answering.await {
        Ok(value) => (200, Told::Answer { id, value }),
        Err(cause) => {
            let refusal = Refusal::from(cause.clone());
            (refusal.status.as_u16(), Told::Error { id, error: refusal.code.into(), cause })
        }
    };
    if let Some(request) = unlogged.0.take() {
        request.log(status).await;
    }
    let _ = answers.send(message(told)).await;
}

/// An upload as its reader sees it, on a thread that may block.
pub struct Uploaded {
    pub pieces: mpsc::Receiver<Vec<u8>>,
    pub piece: std::io::Cursor<Vec<u8>>,
    pub has_ended: bool,
}

impl std::io::Read for Uploaded {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if !self.has_ended && self.piece.position() == self.piece.get_ref().len() as u64 {
            let piece = self
                .pieces
                .blocking_recv()
                .ok_or_else(|| std::io::Error::other("the upload broke off"))?;
            (self.has_ended, self.piece) = (piece.is_empty(), std::io::Cursor::new(piece));
        }
        self.piece.read(buffer)
    }
}
