//! Starting the dashboard, for `ui`, `demo`, `open` and the player of `recording`.

use std::io::IsTerminal;
use std::time::Duration;

use chrono::Utc;
use clap::Args;
use futures_util::FutureExt;

use super::env::open_context;
use super::flags::QueryWords;
use super::layout_args::LayoutArgs;
use super::output::note;
use super::{CommandEnv, Exit, logging};
use crate::client::Client;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::question::Question;
use crate::operation::{Context, DEFAULT_ORG};
use crate::storage::{Database, TemporaryCluster};
use crate::supervisor::catch_panic;
use crate::tui::{self, Backend, Keymap, Launch, Origin, PaneName, Tab, View, Window};
use crate::worker::Worker;

/// How long quitting waits for requests that are under way.
const QUIT_GRACE: Duration = Duration::from_secs(2);

#[derive(Args, Default)]
pub struct ViewArgs {
    /// The pane to start in
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub pane: Option<PaneName>,
    /// The kind of entries to list
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub tab: Option<Tab>,
    /// The time window: a duration such as 24h, all, or FROM..TO
    #[arg(long)]
    pub window: Option<String>,
    /// Select this entry
    #[arg(long, value_name = "SEQ", allow_negative_numbers = true)]
    pub at: Option<i64>,
    #[command(flatten)]
    pub layout: LayoutArgs,
}

#[derive(Args, Default)]
pub struct UiArgs {
    #[command(flatten)]
    pub query: QueryWords,
    #[command(flatten)]
    pub view: ViewArgs,
    /// Only look: leave deliveries and rules to other processes
    #[arg(long)]
    pub no_worker: bool,
}

/// Checks the settings. `command` is how to open the same view again.
pub fn launch(
    env: &CommandEnv,
    origin: Origin,
    command: Vec<String>,
    filter: String,
    args: ViewArgs,
) -> Result<Launch> {
    let config = &env.config;
    let keymap = Keymap::new(&config.keys)
        .map_err(|mistake| config.error_in_file(format!("in [keys]: {mistake}")))?;
    let window = match (&args.window, &config.ui.window) {
        (Some(text), _) => Window::parse(text, Utc::now())
            .map_err(|mistake| Error::input(format!("--window: {mistake}")))?,
        (None, Some(text)) => Window::parse(text, Utc::now())
            .map_err(|mistake| config.error_in_file(format!("in ui.window: {mistake}")))?,
        (None, None) => Window::default(),
    };
    if !std::io::stdout().is_terminal() {
        return Err(Error::input(
            "the dashboard needs a terminal; in a script, use `auditty search` or `auditty recording screen`",
        ));
    }
    Ok(Launch {
        origin,
        command,
        view: View {
            filter,
            window,
            tab: args.tab.unwrap_or_default(),
        },
        layout: args.layout.layout(),
        pane: args.pane.unwrap_or_default(),
        at: args.at.map(Seq),
        local_time: config.ui.local_time,
        keymap,
        ring: config.ui.notify,
        mappings: config.formats.clone(),
        history: None,
        job: None,
        play: None,
        findings: None,
    })
}

/// A database that is removed when the cluster is dropped.
pub async fn temporary_database(env: &CommandEnv) -> Result<(TemporaryCluster, Context)> {
    note("Starting a temporary database...");
    let store = TemporaryCluster::new(env.bin_dir.clone())?;
    let context = open_context(Database::Private(store.cluster.clone()), DEFAULT_ORG).await?;
    Ok((store, context))
}

pub async fn show(client: Client, launch: Launch) -> Result<Exit> {
    if let Some(local) = client.local() {
        let saved = local.saved_queries().await?;
        Question::parse(&launch.view.filter, &saved, Utc::now())?;
    }
    let _pause = logging::pause_on_terminal();
    tui::run(Backend::Log(client), launch)
        .await
        .map(|()| Exit::Success)
}

/// As `show`, with a worker beside it unless the log is on a server. The worker's errors are not
/// printed over the screen: the Health view shows them.
pub async fn show_with_worker(client: Client, launch: Launch) -> Result<Exit> {
    let Some(context) = client.local().cloned() else {
        return show(client, launch).await;
    };
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let working = Worker::new(context, "dashboard").run(stopped.map(|_| QUIT_GRACE));
    let showing = async {
        let exit = show(client, launch).await;
        drop(stop);
        exit
    };
    let (worked, exit) = tokio::join!(biased; catch_panic(working), showing);
    if let Err(error) = worked {
        tracing::warn!("the worker did not hand its work back: {error}");
    }
    exit
}
