//! Responses that are sent while they are being made.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;

use super::Authenticated;
use crate::model::blob::Blob;
use crate::model::error::Result;
use crate::operation::{CONTINUE, StreamingOperation};
use crate::server::connection::{STALL_TIMEOUT, send_blocking};
use crate::supervisor::catch_panic;

pub type ChunkSender = mpsc::Sender<Result<Vec<u8>>>;

/// Runs `produce` on a task of its own, and returns the chunks that it sends, of which `capacity`
/// can wait. An error before the first chunk is returned; a later one is the stream's last item.
pub async fn produce_chunks<P, F>(
    capacity: usize,
    produce: P,
) -> Result<impl Stream<Item = Result<Vec<u8>>> + Send + use<P, F>>
where
    P: FnOnce(ChunkSender) -> F,
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (sender, mut receiver) = mpsc::channel(capacity);
    let producing = produce(sender.clone());
    tokio::spawn(async move {
        let produced = tokio::select! {
            produced = catch_panic(producing) => produced.flatten(),
            // A download that was refused meanwhile must not go on waiting for the chain.
            () = sender.closed() => return,
        };
        if let Err(error) = produced
            && let Err(unsent) = sender.send_timeout(Err(error), STALL_TIMEOUT).await
        {
            tracing::debug!(error = ?unsent.into_inner(), "a download failed after its caller left");
        }
    });
    let first = receiver.recv().await.transpose()?;
    let rest = stream::poll_fn(move |task| receiver.poll_recv(task));
    Ok(stream::iter(first.map(Ok)).chain(rest))
}

/// A body that breaks off as soon as its caller loses the right to it.
pub fn while_authorized(
    caller: Authenticated,
    chunks: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
) -> Body {
    let caller = Arc::new(caller);
    Body::from_stream(chunks.then(move |chunk| {
        let caller = Arc::clone(&caller);
        async move { caller.reauthorize().await.and(chunk) }
    }))
}

/// The body of a file that `produce` sends in chunks. After the first, an error breaks it off.
pub async fn download<F>(
    caller: Authenticated,
    produce: impl FnOnce(ChunkSender) -> F + Send + 'static,
) -> Result<Body>
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let server = Arc::clone(&caller.server);
    let chunks = produce_chunks(4, |sender| async move {
        let _slot = server.transfer_slot().await?;
        produce(sender).await
    });
    let chunks = chunks
        .await?
        .inspect_err(|error| tracing::error!("a download broke off: {error}"));
    Ok(while_authorized(caller, chunks))
}

/// The body of the file that an operation streams.
pub async fn download_output<O>(caller: Authenticated, operation: O) -> Result<Body>
where
    O: StreamingOperation<Item = Blob>,
{
    let client = caller.client();
    let produce = |chunks: ChunkSender| async move {
        let mut send = |Blob(bytes)| send_blocking(&chunks, Ok(bytes)).and(CONTINUE);
        client.stream(operation, &mut send).await.map(drop)
    };
    download(caller, produce).await
}

/// A response that a browser saves as a file.
pub fn attachment(media_type: &str, file_name: &str, body: impl Into<Body>) -> Response {
    let disposition = format!("attachment; filename=\"{file_name}\"");
    let headers = [
        (header::CONTENT_TYPE, media_type.into()),
        (header::CONTENT_DISPOSITION, disposition),
    ];
    (headers, body.into()).into_response()
}
