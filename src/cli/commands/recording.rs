//! `auditty recording`: lists, plays, searches, imports and exports recorded sessions.

use std::path::PathBuf;

use bytesize::ByteSize;
use chrono::Utc;
use clap::{Args, Subcommand};
use serde_json::json;

use super::import::{print_status, wait_for_client};
use crate::cli::daemon::next_signal;
use crate::cli::dashboard::ViewArgs;
use crate::cli::flags::or_all;
use crate::cli::output::{note, print, print_aligned, print_json};
use crate::cli::{CommandEnv, Exit, dashboard, logging, progress};
use crate::client::{
    Client, DESKTOP_IDLE_LIMIT, DesktopFollowing, Destination, RecordingExport, views,
};
use crate::features::recordings::{
    CheckRecordingExists, ExportScreen, FindSessions, GetRecording, GrepRecordings, ListRecordings,
    ListWatchers, RecordingFilter, TextMatch, Viewer,
};
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::write::RecordingFormat;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::recording::{Moment, Recording, Size};
use crate::model::text::{counted, visible};
use crate::model::time::{Period, Time, parse_bound, rfc3339};
use crate::operation::continue_if;
use crate::replay::picture::Picture;
use crate::tui::{self, Backend, Launch, Origin, PlayerStart};

#[derive(Subcommand)]
pub enum RecordingCommand {
    /// Store an asciicast, script, ttyrec, sudo, tlog or Guacamole recording
    Import {
        /// A file, compressed or not, or a sudo I/O log's directory; with --follow, guacd's directory
        path: PathBuf,
        #[command(flatten)]
        file: RecordingFileArgs,
        /// Where it was recorded [default: what the file says]
        #[arg(long)]
        host: Option<String>,
        /// Whose session it was [default: what the file says]
        #[arg(long)]
        user: Option<String>,
        /// Treat its commands as news, for webhooks and rules; history sets nothing off
        #[arg(long)]
        deliver: bool,
        /// Keep taking guacd's recordings from this directory as they grow, so they can be watched
        #[arg(long, conflicts_with_all = ["timing", "size", "rec", "deliver"])]
        follow: bool,
        /// A file that shows no lock of guacd's has ended once it is unchanged for this long
        #[arg(long, value_name = "DURATION", requires = "follow", default_value_t = DESKTOP_IDLE_LIMIT)]
        idle_limit: Period,
    },
    /// List recordings: the active ones, then the latest
    List {
        /// Only sessions that are running now
        #[arg(long)]
        active: bool,
        #[command(flatten)]
        filter: FilterArgs,
        /// Only those that this entry belongs to, or may belong to
        #[arg(long, value_name = "SEQ", conflicts_with_all = ["active", "host", "user", "since", "until"])]
        entry: Option<i64>,
        /// At most this many that have ended; 0 is all
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Describe a recording, and say who has watched it
    Show { id: String },
    /// Play a recording, or a file with no database
    Play {
        #[arg(value_name = "ID|PATH")]
        what: PathBuf,
        /// Start here: seconds, or a time like 1:30
        #[arg(long, value_name = "SECONDS", value_parser = Moment::parse, default_value = "0")]
        at: Moment,
        #[command(flatten)]
        file: RecordingFileArgs,
    },
    /// Watch an active session, read-only
    Watch { id: String },
    /// Print the screen at one moment
    Screen {
        id: String,
        /// Seconds, or a time like 1:30 [default: the end]
        #[arg(long, value_name = "SECONDS", value_parser = Moment::parse)]
        at: Option<Moment>,
        /// Save it: a desktop as PNG, a terminal as text
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Find text as it appeared on screen, in any letter case
    Grep {
        #[arg(allow_hyphen_values = true)]
        text: String,
        /// Search only this recording
        #[arg(long)]
        id: Option<String>,
        #[command(flatten)]
        filter: FilterArgs,
        /// At most this many hits; 0 is all
        #[arg(long, value_name = "N", default_value_t = 50)]
        limit: usize,
    },
    /// Write a recording out; the export is itself logged
    Export {
        id: String,
        /// [default: asciicast2; for a desktop, original]
        #[arg(long)]
        format: Option<RecordingFormat>,
        /// Make a clip that starts with the screen at this time, such as 90 or 1:30
        #[arg(long, value_name = "SECONDS", value_parser = Moment::parse)]
        from: Option<Moment>,
        /// End the clip at this time
        #[arg(long, value_name = "SECONDS", value_parser = Moment::parse)]
        to: Option<Moment>,
        /// Write this file instead of standard output; it appears only when whole
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Send sessions that wait in the spool
    Send {
        /// Keep sending this session until it ends
        #[arg(long, value_name = "ID", hide = true)]
        follow: Option<String>,
    },
}

#[derive(Args)]
pub struct RecordingFileArgs {
    /// The timing file of a `script` log
    #[arg(long, value_name = "FILE")]
    timing: Option<PathBuf>,
    /// The terminal's size, for a format that stores none [default: 80x24]
    #[arg(long, value_name = "COLSxROWS", value_parser = Size::parse)]
    size: Option<Size>,
    /// Which recording, in a tlog export that holds several
    #[arg(long, value_name = "ID")]
    rec: Option<String>,
}

impl RecordingFileArgs {
    pub fn of(self, path: PathBuf) -> RecordingFile {
        RecordingFile {
            path,
            timing: self.timing,
            size: self.size,
            rec: self.rec,
            ..RecordingFile::default()
        }
    }
}

#[derive(Args)]
pub struct FilterArgs {
    /// Only on this host; * is any text
    #[arg(long)]
    host: Option<String>,
    /// Only of this user; * is any text
    #[arg(long)]
    user: Option<String>,
    /// Only those still open at this time or later: a date, a time, or a duration such as 24h
    #[arg(long, value_name = "TIME", value_parser = bound)]
    since: Option<Time>,
    /// Only those begun by this time
    #[arg(long, value_name = "TIME", value_parser = bound)]
    until: Option<Time>,
}

impl FilterArgs {
    pub fn filter(self, active: bool) -> RecordingFilter {
        RecordingFilter {
            active,
            host: self.host,
            user: self.user,
            from: self.since,
            to: self.until,
        }
    }
}

fn bound(text: &str) -> Result<Time, String> {
    parse_bound(text, Utc::now())
}

pub async fn run(env: &CommandEnv, command: RecordingCommand) -> Result<Exit> {
    match command {
        RecordingCommand::Import {
            follow: true,
            path,
            host,
            user,
            idle_limit,
            ..
        } => {
            let options = DesktopFollowing {
                folder: path,
                host,
                user,
                idle_limit,
            };
            follow_desktops(env, options).await
        }
        RecordingCommand::Import {
            path,
            file,
            host,
            user,
            deliver,
            ..
        } => {
            let file = RecordingFile {
                host,
                user,
                delivers: deliver,
                ..file.of(path)
            };
            import(env, file).await
        }
        RecordingCommand::List {
            entry: Some(seq), ..
        } => {
            let client = connect_and_send_spool(env).await?;
            let sessions = client.run(FindSessions { seq: Seq(seq) }).await?;
            let inferred = sessions.inferred;
            let with_link = |(recording, at)| (recording, Some(EntryLink { at, inferred }));
            let linked = sessions.found.into_iter().map(with_link);
            print_recordings(env, &client, linked.collect()).await
        }
        RecordingCommand::List {
            active,
            filter,
            limit,
            ..
        } => {
            let client = connect_and_send_spool(env).await?;
            let list = ListRecordings {
                filter: filter.filter(active),
                limit: or_all(limit),
            };
            let recordings = client.run(list).await?.into_iter();
            let unlinked = recordings.map(|recording| (recording, None));
            print_recordings(env, &client, unlinked.collect()).await
        }
        RecordingCommand::Show { id } => show(env, id).await,
        RecordingCommand::Play { what, at, file }
            if what.exists() || !what.to_string_lossy().starts_with("r-") =>
        {
            play_file(env, &file.of(what), at).await
        }
        RecordingCommand::Play { what, at, .. } => {
            play(
                env,
                connect_and_send_spool(env).await?,
                &what.to_string_lossy(),
                at,
            )
            .await
        }
        RecordingCommand::Watch { id } => {
            play(env, connect_and_send_spool(env).await?, &id, Moment::END).await
        }
        RecordingCommand::Screen { id, at, output } => {
            screen(env, &id, at.unwrap_or(Moment::END), output).await
        }
        RecordingCommand::Grep {
            text,
            id,
            filter,
            limit,
        } => {
            let search = GrepRecordings {
                text,
                id,
                filter: filter.filter(false),
            };
            grep(env, search, or_all(limit)).await
        }
        RecordingCommand::Export {
            id,
            format,
            from,
            to,
            output,
        } => {
            let request = RecordingExport {
                id,
                format,
                from,
                to,
                destination: Destination::replacing(output),
            };
            connect_and_send_spool(env)
                .await?
                .export_recording_to(&request)
                .await?;
            if request.destination != Destination::Stdout {
                note(format_args!(
                    "Exported to {}.",
                    visible(&request.destination.to_string())
                ));
            }
            Ok(Exit::Success)
        }
        RecordingCommand::Send { follow: Some(id) } => follow(env, &id).await,
        RecordingCommand::Send { follow: None } => {
            let sent = env.client().await?.send_spool(&env.spool()?).await?;
            Exit::Success.after(if env.json {
                print_json(&json!({"sent": sent}))
            } else {
                print(format_args!(
                    "Sent {}.",
                    counted(sent, "session", "sessions")
                ))
            })
        }
    }
}

/// Connects, and first sends what waits in the spool, so that nothing recorded is missed.
async fn connect_and_send_spool(env: &CommandEnv) -> Result<Client> {
    let client = env.client().await?;
    if let Err(error) = client.send_spool(&env.spool()?).await {
        note(format_args!(
            "auditty: some sessions are still in the spool: {error}"
        ));
    }
    Ok(client)
}

async fn play(env: &CommandEnv, client: Client, id: &str, at: Moment) -> Result<Exit> {
    let launch = launch_player(
        env,
        PlayerStart {
            id: Some(id.into()),
            at,
            ..PlayerStart::default()
        },
    )?;
    client
        .run(CheckRecordingExists { id: id.to_owned() })
        .await?;
    dashboard::show(client, launch).await
}

async fn play_file(env: &CommandEnv, file: &RecordingFile, at: Moment) -> Result<Exit> {
    let launch = launch_player(
        env,
        PlayerStart {
            at,
            ..PlayerStart::default()
        },
    )?;
    let bar = progress::of_work("Reading");
    let (viewer, warnings) = Viewer::of_file(file)?;
    bar.finish_and_clear();
    warnings.iter().for_each(|warning| {
        note(visible(&format!(
            "{}: warning: {warning}",
            file.path.display()
        )))
    });
    let _pause = logging::pause_on_terminal();
    tui::run(Backend::File(viewer), launch)
        .await
        .map(|()| Exit::Success)
}

fn launch_player(env: &CommandEnv, cue: PlayerStart) -> Result<Launch> {
    Ok(Launch {
        play: Some(cue),
        ..dashboard::launch(
            env,
            Origin::Player,
            Vec::new(),
            String::new(),
            ViewArgs::default(),
        )?
    })
}

/// The sender process that `record` starts for each session.
async fn follow(env: &CommandEnv, id: &str) -> Result<Exit> {
    // Leave the terminal's session, so that its hang-up and Ctrl-C do not end this process.
    if let Err(error) = nix::unistd::setsid() {
        tracing::debug!("the sender stays in its session: {error}");
    }
    if env.database_url.is_none() && env.server.is_none() {
        // Start it before lowering our priority, which it would inherit. Sending retries a failure.
        if let Err(error) = env.cluster()?.start().await {
            tracing::debug!("the private cluster did not start: {error}");
        }
    }
    // The recorded session gets the CPU first.
    if let Err(error) = rustix::process::nice(10) {
        tracing::debug!("the sender keeps its priority: {error}");
    }
    if let Some(session) = env.spool()?.session(id)
        && let Some(client) = env.target()?.follow(&session).await?
    {
        client.send_spool(&env.spool()?).await?;
    }
    Ok(Exit::Success)
}

async fn import(env: &CommandEnv, file: RecordingFile) -> Result<Exit> {
    let client = env.client().await?;
    let name = file.path.display().to_string();
    let bar = progress::of_work("Importing");
    let imported = client
        .import_recording(file, &|at| bar.set_message(at.to_string()))
        .await?;
    bar.finish_and_clear();
    imported
        .warnings
        .iter()
        .for_each(|warning| note(visible(&format!("{name}: warning: {warning}"))));
    Exit::Success.after(if env.json {
        print_json(&views::imported(&imported))
    } else {
        print(format_args!("{}.", imported.headline()))
    })
}

async fn follow_desktops(env: &CommandEnv, options: DesktopFollowing) -> Result<Exit> {
    let mut stop = std::pin::pin!(next_signal()?);
    if let Some(client) = wait_for_client(env, &mut stop).await? {
        let report = |message: String| print_status(&message);
        client.follow_desktops(options, &report, stop).await?;
    }
    Ok(Exit::Success)
}

/// Where an entry falls in a recording that was found through it.
#[derive(Clone, Copy)]
struct EntryLink {
    at: Moment,
    inferred: bool,
}

async fn show(env: &CommandEnv, id: String) -> Result<Exit> {
    let client = connect_and_send_spool(env).await?;
    let recording = client.run(GetRecording { id }).await?;
    let watchers = client.run(ListWatchers::of([&recording])).await?;
    if env.json {
        return print_json(&views::recording(&recording, &watchers)).map(|()| Exit::Success);
    }
    let about = &recording.about;
    let mut rows = vec![
        ["id".into(), about.id.clone()],
        ["who".into(), about.who()],
        ["what".into(), about.what().into()],
        ["start".into(), rfc3339(about.started_at)],
        ["length".into(), recording.totals.duration.to_string()],
        ["state".into(), recording.state.name().into()],
    ];
    for watcher in watchers.of(&about.id) {
        let times = counted(watcher.times, "time", "times");
        let last = watcher.last_at.format("%F %T UTC");
        let text = format!("{}, {times}, last at {last}", watcher.user);
        rows.push(["watched by".into(), text]);
    }
    if watchers.of(&about.id).is_empty() {
        rows.push(["watched by".into(), "nobody".into()]);
    }
    print_aligned(rows).map(|()| Exit::Success)
}

async fn print_recordings(
    env: &CommandEnv,
    client: &Client,
    recordings: Vec<(Recording, Option<EntryLink>)>,
) -> Result<Exit> {
    let listed = ListWatchers::of(recordings.iter().map(|(recording, _)| recording));
    let watchers = client.run(listed).await?;
    if env.json {
        for (recording, link) in &recordings {
            let mut printed = views::recording(recording, &watchers);
            if let Some(EntryLink { at, inferred }) = link {
                printed["at"] = at.seconds().into();
                printed["inferred"] = (*inferred).into();
            }
            print_json(&printed)?;
        }
    } else if recordings.is_empty() {
        note("No recording matches.");
    } else {
        let rows = recordings.iter().map(|(recording, link)| {
            let Recording {
                about,
                totals,
                state,
            } = recording;
            let link = link.map(|EntryLink { at, inferred }| {
                format!(", {}at {at}", if inferred { "inferred, " } else { "" })
            });
            let started = about.started_at.format("%F %R").to_string();
            let size = ByteSize(totals.bytes_out).display().si_short().to_string();
            [
                about.id.clone(),
                started,
                about.who(),
                totals.duration.to_string(),
                size,
                state.name().to_owned() + &link.unwrap_or_default(),
                watchers.names(&about.id),
                about.what().into(),
            ]
        });
        print_aligned(
            [[
                "ID",
                "START (UTC)",
                "WHO",
                "LENGTH",
                "OUT",
                "STATE",
                "WATCHED BY",
                "WHAT",
            ]
            .map(String::from)]
            .into_iter()
            .chain(rows),
        )?;
    }
    Ok(Exit::Success)
}

async fn screen(env: &CommandEnv, id: &str, at: Moment, output: Option<PathBuf>) -> Result<Exit> {
    let client = connect_and_send_spool(env).await?;
    let frame = match output {
        Some(path) => {
            let destination = Destination::File {
                path,
                replace: true,
            };
            client.save_screen(id, at, &destination).await?
        }
        None => {
            client
                .run(ExportScreen {
                    id: id.to_owned(),
                    at,
                    saving: None,
                })
                .await?
                .0
        }
    };
    match &frame.picture {
        Picture::Text(screen) if env.json => print_json(
            &json!({"cols": screen.size.cols, "rows": screen.size.rows, "lines": screen.lines()}),
        ),
        Picture::Text(screen) => print(screen.lines().join("\n")),
        Picture::Pixels(pixels) if env.json => {
            print_json(&json!({"width": pixels.width, "height": pixels.height}))
        }
        Picture::Pixels(pixels) => print(format_args!(
            "A desktop of {}x{}; --output FILE.png saves it.",
            pixels.width, pixels.height
        )),
    }
    .map(|()| Exit::Success)
}

async fn grep(env: &CommandEnv, search: GrepRecordings, limit: usize) -> Result<Exit> {
    let mut printed = 0;
    let mut exit = Exit::Success;
    let mut print_hit = |hit: Result<TextMatch, String>| {
        printed += usize::from(hit.is_ok());
        match hit {
            Ok(TextMatch { about, at, line }) if env.json => {
                print_json(
                    &json!({"id": about.id, "at": at.seconds(), "line": line, "host": about.host, "user": about.user, "time": rfc3339(about.time_at(at))}),
                )?;
            }
            Ok(TextMatch { about, at, line }) => print(visible(&format!(
                "{}  {:>7}  {}  {line}",
                about.id,
                at.to_string(),
                about.who()
            )))?,
            Err(alarm) => {
                note(format_args!("auditty: TAMPERED: {}", visible(&alarm)));
                exit = Exit::CheckFailed;
            }
        }
        continue_if(printed < limit)
    };
    connect_and_send_spool(env)
        .await?
        .stream(search, &mut print_hit)
        .await
        .or_else(Error::ignore_early_stop)?;
    match printed {
        0 if !env.json => note("That text appeared in no recording."),
        _ if printed == limit => note(format_args!(
            "These are the first {limit} hits; --limit 0 lists all."
        )),
        _ => {}
    }
    Ok(exit)
}
