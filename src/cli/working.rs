//! `worker` and `doctor`.

use chrono::Utc;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::output::{note, print_aligned, print_json};
use super::{Context, Ending};
use crate::domain::error::{Error, Result};
use crate::domain::text::visible;
use crate::service::{Check, Grade};
use crate::worker::Worker;

fn log(line: &str) {
    note(format_args!("{} {}", Utc::now().format("%FT%TZ"), visible(line)));
}

/// Makes a future that ends at the next SIGTERM or SIGINT from now.
fn next_signal() -> Result<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).map_err(Error::unavailable);
    let mut signals = [listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?];
    Ok(async move {
        futures_util::future::select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv())))
            .await;
    })
}

pub async fn worker(context: &Context) -> Result<Ending> {
    let service = context.service().await?;
    service.check_machine().map_err(|why| context.config.blame(why))?;
    let (first_signal, grace) = (next_signal()?, service.send_timeout());
    let (stop, stopped) = tokio::sync::oneshot::channel();
    log("working for every organisation; Ctrl-C stops it");
    let mut work = tokio::spawn(
        Worker::new(service, "worker", log).run(async { stopped.await.unwrap_or_default() }),
    );
    tokio::select! {
        () = first_signal => {}
        _ = &mut work => return Err(Error::unavailable("the worker stopped at a fault in auditty")),
    }
    log(&format!("stopping; requests under way have {grace}, unless this is interrupted again"));
    let _ = stop.send(grace.0);
    tokio::select! {
        _ = work => {}
        () = next_signal()? => {}
    }
    Ok(Ending::Done)
}

pub async fn doctor(context: &Context) -> Result<Ending> {
    let checks = match async { context.service().await?.health().await }.await {
        Err(error @ (Error::Unavailable(_) | Error::PostgresMissing { .. })) => {
            let advice = "Check that PostgreSQL runs, and that --database or the config names it.";
            vec![Check::new("database", error.to_string()).unless(false, Grade::Failed, advice)]
        }
        checks => checks?,
    };
    let is_well = checks.iter().all(|check| check.status != Grade::Failed);
    let rows = checks.iter().flat_map(|check| {
        let advice = check.advice.clone().map(|advice| [String::new(), String::new(), advice]);
        [[check.status.to_string(), check.name.clone(), check.detail.clone()]]
            .into_iter()
            .chain(advice)
    });
    let printed = if context.json {
        print_json(&json!({"ok": is_well, "checks": checks}))
    } else {
        print_aligned(rows)
    };
    if is_well { Ending::Done } else { Ending::CheckFailed }.after(printed)
}
