//! A WebSocket to a server, which carries many calls at once and is opened again when it is lost.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io::Read;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use http::{HeaderValue, header};
use serde_json::{Map, Value};
use strum::VariantArray;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{broadcast, mpsc, watch};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config, connect_async_with_config, tungstenite,
};

use super::protocol::{ClientMessage, ServerMessage};
use crate::environment::env_var;
use crate::features::health::LiveEvent;
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::operation::Upload;
use crate::storage::Topic;
use crate::storage::waits::{self, SHOW_AFTER, Wait};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The server pings every 30 seconds.
const MAX_SILENCE: Duration = Duration::from_secs(75);
/// A call that hears nothing for this long pings the server, to tell a busy one from a silent one.
const PING_AFTER: Duration = Duration::from_secs(1);
const MAX_ANSWER_BYTES: usize = 512 << 20;
const UPLOAD_CHUNK_BYTES: usize = 256 << 10;

/// Where a server is, and the token for it.
#[derive(Clone)]
pub struct Server {
    /// `https://host`, `http://host` or `unix:PATH`.
    pub address: String,
    token: Option<String>,
}

impl Server {
    pub fn new(address: &str, token: Option<String>) -> Result<Self> {
        let is_url = url::Url::parse(address)
            .is_ok_and(|url| matches!(url.scheme(), "http" | "https") && url.password().is_none());
        if !is_url && !address.starts_with("unix:") {
            return Err(Error::input(
                "write the server like https://audit.example.com, or unix:/run/auditty/socket",
            ));
        }
        Ok(Self {
            address: address.trim_end_matches('/').into(),
            token,
        })
    }

    /// What a slow call is said to be waiting for.
    fn wait_description(&self) -> String {
        format!("an answer from the server at {}", self.address)
    }

    async fn open_socket(&self, org: &str) -> Result<Socket> {
        let path = self.address.strip_prefix("unix:");
        let base = if path.is_some() {
            "ws://localhost".into()
        } else {
            self.address.replacen("http", "ws", 1)
        };
        let org = percent_encoding::utf8_percent_encode(org, percent_encoding::NON_ALPHANUMERIC);
        let mut request = format!("{base}/v1/orgs/{org}/stream")
            .into_client_request()
            .map_err(Error::input)?;
        let headers = request.headers_mut();
        let user_agent = concat!("auditty/", env!("CARGO_PKG_VERSION"));
        headers.insert(header::USER_AGENT, HeaderValue::from_static(user_agent));
        if let Some(token) = &self.token {
            let bearer = HeaderValue::try_from(format!("Bearer {}", token.trim()))
                .map_err(|_| Error::input("the token holds a control character"))?;
            headers.insert(header::AUTHORIZATION, bearer);
        } else if path.is_none() {
            return Err(Error::Unauthorized(format!(
                "{} needs a token: set AUDITTY_TOKEN, or token_file in the config",
                self.address
            )));
        }
        let config = WebSocketConfig::default()
            .max_message_size(Some(MAX_ANSWER_BYTES))
            .max_frame_size(Some(MAX_ANSWER_BYTES));
        let opening = async {
            if let Some(path) = path {
                let stream = tokio::net::UnixStream::connect(path).await?;
                let (stream, _) = client_async_with_config(request, stream, Some(config)).await?;
                Ok(Socket::start(stream))
            } else {
                let disable_nagle = true;
                let (stream, _) =
                    connect_async_with_config(request, Some(config), disable_nagle).await?;
                Ok(Socket::start(stream))
            }
        };
        timeout(
            CONNECT_TIMEOUT,
            waits::during(&self.wait_description(), opening),
        )
        .await
        .map_err(|_| self.unreachable("it does not answer"))?
        .map_err(|error| self.handshake_error(error))
    }

    fn unreachable(&self, reason: impl std::fmt::Display) -> Error {
        let address = &self.address;
        Error::unavailable(format!("cannot reach the server at {address}: {reason}"))
    }

    fn handshake_error(&self, error: tungstenite::Error) -> Error {
        let response = match error {
            tungstenite::Error::Http(response) => response,
            tungstenite::Error::Io(error) => return self.unreachable(error),
            other => return self.unreachable(other),
        };
        let body = response.body().as_deref().unwrap_or_default();
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let detail = match body["detail"].as_str() {
            Some(detail) => detail.into(),
            None => format!("it answered {}", response.status()),
        };
        match response.status().as_u16() {
            401 => Error::Unauthorized(detail),
            403 => Error::Denied(detail),
            _ => self.unreachable(detail),
        }
    }
}

/// Where the replies to each call under way go, by its id.
type ReplySenders = Arc<Mutex<HashMap<u64, mpsc::Sender<ServerMessage>>>>;

/// One connection. It closes when the last copy of this goes.
#[derive(Clone)]
struct Socket {
    outgoing: mpsc::Sender<Message>,
    reply_senders: ReplySenders,
    /// The log's head, or reason the server's database is away. It ends with the connection.
    state: watch::Receiver<Option<LiveEvent>>,
    topics: broadcast::Sender<Topic>,
    /// Counts the messages received and the upload chunks sent. A pong can be queued behind those,
    /// so they also show that the server is alive.
    activity: Arc<AtomicU64>,
}

impl Socket {
    fn start(
        stream: WebSocketStream<impl AsyncRead + AsyncWrite + Unpin + Send + 'static>,
    ) -> Self {
        let (outgoing, mut to_send) = mpsc::channel(16);
        let (set_state, state) = watch::channel(None);
        let socket = Self {
            outgoing,
            reply_senders: ReplySenders::default(),
            state,
            topics: broadcast::Sender::new(64),
            activity: Arc::default(),
        };
        let activity = Arc::clone(&socket.activity);
        let reply_senders = Arc::clone(&socket.reply_senders);
        let topics = socket.topics.clone();
        let (mut sink, mut source) = stream.split();
        tokio::spawn(async move {
            let sending = async {
                while let Some(message) = to_send.recv().await {
                    let is_upload = matches!(message, Message::Binary(_));
                    sink.send(message).await?;
                    activity.fetch_add(is_upload.into(), Relaxed);
                }
                sink.close().await
            };
            let receiving = async {
                while let Some(message) = timeout(MAX_SILENCE, source.next())
                    .await
                    .map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))?
                {
                    activity.fetch_add(1, Relaxed);
                    // A send fails only when nobody wants that message any more.
                    let is_unwanted = match read_message(message?)? {
                        ServerMessage::Log { head } => {
                            set_state.send(Some(LiveEvent::Head(head))).is_err()
                        }
                        ServerMessage::Offline { reason } => {
                            set_state.send(Some(LiveEvent::Offline(reason))).is_err()
                        }
                        ServerMessage::Changed { topic } => topics.send(topic).is_err(),
                        reply @ (ServerMessage::Piece { id, .. }
                        | ServerMessage::Waiting { id, .. }
                        | ServerMessage::Answer { id, .. }
                        | ServerMessage::Error { id, .. }) => {
                            let caller = reply_senders.locked().get(&id).cloned();
                            match caller {
                                Some(caller) => caller.send(reply).await.is_err(),
                                None => true,
                            }
                        }
                        ServerMessage::Other => false,
                    };
                    if is_unwanted {
                        tracing::trace!("nobody waits for a message from the server");
                    }
                }
                Ok(())
            };
            let ended: Result<(), tungstenite::Error> = tokio::select! {
                ended = sending => ended,
                ended = receiving => ended,
            };
            if let Err(error) = ended {
                tracing::info!(%error, "the connection to the server ended");
            }
            drop(to_send);
            reply_senders.locked().clear();
        });
        socket
    }
}

/// A message that cannot be read ends the connection, since a call would wait for it for good.
fn read_message(message: Message) -> std::io::Result<ServerMessage> {
    Ok(match message {
        Message::Text(text) => serde_json::from_str(&text)?,
        Message::Binary(bytes) => {
            let json = zstd::Decoder::new(&bytes[..])?.take(MAX_ANSWER_BYTES as u64);
            serde_json::from_reader(std::io::BufReader::new(json))?
        }
        _ => ServerMessage::Other,
    })
}

/// Cancels the call on the server if it is dropped before the answer.
struct PendingCall {
    socket: Socket,
    id: u64,
    is_answered: bool,
}

impl Drop for PendingCall {
    fn drop(&mut self) {
        self.socket.reply_senders.locked().remove(&self.id);
        let cancel = ClientMessage {
            id: self.id,
            ..ClientMessage::default()
        };
        if !self.is_answered
            && let Err(error) = self.socket.outgoing.try_send(encode(&cancel))
        {
            tracing::debug!(%error, "cannot cancel a call");
        }
    }
}

/// What a call is waiting for.
#[derive(Default)]
struct CallWait {
    /// What the server last said that it waits for.
    of_server: Option<String>,
    shown: Option<Wait>,
}

impl CallWait {
    /// `silence` comes first, since what a server said before it fell silent may no longer be true.
    fn show(&mut self, silence: Option<String>) {
        let reason = match (silence, &self.of_server) {
            (Some(silence), Some(last)) => Some(format!("{silence}, which was waiting for {last}")),
            (None, Some(reason)) => Some(format!("{reason}, on the server")),
            (silence, None) => silence,
        };
        match (reason, &self.shown) {
            (Some(reason), Some(shown)) => shown.set_reason(reason),
            (reason, _) => self.shown = reason.map(|reason| Wait::after(SHOW_AFTER, reason)),
        }
    }
}

fn encode(message: &ClientMessage) -> Message {
    Message::text(serde_json::to_string(message).expect("plain data serialises"))
}

/// A connection to one organisation on a server.
#[derive(Clone)]
pub struct Remote {
    pub server: Server,
    pub org: String,
    /// Whether its calls only refresh a screen.
    pub is_unprompted: bool,
    socket: Arc<tokio::sync::Mutex<Socket>>,
    next_call_id: Arc<AtomicU64>,
}

impl Remote {
    pub async fn connect(server: Server, org: &str) -> Result<Self> {
        let socket = Arc::new(server.open_socket(org).await?.into());
        Ok(Self {
            server,
            org: org.into(),
            is_unprompted: false,
            socket,
            next_call_id: Arc::default(),
        })
    }

    async fn socket(&self) -> Result<Socket> {
        let mut socket = self.socket.lock().await;
        if socket.outgoing.is_closed() {
            *socket = self.server.open_socket(&self.org).await?;
        }
        Ok(socket.clone())
    }

    fn lost(&self) -> Error {
        Error::unavailable(format!(
            "the connection to the server at {} was lost",
            self.server.address
        ))
    }

    /// Runs an operation on the server. If `on_item` says stop, the call is cancelled.
    pub async fn call(
        &self,
        name: &str,
        args: Map<String, Value>,
        upload: Option<Upload>,
        on_item: &mut (dyn FnMut(Value) -> Result<ControlFlow<()>> + Send),
    ) -> Result<Value> {
        let socket = self.socket().await?;
        let id = self.next_call_id.fetch_add(1, Relaxed);
        let (reply_sender, mut replies) = mpsc::channel(16);
        socket.reply_senders.locked().insert(id, reply_sender);
        let mut call_guard = PendingCall {
            socket: socket.clone(),
            id,
            is_answered: false,
        };
        let call = Some(name.into());
        let session = env_var("AUDITTY_SESSION");
        let message = ClientMessage {
            id,
            call,
            args,
            uploads: upload.is_some(),
            unprompted: self.is_unprompted,
            session,
            zstd: true,
        };
        socket
            .outgoing
            .send(encode(&message))
            .await
            .map_err(|_| self.lost())?;
        let (report_failure, mut failure) = mpsc::channel(1);
        if let Some(upload) = upload {
            // Not a blocking task of the runtime: that would be waited for while it reads a silent pipe.
            std::thread::spawn(move || {
                send_upload(upload, id, &socket)
                    .map_err(|error| report_failure.blocking_send(error))
            });
        }
        let mut wait = CallWait::default();
        loop {
            let next = tokio::select! {
                never = self.notice_silence(&call_guard.socket, &mut wait) => match never {},
                next = replies.recv() => next.ok_or_else(|| self.lost())?,
                Some(error) = failure.recv() => return Err(Error::input(format!("cannot read on: {error}"))),
            };
            call_guard.is_answered = matches!(
                next,
                ServerMessage::Answer { .. } | ServerMessage::Error { .. }
            );
            if let ServerMessage::Waiting { reason, .. } = &next {
                wait.of_server.clone_from(reason);
            }
            wait.show(None);
            match next {
                ServerMessage::Piece { value, .. } => on_item(value)?
                    .continue_value()
                    .ok_or(Error::StoppedEarly)?,
                ServerMessage::Answer { value, .. } => return Ok(value),
                ServerMessage::Error { cause, .. } => return Err(cause),
                _ => {}
            }
        }
    }

    /// Reports a wait for as long as the server leaves a ping unanswered.
    async fn notice_silence(&self, socket: &Socket, wait: &mut CallWait) -> Infallible {
        sleep(PING_AFTER).await;
        loop {
            let heard = socket.activity.load(Relaxed);
            if let Err(error) = socket.outgoing.try_send(Message::Ping(Default::default())) {
                tracing::debug!(%error, "cannot ping the server");
            }
            sleep(PING_AFTER).await;
            let is_silent = socket.activity.load(Relaxed) == heard;
            wait.show(is_silent.then(|| self.server.wait_description()));
        }
    }

    /// Reports what the server pushes, and connects again whenever the connection is lost.
    pub async fn watch(&self, mut report: impl FnMut(LiveEvent) + Send) -> Infallible {
        loop {
            let error = match self.socket().await {
                Ok(Socket {
                    mut state, topics, ..
                }) => {
                    let mut topics = topics.subscribe();
                    let mut changed = Vec::new();
                    let mut is_first = true;
                    state.mark_changed();
                    loop {
                        tokio::select! {
                            alive = state.changed() => match alive.map(|()| state.borrow_and_update().clone()) {
                                Err(_) => break self.lost(),
                                Ok(None) => {}
                                Ok(Some(event)) => {
                                    report(event);
                                    // Anything may have changed while there was no connection.
                                    changed.extend(Topic::VARIANTS.iter().filter(|_| is_first));
                                    is_first = false;
                                }
                            },
                            topic = topics.recv() => changed.extend(topic.as_ref().map_or(Topic::VARIANTS, std::slice::from_ref)),
                        }
                        changed
                            .drain(..)
                            .for_each(|topic| report(LiveEvent::Changed(topic)));
                    }
                }
                Err(error) => error,
            };
            report(LiveEvent::Offline(error.to_string()));
            // The server logs each refusal, so a refused client waits longer.
            let is_refused = matches!(error, Error::Unauthorized(_) | Error::Denied(_));
            sleep(Duration::from_secs(if is_refused { 60 } else { 1 })).await;
        }
    }
}

fn send_upload(mut upload: Upload, id: u64, socket: &Socket) -> std::io::Result<()> {
    let mut chunk = vec![0; UPLOAD_CHUNK_BYTES];
    loop {
        let length = upload.read(&mut chunk)?;
        let is_wanted = socket.reply_senders.locked().contains_key(&id);
        let message = Message::binary([&id.to_be_bytes(), &chunk[..length]].concat());
        if !is_wanted || socket.outgoing.blocking_send(message).is_err() || length == 0 {
            return Ok(());
        }
    }
}
