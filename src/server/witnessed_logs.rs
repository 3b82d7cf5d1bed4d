//! The task that notices quiet logs. A server runs it and a worker does not, because a log can
//! only ask while a server is up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Server;
use crate::features::cosigning::watch_for_quiet_logs;
use crate::features::health::in_time;
use crate::model::time::Period;
use crate::supervisor::TaskStatus;

const INTERVAL: Duration = Duration::from_secs(5);
const PASS_TIMEOUT: Period = Period::minutes(1);

pub async fn watch(server: Arc<Server>, status: TaskStatus) {
    let mut up_for = Period::default();
    loop {
        let began = Instant::now();
        let watching = watch_for_quiet_logs(&server.context, up_for);
        status.report(in_time(PASS_TIMEOUT, watching).await);
        tokio::time::sleep(INTERVAL).await;
        // A much longer gap means that this process or its database was not there to be asked.
        up_for = Period(began.elapsed().min(INTERVAL * 2));
    }
}
